"""The paper's Lemma 4 and Remark 2 in cvxpy."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import TINY
from ...errors import InputError
from ..problem import Problem

_FALLBACKS = ("SCS", "CLARABEL")
# Clarabel's memory grows with the fourth power of the number of states.
_LARGEST_FOR_CLARABEL = 80
_OPTIONS: dict[str, dict[str, Any]] = {"SCS": {"max_iters": 10_000}}


def as_solver(solver: Any) -> str | None:
    """Check the argument `solver`."""
    if solver is None:
        return None
    import cvxpy

    if not isinstance(solver, str) or solver.upper() not in cvxpy.installed_solvers():
        raise InputError(f"solver must be one of {', '.join(cvxpy.installed_solvers())}, but is {solver!r}.")
    return solver.upper()


def candidate_gains(
    problem: Problem, target: float, P: Array, L: Array, solver: str | None, *, as_lp: bool = False
) -> Iterator[tuple[str, Array]]:
    """Yield each solver's smallest gain with its dominant eigenvalue at `target`. None of them is proved.

    P and L are a guess at the solution, which sets the units. With `as_lp`, column sums stand in for the LMI.
    """
    import cvxpy as cp

    n, unit = len(problem.A), 1 / np.sqrt(P)
    speeds = np.ones(n) if problem.dt else np.abs(problem.comparison(L).diagonal()) + abs(target) + TINY
    rate = float(np.exp(np.log(speeds).mean()))
    A, C = problem.A * unit / unit[:, None] / rate, problem.C * unit
    norms = np.linalg.norm(C, axis=1) + ~C.any(axis=1)
    to_gain = rate * unit[:, None] / norms

    p, Y, X = cp.Variable(n), cp.Variable(L.shape), cp.Variable((n, n))
    S = cp.diag(p) @ A - Y @ (C / norms[:, None])
    # X bounds the comparison matrix of S. Its diagonal, in continuous time, is bounded from one side only.
    flip = -np.ones((n, n)) if problem.dt else 2 * np.eye(n) - 1
    constraints = [p >= 1, X >= S, X >= cp.multiply(flip, S)]  # noqa: SIM300
    allowed = cp.diag(p) * (target / rate)
    if as_lp:
        constraints.append(cp.sum(X - allowed, axis=0) <= 0)
    elif problem.dt:
        constraints.append(cp.bmat([[allowed, X.T], [X, allowed]]) >> 0)
    else:
        # A congruence keeps the fast states of a stiff plant from drowning the slow ones.
        excess = cp.multiply(rate / np.sqrt(np.outer(speeds, speeds)), X - allowed)
        constraints.append(excess + excess.T << 0)
    if problem.cap is not None:
        limit = cp.diag(p) @ (problem.cap / to_gain)
        constraints += [Y <= limit, Y >= -limit]  # noqa: SIM300
    size = cp.norm1(Y) if as_lp else cp.norm(Y, "fro")
    program = cp.Problem(cp.Minimize(size + 1e-3 * cp.sum(p) / n), constraints)

    fallbacks = _FALLBACKS if n <= _LARGEST_FOR_CLARABEL else _FALLBACKS[:1]
    for name in dict.fromkeys([solver or _FALLBACKS[0], *fallbacks]):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Accuracy is for the proof to judge.
                program.solve(solver=name, **_OPTIONS.get(name, {}))
        except (cp.SolverError, ArithmeticError, ValueError):
            continue
        if p.value is not None and Y.value is not None and np.all(p.value > 0):
            gain = Y.value / p.value[:, None] * to_gain
            yield name, gain if problem.cap is None else np.clip(gain, -problem.cap, problem.cap)
