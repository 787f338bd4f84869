"""A running convolution of nonnegative sequences that errs upward."""

import numpy as np

from ..arrays import Array
from ..enclosures.rounding import EPS


class Convolution:
    """Convolves a kernel (rows, columns, lags) with weights (columns, time), as both arrive.

    Lags up to `window` meet their own weights. Older ones meet the largest weight so far (Proposition 1).
    """

    def __init__(self, rows: int, columns: int, window: int) -> None:
        self._window = window
        self._kernel = np.zeros((rows, columns, 0))
        self._history: Array = np.zeros((columns, 0))
        self._older = np.zeros((rows, columns))
        self._largest = np.zeros((columns, 1))
        self._spectrum: tuple[int, np.ndarray] | None = None

    @property
    def length(self) -> int:
        """The number of lags that are kept singly."""
        return self._kernel.shape[2]

    def advance(self, kernel: Array | None, weights: Array) -> Array:
        """The sums at the next samples. `kernel` holds as many new lags, or is None once they are all zero.

        Constant weights may come as one column, when the window is zero.
        """
        older = None
        if kernel is not None:
            room = self._window - self.length
            if room:
                self._kernel, self._spectrum = (np.concatenate([self._kernel, kernel[..., :room]], axis=2), None)
            if room < kernel.shape[2]:
                older = np.where(np.arange(kernel.shape[2]) >= room, kernel, 0.0)
        if older is None and not self._older.any():
            self._largest = np.maximum(self._largest, weights.max(axis=1, keepdims=True))
            return self._recent(weights)
        largest = np.maximum(np.maximum.accumulate(weights, axis=1), self._largest)
        self._largest = largest[:, -1:].copy()
        if older is None:
            return self._recent(weights) + self._older @ largest
        sums = np.cumsum(older, axis=2) + self._older[..., None]
        self._older = sums[..., -1].copy()
        return self._recent(weights) + (sums * largest).sum(axis=1)

    def _recent(self, weights: Array) -> Array:
        from scipy import fft

        rows, count = len(self._kernel), weights.shape[1]
        if not self.length:
            return np.zeros((rows, 1))
        past = self._history.shape[1]
        series = np.concatenate([self._history, weights], axis=1)
        self._history = series[:, -self.length :].copy()
        if count == 1:
            newest_first = series[:, ::-1][:, : self.length]
            return (self._kernel.reshape(rows, -1) @ newest_first.ravel())[:, None]
        size = fft.next_fast_len(self.length + count, real=True)
        if self._spectrum is None or self._spectrum[0] != size:
            self._spectrum = size, fft.rfft(self._kernel, size)
        product = np.einsum("rcf,cf->rf", self._spectrum[1], fft.rfft(series, size))
        # Three transforms, each within a few log₂(size) roundings in the 2-norm (Higham, section 24.1).
        pad = 16 * EPS * np.log2(size) * (self._spectrum[1][..., 0].real @ np.linalg.norm(series, axis=1))
        return fft.irfft(product, size)[:, past : past + count] + pad[:, None]
