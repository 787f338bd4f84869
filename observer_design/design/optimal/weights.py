"""The best weights on a Kalman filter's present and past innovations.

The worst-case error is the ℓ₁ norm of an impulse response that is affine in the weights: an LP per target.
"""

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import TINY
from ...sampling.kalman import InnovationFilter
from ..l1 import minimize_hinges
from .innovations import KalmanResponse, merge_points

_HEAD = 48
_MOST_ENTRIES = 2**23


def work(response: KalmanResponse, memory: int) -> float:
    """Roughly the multiplications per iteration of all the LPs."""
    unknowns = len(response.plant.C) * (memory + 1)
    return len(response.Z) * _terms(unknowns) * unknowns * (unknowns + 200.0)


def best_filter(response: KalmanResponse, memory: int) -> tuple[InnovationFilter, Array]:
    """The best filter with so many states per sensor, and the radius that the LP expects of it."""
    sensors, targets = len(response.plant.C), len(response.Z)
    unknowns = sensors * (memory + 1)
    coarse = response.coarse
    affordable = _MOST_ENTRIES // ((unknowns + targets + len(response.scale)) * max(coarse.error.shape[1], 1))
    lags = int(max(min(12 * response.time_constant + 4 * memory, affordable), 2 * _HEAD + memory))
    poles = _poles(memory, min(response.time_constant, lags / 16))

    # The latest steps matter most, and w's timing inside them too.
    curves = []
    for disturbances, span in (
        (response.disturbances(32 if response.is_stiff else 12), slice(0, _HEAD)),
        (coarse, slice(_HEAD, lags)),
    ):
        innovations, errors = response.over(disturbances, span.stop)
        terms = np.concatenate([*_filtered(innovations, poles), errors], axis=2)[span]
        inside = disturbances.parts * disturbances.channels
        flowing = terms[:, :inside].reshape(len(terms), disturbances.channels, disturbances.parts, terms.shape[2])
        curves += [
            flowing.swapaxes(0, 1).reshape(-1, terms.shape[2]),
            terms[:, inside:].swapaxes(0, 1).reshape(-1, terms.shape[2]),
        ]
    terms = np.vstack(curves)

    weights = np.zeros((targets, unknowns))
    if terms[:, :unknowns].any():
        to_weights = _orthonormaliser(terms[:, :unknowns])
        X = terms[:, :unknowns] @ to_weights
        # What least squares leaves of the targets shows better where their responses turn.
        left = terms[:, unknowns:] - X @ (X.T @ terms[:, unknowns:])
        starts = merge_points(np.hstack([X, left / (np.linalg.norm(left, axis=0) + TINY)]), _terms(unknowns))
        X, errors = np.add.reduceat(X, starts), np.add.reduceat(terms[:, unknowns:], starts).T
        weights = minimize_hinges(X[None], errors, np.ones(1), np.ones(1), 1e-7)[0] @ to_weights.T
    expected = np.abs(terms[:, unknowns:] - terms[:, :unknowns] @ weights.T).sum(axis=0)
    matrix, entry = _realisation(poles)
    each = np.eye(sensors)
    return InnovationFilter(
        np.kron(matrix, each), np.kron(entry, each), weights[:, sensors:], weights[:, :sensors]
    ), expected


def truncated(response: KalmanResponse, full: InnovationFilter, radii: Array, order: int) -> InnovationFilter:
    """The filter on the `order` combinations of its states that matter most to targets with these radii."""
    from scipy.linalg import solve_discrete_lyapunov

    sizes = np.abs(response.over(response.coarse, 200)[0]).sum(axis=(0, 1))
    unit = np.tile(np.where(sizes > 0, sizes, 1.0), len(full.A) // len(sizes))
    seen = full.C * unit / (radii[:, None] + 1e-9 * np.abs(response.Z) @ response.scale[:, None] + TINY)
    # The states are orthonormal, so this is balanced truncation.
    basis = np.linalg.eigh(solve_discrete_lyapunov(full.A.T, seen.T @ seen))[1][:, -order:]
    return InnovationFilter(
        basis.T @ full.A @ basis, basis.T @ (full.B / unit[:, None]), (full.C * unit) @ basis, full.D
    )


def _terms(unknowns: int) -> int:
    return max(2000, 12 * unknowns)


def _poles(memory: int, slowest: float) -> Array:
    """Plain delays, then first-order filters with time constants that grow geometrically."""
    filters = memory // 2 if slowest > 2 else 0
    time_constants = np.geomspace(slowest, min(1.0, slowest), filters)[::-1]
    return np.concatenate([np.zeros(memory - filters), np.exp(-1 / time_constants)])


def _realisation(poles: Array) -> tuple[Array, Array]:
    """A chain of all-pass sections. Its states are orthonormal, so the weights on them stay moderate."""
    section_input = np.eye(1, len(poles) + 1, len(poles))[0]
    rows = np.zeros((len(poles), len(poles) + 1))
    for index, pole in enumerate(poles):
        own, through = np.eye(1, len(poles) + 1, index)[0], np.sqrt(1 - pole**2)
        rows[index], section_input = (pole * own + through * section_input, through * own - pole * section_input)
    return rows[:, :-1], rows[:, -1:]


def _filtered(innovations: Array, poles: Array) -> list[Array]:
    """The innovations, and each state of that chain when they drive it."""
    from scipy.signal import lfilter

    states, section_input = [innovations], innovations
    for pole in poles:
        through = np.sqrt(1 - pole**2)
        states.append(lfilter([0, through], [1, -pole], section_input, axis=0))
        section_input = through * states[-1] - pole * section_input
    return states


def _orthonormaliser(X: Array) -> Array:
    """T such that X T has orthonormal columns, without the directions that X barely has."""
    covariance = X.T @ X
    norms = np.sqrt(covariance.diagonal())
    norms[norms == 0] = np.inf
    values, vectors = np.linalg.eigh(covariance / norms / norms[:, None])
    kept = values > 1e-12 * values.max()
    return vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]
