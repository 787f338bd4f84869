"""Affine enclosures of sums, products and polynomials."""

import numpy as np

from ...arrays import Array
from ..compiling import kernel, light_kernel
from ..rounding import rounding
from .directed import Range, center_and_radius, product_of, product_range, quotient_of, sum_of
from .form import Forms, operand
from .plane import Operand, Plane, only_range, same_as, undefined


@light_kernel
def add(x: Operand, y: Operand, sign: float) -> Plane:
    """Enclose x + y or x − y, as `sign` is 1 or −1."""
    center = x.center + sign * y.center
    bounds = sum_of(x.range, y.range if sign > 0 else (-y.range[1], -y.range[0]))
    return Plane(1.0, sign, center, center, 0.0, bounds)


@light_kernel
def multiply(forms: Forms, first: int, second: int) -> Plane:
    """Enclose x·y by its tangent plane at the centres, plus the product of the deviations from them."""
    x, y = operand(forms, first), operand(forms, second)
    center, spread = x.center * y.center, x.radius * y.radius
    low, high = -spread, spread
    if spread:
        # A symbol that both forms have enters as its square, which has only one sign.
        for j in range(forms.used[0]):
            square = (forms.terms[first, j] * forms.radii[j]) * (forms.terms[second, j] * forms.radii[j])
            low, high = low + max(square, 0.0), high + min(square, 0.0)
        corners = product_of(_less(x.range, x.center), _less(y.range, y.center))
        low, high = max(low, corners[0]), min(high, corners[1])
    error = rounding(forms.used[0] + 6) * spread + rounding(1) * abs(center)
    return Plane(y.center, x.center, center + low, center + high, error, product_of(x.range, y.range))


@light_kernel
def square(x: Operand) -> Plane:
    """Enclose x² between its chord and its tangent at the middle m of the range: x² = m² + 2m(x − m) + (x − m)²."""
    lower, upper = x.range
    nearest, farthest = min(max(lower, 0.0), upper), max(-lower, upper)
    bounds = product_range(nearest, nearest)[0], product_range(farthest, farthest)[1]
    middle = lower / 2 + upper / 2
    reach = max(upper - middle, middle - lower)
    tangent = middle * (2 * x.center - middle)
    error = rounding(4) * (abs(tangent) + reach * reach)
    return Plane(2 * middle, 0.0, tangent, tangent + reach * reach, error, bounds)


@light_kernel
def quotient(x: Operand, y: Operand) -> Plane:
    """Enclose x / y by its range alone, which is narrower than that of x times 1/y."""
    return undefined() if y.range[0] <= 0 <= y.range[1] else only_range(quotient_of(x.range, y.range))


@light_kernel
def within(x: Operand, bounds: Range) -> Plane:
    """Narrow the range of x to bounds in which it is also known to lie. If it cannot lie there, any result will do."""
    lower, upper = x.range
    return same_as(x, (min(max(lower, bounds[0]), bounds[1]), max(min(upper, bounds[1]), bounds[0])))


@kernel
def polynomial(x: Operand, coefficients: Array) -> Plane:
    """Enclose a polynomial in x by its tangent at the middle of the range, plus the range of the higher terms.

    `coefficients` has at least three entries, with the highest power first. Those of a fitted polynomial are large and
    cancel, so Horner's rule on affine forms would add up their linearisation errors.
    """
    middle, reach = center_and_radius(x.range[0], x.range[1])
    count, bounds = len(coefficients), (0.0, 0.0)
    least, most = np.zeros(count), np.zeros(count)
    for index in range(count):
        least[index] = most[index] = coefficients[index]
        bounds = sum_of(product_of(bounds, x.range), (least[index], most[index]))
    # Repeated division by x − middle gives the coefficients about the middle.
    for end in range(count, 1, -1):
        for index in range(1, end):
            carried = product_of((least[index - 1], most[index - 1]), (middle, middle))
            least[index], most[index] = sum_of((least[index], most[index]), carried)

    rest = 0.0, 0.0
    for index in range(count - 2):
        rest = sum_of(product_of(rest, (-reach, reach)), (least[index], most[index]))
    # The higher terms share the square of the deviation, which is not negative.
    rest = product_of(product_of(rest, (0.0, reach)), (0.0, reach))
    slope, doubt = center_and_radius(least[-2], most[-2])
    value, error = center_and_radius(least[-1], most[-1])
    shift = slope * (x.center - middle)
    error += doubt * reach + rounding(3) * (abs(value) + abs(shift) + max(-rest[0], rest[1]))
    return Plane(slope, 0.0, value + shift + rest[0], value + shift + rest[1], error, bounds)


@light_kernel
def _less(bounds: Range, number: float) -> Range:
    return sum_of(bounds, (-number, -number))
