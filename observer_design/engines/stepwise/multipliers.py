"""The multiples of some readings that leave one target narrowest. Any are sound, so the search may stop early.

It is a fit in the least absolute values, by the simplex method of Barrodale and Roberts, "An improved algorithm for
discrete l1 linear approximation", SIAM Journal on Numerical Analysis 10 (1973). One pivot passes many corners.
"""

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.compiling import compiled_as, kernel
from ...enclosures.loops import add_columns, add_product, in_units, lengths, supports
from ...enclosures.rounding import TINY

_PIVOTS_PER_READING = 3
# A slope below this share of the steepest that a direction could have is flat.
_FLAT = 1e-9
# The target's entries move by up to this share, so that no two corners coincide and rounding decides nothing.
_NUDGE = 1e-9


@kernel
def best_multipliers(target: Array, Y: Array, multipliers: Array) -> None:
    """Write the λ that makes Σ|target − λ Y| least. `target` is one row."""
    readings, width = Y.shape
    units = supports(Y)
    for i in range(readings):
        units[i] += TINY
    # Row i of the table is a direction in which λ can move: how fast each term then falls, and how λ changes. Along
    # it, the terms that the other rows have brought to zero stay there. The last row holds the terms, and −λ.
    table = np.zeros((readings + 1, width + readings))
    add_columns(table, 0, in_units(Y, units), 0, width)
    terms = table[readings][:width]
    _fill_nudged(terms, target[0], lengths(Y, units), _NUDGE * supports(target)[0])
    for i in range(readings):
        table[i, width + i] = 1 / units[i]

    zeroed = np.zeros(readings, np.intp) - 1
    for _ in range(_PIVOTS_PER_READING * readings):
        slopes, steepest = _slopes(table, width)
        best, fall, share = -1, 0.0, _FLAT
        for i in range(readings):
            # The term that this row has brought to zero would grow again.
            gain = abs(slopes[i]) - (zeroed[i] >= 0)
            if gain > share * steepest[i]:
                best, fall, share = i, gain, gain / steepest[i] + _FLAT
        if best < 0:
            break
        corner = _last_corner(terms, table[best][:width], np.copysign(1.0, slopes[best]), (0.5 - _FLAT) * fall)
        if corner < 0:
            break
        _pivot(table, best, corner)
        zeroed[best] = corner
    for i in range(readings):
        # A target that has overflowed gives no numbers.
        multipliers[i] = -table[readings, width + i] if abs(table[readings, width + i]) < np.inf else 0.0


@kernel
def _pivot(table: Array, row: int, column: int) -> None:
    """Take multiples of one row from the others, until the column is 1 there and 0 elsewhere."""
    factors, chosen = np.zeros((len(table), 1)), np.zeros((1, table.shape[1]))
    add_columns(factors, 0, table, column, column + 1)
    add_columns(chosen, 0, table[row : row + 1], 0, table.shape[1])
    factors[row, 0] -= 1
    add_product(table, -1 / table[row, column], factors, chosen)
    for i in range(len(table)):
        table[i, column] = i == row


def _fill_nudged_by_loop(terms: Array, target: Array, sizes: Array, nudge: float) -> None:
    for j in range(len(terms)):
        terms[j] = target[j] + nudge * sizes[j] * (1 + j / len(terms))


@compiled_as(_fill_nudged_by_loop, is_light=True)
def _fill_nudged(terms: Array, target: Array, sizes: Array, nudge: float) -> None:
    terms[:] = target + nudge * sizes * (1 + np.arange(len(terms)) / len(terms))


def _slopes_by_loop(table: Array, width: int) -> tuple[Array, Array]:
    slopes, steepest, signs = np.zeros(len(table) - 1), np.zeros(len(table) - 1), np.zeros(width)
    for j in range(width):
        signs[j] = (1.0 if table[-1, j] > 0 else 0.0) - (1.0 if table[-1, j] < 0 else 0.0)
    for i in range(len(slopes)):
        slope, most = 0.0, 0.0
        for j in range(width):
            slope += table[i, j] * signs[j]
            most += abs(table[i, j])
        slopes[i], steepest[i] = slope, most
    return slopes, steepest


@compiled_as(_slopes_by_loop)
def _slopes(table: Array, width: int) -> tuple[Array, Array]:
    """How fast the sum falls in each direction, and how fast it would if all terms fell."""
    return table[:-1, :width] @ np.sign(table[-1, :width]), np.abs(table[:-1, :width]).sum(axis=1)


def _last_corner_by_loop(terms: Array, rates: Array, sign: float, weight: float) -> int:
    ahead: Indices = np.zeros(len(terms), np.intp)
    distances, count = np.zeros(len(terms)), 0
    for j in range(len(terms)):
        distances[j] = sign * terms[j] / rates[j]
    for j in range(len(terms)):
        ahead[count] = j
        count += 0 < distances[j] < np.inf
    # Select by halving, as for a median.
    corner = -1
    while count:
        middle, nearer = ahead[count // 2], 0.0
        limit, own = distances[middle], 0.0
        for j in ahead[:count]:
            nearer += abs(rates[j]) * (distances[j] < limit)
            own += abs(rates[j]) * (distances[j] == limit)
        side = -1.0 if nearer >= weight else 1.0
        if side > 0:
            corner, weight = middle, weight - nearer - own
            if weight <= 0:
                break
        left = 0
        for j in ahead[:count]:
            ahead[left] = j
            left += side * (distances[j] - limit) > 0
        count = left
    return corner


@compiled_as(_last_corner_by_loop)
def _last_corner(terms: Array, rates: Array, sign: float, weight: float) -> int:
    """The term at whose zero the sum stops falling: the rates of those passed by then add up to `weight`."""
    distances = sign * terms / rates
    ahead = np.flatnonzero((distances > 0) & (distances < np.inf))
    ahead = ahead[np.argsort(distances[ahead])]
    passed = int(np.searchsorted(np.cumsum(np.abs(rates[ahead])), weight))
    return int(ahead[min(passed, len(ahead) - 1)]) if len(ahead) else -1
