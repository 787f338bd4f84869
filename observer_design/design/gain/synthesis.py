"""Design the gain of a Metzler observer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_choice, as_nonnegative, frozen
from ...display import Table, Tabular, listing
from ...errors import InfeasibleError, InputError, warn
from ...model.interval import Interval
from ...model.plant import Plant, exact_plant
from ...storage import Stored
from .certificate import Certificate
from .decision import Feasible, decide
from .polytope import Refusal, as_vertices, common_gain
from .problem import Problem
from .proof import Proof, prove
from .reasons import explain
from .search.lmi import LARGEST_LMI, Constraints, as_solver, candidate_gains
from .search.lp import smaller_gain
from .search.width import narrowest_gain, width_programs
from .verify import Verification, verification

# Beyond so many states the LMI gets slow, and method "auto" takes the LP.
_LARGEST_AUTO_LMI = 60
_OWN_SOLVER = "policy iteration"
_SHOWN_COLUMNS = 8
# Sweeps that shrink the fastest gain: a few if it only sets the units for cvxpy, and more if it is the answer.
_SWEEPS_FOR_GUESS = 3
_SWEEPS_FOR_ANSWER = 8
# An inaccurate solver may lose this share of the margin.
_MARGIN_LOSS = 0.3
# The shares of a proved gain to mix, in turn, into one that narrowly fails its proof.
_MIXTURES = (0.0, 1e-6, 1e-3, 0.1)


@dataclass(frozen=True, eq=False, repr=False)
class GainDesign(Tabular, Stored):
    """The result of `design_gain`: a gain that has been proved to work.

    Attributes
    ----------
    L : array
        The gain, shaped (states, outputs).
    P : array
        A diagonal matrix that solves the LMI with this gain, for every A and C in their intervals, and every mixture.
    alpha, decay_rate : float
        The α that was asked for, and the radius's decay rate, which exceeds α/2. With interval matrices, the rate
        holds for every A and C in the intervals.
    method, solver : str
        How L was found ("lmi" or "lp"), and by which solver.
    verification : Verification
        The check of L.

    See Also
    --------
    design_gain : Makes one.
    IntervalObserver : Runs the gain.

    Examples
    --------
    >>> design = od.design_gain(od.examples.oscillator(), alpha=1)
    >>> design.L.shape, design.P.shape
    ((2, 1), (2, 2))
    >>> design.decay_rate > design.alpha / 2
    True
    >>> design.verification.radius_stable
    True
    """

    L: Array
    P: Array
    alpha: float
    decay_rate: float
    method: str
    solver: str
    verification: Verification
    _states: tuple[str, ...]
    _outputs: tuple[str, ...]

    _read_only = ("L", "P")

    def _table(self) -> Table:
        shown = slice(0, _SHOWN_COLUMNS)
        rows = [(name, *(f"{x:.5g}" for x in row[shown])) for name, row in zip(self._states, self.L, strict=True)]
        scope = self.verification._scope
        note = f"Proved{scope}: decay rate {self.decay_rate:.4g} > α/2 = {self.alpha / 2:.4g}."
        if len(self._outputs) > shown.stop:
            note += f" The first {shown.stop} of {len(self._outputs)} columns are shown."
        return Table(f"GainDesign ({self.method}, {self.solver})", rows, ("L", *self._outputs[shown]), note)


def design_gain(
    system: Any,
    C: ArrayLike | Interval | None = None,
    *,
    alpha: float = 0.0,
    minimize: str = "gain",
    max_gain: float | None = None,
    method: str = "auto",
    solver: str | None = None,
    pattern: ArrayLike | None = None,
    constraints: Constraints | None = None,
) -> GainDesign:
    """Find a gain L and a diagonal P with ψ(A − LC)ᵀ P + P ψ(A − LC) ≺ −α P.

    ψ is `metzler_part`. In discrete time the condition is |A − LC|ᵀ P |A − LC| ≺ exp(−α dt) P. With interval matrices,
    A_radius + |L| C_radius is added to ψ(A − LC) or |A − LC|. L and P then work for every A and C in the intervals.

    Parameters
    ----------
    system : Plant, state-space system, array_like, Interval or list
        The plant, or its matrix A in continuous time. A list of plants stands for every mixture of them, which may
        change at any instant. One gain and one P must then serve all.
    C : array_like or Interval, optional
        The output matrix, if system is A.
    alpha : float
        The radius then decays at least as fast as exp(−α t / 2).
    minimize : {"gain", "width"}
        "gain" finds a small gain that keeps a stability margin. "width" finds the gain with the smallest steady radius
        under method "metzler". "width" needs a plant with exact matrices, and has a solver of its own.
    max_gain : float, optional
        A bound on the magnitude of each entry of L.
    method : {"auto", "lmi", "lp"}
        "auto" is the LMI up to 60 states and the linear program beyond.
    solver : str, optional
        The cvxpy solver to try first. The default for the LMI is SCS.
    pattern : array_like of bool, optional
        Shaped like L, which must be exactly zero where this is false.
    constraints : function, optional
        ``constraints(P, Y)`` returns a list of further cvxpy constraints, in the plant's own units, with L = P⁻¹ Y.
        They hold to about 10⁻⁷ of their terms, and the gain is proved all the same.

    Returns
    -------
    GainDesign
        L and P, with their check.

    Raises
    ------
    InfeasibleError
        It is proved that no such gain exists.
    SolverError
        Neither a gain nor its absence could be proved.

    See Also
    --------
    design_metzler_observer : The same lemma in other coordinates, for any detectable plant.
    check_feasibility : Only whether a gain exists.
    IntervalObserver : Runs the gain.

    References
    ----------
    .. [1] L. Bako and V. Andrieu, "On the tightest interval-valued state estimator for linear systems", Lemma 4 and
       Remark 2.

    Examples
    --------
    >>> plant = od.examples.oscillator()
    >>> design = od.design_gain(plant, alpha=1)
    >>> K = od.metzler_part(plant.A - design.L @ plant.C)
    >>> lmi = K.T @ design.P + design.P @ K + design.alpha * design.P
    >>> bool(np.linalg.eigvalsh(lmi).max() < 0)
    True
    >>> observer = od.IntervalObserver(plant, design.L, method="metzler")
    """
    plants = as_vertices(system, C)
    plant, needs_lmi = plants[0], len(plants) > 1 or constraints is not None
    alpha = as_nonnegative("alpha", alpha)
    as_choice("minimize", minimize, ("gain", "width"))
    as_choice("method", method, ("auto", "lmi", "lp"))
    if constraints is not None and not callable(constraints):
        raise InputError("constraints must be a function of P and Y that returns a list of cvxpy constraints.")
    if needs_lmi and (minimize == "width" or method == "lp"):
        option = "minimize='width'" if minimize == "width" else "method='lp'"
        raise InputError(f"{option} takes one plant and no constraints, which only the LMI can take. Omit it.")
    if minimize == "width":
        exact_plant(
            plant,
            "minimize='width'",
            "With interval matrices the width depends on the trajectory. Use design_gain(plant, minimize='gain'), "
            "or design_observer(plant) for narrow bounds.",
        )
        if unused := ["method"] * (method == "lmi") + ["solver"] * (solver is not None):
            warn(f"minimize='width' solves its own linear programs, and does not use {listing(unused)}. Omit that.")
    if method == "lmi" and len(plant.A) > LARGEST_LMI:
        raise InputError(
            f"system is too large for method='lmi': it has {len(plant.A)} states, and the limit is {LARGEST_LMI}. "
            "Use method='auto'."
        )
    solver = as_solver(solver)
    if max_gain is not None:
        max_gain = as_nonnegative("max_gain", max_gain)
    problem, *_ = problems = Problem.of_each(plants, alpha, max_gain, pattern)
    if needs_lmi:
        found = common_design(plant, problems, solver, constraints)
        if isinstance(found, Refusal):
            raise InfeasibleError(
                found.where + explain(plant, found.problem, found.certificate, is_alone=len(plants) == 1)
            )
        return found
    # This checks the bounds on w and v, so it comes before any search.
    rows = width_programs(plant, problem) if minimize == "width" else None

    outcome = decide(problem)
    if isinstance(outcome, Certificate):
        raise InfeasibleError(explain(plant, problem, outcome))
    if rows is None:
        return small_gain(plant, problem, outcome, method, solver)
    start = _shrunk_gain(problem, outcome, _SWEEPS_FOR_ANSWER)
    narrowest = narrowest_gain(rows, start.L, plant)
    proof = _nearest_proof(problem, narrowest, start.L)
    return _design(plant, [problem], proof, "lp", _OWN_SOLVER)


def common_design(
    plant: Plant, problems: list[Problem], solver: str | None = None, constraints: Constraints | None = None
) -> GainDesign | Refusal:
    """Design one gain for several plants or under the user's constraints, or prove that there is none.

    `plant` gives the names of the signals.
    """
    found = common_gain(problems, solver, constraints)
    if isinstance(found, Refusal):
        return found
    return _design(plant, problems, found[1], "lmi", found[0], keeps_scale=constraints is not None)


def small_gain(
    plant: Plant, problem: Problem, feasible: Feasible, method: str = "auto", solver: str | None = None
) -> GainDesign:
    """Design a small gain with a stability margin, by the `method` and `solver` asked for if they give a proved one."""
    if method == "auto":
        method = "lmi" if len(plant.A) <= _LARGEST_AUTO_LMI else "lp"
    uses_cvxpy = (method == "lmi" or solver is not None) and len(plant.C) > 0
    guess = _shrunk_gain(problem, feasible, _SWEEPS_FOR_GUESS if uses_cvxpy else _SWEEPS_FOR_ANSWER)
    if uses_cvxpy:
        P = guess.P / np.exp(np.log(guess.P).mean())
        acceptable = feasible.goal + _MARGIN_LOSS * (problem.threshold - feasible.goal)
        for name, L, _ in candidate_gains([problem], feasible.goal, P, guess.L, solver, as_lp=method == "lp"):
            # Where no gain is needed, a solver returns noise in place of zero.
            proof = prove(problem, L if guess.L.any() else guess.L)
            if proof and proof.eigenvalue < acceptable:
                return _design(plant, [problem], proof, method, name)
    # The guess is proved, so a solver's failure never costs the answer.
    return _design(plant, [problem], guess, "lp", _OWN_SOLVER)


def _shrunk_gain(problem: Problem, feasible: Feasible, sweeps: int) -> Proof:
    """Find a small proved gain without cvxpy, as the answer or as a guess for a solver.

    It is zero if the open loop already reaches the eigenvalue `feasible.goal`, and else the fastest gain, shrunk.
    """
    fastest = feasible.fastest.L
    open_loop = prove(problem, np.zeros_like(fastest))
    if open_loop and open_loop.eigenvalue <= feasible.goal:
        return open_loop
    return _nearest_proof(problem, smaller_gain(problem, fastest, feasible.goal, sweeps), fastest)


def _nearest_proof(problem: Problem, preferred: Array, proved: Array) -> Proof:
    """Prove the gain `preferred`, or else the nearest of a few gains on the line from it to the gain `proved`."""
    for share in _MIXTURES:
        if proof := prove(problem, preferred + share * (proved - preferred)):
            return proof
    proof = prove(problem, proved)
    assert proof is not None
    return proof


def _design(
    plant: Plant, problems: list[Problem], proof: Proof, method: str, solver: str, *, keeps_scale: bool = False
) -> GainDesign:
    """Turn a proof into the `GainDesign` that the user gets, in the user's units.

    P is scaled so that its least entry is 1, unless `keeps_scale` is true.
    """
    problem = problems[0]
    L = frozen(problem.scaling.original_gain(proof.L) + 0.0)  # The sum turns −0 into 0.
    P = proof.P / problem.scaling.states**2
    check = verification(problems, L, proof)
    return GainDesign(
        L=L,
        P=frozen(np.diag(P if keeps_scale else P / P.min())),
        alpha=problem.alpha,
        decay_rate=check.decay_rate,
        method=method,
        solver=solver,
        verification=check,
        _states=plant.states,
        _outputs=plant.outputs,
    )
