"""Compare the unit that data states for a signal with the one that the plant states."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ...arrays import is_pandas
from ...errors import InputError, warn
from .labelled import Labels, labelled_parts
from .labels import CONVERT, order_of, unit_of
from .units import Meanings, are_of_one_kind, is_same_unit, may_agree, meanings

_BRACKET = re.compile(r"[(\[{<]([^(\[{<>}\])]+)[>}\])]")
# Where a unit without brackets may start: temp_F, temp/°F, temp°F, TempF.
_BEFORE_TAIL = re.compile(r"^(?=[^\W_]{2,}$)|[ _/,.:-]+|(?=[°%])|(?<=[a-z]{2})(?=[A-Z])")
# What is spelt like a unit, but as often tells which sensor is meant.
_PLACE = re.compile(r"in|min|[a-dl]", re.IGNORECASE)
_NO_UNIT = re.compile(
    r"(in|out)(let|put|side|door)?|top|bottom|left|right|front|rear|avg|average|mean|max|meas\w*|actual|filtered"
    r"|tank|room|ambient|[a-z]|[a-z ]*\d+",
    re.IGNORECASE,
)


class _Unit(NamedTuple):
    """A unit as someone wrote it. A hint, as in temp_F, may be no unit at all. Nor need the A in "Probe (A)"."""

    text: str
    meanings: Meanings
    is_hint: bool = False
    may_be_place: bool = False


def check_units(argument: str, value: Any, names: Labels, units: Mapping[str, str]) -> None:
    """Refuse data whose labels state other units than the plant's signals have, or warn if that is in doubt."""
    if found := labelled_parts(value):
        labels = found[0]
    elif is_pandas(value, "Series") and isinstance(value.name, str) and len(names) == 1:
        labels = (value.name,)
    else:
        return
    for name, position in zip(names, order_of(argument, labels, names) or range(len(labels)), strict=False):
        label = labels[position]
        if doubt := unit_doubt(f"{argument}[{label!r}]", label, (), name, str(units.get(name) or "")):
            warn(doubt)


@lru_cache(maxsize=1024)
def unit_doubt(where: str, label: str, stated: tuple[str, ...], name: str, unit: str) -> str | None:
    """A warning if the data under a label may not be in the unit of the plant's signal.

    Raises if it certainly is not. `stated` holds the units that the data gives beside any in its label. If `unit` is
    empty, the signal's name may end in one.
    """
    given = [_Unit(text, meanings(text)) for text in stated]
    own = _unit_in(label)
    # A label that is the signal's name, or has its unit stated elsewhere, need not end in one.
    if own and ((own.meanings and not own.is_hint) or not (given or label.casefold() == name.casefold())):
        given.append(own)
    wanted = _Unit(unit, meanings(unit)) if unit else _unit_in(name)
    owner = f"the plant's {name!r}"
    if wanted is None or not (unit or wanted.meanings):
        # The data can still contradict itself.
        given = [each for each in given if each.meanings]
        if not given:
            return None
        wanted, owner = given.pop(), "its heading"
    doubts = [_compare(where, each, owner, wanted) for each in given]
    return next(filter(None, doubts), None)


def known_unit(label: str) -> str:
    """The known unit that a label holds or hints at, or nothing."""
    return found.text if (found := _unit_in(label)) and found.meanings else ""


def shown_unit(label: str, stated: Sequence[str]) -> str:
    """The unit that data states, for a report."""
    own = _unit_in(label)
    return next(iter(stated), own.text if own and own.meanings and not own.is_hint else "")


def _compare(where: str, given: _Unit, owner: str, wanted: _Unit) -> str | None:
    is_hint = given.is_hint or wanted.is_hint
    may_be_same = may_agree(given.meanings, wanted.meanings)
    if is_same_unit(given.text, wanted.text) or (is_hint and may_be_same):
        return None
    if given.meanings and wanted.meanings and not may_be_same:
        is_certain = not (is_hint or given.may_be_place or wanted.may_be_place)
        if is_certain or are_of_one_kind(given.meanings, wanted.meanings):
            raise InputError(f"{where} is in {given.text}, but {owner} is in {wanted.text}. {CONVERT}")
    if any(each.is_hint and (len(each.text) == 1 or _PLACE.fullmatch(each.text)) for each in (given, wanted)):
        return None
    return (
        f"{where} seems to be in {given.text!r}, and {owner} is in {wanted.text!r}. They were taken for the same unit. "
        "If they are, spell them alike. If not, convert the values."
    )


def _unit_in(label: str) -> _Unit | None:
    """The unit in a label's brackets, else at its end, else a bracket that may hold an unknown one."""
    brackets = [text.strip() for text in (unit_of(label), *reversed(_BRACKET.findall(label))) if text]
    # V(in) is a node's voltage, and V(mV) is not.
    is_function = bool(re.match(r"[A-Za-z]\(", label))
    for text in brackets:
        for each in (text, text.removeprefix("in "), *map(str.strip, text.split(","))):
            if meanings(each):
                is_hint = is_function or each.casefold() in ("in", "min")
                return _Unit(each, meanings(each), is_hint, bool(_PLACE.fullmatch(each)))
    stem = _BRACKET.sub("", label).strip()[-60:]
    tails = [stem[match.end() :] for match in _BEFORE_TAIL.finditer(stem)][-3:]
    # In m_s and N_m, the underscore divides or multiplies.
    spellings = [(tail, tail.replace("_", mark)) for tail in tails for mark in "/ "]
    known = [(tail, found) for tail, text in spellings if (found := meanings(text, in_any_case=True))]
    if known:
        text = next((tail for tail, _ in known if not re.match(r"(?i)in[ _]", tail)), known[-1][0])
        return _Unit(text, frozenset().union(*(found for _, found in known)), is_hint=True)
    unknown = [text for text in brackets if not (is_function or _NO_UNIT.fullmatch(text))]
    return _Unit(unknown[0], frozenset()) if unknown else None
