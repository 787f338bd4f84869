"""Follow one record with one observer: from a state and the next samples to a new state and the estimates.

The stepwise engine takes any record. Under a given gain, the settled one takes its place wherever the steps are
regular. For a designed observer it runs beside it there, and each target gets the narrower bound. On an exact plant,
the stepwise engine rests once the settled one is the narrower for good. At the first irregular sample it resumes, from
the settled engine's set.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Mask
from ..engines.stepwise.error_set import ErrorSet, Findings
from ..engines.stepwise.step import expect_steps
from ..model.records.instants import Instants
from ..model.records.record import Record, Sample, Window, initial_box
from ..model.targets import Targets
from . import schedule as rules
from .estimates import Estimates
from .feedthrough import Feedthrough
from .nonlinear import NonlinearStepper, with_predicted_outputs
from .scheme import Scheme
from .settling import Settling
from .state import WATCHED_STEPS, Piece, RunState, Schedule, Watch
from .stepping import LinearStepper, Stepper
from .substitutes import substitutes_for, with_substitutes

_NEVER = 2**62


class Tracker:
    """Constants only, so one serves any number of states. A nonlinear plant has no `scheme`.

    With `chooses_gains`, each reading corrects the state at once. With `ramp`, samples of u are interpolated.
    """

    def __init__(
        self, record: Record, targets: Targets, scheme: Scheme | None, *, chooses_gains: bool, ramp: bool = False
    ) -> None:
        self.record, self.targets, self.scheme, self.chooses_gains = record, targets, scheme, chooses_gains
        plant, self._at = record.plant, record.channels
        n = len(plant.states)
        self._residuals, self._rows = slice(n, n + len(plant.outputs)), slice(n + len(plant.outputs), None)
        self.stepper: Stepper
        self.settling = self._instants = self._feedthrough = None
        if scheme is None:
            self.stepper = NonlinearStepper(record, targets.Z, chooses_gains=chooses_gains, ramp=ramp)
        else:
            self.stepper = stepper = LinearStepper(scheme, record, targets.Z)
            self.settling = Settling(scheme, record, stepper, targets.Z) if scheme.settled else None
            self._instants = Instants(plant)
            self._feedthrough = (
                Feedthrough(plant, targets.outputs, uses_reading=chooses_gains) if targets.outputs else None
            )
        center, radius = initial_box(plant)
        self._initial = ErrorSet.of(center, np.diag(radius), self.stepper.unknowns)

    def prepare(self, time: float) -> None:
        """Do now what live steps from about this time would otherwise wait for."""
        expect_steps(np.inf, len(self.record.plant.states))
        radii = self.record.radii(0, np.array([time]))[:, 0]
        with np.errstate(all="ignore"):
            if isinstance(self.stepper, LinearStepper):
                self.stepper.source.prepare(radii)
            if self.settling:
                self.settling.prepare(time, radii)

    def begin(self, sample: Sample, start: ErrorSet | None = None) -> Piece:
        """Take in the reading at x0, or at a later sample from this set."""
        start, window, schedule = start or self._initial, Window.of(sample), Schedule(0, 0, _NEVER)
        if self.scheme and self.settling:
            schedule = rules.after_break(self.scheme, Schedule(0, 0, 0), sample.index)
        state = RunState(sample, start, None, None, None, schedule, Watch.blank(len(start.center), len(sample.present)))
        with np.errstate(all="ignore"):
            errors, watch, found = self.stepper.advance(start, state.watch, window, self._used(window.present), "")
            state = state._replace(errors=errors, watch=watch._replace(silent_for=watch.silences(window.present)[:, 0]))
            if self.scheme and self.settling and self.chooses_gains:
                # The record is expected to go on as designed.
                substitutes = self._substitutes(window, window.present, found)
                state = state._replace(substitutes=None if substitutes is None else substitutes[..., 0])
                state = self.settling.started(state, np.array([self.scheme.typical_step]), start) or state
            estimates = self._finished(self._estimates(found, window.present), window, found)
        return Piece(state, estimates, window.times, found=found)

    def step(self, state: RunState, before: Sample, now: Sample) -> tuple[RunState, Estimates]:
        """One live step, with vectors as its estimates. `before` is the latest sample with this step's u and w."""
        if state.errors is None and (settling := self.settling) and state.settled:
            engine = settling.engine(state.spacing)
            if settling.is_plain(state, engine, before, now):
                run, center, radius = engine.step(state.settled, before, now)
                estimates = settling.estimates(center, radius, now.present)
                if self._feedthrough:
                    estimates = self._feedthrough.added_to(estimates.as_columns(), Window.of(now)).at(0)
                return RunState(now, None, run, *state[3:]), estimates
        (piece,) = self.advance(state, Window.of(before, now))
        return piece.state, piece.estimates.at(0)

    def longest_window(self, state: RunState) -> int:
        """How many steps the next window should have. After a rest has begun, the next fault may be near."""
        if state.errors is not None or not (self.settling and state.settled):
            return self.stepper.longest_window
        longest = self.settling.engine(state.spacing).longest_window(state.settled)
        return min(longest, max(WATCHED_STEPS, 8 * (state.latest.index - state.schedule.last_check)))

    def advance(self, state: RunState, window: Window) -> Iterator[Piece]:
        """The steps of a window, in consecutive pieces. Its first row is the latest sample with the next u and w."""
        # An alarm belongs to the row that brought the reading.
        brought, plant = window.present[:, 1:], self.record.plant
        window = self._instants.filled(window) if self._instants else window
        lengths = np.full(brought.shape[1], plant.dt) if plant.dt else window.times[1:] - window.times[:-1]
        done = 0
        while done < len(lengths):
            with np.errstate(all="ignore"):
                piece = self._next_piece(
                    state, window.part(done, None) if done else window, brought[:, done:], lengths[done:]
                )
            yield piece
            state, done = piece.state, done + piece.estimates.alarms.shape[1]

    def _next_piece(self, state: RunState, window: Window, brought: Mask, lengths: Array) -> Piece:
        """As many steps as there are before something has to be decided."""
        scheme, settling, has_resumed, parts = self.scheme, self.settling, False, None
        if settling and not state.latest.index and not self.chooses_gains:
            state = settling.started_at_once(state, window, lengths[0])
        if scheme and settling and state.settled:
            if state.errors is None and (count := settling.steps_alone(state, window, lengths)):
                window = window.part(0, count + 1)
                run, estimates, radii = settling.advance(state, window, brought[:, :count])
                state = state._replace(latest=window.sample(-1), settled=run)
                return Piece(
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
        return self._stepwise_piece(state, window, brought, lengths, parts, has_resumed)

    def _stepwise_piece(
        self,
        state: RunState,
        window: Window,
        brought: Mask,
        lengths: Array,
        parts: np.ndarray | None,
        has_resumed: bool,
    ) -> Piece:
        """Steps on the stepwise engine, and on any settled run beside it, for which each spans so many `parts`."""
        assert state.errors is not None
        plant, errors, rows, own_rows = self.record.plant, state.errors, window, None
        if parts is not None and parts[: len(lengths)].max() > 1:
            # Rows that the record has skipped become rows without readings.
            rows, old = window.subdivided(np.maximum(parts[: len(lengths)], 1))
            own_rows, own = old[1:] - 1, brought
            brought = np.zeros_like(rows.present[:, 1:])
            brought[:, own_rows] = own
        if plant.dt and plant.H.any() and not state.latest.has_same_w(window.sample(0), self._at):
            errors = errors.unlinked(self.stepper.unknowns)
        errors, watch, found = self.stepper.advance(
            errors, state.watch, rows, self._used(brought), state.schedule.leader
        )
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
        estimates = self._finished(estimates, samples, found)

        if self.scheme:
            watch = watch.after(window, lengths, None if plant.is_exact else _on_rows(found, own_rows))
        latest = None if substitutes is None or not substitutes[..., -1].any() else substitutes[..., -1].copy()
        state = RunState(window.sample(-1), errors, run, state.spacing, latest, state.schedule, watch)
        if self.settling and state.latest.index == state.schedule.next_check:
            state = self.settling.checked(state, stepwise_radius, settled_radius)
        estimates = estimates if own_rows is None else estimates.at(own_rows)
        return Piece(state, estimates, samples.times, own_rows, found, has_resumed, settled_radius)

    def _used(self, brought: Mask) -> Mask:
        return brought if self.chooses_gains else np.zeros_like(brought)

    def _estimates(self, found: Findings, brought: Mask) -> Estimates:
        return Estimates.of(found.center.T, found.radius.T, self._residuals, self._rows, brought)

    def _substitutes(self, samples: Window, brought: Mask, found: Findings) -> Array | None:
        assert self.settling is not None
        predicted = found.center.T[self._residuals], found.radius.T[self._residuals]
        return substitutes_for(samples, brought, *predicted, self.settling.designed_noise)

    def _complete(self, window: Window, state: RunState, later: Array | None) -> Window:
        """The window as the settled engine takes it, with the state's substitutes in its first row."""
        if state.substitutes is None and later is None:
            return window
        substitutes = np.zeros((2, *window.present.shape))
        substitutes[..., 0] = 0.0 if state.substitutes is None else state.substitutes
        substitutes[..., 1:] = 0.0 if later is None else later
        return Window(window.first, window.times, *with_substitutes(window, substitutes, self._at), window.present)

    def _finished(self, estimates: Estimates, samples: Window, found: Findings | None = None) -> Estimates:
        """With the whole of each target that is an output."""
        if not self.targets.outputs:
            return estimates
        if self._feedthrough is None:
            assert found is not None
            return with_predicted_outputs(
                estimates, found, samples, self.targets, self._at, uses_reading=self.chooses_gains
            )
        if self.record.plant.is_exact or found is None:
            return self._feedthrough.added_to(estimates, samples)
        states = slice(self._residuals.start)
        return self._feedthrough.added_to(estimates, samples, (np.abs(found.center) + found.radius).T[states])


def _on_rows(found: Findings, rows: np.ndarray | None) -> Findings:
    return found if rows is None else Findings(found.center[rows], found.radius[rows], found.gains[rows], *found[3:])
