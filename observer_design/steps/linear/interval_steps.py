"""A plant with interval matrices as a source of steps: its centre plant, plus what the radii can add to that."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...enclosures.quadrature import Integrand, bernstein_means
from ...enclosures.rounding import round_up
from ...model.records.record import Window
from ..forcing import Forcing
from ..protocol import LinearSteps
from .deviation import Deviation, uncertain_noise
from .exact_steps import ExactSteps


class _BothSigns:
    """A function of time stacked above its negative, so that the quadrature bounds its magnitude.

    It counts as a radius, so it gets a peak that also holds between the quadrature's nodes.
    """

    is_radius = True

    def __init__(self, function: Integrand) -> None:
        self._function, self.size = function, 2 * function.size

    def __call__(self, times: Array) -> Array:
        values = self._function(times)
        return np.vstack([values, -values])


class IntervalSteps:
    """Turns samples of a plant with interval matrices into `LinearSteps`: discrete steps with bounded errors.

    What the matrices' radii add is in proportion to |x|, so it joins the steps' `defect`, and a whole window is served
    at once. The arguments are those of `ExactSteps`, for the centre plant.
    """

    def __init__(self, forcing: Forcing, step: float, stride: Callable[[], int] | None) -> None:
        self._at = forcing.system.channels
        self._plant = plant = forcing.system.plant
        self._centre, self._deviation = ExactSteps(forcing, step, stride, rounds_lengths=False), Deviation(plant)
        self._record, self._ramps = forcing.record, forcing.system.flow.ramps
        self._to_noise = uncertain_noise(plant)

    def prepare(self, radii: Array) -> None:
        self._centre.prepare(radii)

    def first(self, sample: Window) -> LinearSteps:
        return self._with_uncertain_readings(self._centre.first(sample), sample)

    def steps(self, window: Window) -> LinearSteps:
        n = len(self._plant.states)
        steps, gains = self._centre.steps_in_detail(window)
        deviation = self._deviation.over(np.diff(window.times))

        # A given gain passes on what is uncertain in the reading at the step's start.
        gains = np.abs(gains)
        noise = window.magnitudes(self._at)[:, :-1].T @ self._to_noise.T
        defect = steps.defect + deviation[..., :n] + gains @ self._plant.C_radius
        inside = self._largest_inside(window).T
        box = steps.box + (deviation[..., n:] @ inside[..., None] + gains @ noise[..., None])[..., 0]
        steps = steps._replace(defect=round_up(defect), box=round_up(box))
        return self._with_uncertain_readings(steps, window.part(1, None))

    def _largest_inside(self, window: Window) -> Array:
        """The largest magnitudes of (u, w) inside each step."""
        at, ramps = self._at, self._ramps
        largest = np.abs(window.known[: at.w.stop, :-1])
        largest[:ramps] = np.maximum(largest[:ramps], np.abs(window.known[:ramps, 1:]))
        w_radius = window.radii[: at.w.stop - at.w.start, :-1]
        # The forcing has only the functions that drive the centre plant, whose B or G may be zero.
        for rows, function in self._record.known_functions():
            if rows in (at.u, at.w):
                largest[rows] = np.maximum(largest[rows], self._peaks(function, window))
        for rows, function in self._record.radius_functions():
            if rows == at.w:
                w_radius = np.maximum(w_radius, self._peaks(function, window))
        largest[at.w] += w_radius
        return largest

    def _peaks(self, function: Integrand, window: Window) -> Array:
        """The function's largest magnitude between each two samples, or zero if nothing happens there."""
        starts, ends, lengths = window.times[:-1], window.times[1:], np.diff(window.times)
        if self._plant.dt or not function.size or not lengths.any():
            return np.zeros((function.size, len(lengths)))
        edges = np.array([0, lengths.max()])
        peak = bernstein_means(_BothSigns(function), starts, ends, lengths, edges, self._record.splits).peak
        return np.maximum(peak[: function.size], peak[function.size :])

    def _with_uncertain_readings(self, steps: LinearSteps, samples: Window) -> LinearSteps:
        sensors = np.arange(len(self._to_noise))
        noise = steps.noise.copy()
        added = samples.magnitudes(self._at).T @ self._to_noise.T
        own = noise[:, sensors, sensors - len(sensors)]
        noise[:, sensors, sensors - len(sensors)] = np.where(added > 0, round_up(own + added), own)
        return steps._replace(noise=noise, reading_defect=np.repeat(self._plant.C_radius[None], len(noise), axis=0))
