"""How far a window reaches on each side of the samples that it bounds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .rows import Row

_SHORTEST, _FIRST, _LONGEST = 24, 24, 384
MOST_BLOCK = 96
# A window also spans so many readings of each sensor, however rare they are.
_READINGS_PER_SENSOR = 2
# It has at most so many rows on each side, and fewer where their equations would have more than so many entries.
# The cost of a sample grows with the square of those.
MOST_ROWS, _MOST_ENTRIES = 768, 12_000
# A longer window must take this share off some radius for each entry that it has, but within these limits.
_GAIN_PER_ENTRY, _LEAST_GAIN, _MOST_GAIN = 0.01 / 3000, 0.01, 0.05


def gain_worth_its_cost(entries: int) -> float:
    """The share that a longer window with so many entries must take off some radius, if it is to stay."""
    return min(max(_GAIN_PER_ENTRY * entries, _LEAST_GAIN), _MOST_GAIN)


@dataclass(frozen=True)
class Reach:
    """How far the smoother's window extends on each side of the samples that it bounds.

    It is counted in rows that have a reading, so that a window spans any gap.
    """

    readings: float = _FIRST

    @property
    def block(self) -> int:
        """How many samples share a program. A longer window takes longer to start, so it serves more."""
        return int(min(self.readings, MOST_BLOCK))

    def times(self, factor: float) -> "Reach":
        return replace(self, readings=min(max(factor * self.readings, _SHORTEST), _LONGEST))

    def among(self, rows: Iterable[Row], entries: int) -> int:
        """How many of these rows a window takes, if each adds so many entries to it. The nearest row comes first."""
        most = min(max(_MOST_ENTRIES // max(entries, 1), _SHORTEST), MOST_ROWS)
        taken, with_reading, by_sensor = 0, 0, np.zeros((), dtype=np.intp)
        for count, row in zip(range(1, most + 1), rows, strict=False):
            if with_reading < self.readings:
                is_taken = row.is_read.any()
            elif by_sensor.min() < _READINGS_PER_SENSOR:
                is_taken = by_sensor[row.is_read].min(initial=_READINGS_PER_SENSOR) < _READINGS_PER_SENSOR
            else:
                break
            taken = count if is_taken else taken
            with_reading, by_sensor = with_reading + bool(is_taken), by_sensor + row.is_read
        return taken
