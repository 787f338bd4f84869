"""Follow a whole record, a window of samples at a time."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..engines.stepwise.step import expect_steps
from ..model.records.record import Window
from .skipping import advance_skipping, screened
from .state import Stretch
from .tracker import Tracker

# A reading that is this many times all before it in a window, such as an instrument's overload value, starts a new one.
_LEAP = 1e6


def follow(tracker: Tracker, times: Array, *, skips: bool = False) -> Iterator[tuple[slice, Stretch]]:
    """Run an observer over a whole record. Yield each stretch of results, after the slice of samples that it covers."""
    record, n = tracker.record, len(tracker.record.plant.states)
    tracker.expect(len(times), record.incomplete_samples())
    first = record.window(0, times[:1]).sample(0)
    stretch = tracker.begin(first)
    if skips and stretch.ends.alarms.any():
        stretch = Stretch(*screened(lambda sample: tracker.begin(sample)[:2], first, record.channels), times[:1])
    yield slice(0, 1), stretch

    done, stepwise = 1, 0
    while done < len(times):
        state = stretch.state
        window = record.window(done - 1, times[done - 1 : done + tracker.longest_window(state)])
        window = _until_leap(window, record.channels.y).starting_with(state.latest)
        for stretch in advance_skipping(tracker, state, window) if skips else tracker.advance(state, window):
            count = stretch.ends.alarms.shape[1]
            yield slice(done, done + count), stretch
            done, stepwise = done + count, stepwise + count * (stretch.found is not None)
        # What has gone on for long is likely to go on as long again.
        expect_steps(min(stepwise, len(times) - done) * (stretch.state.errors is not None), n)


def _until_leap(window: Window, readings: slice) -> Window:
    """Cut a window short before a reading that is vastly larger than those before it.

    The samples of a window share an allowance for rounding, so a huge reading would widen the bounds before it.
    """
    y = window.known[readings]
    if np.all(np.maximum(y.max(axis=1), -y.min(axis=1)) / _LEAP <= np.abs(y[:, 1])):
        return window
    largest = np.maximum.accumulate(np.abs(y[:, 1:]), axis=1)
    # A missing reading is stored as zero, which says nothing of the sensor's range.
    leaps = np.flatnonzero(((largest[:, 1:] / _LEAP > largest[:, :-1]) & (largest[:, :-1] > 0)).any(axis=0))
    return window.part(0, int(leaps[0]) + 2) if len(leaps) else window
