"""Design the gain of a Metzler observer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_choice, as_nonnegative, frozen
from ...display import Table, Tabular
from ...errors import InfeasibleError, InputError
from ...model.plant import Plant, as_system
from ...storage import Stored
from ..problem import Problem
from .certificate import Certificate
from .decision import LARGEST_LMI, Room, decide
from .lmi import as_solver, candidate_gains
from .lp import smaller_gain
from .proof import Proof, prove
from .reasons import explain
from .verify import Verification, verification
from .width import narrowest_gain, noise_rows

_LARGEST_AUTO_LMI = 60
_OWN_SOLVER = "policy iteration"


@dataclass(frozen=True, eq=False, repr=False)
class GainDesign(Tabular, Stored):
    """A gain that has been proved to work.

    Attributes
    ----------
    L : array
        The gain, shaped (states, outputs).
    P : array
        A diagonal matrix that solves the LMI with this gain.
    alpha, decay_rate : float
        The α that was asked for, and the true rate, which exceeds α/2.
    method, solver : str
        The route and the solver that gave L.
    verification : Verification
        The check of L.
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
        shown = slice(0, 8)
        rows = [(name, *(f"{x:.5g}" for x in row[shown])) for name, row in zip(self._states, self.L, strict=True)]
        note = f"Proved: decay rate {self.decay_rate:.4g} > α/2 = {self.alpha / 2:.4g}."
        if len(self._outputs) > shown.stop:
            note += f" The first {shown.stop} of {len(self._outputs)} columns are shown."
        return Table(f"GainDesign ({self.method}, {self.solver})", rows, ("L", *self._outputs[shown]), note)


def design_gain(
    system: Any,
    C: ArrayLike | None = None,
    *,
    alpha: float = 0.0,
    minimize: str = "gain",
    max_gain: float | None = None,
    method: str = "auto",
    solver: str | None = None,
) -> GainDesign:
    """Find a gain L and a diagonal P with ψ(A − LC)ᵀ P + P ψ(A − LC) ≺ −α P (the paper's Lemma 4).

    In discrete time the condition is |A − LC|ᵀ P |A − LC| ≺ exp(−α dt) P.

    Parameters
    ----------
    system : Plant, state-space system or array_like
        The plant, or its matrix A in continuous time.
    C : array_like, optional
        The output matrix, if system is A.
    alpha : float
        The radius then decays at least as fast as exp(−α t / 2).
    minimize : {"gain", "width"}
        A small gain with a real stability margin, or the gain with the smallest steady Metzler radius.
        The width is a linear program, whatever `method` and `solver` are.
    max_gain : float, optional
        A bound on the magnitude of each entry of L.
    method : {"auto", "lmi", "lp"}
        "auto" is the LMI up to 60 states and the linear program beyond.
    solver : str, optional
        The cvxpy solver to try first. The default for the LMI is SCS.

    Raises
    ------
    InfeasibleError
        It is proved that no such gain exists.
    SolverError
        Neither a gain nor its absence could be proved.
    """
    plant, alpha = as_system(system, C), as_nonnegative("alpha", alpha)
    as_choice("minimize", minimize, ("gain", "width"))
    if as_choice("method", method, ("auto", "lmi", "lp")) == "lmi" and len(plant.A) > LARGEST_LMI:
        raise InputError(
            f"system is too large for method='lmi': it has {len(plant.A)} states, and the limit is {LARGEST_LMI}. "
            "Use method='auto'."
        )
    solver = as_solver(solver)
    problem = Problem.of(plant, alpha, None if max_gain is None else as_nonnegative("max_gain", max_gain))
    rows = noise_rows(plant, problem) if minimize == "width" else None
    room = decide(problem)
    if isinstance(room, Certificate):
        raise InfeasibleError(explain(plant, problem, room))
    if rows is None:
        return small_gain(plant, problem, room, method, solver)
    start = _shrunk(problem, room, 8)
    proof = _first_proof(problem, narrowest_gain(rows, start.L, plant.states), start.L)
    return _design(plant, problem, proof, "lp", _OWN_SOLVER)


def small_gain(
    plant: Plant, problem: Problem, room: Room, method: str = "auto", solver: str | None = None
) -> GainDesign:
    """A small gain with the room's margin, by the route asked for if that gives a proved one."""
    if method == "auto":
        method = "lmi" if len(plant.A) <= _LARGEST_AUTO_LMI else "lp"
    uses_cvxpy = (method == "lmi" or solver is not None) and len(plant.C) > 0
    guess = _shrunk(problem, room, 3 if uses_cvxpy else 8)
    if uses_cvxpy:
        P = guess.P / np.exp(np.log(guess.P).mean())
        for name, L in candidate_gains(problem, room.target, P, guess.L, solver, as_lp=method == "lp"):
            proof = prove(problem, L if guess.L.any() else guess.L)
            if proof and proof.eigenvalue < room.target + 0.3 * (problem.threshold - room.target):
                return _design(plant, problem, proof, method, name)
    return _design(plant, problem, guess, "lp", _OWN_SOLVER)


def _shrunk(problem: Problem, room: Room, rounds: int) -> Proof:
    unaided = prove(problem, np.zeros_like(room.search.L))
    if unaided and unaided.eigenvalue <= room.target:
        return unaided
    return _first_proof(problem, smaller_gain(problem, room.search, room.target, rounds), room.search.L)


def _first_proof(problem: Problem, preferred: Array, proved: Array) -> Proof:
    """The proof of the preferred gain, or of the nearest one on the way to a gain that has one."""
    for share in (0.0, 1e-6, 1e-3, 0.1):
        if proof := prove(problem, preferred + share * (proved - preferred)):
            return proof
    proof = prove(problem, proved)
    assert proof is not None
    return proof


def _design(plant: Plant, problem: Problem, proof: Proof, method: str, solver: str) -> GainDesign:
    L = frozen(problem.scaling.original_gain(proof.L) + 0.0)
    P = proof.P / problem.scaling.states**2
    check = verification(plant, problem, L, proof)
    return GainDesign(
        L,
        frozen(np.diag(P / P.min())),
        problem.alpha,
        check.decay_rate,
        method,
        solver,
        check,
        plant.states,
        plant.outputs,
    )
