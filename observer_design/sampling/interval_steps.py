"""A plant with interval matrices as a source of steps: its centre plant, plus what the radii can add to that."""

import numpy as np

from ..arrays import Array
from ..enclosures.rounding import round_up
from ..model.record import Window
from .deviation import Deviation
from .exact_steps import ExactSteps
from .forcing import Forcing
from .protocol import LinearSteps


class IntervalSteps:
    """What the radii add is in proportion to |x|, so it joins the defect, and a whole window is served at once.

    The arguments are those of `ExactSteps`, for the centre plant.
    """

    def __init__(self, forcing: Forcing, step: float, stride: int) -> None:
        self._plant, self._at = plant, at = forcing.system.plant, forcing.system.channels
        self._centre, self._deviation = ExactSteps(forcing, step, stride), Deviation(plant)
        # From the magnitudes of the known values to what D_r and H_r add to a reading.
        self._to_noise = np.zeros((len(plant.C), at.count))
        self._to_noise[:, at.w] = plant.H_radius
        self._to_noise[:, at.u_now] = plant.D_radius[:, : at.u_now.stop - at.u_now.start]

    def first(self, sample: Window, center: Array, radius: Array) -> LinearSteps:
        return self._with_uncertain_readings(self._centre.first(sample, center, radius), sample)

    def steps(self, window: Window, center: Array, radius: Array) -> LinearSteps:
        n = len(center)
        steps, inside, gains = self._centre.steps_in_detail(window)
        deviation = self._deviation.over(np.diff(window.times))

        # A given gain passes on what is uncertain in the reading at the step's start.
        gains = np.abs(gains)
        noise = window.magnitudes(self._at)[:, :-1].T @ self._to_noise.T
        defect = steps.defect + deviation[..., :n] + gains @ self._plant.C_radius
        box = steps.box + (deviation[..., n:] @ inside[:, : self._at.w.stop, None] + gains @ noise[..., None])[..., 0]
        steps = steps._replace(defect=round_up(defect), box=round_up(box))
        return self._with_uncertain_readings(steps, window.part(1, None))

    def _with_uncertain_readings(self, steps: LinearSteps, samples: Window) -> LinearSteps:
        sensors = np.arange(len(self._to_noise))
        noise = steps.noise.copy()
        added = samples.magnitudes(self._at).T @ self._to_noise.T
        own = noise[:, sensors, sensors - len(sensors)]
        noise[:, sensors, sensors - len(sensors)] = np.where(added > 0, round_up(own + added), own)
        return steps._replace(noise=noise, reading_defect=np.repeat(self._plant.C_radius[None], len(noise), axis=0))
