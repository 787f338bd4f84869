"""The trajectory that pushes an observer's error as far as it can go."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, as_choice
from ..errors import InputError
from ..estimation.bounds import signal_index
from ..estimation.observer import IntervalObserver
from ..estimation.opening import LONGEST
from ..model.signals import as_times
from ..propagation.tracker import EVEN
from ..sampling.error_system import ErrorSystem, Steps
from .trajectories import trajectory

# In how many pieces of each step w may change.
_PIECES = 32


def worst_case(
    observer: IntervalObserver, t: ArrayLike, u: Any = None, *, state: int | str, side: str = "upper"
) -> Any:
    """Return an allowed trajectory that touches one of the observer's bounds at ``t[-1]``.

    Run the observer on its outputs. It touches the tightest bound; the other methods stay clear of it.

    Parameters
    ----------
    observer : IntervalObserver
        The observer to push to its bound.
    t : array_like
        The times of the readings, in order.
    u : array_like or function of time, optional
        The known input, as for `IntervalObserver.run`.
    state : int or str
        The index or name of the bounded signal.
    side : {"upper", "lower"}
        Which bound to touch.
    """
    if not isinstance(observer, IntervalObserver):
        raise InputError(f"observer must be an IntervalObserver, but is of type {type(observer).__name__}.")
    sign = 1.0 if as_choice("side", side, ("upper", "lower")) == "upper" else -1.0
    index = signal_index("state", state, observer.names)
    plant = observer.plant
    times = as_times(t, plant.dt)
    system = observer._system(plant)
    # Where the observer reports the narrowest of several estimates, each has its own worst case.
    estimates = [(system, index + len(observer.names) * each) for each in range(system.correction.estimates)]
    if len(times) <= LONGEST:
        estimates += [(stand_in, index) for stand_in in observer._stand_ins(plant)]
    candidates = [_pushing(each, times, u, each.targets.start + row, sign) for each, row in estimates]

    def clearance(candidate: Any) -> float:
        if not np.isfinite(candidate.outputs).all():
            return np.inf
        bounds = observer.run(times, candidate.outputs, u, progress=False)
        final = candidate.states[:, -1] if observer.targets is None else observer.targets @ candidate.states[:, -1]
        return sign * ((bounds.upper if sign > 0 else bounds.lower)[index, -1] - final[index])

    return min(candidates, key=clearance) if len(candidates) > 1 else candidates[0]


def _pushing(system: ErrorSystem, times: Array, u: Any, row: int, sign: float) -> Any:
    """The trajectory with the largest final error in one row."""
    costates, at_samples = _sensitivities(system, times, row, sign)

    def steepest(steps: Indices, effects: Array) -> Array:
        return np.sign(np.einsum("kn,kncp->kcp", costates[steps + 1], effects))

    return trajectory(system.plant, times, u, "zero", np.sign(costates[0]), np.sign(at_samples), steepest, _PIECES)


def _sensitivities(system: ErrorSystem, times: Array, row: int, sign: float) -> tuple[Array, Array]:
    """How the final error of one row depends on the state, and on (w, v), at each sample."""
    lengths, sensors = np.diff(times), len(system.plant.C)
    readout = system.first_readout(np.ones(sensors, dtype=bool))
    batches: list[Steps] = []
    state = system.correction.settled(lengths[0] if len(lengths) and lengths[0] else None)
    is_even = len(lengths) > 0 and np.allclose(lengths, lengths[0], rtol=EVEN, atol=0)
    for batch in np.array_split(lengths[:1] if is_even else lengths, 1 + len(lengths) * system.size**2 // 2**20):
        if len(batch):
            batches.append(system.steps(batch, np.ones((sensors, len(batch) + 1), dtype=bool), state))
            state, readout = batches[-1].state, batches[-1].readout
    moves = [move for steps in batches for move in zip(steps.F, steps.instant, strict=True)]
    costate = sign * readout.R[-1, row]
    costates, at_samples = [costate[: system.n]], [sign * readout.noise[-1, row]]
    for F, instant in reversed(moves * len(lengths) if is_even else moves):
        at_samples.append(costate @ instant)
        costate = costate @ F
        costates.append(costate[: system.n])
    return np.array(costates[::-1]), np.array(at_samples[::-1]).T
