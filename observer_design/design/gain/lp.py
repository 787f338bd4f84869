"""Gains by policy iteration: weigh the states by the present gain, take the best rows for that, repeat."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...matrices import abscissa
from ..problem import Problem, resolvent
from .rows import Rows

# Diagonal entries stop at this multiple of the plant's own speeds. Beyond it rounding takes over.
_FASTEST = 1e9


@dataclass(frozen=True, eq=False)
class Search:
    """The gain with the lowest dominant eigenvalue that was found, and the last weighting of the states."""

    L: Array
    eigenvalue: float
    d: Array


def fastest_gain(problem: Problem, enough: float = -np.inf) -> Search:
    """Lower the dominant eigenvalue as far as it goes.

    With a finite `enough`, stop there, or once the threshold is passed and little more is to be had.
    """
    rows, threshold = Rows(problem), problem.threshold
    L: Array = np.zeros(problem.C.T.shape)
    K = problem.comparison(L)
    eigenvalue = abscissa(K)
    best = (eigenvalue, L)
    d: Array = np.ones(len(K))
    speed = max(problem.rate, problem.alpha)
    lowest = -_FASTEST * np.maximum(np.abs(K).sum(axis=1), speed)
    closeness, growth, slow_sweeps = 0.3, 3.0, 0
    for _ in range(150):
        if best[0] <= enough or closeness < 1e-11 or slow_sweeps == 2:
            break
        # Just right of the dominant eigenvalue, the resolvent is a Perron vector with no zero entries.
        distance = closeness * max(abs(eigenvalue - threshold), 0.03 * problem.rate)
        d = weighting(K, eigenvalue, distance)
        floors = K.diagonal() - growth * np.maximum(np.abs(K.diagonal()), max(speed, eigenvalue))
        L, fall = rows.improve(L, d, np.maximum(floors, lowest))
        K, before = problem.comparison(L), eigenvalue
        eigenvalue = abscissa(K) if fall.any() else eigenvalue
        best = min(best, (eigenvalue, L), key=lambda found: found[0])
        closeness /= 1.5 if before - eigenvalue > 0.1 * distance else 3 if fall.max() > 0.1 * distance else 30
        growth = min(2 * growth, 30.0)
        is_slow = before - eigenvalue < 0.05 * (threshold - eigenvalue) and eigenvalue < threshold
        slow_sweeps = slow_sweeps + 1 if is_slow and enough > -np.inf else 0
    return Search(best[1], best[0], d)


def weighting(K: Array, eigenvalue: float, distance: float) -> Array:
    """The resolvent's row sums, `distance` right of the eigenvalue, or further if a long chain overflows."""
    for _ in range(40):
        d = resolvent(K, eigenvalue + distance, np.ones(len(K)))
        if d is not None:
            return d / np.sqrt(d.max()) / np.sqrt(d.min())
        distance *= 4
    return np.ones(len(K))


def smaller_gain(problem: Problem, search: Search, target: float, rounds: int) -> Array:
    """Shrink a gain row by row, while its dominant eigenvalue stays below `target`."""
    L = search.L
    for _ in range(rounds):
        K = problem.comparison(L)
        # Rows with large gains get the slack.
        d = resolvent(K, target, (L**2).sum(axis=1) + 1e-3 * (L**2).max()) if L.any() else None
        if d is None:
            break
        L = L * _least_shares(problem, L, d, 0.3 * (K @ d) + 0.7 * target * d)[:, None]
    return L


def _least_shares(problem: Problem, L: Array, d: Array, ceilings: Array) -> Array:
    """How little of each row of L keeps its row of (comparison matrix) · d below its ceiling, by bisection."""
    correction, signed = L @ problem.C, np.zeros(len(L)) if problem.dt else d
    shares, step = np.ones(len(L)), 1.0
    for _ in range(8):
        fewer = np.maximum(shares - step, 0.0)
        M = problem.A - fewer[:, None] * correction
        values = np.abs(M) @ d + 2 * np.minimum(M.diagonal(), 0) * signed
        shares, step = np.where(values <= ceilings, fewer, shares), step / 2
    return shares
