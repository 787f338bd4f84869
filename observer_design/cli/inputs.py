"""From a command's arguments to the plant and the log that they name."""

import sys
from argparse import Namespace
from typing import TextIO

from .. import examples
from ..arrays import as_positive
from ..errors import InputError, warn
from ..files.logs import Log, read_log
from ..files.plants import PlantFile, read_plant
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
    plant = file.plant
    inputs = [] if arguments.inputs in (["none"], [""]) else _columns("--inputs", arguments.inputs, plant.inputs)
    log = read_log(
        arguments.log,
        _columns("--outputs", arguments.outputs, plant.outputs),
        inputs,
        time=arguments.time,
        decimal=arguments.decimal,
        time_scale=None if arguments.time_scale is None else as_positive("--time-scale", arguments.time_scale),
        date_order=arguments.date_order,
        plant_time=_plant_time(file),
        where=[_condition(text) for text in arguments.where],
        sheet=arguments.sheet,
        signals=[*plant.outputs, *plant.inputs],
        units=plant.units,
    )
    print(log_report(arguments.log, log, file, arguments.where), flush=True)
    if inputs and log.u is None:
        warn("The log has no inputs, so u is taken as zero.")
    return log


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
