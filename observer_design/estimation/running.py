"""An observer that runs live, one sample at a time."""

import math
import warnings
from collections.abc import Iterator
from copy import copy, deepcopy
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Mask
from ..errors import InconsistentDataWarning, InputError
from ..model.interval import Interval, unchecked
from ..model.labelling.labels import is_default
from ..model.labelling.rows import check_rows, rows_of
from ..model.plant import Plant, as_bounds, warn_if_w_is_idle
from ..model.records.live import LiveSamples
from ..model.records.record import Sample, Window
from ..model.records.signals import input_signal
from ..model.stamps import Clock, is_period, is_periodic, time_text
from ..propagation.trackers.fork import fork
from ..propagation.trackers.tracker import Estimates, Tracker
from .bounds import Bounds
from .feedthrough import Feedthrough
from .limits import TargetLimits

# Whether the radius stays bounded is judged after so many samples, and then again and again.
_FIRST_CHECK, _BETWEEN_CHECKS = 3, 256
# The remedies for a time that runs backwards, and for one that is off a discrete plant's period.
_STEP_REMEDIES = "Drop that reading.", "Take every step, with y=None where there is no reading."
_PREDICT_REMEDIES = "Give times in order, from the latest step on.", "List every step up to the last one that you need."


class RunningObserver:
    """An observer in progress, made by `IntervalObserver.start`. It pickles and resumes, and a copy is independent.

    Attributes
    ----------
    time : float
        The time of the latest step. With date-times, it counts seconds from t0.
    alarms : array of bool
        For each sensor, whether the latest reading lay outside the interval predicted for it.

    Examples
    --------
    >>> running = od.IntervalObserver(od.examples.dc_motor()).start()
    >>> _ = running.step(0.1, None)
    >>> running.time
    0.1
    """

    def __init__(
        self,
        tracker: Tracker,
        t0: Any,
        names: tuple[str, ...],
        plant: Plant,
        feedthrough: Feedthrough | None,
        limits: TargetLimits | None,
    ) -> None:
        self._clock, self._feedthrough, self._limits = Clock(t0), feedthrough, limits
        self._has_left_limits = False
        self._names, self._units, self._whole_plant = names, plant.units, plant
        self._labels = None if any(map(is_default, names)) else names
        self.time = self._clock.start
        self._tracker, self._record = tracker, tracker.record
        self._plant, self._at = tracker.record.plant, tracker.record.channels
        self._samples = LiveSamples(tracker.record, self.time)
        self._latest: Sample | None = None
        self._alarms: Mask = np.zeros(len(self._plant.outputs), dtype=bool)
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
            Bounds on the noise of this reading, in place of the plant's. With an infinite end, it counts as missing.

        Examples
        --------
        >>> bound = od.Interval(-1, 1)
        >>> plant = od.Plant(ct.ss(0.5, 1, 1, 0, dt=1), w=bound, v=bound, x0=bound)
        >>> running = od.IntervalObserver(plant, L=[[0.5]]).start()
        >>> _ = running.step(0, 0.4)
        >>> running.step(1, 2.0, u_prev=2.0).center.round(3)
        array([2.2])
        """
        if isinstance(t, float) and math.isfinite(t) and self._clock.origin is None:
            time, origin = float(t), None
        else:
            time, origin = self._clock.read(t, is_first=self._latest is None)
        is_at_start = self._latest is None and time == self.time
        index = self._latest.index + 1 if self._latest else int(not is_at_start)
        self._check_time(index, self.time, time, _STEP_REMEDIES)

        # All arguments are checked before the tracker moves.
        samples = self._samples
        held, present_input = samples.inputs(u_prev, u_now, index, time, has_moved=time != self.time)
        now = samples.read(index, time, y, present_input)
        if v is not None:
            now = samples.with_v(now, v)
        disturbance = None if w is None else samples.disturbance(w)
        if w is not None:
            warn_if_w_is_idle(self._whole_plant, as_bounds("w", w, self._whole_plant, np.inf))

        if is_at_start:
            estimates = self._tracker.begin(now)
        else:
            latest = self._latest or samples.unread(0, self.time)
            if self._latest is None:
                self._tracker.begin(latest)
            # The step's input and its bounds on w belong to the sample at its start.
            before = samples.with_input(latest, held)
            estimates = self._tracker.step(samples.with_w(before, *disturbance) if disturbance else before, now)

        if self._feedthrough is not None:
            columns = estimates.as_columns()
            estimates = self._feedthrough.added_to(columns, self._tracker.as_used(Window.of(now), columns.alarms)).at(0)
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
        return unchecked(lower, upper, self._labels)

    def predict(self, t: Any, u: Any = None) -> Bounds:
        """Return the bounds at later times under a planned input, with no further readings. It changes nothing.

        Parameters
        ----------
        t : float, date-time or array_like
            One time or several, in order, from the latest step on. A discrete plant needs every step.
        u : array_like, optional
            Samples shaped (inputs, time), or a constant. ``u[:, k]`` is held over the step that ends at ``t[k]``, and
            is the input in D u there. In `run`, that column would start the next step. Omitted means zero.

        Examples
        --------
        >>> bound = od.Interval(-1, 1)
        >>> plant = od.Plant(ct.ss(0.5, 1, 1, 0, dt=1), w=bound, v=bound, x0=bound)
        >>> running = od.IntervalObserver(plant, L=[[0.5]]).start()
        >>> _ = running.step(0, 0.4)
        >>> running.predict([1, 2], u=[2.0, 0.0]).center.round(3)
        array([[2.2, 1.1]])
        """
        first, times = self._later_times(t)
        if callable(u):
            raise InputError("u is held over each step of a prediction, so it cannot be a function. Pass samples.")
        inputs = input_signal(u, self._plant, times).at(0, times)
        check_rows(t, times, rows_of("u", u, self._plant.inputs))
        samples = self._record.window(first, times)
        if self._plant._reading_sees_u:
            samples.known[self._at.u_now] = inputs

        tracker = fork(self._tracker)
        estimates = Estimates(*map(np.hstack, zip(*self._planned(tracker, samples, inputs), strict=True)))
        if self._feedthrough is not None:
            estimates = self._feedthrough.added_to(estimates, samples)
        lower, upper = estimates.center - estimates.radius, estimates.center + estimates.radius
        # Without readings a radius is expected to grow, so only its overflow is worth a warning.
        if np.isinf(estimates.radius).any() and math.isfinite(self._next_check):
            tracker.warn_if_unbounded(True, stacklevel=2)
        conflict = self._limits and self._limits.cut(times, lower, upper)
        if conflict and not self._has_left_limits:
            warnings.warn(conflict, InconsistentDataWarning, stacklevel=2)
        return Bounds(times, lower, upper, estimates.alarms, self._names, self._plant.outputs, self._units)

    def _later_times(self, t: Any) -> tuple[int, Array]:
        """The index that the first of these stamps would have as a step, and their times."""
        stamps = np.asarray(t, dtype=object) if isinstance(t, list | tuple) else t
        if t is None or np.ndim(stamps) > 1 or not np.size(stamps):
            raise InputError("t must be one time, or a flat array with at least one.")
        clock, times = copy(self._clock), list[float]()
        for stamp in stamps if np.ndim(stamps) else [stamps]:
            time, clock.origin = clock.read(stamp, is_first=self._latest is None and not times)
            times.append(time)
        first = self._latest.index + 1 if self._latest else int(times[0] != self.time)
        for index, (before, time) in enumerate(pairwise([self.time, *times]), start=first):
            self._check_time(index, before, time, _PREDICT_REMEDIES)
        return first, np.array(times)

    def _planned(self, tracker: Tracker, samples: Window, inputs: Array) -> Iterator[Estimates]:
        """Move the tracker on through these samples, each of which ends a step under its column of `inputs`."""
        latest = self._latest
        if latest is None:
            latest = self._samples.unread(0, self.time) if samples.first else samples.sample(0)
            at_start = tracker.begin(latest)
            if not samples.first:
                yield at_start.as_columns()
                samples, inputs = samples.part(1, None), inputs[:, 1:]
        window = Window(
            latest.index,
            np.append(latest.time, samples.times),
            np.column_stack([latest.known, samples.known]),
            np.column_stack([latest.radii, samples.radii]),
            np.column_stack([latest.present, samples.present]),
        )
        # A step's input belongs to the sample at its start.
        window.known[self._at.u, :-1] = inputs
        done = 0
        while done < len(samples.times):
            steps = tracker.longest_window()
            yield from tracker.advance(window.part(done, done + steps + 1))
            done += steps

    def _check_time(self, index: int, before: float, time: float, remedies: tuple[str, str]) -> None:
        length, dt = time - before, self._plant.dt
        if length < 0:
            raise InputError(f"t runs backwards, from {time_text(before)} to {time_text(time)}. {remedies[0]}")
        if not dt or not index or is_period(length, dt, time):
            return
        if not is_periodic(np.array([self._clock.start, before, time]), np.array([0, index - 1, index]), dt):
            raise InputError(
                f"t must advance by the discrete plant's dt = {dt:.10g}, but advances by {length:.10g}. {remedies[1]}"
            )
