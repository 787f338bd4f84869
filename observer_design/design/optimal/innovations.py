"""The Kalman filter that the optimal observer starts from, and how it responds to each past disturbance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.bernstein import POINTS
from ...enclosures.lags.powers import RowPowers
from ...enclosures.rounding import TINY
from ...errors import InfeasibleError, SolverError
from ...model.plant import Plant
from ...model.records.record import steady_radii
from ...steps.error_system import ErrorSystem
from ...steps.kalman import KalmanCorrection
from .detectable import missed_mode

# Noise floors for the Kalman filter, which without one never corrects a mode that w does not reach.
_NOISE_FLOORS = (1e-12, 1e-9, 1e-6, 1e-3)
# A filter's decay is the share by which its slowest mode shrinks in a step. Below the first of these it is zero.
# Below the second, higher floors are tried until the third is reached. Each must speed the filter up by a factor.
_NO_DECAY = 1e-13
_SLOW_DECAY = 1e-4
_USEFUL_DECAY = 1e-3
_WORTHWHILE_SPEEDUP = 10
# A pole faster than this counts as this, so that a deadbeat filter still has a time constant.
_FASTEST_POLE = 0.1
# A plant is stiff if so many time constants of one of its modes fit into a step.
_STIFF = 3
# A state's reach counts as at least this share of its scale.
_LEAST_REACH = 1e-3
# The numbers of parts in which w may be held over a step, and the share of the finest one's reach that is enough.
_PARTS = (1, 2, 4, 8)
_ENOUGH_REACH = 0.985
# They are compared over so many time constants plus a few lags, in arrays of at most so many entries.
_COMPARED_TIME_CONSTANTS = 4
_FEWEST_LAGS = 8
_MOST_ENTRIES = 2**21
_WIDTH_ITERATIONS = 20


def _transition(system: ErrorSystem) -> Array:
    """The plant's map from one sample's state to the next."""
    maps, _ = system.flow.held(np.array([system.plant.sample_time]))
    return maps[0, :, : len(system.plant.A)]


def starting_filter(plant: Plant, Z: Array) -> tuple[KalmanCorrection, float]:
    """The Kalman filter that a design starts from, and the floor on the noise that it assumes.

    The floor is the least that corrects undisturbed modes at a useful rate.
    """
    with np.errstate(all="ignore"):
        floor = _NOISE_FLOORS[0]
        kalman = KalmanCorrection(plant, Z, floor)
        decay = 1 - kalman.slowest_pole
        higher_floors = _NOISE_FLOORS[1:] if decay < _SLOW_DECAY else ()
        for higher_floor in higher_floors:
            if decay >= _USEFUL_DECAY:
                break
            candidate = KalmanCorrection(plant, Z, higher_floor)
            if 1 - candidate.slowest_pole > _WORTHWHILE_SPEEDUP * max(decay, _NO_DECAY):
                floor = higher_floor
                kalman = candidate
                decay = 1 - kalman.slowest_pole
    if decay > _NO_DECAY:
        return kalman, floor

    # Sampling can hide a mode that a continuous sensor sees, such as an oscillation at half the sample rate.
    transition = _transition(ErrorSystem(plant, kalman))
    if mode := missed_mode(plant, transition, discrete=True):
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
    """The effects of w and v in one step, as matrices on unknowns that each lie within ±1.

    There is a column for w held over each part of the step, then one for each channel at the sample. `plant` is their
    effect on the next state, `error` that on the filter's next error, `reading` that on the present reading, and
    `target` that on the present error of the targets.
    """

    plant: Array
    error: Array
    reading: Array
    target: Array
    parts: int
    channels: int


class KalmanResponse:
    """How a Kalman filter's error and innovations respond to each past w and v, at equal steps.

    The LPs for the best weights and for the radius limit are built from it.
    """

    def __init__(self, plant: Plant, Z: Array, correction: KalmanCorrection) -> None:
        assert plant.sample_time is not None
        self.plant = plant
        self.Z = Z
        self.scale = correction.scale
        self._system = ErrorSystem(plant, correction, Z)
        self._steps = self._system.steady_step(plant.sample_time)
        self._response = self._system.response(plant.sample_time)
        self.transition = _transition(self._system)
        # In steps, of the filter's slowest mode.
        self.time_constant = float(-1 / np.log(max(correction.slowest_pole, _FASTEST_POLE)))
        self.is_stiff = not plant.dt and bool(self._system.flow.poles.real.min() * plant.sample_time < -_STIFF)

    def disturbances(self, parts: int) -> Disturbances:
        """The effects of one step's w and v, with w held constant over each of at most so many parts of the step."""
        system = self._system
        radii = steady_radii(self.plant)
        flowing = system.flowing_channels[radii[system.flowing_channels] > 0]
        instant = system.instant_channels[radii[system.instant_channels] > 0]
        within_step = self._within_step(flowing, radii[flowing], parts)
        parts = within_step.shape[2]
        within_step = within_step.reshape(system.n, len(flowing) * parts)

        def columns(at_sample: Array, within: Array | None = None) -> Array:
            if within is None:
                within = np.zeros((len(at_sample), within_step.shape[1]))
            return np.hstack([within, at_sample[:, instant] * radii[instant]])

        # The w of a sample moves a discrete plant. In a continuous one it only enters the reading.
        to_state = self._steps.flowed[0][:, system.channels.uncertain]
        if system.flow.is_continuous:
            to_state = np.zeros_like(to_state)
        noise = self._steps.readout.noise[0]
        return Disturbances(
            plant=columns(to_state, within_step),
            error=columns(self._steps.instant[0], within_step),
            reading=columns(noise[system.residuals]),
            target=columns(noise[system.targets]),
            parts=parts,
            channels=len(flowing),
        )

    def _within_step(self, channels: Indices, radii: Array, parts: int) -> Array:
        """The effect on the next state of w held at its radius over each part, shaped (states, channels, parts)."""
        system = self._system
        pieces = len(self._response.edges) - 1
        generators = self._response.generators[:, system.channels.uncertain][:, channels] * radii[:, None]
        # The generators of a piece add up to the integral over it.
        integrals = generators.reshape(system.n, len(channels), pieces, POINTS).sum(axis=3)
        if pieces <= parts:
            return integrals
        # Equal parts suit the sign changes of a slow response; a stiff one is cut where it turns.
        if self.is_stiff and integrals.any():
            shapes = integrals / (np.abs(integrals).sum(axis=(1, 2), keepdims=True) + TINY)
            starts = group_starts(shapes.reshape(-1, pieces).T, parts)
        else:
            starts = np.arange(parts) * pieces // parts
        return np.add.reduceat(integrals, starts, axis=2)

    def state_reach(self, disturbances: Disturbances, lags: int) -> Array:
        """How far so many steps can move the filter's error in each state, with a floor above zero."""
        states = self._state_errors(disturbances, lags)
        return np.maximum(np.abs(states).sum(axis=(0, 1)), _LEAST_REACH * self.scale)

    @cached_property
    def coarse(self) -> Disturbances:
        """The effects of one step's w and v, with the step cut into few parts to keep the LPs small.

        The parts are the fewest that still drive the filter's error nearly as far as w can.
        """
        choices = [self.disturbances(parts) for parts in _PARTS]
        wanted = _COMPARED_TIME_CONSTANTS * self.time_constant + _FEWEST_LAGS
        affordable = _MOST_ENTRIES / (choices[-1].error.size + 1)
        lags = max(int(min(wanted, affordable)), _FEWEST_LAGS)
        reaches = [self.state_reach(choice, lags) for choice in choices]
        enough = _ENOUGH_REACH * reaches[-1]
        return next(choice for choice, reach in zip(choices, reaches, strict=True) if np.all(reach >= enough))

    def over(self, disturbances: Disturbances, lags: int) -> tuple[Array, Array]:
        """The impulse responses of the innovations and of the targets' errors, each shaped (lags, columns, rows)."""
        # At lag 0 a disturbance acts directly, and from then on through the filter's error.
        states = self._state_errors(disturbances, lags - 2)
        R = self._steps.readout.R[0]
        innovations = np.concatenate([disturbances.reading.T[None], states @ R[self._system.residuals].T])
        errors = np.concatenate([disturbances.target.T[None], states @ R[self._system.targets].T])
        return innovations, errors

    def _state_errors(self, disturbances: Disturbances, steps: int) -> Array:
        """The filter's error just after each disturbance, and over so many further steps."""
        return RowPowers(disturbances.error.T, self._steps.F[0].T).take(steps)


def group_starts(rows: Array, groups: int) -> Indices:
    """Split consecutive rows into about so many groups to be summed, and return where each group starts.

    Rows that point the same way are grouped, since they add up with little loss.
    """
    if len(rows) <= groups:
        return np.arange(len(rows))
    lengths = np.linalg.norm(rows, axis=1) + TINY
    cosines = np.einsum("ij,ij->i", rows[1:], rows[:-1]) / (lengths[1:] * lengths[:-1])
    pair_loss = np.abs(1 - cosines) * np.minimum(lengths[1:], lengths[:-1])

    # A group's loss grows with the cube of its size, so the best groups have equal sums of this density.
    density = np.cbrt(pair_loss) + TINY
    width = density.sum() / groups
    # No boundary between rows can use more than one group, so share out what a sharp turn leaves over.
    for _ in range(_WIDTH_ITERATIONS):
        width = np.minimum(density, width).sum() / groups
    labels = np.floor(np.cumsum(np.minimum(density / width, 1.0)) + 0.5)
    return np.flatnonzero(np.diff(labels, prepend=[-1, 0]))
