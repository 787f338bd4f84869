"""Positive solutions of linear equations in a Metzler matrix, accurate in every entry."""

import numpy as np

from ...arrays import Array

_MOST_SOLVES = 4
# Beyond this, a product of two solutions could overflow.
_LARGEST_ENTRY = 1e120
# A solution whose entries are within this ratio of each other has lost little to pivoting.
_WELL_SCALED = 1e-3


def resolvent(K: Array, shift: float, right: Array) -> Array | None:
    """The positive d with (shift − K) d = right, for a Metzler K whose eigenvalues lie left of shift.

    The result is None if the solve breaks down. For any other K it means nothing, so a proof must check it.
    """
    matrix = shift * np.eye(len(K)) - K
    with np.errstate(all="ignore"):
        # Coupling between states only adds to d, so the diagonal alone bounds it from below.
        least = right / matrix.diagonal()
        d = np.ones(len(K))
        # Pivoting spoils small entries. Solving again in the units of the answer restores them.
        for _ in range(_MOST_SOLVES):
            scaled = matrix * d / (d * matrix.diagonal())[:, None]
            try:
                factors = np.linalg.solve(scaled, least / d)
            except np.linalg.LinAlgError:
                return None
            d = np.maximum(np.abs(factors * d), least)
            if not (d.min() > 0 and d.max() < _LARGEST_ENTRY):
                return None
            if factors.min() > _WELL_SCALED * factors.max() > 0:
                break
    return d
