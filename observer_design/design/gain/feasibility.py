"""Whether a gain exists, and how fast it can be."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_nonnegative
from ...display import Table, Tabular, printable, yes_no
from ...enclosures.rounding import TINY
from ...errors import SolverError
from ...model.interval import Interval
from ...storage import Stored, store_as
from .certificate import Certificate
from .decision import decide
from .polytope import Refusal, as_vertices, common_gain
from .problem import Problem
from .reasons import explain
from .search.lp import fastest_gain
from .synthesis import GainDesign, common_design, small_gain

# Below these shares, a singular value of C and what C leaves of a row of A count as zero.
_RANK_TOLERANCE = 1e-12
_CANCELLED = 1e-13
# For several plants, the largest α is sought to this share, in at most so many trials.
_PRECISION, _MOST_TRIALS = 1e-3, 16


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

    See Also
    --------
    check_feasibility : Makes one.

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


def check_feasibility(
    system: Any, C: ArrayLike | Interval | None = None, *, alpha: float = 0.0, pattern: ArrayLike | None = None
) -> Feasibility:
    """Decide whether any gain makes ψ(A − LC) Hurwitz with a decay rate above α/2.

    ψ is `metzler_part`. With interval matrices, the matrix to make Hurwitz is ψ(A − LC) + A_radius + |L| C_radius.
    The gain then works for every A and C in the intervals.

    Parameters
    ----------
    system : Plant, state-space system, array_like, Interval or list
        The plant, or its matrix A in continuous time. A list of plants stands for every mixture of them, which may
        change at any instant. One gain and one P must then serve all.
    C : array_like or Interval, optional
        The output matrix, if system is A.
    alpha : float
        The radius must decay at least as fast as exp(−α t / 2).
    pattern : array_like of bool, optional
        Shaped like L, which must be exactly zero where this is false.

    Returns
    -------
    Feasibility
        True if a gain exists. It has the gain, or the proof that there is none.

    Raises
    ------
    SolverError
        Neither answer could be proved.

    See Also
    --------
    max_alpha : How fast a gain can be.
    design_gain : A small or narrow gain.
    design_metzler_observer : For a plant that has none.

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
    plant, *_ = plants = as_vertices(system, C)
    problem, *_ = problems = Problem.of_each(plants, as_nonnegative("alpha", alpha), None, pattern)
    if len(plants) > 1:
        design = common_design(plant, problems)
    elif isinstance(outcome := decide(problem), Certificate):
        design = Refusal("", problem, outcome)
    else:
        design = small_gain(plant, problem, outcome)
    if isinstance(design, Refusal):
        # The factors are powers of two, so the certificate holds just as well in the plant's units.
        found, unit = design.certificate, problem.scaling.states[design.certificate.states]
        reason = printable(design.where + explain(plant, design.problem, found, is_alone=len(plants) == 1))
        return Feasibility(
            reason, tuple(found.states.tolist()), None, Certificate(found.states, found.d * unit, found.Z * unit)
        )
    scope = design.verification._scope
    rates = f"{design.decay_rate:.4g} > α/2 = {problem.alpha / 2:g}"
    reason = f"A gain exists{scope}: one is proved with a decay rate of {rates}."
    return Feasibility(printable(reason), (), design, None)


def max_alpha(system: Any, C: ArrayLike | Interval | None = None, *, pattern: ArrayLike | None = None) -> float:
    """Return the upper limit on the `alpha` of `design_gain`. A gain exists for every smaller α.

    It is inf if a gain exists for every α, and 0 if there is no gain at all. With interval matrices, one gain must
    work for every A and C in the intervals. For a list of plants, it is the largest α for which a gain was proved.

    Parameters
    ----------
    system : Plant, state-space system, array_like, Interval or list
        The plant, or its matrix A in continuous time. A list of plants stands for every mixture of them, which may
        change at any instant. One gain and one P must then serve all.
    C : array_like or Interval, optional
        The output matrix, if system is A.
    pattern : array_like of bool, optional
        Shaped like L, which must be exactly zero where this is false.

    Returns
    -------
    float
        Twice the best decay rate.

    Raises
    ------
    SolverError
        It could not be decided whether there is a gain.

    See Also
    --------
    check_feasibility : The verdict for one α, with its reason.

    References
    ----------
    .. [1] L. Bako and V. Andrieu, "On the tightest interval-valued state estimator for linear systems", Remark 2.

    Examples
    --------
    No sensor reads the second state, so no gain can raise its decay rate of 2. That limits α/2:

    >>> round(od.max_alpha([[1, 2], [-3, -2]], [[1, 0]]), 3)
    4.0
    """
    problems = Problem.of_each(as_vertices(system, C), pattern=pattern)
    upper = min(map(_max_alpha_alone, problems))
    return upper if len(problems) == 1 or not upper else _max_alpha_in_common(problems, upper)


def _max_alpha_in_common(problems: list[Problem], upper: float) -> float:
    """The largest α for which one gain is proved for all the plants, found by bisection.

    `upper` is the least of the limits that the plants have alone.
    """
    first = problems[0]
    if upper == np.inf and not first.dt and all(_has_same_sensors(first, problem) for problem in problems):
        return upper
    found = common_gain(problems)
    if isinstance(found, Refusal):
        return 0.0
    lower = 2 * first.decay_rate(found[1].eigenvalue)
    for _ in range(_MOST_TRIALS):
        if not lower < (1 - _PRECISION) * upper:
            break
        alpha = min(4 * lower, (lower + upper) / 2)
        try:
            found = common_gain([replace(problem, alpha=alpha) for problem in problems])
        except SolverError:
            upper = alpha
        else:
            lower, upper = (
                (lower, alpha) if isinstance(found, Refusal) else (2 * first.decay_rate(found[1].eigenvalue), upper)
            )
    return lower


def _has_same_sensors(one: Problem, other: Problem) -> bool:
    return np.array_equal(one.C, other.C) and np.array_equal(one.C_radius, other.C_radius)


def _max_alpha_alone(problem: Problem) -> float:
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
    if not problem.C_radius.any() and problem.pattern is None:
        return True
    # Such an L exists exactly when A = I has a gain. With A = 0, the zero gain would lie on the edge of feasibility.
    return not isinstance(decide(replace(problem, A=np.eye(n), A_radius=np.zeros((n, n)))), Certificate)


def _can_be_nilpotent(problem: Problem) -> bool:
    """Whether some gain makes the discrete comparison matrix nilpotent, so that a gain exists for every α."""
    remaining = np.arange(len(problem.A))
    # Such a matrix is triangular in some order: each state leaves when its row cancels on those that remain.
    while len(remaining):
        part = problem.restricted(remaining)
        # Nothing cancels a radius, neither the row's own nor that of a sensor which it uses.
        usable, uncancelled = part.allowed & ~part.C_radius.any(axis=1), part.A.copy()
        for sensors in np.unique(usable, axis=0):
            basis, rows = _row_space(part.C[sensors]), (usable == sensors).all(axis=1)
            uncancelled[rows] -= part.A[rows] @ basis.T @ basis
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
