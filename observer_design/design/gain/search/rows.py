"""The best gain for fixed weights d on the states. Each row of L is then a small LP of its own."""

import numpy as np
from scipy import linalg, sparse

from ....arrays import Array, Indices
from ....enclosures.rounding import TINY
from ....errors import InputError
from ...l1 import minimize_weighted_l1
from ..problem import Problem

# Rough multiplications per iteration that all the rows together may take.
_MOST_WORK = 2e10
_RANK_TOLERANCE = 1e-13
# Below these shares of the terms that they come from, a fall in a row's value and an entry of L are noise.
_ZERO_FALL = 1e-14
_ZERO_GAIN = 1e-12
# With more sensors than this and a C that is no denser than this, a row uses only the sensors near its state.
_FEW_SENSORS = 16
_SPARSE_DENSITY = 0.2
_LARGEST_NEIGHBOURHOOD = 48


class RowPrograms:
    """The LPs of one sweep of policy iteration, which find the best row of the gain L for each state.

    For given weights d on the states, they minimise each row of (comparison matrix) · d + |G − L H| · 1 over L.

    G and H hold the noise, if any, with its radii multiplied in. Each row is then a weighted ℓ₁ fit of a row of
    [A G] by the rows of [C H]. An uncertain sensor k adds |Lᵢₖ| (C_radius d)ₖ to row i, as noise of that size would.
    So it has a column of its own, after those of the noise. A_radius d does not depend on L.
    """

    def __init__(
        self, problem: Problem, G: Array | None = None, H: Array | None = None, tolerance: float = 1e-12
    ) -> None:
        self.problem, self._tolerance = problem, tolerance
        self._dynamics = problem.A if G is None else np.hstack([problem.A, G])
        self._readings = problem.C if H is None else np.hstack([problem.C, H])
        self._noise_columns = slice(len(problem.A), self._dynamics.shape[1])
        if len(uncertain := problem.uncertain_sensors):
            self._dynamics = np.hstack([self._dynamics, np.zeros((len(problem.A), len(uncertain)))])
            self._readings = np.hstack([self._readings, np.eye(len(problem.C))[:, uncertain]])

        if problem.pattern is None:
            self._sensors, self._columns = self._neighbourhoods(self._useful(np.arange(len(problem.C))))
        else:
            useful = [np.isin(np.arange(len(problem.C)), self._useful(np.flatnonzero(row))) for row in problem.pattern]
            self._sensors = _index_rows(sparse.csr_array(np.array(useful)), len(problem.C))
            self._columns = np.flatnonzero(self._readings.any(axis=0))[None]

        unknowns = self._sensors.shape[1]
        terms = self._columns.shape[1]
        if len(problem.A) * unknowns**2 * (terms + unknowns) > _MOST_WORK:
            raise InputError(
                f"system is too large: {len(problem.A)} states with {unknowns} coupled sensors. The limit is "
                f"states² × sensors² ≈ {_MOST_WORK:.0e}. Reduce the model's order, or use fewer sensors."
            )

    def noise(self, L: Array) -> Array:
        """How much the noise drives each state's radius under the gain L: the row sums of |G − L H|."""
        columns = self._noise_columns
        return np.abs(self._dynamics[:, columns] - L @ self._readings[:, columns]).sum(axis=1)

    def values(self, L: Array, d: Array) -> Array:
        """The objective of each row's LP at the gain L, divided by that state's weight in d."""
        return (self.problem.comparison(L) @ d + self.noise(L)) / d

    def improve(self, L: Array, d: Array, floors: Array) -> tuple[Array, Array]:
        """Return a gain that is no worse in any row, and by how much each row's value fell.

        In continuous time a diagonal entry of A − LC earns nothing below its floor, which keeps the gain finite.
        """
        candidate, _ = self.solve(L, d, floors)
        fall = self.values(L, d) - self.values(candidate, d)
        # A row changes only for a fall beyond rounding, or the iteration could cycle.
        is_better = fall > _ZERO_FALL * (self.problem.magnitude(candidate) @ d / d)
        return np.where(is_better[:, None], candidate, L), np.where(is_better, fall, 0.0)

    def solve(self, L: Array, d: Array, floors: Array, extra: Array | None = None) -> tuple[Array, Array]:
        """Solve each row's LP for the weights d. Return the best gain and the dual solutions.

        The dual of a row is the signs, within ±1, of its entries of A − LC. Row i of `extra` is added to d for row i
        alone.
        """
        problem = self.problem
        n = len(L)
        rows = np.arange(n)[:, None]
        sensors = self._sensors
        columns = self._columns

        # Neighbourhoods differ in size. One more sensor and one more column, both zero, fill up the smaller ones.
        reading_radii = problem.C_radius[problem.uncertain_sensors] @ d
        weights = np.concatenate([d, np.ones(self._noise_columns.stop - n), reading_radii, [0.0]])
        readings = _padded(self._readings, extra_rows=1) * weights
        residual = _padded(self._dynamics - L @ self._readings) * weights / d[:, None]

        # An entry that no sensor can change keeps its sign.
        signs = np.sign(residual)
        if not problem.dt:
            residual[np.diag_indices(n)] -= floors
            signs[np.diag_indices(n)] = 1.0
        if not (sensors.size and columns.size):
            return L, signs[:, :n]

        # The unknowns are the changes to L, in units in which each sensor's row has norm one.
        norms = np.abs(readings).sum(axis=1) + TINY
        X = (readings / norms[:, None])[sensors[:, None, :], columns[:, :, None]]
        b = residual[rows, columns]
        unit = d[:, None] / norms[sensors]
        gain = _padded(L)
        current = gain[rows, sensors]
        magnitude = np.abs(current) + unit * np.abs(b).max(axis=1)[:, None]

        # In continuous time the diagonal entry costs only while it is above its floor.
        above = np.ones(b.shape)
        if extra is not None:
            above += np.pad(extra / d, ((0, 0), (0, len(weights) - n)))[rows, columns]
        below = above if problem.dt else np.where(columns == rows, 0.0, above)

        cap = np.inf if problem.cap is None else _padded(problem.cap)[rows, sensors]
        if problem.cap is not None:
            X, b, below, above = _with_bounds(X, b, below, above, (-cap - current) / unit, (cap - current) / unit)
        step, dual = minimize_weighted_l1(X, b, below, above, self._tolerance)

        # An interior point reaches neither the cap nor zero exactly.
        best = np.clip(current + step * unit, -cap, cap)
        best[np.abs(best) < _ZERO_GAIN * magnitude] = 0
        gain[rows, sensors] = best
        signs[rows, columns] = dual[:, : columns.shape[1]]
        return gain[:, :-1], signs[:, :n]

    def _useful(self, sensors: Indices) -> Indices:
        """A subset of these sensors that spans the same readings, so that the LPs have no redundant unknowns.

        Under a cap on L, a sensor that repeats another is kept, since it still adds to the gain.
        """
        readings = self._readings[sensors]
        norms = np.linalg.norm(readings, axis=1)
        if self.problem.cap is not None or not norms.any():
            return sensors[norms > 0]
        directions = readings / (norms[:, None] + TINY)
        R, order = linalg.qr(directions.T, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(R.diagonal()) > _RANK_TOLERANCE)
        return sensors[np.sort(order[:rank])]

    def _neighbourhoods(self, sensors: Indices) -> tuple[Indices, Indices]:
        """Choose the sensors that each row of L may use, to keep the LPs of a large sparse plant small.

        Return those sensors and the columns that they touch, for each row or once for all rows.
        """
        touches = self._readings[sensors] != 0
        shared = sensors[None], np.flatnonzero(touches.any(axis=0))[None]
        if len(sensors) <= _FEW_SENSORS or touches.mean() > _SPARSE_DENSITY:
            return shared

        # A sensor helps a row if it touches one of the row's entries, or a column that another such sensor touches.
        pattern = sparse.csr_array(touches)
        is_entry = self._dynamics != 0
        np.fill_diagonal(is_entry, True)
        near = sparse.csr_array(is_entry) @ pattern.T
        while True:
            wider = near @ pattern @ pattern.T
            if wider.nnz <= near.nnz or _longest_row(wider) > _LARGEST_NEIGHBOURHOOD:
                break
            near = wider

        # A matrix for each row pays only if it is much smaller than the shared one.
        if 2 * _longest_row(near) > len(sensors):
            return shared
        padded_sensors = np.append(sensors, len(self._readings))
        return padded_sensors[_index_rows(near, len(sensors))], _index_rows(near @ pattern, touches.shape[1])


def _with_bounds(
    X: Array, b: Array, below: Array, above: Array, lower: Array, upper: Array
) -> tuple[Array, Array, Array, Array]:
    """The ℓ₁ problems with an exact penalty that keeps each unknown between its bounds."""
    unknowns = X.shape[2]
    identity = np.broadcast_to(np.eye(unknowns), (len(X), unknowns, unknowns))
    # A column of X has norm at most one, so beyond its bound an unknown costs twice what it can earn.
    penalty = np.broadcast_to(2 * above.max(axis=1, keepdims=True), upper.shape)
    free = np.zeros(upper.shape)
    return (
        np.concatenate([X, identity, identity], axis=1),
        np.hstack([b, upper, lower]),
        np.hstack([below, penalty, free]),
        np.hstack([above, free, penalty]),
    )


def _padded(matrix: Array, extra_rows: int = 0) -> Array:
    """A copy with one more column of zeros, and so many more rows."""
    padded = np.zeros((len(matrix) + extra_rows, matrix.shape[1] + 1))
    padded[: len(matrix), :-1] = matrix
    return padded


def _longest_row(pattern: sparse.csr_array) -> int:
    return int(np.diff(pattern.indptr).max())


def _index_rows(pattern: sparse.csr_array, padding: int) -> Indices:
    """The column indices of the entries in each row of a sparse matrix, filled up to equal length with `padding`."""
    counts = np.diff(pattern.indptr)
    indices = np.full((len(counts), max(counts.max(), 1)), padding)
    is_used = np.arange(indices.shape[1]) < counts[:, None]
    indices[is_used] = pattern.indices
    return indices
