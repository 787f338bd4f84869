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
from ..sampling.error_system import ErrorSystem, Readout
from .trajectories import trajectory

# In how many pieces of each step w may change.
_PIECES = 32
# Steps are built in batches whose transition matrices have about this many entries together.
_ENTRIES_AT_ONCE = 2**20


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

    # Where the observer reports the narrowest of several estimates, each has its own worst case.
    system = observer._system(plant)
    estimates = [(system, index + len(observer.names) * each) for each in range(system.correction.estimates)]
    if len(times) <= LONGEST:
        estimates += [(stand_in, index) for stand_in in observer._stand_ins(plant)]
    candidates = [_largest_error(each, times, u, each.targets.start + row, sign) for each, row in estimates]
    if len(candidates) == 1:
        return candidates[0]

    # Only a run shows which estimate gives the reported bound, so take the candidate that ends nearest to it.
    def distance_to_bound(candidate: Any) -> float:
        if not np.isfinite(candidate.outputs).all():
            return np.inf
        bounds = observer.run(times, candidate.outputs, u, progress=False)
        bound = bounds.upper if sign > 0 else bounds.lower
        final = candidate.states[:, -1]
        if observer.targets is not None:
            final = observer.targets @ final
        return sign * (bound[index, -1] - final[index])

    return min(candidates, key=distance_to_bound)


def _largest_error(system: ErrorSystem, times: Array, u: Any, row: int, sign: float) -> Any:
    """The trajectory with the largest final error in one row, times `sign`.

    That error is linear in x0, w and v. So each of them goes to the end of its interval that the sign of its
    sensitivity points to.
    """
    costates, at_samples = _sensitivities(system, times, row, sign)

    def bang_bang(steps: Indices, effects: Array) -> Array:
        return np.sign(np.einsum("kn,kncp->kcp", costates[steps + 1], effects))

    return trajectory(system.plant, times, u, "zero", np.sign(costates[0]), np.sign(at_samples), bang_bang, _PIECES)


def _sensitivities(system: ErrorSystem, times: Array, row: int, sign: float) -> tuple[Array, Array]:
    """How the final error of one row depends on the state (time, states) and on (w, v) (channels, time)."""
    matrices, readout = _step_matrices(system, np.diff(times))

    # The adjoint recursion runs back from the last sample. Only the plant's own states are disturbed inside a step,
    # so the costates of an innovation filter are carried along but not returned.
    costate = sign * readout.R[-1, row]
    costates = [costate[: system.n]]
    at_samples = [sign * readout.noise[-1, row]]
    for F, instant in reversed(matrices):
        at_samples.append(costate @ instant)
        costate = costate @ F
        costates.append(costate[: system.n])
    return np.array(costates[::-1]), np.array(at_samples[::-1]).T


def _step_matrices(system: ErrorSystem, lengths: Array) -> tuple[list[tuple[Array, Array]], Readout]:
    """The matrices `F` and `instant` of each step with complete readings, and a readout that ends at the last."""
    sensors = len(system.plant.C)
    readout = system.first_readout(np.ones(sensors, dtype=bool))
    first_step = lengths[0] if len(lengths) and lengths[0] else None
    state = system.correction.settled(first_step)

    # Even steps all have the same matrices, so only the first is built.
    is_even = len(lengths) > 0 and np.allclose(lengths, lengths[0], rtol=EVEN, atol=0)
    to_build = lengths[:1] if is_even else lengths
    batches = 1 + len(lengths) * system.size**2 // _ENTRIES_AT_ONCE

    matrices: list[tuple[Array, Array]] = []
    for batch in np.array_split(to_build, batches):
        if not len(batch):
            continue
        all_present = np.ones((sensors, len(batch) + 1), dtype=bool)
        steps = system.steps(batch, all_present, state)
        matrices += zip(steps.F, steps.instant, strict=True)
        state = steps.state
        readout = steps.readout
    return (matrices * len(lengths) if is_even else matrices), readout
