"""Chord plus band: the Chebyshev approximation of a smooth function on a range."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from ..rounding import EPS, rounding
from .directed import Range
from .form import Band, Form, from_band, from_range

# Twice the 8 units in the last place by which docs/guarantee.md lets the C library err.
LIBRARY_ERROR = 16 * EPS
# The same where a result underflows, times 2²⁰ for the largest exponent by which a derivative multiplies it.
LIBRARY_UNDERFLOW = 2.0**-1050
# A derivative holds at most three of the library's errors, and a height in the band at most ten roundings.
_BAND_ERROR = 3 * LIBRARY_ERROR + rounding(10)
# If the ends of a chord differ by less than this share of their size, its slope is mostly rounding.
_SHORTEST_RISE = 1e-6


class Curve(NamedTuple):
    """A function that is convex or concave on each side of one point."""

    value: Callable[[float], float]
    derivative: Callable[[float], float]
    # From a slope and a point, the place on that point's side at which the curve has the slope. It need not be exact.
    tangent_point: Callable[[float, float], float]
    exact_values: Mapping[float, float]
    codomain: Range = (-math.inf, math.inf)


def library_range(value: float) -> Range:
    """The range of a number for which the C library returned this value. It keeps the sign."""
    error = LIBRARY_ERROR * abs(value) + LIBRARY_UNDERFLOW
    if math.copysign(1, value) > 0:
        return max(value - error, 0.0), value + error
    return value - error, min(value + error, 0.0)


def range_over(curve: Curve, *points: float) -> Range:
    """The range of a curve that is monotone between these points."""
    ends: list[float] = []
    for point in points:
        ends += [curve.exact_values[point]] if point in curve.exact_values else library_range(curve.value(point))
    return max(min(ends), curve.codomain[0]), min(max(ends), curve.codomain[1])


def enclose(curve: Curve, x: Form, bounds: Range | None = None, inflection: float = 0.0, slack: float = 0.0) -> Form:
    """The form of curve(x). Without `bounds`, the curve must be monotone on each side of `inflection`.

    `slack` widens the band.
    """
    points = [x.lower, inflection, x.upper] if x.lower < inflection < x.upper else [x.lower, x.upper]
    bounds = bounds or range_over(curve, *points)
    try:
        band = chord_band(curve, points, x.center, slack)
    except (ArithmeticError, ValueError):
        # A slope is infinite, as that of a square root is at zero.
        return from_range(x.symbols, bounds)
    return from_band(x, band, bounds)


def chord_band(curve: Curve, points: list[float], center: float, slack: float) -> Band:
    """The band around a curve that is convex or concave between each two of the points."""
    lower, upper = points[0], points[-1]
    values = [curve.value(point) for point in points]
    size = max(map(abs, values))
    rise = values[-1] - values[0]
    is_short = abs(rise) <= _SHORTEST_RISE * size
    slope = curve.derivative(lower / 2 + upper / 2) if is_short else rise / (upper - lower)

    # Each piece lies between its own chord and any tangent. Both are lines, so only their ends count.
    heights = [value - slope * (point - center) for point, value in zip(points, values, strict=True)]
    for start, end in pairwise(points):
        touch = start / 2 + end / 2
        with suppress(ArithmeticError, ValueError):
            touch = curve.tangent_point(slope, touch)
        touch = min(max(touch, start), end)
        value, derivative = curve.value(touch), curve.derivative(touch)
        height = value - slope * (touch - center)
        heights += [height + (derivative - slope) * (point - touch) for point in (start, end)]
        size = max(size, abs(value) + abs(derivative) * (end - start))

    if not math.isfinite(sum(heights)):
        raise OverflowError
    size += abs(slope) * max(upper - center, center - lower)
    slack += LIBRARY_UNDERFLOW * (upper - lower)
    return Band(slope, min(heights) - slack, max(heights) + slack, _BAND_ERROR * size + LIBRARY_UNDERFLOW)
