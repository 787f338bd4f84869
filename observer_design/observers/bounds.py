"""The result of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Mask
from ..display import Table, Tabular, listing
from ..enclosures.turns import turned, turns_between
from ..errors import UnknownSignalError
from ..model.interval import midpoint
from ..model.labelling.rows import check_rows, rows_of
from ..model.records.signals import as_series, as_truth
from ..model.stamps import time_text
from ..storage import Stored
from .score import Score


@dataclass(frozen=True, eq=False, repr=False)
class Bounds(Tabular, Stored):
    """Lower and upper bounds over time. ``bounds["speed"]`` gives the bounds of one signal.

    Attributes
    ----------
    time : array
        The times of the run.
    lower, upper, center, radius : array
        Shaped (signals, time).
    alarms : array of bool
        Shaped (outputs, time). True where a reading lies outside the interval predicted for it.
    faulty : array of bool
        Shaped like `alarms`. With `faulty_sensors`, true from the sample at which a sensor is proved to be one of them.
    names, sensors : tuple of str
        The names of the bounded signals and of the outputs.
    units : dict
        The plant's units, by name.
    angles : tuple of str
        The signals that are defined modulo 2π. Their bounds may reach past ±π.

    See Also
    --------
    IntervalObserver.run : Makes them.
    Interval : Bounds at one time.

    Examples
    --------
    >>> plant = od.examples.dc_motor()
    >>> t = 0.01 * np.arange(50)
    >>> truth = od.simulate(plant, t, seed=0)
    >>> bounds = od.design_observer(plant).run(t, truth.outputs)
    >>> bounds.names, bounds.lower.shape
    (('speed', 'current'), (2, 50))
    >>> bounds["current"].radius[:, -1].round(1)
    array([0.2])
    """

    time: Array
    lower: Array
    upper: Array
    alarms: Mask
    names: tuple[str, ...]
    sensors: tuple[str, ...]
    units: Mapping[str, str]
    angles: tuple[str, ...] = ()
    _faulty: Mask | None = None

    @property
    def faulty(self) -> Mask:
        return np.zeros_like(self.alarms) if self._faulty is None else self._faulty

    @property
    def center(self) -> Array:
        return midpoint(self.lower, self.upper)

    @property
    def radius(self) -> Array:
        # Halving first keeps the difference of two huge ends from overflowing.
        return self.upper / 2 - self.lower / 2

    def __getitem__(self, key: str | int | list[Any]) -> "Bounds":
        keys = key if isinstance(key, list) else [key]
        rows = [signal_index("signal", each, self.names) for each in keys]
        names = tuple(self.names[row] for row in rows)
        return replace(
            self,
            lower=self.lower[rows],
            upper=self.upper[rows],
            names=names,
            angles=tuple(name for name in self.angles if name in names),
        )

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def contains(self, x: ArrayLike) -> bool:
        """Return whether a trajectory lies inside the bounds at every time, with no tolerance but turns of an angle.

        Parameters
        ----------
        x : array_like
            Shaped (signals, time).

        Returns
        -------
        bool
            False also if x has a NaN.

        Raises
        ------
        InputError
            x has another shape, or another unit.

        See Also
        --------
        score : How often and how far a truth leaves them.

        Examples
        --------
        >>> plant = od.examples.dc_motor()
        >>> t = 0.01 * np.arange(50)
        >>> truth = od.simulate(plant, t, seed=0)
        >>> bounds = od.design_observer(plant).run(t, truth.outputs)
        >>> bounds.contains(truth.states)
        True
        >>> bounds["speed"].contains(truth.states[0] + 1)
        False
        """
        values = self._in_the_same_turn(as_series("x", x, self.names, len(self.time)))
        check_rows(self.time, self.time, rows_of("x", x, self.names))
        return bool(np.all((self.lower <= values) & (values <= self.upper)))

    def score(self, truth: Any) -> Score:
        """Compare the bounds with a measured truth.

        Parameters
        ----------
        truth : array_like
            Shaped (signals, time), with NaN where there is none. A frame or a dict may leave signals out.

        Returns
        -------
        Score
            For each signal: the share of samples `.inside`, the `.worst_miss` and its `.worst_time`, and the
            `.mean_width`. It prints as a table.

        Raises
        ------
        InputError
            The truth has another shape, or another unit.

        See Also
        --------
        contains : Only whether all samples are inside.

        Examples
        --------
        >>> plant = od.Plant(([[0.5]], [[1]], [[1]]), dt=1, x0=od.Interval(4, 8), states=["level"])
        >>> od.IntervalObserver(plant).run([0, 1, 2]).score([5, np.nan, 2.5])
        Score
          signal  inside  worst miss  at t  mean width
          level   50 %    0.5         2     2.333
        """
        return Score._of(self.names, self.time, self.lower, self.upper, self._truth(truth))

    def plot(self, truth: ArrayLike | None = None, *, ax: Any = None, label: str | None = None) -> Any:
        """Draw one band per signal, mark the alarms and any faulty sensors, and return the array of axes.

        Parameters
        ----------
        truth : array_like, optional
            A trajectory to draw inside, shaped (signals, time).
        ax : Axes or array of Axes, optional
            Where to draw: one Axes per signal, as an earlier call returned, or one Axes for all signals.
        label : str, optional
            The name of these bounds in the legend.

        Returns
        -------
        array of matplotlib.axes.Axes
            One for each signal. Pass them as `ax` to add other bounds.

        Raises
        ------
        InputError
            `truth` or `ax` does not match the signals.

        See Also
        --------
        score : The comparison with a truth in numbers.

        Examples
        --------
        >>> plant = od.examples.dc_motor()
        >>> t = 0.01 * np.arange(50)
        >>> truth = od.simulate(plant, t, seed=0)
        >>> bounds = od.design_observer(plant).run(t, truth.outputs)
        >>> axes = bounds.plot(truth.states, label="designed")
        >>> axes = od.IntervalObserver(plant).run(t).plot(ax=axes, label="open loop")
        >>> [panel.get_ylabel() for panel in axes]
        ['speed [rad/s]', 'current [A]']
        """
        from .plotting import plot_bounds

        bands = self._bands(None if truth is None else self._truth(truth))
        return plot_bounds(self.time, bands, self.alarms.sum(axis=0) > 0, self._faults(), ax, label)

    def to_pandas(self) -> Any:
        """Return the bounds as a pandas frame, indexed by time.

        The columns are ``<name>_lower`` and ``<name>_upper`` for each signal, and ``<sensor>_alarm`` for each output.
        With `faulty_sensors`, each output also has ``<sensor>_faulty``.

        Returns
        -------
        pandas.DataFrame
            Shaped (time, columns).

        See Also
        --------
        columns : The same without pandas.

        Examples
        --------
        >>> plant = od.Plant(([[0.5]], [[1]], [[1]]), dt=1, x0=od.Interval(4, 8), states=["level"], outputs=["gauge"])
        >>> bounds = od.IntervalObserver(plant).run([0, 1, 2])
        >>> bounds.to_pandas().round(3)
              level_lower  level_upper  gauge_alarm
        time
        0.0           4.0          8.0        False
        1.0           2.0          4.0        False
        2.0           1.0          2.0        False
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas. Install it with: pip install pandas") from None
        return pandas.DataFrame(self.columns(), index=pandas.Index(self.time, name="time"))

    def columns(self) -> dict[str, np.ndarray]:
        """Return the columns of `to_pandas` as a dict of arrays.

        Returns
        -------
        dict of array
            Each has one entry for each time.

        See Also
        --------
        to_pandas : The same as a frame.

        Examples
        --------
        >>> plant = od.Plant(([[0.5]], [[1]], [[1]]), dt=1, x0=od.Interval(0, 8), states=["level"], outputs=["gauge"])
        >>> bounds = od.IntervalObserver(plant).run([0, 1, 2])
        >>> list(bounds.columns())
        ['level_lower', 'level_upper', 'gauge_alarm']
        >>> bounds.columns()["level_upper"].round(3)
        array([8., 4., 2.])
        """
        columns: dict[str, np.ndarray] = {}
        for name, lower, upper in zip(self.names, self.lower, self.upper, strict=True):
            columns[f"{name}_lower"] = lower
            columns[f"{name}_upper"] = upper
        for sensor, alarms in zip(self.sensors, self.alarms, strict=True):
            columns[f"{sensor}_alarm"] = alarms
        if self._faulty is not None:
            columns |= {f"{sensor}_faulty": flags for sensor, flags in zip(self.sensors, self._faulty, strict=True)}
        return columns

    def alarm_summary(self) -> str:
        """Return a message that counts the alarms, and gives the time and the sensor of the first.

        Returns
        -------
        str
            One line, also if there is no alarm.

        See Also
        --------
        validate : Finds contradictions that raise no alarm.

        Examples
        --------
        >>> import warnings
        >>> observer = od.IntervalObserver(od.examples.heater_board())
        >>> observer.run([0, 1, 2], y=[0.1, 0.2, 0.1]).alarm_summary()
        'No alarms.'
        >>> with warnings.catch_warnings(action="ignore"):
        ...     observer.run([0, 1, 2], y=[0.1, 0.2, 50]).alarm_summary()
        '1 reading(s) lie outside their predicted intervals, first at t = 2 from sensor thermistor. ...'
        """
        if not self.alarms.any():
            return "No alarms."
        sample = int(np.argmax(self.alarms.any(axis=0)))
        sensor = self.sensors[np.argmax(self.alarms[:, sample])]
        return (
            f"{np.count_nonzero(self.alarms)} reading(s) lie outside their predicted intervals, first at "
            f"t = {time_text(self.time[sample])} from sensor {sensor}. "
            "A sensor has failed, or the model or one of its intervals is wrong, so the bounds may not hold."
        )

    def _truth(self, truth: Any) -> Array:
        values, rows = as_truth("truth", truth, self.names, len(self.time), self.units)
        check_rows(self.time, self.time, rows)
        return self._in_the_same_turn(values)

    def _faults(self) -> dict[str, float]:
        """The time at which each faulty sensor was proved so."""
        pairs = zip(self.sensors, self.faulty, strict=True)
        return {sensor: float(self.time[flags.argmax()]) for sensor, flags in pairs if flags.any()}

    def _fault_summary(self) -> str:
        """For a run that allows for faulty sensors, what it has proved of them. It ends in a space."""
        if self._faulty is None:
            return ""
        named = [f"{sensor} since t = {time_text(time)}" for sensor, time in self._faults().items()]
        return f"Proved faulty: {listing(named)}. " if named else "No sensor is proved faulty. "

    def _in_the_same_turn(self, values: Array) -> Array:
        """The values with each angle shifted by the multiple of 2π that brings it nearest to its bounds."""
        if not self.angles:
            return values
        return turned(values, np.isin(self.names, self.angles)[:, None] * turns_between(values, self.center))[0]

    def _bands(self, truth: Array | None) -> list[tuple[str, Array, Array, Array | None]]:
        titles = [f"{name} [{self.units[name]}]" if name in self.units else name for name in self.names]
        truths = [None] * len(titles) if truth is None else list(truth)
        return list(zip(titles, self.lower, self.upper, truths, strict=True))

    def _table(self) -> Table:
        ends = zip(self.names, self.lower[:, -1], self.upper[:, -1], strict=True)
        return Table(
            f"Bounds at {len(self.time)} times from {time_text(self.time[0])} to {time_text(self.time[-1])}",
            [(name, f"{lower:.6g}", f"{upper:.6g}") for name, lower, upper in ends],
            ("signal", "last lower", "last upper"),
            self._fault_summary() + self.alarm_summary(),
        )


def signal_index(argument: str, key: Any, names: tuple[str, ...]) -> int:
    """The row of a signal that is given by name or by index."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, int | np.integer) and -len(names) <= key < len(names):
        return int(key) % len(names)
    raise UnknownSignalError(f"{argument} is {key!r}, but must be an index or one of {listing(names)}.")
