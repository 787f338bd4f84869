"""The interval observer."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_choice, as_matrix, as_number
from ..display import Table, Tabular, progress_bar
from ..errors import InconsistentDataWarning, InputError, UnboundedWarning
from ..model.interval import Interval
from ..model.plant import Plant, as_plant
from ..model.record import Record, steady_radii, with_bounds
from ..model.signals import HOLDS, as_times, input_signal, reading_signal
from ..propagation.methods import Method, choose_method
from ..propagation.tracker import Tracker
from ..sampling.corrections import Correction, DiscreteGain, SampledGain
from ..sampling.error_system import ErrorSystem
from ..sampling.forcing import Forcing
from ..storage import Stored
from .bounds import Bounds
from .opening import Opening
from .running import RunningObserver
from .statespace import metzler_statespace

# A growth per step that is this close to 1 cannot be told from it under rounding, and counts as unbounded.
_STABILITY_MARGIN = 1e-13


@dataclass(frozen=True, eq=False, repr=False, init=False)
class IntervalObserver(Tabular, Stored):
    """Guaranteed bounds on the state of a plant.

    The centre is a Luenberger observer with gain L. The radius encloses its error, which obeys
    de/dt = M e + N s with M = A − LC and s the unknown part of w and v.

    Parameters
    ----------
    plant : Plant
        The model and the bounds on its uncertainty.
    L : array_like, optional
        The gain, shaped (states, outputs). Without it the observer is open loop.
    method : {"tightest", "horizon", "constant", "metzler"}
        The radius of the paper's Theorem 1, Proposition 2, Proposition 1 or equation (19).
    horizon : float, optional
        The time T of method "horizon". By default, one that keeps the radius bounded.
    targets : array_like, optional
        A matrix Z: bound Z x in place of x.

    Attributes
    ----------
    plant, L, method, horizon, targets
        As above.
    names : tuple of str
        The names of the bounded signals.
    """

    plant: Plant
    L: Array | None
    method: str
    horizon: float | None
    targets: Array | None
    names: tuple[str, ...]

    _read_only = ("L", "targets")

    def __init__(
        self,
        plant: Plant,
        L: ArrayLike | None = None,
        *,
        method: str = "tightest",
        horizon: float | None = None,
        targets: ArrayLike | None = None,
    ) -> None:
        sensors, n = as_plant(plant).C.shape
        if hasattr(L, "L"):
            raise InputError("L must be a matrix, but is a design. Pass its gain, design.L.")
        gain = None if L is None else as_matrix("L", L, n, sensors)
        Z = as_targets(targets, plant)
        self.__dict__.update(plant=plant, L=gain, method=method, horizon=horizon, targets=Z, names=_names(plant, Z))
        # Choosing the method now refuses a wrong name or horizon here, not in the first run.
        self.__dict__.update(_method=choose_method(method, horizon))

    # A pickle holds the attributes above and no cached property, so all that computes the bounds belongs in one.

    @cached_property
    def _method(self) -> Method:
        return choose_method(self.method, self.horizon)

    @cached_property
    def _correction(self) -> Correction:
        if self.L is None:
            return Correction(self.plant)
        return DiscreteGain(self.L) if self.plant.dt else SampledGain(self.plant, self.L)

    def run(
        self,
        t: ArrayLike,
        y: Any = None,
        u: Any = None,
        *,
        x0: Interval | None = None,
        w: Interval | None = None,
        v: Interval | None = None,
        hold: str = "zero",
        progress: bool | None = None,
    ) -> Bounds:
        """Return the bounds at each time.

        Parameters
        ----------
        t : array_like
            The times, in order. For a continuous plant they may be uneven or repeated.
        y : array_like or function of time, optional
            Samples shaped (outputs, time), with NaN for a missing reading; nothing is assumed between them.
            A function is a continuous sensor. An open-loop observer uses y only for its alarms.
        u : array_like or function of time, optional
            The known input: samples shaped (inputs, time), a constant or a function. Omitted means zero.
        x0, w, v : Interval, optional
            Bounds that replace the plant's for this run.
        hold : {"zero", "linear"}
            Whether samples of u hold over each step or are interpolated.
        progress : bool, optional
            Whether to show a progress bar. By default a long run shows one in a terminal or a notebook.
        """
        # Check everything before the first step, so that a long run does not fail at its end.
        as_choice("hold", hold, HOLDS)
        times = as_times(t, self.plant.dt)
        plant = with_bounds(self.plant, len(times), x0=x0, w=w, v=v)
        if y is None and self._correction.uses_readings:
            raise InputError("y is needed, since this observer uses readings. For open loop, give it no L.")
        inputs = input_signal(u, plant.inputs, times)
        readings = reading_signal(y, plant.outputs, times)
        record = Record(plant, inputs, readings, len(times))
        ramp = hold == "linear" and not callable(u)
        system = self._system(plant, continuous_sensor=callable(y), ramp=ramp)
        tracker = Tracker(Forcing(system, record), self._method)

        # The estimates come in blocks of samples. Writing them in place keeps a long run from needing copies.
        lower, upper = np.empty((2, len(self.names), len(times)))
        alarms = np.empty((len(plant.C), len(times)), dtype=bool)
        with progress_bar(len(times), "Running the observer", " samples", progress) as count:
            for now, estimates in tracker.follow(times):
                np.subtract(estimates.center, estimates.radius, out=lower[:, now])
                np.add(estimates.center, estimates.radius, out=upper[:, now])
                alarms[:, now] = estimates.alarms
                count(now.stop - now.start)
        for stand_in in self._stand_ins(plant, ramp):
            opening = Opening()
            for now, (center, radius, _) in Tracker(Forcing(stand_in, record), self._method).follow(times):
                opening.narrow(lower[:, now], upper[:, now], center - radius, center + radius)
                if opening.is_over:
                    break
        tracker.warn_if_unbounded(2)
        bounds = Bounds(times, lower, upper, alarms, self.names, plant.outputs, plant.units)
        if alarms.any():
            hint = " No u was given, so the inputs were taken as zero." if u is None and plant.inputs else ""
            warnings.warn(bounds.alarm_summary() + hint, InconsistentDataWarning, stacklevel=2)
        return bounds

    def start(self, t0: float = 0.0, *, x0: Interval | None = None) -> RunningObserver:
        """Return an observer to `step` live, with fixed memory and a fixed cost per step.

        Parameters
        ----------
        t0 : float
            The time at which x0 holds.
        x0 : Interval, optional
            Bounds that replace the plant's.
        """
        plant = self.plant.replace(x0=x0)
        return RunningObserver(self._system(plant), self._method, as_number("t0", t0), self._stand_ins(plant))

    def steady_radius(self, sample_time: float | None = None) -> Array:
        """Return the radius that the bounds settle to; inf, with a warning, if they do not.

        Parameters
        ----------
        sample_time : float, optional
            The time between readings. The default is the one that the observer was designed for, else the
            plant's, else a continuous sensor.
        """
        plant = self.plant.replace(sample_time=sample_time)
        system = self._system(plant, continuous_sensor=plant.sample_time is None)
        radii = self._steady_radii(system)
        if np.isinf(radii).any():
            warnings.warn(self._method.why_unbounded(system), UnboundedWarning, stacklevel=2)
        return radii.min(axis=0)

    def to_statespace(self) -> Any:
        """Return the Metzler observer of equation (19) as a python-control system.

        Its inputs are the plant's inputs and outputs, then the ends of w and v, all by name. Its outputs
        are the lower and then the upper bounds. Its state is the centre and then the radius.
        """
        return metzler_statespace(self.plant, self.L, self.targets, self.names)

    def _system(self, plant: Plant, continuous_sensor: bool = False, ramp: bool = False) -> ErrorSystem:
        """The system that the estimation error obeys. With `ramp`, samples of u are interpolated."""
        # A continuous sensor's gain is part of the differential equation, and leaves nothing to do at the samples.
        if continuous_sensor and self.L is not None and not plant.dt:
            return ErrorSystem(plant, Correction(plant), self.targets, sensor_gain=self.L, ramp=ramp)
        return ErrorSystem(plant, self._correction, self.targets, ramp=ramp)

    def _stand_ins(self, plant: Plant, ramp: bool = False) -> list[ErrorSystem]:
        """Simpler systems whose bounds may stand in at the start of a run. The paper's methods have none."""
        return []

    def _steady_radii(self, system: ErrorSystem) -> Array:
        """The steady radius of each of the correction's estimates."""
        noise_radii = steady_radii(system.plant)
        method = self._method
        step = system.plant.sample_time
        with np.errstate(all="ignore"):
            # Without sampled readings the limit does not depend on the step, so the method picks one that suits it.
            if step is None or system.is_continuous:
                step = method.natural_step(system)
            dynamics = method.dynamics(system, step)
            if not method.growth(dynamics, step) < 1 - _STABILITY_MARGIN:
                return np.full((system.correction.estimates, len(self.names)), np.inf)
            radius = method.steady(dynamics, step, noise_radii, system.targets)
        # An estimate that uses the present reading also takes on that reading's noise.
        from_present_noise = system.steady_step(step).readout.noise[0, system.targets]
        radius += np.abs(from_present_noise) @ noise_radii
        return radius.reshape(system.correction.estimates, -1)

    def _table(self) -> Table:
        title = f"IntervalObserver ({self.method}, {'open' if self.L is None else 'closed'} loop)"
        try:
            system = self._system(self.plant, continuous_sensor=self.plant.sample_time is None)
            radii = self._steady_radii(system)[0]
        except InputError:
            # Bounds that vary with time have no steady radius.
            return Table(title, [(name,) for name in self.names], ("signal",))
        rows = [(name, f"{radius:.4g}") for name, radius in zip(self.names, radii, strict=True)]
        return Table(title, rows, ("signal", "steady radius"))


def as_targets(targets: ArrayLike | None, plant: Plant) -> Array | None:
    """Check the argument `targets`."""
    Z = None if targets is None else as_matrix("targets", targets, None, len(plant.A))
    if Z is not None and not len(Z):
        raise InputError("targets has no rows. Give one for each signal to bound, or omit it.")
    return Z


def _names(plant: Plant, targets: Array | None) -> tuple[str, ...]:
    """A target that is an output or a state keeps that name."""
    if targets is None:
        return plant.states
    rows = np.vstack([plant.C, np.eye(len(plant.A))])
    known = plant.outputs + plant.states
    names: list[str] = []
    for index, target in enumerate(targets):
        equal_rows = np.flatnonzero((rows == target).all(axis=1))
        matches = [known[row] for row in equal_rows if known[row] not in names]
        # A name that the user gave says more than a default one such as y[0].
        chosen_by_user = [name for name in matches if not name.startswith(("x[", "y["))]
        candidates = chosen_by_user or matches or [f"z[{index}]"]
        names.append(candidates[0])
    return tuple(names)
