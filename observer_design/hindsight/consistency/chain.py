"""The rows and stages near the samples that are being smoothed. They are made when first needed, and dropped after."""

import numpy as np

from ...arrays import Indices
from ...enclosures.box import Box
from ...enclosures.turns import in_the_turn_of
from ...model.targets import Targets
from .program import Program
from .rows import Row, Rows
from .stages import Stage, Stages

# Only the slack of an exact model depends on the boxes. It matters once they have narrowed to this share.
_FAR_NARROWER = 1e-2


class Chain:
    """The smoother's store of the log's rows and their linear constraints, from which it builds each window's LP.

    Windows may start at the row `first`, or later. Each stage is cut to the targets' `bounds` (targets, time).
    """

    def __init__(self, rows: Rows, targets: Targets, bounds: Box) -> None:
        self._coming, self._builder, self._bounds = iter(rows), Stages(rows, targets), bounds
        self.first, self._is_exact = 0, rows.plant.is_exact
        self._rows: dict[int, Row] = {}
        self._stages = {-1: Stage(rows.initial, states=len(rows.plant.states))}

    def row(self, index: int) -> Row:
        while index not in self._rows:
            row = next(self._coming)
            self._rows[row.index] = row
        return self._rows[index]

    def stage(self, index: int) -> Stage:
        for new in range(next(reversed(self._stages)) + 1, index + 1):
            self._stages[new] = self._built(new, self.row(new).state)
        return self._stages[index]

    def program(self, window: range) -> Program:
        program = Program(window.start, self.stage(window.start - 1))
        program.extend([self.stage(index) for index in window])
        return program

    def narrow(self, index: int, variables: Indices, bounds: Box) -> None:
        self._stages[index] = self._stages[index].narrowed(variables, bounds)

    def rebuild(self, rows: range) -> float:
        """Enclose the model afresh on these rows' boxes, which may have narrowed.

        Return the most that this takes off what an equation leaves unknown, as a share of its variable's radius. The
        rows' variables may change places, so no program that was made before can bound these rows again.
        """
        if self._is_exact and not any(map(self._has_narrowed_far, rows)):
            return 0.0
        gain = 0.0
        for index in rows:
            old = self._stages[index]
            new = self._built(index, old.state) if old.size else old
            if not new.size or len(new.given) < len(old.given):
                continue
            self._stages[index] = new = new.narrowed(new.targets, old.box.part(old.targets))
            if len(new.given) > len(old.given):
                gain = np.inf
            else:
                shares = (old.equations.unknown - new.equations.unknown) / new.box.radius[new.given]
                gain = max(gain, np.nanmax(shares, initial=0.0))
        return gain

    def restart_after(self, index: int) -> int:
        """Let no later window depend on this row or on those before it. Return the next row."""
        self._stages = {index: Stage.blank()}
        self.forget_before(index + 1)
        return index + 1

    def forget_before(self, index: int) -> None:
        for row in range(self.first, index):
            self._rows.pop(row, None)
            self._stages.pop(row - 1, None)
        self.first = max(self.first, index)

    def _has_narrowed_far(self, index: int) -> bool:
        stage = self._stages[index]
        return bool(stage.size and np.any(stage.state.radius < _FAR_NARROWER * self.row(index).state.radius))

    def _built(self, index: int, state: Box) -> Stage:
        stage = self._builder.after(self._stages[index - 1], self.row(index), state)
        if not stage.size:
            return stage
        bounds = self._bounds.part((slice(None), index))
        return stage.narrowed(
            stage.targets, in_the_turn_of(bounds, stage.box.part(stage.targets), self._builder.angle_targets)
        )
