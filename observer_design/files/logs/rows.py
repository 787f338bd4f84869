"""Tell a log's rows of data from its comments, its row of units and a last row that was cut short."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from ...errors import InputError
from .cells import Column, is_missing, is_number
from .header import Header, split_line

_ROWS_AT_ONCE = 10_000
# So many lines below the header show what its columns hold.
_SAMPLED_LINES = 1000
# A spreadsheet's error, such as #DIV/0!, is no comment.
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]|N/A)")
_STARTS_AS_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d")
_NOTE_NAME = re.compile(r"comment|note|remark", re.IGNORECASE)
_DECIMALS = re.compile(r"[^.,]*(?:[.,](\d*))?")
_FILLER = ' \t,;|"-='


class Rows:
    """The lines below a header, to be read once.

    Attributes
    ----------
    first : list of str
        The cells of the first row of data.
    time_unit : str
        The time's cell in the row of units, if there is one.
    marked : int
        How many rows start as a comment does, but were read as data.
    doubts : list of str
        What was left out, or may have been misread.
    """

    def __init__(self, lines: Iterator[str], header: Header) -> None:
        self._header, self._width = header, header.width
        self.time_unit, self.marked = "", 0
        self.doubts: list[str] = []
        # The number of the last line, once it is known to have no line end.
        self._unended = 0

        sample = list(islice(lines, _SAMPLED_LINES))
        plain = [line for line in sample if line.strip(_FILLER) and not _COMMENT.match(line)]
        self._joins_dates = not any(self._has_date_apart(line) for line in plain)
        starts = [bool(_STARTS_AS_NUMBER.match(line.lstrip(' "'))) for line in plain]
        is_numeric = bool(starts) and all(starts[1:] or starts)
        self._starts_with_text = 0 not in header.used and not is_numeric

        self._rows = self._split(chain(sample, lines))
        row = next(self._rows, None)
        if row and self._is_row_of_units(row[1]):
            self.time_unit = row[1][header.time].strip("()[] ")
            row = next(self._rows, None)
        if row is None:
            raise InputError("there are no samples below the header.")
        self.first = row[1]
        self._rows = chain([row], self._rows)

    def columns(self, wanted: Sequence[int]) -> list[Column]:
        """These columns, from all rows."""
        lines = array("l")
        columns = [Column(self._header.names[index], lines) for index in wanted]
        rows = self._complete(wanted)
        while block := [(number, [cells[index] for index in wanted]) for number, cells in islice(rows, _ROWS_AT_ONCE)]:
            numbers, kept = zip(*block, strict=True)
            lines.extend(numbers)
            for column, cells in zip(columns, zip(*kept, strict=True), strict=True):
                column.extend(cells)
        return columns

    def _complete(self, wanted: Sequence[int]) -> Iterator[tuple[int, list[str]]]:
        """The rows, checked. Each waits for the next, since only the last may be cut short."""
        fewest, width = self._fewest_cells(wanted), self._width
        earlier: list[str] = []
        above: list[str] = []
        number, cells = next(self._rows)
        for following in self._rows:
            if not fewest <= len(cells) <= width:
                self._check_count(number, cells, fewest)
            yield number, cells
            earlier, above, (number, cells) = above, cells, following

        may_be_cut = number == self._unended and len(cells) - 1 in wanted
        if above and (len(cells) < fewest or (may_be_cut and self._is_cut(cells, above))):
            self.doubts.append(f"the last row, on line {number}, is cut short and was left out.")
            return
        self._check_count(number, cells, fewest)
        if may_be_cut and len(earlier) == len(above) == len(cells):
            usual, before, last = (_decimals(row[-1]) for row in (earlier, above, cells))
            if usual == before > last and is_number(cells[-1]):
                self.doubts.append(
                    f"the last row, on line {number}, may be cut short: it stops at {cells[-1]!r} with no line end. "
                    "It was read. Remove it if the file is truncated."
                )
        yield number, cells

    def _is_cut(self, cells: list[str], above: list[str]) -> bool:
        """Whether a row that stops in a wanted cell, with no line end, shows that more was to come."""
        if len(cells) < min(len(above), self._width):
            return True
        if len(cells) != len(above):
            return False
        if len(cells) - 1 == self._header.time and not is_number(above[-1]):
            return above[-1].count(":") > cells[-1].count(":") or not cells[-1]
        if is_missing(cells[-1]):
            return len(cells) - 1 not in self._header.outputs and cells[-1] in ("", "-")
        return not is_number(cells[-1]) and is_number(cells[-1] + "0")

    def _fewest_cells(self, wanted: Sequence[int]) -> int:
        """Unused cells at a row's end may be absent. Between spaces any cell might be the absent one, bar a note."""
        if self._header.delimiter:
            return max(wanted) + 1
        ends_in_note = _NOTE_NAME.match(self._header.names[self._width - 1]) and self._width - 1 not in wanted
        return self._width - bool(ends_in_note)

    def _check_count(self, number: int, cells: list[str], fewest: int) -> None:
        if len(cells) < fewest or any(cells[self._width :]):
            cause = "Is the file truncated?" if len(cells) < fewest else "Are there decimal commas between commas?"
            raise InputError(f"line {number} has {len(cells)} cells, but the header has {self._width}. {cause}")

    def _split(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """The line number and the cells of each row, without empty rows and comments."""
        delimiter = self._header.delimiter
        numbered = enumerate(lines, self._header.line + 2)
        number, line = 0, ""
        for number, line in numbered:
            if not line.strip(_FILLER):
                continue
            if line[0] in "#%" and _COMMENT.match(line):
                if not self._is_data(line):
                    continue
                self.marked += 1
            if delimiter and line.count('"') % 2:
                yield number, self._quoted_cells(line, (text for _, text in numbered), delimiter)
            else:
                yield number, split_line(line, delimiter, joins_dates=self._joins_dates)
        self._unended = number if line else 0

    @staticmethod
    def _quoted_cells(line: str, rest: Iterator[str], delimiter: str) -> list[str]:
        """A quoted note may go on over several lines. A cell that is still open on the last line is left out."""
        reader = csv.reader(chain([line], rest), delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            return [cell.strip() for cell in next(reader)]
        except csv.Error:
            if reader.line_num > 1 or next(rest, None) is not None:
                raise
            return split_line(line, delimiter)[:-1]

    def _is_data(self, line: str) -> bool:
        """Whether a line that starts as a comment does is a row whose first cell starts so."""
        header = self._header
        cells = split_line(line, header.delimiter, joins_dates=self._joins_dates)
        if len(cells) < self._fewest_cells(header.used) or any(cells[self._width :]):
            return False
        time, *signals = (cells[column] for column in header.used)
        if 0 in header.used:
            # A spreadsheet writes #### for a value that is too wide for its cell.
            is_too_wide = len(cells[0]) > 2 and not cells[0].strip("#")
            return is_too_wide and any(map(is_number, cells))
        has_values = all(is_number(cell) or is_missing(cell) for cell in signals)
        # A mark before the number or date that the first column always holds has commented that row out.
        is_marked_cell = self._starts_with_text or not _STARTS_AS_NUMBER.match(cells[0].lstrip("#% "))
        return is_marked_cell and bool(_STARTS_AS_NUMBER.match(time)) and (has_values or any(map(is_number, signals)))

    def _has_date_apart(self, line: str) -> bool:
        """Whether spaces part the cells, and the header has one name for the date and one for the time of day."""
        if self._header.delimiter or ":" not in line:
            return False
        has_note = self._fewest_cells(self._header.used) < self._width
        return len(split_line(line, None)) < self._width - has_note <= len(split_line(line, None, joins_dates=False))

    def _is_row_of_units(self, cells: list[str]) -> bool:
        if len(cells) <= self._header.time:
            return False
        time, *signals = (cells[column] for column in self._header.used if column < len(cells))
        has_values = any(re.fullmatch(r"[-+\d.,eE]*\d", cell) and cell != "1" for cell in signals)
        return not (is_missing(time) or re.search(r"\d|#|^-?inf", time, re.IGNORECASE) or has_values)


def _decimals(cell: str) -> int:
    """How many digits follow the decimal mark."""
    match = _DECIMALS.match(cell)
    return len(match[1] or "") if match else 0
