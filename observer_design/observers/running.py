"""An observer that runs live, one sample at a time."""

import math
from collections.abc import Mapping
from copy import copy
from itertools import pairwise
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Mask, as_nonnegative
from ..disk import about, as_path
from ..enclosures.box import Box
from ..errors import InconsistentDataWarning, InputError, warn
from ..model.interval import Interval, unchecked
from ..model.labelling.labels import is_default
from ..model.labelling.rows import check_rows, rows_of
from ..model.records.record import Record, required_x0
from ..model.records.signals import input_signal
from ..model.signal_bounds import as_bounds, warn_if_w_is_idle
from ..model.stamps import Clock, is_period, is_periodic, time_text
from ..tracking.estimates import Ends
from ..tracking.growth import warn_if_unbounded
from ..tracking.live import Live, Step, Taken
from ..tracking.skipping import is_skipping
from ..tracking.state import RunState
from . import saving
from .bounds import Bounds, signal_index

if TYPE_CHECKING:
    from .observer import IntervalObserver

# Whether the radius stays bounded is judged after so many samples, and then again and again.
_FIRST_CHECK, _BETWEEN_CHECKS = 3, 256
# The remedies for a time that runs backwards, and for one that is off a discrete plant's period.
_STEP_REMEDIES = (
    "Drop that reading, or start with max_delay=.",
    "Take every step, with y=None where there is no reading.",
)
_PREDICT_REMEDIES = "Give times in order, from the latest step on.", "List every step up to the last one that you need."
# A delay that exceeds the limit by this share does so by the rounding of the stamps.
_DELAY_ROUNDING = 1e-9


class _Now(NamedTuple):
    """All of a running observer that a step changes, as one value, so that a step happens wholly or not at all.

    `state` and `ends` are None before the first step.

    Date-times count from `origin`. `recent` has the steps that a late reading may have to take again. Growth is judged
    at the sample `next_check`, and a conflict with the limits is told once. Targets that are functions see the
    `present_input`.
    """

    time: float
    origin: np.ndarray | None
    state: RunState | None
    ends: Ends | None
    recent: tuple[Taken, ...] = ()
    next_check: float = _FIRST_CHECK
    has_left_limits: bool = False
    present_input: Array | None = None


class RunningObserver:
    """An observer in progress, made by `IntervalObserver.start`. ``running["speed"]`` is a target's present `Interval`.

    A step happens wholly or not at all, even under Ctrl-C. A copy or a pickle goes on by itself.

    Attributes
    ----------
    time : float
        The time of the latest step. With date-times, it counts seconds from t0.
    alarms : array of bool
        For each sensor, whether the latest reading lay outside the interval predicted for it.
    faulty : array of bool
        For each sensor, whether it is proved to be one of the `faulty_sensors`.

    See Also
    --------
    IntervalObserver.start : Makes one.
    IntervalObserver.resume : Makes one from a saved state.

    Examples
    --------
    >>> running = od.IntervalObserver(od.examples.dc_motor()).start()
    >>> _ = running.step(0.1, None)
    >>> running.time, running["speed"].contains(0.0)
    (0.1, True)
    """

    def __init__(
        self, observer: "IntervalObserver", t0: Any, x0: Interval | None, on_alarm: str, max_delay: float
    ) -> None:
        """Set up a live run at t0. Only `IntervalObserver.start` and the restoring of a saved run call this."""
        self._observer, self._clock = observer, Clock(t0)
        self._max_delay, whole = as_nonnegative("max_delay", max_delay), observer.plant.replace(x0=x0)
        if self._max_delay and any(np.ndim(each.lower) == 2 for each in (whole.w, whole.v)):
            raise InputError(
                "max_delay needs bounds on w and v that are not samples. Give each step its own with w=, v=."
            )
        self._x0, self._plant, self._limits = required_x0(whole), observer._needed(whole), observer._limits()
        self._labels = None if any(map(is_default, observer.names)) else observer.names
        self._live = Live(observer._tracker(Record.live(self._plant)), self._clock.start, skips=is_skipping(on_alarm))
        self._is_angle = np.isin(observer.names, observer._angles) if observer._angles else None
        self._functions = observer._function_targets()
        self._needs_u_now = bool(self._functions and self._functions.may_use_input)
        self._live.tracker.prepare(self._clock.start)
        self._now = _Now(self._clock.start, self._clock.origin, None, None)

    @property
    def time(self) -> float:
        return self._now.time

    @property
    def alarms(self) -> Mask:
        ends = self._now.ends
        return np.zeros(len(self._plant.outputs), dtype=bool) if ends is None else ends.alarms.copy()

    @property
    def faulty(self) -> Mask:
        suspects = self._now.state and self._now.state.suspects
        return np.isfinite(suspects.since) if suspects else np.zeros(len(self._plant.outputs), dtype=bool)

    def __getitem__(self, name: str | int) -> Interval:
        row, now = signal_index("signal", name, self._observer.names), self._now
        ends = now.ends or self._live.tracker.begin(self._live.samples.unread(0, now.time)).ends.at(0)
        lower, upper, _ = self._cut(np.array([now.time]), ends.lower[:, None], ends.upper[:, None])
        lower, upper = self._with_functions(np.array([now.time]), lower, upper, now.state, now.present_input)
        return self._with_angles(Interval(lower[row, 0], upper[row, 0]), row)

    def __repr__(self) -> str:
        return f"<RunningObserver at t = {time_text(self.time)}, of {', '.join(self._observer.names[:8])}>"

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
        """Take one reading and return the bounds at its time. A step that fails changes nothing.

        Parameters
        ----------
        t : float or date-time
            The time of the reading. The first may be t0 itself. A reading that is late by up to `max_delay` comes with
            no u or w, and gives the bounds at `time`.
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

        Returns
        -------
        Interval
            One entry for each target. After a late reading, it holds at `time`. Check `alarms` too.

        Raises
        ------
        InputError
            An argument has the wrong shape, label or unit, or t is earlier than `max_delay` allows.

        See Also
        --------
        predict : Looks ahead, and changes nothing.
        IntervalObserver.run : A whole log at once.

        Examples
        --------
        >>> bound = od.Interval(-1, 1)
        >>> plant = od.Plant(ct.ss(0.5, 1, 1, 0, dt=1), w=bound, v=bound, x0=bound)
        >>> running = od.IntervalObserver(plant, L=[[0.5]]).start()
        >>> _ = running.step(0, 0.4)
        >>> running.step(1, 2.0, u_prev=2.0).center.round(3)
        array([2.2])
        """
        now, samples, clock = self._now, self._live.samples, self._clock
        if isinstance(t, float) and math.isfinite(t) and now.origin is None:
            time, origin = float(t), None
        else:
            time, origin = clock.read(t, now.origin, is_first=now.state is None)
        index = self._live.index_after(now.state, time)
        is_late = bool(now.recent) and self._is_late(time)
        if not is_late:
            self._check_time(index, now.time, time, _STEP_REMEDIES)
        elif not (u_prev is None and u_now is None and w is None):
            raise InputError(
                f"The reading at t = {time_text(time)} is late, and takes no u_prev, u_now or w. Omit them."
            )

        held, present_input = samples.inputs(
            u_prev, u_now, index, time, has_moved=time > now.time, is_needed=self._needs_u_now
        )
        sample = samples.read(index, time, y, present_input)
        step = Step(
            sample if v is None else samples.with_v(sample, v), held, None if w is None else samples.disturbance(w)
        )
        if w is not None:
            warn_if_w_is_idle(self._observer.plant, as_bounds("w", w, self._observer.plant, np.inf))

        if is_late:
            state, ends, recent = self._live.with_late_reading(now.state, now.recent, step.sample)
            time, present_input = now.time, present_input if now.present_input is None else now.present_input
        else:
            state, ends = self._live.take(now.state, step)
            recent = self._still_recent((*now.recent, Taken(now.state, step, ends.alarms))) if self._max_delay else ()

        next_check, has_left_limits = now.next_check, now.has_left_limits
        if index + 1 >= next_check or (state.cuts and state.cuts.warning and math.isfinite(next_check)):
            has_warned = warn_if_unbounded(self._live.tracker, state, bool(np.isinf(ends.upper).any()))
            next_check += math.inf if has_warned else _BETWEEN_CHECKS
        lower, upper = ends.lower.copy(), ends.upper.copy()
        conflict = self._limits and self._limits.cut(np.array([time]), lower[:, None], upper[:, None])
        if conflict and not has_left_limits:
            warn(conflict, InconsistentDataWarning)
        if self._functions:
            columns = self._with_functions(np.array([time]), lower[:, None], upper[:, None], state, present_input)
            lower, upper = (end[:, 0] for end in columns)
        bounds = self._with_angles(unchecked(lower, upper, self._labels), slice(None))
        # This one assignment is the step.
        self._now = _Now(
            time, origin, state, ends, recent, next_check, has_left_limits or bool(conflict), present_input
        )
        return bounds

    def predict(self, t: Any, u: Any = None) -> Bounds:
        """Return the bounds at later times under a planned input, with no further readings. It changes nothing.

        Parameters
        ----------
        t : float, date-time or array_like
            One time or several, in order, from the latest step on. A discrete plant needs every step.
        u : array_like, optional
            Samples shaped (inputs, time), or a constant. ``u[:, k]`` is held over the step that ends at ``t[k]``, and
            is the input in D u there. In `run`, that column would start the next step. Omitted means zero.

        Returns
        -------
        Bounds
            At the times t.

        Raises
        ------
        InputError
            A time is earlier than the latest step, or u has the wrong shape.

        See Also
        --------
        step : Moves on for good.

        Examples
        --------
        >>> bound = od.Interval(-1, 1)
        >>> plant = od.Plant(ct.ss(0.5, 1, 1, 0, dt=1), w=bound, v=bound, x0=bound)
        >>> running = od.IntervalObserver(plant, L=[[0.5]]).start()
        >>> _ = running.step(0, 0.4)
        >>> running.predict([1, 2], u=[2.0, 0.0]).center.round(3)
        array([[2.2, 1.1]])
        """
        now, times = self._now, self._later_times(t)
        if callable(u):
            raise InputError("u is held over each step of a prediction, so it cannot be a function. Pass samples.")
        inputs = input_signal(u, self._plant, times).at(0, times)
        check_rows(t, times, rows_of("u", u, self._plant.inputs))
        states, parts = zip(*self._live.ahead(now.state, times, inputs), strict=True)
        ends = Ends(*map(np.hstack, zip(*parts, strict=True)))
        # Without readings a radius is expected to grow, so only its overflow is worth a warning.
        if np.isinf(ends.upper).any() and math.isfinite(now.next_check):
            warn_if_unbounded(self._live.tracker, states[-1], True)
        lower, upper, conflict = self._cut(times, ends.lower, ends.upper)
        if conflict and not now.has_left_limits:
            warn(conflict, InconsistentDataWarning)
        observer, (lower, upper) = self._observer, self._with_functions(times, lower, upper, now.state, inputs)
        names = observer.names, self._plant.outputs, observer.plant.units, observer._angles
        faulty = states[-1].suspects and np.repeat(self.faulty[:, None], len(times), axis=1)
        return Bounds(times, lower, upper, ends.alarms, *names, faulty)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the present state to an NPZ file, from which `IntervalObserver.resume` goes on, also in later releases.

        The file holds numbers only. It is replaced whole or not at all.

        Parameters
        ----------
        path : str or path
            The file.

        Raises
        ------
        InputError
            The file cannot be written.

        See Also
        --------
        IntervalObserver.resume : Reads it.

        Examples
        --------
        >>> observer = od.IntervalObserver(od.examples.dc_motor())
        >>> observer.start(5.0).save("motor.npz")
        >>> observer.resume("motor.npz").time
        5.0
        """
        saving.write(as_path(path), self._arrays() | saving.plant_arrays(self._observer.plant))

    @classmethod
    def _resumed(cls, observer: "IntervalObserver", path: Any) -> "RunningObserver":
        with about(file := as_path(path)):
            return _restored(observer, saving.read(file, observer.plant))

    def __copy__(self) -> "RunningObserver":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, _: dict) -> "RunningObserver":
        return copy(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._observer, self._arrays())

    def _arrays(self) -> dict[str, Any]:
        now, clock = self._now, self._clock
        arrays = {
            "t0": clock.start,
            "time": now.time,
            "x0": [self._x0.lower, self._x0.upper],
            "states": self._observer._states,
        }
        arrays |= {
            "skips": self._live.skips,
            "max_delay": self._max_delay,
            "warned": (now.next_check, now.has_left_limits),
        }
        arrays |= {} if now.present_input is None else {"present_input": now.present_input}
        arrays |= {} if now.origin is None else {"origin": now.origin}
        oldest = now.recent[0].before if now.recent else now.state
        arrays |= saving.state_arrays(self._live.tracker, oldest, now.ends, [each.step for each in now.recent])
        return arrays

    def _cut(self, times: Array, lower: Array, upper: Array) -> tuple[Array, Array, str | None]:
        """Bounds at these times within the limits, and any conflict with those."""
        lower, upper = lower.copy(), upper.copy()
        return lower, upper, None if self._limits is None else self._limits.cut(times, lower, upper)

    def _with_angles(self, bounds: Interval, rows: int | slice) -> Interval:
        if self._is_angle is not None:
            vars(bounds).update(_is_angle=self._is_angle[rows])
        return bounds

    def _with_functions(self, times: Array, lower: Array, upper: Array, state: RunState | None, u: Array | None) -> Box:
        """The bounds of all targets from those of the linear ones, at times from that of a state on."""
        if not self._functions:
            return Box(lower, upper)
        first = state.latest.index + (len(times) > 1 or times[0] > state.latest.time) if state else 0
        inputs = np.zeros(len(self._plant.inputs)) if u is None else u
        samples = self._live.tracker.record.window(first, times)
        return self._functions.bounds(Box(lower, upper), samples, inputs.reshape(len(inputs), len(times)))

    def _is_late(self, time: float) -> bool:
        """Whether a reading is for a time that has been passed. One that is too old for that is refused."""
        now, dt = self._now, self._plant.dt
        if time >= now.time + dt / 2:
            return False
        if time < max(self._oldest_time(now.time), self._clock.start - dt / 4):
            raise InputError(
                f"t = {time_text(time)} is too late at {time_text(now.time)}: it lies before t0, or max_delay = "
                f"{self._max_delay:g} is too short. Drop that reading, or start with a longer max_delay."
            )
        return True

    def _oldest_time(self, time: float) -> float:
        return time - self._max_delay * (1 + _DELAY_ROUNDING) - 4 * math.ulp(time)

    def _still_recent(self, recent: tuple[Taken, ...]) -> tuple[Taken, ...]:
        oldest = self._oldest_time(recent[-1].step.sample.time) - self._plant.dt / 2
        return recent[next(index for index, each in enumerate(recent) if each.step.sample.time >= oldest) :]

    def _later_times(self, t: Any) -> Array:
        stamps = np.asarray(t, dtype=object) if isinstance(t, list | tuple) else t
        if t is None or np.ndim(stamps) > 1 or not np.size(stamps):
            raise InputError("t must be one time, or a flat array with at least one.")
        now, origin, times = self._now, self._now.origin, list[float]()
        for stamp in stamps if np.ndim(stamps) else [stamps]:
            time, origin = self._clock.read(stamp, origin, is_first=now.state is None and not times)
            times.append(time)
        first = self._live.index_after(now.state, times[0])
        for index, (before, time) in enumerate(pairwise([now.time, *times]), start=first):
            self._check_time(index, before, time, _PREDICT_REMEDIES)
        return np.array(times)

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


def _restored(observer: "IntervalObserver", arrays: Mapping[str, Any]) -> RunningObserver:
    policy, x0 = "skip" if arrays["skips"] else "use", Interval(*arrays["x0"])
    running = RunningObserver(observer, float(arrays["t0"]), x0, policy, float(arrays["max_delay"]))
    state, ends, steps = saving.state_from(arrays, running._live.tracker, observer._states)
    recent: list[Taken] = []
    if steps:
        state, replayed, recent = running._live.replayed(state, steps)
        ends = replayed._replace(alarms=arrays["alarms"])
    next_check, has_left_limits = arrays["warned"]
    latest = float(arrays["time"]), arrays.get("origin"), state, ends, tuple(recent)
    running._now = _Now(*latest, float(next_check), bool(has_left_limits), arrays.get("present_input"))
    return running
