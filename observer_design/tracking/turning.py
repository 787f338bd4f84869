"""States and targets that are angles. A run carries one of the values that differ by whole turns."""

import math

import numpy as np

from ..arrays import Array
from ..enclosures.box import Box
from ..enclosures.turns import TURN, near_zero, turned, turned_ends, turns_between
from ..engines.stepwise.cutting import Piece
from ..model.plant import Plant
from ..model.targets import Targets, angles_among
from .pieces import hull_of
from .state import Cuts

# Pieces are moved by whole turns if that narrows their hull to this share.
_WORTH_TURNING = 0.8


class Turning:
    def __init__(self, plant: Plant, targets: Targets) -> None:
        self._is_angle = np.isin(plant.states, plant.angles)
        self._has_angles, self._is_target = bool(self._is_angle.any()), angles_among(targets, plant)
        self._has_targets = bool(self._is_target.any())

    def recentered(self, cuts: Cuts) -> Cuts:
        """Shift the set by multiples of 2π to keep each angle near zero.

        An angle that spans two turns starts afresh from one.
        """
        box = cuts.whole.box
        if not self._has_angles or np.all(box.magnitude[self._is_angle] <= 1.5 * math.pi):
            return cuts
        if (is_unknown := self._is_angle & (box.radius > math.tau)).any():
            half = TURN[1] / 2
            whole = Piece.of(Box(np.where(is_unknown, -half, box.lower), np.where(is_unknown, half, box.upper)))
            return cuts._replace(whole=whole, pieces=())
        turns = self._is_angle * turns_between(box.center, 0.0)
        return cuts._replace(
            whole=_turned(cuts.whole, turns), pieces=tuple(_turned(each, turns) for each in cuts.pieces)
        )

    def gathered(self, cuts: Cuts) -> Cuts:
        """Shift the angles of the set's pieces by the multiples of 2π that bring the pieces closest together."""
        if not (self._has_angles and cuts.pieces):
            return cuts
        centers = np.array([piece.box.center for piece in cuts.pieces])
        # The widest gap between neighbours goes opposite the middle.
        around = np.sort(centers % math.tau, axis=0)
        gaps = np.diff(around, axis=0, append=around[:1] + math.tau)
        middle = (around + gaps / 2)[gaps.argmax(axis=0), np.arange(centers.shape[1])] - math.pi
        turns = self._is_angle * turns_between(centers, middle)
        if not np.ptp(turns, axis=0).any():
            return cuts
        pieces = tuple(map(_turned, cuts.pieces, turns))
        box = hull_of(pieces)
        if np.all(box.radius >= _WORTH_TURNING * cuts.whole.box.radius):
            return cuts
        # The whole carries other values of the angles than the pieces now do, so only its other bounds still hold.
        return cuts._replace(
            whole=Piece.of(Box(*np.where(self._is_angle, box, box.cut(cuts.whole.box)))), pieces=pieces
        )

    def narrower(self, after: Box, before: Box) -> Box:
        """The targets' bounds after a reading, cut to those before. An angle's may lie in another turn."""
        both = after.cut(before)
        if not self._has_targets:
            return both
        inside = Box(*turned_ends(*after, turns_between(after.center, before.center)))
        is_inside = (before.lower <= after.lower) & (after.upper <= before.upper)
        best = np.where(is_inside, after, np.where(inside.radius < before.radius, inside, before))
        return Box(*np.where(self._is_target, best, both))

    def reported(self, bounds: Box) -> Box:
        return near_zero(bounds, self._is_target)


def _turned(piece: Piece, turns: Array) -> Piece:
    if not turns.any():
        return piece
    errors = piece.errors
    center, error = turned(errors.center, np.append(turns, np.zeros(len(errors.use))))
    errors = errors._replace(center=center, box=errors.box + 2 * error)
    return Piece(errors, Box(*turned_ends(*piece.box, turns)), piece.extremes + math.tau * turns)
