"""Ellipsoids around zonotopes.

An ellipsoid is given by its `shape` matrix Q. Its support in the direction c is √(cᵀQc). Unlike a box, it does
not grow by being turned. Leading axes, where there are any, hold separate ellipsoids.
"""

import numpy as np

from ..arrays import Array
from .rounding import TINY, rounding

# The weights of a sum have a floor of this share, which keeps their reciprocals finite.
_LEAST_WEIGHT = 1e-12


def diagonal_of(shape: Array) -> Array:
    """A view of the diagonals, which can be written to."""
    return np.einsum("...ii->...i", shape)


def around_zonotope(generators: Array, lengths: Array) -> Array:
    """The shape of an ellipsoid around a zonotope (Cauchy–Schwarz).

    Any positive `lengths` are sound. The ellipsoid is smallest in the norm in which they are the generators' own.
    """
    weighted = generators * _inverse_weights(lengths)[..., None, :]
    return cover_rounding(weighted @ generators.mT, 2 * generators.shape[-1] + 2)


def support(shape: Array, rows: Array) -> Array:
    """An upper bound on the support in the direction of each row."""
    squares = np.einsum("...rn,...rn->...r", rows @ shape, rows)
    # A direction in which the ellipsoid is flat gets its square from a cancellation.
    box_support = np.einsum("...rn,...n->...r", np.abs(rows), np.sqrt(np.abs(diagonal_of(shape))))
    return np.sqrt(np.abs(squares) + rounding(2 * shape.shape[-1]) * box_support**2)


def _inverse_weights(sizes: Array) -> Array:
    """The factors on the generators' outer products in an ellipsoid around a zonotope.

    They are the reciprocals of weights that sum to one, in proportion to the sizes.
    """
    floored = sizes + _LEAST_WEIGHT * sizes.sum(axis=-1, keepdims=True) + TINY
    return floored.sum(axis=-1, keepdims=True) / floored


def cover_rounding(shape: Array, operations: int) -> Array:
    """Enlarge a shape in place, if entry (i, j) may be off by so many roundings of √(Qᵢᵢ Qⱼⱼ)."""
    diagonal = diagonal_of(shape)
    diagonal *= 1 + shape.shape[-1] * rounding(operations)
    return shape
