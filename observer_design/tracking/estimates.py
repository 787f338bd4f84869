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
        """What both allow. Where that is nothing, some assumption is false, and these bounds stay."""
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
        """From the rows of an engine. Where it has overflowed, the radius is infinite."""
        alarms = (np.abs(center[residuals]) > radius[residuals]) & present
        return cls(*finite_or_unbounded(center[targets], radius[targets]), alarms)

    def at(self, columns: int | slice | Indices) -> "Estimates":
        return Estimates(self.center[:, columns], self.radius[:, columns], self.alarms[:, columns])

    def ends(self) -> Ends:
        """The radius allows for their rounding."""
        return Ends(self.center - self.radius, self.center + self.radius, self.alarms)

    def as_columns(self) -> "Estimates":
        """Those of one sample, from vectors."""
        return Estimates(self.center[:, None], self.radius[:, None], self.alarms[:, None])

    def narrowed(self, center: Array, radius: Array, alarms: Mask | None = None) -> "Estimates":
        """With another estimate wherever that is narrower. An alarm of either is a proof."""
        is_narrower = radius < NARROWER * self.radius
        return Estimates(
            np.where(is_narrower, center, self.center),
            np.where(is_narrower, radius, self.radius),
            self.alarms if alarms is None else self.alarms | alarms,
        )


def finite_or_unbounded(center: Array, radius: Array) -> tuple[Array, Array]:
    """Where either is not finite, a centre of zero and an infinite radius."""
    # For the few numbers of a live step, Python's own sum is the faster.
    if center.size == len(center) and math.isfinite(sum(center.ravel().tolist()) + sum(radius.ravel().tolist())):
        return center, radius
    with np.errstate(all="ignore"):
        if np.isfinite(center.sum() + radius.sum()):
            return center, radius
        is_lost = ~np.isfinite(np.abs(center) + radius)
    return np.where(is_lost, 0.0, center), np.where(is_lost, np.inf, radius)


def read_outputs(samples: Window, at: Channels) -> tuple[Array, Array, Array]:
    """Each reading less the centre of v, the radius of v, and a bound on rounding. All are (sensors, samples)."""
    magnitudes = samples.magnitudes(at)
    center, noise = samples.known[at.y] - samples.known[at.v], samples.radii[at.v.start - at.w.start :]
    return center, noise, rounding(4) * (magnitudes[at.y] + magnitudes[at.v]) + TINY


def allowed_outputs(samples: Window, at: Channels) -> Box:
    """The ends of each reading less v."""
    center, noise, padding = read_outputs(samples, at)
    return Box(center - (noise + padding), center + (noise + padding))


def narrowed_by_readings(outputs: Estimates, samples: Window, at: Channels, sensors: list[int]) -> Estimates:
    """Estimates of the outputs of these sensors, with each reading less v in its place where that is narrower."""
    center, noise, padding = (part[sensors] for part in read_outputs(samples, at))
    return outputs.narrowed(center, np.where(samples.present[sensors], noise + padding, np.inf))
