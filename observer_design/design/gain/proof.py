"""Proofs that a gain works, checked with a bound on rounding. docs/soundness/ derives each bound."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import rounding
from ...matrices import abscissa
from .problem import Problem
from .resolvent import resolvent

# Where to take the resolvent, as shares of the way from the threshold to the dominant eigenvalue.
_SHIFTS = (0.0, 0.01, 0.5)


@dataclass(frozen=True, eq=False)
class Proof:
    """A gain, its dominant eigenvalue, and the diagonal of a P that solves the LMI, in the problem's units."""

    L: Array
    eigenvalue: float
    P: Array


def prove(problem: Problem, L: Array, P: Array | None = None) -> Proof | None:
    """Prove that the comparison matrix K of L has its eigenvalues below the threshold τ, or return None.

    Take d > 0 with K d < τ d, and λ > 0 with Kᵀλ < τ λ. Then P = λ/d solves the LMI, and that is what is checked.
    A `P` that is given is checked instead.
    """
    if not np.isfinite(L).all():
        return None
    if problem.cap is not None and np.any(np.abs(L) > problem.cap):
        return None
    if np.any(L[~problem.allowed]):
        return None
    threshold = problem.threshold
    K = problem.comparison(L)
    eigenvalue = abscissa(K)
    if not eigenvalue < threshold:
        return None

    # A P that serves a larger matrix serves the exact one too, and that of each member of a family.
    upper = K + _comparison_error(problem, L)
    if P is not None:
        d = _weights_for(upper, P, threshold, discrete=bool(problem.dt))
        is_solved = d is not None and solves_lmi(upper, P, d, threshold, discrete=bool(problem.dt))
        return Proof(L, eigenvalue, P) if is_solved else None
    ones = np.ones(len(K))
    # A shift toward the eigenvalue gives every row a margin in proportion to its size.
    for share in _SHIFTS:
        shift = threshold - share * (threshold - eigenvalue)
        right = resolvent(upper, shift, ones)
        left = resolvent(upper.T, shift, ones)
        if right is None or left is None:
            continue
        P = left / right
        if solves_lmi(upper, P, right, threshold, discrete=bool(problem.dt)):
            return Proof(L, eigenvalue, P)
    return None


def _weights_for(K: Array, P: Array, threshold: float, *, discrete: bool) -> Array | None:
    """The vector d with which `solves_lmi` can check a given P.

    If the LMI's matrix Q is negative definite, then Q d < 0.
    """
    weighted = P[:, None] * K
    Q = K.T @ weighted - threshold**2 * np.diag(P) if discrete else weighted + weighted.T - 2 * threshold * np.diag(P)
    return resolvent(Q, 0.0, np.sqrt(np.abs(Q.diagonal())))


def _comparison_error(problem: Problem, L: Array) -> Array:
    """A bound on the error of each entry of the comparison matrix.

    L C and |L| C_radius take one operation per sensor. Joining each to its part of A, adding the two, and adding this
    bound take three more, which the doubling in `rounding` covers.
    """
    return rounding(len(problem.C)) * problem.magnitude(L)


def solves_lmi(K: Array, P: Array, d: Array, threshold: float, *, discrete: bool) -> bool:
    """Whether the diagonal matrix with the entries `P` is proved to solve the Lyapunov LMI for K, despite rounding.

    The test is that P > 0, d > 0 and Q d < 0 in exact arithmetic. Q is KᵀP + P K − 2τ P, or KᵀP K − τ² P in discrete
    time. It is symmetric and Metzler, so Q d < 0 proves it negative definite. That stays true if each entry of P is
    rounded once more, as it is for the user.
    """
    # An unstable K has Q d < 0 too, if either P or d is negative.
    if not np.all(P > 0):
        return False
    if not np.all(d > 0):
        return False

    n = len(K)
    if discrete:
        # No term is negative, so errors are relative: 2n + 1 operations on the left, 3 on the right, 2 to apply
        # the slack, and 1 on each side for P.
        slack = rounding(2 * n + 8)
        after_step = K.T @ (P * (K @ d))
        allowed = threshold**2 * P * d
        return bool(np.all(after_step * (1 + slack) < allowed))

    # Terms cancel, so errors scale with their magnitudes: n + 1 operations in a term, 2 to add them, and 1 for P.
    slack = rounding(n + 4)
    product = K.T @ (P * d) + P * (K @ d) - 2 * threshold * P * d
    magnitude = np.abs(K.T) @ (P * d) + P * (np.abs(K) @ d) + 2 * abs(threshold) * P * d
    return bool(np.all(product + slack * magnitude < 0))
