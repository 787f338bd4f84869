"""The set that contains the error of an even run, for the route that takes over from it.

It is the sum that gives the radius, with its generators kept as vectors. Old ones are never boxed or moved again,
so leaving the even route loses only one reduction, however slowly the error decays.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures import zonotope
from ...enclosures.convolution import Convolution
from ...enclosures.powers import RowPowers
from .grid import TABLE_ENTRIES, EvenGrid
from .kernel import LagSums

_GENERATORS_AT_ONCE = 2**14
_KEPT_ON_THE_WAY = 2**11
_KEPT_PER_STATE = 4
# So many generators may be added to the steady set one by one.
_MOST_EXCESSES = 64


class KernelSet(NamedTuple):
    """The reduced `generators` of Σ R Fᵏ G p over the lags in `sums`, and the R Fᵏ that acts on the starting set.

    `start_rows` has that matrix for each run that the set covers, from one step on, or only for the longest.
    """

    generators: Array
    start_rows: Array
    sums: LagSums


class ErrorSets:
    """The sets of R ξ for the runs on a grid, with about `capacity` generators.

    The steady set is computed once, and serves runs whose weights have held for so long that they have settled.
    """

    def __init__(self, grid: EvenGrid, R: Array, capacity: int, has_settled: Callable[[int], bool]) -> None:
        self._grid, self.R, self._has_settled = grid, R, has_settled
        self._capacity = max(capacity, _KEPT_PER_STATE * len(R))
        self._keeps_every_start = grid.expected_lags * R.size <= TABLE_ENTRIES
        self._steady: tuple[bytes, KernelSet] | None = None

    def after(self, steps: int, convolution: Convolution, columns: Indices) -> tuple[Array, Array, LagSums]:
        """For a run of so many steps: the generators, the matrix that acts on its starting set, and the sums."""
        if self._has_settled(convolution.unchanged):
            generators, start_rows, sums = self.steady(convolution.latest, columns)
            # The steady set has more lags than the run, which only enlarges it. But it must cover each weight.
            covers_weights = convolution.is_at_most_latest(sums.lags)
            if covers_weights and steps >= sums.lags:
                return generators, 0 * self.R, sums
            if covers_weights and len(start_rows) == sums.lags:
                return generators, start_rows[steps - 1], sums
        if self.has_few_excesses(steps, convolution, columns):
            return self._steady_with_excesses(steps, convolution, columns)
        generators, start_rows, sums = self._summed(steps, convolution.weights_by_lag, columns, every_start=False)
        return generators, start_rows[-1] * (steps == sums.lags), sums

    def has_few_excesses(self, steps: int, convolution: Convolution, columns: Indices) -> bool:
        """Whether the run has settled, and only a few of its weights were above the least, as after lost readings."""
        grid = self._grid
        if not (self._keeps_every_start and grid.dynamics.stride == 1 and grid.has_table and self._has_settled(steps)):
            return False
        excess = convolution.weights_by_lag(0, min(steps, int(grid.expected_lags))) > convolution.least[:, None]
        return int(np.count_nonzero(excess, axis=1)[columns].sum()) <= _MOST_EXCESSES

    def _steady_with_excesses(
        self, steps: int, convolution: Convolution, columns: Indices
    ) -> tuple[Array, Array, LagSums]:
        """The steady set for the least weights, and one more generator for each that was larger."""
        generators, start_rows, sums = self.steady(convolution.least, columns)
        excess = convolution.weights_by_lag(0, min(steps, sums.lags)) - convolution.least[:, None]
        parts = [generators]
        for column in np.flatnonzero(excess.any(axis=1)):
            lags = np.flatnonzero(excess[column])
            rows = np.where((lags == 0)[:, None, None], self.R, start_rows[lags - 1])
            added = (
                rows @ self._grid.dynamics.generators.matrix[:, columns[0] == column] * excess[column, lags, None, None]
            )
            parts.append(added.swapaxes(0, 1).reshape(len(self.R), -1))
        return np.hstack(parts), start_rows[steps - 1] if steps < sums.lags else 0 * self.R, sums

    def steady(self, weights: Array, columns: Indices) -> KernelSet:
        """The set of all lags, under constant weights."""
        key, steady = weights.tobytes() + columns.tobytes(), self._steady
        if steady is None or steady[0] != key:
            constant = weights[:, None]
            found = self._summed(
                2**62, lambda _, count: np.repeat(constant, count, axis=1), columns, every_start=self._keeps_every_start
            )
            steady = self._steady = key, found
        return steady[1]

    def _summed(
        self, steps: int, weights_by_lag: Callable[[int, int], Array], columns: Indices, *, every_start: bool
    ) -> KernelSet:
        dynamics, rows = self._grid.dynamics, len(self.R)
        G, stride = dynamics.generators.matrix, dynamics.stride
        is_at_sample = np.arange(G.shape[1]) >= dynamics.generators.flowing
        curves = 2 * dynamics.generators.channel + is_at_sample
        powers, sums = RowPowers(self.R, dynamics.F), self._grid.lag_sums(rows)
        total: Array = np.zeros((rows, 0))
        total_curves: Indices = np.zeros(0, dtype=np.intp)
        start_rows: list[Array] = []
        batch = max(1, min(_GENERATORS_AT_ONCE // max(columns.size, 1), TABLE_ENTRIES // (stride * self.R.size)))
        while sums.lags < steps and not sums.has_ended:
            samples = min(batch, steps - sums.lags, max(64, sums.lags))
            # Each generator's weight, in the order of lags and then of the parts of a sample.
            weights = weights_by_lag(sums.lags, samples).T[:, columns].reshape(samples * stride, 1, -1)
            matrices, residual = powers.take_checked(samples * stride)
            sums.add(np.abs(matrices[:-1]), residual, stride)
            generators = (matrices[:-1].reshape(-1, len(G)) @ G).reshape(samples * stride, rows, -1) * weights
            total = np.hstack([total, generators.swapaxes(0, 1).reshape(rows, -1)])
            total_curves = np.append(total_curves, np.tile(curves, samples * stride))
            if total.shape[1] > _GENERATORS_AT_ONCE:
                total, total_curves = zonotope.simplify(total, total_curves, max(self._capacity, _KEPT_ON_THE_WAY))
            start_rows = [*start_rows, matrices[stride::stride]] if every_start else [matrices[-1:]]
        if total.shape[1] > self._capacity:
            total, _ = zonotope.simplify(total, total_curves, self._capacity)
        return KernelSet(total, np.concatenate(start_rows), sums)
