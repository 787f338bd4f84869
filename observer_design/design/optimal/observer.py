"""`design_observer`: the search for the narrowest observer of a detectable plant."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array, as_count
from ...display import progress_bar
from ...enclosures.rounding import TINY
from ...errors import InfeasibleError, InputError, warn
from ...model.plant import Plant, as_plant
from ...steps.kalman import InnovationFilter, KalmanCorrection
from .designed import DesignedObserver
from .detectable import detectable_part, find_quotient, sampled_plant
from .innovations import KalmanResponse, starting_filter
from .tolerant import TolerantObserver
from .weights import best_filter, truncated, work

# The memories that are tried, in this order.
_MEMORIES = (0, 4, 8, 16, 32, 48)
_MOST_FILTER_STATES = 2000
# The most kept readings, and the most pieces.
_MOST_EFFORT = 1024

# Rough multiplications per iteration that the LPs may take, for up to a dozen targets and for more.
_FEW_TARGETS = 12
_BUDGET_FOR_FEW = 3e9
_BUDGET_FOR_MANY = 8e9

# The search ends once a memory of at least this size narrows no radius by more than this factor.
_LEAST_FINAL_MEMORY = 16
_CONVERGED_RATIO = 1.002
# A shorter memory runs faster, so it is preferred if its radii are within this factor of the best.
_SHORTER_RATIO = 1.004
# In these comparisons, a radius below this share of the first design's counts as zero.
_NEGLIGIBLE_SHARE = 1e-9
# The optimisation has failed if every radius exceeds the Kalman filter's by more than this factor.
_FAILED_RATIO = 1.001

# Halving the filter's order is tried for these orders on small plants, where the filter dominates the run time.
_REDUCIBLE_ORDERS = range(32, 201)
_LARGEST_REDUCED_PLANT = 10
_REDUCED_RATIO = 1.006


def design_observer(
    plant: Plant,
    sample_time: float | None = None,
    *,
    targets: Any = None,
    progress: bool | None = None,
    memory: int | None = None,
    kept_readings: int | None = None,
    pieces: int | None = None,
    faulty_sensors: int = 0,
) -> DesignedObserver:
    """Return an observer whose steady radius is minimised, for any detectable plant.

    The design starts from a Kalman filter. It adds a weighted sum of the filter's present and past innovations, with
    the weights that give the least worst-case error. The radius is computed separately, so the bounds hold even if
    the weights are poor. If the optimisation fails or is too large, you get a warning and the Kalman filter's bounds.

    Those weights suit a settled run with equal steps. At the start of a run, and around gaps, uneven steps and changing
    bounds, the observer instead chooses a new gain at each step. With interval matrices or a nonlinear system it always
    does so, and needs no sample time. Interval matrices with a sample time get the weights of their centre too.

    Parameters
    ----------
    plant : Plant
        The model, with constant bounds on w and v.
    sample_time : float, optional
        The time between readings. It defaults to the plant's. A linear plant with exact matrices needs one.
    targets : list of str, array_like or dict, optional
        What to bound, as for `IntervalObserver`. Only these need to be detectable.
    progress : bool, optional
        Whether to show a progress bar. By default a long design shows one in a terminal or a notebook.
    memory : int, optional
        Filter states per sensor. More is tighter, and slower to design and run. By default it grows until
        little more is gained.
    kept_readings : int, optional
        The most past readings that cut the set where they actually lay. More is narrower and slower. By default a
        nonlinear plant, or one with faulty sensors, keeps up to 4n + 8 for n states. Any other keeps none, and has the
        radius that suits the worst readings. With 8 for each state it comes close to the exact set.
    pieces : int, optional
        The most pieces that a nonlinear plant's set is split into while it is too wide to linearise. By default 16.
    faulty_sensors : int
        The bounds then hold while at most so many sensors read anything at all. They are unknown, but the same
        throughout. Each set of so many takes a run of its own, and there may be up to 64 sets.

    Returns
    -------
    DesignedObserver
        Call its `run` or `start`. Its printout has the steady radii.

    Raises
    ------
    InfeasibleError
        A state or target is undetectable.
    InputError
        An exact linear plant has no sample time, or has bounds on w or v that vary.

    See Also
    --------
    radius_limit : The least radius that any estimator can promise.
    design_metzler_observer : A small linear observer, for a controller.

    Examples
    --------
    Bound a velocity from readings of the position:

    >>> plant = od.examples.double_integrator()
    >>> observer = od.design_observer(plant, targets=["velocity"])
    >>> observer.steady_radius().round(2)
    array([0.2])
    >>> t = 0.05 * np.arange(50)
    >>> truth = od.simulate(plant, t, seed=0)
    >>> observer.run(t, truth.outputs).contains(truth.states[1])
    True
    """
    _check_count("memory", memory, 0)
    _check_count("kept_readings", kept_readings, 0)
    _check_count("pieces", pieces, 1)
    plant = as_plant(plant).replace(sample_time=sample_time)
    if plant.system is None and pieces not in (None, 1):
        raise InputError("pieces belongs to a nonlinear plant. Omit it, and narrow a linear one with kept_readings=.")
    given = {"kept_readings": kept_readings, "pieces": pieces}
    effort = {name: int(value) for name, value in given.items() if value is not None}
    if as_count("faulty_sensors", faulty_sensors, 0):
        if memory:
            raise InputError("memory belongs to the settled engine, which faulty_sensors does not use. Omit it.")
        return TolerantObserver(plant, targets, effort, int(faulty_sensors))
    observer = DesignedObserver(plant, targets, effort)
    if plant.is_exact:
        observer = _optimised(observer, memory, progress)
        if observer.fallback:
            warn(observer.fallback)
        return observer
    if memory:
        raise InputError("memory belongs to a linear plant whose matrices are known exactly. Omit it.")
    if plant.system is not None:
        return observer
    # The centre plant is one of the family, so what no sensor sees in it cannot be bounded.
    if plant.limits is None:
        find_quotient(plant, observer.targets)
    try:
        return _optimised(observer, memory, progress)
    except (InputError, InfeasibleError):  # The centre plant has no steady state to design for.
        return observer


def _check_count(name: str, value: Any, least: int) -> None:
    if value is not None and as_count(name, value, least) > _MOST_EFFORT and name != "memory":
        raise InputError(f"{name} must be at most {_MOST_EFFORT}, but is {value}. For a whole log at once, use smooth.")


def _optimised(plain: DesignedObserver, memory: int | None, progress: bool | None) -> DesignedObserver:
    """A copy of the observer with the estimator added that is narrowest for a long run of its plant.

    With interval matrices, the estimator is designed for their centre.
    """
    plant = sampled_plant(plain.plant, None)
    quotient = find_quotient(plant, plain.targets)
    part, Z = detectable_part(plant, plain.targets, quotient)
    if memory is not None and memory * len(plant.C) > _MOST_FILTER_STATES:
        raise InputError(f"memory times the number of sensors must be at most {_MOST_FILTER_STATES}. Lower it.")

    # The Kalman filter makes the error stable. What is added to its estimate cannot undo that, and the error is
    # linear in it, so the rest of the design is convex.
    kalman, floor = starting_filter(part, Z)
    response = KalmanResponse(part, Z, kalman)
    observer_with = partial(plain._with_design, quotient, response)
    memories = _affordable_memories(response) if memory is None else [int(memory)]

    cause = "is too large (choose fewer targets, or force it with memory=)"
    if memories:
        try:
            innovation_filter = _shortest_good_filter(response, memories, progress)
            observer = observer_with(KalmanCorrection(part, Z, floor, innovation_filter))
            # Judge the result by its guaranteed radii, not by the optimiser's own estimate of them.
            optimised_radius, kalman_radius = observer._designed_radii
            if np.any(optimised_radius <= _FAILED_RATIO * kalman_radius + TINY):
                return observer if memory is not None else _with_reduced_order(observer, observer_with)
            cause = "found nothing narrower"
        except (np.linalg.LinAlgError, MemoryError, FloatingPointError) as error:
            cause = f"failed ({type(error).__name__})"

    fallback = f"The optimisation {cause}, so the observer falls back to the Kalman filter's tightest bounds."
    return observer_with(kalman, fallback)


def _affordable_memories(response: KalmanResponse) -> list[int]:
    budget = _BUDGET_FOR_FEW if len(response.Z) <= _FEW_TARGETS else _BUDGET_FOR_MANY
    return [memory for memory in _MEMORIES if work(response, memory) <= budget]


def _with_reduced_order(
    observer: DesignedObserver, observer_with: Callable[[KalmanCorrection], DesignedObserver]
) -> DesignedObserver:
    """The observer with half the filter states, which runs much faster, if that costs next to nothing."""
    full = observer._correction.innovation_filter
    assert full is not None
    order = len(full.A)
    if order not in _REDUCIBLE_ORDERS or len(observer.plant.A) > _LARGEST_REDUCED_PLANT:
        return observer
    response = observer._response
    radii = observer._designed_radii.min(axis=0)
    half = truncated(response, full, radii, order // 2)
    reduced = observer_with(observer._kalman_correction(half))
    return reduced if np.all(reduced._designed_radii.min(axis=0) <= _REDUCED_RATIO * radii) else observer


def _shortest_good_filter(response: KalmanResponse, memories: list[int], progress: bool | None) -> InnovationFilter:
    """Choose the filter on the Kalman innovations: the shortest that is nearly as narrow as any tried.

    The memory is lengthened until that stops paying.
    """
    filters: list[InnovationFilter] = []
    radii: list[Array] = []
    with (
        progress_bar(len(memories), "Designing the observer", " designs", progress) as count,
        np.errstate(all="ignore"),
    ):
        for memory in memories:
            innovation_filter, radius = best_filter(response, memory)
            count(1)
            if not np.isfinite(radius).all():
                continue
            filters.append(innovation_filter)
            radii.append(radius)
            # A tie between two short memories says little about what a long one would gain.
            if memory < _LEAST_FINAL_MEMORY or len(radii) < 2:
                continue
            if np.all(radii[-2] <= _CONVERGED_RATIO * radius + _NEGLIGIBLE_SHARE * radii[0]):
                break
    if not filters:
        raise FloatingPointError

    # Rate each filter by its worst target, against the best that any filter reached on that target.
    best = np.min(radii, axis=0) + _NEGLIGIBLE_SHARE * radii[0] + TINY
    ratios = (np.array(radii) / best).max(axis=1)
    is_good = ratios <= max(_SHORTER_RATIO, ratios.min())
    return filters[int(np.argmax(is_good))]
