"""A part of a step of a linear model with boxes: where it ends, and all that it can pass through."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...enclosures.bernstein import DEGREE, POINTS
from ...enclosures.rounding import EPS, TINY, round_up, rounding
from ..flow import Flow

# A part is short if it spans at most about this share of the model's time constants.
_SHORT = 0.1
Ends = tuple[Array, Array]


class LinearModel(NamedTuple):
    """The rate, or next state, is J (x − about) + drive + s · rise + generators ε. Here s goes from 0 to 1 over the
    part, and ε may change at any instant within ±1. The first `given` generators are those of w and the parameters'
    own; the others are what the model is not linear by."""

    J: Array
    about: Array
    drive: Array
    rise: Array
    generators: Array
    given: int

    def remainder(self) -> Array:
        return np.abs(self.generators[:, self.given :]).sum(axis=1)


class Move(NamedTuple):
    """x ← F x + drive + generators α + d, with |α| ≤ 1 and |d| ≤ box + defect · |x|."""

    F: Array
    drive: Array
    generators: Array
    box: Array
    defect: Array


class LinearPart:
    """The flow of a linear model over this length of time."""

    def __init__(self, model: LinearModel, length: float) -> None:
        n = len(model.J)
        self._model, self._length, self._flow = model, length, Flow(model.J, np.eye(n))
        response = self._flow.response(length, 1)
        # One matrix per control point of e^{Js}, counted back from the end of the part.
        self._points = np.ascontiguousarray(response.generators.transpose(2, 0, 1))
        self._edges = response.edges
        # Times the magnitude of a rate, what those matrices miss of its effect, and the rounding of their use.
        self._missed = response.remainder + rounding(len(self._points) + 2 * n + 8) * np.abs(self._points).sum(axis=0)
        self._largest_rate = np.abs(model.drive) + np.abs(model.rise) + np.abs(model.generators).sum(axis=1)

    def tube(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Bounds on the state at every instant of the part, if it starts between these."""
        model, points = self._model, self._points
        center = lower / 2 + upper / 2
        radius = round_up(np.maximum(upper - center, center - lower), 2)
        offset = np.abs(center - model.about)

        # An integral up to any instant lies between the sums of its negative and of its positive control points.
        moved = points @ (model.J @ (center - model.about) + model.drive)
        turned = points @ model.J
        eye = np.eye(len(center))
        transition = np.maximum(
            np.abs(eye + np.maximum(turned, 0).sum(axis=0)), np.abs(eye + np.minimum(turned, 0).sum(axis=0))
        )
        free = np.column_stack([model.rise, model.generators])
        reach = transition @ radius + np.abs(points @ free).sum(axis=(0, 2))
        reach += self._missed @ (np.abs(model.J) @ (offset + radius) + self._largest_rate)
        reach = round_up(reach) + rounding(4) * (np.abs(center) + np.abs(moved).sum(axis=0)) + TINY
        return center + np.minimum(moved, 0).sum(axis=0) - reach, center + np.maximum(moved, 0).sum(axis=0) + reach

    def move(self, largest_offset: Array) -> Move:
        """For a state that stays within `largest_offset` of the model's point."""
        model, points, n = self._model, self._points, len(self._model.J)
        (held,), (error,) = self._flow.held(np.array([self._length]))
        F, defect = held[:, :n], error[:, :n]

        # The mean of s under each Bernstein polynomial.
        inside = np.diff(self._edges)[:, None] * (np.arange(POINTS) + 1) / (DEGREE + 2)
        shares = 1 - (self._edges[:-1, None] + inside).ravel() / self._length
        drive = model.about - F @ model.about + points.sum(axis=0) @ model.drive + shares @ (points @ model.rise)
        box = self._missed @ self._largest_rate + defect @ np.abs(model.about)
        box += rounding(n + 4) * (np.abs(model.about) + np.abs(F) @ np.abs(model.about))
        # The length is a share of a difference of stamps, which was rounded.
        box += 2 * EPS * self._length * (np.abs(model.J) @ largest_offset + self._largest_rate)

        generators = (points[::-1] @ model.generators).transpose(1, 2, 0).reshape(n, -1)
        return Move(F, drive, generators, round_up(box), defect)


def tube(model: LinearModel, length: float, start: Ends, within: Ends) -> Ends:
    """Bounds on the state at every instant of a part, for as long as it stays `within` these ends."""
    reach = length * np.abs(model.J)
    if (reach @ reach).sum(axis=1).max() > _SHORT**2:
        return LinearPart(model, length).tube(*start)
    # Over a short part, it is enough that the state moves no faster than the model does anywhere.
    center = within[0] / 2 + within[1] / 2
    radius = round_up(np.maximum(within[1] - center, center - within[0]), 2)
    rate = model.J @ (center - model.about) + model.drive
    spread = np.abs(model.J) @ radius + np.abs(model.generators).sum(axis=1)
    terms = np.abs(model.J) @ np.abs(center - model.about) + np.abs(model.drive) + np.abs(model.rise) + spread
    spread += rounding(len(center) + model.generators.shape[1] + 6) * terms
    falls = length * np.minimum(rate + np.minimum(model.rise, 0) - spread, 0)
    rises = length * np.maximum(rate + np.maximum(model.rise, 0) + spread, 0)
    least = start[0] + falls - rounding(2) * np.abs(start[0]) - TINY
    most = start[1] + rises + rounding(2) * np.abs(start[1]) + TINY
    return least, most


def discrete_move(model: LinearModel) -> Move:
    n = len(model.J)
    box = rounding(n + 1) * (np.abs(model.drive) + np.abs(model.J) @ np.abs(model.about))
    return Move(model.J, model.drive - model.J @ model.about, model.generators, box, np.zeros((n, n)))
