"""How an observer uses sampled readings."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.exponential import Exponential
from ..matrices import spectral_radius
from ..model.plant import Plant

# How far the error may turn within one piece of a step, before the pieces are halved.
_RADIANS_PER_PIECE = 0.075


@dataclass(frozen=True, eq=False)
class Gains:
    """An observer's gains on its innovations, for each of some steps.

    `injection` says how the innovation at a step's start moves the state, and `direct` how the one at its end moves the
    estimates.
    """

    injection: Array
    direct: Array | None = None


class Correction:
    """How an observer corrects its estimate with the readings. This base class uses none, and runs open loop.

    Soundness never rests on the gains: the radius is computed for whatever numbers they are.
    An observer may filter its innovations, with the state matrix `filter_A`. It may offer several
    `estimates` of the targets, which read the filter's states through `filter_C`. The narrowest one counts.
    """

    uses_readings = False
    estimates = 1
    filter_A: Array = np.zeros((0, 0))
    filter_C: Array | None = None
    L: Array | None = None

    def __init__(self, plant: Plant, pieces: int = 2) -> None:
        self._shape, self._pieces = plant.C.T.shape, pieces

    def pieces(self, step: float) -> int:
        """How finely a step must be cut, given how fast the correction turns the error."""
        return self._pieces

    def gains(self, lengths: Array, transitions: Array, present: Mask, typical: float | None) -> Gains:
        """The gains for these steps, of about the `typical` length. `present` has a column per sample."""
        return Gains(self.over(lengths) * present.T[:-1, None, :])

    def over(self, lengths: Array) -> Array:
        """The gain over steps of these lengths, if all readings are present."""
        return np.zeros(self._shape)


class DiscreteGain(Correction):
    """The gain L of a discrete plant."""

    uses_readings = True

    def __init__(self, plant: Plant, L: Array) -> None:
        super().__init__(plant)
        self.L: Array = L

    def over(self, lengths: Array) -> Array:
        return self.L


class SampledGain(Correction):
    """A continuous gain L on samples: over a step h it acts as ∫₀ʰ e^{(A−LC)s} ds · L."""

    uses_readings = True

    def __init__(self, plant: Plant, L: Array) -> None:
        self.L = L
        M = plant.A - L @ plant.C
        self._speed = spectral_radius(M)
        # The integral is a block of the exponential of [M L; 0 0].
        loop = np.vstack([np.hstack([M, L]), np.zeros((len(plant.C), sum(L.shape)))])
        self._exponential = Exponential(loop, np.abs(loop))
        self._n = len(M)

    def pieces(self, step: float) -> int:
        radians = self._speed * step
        return next((pieces for pieces in (2, 4) if radians < _RADIANS_PER_PIECE * pieces), 8)

    def over(self, lengths: Array) -> Array:
        return self._exponential.roughly_at(lengths)[:, : self._n, self._n :]
