"""The radius that no estimator can beat: the largest state that all-zero readings can hide.

If x is such a state then so is −x, and no estimator can tell the two apart. So any hidden trajectory gives a
lower bound. An LP over a window of steps finds the largest, and a projection then makes it exactly hidden.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...arrays import Array
from ...enclosures.rounding import TINY
from ...estimation.observer import as_targets
from ...model.plant import Plant, as_plant
from ..l1 import minimize_hinges
from .history import History
from .innovations import Disturbances, KalmanResponse, sampled_plant, starting_filter

# Rough multiplications per iteration that all the LPs together may take.
_SPARSE_BUDGET = 1.5e8
_DENSE_BUDGET = 6e9
_SHORTEST, _LONGEST = 40, 500


def radius_limit(plant: Plant, sample_time: float | None = None, *, targets: ArrayLike | None = None) -> Array:
    """Return the steady radius below which no sound estimator can go, for each state or target.

    It is always a lower bound. It is close to the true limit unless the plant is both large and slow;
    fewer targets then bring it closer.

    Parameters
    ----------
    plant : Plant
        The model, with constant bounds on w and v.
    sample_time : float, optional
        The time between readings. It defaults to the plant's, and one is required.
    targets : array_like, optional
        A matrix Z: the limit for Z x in place of x.
    """
    plant = sampled_plant(as_plant(plant), sample_time)
    Z = as_targets(targets, plant)
    Z = np.eye(len(plant.A)) if Z is None else Z
    return limit_of(KalmanResponse(plant, Z, starting_filter(plant, Z)[0]))


def is_affordable(response: KalmanResponse) -> bool:
    """Whether the limit can be had in seconds, over a window long enough to be close."""
    wanted, by_states, by_innovations = _windows(response, _disturbances(response))
    is_short = wanted * len(response.Z) <= 50_000
    return (is_short and by_states >= min(wanted / 4, 300)) or by_innovations >= wanted / 4


def limit_of(response: KalmanResponse) -> Array:
    disturbances = _disturbances(response)
    if not disturbances.plant.any():
        return np.zeros(len(response.Z))
    wanted, by_states, by_innovations = _windows(response, disturbances)
    if by_states >= min(wanted, by_innovations):
        return _over_states(response, disturbances, min(wanted, by_states, _LONGEST), wanted)
    return _over_innovations(response, disturbances, min(wanted, by_innovations))


def _disturbances(response: KalmanResponse) -> Disturbances:
    if response.is_stiff and response.time_constant < 20:
        return response.disturbances(32)
    return response.disturbances(8 if response.time_constant < 50 else max(2, response.coarse.parts))


def _windows(response: KalmanResponse, disturbances: Disturbances) -> tuple[int, int, int]:
    """The window that the plant's memory asks for, and the longest that each form of the LP affords."""
    (sensors, n), columns, targets = response.plant.C.shape, disturbances.plant.shape[1], len(response.Z)
    per_step = (n + sensors) ** 2 * (4 * n + columns) + 600 * (n + columns)
    by_innovations = np.cbrt(_DENSE_BUDGET / (targets * max(columns * sensors**2, 1)))
    wanted = int(_SHORTEST + 2 * n + 10 * response.time_constant)
    return (
        wanted,
        int(_SPARSE_BUDGET / (targets * per_step)),
        max(3, int(min(by_innovations, 1500 / max(sensors, 1)))),
    )


def _over_innovations(response: KalmanResponse, disturbances: Disturbances, window: int) -> Array:
    """The dense form: zero readings are zero innovations. Its cost does not grow with the states."""
    innovations, errors = response.over(disturbances, window)
    _, columns, sensors = innovations.shape
    X: Array = np.zeros((window, columns, window, sensors))
    for delay in range(window):
        X[delay:, :, delay] = innovations[: window - delay]
    X = X.reshape(window * columns, window * sensors)
    basis, values, _ = np.linalg.svd(X / (np.linalg.norm(X, axis=0) + TINY), full_matrices=False)
    basis, errors = basis[:, values > 1e-14 * values.max(initial=0)], errors.reshape(window * columns, -1).T
    hidden = minimize_hinges(basis[None], errors, np.ones(1), np.ones(1), 1e-6)[1] if basis.size else np.sign(errors)
    hidden = np.nan_to_num(hidden - hidden @ basis @ basis.T)
    return _scaled_to_fit((errors * hidden).sum(axis=1), np.abs(hidden).max(axis=1))


def _over_states(response: KalmanResponse, disturbances: Disturbances, window: int, wanted: int) -> Array:
    """The sparse form, with the states as unknowns. Its cost grows only in proportion to the window."""
    import clarabel
    from scipy.sparse.linalg import splu

    history = History(response, disturbances, window, wanted)
    equalities, limits, n = history.equalities, history.limits, len(history.unit)
    count, unknowns = equalities.shape
    constraints = sparse.csc_matrix(sparse.vstack([equalities, limits, -limits]))
    right = np.concatenate([np.zeros(count), np.ones(2 * limits.shape[0])])
    cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(2 * limits.shape[0])]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_gap_abs = False, 1e-6, 1e-7
    blocks = [[sparse.eye_array(unknowns), equalities.T], [equalities, -1e-15 * sparse.eye_array(count)]]
    projection = splu(sparse.block_array(blocks).tocsc())

    values, largest = np.zeros((2, len(response.Z)))
    for index, target in enumerate(response.Z * history.unit):
        cost = np.concatenate([np.zeros(unknowns - n), -target / (np.abs(target).max() + TINY)])
        solver = clarabel.DefaultSolver(
            sparse.csc_matrix((unknowns, unknowns)), cost, constraints, right, cones, settings
        )
        hidden = np.nan_to_num(np.array(solver.solve().x))
        for _ in range(3):
            hidden -= projection.solve(np.concatenate([np.zeros(unknowns), equalities @ hidden]))[:unknowns]
        if np.abs(equalities @ hidden).max() <= 1e-12 * np.abs(hidden).max():
            values[index], largest[index] = target @ hidden[-n:], history.largest(hidden)
    return np.where(values > 1e-11 * np.abs(response.Z) @ history.unit, _scaled_to_fit(values, largest), 0.0)


def _scaled_to_fit(values: Array, largest: Array) -> Array:
    """Scale each hidden trajectory into the boxes, with a margin for what rounding leaves visible."""
    return np.maximum(values, 0) / np.maximum(largest, 1.0) * (1 - 1e-7)
