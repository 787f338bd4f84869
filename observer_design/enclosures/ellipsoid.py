"""Ellipsoids around zonotopes, boxes and sums of ellipsoids.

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


def around_box(radius: Array) -> Array:
    """The diagonal of the shape of an ellipsoid around a box (Cauchy–Schwarz), but for two roundings."""
    return radius.shape[-1] * radius**2


def around_zonotope(generators: Array, lengths: Array) -> Array:
    """The shape of an ellipsoid around a zonotope (Cauchy–Schwarz).

    Any positive `lengths` are sound. The ellipsoid is smallest in the norm in which they are the generators' own.
    """
    weighted = generators * _inverse_weights(lengths)[..., None, :]
    return cover_rounding(weighted @ generators.mT, 2 * generators.shape[-1] + 2)


def from_factor(S: Array) -> Array:
    """The shape of the ellipsoid whose support is ‖cᵀS‖."""
    return cover_rounding(S @ S.T, S.shape[1])


def around_sum(shapes: Array, sizes: Array) -> Array:
    """The shape of an ellipsoid around the sum of these ellipsoids. Any positive `sizes` are sound."""
    total = np.einsum("k,kij->ij", _inverse_weights(sizes), shapes)
    return cover_rounding(total, 2 * len(shapes) + 2)


def support(shape: Array, rows: Array) -> Array:
    """An upper bound on the support in the direction of each row."""
    squares = np.einsum("...rn,...rn->...r", rows @ shape, rows)
    # A direction in which the ellipsoid is flat gets its square from a cancellation.
    box_support = np.einsum("...rn,...n->...r", np.abs(rows), np.sqrt(np.abs(diagonal_of(shape))))
    return np.sqrt(np.abs(squares) + rounding(2 * shape.shape[-1]) * box_support**2)


def factor(shape: Array) -> Array:
    """A square matrix S whose support ‖cᵀS‖ is at least that of the ellipsoid."""
    scale = np.sqrt(np.abs(diagonal_of(shape))) + TINY
    unit = (shape + shape.T) / 2 / scale / scale[:, None]
    if not np.isfinite(unit).all():
        return np.full_like(shape, np.inf)
    np.fill_diagonal(unit, 1.0)
    try:
        # Cholesky's factor is exact for a matrix within n + 1 roundings (Higham, Theorem 10.3). The scaling adds 7.
        return scale[:, None] * np.linalg.cholesky(cover_rounding(unit, len(unit) + 8))
    except np.linalg.LinAlgError:
        return np.diag(np.sqrt(around_box(scale) * (1 + rounding(4))))


def _inverse_weights(sizes: Array) -> Array:
    """The reciprocals of weights that sum to one, in proportion to the sizes."""
    floored = sizes + _LEAST_WEIGHT * sizes.sum(axis=-1, keepdims=True) + TINY
    return floored.sum(axis=-1, keepdims=True) / floored


def cover_rounding(shape: Array, operations: int) -> Array:
    """Enlarge a shape in place, if entry (i, j) may be off by so many roundings of √(Qᵢᵢ Qⱼⱼ)."""
    diagonal = diagonal_of(shape)
    diagonal *= 1 + shape.shape[-1] * rounding(operations)
    return shape
