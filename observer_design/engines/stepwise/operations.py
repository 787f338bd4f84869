"""What the stepwise engine does to an error set: reduce, move, read, correct, and bound combinations of its states."""

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.compiling import kernel, light_kernel
from ...enclosures.loops import add_columns, add_product, product, reach, supports, times
from ...enclosures.reduction import FIXED, STRETCHABLE, reduced
from ...enclosures.rounding import EPS, TINY
from ...steps.protocol import LinearSteps
from .error_set import ErrorSet

# A reduction is due when the number of generators has grown by this factor.
GROWTH = 1.6
# The use of a kept reading fades by this factor in each step that has a reading.
FADING = 0.9


@light_kernel
def _rounding(errors: ErrorSet, sensors: int) -> float:
    """The relative allowance for rounding in one operation on the set.

    It is twice the relative error of the two dot products that a value can meet there.
    """
    return 2 * (len(errors.center) + sensors + 3) * EPS


@kernel
def _magnitudes(errors: ErrorSet) -> Array:
    """A bound on the magnitude of each row of the set, such as a state: the sum of the magnitudes of its terms."""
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
def with_rows(errors: ErrorSet, count: int, width: int) -> ErrorSet:
    """A set of zeros with the same states, so many kept readings and so many generators."""
    rows = len(errors.center) - len(errors.use) + count
    own_noise, source = np.zeros(count, np.intp), np.zeros(count, np.intp)
    return ErrorSet(np.zeros(rows), np.zeros((rows, width)), np.zeros(rows), own_noise, np.zeros(count), source)


@light_kernel
def copy_row(out: ErrorSet, to: int, errors: ErrorSet, row: int) -> None:
    n = len(errors.center) - len(errors.use)
    add_columns(out.generators[to:], 0, errors.generators[row : row + 1], 0, errors.generators.shape[1])
    out.center[to], out.box[to] = errors.center[row], errors.box[row]
    if row >= n:
        out.own_noise[to - n], out.use[to - n] = errors.own_noise[row - n], errors.use[row - n]
        out.source[to - n] = errors.source[row - n]


@kernel
def _roles(errors: ErrorSet, linked: Array) -> Indices:
    """Mark how an order reduction may treat each generator.

    Those that the next step adds to stay as they are, and no reading loses its own noise.
    """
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
def with_fewer_generators(errors: ErrorSet, linked: Array, count: int) -> ErrorSet:
    """Reduce the zonotope to about `count` generators. Those to which the next step adds `linked` stay as they are."""
    generators, columns, box = reduced(errors.generators, _roles(errors, linked), count)
    for i in range(len(box)):
        box[i] += errors.box[i] * (1 + 2 * EPS)
    place, own_noise = np.zeros(errors.generators.shape[1], np.intp), np.zeros(len(errors.own_noise), np.intp)
    for j in range(len(columns)):
        place[columns[j]] = j
    for i in range(len(own_noise)):
        own_noise[i] = place[errors.own_noise[i]]
    return ErrorSet(errors.center, generators, box, own_noise, errors.use, errors.source)


@kernel
def move(errors: ErrorSet, steps: LinearSteps, k: int, largest: Array) -> ErrorSet:
    """Predict the states. Add an empty row for each reading that is present, and columns for its unknowns."""
    F, Z, kept = steps.F[k], errors.generators, len(errors.use)
    n, sensors, unknowns, width = len(F), steps.C.shape[1], steps.linked.shape[2], Z.shape[1]
    first, present = steps.ends[k - 1] if k else 0, 0
    for sensor in range(sensors):
        present += steps.present[k, sensor]
    boxes = width + steps.ends[k] - first
    out = with_rows(errors, kept + present, boxes + n + unknowns)
    add_product(out.generators, 1.0, F, Z[:n])
    add_columns(out.generators, width - unknowns, steps.linked[k], 0, unknowns)
    add_columns(out.generators, width, steps.generators, first, steps.ends[k])
    for i in range(n, n + kept):
        copy_row(out, i, errors, i)
        out.source[i - n] += sensors
        out.use[i - n] *= FADING if present else 1.0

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
def read(errors: ErrorSet, steps: LinearSteps, k: int, largest: Array) -> tuple[int, Array, Array, Array]:
    """Write the residual of each present reading into the rows of the set that `move` has left empty.

    Return the first of those rows, and for every sensor its predicted residual with its generators and its box.
    """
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
    first, boxes = len(Z), reach(C, errors.box)
    for sensor in range(sensors - 1, -1, -1):
        residuals[sensor] -= steps.reading[k, sensor]
        boxes[sensor] = (boxes[sensor] + steps.reading_box[k, sensor]) * (1 + rounding)
        boxes[sensor] += rounding * (terms[sensor] + abs(residuals[sensor]) + spread[sensor])
        if steps.present[k, sensor]:
            first -= 1
            add_columns(Z[first:], 0, Y[sensor : sensor + 1], 0, width)
            errors.center[first], errors.box[first] = residuals[sensor], boxes[sensor]
            errors.own_noise[first - n], errors.source[first - n] = width - sensors + sensor, sensor
    return first, residuals, Y, boxes


@kernel
def is_finite(errors: ErrorSet) -> bool:
    total = 0.0
    for magnitude in _magnitudes(errors):
        total += magnitude
    return total < np.inf


@kernel
def correct(errors: ErrorSet, first: int, K: Array) -> None:
    """Correct the set in place with the gain K: subtract K times the residuals, the rows from `first` on.

    The leading rows change. The residuals are zero for the true noise, so any gain is sound.
    """
    Z, n = errors.generators, len(K)
    rounding, magnitudes = _rounding(errors, K.shape[1]), _magnitudes(errors)
    add_product(Z, -1.0, K, Z[first:])
    shift, from_readings = times(K, errors.center[first:]), reach(K, errors.box[first:])
    for i in range(n):
        errors.center[i] -= shift[i]
        errors.box[i] += rounding * magnitudes[i] + from_readings[i] * (1 + rounding)


@kernel
def targets_of(errors: ErrorSet, T: Array, center: Array, radius: Array) -> tuple[Array, Array, Array]:
    """Write the bounds of the states. Return the centre, the generators and the box of the targets T x."""
    Z, n = errors.generators, T.shape[1]
    rounding, spread, slack = _rounding(errors, 0), supports(Z[:n]), np.zeros(n)
    for i in range(n):
        slack[i] = errors.box[i] + rounding * (abs(errors.center[i]) + spread[i] + errors.box[i])
        center[i], radius[i] = errors.center[i], spread[i] + slack[i] + TINY
    return times(T, errors.center), product(T, Z[:n]), reach(T, slack)


@light_kernel
def note_use(errors: ErrorSet, rows: Array, radius: Array) -> None:
    """Record in `errors.use` how much each kept reading has served, which decides the ones to drop.

    A reading serves as far as its own noise has weight in the targets' bounds.
    """
    for i in range(len(errors.use)):
        weight = 0.0
        for target in range(len(rows)):
            weight += abs(rows[target, errors.own_noise[i]]) / radius[target]
        errors.use[i] = max(errors.use[i], weight)


@kernel
def bound(
    middle: Array, rows: Array, box: Array, errors: ErrorSet, multipliers: Array, center: Array, radius: Array
) -> None:
    """Write the bounds of middle + rows ε ± box, less these multiples of the first kept readings.

    `rows` is left with what remains.
    """
    n = len(errors.center) - len(errors.use)
    Y = errors.generators[n : n + multipliers.shape[1]]
    rounding, slack = _rounding(errors, 0), supports(Y)
    for i in range(len(Y)):
        slack[i] = errors.box[n + i] + rounding * (abs(errors.center[n + i]) + slack[i] + errors.box[n + i])
    add_product(rows, -1.0, multipliers, Y)
    shift, from_readings, spread = times(multipliers, errors.center[n:]), reach(multipliers, slack), supports(rows)
    for row in range(len(rows)):
        center[row], radius[row] = middle[row] - shift[row], spread[row] + box[row] + from_readings[row] + TINY
