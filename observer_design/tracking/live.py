"""Live steps as values: one step, a late reading, and a look ahead."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..errors import InputError
from ..model.records.live import LiveSamples
from ..model.records.record import Sample, Window
from ..model.stamps import time_text
from .estimates import Ends
from .skipping import screened
from .state import RunState
from .tracker import Tracker

# A late stamp within this share of a discrete plant's period from a step's is that step's.
_SAME_STEP = 0.25


class Step(NamedTuple):
    """The arguments of a live step: its `sample`, the input that was `held` up to it, and the centre and the radius of
    any bounds on w of its own."""

    sample: Sample
    held: Array
    disturbance: tuple[Array, Array] | None


class Taken(NamedTuple):
    """A live step that has been taken, kept so that it can be taken again after a late reading.

    It has the state before the step, and the step's alarms.
    """

    before: RunState | None
    step: Step
    alarms: Mask


class Live:
    """Moves a running observer's state on by one reading, inserts a late one, or predicts from it.

    The run begins at `start`. A state of None is that before the first step.
    """

    def __init__(self, tracker: Tracker, start: float, *, skips: bool) -> None:
        self.tracker, self.start, self.skips = tracker, start, skips
        self.samples, self._at = LiveSamples(tracker.record, start), tracker.record.channels

    def index_after(self, state: RunState | None, time: float) -> int:
        """The index of the next sample, at this time. The start counts as a sample even if no step is taken there."""
        return int(time != self.start) if state is None else state.latest.index + 1

    def take(self, state: RunState | None, step: Step) -> tuple[RunState, Ends]:
        if self.skips:
            return screened(lambda sample: self._taken(state, Step(sample, *step[1:])), step.sample, self._at)
        return self._taken(state, step)

    def _taken(self, state: RunState | None, step: Step) -> tuple[RunState, Ends]:
        if state is None and not step.sample.index:
            stretch = self.tracker.begin(step.sample)
            return stretch.state, stretch.ends.at(0)
        state = state or self._at_start()
        # The step's input and its bounds on w belong to the sample at its start.
        before = self.samples.with_input(state.latest, step.held)
        if step.disturbance:
            before = self.samples.with_w(before, *step.disturbance)
        return self.tracker.step(state, before, step.sample)

    def _at_start(self) -> RunState:
        return self.tracker.begin(self.samples.unread(0, self.start)).state

    def replayed(self, state: RunState | None, steps: list[Step]) -> tuple[RunState, Ends, list[Taken]]:
        """Take these steps in turn, numbered afresh. There must be at least one."""
        taken = []
        for step in steps:
            step = step._replace(sample=replace(step.sample, index=self.index_after(state, step.sample.time)))
            before, (state, ends) = state, self.take(state, step)
            taken.append(Taken(before, step, ends.alarms))
        assert state is not None
        return state, ends, taken

    def with_late_reading(
        self, now: RunState | None, recent: tuple[Taken, ...], late: Sample
    ) -> tuple[RunState, Ends, tuple[Taken, ...]]:
        """Insert a late reading, and take the later steps again as if it had come in time.

        Return the state and the bounds now, and the new recent steps. `recent` must reach back to the reading.

        The alarms are those that the reading adds, at its own time or later.
        """
        dt, times = self.tracker.record.plant.dt, np.array([each.step.sample.time for each in recent])
        first = int(times.searchsorted(late.time + _SAME_STEP * dt, side="right"))
        steps, old = [each.step for each in recent[first:]], [each.alarms for each in recent[first:]]
        same = recent[first - 1] if first and times[first - 1] >= late.time - _SAME_STEP * dt else None
        if same and not np.any(same.step.sample.present & late.present):
            first, inserted = first - 1, same.step._replace(sample=self.samples.merged(same.step.sample, late))
        elif dt and (same or abs(late.time - self.start) > _SAME_STEP * dt):
            cause = "already has a reading from that sensor" if same else "is no step of this discrete plant"
            raise InputError(f"t = {time_text(late.time)} {cause}. Give the time of a step that lacked the reading.")
        else:
            # The reading cuts a step in two, and sees the input of that instant.
            held = steps[0].held if same is None else same.step.sample.known[self._at.u_now]
            sample = self.samples.with_present_input(replace(late, time=self.start if dt else late.time), held)
            same, inserted = (
                None,
                steps[0]._replace(sample=sample) if steps else recent[-1].step._replace(sample=sample),
            )
        before = recent[first].before if first < len(recent) else now
        state, ends, taken = self.replayed(before, [inserted, *steps])
        old.insert(0, same.alarms if same else np.zeros_like(late.present))
        alarms = np.any([each.alarms & ~earlier for each, earlier in zip(taken, old, strict=True)], axis=0)
        return state, ends._replace(alarms=alarms), (*recent[:first], *taken)

    def ahead(self, state: RunState | None, times: Array, inputs: Array) -> Iterator[tuple[RunState, Ends]]:
        """Predict without readings: yield the state and the bounds for these later times, a stretch at a time.

        Each time ends a step under its column of `inputs`.
        """
        samples = self.tracker.record.window(self.index_after(state, times[0]), times)
        samples.known[self._at.u_now] = inputs[: len(samples.known[self._at.u_now])]
        if state is None and not samples.first:
            state, ends, *_ = self.tracker.begin(samples.sample(0))
            yield state, ends
            samples, inputs = samples.part(1, None), inputs[:, 1:]
        state = state or self._at_start()
        latest = state.latest
        known, radii = np.column_stack([latest.known, samples.known]), np.column_stack([latest.radii, samples.radii])
        present = np.column_stack([latest.present, samples.present])
        window = Window(latest.index, np.append(latest.time, samples.times), known, radii, present)
        # A step's input belongs to the sample at its start.
        window.known[self._at.u, :-1] = inputs
        for stretch in self.tracker.advance(state, window):
            yield stretch.state, stretch.ends
