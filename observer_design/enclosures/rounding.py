"""The model of floating-point arithmetic on which every enclosure rests."""

# The spacing of floats at 1. One rounding errs by at most half of it, relative to its result.
EPS = 2.0**-52
# Covers underflow, where the error is absolute. Its square is still a normal number.
TINY = 1e-150


def rounding(operations: float) -> float:
    """Twice the relative error that so many chained floating-point operations can make.

    A bound that is built on it can lose half of its value to its own rounding, and still hold.
    """
    return (operations + 2) * EPS
