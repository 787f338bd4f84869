import warnings

import control
import numpy as np
import pytest

import observer_design as od
from observer_design.steps import riccati
from observer_design.steps.kalman import KalmanCorrection


def random_equation(n):
    """F, C, Q and R, with F singular and slightly unstable."""
    random = np.random.default_rng(n)
    F, G = random.normal(size=(n, n)), random.normal(size=(n, 2))
    F[:, 0] = 0
    F *= 1.05 / np.abs(np.linalg.eigvals(F)).max()
    return F, random.normal(size=(2, n)), G @ G.T + 1e-3 * np.eye(n), np.diag([0.01, 1.0])


def after_many_steps(F, C, Q, R):
    P = Q
    for _ in range(3000):
        P = F @ (P - P @ C.T @ np.linalg.solve(C @ P @ C.T + R, C @ P)) @ F.T + Q
        P = (P + P.T) / 2
    return P


@pytest.mark.parametrize("n", [2, 6, 40])
def test_the_steady_gain_is_python_controls(n):
    F, C, _, _ = random_equation(n)
    G, w, v = np.eye(n), np.linspace(0.5, 2, n), np.array([0.1, 1.0])
    plant = od.Plant((F, G, C), dt=1, w=od.Interval(-w, w), v=od.Interval(-v, v))
    kalman = KalmanCorrection(plant, np.eye(n), 1e-12)
    gains = kalman.gains(np.ones(1), F[None], np.ones((2, 2), dtype=bool), None)
    L, _, poles = control.dlqe(F, G, C, np.diag(w**2), np.diag(v**2))
    assert gains.injection[0] == pytest.approx(L, rel=1e-5, abs=1e-8)
    assert kalman.slowest_pole == pytest.approx(np.abs(poles).max(), rel=1e-5)


def test_scipy_solves_a_small_equation_and_no_warning_filter_changes(monkeypatch):
    monkeypatch.setattr(riccati, "_by_doubling", None)
    equation, filters = random_equation(6), list(warnings.filters)
    assert riccati.steady_covariance(*equation) == pytest.approx(after_many_steps(*equation), rel=1e-8)
    assert warnings.filters == filters


def give_up(*arguments):
    raise np.linalg.LinAlgError


@pytest.mark.parametrize("solver", [give_up, lambda A, B, Q, R: Q, lambda A, B, Q, R: np.nan * Q])
def test_doubling_takes_over_when_scipy_fails(solver, monkeypatch):
    monkeypatch.setattr(riccati, "solve_discrete_are", solver)
    equation = random_equation(6)
    assert riccati.steady_covariance(*equation) == pytest.approx(after_many_steps(*equation), rel=1e-8)


def test_without_sensors_the_covariance_is_that_of_the_open_loop():
    F, Q = np.array([[0.5, 1], [0, -0.8]]), np.eye(2)
    assert riccati.steady_covariance(F, np.zeros((0, 2)), Q, np.zeros((0, 0))) == pytest.approx(control.dlyap(F, Q))
