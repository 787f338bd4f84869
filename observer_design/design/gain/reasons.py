"""Say why no gain exists, and what would help. Each piece of advice is checked before it is given."""

from dataclasses import replace

import numpy as np

from ...arrays import Indices
from ...display import listing
from ...errors import SolverError
from ...model.plant import Plant
from ..detectability import undetectable_mode
from .certificate import Certificate
from .decision import decide
from .problem import Problem
from .search.certificates import among_unmeasured
from .search.lp import fastest_gain

# Beyond this size, advice that takes further searches is left out.
_LARGEST_TO_ADVISE = 60
_MOST_SENSOR_SEARCHES = 12


def explain(plant: Plant, problem: Problem, certificate: Certificate) -> str:
    """The reason behind a certificate, in the plant's own names."""
    goal = "|A−LC| Schur" if plant.dt else "ψ(A−LC) Hurwitz"
    rate = f" at α = {problem.alpha:g}" if problem.alpha else ""
    faulty = listing([plant.states[state] for state in certificate.states])

    # If the cap alone is at fault, the plant needs no change.
    uncapped = replace(problem, cap=None)
    if problem.cap is not None and _is_feasible(uncapped):
        return f"No gain within max_gain makes {goal}{rate}. At fault: {faulty}. A larger gain does: raise max_gain."

    if among_unmeasured(problem):
        cause = "which no sensor reads, so no gain can change how fast the radius decays there"
    else:
        cause = "where the sensors cannot tell some errors from none"
    sentences = [f"No gain makes {goal}{rate}. At fault: {faulty}, {cause}."]

    # Detectability tells whether another kind of observer could do better.
    mode = undetectable_mode(problem.A, problem.C, discrete=bool(problem.dt))
    if mode:
        sentences.append(
            f"The plant is undetectable: no sensor sees {mode.describe(plant.states)}, "
            "so no observer of any kind can bound it."
        )
    else:
        sentences.append("The plant is detectable, and only beyond this form of observer.")

    remedies = []
    without_alpha = replace(problem, alpha=0.0)
    if problem.alpha and not mode and _is_feasible(without_alpha):
        largest_alpha = 2 * problem.decay_rate(fastest_gain(without_alpha).eigenvalue)
        remedies.append(f"a smaller alpha, below {largest_alpha:.6g}")
    sensors, suffices = _missing_sensors(uncapped, certificate)
    named = listing([plant.states[state] for state in sensors])
    if suffices:
        remedies.append(f"{'sensors' if len(sensors) > 1 else 'a sensor'} on {named}")
    else:
        remedies.append(f"more sensors, starting with {named}")
    if not mode:
        remedies.append("design_observer, which works for every detectable plant")
    return " ".join([*sentences, f"What would help: {'; or '.join(remedies)}."])


def _is_feasible(problem: Problem) -> bool:
    try:
        return not isinstance(decide(problem), Certificate)
    except SolverError:
        return False


def _with_sensors(problem: Problem, states: list[int]) -> Problem:
    return replace(problem, C=np.vstack([problem.C, np.eye(len(problem.A))[states]]))


def _missing_sensors(problem: Problem, certificate: Certificate) -> tuple[Indices, bool]:
    """States to measure, and whether a gain was then proved to exist."""
    added: list[int] = []
    # A state that is unmeasured and too slow on its own needs a sensor, whatever else is measured.
    is_too_slow = problem.open_loop_comparison().diagonal() >= problem.threshold
    needs_sensor = is_too_slow & ~problem.C.any(axis=0)
    for _ in range(_MOST_SENSOR_SEARCHES):
        heaviest = certificate.states[np.argsort(-certificate.d)].tolist()
        suspects = [state for state in heaviest if state not in added]
        needed = [state for state in suspects if needs_sensor[state]]
        # Failing those, the heaviest state is the best guess. The next certificate shows what is still missing.
        added += needed or suspects[:1]
        if len(problem.A) > _LARGEST_TO_ADVISE:
            break
        try:
            outcome = decide(_with_sensors(problem, added))
        except SolverError:
            break
        if not isinstance(outcome, Certificate):
            return np.sort(added), True
        certificate = outcome
    return np.sort(added), False
