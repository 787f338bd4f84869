"""The best weights on a Kalman filter's present and past innovations.

The worst-case error is the ℓ₁ norm of an impulse response that is affine in the weights: an LP per target.
"""

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import TINY
from ...steps.kalman import InnovationFilter
from ..l1 import minimize_weighted_l1
from .innovations import Disturbances, KalmanResponse, group_starts

# The latest lags matter most, and w's timing inside them too. So there, w is held over more parts of a step.
_FINE_LAGS = 48
_FINE_PARTS = 12
_FINE_PARTS_IF_STIFF = 32
# The response is followed for so many time constants, plus lags for each state of the filter, if its array fits.
_TIME_CONSTANTS = 12
_LAGS_PER_STATE = 4
_MOST_ENTRIES = 2**23
# The filter's slowest section must die out within those lags.
_LAGS_PER_TIME_CONSTANT = 16
# Up to this time constant, in steps, plain delays cover the response.
_LONGEST_FOR_DELAYS = 2

# The size to which an LP's terms are merged.
_FEWEST_TERMS = 2000
_TERMS_PER_UNKNOWN = 12
# The rest of an iteration costs about as much as this many more unknowns in its normal equations.
_OVERHEAD = 200.0
_L1_TOLERANCE = 1e-7
# Eigenvalues of a Gram matrix below this share of the largest are noise.
_RANK_TOLERANCE = 1e-12

# For truncation: the lags over which an innovation's size is taken, and the least radius, as a share of the scale.
_SIZE_LAGS = 200
_LEAST_RADIUS = 1e-9


def work(response: KalmanResponse, memory: int) -> float:
    """Roughly the multiplications per iteration of the LPs that design a filter with this memory."""
    unknowns = len(response.plant.C) * (memory + 1)
    return len(response.Z) * _term_count(unknowns) * unknowns * (unknowns + _OVERHEAD)


def best_filter(response: KalmanResponse, memory: int) -> tuple[InnovationFilter, Array]:
    """Design the filter on the Kalman innovations that minimises each target's worst-case error.

    It has `memory` states per sensor. Also return the radius that the LP expects of it.
    """
    sensors = len(response.plant.C)
    unknowns = sensors * (memory + 1)
    lags = _lag_count(response, memory)
    poles = _poles(memory, min(response.time_constant, lags / _LAGS_PER_TIME_CONSTANT))

    # Each disturbance at each lag is one term of the ℓ₁ norm.
    fine = response.disturbances(_FINE_PARTS_IF_STIFF if response.is_stiff else _FINE_PARTS)
    recent = _terms(response, fine, poles, slice(0, _FINE_LAGS))
    older = _terms(response, response.coarse, poles, slice(_FINE_LAGS, lags))
    terms = np.vstack([*recent, *older])
    regressors = terms[:, :unknowns]
    errors = terms[:, unknowns:]
    weights = _best_weights(regressors, errors)
    expected = np.abs(errors - regressors @ weights.T).sum(axis=0)

    # Every sensor drives its own copy of the chain. The first weights are on the present innovations.
    A, B = _realisation(poles)
    identity = np.eye(sensors)
    best = InnovationFilter(np.kron(A, identity), np.kron(B, identity), weights[:, sensors:], weights[:, :sensors])
    return best, expected


def truncated(response: KalmanResponse, full: InnovationFilter, radii: Array, order: int) -> InnovationFilter:
    """Reduce a filter on the innovations to `order` states by balanced truncation.

    It keeps the combinations of states that matter most to targets with these radii.
    """
    from scipy.linalg import solve_discrete_lyapunov

    # Measure each state in the size of its sensor's innovations, and each target in its radius.
    innovations, _ = response.over(response.coarse, _SIZE_LAGS)
    sizes = np.abs(innovations).sum(axis=(0, 1))
    unit = np.tile(np.where(sizes > 0, sizes, 1.0), len(full.A) // len(sizes))
    B = full.B / unit[:, None]
    C = full.C * unit
    least_radii = _LEAST_RADIUS * np.abs(response.Z) @ response.scale[:, None]
    relative = C / (radii[:, None] + least_radii + TINY)

    # The states are orthonormal, so the observability Gramian alone gives the balanced truncation.
    gramian = solve_discrete_lyapunov(full.A.T, relative.T @ relative)
    _, directions = np.linalg.eigh(gramian)
    basis = directions[:, -order:]
    return InnovationFilter(basis.T @ full.A @ basis, basis.T @ B, C @ basis, full.D)


def _term_count(unknowns: int) -> int:
    return max(_FEWEST_TERMS, _TERMS_PER_UNKNOWN * unknowns)


def _lag_count(response: KalmanResponse, memory: int) -> int:
    """How far back the LP follows the impulse response."""
    signals = len(response.plant.C) * (memory + 1) + len(response.Z) + len(response.scale)
    columns = max(response.coarse.error.shape[1], 1)
    affordable = _MOST_ENTRIES // (signals * columns)
    wanted = _TIME_CONSTANTS * response.time_constant + _LAGS_PER_STATE * memory
    fewest = 2 * _FINE_LAGS + memory
    return int(max(min(wanted, affordable), fewest))


def _terms(response: KalmanResponse, disturbances: Disturbances, poles: Array, lags: slice) -> tuple[Array, Array]:
    """The terms of the ℓ₁ norm that the weights minimise, for the disturbances at these lags.

    Each is a row of regressors and targets' errors. One array is for disturbances within steps, and one for those at
    samples.
    """
    innovations, errors = response.over(disturbances, lags.stop)
    terms = np.concatenate([*_filtered(innovations, poles), errors], axis=2)[lags]
    count, _, signals = terms.shape
    split = disturbances.parts * disturbances.channels
    within_steps = terms[:, :split].reshape(count, disturbances.channels, disturbances.parts, signals)
    at_samples = terms[:, split:]
    # Ordered by channel and then by time, neighbouring rows are alike and can be merged.
    return within_steps.swapaxes(0, 1).reshape(-1, signals), at_samples.swapaxes(0, 1).reshape(-1, signals)


def _best_weights(regressors: Array, errors: Array) -> Array:
    """For each column of errors, the weights on the regressors that leave the least ℓ₁ norm."""
    unknowns = regressors.shape[1]
    if not regressors.any():
        return np.zeros((errors.shape[1], unknowns))
    # The regressors are nearly dependent, which would spoil the solver's normal equations.
    to_weights = _orthonormaliser(regressors)
    X = regressors @ to_weights

    # Merging terms makes the LP small. What least squares leaves of the errors shows best where they turn.
    residuals = errors - X @ (X.T @ errors)
    shapes = residuals / (np.linalg.norm(residuals, axis=0) + TINY)
    starts = group_starts(np.hstack([X, shapes]), _term_count(unknowns))
    merged_X = np.add.reduceat(X, starts)
    merged_errors = np.add.reduceat(errors, starts)
    solution, _ = minimize_weighted_l1(merged_X[None], merged_errors.T, np.ones(1), np.ones(1), _L1_TOLERANCE)
    return solution @ to_weights.T


def _poles(memory: int, slowest: float) -> Array:
    """The poles of the filter on the innovations.

    Plain delays come first, then first-order filters with time constants that grow geometrically.
    """
    filters = memory // 2 if slowest > _LONGEST_FOR_DELAYS else 0
    time_constants = np.geomspace(slowest, min(1.0, slowest), filters)[::-1]
    return np.concatenate([np.zeros(memory - filters), np.exp(-1 / time_constants)])


def _realisation(poles: Array) -> tuple[Array, Array]:
    """A and B of a chain of all-pass sections. Its states are orthonormal, so the weights on them stay moderate."""
    # Every signal is a row of coefficients on the states and then the input.
    signals = np.eye(len(poles) + 1)
    section_input = signals[-1]
    rows = np.zeros((len(poles), len(poles) + 1))
    for index, pole in enumerate(poles):
        state = signals[index]
        coupling = np.sqrt(1 - pole**2)
        rows[index] = pole * state + coupling * section_input
        section_input = coupling * state - pole * section_input
    return rows[:, :-1], rows[:, -1:]


def _filtered(innovations: Array, poles: Array) -> list[Array]:
    """The regressors of the LP: the innovations, and the states of the all-pass chain that they drive."""
    from scipy.linalg.lapack import dtbtrs

    if not innovations.size:  # With no column to solve for, dtbtrs corrupts memory.
        return [innovations] * (len(poles) + 1)
    states = [innovations]
    section_input = innovations
    for pole in poles:
        coupling = np.sqrt(1 - pole**2)
        driven = np.zeros((len(innovations), innovations[0].size))
        driven[1:] = coupling * section_input[:-1].reshape(-1, driven.shape[1])
        # The first-order filter as a banded solve, since importing scipy.signal costs 40 MB.
        band = np.tile([[1.0], [-pole]], len(driven))
        states.append(dtbtrs(band, driven, uplo="L")[0].reshape(innovations.shape))
        section_input = coupling * states[-1] - pole * section_input
    return states


def _orthonormaliser(X: Array) -> Array:
    """T such that X T has orthonormal columns, without the directions that X barely has."""
    gram = X.T @ X
    # With columns of norm one the rank does not depend on units. A column of zeros gets no weight.
    norms = np.sqrt(gram.diagonal())
    norms[norms == 0] = np.inf
    values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
    kept = values > _RANK_TOLERANCE * values.max()
    return vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]
