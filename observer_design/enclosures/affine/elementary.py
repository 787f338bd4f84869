"""Quotients, powers and the elementary functions of affine forms."""

import math

from ..rounding import rounding
from .arithmetic import add, multiply, square, subtract
from .curves import Curve, enclose, library_range, range_over
from .directed import Range, over_corners, quotient_range
from .failures import DomainError
from .form import Form, combine, constant, from_range, narrowed

# The largest exponent that LIBRARY_UNDERFLOW allows for.
_LARGEST_EXPONENT = 2.0**20
# Where angles are known less exactly than this, beyond 10¹⁴, their place in the period is taken as unknown.
_LARGEST_ANGLE_ERROR = 0.125


def divide(x: Form, y: Form) -> Form:
    if y.lower <= 0 <= y.upper:
        raise DomainError(f"the divisor may be zero: it lies in {_shown(y)}")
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
        raise DomainError(f"the base must be positive for this exponent, but lies in {_shown(x)}")
    bounds = over_corners(_power_range, x.range, y.range)
    if x.lower == 0:
        return from_range(x.symbols, bounds)
    return narrowed(exp(multiply(y, log(x))), bounds)


def sqrt(x: Form) -> Form:
    if x.lower < 0:
        raise DomainError(f"the argument may be negative: it lies in {_shown(x)}")
    return enclose(_SQRT, x)


def exp(x: Form) -> Form:
    return enclose(_EXP, x)


def log(x: Form) -> Form:
    if x.lower <= 0:
        raise DomainError(f"the argument may be zero or negative: it lies in {_shown(x)}")
    return enclose(_LOG, x)


def arctan(x: Form) -> Form:
    return enclose(_ARCTAN, x)


def tanh(x: Form) -> Form:
    return enclose(_TANH, x)


def sin(x: Form) -> Form:
    return _wave(_SIN, x, peak=0.5)


def cos(x: Form) -> Form:
    return _wave(_COS, x, peak=0.0)


def tan(x: Form) -> Form:
    if _may_reach(x, 0.5, period=1):
        raise DomainError(f"the argument may be at a pole: it lies in {_shown(x)}")
    return _periodic(_TAN, x, range_over(_TAN, *x.range), inflection=0.0)


def _wave(curve: Curve, x: Form, peak: float) -> Form:
    """A sine whose maximum is at peak·π."""
    lower, upper = range_over(curve, *x.range)
    lower = -1.0 if _may_reach(x, peak + 1, period=2) else lower
    upper = 1.0 if _may_reach(x, peak, period=2) else upper
    if x.upper - x.lower > math.pi or (x.lower < x.upper and _angle_error(x) > _LARGEST_ANGLE_ERROR):
        return from_range(x.symbols, (lower, upper))
    return _periodic(curve, x, (lower, upper), inflection=peak - 0.5)


def _periodic(curve: Curve, x: Form, bounds: Range, inflection: float) -> Form:
    """A curve that inflects at (inflection + k)·π, on a range that is no wider than π."""
    if x.lower == x.upper:
        return enclose(curve, x, bounds)
    turns = round((x.lower + x.upper) / math.tau - inflection) + inflection
    # The inflection is not a float, so the end of a piece may bend the wrong way.
    slack = 6 * _angle_error(x) ** 2 * (x.upper - x.lower)
    return enclose(curve, x, bounds, turns * math.pi, slack)


def _may_reach(x: Form, phase: float, period: int) -> bool:
    """Whether (phase + k·period)·π may lie between the ends of the range, for a whole number k."""
    if x.lower == x.upper:
        return False
    margin = _angle_error(x)
    if margin > _LARGEST_ANGLE_ERROR:
        return True
    first = math.ceil(((x.lower - margin) / math.pi - phase) / period)
    return first <= ((x.upper + margin) / math.pi - phase) / period


def _angle_error(x: Form) -> float:
    """How far rounding can move an angle in the range, on its way to or from a multiple of π."""
    return rounding(2) * max(-x.lower, x.upper)


def _fixed_power(x: Form, exponent: float) -> Form:
    if exponent == 0:
        return constant(x.symbols, 1.0)
    if exponent == 1:
        return x
    if exponent == 2:
        return square(x)
    if x.lower < 0 and not exponent.is_integer():
        raise DomainError(f"the base of a fractional power may be negative: it lies in {_shown(x)}")
    if exponent < 0 and x.lower <= 0 <= x.upper:
        raise DomainError(f"the base of a negative power may be zero: it lies in {_shown(x)}")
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


def _sin_tangent_point(slope: float, side: float) -> float:
    turns = math.floor(side / math.pi)
    if turns == -1:
        # π − π would cancel for a small angle.
        return -math.acos(slope)
    return turns * math.pi + math.acos(-slope if turns % 2 else slope)


def _cos_tangent_point(slope: float, side: float) -> float:
    turns = round(side / math.pi)
    return turns * math.pi + math.asin(slope if turns % 2 else -slope)


def _tan_tangent_point(slope: float, side: float) -> float:
    zero = round(side / math.pi) * math.pi
    return zero + math.copysign(math.atan(math.sqrt(slope - 1)), side - zero)


def _shown(x: Form) -> str:
    return f"[{x.lower:.6g}, {x.upper:.6g}]"


_RECIPROCAL = _power_curve(-1.0)
_SQRT = Curve(math.sqrt, lambda x: 0.5 / math.sqrt(x), lambda slope, _: (0.5 / slope) ** 2, {0.0: 0.0, 1.0: 1.0})
_EXP = Curve(math.exp, math.exp, lambda slope, _: math.log(slope), {0.0: 1.0})
_LOG = Curve(math.log, lambda x: 1 / x, lambda slope, _: 1 / slope, {1.0: 0.0})
_SIN = Curve(math.sin, math.cos, _sin_tangent_point, {0.0: 0.0}, (-1.0, 1.0))
_COS = Curve(math.cos, lambda x: -math.sin(x), _cos_tangent_point, {0.0: 1.0}, (-1.0, 1.0))
_TAN = Curve(math.tan, lambda x: 1 + math.tan(x) * math.tan(x), _tan_tangent_point, {0.0: 0.0})
_ARCTAN = Curve(
    math.atan,
    lambda x: 1 / (1 + x * x) if abs(x) < 1e150 else 1 / x / x,
    lambda slope, side: math.copysign(math.sqrt(1 / slope - 1), side),
    {0.0: 0.0},
)
_TANH = Curve(
    math.tanh,
    _tanh_derivative,
    lambda slope, side: math.copysign(math.acosh(1 / math.sqrt(slope)), side),
    {0.0: 0.0},
    (-1.0, 1.0),
)
