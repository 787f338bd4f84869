"""Settle a log's delimiter from its rows of data, and split its header in the same way."""

import csv
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from ...model.stamps.text import SPACED_DATE_TIME, SPACED_TIME
from .cells import is_value

# Beside these marks, None stands for any run of spaces, and GAPS for runs of two or more.
_MARKS = ("\t", ";", ",", "|")
GAPS = "  "
NOTE_NAME = re.compile(r"comment|note|remark", re.IGNORECASE)
_GAP = re.compile(r"\s{2,}|\t")
# By whether a date and its time of day are one cell.
_SPACED = {
    True: re.compile(rf'"([^"]*)"|({SPACED_DATE_TIME}|{SPACED_TIME}|\S+)'),
    False: re.compile(rf'"([^"]*)"|({SPACED_TIME}|\S+)'),
}
_SPACED_NAME = re.compile(r'"([^"]*)"|(\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?)')
_DATE_APART = re.compile(r"\b(date|day|datum|fecha)\s{2,}(time|hour|clock|utc|\w*zeit|heure|hora)", re.IGNORECASE)
# So much of a row is enough to show its delimiter.
_JUDGED_CHARACTERS = 500


def split_line(line: str, delimiter: str | None, *, joins_dates: bool = True) -> list[str]:
    """The cells of a row, without padding or quotes."""
    if delimiter is None:
        if ":" not in line and '"' not in line:
            return line.split()
        return [quoted or plain for quoted, plain in _SPACED[joins_dates].findall(line)]
    if delimiter == GAPS:
        return [cell.strip('"') for cell in _GAP.split(line.strip())]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def split_header(line: str, rows: Sequence[str]) -> tuple[str | None, list[str]]:
    """The delimiter of these rows, and the names in the line above them."""
    marks = [mark for mark in _MARKS if 2 * sum(mark in row for row in rows) >= len(rows)]
    digits = {mark: sum(_digits_in_values(row[:_JUDGED_CHARACTERS], mark) for row in rows) for mark in (*marks, None)}
    mark = max(marks, key=lambda mark: (mark in line, digits[mark]), default=None)
    if mark and mark in line:
        words = _words(line)
        if not (rows and _run_together(rows, mark) and all(len(split_line(row, None)) == len(words) for row in rows)):
            return mark, split_line(line, mark)
        mark = None
    if mark and digits[mark] + (mark == "\t") <= digits[None]:
        mark = None

    # The rows have no mark that the header has, so only the count of their cells can vouch for its names.
    gapped = split_line(line, GAPS)
    if mark is None and _DATE_APART.search(line) and len(_words(line)) in _counts(rows, None):
        return None, _words(line)
    own = [(each, split_line(line, each)) for each in _MARKS if each in line]
    for delimiter in dict.fromkeys([mark, None]):
        if delimiter is None and (aligned := _aligned_names(line, rows, gapped)):
            return None, aligned
        has_spaced_cells = _counts(rows, GAPS) == {len(gapped)} != {len(split_line(row, None)) for row in rows}
        if delimiter is None and has_spaced_cells and len(gapped) > 1 and not _run_together(rows, GAPS):
            return GAPS, gapped
        counts = _counts(rows, delimiter)
        for names in (*(names for each, names in own if each == "\t"), gapped, _words(line), *dict(own).values()):
            if len(names) > 1 and counts & {len(names), len(names) - bool(NOTE_NAME.match(names[-1]))}:
                return delimiter, names
    return own[0] if own else (None, gapped if len(gapped) > 1 else _words(line))


def parted_names(line: str, names: Sequence[str]) -> list[range]:
    """The runs of header names that may each be one name with spaces in it, as ranges of columns.

    Single spaces part them, in a header that parts other names by wider gaps.
    """
    counts = [len(_words(piece)) for piece in split_line(line, GAPS)]
    if len(counts) < 2 or names != _words(line):
        return []
    return [range(sum(counts[:place]), sum(counts[: place + 1])) for place, count in enumerate(counts) if count > 1]


def _words(line: str) -> list[str]:
    return [quoted or plain for quoted, plain in _SPACED_NAME.findall(line)]


def _counts(rows: Sequence[str], delimiter: str | None) -> set[int]:
    """How many cells the rows may have."""
    ends = f"{delimiter or ''} "
    return {len(split_line(row.rstrip(ends), delimiter, joins_dates=joins)) for row in rows for joins in (True, False)}


@lru_cache(maxsize=2048)
def _digits_in_values(row: str, delimiter: str | None) -> int:
    """Score a delimiter by how many of the row's digits it puts in cells that are numbers or stamps.

    A wrong delimiter leaves digits in cells that are neither.
    """
    return sum(sum(map(str.isdigit, cell)) for cell in split_line(row, delimiter) if is_value(cell))


def _run_together(rows: Sequence[str], mark: str) -> bool:
    """Whether this mark leaves several values in one cell."""
    cells = (cell for row in rows for cell in split_line(row[:_JUDGED_CHARACTERS], mark) if " " in cell)
    return any(not is_value(cell) and all(map(is_value, cell.split())) for cell in cells)


def _aligned_names(line: str, rows: Sequence[str], gapped: list[str]) -> list[str] | None:
    """Split a header into names by the positions of the padded columns below it, or return None.

    The columns must all start, or all end, where a word of the header does.
    """
    words = list(_SPACED_NAME.finditer(line))
    if not words or NOTE_NAME.match(words[-1][0]) or not any(GAPS in row.strip() for row in rows):
        return None
    for edge in (re.Match.start, re.Match.end):
        # The first column's start and the last one's end part nothing.
        inner = slice(1, None) if edge is re.Match.start else slice(-1)
        cuts, *others = {tuple(map(edge, _SPACED[True].finditer(row)))[inner] for row in rows}
        names = [line[start:end].strip() for start, end in pairwise((0, *cuts, None))]
        if others or not cuts:
            continue
        if len(gapped) > 2 and names == [*gapped, ""]:
            return names
        if all(names) and set(cuts) <= set(map(edge, words)):
            return [part for name in names for part in split_line(name, GAPS)]
    return None
