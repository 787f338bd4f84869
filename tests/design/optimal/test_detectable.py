"""Plants in which only the targets are detectable, against the plant that has only those."""

import pickle

import numpy as np
import pytest
from support import reference_trajectory, stepped

import observer_design as od

BOUNDS = {"w": od.Interval(-1, 1), "v": od.Interval(-0.1, 0.1), "x0": od.Interval(-1, 1), "sample_time": 0.1}
SEEN = np.array([[0, 1], [-2, -1.0]]), np.array([[0], [1.0]]), np.array([[1, 0.0]])
HIDDEN = {"integrator": [[0]], "unstable": [[0.3]], "double integrator": [[0, 1], [0, 0]]}


def with_hidden_modes(hidden, mixed):
    """The plant with more states that the others drive, and the matrix that gives those others."""
    A, B, C = SEEN
    n = 2 + len(hidden)
    whole = np.block([[A, np.zeros((2, n - 2))], [np.ones((n - 2, 2)), np.array(hidden)]])
    # Whole numbers mix the states exactly.
    T = np.triu(np.ones((n, n))) if mixed else np.eye(n)
    Z = np.eye(2, n) @ np.linalg.inv(T)
    return od.Plant((T @ whole @ np.linalg.inv(T), T @ np.eye(n, 2) @ B, C @ Z), **BOUNDS), Z


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("hidden", HIDDEN)
def test_hidden_modes_change_nothing(hidden, mixed):
    plant, Z = with_hidden_modes(HIDDEN[hidden], mixed)
    seen = od.Plant(SEEN, **BOUNDS)
    observer = pickle.loads(pickle.dumps(od.design_observer(plant, targets=Z)))
    assert observer.steady_radius() == pytest.approx(od.design_observer(seen).steady_radius(), rel=5e-3)
    assert od.radius_limit(plant, targets=Z) == pytest.approx(od.radius_limit(seen), rel=1e-3)

    t, u = 0.1 * np.arange(200), np.ones((1, 200))
    x, y = reference_trajectory(plant, t, u, 0)
    y[:, 90:95] = np.nan
    bounds = observer.run(t, y, u)
    assert bounds.contains(Z @ x)
    assert np.all(bounds.radius[:, -1] <= 1.01 * observer.steady_radius())
    assert stepped(observer.start(), t, y, u)[1] == pytest.approx(bounds.upper, rel=1e-5, abs=1e-6)
    worst = od.worst_case(observer, t, state=1)
    bounds = observer.run(t, worst.outputs)
    assert 0 <= bounds.upper[1, -1] - Z[1] @ worst.states[:, -1] <= 0.005 * bounds.radius[1, -1]


def test_a_hidden_state_that_overflows_leaves_the_targets_alone():
    plant, Z = with_hidden_modes([[30]], mixed=False)
    for observer in (od.design_observer(plant, targets=Z), od.IntervalObserver(plant, [1, 0, 0], targets=Z)):
        radius = observer.run(0.1 * np.arange(400), np.zeros(400)).radius[:, -1]
        assert radius == pytest.approx(observer.steady_radius(), rel=1e-3)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_target_that_a_hidden_mode_moves_is_refused(mixed):
    plant, Z = with_hidden_modes([[0]], mixed)
    for design in (od.design_observer, od.radius_limit):
        with pytest.raises(od.InfeasibleError, match="mode at 0 "):
            design(plant, targets=[Z[0], [0, 0, 1]])


def test_an_unstable_mixed_mode_warns_once_its_rounding_shows():
    plant, Z = with_hidden_modes([[3]], mixed=True)
    with pytest.warns(od.UnboundedWarning, match="no sensor or target sees"):
        od.design_observer(plant, targets=Z).run(0.1 * np.arange(150), np.zeros(150))
