"""Angles, which are defined only up to whole turns."""

import math

import numpy as np

from ..arrays import Array, Mask
from .box import Box
from .rounding import rounding

# 2π lies between these floats.
TURN = math.tau, math.nextafter(math.tau, 7)


def turns_between(start: Array | float, end: Array | float) -> Array:
    """The whole turns that bring an angle from `start` nearest to `end`. None for an angle that is not finite."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.rint(np.subtract(end, start) / math.tau), posinf=0, neginf=0)


def turned(angle: Array, turns: Array) -> tuple[Array, Array]:
    """The angle plus so many turns, and a bound on its error."""
    shift = math.tau * turns
    return angle + shift, np.where(turns != 0, rounding(3) * (np.abs(angle) + np.abs(shift)), 0.0)


def turned_ends(lower: Array, upper: Array, turns: Array) -> tuple[Array, Array]:
    (lower, below), (upper, above) = turned(lower, turns), turned(upper, turns)
    return lower - below, upper + above


def only_turns(start: Box, end: Box) -> tuple[Array, Mask]:
    """The whole turns that bring each angle in one box nearest to another, and whether no others reach that box."""
    turns = turns_between(start.center, end.center)
    distance = np.abs(end.center - start.center - math.tau * turns)
    doubt = rounding(8) * (start.magnitude + end.magnitude + math.tau)
    return turns, distance + start.radius + end.radius + doubt < math.tau


def in_the_turn_of(bounds: Box, other: Box, is_angle: Mask) -> Box:
    """Shift bounds on angles by whole turns, so that they apply to the values in the box `other`.

    An angle whose number of turns is in doubt gets infinite bounds. Entries that are not angles stay.
    """
    if not is_angle.any():
        return bounds
    with np.errstate(all="ignore"):
        turns, is_certain = only_turns(bounds, other)
    turned_bounds = turned_ends(*bounds, is_angle * turns)
    return Box(*np.where(is_angle & ~is_certain, Box.everything(len(turns)), turned_bounds))


def near_zero(bounds: Box, is_angle: Mask) -> Box:
    """Wrap bounds (signals, time), so that each angle has its middle within ±π and is no more than a turn wide."""
    if not is_angle.any():
        return bounds
    with np.errstate(all="ignore"):
        lower, upper = turned_ends(*bounds, is_angle[:, None] * turns_between(bounds.center, 0.0))
    is_unknown = is_angle[:, None] & ~(bounds.radius < math.pi)
    return Box(np.where(is_unknown, -TURN[1] / 2, lower), np.where(is_unknown, TURN[1] / 2, upper))
