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

# Steps within this share of each other use the same gain.
_SIMILAR = 0.1


@dataclass(frozen=True, eq=False)
class _State:
    """The steady covariance and gain for `step`, and the covariance while it is away from them."""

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

    `floor` is the process noise added to each state, as a share of its own, so that every mode is corrected.
    With an innovation filter there are two estimates: the filtered one, then the Kalman filter's own.
    """

    uses_readings = True

    def __init__(self, plant: Plant, Z: Array, floor: float, innovations: InnovationFilter | None = None) -> None:
        assert plant.sample_time is not None
        self._Z, self._innovations, self._step = Z, innovations, plant.sample_time
        w, v = np.split(steady_radii(plant), [plant.G.shape[1]])
        flow_type = Recurrence if plant.dt else Flow
        R = np.diag(v**2) + (plant.H * w) @ (plant.H * w).T
        self._flow = flow_type(plant.A, plant.G * w)
        self.scale = _state_scale(*self._sampled(self._step), plant.C, R)
        # From here on, in units where each state's uncertainty is about one.
        self._flow = flow_type(plant.A * self.scale / self.scale[:, None], plant.G * w / self.scale[:, None])
        self._sensor_scale = np.sqrt(R.diagonal() + ((plant.C * self.scale) ** 2).sum(axis=1))
        self._sensor_scale[self._sensor_scale == 0] = 1.0
        self._C = plant.C * self.scale / self._sensor_scale[:, None]
        self._R = R / np.outer(self._sensor_scale, self._sensor_scale)
        self._R += np.diag(np.maximum(1e-9 - self._R.diagonal(), 1e-9 * self._R.diagonal()))
        self._floor = floor * np.eye(len(plant.A))
        self.filter_C: Array = np.zeros((len(Z), 0))
        if innovations is not None:
            self.estimates, self.filter_A = 2, innovations.A
            self.filter_C = np.vstack([innovations.C, np.zeros_like(innovations.C)])

    @cached_property
    def _designed(self) -> _State:
        return self._steady(self._step)

    @cached_property
    def slowest_pole(self) -> float:
        """The spectral radius of the Kalman filter's error at the designed step."""
        return self._error_radius(self._designed)

    def settled(self, step: float | None) -> _State:
        if step is None or abs(step - self._step) <= _SIMILAR * self._step:
            return self._designed
        state = self._steady(step)
        return state if self._error_radius(state) < 1 else replace(self._designed, step=step)

    def pieces(self, step: float) -> int:
        return 8

    def gains(self, lengths: Array, transitions: Array, present: Mask, state: _State) -> Gains:
        is_regular = (np.abs(lengths - state.step) <= _SIMILAR * state.step) & present[:, :-1].all(axis=0)
        filtering = np.repeat(state.gain[None], len(lengths) + 1, axis=0)
        if state.current is not None or not (is_regular.all() and present[:, -1].all()):
            state = self._riccati(lengths, present, is_regular, state, filtering)
        filtering *= self.scale[:, None] / self._sensor_scale
        injection, direct = transitions @ filtering[:-1], self._Z @ filtering[1:]
        if self._innovations is not None:
            entry, now = (np.repeat(m[None], len(lengths), axis=0) for m in (self._innovations.B, self._now))
            injection, direct = (np.concatenate([injection, entry], axis=1), np.concatenate([now, direct], axis=1))
        return Gains(injection * present.T[:-1, None], direct * present.T[1:, None], state)

    @cached_property
    def _now(self) -> Array:
        assert self._innovations is not None
        return self._Z @ (self._designed.gain * self.scale[:, None] / self._sensor_scale) + self._innovations.D

    def _riccati(self, lengths: Array, present: Mask, is_regular: Mask, state: _State, gains: Array) -> _State:
        """Overwrite the steady gains wherever the covariance is away from its steady value."""
        transitions, noises = self._sampled_steps(lengths)
        noises += self._floor
        P, nearby = state.current, 0.02 * state.steady.diagonal()
        for k in range(len(lengths)):
            if P is None and is_regular[k]:
                continue
            P = state.steady if P is None else P
            gains[k], P = self._update(P, present[:, k])
            P = transitions[k] @ P @ transitions[k].T + noises[k]
            if not np.isfinite(P).all() or np.all(np.abs(P.diagonal() - state.steady.diagonal()) <= nearby):
                P = None
        if P is not None or not present[:, -1].all():
            gains[-1] = self._update(state.steady if P is None else P, present[:, -1])[0]
        return replace(state, current=P)

    def _update(self, P: Array, present: Mask) -> tuple[Array, Array]:
        """The gain for these sensors, and the covariance after them in Joseph's form."""
        C, R = self._C * present[:, None], self._R * np.outer(present, present)
        innovation = C @ P @ C.T + R
        innovation += np.diag(1e-13 * np.abs(innovation.diagonal()) + ~present)
        try:
            gain = np.linalg.solve(innovation, C @ P).T
        except np.linalg.LinAlgError:
            gain = np.zeros(C.T.shape)
        keep = np.eye(len(P)) - gain @ C
        return gain, keep @ P @ keep.T + gain @ R @ gain.T

    def _sampled_steps(self, lengths: Array) -> tuple[Array, Array]:
        """The transitions and noise covariances, with w independent over the quarters of a continuous step."""
        halvings = 2 if self._flow.is_continuous else 0
        transition, entry = np.split(self._flow.held(lengths / 2**halvings)[0], [len(self._flow.M)], axis=2)
        noise = entry @ entry.swapaxes(1, 2)
        for _ in range(halvings):
            transition, noise = (transition @ transition, noise + transition @ noise @ transition.swapaxes(1, 2))
        return transition, noise

    def _sampled(self, step: float) -> tuple[Array, Array]:
        transitions, noises = self._sampled_steps(np.array([step]))
        return transitions[0], noises[0]

    def _steady(self, step: float) -> _State:
        """Solve the Riccati equation by doubling, which also copes with a singular transition."""
        transition, noise = self._sampled(step)
        A, P, G = transition.T, noise + self._floor, self._C.T @ np.linalg.solve(self._R, self._C)
        for _ in range(50):
            try:
                to_A, to_G = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G])), 2)
            except np.linalg.LinAlgError:
                break
            rise = A.T @ P @ to_A
            if not np.isfinite(rise).all():
                break
            A, G, P = A @ to_A, G + A @ to_G @ A.T, P + (rise + rise.T) / 2
            if np.abs(A).max() < 1e-12:
                break
        everything = np.ones(len(self._C), dtype=bool)
        # Plain steps mend what nearly noise-free sensors cost the doubling in accuracy.
        for _ in range(20):
            P = transition @ self._update(P, everything)[1] @ transition.T + noise + self._floor
        return _State(step, P, self._update(P, everything)[0])

    def _error_radius(self, state: _State) -> float:
        transition = self._sampled(state.step)[0]
        return spectral_radius(transition - transition @ state.gain @ self._C)


def _state_scale(transition: Array, noise: Array, C: Array, R: Array) -> Array:
    """How far w moves each state in a few steps. A state that it does not reach gets the size that would show."""
    spread = noise
    for _ in range(min(len(noise), 8)):
        spread = transition @ spread @ transition.T / max(1.0, spectral_radius(transition)) ** 2 + noise
    scale = np.sqrt(np.abs(spread.diagonal()))
    # Far down a chain a few steps move a state by next to nothing, so each counts its neighbours' push as well.
    coupling = np.abs(transition) * (1 - np.eye(len(scale)))
    for _ in range(len(scale)):
        if scale.all():
            break
        scale = np.where(scale > 0, scale, (coupling * scale).max(axis=1))
    effects = np.abs(np.vstack([coupling, C]))
    for _ in range(len(scale)):
        if scale.all():
            break
        sizes = np.concatenate([scale, np.sqrt(R.diagonal())])
        visibility = (effects / np.where(sizes > 0, sizes, np.inf)[:, None]).max(axis=0)
        shows = (scale == 0) & (visibility > TINY)
        scale[shows if shows.any() else np.argmin(scale)] = 1 / visibility[shows] if shows.any() else 1.0
    return np.exp2(np.round(np.log2(np.maximum(scale, 1e-60 * scale.max()))))
