"""The observer that `design_observer` returns when some sensors may be faulty."""

import math
from copy import copy
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from ...arrays import Mask, frozen
from ...display import listing
from ...errors import InfeasibleError, InputError, SolverError, UnboundedWarning, warn
from ...model.plant import Plant
from ...model.records.record import Record
from ...steps.corrections import Correction
from ...steps.error_system import ErrorSystem
from ...steps.kalman import KalmanCorrection
from ...storage import store_as
from ...tracking.following import usual_kept_readings
from ...tracking.scheme import Scheme
from ...tracking.suspects import SuspectTracker, labels_of
from ...tracking.tracker import Tracker
from .designed import PIECES, DesignedObserver
from .detectable import detectable_part, find_quotient, sampled_plant
from .innovations import starting_filter

# The most sets of sensors that may be faulty. Each is one run.
MOST_LABELS = 64


class TolerantObserver(DesignedObserver):
    """A `DesignedObserver` whose bounds hold while up to `faulty_sensors` sensors read anything at all."""

    def __init__(self, plant: Plant, targets: Any, effort: dict[str, int], faulty_sensors: int) -> None:
        """Set up the observer, and check that so many sensors may be faulty. Only `design_observer` calls it."""
        sensors = len(plant.outputs)
        if faulty_sensors >= sensors:
            raise InputError(
                f"faulty_sensors must be less than the number of sensors, {sensors}, or no reading could be trusted. "
                "For bounds without readings, use IntervalObserver(plant)."
            )
        if (count := math.comb(sensors, faulty_sensors)) > MOST_LABELS:
            raise InputError(
                f"faulty_sensors = {faulty_sensors} gives {count} sets of sensors to follow, and the limit is "
                f"{MOST_LABELS}. Lower it, or use fewer sensors."
            )
        if plant.system is None:
            # Only a set that follows the data finds that readings contradict each other.
            effort = {"kept_readings": usual_kept_readings(len(plant.A))} | effort
        super().__init__(plant, targets, effort)
        vars(self).update(faulty_sensors=faulty_sensors)
        if plant.system is None and plant.limits is None:
            find_quotient(plant, self.targets)
            self._warn_of_needed_sensors()

    def _warn_of_needed_sensors(self) -> None:
        for label in self._labels:
            try:
                find_quotient(_blinded(self.plant, label), self.targets)
            except InfeasibleError as error:
                warn(
                    f"The bounds grow without end for as long as {listing(list(compress(self.plant.outputs, label)))} "
                    f"may be faulty, since the other sensors cannot bound the targets. {error}",
                    UnboundedWarning,
                )
                return

    @cached_property
    def _labels(self) -> Mask:
        return labels_of(len(self.plant.outputs), self.faulty_sensors)

    @cached_property
    def _label_schemes(self) -> dict[bool, list[Scheme | None]]:
        return {}

    def _tracker(self, record: Record, *, continuous_sensor: bool = False, ramp: bool = False) -> Tracker:
        if ramp not in self._label_schemes:
            with np.errstate(all="ignore"):
                self._label_schemes[ramp] = [self._scheme_without(label, ramp) for label in self._labels]
        targets, effort = self._targets._replace(Z=self._needed_targets), self._effort
        schemes = self._label_schemes[ramp]
        trackers = [Tracker(record, targets, each, chooses_gains=True, ramp=ramp, **effort) for each in schemes]
        return SuspectTracker(trackers, self._labels)

    def _scheme_without(self, ignored: Mask, ramp: bool) -> Scheme | None:
        """The scheme for a run that ignores these sensors, or None for a nonlinear plant.

        It has the stepwise engine alone, with the Kalman gain of the other sensors for steps that are regular.
        """
        if self.plant.system is not None:
            return None
        plant = self._needed(self.plant)
        try:
            kalman = self._kalman_without(ignored) if plant.is_exact else None
        except (InputError, InfeasibleError, SolverError):  # There is no steady state to design for.
            kalman = None
        system = ErrorSystem(plant, Correction(plant, PIECES), ramp=ramp)
        return Scheme(system, None, self._method, chooses_gains=True, kalman=kalman, ignored=ignored)

    def _kalman_without(self, ignored: Mask) -> KalmanCorrection:
        plant = _blinded(sampled_plant(self._needed(self.plant), None), ignored)
        find_quotient(plant, None)
        return starting_filter(*detectable_part(plant, None, None))[0]

    def _refuse_if_tolerant(self, what: str) -> None:
        raise InputError(
            f"{what} trusts every sensor, so it does not go with faulty_sensors. Use run or start. Once a sensor is "
            "proved faulty, you can also make its readings NaN and use a plain design_observer."
        )


def _blinded(plant: Plant, ignored: Mask) -> Plant:
    """A copy of the plant in which the ignored sensors see nothing: their rows of C and H are zero."""
    blind = copy(plant)
    vars(blind).update(C=frozen(plant.C * ~ignored[:, None]), H=frozen(plant.H * ~ignored[:, None]))
    return blind


store_as(TolerantObserver, "tolerant observer")
