"""What a model leaves unexplained along a trajectory, and how w, the parameters and the states would change that."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...arrays import Array
from ...enclosures.turns import turned, turns_between
from ...errors import InputError
from ...model.interval import Interval
from ...model.nonlinear import as_floats
from ...model.records.log import CheckedLog
from ...model.stamps import time_text
from ...steps.corrections import Correction
from ...steps.error_system import ErrorSystem
from ...steps.flow import Flow
from ...steps.forcing import Forcing
from ...steps.linear.exact_steps import ExactSteps

# w changes within a continuous step, which is cut into a part for each state, within these limits.
_FEWEST_PARTS, _MOST_PARTS = 4, 12
# A slope is taken over this share of its argument.
_DIFFERENCE = 1e-6
_TOLERANCE = 1e-11


class Trajectory(NamedTuple):
    """The model's states along a log, and the values of w and of the uncertain parameters that drive them.

    `states` is shaped (samples, n). The **causes** are w, then each uncertain parameter as a share of its radius.
    `in_steps` (steps, parts, causes) has their values within the steps, and `in_readings` (samples, causes) those at
    the samples.
    """

    states: Array
    in_steps: Array
    in_readings: Array


class Residuals(NamedTuple):
    """What the model leaves unexplained in each step and reading, and its linearisation about a trajectory.

    Each array has one leading entry for each step or sample. For changes δ of the trajectory's states, and for any
    values c of w and the uncertain parameters:

    δ[k+1] − F δ[k] − E c = `of_steps`          C δ + H c + v = `of_readings`
    """

    of_steps: Array
    F: Array
    E: Array
    of_readings: Array
    C: Array
    H: Array


class Model:
    """Evaluates and linearises a log's plant along a trajectory, to give the residuals that w and v must explain.

    An interval matrix counts as one uncertain parameter for each state and for each sensor.
    """

    def __init__(self, log: CheckedLog) -> None:
        self._log, self._plant = log, log.plant
        plant, self._lengths = log.plant, np.diff(log.times)
        self._record = log.record(plant.replace(w=Interval(0, 0), v=Interval(0, 0)))
        self._window, (n, self.disturbances) = self._record.window(0, log.times), plant.G.shape
        self.present = log.record(plant).window(0, log.times).present.T
        self._y, self._u = (self._window.known[rows].T for rows in (self._record.channels.y, self._record.channels.u))
        self.parameters = len(plant._params_box.lower) if plant.system or plant.is_exact else n + len(plant.outputs)
        self.parts = 1 if plant.dt else int(np.clip(n, _FEWEST_PARTS, _MOST_PARTS))

    def at_rest(self, states: Array) -> Trajectory:
        causes = self.disturbances + self.parameters
        return Trajectory(states, np.zeros((len(states) - 1, self.parts, causes)), np.zeros((len(states), causes)))

    def residuals(self, about: Trajectory) -> Residuals:
        ahead, F, E, outputs, C, H = (self._linear if self._plant.system is None else self._nonlinear)(about)
        plant = self._plant
        of_steps = _nearest_turn(ahead - about.states[1:], np.isin(plant.states, plant.angles))
        of_readings = _nearest_turn(self._y - outputs, np.isin(plant.outputs, plant.angles)) * self.present
        of_steps -= np.einsum("knpc,kpc->kn", E, about.in_steps)
        of_readings += np.einsum("ksc,kc->ks", H, about.in_readings)
        is_finite = np.isfinite(of_readings + C.sum(axis=2)).all(axis=1)
        is_finite[:-1] &= np.isfinite(of_steps + F.sum(axis=2)).all(axis=1)
        if not is_finite.all():
            time = time_text(self._log.times[is_finite.argmin()])
            raise InputError(f"The model is not finite at t = {time}. Check states there, or give the plant limits.")
        return Residuals(of_steps, F, E, of_readings, C, H)

    def _linear(self, about: Trajectory) -> tuple[Array, ...]:
        plant, x, q = self._plant, about.states, self.disturbances
        n, forcing = len(plant.A), Forcing(ErrorSystem(plant, Correction(plant), ramp=self._log.ramp), self._record)
        source, batch = ExactSteps(forcing, plant.sample_time or 1.0, lambda: 1, rounds_lengths=False), 4096
        steps = [source.steps(self._window.part(k, k + batch + 1)) for k in range(0, len(x) - 1, batch)]
        F, drive = (np.concatenate([getattr(each, name) for each in steps]) for name in ("F", "drive"))

        to_rates = np.repeat(plant.G[None], len(F), axis=0)
        to_outputs = np.repeat(plant.H[None], len(x), axis=0)
        if not plant.is_exact:
            sizes = np.abs(np.hstack([x, self._u, about.in_readings[:, :q]]))
            in_rates = sizes[:-1] if plant.dt else np.minimum(sizes[:-1], sizes[1:])
            rates = in_rates @ np.hstack([plant.A_radius, plant.B_radius, plant.G_radius]).T
            outputs = sizes @ np.hstack([plant.C_radius, plant.D_radius, plant.H_radius]).T
            to_rates = np.concatenate([to_rates, rates[..., None] * np.eye(n, self.parameters)], axis=2)
            to_outputs = np.concatenate([to_outputs, outputs[..., None] * np.eye(len(plant.C), self.parameters, n)], 2)
        if plant.dt:
            E = to_rates[:, :, None]
        else:
            distinct, index = np.unique(self._lengths / self.parts, return_inverse=True)
            held = Flow(plant.A, np.eye(n)).held(distinct)[0][index]
            E = _by_part(held[..., :n], held[..., n:] @ to_rates, self.parts)
        ahead = (F @ x[:-1, :, None])[..., 0] + drive + np.einsum("knpc,kpc->kn", E, about.in_steps)
        outputs = x @ plant.C.T + self._u @ plant.D.T + np.einsum("ksc,kc->ks", to_outputs, about.in_readings)
        return ahead, F, E, outputs, np.repeat(plant.C[None], len(x), axis=0), to_outputs

    def _nonlinear(self, about: Trajectory) -> tuple[Array, ...]:
        plant, times, n = self._plant, self._log.times, about.states.shape[1]
        assert plant._nonlinear is not None
        update, output = (
            partial(self._value, plant._nonlinear.update, plant.G),
            partial(self._value, plant._nonlinear.output, plant.H),
        )
        units = np.append(np.abs(about.states).max(axis=0), np.ones(about.in_readings.shape[1]))
        units[units == 0] = 1.0
        is_angle = np.isin(plant.states, plant.angles) & bool(plant.dt), np.isin(plant.outputs, plant.angles)
        steps, readings = list[tuple[Array, ...]](), []
        for k, (x, causes) in enumerate(zip(about.states, about.in_readings, strict=True)):
            readings.append(
                _with_slopes(partial(output, times[k], self._u[k]), np.append(x, causes), units, is_angle[1])
            )
            if k < len(self._lengths) and plant.dt:
                ahead, slopes = _with_slopes(
                    partial(update, times[k], self._u[k]), np.append(x, about.in_steps[k]), units, is_angle[0]
                )
                steps.append((ahead, slopes[:, :n], slopes[:, None, n:]))
            elif k < len(self._lengths):
                steps.append(self._integrated(update, k, x, about.in_steps[k], units))
        outputs, slopes = map(np.array, zip(*readings, strict=True))
        return *map(np.array, zip(*steps, strict=True)), outputs, slopes[..., :n], slopes[..., n:]

    def _integrated(self, update: Callable, k: int, x: Array, causes: Array, units: Array) -> tuple[Array, ...]:
        """Integrate a nonlinear plant over step k. Return the end state, and its Jacobians in x and `causes`.

        The Jacobians come from those of dx/dt in the middle of each part of the step.
        """
        from scipy.integrate import odeint

        n, start, length = len(x), self._log.times[k], self._lengths[k] / self.parts
        F, effects = np.eye(n), np.zeros((n, *causes.shape))
        for part, own in enumerate(causes if length else ()):

            def rate(state: Array, elapsed: float, own: Array = own) -> Array:
                return update(start + elapsed, self._input(k, elapsed), np.append(state, own))

            span = length * (part + np.array([0, 0.5, 1]))
            _, middle, x = odeint(
                rate, x, span, rtol=_TOLERANCE, atol=_TOLERANCE * units[:n], mxstep=10**4, tcrit=span[2:]
            )
            at_middle = partial(update, start + span[1], self._input(k, span[1]))
            slopes = _with_slopes(at_middle, np.append(middle, own), units, np.zeros(n, dtype=bool))[1]
            held = expm(np.nan_to_num(np.pad(slopes, ((0, len(own)), (0, 0)))) * length)[:n]
            F, effects = held[:, :n] @ F, np.tensordot(held[:, :n], effects, 1)
            effects[:, part] = held[:, n:]
        return x, F, effects

    def _input(self, k: int, elapsed: float) -> Array:
        if function := self._log.u.function:
            return function(np.array([self._log.times[k] + elapsed]))[:, 0]
        return self._u[k] + self._log.ramp * (self._u[k + 1] - self._u[k]) * elapsed / self._lengths[k]

    def _value(self, function: Callable, from_w: Array, time: float, u: Array, arguments: Array) -> Array:
        plant, params = self._plant, self._plant._params_box
        assert plant._nonlinear is not None
        x, w, shares = np.split(arguments, np.cumsum(plant.G.shape))
        values = plant._nonlinear.params(params.center + params.radius * shares)
        x = x.copy() if plant.limits is None else np.clip(x, *plant._limits_box)
        return as_floats(function(time, x, u + w if plant._w_adds_to_u else u.copy(), values)) + from_w @ w


def _with_slopes(function: Callable, point: Array, units: Array, is_angle: np.ndarray) -> tuple[Array, Array]:
    value, changes = function(point), _DIFFERENCE * (np.abs(point) + 1e-3 * units)
    rises = np.array([function(point + change) - value for change in np.diag(changes)])
    return value, (_nearest_turn(rises, is_angle) / changes[:, None]).T


def _by_part(transition: Array, effect: Array, parts: int) -> Array:
    """The effect at a step's end of what acts over each of its parts, shaped (steps, states, parts, causes)."""
    effects = [effect]
    for _ in range(parts - 1):
        effects.insert(0, transition @ effects[0])
    return np.stack(effects, axis=2)


def _nearest_turn(differences: Array, is_angle: np.ndarray) -> Array:
    return turned(differences, is_angle * turns_between(differences, 0.0))[0] if is_angle.any() else differences
