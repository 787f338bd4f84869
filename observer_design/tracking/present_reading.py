"""Cut each target that a sensor measures directly to what its present reading, and the prediction of that, allow."""

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import EPS, TINY, rounding
from ..model.plant import Plant
from ..model.records.record import Channels, Window
from ..model.targets import Targets, has_feedthrough
from .estimates import Ends, read_outputs


class PresentReading:
    """Narrows the bounds of each directly measured target to what its sensor's present reading allows.

    Such a target is an output, or a state that an output is a multiple of.
    """

    def __init__(self, plant: Plant, targets: Targets) -> None:
        Z, at = np.eye(len(plant.states)) if targets.Z is None else targets.Z, Channels(plant)
        self._at = at
        pairs = [(target, sensor, 1.0) for target, sensor in targets.outputs.items()]
        for sensor in np.flatnonzero(~has_feedthrough(plant) & plant.C.any(axis=1)).tolist():
            row = plant.C[sensor]
            for target in (each for each in range(len(Z)) if each not in targets.outputs):
                if np.array_equal(Z[target], row):
                    pairs.append((target, sensor, 1.0))
                elif np.count_nonzero(row) == 1 and np.array_equal(Z[target] != 0, row != 0):
                    pairs.append((target, sensor, float(Z[target].sum() / row.sum())))
        # For each: the target, the sensor, the factor between them, and the places of y, of v and of its radius.
        self.pairs = [
            (*pair, at.y.start + pair[1], at.v.start + pair[1], at.v.start - at.w.start + pair[1]) for pair in pairs
        ]

    def cut_to_prediction(self, ends: Ends, samples: Window, residuals: Array, spreads: Array) -> None:
        """Cut the measured targets' bounds, in place, to the interval that was predicted for their sensors' outputs.

        A residual is the predicted reading less the real one, and its spread includes the noise.
        """
        center, noise, padding = read_outputs(samples, self._at)
        center, radius = center + residuals, spreads - noise + padding + rounding(4) * (np.abs(residuals) + spreads)
        for target, sensor, factor, *_ in self.pairs:
            _cut_columns(ends, target, factor * center[sensor], abs(factor) * radius[sensor], samples.present[sensor])

    def cut(self, ends: Ends, known: Array, radii: Array, present: Mask) -> None:
        """Cut the measured targets' bounds, in place, to what their readings allow.

        It takes columns of samples, or one sample. Bounds that the reading misses stay as they are.
        """
        lower, upper = ends.lower, ends.upper
        if known.ndim == 1:  # Python's own numbers are the faster for a live step.
            known, radii = known.tolist(), radii.tolist()
        for target, sensor, factor, y, v, noise in self.pairs:
            center = factor * (known[y] - known[v])
            radius = abs(factor) * (radii[noise] + 8 * EPS * (abs(known[y]) + abs(known[v]) + radii[noise])) + TINY
            if lower.ndim > 1:
                _cut_columns(ends, target, center, radius, present[sensor])
            elif present[sensor] and center - radius <= upper[target] and lower[target] <= center + radius:
                lower[target], upper[target] = max(lower[target], center - radius), min(upper[target], center + radius)


def _cut_columns(ends: Ends, target: int, center: Array, radius: Array, where: Mask) -> None:
    lower, upper, least, most = ends.lower[target], ends.upper[target], center - radius, center + radius
    meet = where & (least <= upper) & (lower <= most)
    np.maximum(lower, least, out=lower, where=meet)
    np.minimum(upper, most, out=upper, where=meet)
