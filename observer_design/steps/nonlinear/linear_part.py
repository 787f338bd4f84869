"""A part of a step of a linear model with boxes: where it ends, and all that it can pass through."""

import numpy as np

from ...arrays import Array
from ...enclosures.affine.directed import center_and_radius
from ...enclosures.box import Box
from ...enclosures.compiling import kernel
from ...enclosures.loops import add_columns, add_magnitudes, product, reach, supports, times
from ...enclosures.rounding import TINY, rounding
from ...enclosures.transition import Transition, transition
from ..protocol import LinearSteps, blank_step
from .linear_model import LinearModel, spread_of

# A part is short if it spans at most about this share of the model's time constants.
_SHORT = 0.1
# More than the share by which any sum of magnitudes here is rounded.
_UP = 1 + rounding(2**20)


@kernel
def tube(model: LinearModel, length: float, start: Box, within: Box) -> Box:
    """Bounds on the state at every instant of a part, for as long as it stays `within` this box. They may be NaN."""
    n, speeds = len(model.J), np.zeros(model.J.shape)
    add_magnitudes(speeds, length, model.J)
    for turned in reach(speeds, supports(speeds)):
        if not turned <= _SHORT**2:
            return long_tube(model, transition(model.J, length), start)

    # Over a short part, it is enough that the state moves no faster than the model does anywhere.
    _, radius, rate, size = _about_the_center(model, within)
    least, most, from_state = np.zeros(n), np.zeros(n), reach(model.J, radius)
    for i in range(n):
        spread = from_state[i] + spread_of(model, i)
        spread += rounding(2 * n + 6) * size[i]
        falls = length * min(rate[i] + min(model.rise[i], 0.0) - spread, 0.0)
        rises = length * max(rate[i] + max(model.rise[i], 0.0) + spread, 0.0)
        least[i] = start.lower[i] + falls - rounding(2) * abs(start.lower[i]) - TINY + 0 * spread
        most[i] = start.upper[i] + rises + rounding(2) * abs(start.upper[i]) + TINY + 0 * spread
    return Box(least, most)


@kernel
def long_tube(model: LinearModel, flow: Transition, start: Box) -> Box:
    """Bounds on the state at every instant of a part of a step that is not short beside the model's time constants.

    An integral up to any instant lies between the sums of its negative and of its positive generators.
    """
    n, (center, radius, rate, size) = len(model.J), _about_the_center(model, start)
    moved, rising = times(flow.generators, rate), times(flow.generators, model.rise)
    shared, unknown = supports(product(flow.generators, model.generators)), np.zeros(n)
    for i in range(n):
        unknown[i] = model.box[i] + model.rounded[i]
    from_start, from_boxes, missed = reach(flow.largest, radius), reach(flow.reach, unknown), reach(flow.missed, size)
    least, most = np.zeros(n), np.zeros(n)
    for i in range(n):
        falls, rises, spread = 0.0, 0.0, from_start[i] + from_boxes[i] + missed[i]
        for row in range(i, len(moved), n):
            falls, rises = falls + min(moved[row], 0.0), rises + max(moved[row], 0.0)
            spread += abs(rising[row]) + shared[row]
        spread = spread * _UP + rounding(4) * (abs(center[i]) + rises - falls) + TINY if len(moved) else np.nan
        least[i], most[i] = center[i] + falls - spread, center[i] + rises + spread
    return Box(least, most)


@kernel
def move(model: LinearModel, flow: Transition, start: Box) -> LinearSteps:
    """Sample a linear model over a part of a step, as one discrete step for a state that starts in this box."""
    n, shared, width = len(model.J), model.generators.shape[1], model.generators.shape[1]
    columns, offset, size = np.zeros((n, shared + n)), np.zeros(n), np.zeros(n)
    add_columns(columns, 0, model.generators, 0, shared)
    for i in range(n):
        columns[i, width] = model.box[i]
        width += model.box[i] > 0
        offset[i] = max(start.upper[i] - model.about[i], model.about[i] - start.lower[i])
        size[i] = abs(model.drive[i]) + abs(model.rise[i]) + spread_of(model, i)

    step = _from_its_point(model, flow.F, len(flow.shares) * width)
    effects = product(flow.generators, columns)
    moved, rising = times(flow.generators, model.drive), times(flow.generators, model.rise)
    for j in range(len(flow.shares)):
        add_columns(step.generators, j * width, effects[j * n : (j + 1) * n], 0, width)
    defect, rounded, missed = reach(flow.error, offset), reach(flow.reach, model.rounded), reach(flow.missed, size)
    for i in range(n):
        drive = 0.0
        for j in range(len(flow.shares)):
            drive += moved[j * n + i] + flow.shares[j] * rising[j * n + i]
        step.drive[0, i] += model.about[i] + drive
        step.box[0, i] += (defect[i] + rounded[i] + missed[i]) * _UP + rounding(2) * abs(model.about[i])
    return step


@kernel
def discrete_move(model: LinearModel) -> LinearSteps:
    step = _from_its_point(model, model.J, model.generators.shape[1])
    add_columns(step.generators, 0, model.generators, 0, model.generators.shape[1])
    for i in range(len(model.J)):
        step.drive[0, i] += model.drive[i]
        step.box[0, i] += (model.box[i] + model.rounded[i] + rounding(1) * abs(model.drive[i])) * (1 + rounding(4))
    return step


@kernel
def _from_its_point(model: LinearModel, F: Array, generators: int) -> LinearSteps:
    """The step x ← F (x − about), with room for so many generators."""
    n, magnitudes = len(F), np.zeros(len(F))
    step = blank_step(n, generators, 0, 0)
    add_columns(step.F[0], 0, F, 0, n)
    for i in range(n):
        magnitudes[i] = abs(model.about[i])
    moved, terms = times(F, model.about), reach(F, magnitudes)
    for i in range(n):
        step.drive[0, i], step.box[0, i] = -moved[i], rounding(n + 2) * terms[i]
    return step


@kernel
def _about_the_center(model: LinearModel, box: Box) -> tuple[Array, Array, Array, Array]:
    """Evaluate a linear model of dx/dt about the centre of a box, for bounds on how far the state can move.

    Return the centre, the radius, the rate at the centre, and the sum of the magnitudes of all terms of a rate in the
    box.
    """
    n = len(model.J)
    center, radius, offset, furthest = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    for i in range(n):
        center[i], radius[i] = center_and_radius(box.lower[i], box.upper[i])
        offset[i] = center[i] - model.about[i]
        furthest[i] = abs(offset[i]) + radius[i]
    rate, size = times(model.J, offset), reach(model.J, furthest)
    for i in range(n):
        rate[i] += model.drive[i]
        size[i] += abs(model.drive[i]) + abs(model.rise[i]) + spread_of(model, i)
    return center, radius, rate, size
