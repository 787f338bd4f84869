"""Read the text of calendar dates, and find the order of their day and month."""

import datetime
import re
from collections.abc import Collection

DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?i:{'|'.join(_MONTHS)})[a-zA-Z]*\.?"
_YEAR = r"(?:\d{4}|\d\d)(?!\d)"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d{8}(?=T)"
    rf"|\d\d?[-/.]\d\d?[-/.]{_YEAR}"
    rf"|\d\d?\.?[-/ ]?{_MONTH}[-/ ]?{_YEAR}|{_MONTH}[-/ ]\d\d?,?[-/ ]{_YEAR}|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
)
# As in POSIX, a year of two digits from this one on lies in the 1900s.
_PIVOT_YEAR = 69


def day_number(text: str, order: str) -> int | None:
    """The ordinal number of a date's day, or None if there is no such date.

    `order`, such as "dmy", counts only where the text leaves the order open.
    """
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "ymd" if order == "ymd" and len(parts[2]) == 2 else "dmy"
    elif order == "ymd" and len(parts[2]) == 4:
        return None
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT_YEAR else 2000
    try:
        month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return datetime.date(century + int(year), month_number, int(day)).toordinal()
    except ValueError:
        return None


def calendars(dates: Collection[str], order: str | None) -> list[dict[str, int]]:
    """Each distinct way to read all these dates, as the day number of each."""
    found: list[dict[str, int]] = []
    for candidate in [order] if order else DATE_ORDERS:
        days = {text: day for text in dates if (day := day_number(text, candidate)) is not None}
        if len(days) < len(dates) or days in found:
            continue
        # Few write a year of two digits first. That is a rival only where it brings the dates closer together.
        if candidate == "ymd" and found and _span(days) >= min(map(_span, found)):
            continue
        found.append(days)
    return found


def _span(days: dict[str, int]) -> int:
    return max(days.values()) - min(days.values())
