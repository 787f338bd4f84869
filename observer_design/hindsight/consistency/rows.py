"""One pass through a log: for each row, its step, its readings as intervals, and a first box around the state."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np

from ...arrays import Mask
from ...enclosures.box import Box
from ...enclosures.rounding import outer_radius, round_up, rounding
from ...engines.stepwise.error_set import ErrorSet
from ...engines.stepwise.step import expect_steps, take
from ...model.interval import Interval
from ...model.records.log import CheckedLog
from ...model.records.record import Record, Window, required_x0
from ...model.records.signals import Signal
from ...model.targets import as_targets
from ...steps.corrections import Correction
from ...steps.error_system import ErrorSystem
from ...steps.forcing import Forcing
from ...steps.linear.exact_steps import ExactSteps
from ...steps.linear.interval_steps import IntervalSteps
from ...steps.nonlinear.nonlinear_steps import NonlinearSteps
from ...steps.protocol import LinearSteps
from ...tracking.batch import follow
from ...tracking.estimates import Ends, Estimates
from ...tracking.stepping import settings_for
from ...tracking.tracker import Tracker

# The arrays of the steps that are computed together have about so many entries each, at most.
_ENTRIES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Row:
    """One sample of a log, with the step that ends there, its readings as intervals, and a first box around the state.

    The `step` knows no reading and no v, so it says what the outputs are. The readings bound those. A nonlinear plant's
    step depends on the box, and is None. Its `samples` are this row and the one before, if any. The `alarms` are those
    of the run that gave the box.
    """

    index: int
    step: LinearSteps | None
    samples: Window
    outputs: Box
    is_read: Mask
    state: Box
    alarms: Mask


class Rows:
    """Iterates over the samples of a log, and gives each its step, its readings and a first box around the state.

    A linear plant's rows are made in batches of up to `at_once`. Their boxes come from gains that follow the error set,
    which bound every state whatever the user's observer bounds.
    """

    def __init__(self, log: CheckedLog, at_once: int) -> None:
        self.plant = plant = log.plant
        self._log, self._record, self._at_once = log, log.record(plant), at_once
        no_readings = Signal("y", np.full(len(plant.outputs), np.nan))
        self._unread = Record(plant.replace(v=Interval(0, 0)), log.u, no_readings, len(log.times))
        self.nonlinear = None if plant.system is None else NonlinearSteps(self._unread, ramp=log.ramp)
        self.limits, x0 = plant._limits_box, required_x0(plant)
        self.initial = Box(x0.lower, x0.upper).cut(self.limits)
        self.first = 0

    def restarted(self, first: int, initial: Box) -> "Rows":
        """The rows of a linear plant from this one on, for a state that is then known only to lie in `initial`."""
        rows = copy(self)
        rows.first, rows.initial = first, initial
        return rows

    def __iter__(self) -> Iterator[Row]:
        for now, steps, found in self._nonlinear_parts() if self.nonlinear else self._linear_parts():
            samples, outputs = self._samples(now), self._outputs(now)
            is_read, alarms = np.isfinite(outputs.lower) | np.isfinite(outputs.upper), found.alarms.T
            states = Box(found.lower.T, found.upper.T).cut(self.limits)
            for k, index in enumerate(range(now.start, now.stop)):
                step = None if steps is None else steps.at(k)
                yield Row(index, step, samples.part(k, k + 2), outputs.part(k), is_read[k], states.part(k), alarms[k])

    def _samples(self, now: slice) -> Window:
        first = max(now.start - 1, self.first)
        return self._unread.window(first, self._log.times[first : now.stop])

    def _outputs(self, now: slice) -> Box:
        return Box(*(end.T for end in self._record.output_bounds(now.start, self._log.times[now])))

    def _nonlinear_parts(self) -> Iterator[tuple[slice, None, Ends]]:
        tracker = Tracker(self._record, as_targets(None, self.plant), None, chooses_gains=True, ramp=self._log.ramp)
        for now, stretch in follow(tracker, self._log.times):
            yield now, None, stretch.ends

    def _linear_parts(self) -> Iterator[tuple[slice, LinearSteps, Ends]]:
        plant, count, n = self.plant, len(self._log.times), len(self.plant.states)
        forcing = Forcing(ErrorSystem(plant, Correction(plant), ramp=self._log.ramp), self._unread)
        source = (ExactSteps if plant.is_exact else IntervalSteps)(forcing, plant.sample_time or 1.0, lambda: 1)
        center = self.initial.center
        radius = outer_radius(*self.initial, center)
        errors = ErrorSet.of(center, np.diag(radius), len(forcing.system.sampled_channels))
        settings = settings_for(plant, np.zeros((0, n)), chooses_gains=True)._replace(refines=False)
        expect_steps(count - self.first, n)

        at_once = max(1, min(self._at_once, _ENTRIES_AT_ONCE // n**2, forcing.longest_window(16)))
        starts = [self.first, *range(self.first + 1, count, at_once), count]
        for now in map(slice, starts, starts[1:]):
            steps = (source.first if now.start == self.first else source.steps)(self._samples(now))
            read = _with_readings(steps, self._outputs(now))
            errors, found = take(errors, read, settings)
            center, radius, alarms = Estimates.of(
                found.center.T, found.radius.T, slice(n, None), slice(n), read.present.T
            )
            yield now, steps, Ends(*Box.around(center, radius), alarms)


def _with_readings(steps: LinearSteps, outputs: Box) -> LinearSteps:
    """Put readings into these steps, from bounds on the outputs, so that the stepwise engine can take them.

    The middle of an output's bounds is its reading, and their radius adds to its sensor's own noise.
    """
    present = np.isfinite(outputs.radius)
    read = Box(*np.where(present, outputs, 0.0))
    reading, noise, sensors = steps.reading + read.center, steps.noise.copy(), np.arange(present.shape[1])
    own = (slice(None), sensors, sensors - len(sensors))
    noise[own] = round_up(noise[own] + outer_radius(*read, read.center), 1)
    reading_box = steps.reading_box + rounding(1) * np.abs(reading)
    return LinearSteps._make(
        map(
            np.ascontiguousarray, steps._replace(reading=reading, noise=noise, reading_box=reading_box, present=present)
        )
    )
