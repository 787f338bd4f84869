"""Notice columns that are not read, but change what the time or a reading means."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...display import listing
from ...model.labelling.labels import mentions
from ...model.stamps.scale import Stamps
from ...model.stamps.text import ZONE_NAME, has_zone, is_stamp
from .cells import SHOWN_SCALED, Column, is_missing, is_number, is_value, quoted
from .rows import Rows

# A fraction of a second, with no other words than those for a time: ms, Millitm and stamp.nsecs, but not delay_ms.
_TIME_WORDS = r"(?:[\W_]|time|stamp|header|clock|part|of|sec(?:ond)?s?|ts?|tv)*"
_FRACTION_NAME = re.compile(
    rf"{_TIME_WORDS}(?:[mµμunc]s(?:e[ck]s?)?|(?:milli|micro|nano|centi)(?:s|se[ck]\w*|tm)?|frac(?:t|tion|tional)?"
    rf"|sub[\W_]?s(?:ec\w*)?|(?:ten|hundred|thousand)ths?|1/10+){_TIME_WORDS}",
    re.IGNORECASE,
)
_ZONE_COLUMN = re.compile(r"(?<![a-z])(tz|dst)|time.?zone|zeitzone|(utc|gmt).?(off|diff)|daylight|summer.?time", re.I)
ZONE = re.compile(rf"(?:UTC|GMT)?[+-]\d\d?:\d\d|(?:UTC|GMT)(?:[+-]\d+)?|[AP]M|(?=.*(?:[SDE]T|[ES]Z)$){ZONE_NAME}")
# Columns whose codes are known only to the logger, and those that say yes or no.
_QUALITY_NAME = re.compile(r"qual(?!if)|(?<![a-z])(q[cf]|sts)(?![a-z])|status.?code", re.IGNORECASE)
_VALID_NAME = re.compile(r"(?<![a-z])(is)?(valid|ok|good|healthy|fresh|(crc|checksum)$)", re.IGNORECASE)
_INVALID_NAME = re.compile(r"invalid|fault(?<!default)|(?<![a-z])(bad|err|stale)|overr?(ange|load|flow)", re.IGNORECASE)
_STATUS_NAME = re.compile(r"stat|flag|health|diag", re.IGNORECASE)
_AGE_NAME = re.compile(r"(?i:(?<![a-z])(age|staleness)(?![a-z]))|(?<=[a-z])Age(?![a-z])")
_SIGN_NAME = re.compile(r"(?<![a-z])(dir|direction|sign|reversed?)(?![a-z])", re.IGNORECASE)
_BAD = re.compile(
    r"bad(?-i:(?![a-z]))|invalid|not.?(ok|valid|connected)|nok\b|fault|fail|err(or)?\b|stale|uncertain|suspect"
    r"|questionable|doubtful|substitut|timeout|offline|burn.?out|(over|under|out.?of).?range"
    r"|(inter|extra)polated|simulated|estimated|imputed",
    re.IGNORECASE,
)
_YES, _NO = {"1", "1.0", "true", "yes", "y"}, {"0", "0.0", "false", "no", "n"}
# More values than this are a measurement, such as the quality of air.
_MOST_CODES = 6
# What loggers write in place of a reading, beside huge numbers such as 9.9e37. A DS18B20 gives -127 and 85.
_SENTINELS = [sign * size for sign in (1, -1) for size in (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767)]
_SENTINELS += [-99, -99.9, -99.99, -999.25, -127, -32768, 65535, 2**31 - 1, -(2**31), 2**32 - 1]
_POWER_ON_READING, _HUGE = 85, 1e30


def possible_qualifiers(rows: Rows, taken: Sequence[int]) -> list[int]:
    """Find the unread columns that may change what the time or a reading means, such as a zone or a quality flag.

    They are told by their name or their first rows.
    """
    names = rows.header.names
    patterns = _ZONE_COLUMN, _QUALITY_NAME, _VALID_NAME, _INVALID_NAME, _STATUS_NAME, _AGE_NAME, _SIGN_NAME
    unread = [name for column, name in enumerate(names) if column not in taken and is_number(rows.first[0][column])]
    found = []
    for column, name in enumerate(names):
        is_named = _FRACTION_NAME.fullmatch(name) or any(pattern.search(name) for pattern in patterns)
        cells = set() if column in taken else {row[column] for row in rows.first}
        if cells and (is_named or not any(cells) or any(_is_text(cell) or ZONE.fullmatch(cell) for cell in cells)):
            is_ours = any(mentions(name, names[each]) for each in rows.header.used)
            if is_ours or not any(mentions(name, other) for other in unread if other != name):
                found.append(column)
    return found


def qualifier_doubts(
    others: list[Column], clock: list[Column], stamps: Stamps, y: Array, judged: Sequence[Column]
) -> Iterator[str | None]:
    """Warnings that the times or the readings may be wrong because the columns `others` were not read.

    Other checks explain the columns in `judged`, so those get no warning merely because their text varies.
    """
    is_whole = stamps.unit in (None, "seconds") and np.array_equal(stamps.values, stamps.values.round())
    first = clock[-1].cell(0)
    is_local = is_stamp(first) and not has_zone(first) and not re.search("(?i)utc|gmt", clock[-1].name)
    has_reading = ~np.isnan(y).all(axis=0)
    for other in others:
        if _FRACTION_NAME.fullmatch(other.name):
            yield _fraction_doubt(other, clock[-1], stamps.values) if is_whole else None
        elif _ZONE_COLUMN.search(other.name) or all(ZONE.fullmatch(cell) or not cell for cell in other):
            yield _zone_doubt(other) if is_local else None
        elif has_reading.any():
            kept = other.select(list(np.ravel(has_reading)))
            yield _quality_doubt(kept) or (None if other in judged else _meaning_doubt(kept))


def sentinel_doubt(column: Column, values: Array, is_reading: bool) -> str | None:
    """A warning if a well-known code for "no value", such as -999, lies far outside the rest of its column."""
    is_code = np.isin(values, _SENTINELS + [_POWER_ON_READING] * is_reading) | (np.abs(values) > _HUGE)
    rest = values[~is_code & ~np.isnan(values)]
    if not (is_code.any() and len(rest)):
        return None
    gaps = np.maximum(rest.min() - values, values - rest.max())
    is_far = is_code & (gaps > np.maximum(2 * np.ptp(rest), np.abs(values) / 4))
    problem = "may be a code for no value, but was read as a number. If it is, empty a reading or fill in an input."
    return str(column.error(int(np.argmax(is_far)), problem)) if is_far.any() else None


def _fraction_doubt(other: Column, clock: Column, seconds: Array) -> str | None:
    values = np.array([float(cell.replace(",", ".")) for cell in other if re.fullmatch(r"\d*[.,]?\d+", cell)])
    if not (len(values) and np.ptp(values)):
        return None
    # A count that rises with the clock, in any unit, is a second clock for the same instants.
    if len(values) == len(seconds) and np.ptp(seconds):
        rates = 10.0 ** np.arange(10)
        if any(np.ptp(values / rate - seconds) < 1e-6 for rate in rates):
            return None
    return (
        f"column {quoted(other.name)} seems to hold fractions of a second, but the time was read from "
        f"{quoted(clock.name)} alone, in whole seconds. Join the two in one column, as in 14:00:00.250. If it is a "
        "whole clock, give it to --time. If it is no time, rename it."
    )


def _zone_doubt(other: Column) -> str | None:
    first = next(filter(None, other), "")
    row = next((row for row, cell in enumerate(other) if cell not in (first, "")), None)
    return (
        None
        if row is None
        else (
            f"column {quoted(other.name)} changes from {quoted(first)} to {quoted(other.cell(row))} on line "
            f"{other.lines[row]}, but the time was read without it. If the clock changes there, join the two in one "
            "column, as in 03:00:00 EDT or 03:00:00-04:00."
        )
    )


def _quality_doubt(other: Column) -> str | None:
    codes = list(dict.fromkeys(other))
    bad = [code for code in codes if _BAD.match(code)]
    for pattern, answers in ((_VALID_NAME, _NO), (_INVALID_NAME, _YES)):
        if pattern.search(other.name) and all(code.casefold() in _YES | _NO or is_missing(code) for code in codes):
            bad += [code for code in codes if code.casefold() in answers]
    if _AGE_NAME.search(other.name):
        bad += [code for code in codes if re.search("[1-9]", code)]
    if bad:
        marks = set(bad)
        lines = [line for line, cell in zip(other.lines, other, strict=True) if cell in marks]
        problem = f"marks {len(lines)} row(s) with {listing(list(map(quoted, bad)), 3)}, first on line {lines[0]}"
    elif _QUALITY_NAME.search(other.name) and 1 < len(codes) <= _MOST_CODES:
        problem = f"gives the rows different codes: {listing(list(map(quoted, codes)))}"
    else:
        return None
    return (
        f"column {quoted(other.name)} {problem}. All readings were used. Empty the cell of each bad reading, so that "
        "it counts as missing."
    )


def _meaning_doubt(other: Column) -> str | None:
    """A warning if an unread column varies between rows, and so may give a signal's sign, range or validity.

    No list of words is complete, so any text that varies counts, unless it numbers the rows.
    """
    codes = list(dict.fromkeys(other))
    is_sign = _SIGN_NAME.search(other.name) and len(codes) <= _MOST_CODES
    is_id = len(codes) == len(other.lines) and all(re.search(r"\d", code) for code in codes)
    if len(codes) == 1 or not (is_sign or (not is_id and any(map(_is_text, codes)))):
        return None
    return (
        f"column {quoted(other.name)} was not read, but varies between rows: {listing(list(map(quoted, codes)), 3)}. "
        f"If it gives a signal's sign{'' if is_sign else ', range or validity'}, correct the numbers by it. Then "
        "remove the column."
    )


def _is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell) or cell.endswith(SHOWN_SCALED))
