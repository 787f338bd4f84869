"""What the known signals do to the state over a window of steps."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..enclosures.bernstein import POINTS, StepResponse
from ..enclosures.quadrature import bernstein_means
from ..model.record import Record, Window
from ..model.signals import TimeFunction
from .error_system import ErrorSystem, Steps

_BUCKETS_PER_OCTAVE = 128


@dataclass(frozen=True, eq=False)
class Integral:
    """The effect of functions on the state, its error, and their peaks. One column per step."""

    effect: Array
    error: Array
    peak: Array


class Forcing:
    """Splits signals into those that hold over a step and functions that must be integrated."""

    def __init__(self, system: ErrorSystem, record: Record) -> None:
        self.system, self.record = system, record

        def inside_steps(functions: list[tuple[slice, TimeFunction]]) -> list[tuple[slice, TimeFunction]]:
            return [
                (rows, f) for rows, f in functions if system.flow.is_continuous and system.flow.is_driven_by[rows].any()
            ]

        self.known_functions = inside_steps(record.known_functions())
        self.radius_functions = inside_steps(record.radius_functions())
        self.is_function_radius = np.zeros(system.channels.count, dtype=bool)
        for rows, _ in self.radius_functions:
            self.is_function_radius[rows] = True
        self.is_function_radius = self.is_function_radius[system.channels.uncertain]

    def drive_matrix(self, steps: Steps) -> Array:
        """For each step, the map from `inputs` to the next state."""
        matrix = steps.flowed.copy()
        for rows, _ in self.known_functions:
            matrix[..., rows] = 0.0
        matrix[..., : self.system.channels.count] += steps.injected
        return matrix

    def inputs(self, window: Window) -> Array:
        """The known values at the start of each step, above the rise of the ramps."""
        ramps = self.system.flow.ramps
        return np.vstack([window.known[:, :-1], np.diff(window.known[:ramps])]) if ramps else window.known[:, :-1]

    def integrate(self, response: StepResponse, starts: Array, ends: Array, lengths: Array) -> Integral:
        """Integrate the known functions over steps that are no longer than the response's."""
        effect, error = np.zeros((2, self.system.n, len(ends)))
        peak = np.zeros((self.system.channels.count, len(ends)))
        for rows, function in self.known_functions:
            means = bernstein_means(function, starts, ends, lengths, response.edges, self.record.splits)
            effect += np.tensordot(response.generators[:, rows], means.value, 2)
            error += np.tensordot(np.abs(response.generators[:, rows]), means.error, 2)
            peak[rows] = means.peak
        return Integral(effect, error, peak)

    def function_radii(self, edges: Array, starts: Array, ends: Array, lengths: Array) -> tuple[Array, Array]:
        """Upper bounds on the Bernstein means of the radii of (w, v), and their peaks. Zero if no function."""
        at = self.system.channels
        means = np.zeros((at.v.stop, (len(edges) - 1) * POINTS, len(ends)))
        peak = np.zeros((at.v.stop, len(ends)))
        for rows, function in self.radius_functions:
            found = bernstein_means(function, starts, ends, lengths, edges, self.record.splits)
            means[rows], peak[rows] = found.value + found.error, found.peak
        return means[at.uncertain], peak[at.uncertain]

    def longest_window(self, pieces: int) -> int:
        """How many steps can be integrated at once in modest memory."""
        signals = sum(function.size for _, function in self.known_functions + self.radius_functions)
        return max(1, 2**16 // (pieces * signals)) if signals else 2**30


def covering_lengths(lengths: Array, anchor: float | None) -> Array:
    """Round step lengths up to a few standard ones, so that uneven steps can share their responses.

    A longer step can reach all that a shorter one can. One standard length lies just above `anchor`.
    """
    unit = (anchor or 1.0) * (1 + 1e-6)
    exponent = np.ceil(_BUCKETS_PER_OCTAVE * np.log2(np.maximum(lengths / unit, 2.0**-40)) + 1e-9)
    return unit * np.exp2(exponent / _BUCKETS_PER_OCTAVE)
