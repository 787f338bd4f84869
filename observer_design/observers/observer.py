"""The interval observer's public methods."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_matrix
from ..enclosures.turns import near_zero
from ..engines.settled.methods import choose_method
from ..errors import InputError
from ..export.c.files import check_exportable, warn_if_coarse, write_c
from ..export.c.numbers import Real
from ..export.recursions import recursions_of
from ..export.statespace import metzler_statespace
from ..hindsight.consistency.smoother import as_lag, narrow_by_smoothing
from ..model.interval import Interval
from ..model.labelling.labelled import matrix_in_order
from ..model.plant import Plant, as_plant, exact_plant, with_constants
from ..model.records.log import checked_log
from ..model.records.record import initial_box
from ..model.targets import angles_among
from ..steps.nonlinear.functions import traced_functions
from ..tracking.growth import warn_if_unbounded
from ..tracking.skipping import is_skipping
from .batch import bounds_along, warn_of_inconsistency
from .bounds import Bounds
from .core import ObserverCore
from .function_targets import split_targets
from .running import RunningObserver


@dataclass(frozen=True, eq=False, repr=False, init=False)
class IntervalObserver(ObserverCore):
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
