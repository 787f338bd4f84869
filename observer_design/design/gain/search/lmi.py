"""The paper's Lemma 4 and Remark 2 in cvxpy."""

import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array
from ....enclosures.rounding import TINY
from ....errors import InputError
from ..problem import Problem
from .users_rules import Constraints, UsersRules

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
# Of the floor on P that the user's constraints allow, this share is kept.
_FLOOR_KEPT = 0.5


def as_solver(solver: Any) -> str | None:
    """Check the argument `solver`."""
    if solver is None:
        return None
    import cvxpy

    if not isinstance(solver, str) or solver.upper() not in cvxpy.installed_solvers():
        raise InputError(f"solver must be one of {', '.join(cvxpy.installed_solvers())}, but is {solver!r}.")
    return solver.upper()


class Candidate(NamedTuple):
    """A solver's gain and the diagonal of its P, in the problem's units. Neither is proved."""

    solver: str
    L: Array
    P: Array


class _Units(NamedTuple):
    """The units in which the LMI is handed to a solver, since a solver's tolerances are absolute.

    In them the guess at the solution has P = I, and speeds and sensors are near 1.
    """

    states: Array
    sensors: Array
    speeds: Array
    rate: float

    @classmethod
    def of(cls, problem: Problem, goal: float, P: Array, L: Array) -> "_Units":
        unit = 1 / np.sqrt(P)
        speeds = np.ones(len(P)) if problem.dt else np.abs(problem.comparison(L).diagonal()) + abs(goal) + TINY
        largest_C = (np.abs(problem.C) + problem.C_radius) * unit
        norms = np.where(largest_C.any(axis=1), np.linalg.norm(largest_C, axis=1), 1.0)
        return cls(unit, norms, speeds, float(np.exp(np.log(speeds).mean())))

    @property
    def gain(self) -> Array:
        return self.rate * self.states[:, None] / self.sensors


def candidate_gains(
    problems: Sequence[Problem],
    goal: float,
    P: Array,
    L: Array,
    solver: str | None,
    *,
    as_lp: bool = False,
    keeps_gain: bool = False,
    constraints: Constraints | None = None,
) -> Iterator[Candidate]:
    """Yield each solver's smallest gain for which one P puts the dominant eigenvalue of each problem at `goal`.

    P and L are a guess at the solution, which sets the units. With `as_lp`, column sums stand in for the LMI. With
    `keeps_gain`, L is fixed and only P is sought. The user's `constraints` hold to the solver's tolerance.
    """
    import cvxpy as cp

    first, n = problems[0], len(P)
    units = _Units.of(first, goal, P, L)
    # With Y = P L, the product P (A − LC) is linear in the unknowns.
    p: Any = cp.Variable(n)
    free: Any = cp.diag(p) @ (L / units.gain) if keeps_gain else cp.Variable(L.shape)
    Y = free if first.pattern is None else cp.multiply(first.pattern, free)
    rules = [rule for problem in problems for rule in _lmi(problem, units, goal, p, Y, as_lp)]
    if first.cap is not None:
        largest_Y = cp.diag(p) @ (first.cap / units.gain)
        rules += [Y <= largest_Y, Y >= -largest_Y]  # noqa: SIM300
    users, own = None, []
    if constraints:
        to_P = 1 / (units.states * first.scaling.states) ** 2
        to_Y = to_P[:, None] * first.scaling.original_gain(units.gain)
        users = UsersRules(constraints(cp.diag(cp.multiply(to_P, p)), cp.multiply(to_Y, Y)), p, free)
        own = users.normalised(np.ones(n))
    size = 0 if keeps_gain else cp.norm1(Y) if as_lp else cp.norm(Y, "fro")

    for name in _solver_order(solver, n):
        # The LMI is homogeneous, so p ≥ 1 loses nothing, and it keeps a solver from passing off P ≈ 0 as a solution.
        # The user's constraints may fix the scale, so then the floor is first raised as far as they allow.
        floor: Any = cp.Variable() if own else 1.0
        if own and not (_solved(cp.Maximize(floor), [*rules, *own, p >= floor, floor <= 1], name) and floor.value > 0):
            continue
        least = p >= (_FLOOR_KEPT * floor.value if own else 1.0)
        if not _solved(cp.Minimize(size + _COST_OF_P * cp.sum(p) / n), [*rules, *own, least], name):
            continue
        if p.value is None or Y.value is None or not np.all(p.value > 0) or (users and not users.hold()):
            continue
        gain = L if keeps_gain else Y.value / p.value[:, None] * units.gain
        if first.cap is not None:
            # The solver meets the cap only to its tolerance, and the proof allows none.
            gain = np.clip(gain, -first.cap, first.cap)
        yield Candidate(name, gain, p.value / units.states**2)


def _lmi(problem: Problem, units: _Units, goal: float, p: Any, Y: Any, as_lp: bool) -> list[Any]:
    import cvxpy as cp

    n, unit, rate = len(problem.A), units.states, units.rate
    X = cp.Variable((n, n))
    S = cp.diag(p) @ (problem.A * unit / unit[:, None] / rate) - Y @ (problem.C * unit / units.sensors[:, None])

    # X bounds the comparison matrix of S. Its diagonal, in continuous time, is bounded from one side only.
    flip = -np.ones((n, n)) if problem.dt else 2 * np.eye(n) - 1
    rules = [X >= S, X >= cp.multiply(flip, S)]  # noqa: SIM300
    bound: cp.Expression = X
    if problem.is_family:
        bound = bound + cp.diag(p) @ (problem.A_radius * unit / unit[:, None] / rate)
    if len(uncertain := problem.uncertain_sensors):
        # Two inequalities, since cvxpy can hand cp.abs to an LP solver with wrong bounds.
        Y_magnitude = cp.Variable((n, len(uncertain)))
        rules += [Y_magnitude >= Y[:, uncertain], Y_magnitude >= -Y[:, uncertain]]
        bound = bound + Y_magnitude @ (problem.C_radius * unit / units.sensors[:, None])[uncertain]
    allowed = cp.diag(p) * (goal / rate)
    if as_lp:
        return [*rules, cp.sum(bound - allowed, axis=0) <= 0]
    if problem.dt:
        # The Schur complement of boundᵀ P⁻¹ bound ⪯ goal² P.
        return [*rules, cp.bmat([[allowed, bound.T], [bound, allowed]]) >> 0]
    # A congruence keeps the fast states of a stiff plant from drowning the slow ones.
    excess = cp.multiply(rate / np.sqrt(np.outer(units.speeds, units.speeds)), bound - allowed)
    return [*rules, excess + excess.T << 0]


def _solved(objective: Any, rules: list[Any], solver: str) -> bool:
    import cvxpy as cp

    try:
        with _ONE_SOLVER_AT_A_TIME:
            _program(objective, rules).solve(solver=solver, **_OPTIONS.get(solver, {}))
    except (cp.SolverError, ArithmeticError, ValueError):
        return False
    return True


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
