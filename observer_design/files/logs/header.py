"""Find a log's header, its delimiter, and the columns that hold the wanted signals."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..display import listing
from ..errors import InputError
from ..model.labels import find_labels

# None stands for runs of spaces.
_DELIMITERS = ("\t", ";", ",", "|", None)
_TIME_NAMES: tuple[str, ...] = ("time", "t", "timestamp", "time stamp", "datetime", "date time")
_TIME_NAMES += ("time_s", "time_sec", "t_s", "seconds", "date")
_SPACED = re.compile(r'"([^"]*)"|(\d{4}[-/]\d\d[-/]\d\d \d\d:\S+|\S+)')
_SPACED_NAME = re.compile(r'"([^"]*)"|(\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?)')
_LINES_SEARCHED = 200
_LONGEST_HEADER = 100_000


@dataclass(frozen=True)
class Header:
    """The header's line index and names, and the columns of the time and the outputs."""

    line: int
    delimiter: str | None
    names: list[str]
    time: int
    outputs: list[int]


def split_line(line: str, delimiter: str | None) -> list[str]:
    """The cells of a row, without padding or quotes."""
    if delimiter is None:
        return [quoted or plain for quoted, plain in _SPACED.findall(line)]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def find_header(lines: Sequence[str], time: str | None, outputs: Sequence[str], inputs: Sequence[str]) -> Header:
    """The first line that names the time and every output."""
    # If no line will do, the error describes the one that came nearest: its score, its names and what it lacks.
    nearest: tuple[tuple[int, int], list[str], str] = ((-1, 0), [], "")
    for index, line in enumerate(lines[:_LINES_SEARCHED]):
        for delimiter, names in _splittings(line):
            found = [find_column(names, name) for name in outputs]
            # A signal may be named like a time, such as T, so the time is sought among the other columns.
            taken = {*found, *(find_column(names, name) for name in inputs)}
            free = ["" if column in taken else name for column, name in enumerate(names)]
            clocks = (find_column(names if time else free, name) for name in ([time] if time else _TIME_NAMES))
            clock = next((column for column in clocks if column is not None), None)
            if clock is not None and None not in found:
                return Header(index, delimiter, names, clock, [column for column in found if column is not None])
            lacking = [name for name, column in zip(outputs, found, strict=True) if column is None]
            problem = f"the output {listing(lacking)}. Name the columns with --outputs" if lacking else ""
            score = (len(outputs) - len(lacking) + (clock is not None), sum(not name[:1].isdigit() for name in names))
            if score > nearest[0]:
                nearest = (score, names, problem or f"the time{f' {time!r}' if time else ''}. Name it with --time")
    shown = listing([repr(name[:30]) for name in nearest[1]], 12)
    raise InputError(f"no header has a column for {nearest[2]}. The columns seem to be {shown}.")


def find_column(names: Sequence[str], wanted: str) -> int | None:
    return find_labels(names, [wanted])[0]


def _splittings(line: str) -> Iterator[tuple[str | None, list[str]]]:
    """The ways to split a line into names."""
    line = line.lstrip("#%").lstrip(" ")
    if len(line) > _LONGEST_HEADER:
        return
    for delimiter in _DELIMITERS:
        if delimiter is not None and delimiter in line:
            yield delimiter, [name[:200] for name in split_line(line, delimiter)]
    if re.search(r"\S\s{2,}\S", line):
        yield None, [name[:200].strip('"') for name in re.split(r"\s{2,}", line.strip())]
    if line.strip():
        yield None, [(quoted or plain)[:200] for quoted, plain in _SPACED_NAME.findall(line)]
