"""Turn the text of a log's cells into numbers, and refuse what could be read two ways."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, islice

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...model.labelling.units import is_same_unit, meanings
from ...model.stamps.text import is_stamp

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_MISSING |= {"---", "<na>", "missing", "<missing>", "unavailable", "unknown", "undefined", "nan(ind)", "-nan(ind)"}
_MINUS = "\u2212"
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
# Digits in groups of three, by the mark between the groups.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark} \u00a0\u202f']\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (",.", ".,")
}
# No text that is read holds this character.
_SEPARATOR = "\0"
_PLAIN_BLOCK = {mark: re.compile(rf"[0-9eE+\-{mark}{_SEPARATOR}]*") for mark in ".,"}
# A number and what follows it, which starts as a unit does and not as an exponent.
_WITH_UNIT = re.compile(r"([-+\u2212]?[.,]?\d(?:\s?[\d.,'])*+(?:[eE][-+]?\d+)?+)(\s*)((?:[^\W\d_]|[%°‰℃℉˚]).{0,20})")
_MAY_HAVE_UNIT = re.compile(rf"[^0-9eE.,+\-{_SEPARATOR}](?<=[\d.].)")
_LONGEST_SHOWN = 80
NO_SAMPLE = "If it starts another table or a summary, keep only one table. Otherwise correct or remove the line."
# Stands in a workbook's cell for a formula whose result was not saved.
NOT_CALCULATED = "=formula"
# Follows a workbook's number whose format divides it. Either the stored or the shown number may be meant.
SHOWN_SCALED = " (shown scaled)"


@dataclass(frozen=True)
class Column:
    """A column's name and cells, with the line of each.

    The cells are joined in blocks, since a string of its own for each would take ten times the memory.
    """

    name: str
    lines: Sequence[int]
    blocks: list[str] = field(default_factory=list)

    def extend(self, cells: Iterable[str]) -> None:
        """Add one cell or more."""
        self.blocks.append(_SEPARATOR.join(cells))

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self.parts())

    def parts(self) -> Iterator[list[str]]:
        return (block.split(_SEPARATOR) for block in self.blocks)

    def cell(self, row: int) -> str:
        return next(islice(self, row, None))

    def map(self, change: Callable[[str], str]) -> "Column":
        """The column with each cell changed."""
        return Column(self.name, self.lines, [_SEPARATOR.join(map(change, cells)) for cells in self.parts()])

    def select(self, is_kept: Sequence[bool]) -> "Column":
        """The column with only the rows that `is_kept` marks. It must mark at least one."""
        column = Column(self.name, array("l", compress(self.lines, is_kept)))
        flags = iter(is_kept)
        for cells in self.parts():
            if kept := list(compress(cells, flags)):
                column.extend(kept)
        return column

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"line {self.lines[row]}, column {quoted(self.name)}: {quoted(self.cell(row))} {problem}")


def quoted(text: str) -> str:
    """A name or a cell for a message: as it would be typed, and with a mark if it is cut."""
    return repr(text[:_LONGEST_SHOWN] + "..." * (len(text) > _LONGEST_SHOWN)).replace("\\\\", "\\")


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def decimal_mark(columns: Sequence[Column], delimiter: str | None) -> str:
    """Whether these numbers have a decimal point or a decimal comma."""
    # A cell such as 1,5 proves its mark. One such as 1,234 leaves a doubt, since the mark may group the digits.
    proofs: dict[str, tuple[Column, int]] = {}
    doubts: dict[str, tuple[Column, int]] = {}
    for column in columns:
        for mark in ".,":
            if mark in proofs or not any(mark in block for block in column.blocks):
                continue
            for row, cell in enumerate(column):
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


def as_numbers(column: Column, decimal: str, remedy: str = "Correct it, or leave the cell empty.") -> Array:
    """The column's numbers, with NaN for a missing one."""
    values = np.empty(len(column.lines))
    first = 0
    for block in column.blocks:
        numbers = _plain_numbers(block, decimal) or [_number(cell, decimal) for cell in block.split(_SEPARATOR)]
        if None in numbers:
            row = first + numbers.index(None)
            if column.cell(row) == NOT_CALCULATED:
                raise column.error(row, "has no saved result. Open the workbook, recalculate it and save it.")
            if column.cell(row).endswith(SHOWN_SCALED):
                remedy = "Store the numbers in the unit that you mean, and give them the format General."
                raise column.error(row, f"has a number format in which a comma divides it by 1000. {remedy}")
            raise column.error(row, f"is not a number. {remedy}")
        values[first : first + len(numbers)] = numbers
        first += len(numbers)
    if np.isinf(values).any():
        raise column.error(int(np.argmax(np.isinf(values))), "is too large for a number.")
    return values


def is_number(cell: str) -> bool:
    """Whether this is a number with either decimal mark."""
    return not is_missing(cell) and any(_number(cell, mark) is not None for mark in ".,")


def is_value(cell: str) -> bool:
    """Whether this is a number, with or without a unit, or a stamp."""
    return (is_number(_amount_and_unit(cell)[0]) and cell[-1] != ",") or is_stamp(cell)


def without_unit(column: Column) -> tuple[Column, str]:
    """The numbers in cells such as "20.1 °C", and the unit that all of them must have."""
    if not any(map(_MAY_HAVE_UNIT.search, column.blocks)):
        return column, ""
    first_rows: dict[str, int] = {}
    for row, (amount, unit) in enumerate(map(_amount_and_unit, column)):
        if unit not in first_rows and is_number(amount):
            first_rows[unit] = row
    first = next(iter(first_rows), "")
    for unit, row in first_rows.items():
        if not is_same_unit(unit, first):
            raise column.error(
                row,
                f"has {f'the unit {unit}' if unit else 'no unit'}, but line {column.lines[first_rows[first]]} has "
                f"{first or 'none'}. Give the whole column one unit.",
            )
    return column.map(lambda cell: _amount_and_unit(cell)[0]), first


def _amount_and_unit(cell: str) -> tuple[str, str]:
    """Split a cell such as "20.1 °C" into its number and its unit, or give the cell and "" if it has no unit.

    Without a space, only a known unit counts: the k in 4.7k is none.
    """
    match = _WITH_UNIT.fullmatch(cell)
    if not match or match[3] == "k":
        return cell, ""
    amount, space, unit = match.groups()
    return (amount, unit) if meanings(unit) or (space and re.fullmatch(r"[^\s\d,;|]{2,}", unit)) else (cell, "")


def _plain_numbers(block: str, decimal: str) -> list[float | None] | None:
    """Parse a block of cells quickly if it holds nothing but plain numbers. Otherwise return None."""
    if not _PLAIN_BLOCK[decimal].fullmatch(block):
        return None
    try:
        return list(map(float, block.replace(decimal, ".").split(_SEPARATOR)))
    except ValueError:
        return None


def _number(cell: str, decimal: str) -> float | None:
    if is_missing(cell):
        return np.nan
    text = cell.replace(_MINUS, "-")
    if decimal == "." and _NUMBER.fullmatch(text):
        return float(text)
    grouping = "," if decimal == "." else "."
    if _GROUPED[grouping].fullmatch(text):
        text = re.sub(rf"[{grouping} \u00a0\u202f']", "", text)
    # A grouping mark that is left was in the wrong place.
    if grouping in text:
        return None
    text = text.replace(decimal, ".")
    return float(text) if _NUMBER.fullmatch(text) else None
