"""Whether a model and its bounds can explain a log."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Mask, as_choice
from ...display import Table, Tabular, listing
from ...errors import InputError, warn
from ...model.plant import Plant, as_plant, with_constants
from ...model.records.log import CheckedLog, checked_log
from ...model.relevance import needed_states, on_states
from ...model.stamps import time_text
from ...storage import Stored
from .least_factor import Proposal, least_factor
from .short_proofs import largest_contradiction, unbounded_rows
from .whole_log import WholeLog

SCALES = {"w": "w", "v": "v", "both": "w and v"}
# A factor is proved this share below the solver's. If the proof fails there, the share grows tenfold, a few times.
_MARGINS = (0.002, 0.02, 0.2, 0.9)
_NEGLIGIBLE_FACTOR = 1e-6
# Up to this proposed factor, a log that cannot be proved wrong passes.
_NEARLY_ONE = 1 / (1 - _MARGINS[1])
# No factor explains a log if the solver finds none, and this one is proved too small.
_HUGE_FACTOR = 1e3
# For a model that is not exact, no smaller factor than this is sought.
_LEAST_SOUGHT = 1 / 64
# The strained stretch leaves out this share of the proof's weight at each end.
_TAIL = 0.05
_UNDECIDED = (
    "The solver found no trajectory that explains the log, and no proof that there is none, so the least factor may be "
    "far above the proved one. Split the log, or look at the alarms of smooth."
)
_NO_FACTOR = "No factor up to 1000 explains the log. Try another scale, or check x0, the parameters and the units."
_UNCHECKED = "The state is not known there, and those readings do not show all of it. Give limits, or a narrower x0."


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Tabular, Stored):
    """The result of `validate`. It is true unless the log proves the model or its bounds wrong.

    Attributes
    ----------
    factor : float
        The radii of `scale` must be at least this multiple of their size to explain the log. It is inf if the solver
        finds no multiple that is enough, and 1000 is proved too small. A factor above 1 proves the bounds too small.
        One below 1 is never a reason to shrink them.
    scale : str
        Which radii the factor refers to: "w", "v" or "both".
    time, span, sensor
        Where the model is strained most: the time of the reading that weighs most in the proof, the first and the last
        time of the stretch that has most of the weight, and the sensor that has most. That need not be a faulty
        one. All are None if the factor is 0.
    remedy : str
        What to change if no factor is enough, or if the solver could not decide. Else empty.
    unchecked : tuple of (float, float)
        In a true result, the first and the last time of each stretch whose readings could not be checked.

    See Also
    --------
    validate : Makes one.

    Examples
    --------
    >>> plant = od.Plant(([[0.0]], None, [[1.0]]), G=[[1.0]], w=od.Interval(-1, 1), x0=od.Interval(-1, 1))
    >>> verdict = od.validate(plant, [0, 1, 2, 3], [0.0, 0.5, 2.5, 2.0])
    >>> bool(verdict), round(verdict.factor, 1), verdict.span
    (False, 2.0, (1.0, 2.0))
    """

    factor: float
    scale: str
    time: float | None
    span: tuple[float, float] | None
    sensor: str | None
    remedy: str
    _is_refuted: bool
    unchecked: tuple[tuple[float, float], ...] = ()

    def __bool__(self) -> bool:
        return not self._is_refuted

    def _table(self) -> Table:
        # A failing assert shows little more than the title.
        title = f"Validation({bool(self)}): factor {self.factor:.3g} on {SCALES[self.scale]}"
        rows = [("verdict", f"the log {'does not prove' if self else 'proves'} the model or its bounds wrong")]
        if self.time is not None and self.span is not None:
            title += f", most strained at t = {time_text(self.time)} in {self.sensor}"
            rows.append(("strained", _listed((self.span,))))
        if self.unchecked:
            title += ", with unchecked readings"
            rows.append(("not checked", _listed(self.unchecked)))
        if self.remedy:
            rows.append(("remedy", self.remedy))
        note = "The factor is a lower bound. It can prove the bounds too small, and is never a reason to shrink them."
        return Table(title, rows, note=note)


def validate(plant: Plant, t: ArrayLike, y: Any, u: Any = None, *, scale: str = "w", hold: str = "zero") -> Validation:
    """Check whether any trajectory of the plant, within its bounds and limits, could have made this log.

    For an exact linear plant, linear programs find the least factor on the radii that makes room for such a trajectory,
    and their multipliers prove it. For any other, the factor is the largest at which a run finds a contradiction, so it
    may be far too low. The true disturbance can be many times larger than the least one that explains the readings, so
    the factor can prove bounds too small but is never a reason to shrink them.

    Parameters
    ----------
    plant : Plant
        Any plant, with x0.
    t, y, u : array_like
        The times, readings and inputs, as for `IntervalObserver.run`.
    scale : {"w", "v", "both"}
        The radii that the factor multiplies. A one-sided reading has no radius, and stays as it is.
    hold : {"zero", "linear"}
        Whether samples of u hold over each step or are interpolated.

    Returns
    -------
    Validation
        False if the log proves the model or its intervals wrong.

    Raises
    ------
    InputError
        An argument has the wrong shape, label or unit, or there is no x0.

    See Also
    --------
    calibrate : Finds the intervals, if the log has a truth.
    IntervalObserver.run : Its alarms are a quicker and weaker test.

    Examples
    --------
    >>> plant, t = od.examples.dc_motor(), np.linspace(0, 1, 51)
    >>> y = od.simulate(plant, t, seed=0).outputs
    >>> assert od.validate(plant, t, y)
    >>> y[0, 30] += 10
    >>> verdict = od.validate(plant, t, y, scale="v")
    >>> bool(verdict), verdict.time
    (False, 0.6)
    """
    as_plant(plant)
    as_choice("scale", scale, tuple(SCALES))
    if y is None or not plant.outputs:
        raise InputError(
            "y is needed, since only readings can prove a model wrong. Give the plant a sensor, and pass y."
        )
    log = checked_log(plant, t, y, u, hold)
    log = log._replace(
        plant=on_states(log.plant, needed_states(log.plant, plant.C)) if plant.is_exact else with_constants(log.plant)
    )

    with np.errstate(all="ignore"):
        verdict = (_verdict if plant.is_exact else _inexact_verdict)(log, scale)
    if verdict and verdict.remedy:
        warn(verdict.remedy)
    if verdict.unchecked:
        warn(f"validate could not check the readings {_listed(verdict.unchecked)}. {_UNCHECKED}")
    return verdict


def _listed(stretches: tuple[tuple[float, float], ...]) -> str:
    texts = [tuple(map(time_text, stretch)) for stretch in stretches]
    return listing([f"at t = {first}" if first == last else f"from t = {first} to {last}" for first, last in texts])


def _verdict(log: CheckedLog, scale: str) -> Validation:
    whole, proposal, is_unchecked = _most_strained_part(log, scale)
    verdict = None if proposal is None else _from_proposal(log, whole, scale, proposal)
    if verdict is not None and not verdict:
        return verdict

    if proposal is None or proposal.factor > 1:
        # The solver failed, or doubts the log without a proof. That happens where the data fit at hardly a point.
        if (refutation := _from_short_proofs(log, scale, 1.0, _HUGE_FACTOR)) is not None:
            return refutation
        if proposal is None or not _is_nearly_explained(whole, proposal):
            if verdict is None or not verdict.factor:
                verdict = _from_short_proofs(log, scale, 1 / _HUGE_FACTOR, 1.0)
            verdict = Validation(0.0, scale, None, None, None, "", False) if verdict is None else verdict
            verdict = replace(verdict, remedy=_UNDECIDED)
    assert verdict is not None
    return replace(verdict, unchecked=_stretches(log.times, is_unchecked))


def _most_strained_part(log: CheckedLog, scale: str) -> tuple[WholeLog, Proposal | None, Mask]:
    """Find the part of the log that needs the largest factor on the radii of w, v or both.

    Return it, the solver's proposal for it, and the rows that no part could check. A failure of the solver counts as a
    factor of 1.
    """
    worst, largest, is_unchecked = None, -1.0, np.ones(len(log.times), dtype=bool)
    for part in WholeLog.parts(log):
        proposal = least_factor(part, scale)
        is_unchecked[part.rows] &= part.is_unchecked
        # The run's boxes also carry what earlier parts have shown.
        if (
            factor := 1.0 if proposal is None else max(proposal.factor, _NEARLY_ONE * part.polytope.box.is_empty)
        ) > largest:
            worst, largest = (part, proposal), factor
    assert worst is not None
    return *worst, is_unchecked


def _inexact_verdict(log: CheckedLog, scale: str) -> Validation:
    """Validate a log against a nonlinear plant or one with interval matrices, by runs with scaled radii of w or v.

    The model's enclosure depends on the factor on those radii, so no single program can find the least one.
    """
    if (refutation := _from_short_proofs(log, scale, 1.0, _HUGE_FACTOR)) is not None:
        return replace(refutation, remedy=_NO_FACTOR * (refutation.factor == _HUGE_FACTOR))
    verdict = _from_short_proofs(log, scale, _LEAST_SOUGHT, 1.0)
    verdict = Validation(0.0, scale, None, None, None, "", False) if verdict is None else verdict
    return replace(verdict, unchecked=_stretches(log.times, unbounded_rows(log)))


def _is_nearly_explained(whole: WholeLog, proposal: Proposal) -> bool:
    if proposal.factor <= _NEARLY_ONE:
        return True
    # Scaling both w and v gives the solver most room to find a trajectory.
    roomy = least_factor(whole, "both")
    return roomy is not None and roomy.factor <= _NEARLY_ONE


def _stretches(times: Array, is_marked: Mask) -> tuple[tuple[float, float], ...]:
    """The first and the last time of each run of marked rows."""
    edges = np.flatnonzero(np.diff(is_marked, prepend=False, append=False))
    return tuple(zip(times[edges[::2]].tolist(), times[edges[1::2] - 1].tolist(), strict=True))


def _from_proposal(log: CheckedLog, whole: WholeLog, scale: str, proposal: Proposal) -> Validation:
    is_refuted = _is_refuted(whole, proposal.multipliers)
    factor = max(_proved_factor(scale, proposal), float(is_refuted))
    remedy, proposal = _instead(whole, scale, proposal) if np.isinf(factor) else ("", proposal)
    time, span, sensor = _strain(log, proposal) if factor else (None, None, None)
    return Validation(factor, scale, time, span, sensor, remedy, is_refuted or factor > 1)


def _from_short_proofs(log: CheckedLog, scale: str, least: float, most: float) -> Validation | None:
    found = largest_contradiction(log, scale, least, most)
    if found is None:
        return None
    time = float(log.times[found.row])
    return Validation(found.factor, scale, time, (time, time), log.plant.outputs[found.sensor], "", found.factor >= 1)


def _is_refuted(whole: WholeLog, multipliers: Array) -> bool:
    polytope = whole.polytope
    # Bounds that overflow lose their equations, so another factor can have other ones.
    return polytope.box.is_empty or (len(multipliers) == len(polytope.center) and polytope.is_refuted_by(multipliers))


def _proved_factor(scale: str, proposal: Proposal) -> float:
    """A proved lower bound on the factor by which the radii of w, v or both must be multiplied to explain the log.

    It is the largest of a few factors, up to the proposed one, with which the log is proved to have no trajectory.
    """
    if proposal.factor < _NEGLIGIBLE_FACTOR:
        return 0.0
    is_hopeless = np.isinf(proposal.factor)
    claims = [_HUGE_FACTOR, _HUGE_FACTOR**0.5] if is_hopeless else [(1 - each) * proposal.factor for each in _MARGINS]
    for claim in claims:
        if _is_refuted(proposal.log.scaled(scale, claim), proposal.multipliers):
            return np.inf if is_hopeless and claim == _HUGE_FACTOR else claim
    return 0.0


def _instead(whole: WholeLog, scale: str, hopeless: Proposal) -> tuple[str, Proposal]:
    """Advise what to change when no factor on the radii that `scale` names explains the log.

    Also return the proposal that shows best where the log is at fault: that for another scale, if one has a factor.
    """
    for other in SCALES if scale != "both" else ():
        if other != scale and (proposal := least_factor(whole, other)) and np.isfinite(proposal.factor):
            remedy = f'No factor on {scale} explains the log, but one on {SCALES[other]} does. Use scale="{other}".'
            return f"{remedy} If the first readings are at fault, widen x0 instead.", proposal
    remedy = (
        "No factor on w and v explains the log. Widen x0 or the limits, give w and v a radius where they have none, "
        "or check the model, the units and the offsets."
    )
    return remedy, hopeless


def _strain(log: CheckedLog, proposal: Proposal) -> tuple[float, tuple[float, float], str]:
    """Locate where the log fits the model worst, by the readings that weigh most in the proof.

    Return their time, their stretch of time and their sensor.
    """
    weights = proposal.log.weights_of_readings(proposal.multipliers)
    by_row = weights.sum(axis=1)
    first, last = np.searchsorted(np.cumsum(by_row), np.array([_TAIL, 1 - _TAIL]) * by_row.sum())
    time, *span = log.times[proposal.log.rows].take([by_row.argmax(), first, last], mode="clip").tolist()
    return time, (span[0], span[1]), log.plant.outputs[weights.sum(axis=0).argmax()]
