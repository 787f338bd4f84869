"""Add readings to an error set as rows without a gain, and drop them again.

Each such row has a generator of its own, and can be dropped at no cost to the others. Only then is it used as a gain,
if the zonotope needs that to stay small.
"""

from typing import Any

import numpy as np

from ...arrays import Array
from ...enclosures.compiling import kernel
from ...enclosures.loops import add_product, supports
from ...enclosures.rounding import EPS
from ...steps.protocol import LinearSteps
from .error_set import ErrorSet
from .gain import best_gain
from .operations import FADING, copy_row, correct, is_finite, read, with_rows

# A reading that is dropped serves as a gain if that cuts some state's radius below this share. One that cuts below the
# second share does so at once, since the rounding of so large a zonotope would hide the others.
_WORTH_A_GAIN, _DWARFING = 0.7, 1e-3
# A new reading counts as having served so much.
_FIRST_USE = 0.01
# For a plain 0, Numba would compile each kernel once more.
NONE: Any = np.intp(0)


@kernel
def with_room(errors: ErrorSet, readings: int, unknowns: int) -> ErrorSet:
    out = with_rows(errors, len(errors.use) + readings, errors.generators.shape[1] + unknowns)
    for i in range(len(errors.center)):
        copy_row(out, i, errors, i)
    return out


@kernel
def with_readings(errors: ErrorSet, steps: LinearSteps, k: int, largest: Array) -> ErrorSet:
    present = 0
    for sensor in range(steps.C.shape[1]):
        present += steps.present[k, sensor]
    out = with_room(errors, present, steps.noise.shape[2])
    read(out, steps, k, largest)
    n = len(largest)
    for i in range(len(out.use)):
        out.use[i] = _FIRST_USE if i >= len(errors.use) else out.use[i] * (FADING if present else 1.0)
        # A row's box joins its own noise, so that the linear programs allow for it.
        own = abs(out.generators[n + i, out.own_noise[i]])
        out.generators[n + i, out.own_noise[i]], out.box[n + i] = (own + out.box[n + i]) * (1 + 2 * EPS), 0.0
    return out


@kernel
def forget(errors: ErrorSet, count: int, useless: float, sensors: int) -> ErrorSet:
    """Drop kept readings from the set until at most `count` remain, keeping those that have narrowed the bounds most.

    None stays whose use has faded to `useless`. The latest came from so many `sensors`.
    """
    n = len(errors.center) - len(errors.use)
    for i in range(len(errors.use) - 1, max(len(errors.use) - sensors - n, 0) - 1, -1):
        if abs(errors.generators[n + i, errors.own_noise[i]]) < _DWARFING**2 * supports(errors.generators[n + i :])[0]:
            errors = _without(errors, i)
    while len(errors.use):
        least = 0
        for i in range(len(errors.use)):
            least = i if errors.use[i] < errors.use[least] else least
        if len(errors.use) <= count and errors.use[least] > useless:
            break
        errors = _without(errors, least)
    return errors


@kernel
def _without(errors: ErrorSet, reading: int) -> ErrorSet:
    n, last = len(errors.center) - len(errors.use), len(errors.center) - 1
    out = with_rows(errors, len(errors.use), errors.generators.shape[1])
    for i in range(last + 1):
        copy_row(out, i, errors, n + reading if i == last else i + (i >= n + reading))
    Z = out.generators
    if is_finite(out):
        K, cut = best_gain(Z[:last], Z[last:], NONE), Z[:n].copy()
        add_product(cut, -1.0, K[:n], Z[last:])
        before, after, is_worth_it = supports(Z[:n]), supports(cut), False
        for i in range(n):
            is_worth_it |= after[i] < _WORTH_A_GAIN * before[i]
        if is_worth_it:
            correct(out, last, K)
    return _first_rows(out, last)


@kernel
def without_readings(errors: ErrorSet) -> ErrorSet:
    """Apply all kept readings to the states through one gain, and drop their rows. `errors` is changed in place."""
    n = len(errors.center) - len(errors.use)
    if len(errors.use) and is_finite(errors):
        correct(errors, n, best_gain(errors.generators[:n], errors.generators[n:], NONE))
    return _first_rows(errors, n)


@kernel
def _first_rows(errors: ErrorSet, count: int) -> ErrorSet:
    kept = len(errors.use) - (len(errors.center) - count)
    own_noise, use, source = errors.own_noise[:kept], errors.use[:kept], errors.source[:kept]
    return ErrorSet(errors.center[:count], errors.generators[:count], errors.box[:count], own_noise, use, source)
