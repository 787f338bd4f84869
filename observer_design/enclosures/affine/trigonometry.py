"""The trigonometric functions of affine forms."""

import math

from ..rounding import rounding
from .arithmetic import multiply, subtract
from .curves import Curve, enclose, range_over
from .directed import Range, over_corners, quotient_range
from .elementary import divide
from .failures import outside_domain
from .form import Form, Symbols, from_range

_PI = math.pi, math.nextafter(math.pi, 4)
# Where angles are known less exactly than this, beyond 10¹⁴, their place in the period is taken as unknown.
_LARGEST_ANGLE_ERROR = 0.125


def sin(x: Form) -> Form:
    return _wave(_SIN, x, peak=0.5)


def cos(x: Form) -> Form:
    return _wave(_COS, x, peak=0.0)


def tan(x: Form) -> Form:
    if _may_reach(x, 0.5, period=1):
        raise outside_domain("the argument may be at a pole", x)
    return _periodic(_TAN, x, range_over(_TAN, *x.range), inflection=0.0)


def arctan(x: Form) -> Form:
    return enclose(_ARCTAN, x)


def arcsin(x: Form) -> Form:
    return _inverse_wave(_ARCSIN, x)


def arccos(x: Form) -> Form:
    return _inverse_wave(_ARCCOS, x)


def arctan2(y: Form, x: Form) -> Form:
    clearance = max(y.lower, -y.upper)
    # Divide by the one that stays further from zero.
    if x.lower > max(clearance, 0):
        return arctan(divide(y, x))
    if clearance > 0:
        right_angle = _pi_over(x.symbols, 2 if y.lower > 0 else -2)
        return subtract(right_angle, arctan(divide(x, y)))
    # The box touches the origin, or the jump from π to −π.
    return from_range(x.symbols, (-_PI[1], _PI[1]))


def deg2rad(x: Form) -> Form:
    return multiply(x, _pi_over(x.symbols, 180))


def rad2deg(x: Form) -> Form:
    return divide(x, _pi_over(x.symbols, 180))


def _pi_over(symbols: Symbols, divisor: float) -> Form:
    return from_range(symbols, over_corners(quotient_range, _PI, (divisor, divisor)))


def _inverse_wave(curve: Curve, x: Form) -> Form:
    if x.lower < -1 or x.upper > 1:
        raise outside_domain("the argument may be outside [-1, 1]", x)
    return enclose(curve, x)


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


def _arcsin_derivative(x: float) -> float:
    # 1 − x² would cancel.
    return 1 / math.sqrt((1 - x) * (1 + x))


def _arcsin_tangent_point(slope: float, side: float) -> float:
    return math.copysign(math.sqrt(1 - 1 / slope**2), side)


_ARCSIN = Curve(math.asin, _arcsin_derivative, _arcsin_tangent_point, {0.0: 0.0})
_ARCCOS = Curve(math.acos, lambda x: -_arcsin_derivative(x), _arcsin_tangent_point, {1.0: 0.0})
_SIN = Curve(math.sin, math.cos, _sin_tangent_point, {0.0: 0.0}, (-1.0, 1.0))
_COS = Curve(math.cos, lambda x: -math.sin(x), _cos_tangent_point, {0.0: 1.0}, (-1.0, 1.0))
_TAN = Curve(math.tan, lambda x: 1 + math.tan(x) * math.tan(x), _tan_tangent_point, {0.0: 0.0})
_ARCTAN = Curve(
    math.atan,
    lambda x: 1 / (1 + x * x) if abs(x) < 1e150 else 1 / x / x,
    lambda slope, side: math.copysign(math.sqrt(1 / slope - 1), side),
    {0.0: 0.0},
)
