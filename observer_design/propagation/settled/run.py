"""Estimation while steps are equal and readings complete: the error system does not vary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.recursion import Recursion
from ...enclosures.rounding import EPS, TINY
from ...matrices import spectral_radius
from ...model.record import Window
from ...sampling.forcing import Forcing
from ..methods import Method
from .radius import REMEMBERED, EvenRadius

_BLOCK = 32
_WINDOW = 2**14


@dataclass(frozen=True, eq=False)
class Replay:
    """What it takes to rebuild the error set: the set `steps` ago, and a `box` for each step's rounding since."""

    steps: int
    start: Array
    box: Array


class EvenRun:
    """The centre by recursion and the radius by convolution, with rounding as one more disturbance.

    That disturbance is proportional to the magnitudes of the state, of the signals, and of errors that were
    measured. `envelope` holds their running maxima, fading at each of the radius's `rates`.
    """

    def __init__(
        self, forcing: Forcing, method: Method, step: float, center: Array, start: Array, *, window: int
    ) -> None:
        self.forcing, self.step, self.center, self._start = forcing, step, center, start
        system = forcing.system
        self.steps = system.steady_step(step)
        self.response = system.response(step)
        self.radius = EvenRadius(forcing, method, step, start, window=window)
        self.drive = forcing.drive_matrix(self.steps)[0]
        self.done, self.drift = 0, 0.0
        self.ahead = 0  # How many steps further than the centre the radius has been computed.
        self._replays = method.needs_replay
        size, n, count = system.size, system.n, system.channels.count
        self._signals = slice(size, size + count)
        self.envelope = np.zeros((len(self.radius.rates), 2 * size + count))
        self.envelope[:, :size] = np.abs(center) + np.abs(start).sum(axis=1)

        self._defect = self.steps.defect[0] + self.radius.dynamics.defect
        self._defect[:, size:] += system.generators(self.response, self.steps.instant[0]).defect
        # A stamp that is off by a little moves the true state by that much of its speed.
        self._drift_defect = np.zeros_like(self._defect)
        held = system.flow.held(np.array([step]))[0][0]
        speed = system.flow.speed(held[:, :n])
        self._drift_defect[:n, :n], self._drift_defect[:n, size:] = speed[:, :n], speed[:, n:]
        ramps = system.flow.ramps
        self._drift_defect[:n, size : size + ramps] += 4 * np.abs(self.response.generators[:, :ramps]).sum(2) / step
        # Magnitudes are taken per block, so neither the state nor the radius may grow much within one.
        self._doubling = _steps_to_double(self.radius.growth)
        self.block = min(_BLOCK, self._doubling, _steps_to_double(spectral_radius(held[:, :n])))

    def longest_window(self) -> int:
        """How many steps the next call to `advance` should take at most."""
        if self.radius.is_settled:
            return max(_WINDOW, 3 * self.radius.kernel_length)
        return min(max(256, 3 * self.done), max(_WINDOW, self.radius.kernel_length), self._doubling)

    def advance(self, window: Window) -> tuple[Array, Array]:
        """The centre and the radius of every row after each step."""
        system, readout = self.forcing.system, self.steps.readout
        n, size, count = system.n, system.size, len(window.times) - 1
        starts = np.arange(0, count, self.block)
        sizes = np.zeros((self.envelope.shape[1], len(starts)))
        signals, measured = sizes[self._signals], sizes[self._signals.stop :]

        inputs = self.forcing.inputs(window)[self._driving]
        if self.forcing.known_functions:
            effect, error, peak = self._integrate(window)
            inputs = np.vstack([inputs, effect])
            measured[:n] = np.maximum.reduceat(error, starts, axis=1)
            signals += np.maximum.reduceat(peak, starts, axis=1)
        radius, peak_radii = self.radius.advance(window)
        path = self._recursion.run(self.center, inputs)

        signals += _block_magnitudes(window.known, starts)
        constant = self.forcing.record.has_constant_radii
        radii = window.radii[:, :1] if constant else window.radii[:, 1:]
        uncertain = signals[system.channels.uncertain]
        uncertain += radii if constant else _block_magnitudes(window.radii, starts)
        if peak_radii is not None:
            uncertain += np.maximum.reduceat(peak_radii, starts, axis=1)
        sizes[:size] = path.largest
        sizes[:n] += radius[:n] if radius.shape[1] == 1 else np.maximum.reduceat(radius[:n], starts, axis=1)
        measured += path.jump
        if system.flow.is_continuous:
            self.note_drift(float(np.abs(np.diff(window.times) - self.step).max()))
        pad = np.fmin.reduce(self.pad_matrix() @ self._extend_envelope(sizes, starts, count)) + TINY

        self.center, self.done = path.last, self.done + count
        center = path.outputs
        fed = slice(n, None)
        center[fed] += readout.feed[0, fed] @ window.known[:, 1:]
        total = np.repeat(pad, self.block, axis=1)[:, :count]
        total += radius
        total[fed] += np.abs(readout.noise[0, fed]) @ radii
        return center, total

    def note_drift(self, drift: float) -> None:
        """Allow for steps that differ this much from the nominal one."""
        self.drift = max(self.drift, drift + EPS * self.step)

    def pad_matrix(self) -> Array:
        """For each rate, the map from the envelope to the padding of each row."""
        size, rates = self.forcing.system.size, self.radius.rates
        matrix = self.radius.gain @ self._disturbance()
        matrix[..., :size] += self.radius.slip
        matrix[..., : self._signals.stop] += self.steps.readout.defect[0]
        # Two for the terms of second order, and the rest for the fading within a block.
        return matrix * (2 * np.maximum(rates, 1 / rates) ** (self.block + 2))[:, None, None]

    def replay(self) -> Replay:
        """Go back far enough that boxing the error there no longer shows."""
        n, size = self.forcing.system.n, self.forcing.system.size
        rate = self.radius.rates[0]
        forgotten = np.ceil(-3 / np.log(rate)) if rate < 1 else np.inf
        steps = int(min(self.done, REMEMBERED, forgotten)) if self._replays else 0
        sizes = self.envelope[0] / rate ** (steps + self.block + 2)
        start = self._start
        if steps < self.done:
            box = sizes[:size].copy()  # The error of a filter state is the state itself.
            box[:n] = self.radius.state_radius(steps + self.ahead) + (self.pad_matrix()[0] @ sizes)[:n] + TINY
            start = np.diag(box)
        return Replay(steps, start, self._disturbance() @ sizes)

    def _disturbance(self) -> Array:
        return np.hstack([self._defect + self.drift * self._drift_defect, np.eye(len(self._defect))])

    @cached_property
    def _driving(self) -> np.ndarray:
        """The inputs that move the centre."""
        is_zero = np.zeros(self.drive.shape[1], dtype=bool)
        is_zero[: self.forcing.system.channels.count] = self.forcing.record.is_zero
        return np.flatnonzero(self.drive.any(axis=0) & ~is_zero)

    @cached_property
    def _recursion(self) -> Recursion:
        system, drive = self.forcing.system, self.drive[:, self._driving]
        if self.forcing.known_functions:
            drive = np.hstack([drive, np.eye(system.size, system.n)])
        return Recursion(self.steps.F[0], drive, self.steps.readout.R[0], self.block)

    def _integrate(self, window: Window) -> tuple[Array, ...]:
        batch = self.forcing.longest_window(len(self.response.edges) - 1)
        parts = []
        for first in range(0, len(window.times) - 1, batch):
            times = window.times[first : first + batch + 1]
            found = self.forcing.integrate(self.response, times[:-1], times[1:], np.full(len(times) - 1, self.step))
            parts.append((found.effect, found.error, found.peak))
        return tuple(np.hstack(part) for part in zip(*parts, strict=True))

    def _extend_envelope(self, sizes: Array, starts: Indices, count: int) -> Array:
        """The envelope at the end of each block, shaped (rates, entries, blocks)."""
        fading = np.log(self.radius.rates)[:, None, None] * np.minimum(starts + self.block, count)
        logs = np.maximum(np.log(sizes + TINY) - fading, np.log(self.envelope + TINY)[..., None])
        envelope = np.exp(np.maximum.accumulate(logs, axis=2) + fading)
        self.envelope = envelope[..., -1].copy()
        return envelope


def _steps_to_double(growth: float) -> int:
    return max(1, int(np.log(2) / np.log(growth))) if growth > 1 + 1e-9 else 2**30


def _block_magnitudes(samples: Array, starts: Indices) -> Array:
    """The largest magnitude in each block of steps, both of its end samples included."""
    magnitudes = np.abs(samples)
    largest = np.maximum.reduceat(magnitudes, starts, axis=1)
    np.maximum(largest[:, :-1], magnitudes[:, starts[1:]], out=largest[:, :-1])
    return largest
