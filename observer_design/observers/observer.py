"""The interval observer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, Mask, as_matrix
from ..display import Table, Tabular
from ..enclosures.box import Box
from ..enclosures.turns import near_zero
from ..engines.settled.methods import Method, choose_method
from ..errors import InputError, UnboundedWarning, warn
from ..export.c.files import check_exportable, warn_if_coarse, write_c
from ..export.c.metzler import metzler_code
from ..export.c.numbers import Code, Real
from ..export.recursions import recursions_of
from ..export.statespace import metzler_statespace, warn_of_export
from ..hindsight.consistency.smoother import as_lag, narrow_by_smoothing
from ..model.interval import Interval
from ..model.labelling.labelled import matrix_in_order
from ..model.plant import Plant, as_plant, exact_plant, sampled_at, with_constants
from ..model.records.log import CheckedLog, checked_log
from ..model.records.record import Record, initial_box, steady_radii
from ..model.relevance import needed_states, on_states
from ..model.targets import Targets, angles_among
from ..steps.corrections import Correction, DiscreteGain, SampledGain
from ..steps.error_system import ErrorSystem
from ..steps.lift import Lift, Motion
from ..steps.nonlinear.functions import traced_functions
from ..storage import Stored
from ..tracking.feedthrough import Feedthrough
from ..tracking.growth import UNBOUNDED_GROWTH, warn_if_unbounded
from ..tracking.scheme import Scheme
from ..tracking.skipping import is_skipping
from ..tracking.tracker import Tracker
from .batch import bounds_along, warn_of_inconsistency
from .bounds import Bounds
from .function_targets import FunctionTargets, split_targets
from .limits import TargetLimits
from .running import RunningObserver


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
    targets : list of str, array_like or dict, optional
        The names of the states and outputs to bound, or a matrix Z to bound Z x. An output is C x + D u + H w. A dict
        names each bound. Its values are such names, rows of Z, or functions ``f(t, x, u, params)``.

    Attributes
    ----------
    plant, L, method, horizon, targets
        As above. `targets` is the matrix Z, also if it was given by names.
    names : tuple of str
        The names of the bounded signals.

    Raises
    ------
    InputError
        L has the wrong shape, a target is unknown, or the method does not suit the plant.

    See Also
    --------
    design_observer : Narrow bounds, with no gain to choose.
    design_gain : Finds a verified L.

    References
    ----------
    .. [1] Laurent Bako and Vincent Andrieu, "On the tightest interval-valued state estimator for linear systems".

    Examples
    --------
    >>> bound = od.Interval(-1, 1)
    >>> plant = od.Plant(ct.ss(0.5, 1, 1, 0, dt=1), w=bound, v=bound, x0=bound)
    >>> observer = od.IntervalObserver(plant, L=[[0.5]])
    >>> observer.run([0, 1], y=[0.4, 0.0]).upper.round(3)
    array([[1. , 1.7]])
    """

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

    def __init__(
        self,
        plant: Plant,
        L: ArrayLike | None = None,
        *,
        method: str = "tightest",
        horizon: float | None = None,
        targets: Any = None,
    ) -> None:
        sensors, n = len(as_plant(plant).outputs), len(plant.states)
        if hasattr(L, "L"):
            raise InputError("L must be a matrix, but is a design. Pass its gain, design.L.")
        gain = None if L is None else as_matrix("L", matrix_in_order("L", L, plant.states, plant.outputs), n, sensors)
        (Z, names, outputs), functions = split_targets(targets, with_constants(plant))
        self.__dict__.update(plant=plant, L=gain, method=method, horizon=horizon)
        self.__dict__.update(targets=Z, names=tuple(targets) if functions else names, _outputs=outputs)
        if functions:
            self.__dict__.update(_functions=functions, _linear_names=names)
        # Choosing the method now refuses a wrong name or horizon here, not in the first run.
        self.__dict__.update(_method=choose_method(method, horizon))
        if plant.system is not None:
            if L is not None or method != "tightest":
                raise InputError(
                    "L and method belong to a linear plant. Omit them for open loop, or use design_observer."
                )
            traced_functions(with_constants(plant))
        if method not in ("tightest", "metzler"):
            exact_plant(plant, f"method={method!r}", "Use method='tightest' or 'metzler'.")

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
        on_alarm: str = "use",
        progress: bool | None = None,
    ) -> Bounds:
        """Return the bounds at each time.

        Parameters
        ----------
        t : array_like
            The times, in order. For a continuous plant they may be uneven or repeated. Date-times and durations
            become seconds from the first.
        y : array_like or function of time, optional
            Samples shaped (outputs, time), with NaN for a missing reading; nothing is assumed between them.
            A function is a continuous sensor. An open-loop observer uses y only for its alarms.
        u : array_like or function of time, optional
            The known input: samples shaped (inputs, time), a constant or a function. Omitted means zero.
        x0, w, v : Interval, optional
            Bounds that replace the plant's for this run.
        hold : {"zero", "linear"}
            Whether samples of u hold over each step or are interpolated.
        on_alarm : {"use", "skip"}
            What to do with a reading that lies outside the interval predicted for it. "skip" marks it in `alarms` and
            treats it as missing. That guards against isolated outliers only: a stuck or drifting sensor can be
            accepted, and void the bounds.
        progress : bool, optional
            Whether to show a progress bar. By default a long run shows one in a terminal or a notebook.

        Returns
        -------
        Bounds
            With the alarms. Those also give an `InconsistentDataWarning`, and endless growth an `UnboundedWarning`.

        Raises
        ------
        InputError
            An argument has the wrong shape, label or unit, the times are out of order, u has a gap, or there is no x0.

        See Also
        --------
        start : The same, one reading at a time.
        smooth : Narrower, since it also uses later readings.

        Examples
        --------
        >>> bound = od.Interval(-1, 1)
        >>> plant = od.Plant(ct.ss(0.5, 1, 1, 0, dt=1), w=bound, v=bound, x0=bound)
        >>> bounds = od.IntervalObserver(plant, L=[[0.5]]).run([0, 1, 2], y=[0.4, np.nan, 0.0])
        >>> bounds.radius.round(3)
        array([[1.  , 1.5 , 1.75]])
        """
        log = checked_log(self.plant, t, y, u, hold, x0=x0, w=w, v=v)
        tracker = self._batch_tracker(log, y, on_alarm)
        ends, alarms, state = bounds_along(tracker, log.times, skips=is_skipping(on_alarm), progress=progress)
        warn_if_unbounded(tracker, state, bool(np.isinf(ends.upper.max())))
        conflict = self._cut_to_limits(log.times, ends)
        bounds = self._bounds(log, ends, alarms, state.suspects and state.suspects.faulty(np.arange(len(log.times))))
        warn_of_inconsistency(bounds, conflict, int(alarms.sum()) * (on_alarm == "skip"), log, u is not None)
        return bounds

    def smooth(
        self,
        t: ArrayLike,
        y: Any,
        u: Any = None,
        *,
        lag: int | None = None,
        x0: Interval | None = None,
        w: Interval | None = None,
        v: Interval | None = None,
        hold: str = "zero",
        on_alarm: str = "use",
        progress: bool | None = None,
    ) -> Bounds:
        """Return the bounds at each time that the readings before and after it allow.

        They start as those of `run`. Each end is then narrowed by a linear program over a window of samples, which
        also uses the plant's limits and one-sided readings. The new end is proved from the solver's multipliers. A
        window that is proved inconsistent keeps the bounds of `run`, and its proof's last reading gets an alarm.

        Parameters
        ----------
        t, y, u : array_like
            The times, readings and inputs, as for `run`.
        lag : int, optional
            How many later samples each bound may use. By default, as many as help. With 0 the bounds are causal.
        x0, w, v : Interval, optional
            Bounds that replace the plant's. A sample of v with one infinite end is a one-sided reading: for a sensor
            that is clipped at its top, set the lower end to -inf.
        hold : {"zero", "linear"}
            Whether samples of u hold over each step or are interpolated.
        on_alarm : {"use", "skip"}
            "skip" leaves out the readings that `run` skips.
        progress : bool, optional
            Whether to show a progress bar. By default a long call shows one in a terminal or a notebook.

        Returns
        -------
        Bounds
            Within those of `run`.

        Raises
        ------
        InputError
            As for `run`. Also if y is missing, or sensors may be faulty.

        See Also
        --------
        run : Far faster, from past readings alone.
        validate : Tests the model against the same log.

        References
        ----------
        A. Neumaier and O. Shcherbina, "Safe bounds in linear and mixed-integer linear programming", Mathematical
        Programming 99, 2004.

        Examples
        --------
        >>> bound = od.Interval(-1, 1)
        >>> plant = od.Plant(ct.ss(1, 1, 1, 0, dt=1), w=bound, v=od.Interval(-0.1, 0.1), x0=od.Interval(-9, 9))
        >>> bounds = od.design_observer(plant).smooth([0, 1, 2], y=[1.0, np.nan, 3.0])
        >>> bounds.lower.round(3), bounds.upper.round(3)
        (array([[0.9, 1.9, 2.9]]), array([[1.1, 2.1, 3.1]]))
        """
        self._refuse_if_tolerant("smooth")
        most_later = as_lag(lag)
        log = checked_log(self.plant, t, y, u, hold, x0=x0, w=w, v=v)
        if y is None and log.plant.outputs:
            raise InputError("y is needed, since smoothing uses readings. For open loop, use run.")
        tracker = self._batch_tracker(log, y, on_alarm)
        ends, alarms, state = bounds_along(tracker, log.times, skips=is_skipping(on_alarm), progress=progress and None)
        conflict = self._cut_to_limits(log.times, ends)
        skipped, last_radius = int(alarms.sum()) * (on_alarm == "skip"), ends.part(np.s_[:, -1]).radius

        used = (log.without(alarms) if skipped else log)._replace(plant=self._needed(log.plant))
        narrow_by_smoothing(used, self._targets._replace(Z=self._needed_targets), ends, alarms, most_later, progress)
        # The smoother has gains of its own, so it can stay narrow where this observer's do not.
        has_overflowed = bool(np.isinf(ends.upper.max()))
        if has_overflowed or np.any(ends.part(np.s_[:, -1]).radius > last_radius / 2):
            warn_if_unbounded(tracker, state, has_overflowed)
        bounds = self._bounds(log, near_zero(ends, angles_among(self._targets, with_constants(self.plant))), alarms)
        warn_of_inconsistency(bounds, conflict, skipped, log, u is not None)
        return bounds

    def start(
        self, t0: Any = 0.0, *, x0: Interval | None = None, on_alarm: str = "use", max_delay: float = 0
    ) -> RunningObserver:
        """Return an observer to `step` live. Neither its memory nor its cost per step grows with time.

        Parameters
        ----------
        t0 : float or date-time
            The time at which x0 holds. If the steps bring date-times, the default is the first step's.
        x0 : Interval, optional
            Bounds that replace the plant's.
        on_alarm : {"use", "skip"}
            As in `run`: "skip" marks an alarmed reading in `alarms`, and treats it as missing.
        max_delay : float
            `step` then accepts a reading that is up to this much older than the latest step.

        Returns
        -------
        RunningObserver
            At t0, before its first reading.

        Raises
        ------
        InputError
            There is no x0, or an argument is out of range.

        See Also
        --------
        run : A whole log at once.
        resume : Goes on from a saved state.

        Examples
        --------
        >>> bound = od.Interval(-1, 1)
        >>> plant = od.Plant(ct.ss(0.5, 1, 1, 0, dt=1), w=bound, v=bound, x0=bound)
        >>> running = od.IntervalObserver(plant, L=[[0.5]]).start(on_alarm="skip")
        >>> _ = running.step(0, 100.0)
        >>> running.alarms
        array([ True])
        >>> running.step(1, 0.0).upper.round(3)
        array([1.5])
        """
        return RunningObserver(self, t0, x0, on_alarm, max_delay)

    def resume(self, path: str | PathLike[str]) -> RunningObserver:
        """Return the running observer that `RunningObserver.save` has written, to step on from where it was.

        The file must be from an observer of the same plant. If that observer had other gains or targets, the bounds
        still hold, but may be a little wider for a while.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        RunningObserver
            At the time of the last step before the save.

        Raises
        ------
        InputError
            The file is missing, damaged, from a later format or from another plant.

        See Also
        --------
        RunningObserver.save : Writes the file.
        start : Begins from x0.

        Examples
        --------
        >>> observer = od.IntervalObserver(od.examples.dc_motor())
        >>> running = observer.start()
        >>> _ = running.step(0.1, None)
        >>> running.save("motor.npz")
        >>> observer.resume("motor.npz").time
        0.1
        """
        return RunningObserver._resumed(self, path)

    def steady_radius(self, sample_time: float | None = None) -> Array:
        """Return the radius that the bounds settle to; inf, with a warning, if they do not.

        Parameters
        ----------
        sample_time : float, optional
            The time between readings. The default is the one that the observer was designed for, else the
            plant's, else a continuous sensor.

        Returns
        -------
        array
            One entry for each target. It is a prediction, not itself a guaranteed bound.

        Raises
        ------
        InputError
            The plant is not exact and linear, or its bounds on w or v vary.

        See Also
        --------
        radius_limit : The least that any estimator can promise.

        Examples
        --------
        >>> bound = od.Interval(-1, 1)
        >>> plant = od.Plant(ct.ss(0.5, 1, 1, 0, dt=1), w=bound, v=bound, x0=bound)
        >>> od.IntervalObserver(plant, L=[[0.5]]).steady_radius().round(3)
        array([1.5])
        """
        self._refuse_functions("steady_radius")
        exact_plant(self.plant, "steady_radius", "The radius depends on the trajectory: run on data from simulate.")
        return self._steady(sample_time)[0]

    def _steady(self, sample_time: float | None) -> tuple[Array, np.ndarray]:
        """The steady radius of each target, and whether that is the radius of its reading."""
        system = self._steady_system(self.plant.replace(sample_time=sample_time))
        radii = self._steady_radii(system)
        if np.isinf(radii).any():
            warn(self._method.why_unbounded(system), UnboundedWarning)
        return self._feedthrough(self.plant).steady(radii.min(axis=0))

    def to_statespace(self, sample_time: float | None = None) -> Any:
        """Return the Metzler observer of equation (19) as a python-control system.

        Its inputs are the plant's inputs and outputs, then the ends of w and v, all by name. Its outputs
        are the lower and then the upper bounds. Its state is the centre and then the radius, from `initial_state`.

        It always has the radius of ``method="metzler"``. It warns if the observer has another method, and if that
        radius does not stay bounded. It does not cut to `limits`, and does not bound its own rounding.

        Parameters
        ----------
        sample_time : float, optional
            For a continuous plant, gives a discrete system that is sound for samples so far apart, with u held between
            them. Without it the sensors are continuous, unless a `MetzlerObserver` was designed for samples.

        Returns
        -------
        control.StateSpace
            With named signals, for `control.interconnect`.

        Raises
        ------
        InputError
            The plant is not exact and linear, a target is a function, or the rows of T do not suit that sample time.

        See Also
        --------
        initial_state : Where to start it.
        to_c : The same recursions in C, with their rounding bounded.

        Examples
        --------
        >>> bound = od.Interval(-1, 1)
        >>> plant = od.Plant(ct.ss(0.5, 1, 1, 0, dt=1), w=bound, v=bound, x0=bound)
        >>> od.IntervalObserver(plant, L=[[0.5]], method="metzler").to_statespace().output_labels
        ['lower_x[0]', 'upper_x[0]']
        """
        plant, lift, read = self._exported("to_statespace", sample_time)
        states = (
            plant.states if np.array_equal(lift.T, np.eye(len(plant.A))) else [f"z[{i}]" for i in range(len(lift.T))]
        )
        return metzler_statespace(plant, *recursions_of(plant, lift, self._targets, read), states, self.names)

    def initial_state(self, x0: Interval | None = None) -> Array:
        """Return the state from which the system of `to_statespace` starts: the centre, then the radius.

        Parameters
        ----------
        x0 : Interval, optional
            Bounds that replace the plant's.

        Returns
        -------
        array
            Two entries for each row of T, or for each state.

        Raises
        ------
        InputError
            There is no x0, or the observer is no linear system.

        See Also
        --------
        to_statespace : The system.

        Examples
        --------
        >>> plant = od.Plant(ct.ss(0.5, 1, 1, 0, dt=1), x0=od.Interval(1, 5))
        >>> od.IntervalObserver(plant, L=[[0.5]], method="metzler").initial_state()
        array([3., 2.])
        """
        exact_plant(self.plant, "initial_state", "Use start() for bounds in a loop.")
        T, (center, radius) = self._rows, initial_box(self.plant.replace(x0=x0))
        return np.concatenate([T @ center, np.abs(T) @ radius])

    def to_c(
        self, folder: str | PathLike[str], *, name: str = "observer", dtype: str = "float32", overwrite: bool = False
    ) -> list[Path]:
        """Write the observer as C99, with all of its rounding inside its bounds.

        The result of `design_observer` becomes a stepwise engine, which takes missing readings. Any other becomes the
        two recursions of the Metzler observer. It warns if `dtype` is too coarse for the plant.

        Parameters
        ----------
        folder : str or path
            Where to write ``NAME.h``, ``NAME.c`` and the test program ``NAME_test.c``. It is made if need be.
        name : str
            A C identifier. Each name in the header starts with it.
        dtype : {"float32", "float64"}
            Whether the code computes in ``float`` or in ``double``.
        overwrite : bool
            Whether files of those names may be replaced.

        Returns
        -------
        list of Path
            The three files.

        Raises
        ------
        InputError
            The plant is nonlinear, lacks x0 or a sample time, or has bounds that vary. Or a file exists.

        See Also
        --------
        to_statespace : The same recursions for python-control.

        Examples
        --------
        >>> observer = od.design_metzler_observer(od.examples.dc_motor())
        >>> [path.name for path in observer.to_c("firmware", name="motor")]
        ['motor.h', 'motor.c', 'motor_test.c']
        """
        self._refuse_functions("to_c")
        check_exportable(self.plant, name)
        real, targets = Real.of(dtype), self._targets._replace(Z=self._needed_targets)
        code, widening = self._as_c(targets, real)
        paths = write_c(folder, name, code, self._needed(self.plant), targets, real, overwrite)
        warn_if_coarse(widening, self.names, real)
        return paths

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
