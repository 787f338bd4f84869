"""Many small, dense, weighted ℓ₁ problems at once, by a primal-dual interior-point method.

A general LP solver treats them one by one and as sparse, which is far slower. No result rests on this
solver: its callers prove what they return.

The method is the predictor-corrector of Mehrotra, "On the implementation of a primal-dual interior point
method", SIAM Journal on Optimization 2 (1992). It is applied to the dual, whose inequalities are a plain box.
"""

import numpy as np

from ..arrays import Array
from ..enclosures.rounding import TINY

# Problems are solved in batches of about this many entries of X, to bound the size of the work arrays.
_BATCH_ENTRIES = 2**22
_MOST_ITERATIONS = 80
# A step goes at most this share of the way to the boundary, so that the iterate stays interior.
_TO_BOUNDARY = 0.9995
# An optimum of zero has no relative gap. So the gap is measured against at least this share of the cost at l = 0.
_LEAST_COST = 1e-2
# This share is added to the diagonal of the normal equations, which dependent columns of X make singular.
_REGULARISATION = 1e-14
# As z rises, its distance from the lower bound grows and that from the upper bound shrinks.
_SIDES = np.array([1.0, -1.0])[:, None, None]


def minimize_weighted_l1(X: Array, b: Array, below: Array, above: Array, tolerance: float) -> tuple[Array, Array]:
    """For each problem, minimise Σⱼ max(aboveⱼ rⱼ, −belowⱼ rⱼ) over l, where r = b − X l.

    Parameters
    ----------
    X : array
        Shaped (problems, terms, unknowns), or (1, terms, unknowns) if all problems share it.
    b : array
        Shaped (problems, terms).
    below, above : array
        The weights on negative and on positive residuals, broadcast to b. One of a pair may be zero, but not both.
    tolerance : float
        The relative duality gap at which to stop.

    Returns
    -------
    l, z : array
        The minimiser, and the solution of the dual: maximise b·z subject to Xᵀz = 0 and −below ≤ z ≤ above.
    """
    below = np.broadcast_to(below, b.shape)
    above = np.broadcast_to(above, b.shape)
    solution = np.zeros((len(b), X.shape[2]))
    if not X.size:
        # With no unknowns, only the box constrains z.
        return solution, np.where(b > 0, above, 0.0) - np.where(b < 0, below, 0.0)

    dual = np.zeros(b.shape)
    batch_size = max(1, _BATCH_ENTRIES // X[0].size)
    for first in range(0, len(b), batch_size):
        batch = slice(first, first + batch_size)
        matrices = X if len(X) == 1 else X[batch]
        # A problem that overflows keeps its last finite iterate.
        with np.errstate(all="ignore"):
            solution[batch], dual[batch] = _solve_batch(matrices, b[batch], below[batch], above[batch], tolerance)
    return solution, dual


def _solve_batch(X: Array, b: Array, below: Array, above: Array, tolerance: float) -> tuple[Array, Array]:
    # With every cost at 1 for l = 0, one start and one stopping rule suit all problems.
    scale = _cost(b, below, above)[:, None] + TINY
    iterate = _Iterate(X, b / scale, below, above)
    solution = np.zeros((len(b), X.shape[2]))
    dual = np.zeros(b.shape)

    for _ in range(_MOST_ITERATIONS):
        cost = _cost(iterate.residual, iterate.below, iterate.above)
        is_finite = np.isfinite(iterate.gap + cost)
        finite = iterate.problems[is_finite]
        solution[finite] = iterate.solution[is_finite]
        dual[finite] = iterate.z[is_finite]

        # Finished problems leave the batch, so that a slow one does not make the others pay.
        is_unfinished = is_finite & (iterate.gap > tolerance * (cost + _LEAST_COST))
        if not is_unfinished.any():
            break
        if not is_unfinished.all():
            iterate.keep(is_unfinished)
        try:
            iterate.advance()
        except np.linalg.LinAlgError:
            break
    return solution * scale, dual


class _Iterate:
    """The present point of the interior-point method, for each unfinished ℓ₁ problem of a batch.

    `slack` holds z's distances from its lower and its upper bound, and `multiplier` their Lagrange multipliers.
    Both are positive and shaped (2, problems, terms). The multipliers are the two signed parts of the residual.
    """

    def __init__(self, X: Array, b: Array, below: Array, above: Array) -> None:
        problems, terms = b.shape
        self.problems = np.arange(problems)
        self.X = X
        self.transposed = np.ascontiguousarray(X.swapaxes(1, 2))
        self.below = below
        self.above = above

        # Start from l = 0 and the middle of the box. The steps bring Xᵀz to zero along the way.
        self.solution = np.zeros((problems, X.shape[2]))
        self.residual = b
        width = below + above
        self.slack = np.stack([width, width]) / 2
        self.multiplier = np.maximum(np.stack([-b, b]), 0) + 1 / (terms * width)
        self.z = self.slack[0] - below
        self.gap = _gap(self.slack, self.multiplier)

    def keep(self, is_kept: np.ndarray) -> None:
        """Drop from the batch every problem that `is_kept` does not mark."""
        self.problems = self.problems[is_kept]
        self.below = self.below[is_kept]
        self.above = self.above[is_kept]
        self.solution = self.solution[is_kept]
        self.residual = self.residual[is_kept]
        self.slack = self.slack[:, is_kept]
        self.multiplier = self.multiplier[:, is_kept]
        self.z = self.z[is_kept]
        self.gap = self.gap[is_kept]
        if len(self.X) > 1:
            self.X = self.X[is_kept]
            self.transposed = self.transposed[is_kept]

    def advance(self) -> None:
        """Take one predictor-corrector step."""
        terms, unknowns = self.X.shape[1:]

        # Without the slacks and multipliers, Newton's equations are a weighted least-squares problem in l.
        curvature = self.multiplier / self.slack
        weight = 1 / (curvature[0] + curvature[1])
        normal = (self.transposed * weight[:, None, :]) @ self.X
        diagonal = normal.reshape(len(normal), -1)[:, :: unknowns + 1]  # A view, so that `normal` changes with it.
        diagonal += _REGULARISATION * diagonal + TINY

        # The predictor aims at a gap of zero. The corrector solves the same equations with a centring term.
        centring: Array = np.zeros((2, 1, 1))
        for is_predictor in (True, False):
            shifted_residual = self.residual + (centring[0] - centring[1])
            right = self.transposed @ (weight * shifted_residual + self.z)[..., None]
            step = np.linalg.solve(normal, right)
            fit_step = (self.X @ step)[..., 0]
            slack_step = _SIDES * (weight * (shifted_residual - fit_step))
            multiplier_step = centring - self.multiplier - curvature * slack_step

            slack = self.slack + _step_length(self.slack, slack_step) * slack_step
            length = _step_length(self.multiplier, multiplier_step)
            multiplier = self.multiplier + length * multiplier_step
            gap = _gap(slack, multiplier)
            if is_predictor:
                # Mehrotra's rule: the further the predictor got, the less centring is needed.
                barrier = (gap / self.gap) ** 3 * self.gap / (2 * terms)
                centring = (barrier[:, None] - slack_step * multiplier_step) / self.slack

        self.slack = slack
        self.multiplier = multiplier
        self.gap = gap
        self.z = slack[0] - self.below
        self.solution = self.solution + length * step[..., 0]
        self.residual = self.residual - length * fit_step


def _cost(residual: Array, below: Array, above: Array) -> Array:
    return np.maximum(above * residual, -below * residual).sum(axis=1)


def _gap(slack: Array, multiplier: Array) -> Array:
    return (slack * multiplier).sum(axis=(0, 2))


def _step_length(positive: Array, step: Array) -> Array:
    """For each problem, the longest share of the step, up to all of it, that keeps every entry positive."""
    fastest_fall = -(step / positive).min(axis=(0, 2))
    return _TO_BOUNDARY / np.maximum(fastest_fall, _TO_BOUNDARY)[:, None]
