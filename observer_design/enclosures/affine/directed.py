"""The floats on either side of an exact sum, product or quotient.

An exact result is not widened, so 1 − x·x on [−1, 1] stays in the domain of a square root. A result that is too large
gets an infinite end.
"""

import math

from ..compiling import light_kernel

Range = tuple[float, float]

# Between these magnitudes the error of a product is a float, and no step on the way to it overflows.
_LEAST_PRODUCT, _LARGEST_PRODUCT = 1e-280, 1e300
# Veltkamp's factor, which splits a float into two halves whose products are exact.
_SPLITTER = 2.0**27 + 1


@light_kernel
def sum_range(a: float, b: float) -> Range:
    """The floats on either side of the exact a + b. Knuth's two-sum finds the rounding error exactly."""
    nearest = a + b
    moved = nearest - a
    return _beside(nearest, (a - (nearest - moved)) + (b - moved))


@light_kernel
def product_range(a: float, b: float) -> Range:
    nearest = a * b
    return _with_sign(_beside(nearest, _error_of_product(a, b, nearest)), nearest)


@light_kernel
def quotient_range(a: float, b: float) -> Range:
    nearest = a / b
    back = nearest * b
    excess = (a - back) - _error_of_product(nearest, b, back)
    return _with_sign(_beside(nearest, excess if b > 0 else -excess), nearest)


@light_kernel
def sum_of(x: Range, y: Range) -> Range:
    return sum_range(x[0], y[0])[0], sum_range(x[1], y[1])[1]


@light_kernel
def product_of(x: Range, y: Range) -> Range:
    bounds = math.inf, -math.inf
    for i in range(1 + (x[0] != x[1])):
        for j in range(1 + (y[0] != y[1])):
            bounds = hull(bounds, product_range(x[i], y[j]))
    return bounds


@light_kernel
def quotient_of(x: Range, y: Range) -> Range:
    """The interval x / y, rounded outward. The divisor must not hold zero."""
    bounds = math.inf, -math.inf
    for i in range(1 + (x[0] != x[1])):
        for j in range(1 + (y[0] != y[1])):
            bounds = hull(bounds, quotient_range(x[i], y[j]))
    return bounds


@light_kernel
def hull(x: Range, y: Range) -> Range:
    """The smallest interval that contains both. A NaN in either stays, so that it is noticed."""
    return (x[0] if x[0] < y[0] or x[0] != x[0] else y[0]), (x[1] if x[1] > y[1] or x[1] != x[1] else y[1])


@light_kernel
def center_and_radius(lower: float, upper: float) -> tuple[float, float]:
    """A point of the interval, and a radius that reaches both ends from it."""
    # Halves cannot overflow. They can underflow, and leave the interval.
    center = min(max(lower / 2 + upper / 2, lower), upper)
    return center, max(sum_range(upper, -center)[1], sum_range(center, -lower)[1])


@light_kernel
def _error_of_product(a: float, b: float, nearest: float) -> float:
    """a·b − nearest, exactly, by Dekker's method. It is NaN where that would underflow or overflow."""
    if a == 0 or b == 0:
        return 0.0
    if not _LEAST_PRODUCT < abs(nearest) < _LARGEST_PRODUCT:
        return math.nan
    a_high, b_high = _SPLITTER * a - (_SPLITTER * a - a), _SPLITTER * b - (_SPLITTER * b - b)
    a_low, b_low = a - a_high, b - b_high
    return a_low * b_low - (((nearest - a_high * b_high) - a_low * b_high) - a_high * b_low)


@light_kernel
def _beside(nearest: float, excess: float) -> Range:
    """The floats on either side of an exact result, given the float that is nearest to it.

    `excess` has the sign of the exact result minus that float, or is NaN if that is not known.
    """
    lower = nearest if excess >= 0 else math.nextafter(nearest, -math.inf)
    return lower, nearest if excess <= 0 else math.nextafter(nearest, math.inf)


@light_kernel
def _with_sign(bounds: Range, nearest: float) -> Range:
    """Cut the bounds on a product or a quotient at zero, so that it keeps its sign even where it underflows."""
    return (max(bounds[0], 0.0), bounds[1]) if math.copysign(1.0, nearest) > 0 else (bounds[0], min(bounds[1], 0.0))
