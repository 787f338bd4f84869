"""Order reduction: enclose a zonotope in one with fewer generators, without adding any new direction.

A generator that goes is written as a·left + b·right + leftover, where left and right stay. They are stretched to
absorb it, and some others to absorb the leftovers. That is sound for any choice of the three and of a and b. No box or
parallelotope is added, since those would be wrapped again at each later reduction, and grow without end.

The stretching follows Scott, Raimondo, Marseglia and Braatz, "Constrained zonotopes: a new tool for set-based
estimation and fault detection", Automatica 69 (2016). They absorb all in one basis, which wastes far more.
"""

from typing import Any

import numpy as np

from ..arrays import Array, Indices
from .compiling import compiled_as, kernel, light_kernel
from .loops import (
    add_columns,
    add_product,
    in_units,
    inverse_root,
    lengths,
    moments,
    place_of_least,
    product,
    reach,
    reciprocals,
    stretched,
    supports,
    transposed,
)
from .rounding import EPS, TINY

# What may be done to a generator.
REMOVABLE, STRETCHABLE, FIXED = 0, 1, 2

# A leftover costs about this multiple of its length.
_COST_OF_LEFTOVER = 2.0
# A generator below this share of the mean kept length is left over whole.
_NEGLIGIBLE = 1e-3
# A zonotope counts as no thinner in any direction than the root of this. Its Gramian resolves little more.
_THINNEST = 1e-12
# A generator joins the basis for the leftovers only if this share of it is new. Less would need a long stretch.
_LEAST_NEW_SHARE = 0.1
# Directions that are fewer radians apart than this count as one.
_PARALLEL = 1e-4
# Costs that differ by less than this count as equal.
_TIE = 1e-9


@kernel
def reduced(Z: Array, roles: Indices, count: int) -> tuple[Array, Indices, Array]:
    """Enclose the zonotope of Z in the sum of one with about `count` generators and a box.

    Return those generators, the column of Z that each comes from, and the box.
    """
    rows, width = Z.shape
    units, ones = supports(Z), np.ones(max(rows, width))
    for i in range(rows):
        units[i] += TINY
    scaled = in_units(Z, units)
    to_round = _to_round_axes(scaled)
    measured = product(to_round, scaled)
    sizes = lengths(measured, ones)

    stretch = np.ones(width)
    # Each merge leaves over a sum of three generators. These have a row for each of the three, and a column per merge.
    columns, factors = np.zeros((3, width), np.intp), np.zeros((3, width))
    merges = _merge(measured, sizes, roles, count, stretch, columns, factors)
    leftovers, mass, is_gone = np.zeros((rows, merges)), np.zeros(width), np.zeros(width, np.intp)
    for term in range(3):
        add_columns(leftovers, 0, stretched(Z, columns[term][:merges], factors[term]), 0, merges)
        for merge in range(merges):
            mass[columns[term, merge]] += abs(factors[term, merge])
            is_gone[columns[0, merge]] = 1

    # The leftovers are a basis of kept generators times any coordinates, plus what that misses.
    basis = _basis(measured, sizes, roles, is_gone)
    axes = stretched(measured, basis, ones)
    to_coordinates = _least_squares(axes)
    coordinates = product(product(to_coordinates, to_round), in_units(leftovers, units))
    add_product(leftovers, -1.0, stretched(Z, basis, ones), coordinates)
    added = supports(coordinates)
    for i in range(len(basis)):
        stretch[basis[i]] = (stretch[basis[i]] + added[i]) * (1 + 2 * EPS)

    kept, stop = np.zeros(width, np.intp), 0
    for j in range(width):
        mass[j] += stretch[j]
        if not is_gone[j]:
            kept[stop], stretch[stop] = j, stretch[j]
            stop += 1
    box, rounded = supports(leftovers), reach(Z, mass)
    for i in range(rows):
        box[i] += (rows + 6) * EPS * rounded[i] + TINY
    return stretched(Z, kept[:stop], stretch), kept[:stop], box


@kernel
def _to_round_axes(Z: Array) -> Array:
    """The map to axes in which the zonotope is round. Lengths are judged there, so that thin directions stay thin."""
    floor = _THINNEST + Z.shape[0] * Z.shape[1] * EPS
    ones = np.ones(max(Z.shape[0], Z.shape[1]))
    rough = inverse_root(moments(Z, Z, ones[: Z.shape[1]]), floor)
    # With one over its length as each generator's weight, many short ones count as much as one long one.
    return inverse_root(moments(Z, Z, reciprocals(lengths(product(rough, Z), ones), _NEGLIGIBLE)), floor)


@kernel
def _least_squares(axes: Array) -> Array:
    rows = transposed(axes)
    root = inverse_root(product(rows, axes), 1e-14)
    return product(transposed(root), product(root, rows))


@kernel
def _merge(
    measured: Array, sizes: Array, roles: Indices, count: int, stretch: Array, columns: Indices, factors: Array
) -> int:
    """Absorb the cheapest generator in two others, until `count` are left. Return the number of merges.

    `stretch` gets each generator's scale factor. `columns` and `factors` get the three terms of what each merge leaves
    over.
    """
    width, total, done = len(sizes), 0.0, 0
    for j in range(width):
        total += sizes[j]
    large, to_unit, stop = np.zeros(width, np.intp), np.zeros(width), 0
    for j in range(width):
        if roles[j] != FIXED and sizes[j] > _NEGLIGIBLE * total / count:
            large[stop], to_unit[stop] = j, 1 / sizes[j]
            stop += 1
        elif roles[j] == REMOVABLE:
            columns[0, done], factors[0, done] = j, 1.0
            done += 1

    directions = stretched(measured, large[:stop], to_unit)
    cosines = product(transposed(directions), directions)
    # A generator that is gone is barred from being a neighbour.
    barred, scratch, waste, cost = np.zeros(stop), np.zeros(stop), np.zeros(stop), np.zeros(stop)
    neighbours, shares = np.zeros((2, stop), np.intp), np.zeros((2, stop))
    for j in range(stop):
        if roles[large[j]] != REMOVABLE:
            cost[j] = np.inf
        elif width - done > count:
            waste[j] = _choose_neighbours(cosines, j, barred, scratch, neighbours, shares)
            cost[j] = waste[j] * sizes[large[j]]
    while width - done > count and stop > 2:
        j = place_of_least(cost, _TIE * total / count)
        if not cost[j] < np.inf:
            break
        if barred[neighbours[0, j]] or barred[neighbours[1, j]]:
            waste[j] = _choose_neighbours(cosines, j, barred, scratch, neighbours, shares)
            cost[j] = waste[j] * sizes[large[j]] * stretch[large[j]]
            cost[j] += barred[neighbours[0, j]] + barred[neighbours[1, j]]  # Too few may be left.
            continue
        columns[0, done], factors[0, done] = large[j], stretch[large[j]]
        barred[j] = cost[j] = np.inf
        for side in range(2):
            near = neighbours[side, j]
            share = shares[side, j] * stretch[large[j]] * sizes[large[j]] * to_unit[near]
            columns[1 + side, done], factors[1 + side, done] = large[near], -share
            stretch[large[near]] = (stretch[large[near]] + abs(share)) * (1 + 2 * EPS)
            cost[near] += waste[near] * abs(share) * sizes[large[near]]
        done += 1
    return done


@light_kernel
def _choose_neighbours(
    cosines: Array, middle: int, barred: Array, scratch: Array, neighbours: Indices, shares: Array
) -> float:
    """Note the two unit generators that best absorb this one, and its shares along them. Return the waste."""
    own = cosines[middle]
    barred[middle] = np.inf
    _write_distances(scratch, own, barred)
    left = place_of_least(scratch, _TIE)
    _write_wastes(scratch, own[left], own, cosines[left], barred)
    right = place_of_least(scratch, _TIE)
    barred[middle] = 0.0
    if left == middle or right == middle:
        return np.inf
    shares[0, middle], shares[1, middle], waste = _split(own[left], own[right], cosines[left, right])
    neighbours[0, middle], neighbours[1, middle] = left, right
    return waste


@light_kernel
def _split(to_left: Any, to_right: Any, across: Any) -> tuple[Any, Any, Any]:
    """Write a unit generator as a·left + b·right by least squares, to merge it into those two unit generators.

    The arguments are the cosines between the three. Return a, b and the length that merging wastes.
    """
    apart = to_right - to_left * across
    b = apart / (1 - across * across + _PARALLEL**2)
    a = to_left - b * across
    leftover = np.sqrt(abs(1 - to_left * to_left - b * apart) + _PARALLEL**2)
    return a, b, abs(abs(a) + abs(b) - 1) + _COST_OF_LEFTOVER * leftover


def _write_distances_by_loop(out: Array, cosines: Array, barred: Array) -> None:
    for j in range(len(out)):
        out[j] = barred[j] + abs(1 - abs(cosines[j]))


@compiled_as(_write_distances_by_loop, is_light=True)
def _write_distances(out: Array, cosines: Array, barred: Array) -> None:
    out[:] = barred + np.abs(1 - np.abs(cosines))


def _write_wastes_by_loop(out: Array, to_left: float, to_right: Array, across: Array, barred: Array) -> None:
    for j in range(len(out)):
        out[j] = barred[j] + _split(to_left, to_right[j], across[j])[2]


@compiled_as(_write_wastes_by_loop, is_light=True)
def _write_wastes(out: Array, to_left: float, to_right: Array, across: Array, barred: Array) -> None:
    out[:] = barred + _split(to_left, to_right, across)[2]


@kernel
def _basis(measured: Array, sizes: Array, roles: Indices, is_gone: Indices) -> Indices:
    """Choose kept generators as a basis that absorbs what the merges leave over.

    They are as nearly at right angles as may be, by Gram and Schmidt with pivoting.
    """
    rows, width = measured.shape
    candidates, to_unit, stop = np.zeros(width, np.intp), np.zeros(width), 0
    for j in range(width):
        if not is_gone[j] and roles[j] != FIXED and sizes[j] > 0:
            candidates[stop], to_unit[stop] = j, 1 / sizes[j]
            stop += 1
    new = stretched(measured, candidates[:stop], to_unit)
    basis, found = np.zeros(rows, np.intp), 0
    ones, unbarred, scratch = np.ones(rows), np.zeros(stop), np.zeros(stop)
    while found < min(rows, stop):
        shares = lengths(new, ones)
        _write_distances(scratch, shares, unbarred)
        best = place_of_least(scratch, _TIE)
        if not shares[best] > _LEAST_NEW_SHARE:
            break
        axis = np.zeros((rows, 1))
        add_columns(axis, 0, new, best, best + 1)
        add_product(new, -1 / shares[best] ** 2, axis, product(transposed(axis), new))
        basis[found] = candidates[best]
        found += 1
    return basis[:found]
