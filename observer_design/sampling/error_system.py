"""Every kind of plant and observer as one discrete error system driven by boxes.

With s the observer's state, q the known values and ξ the estimation error::

    s[k+1] = F s + drive q            estimate = R s + feed q
    ξ[k+1] = F ξ + generators · box   error    = R ξ + noise · box

The rows of R are the states, then the sensors' residuals, then the targets. Each matrix comes with a
`defect`: times the magnitudes of (state, signals), it bounds all that rounding and sampling leave out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask
from ..enclosures.bernstein import StepResponse
from ..enclosures.rounding import rounding
from ..model.plant import Plant
from ..model.record import Channels, noise_entry
from .corrections import Correction, Gains
from .flow import Flow, Recurrence


@dataclass(frozen=True, eq=False)
class Readout:
    """The estimates at some samples. Each array has one leading entry per sample."""

    R: Array
    feed: Array
    noise: Array
    defect: Array


@dataclass(frozen=True, eq=False)
class Steps:
    """Some steps, and the readouts at their ends. Each array has one leading entry per step.

    `flowed` is the effect of known values that hold over the step, `injected` that of the reading at its
    start, and `instant` that of the uncertain part of (w, v) at its start.
    """

    F: Array
    flowed: Array
    injected: Array
    instant: Array
    defect: Array
    readout: Readout
    state: Any


@dataclass(frozen=True, eq=False)
class Generators:
    """The generators of one step, each with its channel of (w, v).

    The first `flowing` ones come from inside the step, ordered by channel and then along `edges`.
    `defect` bounds what they miss, per unit of each known channel's magnitude.
    """

    matrix: Array
    channel: Indices
    flowing: int
    edges: Array
    defect: Array


class ErrorSystem:
    """A plant under a correction from samples, or under the gain of a continuous sensor."""

    def __init__(
        self,
        plant: Plant,
        correction: Correction,
        targets: Array | None = None,
        *,
        sensor_gain: Array | None = None,
        ramp: bool = False,
    ) -> None:
        self.plant, self.correction = plant, correction
        self.gain = correction.L if sensor_gain is None else sensor_gain
        self.channels = at = Channels(plant)
        sensors, self.n = plant.C.shape
        self.size = self.n + len(correction.filter_A)
        self.residuals = slice(self.n, self.n + sensors)
        self._Z = np.tile(np.eye(self.n) if targets is None else targets, (correction.estimates, 1))
        shares_state_rows = targets is None and correction.filter_C is None
        self.targets = slice(0, self.n) if shares_state_rows else slice(self.residuals.stop, None)
        self._Z = self._Z[:0] if shares_state_rows else self._Z
        # The reading, less all that is known in it: what is left is C x + noise.
        self._reading = np.zeros((sensors, at.count))
        self._noise = noise_entry(plant)
        self._reading[:, at.uncertain], self._reading[:, at.y] = -self._noise, np.eye(sensors)
        self._reading[:, at.u_now] = -plant.D[:, : at.u_now.stop - at.u_now.start]
        self._rounding = 2 * rounding(self.size + 2 * at.count)
        self.flow = self._flow(sensor_gain, at.u.stop if ramp else 0)
        self.flowing_channels = np.flatnonzero(self.flow.is_driven_by[at.uncertain])
        acts_at_samples = (np.abs(self._noise).sum(axis=0) > 0) & correction.uses_readings
        acts_at_samples[self.flowing_channels] |= not self.flow.is_continuous
        self.instant_channels = np.flatnonzero(acts_at_samples)
        # Without sampled readings the error obeys a differential equation, so a step can be subdivided.
        self.is_continuous = self.flow.is_continuous and not correction.uses_readings

    def _flow(self, L: Array | None, ramps: int) -> Flow:
        plant, at = self.plant, self.channels
        matrix = np.zeros((self.n, self.n + at.count))
        matrix[:, : self.n + at.w.stop] = np.hstack([plant.A, plant.B, plant.G])
        if plant.dt:
            return Recurrence(matrix[:, : self.n], matrix[:, self.n :])
        if L is None:
            return Flow(matrix[:, : self.n], matrix[:, self.n :], ramps=ramps)
        innovation = np.hstack([-plant.C, -plant.D, self._reading[:, at.u.stop : at.y.stop]])
        magnitude = np.abs(matrix)
        matrix[:, : innovation.shape[1]] += L @ innovation
        magnitude[:, : innovation.shape[1]] += np.abs(L) @ np.abs(innovation)
        return Flow(matrix[:, : self.n], matrix[:, self.n :], ramps=ramps, magnitude=magnitude, roundings=len(plant.C))

    def steps(self, lengths: Array, present: Mask, state: Any, flow: Flow | None = None) -> Steps:
        """The steps of these lengths, continuing from the correction's `state`."""
        flow = flow or self.flow
        n, size, count = self.n, self.size, self.channels.count
        held, error = flow.held(lengths)
        gains = self.correction.gains(lengths, held[..., :n], present, state)
        K = gains.injection
        F = np.zeros((len(lengths), size, size))
        F[:, :n, :n], F[:, n:, n:] = held[..., :n], self.correction.filter_A
        flowed = np.zeros((len(lengths), size, held.shape[2] - n))
        flowed[:, :n] = held[..., n:]
        defect = self._rounding * np.abs(np.concatenate([F, flowed[..., :count]], axis=2))
        defect[:, :n, :n] += error[..., :n]
        defect[:, :n, size:] += error[..., n : n + count]
        # The rise of a ramp is at most twice its magnitude.
        defect[:, :n, size : size + flow.ramps] += 2 * (error + self._rounding * np.abs(held))[..., n + count :]
        defect += self._rounding * (np.abs(K) @ self._innovation_magnitude())
        F[..., :n] -= K @ self.plant.C
        instant = -K @ self._noise
        if not flow.is_continuous:
            # Only in discrete time is the w inside a reading the same w that drives the step.
            instant += flowed[..., self.channels.uncertain]
        return Steps(F, flowed, K @ self._reading, instant, defect, self._readout(gains), gains.state)

    def steady_step(self, step: float, flow: Flow | None = None) -> Steps:
        """One step in a long run of equal steps with complete readings."""
        complete = np.ones((len(self.plant.C), 2), dtype=bool)
        return self.steps(np.array([step]), complete, self.correction.settled(step), flow)

    def first_readout(self, present: Mask) -> Readout:
        """The readout at the first sample."""
        both = np.column_stack([np.zeros_like(present), present])
        state = self.correction.settled(None)
        return self._readout(self.correction.gains(np.zeros(1), np.eye(self.n)[None], both, state))

    def _innovation_magnitude(self) -> Array:
        filter_states = np.zeros((len(self.plant.C), self.size - self.n))
        return np.abs(np.hstack([self.plant.C, filter_states, self._reading]))

    def _readout(self, gains: Gains) -> Readout:
        n, C = self.n, self.plant.C
        samples = 1 if gains.direct is None else len(gains.direct)
        direct = np.zeros((samples, self.residuals.stop + len(self._Z), len(C)))
        R = np.zeros((*direct.shape[:2], self.size))
        R[..., :n] = np.vstack([np.eye(n), C, self._Z])
        if gains.direct is not None:
            direct[:, self.targets], R[:, self.targets, n:] = gains.direct, self.correction.filter_C
        magnitude = np.concatenate([np.abs(R), np.zeros((*R.shape[:2], self.channels.count))], axis=2)
        R[..., :n] -= direct @ C
        # A residual is the predicted reading less the real one. Its interval must contain zero.
        direct[:, self.residuals] = -np.eye(len(C))
        defect = self._rounding * (magnitude + np.abs(direct) @ self._innovation_magnitude())
        parts = R, direct @ self._reading, -direct @ self._noise, defect
        return Readout(*(np.broadcast_to(part, (len(gains.injection), *part.shape[1:])) for part in parts))

    def response(self, step: float, flow: Flow | None = None) -> StepResponse:
        """The effect of signals that vary inside a step."""
        return (flow or self.flow).response(step, self.correction.pieces(step))

    def generators(self, response: StepResponse, instant: Array) -> Generators:
        """The generators of a step, from its response and its matrix `instant`."""
        inside = response.generators[:, self.channels.uncertain][:, self.flowing_channels]
        flowing = inside[0].size
        at_start = self.instant_channels
        matrix = np.zeros((self.size, flowing + len(at_start)))
        matrix[: self.n, :flowing], matrix[:, flowing:] = (inside.reshape(self.n, flowing), instant[:, at_start])
        channel = np.concatenate([np.repeat(self.flowing_channels, inside.shape[2]), at_start])
        defect = np.zeros((self.size, self.channels.count))
        defect[: self.n] = response.remainder + self._rounding * np.abs(response.generators).sum(axis=2)
        return Generators(matrix, channel, flowing, response.edges, defect)
