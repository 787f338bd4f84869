"""A Kalman filter as the correction, with an optional linear filter on its innovations.

The covariances only pick the gains. They have no part in the guarantee.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import TINY
from ..matrices import spectral_radius
from ..model.plant import Plant
from ..model.record import steady_radii
from .corrections import Correction, Gains
from .flow import Flow, Recurrence
from .riccati import measurement_update, steady_covariance

# Steps within this share of each other use the same gain.
_SIMILAR_STEP = 0.1
# The recursion hands back to the steady gain once each variance is within this share of its steady value.
_SIMILAR_VARIANCE = 0.02
# Keeps R invertible: the least variance of a scaled sensor, and the least share that is added to each variance.
_SENSOR_NOISE_FLOOR = 1e-9
# In continuous time, w counts as independent over the parts that so many halvings cut a step into.
_HALVINGS = 2
# A Kalman gain can turn the error within one step, so steps are cut as finely as for the fastest gain L.
_PIECES = 8

# A state's scale is how far w moves it in at most so many steps.
_SCALE_STEPS = 8
# No scale is below this share of the largest, so that the squares of their ratios stay far from overflow.
_LEAST_SCALE = 1e-60


@dataclass(frozen=True, eq=False)
class _Covariances:
    """The steady covariance and gain for `step`, and the `current` covariance while it is away from them."""

    step: float
    steady: Array
    gain: Array
    current: Array | None = None


@dataclass(frozen=True, eq=False)
class InnovationFilter:
    """m[k+1] = A m + B innovation. The targets' estimate gains C m + D innovation."""

    A: Array
    B: Array
    C: Array
    D: Array


class KalmanCorrection(Correction):
    """Uses the steady gain while readings are regular, and the Riccati recursion while they are not.

    The radii of w and v serve as standard deviations. With an innovation filter there are two estimates: the
    filtered one, then the Kalman filter's own.

    Parameters
    ----------
    plant : Plant
        The model, with a sample time.
    Z : array
        The targets are Z x.
    floor : float
        The process noise added to each scaled state, so that modes that w does not drive are corrected too.
    innovations : InnovationFilter, optional
        What to add to the Kalman filter's estimate of the targets.
    scale : array, optional
        The unit of each state in the covariances. By default it is chosen from the plant.
    """

    uses_readings = True

    def __init__(
        self,
        plant: Plant,
        Z: Array,
        floor: float,
        innovations: InnovationFilter | None = None,
        *,
        scale: Array | None = None,
    ) -> None:
        assert plant.sample_time is not None
        self.noise_floor = floor
        self.innovation_filter = innovations
        self._Z = Z
        self._step = plant.sample_time

        # The noise model, with w in units of its radius.
        w_radius, v_radius = np.split(steady_radii(plant), [plant.G.shape[1]])
        G = plant.G * w_radius
        H = plant.H * w_radius
        R = np.diag(v_radius**2) + H @ H.T

        # Scale each state so that its uncertainty is about one. The gains then do not depend on the user's units.
        flow_type = Recurrence if plant.dt else Flow
        if scale is None:
            transition, noise = _sampled_step(flow_type(plant.A, G), self._step)
            scale = _state_scale(transition, noise, plant.C, R)
        self.scale: Array = scale
        self._flow = flow_type(plant.A * scale / scale[:, None], G / scale[:, None])
        self._added_noise = floor * np.eye(len(plant.A))

        # Scale each sensor likewise, by the size of its innovation.
        C = plant.C * scale
        self._sensor_scale = np.sqrt(R.diagonal() + (C**2).sum(axis=1))
        self._sensor_scale[self._sensor_scale == 0] = 1.0
        self._C = C / self._sensor_scale[:, None]
        self._R = R / np.outer(self._sensor_scale, self._sensor_scale)
        variances = self._R.diagonal()
        self._R += np.diag(np.maximum(_SENSOR_NOISE_FLOOR - variances, _SENSOR_NOISE_FLOOR * variances))

        # Only the first estimate reads the innovation filter's states.
        self.filter_C: Array = np.zeros((len(Z), 0))
        if innovations is not None:
            self.estimates = 2
            self.filter_A = innovations.A
            self.filter_C = np.vstack([innovations.C, np.zeros_like(innovations.C)])

    @cached_property
    def slowest_pole(self) -> float:
        """The spectral radius of the Kalman filter's error at the designed step."""
        return self._slowest_pole_of(self._designed)

    def settled(self, step: float | None) -> _Covariances:
        if step is None or abs(step - self._step) <= _SIMILAR_STEP * self._step:
            return self._designed
        state = self._steady(step)
        if self._slowest_pole_of(state) < 1:
            return state
        # The plant is undetectable at this step. Any gain gives sound bounds, so the designed one stays.
        return replace(self._designed, step=step)

    def pieces(self, step: float) -> int:
        return _PIECES

    def gains(self, lengths: Array, transitions: Array, present: Mask, state: _Covariances) -> Gains:
        # The gain at each sample: the steady one, unless a step is uneven or a reading is missing.
        is_similar = np.abs(lengths - state.step) <= _SIMILAR_STEP * state.step
        is_regular = is_similar & present[:, :-1].all(axis=0)
        kalman_gains = _repeated(state.gain, len(lengths) + 1)
        stays_steady = state.current is None and is_regular.all() and present[:, -1].all()
        if not stays_steady:
            state = self._riccati_recursion(lengths, present, is_regular, state, kalman_gains)
        kalman_gains *= self.scale[:, None] / self._sensor_scale

        # An innovation corrects the targets at once, and the state through the step that follows it.
        injection = transitions @ kalman_gains[:-1]
        direct = self._Z @ kalman_gains[1:]
        if self.innovation_filter is not None:
            injection = np.concatenate([injection, _repeated(self.innovation_filter.B, len(lengths))], axis=1)
            direct = np.concatenate([_repeated(self._filtered_direct_gain, len(lengths)), direct], axis=1)

        # A missing reading has no innovation.
        return Gains(injection * present.T[:-1, None], direct * present.T[1:, None], state)

    @cached_property
    def _designed(self) -> _Covariances:
        return self._steady(self._step)

    @cached_property
    def _filtered_direct_gain(self) -> Array:
        """How the present innovation moves the filtered estimate. The filter was designed for the steady gain."""
        assert self.innovation_filter is not None
        steady_gain = self._designed.gain * self.scale[:, None] / self._sensor_scale
        return self._Z @ steady_gain + self.innovation_filter.D

    def _riccati_recursion(
        self, lengths: Array, present: Mask, is_regular: Mask, state: _Covariances, gains: Array
    ) -> _Covariances:
        """Overwrite the steady gains wherever the covariance is away from its steady value."""
        transitions, noises = _sampled_steps(self._flow, lengths)
        noises += self._added_noise
        steady_variances = state.steady.diagonal()
        tolerance = _SIMILAR_VARIANCE * steady_variances

        # P is None while the covariance is steady, and regular steps then cost nothing.
        P = state.current
        for k in range(len(lengths)):
            if P is None and is_regular[k]:
                continue
            prior = state.steady if P is None else P
            gains[k], updated = measurement_update(prior, self._C, self._R, present[:, k])
            P = transitions[k] @ updated @ transitions[k].T + noises[k]
            # A long gap can overflow the covariance of an unstable plant. It then restarts from the steady one.
            if not np.isfinite(P).all() or np.all(np.abs(P.diagonal() - steady_variances) <= tolerance):
                P = None

        # The last sample needs its gain now, but its update belongs to the next call.
        if P is not None or not present[:, -1].all():
            prior = state.steady if P is None else P
            gains[-1], _ = measurement_update(prior, self._C, self._R, present[:, -1])
        return replace(state, current=P)

    def _steady(self, step: float) -> _Covariances:
        """The covariance and the gain after many complete readings that are `step` apart."""
        transition, noise = _sampled_step(self._flow, step)
        P = steady_covariance(transition, self._C, noise + self._added_noise, self._R)
        all_present = np.ones(len(self._C), dtype=bool)
        gain, _ = measurement_update(P, self._C, self._R, all_present)
        return _Covariances(step, P, gain)

    def _slowest_pole_of(self, state: _Covariances) -> float:
        transition, _ = _sampled_step(self._flow, state.step)
        return spectral_radius(transition - transition @ state.gain @ self._C)


def _repeated(matrix: Array, count: int) -> Array:
    return np.repeat(matrix[None], count, axis=0)


def _sampled_steps(flow: Flow, lengths: Array) -> tuple[Array, Array]:
    """The transition matrix and the process noise's covariance for each step."""
    # With w held over a whole step, the noise would miss the directions that a switching w reaches.
    halvings = _HALVINGS if flow.is_continuous else 0
    held = flow.held(lengths / 2**halvings)[0]
    transition, noise_input = np.split(held, [len(flow.M)], axis=2)
    noise = noise_input @ noise_input.swapaxes(1, 2)

    # Join the parts two by two, back to the whole step.
    for _ in range(halvings):
        noise = noise + transition @ noise @ transition.swapaxes(1, 2)
        transition = transition @ transition
    return transition, noise


def _sampled_step(flow: Flow, step: float) -> tuple[Array, Array]:
    transitions, noises = _sampled_steps(flow, np.array([step]))
    return transitions[0], noises[0]


def _state_scale(transition: Array, noise: Array, C: Array, R: Array) -> Array:
    """How far w moves each state in a few steps. A state that it does not reach gets the size that would show."""
    n = len(transition)

    # Let the noise accumulate in open loop. Unstable growth is divided out, or it would swamp the stable modes.
    growth = max(1.0, spectral_radius(transition))
    covariance = noise
    for _ in range(min(n, _SCALE_STEPS)):
        covariance = transition @ covariance @ transition.T / growth**2 + noise
    scale = np.sqrt(np.abs(covariance.diagonal()))

    # A state further down a chain than those steps reach takes its scale from the states that drive it.
    coupling = np.abs(transition) * (1 - np.eye(n))
    for _ in range(n):
        if scale.all():
            break
        driven = (coupling * scale).max(axis=1)
        scale = np.where(scale > 0, scale, driven)

    # A state that w never reaches gets the size at which it moves another state by that state's scale, or a
    # reading by its noise.
    effects = np.abs(np.vstack([coupling, C]))
    for _ in range(n):
        if scale.all():
            break
        sizes = np.concatenate([scale, np.sqrt(R.diagonal())])
        sizes = np.where(sizes > 0, sizes, np.inf)
        relative_effect = (effects / sizes[:, None]).max(axis=0)
        has_effect = (scale == 0) & (relative_effect > TINY)
        if has_effect.any():
            scale[has_effect] = 1 / relative_effect[has_effect]
        else:
            # Nothing fixes the remaining scales, so one is chosen, and others may follow from it.
            scale[np.argmin(scale)] = 1.0

    # Scaling by powers of two adds no rounding.
    scale = np.maximum(scale, _LEAST_SCALE * scale.max())
    return np.exp2(np.round(np.log2(scale)))
