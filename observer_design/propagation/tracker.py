"""Follows a record sample by sample, on the even or the uneven route as the data allow.

Each choice rests on past samples only, so a live observer makes the same ones as a batch run.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import TINY
from ..errors import UnboundedWarning
from ..model.record import Window, initial_box
from ..sampling.forcing import Forcing
from .method import Method
from .settled.radius import REMEMBERED
from .settled.run import EvenRun
from .varying.run import UnevenRun

# Steps count as equal if they differ by no more than this share. The difference is still accounted for.
EVEN = 1e-7
_STREAK = 256


class Estimates(NamedTuple):
    """The centre and the radius of the targets, and the alarms, at some samples."""

    center: Array
    radius: Array
    alarms: Mask


class Tracker:
    """The state of one observer on one record. `most_lags` limits the lags that are convolved singly."""

    def __init__(self, forcing: Forcing, method: Method, *, most_lags: int = 2**30) -> None:
        self._forcing, self._method, self._most_lags = forcing, method, most_lags
        self._system = system = forcing.system
        center, radius = initial_box(system.plant)
        self._center = np.pad(center, (0, system.size - system.n))
        self._start = np.eye(system.size, system.n) * radius
        self.run: EvenRun | UnevenRun | None = None
        self._recent_times: Array = np.zeros(0)
        self._steps, self._streak, self._streak_length = 0, 0, 0.0
        self._has_overflowed = False

    def begin(self, window: Window) -> Estimates:
        """The estimates at the first sample."""
        readout = self._system.first_readout(window.present[:, 0])
        known, radii, box = window.known[:, 0], window.radii[:, 0], self._start.sum(axis=1)
        signals = np.abs(known)
        signals[self._system.channels.uncertain] += radii
        center = readout.R[0] @ self._center + readout.feed[0] @ known
        radius = np.abs(readout.R[0]) @ box + np.abs(readout.noise[0]) @ radii
        radius += readout.defect[0] @ np.concatenate([np.abs(self._center) + box, signals]) + TINY
        self._recent_times, self._first_radii = window.times[:1].copy(), radii.copy()
        return self._estimates(center[:, None], radius[:, None], window.present[:, :1])

    def follow(self, times: Array) -> Iterator[tuple[slice, Estimates]]:
        """The estimates along a whole record, in consecutive parts, each with its samples."""
        record, done = self._forcing.record, 1
        yield slice(0, 1), self.begin(record.window(0, times[:1]))
        while done < len(times):
            steps = self.run.longest_window() if self.run else 256
            for estimates in self.advance(record.window(done - 1, times[done - 1 : done + steps])):
                first, done = done, done + estimates.center.shape[1]
                yield slice(first, done), estimates

    def advance(self, window: Window) -> Iterator[Estimates]:
        """The estimates at each sample of the window but its first, in consecutive parts."""
        lengths = np.diff(window.times)
        if self._system.plant.dt:
            lengths[:] = self._system.plant.dt
        is_complete = lengths > 0
        if self._system.correction.uses_readings:
            has_readings = np.asarray(window.present.all(axis=0))
            is_complete &= has_readings[:-1] & has_readings[1:]
        done = 0
        while done < len(lengths):
            with np.errstate(all="ignore"):
                run, count, streak = self._plan(window.first + done, lengths[done:], is_complete[done:])
                part = window.part(done, done + count + 1)
                estimates = self._estimates(*run.advance(part), part.present[:, 1:])
            self.run, self._streak, self._streak_length = run, streak, lengths[done + count - 1]
            self.note_steps(part.times[1:])
            done += count
            yield estimates

    def note_steps(self, times: Array) -> None:
        """Record that the current run has reached these times."""
        self._steps += len(times)
        self._recent_times = np.concatenate([self._recent_times, times[-REMEMBERED - 1 :]])[-REMEMBERED - 1 :]

    def warn_if_unbounded(self, stacklevel: int) -> bool:
        """Warn, and return True, if the radius cannot stay bounded the way the record is going."""
        with np.errstate(all="ignore"):
            run = self.run
            growth = 0.0 if run is None else run.radius.growth if isinstance(run, EvenRun) else run.growth()
        if growth >= 1 - 1e-13:
            message = self._method.why_unbounded(self._system)
            if isinstance(run, UnevenRun) and self._system.correction.uses_readings:
                message += " The latest samples are uneven or incomplete, which may be the cause."
        elif self._has_overflowed:
            message = "The bounds overflowed and are now ±inf. Restart after a long gap with a new x0."
        else:
            return False
        warnings.warn(message, UnboundedWarning, stacklevel=stacklevel + 1)
        return True

    def _plan(self, first: int, lengths: Array, is_complete: Mask) -> tuple[EvenRun | UnevenRun, int, int]:
        """The run for the next steps, how many it takes, and the streak of equal steps after them."""
        run = self.run
        if run is None:
            if is_complete[0]:
                run = self._even_run(lengths[0], self._center, self._start)
            else:
                step = self._system.plant.sample_time or lengths[0] or self._method.natural_step(self._system)
                run = UnevenRun(self._forcing, self._method, self._center, self._start, step, self._first_radii)
        elif isinstance(run, UnevenRun):
            continues = is_complete[0] and abs(lengths[0] - self._streak_length) <= EVEN / 4 * lengths[0]
            if continues and self._streak >= min(_STREAK, self._steps - self._streak):
                run = self._even_run(lengths[0], run.center, run.generators())
        if isinstance(run, EvenRun):
            limit = run.longest_window()
            fits = is_complete[:limit] & (np.abs(lengths[:limit] - run.step) <= EVEN * run.step)
            if fits[0]:
                return run, len(fits) if fits.all() else int(np.argmin(fits)), 0
            run = self._uneven_run(run, first)

        lengths, is_complete = lengths[: run.longest_window()], is_complete[: run.longest_window()]
        before = np.concatenate([[self._streak_length if self._streak else -1.0], lengths[:-1]])
        continues = is_complete & (np.abs(lengths - before) <= EVEN / 4 * lengths)
        index = np.arange(len(lengths))
        began = np.maximum.accumulate(np.where(continues, -self._streak, index + ~is_complete))
        streaks = index + 1 - began
        is_ready = (streaks >= np.minimum(_STREAK, self._steps + began))[:-1] & continues[1:] & is_complete[:-1]
        count = int(np.argmax(is_ready)) + 1 if is_ready.any() else len(lengths)
        return run, count, int(streaks[count - 1])

    def _even_run(self, step: float, center: Array, start: Array) -> EvenRun:
        nominal = self._system.plant.sample_time
        step = nominal if nominal and abs(step - nominal) <= EVEN / 2 * nominal else float(step)
        return EvenRun(self._forcing, self._method, step, center, start, most_lags=self._most_lags)

    def _uneven_run(self, even: EvenRun, first: int) -> UnevenRun:
        replay = even.replay()
        run = UnevenRun(self._forcing, self._method, even.center, replay.start, even.step, self._first_radii)
        run.catch_up(replay.box, even.step, first - replay.steps, self._recent_times[-replay.steps - 1 :])
        return run

    def _estimates(self, center: Array, radius: Array, present: Mask) -> Estimates:
        residuals, targets = self._system.residuals, self._system.targets
        alarms = (np.abs(center[residuals]) > radius[residuals]) & present
        center, radius = center[targets], radius[targets]
        if not np.isfinite(center.sum() + radius.sum()):
            is_lost = ~np.isfinite(np.abs(center) + radius)
            center, radius = np.where(is_lost, 0.0, center), np.where(is_lost, np.inf, radius)
            self._has_overflowed |= bool(is_lost.any())
        if self._system.correction.estimates == 2:
            half = len(radius) // 2
            second = prefers_second(radius)
            center, radius = (np.where(second, part[half:], part[:half]) for part in (center, radius))
        return Estimates(center, radius, alarms)


def prefers_second(radii: Array) -> Mask:
    """Of two estimates stacked by rows, where the second is narrower by more than rounding."""
    half = len(radii) // 2
    return radii[half:] < radii[:half] * (1 - 1e-6)
