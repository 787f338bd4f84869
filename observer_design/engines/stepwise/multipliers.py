"""The multiples of some readings that give one target its best bound. Any are sound, so the search may stop early.

It is a fit in the least absolute values, by the simplex method of Barrodale and Roberts, "An improved algorithm for
discrete l1 linear approximation", SIAM Journal on Numerical Analysis 10 (1973). One pivot passes many corners.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.compiling import compiled_as, kernel
from ...enclosures.loops import add_columns, add_product, in_units, lengths, product, supports
from ...enclosures.rounding import TINY

_PIVOTS_PER_READING = 3
# A slope below this share of the steepest that a direction could have is flat.
_FLAT = 1e-9
# The target's entries move by up to this share, so that no two corners coincide and rounding decides nothing.
_NUDGE = 1e-9


class Program(NamedTuple):
    """The linear program that bounds a target over a zonotope cut by readings, set up once for any target.

    It makes Σ|target − λ Y| − λ · offsets least. That is the largest target · ε with offsets + Y ε = 0.

    Each row of the `table` is a direction in which λ can move: how fast each term then falls, how λ changes, and how
    fast the last product rises. `sizes` has the length of each column of Y. If there is an `own` column for each row,
    no other row has an entry there, and no target.
    """

    table: Array
    sizes: Array
    own: Indices


@kernel
def program_of(Y: Array, offsets: Array, own: Indices) -> Program:
    readings, width = Y.shape
    units, table = supports(Y), np.zeros((readings, width + readings + 1))
    for i in range(readings):
        units[i] += TINY
        table[i, width + i], table[i, -1] = 1 / units[i], offsets[i] / units[i]
    add_columns(table, 0, in_units(Y, units), 0, width)
    return Program(table, lengths(Y, units), own)


@kernel
def best_multipliers(target: Array, program: Program, multipliers: Array, vertex: Array) -> bool:
    """Solve the linear program for the multipliers λ of the readings that give one target its least upper bound.

    Write λ into `multipliers`, and the ε at which the target is largest into `vertex`.

    Return True if the sum falls without end, so that no ε is left. λ is then the direction in which it does.
    """
    readings, width = len(program.table), len(vertex)
    # Along a row's direction, the terms that the others have brought to zero stay there. The last row holds the terms.
    table: Array = np.zeros((readings + 1, width + readings + 1))
    zeroed = np.zeros(readings, np.intp) - 1
    add_columns(table, 0, program.table, 0, table.shape[1])
    terms = table[readings][:width]
    _fill_nudged(terms, target[0], program.sizes, _NUDGE * supports(target)[0])
    for i in range(len(program.own)):
        zeroed[i], terms[program.own[i]] = program.own[i], 0.0

    slopes: Array = np.zeros(readings)
    is_endless, row, sign = False, readings, 1.0
    for _ in range(_PIVOTS_PER_READING * readings + len(program.own)):
        slopes, steepest = _slopes(table, width)
        best, fall, share = -1, 0.0, _FLAT
        for i in range(readings):
            slopes[i] += table[i, -1]
            # The term that this row has brought to zero would grow again.
            gain = abs(slopes[i]) - (abs(table[i, zeroed[i]]) if zeroed[i] >= 0 else 0.0)
            if gain > share * steepest[i]:
                best, fall, share = i, gain, gain / steepest[i] + _FLAT
            if abs(table[i, -1]) > (1 + _FLAT) * steepest[i]:
                is_endless, row, sign = True, i, np.copysign(1.0, table[i, -1])
        if best < 0 or is_endless:
            break
        corner = _last_corner(terms, table[best][:width], np.copysign(1.0, slopes[best]), (0.5 - _FLAT) * fall)
        if corner < 0:
            break
        _pivot(table, best, corner)
        zeroed[best] = corner

    _write_signs(vertex, terms)
    if not is_endless:
        # λ is that of the target as it was given, with the same terms brought to zero.
        shares = np.zeros((1, readings))
        for i in range(readings):
            if zeroed[i] >= 0 and table[i, zeroed[i]]:
                shares[0, i] = target[0, zeroed[i]] / table[i, zeroed[i]]
                vertex[zeroed[i]] = min(max(-slopes[i] / table[i, zeroed[i]], -1.0), 1.0)
        table, row = product(shares, table[:readings]), 0
    for i in range(readings):
        # A target that has overflowed gives no numbers.
        multipliers[i] = sign * table[row, width + i] if abs(table[row, width + i]) < np.inf else 0.0
    return is_endless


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


def _write_signs_by_loop(signs: Array, terms: Array) -> None:
    for j in range(len(signs)):
        signs[j] = (1.0 if terms[j] > 0 else 0.0) - (1.0 if terms[j] < 0 else 0.0)


@compiled_as(_write_signs_by_loop, is_light=True)
def _write_signs(signs: Array, terms: Array) -> None:
    signs[:] = np.sign(terms[: len(signs)])


def _slopes_by_loop(table: Array, width: int) -> tuple[Array, Array]:
    slopes, steepest, signs = np.zeros(len(table) - 1), np.zeros(len(table) - 1), np.zeros(width)
    _write_signs(signs, table[-1])
    for i in range(len(slopes)):
        slope, most = 0.0, 0.0
        for j in range(width):
            slope += table[i, j] * signs[j]
            most += abs(table[i, j])
        slopes[i], steepest[i] = slope, most
    return slopes, steepest


@compiled_as(_slopes_by_loop)
def _slopes(table: Array, width: int) -> tuple[Array, Array]:
    """How fast the simplex method's cost falls along each row of the table, and how fast it would if all terms fell."""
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
    """The simplex method's line search: the index of the term at whose zero the cost stops falling, or −1 if none.

    The rates of the terms that have been passed by then add up to `weight`.
    """
    distances = sign * terms / rates
    ahead = np.flatnonzero((distances > 0) & (distances < np.inf))
    ahead = ahead[np.argsort(distances[ahead])]
    passed = int(np.searchsorted(np.cumsum(np.abs(rates[ahead])), weight))
    return int(ahead[min(passed, len(ahead) - 1)]) if len(ahead) else -1
