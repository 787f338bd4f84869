"""Find the cells that hold a log's time, and hand them to `model.stamps`."""

import re
from collections.abc import Callable

import numpy as np

from ...display import listing
from ...errors import InputError
from ...model.labelling.labels import unit_of
from ...model.stamps import text
from ...model.stamps.scale import Stamps
from ...model.stamps.units import SECONDS_IN, amount_and_unit, unit_named, unit_within
from .cells import Column, as_numbers, is_missing
from .header import Header

_DATE_NAME = re.compile(r"(date|day|datum|fecha)\b", re.IGNORECASE)
_CLOCK_NAME = re.compile(r"time|hour|clock|utc|hh|zeit|heure|hora", re.IGNORECASE)
ELAPSED_NAME = re.compile(r"elapsed|duration|run ?time|up ?time|relative", re.IGNORECASE)


def time_columns(header: Header, first_row: list[str]) -> list[int]:
    """The column of the time, or those of the date and the time of day."""
    cells = dict(enumerate(first_row[: header.width]))
    clock = cells.get(header.time, "")
    free = {column: cell for column, cell in cells.items() if column not in header.used and cell}
    free = {column: cell for column, cell in free.items() if not ELAPSED_NAME.search(header.names[column])}
    if text.is_date(clock):
        named = [column for column in free if _CLOCK_NAME.search(header.names[column])]
        times = [column for column in named if text.is_time_of_day(free[column])]
        return [header.time, *_at_most_one(header, times, "time of day")]
    if text.is_time_of_day(clock) and not ELAPSED_NAME.search(header.names[header.time]):
        named = [column for column in free if _DATE_NAME.match(header.names[column])]
        dated = [column for column, cell in free.items() if text.is_date(cell)]
        dates = [column for column in named if column in dated] or dated or named[:1]
        # Of several dates, the one beside the time belongs to it.
        beside = [column for column in dates if abs(column - header.time) == 1]
        return [*_at_most_one(header, beside[:1] or dates, "date"), header.time]
    return [header.time]


def number_cells(clock: list[Column]) -> list[Column]:
    """The cells that share the log's decimal mark: the time's numbers, without their units."""
    first = clock[-1].cell(0)
    if len(clock) > 1 or text.is_stamp(first):
        return []
    return [clock[0].map(lambda cell: (amount_and_unit(cell) or [cell])[0])] if amount_and_unit(first) else clock


def read_stamps(
    clock: list[Column], decimal: str, stated_unit: str, date_order: str | None, restart_remedy: Callable[[int], str]
) -> Stamps:
    """The stamps in the columns that `time_columns` found. `stated_unit` is from the row of units."""
    shown = clock[0] if len(clock) == 1 else _side_by_side(*clock)
    try:
        stamps = unchecked_stamps(clock, decimal, stated_unit, date_order)
        if np.isnan(stamps.values).any():
            raise text.StampError("is missing.", int(np.argmax(np.isnan(stamps.values))))
    except text.StampError as error:
        is_absent = is_missing(shown.cell(error.row))
        raise shown.error(
            error.row, "is a missing time. Fill it in, or remove the row." if is_absent else str(error)
        ) from None
    if (runs_backwards := stamps.values[1:] < stamps.values[:-1]).any():
        row = int(np.argmax(runs_backwards)) + 1
        remedy = "Sort the rows, or add the date" if text.is_time_of_day(shown.cell(row)) else "Sort the rows"
        raise shown.error(row, f"is earlier than the row before: time runs backwards. {remedy}. {restart_remedy(row)}")
    return stamps


def unchecked_stamps(clock: list[Column], decimal: str, stated_unit: str, date_order: str | None = None) -> Stamps:
    """The stamps in these columns, in any order."""
    column = clock[-1]
    first = column.cell(0)
    # Hours that pass 24 have counted the days themselves.
    if len(clock) > 1 and not text.passes_a_day(column.cell(len(column.lines) - 1)):
        return Stamps(text.joined_seconds(clock[0], column, date_order), "seconds", "cells")
    if text.is_stamp(first):
        return Stamps(text.stamp_seconds(column, date_order), "seconds", "cells")
    if amount_and_unit(first):
        return _with_units(column, decimal)
    stated = unit_named(stated_unit or unit_of(column.name))
    unit = stated or unit_within(f"{stated_unit} {column.name}")
    if text.is_long_number(first):
        origin, offsets = text.exact_offsets(column)
        return Stamps(offsets, unit, "header" if stated else "name", origin)
    return Stamps(as_numbers(column, decimal), unit, "header" if stated else "name")


def _with_units(column: Column, decimal: str) -> Stamps:
    """Durations such as "5 ms": in their unit if they share one, and else in seconds."""
    amounts = as_numbers(number_cells([column])[0], decimal)
    units = []
    for row, cell in enumerate(column):
        if not (parts := amount_and_unit(cell)):
            raise text.StampError("has no unit of time, as the first stamp has. Add it.", row)
        units.append(parts[1])
    if len(set(units)) == 1:
        return Stamps(amounts, units[0], "cells")
    return Stamps(amounts * np.fromiter(map(SECONDS_IN.__getitem__, units), float), "seconds", "cells")


def _side_by_side(dates: Column, times: Column) -> Column:
    """Both columns as one, for messages."""
    both = Column(f"{dates.name} {times.name}", dates.lines)
    for days, clocks in zip(dates.parts(), times.parts(), strict=True):
        both.extend(map(" ".join, zip(days, clocks, strict=True)))
    return both


def _at_most_one(header: Header, columns: list[int], what: str) -> list[int]:
    if len(columns) > 1:
        names = listing([repr(header.names[column]) for column in columns])
        raise InputError(f"{names} could each hold the {what}. Keep one, or join the date and the time in one column.")
    return columns
