"""Follow a record of which some sensors may read anything at all.

Each **label** is a set of sensors that may be the faulty ones, with a run of its own that ignores them. An alarm in
that run refutes the label. The true label is never refuted, so the hull of those that remain holds the state, and a
sensor that is in all of them is faulty.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from ..arrays import Mask
from ..enclosures.box import Box
from ..enclosures.turns import near_zero, turned_ends, turns_between
from ..model.records.instants import Instants
from ..model.records.record import Sample, Window
from ..model.targets import angles_among
from .estimates import Ends
from .state import RunState, Stretch, Suspects
from .tracker import Start, Tracker

# A label that is refuted runs on to the end of its window.
_LONGEST_WINDOW = 256


def labels_of(sensors: int, faulty: int) -> Mask:
    """All sets of `faulty` sensors that may be the faulty ones, each as a row of flags.

    Each smaller set lies in some of them.
    """
    return np.array([np.isin(np.arange(sensors), chosen) for chosen in combinations(range(sensors), faulty)])


class SuspectTracker(Tracker):
    """Bounds the state though some sensors may be faulty, by one run without each set of suspected sensors.

    `labels` has those sets, and `trackers` a tracker for each. It has no engine of its own.
    """

    def __init__(self, trackers: Sequence[Tracker], labels: Mask) -> None:
        self.trackers, self.labels, first = trackers, labels, trackers[0]
        self.record, self.targets, self._at = first.record, first.targets, first.record.channels
        self._instants = Instants(self.record.plant) if first.scheme else None
        self._is_angle = angles_among(self.targets, self.record.plant)

    def expect(self, samples: float, faults: float) -> None:
        self.trackers[0].expect(samples * len(self.labels), faults)

    def prepare(self, time: float) -> None:
        for tracker in self.trackers:
            tracker.prepare(time)

    def longest_window(self, state: RunState) -> int:
        return min(_LONGEST_WINDOW, *(self.trackers[label].longest_window(run) for label, run in self.runs(state)))

    def runs(self, state: RunState) -> list[tuple[int, RunState]]:
        """The index of each set of possibly faulty sensors that is not yet refuted, with the state of its run."""
        assert state.suspects is not None
        return [(label, run) for label, run in enumerate(state.suspects.runs) if run is not None]

    def begin(self, sample: Sample, start: Start | None = None) -> Stretch:
        taken = {
            label: tracker.begin(sample.without(self.labels[label], self._at), start)[:2]
            for label, tracker in enumerate(self.trackers)
        }
        return self._judged(np.full(len(sample.present), np.inf), taken, Window.of(sample))

    def advance(self, state: RunState, window: Window) -> Iterator[Stretch]:
        assert state.suspects is not None
        taken = {}
        for label, run in self.runs(state):
            stretches = list(self.trackers[label].advance(run, window.without(self.labels[label], self._at)))
            ends = Ends(*map(np.hstack, zip(*(stretch.ends for stretch in stretches), strict=True)))
            taken[label] = stretches[-1].state, ends
        yield self._judged(
            state.suspects.since, taken, (self._instants.filled(window) if self._instants else window).part(1, None)
        )

    def joined(self, latest: Sample, runs: dict[int, RunState], since: np.ndarray) -> RunState:
        """Combine the runs that no alarm has refuted into one state. `since` says when sensors were proved faulty."""
        suspects, first = Suspects(tuple(map(runs.get, range(len(self.labels)))), since), next(iter(runs.values()))
        return RunState(latest, None, None, None, None, first.schedule, first.watch, suspects=suspects)

    def hull(self, bounds: Box, remains: Mask) -> Box:
        """The interval hull of the runs' bounds (runs, targets, samples), over the runs that remain at each sample."""
        if self._is_angle.any():
            with np.errstate(all="ignore"):
                first = np.take_along_axis(bounds.center, remains.argmax(axis=0)[None, None], axis=0)
                bounds = Box(*turned_ends(*bounds, self._is_angle[:, None] * turns_between(bounds.center, first)))
        lower = np.where(remains[:, None], bounds.lower, np.inf).min(axis=0)
        upper = np.where(remains[:, None], bounds.upper, -np.inf).max(axis=0)
        return near_zero(Box(lower, upper), self._is_angle)

    def _judged(self, since: np.ndarray, taken: dict[int, tuple[RunState, Ends]], samples: Window) -> Stretch:
        """Combine the runs' results into one stretch, dropping each run at its first alarm.

        Where that would drop all, they stay, and the alarm is reported to the user.
        """
        lower, upper, refuting = map(np.array, zip(*(ends for _, ends in taken.values()), strict=True))
        labels, since = self.labels[list(taken)], since.copy()
        remains, alarms = np.ones((len(taken), len(samples.times)), dtype=bool), np.zeros_like(refuting[0])
        for sample in np.flatnonzero(refuting.any(axis=(0, 1))):
            survivors = remains[:, sample] & ~refuting[..., sample].any(axis=1)
            if survivors.any():
                remains[:, sample:] = survivors[:, None]
                since = np.minimum(since, np.where(labels[survivors].all(axis=0), samples.first + sample, np.inf))
            else:
                alarms[:, sample] = refuting[remains[:, sample], :, sample].any(axis=0)
        runs = {label: run for (label, (run, _)), stays in zip(taken.items(), remains[:, -1], strict=True) if stays}
        ends = Ends(*self.hull(Box(lower, upper), remains), alarms)
        return Stretch(self.joined(samples.sample(-1), runs, since), ends, samples.times)
