"""Contradictions within a few rows of a log. They are sought where the program over the whole log gives no proof."""

from typing import NamedTuple

import numpy as np

from ...enclosures.box import Box
from ...model.records.log import CheckedLog
from ...model.targets import Targets
from ..consistency.rows import Rows
from ..consistency.smoother import Smoother
from .whole_log import scaled_log

_ROWS_AT_ONCE = 128
_BISECTIONS = 8


class Contradiction(NamedTuple):
    """With the radii times `factor`, no trajectory explains the log up to this reading."""

    factor: float
    row: int
    sensor: int


def largest_contradiction(log: CheckedLog, scale: str, least: float, most: float) -> Contradiction | None:
    """That with the largest factor found between these two, or None if the log shows none even with the least."""
    found = _first_contradiction(log, scale, least)
    if found is None:
        return None
    if at_most := _first_contradiction(log, scale, most):
        return at_most
    for _ in range(_BISECTIONS):
        middle = (found.factor * most) ** 0.5
        if larger := _first_contradiction(log, scale, middle):
            found = larger
        else:
            most = middle
    return found


def _first_contradiction(log: CheckedLog, scale: str, factor: float) -> Contradiction | None:
    """An alarm of a run, which needs no solver, or else one of the smoother's windows."""
    rows = Rows(scaled_log(log, scale, factor), _ROWS_AT_ONCE)
    for row in rows:
        if row.alarms.any():
            return Contradiction(factor, row.index, int(row.alarms.argmax()))

    # With no targets to bound, the smoother only asks whether each window has a trajectory.
    no_targets, no_bounds = Targets(np.zeros((0, len(log.plant.states))), (), {}), np.zeros((2, 0, len(log.times)))
    alarms = np.zeros((len(log.plant.outputs), len(log.times)), dtype=bool)
    for _ in Smoother(rows, no_targets, Box(*no_bounds), alarms, np.inf).blocks():
        if alarms.any():
            return Contradiction(factor, *np.argwhere(alarms.T)[0].tolist())
    return None
