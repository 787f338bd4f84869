"""Decide whether a gain exists. Each answer comes with its proof."""

from dataclasses import dataclass

import numpy as np

from ...errors import SolverError
from ...matrices import abscissa
from ..problem import Problem
from .certificate import Certificate, among_unmeasured, from_weights
from .lmi import candidate_gains
from .lp import Search, fastest_gain
from .proof import prove

LARGEST_LMI = 300


@dataclass(frozen=True, eq=False)
class Room:
    """A proved gain that decays faster than asked, and the eigenvalue that a design should aim at."""

    search: Search
    target: float


def decide(problem: Problem) -> Room | Certificate:
    """Return a proved gain or a checked certificate, or raise SolverError."""
    certificate = among_unmeasured(problem)
    if certificate:
        return certificate
    # The margin is a tenth of the room there is, but no more than the plant's own time scale.
    margin = min(problem.rate, 0.1 * problem.threshold) if problem.dt else problem.rate
    if problem.sample_time and not problem.dt:
        margin = min(margin, 0.2 / problem.sample_time)
    margin = max(margin, 0.0 if problem.dt else 1e-3 * problem.alpha)
    search = fastest_gain(problem, problem.threshold - (9 if problem.dt else 10) * margin)
    if not prove(problem, search.L):
        certificate = from_weights(problem, search.L, search.d)
        if certificate:
            return certificate
        search = _last_resort(problem, search)
    return Room(search, problem.threshold - min(margin, (problem.threshold - search.eigenvalue) / 10))


def _last_resort(problem: Problem, search: Search) -> Search:
    n = len(problem.A)
    for share in (1e-1, 1e-4) if n <= LARGEST_LMI // 3 and len(problem.C) else ():
        target = problem.threshold - share * (problem.threshold if problem.dt else problem.rate)
        for _, L in candidate_gains(problem, target, np.ones(n), np.zeros_like(search.L), None):
            if prove(problem, L):
                return Search(L, abscissa(problem.comparison(L)), search.d)
    raise SolverError(
        "Undecided: no gain could be proved, and neither could it be proved that none exists. The best gain found "
        f"has a decay rate of {problem.decay_rate(search.eigenvalue):.6g}, against α/2 = {problem.alpha / 2:.6g}. "
        "The problem may lie on the edge of feasibility: try a slightly different alpha, or design_observer."
    )
