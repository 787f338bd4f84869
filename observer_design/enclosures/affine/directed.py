"""The floats on either side of an exact sum, product or quotient.

An exact result is not widened, so 1 − x·x on [−1, 1] stays in the domain of a square root. A result that is too large
raises OverflowError.
"""

import math
from collections.abc import Callable

Range = tuple[float, float]


def ratio_range(numerator: int, denominator: int) -> Range:
    """The denominator must be positive."""
    nearest = numerator / denominator
    top, bottom = nearest.as_integer_ratio()
    return _beside(nearest, numerator * bottom - top * denominator)


def sum_range(a: float, b: float) -> Range:
    nearest = a + b
    if math.isinf(nearest):
        raise OverflowError
    return _beside(nearest, math.fsum((a, b, -nearest)))


def product_range(a: float, b: float) -> Range:
    a_top, a_bottom = a.as_integer_ratio()
    b_top, b_bottom = b.as_integer_ratio()
    return ratio_range(a_top * b_top, a_bottom * b_bottom)


def quotient_range(a: float, b: float) -> Range:
    a_top, a_bottom = (a if b > 0 else -a).as_integer_ratio()
    b_top, b_bottom = abs(b).as_integer_ratio()
    return ratio_range(a_top * b_bottom, a_bottom * b_top)


def over_corners(operation: Callable[[float, float], Range], first: Range, second: Range) -> Range:
    """The range of an operation that is monotone in each of its arguments."""
    corners = {(a, b) for a in first for b in second}
    ends = [end for a, b in corners for end in operation(a, b)]
    return min(ends), max(ends)


def center_and_radius(lower: float, upper: float) -> tuple[float, float]:
    """A point of the interval, and a radius that reaches both ends from it."""
    # Halves cannot overflow. They can underflow, and leave the interval.
    center = min(max(lower / 2 + upper / 2, lower), upper)
    return center, max(sum_range(upper, -center)[1], sum_range(center, -lower)[1])


def _beside(nearest: float, excess: float) -> Range:
    """`excess` has the sign of the exact result minus the nearest float."""
    if excess > 0:
        return nearest, math.nextafter(nearest, math.inf)
    if excess < 0:
        return math.nextafter(nearest, -math.inf), nearest
    return nearest, nearest
