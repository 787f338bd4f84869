"""The trigonometric functions of affine forms."""

import math

from ..rounding import rounding
from .curves import Curve, enclose, range_over
from .directed import Range
from .failures import outside_domain
from .form import Form, from_range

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


_SIN = Curve(math.sin, math.cos, _sin_tangent_point, {0.0: 0.0}, (-1.0, 1.0))
_COS = Curve(math.cos, lambda x: -math.sin(x), _cos_tangent_point, {0.0: 1.0}, (-1.0, 1.0))
_TAN = Curve(math.tan, lambda x: 1 + math.tan(x) * math.tan(x), _tan_tangent_point, {0.0: 0.0})
_ARCTAN = Curve(
    math.atan,
    lambda x: 1 / (1 + x * x) if abs(x) < 1e150 else 1 / x / x,
    lambda slope, side: math.copysign(math.sqrt(1 / slope - 1), side),
    {0.0: 0.0},
)
