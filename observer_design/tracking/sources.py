"""What one step and its readings do to one piece of the state's set, for linear and for nonlinear plants."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Array, Indices
from ..enclosures.box import Box
from ..enclosures.rounding import round_up, rounding
from ..enclosures.tracing.failures import DomainError
from ..engines.stepwise.cutting import Effort, Piece, corrected, ends_of, predicted, relaxed
from ..model.records.record import Record, Window
from ..model.targets import Targets, are_states
from ..steps.nonlinear.nonlinear_steps import NonlinearSteps, Step
from ..steps.nonlinear.signal_lines import Lines
from ..steps.protocol import LinearSteps, blank_step
from .estimates import allowed_outputs
from .stepping import LinearStepper

# A reading is linearised again if it has narrowed a state to this share, and its remainder exceeds this share of v.
_NARROWED, _REMAINDER_SHARE = 0.7, 0.05
_MOST_LINEARISATIONS = 8


class Outcome(NamedTuple):
    """The result of a step or a reading on one piece of the state's set, with the linearisation error that it had.

    `piece` is None if it is proved empty. After a step, `remainder` is what that has added to each state's radius for
    not being linear, and `given` what w and the parameters have added. After a reading, `remainder` is each sensor's
    linearisation error as a share of its noise. `trouble` says why a reading could not be used.
    """

    piece: Piece | None
    remainder: Array = np.zeros(0)
    given: Array = np.zeros(0)
    trouble: str = ""


class Source(Protocol):
    """The operations on a set of states that depend on the kind of plant: predict, cut by readings, bound the targets.

    What a sample is made of differs between sources, and only they look into it.
    """

    def samples(self, window: Window) -> Iterator[Any]:
        """The samples that end the window's steps, or its only sample, in the form that the other methods take."""

    def moved(self, piece: Piece, sample: Any, widest: Array) -> Outcome:
        """Propagate a piece over the step that ends at this sample. Raise `Lost` if the state cannot be enclosed."""

    def read(self, piece: Piece, sample: Any, sensors: Indices) -> Outcome: ...

    def forced(self, piece: Piece, sample: Any, sensors: Indices) -> Piece:
        """Move a piece towards readings that contradict it, by a gain, so that the run can go on after an alarm."""

    def targets(self, piece: Piece, sample: Any, sensors: Indices) -> Box:
        """The targets' bounds over a piece, given the readings of these sensors."""


class LinearSample(NamedTuple):
    """One sample of a linear plant: the end of step `k` of `steps`.

    `unread` has the same steps with every reading marked as missing, for the prediction.
    """

    steps: LinearSteps
    unread: LinearSteps
    k: int


class LinearSource:
    """Propagates a linear plant's set of states, cuts it by the readings, and bounds the targets over it.

    A target that is an output is bounded without its part D u + H w.
    """

    def __init__(self, record: Record, stepper: LinearStepper, targets: Targets, effort: Effort) -> None:
        self._stepper, self._Z, self._effort = stepper, targets.Z, effort
        self._anywhere = Box.everything(len(record.plant.states))

    def samples(self, window: Window) -> Iterator[LinearSample]:
        source = self._stepper.source
        steps = source.first(window) if len(window.times) == 1 else source.steps(window)
        unread = steps._replace(present=np.zeros_like(steps.present))
        return (LinearSample(steps, unread, k) for k in range(len(steps.F)))

    def moved(self, piece: Piece, sample: LinearSample, widest: Array) -> Outcome:
        return _outcome(*predicted(piece, sample.unread, sample.k, self._anywhere, self._effort))

    def read(self, piece: Piece, sample: LinearSample, sensors: Indices) -> Outcome:
        return _outcome(*corrected(piece, self._with(sample, sensors), sample.k, self._anywhere, self._effort))

    def forced(self, piece: Piece, sample: LinearSample, sensors: Indices) -> Piece:
        return relaxed(piece, self._with(sample, sensors), sample.k, self._effort)

    def targets(self, piece: Piece, sample: LinearSample, sensors: Indices) -> Box:
        return piece.box if self._Z is None else _combinations(piece, self._Z, self._effort)

    def _with(self, sample: LinearSample, sensors: Indices) -> LinearSteps:
        present = np.zeros_like(sample.steps.present)
        present[sample.k, sensors] = True
        return sample.steps._replace(present=present)


class NonlinearSample(NamedTuple):
    """One sample of a nonlinear plant, with all that is needed to move a set to it and cut the set there.

    `step` is the step that ends here, if any. `signals` are those that the outputs see, and `allowed` has the interval
    in which each reading puts its output.
    """

    step: Step | None
    signals: Lines
    allowed: Box


class NonlinearSource:
    def __init__(self, record: Record, targets: Targets, effort: Effort, *, ramp: bool) -> None:
        self.steps, self._at, self._effort = NonlinearSteps(record, ramp=ramp), record.channels, effort
        self._Z, self._nothing = targets.Z, blank_step(len(record.plant.states), 0, 0, 0)
        self._places, self._outputs = (
            np.array(each, dtype=np.intp) for each in (list(targets.outputs), list(targets.outputs.values()))
        )

    def samples(self, window: Window) -> Iterator[NonlinearSample]:
        ends = window.part(len(window.times) > 1, None)
        steps = self.steps.steps(window) if len(window.times) > 1 else [None]
        allowed = map(Box, *(np.array(end.T, order="C") for end in allowed_outputs(ends, self._at)))
        return map(NonlinearSample, steps, self.steps.signals_at(ends), allowed)

    def moved(self, piece: Piece, sample: NonlinearSample, widest: Array) -> Outcome:
        remainder = given = np.zeros(len(widest))
        for move, is_last in () if sample.step is None else self.steps.parts(sample.step, widest, lambda: piece.box):  # noqa: B023
            piece, is_empty = predicted(piece, move.step, 0, move.ends, self._effort)
            remainder, given = remainder + move.remainder, given + move.given
            if is_empty:
                return Outcome(None)
            if not is_last and piece.box.cut(self._effort.limits).is_empty:
                break
        return Outcome(piece, remainder, given)

    def read(self, piece: Piece, sample: NonlinearSample, sensors: Indices) -> Outcome:
        if not len(sensors):
            return _outcome(*corrected(piece, self._nothing, 0, piece.box, self._effort))
        for _ in range(_MOST_LINEARISATIONS):
            try:
                reading = self.steps.reading(sample.signals, piece.box, sensors, sample.allowed)
            except DomainError as error:
                return self._read_singly(piece, sample, sensors, str(error))
            piece, is_empty = corrected(piece, reading.step, 0, reading.box, self._effort)
            if is_empty or reading.is_refuted:
                return Outcome(None)
            is_rough = max(reading.roughness.tolist()) > _REMAINDER_SHARE
            if not (is_rough and np.any(piece.box.radius < _NARROWED * reading.box.radius)):
                break
        return Outcome(piece, reading.roughness)

    def _read_singly(self, piece: Piece, sample: NonlinearSample, sensors: Indices, trouble: str) -> Outcome:
        """Cut a piece by one sensor at a time, after the outputs could not be enclosed together.

        The sensors that can be enclosed then still count.
        """
        outcome = Outcome(piece)
        for index in range(len(sensors) * (len(sensors) > 1)):
            outcome = self.read(outcome.piece, sample, sensors[index : index + 1]) if outcome.piece else outcome
        return Outcome(outcome.piece, np.full(len(sensors), np.inf), trouble=trouble)

    def forced(self, piece: Piece, sample: NonlinearSample, sensors: Indices) -> Piece:
        try:
            step = self.steps.uncut_reading(sample.signals, piece.box, sensors, sample.allowed)
        except DomainError:
            step = self._nothing
        return relaxed(piece, step, 0, self._effort)

    def targets(self, piece: Piece, sample: NonlinearSample, sensors: Indices) -> Box:
        if self._Z is None:
            return piece.box
        lower, upper = _combinations(piece, self._Z, self._effort)
        for place, output in zip(self._places.tolist(), self._outputs.tolist(), strict=True):
            bounds = self._output(piece, sample, output)
            if output in sensors:
                bounds = self.steps.cut_by_reading(bounds, sample.allowed, output)
            lower[place], upper[place] = bounds
        return Box(lower, upper)

    def _output(self, piece: Piece, sample: NonlinearSample, output: int) -> tuple[float, float]:
        try:
            model = self.steps.outputs(sample.signals, piece.box, np.array([output], dtype=np.intp))
        except DomainError:
            return -np.inf, np.inf
        linear, (offset, spread) = ends_of(piece, model.J, self._effort), model.at_zero()
        reach = round_up(spread + rounding(2) * (np.abs(offset) + linear.magnitude), 2)
        bounds = Box(linear.lower + offset - reach, linear.upper + offset + reach).cut(model.range)
        return bounds.lower[0], bounds.upper[0]


def _outcome(piece: Piece, is_empty: bool) -> Outcome:
    return Outcome(None if is_empty else piece)


def _combinations(piece: Piece, Z: Array, effort: Effort) -> Box:
    """Bounds on Z x over a piece. A row that is a state, or zero, needs no linear program."""
    states, is_state = Z.argmax(axis=1), are_states(Z)
    lower, upper = (np.where(is_state, end[states], 0.0) for end in piece.box)
    if (others := ~is_state & Z.any(axis=1)).any():
        lower[others], upper[others] = ends_of(piece, Z[others], effort)
    return Box(lower, upper)
