"""A nonlinear plant's function as a linear one plus boxes, on bounds for all of its arguments."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.affine.directed import center_and_radius, product_of, sum_of
from ...enclosures.affine.interpreter import Linearisation, linearise
from ...enclosures.affine.tape import Fault, Tape
from ...enclosures.box import Box
from ...enclosures.compiling import kernel
from ...enclosures.loops import add_columns, stretched
from ...enclosures.rounding import TINY, round_up, rounding
from .signal_lines import Lines, line_ends


class Function(NamedTuple):
    """A plant's update or output function, in the form that compiled code evaluates.

    It is the list of operations `tape`, plus `from_w` times w. Its arguments are x, the uncertain `params`, and the
    signals t, u and w.
    """

    tape: Tape
    from_w: Array
    params: Box


class LinearModel(NamedTuple):
    """A linear enclosure of a plant's update or output function, on a box of states.

    The function is J (x − about) + drive + s · rise + generators ε ± box ± rounded, with |ε| ≤ 1. Here s goes from 0 to
    1 over a part of a step, and the rest may change at any instant. The function also lies in `range`.

    `given` is the radius that is due to w and the parameters, and `remainder` the one due to what is not linear.
    """

    J: Array
    about: Array
    drive: Array
    rise: Array
    generators: Array
    box: Array
    rounded: Array
    given: Array
    remainder: Array
    range: Box

    def at_zero(self) -> tuple[Array, Array]:
        """The centre and the radius of the function less J x, at one instant."""
        terms = np.abs(self.drive) + np.abs(self.J) @ np.abs(self.about)
        unknown = self.given + self.remainder + self.rounded
        return self.drive - self.J @ self.about, round_up(unknown) + rounding(len(self.about) + 2) * terms


@kernel
def arguments_box(function: Function, state: Box, signals: Lines) -> Box:
    n, first = len(state.lower), len(state.lower) + len(function.params.lower)
    lower, upper = np.zeros(first + len(signals.start)), np.zeros(first + len(signals.start))
    for j in range(first):
        source, index = (state, j) if j < n else (function.params, j - n)
        lower[j], upper[j] = source.lower[index], source.upper[index]
    for j in range(len(signals.start)):
        lower[first + j], upper[first + j] = line_ends(signals, j)
    return Box(lower, upper)


@kernel
def enclosed(function: Function, box: Box, rows: Indices) -> tuple[Linearisation, Fault]:
    """Linearise some rows of the function on a box of all its arguments. Only the range includes `from_w` times w."""
    results, first = np.zeros(len(rows), np.intp), len(box.lower) - function.from_w.shape[1]
    for i in range(len(rows)):
        results[i] = function.tape.results[rows[i]]
    found, fault = linearise(function.tape, box.lower, box.upper, results)
    for i in range(len(rows)):
        for j in range(first, len(box.lower)):
            factor = function.from_w[rows[i], j - first]
            if factor != 0:
                added = product_of((factor, factor), (box.lower[j], box.upper[j]))
                found.lower[i], found.upper[i] = sum_of((found.lower[i], found.upper[i]), added)
    return found, fault


@kernel
def linear_model(function: Function, state: Box, signals: Lines, rows: Indices) -> tuple[LinearModel, Fault]:
    """A linear enclosure of some rows of the function, for x in this box, and any fault in evaluating them."""
    box = arguments_box(function, state, signals)
    found, fault = enclosed(function, box, rows)
    count, n, arguments = len(rows), len(state.lower), len(box.lower)
    first_signal, first_w = arguments - len(signals.start), arguments - function.from_w.shape[1]
    J, drive, rise, rounded = np.zeros((count, n)), np.zeros(count), np.zeros(count), np.zeros(count)
    add_columns(J, 0, found.slopes, 0, n)
    columns = np.zeros((count, arguments - n + found.generators.shape[1]))
    add_columns(columns, arguments - n, found.generators, 0, found.generators.shape[1])

    for i in range(count):
        drive[i], terms = found.value[i], abs(found.value[i])
        for j in range(n, first_signal):
            columns[i, j - n] = found.slopes[i, j] * center_and_radius(box.lower[j], box.upper[j])[1]
            terms += abs(columns[i, j - n])
        # The signals follow their lines, but for their bands. G w or H w is linear as it stands.
        for j in range(first_signal, arguments):
            line, from_w = j - first_signal, function.from_w[rows[i], j - first_w] if j >= first_w else 0.0
            slope, offset = found.slopes[i, j] + from_w, signals.start[line] - found.center[j]
            drive[i] += slope * offset + from_w * found.center[j]
            rise[i] += slope * signals.rise[line]
            columns[i, j - n] = slope * signals.band[line]
            terms += abs(slope) * (abs(offset) + abs(signals.rise[line]) + signals.band[line])
            terms += abs(from_w * found.center[j])
        rounded[i] = rounding(2 * arguments + 4) * terms + found.error[i] + TINY
    generators, axes, given, remainder = _sorted_out(columns, arguments - n)
    bounds = Box(found.lower, found.upper)
    return LinearModel(J, found.center[:n], drive, rise, generators, axes, rounded, given, remainder, bounds), fault


@kernel
def _sorted_out(columns: Array, first_remainder: int) -> tuple[Array, Array, Array, Array]:
    """Split generators into those that several rows share, and a box around the others.

    Also return the radii of the columns before `first_remainder`, and of those from it on.
    """
    count, width = columns.shape
    shared, kept = np.zeros(width, np.intp), 0
    axes, given, remainder = np.zeros(count), np.zeros(count), np.zeros(count)
    for j in range(width):
        entries = 0
        for i in range(count):
            entries += columns[i, j] != 0
        shared[kept] = j
        kept += entries > 1
        for i in range(count):
            (given if j < first_remainder else remainder)[i] += abs(columns[i, j])
            axes[i] += abs(columns[i, j]) * (1 + rounding(width)) if entries == 1 else 0.0
    return stretched(columns, shared[:kept], np.ones(width)), axes, given, remainder


@kernel
def spread_of(model: LinearModel, row: int) -> float:
    """The radius of all that is unknown in one row."""
    total = model.given[row] + model.remainder[row] + model.rounded[row]
    return total * (1 + rounding(2**20))
