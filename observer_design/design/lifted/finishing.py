"""From the search's answer to matrices in the plant's own units, whose equations hold to rounding."""

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import TINY
from ...model.plant import Plant
from ...steps.lift import Lift, Motion
from .model import Model
from .rows import Rows

# An interior-point solver leaves entries below this share of their row in place of zeros.
_NOISE = 1e-6
# The entries that remain must meet the equation to this share of its terms, and move by at most the second share.
_EXACT, _HARMLESS = 1e-13, 1e-5


def finished(plant: Plant, Z: Array, model: Model, rows: Rows) -> Lift:
    T, N = rows.T @ model.to_axes, len(rows.T)
    parts = np.vstack([T, plant.C / model.sensor_units[:, None]])
    wanted, found = np.vstack([T @ Motion.of(plant).A, Z]), np.block([[rows.M, rows.K], [rows.R, rows.S]])
    for row, goal, turnover in zip(found, wanted, rows.turnover, strict=True):
        is_used = (np.abs(row) > _NOISE * turnover) | (np.arange(len(row)) >= N)
        # A row on a kink may have too few entries to meet the equation. It gets back the largest of the others.
        for count in (0, len(model.A), N):
            is_used[np.argsort(-np.abs(row[:N]), kind="stable")[:count]] = True
            refined, miss = _refined(row * is_used, is_used, goal, parts, model.from_axes)
            if miss < _EXACT and np.abs(refined - row)[:N].sum() < _HARMLESS * turnover:
                break
        row[:] = refined
    on_z, on_y = found[:, :N], found[:, N:] / model.sensor_units
    return Lift(T, on_z[:N], on_y[:N], on_z[N:], on_y[N:], plant.sample_time)


def _refined(row: Array, is_used: np.ndarray, goal: Array, parts: Array, axes: Array) -> tuple[Array, float]:
    """Correct a row of [M K] or [R S] by the least change to its used entries that gives row · parts = goal.

    Also return by what share of its terms the equation is still missed.
    """
    to_change = np.linalg.pinv(parts[is_used] @ axes, rcond=1e-14)
    for _ in range(2):
        row[is_used] += (goal - row @ parts) @ axes @ to_change
    units = np.abs(axes).sum(axis=1)
    return row, float(np.abs(goal - row @ parts) @ units / (np.abs(row) @ np.abs(parts) @ units + TINY))
