"""An observer that runs live, one sample at a time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Mask, as_number, as_real, frozen
from ..errors import InputError
from ..model.interval import Interval, unchecked
from ..model.record import Record, Window
from ..model.signals import Signal, is_period
from ..propagation.methods import Method
from ..propagation.settled.run import EvenRun
from ..propagation.tracker import Estimates, Tracker
from ..sampling.error_system import ErrorSystem
from ..sampling.forcing import Forcing
from .opening import Opening
from .ticker import Ticker

# With radii that vary, at most this many lags are convolved singly, which fixes the cost of a step.
_MOST_LAGS = 2**13
_STABILITY_CHECK = 256
_FLOAT = np.dtype(float)


class RunningObserver:
    """An observer in progress, made by `IntervalObserver.start`. It pickles and resumes.

    Attributes
    ----------
    time : float
        The time of the latest step.
    alarms : array of bool
        For each sensor, whether the latest reading lay outside the interval predicted for it.
    """

    def __init__(self, system: ErrorSystem, method: Method, t0: float, stand_ins: Sequence[ErrorSystem] = ()) -> None:
        self.time = t0
        self._plant, self._at = system.plant, system.channels
        self._sensors, self._inputs = system.plant.D.shape
        self._needs_u_now = bool(system.plant.D.any())
        self._is_open_loop = not system.correction.uses_readings
        self._no_input = frozen(np.zeros(self._inputs))
        unread = Signal("y", np.full(self._sensors, np.nan))
        self._record = Record(system.plant, Signal("u", self._no_input), unread, None)
        self._forcing, self._method = Forcing(system, self._record), method
        self._tracker = Tracker(self._forcing, method, most_lags=_MOST_LAGS)
        self._ticker: Ticker | None = None
        self._last: Window | None = None
        self._samples = 0
        self._alarms: Mask | None = np.zeros(self._sensors, dtype=bool)
        self._next_check = 3.0
        self._openings = [(Opening(), RunningObserver(each, method, t0)) for each in stand_ins]
        for _, stand_in in self._openings:
            stand_in._next_check = np.inf  # It is dropped once it grows wide, so it need not warn.

    @property
    def alarms(self) -> Mask:
        if self._alarms is None and self._ticker is not None:
            return self._ticker.alarms()
        return np.array(self._alarms)

    def step(
        self, t: float, y: ArrayLike | None, *, u_prev: ArrayLike | None = None, u_now: ArrayLike | None = None
    ) -> Interval:
        """Take one reading and return the bounds at its time. A refused step changes nothing.

        Parameters
        ----------
        t : float
            The time of the reading. The first may be t0 itself.
        y : array_like or None
            One value per sensor. NaN or None marks a missing one.
        u_prev : array_like, optional
            The input that was held since the previous step. Omitted means zero.
        u_now : array_like, optional
            The input at t. It must come with u_prev when D is not zero.
        """
        time = float(t) if isinstance(t, float) and math.isfinite(t) else as_number("t", t)
        length = self._length(time)
        reading = np.full(self._sensors, np.nan) if y is None else _vector("y", y, self._sensors)
        is_whole = math.isfinite(sum(reading.tolist()))
        if not is_whole and np.isinf(reading).any():
            raise InputError(f"y is infinite at t = {time:g}. Mark a missing reading with NaN.")
        held, now = self._input("u_prev", u_prev, time), self._input("u_now", u_now, time)
        if self._needs_u_now and (u_prev is None) != (u_now is None) and (u_now is None or length):
            absent = "u_now" if u_now is None else "u_prev"
            raise InputError(f"{absent} is needed too: D is not zero, so the reading depends on the input at t.")

        ticker = self._ticker
        if ticker is not None and (is_whole or self._is_open_loop) and ticker.fits(length):
            lower, upper = ticker.tick(time, reading if is_whole else np.nan_to_num(reading), held, now)
            self._alarms = None if is_whole else ticker.alarms() & ~np.isnan(reading)
        else:
            estimates = self._general_step(time, reading, held, now)
            center, radius = estimates.center[:, 0], estimates.radius[:, 0]
            lower, upper, self._alarms = center - radius, center + radius, estimates.alarms[:, 0]
        if self._openings:
            lower, upper = lower.copy(), upper.copy()
            for opening, stand_in in self._openings:
                other = stand_in.step(time, reading, u_prev=held, u_now=now)
                opening.narrow(lower[:, None], upper[:, None], other.lower[:, None], other.upper[:, None])
            self._openings = [(opening, stand_in) for opening, stand_in in self._openings if not opening.is_over]
        self.time = time
        self._samples += 1
        if self._samples >= self._next_check:
            self._next_check += np.inf if self._tracker.warn_if_unbounded(2) else _STABILITY_CHECK
        return unchecked(lower, upper)

    def _length(self, time: float) -> float:
        length, dt = time - self.time, self._plant.dt
        if length < 0:
            raise InputError(f"t runs backwards, from {self.time:g} to {time:g}. Drop that reading.")
        if not dt or (not length and not self._samples):
            return length
        if not is_period(length, dt, time):
            raise InputError(
                f"t must advance by the discrete plant's dt = {dt:g}, but advances by {length:g}. "
                "Take every step, with y=None where there is no reading."
            )
        return dt

    def _input(self, name: str, value: Any, time: float) -> Array:
        if value is None:
            return self._no_input
        vector = _vector(name, value, self._inputs)
        if not math.isfinite(sum(vector.tolist())):
            raise InputError(
                f"{name} is missing or not finite at sample {self._samples} (t = {time:g}). "
                "Inputs must be known: fill it in, or widen w to cover it."
            )
        return vector

    def _general_step(self, time: float, reading: Array, held: Array, now: Array) -> Estimates:
        at, tracker, last = self._at, self._tracker, self._last
        is_first = last is None and time == self.time
        index = self._samples + (last is None and not is_first)
        sample = self._record.window(index, np.array([time]))
        sample.present[:, 0] = ~np.isnan(reading)
        sample.known[at.y, 0] = np.nan_to_num(reading)
        sample.known[at.u_now, 0] = now[: at.u_now.stop - at.u_now.start]
        if is_first:
            self._last = sample
            return tracker.begin(sample)
        if last is None:
            last = self._record.window(0, np.array([self.time]))
            tracker.begin(last)
        elif self._ticker is not None:
            self._ticker.hand_back()
            last = Window(0, np.array([self.time]), self._ticker.known[:, None], last.radii, last.present)
        pairs = [(last.times, sample.times), (last.known, sample.known), (last.radii, sample.radii)]
        times, known, radii = (np.concatenate(pair, axis=-1) for pair in pairs)
        known[at.u] = held[:, None]
        (estimates,) = tracker.advance(
            Window(index - 1, times, known, radii, np.hstack([last.present, sample.present]))
        )
        self._last, self._samples, run = sample, index, tracker.run
        self._ticker = None
        if isinstance(run, EvenRun) and Ticker.suits(run):
            self._ticker = Ticker(tracker, run, known[:, 1], radii[:, 1])
        return estimates


def _vector(name: str, value: Any, size: int) -> Array:
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == (size,):
        return value
    vector = as_real(name, value)
    if vector.size != size or max(vector.shape, default=1) != size:
        raise InputError(f"{name} must hold {size} value(s), but has shape {vector.shape}.")
    return vector.reshape(size)
