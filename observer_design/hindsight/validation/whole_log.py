"""The constraints of a log, or of a long part of it, with the radii of w, of v or of both multiplied by a factor."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.box import Box
from ...model.interval import Interval, LinearCombination, unchecked
from ...model.records.log import CheckedLog
from ...model.targets import Targets
from ..consistency.rows import Row, Rows
from ..consistency.stages import Stage, Stages, stacked
from .recovery import RecoveredRows

# What a step's generators miss of the effect of w grows with w. It is taken as at most this share of that effect.
_MISSED_SHARE = 0.1
_ROWS_AT_ONCE = 2**10
# The solver takes some 2 kB for each unknown. A part has about so many, but at least so many rows for each state. It
# shares a quarter with the next.
_MOST_UNKNOWNS, _FEWEST_ROWS_PER_STATE, _PARTS_PER_OVERLAP = 14_000, 40, 4


class Growth(NamedTuple):
    """How the radii in a log's constraints grow with the factor on the radii of w and v that `validate` seeks.

    It holds the part of each variable's radius, and of each equation's, that is in proportion to that factor.
    """

    variables: Array
    equations: Array


class WholeLog:
    """The linear constraints that the model and the readings put on a whole log, or on a long part of it.

    `polytope` holds every trajectory that explains these `rows`. Its box rests on a run with the same radii of w and v.
    `given` is the larger box that the user's own bounds make, and `outputs` (rows, sensors) has the outputs' variables,
    or −1 in a row that could not be enclosed. `is_unchecked` marks the rows whose readings it cannot test.
    """

    def __init__(self, log: CheckedLog, recovered: RecoveredRows, part: Sequence[tuple[Row, bool]]) -> None:
        plant, rows = log.plant, recovered.rows
        self._log, builder = log, Stages(rows, Targets(None, plant.states, {}), slack=0.0)
        self.rows = slice(part[0][0].index, part[-1][0].index + 1)
        # A later part starts from anywhere, which only admits more trajectories.
        stages = [Stage.blank() if self.rows.start else Stage(rows.initial, states=len(plant.states))]
        given, self.is_unchecked = [stages[0].box], np.zeros(len(part), dtype=bool)
        for row, is_fresh in part:
            before = stages[-1]
            if is_fresh and not row.index:
                before = stages[0] = Stage(row.state.cut(rows.initial), states=before.states)
            elif is_fresh:
                before = Stage.blank()
            stages.append(builder.after(before, row, row.state))
            given.append(_given(stages[-1], row, rows.limits))
            is_lost = not stages[-1].size or recovered.is_too_wide(row.state)
            self.is_unchecked[row.index - self.rows.start] = is_lost and row.is_read.any()
        self.polytope, starts = stacked(stages)
        self.given = Box.joined(*given)

        self.outputs: Indices = np.full((len(part), len(plant.outputs)), -1)
        self._states: Indices = np.full((len(stages), len(plant.states)), -1)
        for index, stage in enumerate(stages):
            if stage.size:
                self._states[index] = np.arange(starts[index + 1] - stage.states, starts[index + 1])
            if index and stage.size:
                self.outputs[index - 1] = starts[index] + np.arange(stage.outputs.start, stage.outputs.stop)
        self._is_state = np.isin(np.arange(starts[-1]), self._states)
        self._from_w = np.concatenate([stage.equations.unknown - stage.equations.radius for stage in stages])
        self._given_by_equation = np.concatenate([start + s.given for start, s in zip(starts, stages, strict=False)])

    @classmethod
    def parts(cls, log: CheckedLog) -> Iterator["WholeLog"]:
        """Yield the constraints of the whole log, or if that needs too much memory, of parts that overlap.

        The radii of w and v are the plant's own.
        """
        recovered, part, size, is_new = RecoveredRows(log, Rows(log, _ROWS_AT_ONCE)), [], 0, False
        for row, is_fresh in recovered:
            assert row.step is not None
            part.append((row, is_fresh))
            size, is_new = size + row.step.generators.shape[1] + 2 * sum(row.step.C.shape[1:]), True
            if size >= _MOST_UNKNOWNS and len(part) >= _FEWEST_ROWS_PER_STATE * len(log.plant.states):
                yield cls(log, recovered, part)
                part, size, is_new = part[-(len(part) // _PARTS_PER_OVERLAP) :], size // _PARTS_PER_OVERLAP, False
        if is_new:
            yield cls(log, recovered, part)

    def scaled(self, scale: str, factor: float) -> "WholeLog":
        """The constraints of the same rows, with the plant's own radii of w, v or both multiplied by `factor`."""
        log = scaled_log(self._log, scale, factor)
        recovered = RecoveredRows(log, Rows(log, _ROWS_AT_ONCE))
        return WholeLog(self._log, recovered, list(islice(recovered, self.rows.start, self.rows.stop)))

    def usual(self, radius: Array) -> Array:
        """The usual radius of each variable, by which to tell where its box is far too wide to serve as a unit.

        For a state or an unread output, it is the lesser of its median radius and its last. All else keeps its own.
        """
        usual = radius.copy()
        for variables in (*self._states.T, *self.outputs.T):
            variables = variables[variables >= 0]
            usual[variables] = min(np.median(radius[variables]), radius[variables[-1]]) if len(variables) else 0
        return np.where(self._is_state | np.isinf(self.given.radius), usual, radius)

    def typical(self) -> Box:
        """A box of each variable's typical range, which sets its unit for the solver.

        A state that an exact reading fixes still varies by a step's w.
        """
        run_box = self.polytope.box
        radius = np.abs(run_box.radius)
        radius[self._given_by_equation] += self._from_w
        is_given = np.isfinite(self.given.radius) & ~self._is_state
        return Box(*np.where(is_given, self.given, Box.around(run_box.center, radius)))

    def growth(self, scale: str) -> Growth:
        is_output = np.isin(np.arange(len(self._is_state)), self.outputs)
        is_scaled = (is_output & (scale != "w")) | (~is_output & ~self._is_state & (scale != "v"))
        # A reading that is missing or one-sided has no radius.
        variables = np.where(is_scaled & np.isfinite(self.given.radius), self.given.radius, 0.0)
        return Growth(variables, np.minimum(self.polytope.radius, _MISSED_SHARE * self._from_w) * (scale != "v"))

    def weights_of_readings(self, multipliers: Array) -> Array:
        """How much each reading weighs in the proof that these multipliers give, shaped (rows, sensors).

        Sensors differ in their units, so each is measured by how far its terms can vary.
        """
        A, is_known = self.polytope.A, self.outputs[:, 0] >= 0
        spreads = (abs(A).T @ (abs(A) @ self.typical().radius))[self.outputs[is_known]]
        return np.abs(A.T @ multipliers)[self.outputs] * is_known[:, None] * np.median(spreads, axis=0)


def scaled_log(log: CheckedLog, scale: str, factor: float) -> CheckedLog:
    w = None if scale == "v" else _scaled(log.plant.w, factor)
    v = None if scale == "w" else _scaled(log.plant.v, factor)
    return log._replace(plant=log.plant.replace(w=w, v=v))


def _given(stage: Stage, row: Row, limits: Box) -> Box:
    if not stage.size:
        return stage.box
    return Box.joined(Box.unit(stage.outputs.start), row.outputs, Box.unit(stage.linked), limits)


def _scaled(bounds: Interval, factor: float) -> Interval:
    """With the same centre. Samples that have an infinite end stay as they are."""
    if factor == 1:
        return bounds
    if callable(bounds.lower) or callable(bounds.upper):
        radius = LinearCombination(factor, bounds.radius, 0, 0) if callable(bounds.radius) else factor * bounds.radius
        scaled = Interval.around(bounds.center, radius)
        scaled.__dict__["_labels"] = bounds._labels
        return scaled
    is_finite, (lower, upper) = np.isfinite(bounds.radius), Box.around(bounds.center, factor * bounds.radius)
    return unchecked(np.where(is_finite, lower, bounds.lower), np.where(is_finite, upper, bounds.upper))
