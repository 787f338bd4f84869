"""The covariance equations of the Kalman filter for x[k+1] = F x + noise, y = C x + noise.

Q and R are the covariances of the two noises, and P is that of the error before a reading.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import solve_discrete_are

from ..arrays import Array
from ..matrices import spectral_radius

# SciPy's solver takes the QZ decomposition of a pencil of twice the plant's order. Up to this many states it is
# as fast as doubling. At 50 states it takes twice as long, and from 80 on three to five times.
_MOST_STATES_FOR_SCIPY = 30
# SciPy's solution is used if its estimated error is below this share of the variances.
_ACCURACY = 1e-6

# Each doubling squares the error's transition matrix, so these cover 2⁵⁰ steps of the Riccati recursion.
_MOST_DOUBLINGS = 50
# Once the transition has decayed to this, what it still adds to P is lost in rounding.
_DECAYED = 1e-12
_REFINEMENT_STEPS = 20

# Keeps the innovation's covariance invertible when two sensors repeat each other. A share of its diagonal.
_REGULARISATION = 1e-13


def measurement_update(P: Array, C: Array, R: Array) -> tuple[Array, Array]:
    """The Kalman gain, and the covariance after a reading."""
    innovation_covariance = C @ P @ C.T + R
    innovation_covariance += np.diag(_REGULARISATION * np.abs(innovation_covariance.diagonal()))
    try:
        gain = np.linalg.solve(innovation_covariance, C @ P).T
    except np.linalg.LinAlgError:
        gain = np.zeros(C.T.shape)

    # Joseph's form keeps the covariance positive semidefinite under rounding.
    remaining = np.eye(len(P)) - gain @ C
    return gain, remaining @ P @ remaining.T + gain @ R @ gain.T


def steady_covariance(F: Array, C: Array, Q: Array, R: Array) -> Array:
    """Solve P = F P Fᵀ − F P Cᵀ (C P Cᵀ + R)⁻¹ C P Fᵀ + Q.

    If no solution makes the error stable, the result is still a covariance that gives a gain. The caller judges
    that gain by its poles.
    """
    if len(C) and len(F) <= _MOST_STATES_FOR_SCIPY:
        # On an ill-conditioned equation, as from fast sampling with a noise-free sensor, SciPy may give up. It may
        # also return a wrong or unstable solution without saying so.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
            # The filter's equation is the dual of the regulator's, which SciPy solves.
            P = solve_discrete_are(F.T, C.T, _symmetric(Q), _symmetric(R))
            if _is_accurate(P, F, C, Q, R):
                return P
    return _by_doubling(F, C, Q, R)


def _is_accurate(P: Array, F: Array, C: Array, Q: Array, R: Array) -> bool:
    """Whether P is close to the solution that makes the error stable."""
    gain, updated = measurement_update(P, C, R)
    residual = F @ updated @ F.T + Q - P
    # The recursion would add up the residual over about 1 / margin steps before it settled.
    margin = 1 - spectral_radius(F - F @ gain @ C)
    deviations = np.sqrt(P.diagonal())
    return bool(margin > 0 and np.all(np.abs(residual) <= _ACCURACY * margin * np.outer(deviations, deviations)))


def _by_doubling(F: Array, C: Array, Q: Array, R: Array) -> Array:
    """The doubling algorithm, for where SciPy's solver is slow or fails, and for a plant without sensors.

    After k rounds, P is what 2ᵏ steps of the Riccati recursion give. It needs no inverse of F.
    """
    A = F.T
    G = C.T @ np.linalg.solve(R, C)
    P = Q
    for _ in range(_MOST_DOUBLINGS):
        # If a round breaks down, the last finite P is the best that there is.
        try:
            solved = np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G]))
        except np.linalg.LinAlgError:
            break
        solved_A, solved_G = np.hsplit(solved, 2)
        increase = A.T @ P @ solved_A
        if not np.isfinite(increase).all():
            break
        P = P + _symmetric(increase)
        G = G + A @ solved_G @ A.T
        A = A @ solved_A
        if np.abs(A).max() < _DECAYED:
            break

    # Doubling inverts R, so nearly noise-free sensors cost it accuracy. Plain steps of the recursion restore that.
    for _ in range(_REFINEMENT_STEPS):
        _, updated = measurement_update(P, C, R)
        P = F @ updated @ F.T + Q
    return P


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
