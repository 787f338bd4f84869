"""Notice a log in which the signals do not share one column of times."""

import re
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...model.labelling.labels import matching_labels, resembles
from ...model.stamps import text, usual_step
from ...model.stamps.units import SECONDS_IN, unit_within
from .cells import Column, is_missing, is_value
from .header import TIME_NAMES, Header
from .rows import Rows
from .times import ELAPSED_NAME, unchecked_stamps

# A capital T before a name or a number is a temperature.
_TIME_WORD = re.compile(r"(?i:time|stamp|clock|zeit)|^t(?![^\W\d_])|[ _.]t$")
_NUMBERING = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|[\W_\d]")
_EPOCH_SECONDS = 1e8
# Two clocks for the same instants drift apart by less than this share.
_DRIFT = 1e-3


class Rival(NamedTuple):
    """A log's second column of times, which may give the times of `signal` in place of the column `main`.

    With `is_certain`, it surely belongs to that signal if it holds times at all.
    """

    column: int
    main: int
    signal: str
    is_certain: bool


def rival_clocks(header: Header, clock: list[int], main: int, rows: list[list[str]]) -> list[Rival]:
    """Find the other columns that may hold a signal's times, to compare them with the time column `main`.

    They are named like a time, and belong to a signal by their name or their place. A device's own clock, such as
    device_us, counts wherever it stands.
    """
    names, signals = header.names, header.used[1:]
    others = [
        column
        for column, name in enumerate(names)
        if column not in (*clock, *signals)
        and (_stem(name) == _stem(names[main]) or (main == clock[-1] and may_be_time(name)))
        and any(is_value(row[column]) for row in rows)
    ]
    clocks = sorted([main, *others])
    # Each time stands before its signals, unless the log starts with a signal and ends with a time.
    follows = min(signals, default=main) < clocks[0] and clocks[-1] == header.width - 1
    # A device's own clock may stand anywhere.
    unread = (column for column in range(header.width) if column not in (*clock, *signals) and main == clock[-1])
    rivals = [Rival(each, main, names[signals[0]], False) for each in unread if signals and _ticks(header, each, rows)]
    for signal in signals:
        named = [column for column in clocks if resembles(names[column], names[signal]) and len(names[signal]) > 1]
        near = [column for column in (clocks if follows else reversed(clocks)) if (column > signal) == follows]
        for column in named or near:
            if column == main:
                break
            is_apart = any(min(column, main) < each < max(column, main) for each in signals)
            is_twin = _stem(names[column]) == _stem(names[main])
            is_certain = bool(named) or is_twin or (is_apart and _is_time_name(names[column]))
            rivals.append(Rival(column, main, names[signal], is_certain))
            if is_certain:
                break
    return list({rival.column: rival for rival in sorted(rivals, key=lambda each: each.is_certain)}.values())


def may_be_time(name: str) -> bool:
    return bool(_TIME_WORD.search(name)) or _is_time_name(name)


def clock_doubt(rows: Rows, rival: Rival, columns: dict[int, Column], decimal: str) -> str | None:
    """A warning if a second time column disagrees with the main one, so that a signal may get the wrong times.

    Raises if it certainly would.
    """
    main, other = columns[rival.main], columns[rival.column]
    units = [rows.time_unit(column) for column in (rival.main, rival.column)]
    if not _differ(main, other, decimal, units, rival.is_certain):
        return None
    is_repeated = rows.header.names.count(other.name) > 1
    problem = (
        f"the columns {main.name!r} and {other.name!r} (column {rival.column + 1}) hold different times, and "
        f"{rival.signal!r} may have been read at the second. If one of them is right for all signals, give --time with "
        f"its {'number' if is_repeated else 'name'}. Otherwise merge them into one column of times, with an empty cell "
        "where a sensor has no reading."
    )
    if rival.is_certain:
        raise InputError(problem)
    return f"{main.name!r} was taken for the time, but {problem}"


def _ticks(header: Header, column: int, rows: list[list[str]]) -> bool:
    """Whether a column is named for seconds or a fraction of one, as device_us is, and rises steadily."""
    name = header.names[column]
    if "/" in name or not (unit_within(name) or "").endswith("seconds"):
        return False
    steps = np.diff([float(row[column]) for row in rows if re.fullmatch(r"\d+\.?\d*", row[column])])
    return len(steps) > 1 and steps.min() > 0 and np.median(steps) < 2 * np.quantile(steps, 0.25)


def _stem(name: str) -> str:
    """The name without what tells its copies apart: Time_1, Time.1 and Time (2) are all Time."""
    stem = _NUMBERING.sub("", name)
    return stem.casefold() if len(stem) > 1 else stem or name


def _is_time_name(name: str) -> bool:
    return _stem(name) != "T" and any(matching_labels([name], each) for each in TIME_NAMES)


def _differ(main: Column, other: Column, decimal: str, units: list[str], is_certain: bool) -> bool:
    """Whether the other column is a clock, and shows other instants than the main one in any unit or form."""
    both = [not (is_missing(one) or is_missing(two)) for one, two in zip(main, other, strict=True)]
    if sum(both) < 2:
        return is_certain and not any(both)
    main, other = main.select(both), other.select(both)
    try:
        first, second = unchecked_stamps([main], decimal, units[0]), unchecked_stamps([other], decimal, units[1])
    except InputError:
        # Stamps that cannot be read can still be told from the main ones, if they have their form.
        forms = {re.sub(r"\d+", "0", column.cell(0)) for column in (main, other)}
        return is_certain and len(forms) == 1 and text.is_stamp(other.cell(0)) and main.blocks != other.blocks
    t, rival = first.values - first.values[0], second.values - second.values[0]
    starts = [float(each.origin) + each.values[0] for each in (first, second)]
    are_stamps = [text.is_stamp(column.cell(0)) for column in (main, other)]
    if np.diff(rival).min() < 0 or np.diff(t).min() < 0 or not (rival[-1] or (is_certain and all(are_stamps))):
        return False
    is_one_form = are_stamps[0] == are_stamps[1] and len({abs(start) > _EPOCH_SECONDS for start in starts}) == 1
    has_other_unit = (first.unit or "seconds") != (second.unit or "seconds")
    if is_certain and is_one_form and not has_other_unit and not ELAPSED_NAME.search(main.name + other.name):
        offset = _offset(main, other) if all(are_stamps) else starts[1] - starts[0]
        if offset is not None:
            return not np.allclose(t, rival + offset, rtol=0, atol=1e-6 * (usual_step(t) or 1))
    lengths = SECONDS_IN.values()
    factors = {one / two for one in lengths for two in lengths}
    if first.unit and second.unit:
        factors = {SECONDS_IN[second.unit] / SECONDS_IN[first.unit]}
    return not any(np.abs(t - factor * rival).max() <= _tolerance(t, factor * rival) for factor in factors)


def _offset(main: Column, other: Column) -> float | None:
    """The seconds between the first stamps, if both are of one kind."""
    try:
        return float(text.stamp_seconds([main.cell(0), other.cell(0)])[1])
    except InputError:
        return None


def _tolerance(first: Array, second: Array) -> float:
    """How far two time columns may differ and still show the same instants.

    That is half a step, or a whole tick of a clock so coarse that it repeats its stamps, plus some drift.
    """
    ticks = [usual_step(each) or 0.0 for each in (first, second) if not np.diff(each).all()]
    return max([(usual_step(first) or 0.0) / 2, *ticks]) + _DRIFT * first[-1]
