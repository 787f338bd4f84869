"""Share readings among the rows of a record that have the same time stamp.

Such rows are one instant, so a later row may use the readings of an earlier one.
"""

import numpy as np

from ...arrays import Mask
from ..plant import Plant
from .record import Channels, Sample, Window


class Instants:
    """Fills each row's missing readings from the rows before it at the same instant."""

    def __init__(self, plant: Plant) -> None:
        self._at, self._is_discrete = Channels(plant), bool(plant.dt)
        self._sees_u = ((plant.D != 0) | (plant.D_radius != 0))[:, : self._at.u_now.stop - self._at.u_now.start]
        self._sees_w = (plant.H != 0) | (plant.H_radius != 0)
        # Each row has its own w inside its readings. Two sensors that both see w cannot share a row.
        sees_w = self._sees_w.any(axis=1)
        self._can_move = ~sees_w | (np.count_nonzero(sees_w) == 1)

    def filled(self, window: Window) -> Window:
        """The same window with its rows filled. Its first row must have been filled before."""
        is_repeat = window.times[1:] == window.times[:-1]
        # Each row of a discrete plant is a step, even if the stamps are too coarse to show it.
        if self._is_discrete or not np.count_nonzero(is_repeat):
            return window
        result = Window(window.first, window.times, window.known.copy(), window.radii.copy(), window.present.copy())
        for row in (np.flatnonzero(is_repeat) + 1).tolist():
            self._move(result.sample(row - 1), result, row)
        return result

    def _move(self, earlier: Sample, window: Window, row: int) -> None:
        at, disturbances = self._at, self._at.w.stop - self._at.w.start
        known, radii = window.known[:, row], window.radii[:, row]
        # A reading means the same in the later row only if the u and the bounds on w inside it are the same.
        u_differs = known[at.u_now] != earlier.known[at.u_now]
        w_differs = (known[at.w] != earlier.known[at.w]) | (radii[:disturbances] != earlier.radii[:disturbances])
        differs: Mask = self._sees_u @ u_differs | self._sees_w @ w_differs
        moves = earlier.present & ~window.present[:, row] & self._can_move & ~differs
        for rows in (at.y, at.v):
            known[rows][moves] = earlier.known[rows][moves]
        radii[disturbances:][moves] = earlier.radii[disturbances:][moves]
        window.present[moves, row] = True
