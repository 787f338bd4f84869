"""Signals over time: constants, samples and functions behind one checked form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, as_choice, as_real, is_pandas
from ...display import listing
from ...enclosures.rounding import outer_radius
from ...errors import InputError, warn
from ..interval import Interval, LinearCombination
from ..labelling.agreement import check_units
from ..labelling.labelled import Labels, in_order, is_frame, labelled_parts, warn_of_named_signal
from ..labelling.labels import find_labels
from ..labelling.rows import RowIndexes, rows_of
from ..plant import Plant

HOLDS = ("zero", "linear")

# A function is tried on a whole array of times if there are more than this, and then checked at a few of them.
_FEW_TIMES = 8
_SPOT_CHECKS = 7
# NumPy's functions may round an array's entries and a single number differently, by about this share at most.
_SPOT_TOLERANCE = 1e-13


class TimeFunction:
    """A user's function of time, evaluated at many instants at once and checked."""

    def __init__(
        self, name: str, function: Any, size: int, names: Labels | None = None, *, is_radius: bool = False
    ) -> None:
        self.name = name
        self.size = size
        self._names = names
        self.is_radius = is_radius
        self._function = function

    def __call__(self, times: Array) -> Array:
        values = self._evaluate(self._function, times)
        if not np.isfinite(values).all():
            time = times[np.argmin(np.isfinite(values).all(axis=0))]
            remedy = "To mark missing readings, pass samples." if self.name == "y" else "Define it there."
            raise InputError(f"{self.name} is not finite at t = {time:g}. {remedy}")
        if self.is_radius and values.min(initial=0) < 0:
            time = times[np.argmin(values.min(axis=0))]
            raise InputError(f"{self.name} has lower above upper at t = {time:g}. Keep its ends in order.")
        return values

    def _evaluate(self, function: Any, times: Array) -> Array:
        """The values, shaped (signals, time), of a function or a constant."""
        # The parts are evaluated apart, since one may take an array of times where the other does not.
        if isinstance(function, LinearCombination):
            first = self._evaluate(function.first, times)
            second = self._evaluate(function.second, times)
            return function.a * first + function.b * second
        if not callable(function):
            return np.broadcast_to(np.reshape(function, (-1, 1)), (self.size, len(times)))
        together = self._all_at_once(function, times) if len(times) > _FEW_TIMES else None
        return self._one_by_one(function, times) if together is None else together

    def _one_by_one(self, function: Any, times: Array) -> Array:
        results = [self._ordered(function(time)) for time in times.tolist()]
        values = as_real(self.name, results).reshape(len(times), -1)
        # A number may bound every signal, but cannot be every input or reading.
        is_shared_bound = values.shape[1] == 1 and self.name not in ("u", "y")
        if values.shape[1] != self.size and not is_shared_bound:
            raise InputError(f"{self.name}(t) must return {self.size} value(s), but returns {values.shape[1]}.")
        return np.broadcast_to(values.T, (self.size, len(times)))

    def _ordered(self, result: Any) -> Any:
        is_plain = self._names is None or isinstance(result, float)
        return result if is_plain else in_order(self.name, result, self._names or ())

    def _all_at_once(self, function: Any, times: Array) -> Array | None:
        """The values from one call with an array, if spot checks show that the function supports that."""
        try:
            # A copy, in case the function changes its argument in place.
            result = self._ordered(function(times.copy()))
            if isinstance(result, list | tuple):
                result = np.broadcast_arrays(*result)
            values = as_real(self.name, result)
            if values.shape[-1:] != times.shape:
                return None
            values = np.broadcast_to(values, (self.size, len(times)))
        except Exception:  # Written for one instant only. A real fault shows again there.
            return None
        # A function can accept an array and still mean something else by it, as one that takes a norm does.
        spots = np.linspace(0, len(times) - 1, _SPOT_CHECKS).astype(int)
        expected = self._one_by_one(function, times[spots])
        return values if np.allclose(values[:, spots], expected, rtol=_SPOT_TOLERANCE, atol=0) else None


@dataclass(frozen=True, eq=False)
class Signal:
    """A vector that is constant (size,), sampled (size, time) or a function of time."""

    name: str
    source: Array | TimeFunction

    @property
    def function(self) -> TimeFunction | None:
        return self.source if isinstance(self.source, TimeFunction) else None

    @property
    def is_constant(self) -> bool:
        return not isinstance(self.source, TimeFunction) and self.source.ndim == 1

    def at(self, first: int, times: Array) -> Array:
        """The values at consecutive samples, the first of which has index `first`."""
        if isinstance(self.source, TimeFunction):
            return self.source(times)
        if self.source.ndim == 1:
            return np.broadcast_to(self.source[:, None], (len(self.source), len(times)))
        if first + len(times) > self.source.shape[1]:
            raise InputError(f"{self.name} has run out after {self.source.shape[1]} samples. Give it more.")
        return self.source[:, first : first + len(times)]


def interval_signals(
    name: str, bounds: Interval, size: int, names: Labels | None, samples: int | None
) -> tuple[Signal, Signal]:
    """The centre and the radius of checked bounds, for a run of so many samples."""

    def signal(value: Any, is_radius: bool) -> Signal:
        if callable(value):
            return Signal(name, TimeFunction(name, value, size, names, is_radius=is_radius))
        if value.ndim < 2:
            return Signal(name, np.broadcast_to(value, size))
        if samples is not None and value.shape[1] != samples:
            raise InputError(f"{name} has {value.shape[1]} samples, but t has {samples}. Give it one for each time.")
        return Signal(name, value)

    has_function = callable(bounds.lower) or callable(bounds.upper)
    radius = bounds.radius if has_function else outer_radius(bounds.lower, bounds.upper, bounds.center)
    return signal(bounds.center, is_radius=False), signal(radius, is_radius=True)


def as_series(name: str, value: Any, names: tuple[str, ...], samples: int) -> Array:
    """Samples shaped (signals, time). Labels are matched to the names."""
    shape = (len(names), samples)
    series = as_real(name, in_order(name, value, names))
    if is_frame(value):
        series = series if labelled_parts(value) else series.T
        if series.shape != shape:
            raise InputError(f"{name} as a frame must have shape {shape[::-1]}, but has shape {value.shape}.")
        return series
    # A flat array is unambiguous if there is only one signal or only one sample.
    if series.ndim < 2 and 1 in shape and series.size == shape[0] * samples:
        return series.reshape(shape)
    if series.shape != shape:
        remedy = " It fits when transposed: pass its .T." if series.shape[::-1] == shape else ""
        raise InputError(f"{name} must be shaped (signals, time) = {shape}, but has shape {series.shape}.{remedy}")
    return series


def as_truth(
    name: str, value: Any, names: tuple[str, ...], samples: int, units: Mapping[str, str]
) -> tuple[Array, RowIndexes]:
    """Check samples of the true values of signals, and return them with their pandas indexes.

    NaN stands where there are none. Labelled data may leave whole signals out.
    """
    labels, parts = labelled_parts(value) or ((), [])
    found = find_labels(labels, names)
    if None in found and found.count(None) < len(found):
        lacking = [each for each, place in zip(names, found, strict=True) if place is None]
        if len(labels) == len(names):
            warn(f"{name} has no label for {listing(lacking)}, which counts as not measured. Is it misspelt?")
        value = {labels[place]: parts[place] for place in found if place is not None}
        value |= dict.fromkeys(lacking, np.full(samples, np.nan))
    check_units(name, value, names, units)
    series = as_series(name, value, names, samples)
    if np.isinf(series).any():
        raise InputError(f"{name} is infinite at sample {np.isinf(series).any(axis=0).argmax()}. Mark a gap with NaN.")
    return series, rows_of(name, value, names)


def is_ramp(hold: str, u: Any, dt: float) -> bool:
    """Check the argument `hold`, and return whether samples of u are interpolated."""
    if as_choice("hold", hold, HOLDS) == "linear" and dt:
        warn('hold="linear" is not used, since a discrete plant takes one u for each step. Omit it.')
    return hold == "linear" and not dt and not callable(u)


def input_signal(u: Any, plant: Plant, times: Array) -> Signal:
    """Check the known input: nothing, a constant, samples or a function."""
    names = plant.inputs
    check_units("u", u, names, plant.units)
    if not names and np.isscalar(u) and u:
        warn("u is not used, since the plant has no inputs. Omit u, or give the plant its matrix B.")
    if callable(u):
        return Signal("u", TimeFunction("u", u, len(names), names))
    warn_of_named_signal("u", u, names)
    values = np.zeros(len(names)) if u is None else as_real("u", in_order("u", u, names))
    # One value per input is a constant, except in a pandas Series without labels, which runs over time.
    runs_over_time = is_pandas(u, "Series") and labelled_parts(u) is None
    is_vector = values.shape == (len(names),) and not runs_over_time
    if values.ndim == 0 or is_vector:
        values = np.broadcast_to(values, len(names))
    else:
        values = as_series("u", u, names, len(times))
    if not np.isfinite(values).all():
        finite = np.isfinite(values).reshape(len(names), -1)
        sample = int(np.argmin(finite.all(axis=0)))
        raise InputError(
            f"u is missing or not finite at sample {sample} (t = {times[sample]:g}, input "
            f"{names[np.argmin(finite[:, sample])]}). Inputs must be known: fill it in, or widen w to cover it."
        )
    return Signal("u", values)


def reading_signal(y: Any, names: tuple[str, ...], times: Array) -> Signal:
    """Check the readings: nothing, samples with NaN for the missing ones, or a function."""
    if y is None:
        return Signal("y", np.full(len(names), np.nan))
    if callable(y):
        return Signal("y", TimeFunction("y", y, len(names), names))
    warn_of_named_signal("y", y, names)
    values = as_series("y", y, names, len(times))
    if np.isinf(values).any():
        sample = int(np.argmax(np.isinf(values).any(axis=0)))
        raise InputError(f"y is infinite at sample {sample}. Mark a missing reading with NaN.")
    return Signal("y", values)
