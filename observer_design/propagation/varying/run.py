"""Estimation through uneven steps and missing readings: the error system varies in time."""

from collections import deque
from typing import Any

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.rounding import TINY
from ...model.record import Window
from ...sampling.error_system import Steps
from ...sampling.forcing import Forcing, covering_lengths
from ..methods import Method
from ..settled.run import Replay
from .outline import Outline, coarsest_stride
from .sets import Moves

_WATCHED_STEPS = 256
_CACHED_OUTLINES = 128


class UnevenRun:
    """Moves the centre step by step, and carries a set that contains the error.

    `step` and `radii` are typical values, by which the set decides what detail to keep.
    """

    def __init__(
        self, forcing: Forcing, method: Method, center: Array, start: Array, step: float, radii: Array
    ) -> None:
        self.forcing, self.center = forcing, center
        self._system = system = forcing.system
        self._method, self._state = method, system.correction.settled(step)
        self._flow = method.radius_flow(system)
        self._set = method.error_set(system, start, step)
        self._largest_radii: Array = np.zeros((len(forcing.is_function_radius), 1))
        self._channels = system.flowing_channels
        self._step, self._stride = step, 1 if self._flow else coarsest_stride(system, step, radii)
        self._outlines: dict[float, Outline] = {}
        self._watched: deque[Array] = deque(maxlen=max(2, min(_WATCHED_STEPS, 2**22 // system.n**2)))

    def longest_window(self) -> int:
        """How many steps the next call to `advance` should take at most."""
        return max(1, min(1500, 2**20 // self._system.size**2, self.forcing.longest_window(16)))

    def generators(self) -> Array:
        """A zonotope that contains the error now."""
        return self._set.generators()

    def growth(self) -> float:
        """The factor by which the latest steps, if they went on alike, would multiply the radius each."""
        return self._method.growth_over(list(self._watched))

    def advance(self, window: Window) -> tuple[Array, Array]:
        """The centre and the radius of every row after each step."""
        system, at = self._system, self._system.channels
        lengths = np.diff(window.times)
        steps = system.steps(lengths, window.present, self._state)
        drive = np.einsum("kij,jk->ki", self.forcing.drive_matrix(steps), self.forcing.inputs(window))
        signals = np.abs(window.known).T
        signals[:, at.uncertain] += window.radii.T
        during = np.maximum(signals[:-1], signals[1:])
        box = np.zeros_like(drive)
        for length, group in self._groups(lengths) if self.forcing.known_functions else []:
            response = system.response(length)
            found = self.forcing.integrate(response, window.times[group], window.times[group + 1], lengths[group])
            during[group] += found.peak.T
            drive[group, : system.n] += found.effect.T
            missed = system.generators(response, steps.instant[0]).defect[: system.n]
            box[group, : system.n] = (found.error + missed @ found.peak).T
        states = _recursion(self.center, steps.F, drive)
        magnitudes = np.abs(states)
        box += np.einsum("kij,kj->ki", steps.defect, np.hstack([magnitudes[:-1], during]))
        # The error of a memory state is the state itself, so its magnitude counts twice.
        radius = self._move_set(window, steps, 2 * box)
        self.center, self._state = states[-1].copy(), steps.state

        readout = steps.readout
        center = np.einsum("kij,kj->ik", readout.R, states[1:])
        center += np.einsum("kij,jk->ik", readout.feed, window.known[:, 1:])
        magnitudes[1:, : system.n] += radius[:, : system.n]
        radius += 2 * np.einsum("kij,kj->ki", readout.defect, np.hstack([magnitudes[1:], signals[1:]]))
        return center, radius.T + TINY

    def catch_up(self, replay: Replay, step: float, first: int, times: Array) -> None:
        """Carry the set through even steps whose centre is already known."""
        for start in range(0, replay.steps, self.longest_window()):
            part = times[start : start + self.longest_window() + 1]
            present = np.ones((len(self._system.plant.C), len(part)), dtype=bool)
            window = Window(first + start, part, np.zeros(0), self.forcing.record.radii(first + start, part), present)
            steps = self._system.steps(np.full(len(part) - 1, step), present, self._state)
            self._move_set(window, steps, np.tile(2 * replay.box, (len(part) - 1, 1)))

    def _groups(self, lengths: Array) -> list[tuple[float, Indices]]:
        standard = covering_lengths(lengths, self._system.plant.sample_time)
        return [(float(length), np.flatnonzero(standard == length)) for length in np.unique(standard)]

    def _move_set(self, window: Window, steps: Steps, box: Array) -> Array:
        system, n = self._system, self._system.n
        lengths = np.diff(window.times)
        if self._flow is not None:
            steps = system.steps(lengths, window.present, None, self._flow)
        groups = [(self._outline(length), group) for length, group in self._groups(lengths)]
        radii = window.radii[:, :-1].copy()
        means = []
        for outline, group in groups if self.forcing.radius_functions else []:
            times = window.times[group], window.times[group + 1]
            mean, peak = self.forcing.function_radii(outline.edges, *times, lengths[group])
            radii[:, group] = np.maximum(radii[:, group], peak)
            means.append(mean)
        at_start = window.radii[:, :-1]
        if not self._method.follows_radii:
            radii = at_start = np.maximum(np.maximum.accumulate(radii, axis=1), self._largest_radii)
            self._largest_radii, means = radii[:, -1:], []

        instant = system.instant_channels
        generators: list[Any] = [None] * len(lengths)
        curves: list[Any] = [None] * len(lengths)
        gramian = np.zeros((len(lengths), n, n))
        for number, (outline, group) in enumerate(groups):
            held = radii[self._channels][:, group].T
            inside = outline.generators(np.ones((1, len(self._channels), 1))) * held[:, None, :, None]
            if means:
                integrated = outline.generators(means[number][self._channels].transpose(2, 0, 1))
                inside = np.where(self.forcing.is_function_radius[self._channels, None], integrated, inside)
            flowing = inside[0, 0].size
            stack = np.zeros((len(group), system.size, flowing + len(instant)))
            stack[:, :n, :flowing] = inside.reshape(len(group), n, flowing)
            stack[..., flowing:] = steps.instant[group][..., instant] * at_start[instant][:, group].T[:, None]
            labels = np.concatenate([np.repeat(self._channels, inside.shape[3]), len(radii) + instant])
            for step, entering in zip(group.tolist(), stack, strict=True):
                generators[step], curves[step] = entering, labels
            gramian[group] = np.tensordot(len(self._channels) * held**2, outline.gramian, 1)
            box[group, :n] += held @ outline.defect.T
        noise = np.einsum("kij,jk->ki", np.abs(steps.readout.noise), window.radii[:, 1:])
        self._watched.extend(steps.F[-_WATCHED_STEPS:, :n, :n].copy())
        return noise + self._set.advance(
            Moves(lengths, steps.F, steps.readout.R, noise, generators, curves, gramian, box, steps.defect[..., :n])
        )

    def _outline(self, length: float) -> Outline:
        if length not in self._outlines:
            if len(self._outlines) >= _CACHED_OUTLINES:
                del self._outlines[next(iter(self._outlines))]
            stride = self._stride if length < 1.25 * self._step else 1
            self._outlines[length] = Outline.of(self._system, self._system.response(length, self._flow), stride)
        return self._outlines[length]


def _recursion(start: Array, F: Array, drive: Array) -> Array:
    """The states s[k+1] = F[k] s[k] + drive[k], the start included."""
    affine = np.zeros((len(F), len(start) + 1, len(start) + 1))
    affine[:, :-1, :-1], affine[:, :-1, -1], affine[:, -1, -1] = F, drive, 1.0
    states = np.empty((len(F) + 1, len(start) + 1))
    state = states[0] = np.append(start, 1.0)
    for matrix, after in zip(affine, states[1:], strict=True):
        state = matrix.dot(state, after)
    return states[:, :-1]
