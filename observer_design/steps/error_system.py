"""Every kind of plant and observer as one discrete error system driven by boxes.

With s the observer's state, q the known values and ξ the estimation error::

    s[k+1] = F s + drive q            estimate = R s + feed q
    ξ[k+1] = F ξ + generators · box   error    = R ξ + noise · box

The observer's states are the plant's, then those of a filter on the innovations, whose true value is zero.
The rows of R are the plant's states, then the sensors' residuals, then the targets. Each matrix comes with a
`defect`: times the magnitudes of (states, signals), it bounds all that rounding and sampling leave out. The magnitude
of a plant's state is |s| + |ξ|, that of a filter's state is |s|, and that of w or v is |centre| + radius.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask
from ..enclosures.bernstein import StepResponse
from ..enclosures.rounding import rounding
from ..model.plant import Plant
from ..model.records.record import Channels, noise_entry
from .corrections import Correction, Gains
from .flow import Flow, Recurrence

_CACHED_STEPS = 16
# Steps count as equal if they differ by no more than this share. The difference is still accounted for.
EVEN = 2.0**-23
# Such a difference is rounded up to one of these shares, so that steps can share their matrices.
DEVIATIONS = 0.0, 2.0**-43, 2.0**-38, 2.0**-33, 2.0**-28, EVEN


def covering_deviation(deviation: float, step: float) -> float:
    """Round a step's difference in length from `step` up to one of a few values, so that steps can share matrices.

    It is infinite if none of them is large enough.
    """
    return next((share * step for share in DEVIATIONS if deviation <= share * step), np.inf)


@dataclass(frozen=True, eq=False)
class Readout:
    """The matrices that give the estimates and their errors at some samples. Each has one leading entry per sample."""

    R: Array
    feed: Array
    noise: Array
    defect: Array


@dataclass(frozen=True, eq=False)
class Steps:
    """The matrices of the observer and its error over some steps, and of the estimates at their ends.

    Each array has one leading entry per step. `flowed` is the effect of known values that hold over the step,
    `injected` that of the reading at its start, and `instant` that of the uncertain part of (w, v) at its start.
    """

    F: Array
    flowed: Array
    injected: Array
    instant: Array
    defect: Array
    readout: Readout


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

    def in_groups(self, radii: Array) -> list[Array]:
        """The generators, scaled by these radii of (w, v) and split into groups that are alike.

        A group has one channel's generators from inside the step, or those from the sample.
        """
        labels = 2 * self.channel + (np.arange(len(self.channel)) >= self.flowing)
        scaled = self.matrix * radii[self.channel]
        return [scaled[:, labels == label] for label in np.unique(labels[radii[self.channel] > 0])]


class ErrorSystem:
    """An observer and its estimation error, as a discrete linear system that is driven by boxes.

    The plant is under a correction from samples, or under the gain of a continuous sensor.
    """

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

        # The targets need rows of their own, unless they are just the states.
        self.residuals = slice(self.n, self.n + sensors)
        if targets is None and correction.filter_C is None:
            self.targets = slice(0, self.n)
            self._Z = np.zeros((0, self.n))
        else:
            self.targets = slice(self.residuals.stop, None)
            self._Z = np.tile(np.eye(self.n) if targets is None else targets, (correction.estimates, 1))

        # The reading, less all that is known in it: what is left is C x + noise.
        self._noise = noise_entry(plant)
        self._reading = np.zeros((sensors, at.count))
        self._reading[:, at.y] = np.eye(sensors)
        self._reading[:, at.uncertain] = -self._noise
        self._reading[:, at.u_now] = -plant.D[:, : at.u_now.stop - at.u_now.start]
        from_filter = np.zeros((sensors, self.size - self.n))
        self._innovation_magnitude = np.abs(np.hstack([plant.C, from_filter, self._reading]))

        # A magnitude meets at most two dot products, over the states, the known values and the ramps' rises:
        # one forms a matrix or moves the error, and one moves the centre.
        self._rounding = rounding(2 * (self.size + 2 * at.count + 1))
        self.flow = self._flow(sensor_gain, at.u.stop if ramp else 0)

        # Which channels of (w, v) act inside a step, and which at its start.
        self.flowing_channels = np.flatnonzero(self.flow.is_driven_by[at.uncertain])
        is_in_reading = np.abs(self._noise).sum(axis=0) > 0
        drives_step = self.flow.is_driven_by[at.uncertain] & (not self.flow.is_continuous)
        self.instant_channels = np.flatnonzero((is_in_reading & correction.uses_readings) | drives_step)
        # The same, for any observer that uses the readings.
        self.sampled_channels = np.flatnonzero(is_in_reading | drives_step)
        # Without sampled readings the error obeys a differential equation, so a step can be subdivided.
        self.is_continuous = self.flow.is_continuous and not correction.uses_readings
        self._steady_steps: dict[tuple[float, Flow | None], Steps] = {}
        self._length_defects: dict[tuple[float, float], Array] = {}

    def _flow(self, L: Array | None, ramps: int) -> Flow:
        """The motion between samples, which includes the gain L of a continuous sensor."""
        plant, at, n = self.plant, self.channels, self.n
        matrix = np.zeros((n, n + at.count))
        matrix[:, : n + at.w.stop] = np.hstack([plant.A, plant.B, plant.G])
        if plant.dt:
            return Recurrence(matrix[:, :n], matrix[:, n:])
        if L is None:
            return Flow(matrix[:, :n], matrix[:, n:], ramps=ramps)
        innovation = np.hstack([-plant.C, -plant.D, self._reading[:, at.u.stop : at.y.stop]])
        magnitude = np.abs(matrix)
        matrix[:, : innovation.shape[1]] += L @ innovation
        magnitude[:, : innovation.shape[1]] += np.abs(L) @ np.abs(innovation)
        return Flow(matrix[:, :n], matrix[:, n:], ramps=ramps, magnitude=magnitude, roundings=len(plant.C) + 1)

    def steps(
        self, lengths: Array, present: Mask | None = None, *, typical: float | None = None, flow: Flow | None = None
    ) -> Steps:
        """The steps of these lengths, with the gains for a `typical` one. By default all readings are present."""
        flow = flow or self.flow
        if present is None:
            present = np.ones((len(self.plant.C), len(lengths) + 1), dtype=bool)
        n, size = self.n, self.size

        # The step without a reading.
        held, held_defect = self.motion(lengths, flow)
        F = np.zeros((len(lengths), size, size))
        F[:, :n, :n] = held[..., :n]
        F[:, n:, n:] = self.correction.filter_A
        flowed = np.zeros((len(lengths), size, held.shape[2] - n))
        flowed[:, :n] = held[..., n:]
        defect = np.zeros((len(lengths), size, size + self.channels.count))
        defect[:, :n] = self.on_all_states(held_defect)
        defect[:, n:, n:size] = self._rounding * np.abs(self.correction.filter_A)

        # The correction by the innovation at the step's start.
        gains = self.correction.gains(lengths, held[..., :n], present, typical)
        K = gains.injection
        F[..., :n] -= K @ self.plant.C
        defect += self._rounding * (np.abs(K) @ self._innovation_magnitude)
        instant = -K @ self._noise
        if not flow.is_continuous:
            # Only in discrete time is the w inside a reading the same w that drives the step.
            instant += flowed[..., self.channels.uncertain]
        return Steps(F, flowed, K @ self._reading, instant, defect, self._readout(gains))

    def motion(self, lengths: Array, flow: Flow | None = None) -> tuple[Array, Array]:
        """For each length, the map from the plant's states and the inputs to its next states, and its error.

        The error is a matrix that takes the magnitudes of those states and inputs to a bound.
        """
        held, error = (flow or self.flow).held(lengths)
        error += self._rounding * np.abs(held)
        defect, rise_error = np.split(error, [self.n + self.channels.count], axis=2)
        # The rise of a ramp is at most twice its magnitude.
        defect[..., self.n : self.n + rise_error.shape[2]] += 2 * rise_error
        return held, defect

    def on_all_states(self, defect: Array) -> Array:
        """Pad an error bound on the plant's states and the signals with columns of zeros for a filter's states."""
        return np.insert(defect, np.full(self.size - self.n, self.n), 0.0, axis=-1)

    def length_defect(self, step: float, deviation: float) -> Array:
        """A bound on the error of treating a step as `step` long, if its length differs by up to `deviation`.

        It is per unit of the magnitudes of the states and the signals.
        """
        if (defect := self._length_defects.get((step, deviation))) is None:
            defect = self.flow.length_defect(step, deviation)
            self._length_defects = dict(list(self._length_defects.items())[-_CACHED_STEPS:]) | {
                (step, deviation): defect
            }
        return defect

    def steady_step(self, step: float, flow: Flow | None = None) -> Steps:
        """One step in a long run of equal steps with complete readings."""
        if (steps := self._steady_steps.get((step, flow))) is None:
            if len(self._steady_steps) >= _CACHED_STEPS:
                self._steady_steps = {}
            steps = self._steady_steps[step, flow] = self.steps(np.array([step]), typical=step, flow=flow)
        return steps

    def first_readout(self) -> Readout:
        """The matrices that give the estimates at the first sample, as at the end of a step of length zero."""
        present = np.ones((len(self.plant.C), 2), dtype=bool)
        return self._readout(self.correction.gains(np.zeros(1), np.eye(self.n)[None], present, None))

    def _readout(self, gains: Gains) -> Readout:
        n, C = self.n, self.plant.C
        samples = 1 if gains.direct is None else len(gains.direct)
        rows = self.residuals.stop + len(self._Z)

        # Each row is a combination of the states, plus `direct` times the present innovation.
        R = np.zeros((samples, rows, self.size))
        R[..., :n] = np.vstack([np.eye(n), C, self._Z])
        direct = np.zeros((samples, rows, len(C)))
        if gains.direct is not None:
            R[:, self.targets, n:] = self.correction.filter_C
            direct[:, self.targets] = gains.direct
        magnitude = np.concatenate([np.abs(R), np.zeros((samples, rows, self.channels.count))], axis=2)
        R[..., :n] -= direct @ C
        # A residual is the predicted reading less the real one. Its interval must contain zero.
        direct[:, self.residuals] = -np.eye(len(C))
        magnitude += np.abs(direct) @ self._innovation_magnitude

        parts = R, direct @ self._reading, -direct @ self._noise, self._rounding * magnitude
        return Readout(*(np.broadcast_to(part, (len(gains.injection), *part.shape[1:])) for part in parts))

    def response(self, step: float, flow: Flow | None = None) -> StepResponse:
        """The effect of signals that vary inside a step."""
        return (flow or self.flow).response(step, self.correction.pieces(step))

    def generators(self, response: StepResponse, instant: Array) -> Generators:
        """The generators of a step, from its response and its matrix `instant`."""
        inside = response.generators[:, self.channels.uncertain][:, self.flowing_channels]
        flowing = inside[0].size
        matrix = np.zeros((self.size, flowing + len(self.instant_channels)))
        matrix[: self.n, :flowing] = inside.reshape(self.n, flowing)
        matrix[:, flowing:] = instant[:, self.instant_channels]
        channel = np.concatenate([np.repeat(self.flowing_channels, inside.shape[2]), self.instant_channels])
        defect = np.zeros((self.size, self.channels.count))
        defect[: self.n] = self.response_defect(response)
        return Generators(matrix, channel, flowing, response.edges, defect)

    def response_defect(self, response: StepResponse) -> Array:
        """What a response's generators miss, and the rounding of their use, per unit of each channel's magnitude."""
        reach = np.abs(response.generators).sum(axis=2)
        # The effect of a function is one dot product over all generators.
        return response.remainder + (self._rounding + rounding(response.generators[0].size)) * reach
