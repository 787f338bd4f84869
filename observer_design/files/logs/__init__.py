"""Measurement logs: delimited text with a header."""

import csv
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...display import listing
from ...errors import InputError
from ...model.stamps.scale import PlantTime, Stamps, rounding_doubt, time_factor
from ..reading import about, read_lines, warn_about
from .cells import Column, as_numbers, decimal_mark
from .header import LINES_SEARCHED, Header, find_header
from .rows import Rows
from .times import number_cells, read_stamps, time_columns

_MOST_MEGABYTES = 256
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
) -> Log:
    """Read the columns with these names. The inputs may be absent only if no column is left over."""
    with about(path):
        header, rows, clock, signals = _read_columns(path, time, outputs, inputs)
        decimal = decimal or decimal_mark([*number_cells(clock), *signals], header.delimiter)
        stamps = read_stamps(clock, decimal, rows.time_unit, date_order)
        factor, scale_doubt = (time_scale, None) if time_scale else _time_factor(stamps, clock[-1], plant_time)
        origin, t = stamps.scaled(factor)
        sensors, actuators = signals[: len(outputs)], signals[len(outputs) :]
        y, u = (_samples(columns, decimal, len(t)) for columns in (sensors, actuators))
        _check_known(actuators, u)

    silent = [
        f"the sensor in column {column.name!r} has no readings, so it neither narrows the bounds nor raises an alarm."
        for column, readings in zip(sensors, y, strict=True)
        if np.isnan(readings).all()
    ]
    warn_about(path, filter(None, [*rows.doubts, scale_doubt, rounding_doubt(t, y, plant_time), *silent]))
    time_names, output_names, input_names = (tuple(each.name for each in part) for part in (clock, sensors, actuators))
    return Log(
        t, y, u if len(u) else None, origin, time_names, output_names, input_names, stamps.unit, factor, rows.marked
    )


def _read_columns(
    path: Path, time: str | None, outputs: Sequence[str], inputs: Sequence[str]
) -> tuple[Header, Rows, list[Column], list[Column]]:
    """The header and the rows, with the cells of the time and of the signals."""
    with closing(read_lines(path, _MOST_MEGABYTES)) as lines:
        try:
            top = list(islice(lines, LINES_SEARCHED))
            header = find_header(top, time, outputs, inputs)
            rows = Rows(chain(top[header.line + 1 :], lines), header)
            clock = time_columns(header, rows.first)
            _check_inputs_found(header, clock, inputs)
            columns = rows.columns([*clock, *header.used[1:]])
        except csv.Error as error:
            raise InputError(f"this is not a readable table ({error}).") from None
    return header, rows, columns[: len(clock)], columns[len(clock) :]


def _check_inputs_found(header: Header, clock: list[int], inputs: Sequence[str]) -> None:
    lacking = [name for name, column in zip(inputs, header.inputs, strict=True) if column is None]
    unused = [name for column, name in enumerate(header.names) if name and column not in (*clock, *header.outputs)]
    if lacking and (unused or not all(re.fullmatch(r"u\[\d+\]", name) for name in lacking)):
        raise InputError(
            f"no column holds the input {listing(lacking)}. Name the columns with --inputs, or give --inputs none "
            f"if the inputs were zero. The columns are {listing([repr(name) for name in header.names], 12)}."
        )


def _time_factor(stamps: Stamps, column: Column, plant_time: PlantTime) -> tuple[float, str | None]:
    try:
        factor, doubt = time_factor(stamps, plant_time)
    except InputError as error:
        raise InputError(f"column {column.name!r}: {error}") from None
    return factor, doubt and f"column {column.name!r}: {doubt}"


def _samples(columns: list[Column], decimal: str, count: int) -> Array:
    samples = np.empty((len(columns), count))
    for row, column in enumerate(columns):
        samples[row] = as_numbers(column, decimal)
    return samples


def _check_known(columns: list[Column], u: Array) -> None:
    for column, samples in zip(columns, u, strict=True):
        if np.isnan(samples).any():
            row = int(np.argmax(np.isnan(samples)))
            raise column.error(row, f"is a missing input, at sample {row}. Inputs must be known: fill it in.")
