"""Quotients, powers, exponentials and logarithms of affine forms."""

import math

from .arithmetic import add, multiply, square, subtract
from .curves import Curve, enclose, library_range
from .directed import Range, over_corners, quotient_range
from .failures import outside_domain
from .form import Form, combine, constant, from_range, narrowed

# The largest exponent that LIBRARY_UNDERFLOW allows for.
_LARGEST_EXPONENT = 2.0**20


def divide(x: Form, y: Form) -> Form:
    if y.lower <= 0 <= y.upper:
        raise outside_domain("the divisor may be zero", y)
    bounds = over_corners(quotient_range, x.range, y.range)
    if y.is_constant:
        center = x.center / y.lower
        return combine([(1 / y.lower, x)], center, center, 0.0, bounds)
    return narrowed(multiply(x, enclose(_RECIPROCAL, y)), bounds)


def reciprocal(x: Form) -> Form:
    return divide(constant(x.symbols, 1.0), x)


def power(x: Form, y: Form) -> Form:
    if y.lower == y.upper and abs(y.lower) <= _LARGEST_EXPONENT:
        result = _fixed_power(x, y.lower)
        if y.is_constant or x.lower <= 0:
            return result
        # This adds exactly zero, and gives the slope with respect to the exponent.
        slope = result.center * math.log(x.lower / 2 + x.upper / 2 or x.lower)
        deviation = subtract(y, constant(x.symbols, y.lower))
        return add(result, multiply(constant(x.symbols, slope), deviation)) if math.isfinite(slope) else result
    if x.lower < 0 or (x.lower == 0 and y.lower < 0):
        raise outside_domain("the base must be positive for this exponent", x)
    bounds = over_corners(_power_range, x.range, y.range)
    if x.lower == 0:
        return from_range(x.symbols, bounds)
    return narrowed(exp(multiply(y, log(x))), bounds)


def sqrt(x: Form) -> Form:
    if x.lower < 0:
        raise outside_domain("the argument may be negative", x)
    return enclose(_SQRT, x)


def exp(x: Form) -> Form:
    return enclose(_EXP, x)


def log(x: Form) -> Form:
    if x.lower <= 0:
        raise outside_domain("the argument may be zero or negative", x)
    return enclose(_LOG, x)


def log10(x: Form) -> Form:
    return divide(log(x), from_range(x.symbols, library_range(math.log(10))))


def log2(x: Form) -> Form:
    return divide(log(x), from_range(x.symbols, library_range(math.log(2))))


def log1p(x: Form) -> Form:
    if x.lower <= -1:
        raise outside_domain("the argument may be -1 or less", x)
    return enclose(_LOG1P, x)


def expm1(x: Form) -> Form:
    return enclose(_EXPM1, x)


def cbrt(x: Form) -> Form:
    return enclose(_CBRT, x)


def hypot(x: Form, y: Form) -> Form:
    return sqrt(add(square(x), square(y)))


def sinh(x: Form) -> Form:
    return enclose(_SINH, x)


def cosh(x: Form) -> Form:
    return enclose(_COSH, x)


def tanh(x: Form) -> Form:
    return enclose(_TANH, x)


def _fixed_power(x: Form, exponent: float) -> Form:
    if exponent == 0:
        return constant(x.symbols, 1.0)
    if exponent == 1:
        return x
    if exponent == 2:
        return square(x)
    if x.lower < 0 and not exponent.is_integer():
        raise outside_domain("the base of a fractional power may be negative", x)
    if exponent < 0 and x.lower <= 0 <= x.upper:
        raise outside_domain("the base of a negative power may be zero", x)
    return enclose(_power_curve(exponent), x)


def _power_curve(exponent: float) -> Curve:
    def derivative(x: float) -> float:
        # Below a half, exponent − 1 may be rounded, and the power would magnify that.
        return exponent * (math.pow(x, exponent - 1) if exponent >= 0.5 else math.pow(x, exponent) / x)

    def tangent_point(slope: float, side: float) -> float:
        return math.copysign(math.pow(abs(slope / exponent), 1 / (exponent - 1)), side)

    exact_values = {0.0: 0.0, 1.0: 1.0, -1.0: -1.0 if exponent % 2 else 1.0}
    return Curve(lambda x: math.pow(x, exponent), derivative, tangent_point, exact_values)


def _power_range(base: float, exponent: float) -> Range:
    value = math.pow(abs(base), exponent)
    return (value, value) if base in (0, 1) or exponent == 0 else library_range(value)


def _tanh_derivative(x: float) -> float:
    # 1 − tanh² would cancel, and cosh would overflow.
    decay = math.exp(-2 * abs(x))
    return 4 * decay / ((1 + decay) * (1 + decay))


_RECIPROCAL = _power_curve(-1.0)
_SQRT = Curve(math.sqrt, lambda x: 0.5 / math.sqrt(x), lambda slope, _: (0.5 / slope) ** 2, {0.0: 0.0, 1.0: 1.0})
_EXP = Curve(math.exp, math.exp, lambda slope, _: math.log(slope), {0.0: 1.0})
_LOG = Curve(math.log, lambda x: 1 / x, lambda slope, _: 1 / slope, {1.0: 0.0})
_TANH = Curve(
    math.tanh,
    _tanh_derivative,
    lambda slope, side: math.copysign(math.acosh(1 / math.sqrt(slope)), side),
    {0.0: 0.0},
    (-1.0, 1.0),
)
_LOG1P = Curve(math.log1p, lambda x: 1 / (1 + x), lambda slope, _: 1 / slope - 1, {0.0: 0.0})
_EXPM1 = Curve(math.expm1, math.exp, lambda slope, _: math.log(slope), {0.0: 0.0}, (-1.0, math.inf))
_SINH = Curve(math.sinh, math.cosh, lambda slope, side: math.copysign(math.acosh(slope), side), {0.0: 0.0})
_COSH = Curve(math.cosh, math.sinh, lambda slope, _: math.asinh(slope), {0.0: 1.0}, (1.0, math.inf))
_CBRT = Curve(
    math.cbrt,
    lambda x: math.cbrt(x) / x / 3,
    lambda slope, side: math.copysign(math.pow(3 * slope, -1.5), side),
    {0.0: 0.0, 1.0: 1.0, -1.0: -1.0},
)
