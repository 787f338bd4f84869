"""The limit never exceeds one that is known exactly, even if the solver's answer is wrong."""

from fractions import Fraction

import numpy as np
import pytest

import observer_design as od
from observer_design.design.optimal import limit

UNIT = od.Interval(-1, 1)


@pytest.fixture(params=["sparse", "dense"])
def form(request, monkeypatch):
    monkeypatch.setattr(limit, "_SPARSE_BUDGET", 0 if request.param == "dense" else limit._SPARSE_BUDGET)


def share_of_exact_limit(seed=0):
    """w can put this state anywhere that its sensor hides, so the limit is p_v / c."""
    a, c, v = np.random.default_rng(seed).uniform([0.1, 1, 0.01], [0.9, 3, 0.1])
    plant = od.Plant(([[a]], [1], [c]), dt=1, w=UNIT, v=od.Interval(-v, v))
    return Fraction(od.radius_limit(plant).item()) / (Fraction(v) / Fraction(c))


def spoil_solvers(monkeypatch, spoil):
    """Pass what either solver returns through `spoil`."""
    sparse, dense = limit._maximisers, limit.minimize_weighted_l1
    monkeypatch.setattr(limit, "_maximisers", lambda *arguments: map(spoil, sparse(*arguments)))
    monkeypatch.setattr(limit, "minimize_weighted_l1", lambda *arguments: (None, spoil(dense(*arguments)[1])))


def overstate_the_final_state(trajectory):
    trajectory[-1] *= 1.001
    return trajectory


def test_a_trajectory_that_misses_its_equations_is_repaired(monkeypatch):
    spoil_solvers(monkeypatch, overstate_the_final_state)
    assert 0.99 < share_of_exact_limit() <= 1


def test_a_trajectory_that_is_not_repaired_does_not_count(monkeypatch):
    spoil_solvers(monkeypatch, overstate_the_final_state)
    monkeypatch.setattr(limit, "_PROJECTIONS", 0)
    assert share_of_exact_limit() <= 1


def test_disturbances_that_show_in_the_readings_are_projected(monkeypatch):
    monkeypatch.setattr(limit, "_SPARSE_BUDGET", 0)
    # The worst case for the Kalman filter, which is not hidden. The velocity's limit is 2 √(p_w p_v) at most.
    monkeypatch.setattr(limit, "minimize_weighted_l1", lambda X, errors, *rest: (None, np.sign(errors)))
    assert np.all(od.radius_limit(od.examples.double_integrator()) <= [0.01, 0.2])


def test_a_trajectory_outside_the_boxes_is_scaled_into_them(monkeypatch, form):
    spoil_solvers(monkeypatch, lambda trajectory: 3 * trajectory)
    assert 0.999 < share_of_exact_limit() <= 1


def test_rounding_does_not_lift_a_trajectory_on_its_bound_above_the_limit(monkeypatch, form):
    # Scaled back, the trajectory touches its bound, and the solver's own shortfall no longer hides any rounding.
    spoil_solvers(monkeypatch, lambda trajectory: 3 * trajectory)
    for seed in range(12):
        assert 0.999 < share_of_exact_limit(seed) <= 1


def test_every_reading_of_a_long_stage_counts():
    # Under a constant w the measured state alternates, so the readings that the LP checks can all be zero.
    # But w[k] = x₁[k+1] + x₁[k] is at most 2 p_v, which bounds the slow state.
    pole, v = 0.999, 0.05
    plant = od.Plant((np.diag([-1, pole]), [1, 1], [1, 0]), dt=1, w=UNIT, v=od.Interval(-v, v))
    found = od.radius_limit(plant, targets=[[0, 1]]).item()
    assert 0 < Fraction(found) <= 2 * Fraction(v) / (1 - Fraction(pole))


def test_what_a_noise_free_sensor_reads_has_a_limit_of_zero(form):
    for seed in range(8):
        random = np.random.default_rng(seed)
        A, C = random.uniform(-0.3, 0.3, (3, 3)), random.normal(size=(1, 3))
        plant = od.Plant((A, np.eye(3), C), dt=1, w=UNIT)
        assert od.radius_limit(plant, targets=C).item() == 0


def test_a_direction_that_the_sensors_barely_see_is_not_hidden(form):
    # Between them, two noise-free sensors give both states exactly.
    plant = od.Plant((np.diag([0.5, 0.3]), np.eye(2), [[1, 1], [1, 1 + 2.0**-14]]), dt=1, w=UNIT)
    assert od.radius_limit(plant).tolist() == [0, 0]


@pytest.mark.parametrize("sample_time", [0.001, 0.5, 30])
def test_without_sensors_the_limit_is_the_reach_of_w(sample_time):
    plant = od.Plant(([[-1]], [1], np.zeros((0, 1))), w=UNIT)
    assert 0.999 < od.radius_limit(plant, sample_time).item() <= 1
