"""Many small, dense ℓ₁ problems at once, by a primal-dual interior-point method.

A general LP solver treats them one by one and as sparse, which is far slower. No result rests on this
solver: its callers prove what they return.
"""

import numpy as np

from ..arrays import Array
from ..enclosures.rounding import TINY

_BATCH_ENTRIES = 2**22


def minimize_hinges(X: Array, targets: Array, below: Array, above: Array, tolerance: float) -> tuple[Array, Array]:
    """For each problem, minimise Σⱼ max(aboveⱼ rⱼ, −belowⱼ rⱼ) over l, where r = target − X l.

    X is (problems or 1, terms, unknowns), and the rest (problems, terms). Return l, and the solution of the
    dual: maximise target·z subject to Xᵀz = 0 and −below ≤ z ≤ above.
    """
    below, above = np.broadcast_to(below, targets.shape), np.broadcast_to(above, targets.shape)
    solution, dual = np.zeros((len(targets), X.shape[2])), np.zeros(targets.shape)
    batch = max(1, _BATCH_ENTRIES // max(X[0].size, 1))
    for first in range(0, len(targets) if X.size else 0, batch):
        now = slice(first, first + batch)
        with np.errstate(all="ignore"):
            parts = _solve(X if len(X) == 1 else X[now], targets[now], below[now], above[now], tolerance)
        solution[now], dual[now] = parts
    return solution, dual


def _solve(X: Array, targets: Array, below: Array, above: Array, tolerance: float) -> tuple[Array, Array]:
    """Mehrotra's predictor and corrector. `slack` is z's distance from both its bounds, `price` their duals."""
    terms, unknowns = X.shape[1:]
    size = np.maximum(above * targets, -below * targets).sum(axis=1, keepdims=True) + TINY
    residual = targets / size
    width = below + above
    slack = np.stack([width, width]) / 2
    price = np.maximum(np.stack([-residual, residual]), 0) + 1 / (terms * width)
    sides = np.array([1.0, -1.0])[:, None, None]
    solution, dual = np.zeros((len(targets), unknowns)), np.zeros(targets.shape)
    live, current = np.arange(len(targets)), np.zeros((len(targets), unknowns))
    transposed = np.ascontiguousarray(X.swapaxes(1, 2))
    for _ in range(80):
        z = slack[0] - below
        gap = (slack * price).sum(axis=(0, 2))
        objective = np.maximum(above * residual, -below * residual).sum(axis=1)
        is_valid = np.isfinite(gap + objective)
        solution[live[is_valid]], dual[live[is_valid]] = current[is_valid], z[is_valid]
        going = is_valid & (gap > tolerance * (objective + 1e-2))
        if not going.all():
            if not going.any():
                break
            live, current, residual, z, gap = (part[going] for part in (live, current, residual, z, gap))
            below, above, slack, price = below[going], above[going], slack[:, going], price[:, going]
            X, transposed = (X, transposed) if len(X) == 1 else (X[going], transposed[going])

        stiffness = price / slack
        weight = 1 / (stiffness[0] + stiffness[1])
        normal = (transposed * weight[:, None, :]) @ X
        diagonal = normal.reshape(len(live), -1)[:, :: unknowns + 1]
        diagonal += 1e-14 * diagonal + TINY
        centring: Array = np.zeros((2, 1, 1))
        for is_corrector in (False, True):
            pull = residual + (centring[0] - centring[1])
            try:
                step = np.linalg.solve(normal, transposed @ (weight * pull + z)[..., None])
            except np.linalg.LinAlgError:
                return solution * size, dual
            moved = (X @ step)[..., 0]
            slack_step = sides * (weight * (pull - moved))
            price_step = centring - price - stiffness * slack_step
            # The longest steps, up to one, that keep slacks and prices positive.
            primal = 0.9995 / np.maximum(-(slack_step / slack).min(axis=(0, 2)), 0.9995)[:, None]
            priced = 0.9995 / np.maximum(-(price_step / price).min(axis=(0, 2)), 0.9995)[:, None]
            new_slack, new_price = slack + primal * slack_step, price + priced * price_step
            if not is_corrector:
                aim = ((new_slack * new_price).sum(axis=(0, 2)) / gap) ** 3 * gap / (2 * terms)
                centring = (aim[:, None] - slack_step * price_step) / slack
        slack, price = new_slack, new_price
        current, residual = current + priced * step[..., 0], residual - priced * moved
    return solution * size, dual
