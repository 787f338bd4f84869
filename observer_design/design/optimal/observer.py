"""An observer for every detectable plant, as tight as its sensors allow."""

import warnings
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...display import Table, progress_bar
from ...enclosures.rounding import TINY
from ...errors import InputError
from ...estimation.observer import IntervalObserver, as_targets
from ...estimation.opening import PresentReading, reading_weights
from ...model.plant import Plant, as_plant
from ...sampling.corrections import Correction
from ...sampling.error_system import ErrorSystem
from ...sampling.kalman import InnovationFilter, KalmanCorrection
from .innovations import KalmanResponse, sampled_plant, starting_filter
from .limit import is_affordable, limit_of
from .weights import best_filter, truncated, work

_MEMORIES = (0, 4, 8, 16, 32, 48)
# Rough multiplications per iteration of the LPs, for a dozen targets and for more.
_BUDGETS = (3e9, 8e9)
_MOST_MEMORY_STATES = 2000


class DesignedObserver(IntervalObserver):
    """The `IntervalObserver` that `design_observer` returns.

    Attributes
    ----------
    memory : int
        The number of filter states per sensor.
    fallback : str or None
        Why these are only the Kalman filter's bounds, if so.
    kalman_radius : array
        The steady radius of the Kalman filter that the design started from.
    """

    memory: int
    fallback: str | None
    _response: KalmanResponse

    def __init__(
        self, response: KalmanResponse, targets: Array | None, correction: KalmanCorrection, fallback: str | None
    ) -> None:
        super().__init__(response.plant, targets=targets)
        memory = len(correction.filter_A) // max(len(response.plant.C), 1)
        self.__dict__.update(_correction=correction, _response=response, memory=memory, fallback=fallback)

    @property
    def kalman_radius(self) -> Array:
        return self._designed_radii[-1].copy()

    @cached_property
    def _designed_radii(self) -> Array:
        return super()._steady_radii(self._system(self.plant))

    @cached_property
    def _limit(self) -> Array | None:
        return limit_of(self._response) if is_affordable(self._response) else None

    @cached_property
    def _reading_weights(self) -> Array:
        return reading_weights(self.plant, self._response.Z, self._response.scale, self._designed_radii.min(axis=0))

    def _stand_ins(self, plant: Plant, ramp: bool = False) -> list[ErrorSystem]:
        corrections = [Correction(plant)]
        if self._reading_weights.any():
            corrections.append(PresentReading(plant, self._reading_weights))
        return [ErrorSystem(plant, correction, self.targets, ramp=ramp) for correction in corrections]

    def _steady_radii(self, system: ErrorSystem) -> Array:
        is_designed = system.plant.sample_time == self.plant.sample_time
        return self._designed_radii if is_designed else super()._steady_radii(system)

    def _table(self) -> Table:
        radii, limit = self._designed_radii.min(axis=0), self._limit
        name, reference = ("Kalman filter", self.kalman_radius) if limit is None else ("limit", limit)
        rows = [
            (signal, f"{radius:.4g}", f"{other:.4g}", f"{radius / other:.3f}" if other else "")
            for signal, radius, other in zip(self.names, radii, reference, strict=True)
        ]
        notes = [self.fallback, "The limit is too costly to compute here." if limit is None else None]
        return Table(
            f"IntervalObserver (designed for a sample time of {self.plant.sample_time:g}, memory {self.memory})",
            rows,
            ("signal", "steady radius", name, "ratio"),
            " ".join(filter(None, notes)),
        )


def design_observer(
    plant: Plant,
    sample_time: float | None = None,
    *,
    targets: ArrayLike | None = None,
    progress: bool | None = None,
    memory: int | None = None,
) -> DesignedObserver:
    """Return an observer whose steady radius is minimised, for any detectable plant.

    It adds to a Kalman filter's estimate the combination of present and past innovations that has the least
    worst-case error. Its radius is then computed afresh, so that soundness does not rest on the optimisation.
    If that fails or is too large, the result is the Kalman filter's tightest bounds, with a warning.

    Parameters
    ----------
    plant : Plant
        The model, with constant bounds on w and v.
    sample_time : float, optional
        The time between readings. It defaults to the plant's, and one is required.
    targets : array_like, optional
        A matrix Z: bound Z x in place of x.
    progress : bool, optional
        Whether to show a progress bar. By default a long design shows one in a terminal or a notebook.
    memory : int, optional
        Filter states per sensor. More is tighter, and slower to design and run. By default it grows until
        little more is gained.

    Raises
    ------
    InfeasibleError
        The plant is undetectable.
    """
    if memory is not None and (isinstance(memory, bool) or not isinstance(memory, int | np.integer) or memory < 0):
        raise InputError(f"memory must be a whole number, zero or more, but is {memory!r}.")
    plant = sampled_plant(as_plant(plant), sample_time)
    chosen = as_targets(targets, plant)
    Z = np.eye(len(plant.A)) if chosen is None else chosen
    if memory is not None and memory * len(plant.C) > _MOST_MEMORY_STATES:
        raise InputError(f"memory times the number of sensors must be at most {_MOST_MEMORY_STATES}. Lower it.")
    kalman, floor = starting_filter(plant, Z)
    response = KalmanResponse(plant, Z, kalman)
    memories = (
        [size for size in _MEMORIES if work(response, size) <= _BUDGETS[len(Z) > 12]]
        if memory is None
        else [int(memory)]
    )

    cause = "is too large (choose fewer targets, or force it with memory=)"
    if memories:
        try:
            innovations = _shortest_good_filter(response, memories, progress)
            observer = DesignedObserver(response, chosen, KalmanCorrection(plant, Z, floor, innovations), None)
            optimised, plain = observer._designed_radii
            if np.any(optimised <= 1.001 * plain + TINY):
                return observer if memory is not None else _slimmed(observer, innovations, floor)
            cause = "found nothing narrower"
        except (np.linalg.LinAlgError, MemoryError, FloatingPointError) as error:
            cause = f"failed ({type(error).__name__})"
    fallback = f"The optimisation {cause}, so the observer falls back to the Kalman filter's tightest bounds."
    warnings.warn(fallback, stacklevel=2)
    return DesignedObserver(response, chosen, kalman, fallback)


def _slimmed(observer: DesignedObserver, full: InnovationFilter, floor: float) -> DesignedObserver:
    """The observer with half the filter states, which runs much faster, if that costs next to nothing."""
    response, radii = observer._response, observer.steady_radius()
    if not 32 <= len(full.A) <= 200 or len(response.plant.A) > 10:
        return observer
    half = truncated(response, full, radii, len(full.A) // 2)
    slim = DesignedObserver(response, observer.targets, KalmanCorrection(response.plant, response.Z, floor, half), None)
    return slim if np.all(slim.steady_radius() <= 1.006 * radii) else observer


def _shortest_good_filter(response: KalmanResponse, memories: list[int], progress: bool | None) -> InnovationFilter:
    """Lengthen the memory until that stops paying, and take the shortest that is nearly as good as any."""
    found: list[tuple[InnovationFilter, Array]] = []
    with (
        progress_bar(len(memories), "Designing the observer", " designs", progress) as count,
        np.errstate(all="ignore"),
    ):
        for memory in memories:
            innovations, radii = best_filter(response, memory)
            count(1)
            if not np.isfinite(radii).all():
                continue
            found.append((innovations, radii))
            if memory >= 16 and len(found) > 1 and np.all(found[-2][1] <= 1.002 * radii + 1e-9 * found[0][1]):
                break
    if not found:
        raise FloatingPointError
    best = np.min([radii for _, radii in found], axis=0) + 1e-9 * found[0][1] + TINY
    excess = np.array([(radii / best).max() for _, radii in found])
    return found[int(np.argmax(excess <= max(1.004, excess.min())))][0]
