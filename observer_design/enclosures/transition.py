"""e^{Js} over one step, in compiled code, for a matrix that changes at every step.

A piecewise polynomial P is guessed, and proved by its residual r = P' − PJ alone. `bernstein.py` does the same for a
fixed matrix, where it can afford eigenvalues.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .bernstein import DEGREE, NODES, POINTS, TO_POINTS
from .compiling import kernel
from .loops import add_columns, add_magnitudes, add_product, identity, product, supports
from .rounding import rounding

_MOST_PIECES, _MOST_LEVELS = 128, 60
# The shortest piece spans this share of the matrix's norm, where a Taylor series of this order is exact to rounding.
_SHORTEST, _ORDER = 0.25, 12
_POWERS_OF_NODES = NODES[:, None] ** np.arange(1, _ORDER + 1)
# A longer piece may leave a residual of these shares of P and of PJ. That is about a third of a radian of any mode.
_RESIDUAL, _RESIDUAL_OF_RATE = 1e-12, 5e-14
_PLACES = np.arange(POINTS)
# From the control points of a polynomial to those of its derivative.
_TO_SLOPES = np.diag(2.0 * _PLACES - DEGREE) + np.diag(DEGREE - _PLACES[:-1], 1) - np.diag(_PLACES[1:], -1)
_FLOOR = 1e-250


class Transition(NamedTuple):
    """An enclosure of e^{Js} for s from 0 to h, and of its integral.

    At h it is within `error` of F, and its magnitude never exceeds `largest`. `generators` stacks a matrix for each
    Bernstein polynomial of each piece: its control point times its integral. `shares` has the mean of 1 − s/h under
    each, and `reach` is the sum of their magnitudes. `missed` bounds the integral of all that they leave out. There are
    no generators if the step is too long.
    """

    F: Array
    error: Array
    largest: Array
    generators: Array
    shares: Array
    reach: Array
    missed: Array


@kernel
def transition(J: Array, length: float) -> Transition:
    """Enclose e^{Js} for s from 0 to `length`. The length may be off by a rounding."""
    n = len(J)
    F, error, largest, reach, missed = identity(n), np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n)), identity(n)
    generators, shares = np.empty((_MOST_PIECES * POINTS * n, n)), np.empty(_MOST_PIECES * POINTS)
    changes = _changes(J, length)
    top = len(changes) - 1
    residual, done, level, pieces = np.zeros((n, n)), 0, top, 0
    while 0 <= top < _MOST_LEVELS and done < 1 << top and pieces < _MOST_PIECES:
        share = 0.5 ** (top - level)
        points = _control_points(changes[level], F)
        own, is_close = _residual(points, J, share * length)
        if level and not is_close:
            level -= 1
            continue
        add_columns(residual, 0, own, 0, n)
        for j in range(POINTS):
            place = pieces * POINTS + j
            shares[place] = 1 - (done * 0.5**top + share * (j + 1) / (POINTS + 1))
            for i in range(n):
                for k in range(n):
                    F[i, k] = points[j * n + i, k]
                    largest[i, k] = max(largest[i, k], abs(F[i, k]))
                    generators[place * n + i, k] = F[i, k] * (share * length / POINTS)
                    reach[i, k] += abs(generators[place * n + i, k])
        done, pieces = done + (1 << level), pieces + 1
        # Pieces grow as fast modes die out.
        level += level < top and done % (2 << level) == 0

    ceiling = _ceiling(largest, residual)
    pieces *= pieces > 0 and done == 1 << top and ceiling[0, 0] < math.inf
    add_product(error, 2.0, residual, ceiling)
    integral = np.zeros((n, n))
    for i in range(n):
        for k in range(n):
            largest[i, k] += error[i, k]
            integral[i, k] = reach[i, k] + length * error[i, k]
            # The generators are rounded, and so are the sums of their products.
            missed[i, k] = rounding(pieces * POINTS + 2 * n + 8) * reach[i, k]
    add_product(missed, 2.0, residual, integral)
    return Transition(F, error, largest, generators[: pieces * POINTS * n], shares[: pieces * POINTS], reach, missed)


@kernel
def _changes(J: Array, length: float) -> Array:
    """For pieces of lengths that double up to this one, the control points of e^{Js} − I, stacked."""
    n, norm, levels = len(J), 0.0, 1
    for row in supports(J):
        norm = max(norm, row * length) if row < math.inf else math.inf
    while norm > _SHORTEST and levels <= _MOST_LEVELS:
        norm, levels, length = norm / 2, levels + 1, length / 2
    terms = np.zeros((_ORDER * n, n))
    add_product(terms, length, J, identity(n))
    for order in range(1, _ORDER):
        add_product(terms[order * n :], length / (order + 1), J, terms[(order - 1) * n : order * n])
    at_nodes = product(_POWERS_OF_NODES.copy(), terms.reshape(_ORDER, n * n)).reshape(POINTS * n, n)

    changes, to_points = np.zeros((levels, POINTS * n, n)), TO_POINTS.copy()
    for level in range(levels):
        add_product(changes[level].reshape(POINTS, n * n), 1.0, to_points, at_nodes.reshape(POINTS, n * n))
        # (I + X)² − I = 2 X + X², which keeps slow modes accurate.
        doubled = np.zeros((POINTS * n, n))
        for j in range(POINTS * (level + 1 < levels)):
            add_product(doubled[j * n :], 1.0, at_nodes[j * n : (j + 1) * n], at_nodes[j * n : (j + 1) * n])
        for _ in range(2):
            add_columns(doubled, 0, at_nodes, 0, n)
        at_nodes = doubled
    return changes


@kernel
def _control_points(change: Array, start: Array) -> Array:
    """The Bernstein control points of e^{Js} · start over one piece, from those of e^{Js} − I.

    The first is exactly the start, so the piecewise polynomial is continuous.
    """
    n = len(start)
    points = np.zeros(change.shape)
    add_product(points[n:], 1.0, change[n:], start)
    for j in range(POINTS):
        add_columns(points[j * n :], 0, start, 0, n)
    return points


@kernel
def _residual(points: Array, J: Array, length: float) -> tuple[Array, bool]:
    """Bound the integral of |P' − PJ| over a piece, where the polynomial P approximates e^{Js}, and say if it is small.

    Only the diagonal is judged, since it does not depend on the states' units.
    """
    n = len(J)
    rest = product(_TO_SLOPES.copy(), points.reshape(POINTS, n * n)).reshape(POINTS * n, n)
    add_product(rest, -length, points, J)
    residual, sizes, rates, speeds = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n))
    for j in range(POINTS):
        add_magnitudes(residual, 1 / POINTS, rest[j * n : (j + 1) * n])
        add_magnitudes(sizes, 1 / POINTS, points[j * n : (j + 1) * n])
    add_magnitudes(speeds, length, J)
    add_product(rates, 1.0, sizes, speeds)
    excess = 0.0
    for i in range(n):
        excess += residual[i, i] - _RESIDUAL * sizes[i, i] - _RESIDUAL_OF_RATE * rates[i, i] - _RESIDUAL / n
    # A control point enters the slopes with weights that sum to at most 2 · DEGREE + 1.
    add_magnitudes(residual, rounding(n + 4) * (2 * DEGREE + 1), sizes)
    add_magnitudes(residual, rounding(n + 4), rates)
    return residual, excess <= 0


@kernel
def _ceiling(largest: Array, residual: Array) -> Array:
    """An entrywise bound on |e^{Js}| over the step, from the size and the residual of its polynomial approximation.

    It is a matrix S above largest + residual · S, which |e^{Js}| then cannot reach. It is infinite if none is found.
    """
    n, ceiling = len(largest), np.zeros(largest.shape)
    for _ in range(n + 4):
        needed = product(residual, ceiling)
        is_above = True
        for i in range(n):
            for k in range(n):
                needed[i, k] += largest[i, k] + _FLOOR
                is_above &= 1.5 * needed[i, k] < ceiling[i, k] < math.inf
        if is_above:
            return ceiling
        ceiling = np.zeros((n, n))
        add_magnitudes(ceiling, 2.0, needed)
    ceiling[0, 0] = math.inf
    return ceiling
