"""Piecewise linear functions of affine forms: kinks and look-up tables."""

import math
from bisect import bisect_left, bisect_right
from fractions import Fraction
from typing import NamedTuple

from ..rounding import rounding
from .arithmetic import add, negative, subtract
from .directed import Range, ratio_range
from .form import Band, Form, constant, from_band, from_range, narrowed

Vertex = tuple[float, float]


class Table(NamedTuple):
    """The arguments of np.interp. The knots never decrease, and only `left` and `right` may be infinite or NaN."""

    knots: list[float]
    values: list[float]
    left: float
    right: float


def absolute(x: Form) -> Form:
    if x.lower >= 0:
        return x
    if x.upper <= 0:
        return negative(x)
    return _polyline(x, [(x.lower, -x.lower), (0.0, 0.0), (x.upper, x.upper)])


def maximum(x: Form, y: Form) -> Form:
    if x.lower >= y.upper:
        return x
    if y.lower >= x.upper:
        return y
    if y.is_constant:
        return _saturate(x, y.lower, math.inf)
    if x.is_constant:
        return _saturate(y, x.lower, math.inf)
    bounds = max(x.lower, y.lower), max(x.upper, y.upper)
    return narrowed(add(y, _saturate(subtract(x, y), 0.0, math.inf)), bounds)


def minimum(x: Form, y: Form) -> Form:
    if x.upper <= y.lower:
        return x
    if y.upper <= x.lower:
        return y
    return negative(maximum(negative(x), negative(y)))


def clip(x: Form, floor: Form, ceiling: Form) -> Form:
    if floor.is_constant and ceiling.is_constant and floor.lower <= ceiling.lower:
        return _saturate(x, floor.lower, ceiling.lower)
    return minimum(maximum(x, floor), ceiling)


def interp(x: Form, table: Table) -> Form:
    knots = table.knots
    first, last = bisect_left(knots, x.lower), bisect_right(knots, x.upper)
    vertices = list(zip(knots[first:last], table.values[first:last], strict=True))
    # The table may jump at its ends.
    if x.lower < knots[0] <= x.upper:
        vertices.insert(0, (knots[0], table.left))
    if x.lower <= knots[-1] < x.upper:
        vertices.append((knots[-1], table.right))
    if not vertices or x.lower < vertices[0][0]:
        vertices[:0] = [(x.lower, value) for value in _between_knots(table, first, x.lower)]
    if x.upper > vertices[-1][0]:
        vertices += [(x.upper, value) for value in _between_knots(table, last, x.upper)]

    # On a single segment its own slope is exact, where a short chord would be mostly rounding.
    segment = bisect_right(knots, x.lower)
    if 0 < segment < len(knots) and x.upper <= knots[segment]:
        rise = table.values[segment] - table.values[segment - 1]
        return _polyline(x, vertices, rise / (knots[segment] - knots[segment - 1]))
    return _polyline(x, vertices)


def _between_knots(table: Table, following: int, point: float) -> Range:
    """The value at a point that is not a knot, given the index of the next knot."""
    if following == 0:
        return table.left, table.left
    if following == len(table.knots):
        return table.right, table.right
    start, end = map(Fraction, table.knots[following - 1 : following + 1])
    before, after = map(Fraction, table.values[following - 1 : following + 1])
    value = before + (after - before) * (Fraction(point) - start) / (end - start)
    return ratio_range(value.numerator, value.denominator)


def _saturate(x: Form, floor: float, ceiling: float) -> Form:
    if floor <= x.lower and x.upper <= ceiling:
        return x
    if x.upper <= floor:
        return constant(x.symbols, floor)
    if x.lower >= ceiling:
        return constant(x.symbols, ceiling)
    kinks = [kink for kink in (floor, ceiling) if x.lower < kink < x.upper]
    return _polyline(x, [(point, min(max(point, floor), ceiling)) for point in (x.lower, *kinks, x.upper)])


def _polyline(x: Form, vertices: list[Vertex], slope: float | None = None) -> Form:
    """The form of a function whose graph over the range of x lies in the convex hull of the vertices."""
    values = [value for _, value in vertices]
    if not all(map(math.isfinite, values)):
        raise OverflowError
    bounds = min(values), max(values)
    if slope is None:
        slope = (values[-1] - values[0]) / (x.upper - x.lower) if x.lower < x.upper else 0.0
    heights = [value - slope * (point - x.center) for point, value in vertices]
    if not math.isfinite(sum(heights)) or (slope == 0 and bounds[0] == bounds[1]):
        return from_range(x.symbols, bounds)
    error = rounding(3) * (max(map(abs, values)) + abs(slope) * max(x.upper - x.center, x.center - x.lower))
    return from_band(x, Band(slope, min(heights), max(heights), error), bounds)
