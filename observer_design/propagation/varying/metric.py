"""The norm by which a reduction judges generators. It affects only how tight the result is."""

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import TINY
from ...matrices import spectral_radius

_MOST_ENTRIES = 2**21
# The Gramians look 2¹⁶ steps ahead.
_DOUBLINGS = 16
# The weight of a lag is this constant plus about the lag itself.
_LEAST_WEIGHT = 4


class ObservabilityMetric:
    """Measures an error by what it will do to the estimates, if the steps go on like a typical one.

    An error that the observer soon removes then counts for little, and one that lingers for much.
    """

    def __init__(self, F: Array, R: Array) -> None:
        # On a large plant, a sample of the rows stands for all.
        share = min(1.0, _MOST_ENTRIES / (R.size * len(F)))
        self._rows = np.unique(np.linspace(0, len(R) - 1, max(2, int(share * len(R)))).astype(int))
        self._weights: Array = np.zeros(0)
        self._matrix: Array = np.eye(len(F))

        # For each row, Σ weight(k) (R Fᵏ)ᵀ(R Fᵏ). Weights that grow with k make its root track Σ |R Fᵏ e|.
        # An unstable F is slowed down until the sum converges.
        transition = F / max(1.0, min(spectral_radius(F), 1e100) * (1 + 1e-4))
        so_far = R[self._rows, :, None] * R[self._rows, None, :]
        self._gramians = _LEAST_WEIGHT * so_far
        for level in range(_DOUBLINGS):
            later = transition.T @ so_far @ transition
            if not np.isfinite(later).all() or not later.any():
                break
            self._gramians += (_LEAST_WEIGHT + 2**level) * later
            so_far = so_far + later
            transition = transition @ transition

    def matrix(self, radii: Array) -> Array:
        """A matrix M such that ‖M e‖ is the size of e, with each row's share relative to these radii."""
        # Rounded to powers of two, so that the last digits of the radii cannot change which generators are kept.
        weights = np.exp2(-np.round(2 * np.log2(radii[self._rows] + TINY)))
        if not np.array_equal(weights, self._weights):
            self._weights = weights
            self._matrix = _square_root(np.einsum("k,kij->ij", weights, self._gramians))
        return self._matrix


def _square_root(gramian: Array) -> Array:
    scale = np.sqrt(np.abs(gramian.diagonal())) + TINY
    unit = gramian / scale / scale[:, None]
    if not np.isfinite(unit).all():
        return np.eye(len(unit))
    np.fill_diagonal(unit, 1 + 1e-8)  # No direction may have length zero.
    try:
        return np.linalg.cholesky(unit).T * scale
    except np.linalg.LinAlgError:
        return np.diag(scale)
