"""Give the stepwise engine a nonlinear plant's steps, each linearised on the bounds that it has just found."""

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import outer_radius, rounding
from ..engines.stepwise.error_set import ErrorSet, Findings
from ..engines.stepwise.step import take
from ..model.records.record import Channels, Record, Window
from ..model.stamps import time_text
from ..model.targets import Targets
from ..steps.nonlinear.nonlinear_steps import MOST_PARTS, Lost, NonlinearSteps
from .estimates import Estimates, finite_or_unbounded, narrowed_by_readings, read_outputs
from .state import Watch
from .stepping import settings_for

# A reading is linearised again if it has narrowed a state to this share, and its remainder exceeds this share of v.
_NARROWED, _REMAINDER_SHARE = 0.7, 0.05
_MOST_LINEARISATIONS = 8


class NonlinearStepper:
    """If the state cannot be enclosed, the run starts again from the limits. Without finite ones it stays at ±inf."""

    longest_window = 64

    def __init__(self, record: Record, targets: Array | None, *, chooses_gains: bool, ramp: bool) -> None:
        self._plant, self._source = record.plant, NonlinearSteps(record, ramp=ramp)
        self._settings = settings_for(record.plant, targets, chooses_gains=chooses_gains)
        self.unknowns = len(record.plant.outputs)

    def advance(
        self, errors: ErrorSet, watch: Watch, window: Window, used: Mask, leader: str
    ) -> tuple[ErrorSet, Watch, Findings]:
        parts = []
        for step in range(used.shape[1]):
            errors, watch, found = self._taken(errors, watch, window.part(step, step + 2), used[:, step : step + 1])
            parts.append(found[:3])
        center, radius, gains = map(np.concatenate, zip(*parts, strict=True))
        return errors, watch, Findings(center, radius, gains, *found[3:])

    def _taken(self, errors: ErrorSet, watch: Watch, window: Window, used: Mask) -> tuple[ErrorSet, Watch, Findings]:
        """After the window's step, if it has one, and after the reading at its end."""
        sample = window.part(len(window.times) - 1, None)
        for has_moved in (len(window.times) == 1, True):
            try:
                is_restarted = None
                if not has_moved:
                    watch = watch._replace(widest=np.fmax(watch.widest, errors.radius))
                    errors, is_restarted = self._move(errors, window, watch.widest)
                errors, found = self._read(errors, sample, used)
                if is_restarted is not None and sample.present.any():
                    watch = watch._replace(stuck=(watch.stuck + 1) * (is_restarted & self._fills_limits(errors)))
                return errors, watch, found
            except Lost as cause:
                loss = (
                    f"The state cannot be enclosed at t = {time_text(sample.times[0])}: {cause}. The bounds there are "
                    "the plant's limits, or ±inf. Give limits that keep the state where the model is defined, narrow "
                    "x0, w or params, or read more often."
                )
                errors, watch = self._from_limits(), watch._replace(loss=watch.loss or loss)
        n, sensors = watch.gain.shape
        nothing = np.zeros((1, n + sensors + len(self._settings.targets)))
        return errors, watch, Findings(nothing, nothing + np.inf, np.zeros((1, n, sensors)), nothing[:0], errors.source)

    def _move(self, errors: ErrorSet, step: Window, widest: Array) -> tuple[ErrorSet, Mask]:
        """Take the step in parts. With the set come the states that have had to start afresh from their limits."""
        done, tried, is_restarted = 0.0, 1.0, np.zeros(len(widest), dtype=bool)
        for _ in range(MOST_PARTS):
            if (restart := self._source.restart(*_box_of(errors))) is not None:
                errors, _ = take(errors, restart, self._settings)
                is_restarted |= restart.F[0].diagonal() == 0
            steps, end = self._source.part(step, done, tried, *_box_of(errors), widest)
            errors, _ = take(errors, steps, self._settings)
            if end == 1:
                return errors, is_restarted
            done, tried = end, 2 * (end - done)
        raise Lost("the step needs too many parts")

    def _read(self, errors: ErrorSet, sample: Window, used: Mask) -> tuple[ErrorSet, Findings]:
        noise, n = sample.radii[self._plant.G.shape[1] :, 0], len(self._plant.states)
        residuals = slice(n, n + len(noise))
        for _ in range(_MOST_LINEARISATIONS):
            center, before = _box_of(errors)
            steps = self._source.first(sample, center, before)._replace(present=used.T.copy())
            errors, found = take(errors, steps, self._settings)
            is_rough = np.any(steps.noise[0].diagonal() > (1 + _REMAINDER_SHARE) * noise)
            # Bounds that a faulty reading has moved would put the blame on sound sensors too.
            has_alarm = np.any((np.abs(found.center[0, residuals]) > found.radius[0, residuals]) & used[:, 0])
            if has_alarm or not (is_rough and np.any(errors.radius < _NARROWED * before)):
                break
        return errors, found

    def _fills_limits(self, errors: ErrorSet) -> Mask:
        (center, radius), limits = _box_of(errors), self._plant.limits
        if limits is None:
            return np.zeros(len(center), dtype=bool)
        fills: Mask = (center - radius <= limits.lower) & (center + radius >= limits.upper)
        return fills

    def _from_limits(self) -> ErrorSet:
        n, limits = len(self._plant.states), self._plant.limits
        if limits is None or not np.isfinite([limits.lower, limits.upper]).all():
            return ErrorSet.of(np.zeros(n), np.diag(np.full(n, np.inf)), self.unknowns)
        return ErrorSet.of(
            limits.center, np.diag(outer_radius(limits.lower, limits.upper, limits.center)), self.unknowns
        )


def _box_of(errors: ErrorSet) -> tuple[Array, Array]:
    return errors.center[errors.states], errors.radius


def with_predicted_outputs(
    estimates: Estimates, found: Findings, samples: Window, targets: Targets, at: Channels, *, uses_reading: bool
) -> Estimates:
    """A target that is a nonlinear output is its prediction, or else the reading less v."""
    rows, sensors = list(targets.outputs), list(targets.outputs.values())
    residuals = found.gains.shape[1] + np.array(sensors)
    # A residual is the predicted reading less the real one, and its radius includes the noise.
    residual, spread = found.center.T[residuals], found.radius.T[residuals]
    reading, noise, padding = (part[sensors] for part in read_outputs(samples, at))
    cancelled = rounding(4) * (np.abs(residual) + spread)
    outputs = Estimates(
        *finite_or_unbounded(reading + residual, spread - noise + padding + cancelled), estimates.alarms
    )
    center, radius = estimates.center.copy(), estimates.radius.copy()
    center[rows], radius[rows], _ = narrowed_by_readings(outputs, samples, at, sensors) if uses_reading else outputs
    return Estimates(center, radius, estimates.alarms)
