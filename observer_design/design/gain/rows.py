"""The best gain for a fixed weighting d of the states. Each row of L is then a small LP of its own."""

import numpy as np
from scipy import linalg, sparse

from ...arrays import Array, Indices
from ...enclosures.rounding import TINY
from ...errors import InputError
from ..l1 import minimize_hinges
from ..problem import Problem

_NEIGHBOURHOOD = 48
_MOST_WORK = 2e10


class Rows:
    """Minimises each row of (comparison matrix) · d + |G − L H| · 1 over L.

    G and H hold the noise, if any, with its radii multiplied in.
    """

    def __init__(self, problem: Problem, G: Array | None = None, H: Array | None = None) -> None:
        self.problem = problem
        self._targets = problem.A if G is None else np.hstack([problem.A, G])
        self._readings = problem.C if H is None else np.hstack([problem.C, H])
        useful = np.flatnonzero(self._readings.any(axis=1))
        self._sensors, self._columns = self._neighbourhoods(useful if problem.cap is not None else self._independent())
        unknowns = self._sensors.shape[1]
        if len(problem.A) * unknowns**2 * (self._columns.shape[1] + unknowns) > _MOST_WORK:
            raise InputError(
                f"system is too large: {len(problem.A)} states with {unknowns} coupled sensors. The limit is "
                f"states² × sensors² ≈ {_MOST_WORK:.0e}. Reduce the model's order, or use fewer sensors."
            )

    def noise(self, L: Array) -> Array:
        """The row sums of |G − L H|."""
        n = len(L)
        return np.abs(self._targets[:, n:] - L @ self._readings[:, n:]).sum(axis=1)

    def values(self, L: Array, d: Array) -> Array:
        """What each row minimises, over its own weight."""
        return (self.problem.comparison(L) @ d + self.noise(L)) / d

    def improve(self, L: Array, d: Array, floors: Array) -> tuple[Array, Array]:
        """Return a gain that is no worse in any row, and by how much each row's value fell.

        In continuous time a diagonal entry earns nothing below its floor, which keeps the gain finite.
        """
        candidate = self.solve(L, d, floors)[0]
        fall = self.values(L, d) - self.values(candidate, d)
        magnitude = (np.abs(self.problem.A) + np.abs(candidate) @ np.abs(self.problem.C)) @ d / d
        is_better = fall > 1e-14 * magnitude
        return np.where(is_better[:, None], candidate, L), np.where(is_better, fall, 0.0)

    def solve(self, L: Array, d: Array, floors: Array, extra: Array | None = None) -> tuple[Array, Array]:
        """The best gain, and the dual of each row: the signs, within ±1, of its entries of A − LC.

        Row i of `extra` is added to d for row i alone.
        """
        problem, (n, sensors), columns = self.problem, L.shape, self._columns
        rows = np.arange(n)[:, None]
        # One sensor and one column of zeros, at the end, serve as padding.
        weights = np.concatenate([d, np.ones(self._targets.shape[1] - n), [0.0]])
        readings = _padded(self._readings, 1) * weights
        residual = _padded(self._targets - L @ self._readings, 0) * weights / d[:, None]
        signs = np.sign(residual[:, :n])
        if not problem.dt:
            residual[rows[:, 0], rows[:, 0]] -= floors
            np.fill_diagonal(signs, 1.0)
        if not self._sensors.size:
            return L, signs
        norms = np.abs(readings).sum(axis=1) + TINY
        X = (readings / norms[:, None])[self._sensors[:, None, :], columns[:, :, None]]
        unit = d[:, None] / norms[self._sensors]
        current, targets = _padded(L, 0)[rows, self._sensors], residual[rows, columns]
        above = np.ones(targets.shape)
        if extra is not None:
            above += np.pad(extra / d, ((0, 0), (0, len(weights) - n)))[rows, columns]
        below = above if problem.dt else np.where(columns == rows, 0.0, above)
        cap = np.inf if problem.cap is None else _padded(problem.cap, 0)[rows, self._sensors]
        if problem.cap is not None:
            # Beyond the cap a gain costs more than it can earn.
            identity = np.broadcast_to(np.eye(X.shape[2]), (len(X), X.shape[2], X.shape[2]))
            X = np.concatenate([X, identity, identity], axis=1)
            targets = np.hstack([targets, (cap - current) / unit, (-cap - current) / unit])
            free, costly = np.zeros(current.shape), np.ones(current.shape) * 2 * above.max(axis=1)[:, None]
            below, above = np.hstack([below, costly, free]), np.hstack([above, free, costly])
        step, dual = minimize_hinges(X, targets, below, above, 1e-12)
        best = np.clip(current + step * unit, -cap, cap)
        best[np.abs(best) < 1e-12 * (np.abs(current) + unit * np.abs(residual[rows, columns]).max(axis=1)[:, None])] = 0
        candidate, all_signs = _padded(L, 0), np.hstack([signs, np.zeros((n, len(weights) - n))])
        candidate[rows, self._sensors] = best
        all_signs[rows, columns] = dual[:, : columns.shape[1]]
        return candidate[:, :sensors], all_signs[:, :n]

    def _independent(self) -> Indices:
        """Sensors that span the same readings as all of them."""
        norms = np.linalg.norm(self._readings, axis=1)
        if not norms.any():
            return np.zeros(0, dtype=int)
        R, order = linalg.qr((self._readings / (norms[:, None] + TINY)).T, mode="r", pivoting=True)
        return np.sort(order[: np.count_nonzero(np.abs(R.diagonal()) > 1e-13)])

    def _neighbourhoods(self, sensors: Indices) -> tuple[Indices, Indices]:
        """For each row, or once for all, the sensors that can help and the columns that they touch."""
        touches = self._readings[sensors] != 0
        shared = sensors[None], np.flatnonzero(touches.any(axis=0))[None]
        if len(sensors) <= 16 or touches.mean() > 0.2:
            return shared
        pattern = sparse.csr_array(touches)
        near = (
            sparse.csr_array((self._targets != 0) | (np.eye(len(self._targets), self._targets.shape[1]) > 0))
            @ pattern.T
        )
        while (wider := near @ pattern @ pattern.T).nnz > near.nnz and np.diff(wider.indptr).max() <= _NEIGHBOURHOOD:
            near = wider
        if 2 * np.diff(near.indptr).max() > len(sensors):
            return shared
        local = _index_rows(near, len(sensors))
        return np.append(sensors, len(self._readings))[local], _index_rows(near @ pattern, touches.shape[1])


def _padded(matrix: Array, rows: int) -> Array:
    padded = np.zeros((len(matrix) + rows, matrix.shape[1] + 1))
    padded[: len(matrix), :-1] = matrix
    return padded


def _index_rows(pattern: sparse.csr_array, padding: int) -> Indices:
    """The column indices of each row, filled up to equal length."""
    counts = np.diff(pattern.indptr)
    indices = np.full((len(counts), max(counts.max(), 1)), padding)
    indices[np.arange(indices.shape[1]) < counts[:, None]] = pattern.indices
    return indices
