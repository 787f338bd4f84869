"""The gain with the narrowest steady Metzler radius. One gain is best for every state at once."""

import numpy as np

from ...arrays import Array
from ...display import listing
from ...enclosures.rounding import TINY
from ...errors import InputError
from ...matrices import abscissa
from ...model.plant import Plant
from ...model.record import noise_entry, steady_radii
from ..problem import Problem, resolvent
from .rows import Rows

# Where the best gain is infinite, the one returned is this close to it. The promise is 1 %.
_NEAR_ENOUGH = 1.008


def noise_rows(plant: Plant, problem: Problem) -> Rows:
    """The row problems whose value is the steady radius."""
    radii = steady_radii(plant)
    if not radii.any():
        raise InputError(
            "minimize='width' needs bounds on w or v, or every gain has width zero. Pass a Plant that has them."
        )
    G = np.hstack([plant.G, np.zeros(plant.C.T.shape)]) * radii / problem.scaling.states[:, None]
    H = noise_entry(plant) * radii / problem.scaling.sensors[:, None]
    return Rows(problem, G, H)


def narrowest_gain(rows: Rows, start: Array, names: tuple[str, ...]) -> Array:
    """Narrow a gain that meets the problem's threshold, and keep it so."""
    problem = rows.problem
    stable = problem.eigenvalue(0.0)
    free = _best_at(rows, start, stable, names)
    # A hair inside the threshold, so that the proof has room.
    limit = problem.threshold - 1e-4 * min(
        problem.threshold - abscissa(problem.comparison(start)), stable - problem.threshold
    )
    if not problem.alpha or abscissa(problem.comparison(free)) < limit:
        return free
    # The decay rate binds and the problem is no longer convex: descend from two starts, one of them
    # the narrowest gain for the system sped up by that rate.
    found = [_descend(rows, L, limit, free) for L in (start, _best_at(rows, start, limit, names))]
    return min(found, key=lambda L: np.log(_radius(rows, L, stable) + TINY).sum())


def _radius(rows: Rows, L: Array, shift: float, floor: Array | float = 0.0) -> Array:
    load = rows.noise(L) + floor
    radius = resolvent(rows.problem.comparison(L), shift, load + 1e-100 * (load.max() or 1.0))
    return np.full(len(L), np.inf) if radius is None else radius


def _best_at(rows: Rows, L: Array, shift: float, names: tuple[str, ...]) -> Array:
    """The narrowest gain for the system sped up by `shift`, letting diagonal entries fall level by level."""
    problem = rows.problem
    K, radius = problem.comparison(L), _radius(rows, L, shift)
    # A trace of noise on every state keeps those that nothing disturbs strictly stable.
    spread = resolvent(K, shift, np.ones(len(K)))
    trace = 1e-11 * (np.min((radius / spread)[radius > 1e-50], initial=1.0) if spread is not None else 1.0)
    speeds = np.maximum(np.abs(K.diagonal()), max(problem.rate, problem.alpha))
    if problem.dt or problem.cap is not None:
        reach = np.zeros(len(K)) if problem.cap is None else (problem.cap * np.abs(problem.C.T)).sum(axis=1)
        return _iterate(rows, L, shift, problem.A.diagonal() - 1.5 * reach - speeds, trace)
    levels = [(L, radius)]
    for level in range(1, 20):
        floors = -speeds * 3.0**level
        L = _iterate(rows, L, shift, floors, trace)
        radius, before = _radius(rows, L, shift), radius
        levels.append((L, radius))
        if np.all(problem.comparison(L).diagonal() > 0.999 * floors):
            return L
        is_falling = before > radius * (1 + 2e-4)
        if level > 3 and not is_falling.any():
            break
    else:
        if np.any(vanishing := before > 1.02 * radius):
            raise InputError(
                f"max_gain is needed: the width of {listing([names[i] for i in np.flatnonzero(vanishing)])} tends "
                "to zero as the gain grows, so no gain is the narrowest. Give max_gain, or bounds on v."
            )
    near = _NEAR_ENOUGH * radius
    level = next(level for level, (_, found) in enumerate(levels) if np.all(found <= near))
    for between in (level - 2 / 3, level - 1 / 3) if level else ():
        L = _iterate(rows, levels[level - 1][0], shift, -speeds * 3.0**between, trace)
        if np.all(_radius(rows, L, shift) <= near):
            return L
    return levels[level][0]


def _iterate(rows: Rows, L: Array, shift: float, floors: Array, trace: float) -> Array:
    """Policy iteration. Each sweep lowers the radius of every state, and keeps the gain stable."""
    for _ in range(60):
        d = _radius(rows, L, shift, trace)
        if not np.isfinite(d).all():
            break
        L, fall = rows.improve(L, d, floors)
        if np.all(fall <= 1e-10 * (shift - rows.problem.comparison(L).diagonal())):
            break
    return L


def _descend(rows: Rows, L: Array, limit: float, free: Array) -> Array:
    """Lower the product of the radii, with a barrier that keeps the dominant eigenvalue below `limit`.

    Each step moves toward the gain whose rows are best for the gradient of both (Frank and Wolfe).
    """
    problem, ones = rows.problem, np.ones(len(L))
    stable = problem.eigenvalue(0.0)
    floors = np.minimum(problem.comparison(free).diagonal(), 3 * problem.comparison(L).diagonal())
    least = 1e-9 * _radius(rows, L, stable).max()

    def cost(gain: Array, barrier: float) -> float:
        K = problem.comparison(gain)
        d = resolvent(K, limit, ones)
        if d is None or np.any(K @ d >= limit * d):
            return np.inf
        return float(np.log(_radius(rows, gain, stable) + least).mean() + barrier * np.log(d.sum()))

    for barrier in (0.1, 0.02, 0.004, 0.0005):
        now = cost(L, barrier)
        for _ in range(40 if len(L) <= 30 else 8):
            K, radius = problem.comparison(L), _radius(rows, L, stable) + least
            prices = resolvent(K.T, stable, 1 / radius / len(L))
            right, left = resolvent(K, limit, ones), resolvent(K.T, limit, ones)
            if prices is None or right is None or left is None:
                return L
            goal = rows.solve(L, radius, floors, barrier * np.outer(left / prices, right / right.sum()))[0]
            trials = [L + share * (goal - L) for share in 0.4 ** np.arange(9)]
            costs = [cost(trial, barrier) for trial in trials]
            if not min(costs) < now - 1e-6:
                break
            L, now = trials[int(np.argmin(costs))], min(costs)
    return L
