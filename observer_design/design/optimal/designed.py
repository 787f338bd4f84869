"""The observer that `design_observer` returns."""

from copy import copy
from functools import cached_property
from typing import Any, NotRequired, TypedDict

import numpy as np

from ...arrays import Array
from ...display import Table
from ...errors import InputError, warn
from ...export.c.numbers import Code, Real
from ...export.c.stepwise import stepwise_code
from ...export.statespace import settled_statespace
from ...model.plant import Plant, exact_plant
from ...model.targets import Targets
from ...observers.observer import IntervalObserver
from ...steps.corrections import Correction
from ...steps.error_system import ErrorSystem
from ...steps.kalman import InnovationFilter, KalmanCorrection
from ...storage import store_as
from ...tracking.estimates import NARROWER
from ...tracking.scheme import Scheme
from .detectable import Quotient, detectable_part
from .innovations import KalmanResponse
from .limit import is_affordable, limit_of

# A chosen gain can turn the error within one step, so steps are cut into so many pieces.
PIECES = 4
_NOT_LINEAR = (
    "to_statespace gives the Metzler observer of a gain L, and design_observer has none. Use design_metzler_observer "
    "for bounds from a python-control system, steady_filter() for this estimate as one, or start() for its bounds."
)


class _Design(TypedDict):
    """What fixes a designed observer besides its plant and targets. It is plain data, since pickles hold it."""

    noise_floor: float
    state_scale: Array
    innovation_filter: dict[str, Array] | None
    quotient: NotRequired[Quotient | None]


class DesignedObserver(IntervalObserver):
    """The observer that `design_observer` returns. It has the methods of an `IntervalObserver`.

    It has no fixed gain. It chooses one at each sample, and where the record is regular it also runs an estimator that
    was optimised for a long run. A nonlinear plant, or interval matrices without a sample time, get only the first.

    Attributes
    ----------
    memory : int
        The number of filter states per sensor.
    faulty_sensors : int
        How many sensors may read anything at all.
    fallback : str or None
        None if the optimisation succeeded. Otherwise, why the observer uses the Kalman filter alone.
    kalman_radius : array
        The steady radius of the Kalman filter that the design started from.

    See Also
    --------
    design_observer : Makes one.
    IntervalObserver : Has `run`, `start`, `smooth` and the other methods.

    Examples
    --------
    >>> observer = od.design_observer(od.examples.double_integrator())
    >>> observer.steady_radius().round(2)
    array([0.01, 0.2 ])
    >>> bool(observer.steady_radius()[1] < observer.kalman_radius[1])
    True
    """

    memory: int = 0
    faulty_sensors: int = 0
    fallback: str | None = None
    _design: _Design | None = None
    _uses_present_reading = True

    def __init__(self, plant: Plant, targets: Any, effort: dict[str, int]) -> None:
        """Set up an observer that has no optimised estimator yet. Only `design_observer` calls it."""
        super().__init__(plant, targets=targets)
        vars(self).update(_effort=effort)

    def _with_design(
        self,
        quotient: Quotient | None,
        response: KalmanResponse,
        correction: KalmanCorrection,
        fallback: str | None = None,
    ) -> "DesignedObserver":
        observer = copy(self)
        innovation_filter = correction.innovation_filter
        design = _Design(
            noise_floor=correction.noise_floor,
            state_scale=correction.scale,
            innovation_filter=None if innovation_filter is None else dict(vars(innovation_filter)),
            quotient=quotient,
        )
        memory = len(correction.filter_A) // max(len(self.plant.C), 1)
        vars(observer).update(memory=memory, fallback=fallback, _design=design)
        # The design has already built these two. Only an observer loaded from a pickle builds them again.
        vars(observer).update(_correction=correction, _response=response)
        return observer

    @property
    def kalman_radius(self) -> Array:
        self._refuse_functions("kalman_radius")
        exact_plant(self.plant, "kalman_radius", "The radius depends on the trajectory: run on data from simulate.")
        return self._feedthrough(self.plant).steady(self._designed_radii[-1])[0]

    def steady_filter(self) -> Any:
        """Return the linear filter that the centre of the bounds settles to, as a discrete python-control system.

        The filter takes u and y, and returns the targets. Its signals have the plant's names, but a target that is
        named like a signal in u or y gets the ending ``_estimate``. It holds u over each step. Once its initial
        transient has died out, its error is at most `steady_radius`.

        It takes w and v to be centred on zero. If they are not, subtract the plant's response to their centres from y,
        and add that response to the estimate.

        Returns
        -------
        control.StateSpace
            With the design's sample time.

        Raises
        ------
        InputError
            The plant is not exact and linear, a target is a function, or sensors may be faulty.

        See Also
        --------
        MetzlerObserver : A linear system that gives the bounds too.

        Examples
        --------
        >>> estimator = od.design_observer(od.examples.dc_motor()).steady_filter()
        >>> estimator.input_labels, estimator.output_labels, estimator.dt
        (['voltage', 'tachometer'], ['speed', 'current'], 0.01)
        """
        self._refuse_functions("steady_filter")
        exact_plant(self.plant, "steady_filter", "Use start() in a loop.")
        system, radii = self._steady_system(self.plant), self._designed_radii
        # A run takes the Kalman filter's own estimate where that is the narrower.
        estimate = np.where(radii[-1] < NARROWER * radii[0], len(radii) - 1, 0)
        rows = system.targets.start + estimate * len(self.names) + np.arange(len(self.names))
        _, is_read = self._feedthrough(self.plant).steady(radii.min(axis=0))
        return settled_statespace(system, self._targets, rows, is_read)

    def to_statespace(self, sample_time: float | None = None) -> Any:
        """Raise `InputError`, since no linear system gives these bounds. Use `steady_filter` for their centre.

        Parameters
        ----------
        sample_time : float, optional
            Not used.

        Raises
        ------
        InputError
            Always.

        See Also
        --------
        steady_filter : The centre as a linear system.
        design_metzler_observer : An observer that is one.

        Examples
        --------
        >>> od.design_observer(od.examples.dc_motor()).to_statespace()
        Traceback (most recent call last):
            ...
        observer_design.errors.InputError: to_statespace gives the Metzler observer of a gain L, ...
        """
        raise InputError(_NOT_LINEAR)

    def _as_c(self, targets: Targets, real: Real) -> tuple[Code, Array]:
        if self._effort.get("kept_readings"):
            warn("The C code keeps no readings, so kept_readings is not used, and its bounds are wider than these.")
        with np.errstate(all="ignore"):
            scheme = self._scheme(False, False)
            radii = None if scheme.kalman is None else self._designed_radii.min(axis=0)
            return stepwise_code(scheme, targets, real, radii)

    @property
    def _rows(self) -> Array:
        raise InputError(_NOT_LINEAR)

    @cached_property
    def _correction(self) -> KalmanCorrection:
        """The designed Kalman filter with its filter on the innovations, for the detectable part of the plant."""
        assert self._design is not None
        matrices = self._design["innovation_filter"]
        return self._kalman_correction(None if matrices is None else InnovationFilter(**matrices))

    @cached_property
    def _response(self) -> KalmanResponse:
        return KalmanResponse(*self._detectable(self.plant), self._kalman_correction(None))

    @cached_property
    def _designed_radii(self) -> Array:
        """The steady radii at the designed sample time, one row per estimate. The last is the Kalman filter's."""
        return super()._steady_radii(self._steady_system(self.plant))

    @cached_property
    def _limit(self) -> Array | None:
        return self._feedthrough(self.plant).limit(limit_of(self._response)) if is_affordable(self._response) else None

    def _detectable(self, plant: Plant) -> tuple[Plant, Array]:
        assert self._design is not None
        return detectable_part(plant, self.targets, self._design.get("quotient"))

    def _kalman_correction(self, innovation_filter: InnovationFilter | None) -> KalmanCorrection:
        """The designed Kalman filter, with this filter on its innovations."""
        assert self._design is not None
        floor, scale = self._design["noise_floor"], self._design["state_scale"]
        return KalmanCorrection(*self._detectable(self.plant), floor, innovation_filter, scale=scale)

    def _scheme(self, continuous_sensor: bool, ramp: bool) -> Scheme:
        plant = self._needed(self.plant)
        if self._design is None:
            return Scheme(
                ErrorSystem(plant, Correction(plant, PIECES), ramp=ramp), None, self._method, chooses_gains=True
            )
        # A quotient is right only to rounding, so a run carries all states, and takes only its gains from there.
        correction = self._correction
        if quotient := self._design.get("quotient"):
            correction = correction.lifted(np.eye(len(plant.A))[:, quotient["states"]])
        open_loop = ErrorSystem(plant, Correction(plant, correction.pieces(correction.step)), ramp=ramp)
        settled, promise = (
            ErrorSystem(plant, correction, self._needed_targets, ramp=ramp),
            self._designed_radii.min(axis=0),
        )
        return Scheme(open_loop, settled, self._method, chooses_gains=True, promise=promise)

    def _steady_system(self, plant: Plant) -> ErrorSystem:
        part, Z = self._detectable(plant)
        return ErrorSystem(part, self._correction, Z)

    def _steady_radii(self, system: ErrorSystem) -> Array:
        is_designed = system.plant.sample_time == self.plant.sample_time
        return self._designed_radii if is_designed else super()._steady_radii(system)

    def _table(self) -> Table:
        if self._functions or self.faulty_sensors or not self.plant.is_exact:
            kind = "targets that are functions" if self.plant.is_exact else "a model that is not exact"
            kind = f"up to {self.faulty_sensors} faulty sensor(s)" if self.faulty_sensors else kind
            note = "The radius depends on the trajectory. To see it, run on data from simulate."
            return Table(f"DesignedObserver (for {kind})", [(name,) for name in self.names], ("signal",), note)
        radii, _ = self._feedthrough(self.plant).steady(self._designed_radii.min(axis=0))
        limit = self._limit
        # The radii are judged against the limit, or against the Kalman filter where the limit costs too much.
        name, reference = ("Kalman filter", self.kalman_radius) if limit is None else ("limit", limit)
        rows = [
            (signal, f"{radius:.4g}", f"{other:.4g}", f"{radius / other:.3f}" if other else "")
            for signal, radius, other in zip(self.names, radii, reference, strict=True)
        ]
        notes = [self.fallback, "The limit is too costly to compute here." if limit is None else None]
        return Table(
            f"DesignedObserver (for a sample time of {self.plant.sample_time:g}, memory {self.memory})",
            rows,
            ("signal", "steady radius", name, "ratio"),
            " ".join(filter(None, notes)),
        )


# The kinds that earlier releases wrote.
store_as(DesignedObserver, "adaptive observer")
store_as(DesignedObserver, "designed observer")
