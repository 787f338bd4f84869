"""Steps that follow the data: each kept reading cuts the set where it actually lay, and a box is kept beside it."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...enclosures.affine.directed import center_and_radius, product_of, sum_of, sum_range
from ...enclosures.affine.interpreter import WAIT
from ...enclosures.box import Box
from ...enclosures.compiling import Compiled, kernel
from ...enclosures.loops import add_columns, identity, reach, supports, times
from ...enclosures.rounding import EPS
from ...steps.protocol import LinearSteps, blank_step
from .error_set import ErrorSet
from .kept import NONE, forget, with_readings, with_room, without_readings
from .multipliers import best_multipliers, program_of
from .operations import (
    GROWTH,
    bound,
    is_finite,
    move,
    targets_of,
    with_fewer_generators,
)

# Where the box is below this share of the set's own width, it becomes a reading.
_FED_BACK = 0.8
# A reduction leaves so many more generators for each kept reading, up to about the second number in all.
_PER_READING, _MOST_GENERATORS = 3, 400
_MOVE, _READ, _BOUND, _RELAX = range(4)


class Piece(NamedTuple):
    """A set of possible states: the intersection of an error set (a zonotope cut by readings) with a `box`.

    `extremes` has the set's point with the highest value of each state, and then with the lowest. They only save work.
    """

    errors: ErrorSet
    box: Box
    extremes: Array

    @classmethod
    def of(cls, box: Box) -> "Piece":
        return Piece(*_of_box(box))


class Effort(NamedTuple):
    """The settings that limit the cost of a set that is cut by the actual readings.

    An order reduction leaves at least so many `generators`. Up to `kept_readings` are kept, but none whose use has
    faded to `useless`. The state stays within the `limits`.
    """

    generators: int
    kept_readings: int
    limits: Box
    useless: float = 0.0


def predicted(piece: Piece, steps: LinearSteps, k: int, known: Box, effort: Effort) -> tuple[Piece, bool]:
    """Propagate a piece over a step without readings. Return the new piece, and whether it is proved empty.

    `known` is a box that contains the state at the step's end.

    A box that lies wholly outside the limits is not cut to them.
    """
    return FOLLOW(_MOVE, piece, steps, k, known, effort)


def corrected(piece: Piece, steps: LinearSteps, k: int, known: Box, effort: Effort) -> tuple[Piece, bool]:
    """Cut a piece by the readings at the end of a step. Return the new piece, and whether it is proved empty.

    `known` is a box that contains the state.
    """
    return FOLLOW(_READ, piece, steps, k, known, effort)


def relaxed(piece: Piece, steps: LinearSteps, k: int, effort: Effort) -> Piece:
    """Correct a piece by these readings and its kept ones through a gain alone, without cutting it.

    The set then moves towards readings that contradict it, and does not become empty.
    """
    return FOLLOW(_RELAX, piece, steps, k, piece.box, effort)[0]


def ends_of(piece: Piece, rows: Array, effort: Effort) -> Box:
    """Lower and upper bounds over a piece on the linear combinations of the states in `rows`."""
    step = blank_step(rows.shape[1], 0, len(rows), len(rows))._replace(C=np.array([rows]))
    return FOLLOW(_BOUND, piece, step, 0, piece.box, effort)[0].box


def _follow(task: int, piece: Piece, steps: LinearSteps, k: int, known: Box, effort: Effort) -> tuple[Piece, bool]:
    errors, extremes, n = piece.errors, piece.extremes, len(known.lower)
    rows = steps.C[k] if task == _BOUND else identity(n)
    box = _image(steps.F[k] if task == _MOVE else rows, piece.box)
    if task != _BOUND and not is_finite(errors):
        errors, _, extremes = _of_box(piece.box)
        errors = with_room(errors, NONE, steps.noise.shape[2])
    is_wanted, largest, is_empty = np.ones(2 * len(rows), np.intp), _magnitudes(piece.box), False

    if task == _MOVE:
        _widen(box, steps, k, largest)
        errors = move(errors, steps, k, largest)
        count = min(effort.generators + _PER_READING * len(errors.use), _MOST_GENERATORS + 2 * len(errors.center))
        if errors.generators.shape[1] > GROWTH * count:
            errors = with_fewer_generators(errors, np.zeros((n, 0)), count)
    if task != _BOUND:
        _cut(box, known)
    if task in (_READ, _RELAX):
        errors, extremes = _with_box(errors, box, extremes)
        errors = with_readings(errors, steps, k, largest)
        _note_cut_extremes(is_wanted, extremes, steps, k)
    if task == _RELAX:
        errors, box = without_readings(errors), _everything(n)
        is_wanted = np.ones(2 * n, np.intp)

    if task == _BOUND:  # The rows' use is noted in place.
        errors = with_room(errors, NONE, NONE)
    extremes = np.zeros((2 * len(rows), n)) if task == _BOUND else extremes.copy()
    is_empty = _narrow(box, extremes, errors, rows, is_wanted)
    for i in range(len(rows)):
        is_empty |= box.lower[i] > box.upper[i]
    if task == _READ:
        errors = forget(errors, effort.kept_readings, effort.useless, steps.C.shape[1])
    if task != _BOUND and not _is_apart(box, effort.limits):
        _cut(box, effort.limits)
    return Piece(errors, box, extremes), is_empty


@kernel
def _narrow(box: Box, extremes: Array, errors: ErrorSet, T: Array, is_wanted: np.ndarray) -> bool:
    """Cut the wanted ends of a box around T x to those of the set, upper ones first. Return whether it is empty."""
    count, n, width, wanted = len(T), T.shape[1], errors.generators.shape[1], 0
    places, signed = np.zeros(2 * count, np.intp), np.zeros((2 * count + 1, n))
    for end in range(2 * count):
        if is_wanted[end]:
            for j in range(n):
                signed[wanted, j] = T[end, j] if end < count else -T[end - count, j]
            places[wanted] = end
            wanted += 1
    if not wanted:
        return False

    # The last row is zero. If it has an upper end below zero, the set is empty.
    center, radius = np.zeros(max(wanted + 1, n)), np.zeros(max(wanted + 1, n))
    middle, rows, slack = targets_of(errors, signed[: wanted + 1], center, radius)
    multipliers, vertex = np.zeros((wanted + 1, len(errors.use))), np.zeros(width)
    program = program_of(errors.generators[n:], errors.center[n:], errors.own_noise)
    for row in range(wanted):
        if best_multipliers(rows[row : row + 1], program, multipliers[row], vertex):
            for i in range(len(errors.use)):
                multipliers[wanted, i], multipliers[row, i] = multipliers[row, i], 0.0
        point = times(errors.generators[:n], vertex)
        for j in range(n):
            extremes[places[row], j] = errors.center[j] + point[j]
    bound(middle, rows, slack, errors, multipliers, center, radius)

    for row in range(wanted):
        highest, i = sum_range(center[row], radius[row])[1], places[row] % count
        if places[row] < count:
            box.upper[i] = highest if highest < box.upper[i] else box.upper[i]
        else:
            box.lower[i] = -highest if -highest > box.lower[i] else box.lower[i]
    # A reading is in use as far as its own noise has weight in the proofs.
    for row in range(wanted):
        spread = box.upper[places[row] % count] - box.lower[places[row] % count]
        for i in range(len(errors.use) * (spread > 0)):
            errors.use[i] = max(errors.use[i], min(abs(rows[row, errors.own_noise[i]]) / spread, 1.0))
    return center[wanted] + radius[wanted] < 0


@kernel
def _with_box(errors: ErrorSet, box: Box, extremes: Array) -> tuple[ErrorSet, Array]:
    """Cut the set to the box, by adding a reading of each state whose box is much narrower than the set.

    Return the new set and its extreme points.
    """
    n, count = len(box.lower), 0
    states, cut = np.zeros(n, np.intp), extremes.copy()
    for i in range(n):
        states[count] = i
        count += box.upper[i] - box.lower[i] < _FED_BACK * (extremes[i, i] - extremes[n + i, i])
    if not count:
        return errors, extremes
    step = blank_step(n, 0, count, count)
    for row in range(count):
        i = states[row]
        step.reading[0, row], step.noise[0, row, row] = center_and_radius(box.lower[i], box.upper[i])
        step.C[0, row, i], step.present[0, row] = 1.0, True
        cut[i, i], cut[n + i, i] = box.upper[i], box.lower[i]
    out = with_readings(errors, step, NONE, _magnitudes(box))
    for i in range(len(errors.use), len(out.use)):
        out.use[i] = 1.0
    return out, cut


@kernel
def _note_cut_extremes(is_wanted: np.ndarray, extremes: Array, steps: LinearSteps, k: int) -> None:
    """Mark in `is_wanted` the lower and upper bounds that the new readings may narrow, to save linear programs.

    A bound can move only if a reading cuts off the point at which the set reaches it.
    """
    noise = supports(steps.noise[k])
    for end in range(len(extremes)):
        predicted, is_wanted[end] = times(steps.C[k], extremes[end]), 0
        for sensor in range(len(noise)):
            if steps.present[k, sensor] and not abs(predicted[sensor] - steps.reading[k, sensor]) <= noise[sensor]:
                is_wanted[end] = 1


@kernel
def _of_box(box: Box) -> tuple[ErrorSet, Box, Array]:
    n, none = len(box.lower), np.zeros(0, np.intp)
    errors, extremes = (
        ErrorSet(np.zeros(n), np.zeros((n, n)), np.zeros(n), none, np.zeros(0), none),
        np.zeros((2 * n, n)),
    )
    for i in range(n):
        errors.center[i], errors.generators[i, i] = center_and_radius(box.lower[i], box.upper[i])
        for end in range(2 * n):
            extremes[end, i] = box.upper[i] if end == i else box.lower[i] if end == n + i else errors.center[i]
    return errors, box, extremes


@kernel
def _image(matrix: Array, box: Box) -> Box:
    image = Box(np.zeros(len(matrix)), np.zeros(len(matrix)))
    for i in range(len(matrix)):
        total = 0.0, 0.0
        for j in range(matrix.shape[1]):
            if matrix[i, j]:
                total = sum_of(total, product_of((matrix[i, j], matrix[i, j]), (box.lower[j], box.upper[j])))
        image.lower[i], image.upper[i] = total if total[0] <= total[1] else (-math.inf, math.inf)
    return image


@kernel
def _widen(box: Box, steps: LinearSteps, k: int, largest: Array) -> None:
    """Add to a box around F x, in place, the other terms of step k: its known drive and all that is uncertain."""
    first = steps.ends[k - 1] if k else 0
    columns = np.zeros((len(largest), steps.ends[k] - first + steps.linked.shape[2]))
    add_columns(columns, 0, steps.generators, first, steps.ends[k])
    add_columns(columns, steps.ends[k] - first, steps.linked[k], 0, steps.linked.shape[2])
    unknown, defect = supports(columns), reach(steps.defect[k], largest)
    for i in range(len(largest)):
        spread = (unknown[i] + defect[i] + steps.box[k, i]) * (1 + (len(largest) + 4) * EPS)
        total = sum_of(sum_of((box.lower[i], box.upper[i]), (steps.drive[k, i], steps.drive[k, i])), (-spread, spread))
        box.lower[i], box.upper[i] = total if total[0] <= total[1] else (-math.inf, math.inf)


@kernel
def _cut(box: Box, other: Box) -> None:
    for i in range(len(box.lower)):
        box.lower[i], box.upper[i] = max(box.lower[i], other.lower[i]), min(box.upper[i], other.upper[i])


@kernel
def _is_apart(box: Box, other: Box) -> bool:
    is_apart = False
    for i in range(len(box.lower)):
        is_apart |= box.lower[i] > other.upper[i] or box.upper[i] < other.lower[i]
    return is_apart


@kernel
def _magnitudes(box: Box) -> Array:
    largest = np.zeros(len(box.lower))
    for i in range(len(largest)):
        largest[i] = max(-box.lower[i], box.upper[i])
    return largest


@kernel
def _everything(n: int) -> Box:
    box = Box(np.zeros(n), np.zeros(n))
    for i in range(n):
        box.lower[i], box.upper[i] = -math.inf, math.inf
    return box


def _example() -> tuple:
    box = Box(np.zeros(1), np.zeros(1))
    return _MOVE, Piece.of(box), blank_step(1, 0, 0, 0), 0, box, Effort(1, 1, box)


FOLLOW = Compiled(_follow, _example, WAIT)
