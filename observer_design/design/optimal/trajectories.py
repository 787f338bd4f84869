"""The trajectories from rest that all-zero readings can hide, as sparse linear constraints."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...enclosures.lags.powers import RowPowers
from ...enclosures.rounding import TINY
from ...matrices import block_diagonal, spectral_radius
from ...model.records.record import steady_radii
from .innovations import Disturbances, KalmanResponse

# Long stages double in length, in steps, with so many of each length.
_SHORTEST_STAGE = 4
_LONGEST_STAGE = 2**13
_STAGES_PER_LENGTH = 24
# An unstable plant may grow by at most this many powers of e over a stage, or the LP is ill-conditioned.
_MOST_GROWTH = 3
# The LP sees only so many readings of a long stage, tightened by a factor for the ripple between them.
_CHECKS_PER_STAGE = 8
_RIPPLE = 1.03


@dataclass(frozen=True, eq=False)
class _Stage:
    """One or more steps of a trajectory that share one w, as a block of the LP for the radius limit.

    Its matrices act on the stage's unknowns: its first state, and then its disturbances. `move` gives the next stage's
    state, and `boxes` what the LP keeps within ±1. In a long stage v is no unknown, and `readings` gives the share of
    its bound that it needs to cancel each reading.
    """

    move: Array
    boxes: Array
    readings: Array | None = None


class HiddenTrajectories:
    """The linear constraints on a trajectory from rest whose readings are all zero, for the radius limit's LP.

    A chain of stages, each with its state and then its disturbances as unknowns, and the final state last.

    The latest `window` stages are single steps. Before them, if `wanted` steps are not yet covered, come ever
    longer stages whose steps all have the same w. The unknowns must meet `equalities` = 0 and |`boxes`| ≤ 1.
    """

    def __init__(self, response: KalmanResponse, disturbances: Disturbances, window: int, wanted: int) -> None:
        # Units in which a hidden state is of order one.
        unit = response.state_reach(disturbances, window)
        self.unit = unit
        n = len(unit)
        columns = disturbances.plant.shape[1]
        transition = response.transition * unit / unit[:, None]
        move = np.hstack([transition, disturbances.plant / unit[:, None]])
        reading = np.hstack([response.plant.C * unit, disturbances.reading])

        step = _Stage(move, boxes=np.eye(columns, n + columns, n))
        v = steady_radii(response.plant)[response.plant.G.shape[1] :]
        long_stages = _long_stages(move, reading, v, wanted - window)
        stages = long_stages + [step] * window
        self._long_readings = [stage.readings for stage in stages if stage.readings is not None]

        # After the last stage come the final state and the disturbances in its reading.
        starts = np.cumsum([0] + [stage.move.shape[1] for stage in stages])
        final = starts[-1]
        unknowns = final + n + columns

        # The first state is zero, and each other one is where the stage before it moves to.
        state_indices = (starts[:, None] + np.arange(n)).ravel()
        states = sparse.eye_array(unknowns).tocsr()[state_indices]
        moves = block_diagonal([np.zeros((n, 0)), *(stage.move for stage in stages), np.zeros((0, n + columns))])

        # Each single step reads zero, and so does the end. Rows of norm one let one tolerance serve all sensors.
        normalised = reading / (np.abs(reading).sum(axis=1, keepdims=True) + TINY)
        skipped = np.zeros((0, starts[len(long_stages)]))
        readings = block_diagonal([skipped, *[normalised] * (window + 1)])
        boxes = block_diagonal([*(stage.boxes for stage in stages), step.boxes])

        # The final state goes last, where the objective finds it.
        order = np.concatenate([np.arange(final), np.roll(np.arange(final, unknowns), -n)])
        self.equalities = sparse.csc_array(sparse.vstack([moves - states, readings]))[:, order]
        self.boxes = sparse.csc_array(boxes)[:, order]
        self.equalities.eliminate_zeros()
        self.boxes.eliminate_zeros()

    def largest_share(self, trajectory: Array) -> float:
        """The largest share of its bound that any disturbance or noise takes, at every sample."""
        shares = [np.abs(self.boxes @ trajectory).max()]
        # The LP skipped most readings of the long stages.
        for index, readings in enumerate(self._long_readings):
            width = readings.shape[1]
            unknowns = trajectory[index * width : (index + 1) * width]
            shares.append(np.abs(readings @ unknowns).max(initial=0.0))
        return float(max(shares))


def _long_stages(move: Array, reading: Array, v: Array, steps: int) -> list[_Stage]:
    """The blocks of the LP for the distant past, each of which holds w over many steps. The earliest comes first.

    They are built from the move and the reading of one step, until they cover `steps` or would get too long.
    """
    # A noise-free sensor would need an equality at every sample.
    if steps <= 0 or not v.all():
        return []
    # The sensors' own noises are the last columns, and are free to differ at every sample. The rest are held.
    n = len(move)
    width = move.shape[1] - len(v)
    held = np.eye(width)
    held[:n] = move[:, :width]
    noise_share = reading[:, :width] / v[:, None]
    disturbance_boxes = np.eye(width - n, width, n)
    growth = np.log(max(spectral_radius(move[:, :n]), 1.0))

    stages: list[_Stage] = []
    length = _SHORTEST_STAGE
    while steps > 0 and length * growth < _MOST_GROWTH and length <= _LONGEST_STAGE:
        readings = RowPowers(noise_share, held).take(length - 1)
        checked = readings[:: max(1, length // _CHECKS_PER_STAGE)].reshape(-1, width)
        stage = _Stage(
            move=np.linalg.matrix_power(held, length)[:n],
            boxes=np.vstack([_RIPPLE * checked, disturbance_boxes]),
            readings=readings.reshape(-1, width),
        )
        stages = [stage] * _STAGES_PER_LENGTH + stages
        steps -= _STAGES_PER_LENGTH * length
        length *= 2
    return stages
