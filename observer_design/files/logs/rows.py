"""Tell a log's rows of data from its comments, its row of units and a last row that was cut short."""

import csv
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter

from ...errors import InputError
from ...model.labelling.labels import matching_labels, unit_of
from ...model.labelling.units import meanings
from ...model.stamps.units import unit_named
from .asides import topic_of
from .cells import NO_SAMPLE, Column, is_missing, is_number, is_value, quoted
from .header import Header
from .sheets import Sheet
from .splitting import GAPS, NOTE_NAME, split_line

Numbered = Iterator[tuple[int, list[str]]]

_ROWS_AT_ONCE = 10_000
# So many lines below the header show what its columns hold.
_SAMPLED_LINES = 1000
_MOST_ROWS_OF_UNITS = 3
_LONGEST_TITLE = _MOST_ASIDES = 10_000
# A spreadsheet's error, such as #DIV/0!, is no comment.
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]|N/A)")
_STARTS_AS_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d")
_DECIMALS = re.compile(r"[^.,]*(?:[.,](\d*))?")
# Empty cells, and the rules that are drawn in a table.
_FILLER = ' \t,;|"-=`+:_─═┌┬┐├┼┤└┴┘│'
UNIT_WORD = re.compile(r"(?i:(?<![a-z])(?:units?|uom|einheit(?:en)?|unités?)(?![a-z]))|(?<=[a-z])Units?")
# The first cell of a row of units, where that does not name one quantity.
_UNITS_LABEL = re.compile(
    rf"(?i)[\W_]*(?:y|vertical|channel|eng\w*|phys\w*)?[\W_]*(?:{UNIT_WORD.pattern})[\W_]*(?:label)?"
)

# What a further header row may say of a signal without changing it. Smp is a Campbell logger's plain sample.
_PLAIN_LABEL = re.compile(
    r"(?i)[\W_]*(measure(d|ments?)|actual|(in|out)puts?|sensors?|signals?|data|values?|readings?|smp"
    r"|(ch|channel|ai) ?\d+|float\d*|double|int\d*)?[\W\d_]*"
)


class Rows:
    """The lines below a header, to be read once.

    Attributes
    ----------
    sheet, header
        Where they stand, and the header above them.
    asides : dict of str to str
        Each text that is passed over, with its place. It is complete once the columns have been read.
    first : list of list of str
        The cells of the first rows of data, filled up to the header's length.
    marked : int
        How many rows start as a comment does, but were read as data.
    doubts : list of str
        What was left out, or may have been misread.
    """

    def __init__(self, sheet: Sheet, top: list[str], header: Header) -> None:
        """Inspect the lines around the header for titles, units and the first rows of data.

        `top` holds the lines that have been taken from the sheet so far.
        """
        self.sheet, self.header, self._width = sheet, header, header.width
        self.marked = 0
        self.doubts = [header.doubt] if header.doubt else []
        self.asides = dict.fromkeys(sheet.notes, "the metadata")
        for number, line in enumerate(top[: header.line], 1):
            self.pass_over(line, f"line {number}")
            self._check_labels(number, line, all(map(str.strip, top[number : header.line])))
        # The number of the last line, once it is known to have no line end.
        self._unended = 0

        lines = chain(top[header.line + 1 :], sheet.lines)
        sample = list(islice(lines, _SAMPLED_LINES))
        plain = [line for line in sample if line.strip(_FILLER) and not _COMMENT.match(line)]
        self._joins_dates = not any(self._has_date_apart(line) for line in plain)
        starts = [bool(_STARTS_AS_NUMBER.match(line.lstrip(' "'))) for line in plain]
        is_numeric = bool(starts) and all(starts[1:] or starts)
        self._starts_with_text = 0 not in header.used and not is_numeric

        self._rows = self._split(chain(sample, lines))
        first = list(islice(self._rows, _SAMPLED_LINES))
        self._units = [list(sheet.units)]
        while first and len(self._units) <= _MOST_ROWS_OF_UNITS and self._is_row_of_units(first[0][1]):
            number, cells = first.pop(0)
            self._units.append(self._placed_units(number, cells, sample[number - header.line - 2]))
            self.pass_over(sample[number - header.line - 2], f"line {number}")
            self._check_labels(number, sample[number - header.line - 2], True)
        if not first:
            raise InputError("there are no samples below the header.")
        comments = filter(_COMMENT.match, sample[: first[0][0] - header.line - 2])
        titles = [line for line in (*top[: header.line], *comments) if len(line) <= _LONGEST_TITLE]
        near = {*top[: header.line][-1:], *sample[: first[0][0] - header.line - 2]}
        self._units += [self._units_in_title(line, line in near) for line in titles]
        self.first = [cells + [""] * (len(header.names) - len(cells)) for _, cells in first]
        self._rows = chain(first, self._rows)
        self._check_header_length(max(len(cells) for _, cells in first))

    def pass_over(self, text: str, place: str) -> None:
        """Keep a text that is not read as data, so that it can be searched."""
        if len(self.asides) < _MOST_ASIDES and text.strip(_FILLER):
            self.asides.setdefault(text.strip()[:_LONGEST_TITLE], place)
            if len(self.asides) == _MOST_ASIDES:
                self.doubts.append(f"the text after {place} was not searched for units or scales. Check it yourself.")

    def units(self, column: int) -> list[str]:
        """What the rows of units say about a column. Beside a known unit, other words are descriptions."""
        texts = [text for cells in self._units if column < len(cells) and (text := _bare(cells[column]))]
        known = [unit for text in texts for unit in (text, unit_of(text)) if meanings(unit)]
        return known or [text for text in texts[:1] if not matching_labels([self.header.names[column]], text)]

    def time_unit(self, column: int) -> str:
        return next(iter(self.units(column)), "")

    def columns(
        self, wanted: Sequence[int], optional: Sequence[int], select: Callable[[Numbered], Numbered]
    ) -> dict[int, Column]:
        """These columns by their indexes, from the selected rows. A row may end before the optional ones."""
        lines = array("l")
        indexes = list(dict.fromkeys([*wanted, *optional]))
        columns = [Column(self.header.names[index] or str(index + 1), lines) for index in indexes]
        padding, last = [""] * len(self.header.names), max(indexes)
        pick = itemgetter(*indexes, 0)  # With one index alone, it would give no tuple.
        rows = (
            (number, pick(row if len(row) > last else row + padding)) for number, row in select(self._complete(wanted))
        )
        while block := list(islice(rows, _ROWS_AT_ONCE)):
            numbers, kept = zip(*block, strict=True)
            lines.extend(numbers)
            for column, cells in zip(columns, zip(*kept, strict=True), strict=False):
                column.extend(cells)
        return dict(zip(indexes, columns, strict=True))

    def _complete(self, wanted: Sequence[int]) -> Iterator[tuple[int, list[str]]]:
        """The numbered rows, each checked for its count of cells, without a last row that was cut short.

        Each waits for the next, since only the last may be cut short.
        """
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
            self.pass_over(" ".join(cells), f"line {number}")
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
        if len(cells) - 1 == self.header.time and not is_number(above[-1]):
            return above[-1].count(":") > cells[-1].count(":") or not cells[-1]
        if is_missing(cells[-1]):
            return len(cells) - 1 not in self.header.outputs and cells[-1] in ("", "-")
        return not is_number(cells[-1]) and is_number(cells[-1] + "0")

    def _fewest_cells(self, wanted: Sequence[int]) -> int:
        """The fewest cells that a valid row may have.

        Unused cells at a row's end may be absent. Between spaces any cell might be the absent one, bar a note.
        """
        if not self.header.is_spaced:
            return max(wanted) + 1
        ends_in_note = NOTE_NAME.match(self.header.names[self._width - 1]) and self._width - 1 not in wanted
        return self._width - bool(ends_in_note)

    def _check_count(self, number: int, cells: list[str], fewest: int) -> None:
        header = self.header
        # A delimiter at the header's end leaves room for a column with no name. It cannot vouch for a number's half.
        unnamed = cells[self._width : len(header.names)]
        if len(cells) < fewest and (topic := topic_of(text := " ".join(cells))):
            cause = f"It speaks of {topic}: {quoted(text)}. Correct the numbers by it, and remove the line."
        elif len(cells) < fewest and not any(map(is_value, cells)):
            cause = f"It holds no sample. {NO_SAMPLE}"
        elif len(cells) < fewest:
            cause = "Is the file truncated?" + " Put names that hold spaces in quotes." * header.is_spaced
        elif any(cells[len(header.names) :]) or (header.delimiter == "," and any(map(is_number, unnamed))):
            cause = "Name every column." + " Are there decimal commas between commas?" * (header.delimiter == ",")
        else:
            return
        raise InputError(f"line {number} has {len(cells)} cells, but the header has {self._width}. {cause}")

    def _check_header_length(self, longest: int) -> None:
        """Note a warning if the header has more names than the longest row has cells.

        That may be the sign of a delimiter within an earlier name.
        """
        header = self.header
        if (
            not header.is_spaced
            and max(header.used) < longest < self._width
            and not NOTE_NAME.match(header.names[self._width - 1])
        ):
            self.doubts.append(
                f"the header has {self._width} names, but the rows have {longest} cells, which were given the first "
                f"names. If a name holds {header.delimiter!r}, put it in quotes."
            )

    def _check_labels(self, number: int, line: str, is_near: bool) -> None:
        """Note a warning if a further header row, such as one of groups, gives a signal an unknown label."""
        header, line = self.header, line[:_LONGEST_TITLE].lstrip("#%")
        cells = [_bare(cell) for cell in split_line(line, GAPS if header.is_spaced else header.delimiter)]
        # A title starts in the first column, and a setting has only its value beside it.
        is_wide = is_near and any(cells[2:]) and (self.sheet.is_grid or len(cells) >= self._width)
        is_row = any(cells) and (is_wide or not cells[0] or number > header.line) and not any(cells[self._width :])
        # A row of units and a known topic have checks of their own. Further up, a logger's preamble has no columns.
        is_preamble = number < header.line - 1 or line.startswith("#")
        if not is_row or is_preamble or topic_of(line) or any(map(unit_named, cells[header.time :][:1])):
            return
        # A merged cell above the header holds its text in its first column.
        for column in header.used[1:]:
            name, first = header.names[column], column if number > header.line else 0
            label = next(filter(None, reversed(cells[first : column + 1])), "")
            label = label.removesuffix(f" ({unit_of(label)})")
            is_name = matching_labels([label], name) or matching_labels([name, header.names[header.time]], label)
            if not (is_name or _PLAIN_LABEL.fullmatch(label) or is_value(label) or meanings(label)):
                self.doubts.append(
                    f"line {number} was not read, but labels column {quoted(name)} as {quoted(label)}. If that is not "
                    "the signal that you mean, name another with --outputs or --inputs. Otherwise remove the line."
                )
                return

    def _check_order(self, number: int, cells: list[str]) -> None:
        """Refuse the header of a second table, whose columns stand in another order."""
        names = self.header.names
        if cells != names and len(cells) == len(names) and sorted(cells) == sorted(names):
            raise InputError(f"line {number} is a header with the columns in another order. Split the log there.")

    def _cells(self, line: str, number: int = 0) -> list[str]:
        cells = split_line(line, self.header.delimiter, joins_dates=self._joins_dates)
        if not self.sheet.is_grid:
            return cells
        count = len(self.header.names)
        # A grid leaves out empty cells at a row's end, and may have notes beside its table.
        if number and len(cells) > count:
            self.pass_over("\t".join(cells[count:]), f"line {number}")
        return (cells + [""] * count)[:count]

    def _split(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """The line number and the cells of each row, without empty rows and comments."""
        delimiter, names = self.header.delimiter, set(self.header.names)
        numbered = enumerate(lines, self.header.line + 2)
        number, line = 0, ""
        for number, line in numbered:
            if not line.strip(_FILLER):
                continue
            if line[0] in "#%" and _COMMENT.match(line):
                if not self._is_data(line):
                    self._check_order(number, self._cells(line.lstrip("#% ")))
                    self.pass_over(line, f"line {number}")
                    continue
                self.marked += 1
            if delimiter and delimiter != GAPS and line.count('"') % 2:
                yield number, self._quoted_cells(line, (text for _, text in numbered), delimiter)
            elif any(cells := self._cells(line, number)):
                if cells[0] in names:
                    self._check_order(number, cells)
                yield number, cells
        self._unended = number if line else 0

    @staticmethod
    def _quoted_cells(line: str, rest: Iterator[str], delimiter: str) -> list[str]:
        """Split a row with an open quotation into cells, taking further lines from `rest`.

        A quoted note may go on over several lines. A cell that is still open on the last line is left out.
        """
        reader = csv.reader(chain([line], rest), delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            return [cell.strip() for cell in next(reader)]
        except csv.Error:
            if reader.line_num > 1 or next(rest, None) is not None:
                raise
            return split_line(line, delimiter)[:-1]

    def _is_data(self, line: str) -> bool:
        """Whether a line that starts as a comment does is a row whose first cell starts so."""
        header = self.header
        cells = self._cells(line)
        if len(cells) < self._fewest_cells(header.used) or any(cells[len(header.names) :]):
            return False
        time, *signals = (cells[column] for column in header.used)
        if 0 in header.used:
            # A spreadsheet writes #### for a value that is too wide for its cell.
            is_too_wide = len(cells[0]) > 2 and not cells[0].strip("#")
            return is_too_wide and any(map(is_number, cells))
        has_values = all(is_value(cell) or is_missing(cell) for cell in signals)
        # A mark before the number or date that the first column always holds has commented that row out.
        is_marked_cell = self._starts_with_text or not _STARTS_AS_NUMBER.match(cells[0].lstrip("#% "))
        return is_marked_cell and bool(_STARTS_AS_NUMBER.match(time)) and (has_values or any(map(is_number, signals)))

    def _has_date_apart(self, line: str) -> bool:
        """Whether spaces part the cells, and the header has one name for the date and one for the time of day."""
        if self.header.delimiter or ":" not in line:
            return False
        has_note = self._fewest_cells(self.header.used) < self._width
        return len(split_line(line, None)) < self._width - has_note <= len(split_line(line, None, joins_dates=False))

    def _is_row_of_units(self, cells: list[str]) -> bool:
        if len(cells) <= self.header.time:
            return False
        time, *signals = (cells[column] for column in self.header.used if column < len(cells))
        if any(is_value(cell) and cell != "1" for cell in signals) or re.search(r"\d|#|^-?inf", time, re.IGNORECASE):
            return False
        return not is_missing(time) or not all(is_missing(cell) or cell == "1" for cell in signals)

    def _units_in_title(self, line: str, is_near: bool) -> list[str]:
        """The units in a title or a comment that has a cell for each column. Next to the header, less proof will do."""
        header = self.header
        for text in (line, re.sub(r"(?i)^[#%]+ *(units?:? *)?", "", line)):
            cells = list(map(_bare, self._cells(text)))
            if len(cells) <= max(header.used) or any(cells[len(header.names) :]):
                continue
            units = [cell if meanings(cell) else "" for cell in cells]
            is_labelled = any(_UNITS_LABEL.fullmatch(cells[column]) for column in (0, header.time))
            if is_near and len(cells) >= self._width and (is_labelled or unit_named(cells[header.time])):
                return units
            if is_labelled and (len(list(filter(None, units))) > 1 or all(cells[each] for each in header.used[1:])):
                return units
            # One unit after a label may be that of anything, and single letters may name channels.
            are_units = units[1:] == cells[1:] and any(len(unit) > 1 for unit in units[1:])
            if are_units and (not cells[0] or len(list(filter(None, units))) > 1):
                return units
        return []

    def _placed_units(self, number: int, cells: list[str], line: str) -> list[str]:
        """The cells of a row of units, each under its own column.

        Between spaces, a unit that is absent or has two words would move the others to the wrong columns.
        """
        if self.header.is_spaced and len(cells) != self._width:
            joined = re.sub(r"(?i)(deg\w*|°) (?=[CFK]\b)", r"\1", line)
            for units in (split_line(line, GAPS), re.findall(r"\([^()]*\)|\[[^\[\]]*\]|\S+", joined)):
                if len(units) == self._width:
                    return units
            self.doubts.append(f"the units on line {number} were not compared. Give each column one, or a dash.")
            return [cell if column == self.header.time else "" for column, cell in enumerate(cells)]
        return cells


def _bare(unit: str) -> str:
    """A unit without the brackets around it."""
    return unit[1:-1].strip() if unit[:1] + unit[-1:] in ("()", "[]", "{}", "<>") else unit


def _decimals(cell: str) -> int:
    """How many digits follow the decimal mark."""
    match = _DECIMALS.match(cell)
    return len(match[1] or "") if match else 0
