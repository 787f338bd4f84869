"""The Kalman filter that the optimal observer starts from, and how it responds to each past disturbance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...enclosures.bernstein import POINTS
from ...enclosures.powers import RowPowers
from ...enclosures.rounding import TINY
from ...errors import InfeasibleError, InputError, SolverError
from ...model.plant import Plant
from ...model.record import steady_radii
from ...sampling.error_system import ErrorSystem
from ...sampling.kalman import KalmanCorrection
from ..detectability import hidden_mode
from ..problem import Problem

_FLOORS = (1e-12, 1e-9, 1e-6, 1e-3)


def sampled_plant(plant: Plant, sample_time: float | None) -> Plant:
    """The plant at its sample time, checked to be detectable there."""
    plant = plant.replace(sample_time=sample_time)
    if plant.sample_time is None:
        raise InputError("sample_time is needed: how often are the sensors read? Pass it here, or to Plant.")
    steady_radii(plant)
    if mode := hidden_mode(Problem.of(plant)):
        raise InfeasibleError(
            f"The plant is undetectable: no sensor sees {mode.describe(plant.states)}, and it does not decay. "
            "No observer can bound it. Add a sensor on one of those states."
        )
    return plant


def starting_filter(plant: Plant, Z: Array) -> tuple[KalmanCorrection, float]:
    """The Kalman correction and its noise floor: the least that corrects undisturbed modes at a useful pace."""
    with np.errstate(all="ignore"):
        best = KalmanCorrection(plant, Z, _FLOORS[0]), _FLOORS[0]
        pace = 1 - best[0].slowest_pole
        for floor in _FLOORS[1:] if pace < 1e-4 else ():
            faster = KalmanCorrection(plant, Z, floor)
            if pace < 1e-3 and 1 - faster.slowest_pole > 10 * max(pace, 1e-13):
                best, pace = (faster, floor), 1 - faster.slowest_pole
    if pace > 1e-13:
        return best
    transition = ErrorSystem(plant, best[0]).flow.held(np.array([plant.sample_time]))[0][0, :, : len(plant.A)]
    problem = Problem.of(plant)
    scaled = transition * problem.scaling.states / problem.scaling.states[:, None]
    if np.isfinite(scaled).all() and (mode := hidden_mode(replace(problem, A=scaled, dt=1.0))):
        raise InfeasibleError(
            f"The plant is undetectable at sample_time = {plant.sample_time:g}: the samples miss "
            f"{mode.describe(plant.states)} of the sampled plant. Choose another sample_time."
        )
    raise SolverError(
        "No stable Kalman filter was found: the plant is too close to undetectable, or grows too fast for its "
        "sample_time. Add a sensor, or read more often."
    )


@dataclass(frozen=True, eq=False)
class Disturbances:
    """The unknowns of one step, each within ±1: a column for w held over each part of the step, then one for
    each channel at the sample.

    `plant` is their effect on the next state, `error` that on the filter's next error, `reading` that on the
    present reading, and `target` that on the present error of the targets.
    """

    plant: Array
    error: Array
    reading: Array
    target: Array
    parts: int
    channels: int


class KalmanResponse:
    """The error system of a Kalman correction on an even grid, as a map from disturbances."""

    def __init__(self, plant: Plant, Z: Array, correction: KalmanCorrection) -> None:
        assert plant.sample_time is not None
        self.plant, self.Z, self.scale = plant, Z, correction.scale
        self._system = system = ErrorSystem(plant, correction, Z)
        self._steps, self._response = (system.steady_step(plant.sample_time), system.response(plant.sample_time))
        self.transition = system.flow.held(np.array([plant.sample_time]))[0][0, :, : system.n]
        self.time_constant = float(-1 / np.log(max(correction.slowest_pole, 0.1)))
        self.is_stiff = not plant.dt and bool(system.flow.poles.real.min() * plant.sample_time < -3)

    def disturbances(self, parts: int) -> Disturbances:
        """With w held over at most so many parts of a step."""
        system, radii = self._system, steady_radii(self.plant)
        flowing = system.flowing_channels[radii[system.flowing_channels] > 0]
        instant = system.instant_channels[radii[system.instant_channels] > 0]
        pieces = len(self._response.edges) - 1
        inside = self._response.generators[:, system.channels.uncertain][:, flowing] * radii[flowing, None]
        inside = inside.reshape(system.n, len(flowing), pieces, POINTS).sum(axis=3)
        if pieces > parts:
            # Equal parts suit the sign changes of a slow response; a stiff one is cut where it turns.
            shapes = inside / (np.abs(inside).sum(axis=(1, 2), keepdims=True) + TINY)
            is_graded = self.is_stiff and inside.any()
            starts = (
                merge_points(shapes.reshape(-1, pieces).T, parts) if is_graded else np.arange(parts) * pieces // parts
            )
            inside = np.add.reduceat(inside, starts, axis=2)
        parts = inside.shape[2]
        inside = inside.reshape(system.n, len(flowing) * parts)

        def columns(at_sample: Array, within: Array | None = None) -> Array:
            within = np.zeros((len(at_sample), inside.shape[1])) if within is None else within
            return np.hstack([within, at_sample[:, instant] * radii[instant]])

        held = self._steps.flowed[0][:, system.channels.uncertain] * (not system.flow.is_continuous)
        noise = self._steps.readout.noise[0]
        at_sample = columns(held, inside), columns(self._steps.instant[0], inside)
        return Disturbances(
            *at_sample, columns(noise[system.residuals]), columns(noise[system.targets]), parts, len(flowing)
        )

    def state_reach(self, disturbances: Disturbances, lags: int) -> Array:
        """How far so many steps can move the filter's error in each state, with a floor above zero."""
        states = RowPowers(disturbances.error.T, self._steps.F[0].T).take(lags)
        return np.maximum(np.abs(states).sum(axis=(0, 1)), 1e-3 * self.scale)

    @cached_property
    def coarse(self) -> Disturbances:
        """The fewest parts per step that still drive the filter's error nearly as far as w can."""
        lags = int(min(4 * self.time_constant + 8, 2**21 / (len(self.scale) * self.disturbances(8).error.shape[1] + 1)))
        choices = [self.disturbances(parts) for parts in (1, 2, 4, 8)]
        reach = [self.state_reach(choice, max(lags, 8)) for choice in choices]
        return next(choice for choice, found in zip(choices, reach, strict=True) if np.all(found >= 0.985 * reach[-1]))

    def over(self, disturbances: Disturbances, lags: int) -> tuple[Array, Array]:
        """The innovations and the targets' errors at each lag, shaped (lags, columns, rows)."""
        system, R = self._system, self._steps.readout.R[0]
        states = RowPowers(disturbances.error.T, self._steps.F[0].T).take(lags - 2)
        innovations = np.concatenate([disturbances.reading.T[None], states @ R[system.residuals].T])
        return innovations, np.concatenate([disturbances.target.T[None], states @ R[system.targets].T])


def merge_points(rows: Array, budget: int) -> np.ndarray:
    """Where groups of consecutive rows start. Rows that point the same way add up with little loss."""
    if len(rows) <= budget:
        return np.arange(len(rows))
    lengths = np.linalg.norm(rows, axis=1) + TINY
    turn = np.abs(1 - np.einsum("ij,ij->i", rows[1:], rows[:-1]) / (lengths[1:] * lengths[:-1]))
    density = np.cbrt(turn * np.minimum(lengths[1:], lengths[:-1])) + TINY
    width = density.sum() / budget
    for _ in range(20):  # No boundary between rows can use more than one group.
        width = np.minimum(density, width).sum() / budget
    groups = np.floor(np.cumsum(np.minimum(density / width, 1.0)) + 0.5)
    return np.flatnonzero(np.diff(groups, prepend=[-1, 0]))
