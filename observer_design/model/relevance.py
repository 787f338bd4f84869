"""States that an observer of some targets can do without."""

from copy import copy

import numpy as np

from ..arrays import Array, Indices, Mask, frozen
from ..matrices import is_stable
from .interval import unchecked
from .plant import Plant
from .signal_bounds import signals_of

# A sum below this share of its terms' magnitudes is what rounding left of zero.
_CANCELLED = 1e-11


def needed_states(plant: Plant, targets: Array | None) -> Indices:
    """The indices of the states that an observer of these targets must keep.

    That is all of them, unless some do not decay and reach neither a sensor nor a target, as a position beside its
    speed. Leaving those out is exact, since it rests only on entries that are zero.
    """
    every_state = np.arange(len(plant.states))
    if targets is None or not plant.is_exact or plant.limits is not None:
        return every_state
    is_needed = with_causes(plant.A, np.asarray(np.vstack([plant.C, targets]).any(axis=0)))
    others = np.flatnonzero(~is_needed)
    if len(others) in (0, len(plant.A)) or is_stable(plant.A[np.ix_(others, others)], discrete=bool(plant.dt)):
        return every_state
    return np.flatnonzero(is_needed)


def with_causes(A: Array, is_chosen: Mask) -> Mask:
    """The chosen states, and all that drive them through nonzero entries of A. For Aᵀ, all that they drive."""
    while not np.array_equal(is_chosen, wider := is_chosen | A[is_chosen].any(axis=0)):
        is_chosen = wider
    return is_chosen


def on_states(plant: Plant, states: Indices, projection: Array | None = None) -> Plant:
    """The plant of these states alone. With a `projection`, each is that combination of all states, and x0 is lost."""
    if len(states) == len(plant.states):
        return plant
    dynamics = np.hstack([plant.A[:, states], plant.B, plant.G])
    if projection is None:
        dynamics = dynamics[states]
    else:
        # What cancels to rounding is zero, and would else pass for a weak coupling.
        magnitudes = np.abs(projection) @ np.abs(dynamics)
        dynamics = projection @ dynamics
        dynamics[np.abs(dynamics) <= _CANCELLED * magnitudes] = 0.0
    A, B, G = np.hsplit(dynamics, [len(states), len(states) + plant.B.shape[1]])
    x0 = None
    if plant.x0 is not None and projection is None:
        x0 = unchecked(plant.x0.lower[states], plant.x0.upper[states])
    # The whole plant has been checked. A part of it may rightly be one that w does not reach.
    part = copy(plant)
    vars(part).update(
        {name: frozen(np.array(M)) for name, M in zip("ABCG", (A, B, plant.C[:, states], G), strict=True)}
    )
    vars(part).update(x0=x0, limits=None, states=tuple(plant.states[state] for state in states))
    vars(part).update(_disturbances=signals_of(plant, "w")[1])
    return part
