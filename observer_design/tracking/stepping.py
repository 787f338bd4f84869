"""Give the stepwise engine a linear plant's steps."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import TINY
from ..engines.stepwise.error_set import ErrorSet, Findings, Settings
from ..engines.stepwise.step import take
from ..model.plant import Plant
from ..model.records.record import Record, Window
from ..steps.forcing import Forcing
from ..steps.kalman import KalmanCorrection
from ..steps.linear.exact_steps import ExactSteps
from ..steps.linear.interval_steps import IntervalSteps
from .scheme import Scheme

# For each row, a reduction leaves so many generators, or one per state if that is more. Their total stays within the
# next two limits, except that each row gets at least the last number.
_KEPT_PER_ROW, _FEWEST_KEPT, _MOST_KEPT, _LEAST_PER_ROW = 14, 48, 600, 4
# A given gain does not make up for what reductions lose, so it gets this multiple of the squared number of states.
_KEPT_UNDER_A_GAIN = 6
# Unless the settled engine leads, on an exact plant this one applies a gain only if it cuts some radius below
# this share. The readings then count through so many kept ones for each sensor, up to the last number.
# It keeps that many if it has no other help.
_LAZY, _KEPT_PER_SENSOR, _MOST_READINGS = 0.25, 2, 8
# The designed gain leaves some radii several times wider than need be. So only a far deeper cut shows a transient.
_LAZY_IF_STEADY = 0.05
# Under that gain, the readings count through about so many sums, whose time constants are at most so many steps.
_MOST_SUMS, _SUMS_PER_SENSOR, _LONGEST_SUM = 12, (1, 4), 1000
_LONGEST_WINDOW = 4096


def settings_for(plant: Plant, targets: Array | None, *, chooses_gains: bool, kept_readings: int = 0) -> Settings:
    n, limits = len(plant.states), plant.limits
    rows = n + kept_readings
    wanted = max(_KEPT_PER_ROW, n if chooses_gains else _KEPT_UNDER_A_GAIN * n) * rows
    generators = max(_FEWEST_KEPT, min(wanted, _MOST_KEPT), _LEAST_PER_ROW * rows)
    largest = np.full(n, np.inf) if limits is None else np.maximum(-limits.lower, limits.upper)
    return Settings(np.eye(n) if targets is None else np.array(targets, order="C"), largest, generators, kept_readings)


def _steady_settings(plant: Plant, targets: Array | None, kalman: KalmanCorrection) -> Settings:
    """The stepwise engine's settings for a record whose steps are near those of the design.

    It uses the designed gain, and sums of readings with time constants from one step to the Kalman filter's.
    """
    sensors = len(plant.outputs)
    each = int(np.clip(_MOST_SUMS // max(sensors, 1), *_SUMS_PER_SENSOR))
    longest = np.clip(1 / max(1 - kalman.slowest_pole, TINY), 2 ** (each - 1), _LONGEST_SUM)
    settings = settings_for(plant, targets, chooses_gains=True, kept_readings=each * sensors)
    return settings._replace(
        generators=max(settings.generators, settings_for(plant, targets, chooses_gains=False).generators),
        steady_gain=np.array(kalman.state_gain, order="C"),
        below=_LAZY_IF_STEADY,
        fading=np.repeat(1 - 1 / np.geomspace(1, longest, each), sensors),
    )


class LinearStepper:
    """Turns a run's samples into linear steps, and moves the stepwise engine's set through them.

    A reading has so many `unknowns`.
    """

    def __init__(self, scheme: Scheme, record: Record, targets: Array | None) -> None:
        plant, self._scheme = record.plant, scheme
        self._forcing = Forcing(scheme.stepwise, record)
        self.unknowns = len(scheme.stepwise.sampled_channels)
        self.longest_window = max(
            1, min(_LONGEST_WINDOW, 2**20 // len(plant.states) ** 2, self._forcing.longest_window(16))
        )

        settings = settings_for(plant, targets, chooses_gains=scheme.chooses_gains)._replace(
            is_box=scheme.method.is_box
        )
        # Behind a settled engine that leads, this one only predicts the readings that are lost.
        behind = settings._replace(refines=False, generators=settings.generators // 2)
        self._settings = {"": settings, "settled": behind, "stepwise": settings, "steady": settings}
        # A radius that is let grow would feed the error of a model that is not exact.
        if scheme.chooses_gains and plant.is_exact:
            sensors = len(plant.outputs)
            for leader, wanted in (("stepwise", _MOST_READINGS), ("", _KEPT_PER_SENSOR * sensors)):
                kept = max(min(wanted, _MOST_READINGS), sensors)
                lazy = settings_for(plant, targets, chooses_gains=True, kept_readings=kept)
                self._settings[leader] = lazy._replace(below=_LAZY)
            if scheme.kalman:
                self._settings["steady"] = _steady_settings(plant, targets, scheme.kalman)
        self.generators = settings.generators

    @cached_property
    def source(self) -> ExactSteps | IntervalSteps:
        return self.source_with(lambda: self._scheme.stride)

    def source_with(self, stride: Callable[[], int] | None) -> ExactSteps | IntervalSteps:
        kind = ExactSteps if self._scheme.plant.is_exact else IntervalSteps
        return kind(self._forcing, self._scheme.typical_step, stride)

    def advance(self, errors: ErrorSet, window: Window, used: Mask, leader: str) -> tuple[ErrorSet, Findings]:
        """Take the window's steps, or if it has one sample, only its reading. A gain may be chosen for each reading
        that is `used`. `leader` says which engine has been the narrower."""
        steps = self.source.first(window) if len(window.times) == 1 else self.source.steps(window)
        return take(errors, steps._replace(present=used.T.copy()), self._settings[leader])
