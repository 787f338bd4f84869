"""Say why no gain exists, and what would help. Each piece of advice is checked before it is given."""

from dataclasses import replace

import numpy as np

from ...arrays import Indices
from ...display import listing
from ...errors import SolverError
from ...matrices import abscissa
from ...model.plant import Plant
from ..detectability import undetectable_mode
from .certificate import Certificate
from .decision import Feasible, decide, fast_enough_gain
from .problem import Problem, comparison_name
from .proof import prove
from .search.certificates import among_unmeasured
from .search.lp import fastest_gain

# Beyond this size, advice that takes further searches is left out.
_LARGEST_TO_ADVISE = 60
_MOST_SENSOR_SEARCHES = 12
# The shares of a family's radii that are tried first, in turn.
_SHARE_DECADES = tuple(10.0**-exponent for exponent in range(1, 13))


def explain(plant: Plant, problem: Problem, certificate: Certificate, *, is_alone: bool = True) -> str:
    """Say in words why no gain exists, from a certificate and with the plant's own names.

    Advice is added only if `is_alone` is true, which means that the plant is not one of a list.
    """
    comparison = comparison_name(discrete=bool(plant.dt), family=problem.is_family)
    goal = f"{comparison} {'Schur' if plant.dt else 'Hurwitz'}"
    rate = f" at α = {problem.alpha:g}" if problem.alpha else ""
    faulty = listing([plant.states[state] for state in certificate.states])
    if not is_alone:
        return f"No gain makes {goal}{rate}. At fault: {faulty}, {_cause(problem, certificate)}."
    if problem.pattern is not None:
        if isinstance(whole := _decided(replace(problem, pattern=None)), Certificate):
            return explain(plant, replace(problem, pattern=None), whole)
        return (
            f"No gain within the pattern makes {goal}{rate}. At fault: {faulty}. Let those rows of L use more sensors."
        )
    about_center = _about_the_center(problem) if problem.is_family else []

    # If the cap alone is at fault, the plant needs no change.
    if problem.cap is not None and _is_feasible(replace(problem, cap=None)):
        verdict = f"No gain within max_gain makes {goal}{rate}. At fault: {faulty}. A larger gain does: raise max_gain."
        return " ".join([verdict, *about_center])

    sentences = [f"No gain makes {goal}{rate}. At fault: {faulty}, {_cause(problem, certificate)}.", *about_center]

    # Detectability tells whether another kind of observer could do better. The centre is a member of its family, so
    # a mode that it hides rules out every observer. That it hides none says nothing of the other members.
    mode = undetectable_mode(problem.A, problem.C, discrete=bool(problem.dt))
    if mode:
        sentences.append(
            f"The {'centre ' if problem.is_family else ''}plant is undetectable: no sensor sees "
            f"{mode.describe(plant.states)}, so no observer of any kind can bound it."
        )
    elif not problem.is_family:
        sentences.append("The plant is detectable, so another kind of observer can bound it.")

    remedies = []
    without_alpha = replace(problem, alpha=0.0)
    if problem.alpha and not mode and _is_feasible(without_alpha):
        largest_alpha = 2 * problem.decay_rate(fastest_gain(without_alpha).eigenvalue)
        remedies.append(f"a smaller alpha, below {largest_alpha:.6g}")
    if _radii_alone_are_too_large(problem):
        sentences.append("No sensor can help, since no gain acts on A_radius, and that alone is too large.")
    else:
        remedies.append(_sensor_advice(plant, problem, certificate))
    if not mode and not problem.is_family:
        remedies.append(
            "design_metzler_observer, which solves this LMI in other coordinates, or design_observer. Both work for "
            "every detectable plant"
        )
    if remedies:
        sentences.append(f"What would help: {'; or '.join(remedies)}.")
    if not mode and problem.is_family:
        sentences.append("design_metzler_observer or design_observer may still work, unless the radii are too large.")
    return " ".join(sentences)


def _cause(problem: Problem, certificate: Certificate) -> str:
    """The clause of a message that says why no gain can help the states that a certificate blames."""
    if among_unmeasured(problem):
        if problem.C_radius[:, certificate.states].any():
            return "which no sensor is sure to read, so no gain can make the radius decay faster there"
        return "which no sensor reads, so no gain can change how fast the radius decays there"
    if problem.is_family:
        return "where the sensors cannot correct every error that the family allows"
    return "where the sensors cannot tell some errors from none"


def _about_the_center(problem: Problem) -> list[str]:
    """A sentence on whether the radii of A and C are why no gain exists, or none if that is undecided."""
    within_cap = "" if problem.cap is None else " within max_gain"
    if (outcome := _decided(problem.with_share_of_radii(0.0))) is None:
        return []
    if isinstance(outcome, Certificate):
        return [f"The centre plant has no gain{within_cap} either, so smaller radii alone would not help."]
    share = _tolerated_share(problem)
    if not share:
        return [f"The centre plant has a gain{within_cap}, but none was found for even a tiny share of the radii."]
    return [f"The centre plant has a gain{within_cap}, and so has the family with {100 * share:.2g}% of its radii."]


def _tolerated_share(problem: Problem) -> float:
    """The largest share of the radii of A and C, to two digits, with which a gain is proved. It is 0 if none is."""

    def is_tolerated(share: float) -> bool:
        # A failure needs no certificate, as only the share that succeeds is reported.
        smaller = problem.with_share_of_radii(share)
        return prove(smaller, fast_enough_gain(smaller).L) is not None

    decade = next((share for share in _SHARE_DECADES if is_tolerated(share)), 0.0)
    if not decade:
        return 0.0
    # Bisect on the two leading digits.
    tolerated, too_large = 10, 100
    while too_large - tolerated > 1:
        middle = (tolerated + too_large) // 2
        if is_tolerated(middle / 10 * decade):
            tolerated = middle
        else:
            too_large = middle
    return tolerated / 10 * decade


def _radii_alone_are_too_large(problem: Problem) -> bool:
    """Whether A_radius alone rules out a gain, whatever sensors are added.

    In discrete time the best sensors cancel A, and leave A_radius.
    """
    return bool(problem.dt and problem.A_radius.any()) and abscissa(problem.A_radius) >= problem.threshold


def _sensor_advice(plant: Plant, problem: Problem, certificate: Certificate) -> str:
    sensors, suffices = _missing_sensors(replace(problem, cap=None), certificate)
    named = listing([plant.states[state] for state in sensors])
    if not suffices:
        return f"more sensors, starting with {named}"
    if not problem.is_family:
        return f"{'sensors' if len(sensors) > 1 else 'a sensor'} on {named}"
    # The advice was checked for new rows of C with no radius, and for a gain with no cap.
    without_cap = "" if problem.cap is None else ", without max_gain"
    return f"{'exact sensors' if len(sensors) > 1 else 'an exact sensor'} on {named}{without_cap}"


def _decided(problem: Problem) -> Feasible | Certificate | None:
    try:
        return decide(problem)
    except SolverError:
        return None


def _is_feasible(problem: Problem) -> bool:
    return isinstance(_decided(problem), Feasible)


def _with_sensors(problem: Problem, states: list[int]) -> Problem:
    added = np.eye(len(problem.A))[states]
    return replace(problem, C=np.vstack([problem.C, added]), C_radius=np.vstack([problem.C_radius, 0 * added]))


def _missing_sensors(problem: Problem, certificate: Certificate) -> tuple[Indices, bool]:
    """The states on which to advise new sensors, and whether a gain was proved to exist with them."""
    added: list[int] = []
    # A state that is unmeasured and too slow on its own needs a sensor, whatever else is measured.
    is_too_slow = problem.open_loop_comparison().diagonal() >= problem.threshold
    needs_sensor = is_too_slow & problem.is_unmeasured
    for _ in range(_MOST_SENSOR_SEARCHES):
        heaviest = certificate.states[np.argsort(-certificate.d)].tolist()
        suspects = [state for state in heaviest if state not in added]
        needed = [state for state in suspects if needs_sensor[state]]
        # Failing those, the heaviest state is the best guess. The next certificate shows what is still missing.
        added += needed or suspects[:1]
        if len(problem.A) > _LARGEST_TO_ADVISE:
            break
        if (outcome := _decided(_with_sensors(problem, added))) is None:
            break
        if not isinstance(outcome, Certificate):
            return np.sort(added), True
        certificate = outcome
    return np.sort(added), False
