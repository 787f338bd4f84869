"""The part of a plant that can be observed, where that is all that the targets need."""

from typing import TypedDict

import numpy as np
from scipy import linalg

from ...arrays import Array, Indices
from ...errors import InfeasibleError, InputError
from ...model.plant import Plant
from ...model.records.record import steady_radii
from ...model.relevance import needed_states, on_states
from ..balancing import Scaling
from ..detectability import UndetectableMode, slow_hidden_subspace, undetectable_mode

# In balanced units, a smaller entry of a projection is rounding.
_NEGLIGIBLE = 1e-11


class Quotient(TypedDict):
    """Reduced coordinates that leave out the undetectable modes, so that a design can ignore those.

    They are `projection` times the state. Each is one of the `states`, less multiples of those that are left out. It is
    plain data, since pickles hold it.
    """

    states: Indices
    projection: Array


def sampled_plant(plant: Plant, sample_time: float | None) -> Plant:
    """The plant at its sample time, checked to have a steady state."""
    plant = plant.replace(sample_time=sample_time)
    if plant.sample_time is None:
        raise InputError("sample_time is needed: how often are the sensors read? Pass it here, or to Plant.")
    steady_radii(plant)  # Raises unless the bounds are constant.
    return plant


def find_quotient(plant: Plant, targets: Array | None) -> Quotient | None:
    """How to leave out the undetectable modes that mix several states, as the common position of two carts does.

    None if there are none. It raises if a target sees one.
    """
    needed, Z = detectable_part(plant, targets, None)
    mode = missed_mode(needed, needed.A, discrete=bool(plant.dt))
    quotient = None
    if mode and targets is not None and (quotient := _quotient(needed, Z)):
        needed, _ = detectable_part(plant, targets, quotient)
        mode = missed_mode(needed, needed.A, discrete=bool(plant.dt))
    if mode:
        raise InfeasibleError(
            f"The plant is undetectable: no sensor sees {mode.describe(needed.states)}, and it does not decay. "
            "No observer can bound it. Add a sensor on one of those states, or choose targets that it does not move."
        )
    return quotient


def detectable_part(plant: Plant, targets: Array | None, quotient: Quotient | None) -> tuple[Plant, Array]:
    """The plant reduced to the states that the design needs, and the targets as a matrix on those states."""
    needed = needed_states(plant, targets)
    plant, Z = on_states(plant, needed), np.eye(len(plant.A)) if targets is None else targets[:, needed]
    if quotient is None:
        return plant, Z
    return on_states(plant, quotient["states"], quotient["projection"]), Z[:, quotient["states"]]


def missed_mode(plant: Plant, A: Array, *, discrete: bool) -> UndetectableMode | None:
    """The mode of A that the plant's sensors miss, judged in the plant's balanced units."""
    scaling = Scaling.of(plant.A, plant.C, discrete=bool(plant.dt))
    balanced = scaling.dynamics(A)
    if not np.isfinite(balanced).all():
        return None
    return undetectable_mode(balanced, scaling.readings(plant.C), discrete=discrete)


def _quotient(plant: Plant, Z: Array) -> Quotient | None:
    """Find coordinates that leave out the slow modes that neither a sensor nor a target sees.

    The result is None if there are no such modes, or no others.
    """
    seen = np.vstack([plant.C, Z])
    scaling = Scaling.of(plant.A, seen, discrete=bool(plant.dt))
    hidden = slow_hidden_subspace(scaling.dynamics(plant.A), scaling.readings(seen), discrete=bool(plant.dt))
    n, count = hidden.shape
    if count in (0, n):
        return None
    # Leave out the states that tell the hidden modes apart best.
    pivots = linalg.qr(hidden.T, mode="r", pivoting=True)[1]
    left_out, states = pivots[:count], np.sort(pivots[count:]).astype(np.intp)
    projection = np.eye(n)[states]
    projection[:, left_out] = -np.linalg.solve(hidden[left_out].T, hidden[states].T).T
    projection[np.abs(projection) < _NEGLIGIBLE] = 0.0
    return Quotient(states=states, projection=projection * scaling.states[states, None] / scaling.states)
