"""Order reduction: enclose a zonotope with many generators in one with few, plus small leftovers."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from .rounding import rounding

# Leaving a whole generator over wastes about this share of its length.
_COST_OF_DROPPING = 0.25
# Generators below this share of the mean kept length are left over at once.
_NEGLIGIBLE = 1e-7
# A last round for a few generators would cost as much as any other, so the count may end this much too high.
_COUNT_TOLERANCE = 1.1
# Work arrays of this size stay in the processor's cache.
_ENTRIES_AT_ONCE = 2**16


class Reduced(NamedTuple):
    """The zonotope lies in the sum of those of `kept` and of `leftovers`, and a `box` for rounding.

    `columns` says which of the original generators were kept.
    """

    kept: Array
    columns: Indices
    leftovers: Array
    box: Array


def support(generators: Array, rows: Array) -> Array:
    """The zonotope's support in the direction of each row: the sum of the magnitudes in rows · generators."""
    sums = np.empty(len(rows))
    ones = np.ones(generators.shape[1])
    batch = max(8, _ENTRIES_AT_ONCE // max(len(ones), 1))
    for first in range(0, len(rows), batch):
        products = rows[first : first + batch].dot(generators)
        np.abs(products, out=products).dot(ones, out=sums[first : first + batch])
    return sums


def column_lengths(generators: Array) -> Array:
    return np.sqrt(_dots(generators, generators))


def reduce_order(generators: Array, metric: Array, capacity: int) -> Reduced:
    """Keep about `capacity` generators, which should be ordered so that neighbours point nearly the same way.

    A generator is written as a·left + b·right + leftover, and absorbed by stretching its two neighbours. That is
    sound for any a and b. They are chosen, like the generators to absorb, by lengths ‖metric · generator‖.
    """
    measured = metric @ generators
    lengths = column_lengths(measured)
    is_large = lengths > _NEGLIGIBLE * lengths.sum() / capacity
    index = np.flatnonzero(is_large)
    leftovers = [generators[:, ~is_large]]

    # Stretching changes no direction, so only the lengths need updating.
    lengths = lengths[index]
    unit = measured.take(index, axis=1) / lengths
    directions = generators.take(index, axis=1) / lengths
    lengths_of_all_rounds = lengths.copy()
    alive = np.arange(len(index))
    while len(alive) > _COUNT_TOLERANCE * capacity:
        # Every second generator is a candidate, so that no neighbour goes in the same round.
        candidates = alive[1:-1:2]
        a, b, cost = _shares(unit.take(candidates, axis=1), unit.take(alive[::2], axis=1))
        cheapest = np.argsort(np.minimum(cost, _COST_OF_DROPPING) * lengths[candidates], kind="stable")
        chosen = cheapest[: min(len(alive) - capacity, 3 * len(cheapest) // 4)]
        left, middle, right = alive[2 * chosen], alive[2 * chosen + 1], alive[2 * chosen + 2]

        absorbed = lengths[middle] * (cost[chosen] < _COST_OF_DROPPING)
        to_left, to_right = a[chosen] * absorbed, b[chosen] * absorbed
        leftover = lengths[middle] * directions.take(middle, axis=1)
        leftover -= to_left * directions.take(left, axis=1)
        leftover -= to_right * directions.take(right, axis=1)
        leftovers.append(leftover)
        lengths[left] += np.abs(to_left)
        lengths[right] += np.abs(to_right)
        lengths[middle] = 0.0
        lengths_of_all_rounds += lengths
        alive = np.flatnonzero(lengths)

    # A round takes three roundings in a leftover and two in a length. The first division and last product add one.
    box = rounding(6) * (np.abs(directions) @ lengths_of_all_rounds)
    return Reduced(directions.take(alive, axis=1) * lengths[alive], index[alive], np.hstack(leftovers), box)


def _shares(middle: Array, neighbours: Array) -> tuple[Array, Array, Array]:
    """For unit vectors, the a and b with middle ≈ a·left + b·right, and the length that merging would waste."""
    left, right = neighbours[:, :-1], neighbours[:, 1:]
    along_left, along_right, across = _dots(middle, left), _dots(middle, right), _dots(left, right)
    # Least squares, regularised for neighbours that are parallel.
    determinant = 1 + 1e-9 - across**2
    a = (along_left - across * along_right) / determinant
    b = (along_right - across * along_left) / determinant

    # A generator that does not lie between its neighbours goes to the nearer one alone.
    is_between = (a * along_left > 0) & (b * along_right > 0)
    is_left_nearer = np.abs(along_left) > np.abs(along_right)
    a = np.where(is_between, a, along_left * is_left_nearer)
    b = np.where(is_between, b, along_right * ~is_left_nearer)

    # The constant keeps rounding from deciding between generators that cost next to nothing.
    leftover_length = np.sqrt(np.abs(1 - a * along_left - b * along_right) + 1e-8)
    return a, b, leftover_length + np.abs(np.abs(a) + np.abs(b) - 1)


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)
