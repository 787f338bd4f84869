"""What every observer builds from its plant and its gain: trackers, steady radii and the matrices to export."""

from collections.abc import Callable
from functools import cached_property
from itertools import compress
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array, Indices, Mask
from ..display import Table, Tabular
from ..enclosures.box import Box
from ..engines.settled.methods import Method, choose_method
from ..errors import InputError, UnboundedWarning, warn
from ..export.c.metzler import metzler_code
from ..export.c.numbers import Code, Real
from ..export.statespace import warn_of_export
from ..model.plant import Plant, exact_plant, sampled_at, with_constants
from ..model.records.log import CheckedLog
from ..model.records.record import Record, steady_radii
from ..model.relevance import needed_states, on_states
from ..model.targets import Targets, angles_among
from ..steps.corrections import Correction, DiscreteGain, SampledGain
from ..steps.error_system import ErrorSystem
from ..steps.lift import Lift, Motion
from ..storage import Stored
from ..tracking.feedthrough import Feedthrough
from ..tracking.growth import UNBOUNDED_GROWTH
from ..tracking.scheme import Scheme
from ..tracking.skipping import is_skipping
from ..tracking.tracker import Tracker
from .bounds import Bounds
from .function_targets import FunctionTargets
from .limits import TargetLimits


class ObserverCore(Tabular, Stored):
    """The private half of `IntervalObserver`, whose public methods call these. A designed observer overrides some."""

    plant: Plant
    L: Array | None
    method: str
    horizon: float | None
    targets: Array | None
    names: tuple[str, ...]

    _read_only: ClassVar[tuple[str, ...]] = ("L", "targets")
    # For each target that is an output with a part D u + H w, which output that is.
    _outputs = {}  # type: dict[int, int]  # noqa: RUF012
    _uses_present_reading = False
    # The targets that are functions. If there are any, `targets` has the rows that they use too, with other names.
    _functions = {}  # type: dict[str, Any]  # noqa: RUF012
    _linear_names = ()  # type: tuple[str, ...]
    # The arguments `kept_readings` and `pieces` of `design_observer`, if they were given.
    _effort = {}  # type: dict[str, Any]  # noqa: RUF012

    # A pickle holds the attributes above and no cached property, so all that computes the bounds belongs in one.

    @cached_property
    def _method(self) -> Method:
        return choose_method(self.method, self.horizon)

    @cached_property
    def _states(self) -> Indices:
        """The indices of the states that a run must estimate to bound the targets."""
        return needed_states(with_constants(self.plant), self.targets)

    @property
    def _needed_targets(self) -> Array | None:
        return None if self.targets is None else self.targets[:, self._states]

    @property
    def _targets(self) -> Targets:
        return Targets(self.targets, self._linear_names or self.names, self._outputs)

    @property
    def _angles(self) -> tuple[str, ...]:
        are_angles = angles_among(self._targets, with_constants(self.plant))
        return tuple(name for name in compress(self._targets.names, are_angles) if name in self.names)

    def _function_targets(self) -> FunctionTargets | None:
        if not self._functions:
            return None
        return FunctionTargets(with_constants(self.plant), self._targets, self._functions, self.names)

    def _refuse_if_tolerant(self, what: str) -> None:
        """Raise `InputError` if the observer allows for faulty sensors, since the call `what` trusts them all.

        This class allows for none, so it does nothing.
        """

    def _refuse_functions(self, what: str) -> None:
        self._refuse_if_tolerant(what)
        if self._functions:
            raise InputError(f"{what} needs targets that are linear, but some are functions. Use run or start.")

    def _bounds(self, log: CheckedLog, ends: Box, alarms: Mask, faulty: Mask | None = None) -> Bounds:
        """Build a run's result from the bounds of the linear targets, and add any targets that are functions."""
        if functions := self._function_targets():
            record = log.record(log.plant)
            samples = record.window(0, log.times)
            ends = functions.bounds(ends, samples, samples.known[record.channels.u])
        return Bounds(log.times, *ends, alarms, self.names, log.plant.outputs, log.plant.units, self._angles, faulty)

    def _limits(self) -> TargetLimits | None:
        limits = with_constants(self.plant).limits
        return None if limits is None else TargetLimits(limits, self._targets)

    def _feedthrough(self, plant: Plant) -> Feedthrough:
        return Feedthrough(plant, self._outputs, uses_reading=self._uses_present_reading)

    def _cut_to_limits(self, times: Array, ends: Box) -> str | None:
        limits = self._limits()
        return None if limits is None else limits.cut(times, *ends)

    def _needed(self, plant: Plant) -> Plant:
        return on_states(with_constants(plant), self._states)

    @cached_property
    def _correction(self) -> Correction:
        plant = self._needed(self.plant)
        if self.L is None:
            return Correction(plant)
        return (DiscreteGain if plant.dt else SampledGain)(plant, self.L[self._states])

    def _steady(self, sample_time: float | None) -> tuple[Array, np.ndarray]:
        """The steady radius of each target, and whether that is the radius of its reading."""
        system = self._steady_system(self.plant.replace(sample_time=sample_time))
        radii = self._steady_radii(system)
        if np.isinf(radii).any():
            warn(self._method.why_unbounded(system), UnboundedWarning)
        return self._feedthrough(self.plant).steady(radii.min(axis=0))

    def _as_c(self, targets: Targets, real: Real) -> tuple[Code, Array]:
        """The observer as C code, and the share by which rounding widens each target."""
        exact_plant(self.plant, "to_c of a Metzler observer", "Export design_observer, which takes interval matrices.")
        plant, lift, read = self._exported("to_c", self.plant.sample_time)
        rows = np.flatnonzero(lift.T[:, self._states].any(axis=1))
        parts = lift.T[np.ix_(rows, self._states)], lift.M[np.ix_(rows, rows)], lift.K[rows], lift.R[:, rows]
        return metzler_code(self._needed(plant), Lift(*parts, lift.S, lift.sample_time), targets, read, real)

    @property
    def _rows(self) -> Array:
        """The matrix T of the coordinates z = T x in which the exported Metzler observer runs."""
        return np.eye(len(self.plant.A))

    def _exported(self, what: str, sample_time: float | None) -> tuple[Plant, Lift, list[int]]:
        """The observer in Metzler form, for export to C or python-control.

        Return the plant as it is sampled, the observer's matrices, and the targets that are better read than estimated.
        """
        self._refuse_functions(what)
        exact_plant(self.plant, what, "Use start() for bounds in a loop.")
        plant = sampled_at(self.plant, sample_time)
        L = np.zeros(plant.C.T.shape) if self.L is None else self.L
        if plant.sample_time and not plant.dt:
            L = SampledGain(plant, L).over(np.array([plant.sample_time]))[0]
        Z = self._rows if self.targets is None else self.targets
        lift = Lift(self._rows, Motion.of(plant).A - L @ plant.C, L, Z, 0 * Z @ plant.C.T, plant.sample_time)
        warn_of_export(plant, lift._replace(M=lift.M[np.ix_(self._states, self._states)]), self.method)
        return plant, lift, []

    def _batch_tracker(self, log: CheckedLog, y: Any, on_alarm: str) -> Tracker:
        plant = log.plant
        if y is None and plant.outputs and (self.L is not None or self._uses_present_reading):
            raise InputError("y is needed, as this observer uses readings. For open loop, use IntervalObserver(plant).")
        if is_skipping(on_alarm) and callable(y) and self.L is not None and not plant.dt:
            raise InputError(
                'on_alarm="skip" needs single readings, but the gain acts on the function y at every instant. '
                "Pass samples of y."
            )
        return self._tracker(log.record(self._needed(plant)), continuous_sensor=callable(y), ramp=log.ramp)

    def _tracker(self, record: Record, *, continuous_sensor: bool = False, ramp: bool = False) -> Tracker:
        """Build the `Tracker` that runs this observer along a record, on the states that the targets need.

        With `ramp`, samples of u are interpolated.
        """
        key, scheme = (continuous_sensor and self.L is not None and not self.plant.dt, ramp), None
        if self.plant.system is None and (scheme := self._schemes.get(key)) is None:
            with np.errstate(all="ignore"):
                scheme = self._schemes[key] = self._scheme(*key)
        targets = self._targets._replace(Z=self._needed_targets)
        return self._tracker_kind(
            record, targets, scheme, chooses_gains=self._uses_present_reading, ramp=ramp, **self._effort
        )

    @property
    def _tracker_kind(self) -> Callable[..., Tracker]:
        return Tracker

    @cached_property
    def _schemes(self) -> dict[tuple[bool, bool], Scheme]:
        return {}

    def _scheme(self, continuous_sensor: bool, ramp: bool) -> Scheme:
        if continuous_sensor:
            exact_plant(self.plant, "y as a function of time", "Pass samples of it.")
        system = self._system(self._needed(self.plant), continuous_sensor, ramp)
        return Scheme(system, system if self.plant.is_exact else None, self._method)

    def _system(self, needed: Plant, continuous_sensor: bool = False, ramp: bool = False) -> ErrorSystem:
        """The system that the estimation error obeys."""
        # A continuous sensor's gain is part of the differential equation, and leaves nothing to do at the samples.
        if continuous_sensor and self.L is not None and not needed.dt:
            gain = self.L[self._states]
            return ErrorSystem(needed, Correction(needed), self._needed_targets, sensor_gain=gain, ramp=ramp)
        return ErrorSystem(needed, self._correction, self._needed_targets, ramp=ramp)

    def _steady_system(self, plant: Plant) -> ErrorSystem:
        return self._system(self._needed(plant), continuous_sensor=plant.sample_time is None)

    def _steady_radii(self, system: ErrorSystem) -> Array:
        """The radius that each target settles to, with a row for each estimate that the observer makes of it."""
        noise_radii = steady_radii(system.plant)
        method = self._method
        step = system.plant.sample_time
        with np.errstate(all="ignore"):
            # Without sampled readings the limit does not depend on the step, so the method picks one that suits it.
            if step is None or system.is_continuous:
                step = method.natural_step(system)
            dynamics = method.dynamics(system, step)
            if not method.growth(dynamics, step) < UNBOUNDED_GROWTH:
                return np.full((system.correction.estimates, len(self._targets.names)), np.inf)
            radius = method.steady(dynamics, step, noise_radii, system.targets)
        # An estimate that uses the present reading also takes on that reading's noise.
        from_present_noise = system.steady_step(step).readout.noise[0, system.targets]
        radius += np.abs(from_present_noise) @ noise_radii
        return radius.reshape(system.correction.estimates, -1)

    def _table(self) -> Table:
        title = f"IntervalObserver ({self.method}, {'open' if self.L is None else 'closed'} loop)"
        try:
            self._refuse_functions("A steady radius")
            exact_plant(self.plant, "A steady radius", "")
            radii = self._feedthrough(self.plant).steady(self._steady_radii(self._steady_system(self.plant))[0])[0]
        except InputError:
            # Bounds that vary with time, and models that are not exact, have no steady radius.
            return Table(title, [(name,) for name in self.names], ("signal",))
        rows = [(name, f"{radius:.4g}") for name, radius in zip(self.names, radii, strict=True)]
        return Table(title, rows, ("signal", "steady radius"))
