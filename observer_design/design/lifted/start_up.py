"""How far a design's bounds overshoot x0 before they settle, and a plant for which a design overshoots less."""

from copy import copy

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...enclosures.rounding import TINY
from ...model.interval import unchecked
from ...model.plant import Plant
from ...model.records.record import initial_box, steady_radii
from ...steps.lift import Lift, Motion
from .model import kalman_of

# An overshoot by more than this factor is worth another design, and a word in the printout.
LARGE_OVERSHOOT = 100.0
# The added disturbance moves each state by up to this share of its initial radius in a step.
_STIR = 1e-5
# The other design may be wider by this factor. A steady radius below the first share of x0's may grow to the second.
_WIDER, _UNDISTURBED, _STIRRED = 1.1, 1e-8, 1e-2
_DOUBLINGS = 40


def overshoot(plant: Plant, Z: Array, lift: Lift) -> float:
    """About the largest radius that x0 causes in any target, as a multiple of its initial plus its steady radius."""
    if plant.x0 is None:
        return 1.0
    initial, moves = initial_box(plant)[1], lift.comparison
    if not lift.sample_time:
        moves = linalg.expm(moves / (np.abs(moves.diagonal()).max() + TINY))
    radius = np.abs(lift.T) @ initial
    largest = np.abs(lift.R) @ radius
    for _ in range(_DOUBLINGS):
        radius = moves @ radius
        later = np.abs(lift.R) @ radius
        if np.all(later <= largest / LARGE_OVERSHOOT):
            break
        largest, moves = np.maximum(largest, later), moves @ moves
    scale = np.abs(Z) @ initial + _steady_radius(plant, lift)
    return float(np.max(largest / np.where(scale > 0, scale, np.inf), initial=1.0))


def stirred(plant: Plant) -> Plant:
    """The plant with a slight disturbance on each state, in proportion to its radius in x0.

    Rows that suit the steady state alone weigh a state that w hardly moves so heavily that its x0 swamps all others.
    """
    n, twin, w = len(plant.A), copy(plant), steady_radii(plant)[: plant.G.shape[1]]
    added = _STIR * initial_box(plant)[1] / (1.0 if plant.dt else kalman_of(plant)[0].step)
    radii = np.append(w, added)
    vars(twin).update(G=np.hstack([plant.G, np.eye(n)]), H=np.pad(plant.H, ((0, 0), (0, n))), _radii={})
    vars(twin).update(w=unchecked(-radii, radii))
    return twin


def starts_better(plant: Plant, Z: Array, new: Lift, old: Lift) -> bool:
    """Whether the new design overshoots far less, and is about as narrow once it has settled."""
    initial, steady = np.abs(Z) @ initial_box(plant)[1], _steady_radius(plant, old)
    allowed = np.where(steady < _UNDISTURBED * initial, _STIRRED * initial, _WIDER * steady)
    return bool(np.all(_steady_radius(plant, new) <= allowed)) and 2 * overshoot(plant, Z, new) < overshoot(
        plant, Z, old
    )


def _steady_radius(plant: Plant, lift: Lift) -> Array:
    return lift.steady_radius(plant, Motion.of(plant), steady_radii(plant))
