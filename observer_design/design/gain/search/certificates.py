"""Searches for a certificate that no gain exists. Only one that holds is returned."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ....arrays import Array, Indices
from ....enclosures.rounding import TINY
from ....matrices import block_diagonal, coupled_groups, perron
from ..certificate import Certificate
from ..problem import Problem
from .rows import RowPrograms

# How many of the heaviest states to try in an LP, whose unknowns grow with the square of that number.
_LP_SIZES = (1, 2, 3, 4, 6, 8, 12, 20, 32, 48, 72)
_LARGEST_QUICK_LP = 12
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "time_limit": 20}
# The row duals are tried on the states with at least these shares of the largest weight.
_WEIGHT_SHARES = (1e-3, 1e-6, 1e-9, 0)
# A floor so many of a state's own speeds below its diagonal entry does not bind in an infeasible row.
_FLOOR_DEPTH = 30
# What a solver returns below these is noise: in weights of order one, and in signs.
_ZERO_WEIGHT = 1e-13
_ZERO_SIGN = 1e-14
_RANK_TOLERANCE = 1e-13


def among_unmeasured(problem: Problem) -> Certificate | None:
    """Seek a certificate that no gain exists among the states that no sensor is sure to read.

    No gain lowers their columns of the comparison matrix.
    """
    is_unmeasured = problem.is_unmeasured
    K = problem.open_loop_comparison()

    # Some states are too slow on their own.
    is_too_slow = K.diagonal() >= problem.threshold
    d = np.where(is_unmeasured & is_too_slow, 1.0, 0.0)

    # Others are too slow as a group, and its Perron vector shows that.
    rest = np.flatnonzero(is_unmeasured & ~is_too_slow)
    groups = coupled_groups(K[np.ix_(rest, rest)]) if len(rest) else []
    for group in groups:
        if len(group) == 1:
            continue
        states = rest[group]
        _, weights = perron(K[np.ix_(states, states)])
        if _with_signs_of_A(problem, states, weights).holds(problem):
            d[states] = weights

    certificate = _with_signs_of_A(problem, np.flatnonzero(d), d[d > 0])
    return certificate if certificate.holds(problem) else None


def from_weights(problem: Problem, L: Array, d: Array) -> Certificate | None:
    """Seek a certificate that no gain exists, from the weights d on the states at which the search for one stalled."""
    for candidate in _candidates(problem, L, d):
        if candidate and candidate.holds(problem):
            return _with_fewer_states(problem, candidate, d)
    return None


def _candidates(problem: Problem, L: Array, d: Array) -> Iterator[Certificate | None]:
    """Yield unchecked certificates that no gain exists, the cheapest first, on the states with the largest weights."""
    n = len(d)
    heaviest = np.argsort(-d, kind="stable")
    lp_sizes = sorted({min(size, n) for size in _LP_SIZES})
    row_sizes = sorted({int(np.sum(d > share * d.max())) for share in _WEIGHT_SHARES})

    for size in lp_sizes:
        if size <= _LARGEST_QUICK_LP:
            yield _by_lp(problem, np.sort(heaviest[:size]), d)
    for size in row_sizes:
        yield _by_rows(problem, np.sort(heaviest[:size]), L, d)
    for size in lp_sizes:
        if size > _LARGEST_QUICK_LP:
            yield _by_lp(problem, np.sort(heaviest[:size]), d)
    # The weights themselves may be poor units for the LP.
    if n <= _LP_SIZES[-1]:
        yield _by_lp(problem, np.arange(n), np.ones(n))


def _with_fewer_states(problem: Problem, certificate: Certificate, d: Array) -> Certificate:
    """Leave out each state that the certificate can do without, so that a message blames only those at fault."""
    suspects = certificate.states
    if not 1 < len(suspects) <= _LARGEST_QUICK_LP:
        return certificate
    for state in suspects:
        others = certificate.states[certificate.states != state]
        smaller = _by_lp(problem, others, d)
        if smaller and smaller.holds(problem):
            certificate = smaller
    return certificate


def _with_signs_of_A(problem: Problem, states: Indices, d: Array) -> Certificate:
    """An unchecked certificate with the errors that grow fastest, for states whose errors no sensor restricts."""
    return _from_signs(problem, states, d, np.sign(problem.A[np.ix_(states, states)]))


def _from_signs(problem: Problem, states: Indices, d: Array, signs: Array) -> Certificate:
    """The certificate with Z = signs · d, tidied so that the conditions with no tolerance hold exactly."""
    signs = np.where(np.abs(signs) < _ZERO_SIGN, 0.0, signs)
    signs = np.clip(signs, -1, 1)
    if not problem.dt:
        np.fill_diagonal(signs, 1.0)
    return Certificate(states, d, signs * d)


def _by_rows(problem: Problem, states: Indices, L: Array, d: Array) -> Certificate:
    """Propose a certificate that no gain exists from the dual solutions of the LPs for the rows of L.

    Each dual gives one state's error. Without a cap on L, that is then corrected so that the sensors cannot see it.
    """
    part = problem.restricted(states)
    weights = d[states]
    diagonal = part.center_comparison(L[states]).diagonal()
    floors = diagonal - _FLOOR_DEPTH * (np.abs(diagonal) + problem.rate)
    _, duals = RowPrograms(part).solve(L[states], weights, floors)
    signs: Array = _from_signs(problem, states, weights, duals).Z / weights

    if problem.cap is None:
        signs = _hidden(part, weights, signs)
    return _from_signs(problem, states, weights, signs)


def _hidden(problem: Problem, d: Array, signs: Array) -> Array:
    """Adjust a certificate's signs slightly, so that the sensors cannot see the errors signs · d.

    Each reading of those errors should then lie within ±C_radius d.
    """
    # An uncertain sensor has one more sign: the share of its radius that cancels its reading.
    uncertain = problem.uncertain_sensors
    radii = problem.C_radius @ d + TINY
    cancelling = np.clip(-(signs * d) @ problem.C[uncertain].T / radii[uncertain], -1, 1)
    signs = np.hstack([signs, cancelling])
    of_all = np.hstack([problem.C * d, np.diag(radii)[:, uncertain]])
    of_all /= np.abs(of_all).sum(axis=1, keepdims=True) + TINY

    # Each entry moves in proportion to its distance from ±1, so that the projection stays in the box.
    for row, allowed in zip(signs, problem.allowed, strict=True):
        readings, slack = of_all[allowed & problem.C.any(axis=1)], 1 - np.abs(row)
        step = np.linalg.lstsq(readings * slack, readings @ row, rcond=_RANK_TOLERANCE)[0]
        row -= slack * step
    return signs[:, : len(d)]


def _by_lp(problem: Problem, states: Indices, guess: Array) -> Certificate | None:
    """Seek a certificate that no gain exists on these states, by one LP for its weights d and its errors Z.

    The LP is in the units of a guess at d. Its solution is a vertex, which also meets conditions that leave no slack.
    """
    from scipy.optimize import linprog

    n = len(states)
    if not n:
        return None
    unit = guess[states]
    inequalities = _inequalities(problem.restricted(states), unit)

    # Maximise the sum of d. Without a cap, the readings that a row may use must be zero.
    cost = np.zeros(inequalities.shape[1])
    cost[:n] = -1
    largest_readings = (~problem.allowed[states] | (problem.cap is not None)).astype(int).ravel().tolist()
    bounds = [(0, 1)] * n + [(-1, 1)] * n**2 + [(0, largest) for largest in largest_readings]
    zeros = np.zeros(inequalities.shape[0])
    result = linprog(cost, A_ub=inequalities, b_ub=zeros, bounds=bounds, method="highs-ds", options=_LP_OPTIONS)

    # The conditions are homogeneous, so the largest weight comes out as 1 if there is a certificate, and else as 0.
    if not result.success or result.x[:n].max() < 0.5:
        return None
    used = np.flatnonzero(result.x[:n] > _ZERO_WEIGHT)
    d = result.x[used]
    Z = result.x[n : n + n**2].reshape(n, n)
    return _from_signs(problem, states[used], d * unit[used], Z[np.ix_(used, used)] / d)


def _inequalities(problem: Problem, unit: Array) -> sparse.coo_array:
    """A certificate's conditions, as rows that must be ≤ 0. The unknowns are d, the rows z of Z, and what is seen."""
    n = len(unit)
    A = problem.A * unit / unit[:, None]
    C = problem.C * unit
    A_radius = problem.A_radius * unit / unit[:, None]
    C_radius = problem.C_radius * unit

    # The solver's tolerance is absolute, so every row is brought to norm one.
    sensor_norms = (np.abs(C) + C_radius).sum(axis=1) + TINY
    row_norms = (np.abs(A) + A_radius).sum(axis=1) + abs(problem.threshold) + TINY
    cap = np.zeros((n, len(C))) if problem.cap is None else problem.cap * problem.allowed * sensor_norms / unit[:, None]

    identity = sparse.eye_array(n)
    weights = sparse.kron(np.ones((n, 1)), identity)
    errors = sparse.eye_array(n**2)
    readings = sparse.kron(identity, C / sensor_norms[:, None])
    seen = sparse.eye_array(n * len(C))
    unseen = sparse.coo_array(np.tile(C_radius / sensor_norms[:, None], (n, 1)))
    needed_growth = sparse.coo_array((problem.threshold * np.eye(n) - A_radius) / row_norms[:, None])
    growth = block_diagonal(list((A / row_norms[:, None])[:, None]))
    correction = block_diagonal(list((cap / row_norms[:, None])[:, None]))
    rows = sparse.block_array(
        [
            [-weights, errors, None],  # z ≤ d
            [-weights, -errors, None],  # −z ≤ d
            [needed_growth, -growth, correction],  # (A z + A_radius d)ᵢ − cap · seen ≥ τ dᵢ
            [-unseen, readings, -seen],  # C z ≤ C_radius d + seen
            [-unseen, -readings, -seen],  # −C z ≤ C_radius d + seen
        ]
    )
    if problem.dt:
        return rows
    # zᵢ ≥ dᵢ
    diagonal = errors.tocsr()[:: n + 1]
    return sparse.vstack([rows, sparse.hstack([identity, -diagonal, sparse.csr_array((n, seen.shape[0]))])])
