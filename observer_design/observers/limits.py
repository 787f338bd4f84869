"""Bounds cut to the limits that the user has promised for the state."""

import numpy as np

from ..arrays import Array
from ..enclosures.rounding import TINY, rounding
from ..model.interval import Interval
from ..model.stamps import time_text
from ..model.targets import Targets


class TargetLimits:
    """What the state's `limits` imply for each target."""

    def __init__(self, limits: Interval, targets: Targets) -> None:
        self._names = targets.names
        Z = np.eye(len(limits.lower)) if targets.Z is None else targets.Z
        with np.errstate(all="ignore"):
            terms = np.where(Z != 0, [Z * limits.lower, Z * limits.upper], 0.0)
            least, most = terms.min(axis=0), terms.max(axis=0)
            # A state itself needs no arithmetic, and keeps its limits as they were given.
            is_rounded = (np.abs(Z).sum(axis=1) != 1) | (np.count_nonzero(Z, axis=1) != 1)
            errors = [
                np.where(is_rounded, rounding(Z.shape[1]) * np.abs(each).sum(axis=1) + TINY, 0)
                for each in (least, most)
            ]
            lower, upper = least.sum(axis=1) - errors[0], most.sum(axis=1) + errors[1]
        # An output has a part that is no function of the state.
        is_free = np.isin(np.arange(len(Z)), list(targets.outputs))
        self._lower = np.where(is_free | np.isnan(lower), -np.inf, lower)[:, None]
        self._upper = np.where(is_free | np.isnan(upper), np.inf, upper)[:, None]

    def cut(self, times: Array, lower: Array, upper: Array) -> str | None:
        """Cut bounds (targets, time) in place. If some lie wholly outside the limits, say so."""
        is_outside = (lower > self._upper) | (upper < self._lower)
        for end in (lower, upper):
            np.clip(end, self._lower, self._upper, out=end)
        if not is_outside.any():
            return None
        sample = int(np.argmax(is_outside.any(axis=0)))
        return (
            f"The bounds on {self._names[np.argmax(is_outside[:, sample])]} lie wholly outside its limits, first at "
            f"t = {time_text(times[sample])}. The data are inconsistent with the model, its bounds or its limits."
        )
