"""`calibrate`: intervals for w and v from a log with a measured truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Mask, as_number
from ...display import Table, Tabular, listing
from ...enclosures.box import Box
from ...errors import InputError, SolverError, warn
from ...model.interval import Interval
from ...model.labelling.labelled import labelled_parts
from ...model.labelling.rows import RowIndexes, check_rows
from ...model.plant import Plant, as_plant, trial_state, with_constants
from ...model.records.log import CheckedLog, checked_log
from ...model.records.record import rows_of_run
from ...model.records.signals import as_truth
from ...model.signal_bounds import signals_of
from ...storage import Stored
from .cover import Cover, Prior, Problem, Units, least_cover
from .residuals import Model, Residuals, Trajectory

_FEWEST_SAMPLES = 4
# The model is linearised again, at most so often, until that misses it by this share of a residual's natural size.
_MOST_ROUNDS, _CONVERGED = 25, 1e-4
# Each radius gains this share of its natural size, for that miss and for the solver's tolerance.
_SLACK = 2e-4
# More than this share of a state's residual is unexplained in earnest.
_UNEXPLAINED = 1e-3
# Where a sensor sees a state without a truth, its centre is so many times as dear to move as that of w.
_TRUST_IN_SENSORS = 4.0


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Tabular, Stored):
    """The result of `calibrate`. A log is evidence, and no proof: another stretch may need wider intervals.

    Attributes
    ----------
    plant : Plant
        The plant with a w and a v that cover the log, and with their radii times `margin`.
    margin : float
        As given.
    needed : dict of array
        The held-out check, under "w" and "v", each shaped (entries, 2). The first column has the margin that the
        intervals of the log's first half needed to cover its second half, and the other column the reverse. It is NaN
        for an entry that the log does not show, which keeps its interval.

    See Also
    --------
    calibrate : Makes one.

    Examples
    --------
    >>> plant, t = od.examples.dc_motor(), 0.01 * np.arange(400)
    >>> truth = od.simulate(plant, t, seed=0)
    >>> found = od.calibrate(plant, t, truth.outputs, states=truth.states)
    >>> found.needed["v"].round(1)
    array([[1., 1.]])
    """

    plant: Plant
    margin: float
    needed: Mapping[str, Array]
    _hidden: tuple[str, ...]

    def _entries(self) -> list[tuple[str, float, float, Array]]:
        """The name, the centre, the radius and the held-out check's margins, for each entry of w and v."""
        entries: list[tuple[str, float, float, Array]] = []
        for kind, needed in self.needed.items():
            bounds, names = getattr(self.plant, kind), signals_of(self.plant, kind)[1]
            labels = [f"{kind}[{index}]" + (f" ({names[index]})" if names else "") for index in range(len(needed))]
            entries += zip(labels, bounds.center, bounds.radius, needed, strict=True)
        return entries

    def _doubt(self) -> str:
        if short := [name for name, *_, needed in self._entries() if np.any(needed > self.margin)]:
            return (
                f"The held-out check fails for {listing(short)}: one half of the log needed more than a margin of "
                f"{self.margin:g} to cover the other. Expect misses. Raise margin, use a longer log, or mend the model."
            )
        return ""

    def _table(self) -> Table:
        rows = [
            (
                name,
                f"{center:.4g}",
                f"{radius:.4g}",
                *("no data" if np.isnan(each) else f"{each:.3g}" for each in needed),
            )
            for name, center, radius, needed in self._entries()
        ]
        notes = [
            "Held-out check: the last two columns show the margin that each half of the log needed to cover the other.",
            self._doubt(),
            self._hidden
            and f"The truth lacks samples of {listing(self._hidden)}, so the intervals may be far too small.",
            "A log is evidence, not proof. The bounds hold only while w and v stay in these intervals.",
        ]
        header = ("entry", "centre", "radius", "first half", "second half")
        return Table(f"Calibration (margin {self.margin:g})", rows, header, "\n".join(map(str, filter(None, notes))))


def calibrate(
    plant: Plant, t: ArrayLike, y: Any, u: Any = None, *, states: Any = None, margin: float = 2.0, hold: str = "zero"
) -> Calibration:
    """Find intervals for w and v from a log in which the states were measured too.

    They are the least that let the model follow the truth and give the readings, after its uncertain parameters have
    explained what they can. Their radii are then multiplied by `margin`. The result is evidence, not a guarantee.

    Parameters
    ----------
    plant : Plant
        Any plant. Its own w, v and x0 serve only where a state has no truth, to choose among the explanations.
    t, y, u : array_like
        The times, readings and inputs, as for `IntervalObserver.run`.
    states : array_like
        The measured truth, shaped (states, time), with NaN where there is none. A frame or a dict may leave states out.
        What is there counts as exact, and the rest is chosen to suit, which can make the intervals far too small.
    margin : float
        The factor on the radii, at least 1.
    hold : {"zero", "linear"}
        Whether samples of u hold over each step or are interpolated.

    Returns
    -------
    Calibration
        With the new `.plant`, and the held-out check. A margin that fails that check also gives a warning.

    Raises
    ------
    InputError
        There is no truth, or w cannot move a state as the truth does.
    SolverError
        The search for the intervals failed.

    See Also
    --------
    validate : Tests given intervals against a log that has no truth.
    Bounds.score : Compares the bounds that result with a truth.

    Examples
    --------
    >>> plant, t = od.examples.dc_motor(), 0.01 * np.arange(400)
    >>> truth = od.simulate(plant, t, seed=0)
    >>> found = od.calibrate(plant, t, truth.outputs, states=truth.states, margin=1)
    >>> (found.plant.v.radius / plant.v.radius).round(1)
    array([1.])
    """
    if not (margin := as_number("margin", margin)) >= 1:
        raise InputError(f"margin must be at least 1, or the intervals would not cover the log, but is {margin:g}.")
    log = checked_log(as_plant(plant), t, y, u, hold)
    if len(log.times) < _FEWEST_SAMPLES:
        raise InputError(f"t must have at least {_FEWEST_SAMPLES} samples, so that each half can check the other.")
    whole = with_constants(log.plant)
    truth, rows = _truth(states, plant, whole, len(log.times))
    check_rows(t, log.times, rows_of_run(plant, u, y) + rows)

    with np.errstate(all="ignore"):
        problem, cover = _fitted(log._replace(plant=whole), truth, len(plant.states))
        needed = _held_out(problem)
    is_shown, q = problem.units.noise > 0, plant.G.shape[1]
    found = np.array(Box.around(cover.center, margin * _with_slack(cover, problem)))
    w, v = (
        _replaced(name, getattr(plant, name), ends, shown)
        for name, ends, shown in zip("wv", np.hsplit(found, [q]), np.split(is_shown, [q]), strict=True)
    )
    hidden = tuple(compress(plant.states, np.isnan(truth.sum(axis=0))))
    result = Calibration(plant.replace(w=w, v=v), margin, {"w": needed[:q], "v": needed[q:]}, hidden)
    if doubt := result._doubt():
        warn(doubt)
    return result


def _truth(states: Any, plant: Plant, whole: Plant, samples: int) -> tuple[Array, RowIndexes]:
    """Check the argument `states`, and return the measured states and the indexes of their rows.

    The array is shaped (samples, states), with any constants as further states, and has NaN where there is no truth.
    """
    has_constants = labelled_parts(states) is None and np.shape(states) == (len(whole.states), samples)
    names = whole.states if has_constants else plant.states
    truth = np.full((len(whole.states), samples), np.nan)
    rows: RowIndexes = []
    if states is not None:
        truth[: len(names)], rows = as_truth("states", states, names, samples, plant.units)
    if np.isnan(truth[: len(plant.states)]).all():
        raise InputError(
            "states must hold a measured truth for some state. Readings alone give only the least intervals that "
            "explain them, which are too small to use. To test intervals against such a log, use validate."
        )
    return truth.T, rows


def _fitted(log: CheckedLog, truth: Array, own_states: int) -> tuple[Problem, Cover]:
    plant, model, is_known = log.plant, Model(log), ~np.isnan(truth)
    about, limits = model.at_rest(_first_guess(log, truth)), _limits(plant, truth, own_states)
    residuals = model.residuals(about)
    units = Units.of(residuals, is_known, model.present, about.states, model.disturbances)
    prior = (
        None
        if is_known[:, :own_states].any(axis=0).all()
        else _prior(log, units, residuals.C[..., ~is_known.any(axis=0)].any(axis=(0, 2)))
    )
    for done in range(_MOST_ROUNDS):
        problem = Problem(about, residuals, is_known, model.present, limits, units, bool(plant.dt), prior)
        # Many trajectories need the same intervals, so later rounds keep ever closer to the last one.
        cover = least_cover(problem, inertia=1e-9 if done < 3 else 10.0 ** min(done - 7, 2))
        about, residuals = cover.trajectory, residuals if plant.is_exact else model.residuals(cover.trajectory)
        if plant.is_exact or _has_converged(problem, about, residuals):
            break
    else:
        raise SolverError("No trajectory of the model was found near the truth. Measure more states, or give limits.")
    if names := list(compress(plant.states, cover.unexplained > _UNEXPLAINED)):
        sizes = listing(
            [f"{size:.2g}" for size in (cover.unexplained * units.states)[cover.unexplained > _UNEXPLAINED]]
        )
        raise InputError(
            f"G cannot explain the truth: {listing(names)} needs a disturbance of its own, of about {sizes} in a step. "
            "Give G a column for it. If that is only the truth's own noise, make that state NaN in states."
        )
    return problem, cover


def _limits(plant: Plant, truth: Array, own_states: int) -> Box:
    """Where each state may be at each sample. x0 counts if the truth starts inside it, and else is another log's."""
    box, x0 = plant._limits_box, plant.x0
    if plant._nonlinear:
        box = Box.joined(box.part(slice(own_states)), plant._nonlinear.constants)
    lower, upper = (np.tile(end, (len(truth), 1)) for end in box)
    if x0 is not None and not np.any((truth[0] < x0.lower) | (truth[0] > x0.upper)):
        lower[0], upper[0] = box.cut(Box(x0.lower, x0.upper))
    return Box(lower, upper)


def _prior(log: CheckedLog, units: Units, sees_hidden: Any) -> Prior:
    """The preferences that choose among explanations of a log in which some state was never measured.

    They are the centres of the plant's own w and v, and the proportions of their radii if none is zero.
    """
    record, is_shown = log.record(log.plant), units.noise > 0
    samples = record.window(0, log.times)
    center, radius = samples.known[record.channels.uncertain].mean(axis=1), samples.radii.max(axis=1)
    weight = np.where(is_shown, (units.noise / radius) ** 2, 0.0) if radius[is_shown].all() else np.ones(len(radius))
    weight = np.maximum(weight / weight.max(), 1e-3)
    cost = np.append(np.ones(len(radius) - len(sees_hidden)), _TRUST_IN_SENSORS * sees_hidden)
    return Prior(center, weight, weight * cost * is_shown)


def _first_guess(log: CheckedLog, truth: Array) -> Array:
    """The states about which the model is first linearised: the truth, with straight lines across its gaps.

    A state without any truth rests in the middle of x0.
    """
    guess, rows = np.tile(trial_state(log.plant), (len(truth), 1)), np.arange(len(truth))
    for state, (name, samples) in enumerate(zip(log.plant.states, truth.T, strict=True)):
        if (is_known := ~np.isnan(samples)).any():
            known = np.unwrap(samples[is_known]) if name in log.plant.angles else samples[is_known]
            guess[:, state] = np.interp(rows, rows[is_known], known)
    return guess


def _has_converged(problem: Problem, found: Trajectory, new: Residuals) -> bool:
    """Whether the model's residuals along the new trajectory match those that its last linearisation predicted."""

    def left(residuals: Residuals, changes: Array) -> tuple[Array, Array]:
        moved = changes[1:] - np.einsum("kij,kj->ki", residuals.F, changes[:-1])
        moved -= np.einsum("knpc,kpc->kn", residuals.E, found.in_steps)
        read = np.einsum("kij,kj->ki", residuals.C, changes) + np.einsum("ksc,kc->ks", residuals.H, found.in_readings)
        return residuals.of_steps - moved, (residuals.of_readings - read) * problem.present

    promised, actual = left(problem.residuals, found.states - problem.about.states), left(new, 0 * found.states)
    units = problem.units.states, problem.units.noise[-problem.present.shape[1] :]
    return all(
        np.all(np.abs(one - other) <= _CONVERGED * unit)
        for one, other, unit in zip(promised, actual, units, strict=True)
    )


def _with_slack(cover: Cover, problem: Problem) -> Array:
    return cover.radius + _SLACK * problem.units.noise


def _held_out(problem: Problem) -> Array:
    """For each entry of (w, v), the margin that each half of the log needs to cover the other."""
    middle, count = len(problem.present) // 2, len(problem.present)
    halves, needed = (problem.part(0, middle), problem.part(middle, count)), []
    for own, other in (halves, halves[::-1]):
        cover = least_cover(own)
        needed.append(least_cover(other, cover.center).radius / _with_slack(cover, own))
    is_read = np.all([half.present.any(axis=0) for half in halves], axis=0)
    is_shown = (problem.units.noise > 0) & np.append(np.ones(len(needed[0]) - len(is_read), dtype=bool), is_read)
    return np.where(is_shown, needed, np.nan).T


def _replaced(name: str, old: Interval, ends: Array, is_shown: Mask) -> Interval:
    """The new interval for w or v, with these ends. An entry that the log does not show keeps its old interval."""
    if is_shown.all():
        return Interval(*ends)
    if callable(old.lower) or callable(old.upper) or old.lower.ndim > 1:
        raise InputError(f"The log does not show every entry of {name}. Give the plant constant bounds for those.")
    return Interval(*np.where(is_shown, ends, [old.lower, old.upper]))
