"""Proofs that a gain works, checked with a bound on rounding."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import rounding
from ...matrices import abscissa
from ..problem import Problem, resolvent


@dataclass(frozen=True, eq=False)
class Proof:
    """A gain, its dominant eigenvalue, and the diagonal of a P that solves the LMI, in the problem's units."""

    L: Array
    eigenvalue: float
    P: Array


def prove(problem: Problem, L: Array) -> Proof | None:
    """Prove that the comparison matrix K of L has its eigenvalues below the threshold τ, or return None.

    The proof is a d > 0 with K d < τ d. With the same for Kᵀ and λ, P = λ/d solves the LMI.
    """
    if not np.isfinite(L).all() or (problem.cap is not None and np.any(np.abs(L) > problem.cap)):
        return None
    K, threshold = problem.comparison(L), problem.threshold
    eigenvalue = abscissa(K)
    if not eigenvalue < threshold:
        return None
    K = K + rounding(len(problem.C)) * (np.abs(problem.A) + np.abs(L) @ np.abs(problem.C))
    ones = np.ones(len(K))
    # A shift toward the eigenvalue gives every row a margin in proportion to its size.
    for share in (0.0, 0.01, 0.5):
        shift = threshold - share * (threshold - eigenvalue)
        right, left = resolvent(K, shift, ones), resolvent(K.T, shift, ones)
        if right is not None and left is not None and _solves_lmi(problem, K, left / right, right):
            return Proof(L, eigenvalue, left / right)
    return None


def _solves_lmi(problem: Problem, K: Array, P: Array, d: Array) -> bool:
    """The LMI's matrix Q is symmetric and Metzler, so Q d < 0 proves it negative definite."""
    threshold, slack = problem.threshold, 4 * rounding(len(K))
    if problem.dt:
        return bool(np.all(K.T @ (P * (K @ d)) * (1 + slack) < threshold**2 * P * d))
    product = K.T @ (P * d) + P * (K @ d) - 2 * threshold * P * d
    magnitude = np.abs(K.T) @ (P * d) + P * (np.abs(K) @ d) + 2 * abs(threshold) * P * d
    return bool(np.all(product + slack * magnitude < 0))
