"""Functions with kinks or jumps: saturations, look-up tables, rounding, and the choice between two cases."""

import math

import numpy as np

from ...arrays import Array
from ..compiling import light_kernel
from ..rounding import rounding
from .directed import Range, hull, product_of, quotient_of, sum_of, sum_range
from .form import ERROR, Forms, operand
from .plane import Operand, Plane, only_range, same_as


@light_kernel
def absolute(x: Operand) -> Plane:
    lower, upper = x.range
    if lower >= 0:
        return same_as(x, x.range)
    if upper <= 0:
        return Plane(-1.0, 0.0, -x.center, -x.center, 0.0, (-upper, -lower))
    slope = (upper + lower) / (upper - lower)
    heights = hull(_height(x, slope, lower, (-lower, -lower)), _height(x, slope, upper, (upper, upper)))
    return _polyline(x, slope, hull(heights, _height(x, slope, 0.0, (0.0, 0.0))), (0.0, max(-lower, upper)))


@light_kernel
def saturate(x: Operand, floor: float, ceiling: float) -> Plane:
    """Enclose x clipped to [floor, ceiling]. The floor is at most the ceiling, and either may be infinite."""
    lower, upper = x.range
    least, most = min(max(lower, floor), ceiling), min(max(upper, floor), ceiling)
    if floor <= lower and upper <= ceiling:
        return same_as(x, x.range)
    if least == most:
        return only_range((least, most))
    slope = (most - least) / (upper - lower)
    heights = hull(_height(x, slope, lower, (least, least)), _height(x, slope, upper, (most, most)))
    kinks = hull(_height(x, slope, least, (least, least)), _height(x, slope, most, (most, most)))
    return _polyline(x, slope, hull(heights, kinks), (least, most))


@light_kernel
def maximum(x: Operand, y: Operand, difference: Operand) -> Plane:
    """Enclose max(x, y). With d = x − y and any share θ, it is θx + (1 − θ)y + max((1 − θ)d, −θd)."""
    lower, upper = difference.range
    share = 1.0 if lower >= 0 else 0.0 if upper <= 0 else _share_above_zero(difference.range)
    excess = max((1 - share) * upper, -share * lower, 0.0)
    bounds = max(x.range[0], y.range[0]), max(x.range[1], y.range[1])
    return _mixture(x, y, share, (0.0, excess), 0.0, bounds)


@light_kernel
def either(forms: Forms, first: int, second: int, switch: int) -> Plane:
    """Enclose the choice "x if s > 0, else y", where the switch s may have either sign.

    The forms of x and y need hold only where they are chosen. The result is θx + (1 − θ)y, plus (1 − θ)(x − y) or −θ(x
    − y). The part of x − y that follows s is known on each side.
    """
    x, y, s = operand(forms, first), operand(forms, second), operand(forms, switch)
    terms, radii, along, length = forms.terms, forms.radii, 0.0, 0.0
    for j in range(forms.used[0]):
        along += (terms[first, j] - terms[second, j]) * radii[j] * (terms[switch, j] * radii[j])
        length += (terms[switch, j] * radii[j]) ** 2
    slope = along / length if length else 0.0
    rest = forms.values[first, ERROR] + forms.values[second, ERROR] + abs(slope) * forms.values[switch, ERROR]
    for j in range(forms.used[0]):
        rest += abs(terms[first, j] - terms[second, j] - slope * terms[switch, j]) * radii[j]

    share, at_zero = _share_above_zero(s.range), x.center - y.center - slope * s.center
    near_zero = at_zero - rest, at_zero + rest
    above = sum_of(near_zero, product_of((slope, slope), (0.0, s.range[1])))
    below = sum_of(near_zero, product_of((slope, slope), (s.range[0], 0.0)))
    excess = hull(product_of(above, (1 - share, 1 - share)), product_of(below, (-share, -share)))
    size = abs(x.center) + abs(y.center) + x.radius + y.radius + abs(slope) * (abs(s.center) + s.radius)
    return _mixture(x, y, share, excess, rounding(forms.used[0] + 8) * size, hull(x.range, y.range))


@light_kernel
def whole_number(x: Operand, is_nearest: bool) -> Plane:
    """Enclose the floor of x, or its nearest whole number with ties to the even one."""
    lower, upper = x.range
    bounds = (np.rint(lower), np.rint(upper)) if is_nearest else (np.floor(lower), np.floor(upper))
    below, above = (0.5, 0.5) if is_nearest else (1.0, 0.0)
    return Plane(1.0, 0.0, x.center - below, x.center + above, 0.0, bounds)


@light_kernel
def table(x: Operand, numbers: Array) -> Plane:
    """Enclose np.interp of x in a look-up table.

    `numbers` holds the knots, which never decrease, then the values, then those to the table's left and right.
    """
    count, (lower, upper) = len(numbers) // 2 - 1, x.range
    knots, values = numbers[:count], numbers[count : 2 * count]
    first, stop = _knots_below(knots, lower), _knots_below(knots, math.nextafter(upper, math.inf))
    at_lower, at_upper = _looked_up(numbers, first, lower), _looked_up(numbers, _knots_below(knots, upper), upper)
    slope = (at_upper[0] - at_lower[0]) / (upper - lower) if lower < upper else 0.0
    # On a single segment its own slope is exact, where a short chord would be mostly rounding.
    if 0 < first == stop < count:
        slope = (values[first] - values[first - 1]) / (knots[first] - knots[first - 1])

    bounds = hull(at_lower, at_upper)
    heights = hull(_height(x, slope, lower, at_lower), _height(x, slope, upper, at_upper))
    for knot in range(first, stop):
        at_knot = values[knot], values[knot]
        # The table may jump at its ends.
        if knot == 0 and lower < knots[0]:
            at_knot = hull(at_knot, at_lower)
        if knot == count - 1 and upper > knots[-1]:
            at_knot = hull(at_knot, at_upper)
        bounds, heights = hull(bounds, at_knot), hull(heights, _height(x, slope, knots[knot], at_knot))
    return _polyline(x, slope, heights, bounds)


@light_kernel
def _knots_below(knots: Array, point: float) -> int:
    first, stop = 0, len(knots)
    while first < stop:
        middle = (first + stop) // 2
        first, stop = (middle + 1, stop) if knots[middle] < point else (first, middle)
    return first


@light_kernel
def _looked_up(numbers: Array, following: int, point: float) -> Range:
    """The table's value at a point, given the first knot that is not below it."""
    count = len(numbers) // 2 - 1
    if following == count:
        return numbers[-1], numbers[-1]
    end, after = numbers[following], numbers[count + following]
    if point == end:
        return after, after
    if following == 0:
        return numbers[-2], numbers[-2]
    start, before = numbers[following - 1], numbers[count + following - 1]
    share = quotient_of(sum_range(point, -start), sum_range(end, -start))
    least, most = sum_of((before, before), product_of(share, sum_range(after, -before)))
    return max(least, min(before, after)), min(most, max(before, after))


@light_kernel
def _height(x: Operand, slope: float, point: float, values: Range) -> Range:
    return values[0] - slope * (point - x.center), values[1] - slope * (point - x.center)


@light_kernel
def _polyline(x: Operand, slope: float, heights: Range, bounds: Range) -> Plane:
    """Enclose a function whose graph lies in the convex hull of vertices with these heights above a sloping line."""
    reach = max(x.range[1] - x.center, x.center - x.range[0])
    error = rounding(3) * (max(-bounds[0], bounds[1]) + abs(slope) * reach)
    return Plane(slope, 0.0, heights[0], heights[1], error, bounds)


@light_kernel
def _share_above_zero(bounds: Range) -> float:
    """The share of an interval that lies above zero. It is rounded so that one less it is exact."""
    return 1 - (1 - bounds[1] / (bounds[1] - bounds[0]))


@light_kernel
def _mixture(x: Operand, y: Operand, share: float, excess: Range, error: float, bounds: Range) -> Plane:
    """Enclose share·x + (1 − share)·y + excess ± error, the form that a maximum or a choice of x and y takes."""
    center = share * x.center + (1 - share) * y.center
    size = abs(share * x.center) + abs((1 - share) * y.center) + max(-excess[0], excess[1])
    return Plane(share, 1 - share, center + excess[0], center + excess[1], error + rounding(3) * size, bounds)
