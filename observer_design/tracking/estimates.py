"""The estimates of the targets, and how those from several sources combine."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..enclosures.box import Box
from ..enclosures.rounding import TINY, rounding
from ..model.records.record import Channels, Window

# An estimate takes another's place only if it is narrower by more than rounding.
NARROWER = 1 - 1e-6


class Ends(NamedTuple):
    """The bounds of the targets, and the alarms: columns for some samples, or vectors for one."""

    lower: Array
    upper: Array
    alarms: Mask

    def at(self, columns: int | slice | Indices) -> "Ends":
        return Ends(self.lower[:, columns], self.upper[:, columns], self.alarms[:, columns])

    def cut(self, other: "Ends") -> "Ends":
        """The intersection of these bounds with others, and the alarms of both.

        Where it is empty, some assumption is false, and these bounds stay.
        """
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        if not (meet := lower <= upper).all():
            lower, upper = np.where(meet, lower, self.lower), np.where(meet, upper, self.upper)
        return Ends(lower, upper, self.alarms | other.alarms)


class Estimates(NamedTuple):
    """The centre and the radius of the targets, and the alarms: columns for some samples, or vectors for one."""

    center: Array
    radius: Array
    alarms: Mask

    @classmethod
    def of(cls, center: Array, radius: Array, residuals: slice, targets: slice, present: Mask) -> "Estimates":
        """Pick the targets from an engine's rows, with an alarm where a present reading's residual exceeds its radius.

        Where the engine has overflowed, the radius is infinite.
        """
        alarms = (np.abs(center[residuals]) > radius[residuals]) & present
        return cls(*finite_or_unbounded(center[targets], radius[targets]), alarms)

    def at(self, columns: int | slice | Indices) -> "Estimates":
        return Estimates(self.center[:, columns], self.radius[:, columns], self.alarms[:, columns])

    def ends(self) -> Ends:
        """The lower and upper bounds, centre ± radius. The radius already allows for the rounding of that."""
        return Ends(self.center - self.radius, self.center + self.radius, self.alarms)

    def as_columns(self) -> "Estimates":
        """The estimates of one sample, turned from vectors into arrays of one column."""
        return Estimates(self.center[:, None], self.radius[:, None], self.alarms[:, None])

    def narrowed(self, center: Array, radius: Array, alarms: Mask | None = None) -> "Estimates":
        """These estimates, replaced by another wherever that is narrower. An alarm of either is a proof, so stays."""
        is_narrower = radius < NARROWER * self.radius
        return Estimates(
            np.where(is_narrower, center, self.center),
            np.where(is_narrower, radius, self.radius),
            self.alarms if alarms is None else self.alarms | alarms,
        )


def finite_or_unbounded(center: Array, radius: Array) -> tuple[Array, Array]:
    """Replace each estimate whose centre or radius is not finite by a centre of zero and an infinite radius."""
    # For the few numbers of a live step, Python's own sum is the faster.
    if center.size == len(center) and math.isfinite(sum(center.ravel().tolist()) + sum(radius.ravel().tolist())):
        return center, radius
    with np.errstate(all="ignore"):
        if np.isfinite(center.sum() + radius.sum()):
            return center, radius
        is_lost = ~np.isfinite(np.abs(center) + radius)
    return np.where(is_lost, 0.0, center), np.where(is_lost, np.inf, radius)


def read_outputs(samples: Window, at: Channels) -> tuple[Array, Array, Array]:
    """What the readings alone say of the outputs: y less the centre of v, the radius of v, and a bound on rounding.

    All are shaped (sensors, samples).
    """
    magnitudes = samples.magnitudes(at)
    center, noise = samples.known[at.y] - samples.known[at.v], samples.radii[at.v.start - at.w.start :]
    return center, noise, rounding(4) * (magnitudes[at.y] + magnitudes[at.v]) + TINY


def allowed_outputs(samples: Window, at: Channels) -> Box:
    """The interval y − v in which each reading puts its noise-free output."""
    center, noise, padding = read_outputs(samples, at)
    return Box(center - (noise + padding), center + (noise + padding))


def narrowed_by_readings(outputs: Estimates, samples: Window, at: Channels, sensors: list[int]) -> Estimates:
    """Estimates of the outputs of these sensors, with each reading less v in its place where that is narrower."""
    center, noise, padding = (part[sensors] for part in read_outputs(samples, at))
    return outputs.narrowed(center, np.where(samples.present[sensors], noise + padding, np.inf))
