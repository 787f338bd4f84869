"""Whether a gain exists, and how fast it can be."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_nonnegative
from ...display import Table, Tabular, printable, yes_no
from ...enclosures.rounding import TINY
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
    """A verdict with its proof. True when a gain exists.

    Attributes
    ----------
    reason : str
        Why, and for a no, what would help.
    states : tuple of int
        The indices of the states at fault; empty for a yes.
    design : GainDesign or None
        The proof of a yes.
    certificate : Certificate or None
        The proof of a no, in the plant's units: `.states`, `.d` and `.Z`.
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


store_as(Certificate, Feasibility, "certificate")


def check_feasibility(system: Any, C: ArrayLike | None = None, *, alpha: float = 0.0) -> Feasibility:
    """Decide whether any gain makes ψ(A − LC) Hurwitz with a decay rate above α/2.

    Parameters
    ----------
    system : Plant, state-space system or array_like
        The plant, or its matrix A in continuous time.
    C : array_like, optional
        The output matrix, if system is A.
    alpha : float
        The paper's α.

    Raises
    ------
    SolverError
        Neither answer could be proved.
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
    reason = f"A gain exists: one is proved with a decay rate of {design.decay_rate:.4g} > α/2 = {problem.alpha / 2:g}."
    return Feasibility(printable(reason), (), design, None)


def max_alpha(system: Any, C: ArrayLike | None = None) -> float:
    """Return the supremum of the α for which a gain exists: inf if all do, and 0 if none does.

    Parameters
    ----------
    system : Plant, state-space system or array_like
        The plant, or its matrix A in continuous time.
    C : array_like, optional
        The output matrix, if system is A.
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
    """Whether a gain exists for every α.

    In continuous time that takes C of full column rank. In discrete time it takes a gain that makes |A − LC| nilpotent.
    """
    remaining = np.arange(len(problem.A))
    if not problem.dt:
        return len(_row_space(problem.C)) == len(remaining)
    # A nilpotent |A − LC| is triangular in some order: each state leaves when its row cancels on those that remain.
    while len(remaining):
        basis = _row_space(problem.C[:, remaining])
        rows = problem.A[np.ix_(remaining, remaining)]
        uncancelled = rows - rows @ basis.T @ basis
        stays = np.linalg.norm(uncancelled, axis=1) > _CANCELLED * np.linalg.norm(rows, axis=1)
        if stays.all():
            return False
        remaining = remaining[stays]
    return True


def _row_space(C: Array) -> Array:
    """Orthonormal rows that span those of C."""
    directions = C / (np.linalg.norm(C, axis=1, keepdims=True) + TINY)
    _, values, basis = np.linalg.svd(directions, full_matrices=False)
    return basis[values > _RANK_TOLERANCE]
