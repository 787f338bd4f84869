"""One part of a nonlinear plant's step: prove a box that the state stays in, and linearise on it."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.affine.directed import product_of, sum_of
from ...enclosures.affine.tape import Fault
from ...enclosures.box import Box
from ...enclosures.compiling import kernel
from ...enclosures.rounding import EPS, TINY
from ...enclosures.transition import transition
from ..protocol import LinearSteps, blank_step
from .linear_model import Function, LinearModel, arguments_box, enclosed, linear_model, spread_of
from .linear_part import discrete_move, move, tube
from .signal_lines import Lines

# A guess of all that the state passes through reaches this many times as far as the last tube, beyond the start.
_GUESS = 1.2
_MOST_GUESSES = 4
# A guess serves as it is if its slack is unlikely to add more than this share to all that is unknown.
_HARMLESS_SLACK = 0.02
# A part is too long if its motion adds more to the model's remainder than the first share of all else that is unknown
# in it, and more to the state than the second share of the tube's width.
_ADDED_REMAINDER, _ADDED_WIDTH = 0.05, 3e-4
# The steepest slopes that are followed, times the part's length: of a rate by its own state, and by another.
_STEEPEST_OWN, _STEEPEST = 1e10, 1e16
# The ends close in on a jump until they are this share of a part's motion apart. No simulation comes closer.
_CLOSEST = 1e-12
_BEYOND = 1 + 8 * EPS
# The length of a discrete plant's step, which has none.
DISCRETE = -1.0


class Move(NamedTuple):
    """An enclosure of a nonlinear plant's motion over a part of a step.

    `step` is the linear step, and `ends` a box around the state after it. `remainder` is what it has added to each
    state's radius for what is not linear, and `given` what it has added for w and the parameters. If the part was too
    long, `remainder` is empty.
    """

    step: LinearSteps
    ends: Box
    remainder: Array
    given: Array


def standing_still(box: Box) -> Move:
    n = len(box.lower)
    return Move(LinearSteps.standing_still(n, 0, 0), box, np.zeros(n), np.zeros(n))


@kernel
def moved(
    function: Function, start: Box, limits: Box, signals: Lines, length: float, widest: Array
) -> tuple[Move, Fault]:
    """Enclose a nonlinear plant's motion from the box `start`, over a part of a step of this length.

    No part is too long for a state that is negligible beside its entry in `widest`.
    """
    n = len(start.lower)
    rows, too_long = np.zeros(n, np.intp), Move(blank_step(n, 0, 0, 0), start, np.zeros(0), np.zeros(0))
    for i in range(n):
        rows[i] = i
    at_start, fault = linear_model(
        function, start, Lines(signals.start, np.zeros(len(signals.rise)), signals.band), rows
    )
    if length == DISCRETE or fault.row >= 0:
        return Move(discrete_move(at_start), at_start.range, at_start.remainder, at_start.given), fault

    # While the state is inside the guess, the linear model holds and keeps it strictly inside. So it never leaves.
    model, guess, passed, is_proved = at_start, start, _passed(at_start, length, start, start), False
    for _ in range(_MOST_GUESSES):
        guess = _guess(start, passed, limits)
        model, fault = linear_model(function, guess, signals, rows)
        if fault.row >= 0:
            return too_long, fault
        passed, is_proved = _passed(model, length, start, guess), True
        for i in range(n):
            is_above = passed.lower[i] > guess.lower[i] or guess.lower[i] <= limits.lower[i]
            is_below = passed.upper[i] < guess.upper[i] or guess.upper[i] >= limits.upper[i]
            is_proved &= is_above and is_below and passed.lower[i] <= passed.upper[i]
        if is_proved:
            break
    if not is_proved:
        return too_long, fault

    # Linearise again on what was proved, or the slack of the guess would feed back.
    if _cut_to(passed, guess, model, at_start):
        model, fault = linear_model(function, passed, signals, rows)
        _level_steep_slopes(model, passed, length)
    flow = transition(model.J, length)
    if fault.row >= 0 or not len(flow.shares) or _is_too_coarse(model, at_start, passed, length, widest):
        return too_long, fault
    remainder, given = np.zeros(n), np.zeros(n)
    for i in range(n):
        # A fast state forgets what entered early in the part.
        memory = min(length, flow.reach[i, i])
        remainder[i], given[i] = memory * model.remainder[i], memory * model.given[i]
    ends = _ends(function, model, start, passed, signals, length, rows)
    return Move(move(model, flow, start), ends, remainder, given), fault


@kernel
def _passed(model: LinearModel, length: float, start: Box, within: Box) -> Box:
    """A box around all states that the linear model passes through, for as long as they stay in the box `within`.

    It is cut to what the range of each rate allows. The model may be changed into another that is valid.
    """
    _level_steep_slopes(model, within, length)
    passed = tube(model, length, start, within)
    for i in range(len(start.lower)):
        # Each end lies strictly beyond all that the state reaches.
        least = (
            start.lower[i] + length * min(model.range.lower[i], 0.0) * _BEYOND - 4 * EPS * abs(start.lower[i]) - TINY
        )
        most = start.upper[i] + length * max(model.range.upper[i], 0.0) * _BEYOND + 4 * EPS * abs(start.upper[i]) + TINY
        passed.lower[i] = passed.lower[i] if passed.lower[i] > least else least
        passed.upper[i] = passed.upper[i] if passed.upper[i] < most else most
    return passed


@kernel
def _level_steep_slopes(model: LinearModel, within: Box, length: float) -> None:
    """Move each entry of J that is too steep to integrate, as that of a root at zero, into the linearisation error."""
    for i in range(len(model.J)):
        for j in range(len(model.J)):
            if abs(model.J[i, j]) * length > (_STEEPEST_OWN if i == j else _STEEPEST):
                added = abs(model.J[i, j]) * max(within.upper[j] - model.about[j], model.about[j] - within.lower[j])
                model.J[i, j], model.box[i] = 0.0, (model.box[i] + added) * _BEYOND
                model.remainder[i] += added * _BEYOND


@kernel
def _guess(start: Box, passed: Box, limits: Box) -> Box:
    guess = Box(np.zeros(len(start.lower)), np.zeros(len(start.lower)))
    for i in range(len(start.lower)):
        lower, upper = min(passed.lower[i], start.lower[i]), max(passed.upper[i], start.upper[i])
        margin = (_GUESS - 1) / 2 * (start.lower[i] - lower + (upper - start.upper[i]))
        margin += 2**10 * EPS * max(-lower, upper) + 10 * TINY
        guess.lower[i], guess.upper[i] = max(lower - margin, limits.lower[i]), min(upper + margin, limits.upper[i])
    return guess


@kernel
def _cut_to(passed: Box, guess: Box, model: LinearModel, at_start: LinearModel) -> bool:
    """Cut the box `passed` to the box `guess`, in place, and return whether it is worth linearising again.

    It is if a model on the cut box would be much better than `model`, which holds on `guess`.
    """
    share, is_better = 1.0, False
    for i in range(len(guess.lower)):
        for end in passed:
            end[i] = min(max(end[i], guess.lower[i]), guess.upper[i])
        share = min(share, (passed.upper[i] - passed.lower[i]) / (guess.upper[i] - guess.lower[i] + TINY))
    for i in range(len(guess.lower)):
        is_better |= (1 - share**2) * model.remainder[i] > _HARMLESS_SLACK * spread_of(at_start, i)
    return is_better


@kernel
def _is_too_coarse(model: LinearModel, at_start: LinearModel, passed: Box, length: float, widest: Array) -> bool:
    for i in range(len(widest)):
        allowed = (
            _ADDED_REMAINDER * spread_of(at_start, i) + _ADDED_WIDTH * (passed.upper[i] - passed.lower[i]) / length
        )
        # Under a root, bounds shrink towards zero without end, and every part looks too long beside them.
        matters = max(-passed.lower[i], passed.upper[i]) > EPS * widest[i]
        if matters and model.remainder[i] - at_start.remainder[i] > allowed:
            return True
    return False


@kernel
def _ends(
    function: Function, model: LinearModel, start: Box, passed: Box, signals: Lines, length: float, rows: Indices
) -> Box:
    """A box around the state at the end, from the range of each rate alone.

    Where a linear model is poor, as at a jump, each end moves only at the rate that the state has near it.
    """
    ends, lengths = Box(np.zeros(len(rows)), np.zeros(len(rows))), (length * (1 - 2 * EPS), length * (1 + 2 * EPS))
    for i in rows:
        lower, upper = start.lower[i], start.upper[i]
        least, most = sum_of((lower, upper), product_of(lengths, (model.range.lower[i], model.range.upper[i])))
        motion = max(most - upper, lower - least)
        depth = min((upper - lower) / 4, motion) if upper - lower > _CLOSEST * motion else 0.0
        for trial in range(6 * (model.remainder[i] > model.given[i] + depth / length / 20)):
            is_upper, reach = trial % 2, depth * (1.0, 1 / 16, 0.0)[trial // 2]
            if trial > 1 and (most < upper if is_upper else least > lower):
                continue
            slab, level = arguments_box(function, passed, signals), upper - reach if is_upper else lower + reach
            (slab.lower if is_upper else slab.upper)[i] = level
            found, fault = enclosed(function, slab, rows[i : i + 1])
            below, above = sum_of((lower, upper), product_of(lengths, (found.lower[0], found.upper[0])))
            if fault.row < 0 and math.isfinite(above - below):
                least, most = (
                    (least, min(most, max(level, above))) if is_upper else (max(least, min(level, below)), most)
                )
        ends.lower[i], ends.upper[i] = max(least, passed.lower[i]), min(most, passed.upper[i])
    return ends
