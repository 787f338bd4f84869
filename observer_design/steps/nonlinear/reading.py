"""A nonlinear plant's readings as linear ones, on a box from which slices that contradict them are first cut."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.affine.directed import Range, center_and_radius, product_of, quotient_of, sum_of
from ...enclosures.affine.tape import Fault
from ...enclosures.box import Box
from ...enclosures.compiling import kernel, light_kernel
from ...enclosures.loops import add_columns
from ...enclosures.turns import TURN
from ..protocol import LinearSteps, blank_step
from .linear_model import Function, LinearModel, arguments_box, enclosed, linear_model, spread_of
from .signal_lines import Lines

# The box is shaved while a sensor's remainder exceeds this share of its noise, and that narrows some state to the
# second share. Each state is cut into so many slices.
_ROUGH, _NARROWED, _SLICES, _MOST_SHAVES = 0.5, 0.9, 16, 4


class Sensors(NamedTuple):
    """Which outputs to use, and what their readings say.

    `rows` lists those outputs. For every output, `allowed` has the range that its reading allows, and `is_angle`
    whether it is an angle.
    """

    rows: Indices
    allowed: Box
    is_angle: np.ndarray


class Reading(NamedTuple):
    """The readings at one sample, linearised on a box around the state.

    `box` is what is left once slices that contradict them are cut off, and `model` encloses the outputs on it. `step`
    has the readings that can narrow that box. `roughness` has each linearisation error over its sensor's noise, and inf
    for an angle whose turn is in doubt. `is_refuted` says that no state in the box gives the readings.
    """

    model: LinearModel
    box: Box
    step: LinearSteps
    roughness: Array
    is_refuted: bool


@kernel
def read(function: Function, state: Box, signals: Lines, sensors: Sensors) -> tuple[Reading, Fault]:
    n, count, shaves = len(state.lower), len(sensors.rows), 0
    box, roughness, is_refuted = arguments_box(function, state, signals), np.zeros(count), False
    state = Box(box.lower[:n], box.upper[:n])
    while True:
        model, fault = linear_model(function, state, signals, sensors.rows)
        is_rough = False
        for i in range(count):
            lower, upper, turns = possible(sensors, i, (model.range.lower[i], model.range.upper[i]))
            row = sensors.rows[i]
            noise = (sensors.allowed.upper[row] - sensors.allowed.lower[row]) / 2 + model.given[i] + model.rounded[i]
            roughness[i] = math.inf if turns > 1 else model.remainder[i] / noise
            is_rough, is_refuted = is_rough or roughness[i] > _ROUGH, is_refuted or lower > upper
        if fault.row >= 0 or is_refuted or not is_rough or shaves == _MOST_SHAVES:
            break
        share = _shave(function, box, n, sensors)
        is_refuted, shaves = share < 0, shaves + 1 if share < _NARROWED else _MOST_SHAVES
        if is_refuted or share == 1:
            break
    step, is_missed = _as_step(model, state, sensors)
    return Reading(model, state, step, roughness, (is_refuted or is_missed) and fault.row < 0), fault


@light_kernel
def possible(sensors: Sensors, place: int, predicted: Range) -> tuple[float, float, float]:
    """Intersect an output's predicted range with what its reading allows.

    Return the two ends, which cross if nothing is left, and in how many turns an angle's reading fits: 0, 1, or 2 for
    several. That count is 1 for any other output.
    """
    row = sensors.rows[place]
    allowed = sensors.allowed.lower[row], sensors.allowed.upper[row]
    if sensors.is_angle[row]:
        least, most = quotient_of(sum_of(predicted, (-allowed[1], -allowed[0])), TURN)
        first, last = np.ceil(least), np.floor(most)
        if not first >= last:
            return predicted[0], predicted[1], 2.0
        if first > last:
            return math.inf, -math.inf, 0.0
        allowed = sum_of(allowed, product_of((first, first), TURN))
    return max(predicted[0], allowed[0]), min(predicted[1], allowed[1]), 1.0


@kernel
def _shave(function: Function, box: Box, n: int, sensors: Sensors) -> float:
    """Narrow a box in place, by dropping the outer slices of each state in which an output misses its reading.

    Return the least share that a state has kept, or −1 if nothing is left.
    """
    least_share = 1.0
    for i in range(n):
        lower, upper = box.lower[i], box.upper[i]
        start, width, kept = lower, (upper - lower) / _SLICES, _SLICES
        for is_top in range(2 * (width > 0)):
            while kept:
                cut = min(max(upper - width if is_top else lower + width, lower), upper)
                box.lower[i], box.upper[i] = (lower, upper) if kept == 1 else (cut, upper) if is_top else (lower, cut)
                if not _misses(function, box, sensors):
                    break
                (lower, upper), kept = (lower, cut) if is_top else (cut, upper), kept - 1
        box.lower[i], box.upper[i] = (lower, upper) if kept else (start, start + _SLICES * width)
        if not kept:
            return -1.0
        least_share = min(least_share, kept / _SLICES)
    return least_share


@kernel
def _misses(function: Function, box: Box, sensors: Sensors) -> bool:
    found, fault = enclosed(function, box, sensors.rows)
    misses = False
    for i in range(len(sensors.rows)):
        lower, upper, _ = possible(sensors, i, (found.lower[i], found.upper[i]))
        misses |= lower > upper
    return misses and fault.row < 0


@kernel
def _as_step(model: LinearModel, state: Box, sensors: Sensors) -> tuple[LinearSteps, bool]:
    """Each reading as a strip for J x, cut to what the box allows, and whether one misses the box."""
    count, n = model.J.shape
    strips, places, kept, is_missed = np.zeros((count, 2)), np.zeros(count, np.intp), 0, False
    for i in range(count):
        lower, upper, _ = possible(sensors, i, (model.range.lower[i], model.range.upper[i]))
        spread = spread_of(model, i)
        strip, on_box = (
            sum_of(sum_of((lower, upper), (-spread, spread)), (-model.drive[i], -model.drive[i])),
            (0.0, 0.0),
        )
        for j in range(n):
            slope = model.J[i, j], model.J[i, j]
            strip = sum_of(strip, product_of(slope, (model.about[j], model.about[j])))
            on_box = sum_of(on_box, product_of(slope, (state.lower[j], state.upper[j])))
        is_missed |= strip[0] > on_box[1] or strip[1] < on_box[0]
        if (strip[0] > on_box[0] or strip[1] < on_box[1]) and abs(strip[1] - strip[0]) < math.inf:
            strips[kept, 0], strips[kept, 1] = center_and_radius(max(strip[0], on_box[0]), min(strip[1], on_box[1]))
            places[kept] = i
            kept += 1
    step = blank_step(n, 0, kept, kept)
    for k in range(kept):
        add_columns(step.C[0, k:], 0, model.J[places[k] : places[k] + 1], 0, n)
        step.reading[0, k], step.noise[0, k, k], step.present[0, k] = strips[k, 0], strips[k, 1], True
    return step, is_missed
