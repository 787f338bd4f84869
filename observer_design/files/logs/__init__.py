"""Measurement logs: a table with a header, in delimited text, an xlsx workbook or a Parquet file."""

import csv
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...display import listing
from ...errors import InputError
from ...model.labelling.agreement import has_unit, shown_unit, unit_doubt
from ...model.labelling.units import meanings
from ...model.stamps.scale import PlantTime, Stamps, rounding_doubt, time_factor
from ..reading import about, warn_about
from .cells import Column, as_numbers, decimal_mark, without_unit
from .clocks import clock_doubt, rival_clocks
from .header import Header, shown_names
from .long_form import Selection, long_form_doubt, possible_keys, restart_remedy
from .opening import open_table
from .rows import Rows
from .times import number_cells, read_stamps, time_columns

_UNKNOWN_PLANT = PlantTime()


@dataclass(frozen=True, eq=False)
class Log:
    """A log's samples, and how they were read.

    Attributes
    ----------
    t, y, u : array
        Times, readings and inputs, shaped (signals, time). `u` is None if the log has no inputs.
    origin : Decimal
        What t counts from. It is zero unless the stamps have more digits than t could hold.
    time_columns, output_columns, input_columns : tuple of str
        The names of the columns that were read.
    time_unit, time_factor
        The stamps' unit if the log tells it, and the factor that turned them into t.
    marked_rows : int
        How many rows start as a comment does, but were read as data.
    units : tuple of str
        The unit that the log states for each output and then each input, or "".
    sheet : str
        The name of the sheet, in a workbook.
    """

    t: Array
    y: Array
    u: Array | None
    origin: Decimal
    time_columns: tuple[str, ...]
    output_columns: tuple[str, ...]
    input_columns: tuple[str, ...]
    time_unit: str | None
    time_factor: float
    marked_rows: int
    units: tuple[str, ...]
    sheet: str


def read_log(
    path: Path,
    outputs: Sequence[str],
    inputs: Sequence[str],
    *,
    time: str | None = None,
    decimal: str | None = None,
    time_scale: float | None = None,
    date_order: str | None = None,
    plant_time: PlantTime = _UNKNOWN_PLANT,
    where: Sequence[tuple[str, str]] = (),
    sheet: str | None = None,
    signals: Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Log:
    """Read the columns with these names. The inputs may be absent only if no column is left over.

    `where` holds pairs of a column and a value, which select rows. `signals` are the plant's names for the outputs and
    then the inputs, if the columns have others, and `units` are the plant's.
    """
    wanted = [*outputs, *inputs, *([time] if time else [])]
    if len(set(wanted)) < len(wanted):
        raise InputError(
            f"{path}: one column would serve as two signals. Name them with --time, --outputs and --inputs."
        )
    with about(path), ExitStack() as files:
        try:
            table, top, header = open_table(path, files, sheet, decimal or ".", time, outputs, inputs)
            rows, selection = Rows(table, top, header), Selection(header, where)
            times = time_columns(header, rows.first[0])
            _check_inputs_found(header, [*times, *selection.wanted], inputs)
            rivals = [] if time else [each for main in times for each in rival_clocks(header, times, main, rows.first)]
            keys = possible_keys(header, [*times, *header.used, *selection.wanted], rows.first)
            optional = [*(rival.column for rival in rivals), *keys]
            found = rows.columns([*times, *header.used[1:]], optional, selection.of if where else iter)
        except csv.Error as error:
            raise InputError(f"this is not a readable table ({error}).") from None
        clock, cells, key_columns = ([found[index] for index in part] for part in (times, header.used[1:], keys))
        columns, stated, doubts = _in_plant_units(cells, header, rows, signals or wanted, units or {}, bool(table.name))
        decimal = decimal or decimal_mark([*number_cells(clock), *columns], header.delimiter)
        doubts += [clock_doubt(rows, rival, found, decimal) for rival in rivals]
        time_unit = rows.time_unit(header.time)
        stamps = read_stamps(clock, decimal, time_unit, date_order, partial(restart_remedy, key_columns))
        factor, scale_doubt = (time_scale, None) if time_scale else _time_factor(stamps, clock[-1], plant_time)
        origin, t = stamps.scaled(factor)
        sensors, actuators = columns[: len(outputs)], columns[len(outputs) :]
        samples = np.reshape([as_numbers(column, decimal) for column in columns], (len(columns), len(t)))
        y, u = np.split(samples, [len(outputs)])
        _check_known(actuators, u)

    # The stamps of a log in long form repeat for that reason.
    doubts += [scale_doubt, long_form_doubt(key_columns, t, y) or rounding_doubt(t, y, plant_time)]
    doubts += [
        f"the sensor in column {column.name!r} has no readings, so it neither narrows the bounds nor raises an alarm."
        for column, readings in zip(sensors, y, strict=True)
        if np.isnan(readings).all()
    ]
    warn_about(path, filter(None, [*rows.doubts, *selection.doubts, *doubts]))
    time_names, output_names, input_names = (tuple(each.name for each in part) for part in (clock, sensors, actuators))
    names = time_names, output_names, input_names
    return Log(t, y, u if len(u) else None, origin, *names, stamps.unit, factor, rows.marked, stated, table.name)


def _in_plant_units(
    cells: list[Column], header: Header, rows: Rows, names: Sequence[str], units: Mapping[str, str], is_workbook: bool
) -> tuple[list[Column], tuple[str, ...], list[str | None]]:
    """The signals' numbers, the units that the log states for them, and any doubt that those are the plant's."""
    columns, shown, doubts = [], [], []
    read = [name for name, index in zip(names, [*header.outputs, *header.inputs], strict=False) if index is not None]
    for column, index, name in zip(cells, header.used[1:], read, strict=True):
        amounts, in_cells = without_unit(column)
        stated, unit = tuple(filter(None, [in_cells, *rows.units(index)])), str(units.get(name) or "")
        where = f"column {column.name!r}"
        doubts.append(unit_doubt(where, column.name, stated, name, unit))
        if in_cells and not has_unit(name, unit):
            if not meanings(in_cells):
                doubts.append(f"{where}: {in_cells!r} was taken for a unit. If it is one, add it to the plant's units.")
            elif is_workbook and in_cells == "%":
                doubts.append(
                    f"{where} is read as the sheet shows it, so 20% is 20 and not 0.2. If that is right, give {name!r} "
                    "the unit % in the plant's units. If not, format the cells as numbers."
                )
        columns.append(amounts)
        shown.append(shown_unit(column.name, stated))
    return columns, tuple(shown), doubts


def _check_inputs_found(header: Header, taken: list[int], inputs: Sequence[str]) -> None:
    lacking = [name for name, column in zip(inputs, header.inputs, strict=True) if column is None]
    unused = [name for column, name in enumerate(header.names) if name and column not in (*taken, *header.outputs)]
    if lacking and (unused or not all(re.fullmatch(r"u\[\d+\]", name) for name in lacking)):
        raise InputError(
            f"no column holds the input {listing(lacking)}. Name the columns with --inputs, or give --inputs none "
            f"if the inputs were zero. The columns are {shown_names(header.names)}."
        )


def _time_factor(stamps: Stamps, column: Column, plant_time: PlantTime) -> tuple[float, str | None]:
    try:
        factor, doubt = time_factor(stamps, plant_time)
    except InputError as error:
        raise InputError(f"column {column.name!r}: {error}") from None
    return factor, doubt and f"column {column.name!r}: {doubt}"


def _check_known(columns: list[Column], u: Array) -> None:
    for column, samples in zip(columns, u, strict=True):
        if np.isnan(samples).any():
            row = int(np.argmax(np.isnan(samples)))
            raise column.error(row, f"is a missing input, at sample {row}. Inputs must be known: fill it in.")
