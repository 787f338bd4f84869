"""Sums and products of affine forms."""

import math

from ..rounding import rounding
from .directed import over_corners, product_range, sum_range
from .form import Band, Form, combine, constant, from_band, from_range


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
