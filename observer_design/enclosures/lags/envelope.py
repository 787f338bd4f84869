"""A bound on the effect of small disturbances that are in proportion to magnitudes which vary.

For any rate θ > 0, Σₖ |Pₖ| d[j−k] ≤ (Σₖ θ⁻ᵏ |Pₖ|) · maxₖ θᵏ d[j−k]. The maximum is the envelope. With θ < 1 it
forgets a large magnitude, such as that of x0, nearly as fast as the system does.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ..rounding import TINY, round_up
from .powers import geometric_sum


class Envelope(NamedTuple):
    """Running maxima that fade, with which to bound the effect of disturbances in proportion to some magnitudes.

    They fade at each of several `rates` per step. Magnitudes arrive for blocks of at most `block` steps. The maxima, or
    values, are shaped (rates, magnitudes).
    """

    rates: Array
    block: int

    def extended(self, values: Array, magnitudes: Array, ends: Indices) -> Array:
        """Carry the fading maxima `values` on, and return them at the end of each block of steps.

        `magnitudes` has the largest in each block, and `ends` says after how many steps each block ends.
        """
        # In logarithms, fading is a shift, and a running maximum does the rest. TINY is added anew to each block's
        # magnitudes, since a step can err by underflow even where they are all zero, and an older floor fades.
        shift = np.log(self.rates)[:, None, None] * ends
        logs = np.maximum(np.log(magnitudes + TINY) - shift, np.log(values + TINY)[..., None])
        return np.exp(np.maximum.accumulate(logs, axis=2) + shift)

    def padding(self, sensitivity: Array, states: int) -> Array:
        """For each rate, the map from the maxima at a block's end to a bound on the disturbances' effect within it.

        `sensitivity` is Σₖ θ⁻ᵏ |Pₖ| times the disturbance per unit of magnitude, shaped (rates, rows, magnitudes).
        The effect on the first `states` rows adds in turn to the first so many magnitudes.
        """
        # A magnitude is dated at the end of its block, and the envelope is read at the end of one. Together that
        # shifts the power of θ by at most `block`, either way. Counting lags from the sample before adds one.
        fading = np.maximum(self.rates, 1 / self.rates) ** (self.block + 1)
        direct = sensitivity * fading[:, None, None]
        loops = np.array([geometric_sum(each[:states, :states]) for each in direct])
        return round_up(direct + direct[..., :states] @ loops @ direct[:, :states])
