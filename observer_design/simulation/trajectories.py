"""Trajectories that a plant allows."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, as_choice
from ..enclosures.bernstein import POINTS, StepResponse, basis
from ..enclosures.quadrature import GAUSS, WEIGHTS, bernstein_means
from ..enclosures.rounding import EPS
from ..errors import InputError
from ..model.plant import Plant, as_plant
from ..model.record import Record, required_x0
from ..model.signals import HOLDS, as_times
from ..propagation.tracker import EVEN
from ..sampling.corrections import Correction
from ..sampling.error_system import ErrorSystem
from ..sampling.forcing import Forcing, covering_lengths

# Keeps a trajectory at the ends of its intervals from leaving them by rounding.
_INSIDE = 1 - 1e-12

# Given some steps and the effect (steps, states, channels, pieces) of w at its upper end on each piece of
# them, where in [−1, 1] w lies on each piece.
Choice = Callable[[Indices, Array], Array]


def simulate(
    plant: Plant, t: ArrayLike, u: Any = None, *, seed: Any = None, hold: str = "zero", noise: str = "uniform"
) -> Any:
    """Return one random trajectory that the plant allows, as `control.TimeResponseData`.

    In continuous time w also switches inside the steps.

    Parameters
    ----------
    plant : Plant
        The model, with bounds on x0.
    t : array_like
        The times, in order.
    u : array_like or function of time, optional
        The known input, as for `IntervalObserver.run`.
    seed : int or numpy.random.Generator, optional
        Makes the trajectory repeatable.
    hold : {"zero", "linear"}
        Whether samples of u hold over each step or are interpolated.
    noise : {"uniform", "corners"}
        Whether x0, w and v fill their intervals or keep to the ends.
    """
    as_choice("noise", noise, ("uniform", "corners"))
    times = as_times(t, as_plant(plant).dt)
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a nonnegative integer or a Generator, but is {seed!r}.") from None

    def draw(*shape: int) -> Array:
        values = random.uniform(-1, 1, shape)
        return values if noise == "uniform" else np.copysign(1.0, values)

    initial = draw(len(plant.A))
    # Time comes first, so that a short simulation is the start of a long one.
    draws = draw(len(times), 3, plant.G.shape[1] + len(plant.C))

    def two_values(steps: Indices, effects: Array) -> Array:
        is_late = np.arange(effects.shape[3]) < effects.shape[3] // 2
        return np.where(is_late, draws[steps, 1, :, None], draws[steps, 0, :, None])

    return trajectory(plant, times, u, as_choice("hold", hold, HOLDS), initial, draws[:, 0].T, two_values, 2)


def trajectory(
    plant: Plant, times: Array, u: Any, hold: str, initial: Array, at_samples: Array, choose: Choice, pieces: int
) -> Any:
    """The trajectory whose x0, and w and v at and between the samples, lie at these places in [−1, 1]."""
    import control

    x0, record = required_x0(plant), Record.without_readings(plant, u, times)
    system = ErrorSystem(plant, Correction(plant), ramp=hold == "linear" and not callable(u))
    forcing, at = Forcing(system, record), system.channels
    window = record.window(0, times)
    offsets = _INSIDE * at_samples * window.radii
    lengths, inputs = np.diff(times), forcing.inputs(window)
    is_even = len(lengths) > 0 and np.ptp(lengths) <= EVEN * lengths[0] and lengths[0] > 0
    covering = np.full(len(lengths), lengths.max() * (1 + EPS)) if is_even else covering_lengths(lengths, None)
    states = np.empty((len(times), system.n))
    states[0] = x0.center + _INSIDE * initial * x0.radius
    batch = max(1, min(2**18 // system.n**2, forcing.longest_window(4 * pieces), 2**12))
    with np.errstate(all="ignore"):
        for first in range(0, len(lengths), batch):
            now = np.arange(first, min(first + batch, len(lengths)))
            distinct, which = np.unique(lengths[now], return_inverse=True)
            steps = system.steps(distinct, np.ones((len(plant.C), len(distinct) + 1), dtype=bool), None)
            drive = np.einsum("kij,jk->ki", forcing.drive_matrix(steps)[which], inputs[:, now])
            drive += np.einsum("kij,jk->ki", steps.instant[which], offsets[:, now])
            for length in np.unique(covering[now]) if system.flow.is_continuous else []:
                response = system.flow.response(float(length), pieces)
                groups = now[covering[now] == length]
                for group in np.array_split(
                    groups, min(len(groups), 1 + len(groups) * response.generators.size // 2**22)
                ):
                    span = times[group], times[group + 1], lengths[group]
                    effects = _piece_effects(forcing, response, span, window.radii[:, group])
                    drive[group - first] += forcing.integrate(response, *span).effect.T
                    drive[group - first] += _INSIDE * np.einsum("kncp,kcp->kn", effects, choose(group, effects))
            for k, transition in zip(now.tolist(), which.tolist(), strict=True):
                states[k + 1] = steps.F[transition].dot(states[k]) + drive[k - first]
        w, v = np.split(window.known[at.uncertain] + offsets, [plant.G.shape[1]])
        outputs = plant.C @ states.T + plant.D @ window.known[at.u] + plant.H @ w + v
    if not np.isfinite(states[-1]).all():
        when = times[np.argmin(np.isfinite(states).all(axis=1))]
        warnings.warn(f"The trajectory overflows at t = {when:g}. Shorten t.", RuntimeWarning, stacklevel=3)
    has_inputs = bool(plant.inputs)
    return control.TimeResponseData(
        times,
        outputs,
        states.T,
        window.known[at.u] if has_inputs else None,
        issiso=False,
        output_labels=list(plant.outputs),
        state_labels=list(plant.states),
        input_labels=list(plant.inputs) if has_inputs else None,
        squeeze=False,
    )


def _piece_effects(forcing: Forcing, response: StepResponse, span: tuple[Array, Array, Array], radii: Array) -> Array:
    """The effect (steps, states, channels, pieces) of each channel of (w, v) at its upper end on each piece."""
    at, edges = forcing.system.channels, response.edges
    covered = np.clip((span[2][:, None] - edges[:-1]) / np.diff(edges), 0, 1)
    shares = np.repeat((covered == 1)[..., None].astype(float), POINTS, axis=2)
    is_cut = (covered > 0) & (covered < 1)
    cut = covered[is_cut][:, None]
    shares[is_cut] = POINTS * cut * (WEIGHTS @ basis(cut * GAUSS))
    weights = radii.T[:, :, None, None] * shares[:, None]
    for rows, function in forcing.radius_functions:
        means = bernstein_means(function, *span, edges, forcing.record.splits)
        inside = np.maximum(means.value - means.error, 0).transpose(2, 0, 1)
        weights[:, rows.start - at.w.start : rows.stop - at.w.start] = inside.reshape(*inside.shape[:2], -1, POINTS)
    generators = response.generators[:, at.uncertain]
    return np.einsum("ncpj,kcpj->kncp", generators.reshape(len(generators), *weights.shape[1:]), weights, optimize=True)
