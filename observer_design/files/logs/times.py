"""Find the cells that hold a log's time, and hand them to `model.stamps`."""

import re
from collections.abc import Callable

import numpy as np

from ...display import listing
from ...errors import InputError
from ...model.labelling.labels import unit_of
from ...model.stamps import text
from ...model.stamps.dates import DATE
from ...model.stamps.periods import hour_jumps, packed_carry
from ...model.stamps.scale import PlantTime, Stamps
from ...model.stamps.units import SECONDS_IN, amount_and_unit, unit_named, unit_within
from .cells import NO_SAMPLE, Column, as_numbers, is_missing, is_value, quoted
from .header import Header

_DATE_NAME = re.compile(r"(date|day|datum|fecha)\b", re.IGNORECASE)
_CLOCK_NAME = re.compile(r"time|hour|clock|utc|hh|zeit|heure|hora", re.IGNORECASE)
ELAPSED_NAME = re.compile(r"elapsed|duration|run ?time|up ?time|relative", re.IGNORECASE)
_PACKED_NAME = re.compile(r"hh\.?mm|mm\.?ss", re.IGNORECASE)
_COUNTER_NAME = re.compile(
    r"(?<![a-z])(sequence|seq|ticks?|count(s|er)?|frames?|samples|index)(?![a-z])", re.IGNORECASE
)
# Where summer time starts, it does so in the small hours.
_SMALL_HOURS = re.compile(r"(?<![\d:])0?[1-4]:\d\d(?!.*[pP][mM])")
_MOST_JUMPS = 20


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
    if (row := _repeated_header(clock[-1])) is not None:
        raise clock[-1].error(
            row, "repeats the header. Keep one table, or remove that header if the same log goes on in the same units."
        )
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
        remedy = f"{_backwards_remedy(shown.cell(row))} {restart_remedy(row)}"
        raise shown.error(row, f"is earlier than the row before: time runs backwards. {remedy}")
    return stamps


def misreading_doubt(clock: list[Column], stamps: Stamps, stated_unit: str, plant: PlantTime) -> str | None:
    """A warning if the stamps may not count time evenly, as with summer time, hhmmss digits or a counter.

    Raises if the header says that they are a clock's digits.
    """
    column, values = clock[-1], stamps.values
    first, heading = column.cell(0), f"{column.name} {stated_unit}"
    if text.is_stamp(first):
        is_local = not text.has_zone(first) and not re.search("(?i)utc|gmt", heading)
        for row in hour_jumps(values)[:_MOST_JUMPS] if is_local else ():
            if _SMALL_HOURS.search(column.cell(row)) and (len(clock) > 1 or re.search(DATE, first)):
                problem = (
                    "is an hour late, as when summer time starts. If it does, add each stamp's offset, such as +02:00."
                )
                return str(column.error(row, problem))
    elif stamps.unit_source != "cells":
        remedy = "Write the stamps as hh:mm:ss, or give --time-scale 1 if they are plain numbers."
        if _PACKED_NAME.search(heading):
            raise column.error(0, f"holds a clock's digits, by its header, and is no count of seconds. {remedy}")
        if carry := packed_carry(values):
            return str(
                column.error(carry, f"follows {column.cell(carry - 1)}, as the digits hhmmss of a clock do. {remedy}")
            )
        if not (stamps.unit or plant.sample_time) and _COUNTER_NAME.search(heading):
            return (
                f"column {quoted(column.name)} seems to be a counter, but was read in the plant's unit of time. "
                "Give --time-scale, the time of one count."
            )
    return None


def unchecked_stamps(clock: list[Column], decimal: str, stated_unit: str, date_order: str | None = None) -> Stamps:
    """Parse the time stamps in these columns, without checking that they are in order."""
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
    return Stamps(as_numbers(column, decimal, NO_SAMPLE), unit, "header" if stated else "name")


def _repeated_header(column: Column) -> int | None:
    if not any(column.name in block for block in column.blocks) or is_value(column.name):
        return None
    return next((row for row, cell in enumerate(column) if cell == column.name), None)


def _backwards_remedy(cell: str) -> str:
    """Advice to add to the error when time runs backwards at this stamp.

    Sorting is no cure for a clock that starts again, and would hide it.
    """
    if re.fullmatch(r"\d+:\d\d[.,]\d+", cell):
        return "If the minutes start again each hour, save the stamps with their hours, as in 14:59:59.5."
    cure = "If a counter starts again there, add its period from there on."
    if text.is_stamp(cell):
        cure = "If the clock starts again or is set back there, add the date, AM or PM, or the offset such as +01:00."
    return f"{cure} Sort the rows only if they were saved out of order."


def _with_units(column: Column, decimal: str) -> Stamps:
    """Parse a column of durations such as "5 ms": in their unit if they share one, and else in seconds."""
    amounts = as_numbers(number_cells([column])[0], decimal, NO_SAMPLE)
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
