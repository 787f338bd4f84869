"""The linear program of a window of rows, and the bounds that its multipliers prove."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.box import Box
from .scaling import Scaled
from .simplex import Simplex
from .stages import Stage, stacked

_MOST_SOLVERS = 32


class Program:
    """The linear program over a window of a log's rows, which bounds their variables or proves them inconsistent.

    It starts from the box of the row before `first`, and can be extended by later rows, up to `stop`. If the solver
    finds no solution, `has_failed` is true, and `is_refuted` says whether it was proved that there is none.
    """

    def __init__(self, first: int, before: Stage) -> None:
        self.first = self.stop = first
        self.has_failed = self.is_refuted = False
        self._stages = [before.as_start()]
        self._solvers: defaultdict[int, Simplex] = defaultdict(Simplex)
        self._ray: Array | None = None

    def extend(self, stages: Sequence[Stage]) -> None:
        if not stages:
            return
        self._stages += stages
        self.stop += len(stages)
        self._polytope, starts = stacked(self._stages)
        self._starts, self._scaled = starts[1:], Scaled.of(self._polytope)
        if self._polytope.box.is_empty:
            self.has_failed = self.is_refuted = True
        elif (ray := self._solver(0).ray()) is not None:
            self._ray, self.has_failed, self.is_refuted = ray, True, self._polytope.is_refuted_by(ray)

    @property
    def entries(self) -> int:
        """How many nonzero coefficients its equations have."""
        return int(self._polytope.A.nnz)

    def bounds(self, rows: Sequence[int], variables: Indices) -> Box:
        """Proved bounds on the `variables` (rows, signals) of these rows of the log, by one LP for each end."""
        columns = self._starts[np.subtract(rows, self.first), None] + variables
        ends = np.empty((2, *columns.shape))
        # One end of one signal has nearly the same solution at the next sample. So that is solved next, or if the
        # samples come one by one, each end keeps a solver of its own.
        solvers = _MOST_SOLVERS if len(rows) == 1 else 1
        for signal, side, row in np.ndindex(columns.shape[1], 2, len(rows)):
            sign, column = 2.0 * side - 1, int(columns[row, signal])
            objective = np.zeros(self._starts[-1])
            objective[column] = sign
            multipliers = self._solver((2 * signal + side) % solvers).maximize(column, sign)
            ends[side, row, signal] = sign * self._polytope.upper_bound(objective, multipliers)
        return Box(*ends)

    def outputs_in_refutation(self, row: int) -> Indices:
        """The outputs of this row whose bounds are used in the proof that the window is inconsistent."""
        box = self._polytope.box
        is_used = box.lower > box.upper if self._ray is None else self._polytope.weights(self._ray) > 0
        return np.flatnonzero(is_used[self._starts[row - self.first] :][self._stages[row - self.first + 1].outputs])

    def _solver(self, index: int) -> Simplex:
        self._solvers[index].extend_to(self._scaled)
        return self._solvers[index]
