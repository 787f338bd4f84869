"""Logs in long form, in which a column tells whose reading each row holds."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...display import listing
from ...errors import InputError
from ...model.labelling.labels import find_labels
from ...model.stamps.text import is_stamp
from .cells import Column, is_missing, is_number, quoted
from .clocks import may_be_time
from .header import Header, shown_names
from .qualifiers import ZONE

_KEY_NAME = re.compile(
    r"(sensor|channel|device|node|probe|station|location|entity|address|variable|signal|metric|topic|zone|serial|"
    r"instrument|measurement)[ _.-]?(id|name|no|nr|number|index|#)?\.?$|^\W*(id|tag|ch|name)$",
    re.IGNORECASE,
)
_STATUS_NAME = re.compile(
    r"stat(us|e)|phase|mode(?!l)|step|cycle|comment|note|remark|flag|qual|event|alarm|error", re.I
)
_STATUS = re.compile(r"ok|on|off|true|false|yes|no|open|closed|good|bad|high|low|up|down|idle|run\w*", re.IGNORECASE)
_MOST_KEYS, _MOST_VALUES = 12, 200
# Readings of two sensors are at least this many times farther apart than successive readings of one.
_APART = 2


class Selection:
    """The rows that --where asks for. A row must have one of the values that are given for each column."""

    def __init__(self, header: Header, where: Sequence[tuple[str, str]]) -> None:
        self._names = header.names
        self.wanted: dict[int, set[str]] = {}
        self.doubts: list[str] = []
        for name, value in where:
            names = [each or str(number) for number, each in enumerate(header.names, 1)]
            if (column := find_labels(names, [name])[0]) is None:
                raise InputError(f"--where names no column: {name!r}. The columns are {shown_names(header.names)}.")
            self.wanted.setdefault(column, set()).add(_plain(value))

    def of(self, rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        seen: dict[int, dict[str, int]] = {column: {} for column in self.wanted}
        count = 0
        for number, cells in rows:
            values = {column: _plain(cells[column]) if column < len(cells) else "" for column in self.wanted}
            for column, value in values.items():
                if len(seen[column]) < _MOST_VALUES or not value or value in self.wanted[column]:
                    seen[column].setdefault(value, number)
            if all(value in self.wanted[column] for column, value in values.items()):
                count += 1
                yield number, cells
        for column, lines in seen.items():
            name = self._names[column]
            if absent := sorted(self.wanted[column] - lines.keys()):
                held = listing([quoted(value) for value in lines], 20)
                raise InputError(f"--where matches no row: column {name!r} never holds {absent[0]!r}. It holds {held}.")
            alike = {"", *map(_letters, self.wanted[column])}
            self.doubts += [
                f"rows with {value!r} in column {name!r}, as on line {line}, were left out. Correct any that belong."
                for value, line in lines.items()
                if value not in self.wanted[column] and _letters(value) in alike
            ]
        if not count:
            raise InputError("--where matches no row: each value occurs, but never with the others. Drop one.")
        if count == 1:
            self.doubts.append("--where leaves only one row. Give it a column that names the sensor or the run.")


def possible_keys(header: Header, taken: Sequence[int], rows: list[list[str]]) -> list[int]:
    """The columns that may say which sensor or run each row belongs to, the likeliest first.

    Their first rows hold a few names or numbers.
    """
    ranks = {}
    for column, name in enumerate(header.names):
        cells = [row[column] for row in rows]
        values = {_plain(cell) for cell in cells if not is_missing(cell)}
        is_key = bool(_KEY_NAME.search(name))
        is_other = _STATUS_NAME.search(name) or may_be_time(name) or 2 * cells.count("") >= len(cells)
        if column in taken or len(values) > _MOST_VALUES or (is_other and not is_key):
            continue
        if not all(_STATUS.fullmatch(value) or ZONE.fullmatch(value) or is_stamp(value) for value in values):
            are_numbers, are_whole = all(map(is_number, values)), all(map(str.isdigit, values))
            ranks[column] = not is_key, are_numbers, not are_whole, len(values) < 2
    return sorted(ranks, key=ranks.__getitem__)[:_MOST_KEYS]


def long_form_doubt(keys: list[Column], t: Array, y: Array) -> str | None:
    """A warning if one of the columns `keys` suggests that several sensors' readings were read as one series."""
    for key in keys:
        numbers: dict[str, int] = {}
        codes = np.fromiter((numbers.setdefault(cell, len(numbers)) for cell in key), int)
        if not 1 < len(numbers) <= _MOST_VALUES:
            continue
        is_numeric = all(is_number(value) or is_missing(value) for value in numbers)
        # Fractions under a sensor's name are its readings.
        is_named = bool(_KEY_NAME.search(key.name)) and (not is_numeric or all(_plain(v).isdigit() for v in numbers))
        for readings in y:
            present = ~np.isnan(readings)
            if _parts_series(codes[present], t[present], readings[present], is_named, is_numeric):
                return (
                    f"the log seems to be in long form: its rows differ in column {key.name!r}, which holds "
                    f"{listing([quoted(value) for value in numbers], 5)}. All were read as one series. "
                    f"Choose one, as with {_option(key, 0)}."
                )
    return None


def restart_remedy(keys: list[Column], row: int) -> str:
    """Advice to add to the error when a log's time starts again in this row: choose one run with --where."""
    # A counter or a measurement changes there too, but has a new value in most rows.
    changed = (key for key in keys if key.cell(row) != key.cell(row - 1) and 2 * len(set(key)) <= len(key.lines))
    option = next((_option(key, row - 1) for key in changed), "--where COLUMN=VALUE")
    return f"If the log holds several sensors or runs, choose one, as with {option}."


def _parts_series(codes: np.ndarray, t: Array, readings: Array, is_named: bool, is_numeric: bool) -> bool:
    """Whether a column splits the readings into separate series, as of several sensors, and not phases of one.

    `codes` numbers that column's value in each row.
    """
    count = len(np.unique(codes))
    if not 1 < count < len(codes):
        return False
    switches = codes[1:] != codes[:-1]
    takes_turns = bool(np.all(codes[count:] == codes[:-count]))
    if is_named and (not is_numeric or 2 * count <= len(codes)):
        return True
    if 2 * count > len(codes) or switches.sum() < 2 * count - 1:
        return False
    repeats = t[1:] == t[:-1]
    if (takes_turns and not is_numeric) or (4 * repeats.sum() >= len(t) and switches[repeats].all()):
        return True
    # Numbers in no fixed order may be another measurement, which moves when the reading does.
    if is_numeric and not takes_turns:
        return False
    order = np.argsort(codes, kind="stable")
    within = np.abs(np.diff(readings[order]))[np.diff(codes[order]) == 0]
    # A mode that changes now and then may move the reading too. A sensor's turn is soon over.
    is_brief = 3 * np.count_nonzero(switches[1:] & switches[:-1]) >= switches.sum()
    return bool(is_brief and np.median(np.abs(np.diff(readings))[switches]) > _APART * within.mean())


def _option(key: Column, row: int) -> str:
    option = f"{key.name}={key.cell(row)}"
    return f"--where {option}" if re.fullmatch(r"[\w=.:/-]+", option) else f'--where "{option}"'


def _letters(value: str) -> str:
    """A --where value without letter case or stray marks at its ends, to find rows where it was typed carelessly."""
    return unicodedata.normalize("NFKC", value).casefold().strip(" .*_'")


def _plain(value: str) -> str:
    """A cell's text in the form in which it is compared, with 2.0 as 2, since a spreadsheet may write either."""
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", value.strip())
