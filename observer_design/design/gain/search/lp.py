"""Gains by policy iteration: weigh the states by the present gain, take the best rows for that, repeat."""

from dataclasses import dataclass

import numpy as np

from ....arrays import Array
from ....matrices import abscissa
from ..problem import Problem
from ..resolvent import resolvent
from .rows import RowPrograms

_MOST_SWEEPS = 150
# Diagonal entries stop at this multiple of the plant's own speeds. Beyond it rounding takes over.
_FASTEST = 1e9
# With an uncertain sensor, a row's value hardly changes along a large gain, so its LP cannot find the way back from
# one that it took too early. The search then settles at each of these multiples before it goes on to the next.
_FASTEST_IN_STAGES = (1e3, 1e6, _FASTEST)
# In one sweep a diagonal entry may fall by this multiple of its size. The multiple doubles from sweep to sweep.
_FIRST_FALL = 3.0
_LARGEST_FALL = 30.0

# The weights are taken at an offset from the dominant eigenvalue. It is a share of the eigenvalue's distance from
# the threshold, and that distance counts as at least a share of the plant's rate.
_FIRST_OFFSET = 0.3
_RESUMED_OFFSET = 1e-3
_LAST_OFFSET = 1e-11
_LEAST_DISTANCE = 0.03
# A fall by this share of the offset is progress. The less a sweep achieves, the more the offset is divided by.
_PROGRESS = 0.1
_DIVISOR_IF_EIGENVALUE_FELL = 1.5
_DIVISOR_IF_A_ROW_FELL = 3
_DIVISOR_IF_STALLED = 30
# If the weights overflow, the offset grows by this factor, at most so many times.
_OFFSET_GROWTH = 4
_MOST_OFFSETS = 40

# Past the threshold, a sweep is slow if it adds less than this share to the distance from it.
_SLOW = 0.05
_MOST_SLOW_SWEEPS = 2

# When a gain shrinks: the shares of its slack that a row uses and keeps in one sweep, the slack of a row with no gain
# relative to that of the largest, and the number of halvings in the search for each row's factor.
_SLACK_USED = 0.7
_SLACK_KEPT = 0.3
_LEAST_SLACK = 1e-3
_BISECTIONS = 8


@dataclass(frozen=True, eq=False)
class FastestGain:
    """The gain with the lowest dominant eigenvalue that was found, and the last weights on the states."""

    L: Array
    eigenvalue: float
    d: Array


def fastest_gain(problem: Problem, enough: float = -np.inf) -> FastestGain:
    """Search by policy iteration for the gain whose comparison matrix has the lowest dominant eigenvalue.

    With a finite `enough`, stop there, or once the threshold is passed and little more is to be had.
    """
    rows = RowPrograms(problem)
    threshold = problem.threshold
    L: Array = np.zeros(problem.C.T.shape)
    K = problem.open_loop_comparison()
    eigenvalue = abscissa(K)
    d: Array = np.ones(len(K))
    best_gain = L
    best_eigenvalue = eigenvalue

    speed = max(problem.rate, problem.alpha)
    row_speeds = np.maximum(np.abs(K).sum(axis=1), speed)
    stages = list(_FASTEST_IN_STAGES) if len(problem.uncertain_sensors) and not problem.dt else [_FASTEST]
    lowest_floors = -stages.pop(0) * row_speeds
    allowed_fall = _FIRST_FALL
    relative_offset = _FIRST_OFFSET
    slow_sweeps = 0
    is_held = False
    for _ in range(_MOST_SWEEPS):
        if relative_offset < _LAST_OFFSET and stages and is_held:
            lowest_floors = -stages.pop(0) * row_speeds
            relative_offset = _RESUMED_OFFSET
        if best_eigenvalue <= enough or relative_offset < _LAST_OFFSET or slow_sweeps == _MOST_SLOW_SWEEPS:
            break
        # Just right of the dominant eigenvalue, the resolvent is a Perron vector with no zero entries.
        offset = relative_offset * max(abs(eigenvalue - threshold), _LEAST_DISTANCE * problem.rate)
        d = _weights(K, eigenvalue, offset)

        # A row's optimum may lie at infinite gain, so its diagonal entry falls only so far in one sweep.
        diagonal = problem.center_comparison(L).diagonal()
        sizes = np.maximum(np.abs(diagonal), max(speed, eigenvalue))
        floors = np.maximum(diagonal - allowed_fall * sizes, lowest_floors)
        is_held = bool(np.any(floors == lowest_floors))
        allowed_fall = min(2 * allowed_fall, _LARGEST_FALL)
        L, row_falls = rows.improve(L, d, floors)
        K = problem.comparison(L)
        previous = eigenvalue
        if row_falls.any():
            eigenvalue = abscissa(K)
        if eigenvalue < best_eigenvalue:
            best_gain = L
            best_eigenvalue = eigenvalue

        # Weights nearer to the Perron vector single out the states that hold the eigenvalue up.
        fall = previous - eigenvalue
        if fall > _PROGRESS * offset:
            relative_offset /= _DIVISOR_IF_EIGENVALUE_FELL
        elif row_falls.max() > _PROGRESS * offset:
            relative_offset /= _DIVISOR_IF_A_ROW_FELL
        else:
            relative_offset /= _DIVISOR_IF_STALLED
        is_slow = eigenvalue < threshold and fall < _SLOW * (threshold - eigenvalue)
        slow_sweeps = slow_sweeps + 1 if is_slow and enough > -np.inf else 0
    return FastestGain(best_gain, best_eigenvalue, d)


def _weights(K: Array, eigenvalue: float, offset: float) -> Array:
    """Positive weights on the states for the next sweep of policy iteration, close to the Perron vector of K.

    They are the resolvent's row sums, `offset` right of the eigenvalue, or further if a long chain overflows.
    """
    for _ in range(_MOST_OFFSETS):
        d = resolvent(K, eigenvalue + offset, np.ones(len(K)))
        if d is not None:
            # Centred on 1, the weights keep furthest from overflow and underflow.
            return d / np.sqrt(d.max()) / np.sqrt(d.min())
        offset *= _OFFSET_GROWTH
    return np.ones(len(K))


def smaller_gain(problem: Problem, L: Array, goal: float, sweeps: int) -> Array:
    """Shrink a gain row by row, while its dominant eigenvalue stays below `goal`."""
    for _ in range(sweeps):
        if not L.any():
            break
        # With these weights, K d lies furthest below goal · d in the rows with large gains.
        K = problem.comparison(L)
        squares = L**2
        d = resolvent(K, goal, squares.sum(axis=1) + _LEAST_SLACK * squares.max())
        if d is None:
            break
        ceilings = _SLACK_KEPT * (K @ d) + _SLACK_USED * goal * d
        L = L * _least_factors(problem, L, d, ceilings)[:, None]
    return L


def _least_factors(problem: Problem, L: Array, d: Array, ceilings: Array) -> Array:
    """The factor by which to shrink each row of L, found by bisection.

    It is the least that keeps that row of (comparison matrix) · d below its ceiling.
    """
    correction = L @ problem.C
    from_A_radius = problem.A_radius @ d
    from_C_radius = np.abs(L) @ (problem.C_radius @ d)
    factors = np.ones(len(L))
    step = 1.0
    for _ in range(_BISECTIONS):
        smaller = np.maximum(factors - step, 0.0)
        M = problem.A - smaller[:, None] * correction
        values = np.abs(M) @ d + from_A_radius + smaller * from_C_radius
        if not problem.dt:
            # ψ keeps the sign of a negative diagonal entry.
            values += 2 * np.minimum(M.diagonal(), 0) * d
        factors = np.where(values <= ceilings, smaller, factors)
        step /= 2
    return factors
