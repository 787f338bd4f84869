"""Turn the text of a log's cells into numbers and times, and refuse what could be read two ways."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ..arrays import Array
from ..errors import InputError

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_MINUS = "\u2212"
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
# Digits in groups of three, by the mark between the groups.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark} \u00a0\u202f']\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (",.", ".,")
}
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_ISO_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d{8}T")


@dataclass(frozen=True)
class Column:
    """A column's name and cells, with the line of each."""

    name: str
    cells: Sequence[str]
    lines: Sequence[int]

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"line {self.lines[row]}, column {self.name!r}: {self.cells[row][:40]!r} {problem}")

    @property
    def holds_stamps(self) -> bool:
        return bool(_ISO_DATE.match(self.cells[0]) or _CLOCK.fullmatch(self.cells[0]))


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def decimal_mark(columns: Sequence[Column], delimiter: str | None) -> str:
    """Whether these numbers have a decimal point or a decimal comma."""
    # A cell such as 1,5 proves its mark. One such as 1,234 leaves a doubt, since the mark may group the digits.
    proofs: dict[str, tuple[Column, int]] = {}
    doubts: dict[str, tuple[Column, int]] = {}
    for column in columns:
        text = "".join(column.cells)
        for mark in (mark for mark in ".," if mark in text and mark not in proofs):
            for row, cell in enumerate(column.cells):
                if mark in cell:
                    if not _GROUPED[mark].fullmatch(cell.replace(_MINUS, "-")):
                        proofs[mark] = column, row
                        break
                    doubts.setdefault(mark, (column, row))
    if len(proofs) == 2:
        column, row = proofs[","]
        raise column.error(row, "has a decimal comma, but other numbers have a decimal point. Use one kind.")
    usual = "," if delimiter == ";" else "."
    if not proofs and (unusual := doubts.get("." if usual == "," else ",")):
        raise unusual[0].error(unusual[1], "is ambiguous: is that a decimal mark or a thousands mark? Give --decimal.")
    return next(iter(proofs), usual)


def as_numbers(column: Column, decimal: str) -> Array:
    """The column's numbers, with NaN for a missing one."""
    values = np.empty(len(column.cells))
    grouping = "," if decimal == "." else "."
    for row, cell in enumerate(column.cells):
        text = cell.replace(_MINUS, "-")
        if decimal == "," or not _NUMBER.fullmatch(text):
            if _GROUPED[grouping].fullmatch(text):
                text = re.sub(rf"[{grouping} \u00a0\u202f']", "", text)
            # A grouping mark that is left was in the wrong place, so the cell must fail as a number.
            text = "?" if grouping in text else text.replace(decimal, ".")
            if not _NUMBER.fullmatch(text):
                if not is_missing(cell):
                    raise column.error(row, "is not a number. Correct it, or leave the cell empty.")
                text = "nan"
        values[row] = float(text)
    if np.isinf(values).any():
        raise column.error(int(np.argmax(np.isinf(values))), "is too large for a number.")
    return values


def as_seconds(column: Column) -> Array:
    """ISO date-times, or times of day, as seconds since the first."""
    stamps = []
    for row, cell in enumerate(column.cells):
        clock = _CLOCK.fullmatch(cell)
        try:
            if clock and _CLOCK.fullmatch(column.cells[0]):
                hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups())
                stamps.append(3600 * hours + 60 * minutes + seconds)
                continue
            texts = (text.removesuffix(" UTC").replace("/", "-") for text in (column.cells[0], cell))
            first, stamp = map(datetime.fromisoformat, texts)
            stamps.append((stamp - first).total_seconds())
        except ValueError:
            raise column.error(row, "is not an ISO date-time such as 2024-05-31T14:00:00.") from None
        except TypeError:
            raise column.error(row, "differs from the first stamp in having a time zone. Use one kind.") from None
    return np.array(stamps) - stamps[0]
