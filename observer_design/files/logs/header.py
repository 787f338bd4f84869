"""Find a log's header, and the columns that hold the wanted signals."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from ...display import listing
from ...errors import InputError
from ...model.labelling.labels import find_labels, matching_labels, mentions
from ...model.stamps.units import unit_named
from .cells import is_value, quoted
from .splitting import GAPS, parted_names, split_header, split_line

TIME_NAMES: tuple[str, ...] = ("time", "t", "timestamp", "time stamp", "datetime", "date time")
TIME_NAMES += ("time_s", "time_sec", "t_s", "seconds", "date")
TIME_NAMES += ("x_value", "date/time", "elapsed time", "elapsed", "millis", "micros")
# A time with its unit joined on, such as time_ms, TimeUS or t/min.
_TIME_WITH_UNIT = re.compile(r"(?:(?:time ?stamp|time|elapsed)[ _/.-]?|t[ _/])(\w+)", re.IGNORECASE)
# What pandas, R, polars and others add to a name that stands twice.
_COPY_MARK = re.compile(r"(\.+|_duplicated_|:)\d+$|_1$| ?\(\d\)$")
_LINES_SEARCHED = 200
# So many rows below a line show how it is to be split.
_ROWS_JUDGED = 20
TOP_LINES = _LINES_SEARCHED + 2 * _ROWS_JUDGED
_FEWEST_MENTIONS = 3
_LONGEST_HEADER = 100_000


@dataclass(frozen=True)
class Header:
    """The header's line index and names, and the columns of the time and the signals. An input may have none."""

    line: int
    delimiter: str | None
    names: list[str]
    time: int
    outputs: list[int]
    inputs: list[int | None]
    doubt: str | None = None

    @property
    def width(self) -> int:
        return max(self.time, *(column for column, name in enumerate(self.names) if name)) + 1

    @property
    def used(self) -> list[int]:
        """The columns of the time, the outputs and the inputs."""
        return [self.time, *self.outputs, *(column for column in self.inputs if column is not None)]

    @property
    def is_spaced(self) -> bool:
        return self.delimiter in (None, GAPS)


class NoHeaderError(InputError):
    """No line of a log will do as the header. `score` tells how near the best one came."""

    def __init__(self, message: str, score: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.score = score


def find_header(
    lines: Sequence[str], time: str | None, outputs: Sequence[str], inputs: Sequence[str], *, is_grid: bool
) -> Header:
    """The line that names the time and every output, above the first row of data. A title may name them too."""
    found: Header | None = None
    nearest = NoHeaderError("there is no header and no sample.")
    for index, line in enumerate(lines[:_LINES_SEARCHED]):
        if not line.strip() or len(line) > _LONGEST_HEADER:
            continue
        if found and is_sample(line, found):
            break
        if found and line[0] in "#%" and lines[found.line][0] not in "#%":
            continue
        # The marks of a comment become spaces, so that the names stay above their columns.
        line = line.lstrip("#%").rjust(len(line))
        below = (row for row in lines[index + 1 :] if re.match(r"(?![#%]).*?\d", row) and len(row) <= _LONGEST_HEADER)
        rows = list(islice(below, _ROWS_JUDGED))
        delimiter, names = ("\t", split_line(line, "\t")) if is_grid else split_header(line, rows)
        fits = any(len(split_line(row, delimiter)) == len(names) for row in rows[:3])
        try:
            header = _matched(index, delimiter, [name[:200] for name in names], time, outputs, inputs, fits)
        except NoHeaderError as error:
            nearest = max(nearest, error, key=lambda each: each.score)
            # Words above a line that the rows' own mark splits were a title.
            if found and fits and delimiter and delimiter in line and error.score[0]:
                found = found if delimiter in lines[found.line] else None
            continue
        # A second row of the same names is read as a row of units.
        if found and (found.line + 1, found.delimiter, found.used) == (index, delimiter, header.used):
            break
        found = replace(header, doubt=_spacing_doubt(line, header))
    if found is None:
        raise nearest
    return found


def _matched(
    index: int,
    delimiter: str | None,
    names: list[str],
    time: str | None,
    outputs: Sequence[str],
    inputs: Sequence[str],
    fits: bool,
) -> Header:
    """Match one line's names to the time and the signals, and return it as the header, or raise `NoHeaderError`.

    `fits` says whether the rows below have as many cells as there are names.
    """
    wanted = [*outputs, *inputs, *([time] if time else [])]
    try:
        found = find_labels(names, wanted)
    except InputError as error:
        options = {"--outputs": outputs, "--inputs": inputs, "--time": [time]}
        flags = [flag for flag, given in options.items() for name in given if str(error).startswith(f"{name!r} is amb")]
        remedy = "".join(f" Or give {flag} the column's number." for flag in flags)
        raise NoHeaderError(f"{error}{remedy}", (len(outputs) + 1 if fits else 0, fits)) from None
    # A number that is no column's name counts the columns, but cannot make a header of a row of values.
    numbers = {str(column + 1): column for column, name in enumerate(names) if not (column in found or is_value(name))}
    found = [numbers.get(name) if column is None else column for name, column in zip(wanted, found, strict=True)]
    # A signal may be named like a time, such as T, so the time is sought among the other columns.
    free = ["" if column in found else name for column, name in enumerate(names)]
    clock = found.pop() if time else _time_column(free)
    sensors = [column for column in found[: len(outputs)] if column is not None]
    if clock is not None and len(sensors) == len(outputs):
        return Header(index, delimiter, names, clock, sensors, found[len(outputs) :])
    problem = f"the time{f' {time!r}' if time else ''}. Name it with --time"
    if lacking := [name for name, column in zip(outputs, found, strict=False) if column is None]:
        problem = f"the output {listing(lacking)}. Name the columns with --outputs"
    problem += ", by name or number, and add a line of names if the log has none"
    raise NoHeaderError(
        f"no header has a column for {problem}. The columns seem to be {shown_names(names)}.",
        (len(sensors) + (clock is not None), fits, sum(name[:1].isalpha() for name in names)),
    )


def twin_doubts(header: Header, wanted: Sequence[str]) -> Iterator[str]:
    """Warnings that an unread column, such as "temp.1", had the same name as a signal's and may be the one meant.

    A column that was chosen by its number gets none.
    """
    chosen = {header.names[column]: column + 1 for column in header.used[1:] if str(column + 1) not in wanted}
    for column, name in enumerate(header.names):
        if column not in header.used and (stem := _COPY_MARK.sub("", name)) in chosen:
            yield (
                f"{quoted(stem)} (column {chosen[stem]}) was read, but {quoted(name)} (column {column + 1}) seems to "
                "have had the same name. Give --outputs or --inputs the number of the right one."
            )


def shown_names(names: Sequence[str]) -> str:
    return listing([quoted(name) for name in names if name], 12)


def pivot_remedy(lines: Sequence[str], signals: Sequence[str]) -> str:
    """Advice to add to an error if the signals are named in the log's rows and not in its header, or else ""."""
    rows = [line[:500] for line in lines if re.search(r"\d", line) and line[0] not in "#%"]
    named = next((name for name in signals if sum(mentions(row, name) for row in rows) >= _FEWEST_MENTIONS), None)
    return (
        ""
        if named is None
        else (
            f" The rows mention {quoted(named)}. If each row holds one signal, pivot the log to a column for each, "
            "and fill each input forward. For one signal alone, --where is enough."
        )
    )


def _time_column(names: Sequence[str]) -> int | None:
    """Find the log's time column: the first with the most usual name for a time.

    Any others are compared with it once they are read.
    """
    for wanted in TIME_NAMES:
        if columns := matching_labels(names, wanted):
            return columns[0]
    matches = map(_TIME_WITH_UNIT.fullmatch, names)
    columns = [column for column, match in enumerate(matches) if match and unit_named(match[1])]
    return columns[0] if len(columns) == 1 else None


def is_sample(line: str, header: Header) -> bool:
    """Whether this line has a time and a signal where the header has them."""
    for joins in (True, False):
        cells = split_line(line, header.delimiter, joins_dates=joins)
        time, *signals = (cells[column] if column < len(cells) else "" for column in header.used)
        if is_value(time) and any(map(is_value, signals)):
            return True
    return False


def _spacing_doubt(line: str, header: Header) -> str | None:
    for run in parted_names(line, header.names) if header.is_spaced else ():
        if run[0] <= max(header.used) and not set(run) <= set(header.used):
            return (
                f"line {header.line + 1}: {' '.join(header.names[run[0] : run[-1] + 1])!r} was read as {len(run)} "
                "names, to fit the rows. If it is one, put it in quotes and name every column."
            )
    return None
