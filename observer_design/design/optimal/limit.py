"""The radius that no estimator can beat: the largest state that all-zero readings can hide.

If x is such a state then so is −x, and no estimator can tell the two apart. So any hidden trajectory gives a
lower bound. An LP over a window of steps finds the largest, and a projection then hides it to within rounding.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...enclosures.rounding import TINY
from ...errors import warn
from ...model.plant import Plant, as_plant, exact_plant
from ...model.targets import as_targets
from ...tracking.feedthrough import Feedthrough
from ..l1 import minimize_weighted_l1
from .detectable import detectable_part, find_quotient, sampled_plant
from .innovations import Disturbances, KalmanResponse, starting_filter
from .trajectories import HiddenTrajectories

# The three tolerances that keep the limit on the low side. docs/soundness/ says what each covers.
# A trajectory counts only if it meets its equations to this share of its largest entry: some 4500 EPS.
_RESIDUAL_TOLERANCE = 1e-12
# Such a residual can itself move a target by that share of its reach, so a value within ten times that is no value.
_ZERO_VALUE = 10 * _RESIDUAL_TOLERANCE
# The share given up for the rest: it covers that residual, amplified up to 10⁵ times on its way to the value.
_MARGIN = 1e-7

# Rough multiplications per iteration that all the LPs together may take.
_SPARSE_BUDGET = 1.5e8
_DENSE_BUDGET = 6e9
# What a sparse unknown costs apart from the factorisation, in multiplications.
_SPARSE_OVERHEAD = 600
# The window that is wanted: so many steps, two more for each state, and so many of the filter's time constants.
_BASE_WINDOW = 40
_TIME_CONSTANTS = 10
_LONGEST_SPARSE_WINDOW = 500
_SHORTEST_DENSE_WINDOW = 3
_MOST_DENSE_UNKNOWNS = 1500
# A window is close with this share of the steps wanted. With long stages before it, so many steps are always enough,
# if the steps wanted for all targets together stay below the last constant.
_CLOSE_SHARE = 0.25
_CLOSE_SPARSE_WINDOW = 300
_MOST_SPARSE_STEPS = 50_000

# The parts of a step in which w is held. The slower the filter, in steps, the less w's timing inside one matters.
_PARTS_IF_STIFF = 32
_PARTS = 8
_FEWEST_PARTS = 2
_FAST_FILTER = 20
_SLOW_FILTER = 50

# The solvers' accuracy decides only how close the limit is.
_RELATIVE_GAP = 1e-6
_ABSOLUTE_GAP = 1e-7
# A direction that the readings show at less than this share counts as hidden.
_RANK_TOLERANCE = 1e-14
# Repeated sensors make the projection's equations singular without this. Repeating it removes the bias.
_REGULARISATION = 1e-15
_PROJECTIONS = 3
# With these statuses, the last iterate is near the best trajectory.
_USABLE = "Solved", "AlmostSolved", "InsufficientProgress"


class _Windows(NamedTuple):
    """The lengths, in steps, from which the horizon of the LP for the radius limit is chosen.

    They are what the Kalman filter's time constant asks for, and the longest that each form of the LP affords.
    """

    wanted: int
    sparse: int
    dense: int


def radius_limit(plant: Plant, sample_time: float | None = None, *, targets: Any = None) -> Array:
    """Return the smallest steady radius that any estimator can guarantee, for each state or target.

    It finds an allowed trajectory whose readings are all zero. An estimator cannot tell that trajectory from its
    mirror image, so no radius can be smaller than its last state. The plant's `limits` are ignored: bounds that are
    cut to them can be narrower.

    The readings are zero only to about 10⁻¹², so the result is not a proof. It can be too high if noise-free sensors
    nearly repeat each other, or if a target is a small difference of large states. It can be too low if the plant is
    both large and slow. Fewer targets then bring it closer.

    Parameters
    ----------
    plant : Plant
        The model, with constant bounds on w and v.
    sample_time : float, optional
        The time between readings. It defaults to the plant's, and one is required.
    targets : list of str or array_like, optional
        The names of states and outputs, or a matrix Z for the limit of Z x.

    Returns
    -------
    array
        One entry for each state or target.

    Raises
    ------
    InputError
        The plant is not exact and linear, has no sample time, or has bounds on w or v that vary.
    InfeasibleError
        A state or target is undetectable.

    See Also
    --------
    design_observer : Comes close to it.
    IntervalObserver.steady_radius : The radius of one observer.

    Examples
    --------
    Compare a designed observer with the best that is possible:

    >>> plant = od.examples.double_integrator()
    >>> od.radius_limit(plant).round(2)
    array([0.01, 0.2 ])
    >>> od.design_observer(plant).steady_radius().round(2)
    array([0.01, 0.2 ])
    """
    exact_plant(
        as_plant(plant),
        "radius_limit",
        "The radius depends on the trajectory: run design_observer on data from simulate.",
    )
    plant = sampled_plant(plant, sample_time)
    wanted, _, outputs = as_targets(targets, plant)
    part, Z = detectable_part(plant, wanted, find_quotient(plant, wanted))
    kalman, _ = starting_filter(part, Z)
    return Feedthrough(plant, outputs, uses_reading=True).limit(limit_of(KalmanResponse(part, Z, kalman)))


def is_affordable(response: KalmanResponse) -> bool:
    """Whether the radius limit can be computed in seconds, over a window long enough to come close to it."""
    windows = _windows(response, _disturbances(response))
    close = _CLOSE_SHARE * windows.wanted
    is_short = windows.wanted * len(response.Z) <= _MOST_SPARSE_STEPS
    is_sparse_close = is_short and windows.sparse >= min(close, _CLOSE_SPARSE_WINDOW)
    return is_sparse_close or windows.dense >= close


def limit_of(response: KalmanResponse) -> Array:
    """The steady radius that no estimator can beat, for each target.

    It is found by the form of the LP, dense or sparse, that affords the longer window.
    """
    disturbances = _disturbances(response)
    if not disturbances.plant.any():
        return np.zeros(len(response.Z))
    windows = _windows(response, disturbances)
    dense_window = min(windows.wanted, windows.dense)
    if windows.sparse < dense_window:
        return _over_innovations(response, disturbances, dense_window)
    sparse_window = min(windows.wanted, windows.sparse, _LONGEST_SPARSE_WINDOW)
    return _over_states(response, disturbances, sparse_window, windows.wanted)


def _disturbances(response: KalmanResponse) -> Disturbances:
    if response.is_stiff and response.time_constant < _FAST_FILTER:
        return response.disturbances(_PARTS_IF_STIFF)
    if response.time_constant < _SLOW_FILTER:
        return response.disturbances(_PARTS)
    return response.disturbances(max(_FEWEST_PARTS, response.coarse.parts))


def _windows(response: KalmanResponse, disturbances: Disturbances) -> _Windows:
    sensors, n = response.plant.C.shape
    columns = disturbances.plant.shape[1]
    targets = len(response.Z)
    wanted = int(_BASE_WINDOW + 2 * n + _TIME_CONSTANTS * response.time_constant)

    # The sparse form factorises a banded matrix, at a fixed cost per step.
    per_step = (n + sensors) ** 2 * (4 * n + columns) + _SPARSE_OVERHEAD * (n + columns)
    sparse_window = int(_SPARSE_BUDGET / (targets * per_step))

    # The dense form's terms and unknowns both grow with the window, so its cost grows with the cube.
    affordable = np.cbrt(_DENSE_BUDGET / (targets * max(columns * sensors**2, 1)))
    dense_window = int(min(affordable, _MOST_DENSE_UNKNOWNS / max(sensors, 1)))
    return _Windows(wanted, sparse_window, max(_SHORTEST_DENSE_WINDOW, dense_window))


def _over_innovations(response: KalmanResponse, disturbances: Disturbances, window: int) -> Array:
    """The radius limit of each target, by a dense LP over the disturbances that leave every innovation zero.

    Zero readings are zero innovations. The LP's cost does not grow with the number of states.
    """
    innovations, errors = response.over(disturbances, window)
    _, columns, sensors = innovations.shape
    errors = errors.reshape(window * columns, -1).T

    # Xᵀ maps the window's disturbances to its innovations. A sequence is hidden if it is orthogonal to X's range.
    X: Array = np.zeros((window, columns, window, sensors))
    for delay in range(window):
        X[delay:, :, delay] = innovations[: window - delay]
    X = X.reshape(window * columns, window * sensors)
    directions, strengths, _ = np.linalg.svd(X / (np.linalg.norm(X, axis=0) + TINY), full_matrices=False)
    visible = directions[:, strengths > _RANK_TOLERANCE * strengths.max(initial=0)]

    # The worst hidden sequence is the dual solution of the best estimator's ℓ₁ problem.
    _, sequences = minimize_weighted_l1(visible[None], errors, np.ones(1), np.ones(1), _RELATIVE_GAP)
    hidden = np.nan_to_num(sequences - sequences @ visible @ visible.T)
    values = (errors * hidden).sum(axis=1)
    # A target's error may be all cancellation, and then its rounding goes with the size of the states.
    reach = np.abs(errors).sum(axis=1) + np.abs(response.Z) @ response.scale
    return _lower_bounds(values, np.abs(hidden).max(axis=1), reach)


def _over_states(response: KalmanResponse, disturbances: Disturbances, window: int, wanted: int) -> Array:
    """The radius limit of each target, by a sparse LP over the trajectories whose readings are all zero.

    The states are unknowns too, so the LP's cost grows only in proportion to the window.
    """
    from scipy.sparse.linalg import splu

    trajectories = HiddenTrajectories(response, disturbances, window, wanted)
    targets = response.Z * trajectories.unit
    n = len(trajectories.unit)
    E = trajectories.equalities
    equations, unknowns = E.shape

    # The optimality conditions of the least change that removes a residual. One factorisation serves every target.
    blocks = [[sparse.eye_array(unknowns), E.T], [E, -_REGULARISATION * sparse.eye_array(equations)]]
    projection = splu(sparse.block_array(blocks).tocsc())

    values = np.zeros(len(targets))
    shares = np.zeros(len(targets))
    for index, trajectory in enumerate(_maximisers(trajectories, targets)):
        # The solver meets the equalities only to its tolerance.
        for _ in range(_PROJECTIONS):
            right = np.concatenate([np.zeros(unknowns), E @ trajectory])
            trajectory -= projection.solve(right)[:unknowns]
        # If the projection fails too, the limit stays at zero, which is always true.
        residual = np.abs(E @ trajectory).max()
        if residual <= _RESIDUAL_TOLERANCE * np.abs(trajectory).max():
            values[index] = targets[index] @ trajectory[-n:]
            shares[index] = trajectories.largest_share(trajectory)
    return _lower_bounds(values, shares, reach=np.abs(targets).sum(axis=1))


def _maximisers(trajectories: HiddenTrajectories, targets: Array) -> Iterator[Array]:
    """For each target, the trajectory that Clarabel finds to end furthest along it. None of them is checked."""
    import clarabel

    equations, unknowns = trajectories.equalities.shape
    inequalities = 2 * trajectories.boxes.shape[0]
    constraints = sparse.csc_matrix(sparse.vstack([trajectories.equalities, trajectories.boxes, -trajectories.boxes]))
    right = np.concatenate([np.zeros(equations), np.ones(inequalities)])
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(inequalities)]
    no_quadratic_cost = sparse.csc_matrix((unknowns, unknowns))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_rel = _RELATIVE_GAP
    settings.tol_gap_abs = _ABSOLUTE_GAP

    for target in targets:
        cost = np.zeros(unknowns)
        cost[-len(target) :] = -target / (np.abs(target).max() + TINY)
        solver = clarabel.DefaultSolver(no_quadratic_cost, cost, constraints, right, cones, settings)
        solution = solver.solve()
        if str(solution.status) not in _USABLE:
            warn(f"Clarabel ended with {solution.status}, so a limit may be far too low.")
        yield np.nan_to_num(np.array(solution.x))


def _lower_bounds(values: Array, shares: Array, reach: Array) -> Array:
    """The lower bounds on any estimator's radius that follow from trajectories whose readings are all zero.

    Each ends at one of `values`, and takes up to one of `shares` of the bounds on w and v. `reach` is the size of the
    terms that make up each value.
    """
    values = np.where(values > _ZERO_VALUE * reach, values, 0.0)
    # The system is linear, so a trajectory that is scaled into the boxes is still hidden.
    allowed = values / np.maximum(shares, 1.0)
    return allowed * (1 - _MARGIN)
