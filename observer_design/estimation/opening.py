"""The start of a run, where a gain that suits the steady state can lose to far simpler estimates."""

from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import TINY
from ..model.plant import Plant
from ..model.record import noise_entry, steady_radii
from ..sampling.corrections import Correction, Gains

LONGEST = 4096
_PATIENCE = 8
# Narrowing by less is not worth a second observer.
_NARROWER = 0.99


class Opening:
    """Puts a stand-in's bounds in place of wider ones, until they have not helped for some samples."""

    def __init__(self) -> None:
        self.is_over = False
        self._samples, self._last_help = 0, 0

    def narrow(self, lower: Array, upper: Array, other_lower: Array, other_upper: Array) -> None:
        """Change the bounds of the next samples in place. All are shaped (signals, samples)."""
        is_narrower = other_upper / 2 - other_lower / 2 < _NARROWER * (upper / 2 - lower / 2)
        samples = self._samples + np.arange(lower.shape[1])
        last_help = np.maximum.accumulate(np.where(is_narrower.any(axis=0), samples, self._last_help))
        is_over = np.logical_or.accumulate((samples - last_help >= _PATIENCE) | (samples >= LONGEST))
        np.copyto(lower, other_lower, where=is_narrower & ~is_over)
        np.copyto(upper, other_upper, where=is_narrower & ~is_over)
        self._samples, self._last_help, self.is_over = int(samples[-1]) + 1, int(last_help[-1]), bool(is_over[-1])


class PresentReading(Correction):
    """Open loop, but each target moves by `weights` times the present innovation. A target that the sensors give
    directly then has their noise as its only error."""

    uses_readings = True

    def __init__(self, plant: Plant, weights: Array) -> None:
        super().__init__(plant)
        self._weights, self.filter_C = weights, np.zeros((len(weights), 0))

    def gains(self, lengths: Array, transitions: Array, present: Mask, state: Any) -> Gains:
        return Gains(np.zeros((len(lengths), *self._shape)), self._weights * present.T[1:, None])


def reading_weights(plant: Plant, Z: Array, scale: Array, steady: Array) -> Array:
    """The least-squares weights that give the targets from one reading, with the states in units of `scale`.

    A row is zero unless the `steady` radius comes down to its noise, so that no bound widens when the opening ends.
    """
    entry, radii = noise_entry(plant), steady_radii(plant)
    C = plant.C * scale
    size = np.abs(entry) @ radii + 1e-6 * np.abs(C).sum(axis=1)
    size[size < TINY] = 1.0
    weights = (Z * scale) @ np.linalg.pinv(C / size[:, None]) / size
    noise = np.abs(weights @ entry) @ radii
    # A noise-free sensor leaves a steady radius of rounding alone.
    settles = _NARROWER * steady <= noise + 1e-6 * np.abs(Z) @ scale
    return weights * settles[:, None]
