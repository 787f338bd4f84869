"""The inner loop of the adaptive route: move a zonotope, choose a gain for it, and correct it.

It is written in whole-array operations that Numba understands, so the same source runs well with and without it.
"""

import numpy as np

from ...arrays import Array, Indices, Mask
from ...enclosures.rounding import EPS, TINY

# Rounds of reweighted least squares. The middle ones overshoot by this factor, since plain ones creep.
_ROUNDS = 4
_OVERSHOOT = 1.8
# No generator counts as shorter than this share of the mean, and no radius as less than this share of its prior.
_LEAST_LENGTH = 1e-3
_LEAST_RADIUS = 1e-6
# Keeps the normal equations solvable when sensors repeat each other. A share of their diagonal.
_REGULARISATION = 1e-14


def advance(
    Z: Array,
    center: Array,
    radius: Array,
    box: Array,
    first: int,
    most_generators: int,
    is_box: bool,
    largest: Array,
    targets: Array,
    F: Array,
    drive: Array,
    generators: Array,
    ends: Indices,
    linked: Array,
    step_box: Array,
    defect: Array,
    C: Array,
    reading: Array,
    noise: Array,
    reading_box: Array,
    present: Mask,
    reading_defect: Array,
    centers: Array,
    radii: Array,
    gains: Array,
) -> tuple[int, Array, Array, Array, Array]:
    """Take steps from `first` on, until they run out or Z has `most_generators`. See `LinearSteps` for the model.

    The error lies in the zonotope of Z plus a `box`, and so within `radius`. Z's last columns belong to the unknowns
    of the latest reading. Each step writes its gain, and the centres and radii of the states, the sensors' predicted
    residuals and the targets. Return the next step's index and the new state.

    No state exceeds `largest` in magnitude. With `is_box`, no gain may be chosen, and each step starts from a box.
    """
    n, sensors, unknowns = len(center), C.shape[1], noise.shape[2]
    # Twice the relative error of the two dot products that a value can meet in a prediction or a correction.
    rounding = 2 * (n + sensors + 3) * EPS
    k = first
    while k < len(F) and (k == first or Z.shape[1] < most_generators):
        # Predict. The box becomes generators, so that it is not boxed again at each step.
        magnitude = np.abs(center) + radius
        box = np.abs(F[k]) @ (box + rounding * magnitude) + defect[k] @ np.fmin(magnitude, largest) + step_box[k]
        box = box * (1 + rounding) + rounding * (np.abs(drive[k]) + _support(linked[k])) + TINY
        center = F[k] @ center + drive[k]
        if is_box:
            Z = np.hstack((np.diag(_support(Z)), np.zeros((n, unknowns))))
        moved = F[k] @ Z
        moved[:, moved.shape[1] - unknowns :] += linked[k]
        entering = generators[:, (ends[k - 1] if k else 0) : ends[k]]
        Z = np.hstack((moved, entering, np.diag(box), np.zeros((n, unknowns))))
        radius = _support(Z)
        magnitude = np.abs(center) + radius

        # The residual is the predicted reading less the real one. With its error Y, it sums to zero.
        residual = C[k] @ center - reading[k]
        Y = C[k] @ Z
        Y[:, Y.shape[1] - unknowns :] = noise[k]
        if len(reading_defect):  # It joins each sensor's own noise, so that the gain allows for it.
            Y[:, Y.shape[1] - sensors :] += np.diag(reading_defect[k] @ np.fmin(magnitude, largest) * (1 + rounding))
        residual_radius = _support(Y)
        residual_terms = np.abs(C[k]) @ magnitude + np.abs(residual) + residual_radius
        residual_box = reading_box[k] * (1 + rounding) + rounding * residual_terms

        # Correct: any multiple of zero may be taken from the state.
        box = rounding * magnitude
        if present[k].any() and np.isfinite(magnitude.sum() + residual_box.sum()):
            K = _gain(np.vstack((Z, targets @ Z)), Y, residual_radius, present[k], unknowns)[:n]
            gains[k] = K
            center = center - K @ residual
            Z = Z - K @ Y
            box += (np.abs(K) @ residual_box) * (1 + rounding)
            radius = _support(Z)
        radius = radius + box

        readout_box = rounding * (np.abs(center) + radius)
        centers[k] = np.concatenate((center, residual, targets @ center))
        target_radius = _support(targets @ Z) + np.abs(targets) @ (box + readout_box)
        radii[k] = np.concatenate((radius + readout_box, residual_radius + residual_box, target_radius)) + TINY
        k += 1
    return k, Z, center, radius, box


def _support(generators: Array) -> Array:
    """The sum of the magnitudes in each row, rounded up."""
    columns = generators.shape[1]
    return np.abs(generators) @ np.full(columns, 1 + (columns + 2) * EPS)


def _gain(Z: Array, Y: Array, residual_radius: Array, present: Mask, unknowns: int) -> Array:
    """The K that makes the generators Z − K Y short in sum, with each row measured in its own radius.

    A sum of lengths is a sum of squares with each weighted by one over its length, so least squares are solved
    again and again with the lengths of the round before. Any K is sound, so this need not converge.
    """
    n, sensors, columns = len(Z), len(Y), Z.shape[1]
    radius = _support(Z) + TINY
    to_unit = np.diag(present / (residual_radius + TINY))
    states, readings = np.diag(1 / radius) @ Z, to_unit @ Y
    ones, regularised, floor = np.ones(columns), 1 + _REGULARISATION * np.eye(sensors), TINY * np.eye(sensors)

    # The reading's own noise starts as long as all else together: a gain grows faster than it shrinks.
    squares = np.ones(n) @ (states * states)
    squares[columns - unknowns :] += n / sensors
    K = np.zeros((n, sensors))
    for done in range(_ROUNDS):
        if done:
            corrected = np.abs(states - K @ readings)
            squares = (corrected @ ones + _LEAST_RADIUS) ** -2.0 @ (corrected * corrected)
        lengths = np.sqrt(squares)
        weighted = (readings / (lengths + (_LEAST_LENGTH / columns * (lengths @ ones) + TINY))).T
        best = states @ weighted @ np.linalg.inv((readings @ weighted) * regularised + floor)
        K = K + _OVERSHOOT * (best - K) if 0 < done < _ROUNDS - 1 else best
    return np.diag(radius) @ K @ to_unit


HELPERS = _support, _gain
