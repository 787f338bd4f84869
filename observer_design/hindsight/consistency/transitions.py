"""A step from a known box, as one linear map with unknowns that lie within ±1."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...enclosures.box import Box
from ...enclosures.reduction import reduced
from ...enclosures.rounding import TINY, outer_radius, round_up, rounding
from ...model.records.record import Window
from ...steps.nonlinear.nonlinear_steps import NonlinearSteps
from ...steps.protocol import LinearSteps

# A step in many parts keeps about so many generators for each state.
_KEPT_PER_STATE = 16
# A generator below this share of all that is unknown in each state joins the box, and saves the solver a variable.
_NEGLIGIBLE = 1e-4


class Transition(NamedTuple):
    """A linear enclosure of one step of the plant, for states that start in a known box.

    x ← F x + drive + generators α + linked ω + d, with |d| ≤ box. ω is the w of the reading at its start.
    """

    F: Array
    drive: Array
    generators: Array
    linked: Array
    box: Array

    @classmethod
    def of(cls, step: LinearSteps, start: Box) -> "Transition":
        box = round_up(step.box[0] + step.defect[0] @ start.magnitude, len(start.lower) + 1) + TINY
        disturbances = step.linked.shape[2] - step.C.shape[1]
        return cls(step.F[0], step.drive[0], step.generators, step.linked[0, :, :disturbances], box)

    def then(self, later: "Transition", start: Box) -> "Transition":
        """Compose this step and a later one into one, for states in `start`. Neither may share its w with a reading."""
        F = later.F
        generators = np.hstack([F @ self.generators, F * self.box, later.generators])
        terms = np.abs(F) @ self._magnitude(start) + np.abs(later.drive) + later.box
        box = later.box + rounding(len(F) + 1) * terms
        return Transition(F @ self.F, F @ self.drive + later.drive, generators, self.linked, box)

    def end(self, start: Box) -> Box:
        """A box around every state that the step can reach from the box `start`."""
        unknown = np.abs(np.hstack([self.generators, self.linked]))
        radius = np.abs(self.F) @ outer_radius(*start, start.center) + unknown.sum(axis=1) + self.box
        radius += rounding(len(self.F) + unknown.shape[1] + 2) * (self._magnitude(start) + unknown.sum(axis=1))
        return Box.around(self.F @ start.center + self.drive, radius)

    def simplified(self) -> "Transition":
        generators, n = self.generators, len(self.F)
        if generators.shape[1] > 2 * _KEPT_PER_STATE * n:
            roles = np.zeros(generators.shape[1], dtype=np.intp)
            kept, _, box = reduced(np.ascontiguousarray(generators), roles, _KEPT_PER_STATE * n)
            generators = np.hstack([kept, np.diag(box)])
        sizes = np.abs(generators)
        # A generator along one axis is a box as it stands.
        is_boxed = np.count_nonzero(sizes > _NEGLIGIBLE * sizes.sum(axis=1, keepdims=True), axis=0) == 0
        is_boxed |= np.count_nonzero(sizes, axis=0) == 1
        box = round_up(self.box + sizes[:, is_boxed].sum(axis=1), sizes.shape[1] + 1)
        return self._replace(generators=generators[:, ~is_boxed], box=box)

    def _magnitude(self, start: Box) -> Array:
        """The scale of rounding errors in each state at the step's end: the sum of the magnitudes of its terms."""
        return np.abs(self.F) @ start.magnitude + np.abs(self.drive) + np.abs(self.generators).sum(axis=1) + self.box


def standing_still(n: int) -> Transition:
    return Transition(np.eye(n), np.zeros(n), np.zeros((n, 0)), np.zeros((n, 0)), np.zeros(n))


def nonlinear_transition(source: NonlinearSteps, step: Window, start: Box, limits: Box) -> Transition:
    """Enclose one step of a nonlinear plant, linearised on the box `start` and on all that it can pass through.

    It raises `Lost` if that fails.
    """
    whole, box = None, Box(*np.array(start))
    for move, is_last in source.parts(next(source.steps(step)), 2 * start.radius, lambda: box):  # noqa: B023
        part = Transition.of(move.step, box)
        whole = (part if whole is None else whole.then(part, start)).simplified()
        box = box if is_last else whole.end(start).cut(move.ends).cut(limits)
    assert whole is not None
    return whole
