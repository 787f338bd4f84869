"""The few operations per sample that a live observer needs while nothing about its steps varies."""

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import TINY
from .grid import EvenGrid
from .padding import Padding


class Stretch:
    """Some live steps under constant `radii` of (w, v). Their `radius` needs no data, so it is known ahead.

    Only the padding depends on the data. Within a stretch, no magnitude fades.
    """

    def __init__(self, grid: EvenGrid, padding: Padding, radius: Array, radii: Array) -> None:
        system, readout = grid.system, grid.steps.readout
        self.radii, self.radii_key = radii, radii.tobytes()
        self.taken, self.is_over = 0, False
        self.latest_radius: Array = np.zeros(0)
        self._readout = np.hstack([readout.R[0], readout.feed[0]])
        self._radius = radius.T + np.abs(readout.noise[0]) @ radii

        # The magnitudes that need no data, and the largest of the centre and of the known values so far.
        self._known_ahead = np.zeros(padding.measured.stop)
        self._known_ahead[: system.n] = radius[: system.n].max(axis=1)
        self._known_ahead[padding.signals][system.channels.uncertain] = radii
        self._largest = np.zeros(padding.signals.stop)
        self.pad(padding)

    def pad(self, padding: Padding) -> None:
        """Take in the padding as it is now."""
        matrix = padding.matrix()[0]
        self._to_padding = np.ascontiguousarray(matrix[:, : len(self._largest)])
        self._padded = self._radius + (matrix @ (padding.envelope.values[0] + self._known_ahead) + TINY)

    def estimates(self, before: Array, after: Array) -> tuple[Array, Array]:
        """The centre and the radius of every row after a step, from the centre and the known values at its ends."""
        np.maximum(self._largest, np.maximum(np.abs(before), np.abs(after)), out=self._largest)
        self.latest_radius = self._padded[self.taken] + self._to_padding.dot(self._largest)
        self.taken += 1
        self.is_over = self.taken == len(self._padded)
        return self._readout.dot(after), self.latest_radius

    def magnitudes(self) -> Array:
        """The largest over the steps that were taken."""
        magnitudes = self._known_ahead.copy()
        magnitudes[: len(self._largest)] += self._largest
        return magnitudes
