"""Follow a record with a Metzler observer on z = T x.

Its two recursions take the steps that are regular and complete. At any other step the stepwise engine wakes, from their
set. It predicts the readings that are missing, so the recursions can go on beside it. At a step of another length they
stop, and start again from its set once the steps are regular.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.loops import supports
from ..enclosures.rounding import rounding
from ..engines import metzler
from ..engines.metzler import MetzlerRun, Recursions
from ..engines.stepwise.error_set import ErrorSet, Findings
from ..model.plant import Plant
from ..model.records.record import Window, initial_box
from ..steps.error_system import EVEN
from ..steps.lift import Lift, Motion
from ..steps.protocol import LinearSteps
from . import schedule as rules
from .estimates import Ends, Estimates
from .state import RunState, Stretch
from .tracker import Start, Tracker

# The leader while the stepwise engine rests. It rests after at least so many plain steps.
_ALONE, _STEPS_BEFORE_REST = "lifted", 16
# A step's length may differ by so much that the radius grows by the first share, but by no more than the second.
_MOST_WIDENING, _MOST_DEVIATION = 0.1, 0.1
# The steps of a window have about so many numbers in their generators.
_ENTRIES = 2**21


class Lifts:
    """Builds and caches the matrices of a Metzler observer on z = T x, for each length of step.

    That is the `designed` step, or any other for which `find` gives a lift.
    """

    def __init__(self, plant: Plant, Z: Array, designed: float | None, find: Callable[[float], Lift | None]) -> None:
        self._plant, self._Z, self.designed, self.find = plant, Z, designed, find
        self.at = lru_cache(maxsize=4)(self._at)

    def _at(self, step: float) -> tuple[Recursions, float, int] | None:
        """The observer's matrices for this step, how far its length may differ, and how many steps to take at once.

        None if there is no observer for this step.
        """
        if (lift := self.find(step)) is None:
            return None
        system, motion = Recursions.of(lift, self._plant.C, self._Z), Motion.of(self._plant.replace(sample_time=step))
        # Each row of T has a radius of about 1.
        per_deviation = np.abs(lift.T @ self._plant.A @ motion.A) @ supports(system.inverse)
        widening = np.linalg.solve(np.eye(len(lift.T)) - lift.comparison, per_deviation).max()
        allowance = np.clip(_MOST_WIDENING / widening, EVEN * step, _MOST_DEVIATION * step)
        return system, float(allowance), max(1, _ENTRIES // max(motion.inside.size, 1))


class LiftedTracker(Tracker):
    """Runs a Metzler observer on z = T x along a record, with the stepwise engine for irregular or incomplete steps.

    While that engine rests, the state's `errors` is the set that it would wake from.
    """

    def __init__(self, lifts: Lifts, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.lifts = lifts

    @cached_property
    def _source(self) -> Any:
        assert self.stepper is not None
        return self.stepper.source_with(stride=None)

    def expect(self, samples: float, faults: float) -> None:
        metzler.TAKE.expect(samples * metzler.PLAIN_STEP)
        super().expect(samples, faults)

    @property
    def _may_rest(self) -> bool:
        return True

    def _begun(self, state: RunState, window: Window, start: Start | None) -> Stretch:
        stretch, step = super()._begun(state, window, start), self.lifts.designed
        state = stretch.state
        if not (step and state.latest.is_complete):
            return stretch
        center, radius = initial_box(self.record.plant)
        run, found = self._started(step, *(start[:2] if start else (center, np.diag(radius))), window)
        state = state._replace(lifted=run, schedule=state.schedule._replace(leader=_ALONE))
        return Stretch(state, self._own_ends(found, window, window.present), window.times)

    def _next_stretch(self, state: RunState, window: Window, brought: Mask, lengths: Array) -> Stretch:
        assert self.stepper is not None and self.scheme is not None
        run, count, fitting = state.lifted, min(len(lengths), self.stepper.longest_window), 0
        if run:
            _, allowance, longest = self._recursions(run.step)
            fits = np.abs(lengths[: min(count, longest)] - run.step) <= allowance
            fitting = _leading(fits)
            run = _unlinked(run) if self._has_another_w(state, window) else run
            if state.schedule.leader == _ALONE:
                if plain := _leading(fits & window.present[:, 1 : len(fits) + 1].all(axis=0)):
                    return self._alone(state, run, window.part(0, plain + 1), brought[:, :plain])
                state = self._woken(state)

        count = min(fitting or count, state.schedule.next_check - state.latest.index)
        window, brought, last_check = window.part(0, count + 1), brought[:, :count], state.schedule.last_check
        stretch = self._stepwise_stretch(state, window, brought, lengths[:count], None, False)
        state = stretch.state
        if run and fitting:
            assert stretch.found is not None
            run, found = self._taken(run, self._with_substitutes(self._source.steps(window), stretch.found))
            ends = stretch.ends.cut(self._own_ends(found, window.part(1, None), brought))
            stretch, state = stretch._replace(ends=ends), state._replace(lifted=run)
        is_checked = state.schedule.last_check == state.latest.index
        return stretch._replace(state=self._renewed(state, last_check) if is_checked else state)

    def _alone(self, state: RunState, run: MetzlerRun, window: Window, brought: Mask) -> Stretch:
        assert self.stepper is not None
        run, found = self._taken(run, self._source.steps(window))
        errors = ErrorSet.of(*self._recursions(run.step)[0].zonotope(run), self.stepper.unknowns)
        state = state._replace(latest=window.sample(-1), errors=errors, lifted=run)
        return Stretch(state, self._own_ends(found, window.part(1, None), brought), window.times[1:])

    def _woken(self, state: RunState) -> RunState:
        """Restart the stepwise engine from the Metzler observer's set.

        That set is a prediction, so the engine first takes the latest reading.
        """
        assert self.stepper is not None and self.scheme is not None and state.errors is not None
        latest = Window.of(state.latest)
        errors, _ = self.stepper.advance(state.errors, latest, latest.present, "")
        return state._replace(
            errors=errors, schedule=rules.after_rest(state.schedule._replace(leader=""), latest.first)
        )

    def _renewed(self, state: RunState, last_check: int) -> RunState:
        """At a periodic check, start or narrow the Metzler recursions from the stepwise engine's set.

        After enough steps with every reading, let that engine rest.
        """
        assert state.errors is not None
        latest, run, schedule = state.latest, state.lifted, state.schedule
        steps = state.watch.steps[last_check - latest.index :]
        step = run.step if run else self.step_of(steps[:, 0], latest.time)
        if not (step and latest.is_complete):
            return state
        fresh, _ = self._started(step, *state.errors.zonotope(), Window.of(latest))
        if run:
            is_narrower = run.radius < fresh.radius
            is_narrower[len(is_narrower) - len(run.noise) :] = False
            fresh = MetzlerRun(step, *np.where(is_narrower, run[1:3], fresh[1:3]), fresh.noise)  # type: ignore[call-arg]
        may_rest = len(steps) >= _STEPS_BEFORE_REST and steps[:, 2:].all()
        return state._replace(lifted=fresh, schedule=schedule._replace(leader=_ALONE) if may_rest else schedule)

    def step_of(self, lengths: Array, time: float) -> float | None:
        """The step of a Metzler observer that can take steps of these lengths, or None if there is none."""
        assert self.scheme is not None

        def fits(step: float) -> bool:
            deviation = np.abs(lengths - step).max()
            return deviation <= _MOST_DEVIATION * step and deviation <= (self.lifts.at(step) or (None, -1.0))[1]

        if self.lifts.designed and fits(self.lifts.designed):
            return self.lifts.designed
        spacing = rules.spacing_of(self.scheme, lengths, time)
        return spacing.step if spacing and fits(spacing.step) else None

    def _recursions(self, step: float) -> tuple[Recursions, float, int]:
        found = self.lifts.at(step)
        assert found is not None
        return found

    def _started(self, step: float, center: Array, generators: Array, sample: Window) -> tuple[MetzlerRun, Findings]:
        first = self._source.first(sample)
        run = MetzlerRun(step, *self._recursions(step)[0].box_around(center, generators), first.noise[0])
        return self._taken(run, first, moves=False)

    def _taken(self, run: MetzlerRun, steps: LinearSteps, *, moves: bool = True) -> tuple[MetzlerRun, Findings]:
        run, center, radius = metzler.take(self._recursions(run.step)[0], run, steps, moves=moves)
        nothing = np.zeros(0, dtype=np.intp)
        return run._replace(noise=run.noise.copy()), Findings(
            center, radius, center[:0], center[:0], nothing, center[0, :0]
        )

    def _with_substitutes(self, steps: LinearSteps, found: Findings) -> LinearSteps:
        """The steps with each missing reading replaced by the stepwise engine's bounds on C x."""
        residual, spread = found.center[:, self._residuals], found.radius[:, self._residuals]
        spread = spread + rounding(2) * (np.abs(steps.reading) + np.abs(residual) + spread)
        return steps._replace(
            reading=np.where(steps.present, steps.reading, steps.reading + residual),
            reading_box=np.where(steps.present, steps.reading_box, spread),
            noise=steps.noise * steps.present[..., None],
        )

    def _own_ends(self, found: Findings, samples: Window, brought: Mask) -> Ends:
        """The targets' bounds and the alarms from the Metzler recursions alone.

        They are not cut by the present reading, so that they are those of the exported observer.
        """
        estimates: Estimates = self._estimates(found, brought)
        return (self._feedthrough.added_to(estimates, samples, found) if self._feedthrough else estimates).ends()


def _leading(flags: Mask) -> int:
    return len(flags) if flags.all() else int(flags.argmin())


def _unlinked(run: MetzlerRun) -> MetzlerRun:
    """The run with the latest reading's noise moved into its radius, so that the next step shares no unknowns with it.

    That is needed if the step's w has other bounds than the w inside that reading.
    """
    radius = run.radius.copy()
    radius[len(radius) - len(run.noise) :] += supports(run.noise)
    return run._replace(radius=radius, noise=np.zeros_like(run.noise))
