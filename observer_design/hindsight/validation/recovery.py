"""Find the state again from the readings that follow, where a run has lost it.

After a long gap on an unstable plant, or from a huge x0, the box around the state is so wide that the allowance for
rounding hides what the readings say. A few later readings give a narrow box, from which the rows start afresh.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.linalg

from ...arrays import Array
from ...enclosures.box import Box
from ...enclosures.rounding import TINY
from ...model.records.log import CheckedLog
from ...model.stamps import usual_step
from ...model.targets import Targets
from ..consistency.rows import Row, Rows
from ..consistency.scaling import Scaled
from ..consistency.stages import Stage, Stages, stacked
from ..consistency.transitions import Transition

# No state is larger, by the assumptions of docs/guarantee.md.
_LARGEST_STATE = 1e100
# A box is too wide if it lets an output reach this multiple of that sensor's largest reading.
_TOO_WIDE = 1e9
# The look ahead covers so many rows with readings for each state, within these limits on its size.
_READINGS_PER_STATE, _MOST_ROWS, _MOST_EQUATIONS = 4, 256, 1500
# Each round narrows the box by about the precision of a float, until the noise sets its width.
_MOST_ROUNDS = 20


class RecoveredRows:
    """The rows of a log, restarted from a box that later readings give wherever a run's box has grown too wide.

    Iterating gives each row, and whether it starts afresh from a box of its own.
    """

    def __init__(self, log: CheckedLog, rows: Rows) -> None:
        plant, self.rows = log.plant, rows
        self._stages = Stages(rows, Targets(None, plant.states, {}), slack=0.0)
        ends = np.abs(log.record(plant).output_bounds(0, log.times))
        largest_reading = np.where(np.isfinite(ends), ends, 0.0).max(axis=(0, 2))
        # Readings that are all exactly zero give no scale.
        self._widest = _TOO_WIDE * np.where(largest_reading > 1 / _LARGEST_STATE, largest_reading, 1.0)
        self._visibility = _visibility(log)

    def is_too_wide(self, state: Box) -> bool:
        """Whether a box around the state is so wide that the allowance for rounding would hide a wrong reading."""
        return not np.all(self._visibility @ state.radius <= self._widest)

    def __iter__(self) -> Iterator[tuple[Row, bool]]:
        rows, next_try, wait = iter(self.rows), 0, 1
        while row := next(rows, None):
            is_fresh = False
            if row.index >= next_try and row.is_read.any() and self.is_too_wide(row.state):
                box = self._box_from_later_readings(row)
                if is_fresh := not self.is_too_wide(box):
                    rows = iter(self.rows.restarted(row.index, box))
                    row = next(rows)
                # Where the readings do not show every state, trying at each row would take long.
                wait = 1 if is_fresh else 2 * wait
                next_try = row.index + wait
            yield row, is_fresh

    def _box_from_later_readings(self, row: Row) -> Box:
        anything = Box.around(np.zeros_like(row.state.lower), np.full_like(row.state.lower, _LARGEST_STATE))
        box = Box(np.fmax(row.state.lower, anything.lower), np.fmin(row.state.upper, anything.upper))
        ahead = self._rows_ahead(row.index, box)
        for _ in range(_MOST_ROUNDS):
            fitted = self._fitted(ahead, box)
            narrower = box.cut(fitted)
            if narrower.is_empty:
                # No trajectory exists, so any box holds them all. One where the readings point shows by how much.
                return Box(np.minimum(*fitted), np.maximum(*fitted))
            if np.all(narrower.radius >= box.radius / 2):
                break
            box = narrower
        return box

    def _rows_ahead(self, first: int, box: Box) -> list[Row]:
        sensors, n = self._visibility.shape
        ahead, readings = [], np.zeros(sensors)
        for row in islice(self.rows.restarted(first, box), max(2, min(_MOST_ROWS, _MOST_EQUATIONS // (n + sensors)))):
            ahead.append(row)
            readings += row.is_read
            if readings.min() >= _READINGS_PER_STATE * n:
                break
        return ahead

    def _fitted(self, ahead: list[Row], box: Box) -> Box:
        """Bound the state at the first of these rows, from the readings of that row and of those after it.

        Least squares propose the multipliers, and any multipliers prove a bound.
        """
        stages, state = [Stage(box, states=len(box.lower))], box
        for index, row in enumerate(ahead):
            assert row.step is not None
            state = Transition.of(row.step, state).end(state)
            stage = self._stages.after(stages[-1], replace(row, index=index), state)
            if not stage.size or self._outgrows(state, box):
                break
            stages.append(stage)
        if len(stages) == 1:
            return box
        polytope, _ = stacked(stages)
        scaled, objectives = Scaled.of(polytope), np.eye(len(box.lower), polytope.A.shape[1])
        matrix = np.vstack([scaled.A.T.toarray(), np.diag(scaled.radius)])
        fitted = scipy.linalg.lstsq(matrix, np.eye(len(matrix), len(objectives)), lapack_driver="gelsy")[0]
        multipliers = fitted.T * scaled.units[: len(objectives), None] / scaled.row_units
        ends = [
            [
                sign * polytope.upper_bound(sign * row, sign * own)
                for row, own in zip(objectives, multipliers, strict=True)
            ]
            for sign in (-1, 1)
        ]
        return Box(*np.array(ends))

    def _outgrows(self, state: Box, start: Box) -> bool:
        """Whether the state's box has grown vastly wider than `start`, as when the rows ahead hold another long gap."""
        return bool(np.any(self._visibility @ state.radius > _TOO_WIDE * (self._visibility @ start.radius + TINY)))


def _visibility(log: CheckedLog) -> Array:
    """The most that a unit of each state moves each output within a few usual steps, shaped (sensors, states)."""
    plant = log.plant
    F = plant.A if plant.dt else scipy.linalg.expm(plant.A * (usual_step(log.times) or 0.0))
    effect, most = plant.C, np.abs(plant.C)
    for _ in plant.states[1:]:
        effect = effect @ F
        most = np.fmax(most, np.abs(effect))
    return most
