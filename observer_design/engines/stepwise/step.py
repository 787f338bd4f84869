"""Steps whose radius suits the worst readings: forget, reduce, move, read, correct, and bound the targets."""

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.compiling import Compiled, kernel
from ...enclosures.loops import add_columns, add_product, order_of, supports
from ...steps.protocol import LinearSteps
from .error_set import ErrorSet, Findings, Settings
from .gain import best_gain
from .multipliers import best_multipliers, program_of
from .operations import (
    GROWTH,
    bound,
    copy_row,
    correct,
    is_finite,
    move,
    note_use,
    read,
    targets_of,
    with_fewer_generators,
    with_rows,
)

# Beyond so many states, NumPy's matrix products are faster than compiled loops.
_LARGEST_COMPILED = 48
# About how many seconds a small step takes before it is compiled.
_PLAIN_STEP = 2e-3
# Plain steps are taken in batches of this size, between which the compiled code may be loaded.
_PLAIN_BATCH = 64
# In the search for multipliers, a reading's box counts as at least this share of its generators.
_LEAST_BOX = 1e-6


def take(errors: ErrorSet, steps: LinearSteps, settings: Settings) -> tuple[ErrorSet, Findings]:
    """Run the stepwise engine over these steps. Return the final error set, and each step's bounds and gain."""
    count, sensors, n = steps.C.shape
    rows = n + sensors + len(settings.targets)
    centers, radii, gains = np.empty((count, rows)), np.empty((count, rows)), np.zeros((count, n, sensors))
    run, done = _TAKE if n <= _LARGEST_COMPILED else _take, 0
    while done < count:
        stop = count if _TAKE.is_loaded else min(done + _PLAIN_BATCH, count)
        errors, multipliers = run(errors, steps, settings, done, stop, centers, radii, gains)
        done = stop
    return errors, Findings(centers, radii, gains, multipliers, errors.source, settings.fading)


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
        errors = (
            _summed(errors, settings.fading, sensors)
            if len(settings.fading)
            else _forget(errors, settings.kept_readings)
        )
        if settings.is_box:
            errors = _boxed(errors, unknowns)
        elif errors.generators.shape[1] > GROWTH * settings.generators:
            errors = with_fewer_generators(errors, steps.linked[k], settings.generators)

        # `move` makes new arrays, which the rest of the step changes in place.
        errors = move(errors, steps, k, settings.largest)
        Z, center, radius = errors.generators, centers[k], radii[k]
        first_read, residuals, rows, box = read(errors, steps, k, settings.largest)
        _narrow(residuals, rows, box, errors, first_read if settings.refines else n, center[n:], radius[n:])
        if first_read < len(Z) and is_finite(errors):
            K = best_gain(_with_targets(Z[:n], settings.targets), Z[first_read:], unknowns)[:n]
            if settings.below < 1:
                usual = _columns(settings.steady_gain, errors.source[first_read - n :])
                K = K if _cuts_below(Z[:n], Z[first_read:], K, usual, settings.below) else usual
            if len(K):
                correct(errors, first_read, K)
                for i in range(n):
                    for j in range(K.shape[1]):
                        gains[k, i, errors.source[first_read - n + j]] = K[i, j]

        middle, rows, box = targets_of(errors, settings.targets, center, radius)
        center, radius = center[n + sensors :], radius[n + sensors :]
        multipliers = _narrow(middle, rows, box, errors, len(Z) if settings.refines else n, center, radius)
        note_use(errors, rows, radius)
    return errors, multipliers


@kernel
def _forget(errors: ErrorSet, count: int) -> ErrorSet:
    """Drop all kept readings but the `count` that have done most to narrow the bounds."""
    n, dropped = len(errors.center) - len(errors.use), len(errors.use) - count
    if dropped <= 0:
        return errors
    if not count:
        none = errors.source[:0]
        return ErrorSet(errors.center[:n], errors.generators[:n], errors.box[:n], none, errors.use[:0], none)
    out, order = with_rows(errors, count, errors.generators.shape[1]), order_of(errors.use)
    for i in range(n + count):
        copy_row(out, i, errors, i if i < n else n + order[dropped + i - n])
    return out


@kernel
def _summed(errors: ErrorSet, fading: Array, sensors: int) -> ErrorSet:
    """Fold the latest readings into a few fading sums, which the set keeps in place of single readings.

    When sensor i mod p has been read, sum i is multiplied by `fading[i]` and gains that reading. A few such rows reach
    as far back as a settled estimator does. Any combination of kept readings is one itself.
    """
    n, count, older = len(errors.center) - len(errors.use), len(fading), 0
    for source in errors.source:
        older += source >= sensors
    latest = len(errors.use) - older
    out, K = with_rows(errors, count + latest, errors.generators.shape[1]), np.zeros((n + count, latest))
    for i in range(n + min(older, count)):
        copy_row(out, i, errors, i)
    factors = np.ones(count)
    for j in range(latest):
        copy_row(out, n + count + j, errors, n + older + j)
        for i in range(errors.source[older + j], count, sensors):
            K[n + i, j], factors[i] = -1.0, fading[i]
            out.source[i], out.own_noise[i] = out.source[count + j], out.own_noise[count + j]
    for i in range(n, n + count):
        out.center[i], out.box[i] = out.center[i] * factors[i - n], out.box[i] * factors[i - n]
        for column in range(out.generators.shape[1]):
            out.generators[i, column] *= factors[i - n]
    correct(out, n + count, K)
    rows = n + count
    return ErrorSet(
        out.center[:rows],
        out.generators[:rows],
        out.box[:rows],
        out.own_noise[:count],
        out.use[:count],
        out.source[:count],
    )


@kernel
def _boxed(errors: ErrorSet, unknowns: int) -> ErrorSet:
    out = with_rows(errors, 0, len(errors.center) + unknowns)
    radius = supports(errors.generators)
    for i in range(len(out.center)):
        out.center[i], out.generators[i, i], out.box[i] = errors.center[i], radius[i], errors.box[i]
    return out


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
def _narrow(middle: Array, rows: Array, box: Array, errors: ErrorSet, stop: int, center: Array, radius: Array) -> Array:
    """Write the narrowest bounds on middle + rows ε ± box that the kept readings before the row `stop` give.

    Return the multipliers of those readings.
    """
    n = len(errors.center) - len(errors.use)
    multipliers = np.zeros((len(rows), stop - n))
    if stop > n:
        # Each reading's box is one more term, or the search would take the rounding of a sum for information.
        count, width, sizes = stop - n, rows.shape[1], supports(errors.generators[n:stop])
        Y, target = np.zeros((count, width + count)), np.zeros((len(rows), width + count))
        add_columns(Y, 0, errors.generators[n:stop], 0, width)
        add_columns(target, 0, rows, 0, width)
        for i in range(count):
            Y[i, width + i] = errors.box[n + i] + _LEAST_BOX * sizes[i]
        program = program_of(Y, np.zeros(count), errors.own_noise[:0])
        for row in range(len(rows)):
            best_multipliers(target[row : row + 1], program, multipliers[row], np.zeros(width + count))
    bound(middle, rows, box, errors, multipliers, center, radius)
    return multipliers


def _example() -> tuple:
    errors, one = ErrorSet.of(np.zeros(1), np.eye(1), 1), np.ones((1, 1))
    return errors, LinearSteps.standing_still(1, 1, 1), Settings(one, one[0], 1), 0, 1, one, one, one[None]


_TAKE = Compiled(
    _take, _example, "its step-by-step loop, which live steps and long irregular logs need. That takes 15 to 30 s."
)
