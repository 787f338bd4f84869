"""The search for T: from a start, turn its rows and add more, in turn. It only proposes, and proves nothing."""

import math
from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import TINY
from .model import Model
from .rows import MOST_SWEEPS, Rows, best_rows, sweep_work
from .turning import direction

# The search ends after about so many multiplications in an iteration of the row programs. Unlike a time limit, that
# gives the same design each time. Rows are turned only if T has at most so many entries.
_BUDGET, _MOST_ENTRIES = 2.4e10, 2600
# Rows are added in about so many rounds, each of which must lower the cost by this much. More rows than were wanted
# must lower it by the last number.
_ROUNDS, _WORTH_ROWS, _WORTH_MORE = 5, 2e-3, 0.1
# The most turns in a round and at the end, and the sweeps that rate a trial.
_TURNS, _LAST_TURNS, _TRIAL_SWEEPS = 12, 40, 2
# The blur of a turn is divided by this whenever a turn gains less than the last number.
_FIRST_BLUR, _LEAST_BLUR, _SHARPER, _SLOW = 0.1, 1e-3, 3.0, 3e-4
# The lengths that are tried, in turn, as multiples of a direction. The first is doubled for as long as that gains.
_LENGTHS, _LONGEST, _MOMENTUM = (2.0, 0.6, 0.15), 16.0, 0.5
# A row whose share in the cost is below this is not worth adding, or keeping.
_NEGLIGIBLE = 1e-4
# Rows whose angle has a cosine above this are one.
_PARALLEL = 1 - 1e-6


class Search:
    """A search for the T that makes the observer on z = T x narrowest, within a budget of arithmetic."""

    def __init__(self, model: Model) -> None:
        self._model, self._budget = model, _BUDGET

    def narrowest(self, starts: Iterable[Rows], order: int) -> Rows | None:
        """Improve the best of the `starts` into the narrowest observer found with up to `order` rows of T.

        A start that has more rows is taken only if it is clearly narrower, or if there is no other.
        """
        small, large = list[Rows](), list[Rows]()
        for start in starts:
            (small if len(start.T) <= order else large).append(start)
        best = _best([self.settled(start.T) or start for start in small])
        best = best and self._improved(best, order)
        other = _best(large)
        other = other and (self.settled(other.T) or other)
        return self._improved(other, order) if other and not (best and best.cost <= other.cost + _WORTH_MORE) else best

    def _improved(self, rows: Rows, order: int) -> Rows:
        rows, count = self._pruned(self._turned(rows, _TURNS)), math.ceil((order - len(self._model.A)) / _ROUNDS)
        for _ in range(2 * _ROUNDS):
            added = _new_rows(rows, min(max(count, 2), order - len(rows.T)))
            larger = self.settled(np.vstack([rows.T, added])) if len(added) else None
            if larger is None or (larger := self._turned(larger, _TURNS)).cost > rows.cost - _WORTH_ROWS:
                break
            rows = self._pruned(larger)
        return self._pruned(self._turned(rows, _LAST_TURNS))

    def settled(self, T: Array, sweeps: int = MOST_SWEEPS) -> Rows | None:
        """The narrowest observer for a fixed T, from `best_rows`, using at most half of the remaining budget."""
        work = sweep_work(self._model, len(T))
        sweeps = min(sweeps, int(self._budget / 2 / work))
        self._budget -= min(sweeps, 6) * work
        return best_rows(self._model, T, sweeps)

    def can_sweep(self, T: Array) -> bool:
        return sweep_work(self._model, len(T)) <= _BUDGET / 2

    def _turned(self, rows: Rows, turns: int) -> Rows:
        blur, before = _FIRST_BLUR, 0 * rows.T
        for _ in range(turns if rows.T.size <= _MOST_ENTRIES else 0):
            self._budget -= rows.T.size**3 / 100
            try:
                change = direction(self._model, rows, blur) + _MOMENTUM * before
            except np.linalg.LinAlgError:
                break
            found = self._along(rows, change)
            blur /= _SHARPER if rows.cost - found.cost < _SLOW else 1
            rows, before = found, change * (found is not rows)
            if blur < _LEAST_BLUR or self._budget < 0:
                break
        return self.settled(rows.T) or rows

    def _along(self, rows: Rows, change: Array) -> Rows:
        """Search along this change of T with a few step lengths, and return the narrowest observer found."""
        best, length = rows, _LENGTHS[0]
        while length <= _LONGEST and (trial := self._better(best, rows.T + length * change)):
            best, length = trial, 2 * length
        for length in _LENGTHS[1:] if best is rows else ():
            if trial := self._better(rows, rows.T + length * change):
                return trial
        return best

    def _better(self, rows: Rows, T: Array, allowed: float = 0.0) -> Rows | None:
        trial = self.settled(T, _TRIAL_SWEEPS)
        return trial if trial and trial.cost < rows.cost + allowed else None

    def _pruned(self, rows: Rows) -> Rows:
        """The observer without the rows of T that no target needs."""
        N, n = rows.T.shape
        shares = (rows.importance * rows.turnover)[:N]
        kept = np.sort(np.argsort(-shares, kind="stable")[: max(n, np.count_nonzero(shares > _NEGLIGIBLE))])
        return rows if len(kept) == N else self._better(rows, rows.T[kept], _NEGLIGIBLE) or rows


def _best(choices: list[Rows]) -> Rows | None:
    return min(choices, key=lambda rows: rows.cost, default=None)


def _new_rows(rows: Rows, count: int) -> Array:
    """Propose up to `count` further rows for T, to narrow the bounds.

    Where a row or a target draws on several rows, their sum has a narrower bound of its own.
    """
    drawn = np.vstack([rows.M - np.diag(rows.M.diagonal()), rows.R])
    totals, T = np.abs(drawn).sum(axis=1) + TINY, rows.T
    shares = rows.importance * (totals - np.abs(drawn).max(axis=1))
    for index in np.argsort(-shares, kind="stable"):
        if len(T) >= len(rows.T) + count or shares[index] < _NEGLIGIBLE:
            break
        row = drawn[index] @ rows.T / totals[index]
        if np.all(np.abs(T @ row) < _PARALLEL * np.linalg.norm(T, axis=1) * np.linalg.norm(row)):
            T = np.vstack([T, row])
    return T[len(rows.T) :]
