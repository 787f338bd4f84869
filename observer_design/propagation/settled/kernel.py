"""The kernel of Theorem 1: how strongly each past box reaches the estimates."""

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.powers import RowPowers
from ..method import Dynamics, Lags

# Work arrays of this many numbers stay in the processor's cache.
_CACHE_ENTRIES = 2**18
# A batch needs a second product per lag to measure its residuals, which a smaller one does not repay.
_SMALLEST_BATCH = 8


class ExactResponses:
    """The magnitudes of R Fᵏ times the starting set and the generators.

    The generators' responses are summed by the columns of `mix`. Those listed in `apart` follow singly.
    """

    def __init__(self, dynamics: Dynamics, start: Array, mix: Array, apart: Indices) -> None:
        self._powers = RowPowers(dynamics.R, dynamics.F)
        self._generators, self._mix, self._apart = dynamics.generators.matrix, mix, apart
        # Generators along the axes add up to one box, which is cheaper.
        is_along_axis = np.count_nonzero(start, axis=0) <= 1
        self._start_box = np.abs(start[:, is_along_axis]).sum(axis=1, keepdims=True)
        self._start = start[:, ~is_along_axis]

    def take(self, count: int) -> Lags:
        matrices, residual = self._powers.take_checked(count)
        rows, size = matrices.shape[1:]
        stacked = matrices.reshape(-1, size)
        magnitude = np.abs(stacked)
        initial = magnitude[rows:] @ self._start_box
        initial += np.abs(stacked[rows:] @ self._start).sum(axis=1, keepdims=True)
        each = stacked[:-rows] @ self._generators
        np.abs(each, out=each)
        forced = np.hstack([each @ self._mix, each[:, self._apart]])
        parts = magnitude[:-rows], residual, initial, forced
        return Lags(*(part.reshape(count, rows, part.shape[-1]) for part in parts))

    def next_free(self) -> Array:
        """The magnitude of R Fᵏ at the first lag that is not yet taken."""
        return np.abs(self._powers.current)


def lags_at_once(dynamics: Dynamics) -> int:
    """How many samples' worth of lags to compute in one batch."""
    entries = len(dynamics.R) * sum(dynamics.generators.matrix.shape) * dynamics.stride
    fitting = _CACHE_ENTRIES // entries
    return fitting if fitting >= _SMALLEST_BATCH else 1
