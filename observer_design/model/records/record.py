"""All signals of a run, served a window of samples at a time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, Indices, Mask, as_real
from ...enclosures.rounding import TINY, outer_radius, rounding
from ...errors import InputError
from ..interval import Interval, rows_of_bounds
from ..labelling.rows import RowIndexes, rows_of
from ..plant import Plant
from ..signal_bounds import as_bounds, signals_of
from .one_sided import open_ends, with_finite_ends
from .signals import Signal, TimeFunction, input_signal, interval_signals, reading_signal

# A run spends at least so many quadrature cells, so that a coarse grid does not hide a short pulse.
_FEWEST_CELLS = 1024


class Channels:
    """Where each signal sits in the vector of known values.

    `u` acts over the step and `u_now` enters the reading. `w` and `v` hold the centres of their bounds.
    """

    def __init__(self, plant: Plant) -> None:
        sensors, inputs = len(plant.outputs), len(plant.inputs)
        fed_through = inputs if plant._reading_sees_u else 0
        ends = np.cumsum([0, inputs, plant.G.shape[1], sensors, sensors, fed_through]).tolist()
        self.u, self.w, self.v, self.y, self.u_now = map(slice, ends[:-1], ends[1:])
        self.uncertain = slice(self.w.start, self.v.stop)
        self.count: int = ends[-1]


@dataclass(eq=False, slots=True)
class Sample:
    """One row of a record: known values, radii of (w, v), and which readings are present."""

    index: int
    time: float
    known: Array
    radii: Array
    present: Mask
    is_complete: bool

    def without(self, dropped: Mask, at: Channels) -> "Sample":
        """A copy of the sample in which the readings that `dropped` marks are missing."""
        known, present = self.known.copy(), self.present & ~dropped
        known[at.y][dropped] = 0.0
        return Sample(self.index, self.time, known, self.radii, present, bool(present.all()))

    def magnitudes(self, at: Channels) -> Array:
        return _magnitudes(self.known, self.radii, at)

    def has_same_w(self, other: "Sample", at: Channels) -> bool:
        """Whether both have the same bounds on w."""
        w = slice(0, at.w.stop - at.w.start)
        return np.array_equal(self.known[at.w], other.known[at.w]) and np.array_equal(self.radii[w], other.radii[w])


@dataclass(eq=False, slots=True)
class Window:
    """A run of samples from a record, one in each column, from the one with index `first`.

    An input or a bound on w holds until the next sample.
    """

    first: int
    times: Array
    known: Array
    radii: Array
    present: Mask

    @classmethod
    def of(cls, *samples: Sample) -> "Window":
        return cls(
            samples[0].index,
            np.array([sample.time for sample in samples]),
            np.array([sample.known for sample in samples]).T,
            np.array([sample.radii for sample in samples]).T,
            np.array([sample.present for sample in samples]).T,
        )

    def sample(self, column: int) -> Sample:
        """A copy of one column, which does not keep the window's arrays alive."""
        column %= len(self.times)
        known, radii = self.known[:, column].copy(), self.radii[:, column].copy()
        present = self.present[:, column].copy()
        return Sample(self.first + column, float(self.times[column]), known, radii, present, all(present.tolist()))

    def part(self, start: int, stop: int | None) -> "Window":
        now = slice(start, stop)
        return Window(self.first + start, self.times[now], self.known[:, now], self.radii[:, now], self.present[:, now])

    def select(self, columns: Indices) -> "Window":
        known, radii, present = self.known[:, columns], self.radii[:, columns], self.present[:, columns]
        return Window(self.first + int(columns[0]), self.times[columns], known, radii, present)

    def without(self, sensors: Mask, at: Channels) -> "Window":
        """A copy of the window in which all readings of these sensors are missing."""
        known = self.known.copy()
        known[at.y][sensors] = 0.0
        return Window(self.first, self.times, known, self.radii, self.present & ~sensors[:, None])

    def starting_with(self, sample: Sample) -> "Window":
        """The window with `sample` in place of its first one, from which it differs at most in its readings."""
        own = self.known[:, 0], self.radii[:, 0], self.present[:, 0]
        if all(map(np.array_equal, own, (sample.known, sample.radii, sample.present))):
            return self
        known, radii, present = self.known.copy(), self.radii.copy(), self.present.copy()
        known[:, 0], radii[:, 0], present[:, 0] = sample.known, sample.radii, sample.present
        return Window(self.first, self.times, known, radii, present)

    def subdivided(self, parts: Indices) -> tuple["Window", Indices]:
        """Cut each step into its number of equal `parts`, by inserting samples without readings.

        Return the finer window, and the columns of the old samples in it. The new samples hold the input and the bounds
        of the one before them, which is wrong for an input that ramps.
        """
        old = np.append(0, np.cumsum(parts))
        before = np.append(np.repeat(np.arange(len(parts)), parts), len(parts))
        position = np.arange(len(before)) - old[before]
        times = self.times[before] + position * np.append(np.diff(self.times) / parts, 0)[before]
        rows = self.select(before)
        return Window(self.first, times, rows.known, rows.radii, rows.present & (position == 0)), old

    def magnitudes(self, at: Channels) -> Array:
        return _magnitudes(self.known, self.radii, at)


def _magnitudes(known: Array, radii: Array, at: Channels) -> Array:
    """The largest magnitude that each signal can have: |centre| + radius for w and v."""
    magnitudes = np.abs(known)
    magnitudes[at.uncertain] += radii
    return magnitudes


class Record:
    """The signals that drive a plant and its observer. Live, `samples` is None and u and y come step by step."""

    def __init__(self, plant: Plant, u: Signal, y: Signal, samples: int | None) -> None:
        self.plant, self.samples = plant, samples
        self.channels = at = Channels(plant)
        w_center, w_radius = interval_signals("w", plant.w, *signals_of(plant, "w"), samples)
        v_center, v_radius = interval_signals("v", with_finite_ends(plant.v), *signals_of(plant, "v"), samples)
        self._y, self._v, self._open_ends = y, (v_center, v_radius), open_ends(plant.v)
        if y.function and self._open_ends:
            raise InputError(
                "v has an infinite end, which marks a single reading as one-sided, but y is a function of time. "
                "Pass samples of y."
            )
        self._known = [(at.u, u), (at.w, w_center), (at.v, v_center), (at.y, y)]
        self._radii = [(at.w, w_radius), (at.v, v_radius)]
        self.has_constant_radii = w_radius.is_constant and v_radius.is_constant
        self.has_constant_bounds = self.has_constant_radii and w_center.is_constant and v_center.is_constant
        self.is_zero = np.zeros(at.count, dtype=bool)
        for rows, signal in self._known:
            self.is_zero[rows] = samples is not None and signal.is_constant and signal.source == 0
        self.splits = math.ceil(_FEWEST_CELLS / samples) if samples else 1

    @classmethod
    def without_readings(cls, plant: Plant, u: Any, times: Array) -> "Record":
        inputs, readings = input_signal(u, plant, times), reading_signal(None, plant.outputs, times)
        return cls(plant, inputs, readings, len(times))

    @classmethod
    def live(cls, plant: Plant) -> "Record":
        """The record of a running observer. Its samples come without inputs and readings, for each step to fill in."""
        inputs, readings = np.zeros(len(plant.inputs)), np.full(len(plant.outputs), np.nan)
        return cls(plant, Signal("u", inputs), Signal("y", readings), None)

    def known_functions(self) -> list[tuple[slice, TimeFunction]]:
        return [(rows, signal.function) for rows, signal in self._known if signal.function]

    def radius_functions(self) -> list[tuple[slice, TimeFunction]]:
        return [(rows, signal.function) for rows, signal in self._radii if signal.function]

    def incomplete_samples(self) -> int:
        """How many samples lack at least one reading. It is 0 unless y was given as samples."""
        y = self._y.source
        return int(np.isnan(y).any(axis=0).sum()) if isinstance(y, np.ndarray) and y.ndim == 2 else 0

    def radii(self, first: int, times: Array) -> Array:
        return np.concatenate([signal.at(first, times) for _, signal in self._radii])

    def window(self, first: int, times: Array) -> Window:
        at = self.channels
        known = np.empty((at.count, len(times)))
        for rows, signal in self._known:
            known[rows] = signal.at(first, times)
        known[at.u_now] = known[: at.u_now.stop - at.u_now.start]
        missing = np.isnan(known[at.y])
        if (is_one_sided := self.is_one_sided(first, len(times))) is not None:
            missing |= is_one_sided
        known[at.y][missing] = 0.0
        return Window(first, times, known, self.radii(first, times), ~missing)

    def is_one_sided(self, first: int, count: int) -> Mask | None:
        """A mask of the readings whose bounds on v have an infinite end, for `count` samples from `first`.

        It is None if the record has no such reading. A window counts them as missing.
        """
        if self._open_ends is None:
            return None
        below, above = (is_open[:, first : first + count] for is_open in self._open_ends)
        return below | above

    def output_bounds(self, first: int, times: Array) -> tuple[Array, Array]:
        """The bounds that the readings alone put on the outputs: the ends of y − v, rounded outward.

        They are infinite where a reading says nothing.
        """
        y, center, radius = (signal.at(first, times) for signal in (self._y, *self._v))
        reach = radius + rounding(3) * (np.abs(y) + np.abs(center) + radius) + TINY
        has_no_lower = has_no_upper = np.isnan(y)
        if self._open_ends is not None:
            below, above = (is_open[:, first : first + len(times)] for is_open in self._open_ends)
            has_no_lower, has_no_upper = has_no_lower | above, has_no_upper | below
        return np.where(has_no_lower, -np.inf, y - center - reach), np.where(has_no_upper, np.inf, y - center + reach)


def with_bounds(plant: Plant, samples: int, *, x0: Any, w: Any, v: Any) -> Plant:
    """The plant with the bounds of one run, where one signal's samples may come as a flat array."""

    def shaped(name: str, bounds: Any) -> Any:
        is_flat = isinstance(bounds, Interval) and np.shape(bounds.lower) == (samples,)
        return as_bounds(name, bounds, plant, 1) if is_flat else bounds

    return plant.replace(x0=x0, w=shaped("w", w), v=shaped("v", v))


def rows_of_run(plant: Plant, u: Any, y: Any = None) -> RowIndexes:
    """The pandas row indexes of a run's y, u, w and v, so that their order can be checked against t."""
    signals = rows_of("y", y, plant.outputs) + rows_of("u", u, plant.inputs)
    return signals + rows_of_bounds("w", plant.w) + rows_of_bounds("v", plant.v)


def required_x0(plant: Plant) -> Interval:
    if plant.x0 is None:
        raise InputError("x0 is needed to run. Give the plant x0=Interval(lower, upper) for its initial state.")
    return plant.x0


def initial_box(plant: Plant) -> tuple[Array, Array]:
    """The centre and the radius of x0, rounded outward."""
    x0 = required_x0(plant)
    return x0.center, outer_radius(x0.lower, x0.upper, x0.center)


def noise_entry(plant: Plant) -> Array:
    """How w and v, stacked, enter a reading."""
    return np.hstack([plant.H, np.eye(len(plant.C))])


def steady_radii(plant: Plant) -> Array:
    """The constant radii of (w, v) for which an observer's steady-state radius is computed.

    Bounds that are given as samples count with their largest radius.
    """
    if (is_open := open_ends(plant.v)) and (is_open[0] | is_open[1]).all(axis=1).any():
        raise InputError(
            "v has an infinite end in every sample of a sensor, so nothing settles. Give the plant finite bounds on v, "
            "and pass the samples to smooth as v=."
        )
    radii = []
    for name, bounds in (("w", plant.w), ("v", with_finite_ends(plant.v))):
        if callable(bounds.radius):
            raise InputError(
                f"{name} has a radius that is a function of time, so nothing settles. Give the plant constant "
                f"bounds that cover it, and pass the function to run as {name}=."
            )
        size = plant.G.shape[1] if name == "w" else len(plant.C)
        radius = as_real(name, bounds.radius)
        radii.append(radius.max(axis=1) if radius.ndim == 2 else np.broadcast_to(radius, size))
    return np.concatenate(radii)
