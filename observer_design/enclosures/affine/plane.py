"""The operands and the result of one operation in affine arithmetic."""

import math
from typing import NamedTuple

from ..compiling import light_kernel
from .directed import Range


class Operand(NamedTuple):
    """A number that lies within `radius` of `center`, and also in `range`. The radius may be infinite."""

    center: float
    radius: float
    range: Range


class Plane(NamedTuple):
    """An affine enclosure of the result of one operation on x and y.

    The result lies in `range`, and within `error` of

        x_slope·(x − x.center) + y_slope·(y − y.center) + [low, high].

    Each slope, `low` and `high` may be off by a rounding. If one of them is not finite, only the range counts.
    """

    x_slope: float
    y_slope: float
    low: float
    high: float
    error: float
    range: Range


@light_kernel
def only_range(bounds: Range) -> Plane:
    return Plane(0.0, 0.0, math.nan, math.nan, 0.0, bounds)


@light_kernel
def undefined() -> Plane:
    """The result that marks an operation as undefined, since an operand may lie outside its domain."""
    return only_range((math.inf, -math.inf))


@light_kernel
def same_as(x: Operand, bounds: Range) -> Plane:
    """The enclosure of a result that equals the operand x, and is known to lie within these bounds."""
    return Plane(1.0, 0.0, x.center, x.center, 0.0, bounds)
