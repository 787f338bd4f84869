"""The one rule by which labels are matched to signals: in logs, frames, rows and intervals alike.

A label names a signal if it is the same text; else the same in any letter case, with any padding, and with `_` for a
space; else the same but for a unit at the end of one of them. Two brackets that differ match only if they spell
the same unit.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ...display import listing
from ...errors import InputError
from .units import are_of_one_kind, is_same_unit, may_agree, meanings

_UNIT = re.compile(r"\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\s/\s*(\S+)|\sin\s+(\S+)|,\s*([^,]+))$")
_WORD = re.compile(r"[^\W\d_]+|\d+")
CONVERT = "Nothing is converted: convert the values, or correct the unit that is wrong."


def unit_of(label: str) -> str:
    """The unit at the end of a label, or nothing. The index in y[0] is none."""
    match = _UNIT.search(label.rstrip())
    unit = next(filter(None, match.groups()), "").strip() if match else ""
    # After a comma, anything may follow.
    return "" if unit.isdigit() or (match and match[5] and not meanings(unit)) else unit


def is_default(name: str) -> bool:
    """Whether this is a name that no one chose, such as x[0]."""
    return re.fullmatch(r"[xyuz]\[\d+\]", name) is not None


def find_labels(labels: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """For each name, the position of the label that names it. The closest matches are made first."""
    found: list[int | None] = [None] * len(names)
    for matches in _RULES:
        free = [position for position, label in enumerate(labels) if label and position not in found]
        for index, name in enumerate(names):
            positions = [] if found[index] is not None else [each for each in free if matches(labels[each], name)]
            if len(positions) > 1:
                shown = listing([f"{labels[each]!r} (column {each + 1})" for each in positions])
                raise InputError(f"{name!r} is ambiguous: it matches {shown}. Rename one, or give its full name.")
            if positions and positions[0] in found:
                other = names[found.index(positions[0])]
                raise InputError(f"{labels[positions[0]]!r} could be {other!r} or {name!r}. Give it the full name.")
            found[index] = positions[0] if positions else found[index]
    for name in (name for name, position in zip(names, found, strict=True) if position is None and unit_of(name)):
        for label in (label for position, label in enumerate(labels) if position not in found):
            if _has_other_unit(label, name):
                raise InputError(f"{label!r} is in {unit_of(label)}, but {name!r} is in {unit_of(name)}. {CONVERT}")
    return found


def matching_labels(labels: Sequence[str], name: str) -> list[int]:
    """The positions of all the labels that match this name most closely."""
    found = ([place for place, label in enumerate(labels) if label and matches(label, name)] for matches in _RULES)
    return next(filter(None, found), [])


@lru_cache(maxsize=64)
def order_of(argument: str, labels: tuple[str, ...], names: tuple[str, ...]) -> tuple[int, ...] | None:
    """The position of each signal among the labels. None if the data is to be read by position.

    Position counts where not every signal is named, and only if no label speaks against it.
    """
    try:
        found = find_labels(labels, names)
    except InputError as error:
        raise InputError(f"{argument}: {error}") from None
    positions = tuple(position for position in found if position is not None)
    if len(positions) == len(names):
        return positions
    is_in_place = all(position in (None, index) for index, position in enumerate(found))
    if len(labels) == len(names):
        if is_in_place and not _speak_against_position(labels, names):
            return None
    elif not positions:
        return None  # The check of its shape refuses it.
    lacking = [name for name, position in zip(names, found, strict=True) if position is None]
    others = [repr(label) for position, label in enumerate(labels) if position not in found]
    raise InputError(
        f"{argument} has no label for {listing(lacking)}{f', but has {listing(others)}' if others else ''}. "
        "Rename its labels to the plant's names, or pass a plain array in the plant's order."
    )


def _speak_against_position(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether labelled data is unsafe to read by position, as a label seems not to mean the signal in its place."""
    resembles_any = [any(resembles(label, name) for name in names) for label in labels]
    # Beside the default names y[0] and y[1], the labels y1 and y2 only count from one.
    trusts_numbers = all(resembles_any) or not all(map(is_default, names))
    for label, name, is_like_a_name in zip(labels, names, resembles_any, strict=True):
        if _is_same_folded(label, name) or _is_same_but_for_unit(label, name):
            continue
        if _differ_only_in_brackets(label, name):
            return True
        if trusts_numbers and is_like_a_name and not resembles(label, name):
            return True
    return False


def resembles(label: str, name: str) -> bool:
    """Whether the name is spelt inside the label, as T2 is in "sensor t-2". That is too weak for a match."""
    words, wanted = _WORD.findall(_folded(label)), "".join(_WORD.findall(_folded(_without_unit(name))))
    runs = ("".join(words[first:last]) for last in range(len(words) + 1) for first in range(last))
    return wanted in runs


def mentions(text: str, name: str) -> bool:
    """Whether a text has this name as whole words. One letter is too little to tell."""
    stem = _folded(_without_unit(name))
    return len(stem) > 1 and bool(re.search(rf"(?<!\w){re.escape(stem)}(?!\w)", _folded(text)))


def _is_same(label: str, name: str) -> bool:
    return label.strip() == name.strip()


def _is_same_folded(label: str, name: str) -> bool:
    return _folded(label) == _folded(name)


def _is_same_but_for_unit(label: str, name: str) -> bool:
    if _differ_only_in_brackets(label, name):
        return is_same_unit(unit_of(label), unit_of(name))
    return _is_same_folded(_without_unit(label), name) or _is_same_folded(label, _without_unit(name))


# From the closest match to the loosest.
_RULES = (_is_same, _is_same_folded, _is_same_but_for_unit)


def _differ_only_in_brackets(label: str, name: str) -> bool:
    stems = _without_unit(label), _without_unit(name)
    return stems[0] != label and stems[1] != name and _is_same_folded(*stems)


def _has_other_unit(label: str, name: str) -> bool:
    if not _differ_only_in_brackets(label, name):
        return False
    first, second = meanings(unit_of(label)), meanings(unit_of(name))
    return are_of_one_kind(first, second) and not may_agree(first, second)


@lru_cache(maxsize=2**14)
def _folded(label: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().replace("_", " ").split())
    return re.sub(r" ?(\() ?| (\))", r"\1\2", text.replace("[", "(").replace("]", ")"))


@lru_cache(maxsize=2**14)
def _without_unit(label: str) -> str:
    return _UNIT.sub("", label.rstrip()) if unit_of(label) else label
