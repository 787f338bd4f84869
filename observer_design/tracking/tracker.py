"""Follow one record with one observer: from a state and the next samples to a new state and the estimates.

The stepwise engine takes any record. Under a given gain, the settled one takes its place wherever the steps are
regular. For a designed observer it runs beside it there, and each target gets the narrower bound. On an exact plant,
the stepwise engine rests once the settled one is the narrower for good. At the first irregular sample it resumes, from
the settled engine's set.

A `Follower` cuts the set by the actual readings. It takes a nonlinear plant alone, and a linear one beside all that.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.box import Box
from ..engines.stepwise.error_set import ErrorSet, Findings
from ..engines.stepwise.step import expect_steps
from ..model.records.instants import Instants
from ..model.records.record import Record, Sample, Window, initial_box, required_x0
from ..model.targets import Targets
from . import schedule as rules
from .estimates import Ends, Estimates
from .feedthrough import Feedthrough
from .following import LONGEST_WINDOW, Follower
from .present_reading import PresentReading
from .scheme import Scheme
from .settling import Settling
from .state import WATCHED_STEPS, RunState, Schedule, Stretch, Watch
from .stepping import LinearStepper
from .substitutes import substitutes_for, with_substitutes

_NEVER = 2**62
# A missing reading keeps the stepwise engine at work for about so many steps.
_STEPS_PER_FAULT = 128


class Start(NamedTuple):
    """A set from which to start a run in place of x0: a zonotope and a box, which both contain the state."""

    center: Array
    generators: Array
    box: Box


class Tracker:
    """Runs one observer along one record: chooses the engine for each sample, and combines the engines' bounds.

    It holds only constants, so one serves any number of states. A nonlinear plant has no `scheme`.

    With `chooses_gains`, each reading corrects the state at once. With `ramp`, samples of u are interpolated.
    """

    scheme: Scheme | None = None
    stepper: LinearStepper | None = None
    settling: Settling | None = None
    follower: Follower | None = None

    def __init__(
        self,
        record: Record,
        targets: Targets,
        scheme: Scheme | None,
        *,
        chooses_gains: bool,
        ramp: bool = False,
        kept_readings: int | None = None,
        pieces: int | None = None,
    ) -> None:
        self.record, self.targets, self.scheme, self.chooses_gains = record, targets, scheme, chooses_gains
        plant, self._at = record.plant, record.channels
        n, x0 = len(plant.states), required_x0(plant)
        self._residuals, self._rows = slice(n, n + len(plant.outputs)), slice(n + len(plant.outputs), None)
        self._instants = self._feedthrough = self._reading = None
        self._x0 = Box(x0.lower, x0.upper)
        if scheme:
            self.stepper = LinearStepper(scheme, record, targets.Z)
            self.settling = Settling(scheme, record, self.stepper, targets.Z) if scheme.settled else None
            self._instants = Instants(plant)
            self._reading = PresentReading(plant, targets) if chooses_gains else None
            self._feedthrough = (
                Feedthrough(plant, targets.outputs, uses_reading=chooses_gains) if targets.outputs else None
            )
        if kept_readings or not scheme:
            effort: Any = {"kept_readings": kept_readings, "pieces": pieces}
            self.follower = Follower(record, targets, self.stepper, uses_readings=chooses_gains, ramp=ramp, **effort)

    def expect(self, samples: float, faults: float) -> None:
        """Load the compiled code now if so many samples repay that. So many of them lack a reading."""
        if self.follower:
            self.follower.expect(samples)
        if self.stepper:
            steps = min(samples, _STEPS_PER_FAULT * faults) if self._may_rest else samples
            expect_steps(steps, len(self.record.plant.states))

    @property
    def _may_rest(self) -> bool:
        return self.settling is not None

    def prepare(self, time: float) -> None:
        """Do now what live steps from about this time would otherwise wait for."""
        self.expect(np.inf, np.inf)
        if self.stepper:
            radii = self.record.radii(0, np.array([time]))[:, 0]
            with np.errstate(all="ignore"):
                self.stepper.source.prepare(radii)
                if self.settling:
                    self.settling.prepare(time, radii)

    def begin(self, sample: Sample, start: Start | None = None) -> Stretch:
        """Start a run by taking in its first reading: from x0, or at a later sample from the set `start`."""
        window, schedule, watch = (
            Window.of(sample),
            Schedule(0, 0, _NEVER),
            Watch.blank(len(self._x0.lower), len(sample.present)),
        )
        if self.scheme and (self.settling or self.scheme.kalman):
            schedule = rules.after_break(self.scheme, Schedule(0, 0, 0), sample.index)
        watch = watch._replace(silent_for=watch.silences(window.present)[:, 0])
        with np.errstate(all="ignore"):
            cuts = self.follower.start(start.box if start else self._x0) if self.follower else None
            state = RunState(sample, None, None, None, None, schedule, watch, cuts)
            stretch = self._begun(state, window, start) if self.stepper else None
            return self._followed(stretch, state, window, window.present)

    def _begun(self, state: RunState, window: Window, start: Start | None) -> Stretch:
        assert self.scheme is not None and self.stepper is not None
        center, radius = initial_box(self.record.plant)
        first = ErrorSet.of(*(start[:2] if start else (center, np.diag(radius))), self.stepper.unknowns)
        errors, found = self.stepper.advance(first, window, self._used(window.present), "")
        state = state._replace(errors=errors)
        if self.settling and self.chooses_gains:
            # The record is expected to go on as designed.
            substitutes = self._substitutes(window, window.present, found)
            state = state._replace(substitutes=None if substitutes is None else substitutes[..., 0])
            state = self.settling.started(state, np.array([self.scheme.typical_step]), first) or state
        ends = self._finished(self._estimates(found, window.present), window, found)
        return Stretch(state, ends, window.times, found=found)

    def step(self, state: RunState, before: Sample, now: Sample) -> tuple[RunState, Ends]:
        """One live step, with vectors as its bounds. `before` is the latest sample with this step's u and w."""
        if state.errors is None and state.cuts is None and (settling := self.settling) and state.settled:
            engine = settling.engine(state.spacing)
            if settling.is_plain(state, engine, before, now):
                run, center, radius = engine.step(state.settled, before, now)
                estimates = settling.estimates(center, radius, now.present)
                if self._feedthrough:
                    estimates = self._feedthrough.added_to(estimates.as_columns(), Window.of(now)).at(0)
                ends = estimates.ends()
                if self._reading:
                    self._reading.cut(ends, now.known, now.radii, now.present)
                return RunState(now, None, run, *state[3:]), ends
        (stretch,) = self.advance(state, Window.of(before, now))
        return stretch.state, stretch.ends.at(0)

    def longest_window(self, state: RunState) -> int:
        """How many steps the next window should have. After a rest has begun, the next fault may be near."""
        if self.follower or not self.stepper:
            return LONGEST_WINDOW
        if state.errors is not None or not (self.settling and state.settled):
            return self.stepper.longest_window
        longest = self.settling.engine(state.spacing).longest_window(state.settled)
        return min(longest, max(WATCHED_STEPS, 8 * (state.latest.index - state.schedule.last_check)))

    def advance(self, state: RunState, window: Window) -> Iterator[Stretch]:
        """The steps of a window, in consecutive stretches. Its first row is the latest sample with the next u and w."""
        # An alarm belongs to the row that brought the reading.
        brought, plant, rows = window.present[:, 1:], self.record.plant, window
        window = self._instants.filled(window) if self._instants else window
        lengths = np.full(brought.shape[1], plant.dt) if plant.dt else window.times[1:] - window.times[:-1]
        done = 0
        while done < len(lengths):
            with np.errstate(all="ignore"):
                rest = window.part(done, None) if done else window
                own = self._next_stretch(state, rest, brought[:, done:], lengths[done:]) if self.stepper else None
                stop = done + own.ends.alarms.shape[1] if own else len(lengths)
                stretch = self._followed(own, state, rows.part(done, stop + 1), brought[:, done:stop])
            yield stretch
            state, done = stretch.state, stop

    def _followed(self, own: Stretch | None, state: RunState, window: Window, brought: Mask) -> Stretch:
        """Advance any set that the actual readings cut, and intersect its bounds with those of the linear engines.

        `own` is those engines' result for the same steps, or None for a nonlinear plant.
        """
        if not (self.follower and state.cuts):
            assert own is not None
            return own
        cuts = state.cuts
        if self.stepper and self._has_another_w(state, window):
            cuts = cuts._replace(whole=cuts.whole._replace(errors=cuts.whole.errors.unlinked(self.stepper.unknowns)))
        cuts, ends = self.follower.advance(cuts, window, brought)
        if own is None:
            times = window.times[-brought.shape[1] :]
            return Stretch(state._replace(latest=window.sample(-1), cuts=cuts), ends, times)
        if self._feedthrough:
            # An output has a part that is no combination of the states. The other engines' bounds on it stay.
            ends.lower[self._feedthrough.targets], ends.upper[self._feedthrough.targets] = -np.inf, np.inf
        return own._replace(state=own.state._replace(cuts=cuts), ends=own.ends.cut(ends))

    def _next_stretch(self, state: RunState, window: Window, brought: Mask, lengths: Array) -> Stretch:
        """Choose the engines for the window's next steps, and take as many as there are before the next such choice."""
        assert self.stepper is not None
        scheme, settling, has_resumed, parts = self.scheme, self.settling, False, None
        if settling and not state.latest.index and not self.chooses_gains:
            state = settling.started_at_once(state, window, lengths[0])
        if scheme and settling and state.settled:
            if state.errors is None and (count := settling.steps_alone(state, window, lengths)):
                window = window.part(0, count + 1)
                run, estimates, radii = settling.advance(state, window, brought[:, :count])
                state = state._replace(latest=window.sample(-1), settled=run)
                return Stretch(
                    state, self._finished(estimates, window.part(1, None)), window.times[1:], settled_radius=radii
                )
            ahead = self.stepper.longest_window
            if self.chooses_gains:
                silences = state.watch.silences(window.present[:, 1 : ahead + 1])
                parts = rules.bridged(scheme, settling.engine(state.spacing).grid, window, lengths[:ahead], silences)
            if parts is None or not len(parts):
                (state, has_resumed), parts = settling.ended(state), None
            elif state.errors is None:
                schedule = rules.after_rest(state.schedule, state.latest.index)
                state, has_resumed = state._replace(errors=settling.handed_over(state), schedule=schedule), True

        count = min(len(lengths if parts is None else parts), self.stepper.longest_window)
        count = min(count, state.schedule.next_check - state.latest.index)
        if count < len(lengths):
            window, brought, lengths = window.part(0, count + 1), brought[:, :count], lengths[:count]
        return self._stepwise_stretch(state, window, brought, lengths, parts, has_resumed)

    def _stepwise_stretch(
        self,
        state: RunState,
        window: Window,
        brought: Mask,
        lengths: Array,
        parts: np.ndarray | None,
        has_resumed: bool,
    ) -> Stretch:
        """Take steps on the stepwise engine, and on any settled run beside it, and combine their bounds.

        `parts` says how many steps of the settled run's grid each one covers.
        """
        assert state.errors is not None and self.stepper is not None
        plant, errors, rows, own_rows = self.record.plant, state.errors, window, None
        if parts is not None and parts[: len(lengths)].max() > 1:
            # Rows that the record has skipped become rows without readings.
            rows, old = window.subdivided(np.maximum(parts[: len(lengths)], 1))
            own_rows, own = old[1:] - 1, brought
            brought = np.zeros_like(rows.present[:, 1:])
            brought[:, own_rows] = own
        if self._has_another_w(state, window):
            errors = errors.unlinked(self.stepper.unknowns)
        errors, found = self.stepper.advance(errors, rows, self._used(brought), state.schedule.leader)
        estimates, samples = self._estimates(found, brought), rows.part(1, None)
        stepwise_radius = estimates.radius[:, -1]

        run, substitutes, settled_radius = None, None, None
        if self.settling and self.chooses_gains:
            substitutes = self._substitutes(samples, brought, found)
            if state.settled:
                run, others, settled_radius = self.settling.advance(
                    state, self._complete(rows, state, substitutes), brought
                )
                estimates = estimates.narrowed(*others)
        ends = self._finished(estimates, samples, found)

        watch = state.watch.after(window, lengths, None if plant.is_exact else _on_rows(found, own_rows))
        latest = None if substitutes is None or not substitutes[..., -1].any() else substitutes[..., -1].copy()
        state = RunState(window.sample(-1), errors, run, state.spacing, latest, state.schedule, watch)
        if state.latest.index == state.schedule.next_check:
            state = self._checked(state, stepwise_radius, settled_radius)
        ends = ends if own_rows is None else ends.at(own_rows)
        return Stretch(state, ends, samples.times, own_rows, found, has_resumed, settled_radius)

    def _checked(self, state: RunState, stepwise: Array, settled: Array | None) -> RunState:
        assert self.scheme is not None
        if self.settling:
            return self.settling.checked(state, stepwise, settled)
        return state._replace(schedule=rules.while_stepwise(self.scheme, state))

    def _has_another_w(self, state: RunState, window: Window) -> bool:
        """Whether the next step has other bounds on w than the latest reading had inside it."""
        plant = self.record.plant
        return bool(plant.dt and plant.H.any()) and not state.latest.has_same_w(window.sample(0), self._at)

    def _used(self, brought: Mask) -> Mask:
        return brought if self.chooses_gains else np.zeros_like(brought)

    def _estimates(self, found: Findings, brought: Mask) -> Estimates:
        return Estimates.of(found.center.T, found.radius.T, self._residuals, self._rows, brought)

    def _substitutes(self, samples: Window, brought: Mask, found: Findings) -> Array | None:
        assert self.settling is not None
        predicted = found.center.T[self._residuals], found.radius.T[self._residuals]
        return substitutes_for(samples, brought, *predicted, self.settling.designed_noise)

    def _complete(self, window: Window, state: RunState, later: Array | None) -> Window:
        """The window for the settled engine, with predictions in place of lost or poor readings.

        Those for its first row come from the state, and the others from `later`.
        """
        if state.substitutes is None and later is None:
            return window
        substitutes = np.zeros((2, *window.present.shape))
        substitutes[..., 0] = 0.0 if state.substitutes is None else state.substitutes
        substitutes[..., 1:] = 0.0 if later is None else later
        return Window(window.first, window.times, *with_substitutes(window, substitutes, self._at), window.present)

    def _finished(self, estimates: Estimates, samples: Window, found: Findings | None = None) -> Ends:
        """Turn the engines' estimates into bounds: add D u + H w to any outputs, and cut by the present readings."""
        ends = (self._feedthrough.added_to(estimates, samples, found) if self._feedthrough else estimates).ends()
        if self._reading:
            if found:
                self._reading.cut_to_prediction(
                    ends, samples, found.center.T[self._residuals], found.radius.T[self._residuals]
                )
            self._reading.cut(ends, samples.known, samples.radii, samples.present)
        return ends


def _on_rows(found: Findings, rows: np.ndarray | None) -> Findings:
    return found if rows is None else Findings(found.center[rows], found.radius[rows], found.gains[rows], *found[3:])
