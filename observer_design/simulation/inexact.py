"""Trajectories of a model that is not exact, in which all that is uncertain switches inside the steps."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..model.interval import Interval
from ..model.nonlinear import as_floats
from ..model.plant import Plant
from ..model.records.record import Record, required_x0

# Keeps a trajectory at the ends of its intervals from leaving them by rounding.
INSIDE = 1 - 1e-12
# The same for the error of a numerical integration, and that integration's tolerance.
_INTEGRATED_INSIDE = 1 - 1e-7
_TOLERANCE = 1e-13
# The errors of an integration's own steps add up to at most about this many times its tolerance.
_OVERSHOOT = 100
# An integration has stalled if so many of its steps cover less than this share of the span.
_WATCHED_STEPS, _STALLED = 500, 1e-7
# So many equal steps follow, and as many that each shrink by this factor.
_FIXED_STEPS, _SHRINKING = 800, 0.96

Draw = Callable[..., Array]


def initial_state(plant: Plant, normalised: Array) -> Array:
    """A state in x0 and within the limits, where −1 stands for the lower end and +1 for the upper."""
    x0, limits = required_x0(plant), plant.limits
    if limits is None:
        return x0.center + INSIDE * normalised * x0.radius
    lower, upper = np.maximum(x0.lower, limits.lower), np.minimum(x0.upper, limits.upper)
    return np.clip(lower / 2 + upper / 2 + INSIDE * normalised * (upper / 2 - lower / 2), lower, upper)


def inexact_trajectory(
    plant: Plant, times: Array, u: object, ramp: bool, initial: Array, draw: Draw
) -> tuple[Array, Array, Array]:
    """Simulate a nonlinear plant or one with interval matrices. Return the outputs, states and inputs.

    `draw` gives random values in [−1, 1], of any shape.
    """
    record = Record.without_readings(plant, u, times)
    model = (_IntervalMatrices if plant.system is None else _Nonlinear)(plant, draw)
    signals = _Signals(record, times, ramps=ramp)
    states = np.full((len(plant.states), len(times)), np.nan)
    outputs = np.full((len(plant.outputs), len(times)), np.nan)
    x = initial_state(plant, _INTEGRATED_INSIDE * initial)
    with np.errstate(all="ignore"):
        for k, time in enumerate(times.tolist()):
            if not np.isfinite(x).all():
                warn(
                    f"The trajectory overflows, or leaves the model's domain, at t = {time:g}. Shorten t.",
                    RuntimeWarning,
                )
                break
            share = _INTEGRATED_INSIDE * draw(signals.uncertain)
            inputs, w, v = signals.at(k, time, share)
            model.switch()
            states[:, k], outputs[:, k] = x, model.output(time, x, inputs, w) + v
            if k + 1 < len(times) and plant.dt:
                x = model.update(time, x, inputs, w)
            elif k + 1 < len(times):
                length = times[k + 1] - time
                for span in ((0.0, length / 2), (length / 2, length)):
                    model.switch()
                    x = _flow(model, signals, k, span, x, _INTEGRATED_INSIDE * draw(signals.uncertain), plant.limits)
    return outputs, states, signals.inputs


class _Signals:
    """u, w and v at any instant of a step."""

    def __init__(self, record: Record, times: Array, *, ramps: bool) -> None:
        self._at, self.times, self._ramps = record.channels, times, ramps
        self._window = record.window(0, times)
        self.inputs, self.uncertain = self._window.known[self._at.u], len(self._window.radii)
        at = self._at
        self._known = record.known_functions()
        self._radii = [
            (slice(rows.start - at.w.start, rows.stop - at.w.start), f) for rows, f in record.radius_functions()
        ]
        self.are_held = not (self._known or self._radii or ramps)

    def at(self, k: int, time: float, share: Array, elapsed: float = 0.0) -> tuple[Array, Array, Array]:
        """The values of u, w and v at the time `elapsed` after sample k, with w and v at this share of their radii."""
        at, known, radii = self._at, self._window.known[:, k].copy(), self._window.radii[:, k].copy()
        if self._ramps and elapsed:
            known[at.u] += (self.inputs[:, k + 1] - self.inputs[:, k]) * elapsed / (self.times[k + 1] - time)
        for values, functions in ((known, self._known), (radii, self._radii)):
            for rows, function in functions:
                values[rows] = function(np.array([time + elapsed]))[:, 0]
        w, v = np.split(known[at.uncertain] + share * radii, [at.w.stop - at.w.start])
        return known[at.u], w, v


class _IntervalMatrices:
    """A plant with interval matrices, for simulation. It uses one random choice of them until the next `switch`."""

    def __init__(self, plant: Plant, draw: Draw) -> None:
        self._plant, self._draw = plant, draw
        # Where w adds to the inputs, it meets the same member of the family as they do.
        self._G_is_B = plant._w_adds_to_u and np.array_equal(plant.G_radius, plant.B_radius)
        is_H_like_D = np.array_equal(plant.H, plant.D) and np.array_equal(plant.H_radius, plant.D_radius)
        self._H_is_D = self._G_is_B and is_H_like_D
        self.matrices: dict[str, Array] = {}

    def switch(self) -> None:
        for name in "ABCDGH":
            center, radius = getattr(self._plant, name), self._plant._radius(name)
            self.matrices[name] = (
                center + _INTEGRATED_INSIDE * self._draw(*center.shape) * radius if radius.any() else center
            )
        if self._G_is_B:
            self.matrices["G"] = self.matrices["B"]
        if self._H_is_D:
            self.matrices["H"] = self.matrices["D"]

    def update(self, time: float, x: Array, u: Array, w: Array) -> Array:
        return self.matrices["A"] @ x + self.matrices["B"] @ u + self.matrices["G"] @ w

    def output(self, time: float, x: Array, u: Array, w: Array) -> Array:
        return self.matrices["C"] @ x + self.matrices["D"] @ u + self.matrices["H"] @ w


class _Nonlinear:
    """A nonlinear plant, for simulation. It uses one random value of each parameter until the next `switch`.

    It is evaluated only within the plant's limits.
    """

    def __init__(self, plant: Plant, draw: Draw) -> None:
        assert plant._nonlinear is not None
        self._plant, self._model, self._draw = plant, plant._nonlinear, draw
        self._params: dict[str, Any] = {}

    def switch(self) -> None:
        lower, upper = self._model.lower / 2, self._model.upper / 2
        self._params = self._model.params(lower + upper + _INTEGRATED_INSIDE * self._draw(len(lower)) * (upper - lower))

    def update(self, time: float, x: Array, u: Array, w: Array) -> Array:
        return self._evaluate(self._model.update, time, x, u, w) + self._plant.G @ w

    def output(self, time: float, x: Array, u: Array, w: Array) -> Array:
        return self._evaluate(self._model.output, time, x, u, w) + self._plant.H @ w

    def _evaluate(self, function: Callable[..., Any], time: float, x: Array, u: Array, w: Array) -> Array:
        limits = self._plant.limits
        x = x.copy() if limits is None else np.clip(x, limits.lower, limits.upper)
        u = u + w if self._plant._w_adds_to_u else u.copy()
        return as_floats(function(time, x, u, dict(self._params)))


def _flow(
    model: _IntervalMatrices | _Nonlinear,
    signals: _Signals,
    k: int,
    span: tuple[float, float],
    x: Array,
    share: Array,
    limits: Interval | None,
) -> Array:
    """The state at the end of a part of step k. Time counts from that step's start, which keeps its digits."""
    from scipy.linalg import expm

    start, length = float(signals.times[k]), span[1] - span[0]
    if not length or not np.isfinite(x).all():
        return x
    held = signals.at(k, start, share)[:2]
    if signals.are_held and isinstance(model, _IntervalMatrices):
        drive = model.update(start, np.zeros_like(x), *held)
        size = np.abs(drive).max() or 1.0
        augmented = np.vstack([np.column_stack([model.matrices["A"], drive / size]), np.zeros(len(x) + 1)])
        return expm(augmented * length)[:-1] @ np.append(x, size)

    def rate(elapsed: float, state: Array) -> Array:
        u, w = held if signals.are_held else signals.at(k, start, share, elapsed)[:2]
        return model.update(start + elapsed, state, u, w)

    # Each state's tolerance is a share of its size, or of how far it starts to move.
    size = np.abs(x) + length * np.abs(rate(span[0], x))
    size = np.maximum(size, _TOLERANCE * size.max()) + 1e-200
    end = _integrated(rate, span, x, _TOLERANCE * size)
    if limits is None:
        return end
    # A state that comes to rest on a limit, as an empty tank does, passes it by the integration's error.
    inside = np.clip(end, limits.lower, limits.upper)
    return np.where(np.abs(end - inside) <= _OVERSHOOT * _TOLERANCE * size, inside, end)


def _integrated(rate: Callable[[float, Array], Array], span: tuple[float, float], x: Array, tolerance: Array) -> Array:
    """Integrate dx/dt = rate(t, x) over the span. Return the final state, which is not finite if it escapes."""
    from scipy.integrate import LSODA

    solver, start, steps = LSODA(rate, span[0], x, span[1], rtol=_TOLERANCE, atol=tolerance), span[0], 0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda:")
        while solver.status == "running":
            solver.step()
            if not (steps := steps + 1) % _WATCHED_STEPS:
                if solver.t - start < _STALLED * (span[1] - span[0]):
                    break
                start = solver.t
    return solver.y if solver.status == "finished" else _across_jumps(rate, (solver.t, span[1]), solver.y)


def _across_jumps(rate: Callable[[float, Array], Array], span: tuple[float, float], x: Array) -> Array:
    """Integrate over the span in fixed Euler steps, where a jump in the model has stalled the adaptive solver.

    A state that sticks at the jump then jitters about it, and the last steps shrink until that has died out.
    """
    steps = np.append(np.ones(_FIXED_STEPS), _SHRINKING ** np.arange(_FIXED_STEPS))
    steps *= (span[1] - span[0]) / steps.sum()
    for time, step in zip(span[0] + np.cumsum(steps) - steps / 2, steps, strict=True):
        # Euler's method. One with inner stages can rest beside the jump, and drift along it.
        x = x + step * rate(time, x)
    return x
