"""One gain and one P for several plants at once, or under the user's constraints.

Policy iteration cannot find those, and its certificate rules them out only where one plant alone has no gain. So the
LMI is solved as it stands, and what it gives is proved for each plant. All else stays undecided.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, SolverError
from ...model.labelling.labels import is_default
from ...model.plant import Plant, as_system
from .certificate import Certificate
from .decision import decide
from .problem import Problem
from .proof import Proof, prove
from .search.lmi import LARGEST_LMI, candidate_gains
from .search.lp import smaller_gain
from .search.users_rules import Constraints

# The shares of the margin that the hardest plant alone would get, which are tried in turn.
_MARGINS = (1.0, 0.1, 1e-2, 1e-3)
# Mixtures of two are searched for a certificate among up to so many plants.
_MOST_PAIRED = 8


class Refusal(NamedTuple):
    """The proof that no common gain exists: one of the plants, or a mixture, that has no gain even alone.

    `where` says which, as the start of a sentence.
    """

    where: str
    problem: Problem
    certificate: Certificate


def as_vertices(system: Any, C: Any) -> list[Plant]:
    """The plants behind the argument pair ``system, C=None``."""
    if C is not None or not (isinstance(system, list | tuple) and any(map(_is_model, system))):
        return [as_system(system, C)]
    plants = []
    for index, each in enumerate(system):
        try:
            plants.append(as_system(each, None))
        except InputError as error:
            raise InputError(f"In system[{index}]: {error}") from None
        first, plant = plants[0], plants[-1]
        if (plant.C.shape, plant.dt) != (first.C.shape, first.dt):
            raise InputError(f"system[{index}] must have the numbers of states and outputs, and the dt, of system[0].")
        for kind in ("states", "outputs"):
            for other in plants[:-1]:
                names = zip(getattr(other, kind), getattr(plant, kind), strict=True)
                if any(one != two and not (is_default(one) or is_default(two)) for one, two in names):
                    raise InputError(f"system[{index}] has other {kind} than one before it. Give them in one order.")
    return plants


def _is_model(entry: Any) -> bool:
    is_tuple = isinstance(entry, tuple) and len(entry) in (3, 4) and isinstance(entry[0], list | tuple | np.ndarray)
    return hasattr(entry, "dt") or (is_tuple and len(np.shape(entry[0])) == 2)


def common_gain(
    problems: Sequence[Problem], solver: str | None = None, constraints: Constraints | None = None
) -> tuple[str, Proof] | Refusal:
    """Find one gain and one P for all these plants, under any constraints of the user's.

    Return the solver's name and the proved gain, or the proof that there is none. Raise SolverError if neither is
    found.
    """
    first = problems[0]
    if len(first.A) > LARGEST_LMI:
        raise InputError(
            f"system has {len(first.A)} states. With several plants or constraints, the limit is {LARGEST_LMI}."
        )
    alone = []
    for index, problem in enumerate(problems):
        if isinstance(outcome := decide(problem), Certificate):
            return Refusal(f"For system[{index}] alone: " * (len(problems) > 1), problem, outcome)
        alone.append((outcome.goal, index, outcome.fastest.L))

    goal, index, fastest = max(alone, key=lambda each: each[0])
    guess = prove(problems[index], smaller_gain(problems[index], fastest, goal, 3)) or prove(problems[index], fastest)
    assert guess is not None
    in_order = [problems[index], *problems[:index], *problems[index + 1 :]]
    for typical_P, share in product(_typical(first, guess.P, bool(constraints)), _MARGINS) if len(first.C) else ():
        aim = first.threshold - share * (first.threshold - goal)
        for name, L, P in candidate_gains(in_order, aim, typical_P, guess.L, solver, constraints=constraints):
            if proof := _for_all(problems, L, P):
                return name, proof
    if not (len(first.C) or constraints) and (proof := common_proof(problems, guess.L)):
        return "none", proof

    for where, problem in _mixtures(problems):
        if isinstance(outcome := decide(problem), Certificate):
            return Refusal(where, problem, outcome)
    what = " and ".join(
        ["for all the plants together"] * (len(problems) > 1) + ["under the constraints"] * bool(constraints)
    )
    raise SolverError(
        f"Undecided: no gain could be proved {what}, and neither could it be proved that none exists. "
        f"{'Each plant alone has' if len(problems) > 1 else 'Without them there is'} one. Lower alpha, or ask for less."
    )


def common_proof(problems: Sequence[Problem], L: Array) -> Proof | None:
    """Prove that a given gain works for all these plants with one P. None means only that no P was found."""
    proofs = [proof for problem in problems if (proof := prove(problem, L))]
    if len(proofs) < len(problems):
        return None
    slowest, threshold = max(proofs, key=lambda proof: proof.eigenvalue), problems[0].threshold
    if len(problems) == 1 or (proof := _for_all(problems, L, slowest.P)):
        return slowest if len(problems) == 1 else proof
    for share in _MARGINS[1:] if len(L) <= LARGEST_LMI else ():
        aim = threshold - share * (threshold - slowest.eigenvalue)
        for _, _, P in candidate_gains(problems, aim, slowest.P / slowest.P.max(), L, None, keeps_gain=True):
            if proof := _for_all(problems, L, P):
                return proof
    return None


def _typical(problem: Problem, P: Array, has_constraints: bool) -> list[Array]:
    """The multiples of a guess at P that set the solver's units, to be tried in turn.

    With the first, P is about 1 in the plant's units, where the user's constraints are likely to want it. With the
    second Y is, since cvxpy gives a term such as abs(Y) a variable in those units.
    """
    centred = P / np.exp(np.log(P / problem.scaling.states**2).mean())
    gain = np.exp(np.log(problem.scaling.original_gain(np.ones(problem.C.T.shape))).mean())
    return [centred, centred / gain] if has_constraints else [centred]


def _for_all(problems: Sequence[Problem], L: Array, P: Array) -> Proof | None:
    """Prove that this L and this P solve the LMI of every plant, or return None.

    The proof's eigenvalue is the bound that P gives, which also holds while the plant switches.
    """
    if not all(prove(problem, L, P) for problem in problems):
        return None
    root = np.sqrt(P)
    scaled = [root[:, None] * problem.comparison(L) / root for problem in problems]
    rates = [np.linalg.norm(K, 2) if problems[0].dt else np.linalg.eigvalsh(K + K.T).max() / 2 for K in scaled]
    return Proof(L, float(max(rates)), P)


def _mixtures(problems: Sequence[Problem]) -> Iterator[tuple[str, Problem]]:
    """Yield means of the plants, each with its description, to search for one that has no gain.

    They are the mean of each pair, if the plants are few, and the mean of all.
    """
    everything = tuple(range(len(problems)))
    groups = list(combinations(everything, 2)) if len(problems) <= _MOST_PAIRED else []
    for group in groups + [everything] * (len(problems) > 2):
        means = {
            name: np.mean([getattr(problems[index], name) for index in group], axis=0)
            for name in ("A", "C", "A_radius", "C_radius")
        }
        named = "all the plants" if len(group) > 2 else f"system[{group[0]}] and system[{group[1]}]"
        yield f"For the mean of {named}: ", replace(problems[0], **means)
