"""The arguments of a live step, checked and turned into samples of a record."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array, as_real, frozen
from ...enclosures.rounding import outer_radius, round_up, rounding
from ...errors import InputError, warn
from ..interval import Interval, in_order_of, unchecked
from ..labelling.agreement import check_units
from ..labelling.labelled import in_order
from ..plant import Plant
from ..signal_bounds import as_bounds, signals_of
from .record import Record, Sample

_FLOAT = np.dtype(float)


class LiveSamples:
    """Turns the arguments of a running observer's steps into checked samples.

    They belong to the live `record`, which starts at `time`. No call changes this object, or a sample it is given.
    """

    def __init__(self, record: Record, time: float) -> None:
        self._record, self._plant, self._at = record, record.plant, record.channels
        self._sensors, self._sees_u = len(record.plant.outputs), record.plant._reading_sees_u
        self._no_input = frozen(np.zeros(len(record.plant.inputs)))
        self._all_present = np.ones(self._sensors, dtype=bool)
        # Under constant bounds, every sample starts as a copy of this one.
        self._blank = self.unread(0, time) if record.has_constant_bounds else None

    def inputs(
        self, u_prev: Any, u_now: Any, index: int, time: float, *, has_moved: bool, is_needed: bool = False
    ) -> tuple[Array, Array]:
        """Check a live step's inputs, and return the one held over the step and the one at its end.

        `is_needed` says that a target uses the latter.
        """
        held = self._no_input if u_prev is None else self._input("u_prev", u_prev, index, time)
        present = self._no_input if u_now is None else self._input("u_now", u_now, index, time)
        if (self._sees_u or is_needed) and (u_prev is None) != (u_now is None) and (u_now is None or has_moved):
            absent = "u_now" if u_now is None else "u_prev"
            user = "D is not zero, so the reading" if self._sees_u else "a target"
            raise InputError(f"{absent} is needed too: {user} depends on the input at t.")
        if u_prev is None and has_moved and present.any():
            warn(
                "u_now is not used, since the readings do not depend on u, and the input since the previous step is "
                "taken as zero. Give that input as u_prev."
            )
        return held, present

    def unread(self, index: int, time: float) -> Sample:
        """A sample with the plant's bounds, and no input or reading."""
        return self._record.window(index, np.array([time])).sample(0)

    def read(self, index: int, time: float, y: Any, present_input: Array) -> Sample:
        """A sample with the plant's bounds and this reading."""
        reading = (
            np.full(self._sensors, np.nan) if y is None else _vector("y", y, self._plant.outputs, self._plant.units)
        )
        present, is_complete = self._all_present, True
        if not math.isfinite(sum(reading.tolist())):
            if np.isinf(reading).any():
                raise InputError(f"y is infinite at t = {time:g}. Mark a missing reading with NaN.")
            present = ~np.isnan(reading)
            reading, is_complete = np.where(present, reading, 0.0), bool(present.all())
        blank = self._blank or self.unread(index, time)
        known = blank.known.copy()
        known[self._at.y] = reading
        if self._sees_u:
            known[self._at.u_now] = present_input
        sample = Sample(index, time, known, blank.radii, present, is_complete)
        # Only samples of v can be one-sided.
        is_one_sided = None if self._blank else self._record.is_one_sided(index, 1)
        return sample if is_one_sided is None else sample.without(is_one_sided[:, 0], self._at)

    def with_input(self, sample: Sample, held: Array) -> Sample:
        """The sample at the start of a step that has this input."""
        known = sample.known.copy()
        known[self._at.u] = held
        return Sample(sample.index, sample.time, known, sample.radii, sample.present, sample.is_complete)

    def with_present_input(self, sample: Sample, present_input: Array) -> Sample:
        known = sample.known.copy()
        known[self._at.u_now] = present_input[: len(known[self._at.u_now])]
        return replace(sample, known=known)

    def merged(self, sample: Sample, other: Sample) -> Sample:
        """The sample with the other's readings too, and with their bounds on v."""
        at, known, radii = self._at, sample.known.copy(), sample.radii.copy()
        noise = slice(at.v.start - at.w.start, None)
        for own, theirs in (
            (known[at.y], other.known[at.y]),
            (known[at.v], other.known[at.v]),
            (radii[noise], other.radii[noise]),
        ):
            own[other.present] = theirs[other.present]
        present = sample.present | other.present
        return Sample(sample.index, sample.time, known, radii, present, bool(present.all()))

    def with_v(self, sample: Sample, v: Any) -> Sample:
        """The sample with these bounds on its noise. A reading that they leave open on one side counts as missing."""
        at, plant = self._at, self._plant
        has_arrays = isinstance(v, Interval) and not (callable(v.lower) or callable(v.upper))
        if not has_arrays or np.isfinite([v.lower, v.upper]).all():
            return self._with_bounds(sample, at.v, *_center_and_radius("v", v, plant))
        v = in_order_of("v", v, signals_of(plant, "v")[1])
        # Two ends at the same infinity hold no number. They stay as they are, and are refused.
        is_open = (np.isinf(v.lower) | np.isinf(v.upper)) & (v.lower < v.upper)
        closed = unchecked(np.where(is_open, 0.0, v.lower), np.where(is_open, 0.0, v.upper), v._labels)
        center, radius = _center_and_radius("v", closed, plant)
        # The missing readings keep the plant's bounds, as any other does.
        is_open = np.broadcast_to(is_open, self._sensors)
        center = np.where(is_open, sample.known[at.v], center)
        radius = np.where(is_open, sample.radii[at.v.start - at.w.start :], radius)
        return self._with_bounds(sample, at.v, center, radius).without(is_open, at)

    def disturbance(self, w: Any) -> tuple[Array, Array]:
        """The centre and the radius of the argument `w`."""
        if not self._plant.dt and (callable(self._plant.w.lower) or callable(self._plant.w.upper)):
            raise InputError("w cannot replace bounds that are functions of time. Give the plant constant bounds on w.")
        return _center_and_radius("w", w, self._plant)

    def with_w(self, sample: Sample, center: Array, radius: Array) -> Sample:
        """The sample at the start of a step that has these bounds on w."""
        at, H, H_radius = self._at, self._plant.H, self._plant.H_radius
        new = self._with_bounds(sample, at.w, center, radius)
        # A nonlinear plant has used its reading by now.
        if self._plant.system is None and (H.any() or H_radius.any()) and not new.has_same_w(sample, at):
            # The w inside its reading is not the step's. What the new bounds miss of it becomes sensor noise.
            old_radius, v_radius = np.split(sample.radii, [len(radius)])
            shift = sample.known[at.w] - center
            v_center = sample.known[at.v] + H @ shift
            # A discrete plant's steps take the two for one, so there that noise must make up their whole difference.
            missed = old_radius + radius if self._plant.dt else np.maximum(old_radius - radius, 0)
            v_radius = v_radius + np.abs(H) @ missed
            v_radius += H_radius @ (np.abs(sample.known[at.w]) + old_radius)
            v_radius += rounding(len(radius) + 2) * (np.abs(H) @ np.abs(shift) + np.abs(v_center))
            new = self._with_bounds(new, at.v, v_center, round_up(v_radius, len(radius) + 6))
        return new

    def _input(self, name: str, value: Any, index: int, time: float) -> Array:
        vector = _vector(name, value, self._plant.inputs, self._plant.units)
        if not math.isfinite(sum(vector.tolist())):
            raise InputError(
                f"{name} is missing or not finite at sample {index} (t = {time:g}). "
                "Inputs must be known: fill it in, or widen w to cover it."
            )
        return vector

    def _with_bounds(self, sample: Sample, channels: slice, center: Array, radius: Array) -> Sample:
        known, radii = sample.known.copy(), sample.radii.copy()
        known[channels] = center
        radii[channels.start - self._at.w.start : channels.stop - self._at.w.start] = radius
        return replace(sample, known=known, radii=radii)


def _center_and_radius(name: str, value: Any, plant: Plant) -> tuple[Array, Array]:
    bounds = as_bounds(name, value, plant, np.inf)
    if callable(bounds.lower) or callable(bounds.upper) or bounds.lower.ndim != 1:
        raise InputError(f"{name} bounds one step. Give it numbers or vectors as ends.")
    return bounds.center, outer_radius(bounds.lower, bounds.upper, bounds.center)


def _vector(name: str, value: Any, names: tuple[str, ...], units: Mapping[str, str]) -> Array:
    size = len(names)
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == (size,):
        return value
    check_units(name, value, names, units)
    vector = as_real(name, in_order(name, value, names))
    if vector.size != size or max(vector.shape, default=1) != size:
        raise InputError(f"{name} must hold {size} value(s), but has shape {vector.shape}.")
    return vector.reshape(size)
