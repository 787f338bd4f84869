"""How an observer's final error depends on x0, w and v. It is linear in them, so one backward pass finds that."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..model.records.record import noise_entry
from ..steps.error_system import EVEN, ErrorSystem
from ..steps.lift import Lift, Motion
from ..tracking.batch import follow
from ..tracking.estimates import NARROWER
from ..tracking.tracker import Tracker

# Steps are built in batches whose transition matrices have about this many entries together.
_ENTRIES_AT_ONCE = 2**20


class Choices:
    """The gains and the switches of engine that a designed observer chose on one record, for `worst_case` to retrace.

    `gains` has the stepwise engine's gain at each sample, and `resumed` the samples at which that engine resumed.
    `started` has those at which the settled one started, with its step. Samples count along `times`. That includes the
    rows that the record had skipped, which `added` lists.
    """

    def __init__(self, tracker: Tracker, times: Array) -> None:
        self.times: list[float] = []
        self.added: list[int] = []
        self.gains: dict[int, Array] = {}
        self.resumed: list[int] = []
        self.started: dict[int, float] = {}
        for _, stretch in follow(tracker, times):
            first, state = len(self.times), stretch.state
            self.times += stretch.times.tolist()
            if stretch.own_rows is not None:
                self.added += (first + np.setdiff1d(np.arange(len(stretch.times)), stretch.own_rows)).tolist()
            self.gains.update(enumerate(stretch.found.gains if stretch.found else (), start=first))
            self.resumed += [first - 1] * stretch.has_resumed
            if state.settled and state.spacing and not state.settled.age:
                self.started[len(self.times) - 1] = state.spacing.step
        self.last = stretch

    def start_before(self, sample: int) -> tuple[int, float]:
        return max(start for start in self.started.items() if start[0] < sample)

    def settled_estimate(self, target: int) -> int | None:
        """Which of the settled engine's estimates gave a target's last bound, if that engine did."""
        if self.last.settled_radius is None:
            return None
        radii = self.last.settled_radius[:, target]
        estimate = len(radii) - 1 if radii[-1] < NARROWER * radii[0] else 0
        stepwise = self.last.found.radius[-1, target - self.last.settled_radius.shape[1]] if self.last.found else np.inf
        return estimate if radii[estimate] < NARROWER * stepwise else None


class Sensitivities:
    """The gradients of one target's estimation error at the last of these `times`, whose signs give the worst case.

    `costates` is that with respect to the plant's state just before each reading, and `at_samples` that with respect
    to (w, v) at each sample. Both have a row per sample, and are filled from the last to the first.
    """

    def __init__(self, system: ErrorSystem, times: Array) -> None:
        self._lengths, self._n = np.diff(times), system.n
        self.costates: Array = np.zeros((len(times), system.n))
        self.at_samples: Array = np.zeros((len(times), system.channels.v.stop - system.channels.w.start))

    @classmethod
    def with_fixed_gain(cls, system: ErrorSystem, times: Array, target: int) -> "Sensitivities":
        found, readout, row = cls(system, times), system.first_readout(), system.targets.start + target
        found.at_samples[-1] = readout.noise[0, row]
        found.costates[0] = found._back_through(system, None, 0, len(times) - 1, readout.R[0, row])
        return found

    @classmethod
    def with_lift(cls, system: ErrorSystem, times: Array, lift: Lift, target: int) -> "Sensitivities":
        """The gradients of a target's final error under a Metzler observer on z = T x.

        All steps must have the lift's length.
        """
        found, noise, costate = cls(system, times), noise_entry(system.plant), lift.R[target]
        at_start = lift.T @ Motion.of(system.plant.replace(sample_time=lift.sample_time)).instant - lift.K @ noise
        found.at_samples[-1] = -lift.S[target] @ noise
        for sample in reversed(range(len(times))):
            found.costates[sample] = costate @ lift.T
            found.at_samples[sample - 1] += costate @ at_start * bool(sample)
            costate = costate @ lift.M
        return found

    @classmethod
    def with_design(cls, tracker: Tracker, times: Array, target: int) -> "Sensitivities":
        """The gradients of a target's final error under a designed observer.

        They are for the estimate that was the narrowest, and go back through each run of an engine that led to it.
        """
        scheme, choices = tracker.scheme, Choices(tracker, times)
        assert scheme is not None and scheme.settled is not None
        system, last = scheme.settled, choices.last
        found, now = cls(system, np.array(choices.times)), len(choices.times) - 1
        Z = np.eye(system.n) if tracker.targets.Z is None else tracker.targets.Z
        costate, estimate = Z[target], choices.settled_estimate(target)
        # What the target takes of each residual, beside what the gains do.
        multipliers = np.zeros((now + 1, len(system.plant.C)))
        if estimate is not None:
            readout = system.steady_step(choices.start_before(now)[1]).readout
            row = system.targets.start + estimate * len(Z) + target
            now, costate = found._back_through_settled(system, choices, now, readout.R[0, row], readout.noise[0, row])
        elif last.found and last.found.multipliers.size:
            ages, sensors = np.divmod(last.found.sources, multipliers.shape[1])
            fading = np.pad(last.found.fading, (0, len(ages) - len(last.found.fading)))
            for newest, sensor, rate, taken in zip(
                now - ages, sensors, fading, last.found.multipliers[target], strict=True
            ):
                multipliers[: newest + 1, sensor] += taken * rate ** np.arange(newest, -1, -1)

        # The settled engine starts from x0 itself, or else from the stepwise one.
        is_at_x0 = estimate is not None and not now
        while not is_at_x0:
            resumed = max((sample for sample in choices.resumed if sample < now), default=0)
            for sample, F, instant in found._steps_backwards(scheme.stepwise, None, resumed, now):
                costate = found._back_through_reading(
                    system, sample, costate, choices.gains[sample], multipliers[sample]
                )
                found.costates[sample] = costate
                found.at_samples[sample - 1] += costate @ instant
                costate = costate @ F
            if not resumed:
                costate = found._back_through_reading(system, 0, costate, choices.gains[0], multipliers[0])
                break
            readout = scheme.state_readout(choices.start_before(resumed)[1])
            handed_over = costate @ readout.R[0], costate @ readout.noise[0]
            now, costate = found._back_through_settled(system, choices, resumed, *handed_over)
            is_at_x0 = not now
        found.costates[0] = costate
        found.costates, found.at_samples = (
            np.delete(each, choices.added, axis=0) for each in (found.costates, found.at_samples)
        )
        return found

    def _back_through_settled(
        self, system: ErrorSystem, choices: Choices, last: int, costate: Array, from_reading: Array
    ) -> tuple[int, Array]:
        """Propagate a costate backwards through the settled engine's run that ends at the sample `last`.

        Return the sample at which that run started, and the costate of the stepwise engine there.
        """
        first, step = choices.start_before(last)
        self.at_samples[last] += from_reading
        return first, self._back_through(system, step, first, last, costate)[: self._n]

    def _back_through(self, system: ErrorSystem, typical: float | None, first: int, last: int, costate: Array) -> Array:
        for sample, F, instant in self._steps_backwards(system, typical, first, last):
            # Only the plant's own states are disturbed inside a step, so a filter's costates are not kept.
            self.costates[sample] = costate[: self._n]
            self.at_samples[sample - 1] += costate @ instant
            costate = costate @ F
        return costate

    def _back_through_reading(self, system: ErrorSystem, sample: int, costate: Array, gain: Array, own: Array) -> Array:
        to_innovation = costate @ gain + own
        self.at_samples[sample] -= to_innovation @ noise_entry(system.plant)
        return costate - to_innovation @ system.plant.C

    def _steps_backwards(
        self, system: ErrorSystem, typical: float | None, first: int, last: int
    ) -> Iterator[tuple[int, Array, Array]]:
        """Yield the steps from `last` back to `first`: the sample at the end of each, and its `F` and `instant`."""
        while last > first:
            lengths = self._lengths[max(first, last - 1 - _ENTRIES_AT_ONCE // system.size**2) : last]
            # Even steps all have the same matrices, so only one is built.
            is_even = np.ptp(lengths) <= EVEN * lengths[0]
            steps = system.steps(lengths[:1] if is_even else lengths, typical=typical)
            for index in reversed(range(len(lengths))):
                built = 0 if is_even else index
                yield last, steps.F[built], steps.instant[built]
                last -= 1
