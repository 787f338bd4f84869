"""What the model and one row of a log say about the state, as linear constraints on variables in a box."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array, Indices
from ...enclosures.box import Box
from ...enclosures.duality import Polytope
from ...enclosures.rounding import TINY, round_up, rounding
from ...enclosures.tracing.failures import DomainError
from ...enclosures.turns import in_the_turn_of, only_turns, turned
from ...model.targets import Targets, angles_among, are_states
from ...steps.nonlinear.nonlinear_steps import Lost
from ...steps.protocol import LinearSteps, blank_step
from .rows import Row, Rows
from .transitions import Transition, nonlinear_transition, standing_still

# Each constraint is loosened by this share of how far its terms can vary. That is ten times the solver's tolerance, so
# the solver finds room even where the data leave only a single trajectory.
_SLACK = 1e-8


class Equations(NamedTuple):
    """The sparse linear constraints |matrix z − center| ≤ radius that one row of a log puts on the variables z.

    The matrix is given by its nonzero `values`, their `columns`, and the `counts` in each row. Each equation gives one
    variable from others, and `unknown` is the radius that the disturbances and the equation's own error leave it.
    """

    values: Array
    columns: Indices
    counts: Indices
    center: Array
    radius: Array
    unknown: Array


_NO_INDICES = np.zeros(0, dtype=np.intp)
_NO_EQUATIONS = Equations(np.zeros(0), _NO_INDICES, _NO_INDICES, np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Stage:
    """One log row's block of a linear program: its variables, which lie in `box`, and their equations.

    The equations tie the variables to those of the row before. In order, the variables are the step's unknowns α, the
    `outputs`, other targets, the w inside the reading (`linked`), and the `states`. The equations count their columns
    from the first of these, so negative ones belong to the row before. `targets` has the variable of each target, and
    `given` the variable that each equation gives.
    """

    box: Box
    equations: Equations = _NO_EQUATIONS
    outputs: slice = field(default_factory=lambda: slice(0, 0))
    linked: int = 0
    states: int = 0
    targets: Indices = field(default_factory=_NO_INDICES.copy)
    given: Indices = field(default_factory=_NO_INDICES.copy)

    @classmethod
    def blank(cls) -> "Stage":
        """A stage with no variables, for a row of the log about which nothing is known."""
        return cls(Box(np.zeros(0), np.zeros(0)))

    @property
    def size(self) -> int:
        return len(self.box.lower)

    @property
    def state(self) -> Box:
        return self.box.part(slice(self.size - self.states, None))

    def narrowed(self, variables: Indices, bounds: Box) -> "Stage":
        lower, upper = self.box.lower.copy(), self.box.upper.copy()
        # Two targets may be one variable.
        np.maximum.at(lower, variables, bounds.lower)
        np.minimum.at(upper, variables, bounds.upper)
        return replace(self, box=Box(lower, upper))

    def as_start(self) -> "Stage":
        """The stage cut down to the variables that the next one refers to, to serve as the start of a window."""
        kept = slice(self.size - self.linked - self.states, None)
        return Stage(self.box.part(kept), linked=self.linked, states=self.states)


class Stages:
    """Builds the variables and linear constraints (a `Stage`) of each row of a log, from the plant's model."""

    def __init__(self, rows: Rows, targets: Targets, slack: float = _SLACK) -> None:
        self._slack, self._limits = slack, rows.limits
        self._is_angle, self._reads_angle = (
            np.isin(each, rows.plant.angles) for each in (rows.plant.states, rows.plant.outputs)
        )
        self.angle_targets = angles_among(targets, rows.plant)
        self._nonlinear, sensors, n = rows.nonlinear, len(rows.plant.outputs), len(rows.plant.states)
        Z = np.eye(n) if targets.Z is None else targets.Z
        is_output = np.isin(np.arange(len(Z)), list(targets.outputs))
        self._is_state = are_states(Z) & ~is_output
        is_combination = ~self._is_state & ~is_output
        self._combinations = Z[is_combination]
        # Each target's place among the states, or else among the outputs and the combinations after them.
        self._places = np.where(self._is_state, Z.argmax(axis=1), sensors - 1 + np.cumsum(is_combination))
        self._places[list(targets.outputs)] = list(targets.outputs.values())

    def after(self, before: Stage, row: Row, state: Box) -> Stage:
        """Build the variables and constraints of a row whose state lies in this box, tied to those of the row before.

        What cannot be enclosed is left out.
        """
        if not state.is_finite:
            return Stage.blank()
        try:
            readout = row.step or self._linearised_outputs(row, state)
        except DomainError:
            return Stage.blank()
        stage = self._stage(before, row, state, self._transition(before, row, state), readout)
        return stage if stage.box.is_finite and np.isfinite(stage.equations.radius).all() else Stage.blank()

    def _linearised_outputs(self, row: Row, state: Box) -> LinearSteps:
        assert self._nonlinear is not None
        signals = next(self._nonlinear.signals_at(row.samples.part(len(row.samples.times) - 1, None)))
        sensors = np.arange(len(row.is_read))
        model = self._nonlinear.outputs(signals, Box(*np.array(state)), sensors)
        offset, spread = model.at_zero()
        step = blank_step(len(state.lower), 0, len(sensors), len(sensors))
        return step._replace(C=model.J[None], reading=-offset[None], reading_box=spread[None])

    def _transition(self, before: Stage, row: Row, state: Box) -> Transition | None:
        if not before.states:
            return None
        if not row.index:
            return self._turned(standing_still(before.states), before.state, state)
        if row.step is not None:
            return Transition.of(row.step, before.state)
        assert self._nonlinear is not None
        try:
            step = nonlinear_transition(self._nonlinear, row.samples, before.state, self._limits)
        except Lost:
            return None
        return self._turned(step, before.state, state)

    def _turned(self, step: Transition, start: Box, end: Box) -> Transition | None:
        """Add to a step the whole turns that bring each angle into its box at the end. None if those are in doubt."""
        if not self._is_angle.any():
            return step
        turns, is_certain = only_turns(step.end(start), end)
        drive, error = turned(step.drive, np.where(self._is_angle, turns, 0))
        return step._replace(drive=drive, box=step.box + 2 * error) if is_certain[self._is_angle].all() else None

    def _stage(self, before: Stage, row: Row, state: Box, step: Transition | None, readout: LinearSteps) -> Stage:
        to_signals, center, radius = self._signals(readout, state)
        sensors, n = readout.C[0].shape
        linked = to_signals.shape[1] - n
        alphas = 0 if step is None else step.generators.shape[1]

        # The box. A reading is nothing but a bound on its output.
        causes = Box.joined(Box.unit(linked), state)
        signals = _image(to_signals, causes, center, radius)
        outputs = signals.part(slice(sensors))
        outputs = outputs.cut(in_the_turn_of(row.outputs, outputs, self._reads_angle))
        box = Box.joined(Box.unit(alphas), outputs, signals.part(slice(sensors, None)), causes)
        size = len(box.lower)

        # The equations of the signals, and below them those of the step.
        earlier = 0 if step is None else step.linked.shape[1] + n
        matrix = np.hstack([np.zeros((len(center), earlier + alphas)), -np.eye(len(center)), to_signals])
        given, unknown = alphas + np.arange(len(center)), np.zeros(len(center))
        if step is not None:
            to_state = [step.linked, step.F, step.generators, np.zeros((n, size - alphas - n)), -np.eye(n)]
            matrix = np.vstack([matrix, np.hstack(to_state)])
            center, radius = np.append(center, -step.drive), np.append(radius, step.box)
            given = np.append(given, size - n + np.arange(n))
            unknown = np.append(unknown, np.abs(step.generators).sum(axis=1))
        radii = np.append(before.box.radius[before.size - earlier :], box.radius)
        radius = radius + self._slack * (np.abs(matrix) @ np.abs(radii) + radius)

        is_entry = matrix != 0
        entries = matrix[is_entry], is_entry.nonzero()[1] - earlier, is_entry.sum(axis=1)
        equations = Equations(*entries, center, radius, unknown + radius)
        targets = self._places + np.where(self._is_state, size - n, alphas)
        return Stage(box, equations, slice(alphas, alphas + sensors), linked, n, targets, given)

    def _signals(self, readout: LinearSteps, state: Box) -> tuple[Array, Array, Array]:
        """The linear map that gives a row's outputs, and the targets that combine states, as (matrix, center, radius).

        Those signals are matrix · (w inside the reading, state) − center ± radius.
        """
        C, Z = readout.C[0], self._combinations
        from_w, from_model = np.hsplit(readout.noise[0], [readout.noise.shape[2] - len(C)])
        radius = readout.reading_box[0] + np.abs(from_model).sum(axis=1)
        radius = radius + readout.reading_defect[0] @ state.magnitude
        matrix = np.vstack([np.hstack([from_w, C]), np.hstack([np.zeros((len(Z), from_w.shape[1])), Z])])
        radius, exact = round_up(radius, sum(C.shape) + 2) + TINY, np.zeros(len(Z))
        return matrix, np.append(readout.reading[0], exact), np.append(radius, exact)


def _image(matrix: Array, box: Box, center: Array, radius: Array) -> Box:
    """A box around matrix · z − center ± radius, for z in this box."""
    terms = np.abs(matrix) @ box.magnitude + np.abs(center) + radius
    reach = np.abs(matrix) @ box.radius + radius + rounding(2 * matrix.shape[1] + 4) * terms + TINY
    middle = matrix @ box.center - center
    return Box(middle - reach, middle + reach)


def stacked(stages: Sequence[Stage]) -> tuple[Polytope, Indices]:
    """Join the constraints of consecutive rows of a log into one polytope.

    Also return the index of each stage's first variable, with one more at the end.
    """
    starts = np.cumsum([0] + [stage.size for stage in stages])
    values, columns, counts, center, radius, _ = map(np.concatenate, zip(*(s.equations for s in stages), strict=True))
    columns += np.repeat(starts[:-1], [len(stage.equations.values) for stage in stages])
    A = sparse.csr_array((values, columns, np.append(0, np.cumsum(counts))), shape=(len(counts), starts[-1]))
    return Polytope(A, center, radius, Box.joined(*(stage.box for stage in stages))), starts
