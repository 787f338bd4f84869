"""Bounds from the present reading alone, for targets that the sensors give directly.

A gain serves all states at once, so it can leave a measured state wider than its own sensor's noise.
"""

import numpy as np

from ...arrays import Array, Mask
from ...enclosures.rounding import TINY, rounding
from ...sampling.protocol import LinearSteps

# A target counts as a combination of the sensors if that leaves this share of it.
_IN_SPAN = 1e-9
# In the choice of weights, a sensor's noise counts as at least this share of what it reads.
_LEAST_NOISE = 1e-6
_CACHED_PATTERNS = 256


class DirectReadings:
    """Estimates the targets Z x as W times the reading. The states are in units of `scale` for the choice of W."""

    def __init__(self, Z: Array, C: Array, noise: Array, scale: Array) -> None:
        self._Z, self._scale = Z, scale
        size = noise + _LEAST_NOISE * np.abs(C * scale).sum(axis=1)
        self._sensor_scale = np.where(size < TINY, 1.0, size)
        self._readings = C * scale / self._sensor_scale[:, None]
        self._weights: dict[bytes, Array] = {}
        self.is_useful = bool(self.weights(np.ones(len(C), dtype=bool)).any())

    def weights(self, present: Mask) -> Array:
        """The W of least squares for these sensors. A row is zero if they do not give its target."""
        key = present.tobytes()
        if (weights := self._weights.get(key)) is None:
            targets, readings = self._Z * self._scale, self._readings * present[:, None]
            weights = targets @ np.linalg.pinv(readings) * present
            missed = np.abs(targets - weights @ readings).sum(axis=1)
            weights *= (missed <= _IN_SPAN * np.abs(targets).sum(axis=1))[:, None] / self._sensor_scale
            if len(self._weights) < _CACHED_PATTERNS:
                self._weights[key] = weights
        return weights

    def estimates(self, steps: LinearSteps, magnitudes: Array) -> tuple[Array, Array]:
        """The centre and the radius of the targets after each step, given bounds (steps, states) on |x| there."""
        W = np.array([self.weights(present) for present in steps.present])
        size = np.abs(W)
        error = rounding(sum(steps.C.shape[1:]) + steps.noise.shape[2] + 2)
        # Z x = W reading − W noise + (Z − W C) x, where the last term is little more than rounding.
        unread = np.abs(self._Z - W @ steps.C) * (1 + error) + error * (size @ np.abs(steps.C))
        reading_terms = np.abs(steps.reading) + np.abs(steps.noise).sum(axis=2) + steps.reading_box
        reading_box = steps.reading_box + error * reading_terms
        radius = (
            np.abs(W @ steps.noise).sum(axis=2)
            + (size @ reading_box[..., None] + unread @ magnitudes[..., None])[..., 0]
        )
        return (W @ steps.reading[..., None])[..., 0].T, radius.T + TINY
