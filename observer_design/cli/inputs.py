"""From a command's arguments to the plant and the log that they name."""

import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from typing import TextIO

import numpy as np

from .. import examples
from ..arrays import Array, as_positive
from ..errors import InputError, warn
from ..files.logs import Log, read_log
from ..files.logs.cells import quoted
from ..files.plants import PlantFile, read_plant
from ..model.labelling.labels import find_labels
from ..model.stamps.scale import PlantTime
from .reports import log_report, plant_report
from .scenario import slowest_time_constant


def plant_of(arguments: Namespace, report_to: TextIO | None = None) -> PlantFile:
    """Read the plant, and say how."""
    file = read_plant(arguments.plant) if arguments.plant else PlantFile(examples.oscillator())
    print(plant_report(arguments.plant, file), file=report_to or sys.stdout, flush=True)
    return file


def log_of(arguments: Namespace, file: PlantFile) -> Log:
    """Read the log of this plant, and say how."""
    return _reported(arguments, file, _read(arguments, file, {}))


def log_with_truth(arguments: Namespace, file: PlantFile) -> tuple[Log, Array]:
    """Read a log and the states that it has measured, with NaN for the others, and say how."""
    states, sensors = file.plant.states, len(file.plant.outputs)
    with warnings.catch_warnings(action="ignore"):
        plain = _read(arguments, file, {})
    if arguments.states is None:
        columns = [
            None if place is None else plain.unread_columns[place]
            for place in find_labels(plain.unread_columns, states)
        ]
    else:
        columns = [None if column == "none" else column for column in _columns("--states", arguments.states, states)]
    # A sensor's column may serve as a truth too, but is read only once.
    given = {state: column for state, column in zip(states, columns, strict=True) if column is not None}
    shared = dict(zip(given, find_labels(plain.output_columns, list(given.values())), strict=True))
    further = {state: column for state, column in given.items() if shared[state] is None}
    log = _read(arguments, file, further)
    rows = shared | {state: sensors + place for place, state in enumerate(further)}
    truth = np.array([log.y[rows[state]] if state in rows else np.nan * log.t for state in states])
    own = replace(log, y=log.y[:sensors], units=log.units[:sensors] + log.units[sensors + len(further) :])
    _reported(arguments, file, own)
    read = [f"{state} from {quoted(log.output_columns[row or 0])}" for state, row in rows.items()]
    print(f"Truth: {', '.join(read) or 'no column has the name of a state. Name the columns with --states.'}")
    return own, truth


def _reported(arguments: Namespace, file: PlantFile, log: Log) -> Log:
    print(log_report(arguments.log, log, file, arguments.where), flush=True)
    if file.plant.inputs and arguments.inputs not in (["none"], [""]) and log.u is None:
        warn("The log has no inputs, so u is taken as zero.")
    return log


def _read(arguments: Namespace, file: PlantFile, states: dict[str, str]) -> Log:
    """Read the log as the options say. The columns of these states follow those of the outputs."""
    plant = file.plant
    inputs = [] if arguments.inputs in (["none"], [""]) else _columns("--inputs", arguments.inputs, plant.inputs)
    return read_log(
        arguments.log,
        [*_columns("--outputs", arguments.outputs, plant.outputs), *states.values()],
        inputs,
        time=arguments.time,
        decimal=arguments.decimal,
        time_scale=None if arguments.time_scale is None else as_positive("--time-scale", arguments.time_scale),
        date_order=arguments.date_order,
        plant_time=_plant_time(file),
        where=[_condition(text) for text in arguments.where],
        sheet=arguments.sheet,
        signals=[*plant.outputs, *states, *plant.inputs],
        units=plant.units,
    )


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not (equals and column.strip()):
        raise InputError(f"--where must be COLUMN=VALUE, such as sensor=tank, but is {text!r}.")
    return column, value


def _plant_time(file: PlantFile) -> PlantTime:
    plant = file.plant
    if plant.sample_time:
        return PlantTime(plant.sample_time, bool(plant.dt), unit=file.time_unit)
    return PlantTime(slowest_time_constant=slowest_time_constant(plant), unit=file.time_unit)


def _columns(flag: str, given: list[str] | None, names: tuple[str, ...]) -> list[str]:
    if given is None:
        return list(names)
    # A column's name may hold a comma, so commas separate names only if the count is wrong otherwise.
    columns = given
    if len(given) != len(names):
        columns = [part for word in given for part in word.split(",") if part]
    if len(columns) != len(names):
        raise InputError(f"{flag} names {len(columns)} column(s), but the plant needs {len(names)}.")
    return columns
