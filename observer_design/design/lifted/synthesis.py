"""`design_metzler_observer`: the paper's observer for any detectable plant."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array, as_count, as_nonnegative
from ...errors import InfeasibleError, InputError, SolverError
from ...model.plant import Plant, as_plant
from ...model.records.record import steady_radii
from ...observers.observer import IntervalObserver
from ...steps.lift import Lift
from ..optimal.detectable import detectable_part, find_quotient, missed_mode
from .finishing import finished
from .model import Model, kalman_of, round_model, sped_up
from .observer import MetzlerObserver
from .proof import proved
from .rows import Rows, rated, stable_rows, swept
from .search import Search
from .start_up import LARGE_OVERSHOOT, overshoot, starts_better, stirred
from .starts import modal_starts

# By default T grows to so many rows for each state, or to the second number. A start may need more, up to the third.
_ROWS_PER_STATE, _FEWEST_ROWS, _MOST_ROWS = 4, 12, 1200
# The search aims at a decay rate that is higher than α/2 by this factor, so that it can be proved.
_MARGIN = 1.001
# Where a design fails, so many others are tried that are faster, each by this factor.
_FASTER_DESIGNS, _FASTER = 6, 2.0
_LARGEST_TO_SPEED_UP = 60
# An overshoot is worth a second design only up to so many states, since that doubles the time.
_LARGEST_TO_REDESIGN = 20


def design_metzler_observer(
    plant: Plant,
    sample_time: float | None = None,
    *,
    alpha: float = 0.0,
    order: int | None = None,
    targets: Any = None,
) -> MetzlerObserver:
    """Return a small linear observer with narrow bounds, for any detectable linear plant.

    It is the paper's observer, applied to z = T x. T has at least as many rows as there are states, and is chosen to
    make the steady radius small. `design_gain` is the case T = I, which for most plants has no solution.

    Parameters
    ----------
    plant : Plant
        The model, with constant bounds on w and v. With interval matrices, the observer is designed for their
        centres, and then proved for all of them.
    sample_time : float, optional
        The time between readings. It defaults to the plant's, and without either the sensors are continuous.
    alpha : float
        The radius then decays at least as fast as exp(−α t / 2).
    order : int, optional
        The most rows of T, from the number of states on. More is narrower, and slower to run. By default T grows to
        four rows for each state while that pays, and further if it cannot be stable otherwise.
    targets : list of str, array_like or dict, optional
        What to bound, as for `IntervalObserver`.

    Returns
    -------
    MetzlerObserver
        With its matrices and their proof.

    Raises
    ------
    InfeasibleError
        A mode that no sensor sees decays no faster than α/2.
    SolverError
        No observer was found with so few rows, or none could be proved for the interval matrices.

    See Also
    --------
    design_gain : The same with T = I.
    design_observer : Narrower at start-up and around gaps, but no linear system.

    Examples
    --------
    The double integrator has no gain, but it has this observer:

    >>> plant = od.examples.double_integrator()
    >>> observer = od.design_metzler_observer(plant)
    >>> bool(observer.verification)
    True
    >>> bool(np.all(observer.steady_radius() < 1.05 * od.radius_limit(plant)))
    True
    """
    plant, alpha = as_plant(plant).replace(sample_time=sample_time), as_nonnegative("alpha", alpha)
    if plant.system is not None:
        raise InputError("plant is nonlinear, and a Metzler observer belongs to a linear one. Use design_observer.")
    steady_radii(plant)  # Raises unless the bounds are constant.
    part, Z = detectable_part(plant, IntervalObserver(plant, targets=targets).targets, None)
    if order is not None and as_count("order", order, 1) < len(part.A):
        raise InputError(f"order must be at least {len(part.A)}, the number of states, but is {order}.")
    _check_detectable(part, alpha)

    with np.errstate(all="ignore"):
        if lift := _first_proved(part, part, Z, alpha, order):
            if len(part.A) <= _LARGEST_TO_REDESIGN and overshoot(part, Z, lift) > LARGE_OVERSHOOT:
                with suppress(InfeasibleError, SolverError):
                    other = _first_proved(part, stirred(part), Z, alpha, order)
                    lift = other if other and starts_better(part, Z, other, lift) else lift
            return MetzlerObserver(plant, targets, lift, alpha)
    if not plant.is_exact:
        raise SolverError(
            "No Metzler observer could be proved for these interval matrices: their radii would feed the radius of the "
            "bounds faster than it decays. Narrow them, lower alpha, or use design_observer."
        )
    raise SolverError(
        "A Metzler observer was found, but could not be proved: the plant is too close to undetectable, or alpha too "
        "large, for the precision of floats. Lower alpha, or use design_observer."
    )


def _first_proved(plant: Plant, designed_for: Plant, Z: Array, alpha: float, order: int | None) -> Lift | None:
    """The narrowest design that is proved for the plant. It is `designed_for` one that may have another w."""
    return next((lift for lift in _candidates(designed_for, Z, alpha, order) if proved(plant, Z, lift, alpha)), None)


def _check_detectable(plant: Plant, alpha: float) -> None:
    find_quotient(plant, None)
    if alpha and (mode := missed_mode(plant, sped_up(plant, alpha / 2).A, discrete=bool(plant.dt))):
        pole = mode.pole * np.exp(-alpha / 2 * plant.dt) if plant.dt else mode.pole - alpha / 2
        raise InfeasibleError(
            f"No observer is as fast as α = {alpha:g} asks: no sensor sees "
            f"{replace(mode, pole=pole).describe(plant.states)}. Lower alpha, or add a sensor on one of those states."
        )


def _candidates(plant: Plant, Z: Array, alpha: float, order: int | None) -> Iterator[Lift]:
    """Yield designs of a Metzler observer, for the caller to try to prove in turn.

    The first is the narrowest that the search finds. Then comes one that is as fast as α asks, and for interval
    matrices ever faster ones.
    """
    rate = 0.0
    for attempt in range(1 + bool(alpha) + (0 if plant.is_exact else _FASTER_DESIGNS)):
        is_needed = attempt == bool(alpha)
        with suppress(*(() if is_needed else (InfeasibleError, SolverError))):
            yield _narrowest(plant, Z, _model_at(plant, Z, rate, alpha), rate, order)
        if rate < _MARGIN * alpha / 2:
            rate = _MARGIN * alpha / 2
        elif not plant.is_exact:
            rate = _FASTER * rate or round_model(plant, Z).decay / (plant.sample_time or 1.0) / 2


def _model_at(plant: Plant, Z: Array, rate: float, alpha: float) -> Model:
    try:
        return round_model(sped_up(plant, rate), Z)
    except (InfeasibleError, SolverError):
        round_model(plant, Z)  # Raises if the plant itself is the cause.
        raise SolverError(f"No observer was found that is as fast as α = {alpha:g} asks. Lower alpha.") from None


def _narrowest(plant: Plant, Z: Array, model: Model, rate: float, order: int | None) -> Lift:
    """Search for the narrowest observer on z = T x whose radius decays at least at `rate`.

    `model` describes the plant with its modes made to grow faster by that rate.
    """
    n, search = len(plant.A), Search(model)
    wanted = order or max(_ROWS_PER_STATE * n, _FEWEST_ROWS)
    rows = search.narrowest(_starts(plant, model, rate, order or _MOST_ROWS, wanted), wanted)
    if rows is None:
        remedy = "Raise order, or omit it." if order else "Reduce the model's order, or use design_observer."
        raise SolverError(
            f"No Metzler observer was found with up to {order or _MOST_ROWS} rows. A lightly damped mode that the "
            f"sensors hardly see needs many. {remedy}"
        )
    if rate:
        model = Model.of(plant, Z, model.from_axes, model.decay)
        factor, shift = (np.exp(-rate * plant.sample_time), 0.0) if plant.sample_time else (1.0, rate)
        M = factor * rows.M - shift * np.eye(len(rows.M))
        rows = rated(model, rows.T, M, factor * rows.K, rows.R, rows.S) or rows
        # The radius is now the plant's own, and the targets may draw on it differently.
        if search.can_sweep(rows.T):
            rows = rated(model, *rows[:3], *swept(replace(model, fastest=1.0), rows.T)[2:]) or rows
    return finished(plant, Z, model, rows)


def _starts(plant: Plant, model: Model, rate: float, most_rows: int, wanted: int) -> Iterator[Rows]:
    """Yield first choices of T for the search: the plant's own axes, and the Kalman filter's modes.

    If those modes need too many rows, the modes of faster filters follow.
    """
    if own := stable_rows(model, model.from_axes / np.linalg.norm(model.from_axes, axis=1, keepdims=True)):
        yield own
    step, faster = plant.sample_time, 0.0
    with suppress(InfeasibleError, SolverError):
        for _ in range(_FASTER_DESIGNS):
            gain = model.gain(kalman_of(sped_up(plant, rate + faster))[1]) * np.exp(-faster * (step or 0.0))
            found = list(modal_starts(model, gain, most_rows, wanted))
            yield from found
            if any(len(start.T) <= wanted for start in found) or len(plant.A) > _LARGEST_TO_SPEED_UP:
                return
            poles = np.linalg.eigvals(model.A - gain @ model.C)
            faster = (
                _FASTER * faster
                or np.abs(np.angle(poles[poles.imag != 0]) / step if step else poles.imag).max(initial=0) / 4
            )
