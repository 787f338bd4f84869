"""Measurement logs: delimited text with a header."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..display import listing
from ..errors import InputError
from ..model.labels import unit_of
from .cells import Column, as_numbers, as_seconds, decimal_mark, is_missing
from .header import Header, find_column, find_header, split_line
from .reading import about, read_text

_MOST_MEGABYTES = 256
# A spreadsheet's error, such as #DIV/0!, is no comment.
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]|N/A)")
_OTHER_TIME_UNIT = re.compile(r"[mµμun]s(ec)?|(milli|micro|nano)sec\w*|m|min\w*|h|hrs?|hours?|d|days?")
# The years 2000 to 2100 in a spreadsheet's days since 1900, and about a quarter of an hour in days.
_THIS_CENTURY = (36526, 73050)
_QUARTER_HOUR = 0.01


@dataclass(frozen=True, eq=False)
class Log:
    """Times, readings and inputs, shaped (signals, time). `u` is None if the log has no inputs."""

    t: Array
    y: Array
    u: Array | None


def read_log(
    path: Path,
    outputs: Sequence[str],
    inputs: Sequence[str],
    *,
    time: str | None = None,
    decimal: str | None = None,
    time_scale: float | None = None,
) -> Log:
    """Read the columns with these names. The inputs may be absent only if no column is left over."""
    with about(path):
        lines = read_text(path, _MOST_MEGABYTES).split("\n")
        try:
            header = find_header(lines, time, outputs, inputs)
            wanted = [header.time, *header.outputs, *_input_columns(header, inputs)]
            if len(set(wanted)) < len(wanted):
                raise InputError(
                    "one column would serve as two signals. Name them with --time, --outputs and --inputs."
                )
            columns, time_unit = _columns(lines, header, wanted)
        except csv.Error as error:
            raise InputError(f"this is not a readable table ({error}).") from None
        clock, *signals = columns
        decimal = decimal or decimal_mark(signals if clock.holds_stamps else columns, header.delimiter)
        t = _times(clock, decimal, time_unit or unit_of(clock.name), time_scale)
        values = np.array([as_numbers(column, decimal) for column in signals]).reshape(len(signals), len(t))
        y, u = np.split(values, [len(outputs)])
        for column, samples in zip(signals[len(outputs) :], u, strict=True):
            if np.isnan(samples).any():
                row = int(np.argmax(np.isnan(samples)))
                raise column.error(row, f"is a missing input, at sample {row}. Inputs must be known: fill it in.")
        return Log(t, y, u if len(u) else None)


def _input_columns(header: Header, inputs: Sequence[str]) -> list[int]:
    columns = [find_column(header.names, name) for name in inputs]
    lacking = [name for name, column in zip(inputs, columns, strict=True) if column is None]
    unused = [name for column, name in enumerate(header.names) if name and column not in (header.time, *header.outputs)]
    if lacking and (unused or not all(re.fullmatch(r"u\[\d+\]", name) for name in lacking)):
        raise InputError(
            f"no column holds the input {listing(lacking)}. Name the columns with --inputs, or give --inputs none "
            f"if the inputs were zero. The columns are {listing([repr(name) for name in header.names], 12)}."
        )
    return [column for column in columns if column is not None]


def _columns(lines: Sequence[str], header: Header, wanted: list[int]) -> tuple[list[Column], str]:
    """The wanted columns, and the time's unit if a row of units follows the header."""
    width = max(column for column, name in enumerate(header.names) if name) + 1
    rows: list[list[str]] = []
    numbers: list[int] = []
    time_unit = None
    for number, cells in _rows(lines, header):
        if len(cells) < width or any(cells[width:]):
            cause = "Is the file truncated?" if len(cells) < width else "Are there decimal commas between commas?"
            raise InputError(f"line {number} has {len(cells)} cells, but the header has {width}. {cause}")
        row = [cells[column] for column in wanted]
        if not rows and time_unit is None and _is_row_of_units(row):
            time_unit = row[0].strip("()[] ")
            continue
        rows.append(row)
        numbers.append(number)
    if not rows:
        raise InputError("there are no samples below the header.")
    names = [header.names[column] for column in wanted]
    columns = [Column(name, cells, numbers) for name, cells in zip(names, zip(*rows, strict=True), strict=True)]
    return columns, time_unit or ""


def _rows(lines: Sequence[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row below the header, without empty rows and comments."""
    numbered = enumerate(lines[header.line + 1 :], header.line + 2)
    for number, line in numbered:
        if not line.strip(' \t,;|"-=') or _COMMENT.match(line):
            continue
        if header.delimiter and line.count('"') % 2:  # A quoted note may go on over several lines.
            rest = chain([line], (text for _, text in numbered))
            cells = next(csv.reader(rest, delimiter=header.delimiter, skipinitialspace=True, strict=True))
            yield number, [cell.strip() for cell in cells]
        else:
            yield number, split_line(line, header.delimiter)


def _is_row_of_units(row: list[str]) -> bool:
    time, *signals = row
    has_values = any(re.fullmatch(r"[-+\d.,eE]*\d", cell) and cell != "1" for cell in signals)
    return not (is_missing(time) or re.search(r"\d|#|^-?inf", time, re.IGNORECASE) or has_values)


def _times(clock: Column, decimal: str, unit: str, scale: float | None) -> Array:
    if re.match(r"\d\d?[/.-]\d\d?[/.-]\d+(\s|$)", clock.cells[0]):
        raise clock.error(0, "is ambiguous: which is the day and which the month? Use ISO dates, as in 2024-05-31.")
    if scale is None and not clock.holds_stamps and _OTHER_TIME_UNIT.fullmatch(unit.casefold()):
        raise InputError(
            f"the time is in {unit!r}, and the plant's unit of time is not known. Give --time-scale, the factor "
            "from the log's unit to the plant's: for example 0.001 from ms to s, or 1 if they agree."
        )
    t = as_seconds(clock) if clock.holds_stamps else as_numbers(clock, decimal)
    if np.isnan(t).any():
        raise clock.error(int(np.argmax(np.isnan(t))), "is a missing time. Fill it in, or remove the row.")
    if np.any(np.diff(t) < 0):
        raise clock.error(
            int(np.argmax(np.diff(t) < 0)) + 1, "is earlier than the row before: time runs backwards. Sort the rows."
        )
    if scale is None and _looks_like_days(t):
        raise clock.error(0, "may be a spreadsheet's date, in days. Give --time-scale: 86400 if so, or else 1.")
    return t * (scale or 1.0)


def _looks_like_days(t: Array) -> bool:
    """Whether these could be this century's days since 1900, minutes apart at most and not round."""
    first_day, last_day = _THIS_CENTURY
    if len(t) < 2 or not first_day < t[0] < last_day:
        return False
    is_round = np.array_equal(t, t.round(6))
    return np.diff(t).min() < _QUARTER_HOUR and not is_round
