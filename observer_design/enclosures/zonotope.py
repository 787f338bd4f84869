"""Enclose a zonotope with many generators in one with few, plus an ellipsoid."""

import numpy as np

from ..arrays import Array, Indices
from ..enclosures.rounding import TINY, rounding

# Moving a generator into the ellipsoid wastes about this share of its length.
_COST_OF_DROPPING = 0.25


def thin(generators: Array, metric: Array, capacity: int) -> tuple[Indices, Array, Array]:
    """Keep about `capacity` generators. Return their indices, their new values and the leftovers.

    Generators of one channel trace a curve, so one can be written as a·left + b·right + leftover, and be
    absorbed by stretching its neighbours. The choice uses lengths under `metric`; any choice is sound.
    """
    measured = metric @ generators
    lengths = np.sqrt(_dots(measured, measured))
    is_kept = lengths > 1e-7 * lengths.sum() / capacity
    index, leftovers = np.flatnonzero(is_kept), [generators[:, ~is_kept]]
    # Stretching changes no direction, so only the lengths need updating.
    unit, lengths = measured.take(index, axis=1) / lengths[index], lengths[index]
    directions = generators.take(index, axis=1) / lengths
    alive = np.arange(len(index))
    while len(alive) > 1.1 * capacity:  # A last round for a few would cost as much as any other.
        odd, even = unit.take(alive[1:-1:2], axis=1), unit.take(alive[::2], axis=1)
        left, right = even[:, :-1], even[:, 1:]
        to_left, to_right, across = _dots(odd, left), _dots(odd, right), _dots(left, right)
        determinant = 1 + 1e-9 - across**2
        a, b = (to_left - across * to_right) / determinant, (to_right - across * to_left) / determinant
        # Outside the span of its neighbours, a generator goes to the nearer one alone.
        is_between, is_left = (a * to_left > 0) & (b * to_right > 0), np.abs(to_left) > np.abs(to_right)
        a, b = np.where(is_between, a, to_left * is_left), np.where(is_between, b, to_right * ~is_left)
        # The constant keeps rounding from deciding between generators that cost next to nothing.
        cost = np.sqrt(np.abs(1 - a * to_left - b * to_right) + 1e-8) + np.abs(np.abs(a) + np.abs(b) - 1)
        cheapest = np.argsort(np.minimum(cost, _COST_OF_DROPPING) * lengths[alive[1:-1:2]], kind="stable")
        chosen = cheapest[: min(len(alive) - capacity, 3 * len(cheapest) // 4)]
        before, middle, after = alive[2 * chosen], alive[2 * chosen + 1], alive[2 * chosen + 2]
        absorbed = lengths[middle] * (cost[chosen] < _COST_OF_DROPPING)
        a, b = a[chosen] * absorbed, b[chosen] * absorbed
        leftover = lengths[middle] * directions.take(middle, axis=1)
        leftovers.append(leftover - a * directions.take(before, axis=1) - b * directions.take(after, axis=1))
        lengths[before] += np.abs(a)
        lengths[after] += np.abs(b)
        lengths[middle] = 0.0
        alive = np.flatnonzero(lengths)
    return index[alive], directions.take(alive, axis=1) * lengths[alive], np.hstack(leftovers)


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)


def gramian_of(generators: Array, metric: Array) -> Array:
    """The matrix Q of an ellipsoid, with support √(cᵀQc), that encloses the zonotope (Cauchy–Schwarz)."""
    lengths = np.sqrt(_dots(*[metric @ generators] * 2))
    lengths += 1e-12 * lengths.sum() + TINY
    return (generators * (lengths.sum() / lengths)) @ generators.T


def factor_of_sum(gramians: Array, metric: Array) -> Array:
    """A matrix S such that the support ‖cᵀS‖ encloses the sum of these ellipsoids."""
    lengths = np.sqrt(np.abs(np.einsum("kij,ij->k", gramians, metric.T @ metric)))
    lengths += 1e-12 * lengths.sum() + TINY
    total = np.einsum("k,kij->ij", lengths.sum() / lengths, gramians)
    scale = np.sqrt(np.abs(total.diagonal())) + TINY
    unit = total / scale / scale[:, None]
    if not np.isfinite(unit).all():
        return np.full_like(total, np.inf)
    values, vectors = np.linalg.eigh(unit)
    # The margin covers the rounding of the Gramians and of their factorisation.
    return (scale[:, None] * vectors * np.sqrt(np.abs(values) + len(unit) * rounding(1024))) @ vectors.T
