"""Where a range of angles lies in the period of a sine, a cosine or a tangent."""

import math

import numpy as np

from ..compiling import light_kernel
from ..rounding import rounding
from .directed import Range
from .library import SIN, TAN

# Where angles are known less exactly than this, beyond 10¹⁴, their place in the period is taken as unknown.
_LARGEST_ANGLE_ERROR = 0.125


@light_kernel
def periodic_range(curve: int, angles: Range, at_ends: Range) -> tuple[Range, float, float]:
    """The range of sin, cos or tan on an interval of angles, and what is needed to enclose it in a band.

    That is the inflection nearest the middle, and the slack that the band needs for the inflection's error. The slack
    is infinite if no band holds. At a pole the range is empty.
    """
    (lower, upper), (least, most) = angles, at_ends
    if lower == upper:
        return at_ends, lower, 0.0
    if curve == TAN:
        if _may_reach(angles, 0.5, 1.0):
            return (math.inf, -math.inf), lower, math.inf
        phase = 0.0
    else:
        peak = 0.5 if curve == SIN else 0.0
        least = -1.0 if _may_reach(angles, peak + 1, 2.0) else least
        most = 1.0 if _may_reach(angles, peak, 2.0) else most
        if upper - lower > math.pi or _angle_error(angles) > _LARGEST_ANGLE_ERROR:
            return (least, most), lower, math.inf
        phase = peak - 0.5
    turns = np.rint((lower + upper) / (2 * math.pi) - phase) + phase
    # The inflection is not a float, so the end of a piece may bend the wrong way.
    return (least, most), turns * math.pi, 6 * _angle_error(angles) ** 2 * (upper - lower)


@light_kernel
def _may_reach(angles: Range, phase: float, period: float) -> bool:
    """Whether (phase + k·period)·π may lie in the range, for a whole number k."""
    margin = _angle_error(angles)
    first = np.ceil(((angles[0] - margin) / math.pi - phase) / period)
    return margin > _LARGEST_ANGLE_ERROR or first <= ((angles[1] + margin) / math.pi - phase) / period


@light_kernel
def _angle_error(angles: Range) -> float:
    """How far rounding can move an angle in the range, on its way to or from a multiple of π."""
    return rounding(2) * max(-angles[0], angles[1])
