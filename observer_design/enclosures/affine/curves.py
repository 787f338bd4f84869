"""Chord plus band: the Chebyshev approximation of a smooth function on a range."""

import math

import numpy as np

from ..compiling import light_kernel
from ..rounding import rounding
from . import library
from .directed import Range, hull
from .library import LARGEST_EXPONENT, LIBRARY_ERROR, LIBRARY_UNDERFLOW, POWER, TAN, is_defined, range_at
from .plane import Operand, Plane, only_range, same_as, undefined
from .trigonometry import periodic_range

# A derivative holds at most three of the library's errors, and a height in the band at most ten roundings.
_BAND_ERROR = 3 * LIBRARY_ERROR + rounding(10)
# If the ends of a chord differ by less than this share of their size, its slope is mostly rounding.
_SHORTEST_RISE = 1e-6


@light_kernel
def enclose(curve: int, x: Operand, exponent: float) -> Plane:
    """Enclose a smooth function of x, such as sin or exp, in a band around a line. `curve` says which function."""
    lower, upper = x.range
    if not is_defined(curve, x.range, exponent):
        return undefined()
    bounds, inflection, slack = hull(range_at(curve, lower, exponent), range_at(curve, upper, exponent)), 0.0, 0.0
    if curve <= TAN:
        bounds, inflection, slack = periodic_range(curve, x.range, bounds)
    elif lower < 0 < upper:
        bounds = hull(bounds, range_at(curve, 0.0, exponent))
    if not slack < math.inf:
        return only_range(bounds)
    slope, heights, error = chord_band(curve, x, inflection if lower < inflection < upper else upper, exponent)
    return Plane(slope, 0.0, heights[0] - slack, heights[1] + slack, error, bounds)


@light_kernel
def chord_band(curve: int, x: Operand, cut: float, exponent: float) -> tuple[float, Range, float]:
    """The slope, the heights and the error of a band around a curve that is convex or concave on each side of `cut`."""
    lower, upper = x.range
    at_lower, at_upper = library.value(curve, lower, exponent), library.value(curve, upper, exponent)
    at_cut = at_upper if cut == upper else library.value(curve, cut, exponent)
    size = max(abs(at_lower), abs(at_cut), abs(at_upper))
    slope = (at_upper - at_lower) / (upper - lower)
    if abs(at_upper - at_lower) <= _SHORTEST_RISE * size:
        slope = library.derivative(curve, lower / 2 + upper / 2, exponent)

    # Each piece lies between its own chord and any tangent. Both are lines, so only their ends count.
    heights = math.inf, -math.inf
    for piece in range(1 + (cut < upper)):
        start, end, at_start, at_end = (cut, upper, at_cut, at_upper) if piece else (lower, cut, at_lower, at_cut)
        touch = library.tangent_point(curve, slope, start / 2 + end / 2, exponent)
        touch = np.float64(min(max(touch, start), end) if touch == touch else start / 2 + end / 2)
        at_touch, rate = library.value(curve, touch, exponent), library.derivative(curve, touch, exponent)
        for point, at_point in ((start, at_start), (end, at_end)):
            on_chord = at_point - slope * (point - x.center)
            on_tangent = at_touch - slope * (touch - x.center) + (rate - slope) * (point - touch)
            heights = hull(hull(heights, (on_chord, on_chord)), (on_tangent, on_tangent))
        size = max(size, abs(at_touch) + abs(rate) * (end - start))

    size += abs(slope) * max(upper - x.center, x.center - lower)
    return slope, heights, _BAND_ERROR * size + LIBRARY_UNDERFLOW + LIBRARY_UNDERFLOW * (upper - lower)


@light_kernel
def power(x: Operand, y: Operand) -> Plane:
    """Enclose x to the power y. Unless y is one number, the enclosure is only a range."""
    exponent = y.range[0]
    if exponent == y.range[1] and abs(exponent) <= LARGEST_EXPONENT:
        if exponent == 0:
            return only_range((1.0, 1.0))
        return same_as(x, x.range) if exponent == 1 else enclose(POWER, x, exponent)
    if x.range[0] < 0 or (x.range[0] == 0 and exponent < 0):
        return undefined()
    bounds = math.inf, -math.inf
    for base in x.range:
        for end in y.range:
            bounds = hull(bounds, range_at(POWER, abs(base), end) if end else (1.0, 1.0))
    return only_range(bounds)
