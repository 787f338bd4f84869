"""Order reduction of a very long zonotope, whose generators follow each other along smooth curves.

Its cost grows only in proportion to their number. `reduction.py` needs no curves, but costs the square of it.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from .rounding import EPS, TINY

# The curve of generators that lie on none.
NO_CURVE = -1
# Leaving a whole generator over wastes about this share of its length.
_COST_OF_DROPPING = 0.25
# Generators below this share of the mean kept length are left over at once.
_NEGLIGIBLE = 1e-7
# Directions that are fewer radians apart than this count as one.
_PARALLEL = 1e-5
# A last round for a few generators would cost as much as any other, so the count may end this much too high.
_COUNT_TOLERANCE = 1.1
# A zonotope counts as no thinner in any direction than this share of its length. Its Gramian resolves little more.
_THINNEST = 1e-6
# Work arrays of this size stay in the processor's cache.
_ENTRIES_AT_ONCE = 2**16


class Reduced(NamedTuple):
    """The result of an order reduction.

    The original zonotope lies in the sum of those of `kept` and of `leftovers`, and a `box` for rounding. `columns`
    says which of the original generators were kept.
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


def simplify(generators: Array, curves: Indices, capacity: int) -> tuple[Array, Indices]:
    """About `capacity` generators, with their curves, whose zonotope contains that of the given ones.

    Generators with one label in `curves` should follow each other along a smooth curve.
    """
    rows = len(generators)
    radius = _row_sums(np.abs(generators)) + TINY
    if not np.isfinite(radius).all():
        return np.diag(np.full(rows, np.inf)), np.full(rows, NO_CURVE)
    # Powers of two scale exactly, and keep squares from overflowing.
    scale = np.exp2(np.floor(np.log2(radius))).reshape(rows, 1)
    order = np.argsort(curves, kind="mergesort")
    scaled = generators[:, order] / scale

    # Lengths are judged in axes in which the zonotope is round, so that its thin directions stay thin.
    _, metric = _round_axes(scaled, scaled)
    kept, columns, leftovers, box = reduce_order(scaled, metric, capacity)

    # The leftovers go into a parallelotope along their own such axes. What that misses by rounding goes into the box.
    axes, to_axes = _round_axes(leftovers, leftovers / (column_lengths(metric @ leftovers) + TINY))
    coordinates = to_axes @ leftovers
    half_widths = _row_sums(np.abs(coordinates))
    missed = _row_sums(np.abs(leftovers - axes @ coordinates)) + (rows + 2) * EPS * (np.abs(axes) @ half_widths)
    upward = 1 + (leftovers.shape[1] + 4) * EPS
    enclosing = np.hstack((kept, axes * (upward * half_widths), np.diag(upward * (box + missed) + TINY)))
    return enclosing * scale, np.concatenate((curves[order[columns]], np.full(2 * rows, NO_CURVE)))


def reduce_order(generators: Array, metric: Array, capacity: int) -> Reduced:
    """Keep about `capacity` generators, which should be ordered so that neighbours point nearly the same way.

    A generator is written as a·left + b·right + leftover, and absorbed by stretching its two neighbours. That is
    sound for any a and b. They are chosen, like the generators to absorb, by lengths ‖metric · generator‖.
    """
    measured = metric @ generators
    lengths = column_lengths(measured)
    is_large = lengths > _NEGLIGIBLE * lengths.sum() / capacity
    index = np.flatnonzero(is_large)
    leftovers = generators[:, np.flatnonzero(~is_large)]

    # Stretching changes no direction, so only the lengths need updating.
    lengths = lengths[index]
    unit = measured[:, index] / lengths
    directions = generators[:, index] / lengths
    lengths_of_all_rounds = lengths.copy()
    alive = np.arange(len(index))
    while len(alive) > _COUNT_TOLERANCE * capacity:
        # Every second generator is a candidate, so that no neighbour goes in the same round.
        candidates, lefts, rights = alive[1:-1:2], alive[:-2:2], alive[2::2]
        a, b, cost = _shares(unit[:, candidates], unit[:, lefts], unit[:, rights])
        cheapest = np.argsort(np.minimum(cost, _COST_OF_DROPPING) * lengths[candidates], kind="mergesort")
        chosen = cheapest[: min(len(alive) - capacity, 3 * len(cheapest) // 4)]
        left, middle, right = lefts[chosen], candidates[chosen], rights[chosen]

        absorbed = lengths[middle] * (cost[chosen] < _COST_OF_DROPPING)
        to_left, to_right = a[chosen] * absorbed, b[chosen] * absorbed
        leftover = lengths[middle] * directions[:, middle]
        leftover -= to_left * directions[:, left] + to_right * directions[:, right]
        leftovers = np.hstack((leftovers, leftover))
        lengths[left] += np.abs(to_left)
        lengths[right] += np.abs(to_right)
        lengths[middle] = 0.0
        lengths_of_all_rounds += lengths
        alive = np.flatnonzero(lengths)

    # A round takes three roundings in a leftover and two in a length. The first division and last product add one.
    box = 8 * EPS * (np.abs(directions) @ lengths_of_all_rounds)
    return Reduced(directions[:, alive] * lengths[alive], index[alive], leftovers, box)


def _shares(middle: Array, left: Array, right: Array) -> tuple[Array, Array, Array]:
    """For unit vectors, the a and b with middle ≈ a·left + b·right, and the length that merging would waste."""
    # A generator's sign means nothing, so both neighbours are turned towards the middle one.
    along_left, along_right = _dots(middle, left), _dots(middle, right)
    left_sign, right_sign = np.copysign(1.0, along_left), np.copysign(1.0, along_right)
    left, right = left * left_sign, right * right_sign

    # Least squares. The neighbours' sum and difference are at right angles, and stay accurate as they turn parallel.
    total, difference = left + right, left - right
    mean = _dots(middle, total) / (_dots(total, total) + TINY)
    tilt = _dots(middle - left, difference) / (_dots(difference, difference) + _PARALLEL**2) + 0.5
    # A generator that does not lie between its neighbours goes to the nearer one alone.
    is_between = np.abs(tilt) < mean
    a = is_between * (mean + tilt) + (tilt >= mean) * np.abs(along_left)
    b = is_between * (mean - tilt) + (tilt <= -mean) * np.abs(along_right)

    # The constant keeps rounding from deciding between generators that cost next to nothing.
    cost = column_lengths(middle - a * left - b * right) + np.abs(a + b - 1) + _PARALLEL
    return a * left_sign, b * right_sign, cost


def _round_axes(generators: Array, weighted: Array) -> tuple[Array, Array]:
    """Axes in which a zonotope is about round, and roughly the map to them.

    The axes are the columns of a square root of generators · weightedᵀ, and the map is that root's inverse.
    """
    rows, columns = generators.shape
    gramian = generators @ weighted.T
    scale = np.sqrt(np.diag(gramian) + TINY)
    to_unit = np.diag(1 / scale)
    # More than rounding can take from any eigenvalue.
    floor = _THINNEST**2 + rows * (columns + rows) * EPS
    root = np.linalg.cholesky(to_unit @ gramian @ to_unit + floor * np.eye(rows))
    return np.diag(scale) @ root, np.linalg.inv(root) @ to_unit


def _row_sums(matrix: Array) -> Array:
    return matrix @ np.ones(matrix.shape[1])


def _dots(first: Array, second: Array) -> Array:
    return np.ones(len(first)) @ (first * second)
