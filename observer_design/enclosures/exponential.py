"""The matrix exponential with an entry-by-entry bound on its error."""

import numpy as np

from ..arrays import Array, Indices
from .lags.powers import geometric_sum
from .rounding import EPS, rounding

# Where ‖M t‖ ≤ 1, the first term that is left out is below 1/19! ≈ 10⁻¹⁷.
_ORDER = 18


class Exponential:
    """e^{Mt} for many t at once: a Taylor series over a short time, then squaring.

    `magnitude` bounds |M|. The true M may differ from the given one by so many `roundings` of that magnitude.
    Both stages work on e^{Mt} − I, which keeps the slow modes of a stiff matrix accurate.
    """

    def __init__(self, M: Array, magnitude: Array, roundings: int = 0) -> None:
        n = self._size = len(M)
        self._norm = float(magnitude.sum(axis=1).max()) or 1.0
        unit = M / self._norm
        unit_magnitude = magnitude / self._norm
        # Since (k + 1)! ≥ 2ᵏ, this dominates both the series' tail and the series of the integral.
        self._half_magnitude = unit_magnitude / 2
        self._majorant = geometric_sum(self._half_magnitude)

        # Row k multiplies (‖M‖ t)ᵏ⁺¹, so one matrix product sums the series for all times.
        self._terms = np.zeros((_ORDER + 1, n * n))
        self._errors = np.zeros((_ORDER + 1, n * n))
        # Each factor of a term brings a matrix product, the error of M, two divisions and two products for the time.
        roundings_per_factor = n + roundings + 4
        term, term_magnitude = np.eye(n), np.eye(n)
        for order in range(1, _ORDER + 1):
            term = term @ unit / order
            term_magnitude = term_magnitude @ unit_magnitude / order
            self._terms[order - 1] = term.ravel()
            self._errors[order - 1] = rounding(order * roundings_per_factor + _ORDER) * term_magnitude.ravel()
        # Doubled like every rounding term, so that its own rounding cannot matter.
        tail = 2 * term_magnitude @ unit_magnitude @ self._majorant / (_ORDER + 1)
        self._errors[_ORDER] = tail.ravel()

    def at(self, times: Array) -> tuple[Array, Array]:
        """The exponentials, shaped (times, n, n), and bounds on their errors."""
        squarings = self._squarings(times)
        offset, error = self._series(np.ldexp(times, -squarings))
        for pending in _pending_times(squarings):
            offset[pending], error[pending] = self._square(offset[pending], error[pending])
        value = offset + np.eye(self._size)
        return value, error + EPS * np.abs(value)

    def roughly_at(self, times: Array) -> Array:
        """The exponentials alone, where their errors do not matter."""
        squarings = self._squarings(times)
        offset = self._summed(self._terms, self._powers(np.ldexp(times, -squarings)))
        for pending in _pending_times(squarings):
            offset[pending] = 2 * offset[pending] + offset[pending] @ offset[pending]
        return offset + np.eye(self._size)

    def absolute_integral(self, time: float) -> Array:
        """An upper bound on the integral of |e^{Ms}| from 0 to time, but for the rounding of nonnegative sums."""
        squarings = int(self._squarings(np.array([time]))[0])
        shortest = np.ldexp(time, -squarings)
        offset, error = self._series(np.array([shortest]))
        # No power of ‖M‖ t exceeds the first.
        higher_terms = shortest * self._norm * self._half_magnitude @ self._majorant
        integral = shortest * (np.eye(self._size) + higher_terms)
        # The second half of a time span is the first half, moved on by e^{Mt}.
        for _ in range(squarings):
            transition = np.abs(offset[0] + np.eye(self._size)) + error[0]
            integral = integral + transition @ integral
            offset, error = self._square(offset, error)
        return integral

    def _squarings(self, times: Array) -> Indices:
        """How often each time must be halved for ‖M t‖ ≤ 1."""
        return np.maximum(np.frexp(times * self._norm)[1], 0)

    def _powers(self, times: Array) -> Array:
        factors = np.repeat((times * self._norm)[:, None], _ORDER + 1, axis=1)
        return np.cumprod(factors, axis=1, dtype=float)

    def _summed(self, coefficients: Array, powers: Array) -> Array:
        return (powers @ coefficients).reshape(len(powers), self._size, self._size)

    def _series(self, times: Array) -> tuple[Array, Array]:
        powers = self._powers(times)
        return self._summed(self._terms, powers), self._summed(self._errors, powers)

    def _square(self, offset: Array, error: Array) -> tuple[Array, Array]:
        """Double the time: from X = e^{Mt} − I, compute (I + X)² − I = 2 X + X² and a bound on its error."""
        size = np.abs(offset)
        transition = np.abs(offset + np.eye(self._size)) + error
        inherited = transition @ error + error @ transition
        rounded = rounding(self._size) * (size @ size) + 2 * EPS * size
        return 2 * offset + offset @ offset, inherited + rounded


def _pending_times(squarings: Indices) -> list[slice | np.ndarray]:
    """For each round of squaring, the times that take part. A slice saves a copy while all do."""
    rounds = range(squarings.max(initial=0))
    return [slice(None) if done < squarings.min() else squarings > done for done in rounds]
