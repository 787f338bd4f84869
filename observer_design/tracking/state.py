"""The state of a run. It is a value: no part of it is ever changed, and each step makes a new one.

So to predict, to skip a reading, to insert a late one or to survive Ctrl-C is only to keep the old value.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..engines.metzler import MetzlerRun
from ..engines.settled.engine import SettledRun
from ..engines.stepwise.cutting import Piece
from ..engines.stepwise.error_set import ErrorSet, Findings
from ..model.records.record import Sample, Window
from .estimates import Ends

# So many of the latest steps are watched, and the radii of so many.
WATCHED_STEPS, _WATCHED_RADII = 256, 64


class Spacing(NamedTuple):
    """Which grid a settled run is on: its `step`, and the deviation from it that counts as `jitter`, or zero."""

    step: float
    jitter: float = 0.0


class Schedule(NamedTuple):
    """When the tracker next compares its two engines to choose between them, and the result of the last comparison.

    The engines were compared at the sample `last_check`, and will be at `next_check`. The steps have been regular
    `since` that sample. `leader` is "settled" if that engine was as narrow, or empty. If it could not run, `leader` is
    "steady" where the record was still near enough to the design for its gain to suit, and else "stepwise".
    """

    since: int
    last_check: int
    next_check: int
    leader: str = ""


class Watch(NamedTuple):
    """A history of the stepwise engine's latest steps, on which the choice of engine and the warnings of growth rest.

    `steps` has a row for each: its length, 1 if the radii of w and v stayed the same, and 1 for each reading at its
    start. `noise` has those radii for the latest step, if there was one. `silent_for` counts the samples since each
    sensor's last reading. For a model that is not exact, `radii` has those of the states, and `gain` is the latest with
    all readings.
    """

    steps: Array
    noise: Array
    silent_for: Indices
    radii: Array
    gain: Array

    @classmethod
    def blank(cls, n: int, sensors: int) -> "Watch":
        of_the_model = np.zeros((0, n)), np.zeros((n, sensors))
        return cls(np.zeros((0, 2 + sensors)), np.zeros(0), np.zeros(sensors, dtype=np.intp), *of_the_model)

    def noise_in(self, window: Window) -> tuple[Array, np.ndarray]:
        """For each step, the radii of its w and of the v at its end, and whether they are those of the step before.

        A row's w is that of the step that it starts, which a live run does not know when it takes the row's reading.
        """
        v = len(window.radii) - len(self.silent_for)
        noise = np.concatenate([window.radii[:v, :-1], window.radii[v:, 1:]])
        before = np.column_stack([self.noise if self.noise.size else noise[:, 0], noise[:, :-1]])
        return noise, (noise == before).all(axis=0)

    def silences(self, present: np.ndarray) -> Indices:
        """For each sensor, how many samples will have passed since its last reading, at each of the next samples."""
        if present.shape[1] == 1:
            return (self.silent_for[:, None] + 1) * ~present
        samples = np.arange(present.shape[1])
        return samples - np.maximum.accumulate(np.where(present, samples, -1 - self.silent_for[:, None]), axis=1)

    def after(self, window: Window, lengths: Array, found: Findings | None) -> "Watch":
        """The history with the window's steps appended. For an inexact model, `found` gives their radii and gains."""
        steps: Array = np.empty((len(lengths), self.steps.shape[1]))
        steps[:, 0], steps[:, 2:] = lengths, window.present[:, :-1].T
        noise, steps[:, 1] = self.noise_in(window)
        steps = np.concatenate([self.steps, steps[-WATCHED_STEPS:]])[-WATCHED_STEPS:]
        radii, gain = self.radii, self.gain
        if found is not None:
            radii = np.concatenate([radii, found.radius[-_WATCHED_RADII:, : len(gain)]])[-_WATCHED_RADII:]
            complete = np.flatnonzero(window.present[:, 1:].all(axis=0) & (lengths > 0))
            gain = found.gains[complete[-1]].copy() if len(complete) else gain
        return Watch(steps, noise[:, -1].copy(), self.silences(window.present[:, 1:])[:, -1], radii, gain)


class Cuts(NamedTuple):
    """The set of states that the actual readings have cut (`whole`), and any smaller `pieces` that cover it.

    `widest` is each state's largest width so far. The other fields serve the warning of bounds that stay wide. The
    radii are judged now and then, by the count of `readings`. `first` has them at the first judgement, `judged` at the
    last, and `narrowest` at their least. `doubts` counts the bad judgements in a row, which lead to a `warning`.
    """

    whole: Piece
    pieces: tuple[Piece, ...]
    widest: Array
    first: Array
    judged: Array
    narrowest: Array
    readings: int = 0
    doubts: int = 0
    warning: str = ""

    @classmethod
    def of(cls, whole: Piece) -> "Cuts":
        never = np.full(len(whole.box.lower), np.inf)
        return cls(whole, (), np.zeros(len(never)), never, never, never)

    def warned(self, message: str) -> "Cuts":
        return self if self.warning else self._replace(warning=message)


class Suspects(NamedTuple):
    """The state of a run that allows for faulty sensors, with one run for each set of sensors that may be faulty.

    Each of the `runs` ignores its set, and is None once an alarm has refuted it. `since` has the sample at which each
    sensor was proved faulty, and is infinite for the others.
    """

    runs: "tuple[RunState | None, ...]"
    since: Array

    def faulty(self, samples: Indices) -> np.ndarray:
        """Whether each sensor has been proved faulty by each of these samples, shaped (sensors, samples)."""
        return self.since[:, None] <= samples


class RunState(NamedTuple):
    """All that a run knows at its `latest` sample, which has the readings of that instant's earlier rows too.

    For a linear plant at least one engine is active: `errors` is the stepwise one's state, and `settled` the other's,
    on the grid of this `spacing`. A nonlinear plant has only `cuts`, which a linear one has if it keeps readings.
    `substitutes` is what the settled engine adds to the latest readings (first row) and to the radii of
    their v (second row), if anything. A Metzler observer on z = T x has `lifted` in place of `settled`.
    With faulty sensors, all else is in `suspects`.
    """

    latest: Sample
    errors: ErrorSet | None
    settled: SettledRun | None
    spacing: Spacing | None
    substitutes: Array | None
    schedule: Schedule
    watch: Watch
    cuts: Cuts | None = None
    lifted: MetzlerRun | None = None
    suspects: Suspects | None = None


class Stretch(NamedTuple):
    """The result of some consecutive steps: the `state` after them, and the bounds and alarms at their samples.

    The rest lets `worst_case` retrace them. `times` includes any rows that were added where the record skips some, and
    `own_rows` then picks the others. `found` is from the stepwise engine, which `has_resumed` if it started from the
    settled one's set. `settled_radius` has the last radius of each of that one's estimates.
    """

    state: RunState
    ends: Ends
    times: Array
    own_rows: Indices | None = None
    found: Findings | None = None
    has_resumed: bool = False
    settled_radius: Array | None = None
