"""Cut each target that a sensor measures directly to what its present reading allows."""

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import EPS, TINY
from ..model.plant import Plant
from ..model.records.record import Channels
from ..model.targets import Targets, has_feedthrough
from .estimates import Ends


class PresentReading:
    """A target is measured if it is an output, or a state that an output is a multiple of."""

    def __init__(self, plant: Plant, targets: Targets) -> None:
        Z, at = np.eye(len(plant.states)) if targets.Z is None else targets.Z, Channels(plant)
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

    def cut(self, ends: Ends, known: Array, radii: Array, present: Mask) -> None:
        """In place, for columns of samples or for one. Bounds that the reading misses stay as they are."""
        lower, upper = ends.lower, ends.upper
        if known.ndim == 1:  # Python's own numbers are the faster for a live step.
            known, radii = known.tolist(), radii.tolist()
        for target, sensor, factor, y, v, noise in self.pairs:
            center = factor * (known[y] - known[v])
            radius = abs(factor) * (radii[noise] + 8 * EPS * (abs(known[y]) + abs(known[v]) + radii[noise])) + TINY
            least, most = center - radius, center + radius
            if lower.ndim > 1:
                meet = present[sensor] & (least <= upper[target]) & (lower[target] <= most)
                np.maximum(lower[target], least, out=lower[target], where=meet)
                np.minimum(upper[target], most, out=upper[target], where=meet)
            elif present[sensor] and least <= upper[target] and lower[target] <= most:
                lower[target], upper[target] = max(lower[target], least), min(upper[target], most)
