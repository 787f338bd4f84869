"""The gain that suits the present error set. Any gain is sound, so nothing here bears on the guarantee."""

import numpy as np

from ...arrays import Array
from ...enclosures.compiling import kernel
from ...enclosures.loops import (
    add_product,
    in_units,
    inverse_root,
    lengths,
    moments,
    product,
    reciprocals,
    supports,
    transposed,
)
from ...enclosures.rounding import TINY

# Rounds of reweighted least squares. The middle ones overshoot by this factor, since plain ones creep.
_ROUNDS, _OVERSHOOT = 4, 1.8
# No generator counts as shorter than this share of the mean, and no radius as less than this share of its prior.
_LEAST_LENGTH, _LEAST_RADIUS = 1e-3, 1e-6
# Keeps the normal equations solvable when sensors repeat each other. A share of their diagonal.
_REGULARISATION = 1e-14


@kernel
def best_gain(Z: Array, Y: Array, unknowns: int) -> Array:
    """The observer gain K that makes the corrected generators Z − K Y short in sum, with each row in its own radius.

    Z has the generators of the states, and Y those of the residuals.

    The last so many columns are the `unknowns` of the reading. A sum of lengths is a sum of squares with each weighted
    by one over its length, so least squares are solved again and again with the lengths of the round before.
    """
    rows, sensors, width = len(Z), len(Y), Z.shape[1]
    units, reading_units = supports(Z), supports(Y)
    for i in range(rows):
        units[i] += TINY
    for j in range(sensors):
        reading_units[j] += TINY
    states, readings = in_units(Z, units), in_units(Y, reading_units)

    # The reading's own noise starts as long as all else together: a gain grows faster than it shrinks.
    sizes = lengths(states, np.ones(rows))
    for j in range(width - unknowns, width):
        sizes[j] = np.sqrt(sizes[j] ** 2 + rows / sensors)
    K = np.zeros((rows, sensors))
    for done in range(_ROUNDS):
        if done:
            corrected = in_units(Z, units)
            add_product(corrected, -1.0, K, readings)
            radii = supports(corrected)
            for i in range(rows):
                radii[i] += _LEAST_RADIUS
            sizes = lengths(corrected, radii)
        weights = reciprocals(sizes, _LEAST_LENGTH)
        root = inverse_root(moments(readings, readings, weights), _REGULARISATION)
        best = product(product(moments(states, readings, weights), transposed(root)), root)
        share = _OVERSHOOT if 0 < done < _ROUNDS - 1 else 1.0
        for i in range(rows):
            for j in range(sensors):
                K[i, j] += share * (best[i, j] - K[i, j])
    for i in range(rows):
        for j in range(sensors):
            K[i, j] *= units[i] / reading_units[j]
    return K
