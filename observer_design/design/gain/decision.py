"""Decide whether a gain exists. Each answer comes with its proof."""

from dataclasses import dataclass

import numpy as np

from ...errors import SolverError
from ...matrices import abscissa
from .certificate import Certificate
from .problem import Problem
from .proof import prove
from .search.certificates import among_unmeasured, from_weights
from .search.lmi import LARGEST_LMI, candidate_gains
from .search.lp import FastestGain, fastest_gain

# The smallest gain would lie on the edge of stability. So a design aims past the threshold by a margin: the
# distance to the fastest gain's eigenvalue, divided by this.
_DISTANCE_PER_MARGIN = 10
# In discrete time the margin is at most this share of the threshold, as no eigenvalue lies below zero.
_MOST_DISCRETE_MARGIN = 0.1
# Times the sample time, the margin is at most this. A faster gain may not survive sampling.
_MOST_MARGIN_PER_SAMPLE = 0.2
# The margin may grow to this share of α even on a slow plant, where it would else be lost beside α.
_MARGIN_PER_ALPHA = 1e-3
# Where policy iteration fails, the LMI is tried with these relative margins, up to this number of states.
_FALLBACK_MARGINS = (1e-1, 1e-4)
_LARGEST_FALLBACK = LARGEST_LMI // 3


@dataclass(frozen=True, eq=False)
class Feasible:
    """A proved gain that decays faster than asked, and the eigenvalue that a design should aim at."""

    fastest: FastestGain
    goal: float


def decide(problem: Problem) -> Feasible | Certificate:
    """Return a proved gain or a checked certificate, or raise SolverError."""
    # The commonest no takes no search.
    certificate = among_unmeasured(problem)
    if certificate:
        return certificate

    fastest = fast_enough_gain(problem)
    if not prove(problem, fastest.L):
        certificate = from_weights(problem, fastest.L, fastest.d)
        if certificate:
            return certificate
        fastest = _by_lmi(problem, fastest)
    margin = min(_largest_margin(problem), (problem.threshold - fastest.eigenvalue) / _DISTANCE_PER_MARGIN)
    return Feasible(fastest, problem.threshold - margin)


def fast_enough_gain(problem: Problem) -> FastestGain:
    """Search for a gain that is fast enough to give a design its full stability margin.

    Failing that, return the fastest one found. The gain is not proved.
    """
    # In discrete time stop one margin short of that, which may be an eigenvalue of zero.
    margins = _DISTANCE_PER_MARGIN - 1 if problem.dt else _DISTANCE_PER_MARGIN
    return fastest_gain(problem, problem.threshold - margins * _largest_margin(problem))


def _largest_margin(problem: Problem) -> float:
    """The furthest that a design aims to put the dominant eigenvalue below the threshold that α sets.

    The plant's own time scale limits the margin, since the fastest gain may be infinitely fast.
    """
    if problem.dt:
        return min(problem.rate, _MOST_DISCRETE_MARGIN * problem.threshold)
    margin = problem.rate
    if problem.sample_time:
        margin = min(margin, _MOST_MARGIN_PER_SAMPLE / problem.sample_time)
    return max(margin, _MARGIN_PER_ALPHA * problem.alpha)


def _by_lmi(problem: Problem, stalled: FastestGain) -> FastestGain:
    """A proved gain from the LMI, for when policy iteration has proved neither a gain nor that there is none."""
    n = len(problem.A)
    if n <= _LARGEST_FALLBACK and len(problem.C):
        scale = problem.threshold if problem.dt else problem.rate
        for share in _FALLBACK_MARGINS:
            goal = problem.threshold - share * scale
            for _, L, _ in candidate_gains([problem], goal, np.ones(n), np.zeros_like(stalled.L), None):
                if prove(problem, L):
                    return FastestGain(L, abscissa(problem.comparison(L)), stalled.d)
    raise SolverError(
        "Undecided: no gain could be proved, and neither could it be proved that none exists. The best gain found "
        f"has a decay rate of {problem.decay_rate(stalled.eigenvalue):.6g}, against α/2 = {problem.alpha / 2:.6g}. "
        "The problem may lie on the edge of feasibility: try a slightly different alpha, or design_observer."
    )
