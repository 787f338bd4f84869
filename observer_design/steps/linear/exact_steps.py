"""An exactly known linear plant as `LinearSteps`, over steps of any lengths."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, Mask
from ...enclosures.rounding import round_up
from ...model.records.record import Window
from ..error_system import DEVIATIONS, covering_deviation
from ..forcing import Forcing, covering_lengths
from ..protocol import LinearSteps
from .outline import Effects, Outline, doubled_effects, halvings_needed

_CACHED = 128
# Steps up to this multiple of the typical one share its coarse outline.
_NEARLY_TYPICAL = 1.25
# A step that is within this share of the typical one takes its matrices.
_ROUNDED = 2.0**-33


class Matrices(NamedTuple):
    """The matrices of some steps, which depend on no signal's value.

    They depend only on the lengths, and under a given gain on which readings the steps start with. `drive` takes the
    inputs to the next state, and `signal_defect` the signals' magnitudes to a box. `gain` is that on the reading at the
    start. Each array has one leading entry per step.
    """

    F: Array
    defect: Array
    drive: Array
    signal_defect: Array
    instant: Array
    gain: Array


class ExactSteps:
    """Turns samples of an exactly known linear plant into `LinearSteps`: discrete steps with bounded errors.

    A gain in `forcing.system` becomes part of the steps. `step` is the typical length. The generators of such a step
    are merged into a few (an `Outline`), as coarsely as `stride` says, which is called when first needed. Without a
    stride, a step keeps all its generators. Unless `rounds_lengths` is set, each step has the matrices of its own
    length, however little that differs from the typical one.
    """

    def __init__(
        self, forcing: Forcing, step: float, stride: Callable[[], int] | None, *, rounds_lengths: bool = True
    ) -> None:
        self._forcing, self._system, self._step, self._stride = forcing, forcing.system, step, stride
        self._rounded = _ROUNDED * step * rounds_lengths
        self._channels = channels = self._system.sampled_channels
        self._outlines: dict[float, Outline] = {}
        self._effects: dict[float, Effects] = {}
        # Live steps are mostly alike, so all that does not depend on their data is kept.
        self._single_steps: dict[tuple, tuple[Matrices, LinearSteps]] = {}
        # A reading is the readout's residual for a state of zero, with its sign changed.
        readout, rows = self._system.first_readout(), self._system.residuals
        self._C, self._to_reading = readout.R[:, rows].copy(), -readout.feed[0, rows].T
        self._noise = readout.noise[0, rows][:, channels]
        self._reading_defect = readout.defect[0, rows, self._system.n :].T

    def prepare(self, radii: Array) -> None:
        """Compute now what typical live steps with these radii need."""
        present = np.ones((len(self._noise), 2), dtype=bool)
        known, radii = np.zeros((self._system.channels.count, 2)), np.column_stack([radii, radii])
        for share in DEVIATIONS if not self._forcing.has_functions else ():
            if share <= _ROUNDED:
                self.steps(Window(0, np.array([0, self._step * (1 + share / 2)]), known, radii, present))

    def first(self, sample: Window) -> LinearSteps:
        """A step in which nothing moves, with the reading of this one sample."""
        still = LinearSteps.standing_still(self._system.n, *self._noise.shape)
        reading, reading_box = self._readings(sample.known, sample.magnitudes(self._system.channels))
        noise, present = self._noise_of(sample.radii), sample.present.T.copy()
        return still._replace(C=self._C, reading=reading, noise=noise, reading_box=reading_box, present=present)

    def steps(self, window: Window) -> LinearSteps:
        return self.steps_in_detail(window)[0]

    def steps_in_detail(self, window: Window) -> tuple[LinearSteps, Array]:
        """The window's steps, and the gain on the reading at the start of each."""
        matrices, steps = self._without_data(window)
        magnitudes = window.magnitudes(self._system.channels)
        signals = np.maximum(magnitudes[:, :-1], magnitudes[:, 1:]).T
        drive = (matrices.drive @ self._forcing.inputs(window).T[..., None])[..., 0]
        box = steps.box
        if self._forcing.known_functions:
            box = box + self._add_functions(window, drive, signals)
        box = box + (matrices.signal_defect @ signals[..., None])[..., 0]
        reading, reading_box = self._readings(window.known[:, 1:], magnitudes[:, 1:])
        present = window.present[:, 1:].T.copy()
        steps = steps._replace(drive=drive, box=box, reading=reading, reading_box=reading_box, present=present)
        return steps, matrices.gain

    def _readings(self, known: Array, magnitudes: Array) -> tuple[Array, Array]:
        return known.T.dot(self._to_reading), magnitudes.T.dot(self._reading_defect)

    def _noise_of(self, radii: Array) -> Array:
        return np.ascontiguousarray(self._noise * radii[self._channels].T[:, None])

    def _without_data(self, window: Window) -> tuple[Matrices, LinearSteps]:
        """The steps but for what the inputs and the readings do."""
        if len(window.times) > 2 or self._forcing.radius_functions:
            return self._computed(window)
        length = window.times[1] - window.times[0]
        deviation = 0.0 if self._system.plant.dt else abs(length - self._step)
        shape = (None, covering_deviation(deviation, self._step)) if deviation <= self._rounded else length
        key = shape, window.radii.tobytes(), self._system.gain is None or window.present[:, 0].tobytes()
        if (found := self._single_steps.get(key)) is None:
            found = self._computed(window)
            self._single_steps = _trimmed(self._single_steps) | {key: found}
        return found

    def _computed(self, window: Window) -> tuple[Matrices, LinearSteps]:
        lengths, n = np.diff(window.times), self._system.n
        matrices = self._matrices(lengths, window.present)
        generators, ends, box = self._disturbances(window, lengths)
        linked = matrices.instant[..., self._channels] * window.radii[self._channels, :-1].T[:, None]
        C = np.repeat(self._C, len(lengths), axis=0)
        return matrices, LinearSteps.standing_still(n, *self._noise.shape)._replace(
            F=matrices.F,
            generators=generators,
            ends=ends,
            linked=np.ascontiguousarray(linked),
            box=box,
            defect=matrices.defect,
            C=C,
            noise=self._noise_of(window.radii[:, 1:]),
            reading_defect=np.zeros_like(C),
        )

    def _matrices(self, lengths: Array, present: Mask) -> Matrices:
        """The matrices of steps of these lengths. Records seldom have many distinct ones, so each is sampled once."""
        system, n = self._system, self._system.n
        deviations = np.abs(lengths - self._step)
        is_typical = (deviations <= self._rounded) | bool(system.plant.dt)
        lengths = np.where(is_typical, self._step, lengths)
        if system.correction.uses_readings and not present[:, :-1].all():
            steps, index = system.steps(lengths, present), np.arange(len(lengths))
        else:
            distinct, index = np.unique(lengths, return_inverse=True)
            steps = system.steps(distinct)
        defect = steps.defect[index]
        if deviations[is_typical].any() and not system.plant.dt:
            deviation = covering_deviation(deviations[is_typical].max(), self._step)
            defect[is_typical] += system.length_defect(self._step, deviation)
        drive, gain = self._forcing.drive_matrix(steps)[index], steps.injected[..., system.channels.y][index]
        return Matrices(steps.F[index], defect[..., :n].copy(), drive, defect[..., n:], steps.instant[index], gain)

    def _add_functions(self, window: Window, drive: Array, signals: Array) -> Array:
        """Add what the signals that are functions of time do to the state to `drive`, and their peaks to `signals`.

        It returns the error of what it has added to `drive`.
        """
        system, lengths, error = self._system, np.diff(window.times), np.zeros_like(drive)
        for length, group in self._groups(lengths):
            response = system.response(length)
            integral = self._forcing.integrate(response, window.times[group], window.times[group + 1], lengths[group])
            drive[group] += integral.effect.T
            error[group] += integral.error.T
            error[group] += (system.response_defect(response) @ integral.peak).T
            signals[group] += integral.peak.T
        return error

    def _disturbances(self, window: Window, lengths: Array) -> tuple[Array, Indices, Array]:
        """The zonotope of what the disturbances do inside each step.

        Return the generators of all steps side by side, where those of each end, and a box around what they miss.
        """
        n, flowing = self._system.n, self._system.flowing_channels
        parts, widths, box = [], np.zeros(len(lengths), dtype=np.intp), np.zeros((len(lengths), n))
        for length, group in self._groups(lengths):
            peaks = window.radii[flowing[:, None], group].T
            effects, means = self._effects_of(length), None
            if self._forcing.radius_functions:
                starts, stops, outline = window.times[group], window.times[group + 1], self._outline(length)
                means, function_peaks = self._forcing.function_radii(outline.edges, starts, stops, stops - starts)
                peaks = np.maximum(peaks, function_peaks[flowing].T)
            generators = effects.generators * peaks[:, None, :, None]
            if means is not None and self._stride and not halvings_needed(self._system, length):
                integrated = outline.generators(means[flowing].transpose(2, 0, 1))
                generators = np.where(self._forcing.is_function_radius[flowing, None], integrated, generators)
            widths[group], box[group] = generators[0, 0].size, round_up(peaks @ effects.box.T, len(flowing))
            parts.append((group, generators.swapaxes(0, 1).reshape(n, len(group), -1)))
        ends = np.cumsum(widths)
        side_by_side = np.empty((n, ends[-1]))
        for group, generators in parts:
            side_by_side[:, ends[group, None] + np.arange(-generators.shape[2], 0)] = generators
        return side_by_side, ends, box

    def _groups(self, lengths: Array) -> list[tuple[float, Indices]]:
        """Group the steps by their length, rounded up to a standard one, so that each group can share a response."""
        standard = covering_lengths(lengths, self._step)
        return [(float(length), np.flatnonzero(standard == length)) for length in np.unique(standard)]

    def _outline(self, length: float) -> Outline:
        if (outline := self._outlines.get(length)) is None:
            stride = self._stride() if self._stride and length < _NEARLY_TYPICAL * self._step else 1
            outline = Outline.of(self._system, self._system.response(length), stride)
            self._outlines = _trimmed(self._outlines) | {length: outline}
        return outline

    def _effects_of(self, length: float) -> Effects:
        if not self._stride:
            system, response = self._system, self._system.response(length)
            channels = system.channels.uncertain.start + system.flowing_channels
            return Effects(response.generators[:, channels], system.response_defect(response)[:, channels])
        if not (halvings := halvings_needed(self._system, length)):
            outline = self._outline(length)
            return Effects(outline.unit_generators, outline.box)
        if (effects := self._effects.get(length)) is None:
            effects = doubled_effects(self._system, length, halvings)
            self._effects = _trimmed(self._effects) | {length: effects}
        return effects


def _trimmed(cache: dict) -> dict:
    return cache if len(cache) < _CACHED else dict(list(cache.items())[_CACHED // 2 :])
