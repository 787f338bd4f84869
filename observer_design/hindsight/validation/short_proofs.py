"""Contradictions within a few rows of a log. They are sought where a program over the log gives no proof."""

from typing import NamedTuple

import numpy as np

from ...arrays import Mask
from ...enclosures.box import Box
from ...model.records.log import CheckedLog
from ...model.targets import Targets
from ..consistency.rows import Rows
from ..consistency.smoother import Smoother
from .whole_log import scaled_log

_ROWS_AT_ONCE = 128
# The search ends when it knows the factor to within this one.
_PRECISION = 1.03


class Contradiction(NamedTuple):
    """The finding that no trajectory explains the log up to the reading at `row`, from `sensor`.

    It holds with the radii of w, of v or of both multiplied by `factor`.
    """

    factor: float
    row: int
    sensor: int


def largest_contradiction(log: CheckedLog, scale: str, least: float, most: float) -> Contradiction | None:
    """Search for the largest factor on the radii of w, v or both at which the log still contradicts the model.

    The factor lies between `least` and `most`. The result is None if the log shows no contradiction even at `least`.
    """
    found, step = _first_contradiction(log, scale, least), 2.0
    if found is None:
        return None
    # Upward in growing steps, since a nonlinear run with huge radii is slow.
    while larger := _first_contradiction(log, scale, min(step * found.factor, most)):
        if (found := larger).factor == most:
            return found
        step *= step
    most = min(step * found.factor, most)
    while most > _PRECISION * found.factor:
        middle = (found.factor * most) ** 0.5
        if larger := _first_contradiction(log, scale, middle):
            found = larger
        else:
            most = middle
    return found


def unbounded_rows(log: CheckedLog) -> Mask:
    """Mark the rows whose readings cannot be checked, since a run has no finite bounds on the state there."""
    return np.array([row.is_read.any() and not row.state.is_finite for row in Rows(log, _ROWS_AT_ONCE)])


def _first_contradiction(log: CheckedLog, scale: str, factor: float) -> Contradiction | None:
    """Find a reading that contradicts the model when the radii that `scale` names are multiplied by `factor`.

    It is the first alarm of a run, which needs no solver, or else the first from the smoother's windows.
    """
    rows = Rows(scaled_log(log, scale, factor), _ROWS_AT_ONCE)
    for row in rows:
        if row.alarms.any():
            return Contradiction(factor, row.index, int(row.alarms.argmax()))

    # The windows of a model that is not exact are slow, and serve only for the verdict itself.
    if not log.plant.is_exact and factor != 1:
        return None
    # With no targets to bound, the smoother only asks whether each window has a trajectory.
    no_targets, no_bounds = Targets(np.zeros((0, len(log.plant.states))), (), {}), np.zeros((2, 0, len(log.times)))
    alarms = np.zeros((len(log.plant.outputs), len(log.times)), dtype=bool)
    for _ in Smoother(rows, no_targets, Box(*no_bounds), alarms, np.inf).blocks():
        if alarms.any():
            return Contradiction(factor, *np.argwhere(alarms.T)[0].tolist())
    return None
