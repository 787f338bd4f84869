"""The norm by which a reduction judges generators."""

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import TINY
from ...matrices import spectral_radius

_OUTLOOK_ENTRIES = 2**21


class Outlook:
    """Measures an error by what it will do to the estimates, if the steps go on like a typical one.

    An error that the observer soon removes then counts for little, and one that lingers for much.
    """

    def __init__(self, F: Array, R: Array) -> None:
        # For each row, Σ weight(k) (R Fᵏ)ᵀ(R Fᵏ). Weights that grow with k make its root track Σ |R Fᵏ e|.
        leap = F / max(1.0, min(spectral_radius(F), 1e100) * (1 + 1e-4))
        share = min(1.0, _OUTLOOK_ENTRIES / (R.size * len(F)))
        self._rows = np.unique(np.linspace(0, len(R) - 1, max(2, int(share * len(R)))).astype(int))
        stretch = R[self._rows, :, None] * R[self._rows, None, :]
        self._gramians = 4 * stretch
        self._weights: Array = np.zeros(0)
        self._metric: Array = np.eye(len(F))
        for level in range(16):
            later = leap.T @ stretch @ leap
            if not np.isfinite(later).all() or not later.any():
                break
            self._gramians += (4 + 2**level) * later
            stretch, leap = stretch + later, leap @ leap

    def metric(self, radii: Array) -> Array:
        """A matrix M such that ‖M e‖ is the size of e, with each row's share relative to these radii."""
        # Rounded, so that the last digits of the radii cannot change which generators are kept.
        weights = np.exp2(-np.round(2 * np.log2(radii[self._rows] + TINY)))
        if not np.array_equal(weights, self._weights):
            self._weights, self._metric = weights, self._factored(np.einsum("k,kij->ij", weights, self._gramians))
        return self._metric

    @staticmethod
    def _factored(gramian: Array) -> Array:
        scale = np.sqrt(np.abs(gramian.diagonal())) + TINY
        unit = gramian / scale / scale[:, None]
        if not np.isfinite(unit).all():
            return np.eye(len(unit))
        np.fill_diagonal(unit, 1 + 1e-8)
        try:
            return np.linalg.cholesky(unit).T * scale
        except np.linalg.LinAlgError:
            return np.diag(scale)
