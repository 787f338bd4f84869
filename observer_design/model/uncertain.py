"""Matrices and parameters that are known only as intervals, and limits that the state never leaves."""

from typing import Any

import numpy as np

from ..arrays import Array, as_matrix, frozen
from ..errors import InputError
from .interval import MIXED_ENDS, Interval, in_order_of, unchecked
from .labelling.labelled import Labels
from .labelling.labels import order_of


def matrix_ends(name: str, value: Interval, rows: Labels | None, columns: Labels | None) -> tuple[Array, Array]:
    """The two ends of an interval matrix, with the rows and columns of frames in the order of these names."""
    if callable(value.lower) or callable(value.upper):
        raise InputError(f"{name} has an end that is a function. Give it two matrices, between which it may vary.")
    if value._labels and value._frame_rows is None and value.lower.ndim == 1:
        # As a Series does, labelled vectors stand for the one row or column that fits.
        fitting = [names for names in (rows, columns) if names is not None and len(names) == len(value._labels)]
        value = in_order_of(name, value, fitting[0]) if fitting else value
    ends = np.array([value.lower, value.upper])
    if value._frame_rows is not None:
        if value._frame_rows == MIXED_ENDS:
            raise InputError(f"{name} has a frame and an array as its ends. Give it two frames, or two arrays.")
        # An interval takes frames for samples, and has transposed them.
        ends = ends.reshape(2, value.lower.shape[0], -1).swapaxes(1, 2)
        for axis, labels, names in ((1, value._frame_rows, rows), (2, value._labels, columns)):
            if labels and names and len(labels) == len(names) and (order := order_of(name, labels, names)):
                ends = ends.take(order, axis=axis)
    return ends[0], ends[1]


def parameter_ends(name: str, value: Interval) -> tuple[Array, Array]:
    """The two ends of an uncertain parameter, in the shape that the user gave them."""
    if any(callable(end) or not np.isfinite(end).all() for end in (value.lower, value.upper)):
        raise InputError(f"{name} must have finite numbers as its ends. A measured one is an input.")
    lower, upper = matrix_ends(name, value, None, None)
    return (lower[:, None], upper[:, None]) if value._was_column else (lower, upper)


def center_and_radius(name: str, lower: Any, upper: Any, rows: int | None, columns: int | None) -> tuple[Array, Array]:
    """The centre and the radius of an interval matrix, checked for shape.

    The radius is the least that reaches both ends from the rounded centre.
    """
    # An interval keeps a single column as a vector.
    shape = (-1, 1) if columns == 1 and np.ndim(lower) == 1 else np.shape(lower)
    low, high = (as_matrix(name, np.reshape(end, shape), rows, columns) for end in (lower, upper))
    center = np.where(low == high, low, 0.5 * low + 0.5 * high)
    return frozen(center), frozen(np.maximum(_difference_up(high, center), _difference_up(center, low)))


def as_limits(value: Any, states: Labels) -> Interval:
    """Check the argument `limits`."""
    if not isinstance(value, Interval):
        raise InputError(
            f"limits must be an Interval, but is of type {type(value).__name__}. Its ends may be infinite."
        )
    value = in_order_of("limits", value, states)
    if callable(value.lower) or callable(value.upper) or value.lower.shape not in ((), (1,), (len(states),)):
        raise InputError(f"limits must have a number, or one for each of the {len(states)} state(s), at each end.")
    if np.any(value.lower == np.inf) or np.any(value.upper == -np.inf):
        raise InputError("limits leave no room for the state. Only lower may be −inf, and only upper +inf.")
    return unchecked(np.broadcast_to(value.lower, len(states)), np.broadcast_to(value.upper, len(states)))


def _difference_up(larger: Array, smaller: Array) -> Array:
    """The difference, rounded up. Its rounding error is found exactly by Knuth's two-sum."""
    difference = larger - smaller
    moved = difference - larger
    error = (larger - (difference - moved)) - (smaller + moved)
    return np.where(error > 0, np.nextafter(difference, np.inf), difference)
