"""Follow the data: cut the state's set by each actual reading, and split it while it is too wide to linearise.

The **whole** is the unsplit set, and always contains the state. Its **pieces** cover it, and only serve to narrow its
box. So to merge them is to drop them.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Indices, Mask
from ..enclosures.box import Box
from ..enclosures.rounding import TINY, rounding
from ..engines.stepwise.cutting import FOLLOW, Effort, Piece
from ..model.records.record import Record, Window
from ..model.stamps import time_text
from ..model.targets import Targets
from ..steps.nonlinear.nonlinear_steps import COMPILED, Lost
from .estimates import Ends
from .pieces import Splitter, hull_of
from .roughness import Watcher
from .sources import LinearSource, NonlinearSource, Outcome, Source
from .state import Cuts
from .stepping import LinearStepper
from .turning import Turning

# By default a nonlinear plant keeps so many readings for each state and so many more, up to the third number. It drops
# those whose use has faded to the last one.
_KEPT_PER_STATE, _MORE_KEPT, _MOST_KEPT, _USELESS = 4, 8, 48, 2e-3
_PIECES, _GENERATORS_PER_STATE = 16, 10
# About how many seconds a sample takes before it is compiled.
_PLAIN_SAMPLE = 0.03
# Functions are compared with their tapes at each live step, and else at the last of every so many.
LONGEST_WINDOW = 32
_MARGIN = rounding(16)
_NO_SENSORS = np.zeros(0, dtype=np.intp)


def usual_kept_readings(states: int) -> int:
    return min(_KEPT_PER_STATE * states + _MORE_KEPT, _MOST_KEPT)


class Follower:
    """Bounds the state by a set that each actual reading cuts, for a nonlinear plant or one with `kept_readings`.

    It holds only constants. If `uses_readings` is false, the readings only raise alarms.
    """

    def __init__(
        self,
        record: Record,
        targets: Targets,
        stepper: LinearStepper | None,
        *,
        uses_readings: bool,
        ramp: bool,
        kept_readings: int | None,
        pieces: int | None,
    ) -> None:
        self._plant, n, self._uses_readings = record.plant, len(record.plant.states), uses_readings
        self._limits, self._turning = record.plant._limits_box, Turning(record.plant, targets)
        effort = Effort(_GENERATORS_PER_STATE * n, usual_kept_readings(n), self._limits, _USELESS)
        effort = effort if kept_readings is None else effort._replace(kept_readings=kept_readings, useless=0.0)
        self._has_limits = record.plant.limits is not None
        self._unknowns = stepper.unknowns if stepper else 0
        self._source: Source
        self._steps = self._splitter = self._watcher = None
        if stepper:
            self._source = LinearSource(record, stepper, targets, effort)
        else:
            self._source = source = NonlinearSource(record, targets, effort, ramp=ramp)
            self._steps, self._watcher = source.steps, Watcher(source.steps, record.plant)
            self._splitter = Splitter(source, (pieces or _PIECES) if uses_readings else 1)
        self._unbounded = Box.everything(len(targets.names))

    def expect(self, samples: float) -> None:
        """Load the compiled code now if so many samples repay that."""
        for code in (FOLLOW, *(COMPILED if self._steps else ())):
            code.expect(samples * _PLAIN_SAMPLE)

    def start(self, box: Box) -> Cuts:
        return Cuts.of(self._piece_of(box))

    def advance(self, cuts: Cuts, window: Window, brought: Mask) -> tuple[Cuts, Ends]:
        """Take the window's steps, or if it has one sample, only its reading."""
        lower, upper = np.empty((2, len(self._unbounded.lower), brought.shape[1]))
        alarms, times = np.zeros_like(brought), window.times[-brought.shape[1] :].tolist()
        for k, sample in enumerate(self._source.samples(window)):
            if self._steps and k == len(times) - 1:
                self._steps.check(sample.step and sample.step.signals, sample.signals, cuts.whole.box)
            sensors = brought[:, k].nonzero()[0]
            cuts, (lower[:, k], upper[:, k]), refuting = self._taken(cuts, sample, sensors, times[k])
            alarms[refuting, k] = True
        # The box is exact to the last place. This leaves room for a truth that was itself computed in floats.
        margin = _MARGIN * np.nan_to_num(Box(lower, upper).magnitude, posinf=0.0) + TINY
        return cuts, Ends(*self._turning.reported(Box(lower - margin, upper + margin)), alarms)

    def _taken(self, cuts: Cuts, sample: Any, sensors: Indices, time: float) -> tuple[Cuts, Box, Indices]:
        """Move the set to one sample and cut it by the readings there.

        Return the new set, the targets' bounds, and the sensors that raise an alarm.
        """
        cuts, moves = self._moved(self._turning.recentered(cuts), sample, time)
        before = self._source.targets(cuts.whole, sample, _NO_SENSORS)
        if self._has_limits and cuts.whole.box.cut(self._limits).is_empty:
            # The bounds show the conflict. The model is defined only within the limits, so the run goes on from those.
            return cuts._replace(whole=self._piece_of(cuts.whole.box), pieces=()), before, _NO_SENSORS
        if self._steps and not cuts.whole.box.is_finite:
            return cuts, self._unbounded, _NO_SENSORS

        read, trouble = self._read(cuts, sample, sensors, moves)
        refuting = self._refuting(cuts, sample, sensors) if read is None else _NO_SENSORS
        if not self._uses_readings:
            read, sensors = self._read(cuts, sample, _NO_SENSORS, moves)[0], _NO_SENSORS
        if read is None:
            cuts = cuts._replace(whole=self._source.forced(cuts.whole, sample, sensors), pieces=())
            after = self._source.targets(cuts.whole, sample, sensors)
            is_outside = cuts.whole.box.cut(self._limits).is_empty
            return cuts._replace(whole=self._piece_of(cuts.whole.box)) if is_outside else cuts, after, refuting
        if trouble:
            read = read.warned(f"A reading could not be used at t = {time_text(time)}: {trouble}. {_REMEDY}")
        if self._watcher and len(sensors):
            read = self._watcher.watched(read, sample, sensors, moves[0], time)
        if not len(sensors):
            return read, before, refuting
        return read, self._turning.narrower(self._source.targets(read.whole, sample, sensors), before), refuting

    def _moved(self, cuts: Cuts, sample: Any, time: float) -> tuple[Cuts, list[Outcome]]:
        """Propagate the set and its pieces over the step that ends at this sample.

        Also return the outcome of that step for the unsplit set, and then for each piece.
        """
        moves = []
        with suppress(Lost):
            moves = [
                move for move in (self._source.moved(piece, sample, cuts.widest) for piece in cuts.pieces) if move.piece
            ]
        if self._has_limits:
            moves = [move for move in moves if not move.piece.box.cut(self._limits).is_empty]  # type: ignore[union-attr]
        pieces = tuple(move.piece for move in moves if move.piece)
        try:
            own = self._source.moved(cuts.whole, sample, cuts.widest)
            if own.piece is None:  # The readings so far contradict the model, though none raised an alarm.
                own, pieces = self._source.moved(self._piece_of(cuts.whole.box), sample, cuts.widest), ()
            if own.piece is None:
                raise Lost("the model has no solution within the limits")
            whole = own.piece
        except Lost as cause:
            whole, own = self._piece_of(hull_of(pieces) if pieces else self._limits), Outcome(None)
            if not pieces:
                cuts = cuts.warned(
                    f"The state cannot be enclosed at t = {time_text(time)}: {cause}. The bounds there are the plant's "
                    f"limits, or ±inf. {_REMEDY}"
                )
        if pieces and not (box := whole.box.cut(hull_of(pieces))).is_empty:
            whole = whole._replace(box=box)
        widest = np.fmax(cuts.widest, whole.box.upper - whole.box.lower) if whole.box.is_finite else cuts.widest
        return cuts._replace(whole=whole, pieces=pieces, widest=widest), [own, *moves[: len(pieces)]]

    def _read(self, cuts: Cuts, sample: Any, sensors: Indices, moves: list[Outcome]) -> tuple[Cuts | None, str]:
        """Cut the set and its pieces by the readings of these sensors, and then split or merge the pieces.

        Return the new set, or None if the readings contradict it, and the reason if some reading could not be used.
        """
        whole, pieces, box = cuts.whole, list[Outcome](), cuts.whole.box
        if cuts.pieces:
            pieces = [self._source.read(piece, sample, sensors) for piece in cuts.pieces]
            moves = [moves[0], *(move for move, read in zip(moves[1:], pieces, strict=True) if read.piece)]
            if not (pieces := [read for read in pieces if read.piece]):
                return None, ""
            whole = whole._replace(box=box.cut(hull_of([read.piece for read in pieces if read.piece])))
        own = Outcome(None) if pieces and whole.box.is_empty else self._source.read(whole, sample, sensors)
        if own.piece is None:
            return None, ""
        cuts = cuts._replace(whole=own.piece, pieces=tuple(read.piece for read in pieces if read.piece))
        if self._splitter and len(sensors):
            split = self._splitter.adapted(cuts, sample, sensors, moves, [own, *pieces])
            return split and self._turning.gathered(split), own.trouble
        return cuts, own.trouble

    def _refuting(self, cuts: Cuts, sample: Any, sensors: Indices) -> Indices:
        """The sensors to raise an alarm for: those whose reading alone contradicts the set, or else all."""
        if len(sensors) < 2:
            return sensors
        alone = np.array(
            [
                any(
                    not any(self._source.read(piece, sample, one).piece for piece in cover)
                    for cover in ([cuts.whole], cuts.pieces)
                    if cover
                )
                for one in sensors[:, None]
            ]
        )
        return sensors[alone] if alone.any() else sensors

    def _piece_of(self, box: Box) -> Piece:
        piece = Piece.of(Box(*(np.clip(end, *self._limits) for end in box)))
        return piece._replace(errors=piece.errors.unlinked(self._unknowns))


_REMEDY = "Give limits that keep the state where the model is defined, narrow x0, w or params, or read more often."
