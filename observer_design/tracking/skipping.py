"""Treat each reading that raises an alarm as missing.

An alarm shows only once the reading has been used. So steps are taken on trial, and after an alarm they are taken
again from the state as it was. What is kept is a run on the record without those readings.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import as_choice
from ..model.records.record import Channels, Sample, Window
from .estimates import Estimates
from .state import Piece, RunState
from .tracker import Tracker


def is_skipping(on_alarm: str) -> bool:
    """Check the argument `on_alarm`."""
    return as_choice("on_alarm", on_alarm, ("use", "skip")) == "skip"


def screened(
    take: Callable[[Sample], tuple[RunState, Estimates]], sample: Sample, at: Channels
) -> tuple[RunState, Estimates]:
    """`take` the sample with fewer readings each time, until none raises an alarm. The alarms are those left out."""
    state, estimates = take(sample)
    skipped = alarms = estimates.alarms
    while np.count_nonzero(alarms):
        state, estimates = take(sample.without(skipped.ravel(), at))
        alarms = estimates.alarms
        skipped = skipped | alarms
    return state, Estimates(estimates.center, estimates.radius, skipped)


def advance_skipping(tracker: Tracker, state: RunState, window: Window) -> Iterator[Piece]:
    """As `Tracker.advance`."""
    done, count = 0, len(window.times) - 1
    # The step at which a trial alarmed. Those before it are tried again, since the rounding of a huge reading can hide
    # their alarms. A trial's length doubles from one after an alarm, so that the waste stays in proportion.
    suspect, trial = count, count
    while done < count:
        steps = 1 if done == suspect else min(trial, suspect - done)
        part = window.part(done, done + steps + 1).starting_with(state.latest)
        pieces, clean = (
            _until_alarm(tracker.advance(state, part)) if steps > 1 else ([_single(tracker, state, part)], 1)
        )
        if clean < steps:
            suspect = done + clean
            continue
        yield from pieces
        state = pieces[-1].state
        trial = 1 if done == suspect or pieces[-1].estimates.alarms.any() else trial + steps
        suspect = count if done == suspect else suspect
        done += steps


def _single(tracker: Tracker, state: RunState, step: Window) -> Piece:
    def take(now: Sample) -> tuple[RunState, Estimates]:
        return next(tracker.advance(state, Window.of(step.sample(0), now)))[:2]

    return Piece(*screened(take, step.sample(1), tracker.record.channels), step.times[1:])


def _until_alarm(trial: Iterator[Piece]) -> tuple[list[Piece], int]:
    """The pieces before the first with an alarm, and how many steps came before that alarm."""
    pieces: list[Piece] = []
    clean = 0
    for piece in trial:
        if piece.estimates.alarms.any():
            return pieces, clean + int(np.argmax(piece.estimates.alarms.any(axis=0)))
        pieces.append(piece)
        clean += piece.estimates.alarms.shape[1]
    return pieces, clean
