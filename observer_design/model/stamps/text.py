"""Read the text of date-times, times of day and durations. Whole nanoseconds are counted, so no digit is lost."""

import datetime
import decimal
import re
from array import array
from collections.abc import Iterable, Iterator

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .dates import DATE, DATE_ORDERS, calendars, day_number

_SECOND = 10**9
_DAY = 86400 * _SECOND
_DATE_TIME = re.compile(rf"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?({DATE})(?:(?:,?\s+|[^\d\s])(\d.*))?")
ZONE_NAME = r"[A-Z]{2,4}[TZ]|MSK"
# Summer times, but for those in DT, with the zones that they are an hour ahead of.
_WINTER_ZONES = {"BST": "GMT", "WEST": "WET", "CEST": "CET", "EEST": "EET", "MEST": "MET", "MESZ": "MEZ"}
_TIME_OF_DAY = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?\s*"
    rf"(z|utc|gmt|(?:utc|gmt)?([+-])(\d\d?)(?::?(\d\d))?(?: utc)?|((?-i:{ZONE_NAME})))?",
    re.IGNORECASE,
)
# Days, hours, minutes, seconds and their fraction: as Python, MATLAB and .NET write them, as a stopwatch does, as
# in ISO 8601, and as in 1h 2m 3s.
_DURATIONS = (
    re.compile(r"(?:(\d+)(?: ?d(?:ays?)?,? ?|[:.]))?(\d+):([0-5]\d):([0-5]\d)(?:[.,](\d+))?"),
    re.compile(r"()()(\d+):([0-5]\d)[.,](\d+)"),
    re.compile(r"P(?:(\d+)D)?T(?=\d)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)(?:[.,](\d+))?S)?"),
    re.compile(r"(?=\d+[a-z]+ ?\d)(?:(\d+)d ?)?(?:(\d+)h ?)?(?:(\d+)m(?:in)? ?)?(?:(\d+)(?:[.,](\d+))?s)?"),
)
# A stamp with a space in it, for tables whose cells are also parted by spaces.
SPACED_TIME = r"\d\d?:\d\d\S* [AaPp][Mm]\b|\d+(?:d| days?,?) \d\d?:\d\d\S*"
SPACED_DATE_TIME = rf"(?:{DATE}) (?:{SPACED_TIME}|\d\d?:\S+)"
# Counts of nanoseconds since 1970, or of seconds with more decimals than double precision holds.
_LONG_NUMBER = re.compile(r"\d{17,30}(?:[.,]0*)?|\d{10}[.,]\d{8,20}")
_AMBIGUOUS_DATE = "is ambiguous: which is the day and which the month? Give --date-order dmy, mdy or ymd."
_EXACT = decimal.Context(prec=60)


class StampError(InputError):
    """The time stamp in row `row` of a log cannot be read. The message is worded to follow a quotation of the stamp."""

    def __init__(self, problem: str, row: int = 0) -> None:
        super().__init__(problem)
        self.row = row


def is_date(text: str) -> bool:
    """Whether this is a date with no time of day."""
    match = _DATE_TIME.fullmatch(text)
    return bool(match and not match[2])


def is_time_of_day(text: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(text)) and _time_of_day(text) is not None


def is_stamp(text: str) -> bool:
    """Whether this is a date-time, a time of day or a duration on a clock, and so not a plain count."""
    return bool(_DATE_TIME.fullmatch(text)) or is_time_of_day(text) or _duration(text) is not None


def has_zone(text: str) -> bool:
    match = _DATE_TIME.fullmatch(text)
    time = _time_of_day(match[2] or "" if match else text)
    return bool(time and time[1])


def passes_a_day(text: str) -> bool:
    """Whether this is a duration too long to be a time of day."""
    return (_duration(text) or 0) > _DAY


def stamp_seconds(texts: Iterable[str], date_order: str | None = None) -> Array:
    """Seconds from the first of these stamps, which must all be of its kind. They are passed over twice."""
    if not _DATE_TIME.fullmatch(next(iter(texts))):
        return _from_first(_clock_stamps(texts))
    days, *rivals = _calendars((date for date, _ in _dates_and_times(texts)), date_order)
    if rivals:
        raise StampError(_AMBIGUOUS_DATE)
    return _from_first(_dated_stamps(_dates_and_times(texts), days))


def joined_seconds(dates: Iterable[str], times: Iterable[str], date_order: str | None = None) -> Array:
    """Seconds from the first row, where dates and times of day come apart. An empty date is the one above it."""
    if len(set(dates) - {""}) <= 1:
        return _from_first(_dated_stamps((("", time) for time in times), {"": 0}))
    days, *rivals = _calendars(_filled(dates), date_order)
    if any(len({days[date] - rival[date] for date in days}) > 1 for rival in rivals):
        raise StampError(_AMBIGUOUS_DATE)
    return _from_first(_dated_stamps(zip(_filled(dates), times, strict=True), days))


def duration_text(nanoseconds: int) -> str:
    """A duration as `stamp_seconds` reads it."""
    days, rest = divmod(nanoseconds, _DAY)
    seconds, fraction = divmod(rest, _SECOND)
    return f"{days}d {seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{fraction:09}"


def is_long_number(text: str) -> bool:
    """Whether this stamp has digits that double precision would lose."""
    return bool(_LONG_NUMBER.fullmatch(text))


def exact_offsets(texts: Iterable[str]) -> tuple[decimal.Decimal, Array]:
    """The first of these numbers, and each one's difference from it, which is taken before any rounding."""

    def numbers() -> Iterator[decimal.Decimal]:
        for row, text in enumerate(texts):
            if not re.fullmatch(r"\d{1,30}([.,]\d{0,30})?", text):
                raise StampError("is not written in full, as the first stamp is. Save every digit.", row)
            yield decimal.Decimal(text.replace(",", "."))

    origin = next(numbers())
    return origin, np.fromiter((float(_EXACT.subtract(number, origin)) for number in numbers()), float)


def exact_texts(origin: decimal.Decimal, offsets: Iterable[float]) -> list[str]:
    """The text of `origin` plus each offset, with every digit. It is the inverse of `exact_offsets`."""
    return [f"{_EXACT.add(origin, decimal.Decimal(repr(offset))):f}" for offset in offsets]


def exact_product(origin: decimal.Decimal, factor: float) -> decimal.Decimal:
    return _EXACT.multiply(origin, decimal.Decimal(repr(factor)))


def _from_first(stamps: Iterator[tuple[int, str]]) -> Array:
    """The seconds since the first stamp, from each stamp's nanoseconds and time zone. All must share one zone."""
    first, first_zone = next(stamps)
    seconds = array("d", [0])
    for row, (nanoseconds, zone) in enumerate(stamps, 1):
        if zone != first_zone:
            raise StampError("differs from the first stamp in its time zone. Give each an offset, such as +02:00.", row)
        seconds.append((nanoseconds - first) / _SECOND)
    return np.array(seconds)


def _clock_stamps(texts: Iterable[str]) -> Iterator[tuple[int, str]]:
    for row, text in enumerate(texts):
        if (nanoseconds := _duration(text)) is not None:
            yield nanoseconds, ""
        elif re.fullmatch(r"\d+:\d\d", text):
            raise StampError("is ambiguous: hours and minutes, or minutes and seconds? Write h:mm:ss.", row)
        else:
            yield _checked_time_of_day(text, row)


def _dated_stamps(pairs: Iterable[tuple[str, str]], days: dict[str, int]) -> Iterator[tuple[int, str]]:
    for row, (date, time) in enumerate(pairs):
        nanoseconds, zone = _checked_time_of_day(time, row)
        yield days[date] * _DAY + nanoseconds, zone


def _dates_and_times(texts: Iterable[str]) -> Iterator[tuple[str, str]]:
    for row, text in enumerate(texts):
        if not (match := _DATE_TIME.fullmatch(text)):
            raise StampError("is not a date or a date-time such as 2024-05-31T14:00:00. Correct it.", row)
        yield match[1], match[2] or "0:00"


def _filled(dates: Iterable[str]) -> Iterator[str]:
    date = ""
    for row, text in enumerate(dates):
        match = _DATE_TIME.fullmatch(text) or re.fullmatch(r"(\d{8})", text)
        if not match and (text or not date):
            raise StampError("has no date such as 2024-05-31. Save ISO dates.", row)
        date = match[1] if match else date
        yield date


def _calendars(dates: Iterable[str], order: str | None) -> list[dict[str, int]]:
    first_rows: dict[str, int] = {}
    for row, date in enumerate(dates):
        first_rows.setdefault(date, row)
    if found := calendars(first_rows, order):
        return found
    # The date to blame is the one that rules out the last order left.
    row = max(
        next(row for date, row in first_rows.items() if day_number(date, each) is None)
        for each in ([order] if order else DATE_ORDERS)
    )
    raise StampError(f"is no date in the order {order or 'of the rows above'}. Correct it.", row)


def _checked_time_of_day(text: str, row: int) -> tuple[int, str]:
    if (time := _time_of_day(text)) is None:
        raise StampError("has no time of day such as 14:00:00 or 14:00:00+02:00. Correct it.", row)
    return time


def _time_of_day(text: str) -> tuple[int, str] | None:
    """Parse a time of day into nanoseconds from midnight and the zone that they count in, if any.

    That is UTC if an offset is given. A name such as CST has several meanings, so it counts in its own winter time.
    """
    if not (match := _TIME_OF_DAY.fullmatch(text)):
        return _compact_time_of_day(text)
    hours, minutes, seconds, fraction, half, zone, sign, zone_hours, zone_minutes, name = match.groups("")
    hour = int(hours)
    if hour > (12 if half else 24):
        return None
    if half:
        hour = hour % 12 + 12 * (half in "pP")
    zone_offset = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    if name:
        zone = _WINTER_ZONES.get(name, re.sub("DT$", "ST", name))
        zone_offset = 60 * (zone != name)
    zone = zone if name and zone != "GMT" else "UTC" * bool(zone)
    return _nanoseconds(60 * (60 * hour + int(minutes) - zone_offset) + int(seconds or 0), fraction), zone


def _compact_time_of_day(text: str) -> tuple[int, str] | None:
    """Parse a time of day in a compact form of ISO 8601, such as 140000Z, into nanoseconds from midnight and a zone."""
    try:
        time = datetime.time.fromisoformat(text.removesuffix(" UTC"))
    except ValueError:
        return None
    local = datetime.timedelta(hours=time.hour, minutes=time.minute, seconds=time.second, microseconds=time.microsecond)
    offset = time.utcoffset()
    microseconds = (local - (offset or datetime.timedelta())) // datetime.timedelta.resolution
    return 1000 * microseconds, "" if offset is None else "UTC"


def _duration(text: str) -> int | None:
    for pattern in _DURATIONS:
        if match := pattern.fullmatch(text):
            *parts, fraction = match.groups("")
            days, hours, minutes, seconds = (int(part[:30] or 0) for part in parts)
            return _nanoseconds(60 * (60 * (24 * days + hours) + minutes) + seconds, fraction)
    return None


def _nanoseconds(seconds: int, fraction: str) -> int:
    return seconds * _SECOND + int(fraction[:9].ljust(9, "0"))
