"""Estimation through uneven steps and missing readings: the error system varies in time."""

from collections import deque
from typing import Any

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.rounding import TINY
from ...model.record import Window
from ...sampling.error_system import Steps
from ...sampling.forcing import Forcing, covering_lengths
from ..method import Method, Moves
from .outline import Outline, coarsest_stride

# The latest transitions, from which the growth is judged.
_WATCHED_STEPS = 256
_CACHED_OUTLINES = 128
_LONGEST_WINDOW = 1500
# Steps up to this multiple of the typical one share its coarse outline.
_NEARLY_TYPICAL = 1.25


class UnevenRun:
    """Moves the centre step by step, and carries a set that contains the error.

    `step` and `radii` are typical values, by which the set decides what detail to keep.
    """

    def __init__(
        self, forcing: Forcing, method: Method, center: Array, start: Array, step: float, radii: Array
    ) -> None:
        self.forcing, self.center = forcing, center
        self._system = system = forcing.system
        self._method, self._step = method, step
        self._correction_state = system.correction.settled(step)
        self._radius_flow = method.radius_flow(system)
        self._set = method.error_set(system, start, step)
        self._largest_radii: Array = np.zeros((len(forcing.is_function_radius), 1))
        self._stride = 1 if self._radius_flow else coarsest_stride(system, step, radii)
        self._outlines: dict[float, Outline] = {}
        self._watched: deque[Array] = deque(maxlen=max(2, min(_WATCHED_STEPS, 2**22 // system.n**2)))

    def longest_window(self) -> int:
        """How many steps the next call to `advance` should take at most."""
        return max(1, min(_LONGEST_WINDOW, 2**20 // self._system.size**2, self.forcing.longest_window(16)))

    def generators(self) -> Array:
        """A zonotope that contains the error now."""
        return self._set.generators()

    def growth(self) -> float:
        """The factor by which the latest steps, if they went on alike, would multiply the radius each."""
        return self._method.growth_over(list(self._watched))

    def advance(self, window: Window) -> tuple[Array, Array]:
        """The centre and the radius of every row after each step."""
        system, n = self._system, self._system.n
        lengths = np.diff(window.times)
        steps = system.steps(lengths, window.present, self._correction_state)
        signals = np.abs(window.known).T
        signals[:, system.channels.uncertain] += window.radii.T
        signals_during = np.maximum(signals[:-1], signals[1:])

        # What drives the centre, and a box around the error of that drive.
        drive = np.einsum("kij,jk->ki", self.forcing.drive_matrix(steps), self.forcing.inputs(window))
        box = np.zeros_like(drive)
        for length, group in self._groups(lengths) if self.forcing.known_functions else []:
            response = system.response(length)
            integral = self.forcing.integrate(response, window.times[group], window.times[group + 1], lengths[group])
            drive[group, :n] += integral.effect.T
            box[group, :n] += integral.error.T
            box[group, :n] += (system.response_defect(response) @ integral.peak).T
            signals_during[group] += integral.peak.T

        # The defect's share that depends on the centre. The set adds the share that depends on the error.
        states = _recursion(self.center, steps.F, drive)
        magnitudes = np.abs(states)
        box += np.einsum("kij,kj->ki", steps.defect, np.hstack([magnitudes[:-1], signals_during]))
        radius = self._move_set(window, steps, box)
        self.center = states[-1].copy()
        self._correction_state = steps.state

        readout = steps.readout
        center = np.einsum("kij,kj->ik", readout.R, states[1:])
        center += np.einsum("kij,jk->ik", readout.feed, window.known[:, 1:])
        magnitudes[1:, :n] += radius[:, :n]
        radius += np.einsum("kij,kj->ki", readout.defect, np.hstack([magnitudes[1:], signals[1:]]))
        return center, radius.T + TINY

    def catch_up(self, box: Array, step: float, first: int, times: Array) -> None:
        """Carry the set through even steps whose centre is already known, with this box for each one's rounding."""
        for start in range(0, len(times) - 1, self.longest_window()):
            part = times[start : start + self.longest_window() + 1]
            present = np.ones((len(self._system.plant.C), len(part)), dtype=bool)
            window = Window(first + start, part, np.zeros(0), self.forcing.record.radii(first + start, part), present)
            steps = self._system.steps(np.full(len(part) - 1, step), present, self._correction_state)
            self._move_set(window, steps, np.tile(2 * box, (len(part) - 1, 1)))

    def _groups(self, lengths: Array) -> list[tuple[float, Indices]]:
        """The standard lengths that cover these steps, each with its steps."""
        standard = covering_lengths(lengths, self._system.plant.sample_time)
        return [(float(length), np.flatnonzero(standard == length)) for length in np.unique(standard)]

    def _move_set(self, window: Window, steps: Steps, box: Array) -> Array:
        """Move the set through these steps, and return the radius of every row."""
        system, n = self._system, self._system.n
        flowing, instant = system.flowing_channels, system.instant_channels
        lengths = np.diff(window.times)
        defect = steps.defect[..., :n]
        if self._radius_flow is not None:
            steps = system.steps(lengths, window.present, None, self._radius_flow)
            defect = defect + steps.defect[..., :n]
        groups = [(self._outline(length), group) for length, group in self._groups(lengths)]
        at_start, peaks, means = self._radii(window, groups)

        generators: list[Any] = [None] * len(lengths)
        curves: list[Any] = [None] * len(lengths)
        shapes = np.zeros((len(lengths), n, n))
        for (outline, group), mean in zip(groups, means, strict=True):
            # The generators from inside the steps.
            held = peaks[flowing][:, group].T
            inside = outline.generators(np.ones((1, len(flowing), 1))) * held[:, None, :, None]
            if mean is not None:
                integrated = outline.generators(mean[flowing].transpose(2, 0, 1))
                inside = np.where(self.forcing.is_function_radius[flowing, None], integrated, inside)
            shapes[group], missed = outline.small_terms(held)
            box[group, :n] += missed

            # Those from the steps' starts follow, each channel on a curve of its own.
            count = inside[0, 0].size
            stack = np.zeros((len(group), system.size, count + len(instant)))
            stack[:, :n, :count] = inside.reshape(len(group), n, count)
            stack[..., count:] = steps.instant[group][..., instant] * at_start[instant][:, group].T[:, None]
            labels = np.concatenate([np.repeat(flowing, inside.shape[3]), len(peaks) + instant])
            for step, entering in zip(group.tolist(), stack, strict=True):
                generators[step], curves[step] = entering, labels

        self._watched.extend(steps.F[-_WATCHED_STEPS:, :n, :n].copy())
        noise = np.einsum("kij,jk->ki", np.abs(steps.readout.noise), window.radii[:, 1:])
        moves = Moves(lengths, steps.F, steps.readout.R, noise, generators, curves, shapes, box, defect)
        return noise + self._set.advance(moves)

    def _radii(self, window: Window, groups: list[tuple[Outline, Indices]]) -> tuple[Array, Array, list[Array | None]]:
        """The radii of (w, v) at the start of each step, their peaks in it, and for each group the Bernstein means of
        those that are functions."""
        lengths = np.diff(window.times)
        at_start = window.radii[:, :-1]
        peaks = at_start.copy()
        means: list[Array | None] = [None] * len(groups)
        for number, (outline, group) in enumerate(groups if self.forcing.radius_functions else []):
            starts, ends = window.times[group], window.times[group + 1]
            means[number], peak = self.forcing.function_radii(outline.edges, starts, ends, lengths[group])
            peaks[:, group] = np.maximum(peaks[:, group], peak)
        if self._method.follows_radii:
            return at_start, peaks, means
        largest = np.maximum(np.maximum.accumulate(peaks, axis=1), self._largest_radii)
        self._largest_radii = largest[:, -1:]
        return largest, largest, [None] * len(groups)

    def _outline(self, length: float) -> Outline:
        if length not in self._outlines:
            if len(self._outlines) >= _CACHED_OUTLINES:
                del self._outlines[next(iter(self._outlines))]
            stride = self._stride if length < _NEARLY_TYPICAL * self._step else 1
            response = self._system.response(length, self._radius_flow)
            self._outlines[length] = Outline.of(self._system, response, stride)
        return self._outlines[length]


def _recursion(start: Array, F: Array, drive: Array) -> Array:
    """The states s[k+1] = F[k] s[k] + drive[k], the start included."""
    # With a constant state of 1, each step is a single product.
    affine = np.zeros((len(F), len(start) + 1, len(start) + 1))
    affine[:, :-1, :-1] = F
    affine[:, :-1, -1] = drive
    affine[:, -1, -1] = 1.0
    states = np.empty((len(F) + 1, len(start) + 1))
    state = states[0] = np.append(start, 1.0)
    for matrix, after in zip(affine, states[1:], strict=True):
        state = matrix.dot(state, after)
    return states[:, :-1]
