"""The model of floating-point arithmetic on which every enclosure rests."""

import numpy as np

from ..arrays import Array
from .compiling import light_kernel

# The spacing of floats at 1. One rounding errs by at most half of it, relative to its result.
EPS = 2.0**-52
# Covers underflow, where the error is absolute, for the magnitudes that docs/guarantee.md assumes. Its square is still
# a normal number.
TINY = 1e-150


@light_kernel
def rounding(operations: float) -> float:
    """Twice the relative error that so many chained floating-point operations can make.

    A bound that is built on it can lose half of its value to its own rounding, and still hold.
    """
    return (operations + 2) * EPS


def round_up(bound: Array, operations: float = 2**32) -> Array:
    """Enlarge a computed bound, so that it is at least its exact value.

    It must come from nonnegative numbers, by so many chained sums and products. The default is more than any
    computation here takes, and adds one part in a million.
    """
    return bound * (1 + rounding(operations))


def outer_radius(lower: Array, upper: Array, center: Array) -> Array:
    """A radius that reaches both ends from a centre that was rounded. It is zero if the ends are equal."""
    return np.maximum(upper - center, center - lower) * (1 + EPS)
