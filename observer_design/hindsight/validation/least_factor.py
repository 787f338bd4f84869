"""The least factor on some radii with which a log has a trajectory, by the interior-point method of Clarabel.

Its time grows linearly with the log, which that of the simplex method does not. What it finds is only a proposal.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array, Mask
from ...enclosures.box import Box
from ...enclosures.rounding import TINY
from ...errors import SolverError
from ..consistency.scaling import Scaled
from .whole_log import Growth, WholeLog

# The solver resolves about eight digits. So a unit that is this many times its signal's usual one, as after a huge x0,
# shrinks by the same factor in each further solve. A factor that needs more digits is sought from a larger start.
_RANGE = 1e4
# A bound that is so many units away only harms the solver.
_FAR = 1e7


class Proposal(NamedTuple):
    """The solver's unproved answer for the least factor on the radii of w, v or both that explains a log.

    The `multipliers` should refute each smaller factor. The `factor` is infinite if none is enough. The multipliers
    belong to the equations of `log`.
    """

    factor: float
    multipliers: Array
    log: WholeLog


def least_factor(log: WholeLog, scale: str) -> Proposal | None:
    """Solve for the least factor on the radii that `scale` names with which some trajectory explains the log.

    `log` has the plant's own radii. The result is not proved, and is None if the solver fails.
    """
    start = _rough_factor(log, scale)
    try:
        if not _RANGE < start < np.inf:
            return _solved_in_rounds(log, scale)
        proposal = _solved_in_rounds(log.scaled(scale, start / _RANGE**0.5), scale)
    except SolverError:
        return None
    return proposal._replace(factor=start / _RANGE**0.5 * proposal.factor)


def _rough_factor(log: WholeLog, scale: str) -> float:
    """A rough guess at the least factor on the radii that explains the log, to tell if the LP needs rescaling.

    It is how far the middle of the boxes misses an equation, over the most that a unit of the factor adds to one.
    """
    scaled, growth = Scaled.of(replace(log.polytope, box=log.typical())), log.growth(scale)
    return np.abs(scaled.center).max(initial=0) / (abs(scaled.A) @ (growth.variables / scaled.units)).max(initial=0)


def _solved_in_rounds(log: WholeLog, scale: str) -> Proposal:
    # The run's boxes hold only for its own factor, so here they serve only as units.
    typical, growth = log.typical(), log.growth(scale)
    usual, was_wide = log.usual(typical.radius), np.zeros(len(typical.lower), dtype=bool)
    while True:
        scaled = Scaled.of(replace(log.polytope, box=typical))
        ends = Box(*((end - typical.center) / scaled.units for end in log.given))
        shares = Growth(growth.variables / scaled.units, growth.equations / (log.polytope.radius + TINY))
        factor, variables, duals = _solved(scaled, ends, shares)
        is_wide = typical.radius > _RANGE * usual
        if np.isinf(factor) or not is_wide.any():
            is_free = was_wide & (ends.lower < -(_RANGE**0.5)) & (ends.upper > _RANGE**0.5)
            return Proposal(factor, _polished(scaled.A, duals, is_free) / scaled.row_units, log)
        narrower = Box.around(typical.center + scaled.units * variables, np.maximum(typical.radius / _RANGE, usual))
        is_narrower = narrower.radius < typical.radius / 2
        usual = np.where(is_wide & ~is_narrower, np.inf, usual)
        typical, was_wide = Box(*np.where(is_narrower, narrower, typical)), was_wide | is_narrower


def _solved(scaled: Scaled, ends: Box, growth: Growth) -> tuple[float, Array, Array]:
    """Solve the LP for the least factor on the radii that makes the constraints feasible.

    Return that factor, the variables and the equations' multipliers.
    """
    equations, variables = scaled.A.shape
    # The unknowns are the variables, then each equation's error as a share of its radius, then the factor.
    ends, grows = Box.joined(ends, Box.unit(equations)), np.concatenate(growth)
    identity, blocks, right = sparse.eye_array(len(grows), format="csr"), [], []
    for sign, end in ((1, ends.upper), (-1, ends.lower)):
        is_bound = sign * end < _FAR
        blocks.append([sign * identity[is_bound], -grows[is_bound, None]])
        right.append(sign * end[is_bound] - grows[is_bound])
    dynamics = sparse.hstack([scaled.A, sparse.diags_array(scaled.radius)])
    matrix = sparse.csc_matrix(sparse.block_array([[dynamics, None], *blocks, [None, -np.ones((1, 1))]]))

    status, unknowns, duals = _minimize_last(matrix, np.concatenate([scaled.center, *right, [0]]), equations)
    factor = max(unknowns[-1], 0.0) if "Solved" in status else np.inf
    return factor, np.array(unknowns[:variables]), np.array(duals[:equations])


def _minimize_last(matrix: Any, right: Array, equations: int) -> tuple[str, list[float], list[float]]:
    """Minimise the last entry of z subject to matrix · z ≤ right, where the first rows are equations.

    Return Clarabel's status, z and the multipliers.
    """
    import clarabel

    rows, columns = matrix.shape
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(rows - equations)]
    objective = sparse.csc_matrix((columns, columns)), np.eye(1, columns, columns - 1)[0]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    # Refining each Newton step triples the time, and few logs need it.
    for is_refined in (False, True):
        settings.iterative_refinement_enable = is_refined
        solution = clarabel.DefaultSolver(*objective, matrix, right, cones, settings).solve()
        if (status := str(solution.status)) in ("Solved", "PrimalInfeasible"):
            break
    if "Solved" not in status and "PrimalInfeasible" not in status:
        raise SolverError(f"The solver stopped with the status {status}.")
    return status, solution.x, solution.z


def _polished(A: Any, duals: Array, is_free: Mask) -> Array:
    """Adjust the multipliers as little as possible, so that they cancel on the variables that `is_free` marks.

    A proof would multiply what is left on those by a wide box.
    """
    from scipy.sparse.linalg import splu

    if not is_free.any():
        return duals
    free = A[:, is_free]
    normal = splu(sparse.csc_matrix(free.T @ free + _RANGE**-3 * sparse.eye_array(free.shape[1])))
    for _ in range(3):
        duals = duals - free @ normal.solve(free.T @ duals)
    return duals
