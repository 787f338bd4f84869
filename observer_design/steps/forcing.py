"""What the known signals do to the state over a window of steps."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..enclosures.bernstein import POINTS, StepResponse
from ..enclosures.quadrature import bernstein_means
from ..enclosures.rounding import EPS
from ..model.records.record import Record, Window
from ..model.records.signals import TimeFunction
from .error_system import ErrorSystem, Steps

_LENGTHS_PER_OCTAVE = 128
_ABOVE_ANCHOR = 1e-6
_SHORTEST = 2.0**-40
# More than a length's own rounding and that of the logarithm and the power, which is a few EPS times the octaves.
_OCTAVE_ERROR = 2**15 * EPS
_CELLS_AT_ONCE = 2**16


class Integral(NamedTuple):
    """The effect of functions on the state, its error, and their peaks. One column per step."""

    effect: Array
    error: Array
    peak: Array


class Forcing:
    """Splits signals into those that hold over a step and functions that must be integrated."""

    def __init__(self, system: ErrorSystem, record: Record) -> None:
        self.system, self.record = system, record

        self.known_functions = self._acting_inside_steps(record.known_functions())
        self.radius_functions = self._acting_inside_steps(record.radius_functions())
        self.has_functions = bool(self.known_functions or self.radius_functions)
        is_function = np.zeros(system.channels.count, dtype=bool)
        for rows, _ in self.radius_functions:
            is_function[rows] = True
        self.is_function_radius = is_function[system.channels.uncertain]

    def _acting_inside_steps(self, functions: list[tuple[slice, TimeFunction]]) -> list[tuple[slice, TimeFunction]]:
        flow = self.system.flow
        return [(rows, f) for rows, f in functions if flow.is_continuous and flow.is_driven_by[rows].any()]

    def drive_matrix(self, steps: Steps) -> Array:
        """For each step, the map from `inputs` to the next state."""
        matrix = steps.flowed.copy()
        for rows, _ in self.known_functions:
            matrix[..., rows] = 0.0  # These are integrated, not held.
        matrix[..., : self.system.channels.count] += steps.injected
        return matrix

    def inputs(self, window: Window) -> Array:
        """The known values at the start of each step, above the rise of the ramps."""
        ramps = self.system.flow.ramps
        return np.vstack([window.known[:, :-1], np.diff(window.known[:ramps])]) if ramps else window.known[:, :-1]

    def integrate(self, response: StepResponse, starts: Array, ends: Array, lengths: Array) -> Integral:
        """What the signals that are given as functions of time add to the state over each step, with its error.

        No step may be longer than the one for which `response` was computed.
        """
        effect, error = np.zeros((2, self.system.n, len(ends)))
        peak = np.zeros((self.system.channels.count, len(ends)))
        for rows, function in self.known_functions:
            means = bernstein_means(function, starts, ends, lengths, response.edges, self.record.splits)
            effect += np.tensordot(response.generators[:, rows], means.value, 2)
            error += np.tensordot(np.abs(response.generators[:, rows]), means.error, 2)
            peak[rows] = means.peak
        return Integral(effect, error, peak)

    def function_radii(self, edges: Array, starts: Array, ends: Array, lengths: Array) -> tuple[Array, Array]:
        """Bound the radii of (w, v) that are functions of time, over some steps.

        Return upper bounds on their means under the Bernstein polynomials, and their peaks. Both are zero for a radius
        that is no function.
        """
        at = self.system.channels
        means = np.zeros((at.v.stop, (len(edges) - 1) * POINTS, len(ends)))
        peak = np.zeros((at.v.stop, len(ends)))
        for rows, function in self.radius_functions:
            found = bernstein_means(function, starts, ends, lengths, edges, self.record.splits)
            means[rows] = found.value + found.error
            peak[rows] = found.peak
        return means[at.uncertain], peak[at.uncertain]

    def longest_window(self, pieces: int) -> int:
        """How many steps can be integrated at once in arrays of modest size."""
        signals = sum(function.size for _, function in self.known_functions + self.radius_functions)
        return max(1, _CELLS_AT_ONCE // (pieces * signals)) if signals else 2**30


def covering_lengths(lengths: Array, anchor: float | None) -> Array:
    """Round step lengths up to a few standard ones, so that uneven steps can share their responses.

    A longer step can reach all that a shorter one can. One standard length lies just above `anchor`.
    """
    unit = (anchor or 1.0) * (1 + _ABOVE_ANCHOR)
    octaves = np.log2(np.maximum(lengths / unit, _SHORTEST))
    return unit * np.exp2(np.ceil(_LENGTHS_PER_OCTAVE * (octaves + _OCTAVE_ERROR)) / _LENGTHS_PER_OCTAVE)
