"""The trajectories from rest that all-zero readings can hide, as sparse linear constraints."""

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...enclosures.powers import RowPowers
from ...enclosures.rounding import TINY
from ...matrices import block_diagonal, spectral_radius
from ...model.record import steady_radii
from .innovations import Disturbances, KalmanResponse

_STAGES_PER_LENGTH = 24
_CHECKS_PER_STAGE = 8


class History:
    """A chain of stages, each with its state and then its disturbances as unknowns, and the final state last.

    The latest `window` stages are single steps. Before them, if `wanted` steps are not yet covered, come ever
    longer stages whose steps all have the same w. The unknowns must meet `equalities` = 0 and |`limits`| ≤ 1.
    """

    def __init__(self, response: KalmanResponse, disturbances: Disturbances, window: int, wanted: int) -> None:
        # Units in which a hidden state is of order one.
        self.unit = unit = response.state_reach(disturbances, window)
        plant, n = response.plant, len(unit)
        transition, C = response.transition * unit / unit[:, None], plant.C * unit
        columns = disturbances.plant.shape[1]
        reading = np.hstack([C, disturbances.reading])
        reading /= np.abs(reading).sum(axis=1, keepdims=True) + TINY
        step = np.hstack([transition, disturbances.plant / unit[:, None]])
        moves, limits = [step] * window, [np.eye(columns, n + columns, n)] * window

        v = steady_radii(plant)[plant.G.shape[1] :]
        # The sensors' own noises are the last columns, and are free to differ at every sample.
        repeated = columns - np.count_nonzero(v)
        held = np.eye(n + repeated)
        held[:n] = step[:, : n + repeated]
        self._long_stages: list[Array] = []
        length, covered, growth = 4, window, spectral_radius(transition)
        while covered < wanted and v.all() and length * np.log(max(growth, 1.0)) < 3 and length <= 2**13:
            readings = RowPowers(np.hstack([C, disturbances.reading[:, :repeated]]) / v[:, None], held).take(length - 1)
            checked = readings[:: max(1, length // _CHECKS_PER_STAGE)].reshape(-1, len(held))
            self._long_stages = [readings.reshape(-1, len(held))] * _STAGES_PER_LENGTH + self._long_stages
            moves = [np.linalg.matrix_power(held, length)[:n]] * _STAGES_PER_LENGTH + moves
            # Only some readings are checked here, so leave room for the ripple between them.
            limits = [np.vstack([1.03 * checked, np.eye(repeated, len(held), n)])] * _STAGES_PER_LENGTH + limits
            covered, length = covered + _STAGES_PER_LENGTH * length, 2 * length

        # The last stage only holds the final state and its reading.
        starts = np.cumsum([0] + [move.shape[1] for move in moves])
        total, long = starts[-1] + n + columns, len(self._long_stages)
        states = sparse.eye_array(total).tocsr()[(starts[:, None] + np.arange(n)).ravel()]
        moved = block_diagonal([np.zeros((n, 0)), *moves, np.zeros((0, n + columns))])
        read = block_diagonal([np.zeros((0, starts[long])), *[reading] * (window + 1)])
        order = np.concatenate([np.arange(starts[-1]), np.roll(np.arange(starts[-1], total), -n)])
        self.equalities = sparse.csc_array(sparse.vstack([moved - states, read]))[:, order]
        self.limits = sparse.csc_array(block_diagonal([*limits, limits[-1]]))[:, order]
        self.equalities.eliminate_zeros()
        self.limits.eliminate_zeros()

    def largest(self, unknowns: Array) -> float:
        """The largest share of its bound that any disturbance or noise takes, at every sample."""
        shares = [np.abs(self.limits @ unknowns).max()]
        for stage, readings in enumerate(self._long_stages):
            width = readings.shape[1]
            shares.append(np.abs(readings @ unknowns[stage * width : (stage + 1) * width]).max())
        return float(max(shares))
