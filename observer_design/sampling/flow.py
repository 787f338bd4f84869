"""What one step does to a linear system, in continuous and in discrete time."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..enclosures.bernstein import StepResponse, expand
from ..enclosures.exponential import Exponential
from ..enclosures.rounding import EPS, rounding
from ..matrices import psi

_CACHED_RESPONSES = 128


class Flow:
    """dx/dt = M x + N q. The first `ramps` entries of q may change linearly over a step.

    If [M N] was computed, `magnitude` is the sum of the magnitudes of its `roundings` terms.
    """

    is_continuous = True

    def __init__(
        self, M: Array, N: Array, *, ramps: int = 0, magnitude: Array | None = None, roundings: int = 0
    ) -> None:
        self.M, self.N, self.ramps = M, N, ramps
        self._matrix = np.hstack([M, N])
        self._magnitude = np.abs(self._matrix) if magnitude is None else magnitude
        self._roundings = roundings
        self._error = rounding(roundings) * self._magnitude
        # Inputs that never reach the state would only make the exponential larger.
        used = self._magnitude.sum(axis=0) != 0
        self.is_driven_by = used[len(M) :].copy()
        used[: len(M) + ramps] = True
        self._used = np.flatnonzero(used)
        self._responses: dict[tuple[float, int], StepResponse] = {}

    @cached_property
    def poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.M)

    @cached_property
    def _exponential(self) -> Exponential:
        n, used = len(self.M), len(self._used)
        augmented = np.zeros((2, used + self.ramps, used + self.ramps))
        augmented[:, :n, :used] = self._matrix[:, self._used], self._magnitude[:, self._used]
        augmented[:, n : n + self.ramps, used:] = np.eye(self.ramps)
        return Exponential(augmented[0], augmented[1], self._roundings)

    def held(self, lengths: Array) -> tuple[Array, Array]:
        """For each length, the map from (x, q, rise of the ramps) to the next x, and a bound on its error."""
        n, width = self._matrix.shape
        value, error = np.empty((2, len(lengths), n, width + self.ramps))
        spread = np.eye(width + self.ramps)[np.concatenate([self._used, width + np.arange(self.ramps)])]
        for result, part in zip((value, error), self._exponential.at(lengths), strict=True):
            np.matmul(part[:, :n], spread, out=result)
            result[..., width:] /= np.where(lengths > 0, lengths, 1)[:, None, None]
        # A length is a difference of stamps, and so is rounded.
        error[..., :width] += EPS * lengths[:, None, None] * self.speed(value[..., :n])
        return value, error

    def speed(self, transition: Array) -> Array:
        """A bound on how fast the map from (x, q) changes with the length of the step."""
        return 2 * np.abs(transition @ self._matrix) + rounding(len(self.M)) * np.abs(transition) @ self._magnitude

    def response(self, step: float, pieces: int) -> StepResponse:
        """The effect of inputs that vary freely over a step."""
        if (step, pieces) not in self._responses:
            if len(self._responses) >= _CACHED_RESPONSES:
                del self._responses[next(iter(self._responses))]
            self._responses[step, pieces] = expand(
                self.M, self.N, self._error, self._exponential, self.poles, step, pieces
            )
        return self._responses[step, pieces]

    @cached_property
    def comparison(self) -> "Flow":
        """The system (ψ(M), |N|), rounded up."""
        n = len(self.M)
        return Flow(psi(self.M) + self._error[:, :n], np.abs(self.N) + self._error[:, n:])


class Recurrence(Flow):
    """x[k+1] = M x + N q. Nothing happens between samples."""

    is_continuous = False

    def held(self, lengths: Array) -> tuple[Array, Array]:
        value = np.repeat(self._matrix[None], len(lengths), axis=0)
        return value, np.zeros_like(value)

    def speed(self, transition: Array) -> Array:
        return np.zeros((*transition.shape[:-1], self._matrix.shape[1]))

    def response(self, step: float, pieces: int) -> StepResponse:
        return StepResponse(np.zeros(1), np.zeros((*self.N.shape, 0)), np.zeros(self.N.shape))
