"""A direction in which to turn the rows of T, by a step of Gauss and Newton.

The radius has a kink wherever an entry of M is zero, and the best T lies on many kinks at once. A gradient stalls
there. So each magnitude |m| is replaced by the parabola that touches it, as in reweighted least squares. A small entry
then gets a steep parabola, and the step keeps to its kink.
"""

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...enclosures.rounding import TINY
from .model import Model
from .rows import Rows

# The cost of moving a row by its own size, and the share of the mean importance that an idle row gets.
_DAMPING, _IDLE = 0.3, 1e-3


def direction(model: Model, rows: Rows, blur: float) -> Array:
    """A change of T that should narrow the targets' radii, by one step of Gauss and Newton.

    The radius has a kink where an entry of M is zero. An entry below the share `blur` of its row is free to leave it.
    """
    T, (N, n) = rows.T, rows.T.shape
    # In continuous time, the shift makes the diagonal of M positive, so that it counts by its magnitude too.
    shift = 0.0 if model.is_discrete else model.fastest
    moves = np.hstack([model.A + shift * np.eye(n), model.instant])
    M = np.vstack([rows.M + shift * np.eye(N), rows.R])
    wanted = np.vstack([T @ moves, np.pad(model.Z, ((0, 0), (0, model.noise.shape[1])))])
    entries = np.hstack([M, wanted[:, n:] - np.vstack([rows.K, rows.S]) @ model.noise])
    importance, turnover = rows.importance.copy(), rows.turnover
    importance[:N] += _IDLE * (importance * turnover)[:N].mean() / turnover[:N]

    # The cost of each row is a quadratic form in what it must give. What the sensors give is free.
    unseen = linalg.null_space(np.hstack([model.C, model.noise]))
    parts = linalg.block_diag(T, np.eye(model.noise.shape[1])) @ unseen
    sizes = np.abs(entries) + blur * turnover[:, None] / n
    forms = importance[:, None, None] * (unseen @ np.linalg.solve((parts.T * sizes[:, None]) @ parts, unseen.T[None]))
    slopes = (forms @ wanted[..., None])[..., 0]
    from_w = T @ model.flowing
    weights = importance[:N, None] / (np.abs(from_w) + blur * np.abs(from_w).mean(axis=1, keepdims=True) + TINY)

    # A change D of T changes what row i must give by Dᵢ · moves − Mᵢ D.
    gradient = slopes[:N] @ moves.T - M.T @ slopes[:, :n] + (weights * from_w) @ model.flowing.T
    hessian = np.tensordot(M[:, :, None] * M[:, None], forms[:, :n, :n], (0, 0)).transpose(0, 2, 1, 3).copy()
    mixed = (moves @ forms[:N, :, :n])[:, :, None] * M[:N, None, :, None]
    hessian -= mixed + mixed.transpose(2, 3, 0, 1)
    own = moves @ forms[:N] @ moves.T + (model.flowing * weights[:, None]) @ model.flowing.T
    own += _DAMPING * N / n * (importance * turnover)[:N, None, None] * np.linalg.inv(T.T @ T)
    hessian[np.arange(N), :, np.arange(N), :] += own
    return -np.linalg.solve(hessian.reshape(N * n, -1), gradient.ravel()).reshape(N, n)
