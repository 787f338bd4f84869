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
from ...disk import about
from ...display import listing
from ...errors import InputError
from ...model.stamps.scale import PlantTime, Stamps, rounding_doubt, time_factor
from ..reading import warn_about
from .asides import aside_doubts
from .cells import Column, as_numbers, decimal_mark, quoted
from .clocks import clock_doubt, rival_clocks
from .header import pivot_remedy, shown_names, twin_doubts
from .long_form import Selection, long_form_doubt, possible_keys, restart_remedy
from .opening import open_table
from .qualifiers import possible_qualifiers, qualifier_doubts, sentinel_doubt
from .rows import UNIT_WORD, Rows
from .splitting import NOTE_NAME
from .stated_units import Signals, possible_unit_columns
from .times import misreading_doubt, number_cells, read_stamps, time_columns

_UNKNOWN_PLANT = PlantTime()
_SETTING = re.compile(r"(?i)(^|[ _])(scale|scale.?factor|multiplier|polarity)$|^(gain|offset)$")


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
    asides, unread_columns : tuple of str
        The places of the text that was passed over, and the names of the columns that were.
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
    asides: tuple[str, ...]
    unread_columns: tuple[str, ...]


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
    """Read a log's times, readings and inputs from the columns with these names, and warn of possible misreadings.

    The inputs may be absent only if no column is left over. `where` holds pairs of a column and a value, which select
    rows. `signals` are the plant's names for the outputs and then the inputs, if the columns have others, and `units`
    are the plant's.
    """
    wanted = [*outputs, *inputs, *([time] if time else [])]
    if len(set(wanted)) < len(wanted):
        raise InputError(
            f"{path}: one column would serve as two signals. Name them with --time, --outputs and --inputs."
        )
    signals = signals or [*outputs, *inputs]
    with about(path), ExitStack() as files:
        try:
            rows = open_table(path, files, sheet, decimal or ".", time, outputs, inputs, signals)
            header = rows.header
            selection = Selection(header, where)
            times = time_columns(header, rows.first[0])
            _check_inputs_found(rows, [*times, *selection.wanted], inputs, signals)
            rivals = [] if time else [each for main in times for each in rival_clocks(header, times, main, rows.first)]
            taken = [*times, *header.used, *selection.wanted]
            keys, qualifiers = possible_keys(header, taken, rows.first), possible_qualifiers(rows, taken)
            beside = possible_unit_columns(rows, [*times, *header.used])
            unread = {column: name for column, name in enumerate(header.names) if name and column not in taken}
            notes = [column for column, name in unread.items() if NOTE_NAME.match(name) or _SETTING.search(name)]
            optional = [*(rival.column for rival in rivals), *keys, *qualifiers, *beside, *notes]
            found = rows.columns([*times, *header.used[1:]], optional, selection.of if where else iter)
        except csv.Error as error:
            raise InputError(f"this is not a readable table ({error}).") from None
        for note in (found[index] for index in notes):
            for cell in filter(None, dict.fromkeys(note)):
                rows.pass_over(f"{note.name}: {cell}", f"column {quoted(note.name)}")
        clock, key_columns, others = ([found[index] for index in part] for part in (times, keys, qualifiers))
        read = Signals(rows, found, beside, signals, units or {})
        columns, doubts = read.columns, read.doubts
        decimal = decimal or decimal_mark([*number_cells(clock), *columns], header.delimiter)
        doubts += [clock_doubt(rows, rival, found, decimal) for rival in rivals]
        stamps = read_stamps(clock, decimal, read.time_unit, date_order, partial(restart_remedy, key_columns))
        doubts.append(None if time_scale else misreading_doubt(clock, stamps, read.time_unit, plant_time))
        factor, scale_doubt = (time_scale, None) if time_scale else _time_factor(stamps, clock[-1], plant_time)
        if not (time_scale or stamps.unit):
            doubts.append(read.aside_doubt(header.time, plant_time.unit, must_name=True))
        origin, t = stamps.scaled(factor)
        sensors, actuators = columns[: len(outputs)], columns[len(outputs) :]
        samples = np.reshape([as_numbers(column, decimal) for column in columns], (len(columns), len(t)))
        y, u = np.split(samples, [len(outputs)])
        _check_known(actuators, u)

    # In long form, the stamps repeat and the steps are short for that reason.
    long_form = long_form_doubt(key_columns, t, y)
    unit_columns = [index for index in beside if UNIT_WORD.search(header.names[index])]
    judged = [found[index] for index in (*notes, *unit_columns, *(keys if long_form else ()))]
    doubts += qualifier_doubts(others, clock, stamps, y, judged)
    doubts += [*aside_doubts(rows.asides), *twin_doubts(header, wanted)]
    doubts += [sentinel_doubt(column, samples[index], index < len(y)) for index, column in enumerate(columns)]
    doubts += [long_form] if long_form else [scale_doubt, rounding_doubt(t, y, plant_time)]
    doubts += [
        f"the sensor in column {quoted(column.name)} has no readings, so it neither narrows the bounds nor raises "
        "an alarm."
        for column, readings in zip(sensors, y, strict=True)
        if np.isnan(readings).all()
    ]
    warn_about(path, filter(None, [*rows.doubts, *selection.doubts, *doubts]))
    time_names, output_names, input_names = (tuple(each.name for each in part) for part in (clock, sensors, actuators))
    timing, names = (stamps.unit, factor), (time_names, output_names, input_names)
    passed_over = tuple(dict.fromkeys(rows.asides.values())), tuple(unread.values())
    return Log(
        t, y, u if len(u) else None, origin, *names, *timing, rows.marked, (*read.units,), rows.sheet.name, *passed_over
    )


def _check_inputs_found(rows: Rows, taken: list[int], inputs: Sequence[str], signals: Sequence[str]) -> None:
    header = rows.header
    lacking = [name for name, column in zip(inputs, header.inputs, strict=True) if column is None]
    unused = [name for column, name in enumerate(header.names) if name and column not in (*taken, *header.outputs)]
    if lacking and (unused or not all(re.fullmatch(r"u\[\d+\]", name) for name in lacking)):
        raise InputError(
            f"no column holds the input {listing(lacking)}. Name the columns with --inputs, or give --inputs none "
            f"if the inputs were zero. The columns are {shown_names(header.names)}."
            + pivot_remedy([" ".join(cells) for cells in rows.first], signals)
        )


def _time_factor(stamps: Stamps, column: Column, plant_time: PlantTime) -> tuple[float, str | None]:
    try:
        factor, doubt = time_factor(stamps, plant_time)
    except InputError as error:
        raise InputError(f"column {quoted(column.name)}: {error}") from None
    return factor, doubt and f"column {quoted(column.name)}: {doubt}"


def _check_known(columns: list[Column], u: Array) -> None:
    for column, samples in zip(columns, u, strict=True):
        if np.isnan(samples).any():
            row = int(np.argmax(np.isnan(samples)))
            raise column.error(row, f"is a missing input, at sample {row}. Inputs must be known: fill it in.")
