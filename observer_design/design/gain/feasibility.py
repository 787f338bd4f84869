"""Whether a gain exists, and how fast it can be."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_nonnegative
from ...display import Table, Tabular, printable, yes_no
from ...enclosures.rounding import TINY
from ...model.interval import Interval
from ...model.plant import as_system
from ...storage import Stored, store_as
from .certificate import Certificate
from .decision import decide
from .problem import Problem
from .reasons import explain
from .search.lp import fastest_gain
from .synthesis import GainDesign, small_gain

# Below these shares, a singular value of C and what C leaves of a row of A count as zero.
_RANK_TOLERANCE = 1e-12
_CANCELLED = 1e-13


@dataclass(frozen=True, eq=False, repr=False)
class Feasibility(Tabular, Stored):
    """The result of `check_feasibility`, with its proof. It is true if a gain exists.

    Attributes
    ----------
    reason : str
        The verdict in words. If no gain exists, it also says what would help.
    states : tuple of int
        The indices of the states that rule out a gain. It is empty if a gain exists.
    design : GainDesign or None
        A proved gain, if one exists.
    certificate : Certificate or None
        The proof that no gain exists, in the plant's units: `.states`, `.d` and `.Z`.

    Examples
    --------
    >>> plant = od.examples.double_integrator()
    >>> verdict = od.check_feasibility(plant)
    >>> bool(verdict), [plant.states[index] for index in verdict.states]
    (False, ['velocity'])
    >>> print(verdict.reason)
    No gain makes ... Hurwitz. At fault: velocity, which no sensor reads, ...
    """

    reason: str
    states: tuple[int, ...]
    design: GainDesign | None
    certificate: Certificate | None

    def __bool__(self) -> bool:
        return self.design is not None

    def __repr__(self) -> str:
        # One line, so that a failing assert shows it.
        return f"Feasibility({bool(self)}: {self.reason})"

    def _table(self) -> Table:
        rows = [("a gain exists", yes_no(bool(self))), ("reason", self.reason)]
        return Table("Feasibility", rows)


store_as(Certificate, "certificate")


def check_feasibility(system: Any, C: ArrayLike | Interval | None = None, *, alpha: float = 0.0) -> Feasibility:
    """Decide whether any gain makes ψ(A − LC) Hurwitz with a decay rate above α/2.

    ψ is `metzler_part`. With interval matrices, the matrix to make Hurwitz is ψ(A − LC) + A_radius + |L| C_radius.
    The gain then works for every A and C in the intervals.

    Parameters
    ----------
    system : Plant, state-space system, array_like or Interval
        The plant, or its matrix A in continuous time.
    C : array_like or Interval, optional
        The output matrix, if system is A.
    alpha : float
        The radius must decay at least as fast as exp(−α t / 2).

    Raises
    ------
    SolverError
        Neither answer could be proved.

    References
    ----------
    .. [1] L. Bako and V. Andrieu, "On the tightest interval-valued state estimator for linear systems", Lemma 4 and
       Remark 2.

    Examples
    --------
    >>> A, C = [[1, 2], [-3, -2]], [[1, 0]]
    >>> verdict = od.check_feasibility(A, C, alpha=1)
    >>> bool(verdict), verdict.design.L.shape
    (True, (2, 1))
    >>> bool(od.check_feasibility(A, C, alpha=5))
    False
    """
    plant = as_system(system, C)
    problem = Problem.of(plant, as_nonnegative("alpha", alpha))
    outcome = decide(problem)
    if isinstance(outcome, Certificate):
        # The factors are powers of two, so the certificate holds just as well in the plant's units.
        unit = problem.scaling.states[outcome.states]
        certificate = Certificate(outcome.states, outcome.d * unit, outcome.Z * unit)
        reason = printable(explain(plant, problem, outcome))
        return Feasibility(reason, tuple(outcome.states.tolist()), None, certificate)
    design = small_gain(plant, problem, outcome)
    scope = " for the whole family" if problem.is_family else ""
    rates = f"{design.decay_rate:.4g} > α/2 = {problem.alpha / 2:g}"
    reason = f"A gain exists{scope}: one is proved with a decay rate of {rates}."
    return Feasibility(printable(reason), (), design, None)


def max_alpha(system: Any, C: ArrayLike | Interval | None = None) -> float:
    """Return the upper limit on the `alpha` of `design_gain`. A gain exists for every smaller α.

    It is inf if a gain exists for every α, and 0 if there is no gain at all. With interval matrices, one gain must
    work for every A and C in the intervals.

    Parameters
    ----------
    system : Plant, state-space system, array_like or Interval
        The plant, or its matrix A in continuous time.
    C : array_like or Interval, optional
        The output matrix, if system is A.

    References
    ----------
    .. [1] L. Bako and V. Andrieu, "On the tightest interval-valued state estimator for linear systems", Remark 2.

    Examples
    --------
    No sensor reads the second state, so no gain can raise its decay rate of 2. That limits α/2:

    >>> round(od.max_alpha([[1, 2], [-3, -2]], [[1, 0]]), 3)
    4.0
    """
    problem = Problem.of(as_system(system, C))
    if _is_unlimited(problem):
        return np.inf
    outcome = decide(problem)
    if isinstance(outcome, Certificate):
        return 0.0
    # The decision stops at a gain that is fast enough, so search on to the end.
    eigenvalue = min(outcome.fastest.eigenvalue, fastest_gain(problem).eigenvalue)
    return 2 * problem.decay_rate(eigenvalue)


def _is_unlimited(problem: Problem) -> bool:
    """Whether a gain exists for every α."""
    return _can_be_nilpotent(problem) if problem.dt else _can_outweigh_any_dynamics(problem)


def _can_outweigh_any_dynamics(problem: Problem) -> bool:
    """Whether some L makes ψ(−LC) + |L| C_radius Hurwitz. Its multiples are then as fast as one likes."""
    n = len(problem.A)
    if len(_row_space(problem.C)) < n:
        return False
    if not problem.C_radius.any():
        return True
    # Such an L exists exactly when A = I has a gain. With A = 0, the zero gain would lie on the edge of feasibility.
    return not isinstance(decide(replace(problem, A=np.eye(n), A_radius=np.zeros((n, n)))), Certificate)


def _can_be_nilpotent(problem: Problem) -> bool:
    """Whether some gain makes the discrete comparison matrix nilpotent."""
    remaining = np.arange(len(problem.A))
    # Such a matrix is triangular in some order: each state leaves when its row cancels on those that remain.
    while len(remaining):
        part = problem.restricted(remaining)
        # Nothing cancels a radius, neither the row's own nor that of a sensor which it uses.
        basis = _row_space(np.delete(part.C, part.uncertain_sensors, axis=0))
        uncancelled = part.A - part.A @ basis.T @ basis
        stays = np.linalg.norm(uncancelled, axis=1) > _CANCELLED * np.linalg.norm(part.A, axis=1)
        stays |= part.A_radius.any(axis=1)
        if stays.all():
            return False
        remaining = remaining[stays]
    return True


def _row_space(C: Array) -> Array:
    """Orthonormal rows that span those of C."""
    directions = C / (np.linalg.norm(C, axis=1, keepdims=True) + TINY)
    _, values, basis = np.linalg.svd(directions, full_matrices=False)
    return basis[values > _RANK_TOLERANCE]
