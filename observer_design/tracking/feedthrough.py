"""Targets that are outputs, C x + D u + H w. The engines bound C x, and the rest is added here."""

import numpy as np

from ..arrays import Array
from ..enclosures.rounding import TINY, round_up, rounding
from ..engines.stepwise.error_set import Findings
from ..model.plant import Plant
from ..model.records.record import Channels, Window, steady_radii
from ..steps.linear.deviation import uncertain_noise
from .estimates import NARROWER, Estimates, finite_or_unbounded, narrowed_by_readings


class Feedthrough:
    """Adds D u + H w to the bounds on C x, for the targets that are outputs.

    `outputs` gives the output of each such target. With `uses_reading`, the reading less v is an estimate too.
    """

    def __init__(self, plant: Plant, outputs: dict[int, int], *, uses_reading: bool) -> None:
        self.targets, self.sensors = list(outputs), list(outputs.values())
        self._plant, self._at, self._uses_reading = plant, Channels(plant), uses_reading
        at = self._at
        self._added = np.zeros((len(outputs), at.count))
        self._added[:, at.w] = plant.H[self.sensors]
        self._added[:, at.u_now] = plant.D[self.sensors, : at.u_now.stop - at.u_now.start]

    def added_to(self, estimates: Estimates, samples: Window, found: Findings | None = None) -> Estimates:
        """The targets' estimates at these samples: those of Z x, with D u + H w added for each output.

        With interval matrices, `found` must give the stepwise engine's bounds on the states.
        """
        at, rows = self._at, self.targets
        magnitudes = samples.magnitudes(at)
        center, radius = estimates.center.copy(), estimates.radius.copy()
        with np.errstate(all="ignore"):
            size = np.abs(center[rows]) + radius[rows] + np.abs(self._added) @ magnitudes
            center[rows] += self._added @ samples.known
            radius[rows] += np.abs(self._added[:, at.uncertain]) @ samples.radii + rounding(at.count + 2) * size + TINY
            if found is not None and not self._plant.is_exact:
                largest_state = (np.abs(found.center) + found.radius).T[: len(self._plant.states)]
                C_radius = self._plant.C_radius[self.sensors]
                from_state = np.where(C_radius.any(axis=1)[:, None], C_radius @ largest_state, 0.0)
                radius[rows] = round_up(
                    radius[rows] + from_state + uncertain_noise(self._plant)[self.sensors] @ magnitudes
                )
        outputs = Estimates(*finite_or_unbounded(center[rows], radius[rows]), estimates.alarms)
        if self._uses_reading:
            outputs = narrowed_by_readings(outputs, samples, at, self.sensors)
        center[rows], radius[rows], _ = outputs
        return Estimates(center, radius, estimates.alarms)

    def steady(self, radii: Array) -> tuple[Array, np.ndarray]:
        """The targets' steady radii from those of Z x, along the last axis, and where the reading gives them."""
        radii, is_read = radii.copy(), np.zeros(radii.shape, dtype=bool)
        w, v = np.split(steady_radii(self._plant), [self._plant.G.shape[1]])
        radii[..., self.targets] += np.abs(self._plant.H[self.sensors]) @ w
        if self._uses_reading:
            is_read[..., self.targets] = v[self.sensors] < NARROWER * radii[..., self.targets]
            radii[..., self.targets] = np.minimum(radii[..., self.targets], v[self.sensors])
        return radii, is_read

    def limit(self, limits: Array) -> Array:
        """Lower bounds on the radius that any estimator can reach for each target, from those for Z x."""
        limits, H = limits.copy(), self._plant.H
        w, v = np.split(steady_radii(self._plant), [self._plant.G.shape[1]])
        for target, sensor in zip(self.targets, self.sensors, strict=True):
            # From rest, zero readings can hide a w in the last sample, as far as each sensor's v makes up for it.
            effects = np.abs(H @ (np.sign(H[sensor]) * w))
            share = (v[effects > v] / effects[effects > v]).min(initial=1.0)
            limits[target] = max(limits[target] - effects[sensor], share * effects[sensor] * (1 - rounding(len(w) + 2)))
        return limits
