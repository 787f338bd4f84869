"""The settled engine's part in a run: start it, feed it, compare it, and take over from it."""

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import TINY
from ..engines.settled.engine import SettledEngine, SettledRun
from ..engines.stepwise.error_set import ErrorSet
from ..model.records.record import Record, Sample, Window
from ..steps.forcing import Forcing
from ..steps.linear.outline import halvings_needed
from . import schedule as rules
from .estimates import Estimates
from .scheme import Scheme, usual_radii
from .state import RunState, Spacing
from .stepping import LinearStepper
from .substitutes import with_substitutes

# The stepwise engine may rest once no target's settled radius is wider than its own by more than this factor. Also,
# either some target must be narrower by the second factor, or the settled run's start must have faded to this share.
_AS_NARROW, _CLEARLY_NARROWER, _FADED = 1.01, 0.75, 0.02
# The settled engine starts afresh if it is this much wider in some target.
_FAR_WIDER = 3.0
# When it ends, its set replaces the other if its best and its worst ratio to that multiply to less than this.
_WORTH_HANDING_OVER = 0.9
# Jitter may widen its radius by this share if the stepwise engine runs beside it, and else by the second.
_JITTER_BESIDE, _JITTER_ALONE = 0.3, 0.07
# The jitter's weight holds for radii of w up to this multiple of the usual ones.
_UNUSUAL = 1e3
# Below this share of a state's scale a radius is mostly rounding, and says nothing about which engine is the better.
_MOSTLY_ROUNDING = 1e-6
# Beyond so many states a stepwise step costs a thousand settled ones, so it is spared once the promise is kept.
_LARGE = 40


class Settling:
    """Manages the settled engine along one record: starts it, feeds it, and decides when it can run alone.

    `targets` is None for the states themselves.
    """

    def __init__(self, scheme: Scheme, record: Record, stepper: LinearStepper, targets: Array | None) -> None:
        assert scheme.settled is not None
        self._scheme, self._stepper, self._at, self._is_live = scheme, stepper, record.channels, record.samples is None
        self._system = system = scheme.settled
        # The observer's own radii come first, since a live run knows no others ahead.
        self._forcing, designed = Forcing(system, record), usual_radii(scheme.plant)
        self._radii = np.where(designed > 0, designed, usual_radii(record.plant))
        self._engines: dict[Spacing | None, SettledEngine] = {}
        self._estimates = system.correction.estimates
        self.designed_noise = designed[scheme.plant.G.shape[1] :]
        Z = np.eye(system.n) if targets is None else targets
        self._least_radius = _MOSTLY_ROUNDING * np.abs(Z) @ scheme.kalman.state_scale if scheme.kalman else TINY

    def engine(self, spacing: Spacing | None) -> SettledEngine:
        if (engine := self._engines.get(spacing)) is None:
            assert spacing is not None
            plant, grid = self._scheme.plant, self._scheme.grid(spacing, self._forcing.is_function_radius, self._radii)
            is_prepared = self._is_live and plant.is_exact and spacing.step == plant.sample_time and grid.has_table
            engine = SettledEngine(grid, self._forcing, is_prepared=is_prepared)
            self._engines = dict(list(self._engines.items())[-1:]) | {spacing: engine}
        return engine

    def prepare(self, time: float, radii: Array) -> None:
        """Compute now what live steps from about this time would otherwise wait for."""
        step = self._scheme.plant.sample_time
        spacing = step and self._allowed(rules.spacing_of(self._scheme, np.array([step]), time))
        if spacing and (engine := self.engine(spacing)).grid.has_table and self._scheme.plant.is_exact:
            engine.prepare()
            self._scheme.hand_over(engine.grid, self._stepper.generators).prepare(radii)

    def started(self, state: RunState, lengths: Array, errors: ErrorSet) -> RunState | None:
        """The state with a settled run that starts from `errors` at the latest sample.

        None if steps of these lengths allow no such run.
        """
        scheme, sample = self._scheme, state.latest
        if not (spacing := self._allowed(rules.spacing_of(scheme, lengths, sample.time))):
            return None
        engine, radii = self.engine(spacing), with_substitutes(sample, state.substitutes, self._at)[1]
        parts = rules.spans(scheme, spacing.step, engine.grid.allowance, lengths)
        if np.any(parts < 0):
            return None
        usual = state.watch.noise if state.watch.noise.size else sample.radii
        run = engine.start(*errors.zonotope(), usual if scheme.kalman else radii)
        if jitter := engine.grid.jitter:
            gauge = 1.0 if scheme.kalman else max(jitter.gauge(run.radius[:, None], radii[:, None]).item(), 1.0)
            widening = jitter.widening * gauge * np.abs(lengths - parts * spacing.step).sum() / parts.sum()
            if not widening <= (_JITTER_BESIDE if scheme.kalman else _JITTER_ALONE):
                return None
        return state._replace(settled=run, spacing=spacing, errors=state.errors if scheme.kalman else None)

    def started_at_once(self, state: RunState, window: Window, length: float) -> RunState:
        """Under a given gain, try to start the settled engine at the first sample, with the first step as its grid."""
        assert state.errors is not None
        if not (self._has_readings(window.present[:, :1])[0] and length) or halvings_needed(self._system, length):
            return state
        return self.started(state, np.array([length]), state.errors) or state

    def steps_alone(self, state: RunState, window: Window, lengths: Array) -> int:
        """How many of the window's steps the settled engine can take while the stepwise one rests."""
        assert state.settled is not None
        engine = self.engine(state.spacing)
        count = min(len(lengths), engine.longest_window(state.settled))
        radii, present = window.radii[:, : count + 1], window.present[:, : count + 1]
        is_plain = (np.abs(lengths[:count] - engine.grid.step) <= engine.grid.allowance) & (lengths[:count] > 0)
        if self._scheme.kalman:
            is_plain &= present[:, 1:].all(axis=0) & state.watch.noise_in(window.part(0, count + 1))[1]
        else:
            is_plain &= self._has_readings(present[:, :-1])
            if engine.grid.jitter:
                is_plain &= (radii[:, :-1] <= _UNUSUAL * self._radii[:, None]).all(axis=0)
        return count if is_plain.all() else int(is_plain.argmin())

    def is_plain(self, state: RunState, engine: SettledEngine, before: Sample, now: Sample) -> bool:
        """A quick, cautious test of whether the settled engine can take a live step without the stepwise one."""
        length = self._scheme.plant.dt or now.time - before.time
        is_complete = (now if self._scheme.kalman else before).is_complete or not self._system.correction.uses_readings
        earlier = state.watch.noise if self._scheme.kalman else state.latest.radii
        has_same_radii = earlier.tobytes() == before.radii.tobytes() == now.radii.tobytes()
        return is_complete and has_same_radii and abs(length - engine.grid.step) <= engine.grid.allowance

    def advance(self, state: RunState, window: Window, brought: Mask) -> tuple[SettledRun, Estimates, Array]:
        """Run the settled engine over a window with every reading. Return the run, its estimates, and their last radii.

        Only a reading that is marked in `brought` can raise an alarm.
        """
        engine, run, parts, done = self.engine(state.spacing), state.settled, [], 0
        assert run is not None
        while done < len(window.times) - 1:
            if self._is_live:
                run, center, radius = engine.step(run, window.sample(done), window.sample(done + 1))
                center, radius = center[:, None], radius[:, None]
            else:
                run, center, radius = engine.advance(run, window.part(done, done + engine.longest_window(run) + 1))
            parts.append((center, radius))
            done += center.shape[1]
        if len(parts) > 1:
            center, radius = map(np.hstack, zip(*parts, strict=True))
        return (
            run,
            self.estimates(center, radius, brought),
            radius[self._system.targets, -1].reshape(self._estimates, -1),
        )

    def estimates(self, center: Array, radius: Array, brought: Mask) -> Estimates:
        estimates = Estimates.of(center, radius, self._system.residuals, self._system.targets, brought)
        if self._estimates == 1:
            return estimates
        half = len(estimates.center) // 2
        filtered = Estimates(estimates.center[:half], estimates.radius[:half], estimates.alarms)
        return filtered.narrowed(estimates.center[half:], estimates.radius[half:])

    def handed_over(self, state: RunState) -> ErrorSet:
        """An error set around the settled run's estimate, from which the stepwise engine can go on."""
        assert state.settled is not None
        hand_over = self._scheme.hand_over(self.engine(state.spacing).grid, self._stepper.generators)
        latest = state.latest
        if state.substitutes is not None:
            known, radii = with_substitutes(latest, state.substitutes, self._at)
            latest = Sample(latest.index, latest.time, known, radii, latest.present, latest.is_complete)
        return ErrorSet.of(*hand_over.error_set(state.settled, latest), self._stepper.unknowns)

    def ended(self, state: RunState) -> tuple[RunState, bool]:
        """End the settled run. Return the new state, and whether that run's set has replaced the stepwise engine's."""
        errors = state.errors
        assert state.settled is not None
        if errors is None:
            errors = self.handed_over(state)
        elif state.settled.age and self._could_be_better(state):
            handed_over = self.handed_over(state)
            ratios = handed_over.radius / errors.radius
            errors = handed_over if ratios.min() * ratios.max() < _WORTH_HANDING_OVER else errors
        schedule = rules.after_break(self._scheme, state.schedule, state.latest.index)
        return state._replace(errors=errors, settled=None, spacing=None, schedule=schedule), errors is not state.errors

    def checked(self, state: RunState, stepwise: Array, settled: Array | None) -> RunState:
        """Start or restart the settled run, or let the stepwise engine rest. The two have found these last radii."""
        assert state.errors is not None
        scheme, schedule, index = self._scheme, state.schedule, state.latest.index
        steps = state.watch.steps[schedule.last_check - index :]
        if state.settled is None or settled is None:
            if rules.has_enough_readings(scheme, state.watch, steps) and (
                started := self.started(state, steps[:, 0], state.errors)
            ):
                return started._replace(schedule=rules.after_check(schedule, index, ""))
            return state._replace(schedule=rules.while_stepwise(scheme, state))

        is_large = self._system.n > _LARGE
        ratios = settled.min(axis=0) / np.maximum(stepwise + self._least_radius, scheme.promise * is_large)
        leads = bool(ratios.max() <= _AS_NARROW)
        state = state._replace(schedule=rules.after_check(schedule, index, "settled" if leads else ""))
        assert state.settled is not None and state.errors is not None
        # Where the stepwise engine stays far narrower for good, ever rarer restarts cost little.
        if not ratios.max() <= _FAR_WIDER and 2 * state.settled.age >= index - schedule.since:
            run = self.engine(state.spacing).start(*state.errors.zonotope(), state.watch.noise)
            return state._replace(settled=run)
        grid = self.engine(state.spacing).grid
        is_plain = steps[:, 1:].all() and np.abs(steps[:, 0] - grid.step).max() <= grid.allowance
        if not (leads and is_plain and state.substitutes is None and scheme.plant.is_exact):
            return state
        is_clear = np.any((ratios <= _CLEARLY_NARROWER) & (stepwise > self._least_radius))
        if is_large or is_clear or self._has_faded(state, settled):
            return state._replace(errors=None)
        return state

    def _allowed(self, spacing: Spacing | None) -> Spacing | None:
        method, plant = self._scheme.method, self._scheme.plant
        takes_jitter = plant.is_exact and method.name == "tightest" and not self._forcing.has_functions
        if spacing is None or not spacing.jitter:
            return spacing
        even = self._scheme.grid(Spacing(spacing.step), self._forcing.is_function_radius, self._radii)
        return spacing if takes_jitter and even.growth < 1 and self._radii.any() else None

    def _has_readings(self, present: Mask) -> Mask:
        return np.asarray(present.all(axis=0) | (not self._system.correction.uses_readings))

    def _could_be_better(self, state: RunState) -> bool:
        """Whether the settled run's set may be narrower than the stepwise engine's, and so worth computing.

        That takes time, so it is not tried where the settled run is far wider in every state.
        """
        assert state.settled is not None and state.errors is not None
        return bool(np.any(state.settled.radius[: self._system.n] < _FAR_WIDER * state.errors.radius))

    def _has_faded(self, state: RunState, settled: Array) -> bool:
        assert state.settled is not None
        from_start = self.engine(state.spacing).from_start(state.settled)[self._system.targets]
        return bool(np.all(from_start[: settled.shape[1]] <= _FADED * (settled[0] + self._least_radius)))
