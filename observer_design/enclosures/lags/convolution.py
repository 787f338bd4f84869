"""A running convolution of nonnegative sequences that errs upward. Its state is never changed in place."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ..rounding import rounding

# An FFT errs by this many roundings per halving of its size, in the 2-norm (Higham, Accuracy and Stability of
# Numerical Algorithms, second edition, Theorem 24.2, with twiddle factors that are correctly rounded).
_ROUNDINGS_PER_FFT_STAGE = 7
# Picking a lag out of the kernel costs about as much as using so many in a row.
_COST_OF_PICKING = 8
# A new base is sought if more than this many weights differ from the old one, and most of a column's.
_FEW = 64


class Past(NamedTuple):
    """The state of a running convolution: the earlier inputs, or weights, that the kernel's window still meets.

    Most equal their column's `base`. Each other one is listed with its sample and its column, oldest first. `largest`
    has each column's largest weight so far.
    """

    base: Array
    largest: Array
    samples: Indices
    columns: Indices
    weights: Array

    @classmethod
    def before(cls, weights: Array) -> "Past":
        """The past of a run that starts with these weights."""
        none = np.zeros(0, dtype=np.intp)
        return cls(weights, weights, none, none, np.zeros(0))

    @classmethod
    def of(cls, base: Array, largest: Array, first: int, series: Array) -> "Past":
        """Store a full series of weights (columns, samples), which starts at the sample `first`, in sparse form."""
        samples, columns = np.nonzero(base != series.T)
        return cls(base, largest, first + samples, columns, series[columns, samples])

    @property
    def excess(self) -> Array:
        """How far each listed weight lies above its column's base. It may be negative."""
        return self.weights - self.base[self.columns]

    def series(self, first: int, stop: int) -> Array:
        """The weights of some samples, shaped (columns, samples)."""
        series, now = (
            np.repeat(self.base[:, None], stop - first, axis=1),
            slice(*self.samples.searchsorted([first, stop])),
        )
        series[self.columns[now], self.samples[now] - first] = self.weights[now]
        return series


class Window:
    """The first lags of a convolution's kernel, shaped (columns, rows, lags).

    Unless `is_whole` is set, the kernel has older lags too.
    """

    def __init__(self, lags: Array, is_whole: bool) -> None:
        self.lags, self.is_whole, self.length = lags, is_whole, lags.shape[2]
        self._spectrum: tuple[tuple[int, int], np.ndarray, Array] | None = None

    @cached_property
    def total(self) -> Array:
        return self.lags.sum(axis=2).T

    def spectrum(self, length: int, size: int) -> tuple[np.ndarray, Array]:
        """The FFT of the first `length` lags, padded to `size`, and the sums of those lags."""
        from scipy import fft

        if (found := self._spectrum) is None or found[0] != (length, size):
            lags = self.lags[..., :length]
            found = self._spectrum = (length, size), fft.rfft(lags, size), lags.sum(axis=2)
        return found[1:]


def convolve(
    past: Past, done: int, weights: Array, count: int, totals: Array, get_window: Callable[[], Window]
) -> tuple[Past, Array]:
    """Continue a convolution of weights with a kernel for `count` samples, and return its new state and its sums.

    The sums are upper bounds, shaped (rows, samples). `done` counts the samples before them.

    `weights` is (columns, samples), and `totals` (samples, rows, columns) is the kernel's sum up to each sample's
    oldest lag. One sample, in these or in the result, stands for all. The window must reach that lag, or be as long as
    it will ever be. Lags beyond it meet the largest weight so far (the paper's Proposition 1).
    """
    stop, base = done + count, past.base[:, None]
    at_base = sums = totals.dot(past.base).T
    is_new, terms = bool(np.count_nonzero(weights != base)), len(base) + 4
    if is_new or past.largest is not past.base:
        window, largest = get_window(), past.largest[:, None]
        length = min(window.length, stop)
        listed: list[Any] = [each[past.samples.searchsorted(done + 1 - length) :] for each in past[2:]]
        if is_new:
            largest = np.maximum(np.maximum.accumulate(weights, axis=1), largest)
            new = Past.of(past.base, past.largest, done, np.broadcast_to(weights, (len(base), count)))
            listed = [np.concatenate(both) for both in zip(listed, new[2:], strict=True)]
        past = Past(past.base, largest[:, -1].copy(), *listed)
        if length < stop and not window.is_whole:
            older = np.maximum(totals - window.total, 0).transpose(1, 2, 0)
            sums = sums + (older * (largest - base)).sum(axis=1)
            at_base = (totals.transpose(1, 2, 0) * largest).sum(axis=1)
        if length and len(past.samples):
            is_sparse = _COST_OF_PICKING * len(past.samples) * count <= len(base) * (length + 32 * (count - 1))
            sums = sums + (_picked if is_sparse else _dense)(past, done, count, window, length)
        terms += length + len(past.samples)
        past = _rebased(past, stop - length, stop) if is_new else past
    # Negative excesses cancel, but no more than the sum at the base.
    return past, sums + rounding(terms) * (2 * at_base + np.abs(sums))


def _picked(past: Past, done: int, count: int, window: Window, length: int) -> Array:
    lags = done + np.arange(count) - past.samples[:, None]
    factors = past.excess[:, None] * ((lags >= 0) & (lags < length))
    return np.einsum("ekr,ek->rk", window.lags[past.columns[:, None], :, lags % length], factors)


def _dense(past: Past, done: int, count: int, window: Window, length: int) -> Array:
    from scipy import fft

    series = past.series(done + 1 - length, done + count) - past.base[:, None]
    used = np.flatnonzero(series.any(axis=1))
    if count == 1:
        return sum((window.lags[each, :, :length] @ series[each, ::-1, None].copy() for each in used), np.zeros((1, 1)))
    # At this size, what wraps around falls only on the past samples.
    # Counts are rounded up, so that the kernel's spectrum serves many calls.
    size = fft.next_fast_len(length + max(count, length // 4), real=True)
    spectrum, sums_of_lags = window.spectrum(length, size)
    product = np.zeros(spectrum.shape[1:], dtype=complex)
    for column, transformed in zip(used, fft.rfft(series[used], size), strict=True):
        product += spectrum[column] * transformed
    sums = fft.irfft(product, size)[:, length - 1 : length - 1 + count]
    # The error is absolute: a large weight anywhere spoils the small sums too.
    roundings = 3 * _ROUNDINGS_PER_FFT_STAGE * np.log2(size) + len(series) + 3
    return sums + rounding(roundings) * (np.linalg.norm(series, axis=1) @ sums_of_lags)[:, None]


def _rebased(past: Past, first: int, stop: int) -> Past:
    """Shorten the stored list of weights, by taking the latest ones as the base from which the others differ.

    That is done only if they have held for a while, and it halves the list from the sample `first` on.
    """
    if len(past.samples) <= max(_FEW, (stop - first) // 2):
        return past
    latest = past.series(stop - _FEW, stop)
    if np.any(latest != latest[:, -1:]) or np.array_equal(latest[:, -1], past.base):
        return past
    other = Past.of(latest[:, -1].copy(), past.largest, first, past.series(first, stop))
    return other if 2 * len(other.samples) < len(past.samples) else past
