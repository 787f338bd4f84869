"""Proofs that no gain exists.

Take weights d ≥ 0 and, for each state i with dᵢ > 0, an error z that the sensors cannot see (C z = 0), with
|z| ≤ d, zᵢ = dᵢ and (A z)ᵢ ≥ τ dᵢ. Then ψ(A − LC) d ≥ τ d for every L, so no L brings its eigenvalues below τ.
In discrete time zᵢ is free within ±dᵢ. Under a cap, z may be visible at a price of cap · |C z|.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Array, Indices
from ...enclosures.rounding import TINY
from ...matrices import block_diagonal, coupled_groups, perron
from ...storage import Stored
from ..problem import Problem
from .rows import Rows

# Each equation and inequality must hold to this share of its own terms, which no change of units affects.
TOLERANCE = 1e-12
_LARGEST_LP = 72


@dataclass(frozen=True, eq=False)
class Certificate(Stored):
    """Proof that no gain exists: weights `d` on the `states` at fault, and a hidden error for each in `Z`.

    Row i of Z belongs to states[i], and has one entry per state at fault.
    """

    states: Indices
    d: Array
    Z: Array

    def holds(self, problem: Problem) -> bool:
        part, d, Z = problem.restricted(self.states), self.d, self.Z
        if not (len(d) and d.min() > 0 and np.all(np.abs(Z) <= d) and (part.dt or np.all(Z.diagonal() == d))):
            return False
        seen = np.maximum(np.abs(Z @ part.C.T) - TOLERANCE * (np.abs(Z) @ np.abs(part.C.T)), 0)
        if part.cap is None and seen.any():
            return False
        growth = (part.A * Z).sum(axis=1) - part.threshold * d
        price = 0.0 if part.cap is None else (part.cap * seen).sum(axis=1)
        return bool(np.all(growth - price >= -TOLERANCE * (np.abs(part.A * Z).sum(axis=1) + abs(part.threshold) * d)))


def among_unmeasured(problem: Problem) -> Certificate | None:
    """A proof from the states that no sensor reads: no gain changes their columns."""
    unmeasured = np.flatnonzero(~problem.C.any(axis=0))
    K = problem.comparison(np.zeros(problem.C.T.shape))
    d = (K.diagonal() >= problem.threshold) * ~problem.C.any(axis=0) * 1.0
    rest = unmeasured[d[unmeasured] == 0]
    for group in coupled_groups(K[np.ix_(rest, rest)]) if len(rest) else []:
        states = rest[group]
        weights = perron(K[np.ix_(states, states)])[1]
        if len(states) > 1 and _aligned(problem, states, weights).holds(problem):
            d[states] = weights
    found = _aligned(problem, np.flatnonzero(d), d[d > 0])
    return found if found.holds(problem) else None


def from_weights(problem: Problem, L: Array, d: Array) -> Certificate | None:
    """A proof from the weights at which the search for a gain stalled. The heaviest states are the suspects."""
    order = np.argsort(-d, kind="stable")

    def attempts() -> Iterator[Certificate | None]:
        sizes = sorted({min(size, len(d)) for size in (1, 2, 3, 4, 6, 8, 12, 20, 32, 48, _LARGEST_LP)})
        for size in (size for size in sizes if size <= 12):
            yield _by_lp(problem, np.sort(order[:size]), d)
        for size in sorted({int(np.sum(d > share * d.max())) for share in (1e-3, 1e-6, 1e-9, 0)}):
            yield _by_rows(problem, np.sort(order[:size]), L, d)
        for size in (size for size in sizes if size > 12):
            yield _by_lp(problem, np.sort(order[:size]), d)
        if len(d) <= _LARGEST_LP:
            yield _by_lp(problem, np.arange(len(d)), np.ones(len(d)))

    found = next((attempt for attempt in attempts() if attempt and attempt.holds(problem)), None)
    for state in found.states if found and 1 < len(found.states) <= 12 else []:
        fewer = _by_lp(problem, found.states[found.states != state], d) if found else None
        found = fewer if fewer and fewer.holds(problem) else found
    return found


def _aligned(problem: Problem, states: Indices, d: Array) -> Certificate:
    return _certificate(problem, states, d, np.sign(problem.A[np.ix_(states, states)]))


def _certificate(problem: Problem, states: Indices, d: Array, signs: Array) -> Certificate:
    signs = np.clip(np.where(np.abs(signs) < 1e-14, 0.0, signs), -1, 1)
    if not problem.dt:
        np.fill_diagonal(signs, 1.0)
    return Certificate(states, d, signs * d)


def _by_rows(problem: Problem, states: Indices, L: Array, d: Array) -> Certificate:
    """Take each hidden error from the dual of its row, and hide what the solver left visible."""
    part, weights = problem.restricted(states), d[states]
    diagonal = part.comparison(L[states]).diagonal()
    signs = Rows(part).solve(L[states], weights, diagonal - 30 * (np.abs(diagonal) + problem.rate))[1]
    signs = _certificate(problem, states, weights, signs).Z / weights
    readings = part.C[part.C.any(axis=1)] * weights
    readings /= np.abs(readings).sum(axis=1, keepdims=True)
    for row in signs if problem.cap is None else []:
        room = 1 - np.abs(row)
        row -= room * np.linalg.lstsq(readings * room, readings @ row, rcond=1e-13)[0]
    return _certificate(problem, states, weights, signs)


def _by_lp(problem: Problem, states: Indices, guess: Array) -> Certificate | None:
    """Solve for d and Z together. A vertex also meets conditions that leave no slack."""
    from scipy.optimize import linprog

    size, part, unit = len(states), problem.restricted(states), guess[states]
    if not size:
        return None
    A, C = part.A * unit / unit[:, None], part.C * unit
    norms = np.abs(C).sum(axis=1) + TINY
    row_sizes = np.abs(A).sum(axis=1) + abs(part.threshold) + TINY
    each, entries = sparse.eye_array(size), sparse.eye_array(size**2)
    spread = sparse.kron(np.ones((size, 1)), each)
    seen = sparse.kron(each, C / norms[:, None])
    # The unknowns are d, the rows of Z, and the magnitudes of C z, which are zero without a cap.
    price = np.zeros((size, len(C))) if part.cap is None else part.cap * norms / unit[:, None]
    growth, cost = (block_diagonal(list(m[:, None] / row_sizes[:, None, None])) for m in (A, price))
    visible = sparse.eye_array(seen.shape[0])
    bounds = sparse.block_array(
        [
            [-spread, entries, None],
            [-spread, -entries, None],
            [sparse.diags_array(part.threshold / row_sizes), -growth, cost],
            [None, seen, -visible],
            [None, -seen, -visible],
        ]
    )
    if not part.dt:
        own = sparse.hstack([each, -entries.tocsr()[:: size + 1], sparse.csr_array((size, seen.shape[0]))])
        bounds = sparse.vstack([bounds, own])
    result = linprog(
        np.concatenate([-np.ones(size), np.zeros(bounds.shape[1] - size)]),
        A_ub=bounds,
        b_ub=np.zeros(bounds.shape[0]),
        bounds=[(0, 1)] * size + [(-1, 1)] * size**2 + [(0, 0 if part.cap is None else 1)] * seen.shape[0],
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "time_limit": 20},
    )
    if result.x is None or result.x[:size].max() < 0.5:
        return None
    used = np.flatnonzero(result.x[:size] > 1e-13)
    d, Z = result.x[used], result.x[size : size + size**2].reshape(size, size)[np.ix_(used, used)]
    return _certificate(problem, states[used], d * unit[used], Z / d)
