"""The trajectory that pushes an observer's error as far as it can go."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, as_choice
from ..errors import InputError
from ..model.interval import Interval
from ..model.labelling.rows import check_rows
from ..model.plant import exact_plant
from ..model.records.one_sided import open_ends
from ..model.records.record import Record, rows_of_run
from ..model.records.signals import Signal
from ..model.stamps import as_times
from ..observers.bounds import signal_index
from ..observers.observer import IntervalObserver
from ..steps.lift import Lift
from ..tracking.lifting import LiftedTracker
from .adjoint import Sensitivities
from .trajectories import check_limits, trajectory

# In how many pieces of each step w may change.
_PIECES = 32


def worst_case(
    observer: IntervalObserver, t: ArrayLike, u: Any = None, *, state: int | str, side: str = "upper"
) -> Any:
    """Return the trajectory that comes closest to one of the observer's bounds at ``t[-1]``.

    The result is a `control.TimeResponseData`. Run the observer on its outputs to see how tight the bound is. The
    trajectory reaches the bound of method "tightest". The other methods, and a `MetzlerObserver`, have wider bounds.

    It is found without regard to the plant's `limits`, and raises `InputError` if it leaves them.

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

    Returns
    -------
    control.TimeResponseData
        With `.states` and the readings as `.outputs`.

    Raises
    ------
    InputError
        The plant is not exact and linear, `state` is no target, or the trajectory leaves the limits.

    See Also
    --------
    simulate : A random trajectory.

    Examples
    --------
    >>> observer = od.IntervalObserver(od.examples.dc_motor())
    >>> t = np.linspace(0, 1, 101)
    >>> worst = od.worst_case(observer, t, state="speed")
    >>> bounds = observer.run(t, worst.outputs)
    >>> print(f"speed {worst.states[0, -1]:.3f}, upper bound {bounds.upper[0, -1]:.3f}")
    speed 0.033, upper bound 0.033
    """
    if not isinstance(observer, IntervalObserver):
        raise InputError(f"observer must be an IntervalObserver, but is of type {type(observer).__name__}.")
    sign = 1.0 if as_choice("side", side, ("upper", "lower")) == "upper" else -1.0
    observer._refuse_functions("worst_case")
    index = signal_index("state", state, observer.names)
    plant = exact_plant(observer.plant, "worst_case", "Use simulate with noise='corners'.")
    if open_ends(plant.v):
        raise InputError("worst_case needs finite bounds on v. Give the plant such bounds with replace(v=...).")
    times = as_times(t, plant.dt)
    check_rows(t, times, rows_of_run(plant, u))

    with np.errstate(all="ignore"):
        if observer._uses_present_reading:
            # Its choices do not depend on the values of u and y.
            needed = observer._needed(plant)
            at_rest = Signal("u", np.zeros(len(plant.inputs))), Signal("y", np.zeros(len(plant.C)))
            tracker = observer._tracker(Record(needed, *at_rest, len(times)))
            if isinstance(tracker, LiftedTracker):
                assert tracker.scheme is not None
                found = Sensitivities.with_lift(tracker.scheme.stepwise, times, _lift_for(tracker, times), index)
            else:
                found = Sensitivities.with_design(tracker, times, index)
        else:
            found = Sensitivities.with_fixed_gain(observer._system(observer._needed(plant)), times, index)
    if (sensor := observer._outputs.get(index)) is not None:
        _add_feedthrough(found.at_samples[-1], observer, times, index, sensor)
    costates = np.zeros((len(times), len(plant.A)))
    costates[:, observer._states] = sign * np.nan_to_num(found.costates)

    # Each unknown goes to the end of its interval that the sign of its sensitivity points to.
    def bang_bang(steps: Indices, effects: Array) -> Array:
        return np.sign(np.einsum("kn,kncp->kcp", costates[steps + 1], effects))

    at_samples = np.sign(sign * np.nan_to_num(found.at_samples.T))
    response = trajectory(plant, times, u, False, np.sign(costates[0]), at_samples, bang_bang, _PIECES)
    check_limits(plant, times, response.states)
    return response


def _lift_for(tracker: LiftedTracker, times: Array) -> Lift:
    step = tracker.step_of(np.diff(times), times[-1]) if len(times) > 1 else tracker.lifts.designed
    if not (lift := step and tracker.lifts.find(step)):
        raise InputError("t must have even steps at which this Metzler observer is stable. Use its sample time.")
    return lift


def _add_feedthrough(sensitivity: Array, observer: IntervalObserver, times: Array, target: int, sensor: int) -> None:
    """Complete the sensitivity to the last (w, v), for a target that is an output."""
    plant = observer.plant
    sensitivity[: plant.G.shape[1]] += plant.H[sensor]
    if observer._uses_present_reading:
        # Where the bound is the reading less v, the error is v alone. The radius does not depend on the readings.
        at_rest: dict[str, Any] = {name: Interval.around(0, getattr(plant, name).radius) for name in ("x0", "w", "v")}
        radius = observer.run(times, np.zeros((len(plant.C), len(times))), **at_rest, progress=False).radius[target, -1]
        noise = plant.G.shape[1] + sensor
        if radius >= Record.without_readings(plant, None, times).radii(len(times) - 1, times[-1:])[noise, 0]:
            sensitivity[noise] = -1.0
