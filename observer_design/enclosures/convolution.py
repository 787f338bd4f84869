"""A running convolution of nonnegative sequences that errs upward."""

import numpy as np

from ..arrays import Array
from .rounding import rounding

# An FFT errs by this many roundings per halving of its size, in the 2-norm (Higham, Accuracy and Stability of
# Numerical Algorithms, second edition, Theorem 24.2, with twiddle factors that are correctly rounded).
_ROUNDINGS_PER_FFT_STAGE = 7


class Convolution:
    """Convolves a kernel (rows, columns, lags) with weights (columns, time), as both arrive.

    Lags up to `window` meet their own weights. Older ones meet the largest weight so far (Proposition 1).
    The result is an upper bound, but for the rounding of nonnegative sums.
    """

    def __init__(self, rows: int, columns: int, window: int) -> None:
        self._window = window
        self._kernel = np.zeros((rows, columns, 0))
        self._recent_weights: Array = np.zeros((columns, 0))
        self._sum_of_older_lags = np.zeros((rows, columns))
        self._largest_weight = np.zeros((columns, 1))
        self._spectrum: tuple[int, np.ndarray] | None = None

    @property
    def length(self) -> int:
        """The number of lags that are kept singly."""
        return self._kernel.shape[2]

    def advance(self, kernel: Array | None, weights: Array) -> Array:
        """The sums at the next samples. `kernel` holds as many new lags, or is None once they are all zero.

        Constant weights may come as one column, when the window is zero.
        """
        older = None if kernel is None else self._keep_recent_lags(kernel)
        recent = self._over_recent_lags(weights)
        if older is None and not self._sum_of_older_lags.any():
            self._largest_weight = np.maximum(self._largest_weight, weights.max(axis=1, keepdims=True))
            return recent

        largest = np.maximum(np.maximum.accumulate(weights, axis=1), self._largest_weight)
        self._largest_weight = largest[:, -1:].copy()
        if older is None:
            return recent + self._sum_of_older_lags @ largest
        sums = np.cumsum(older, axis=2) + self._sum_of_older_lags[..., None]
        self._sum_of_older_lags = sums[..., -1].copy()
        return recent + (sums * largest).sum(axis=1)

    def _keep_recent_lags(self, kernel: Array) -> Array | None:
        """Store the lags that fit in the window. Return the others, if any, with zeros in place of those."""
        free = self._window - self.length
        if free:
            self._kernel = np.concatenate([self._kernel, kernel[..., :free]], axis=2)
            self._spectrum = None
        if free >= kernel.shape[2]:
            return None
        return np.where(np.arange(kernel.shape[2]) >= free, kernel, 0.0)

    def _over_recent_lags(self, weights: Array) -> Array:
        from scipy import fft

        rows, columns, length = self._kernel.shape
        count, past = weights.shape[1], self._recent_weights.shape[1]
        if not length:
            return np.zeros((rows, 1))
        series = np.concatenate([self._recent_weights, weights], axis=1)
        self._recent_weights = series[:, -length:].copy()
        if count == 1:
            newest_first = series[:, ::-1][:, :length]
            return (self._kernel.reshape(rows, -1) @ newest_first.ravel())[:, None]

        # At this size, what wraps around falls only on the past samples.
        size = fft.next_fast_len(length + count, real=True)
        if self._spectrum is None or self._spectrum[0] != size:
            self._spectrum = size, fft.rfft(self._kernel, size)
        kernel_spectrum = self._spectrum[1]
        product = np.einsum("rcf,cf->rf", kernel_spectrum, fft.rfft(series, size))
        sums = fft.irfft(product, size)[:, past : past + count]

        # The error is absolute: a large weight anywhere spoils the small sums too. At frequency zero, the
        # spectrum of a nonnegative kernel is its 1-norm.
        roundings = 3 * _ROUNDINGS_PER_FFT_STAGE * np.log2(size) + columns + 3
        fft_error = rounding(roundings) * (kernel_spectrum[..., 0].real @ np.linalg.norm(series, axis=1))
        return sums + fft_error[:, None]
