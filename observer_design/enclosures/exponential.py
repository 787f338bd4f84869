"""The matrix exponential with an entry-by-entry bound on its error."""

import numpy as np

from ..arrays import Array
from ..enclosures.rounding import EPS, rounding

_ORDER = 18


class Exponential:
    """e^{Mt} for many t at once: a Taylor series, then squaring.

    `magnitude` bounds |M|, and M itself may be off by `rounding(len(M) + roundings)` times it.
    The squaring works on e^{Mt} − I, which keeps the slow modes of a stiff matrix accurate.
    """

    def __init__(self, M: Array, magnitude: Array, roundings: int = 0) -> None:
        n = self._size = len(M)
        self._scale = float(magnitude.sum(axis=1).max()) or 1.0
        unit, unit_magnitude = M / self._scale, magnitude / self._scale
        # Dominates the exponential of the magnitude over any step that needs no squaring.
        self._majorant = 1.01 * np.linalg.matrix_power(np.abs(np.linalg.inv(np.eye(n) - unit_magnitude / 2)), 2)
        self._terms, self._errors = np.zeros((2, _ORDER + 1, n * n))
        term, bound = np.eye(n), np.eye(n)
        for order in range(1, _ORDER + 1):
            term, bound = term @ unit / order, bound @ unit_magnitude / order
            self._terms[order - 1] = term.ravel()
            self._errors[order - 1] = rounding(order * (n + roundings + 4) + _ORDER) * bound.ravel()
        self._errors[_ORDER] = (bound @ unit_magnitude @ self._majorant).ravel() / (_ORDER + 1)

    def at(self, times: Array) -> tuple[Array, Array]:
        """The exponentials, shaped (times, n, n), and bounds on their errors."""
        squarings = self._squarings(times)
        offset, error = self._series(np.ldexp(times, -squarings))
        for done in range(squarings.max(initial=0)):
            pending = slice(None) if done < squarings.min() else squarings > done
            offset[pending], error[pending] = self._square(offset[pending], error[pending])
        value = offset + np.eye(self._size)
        return value, error + EPS * np.abs(value)

    def roughly_at(self, times: Array) -> Array:
        """The exponentials alone, where their errors do not matter."""
        squarings = self._squarings(times)
        offset = (self._powers(np.ldexp(times, -squarings)) @ self._terms).reshape(len(times), self._size, self._size)
        for done in range(squarings.max(initial=0)):
            pending = slice(None) if done < squarings.min() else squarings > done
            offset[pending] = 2 * offset[pending] + offset[pending] @ offset[pending]
        return offset + np.eye(self._size)

    def absolute_integral(self, time: float) -> Array:
        """An upper bound on the integral of |e^{Ms}| from 0 to time."""
        squarings = int(self._squarings(np.array([time]))[0])
        shortest = np.ldexp(time, -squarings)
        offset, error = self._series(np.array([shortest]))
        integral = shortest * self._majorant
        for _ in range(squarings):
            integral = integral + (np.abs(offset[0] + np.eye(self._size)) + error[0]) @ integral
            offset, error = self._square(offset, error)
        return integral

    def _squarings(self, times: Array) -> np.ndarray:
        return np.ceil(np.log2(np.maximum(times * self._scale, 1.0))).astype(int)

    def _powers(self, times: Array) -> Array:
        return np.cumprod(np.repeat((times * self._scale)[:, None], _ORDER + 1, axis=1), axis=1, dtype=float)

    def _series(self, times: Array) -> tuple[Array, Array]:
        powers, shape = self._powers(times), (len(times), self._size, self._size)
        return (powers @ self._terms).reshape(shape), (powers @ self._errors).reshape(shape)

    def _square(self, offset: Array, error: Array) -> tuple[Array, Array]:
        size, value = np.abs(offset), np.abs(offset + np.eye(self._size)) + error
        new_error = value @ error + error @ value + rounding(self._size) * (size @ size) + 2 * EPS * size
        return 2 * offset + offset @ offset, new_error
