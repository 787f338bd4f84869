"""What one step does to a linear system, in continuous and in discrete time."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..enclosures.bernstein import StepResponse, expand
from ..enclosures.exponential import Exponential
from ..enclosures.rounding import EPS, round_up, rounding
from ..matrices import psi

_CACHED_RESPONSES = 128


class Flow:
    """The system dx/dt = M x + N q, sampled over steps with bounds on the error.

    The first `ramps` entries of q may change linearly over a step.

    If [M N] was computed, `magnitude` is the sum of the magnitudes of its terms, which took so many `roundings`.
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
        is_used = self._magnitude.sum(axis=0) != 0
        self.is_driven_by = is_used[len(M) :].copy()
        is_used[: len(M) + ramps] = True
        self._used = np.flatnonzero(is_used)
        self._responses: dict[tuple[float, int], StepResponse] = {}

    @cached_property
    def poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.M)

    @cached_property
    def _exponential(self) -> Exponential:
        """The matrix exponential of the system whose states are x, the inputs in use, and the slopes of the ramps."""
        n, used = len(self.M), len(self._used)

        def augmented(matrix: Array) -> Array:
            square = np.zeros((used + self.ramps, used + self.ramps))
            square[:n, :used] = matrix[:, self._used]
            square[n : n + self.ramps, used:] = np.eye(self.ramps)
            return square

        # A length is a difference of stamps. Its rounding acts like one more of the matrix.
        return Exponential(augmented(self._matrix), augmented(self._magnitude), self._roundings + 1)

    def held(self, lengths: Array) -> tuple[Array, Array]:
        """For each length, the map from (x, q, rise of the ramps) to the next x, and a bound on its error."""
        n, width = self._matrix.shape
        to_all_columns = np.eye(width + self.ramps)[np.concatenate([self._used, width + np.arange(self.ramps)])]
        value, error = (part[:, :n] @ to_all_columns for part in self._exponential.at(lengths))
        if self.ramps:  # A slope is the rise over the length.
            divisors = np.where(lengths > 0, lengths, 1)[:, None, None]
            value[..., width:] /= divisors
            error[..., width:] /= divisors
        return value, error

    def response(self, step: float, pieces: int) -> StepResponse:
        """The effect of inputs that vary freely over a step."""
        if (response := self._responses.get((step, pieces))) is None:
            # Threads may share this cache, so it is replaced and never shrunk in place.
            if len(self._responses) >= _CACHED_RESPONSES:
                self._responses = dict(list(self._responses.items())[_CACHED_RESPONSES // 2 :])
            response = expand(self.M, self.N, self._error, self._exponential, self.poles, step, pieces)
            self._responses[step, pieces] = response
        return response

    def length_defect(self, step: float, deviation: float) -> Array:
        """A bound on how far the next x moves if the step's computed length deviates so much.

        It is per unit of the magnitudes of (x, q).
        """
        n = len(self.M)
        deviation += EPS * step  # The computed length is itself rounded.
        # The difference is at most the integral of |e^{Ms} [M N]| from the shortest length to the longest.
        value, error = self.held(np.array([step - deviation]))
        transition, transition_error = value[0, :, :n], error[0, :, :n]
        speed = np.abs(transition @ self._matrix)
        speed += (transition_error + rounding(n + self._roundings) * np.abs(transition)) @ self._magnitude
        defect = self.absolute_integral(2 * deviation) @ speed
        if self.ramps:
            # A ramp's slope changes too. Its rise is at most twice its magnitude.
            reach = self.absolute_integral(step) @ self._magnitude[:, n : n + self.ramps]
            defect[:, n : n + self.ramps] += 2 * reach * deviation / step
        return defect

    def speed(self, step: float, deviation: float) -> tuple[Array, Array]:
        """The derivative of the next x by the step's length h, as the map e^{Mh} [M N] from (x, q).

        It gives the effect of jitter. The second result bounds its change over lengths that deviate so much.
        """
        n = len(self.M)
        values, errors = self.held(np.array([step, step - deviation]))
        transitions = values[..., :n]
        errors = errors[..., :n] + rounding(2 * (n + self._roundings)) * np.abs(transitions)
        change = np.abs(transitions[1] @ self.M @ self._matrix) + errors[1] @ self._magnitude[:, :n] @ self._magnitude
        spread = self.absolute_integral(2 * deviation) @ change + errors[0] @ self._magnitude
        return transitions[0] @ self._matrix, round_up(spread)

    def largest_within(self, step: float) -> Array:
        """A bound on |x| anywhere in a step, per unit of the magnitudes of x at its start and of q."""
        # From e^{Ms} = I + ∫ e^{Mσ} dσ · M.
        return np.eye(*self._matrix.shape) + self.absolute_integral(step) @ self._magnitude

    def absolute_integral(self, time: float) -> Array:
        """A bound on the integral of |e^{Ms}| from 0 to this time."""
        return self._exponential.absolute_integral(time)[: len(self.M), : len(self.M)]

    @cached_property
    def comparison(self) -> "Flow":
        """The Metzler comparison system (ψ(M), |N|), rounded up, whose state bounds |x|."""
        n = len(self.M)
        return Flow(psi(self.M) + self._error[:, :n], np.abs(self.N) + self._error[:, n:])


class Recurrence(Flow):
    """x[k+1] = M x + N q. Nothing happens between samples."""

    is_continuous = False

    def held(self, lengths: Array) -> tuple[Array, Array]:
        value = np.repeat(self._matrix[None], len(lengths), axis=0)
        return value, np.zeros_like(value)

    def response(self, step: float, pieces: int) -> StepResponse:
        return StepResponse(np.zeros(1), np.zeros((*self.N.shape, 0)), np.zeros(self.N.shape))

    def length_defect(self, step: float, deviation: float) -> Array:
        return np.zeros_like(self._matrix)
