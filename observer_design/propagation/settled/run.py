"""Estimation while steps are equal and readings complete: the error system does not vary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.envelope import Envelope
from ...enclosures.recursion import Recursion
from ...enclosures.rounding import TINY
from ...matrices import spectral_radius
from ...model.record import Window
from ...sampling.forcing import Forcing, Integral
from ..method import Method
from .radius import REMEMBERED, EvenRadius

_BLOCK = 32
_FIRST_WINDOW = 256
_WINDOW = 2**14


@dataclass(frozen=True, eq=False)
class Replay:
    """What it takes to rebuild the error set: the set `steps` ago, and a `box` for each step's rounding since."""

    steps: int
    start: Array
    box: Array


class EvenRun:
    """The centre by recursion and the radius by convolution, with the steps' defect as one more disturbance.

    That disturbance is in proportion to the magnitudes in `envelope`: those of the states, then those of the signals,
    then errors of the centre that were measured.
    """

    def __init__(
        self, forcing: Forcing, method: Method, step: float, center: Array, start: Array, *, most_lags: int
    ) -> None:
        self.forcing, self.step, self.center, self._start = forcing, step, center, start
        system = forcing.system
        self.steps = system.steady_step(step)
        self.response = system.response(step)
        self.radius = EvenRadius(forcing, method, step, start, most_lags=most_lags)
        self.drive = forcing.drive_matrix(self.steps)[0]
        self.done = 0
        self.ahead = 0  # How many steps further than the centre the radius has been computed.
        self._replays = method.needs_replay

        # Magnitudes are taken per block, so neither the state nor the radius may grow much within one.
        transition = system.flow.held(np.array([step]))[0][0, :, : system.n]
        self._doubling = _steps_to_double(self.radius.growth)
        self.block = min(_BLOCK, self._doubling, _steps_to_double(spectral_radius(transition)))

        self._signals = slice(system.size, system.size + system.channels.count)
        self._measured = slice(self._signals.stop, self._signals.stop + system.size)
        magnitudes = np.zeros(self._measured.stop)
        magnitudes[: system.size] = np.abs(center) + np.abs(start).sum(axis=1)
        self.envelope = Envelope(self.radius.rates, self.block, magnitudes)
        self.deviation = -np.inf
        self.allow_deviation(0.0)

    def longest_window(self) -> int:
        """How many steps the next call to `advance` should take at most."""
        if self.radius.has_ended:
            return max(_WINDOW, 3 * self.radius.kernel_length)
        return min(max(_FIRST_WINDOW, 3 * self.done), max(_WINDOW, self.radius.kernel_length), self._doubling)

    def advance(self, window: Window) -> tuple[Array, Array]:
        """The centre and the radius of every row after each step."""
        system, readout = self.forcing.system, self.steps.readout
        n, count = system.n, len(window.times) - 1
        starts = np.arange(0, count, self.block)
        # One column per block.
        magnitudes = np.zeros((self._measured.stop, len(starts)))
        signals, measured = magnitudes[self._signals], magnitudes[self._measured]

        # The centre.
        inputs = self.forcing.inputs(window)[self._driving]
        if self.forcing.known_functions:
            integral = self._integrate(window)
            inputs = np.vstack([inputs, integral.effect])
            measured[:n] += _block_maxima(integral.error, starts)
            signals += _block_maxima(integral.peak, starts)
        trajectory = self._recursion.run(self.center, inputs)
        measured += trajectory.jump
        magnitudes[: system.size] += trajectory.largest
        signals += _block_magnitudes(window.known, starts)

        # The radius, as if the steps had no defect.
        radius, peak_radii = self.radius.advance(window)
        magnitudes[:n] += _block_maxima(radius[:n], starts)
        is_constant = self.forcing.record.has_constant_radii
        radii = window.radii[:, :1] if is_constant else window.radii[:, 1:]
        signals[system.channels.uncertain] += radii if is_constant else _block_magnitudes(window.radii, starts)
        if peak_radii is not None:
            signals[system.channels.uncertain] += _block_maxima(peak_radii, starts)

        # What the defect adds. Each rate gives a bound, or NaN if it overflowed.
        if system.flow.is_continuous:
            self.allow_deviation(float(np.abs(np.diff(window.times) - self.step).max()))
        history = self.envelope.extend(magnitudes, np.minimum(starts + self.block, count))
        padding = np.fmin.reduce(self.padding_matrix() @ history) + TINY
        total = np.repeat(padding, self.block, axis=1)[:, :count]
        total += radius

        # The rows after the states also take in the present reading.
        center = trajectory.outputs
        center[n:] += readout.feed[0, n:] @ window.known[:, 1:]
        total[n:] += np.abs(readout.noise[0, n:]) @ radii
        self.center = trajectory.last
        self.done += count
        return center, total

    def allow_deviation(self, deviation: float) -> None:
        """Widen the defect, if need be, for steps whose length differs this much from the nominal one."""
        if deviation <= self.deviation:
            return
        system = self.forcing.system
        from_length = system.flow.length_defect(self.step, deviation)
        # The disturbance on the states per unit of each magnitude. A measured error is one itself.
        self._disturbance = np.hstack([self.radius.dynamics.defect, np.eye(system.size)])
        self._disturbance[: system.n, np.r_[: system.n, self._signals]] += from_length
        self.deviation = deviation

    def padding_matrix(self) -> Array:
        """For each rate, the map from the envelope to the padding of each row."""
        sensitivity = self.radius.free_sum @ self._disturbance
        sensitivity[..., : self._signals.stop] += self.radius.residual_sum @ self.radius.dynamics.error_magnitude
        sensitivity[..., : self._signals.stop] += self.steps.readout.defect[0]
        return self.envelope.padding(sensitivity, self.forcing.system.n)

    def replay(self) -> Replay:
        """Go back far enough that boxing the error there no longer shows."""
        n, size = self.forcing.system.n, self.forcing.system.size
        rate = self.radius.rates[0]
        forgotten = np.ceil(-3 / np.log(rate)) if rate < 1 else np.inf
        steps = int(min(self.done, REMEMBERED, forgotten)) if self._replays else 0
        sizes = self.envelope.values[0] / rate ** (steps + self.block + 2)
        start = self._start
        if steps < self.done:
            box = sizes[:size].copy()  # The error of a filter state is the state itself.
            box[:n] = self.radius.state_radius(steps + self.ahead) + (self.padding_matrix()[0] @ sizes)[:n] + TINY
            start = np.diag(box)
        return Replay(steps, start, self._disturbance @ sizes)

    @cached_property
    def _driving(self) -> Indices:
        """The inputs that move the centre."""
        is_zero = np.zeros(self.drive.shape[1], dtype=bool)
        is_zero[: self.forcing.system.channels.count] = self.forcing.record.is_zero
        return np.flatnonzero(self.drive.any(axis=0) & ~is_zero)

    @cached_property
    def _recursion(self) -> Recursion:
        system, drive = self.forcing.system, self.drive[:, self._driving]
        if self.forcing.known_functions:  # Their effect enters the plant's states as it is.
            drive = np.hstack([drive, np.eye(system.size, system.n)])
        return Recursion(self.steps.F[0], drive, self.steps.readout.R[0], self.block)

    def _integrate(self, window: Window) -> Integral:
        batch = self.forcing.longest_window(len(self.response.edges) - 1)
        parts = []
        for first in range(0, len(window.times) - 1, batch):
            times = window.times[first : first + batch + 1]
            found = self.forcing.integrate(self.response, times[:-1], times[1:], np.full(len(times) - 1, self.step))
            parts.append((found.effect, found.error, found.peak))
        return Integral(*(np.hstack(part) for part in zip(*parts, strict=True)))


def _steps_to_double(growth: float) -> int:
    return max(1, int(np.log(2) / np.log(growth))) if growth > 1 + 1e-9 else 2**30


def _block_maxima(per_step: Array, starts: Indices) -> Array:
    """The largest value in each block of steps. A single column stands for all steps."""
    return per_step if per_step.shape[1] == 1 else np.maximum.reduceat(per_step, starts, axis=1)


def _block_magnitudes(samples: Array, starts: Indices) -> Array:
    """The largest magnitude in each block of steps, both of its end samples included."""
    magnitudes = np.abs(samples)
    largest = np.maximum.reduceat(magnitudes, starts, axis=1)
    np.maximum(largest[:, :-1], magnitudes[:, starts[1:]], out=largest[:, :-1])
    return largest
