"""Find the units that a log states for its signals, wherever they stand, and compare them with the plant's."""

import re
from collections.abc import Mapping, Sequence

from ...display import listing
from ...errors import InputError
from ...model.labelling.agreement import known_unit, shown_unit, unit_doubt
from ...model.labelling.labels import mentions
from ...model.labelling.units import are_of_one_kind, is_same_unit, may_agree, meanings
from ...model.stamps.units import unit_named
from .cells import Column, is_missing, is_number, is_value, quoted, without_unit
from .rows import UNIT_WORD, Rows

# A number with the word after it, as in "range 10 mV", or else a word. The second group is a word on its own.
_TOKEN = re.compile(r"(\d[\d.]*[\s,;]*)?((?:deg\w* |° )?[^\s,;:=|()\[\]{}\"']+)", re.IGNORECASE)
_IN_UNIT = re.compile(r"(?i)(^\W*|\b(values|readings|data|all|are) )in ")


def possible_unit_columns(rows: Rows, taken: Sequence[int]) -> list[int]:
    """The columns of text that are named for units, or hold nothing else."""
    found = []
    for column, name in enumerate(rows.header.names):
        texts = set() if column in taken else {row[column] for row in rows.first if not is_missing(row[column])}
        if texts and (all(map(meanings, texts)) or (UNIT_WORD.search(name) and not any(map(is_value, texts)))):
            found.append(column)
    return found


class Signals:
    """The columns of the outputs and the inputs, with their units checked.

    Attributes
    ----------
    columns : list of Column
        The numbers, without units.
    units : list of str
        The unit that the log states for each, or "".
    time_unit : str
        The unit that the log states for its time, or "".
    doubts : list
        Why a unit may not be the plant's.
    """

    def __init__(
        self, rows: Rows, found: dict[int, Column], beside: list[int], names: Sequence[str], units: Mapping[str, str]
    ) -> None:
        """Strip the units from each signal's cells, and compare the units that the log states with the plant's.

        `beside` lists the columns that may hold units. `names` and `units` are the plant's.
        """
        header = rows.header
        self._rows, self._found = rows, found
        indexes = zip([*header.outputs, *header.inputs], names, strict=False)
        self._names = {index: name for index, name in indexes if index is not None}
        self._given = {index: str(units.get(name) or "") for index, name in self._names.items()}
        self._expected = {
            index: self._given[index] or known_unit(name) or known_unit(header.names[index])
            for index, name in self._names.items()
        }
        self.columns: list[Column] = []
        self.units: list[str] = []
        self.doubts: list[str | None] = []
        owners = {column: self._owner(column) for column in beside}
        of_time = [found[each] for each in beside if owners[each] == header.time and UNIT_WORD.search(found[each].name)]
        of_time = [other for other in of_time if other.cell(0).islower() and unit_named(other.cell(0))]
        self.time_unit = self._unit_beside(header.time, of_time[0]) if of_time else rows.time_unit(header.time)
        for index in self._names:
            self._read(index, [found[column] for column in beside if owners[column] == index])

    def _read(self, index: int, beside: list[Column]) -> None:
        column, name, unit = self._found[index], self._names[index], self._given[index]
        amounts, in_cells = without_unit(column)
        in_columns = [self._unit_beside(index, other) for other in beside]
        stated = tuple(filter(None, [in_cells, *in_columns, *self._rows.units(index)]))
        where = f"column {quoted(column.name)}"
        self.doubts.append(unit_doubt(where, column.name, stated, name, unit))
        if in_cells and not (unit or known_unit(name)):
            if not meanings(in_cells):
                self.doubts.append(
                    f"{where}: {in_cells!r} was taken for a unit. If it is one, add it to the plant's units."
                )
            elif self._rows.sheet.name and in_cells == "%":
                self.doubts.append(
                    f"{where} is read as the sheet shows it, so 20% is 20 and not 0.2. If that is right, give {name!r} "
                    "the unit % in the plant's units. If not, format the cells as numbers."
                )
        self.columns.append(amounts)
        self.units.append(shown_unit(column.name, stated))
        self.doubts.append(self.aside_doubt(index, self._expected[index], must_name=bool(self.units[-1])))

    def _owner(self, column: int) -> int | None:
        """The column that these units belong to: the one it is named after, else the nearest numbers to its left."""
        names, first = self._rows.header.names, self._rows.first
        numeric = [each for each in range(len(names)) if any(is_number(row[each]) for row in first[:20])]
        stem = UNIT_WORD.sub("", names[column])
        if named := [each for each in (*self._names, *numeric) if mentions(stem, names[each])]:
            return max(named, key=lambda each: len(names[each]))
        left = max((each for each in (*self._names, *numeric) if each < column), default=None)
        if left not in (None, *self._rows.header.used):
            return left
        # Units may also stand before their numbers, or all together. Then their kind tells.
        kind = meanings(next((cell for cell in self._found[column] if meanings(cell)), ""))
        alike = [index for index, unit in self._expected.items() if are_of_one_kind(kind, meanings(unit))]
        return left if left in alike else min(alike, key=lambda each: abs(each - column), default=left)

    def _unit_beside(self, index: int, other: Column) -> str:
        """The one unit that the other column gives to this signal's readings. Letters of a status give none."""
        first_rows: dict[str, int] = {}
        for row, (cell, unit) in enumerate(zip(self._found[index], other, strict=True)):
            if unit not in first_rows and not (is_missing(cell) or is_missing(unit)):
                first_rows[unit] = row
        first = next(iter(first_rows), "")
        is_alike = all(
            are_of_one_kind(meanings(unit), meanings(self._expected.get(index) or first)) for unit in first_rows
        )
        # "Unit A" is a device.
        if not is_alike and (not UNIT_WORD.search(other.name) or first in ("A", "B", "C", "D")):
            return ""
        if changed := [unit for unit in first_rows if not is_same_unit(unit, first)]:
            problem = (
                f"the unit of {quoted(self._found[index].name)} changes from {first} to {changed[0]} in column "
                f"{quoted(other.name)}, on line {other.lines[first_rows[changed[0]]]}. Convert the values to one unit. "
                "If the rows hold several sensors, choose one with --where."
            )
            if meanings(first) and meanings(changed[0]):
                raise InputError(problem)
            self.doubts.append(problem)
        return first

    def aside_doubt(self, index: int, unit: str, *, must_name: bool) -> str | None:
        """A warning if the log's unread text gives a column another unit than `unit`, for the same quantity.

        The text must name the column or, unless `must_name` is set, speak of units in general.
        """
        name, expected = self._rows.header.names[index], meanings(unit)
        others = [self._rows.header.names[each] for each in self._names if each != index]
        for line, place in self._rows.asides.items() if expected else ():
            is_about_units = bool(UNIT_WORD.search(line))
            is_general = (is_about_units or _IN_UNIT.search(line)) and not any(mentions(line, each) for each in others)
            if not (mentions(line, name) or (is_general and not must_name)):
                continue
            words = [word.rstrip(".") for number, word in _TOKEN.findall(line) if is_about_units or not number]
            alike = [w for w in words if w not in ("in", "Min", name) and are_of_one_kind(meanings(w), expected)]
            if alike and not any(may_agree(meanings(word), expected) for word in alike):
                return (
                    f"column {quoted(name)} was read in {unit}, but the log has {listing(alike)} in {quoted(line)} "
                    f"({place}). If that is its unit, convert the values. If not, remove that text."
                )
        return None
