"""One step of the stepwise engine: forget, reduce, move, read, correct, and bound the targets."""

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.compiling import Compiled, kernel, light_kernel
from ...enclosures.loops import (
    add_columns,
    add_product,
    order_of,
    product,
    reach,
    supports,
    times,
)
from ...enclosures.reduction import FIXED, STRETCHABLE, reduced
from ...enclosures.rounding import EPS, TINY
from ...steps.protocol import LinearSteps
from .error_set import ErrorSet, Findings, Settings
from .gain import best_gain
from .multipliers import best_multipliers

# A reduction is due when the number of generators has grown by this factor.
_GROWTH = 1.6
# The use of a kept reading fades by this factor in each step that has a reading.
_FADING = 0.9
# Beyond so many states, NumPy's matrix products are faster than compiled loops.
_LARGEST_COMPILED = 48
# About how many seconds a small step takes before it is compiled.
_PLAIN_STEP = 2e-3
# Plain steps are taken in batches of this size, between which the compiled code may be loaded.
_PLAIN_BATCH = 64


def take(errors: ErrorSet, steps: LinearSteps, settings: Settings) -> tuple[ErrorSet, Findings]:
    """The set after these steps, and what was found at each."""
    count, sensors, n = steps.C.shape
    rows = n + sensors + len(settings.targets)
    centers, radii, gains = np.empty((count, rows)), np.empty((count, rows)), np.zeros((count, n, sensors))
    run, done = _TAKE if n <= _LARGEST_COMPILED else _take, 0
    while done < count:
        stop = count if _TAKE.is_loaded else min(done + _PLAIN_BATCH, count)
        errors, multipliers = run(errors, steps, settings, done, stop, centers, radii, gains)
        done = stop
    return errors, Findings(centers, radii, gains, multipliers, errors.source)


def expect_steps(count: float, states: int) -> None:
    """Load the compiled code now if so many steps repay that."""
    if states <= _LARGEST_COMPILED:
        _TAKE.expect(count * _PLAIN_STEP * max(1, states / 8))


def _take(
    errors: ErrorSet,
    steps: LinearSteps,
    settings: Settings,
    first: int,
    stop: int,
    centers: Array,
    radii: Array,
    gains: Array,
) -> tuple[ErrorSet, Array]:
    n, sensors, unknowns = len(settings.largest), steps.C.shape[1], steps.noise.shape[2]
    multipliers: Array = np.zeros((0, 0))
    for k in range(first, stop):
        errors = _forget(errors, settings.kept_readings)
        if settings.is_box:
            errors = _boxed(errors, unknowns)
        elif errors.generators.shape[1] > _GROWTH * settings.generators:
            generators, columns, box = reduced(errors.generators, _roles(errors, steps.linked[k]), settings.generators)
            errors = _with_generators(errors, generators, columns, box)

        # `_move` makes new arrays, which the rest of the step changes in place.
        errors = _move(errors, steps, k, settings.largest)
        Z, center, radius = errors.generators, centers[k], radii[k]
        read, residuals, rows, box = _read(errors, steps, k, settings.largest)
        _narrow(residuals, rows, box, errors, read if settings.refines else n, center[n:], radius[n:])
        if read < len(Z) and _is_finite(errors):
            K = best_gain(_with_targets(Z[:n], settings.targets), Z[read:], unknowns)[:n]
            if settings.below < 1:
                usual = _columns(settings.steady_gain, errors.source[read - n :])
                K = K if _cuts_below(Z[:n], Z[read:], K, usual, settings.below) else usual
            if len(K):
                _correct(errors, read, K, gains[k])

        middle, rows, box = _targets(errors, settings.targets, center, radius)
        center, radius = center[n + sensors :], radius[n + sensors :]
        multipliers = _narrow(middle, rows, box, errors, len(Z) if settings.refines else n, center, radius)
        _note_use(errors, rows, radius)
    return errors, multipliers


@light_kernel
def _rounding(errors: ErrorSet, sensors: int) -> float:
    """Twice the relative error of the two dot products that a value can meet in one part of a step."""
    return 2 * (len(errors.center) + sensors + 3) * EPS


@kernel
def _magnitudes(errors: ErrorSet) -> Array:
    """For each row, the sum of the magnitudes of its terms. For a state, that bounds its own."""
    magnitudes = supports(errors.generators)
    for i in range(len(magnitudes)):
        magnitudes[i] += abs(errors.center[i]) + errors.box[i]
    return magnitudes


@kernel
def _within(magnitudes: Array, largest: Array) -> Array:
    least = np.zeros(len(largest))
    for i in range(len(largest)):
        least[i] = magnitudes[i] if magnitudes[i] < largest[i] else largest[i]
    return least


@kernel
def _with_rows(errors: ErrorSet, count: int, width: int) -> ErrorSet:
    """A set of zeros with the same states, so many kept readings and so many generators."""
    rows = len(errors.center) - len(errors.use) + count
    own_noise, source = np.zeros(count, np.intp), np.zeros(count, np.intp)
    return ErrorSet(np.zeros(rows), np.zeros((rows, width)), np.zeros(rows), own_noise, np.zeros(count), source)


@light_kernel
def _copy_row(out: ErrorSet, to: int, errors: ErrorSet, row: int) -> None:
    n = len(errors.center) - len(errors.use)
    add_columns(out.generators[to:], 0, errors.generators[row : row + 1], 0, errors.generators.shape[1])
    out.center[to], out.box[to] = errors.center[row], errors.box[row]
    if row >= n:
        out.own_noise[to - n], out.use[to - n] = errors.own_noise[row - n], errors.use[row - n]
        out.source[to - n] = errors.source[row - n]


@kernel
def _forget(errors: ErrorSet, count: int) -> ErrorSet:
    """Keep the `count` readings that have served most."""
    n, dropped = len(errors.center) - len(errors.use), len(errors.use) - count
    if dropped <= 0:
        return errors
    if not count:
        none = errors.source[:0]
        return ErrorSet(errors.center[:n], errors.generators[:n], errors.box[:n], none, errors.use[:0], none)
    out, order = _with_rows(errors, count, errors.generators.shape[1]), order_of(errors.use)
    for i in range(n + count):
        _copy_row(out, i, errors, i if i < n else n + order[dropped + i - n])
    return out


@kernel
def _boxed(errors: ErrorSet, unknowns: int) -> ErrorSet:
    out = _with_rows(errors, 0, len(errors.center) + unknowns)
    radius = supports(errors.generators)
    for i in range(len(out.center)):
        out.center[i], out.generators[i, i], out.box[i] = errors.center[i], radius[i], errors.box[i]
    return out


@kernel
def _roles(errors: ErrorSet, linked: Array) -> Indices:
    """In a reduction, generators that the next step adds to stay as they are, and no reading loses its own noise."""
    width, unknowns = errors.generators.shape[1], linked.shape[1]
    roles = np.zeros(width, np.intp)
    for column in errors.own_noise:
        roles[column] = STRETCHABLE
    for j in range(unknowns):
        roles[width - unknowns + j] = STRETCHABLE
        for i in range(len(linked)):
            if linked[i, j] != 0:
                roles[width - unknowns + j] = FIXED
    return roles


@kernel
def _with_generators(errors: ErrorSet, generators: Array, columns: Indices, box: Array) -> ErrorSet:
    """After a reduction, which has kept these columns and added this box."""
    for i in range(len(box)):
        box[i] += errors.box[i] * (1 + 2 * EPS)
    place, own_noise = np.zeros(errors.generators.shape[1], np.intp), np.zeros(len(errors.own_noise), np.intp)
    for j in range(len(columns)):
        place[columns[j]] = j
    for i in range(len(own_noise)):
        own_noise[i] = place[errors.own_noise[i]]
    return ErrorSet(errors.center, generators, box, own_noise, errors.use, errors.source)


@kernel
def _move(errors: ErrorSet, steps: LinearSteps, k: int, largest: Array) -> ErrorSet:
    """Predict the states. Add an empty row for each reading that is present, and columns for its unknowns."""
    F, Z, kept = steps.F[k], errors.generators, len(errors.use)
    n, sensors, unknowns, width = len(F), steps.C.shape[1], steps.linked.shape[2], Z.shape[1]
    first, present = steps.ends[k - 1] if k else 0, 0
    for sensor in range(sensors):
        present += steps.present[k, sensor]
    boxes = width + steps.ends[k] - first
    out = _with_rows(errors, kept + present, boxes + n + unknowns)
    add_product(out.generators, 1.0, F, Z[:n])
    add_columns(out.generators, width - unknowns, steps.linked[k], 0, unknowns)
    add_columns(out.generators, width, steps.generators, first, steps.ends[k])
    for i in range(n, n + kept):
        _copy_row(out, i, errors, i)
        out.source[i - n] += sensors
        out.use[i - n] *= _FADING if present else 1.0

    # The box becomes generators, so that it is not boxed again at each step.
    rounding, magnitudes, unseen = _rounding(errors, sensors), _magnitudes(errors), np.zeros(n)
    for i in range(n):
        unseen[i] = errors.box[i] + rounding * magnitudes[i]
    carried, defect = reach(F, unseen), reach(steps.defect[k], _within(magnitudes, largest))
    moved, added = times(F, errors.center), supports(steps.linked[k])
    for i in range(n):
        out.center[i] = moved[i] + steps.drive[k, i]
        box = (carried[i] + defect[i] + steps.box[k, i]) * (1 + rounding)
        out.generators[i, boxes + i] = box + rounding * (abs(steps.drive[k, i]) + added[i]) + TINY
    return out


@kernel
def _read(errors: ErrorSet, steps: LinearSteps, k: int, largest: Array) -> tuple[int, Array, Array, Array]:
    """Fill in the rows that `_move` has left empty. Return the first of them, and for every sensor its predicted
    residual with its generators and its box."""
    C, Z = steps.C[k], errors.generators
    sensors, n, unknowns, width = len(C), len(largest), steps.noise.shape[2], Z.shape[1]
    rounding, magnitudes = _rounding(errors, sensors), _magnitudes(errors)

    # A residual is the predicted reading less the real one. With its error Y ε, it sums to zero.
    Y = product(C, Z[:n])
    add_columns(Y, width - unknowns, steps.noise[k], 0, unknowns)
    # What is uncertain in C joins each sensor's own noise, so that the gain allows for it.
    uncertain = reach(steps.reading_defect[k], _within(magnitudes, largest))
    for sensor in range(sensors):
        Y[sensor, width - sensors + sensor] += uncertain[sensor] * (1 + rounding)
    residuals, terms, spread = times(C, errors.center), reach(C, magnitudes), supports(Y)
    first, boxes = len(Z), np.zeros(sensors)
    for sensor in range(sensors - 1, -1, -1):
        residuals[sensor] -= steps.reading[k, sensor]
        boxes[sensor] = steps.reading_box[k, sensor] * (1 + rounding)
        boxes[sensor] += rounding * (terms[sensor] + abs(residuals[sensor]) + spread[sensor])
        if steps.present[k, sensor]:
            first -= 1
            add_columns(Z[first:], 0, Y[sensor : sensor + 1], 0, width)
            errors.center[first], errors.box[first] = residuals[sensor], boxes[sensor]
            errors.own_noise[first - n], errors.source[first - n] = width - sensors + sensor, sensor
    return first, residuals, Y, boxes


@kernel
def _is_finite(errors: ErrorSet) -> bool:
    total = 0.0
    for magnitude in _magnitudes(errors):
        total += magnitude
    return total < np.inf


@kernel
def _correct(errors: ErrorSet, first: int, K: Array, gain: Array) -> None:
    """Take K times the rows from `first` on from the states. Those rows are zero, so any gain is sound."""
    Z, n = errors.generators, len(gain)
    rounding, magnitudes = _rounding(errors, gain.shape[1]), _magnitudes(errors)
    add_product(Z, -1.0, K, Z[first:])
    shift, from_readings = times(K, errors.center[first:]), reach(K, errors.box[first:])
    for i in range(n):
        errors.center[i] -= shift[i]
        errors.box[i] = rounding * magnitudes[i] + from_readings[i] * (1 + rounding)
        for j in range(K.shape[1]):
            gain[i, errors.source[first - n + j]] = K[i, j]


@kernel
def _cuts_below(Z: Array, Y: Array, K: Array, usual: Array, share: float) -> bool:
    """Whether K leaves some radius below this share of what the usual gain leaves, which may be none.

    On a plant that is sampled fast, each small cut adds a reading's noise to the states that it does not cut.
    """
    before, after = _radius_after(Z, Y, usual), _radius_after(Z, Y, K)
    is_cut = False
    for i in range(len(Z)):
        is_cut |= after[i] < share * before[i]
    return is_cut


@kernel
def _radius_after(Z: Array, Y: Array, K: Array) -> Array:
    corrected = np.zeros(Z.shape)
    add_columns(corrected, 0, Z, 0, Z.shape[1])
    add_product(corrected, -1.0, K, Y)
    return supports(corrected)


@kernel
def _columns(matrix: Array, columns: Indices) -> Array:
    out = np.zeros((len(matrix), len(columns)))
    for i in range(len(matrix)):
        for j in range(len(columns)):
            out[i, j] = matrix[i, columns[j]]
    return out


@kernel
def _with_targets(Z: Array, targets: Array) -> Array:
    """The rows that a gain should make narrow: the states, and the targets unless those are as many."""
    if len(targets) == len(Z):
        return Z
    both = np.zeros((len(Z) + len(targets), Z.shape[1]))
    add_columns(both, 0, Z, 0, Z.shape[1])
    add_product(both[len(Z) :], 1.0, targets, Z)
    return both


@kernel
def _targets(errors: ErrorSet, T: Array, center: Array, radius: Array) -> tuple[Array, Array, Array]:
    """Write the bounds of the states. Return the centre, the generators and the box of the targets T x."""
    Z, n = errors.generators, T.shape[1]
    rounding, spread, slack = _rounding(errors, 0), supports(Z[:n]), np.zeros(n)
    for i in range(n):
        slack[i] = errors.box[i] + rounding * (abs(errors.center[i]) + spread[i] + errors.box[i])
        center[i], radius[i] = errors.center[i], spread[i] + slack[i] + TINY
    return times(T, errors.center), product(T, Z[:n]), reach(T, slack)


@light_kernel
def _note_use(errors: ErrorSet, rows: Array, radius: Array) -> None:
    """A reading is in use as far as its own noise has weight in the targets' bounds."""
    for i in range(len(errors.use)):
        weight = 0.0
        for target in range(len(rows)):
            weight += abs(rows[target, errors.own_noise[i]]) / radius[target]
        errors.use[i] = max(errors.use[i], weight)


@kernel
def _narrow(middle: Array, rows: Array, box: Array, errors: ErrorSet, stop: int, center: Array, radius: Array) -> Array:
    """Write the bounds of middle + rows ε ± box, less the best multiples of the kept readings before the row `stop`.

    `rows` is left with what remains. The multipliers are returned.
    """
    n = len(errors.center) - len(errors.use)
    Y, multipliers = errors.generators[n:stop], np.zeros((len(rows), stop - n))
    rounding, slack = _rounding(errors, 0), supports(Y)
    for i in range(len(Y)):
        slack[i] = errors.box[n + i] + rounding * (abs(errors.center[n + i]) + slack[i] + errors.box[n + i])
    for row in range(len(rows) if len(Y) else 0):
        best_multipliers(rows[row : row + 1], Y, multipliers[row])
    add_product(rows, -1.0, multipliers, Y)
    shift, from_readings, spread = times(multipliers, errors.center[n:]), reach(multipliers, slack), supports(rows)
    for row in range(len(rows)):
        center[row], radius[row] = middle[row] - shift[row], spread[row] + box[row] + from_readings[row] + TINY
    return multipliers


def _example() -> tuple:
    errors, one = ErrorSet.of(np.zeros(1), np.eye(1), 1), np.ones((1, 1))
    return errors, LinearSteps.standing_still(1, 1, 1), Settings(one, one[0], 1), 0, 1, one, one, one[None]


_TAKE = Compiled(_take, _example)
