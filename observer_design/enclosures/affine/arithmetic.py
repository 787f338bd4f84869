"""Sums, products and polynomials of affine forms."""

import math
from fractions import Fraction

from ..rounding import rounding
from .directed import Range, center_and_radius, over_corners, product_range, ratio_range, sum_range
from .form import Band, Form, combine, constant, from_band, from_range, narrowed


def positive(x: Form) -> Form:
    return x


def negative(x: Form) -> Form:
    terms = {symbol: -coefficient for symbol, coefficient in x.terms.items()}
    return Form(x.symbols, -x.center, terms, x.error, x.radius, -x.upper, -x.lower)


def add(x: Form, y: Form) -> Form:
    if _equals(x, 0):
        return y
    if _equals(y, 0):
        return x
    bounds = sum_range(x.lower, y.lower)[0], sum_range(x.upper, y.upper)[1]
    center = x.center + y.center
    return combine([(1.0, x), (1.0, y)], center, center, 0.0, bounds)


def subtract(x: Form, y: Form) -> Form:
    return constant(x.symbols, 0.0) if x is y else add(x, negative(y))


def multiply(x: Form, y: Form) -> Form:
    """x·y is its tangent plane at the centres, plus the product of the deviations from them."""
    if x is y:
        return square(x)
    if x.is_constant:
        return _scale(y, x.lower)
    if y.is_constant:
        return _scale(x, y.lower)
    bounds = over_corners(product_range, x.range, y.range)
    center = x.center * y.center
    error = rounding(len(x.terms) + 6) * (abs(center) + x.radius * y.radius)
    if not math.isfinite(error):
        return from_range(x.symbols, bounds)
    low, high = _product_of_deviations(x, y)
    return combine([(y.center, x), (x.center, y)], center + low, center + high, error, bounds)


def square(x: Form) -> Form:
    """The chord, and the tangent at the middle m of the range: x² = m² + 2m(x − m) + (x − m)²."""
    nearest = min(max(x.lower, 0.0), x.upper)
    farthest = max(-x.lower, x.upper)
    bounds = product_range(nearest, nearest)[0], product_range(farthest, farthest)[1]
    middle = x.lower / 2 + x.upper / 2
    reach = max(x.upper - middle, middle - x.lower)
    tangent = middle * (2 * x.center - middle)
    error = rounding(4) * (abs(tangent) + reach * reach)
    return from_band(x, Band(2 * middle, tangent, tangent + reach * reach, error), bounds)


def polyval(x: Form, coefficients: list[float]) -> Form:
    """The tangent at the middle of the range, plus the range of the higher terms. The highest power comes first.

    The coefficients of a fitted polynomial are large and cancel. Horner's rule on forms would add up their remainders.
    """
    middle = center_and_radius(x.lower, x.upper)[0]
    # Repeated division by x − middle gives the coefficients about the middle, exactly.
    shifted = [Fraction(0), Fraction(0), *map(Fraction, coefficients)]
    point = Fraction(middle)
    for end in range(len(shifted), 1, -1):
        for index in range(1, end):
            shifted[index] += point * shifted[index - 1]
    *higher, slope, value = [ratio_range(term.numerator, term.denominator) for term in shifted]

    deviation = subtract(x, constant(x.symbols, middle))
    tangent = add(from_range(x.symbols, value), multiply(from_range(x.symbols, slope), deviation))
    reach = max(-deviation.lower, deviation.upper)
    rest = _horner_range(higher, deviation.range)
    # The higher terms share the square of the deviation, which is not negative.
    for _ in range(2):
        rest = over_corners(product_range, rest, (0.0, reach))
    bounds = _horner_range([(term, term) for term in coefficients], x.range)
    return narrowed(add(tangent, from_range(x.symbols, rest)), bounds)


def _horner_range(coefficients: list[Range], argument: Range) -> Range:
    lower = upper = 0.0
    for low, high in coefficients:
        lower, upper = over_corners(product_range, (lower, upper), argument)
        lower, upper = sum_range(lower, low)[0], sum_range(upper, high)[1]
    return lower, upper


def _scale(x: Form, factor: float) -> Form:
    if factor == 1:
        return x
    bounds = over_corners(product_range, x.range, (factor, factor))
    if factor == 0:
        return constant(x.symbols, 0.0)
    center = factor * x.center
    return combine([(factor, x)], center, center, 0.0, bounds)


def _product_of_deviations(x: Form, y: Form) -> tuple[float, float]:
    """The range of (x − x.center)(y − y.center), but for rounding."""
    # A symbol that both forms have enters as its square, which has only one sign.
    radii = x.symbols.radii
    squares = [(x.terms[j] * radii[j]) * (y.terms[j] * radii[j]) for j in x.terms if j in y.terms]
    low = sum(term for term in squares if term > 0) - x.radius * y.radius
    high = sum(term for term in squares if term < 0) + x.radius * y.radius
    corners = [(a - x.center) * (b - y.center) for a in x.range for b in y.range]
    return max(low, min(corners)), min(high, max(corners))


def _equals(x: Form, value: float) -> bool:
    return x.is_constant and x.lower == value
