"""Samples of v with an infinite end: readings that bound their output from one side only, as a clipped sensor's do."""

import numpy as np

from ...arrays import Mask, read_only
from ..interval import Interval, unchecked


def open_ends(v: Interval) -> tuple[Mask, Mask] | None:
    """Which samples of the lower and of the upper end are infinite, if any are."""
    if callable(v.lower) or callable(v.upper) or v.lower.ndim != 2:
        return None
    is_open = np.isinf(v.lower), np.isinf(v.upper)
    return is_open if is_open[0].any() or is_open[1].any() else None


def with_finite_ends(v: Interval) -> Interval:
    """The bounds on v with each infinite end replaced by a finite one, for code that needs a centre and a radius.

    Each such sample keeps its finite end. It is as wide as that sensor's widest finite sample, so that the steady
    radius and the design are those of the other readings.
    """
    if (is_open := open_ends(v)) is None:
        return v
    lower, upper = np.where(is_open[0], 0.0, v.lower), np.where(is_open[1], 0.0, v.upper)
    width = np.where(is_open[0] | is_open[1], 0.0, upper - lower).max(axis=1, keepdims=True)
    lower = np.where(is_open[0], upper - width, lower)
    upper = np.where(is_open[1] & ~is_open[0], lower + width, upper)
    return unchecked(read_only(lower), read_only(upper), v._labels)
