"""Treat each reading that raises an alarm as missing.

An alarm shows only once the reading has been used. So steps are taken on trial, and after an alarm they are taken
again from the state as it was. What is kept is a run on the record without those readings.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import as_choice
from ..model.records.record import Channels, Sample, Window
from .estimates import Ends
from .state import RunState, Stretch
from .tracker import Tracker


def is_skipping(on_alarm: str) -> bool:
    """Check the argument `on_alarm`, and return whether it asks to skip the readings that raise an alarm."""
    return as_choice("on_alarm", on_alarm, ("use", "skip")) == "skip"


def screened(take: Callable[[Sample], tuple[RunState, Ends]], sample: Sample, at: Channels) -> tuple[RunState, Ends]:
    """Process a sample without the readings that raise an alarm, by calling `take` with fewer until none does.

    The alarms of the result mark the readings that were left out.
    """
    state, ends = take(sample)
    skipped = alarms = ends.alarms
    while np.count_nonzero(alarms):
        state, ends = take(sample.without(skipped.ravel(), at))
        alarms = ends.alarms
        skipped = skipped | alarms
    return state, ends._replace(alarms=skipped)


def advance_skipping(tracker: Tracker, state: RunState, window: Window) -> Iterator[Stretch]:
    """Take a window's steps as `Tracker.advance` does, but treat each reading that raises an alarm as missing."""
    done, count = 0, len(window.times) - 1
    # The step at which a trial alarmed. Those before it are tried again, since the rounding of a huge reading can hide
    # their alarms. A trial's length doubles from one after an alarm, so that the waste stays in proportion.
    suspect, trial = count, count
    while done < count:
        steps = 1 if done == suspect else min(trial, suspect - done)
        part = window.part(done, done + steps + 1).starting_with(state.latest)
        stretches, clean = (
            _until_alarm(tracker.advance(state, part)) if steps > 1 else ([_single(tracker, state, part)], 1)
        )
        if clean < steps:
            suspect = done + clean
            continue
        yield from stretches
        state = stretches[-1].state
        trial = 1 if done == suspect or stretches[-1].ends.alarms.any() else trial + steps
        suspect = count if done == suspect else suspect
        done += steps


def _single(tracker: Tracker, state: RunState, step: Window) -> Stretch:
    def take(now: Sample) -> tuple[RunState, Ends]:
        return next(tracker.advance(state, Window.of(step.sample(0), now)))[:2]

    return Stretch(*screened(take, step.sample(1), tracker.record.channels), step.times[1:])


def _until_alarm(trial: Iterator[Stretch]) -> tuple[list[Stretch], int]:
    """Collect a trial's stretches before the first with an alarm, and count the steps before that alarm."""
    stretches: list[Stretch] = []
    clean = 0
    for stretch in trial:
        if stretch.ends.alarms.any():
            return stretches, clean + int(np.argmax(stretch.ends.alarms.any(axis=0)))
        stretches.append(stretch)
        clean += stretch.ends.alarms.shape[1]
    return stretches, clean
