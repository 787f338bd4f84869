"""The paper's Lemma 4 and Remark 2 in cvxpy."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....arrays import Array
from ....enclosures.rounding import TINY
from ....errors import InputError
from ..problem import Problem

# The most states for which the LMI is posed at all.
LARGEST_LMI = 300
_SOLVERS = ("SCS", "CLARABEL")
# Clarabel's storage grows with the fourth power of the number of states.
_LARGEST_FOR_CLARABEL = 80
_OPTIONS: dict[str, dict[str, Any]] = {"SCS": {"max_iters": 10_000}}
# A small cost on P keeps it bounded where the gain does not depend on it.
_COST_OF_P = 1e-3
# While it works, SCS takes over the process's handler of Ctrl-C. Two at once could leave it in the wrong hands.
_ONE_SOLVER_AT_A_TIME = threading.Lock()
_SCS_INTERRUPTED = -5


def as_solver(solver: Any) -> str | None:
    """Check the argument `solver`."""
    if solver is None:
        return None
    import cvxpy

    if not isinstance(solver, str) or solver.upper() not in cvxpy.installed_solvers():
        raise InputError(f"solver must be one of {', '.join(cvxpy.installed_solvers())}, but is {solver!r}.")
    return solver.upper()


def candidate_gains(
    problem: Problem, goal: float, P: Array, L: Array, solver: str | None, *, as_lp: bool = False
) -> Iterator[tuple[str, Array]]:
    """Yield each solver's smallest gain with its dominant eigenvalue at `goal`. None of them is proved.

    P and L are a guess at the solution, which sets the units. With `as_lp`, column sums stand in for the LMI.
    """
    import cvxpy as cp

    # A solver's tolerances are absolute. So choose units in which the guess has P = I, and speeds and sensors near 1.
    n = len(problem.A)
    unit = 1 / np.sqrt(P)
    speeds = np.ones(n) if problem.dt else np.abs(problem.comparison(L).diagonal()) + abs(goal) + TINY
    rate = float(np.exp(np.log(speeds).mean()))
    A = problem.A * unit / unit[:, None] / rate
    C = problem.C * unit
    C_radius = problem.C_radius * unit
    largest_C = np.abs(C) + C_radius
    norms = np.where(largest_C.any(axis=1), np.linalg.norm(largest_C, axis=1), 1.0)
    to_gain = rate * unit[:, None] / norms

    # With Y = P L, the product S = P (A − LC) is linear in the unknowns.
    p = cp.Variable(n)
    Y = cp.Variable(L.shape)
    X = cp.Variable((n, n))
    S = cp.diag(p) @ A - Y @ (C / norms[:, None])

    # X bounds the comparison matrix of S. Its diagonal, in continuous time, is bounded from one side only.
    # The LMI is homogeneous, so p ≥ 1 loses nothing, and it keeps a solver from passing off P ≈ 0 as a solution.
    flip = -np.ones((n, n)) if problem.dt else 2 * np.eye(n) - 1
    constraints = [p >= 1, X >= S, X >= cp.multiply(flip, S)]  # noqa: SIM300
    bound: cp.Expression = X
    if problem.is_family:
        bound = bound + cp.diag(p) @ (problem.A_radius * unit / unit[:, None] / rate)
    if len(uncertain := problem.uncertain_sensors):
        # Two inequalities, since cvxpy can hand cp.abs to an LP solver with wrong bounds.
        Y_magnitude = cp.Variable((n, len(uncertain)))
        constraints += [Y_magnitude >= Y[:, uncertain], Y_magnitude >= -Y[:, uncertain]]
        bound = bound + Y_magnitude @ (C_radius / norms[:, None])[uncertain]
    allowed = cp.diag(p) * (goal / rate)
    if as_lp:
        constraints.append(cp.sum(bound - allowed, axis=0) <= 0)
    elif problem.dt:
        # The Schur complement of boundᵀ P⁻¹ bound ⪯ goal² P.
        constraints.append(cp.bmat([[allowed, bound.T], [bound, allowed]]) >> 0)
    else:
        # A congruence keeps the fast states of a stiff plant from drowning the slow ones.
        excess = cp.multiply(rate / np.sqrt(np.outer(speeds, speeds)), bound - allowed)
        constraints.append(excess + excess.T << 0)
    if problem.cap is not None:
        largest_Y = cp.diag(p) @ (problem.cap / to_gain)
        constraints += [Y <= largest_Y, Y >= -largest_Y]  # noqa: SIM300
    size = cp.norm1(Y) if as_lp else cp.norm(Y, "fro")
    program = _program(cp.Minimize(size + _COST_OF_P * cp.sum(p) / n), constraints)

    for name in _solver_order(solver, n):
        try:
            with _ONE_SOLVER_AT_A_TIME:
                program.solve(solver=name, **_OPTIONS.get(name, {}))
        except (cp.SolverError, ArithmeticError, ValueError):
            continue
        if p.value is None or Y.value is None or not np.all(p.value > 0):
            continue
        gain = Y.value / p.value[:, None] * to_gain
        if problem.cap is not None:
            # The solver meets the cap only to its tolerance, and the proof allows none.
            gain = np.clip(gain, -problem.cap, problem.cap)
        yield name, gain


def _program(objective: Any, constraints: list[Any]) -> Any:
    """A cvxpy problem that gives no warning of an inaccurate answer, which is for the proof to judge."""
    import cvxpy as cp

    class Program(cp.Problem):
        def unpack_results(self, raw: Any, chain: Any, inverse_data: Any) -> None:
            # cvxpy would take Ctrl-C for a failure of SCS.
            if chain.solver.name() == "SCS" and raw["info"]["status_val"] == _SCS_INTERRUPTED:
                raise KeyboardInterrupt
            solution = chain.invert(raw, inverse_data)
            if solution.status not in cp.settings.SOLUTION_PRESENT:
                raise cp.SolverError(solution.status)
            self.unpack(solution)

    return Program(objective, constraints)


def _solver_order(preferred: str | None, n: int) -> list[str]:
    """The user's solver, if any, then each default one that can take so many states."""
    defaults = _SOLVERS if n <= _LARGEST_FOR_CLARABEL else _SOLVERS[:1]
    others = [name for name in defaults if name != preferred]
    return [preferred, *others] if preferred else others
