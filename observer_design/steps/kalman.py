"""A Kalman filter as the correction, with an optional linear filter on its innovations.

The covariances only pick the gains. They have no part in the guarantee.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import TINY
from ..matrices import spectral_radius
from ..model.plant import Plant
from ..model.records.record import steady_radii
from .corrections import Correction, Gains
from .flow import Flow, Recurrence
from .riccati import measurement_update, steady_covariance

# Steps within this share of each other use the same gain.
_SIMILAR_STEP = 0.1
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


class _Steady(NamedTuple):
    """The filter after many readings that are `step` apart, in scaled units."""

    step: float
    covariance: Array
    gain: Array
    slowest_pole: float


@dataclass(frozen=True, eq=False)
class InnovationFilter:
    """A linear filter on a Kalman filter's innovations, which improves its estimate of the targets.

    m[k+1] = A m + B innovation. The targets' estimate gains C m + D innovation.
    """

    A: Array
    B: Array
    C: Array
    D: Array


class KalmanCorrection(Correction):
    """The steady Kalman filter, for steps that are alike and readings that are complete.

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
        self.step = plant.sample_time
        self._lift: Array = np.eye(len(plant.A))
        self._other_step: _Steady | None = None

        # The noise model, with w in units of its radius.
        w_radius, v_radius = np.split(steady_radii(plant), [plant.G.shape[1]])
        G = plant.G * w_radius
        H = plant.H * w_radius
        R = np.diag(v_radius**2) + H @ H.T

        # Scale each state so that its uncertainty is about one. The gains then do not depend on the user's units.
        flow_type = Recurrence if plant.dt else Flow
        if scale is None:
            transition, noise = _sampled_step(flow_type(plant.A, G), self.step)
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

        if innovations is not None:
            self.estimates = 2
            self.filter_A = innovations.A

    @property
    def filter_C(self) -> Array:  # type: ignore[override]
        """The map from the innovation filter's states to the targets' estimates. Only the first estimate uses them."""
        if self.innovation_filter is None:
            return np.zeros((len(self._Z), 0))
        return np.vstack([self.innovation_filter.C, np.zeros_like(self.innovation_filter.C)])

    @property
    def slowest_pole(self) -> float:
        """The spectral radius of the Kalman filter's error at the designed step."""
        return self._designed.slowest_pole

    @property
    def state_scale(self) -> Array:
        """The unit of each state of the plant that is corrected."""
        return np.abs(self._lift) @ self.scale + TINY

    @property
    def covariance(self) -> Array:
        """The covariance of the designed filter's error before a reading."""
        return self._designed.covariance * self.scale * self.scale[:, None]

    @property
    def state_gain(self) -> Array:
        """What the designed filter adds to the plant's states per unit of innovation."""
        return self._lift @ self._unscaled(self._designed.gain)

    def lifted(self, lift: Array) -> "KalmanCorrection":
        """A copy of this correction for a larger plant, whose state moves by `lift` times any change of this one's."""
        larger = copy(self)
        larger._lift = lift
        return larger

    def for_states(self) -> "KalmanCorrection":
        """A copy of this correction with the states as its targets. Its estimate of them gives that of the targets."""
        twin = copy(self)
        twin._Z = self._lift
        if self.innovation_filter is not None:
            # The change of the state that the covariance finds most likely, given a change of the targets.
            P, Z = self._designed.covariance, self._Z * self.scale
            unit = 1 / (np.sqrt(np.abs(np.einsum("ij,jk,ik->i", Z, P, Z))) + TINY)
            Z = Z * unit[:, None]
            is_invertible = Z.shape[0] == np.linalg.matrix_rank(Z) == Z.shape[1]
            inverse = np.linalg.inv(Z) if is_invertible else P @ Z.T @ np.linalg.pinv(Z @ P @ Z.T, hermitian=True)
            spread = self._lift @ (self.scale[:, None] * inverse * unit)
            old = self.innovation_filter
            twin.innovation_filter = replace(old, C=spread @ old.C, D=spread @ old.D)
        return twin

    def slowest_pole_with(self, step: float, sensors: Mask) -> float:
        """The spectral radius of the error of a Kalman filter that has only these sensors, at this step.

        It is 1 or more if they miss a mode that does not decay.
        """
        return self._steady(step, sensors).slowest_pole

    def pieces(self, step: float) -> int:
        return _PIECES

    def gains(self, lengths: Array, transitions: Array, present: Mask, typical: float | None) -> Gains:
        # An innovation corrects the targets at once, and the state through the step that follows it.
        gain = self._unscaled(self._steady_near(typical).gain)
        injection = transitions @ (self._lift @ gain)
        direct = self._Z @ gain
        if (innovations := self.innovation_filter) is not None:
            injection = np.concatenate([injection, _repeated(innovations.B, len(lengths))], axis=1)
            # The filter was optimised around the designed gain.
            direct = np.vstack([self._Z @ self._unscaled(self._designed.gain) + innovations.D, direct])

        # A missing reading has no innovation.
        return Gains(injection * present.T[:-1, None], direct * present.T[1:, None])

    def _unscaled(self, gain: Array) -> Array:
        return gain * self.scale[:, None] / self._sensor_scale

    @cached_property
    def _designed(self) -> _Steady:
        return self._steady(self.step)

    def _steady_near(self, step: float | None) -> _Steady:
        if step is None or abs(step - self.step) <= _SIMILAR_STEP * self.step:
            return self._designed
        steady = self._other_step
        if steady is None or steady.step != step:
            steady = self._other_step = self._steady(step)
        # Any gain gives sound bounds, so the designed one stays if the plant is undetectable at this step.
        return steady if steady.slowest_pole < 1 else self._designed

    def _steady(self, step: float, sensors: Mask | slice = slice(None)) -> _Steady:
        transition, noise = _sampled_step(self._flow, step)
        C, R = self._C[sensors], self._R[sensors][:, sensors]
        P = steady_covariance(transition, C, noise + self._added_noise, R)
        gain, _ = measurement_update(P, C, R)
        return _Steady(step, P, gain, spectral_radius(transition - transition @ gain @ C))


def _repeated(matrix: Array, count: int) -> Array:
    return np.repeat(matrix[None], count, axis=0)


def _sampled_step(flow: Flow, step: float) -> tuple[Array, Array]:
    """The transition matrix and the process noise's covariance."""
    # With w held over a whole step, the noise would miss the directions that a switching w reaches.
    halvings = _HALVINGS if flow.is_continuous else 0
    held = flow.held(np.array([step / 2**halvings]))[0][0]
    transition, noise_input = np.hsplit(held, [len(flow.M)])
    noise = noise_input @ noise_input.T

    # Join the parts two by two, back to the whole step.
    for _ in range(halvings):
        noise = noise + transition @ noise @ transition.T
        transition = transition @ transition
    return transition, noise


def _state_scale(transition: Array, noise: Array, C: Array, R: Array) -> Array:
    """A unit for each state, in which to compute the covariances: how far w moves it in a few steps.

    A state that w does not reach gets the size at which it would show in another state or in a reading.
    """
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
