"""An observer that runs live, one sample at a time."""

import math
import warnings
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Mask, as_real, frozen
from ..enclosures.rounding import outer_radius, round_up, rounding
from ..errors import InconsistentDataWarning, InputError
from ..model.interval import Interval, unchecked
from ..model.labelled import in_order
from ..model.labels import is_default
from ..model.plant import Plant, as_bounds
from ..model.record import Sample, Window
from ..model.stamps import Clock, is_period, is_periodic, time_text
from ..propagation.trackers.tracker import Estimates, Tracker
from .feedthrough import Feedthrough
from .limits import TargetLimits

# Whether the radius stays bounded is judged after so many samples, and then again and again.
_FIRST_CHECK, _BETWEEN_CHECKS = 3, 256
_FLOAT = np.dtype(float)


class RunningObserver:
    """An observer in progress, made by `IntervalObserver.start`. It pickles and resumes, and a copy is independent.

    Attributes
    ----------
    time : float
        The time of the latest step. With date-times, it counts seconds from t0.
    alarms : array of bool
        For each sensor, whether the latest reading lay outside the interval predicted for it.
    """

    def __init__(
        self,
        tracker: Tracker,
        t0: Any,
        names: tuple[str, ...],
        feedthrough: Feedthrough | None,
        limits: TargetLimits | None,
    ) -> None:
        self._clock, self._feedthrough, self._limits = Clock(t0), feedthrough, limits
        self._has_left_limits = False
        self._names = None if any(map(is_default, names)) else names
        self.time = self._clock.start
        self._tracker, self._record = tracker, tracker.record
        self._plant, self._at = tracker.record.plant, tracker.record.channels
        self._sensors, self._inputs = len(self._plant.outputs), len(self._plant.inputs)
        self._needs_u_now = self._plant._reading_sees_u
        self._no_input = frozen(np.zeros(self._inputs))
        self._all_present = np.ones(self._sensors, dtype=bool)
        # Under constant bounds, every sample starts as a copy of this one.
        self._blank = self._unread(0, self.time) if self._record.has_constant_bounds else None
        self._latest: Sample | None = None
        self._alarms: Mask = np.zeros(self._sensors, dtype=bool)
        self._next_check: float = _FIRST_CHECK
        tracker.prepare(self.time)

    def __copy__(self) -> "RunningObserver":
        return deepcopy(self)

    @property
    def alarms(self) -> Mask:
        return self._alarms.copy()

    def step(
        self,
        t: Any,
        y: ArrayLike | None,
        *,
        u_prev: ArrayLike | None = None,
        u_now: ArrayLike | None = None,
        w: Interval | None = None,
        v: Interval | None = None,
    ) -> Interval:
        """Take one reading and return the bounds at its time. A refused step changes nothing.

        Parameters
        ----------
        t : float or date-time
            The time of the reading. The first may be t0 itself.
        y : array_like or None
            One value per sensor. NaN or None marks a missing one. Labels are matched to the plant's names.
        u_prev : array_like, optional
            The input that was held since the previous step. Omitted means zero.
        u_now : array_like, optional
            The input at t. It must come with u_prev when D is not zero.
        w : Interval, optional
            Bounds on w since the previous step, in place of the plant's. The H w inside the reading keeps the plant's.
        v : Interval, optional
            Bounds on the noise of this reading, in place of the plant's.
        """
        if isinstance(t, float) and math.isfinite(t) and self._clock.origin is None:
            time, origin = float(t), None
        else:
            time, origin = self._clock.read(t, is_first=self._latest is None)
        is_at_start = self._latest is None and time == self.time
        index = self._latest.index + 1 if self._latest else int(not is_at_start)
        self._check_time(index, time)
        held, present_input = self._input("u_prev", u_prev, index, time), self._input("u_now", u_now, index, time)
        if self._needs_u_now and (u_prev is None) != (u_now is None) and (u_now is None or time != self.time):
            absent = "u_now" if u_now is None else "u_prev"
            raise InputError(f"{absent} is needed too: D is not zero, so the reading depends on the input at t.")
        now = self._sample(index, time, y, present_input)
        if v is not None:
            now = self._with_bounds(now, self._at.v, *_center_and_radius("v", v, self._plant))
        disturbance = None if w is None else self._disturbance(w)

        if is_at_start:
            estimates = self._tracker.begin(now)
        else:
            latest = self._latest or self._unread(0, self.time)
            if self._latest is None:
                self._tracker.begin(latest)
            # The step's input and its bounds on w belong to the sample at its start.
            before = Sample(
                latest.index, latest.time, latest.known.copy(), latest.radii, latest.present, latest.is_complete
            )
            before.known[self._at.u] = held
            estimates = self._tracker.step(self._with_w(before, *disturbance) if disturbance else before, now)

        if self._feedthrough is not None:
            columns = Estimates(estimates.center[:, None], estimates.radius[:, None], estimates.alarms[:, None])
            estimates = self._feedthrough.added_to(columns, Window.of(now)).at(0)
        center, radius, self._alarms = estimates
        self.time, self._latest, self._clock.origin = time, now, origin
        if index + 1 >= self._next_check:
            has_warned = self._tracker.warn_if_unbounded(bool(np.isinf(radius).any()), stacklevel=2)
            self._next_check += math.inf if has_warned else _BETWEEN_CHECKS
        lower, upper = center - radius, center + radius
        if self._limits is not None:
            conflict = self._limits.cut(np.array([time]), lower[:, None], upper[:, None])
            if conflict and not self._has_left_limits:
                self._has_left_limits = True
                warnings.warn(conflict, InconsistentDataWarning, stacklevel=2)
        return unchecked(lower, upper, self._names)

    def _check_time(self, index: int, time: float) -> None:
        length, dt = time - self.time, self._plant.dt
        if length < 0:
            raise InputError(f"t runs backwards, from {time_text(self.time)} to {time_text(time)}. Drop that reading.")
        if not dt or not index or is_period(length, dt, time):
            return
        if not is_periodic(np.array([self._clock.start, self.time, time]), np.array([0, index - 1, index]), dt):
            raise InputError(
                f"t must advance by the discrete plant's dt = {dt:.10g}, but advances by {length:.10g}. "
                "Take every step, with y=None where there is no reading."
            )

    def _input(self, name: str, value: Any, index: int, time: float) -> Array:
        if value is None:
            return self._no_input
        vector = _vector(name, value, self._plant.inputs)
        if not math.isfinite(sum(vector.tolist())):
            raise InputError(
                f"{name} is missing or not finite at sample {index} (t = {time:g}). "
                "Inputs must be known: fill it in, or widen w to cover it."
            )
        return vector

    def _unread(self, index: int, time: float) -> Sample:
        """A sample with the plant's bounds, and no input or reading."""
        return self._record.window(index, np.array([time])).sample(0)

    def _sample(self, index: int, time: float, y: Any, present_input: Array) -> Sample:
        reading = np.full(self._sensors, np.nan) if y is None else _vector("y", y, self._plant.outputs)
        present, is_complete = self._all_present, True
        if not math.isfinite(sum(reading.tolist())):
            if np.isinf(reading).any():
                raise InputError(f"y is infinite at t = {time:g}. Mark a missing reading with NaN.")
            present = ~np.isnan(reading)
            reading, is_complete = np.where(present, reading, 0.0), bool(present.all())
        blank = self._blank or self._unread(index, time)
        known = blank.known.copy()
        known[self._at.y] = reading
        if self._needs_u_now:
            known[self._at.u_now] = present_input
        return Sample(index, time, known, blank.radii, present, is_complete)

    def _disturbance(self, w: Any) -> tuple[Array, Array]:
        if not self._plant.dt and (callable(self._plant.w.lower) or callable(self._plant.w.upper)):
            raise InputError("w cannot replace bounds that are functions of time. Give the plant constant bounds on w.")
        return _center_and_radius("w", w, self._plant)

    def _with_w(self, sample: Sample, center: Array, radius: Array) -> Sample:
        """The sample at the start of a step that has these bounds on w."""
        at, H, H_radius = self._at, self._plant.H, self._plant.H_radius
        new = self._with_bounds(sample, at.w, center, radius)
        # A nonlinear plant has used its reading by now.
        if self._plant.system is None and (H.any() or H_radius.any()) and not new.has_same_w(sample, at):
            # The w inside its reading is not the step's. What the new bounds miss of it becomes sensor noise.
            old_radius, v_radius = np.split(sample.radii, [len(radius)])
            shift = sample.known[at.w] - center
            v_center = sample.known[at.v] + H @ shift
            # A discrete plant's steps take the two for one, so there that noise must make up their whole difference.
            missed = old_radius + radius if self._plant.dt else np.maximum(old_radius - radius, 0)
            v_radius = v_radius + np.abs(H) @ missed
            v_radius += H_radius @ (np.abs(sample.known[at.w]) + old_radius)
            v_radius += rounding(len(radius) + 2) * (np.abs(H) @ np.abs(shift) + np.abs(v_center))
            new = self._with_bounds(new, at.v, v_center, round_up(v_radius, len(radius) + 6))
        return new

    def _with_bounds(self, sample: Sample, channels: slice, center: Array, radius: Array) -> Sample:
        known, radii = sample.known.copy(), sample.radii.copy()
        known[channels] = center
        radii[channels.start - self._at.w.start : channels.stop - self._at.w.start] = radius
        return replace(sample, known=known, radii=radii)


def _center_and_radius(name: str, value: Any, plant: Plant) -> tuple[Array, Array]:
    bounds = as_bounds(name, value, plant, np.inf)
    if callable(bounds.lower) or callable(bounds.upper) or bounds.lower.ndim != 1:
        raise InputError(f"{name} bounds one step. Give it numbers or vectors as ends.")
    return bounds.center, outer_radius(bounds.lower, bounds.upper, bounds.center)


def _vector(name: str, value: Any, names: tuple[str, ...]) -> Array:
    size = len(names)
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == (size,):
        return value
    vector = as_real(name, in_order(name, value, names))
    if vector.size != size or max(vector.shape, default=1) != size:
        raise InputError(f"{name} must hold {size} value(s), but has shape {vector.shape}.")
    return vector.reshape(size)
