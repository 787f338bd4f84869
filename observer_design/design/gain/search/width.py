"""The gain with the narrowest steady Metzler radius. One gain is best for every state at once."""

import numpy as np

from ....arrays import Array, Indices
from ....display import listing
from ....enclosures.rounding import TINY
from ....errors import InputError
from ....matrices import abscissa
from ....model.plant import Plant
from ....model.records.record import noise_entry, steady_radii
from ..problem import Problem
from ..resolvent import resolvent
from .rows import RowPrograms

# The gain stays inside the threshold by this share of the distance available, so that it can still be proved.
_PROOF_MARGIN = 1e-4
# The resolvent needs a positive right side, so every state gets this share of the largest noise. A radius below
# the second constant comes from that alone.
_LEAST_NOISE = 1e-100
_UNDISTURBED = 1e-50
# Policy iteration adds noise that raises no disturbed state's radius by more than this share.
_ADDED_NOISE = 1e-11
_MOST_SWEEPS = 60
_CONVERGED = 1e-10

# From level to level, the floors under the diagonal entries fall by this factor.
_LEVEL_RATIO = 3.0
_FEWEST_LEVELS = 4
_MOST_LEVELS = 19
# An entry beyond this share of its floor is held by it.
_AT_FLOOR = 0.999
# Ratios of a radius to that of the next level: above the first it still falls, and above the second, at the last
# level, it tends to zero.
_STILL_FALLING = 1 + 2e-4
_VANISHING = 1.02
# Where the best gain is infinite, the one returned is this close to it. The promise is 1 %.
_NEAR_ENOUGH = 1.008
# A floor that lies this multiple of a capped gain's reach below A's diagonal never binds.
_BEYOND_REACH = 1.5

# The descent under a decay rate: the barrier's weights, the step lengths tried, and the least fall that counts.
_BARRIERS = (0.1, 0.02, 0.004, 0.0005)
_STEP_LENGTHS = 0.4 ** np.arange(9)
_LEAST_FALL = 1e-6
_LARGEST_SMALL_PLANT = 30
_STEPS_IF_SMALL = 40
_STEPS_IF_LARGE = 8
# Radii below this share of the largest do not count, or their logarithms would rule the cost.
_LEAST_RADIUS = 1e-9


def width_programs(plant: Plant, problem: Problem) -> RowPrograms:
    """Set up the LPs, one for each row of L, that minimise the steady radius under the plant's w and v."""
    radii = steady_radii(plant)
    if not radii.any():
        raise InputError(
            "minimize='width' needs bounds on w or v, or every gain has width zero. Pass a Plant that has them."
        )
    # The columns are w, then v, which reaches the state only through the gain.
    to_state = np.hstack([plant.G, np.zeros(plant.C.T.shape)])
    G = to_state * radii / problem.scaling.states[:, None]
    H = noise_entry(plant) * radii / problem.scaling.sensors[:, None]
    return RowPrograms(problem, G, H)


def narrowest_gain(rows: RowPrograms, start: Array, plant: Plant) -> Array:
    """Search for the gain with the smallest steady radius among those that decay as fast as α asks.

    `start` is a gain that already decays so fast.
    """
    problem = rows.problem
    boundary = problem.eigenvalue(0.0)
    unconstrained = _narrowest_at(rows, start, boundary, plant)
    if not problem.alpha:
        return unconstrained
    available = min(problem.threshold - abscissa(problem.comparison(start)), boundary - problem.threshold)
    goal = problem.threshold - _PROOF_MARGIN * available
    if abscissa(problem.comparison(unconstrained)) < goal:
        return unconstrained

    # The decay rate binds and the problem is no longer convex: descend from two starts, one of them
    # the narrowest gain for the system shifted by that rate.
    starts = (start, _narrowest_at(rows, start, goal, plant))
    gains = [_descend(rows, L, goal, unconstrained) for L in starts]
    return min(gains, key=lambda L: np.log(_radius(rows, L, boundary) + TINY).sum())


def _radius(rows: RowPrograms, L: Array, shift: float, added_noise: float = 0.0) -> Array:
    """The steady radius of the system whose stability boundary is moved to `shift`."""
    noise = rows.noise(L) + added_noise
    noise = noise + _LEAST_NOISE * (noise.max() or 1.0)
    radius = resolvent(rows.problem.comparison(L), shift, noise)
    return np.full(len(L), np.inf) if radius is None else radius


def _narrowest_at(rows: RowPrograms, L: Array, shift: float, plant: Plant) -> Array:
    """The narrowest gain for the system whose stability boundary is moved to `shift`."""
    problem = rows.problem
    K = problem.comparison(L)
    radius = _radius(rows, L, shift)

    # A little noise on every state keeps those that nothing disturbs strictly stable.
    added_noise = _ADDED_NOISE
    radius_per_noise = resolvent(K, shift, np.ones(len(K)))
    if radius_per_noise is not None:
        added_noise *= np.min((radius / radius_per_noise)[radius > _UNDISTURBED], initial=1.0)

    speeds = np.maximum(np.abs(K.diagonal()), max(problem.rate, problem.alpha))
    if not problem.dt and problem.cap is None:
        return _by_levels(rows, L, shift, speeds, added_noise, plant)
    # The best gain is finite, so the floors only have to stay out of its way.
    reach = np.zeros(len(K)) if problem.cap is None else (problem.cap * np.abs(problem.C.T)).sum(axis=1)
    floors = problem.A.diagonal() - _BEYOND_REACH * reach - speeds
    return _policy_iteration(rows, L, shift, floors, added_noise)


def _by_levels(rows: RowPrograms, L: Array, shift: float, speeds: Array, added_noise: float, plant: Plant) -> Array:
    """Find the narrowest gain, or one close to it, where the best gain may be infinite.

    The diagonal entries of A − LC are allowed to fall level by level, until the radius stops shrinking.
    """
    gains = [L]
    radii = [_radius(rows, L, shift)]
    for level in range(1, _MOST_LEVELS + 1):
        floors = -speeds * _LEVEL_RATIO**level
        L = _policy_iteration(rows, L, shift, floors, added_noise)
        # If no floor binds, the best gain is finite and this is it.
        if np.all(rows.problem.comparison(L).diagonal() > _AT_FLOOR * floors):
            return L
        gains.append(L)
        radii.append(_radius(rows, L, shift))
        if level >= _FEWEST_LEVELS and not np.any(radii[-2] > _STILL_FALLING * radii[-1]):
            break

    vanishing = np.flatnonzero(radii[-2] > _VANISHING * radii[-1])
    if len(vanishing):
        raise InputError(_why_no_gain_is_narrowest(plant, vanishing, rows.problem.scaling.original_gain(L)))

    # The last levels buy little width with much gain. Go back to the first that is near enough, to a third of a level.
    acceptable = _NEAR_ENOUGH * radii[-1]
    level = next(level for level, radius in enumerate(radii) if np.all(radius <= acceptable))
    if level:
        for between in (level - 2 / 3, level - 1 / 3):
            L = _policy_iteration(rows, gains[level - 1], shift, -speeds * _LEVEL_RATIO**between, added_noise)
            if np.all(_radius(rows, L, shift) <= acceptable):
                return L
    return gains[level]


def _why_no_gain_is_narrowest(plant: Plant, states: Indices, L: Array) -> str:
    width = f"max_gain is needed: the width of {listing([plant.states[state] for state in states])}"
    noise = np.abs(noise_entry(plant)) @ steady_radii(plant)
    if exact := [name for name, size in zip(plant.outputs, noise, strict=True) if not size]:
        return (
            f"{width} tends to zero as the gain grows, so no gain is the narrowest. Give max_gain, or bounds on v "
            f"for {listing(exact)}."
        )
    return (
        f"{width} still falls when the gain has reached {np.abs(L).max():.0e}, since v is tiny beside the effect of w. "
        "Give max_gain, or check the units of w and v."
    )


def _policy_iteration(rows: RowPrograms, L: Array, shift: float, floors: Array, added_noise: float) -> Array:
    """Improve L, sweep by sweep, to the gain with the narrowest steady radius that the diagonal's `floors` allow.

    Each sweep lowers the radius of every state, and keeps the gain stable.
    """
    for _ in range(_MOST_SWEEPS):
        d = _radius(rows, L, shift, added_noise)
        if not np.isfinite(d).all():
            break
        L, fall = rows.improve(L, d, floors)
        own_decay = shift - rows.problem.comparison(L).diagonal()
        if np.all(fall <= _CONVERGED * own_decay):
            break
    return L


def _descend(rows: RowPrograms, L: Array, goal: float, unconstrained: Array) -> Array:
    """Lower the product of the radii, with a barrier that keeps the dominant eigenvalue below `goal`.

    Each step moves toward the gain whose rows are best for the gradient of both (Frank and Wolfe).
    """
    problem = rows.problem
    n = len(L)
    ones = np.ones(n)
    boundary = problem.eigenvalue(0.0)
    floors = np.minimum(problem.comparison(unconstrained).diagonal(), _LEVEL_RATIO * problem.comparison(L).diagonal())
    least_radius = _LEAST_RADIUS * _radius(rows, L, boundary).max()
    steps = _STEPS_IF_SMALL if n <= _LARGEST_SMALL_PLANT else _STEPS_IF_LARGE

    def cost(gain: Array, barrier: float) -> float:
        # The resolvent at the goal grows without bound as the eigenvalue nears it.
        K = problem.comparison(gain)
        d = resolvent(K, goal, ones)
        if d is None or np.any(K @ d >= goal * d):
            return np.inf
        radius = _radius(rows, gain, boundary) + least_radius
        return float(np.log(radius).mean() + barrier * np.log(d.sum()))

    for barrier in _BARRIERS:
        present_cost = cost(L, barrier)
        for _ in range(steps):
            # The gradient in K is adjoint · radiusᵀ for the width, and left · rightᵀ / Σ right for the barrier.
            K = problem.comparison(L)
            radius = _radius(rows, L, boundary) + least_radius
            adjoint = resolvent(K.T, boundary, 1 / radius / n)
            right = resolvent(K, goal, ones)
            left = resolvent(K.T, goal, ones)
            if adjoint is None or right is None or left is None:
                return L
            barrier_weights = barrier * np.outer(left / adjoint, right / right.sum())
            vertex, _ = rows.solve(L, radius, floors, barrier_weights)

            # The gradient holds only nearby, so search along the line to that gain.
            trials = [L + length * (vertex - L) for length in _STEP_LENGTHS]
            costs = [cost(trial, barrier) for trial in trials]
            if not min(costs) < present_cost - _LEAST_FALL:
                break
            L = trials[int(np.argmin(costs))]
            present_cost = min(costs)
    return L
