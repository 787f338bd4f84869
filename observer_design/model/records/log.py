"""The arguments that describe a whole record, checked before its first step so that a long run cannot fail late."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Mask
from ..labelling.agreement import check_units
from ..labelling.rows import check_rows
from ..plant import Plant
from ..stamps import as_times
from .record import Record, rows_of_run, with_bounds
from .signals import Signal, input_signal, is_ramp, reading_signal


class CheckedLog(NamedTuple):
    """The checked arguments of a run over a whole log: its plant, times, inputs and readings.

    `plant` has this log's bounds on x0, w and v. With `ramp`, samples of u are interpolated.
    """

    plant: Plant
    times: Array
    u: Signal
    y: Signal
    ramp: bool

    def record(self, plant: Plant) -> Record:
        """The log's inputs and readings as a `Record`, for its plant or a variant, such as one with fewer states."""
        return Record(plant, self.u, self.y, len(self.times))

    def without(self, readings: Mask) -> "CheckedLog":
        """A copy of the log in which the readings that this mask (sensors, time) marks are missing."""
        return self._replace(y=Signal("y", np.where(readings, np.nan, self.y.at(0, self.times))))


def checked_log(
    plant: Plant, t: Any, y: Any, u: Any, hold: str, *, x0: Any = None, w: Any = None, v: Any = None
) -> CheckedLog:
    ramp = is_ramp(hold, u, plant.dt)
    times = as_times(t, plant.dt)
    plant = with_bounds(plant, len(times), x0=x0, w=w, v=v)
    inputs, readings = input_signal(u, plant, times), reading_signal(y, plant.outputs, times)
    check_units("y", y, plant.outputs, plant.units)
    check_rows(t, times, rows_of_run(plant, u, y))
    return CheckedLog(plant, times, inputs, readings, ramp)
