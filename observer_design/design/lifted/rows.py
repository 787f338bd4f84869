"""The narrowest observer for a given T.

On z = T x the search for M and K is that for a plain gain. Each relation among T's rows is a noise-free sensor that
reads zero, and each target is one more state that acts on nothing. So the row programs of `design_gain` solve it.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...matrices import psi
from ..balancing import Scaling
from ..gain.problem import Problem
from ..gain.search.lp import fastest_gain
from ..gain.search.rows import RowPrograms
from .model import Model

# A row program ends within this share of its best value.
_TOLERANCE = 1e-9
# Policy iteration ends after so many sweeps, or once no row's radius changes by this share.
MOST_SWEEPS, _CONVERGED = 30, 1e-4
# T has lost its rank if its singular values are further apart than this.
MOST_CONDITION = 1e11


class Rows(NamedTuple):
    """A candidate observer on z = T x, with the figures by which the search rates it and changes its rows.

    T A = M T + K C and Z = R T + S C, with each row of T scaled to a steady radius of 1. `cost` is the mean logarithm
    of the targets' radii. `importance` and `turnover` have an entry for each row, then for each target: how much the
    cost rises per unit of noise there, and how much of its radius is new in each step.
    """

    T: Array
    M: Array
    K: Array
    R: Array
    S: Array
    cost: float
    importance: Array
    turnover: Array


def best_rows(model: Model, T: Array, sweeps: int = MOST_SWEEPS) -> Rows | None:
    """Find the narrowest observer for a given T by policy iteration, or None if it finds nothing stable.

    The rows of T come scaled to a guess at their radius.
    """
    best = None
    for _ in range(sweeps):
        if not has_rank(T) or (found := rated(model, T, *swept(model, T))) is None:
            break
        change = np.abs(found.T - T).sum(axis=1) / np.abs(T).sum(axis=1)
        best, T = found, found.T
        if change.max() < _CONVERGED:
            break
    return best


def stable_rows(model: Model, T: Array) -> Rows | None:
    """Find any stable observer on z = T x, or None. It needs no guess at the radii of T's rows."""
    problem, to_targets = _on_z(model, T), model.Z @ np.linalg.pinv(T)
    enough = model.boundary - model.decay
    L = fastest_gain(problem, enough).L
    return rated(model, T, problem.A - L @ problem.C, L[:, : len(model.C)], to_targets, 0 * model.Z @ model.C.T)


def has_rank(T: Array) -> bool:
    return bool(np.isfinite(T).all() and np.linalg.cond(T) < MOST_CONDITION)


def sweep_work(model: Model, rows: int) -> float:
    """Roughly the multiplications in one iteration of all row programs."""
    unknowns = rows + len(model.C) - len(model.A)
    return (rows + len(model.Z)) * (unknowns + 10) ** 2 * (rows + model.noise.shape[1] + unknowns)


def swept(model: Model, T: Array) -> tuple[Array, Array, Array, Array]:
    """Take one sweep of policy iteration: return the best M, K, R and S if each row of T has a radius of 1."""
    N, targets = len(T), len(model.Z)
    problem = _on_z(model, T, model.Z)
    G = np.pad(T @ model.instant, ((0, targets), (0, 0)))
    H = np.pad(model.noise, ((0, N - len(model.A)), (0, 0)))
    ones = np.ones(N + targets)
    L, _ = RowPrograms(problem, G, H, _TOLERANCE).solve(np.zeros(problem.C.T.shape), ones, -model.fastest * ones)
    on_z, on_y = (problem.A - L @ problem.C)[:, :N], L[:, : len(model.C)]
    return on_z[:N], on_y[:N], on_z[N:], on_y[N:]


def rated(model: Model, T: Array, M: Array, K: Array, R: Array, S: Array) -> Rows | None:
    """Rate the observer with these matrices by its steady radii, or return None if its radius is unstable."""
    decay = np.eye(len(T)) - np.abs(M) if model.is_discrete else -psi(M)
    added = np.abs(T @ model.instant - K @ model.noise).sum(axis=1) + np.abs(T @ model.flowing).sum(axis=1)
    try:
        r = np.linalg.solve(decay, added)
        radius = np.abs(R) @ r + np.abs(S @ model.noise).sum(axis=1) + model.least
        weights = 1 / (len(radius) * radius)
        adjoint = np.linalg.solve(decay.T, weights @ np.abs(R))
    except np.linalg.LinAlgError:
        return None
    # With noise on every row, the solution is positive exactly if the radius is stable.
    if not (np.all(r > 0) and np.isfinite(r).all()):
        return None
    use = np.append(np.abs(adjoint) * r, weights), np.append(decay.diagonal(), radius)
    return Rows(T / r[:, None], M * r / r[:, None], K / r[:, None], R * r, S, float(np.log(radius).mean()), *use)


def _on_z(model: Model, T: Array, Z: Array | None = None) -> Problem:
    """Pose the choice of M and K as a plain gain problem, whose states are z = T x and any targets Z x."""
    n, targets = len(model.A), np.zeros((0, len(model.A))) if Z is None else Z
    U, values, V = np.linalg.svd(T)
    inverse, relations = V.T / values @ U[:, :n].T, U[:, n:].T
    A = np.pad(np.vstack([T @ model.A, targets]) @ inverse, ((0, 0), (0, len(targets))))
    C = np.pad(np.vstack([model.C @ inverse, relations]), ((0, 0), (0, len(targets))))
    units = Scaling(np.ones(len(A)), np.ones(len(C)), model.decay)
    return Problem(A, C, 0 * A, 0 * C, model.boundary, 0.0, None, units)
