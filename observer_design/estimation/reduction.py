"""Enclose a zonotope with many generators in one with few, plus an ellipsoid."""

import numpy as np

from ..arrays import TINY, Array, Indices, rounding

# Moving a generator into the ellipsoid wastes about this share of its length.
_COST_OF_DROPPING = 0.25


def thin(generators: Array, metric: Array, capacity: int) -> tuple[Indices, Array, Array]:
    """Keep at most `capacity` generators. Return their indices, their new values and the leftovers.

    Generators of one channel trace a curve, so one can be written as a·left + b·right + leftover, and be
    absorbed by stretching its neighbours. The choice uses lengths under `metric`; any choice is sound.
    """
    size = len(generators)
    work = np.vstack([generators, metric @ generators]).T.copy()
    lengths = np.sqrt(np.einsum("ij,ij->i", work[:, size:], work[:, size:]))
    is_kept = lengths > 1e-7 * lengths.sum() / capacity
    leftovers = [work[~is_kept, :size]]
    index, work, lengths = np.flatnonzero(is_kept), work[is_kept], lengths[is_kept]
    while len(index) > capacity:
        unit = work[:, size:] / lengths[:, None]
        cosines = np.einsum("ij,ij->i", unit[:-1], unit[1:])
        to_left, to_right = cosines[:-1:2], cosines[1::2]
        across = np.einsum("ij,ij->i", unit[:-2:2], unit[2::2])
        determinant = 1 + 1e-9 - across**2
        a, b = (to_left - across * to_right) / determinant, (to_right - across * to_left) / determinant
        # Outside the span of its neighbours, a generator goes to the nearer one alone.
        is_between, is_left = (a * to_left > 0) & (b * to_right > 0), np.abs(to_left) > np.abs(to_right)
        is_between &= np.abs(a) + np.abs(b) > 0.9
        a, b = np.where(is_between, a, to_left * is_left), np.where(is_between, b, to_right * ~is_left)
        miss = np.sqrt(np.abs(1 - 2 * (a * to_left + b * to_right - a * b * across) + a * a + b * b))
        cost = miss + np.abs(np.abs(a) + np.abs(b) - 1)
        cheapest = np.argsort(np.minimum(cost, _COST_OF_DROPPING) * lengths[1:-1:2], kind="stable")
        chosen = cheapest[: min(len(index) - capacity, 2 * len(cheapest) // 3)]
        middle = 2 * chosen + 1
        absorbed = lengths[middle] * (cost[chosen] < _COST_OF_DROPPING)
        a, b = a[chosen] * absorbed / lengths[middle - 1], b[chosen] * absorbed / lengths[middle + 1]
        values = work[:, :size]
        leftovers.append(values[middle] - a[:, None] * values[middle - 1] - b[:, None] * values[middle + 1])
        stretch = np.ones(len(index))
        stretch[middle - 1] += np.abs(a)
        stretch[middle + 1] += np.abs(b)
        stretch[middle] = 0.0
        kept = np.flatnonzero(stretch)
        index, work, lengths = index[kept], work[kept] * stretch[kept, None], lengths[kept] * stretch[kept]
    return index, work[:, :size].T, np.vstack(leftovers).T


def gramian_of(generators: Array, metric: Array) -> Array:
    """The matrix Q of an ellipsoid, with support √(cᵀQc), that encloses the zonotope (Cauchy–Schwarz)."""
    lengths = np.linalg.norm(metric @ generators, axis=0)
    lengths += 1e-12 * lengths.sum() + TINY
    return (generators * (lengths.sum() / lengths)) @ generators.T


def factor_of_sum(gramians: Array, metric: Array) -> Array:
    """A matrix S such that the support ‖cᵀS‖ encloses the sum of these ellipsoids."""
    lengths = np.sqrt(np.abs(np.einsum("kij,ij->k", gramians, metric.T @ metric)))
    lengths += 1e-12 * lengths.sum() + TINY
    total = np.tensordot(lengths.sum() / lengths, gramians, 1)
    scale = np.sqrt(np.abs(total.diagonal())) + TINY
    unit = total / scale / scale[:, None]
    if not np.isfinite(unit).all():
        return np.full_like(total, np.inf)
    values, vectors = np.linalg.eigh(unit)
    # The margin covers the rounding of the Gramians and of their factorisation.
    return scale[:, None] * vectors * np.sqrt(np.abs(values) + len(unit) * rounding(1024))


def whitening(generators: Array, floor: Array) -> Array:
    """A metric in which the zonotope is roughly round, so that its thin directions count as well.

    A state counts as at least `floor` wide, so that pure rounding does not steer the choice.
    """
    covariance = generators @ generators.T
    scale = np.sqrt(covariance.diagonal()) + floor + TINY
    unit = covariance / scale / scale[:, None] + 1e-3 * np.eye(len(scale))
    np.fill_diagonal(unit, 1 + 1e-3)
    if not np.isfinite(unit).all():
        return np.full_like(unit, np.nan)
    return np.linalg.inv(np.linalg.cholesky(unit)) / scale
