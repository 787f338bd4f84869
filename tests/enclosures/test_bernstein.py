import mpmath
import numpy as np
import pytest
from exact import precise, rational
from support import METHODS

import observer_design as od
from observer_design.enclosures import bernstein
from observer_design.enclosures.bernstein import DEGREE, POINTS
from observer_design.enclosures.exponential import Exponential

ROTATION = np.array([[0.0, 1], [-1, 0]])


def expand(M, N, step, *, error=0.0, poles=None):
    error = np.broadcast_to(error, (len(M), len(M) + N.shape[1]))
    poles = np.linalg.eigvals(M) if poles is None else poles
    return bernstein.expand(M, N, error, Exponential(M, np.abs(M)), poles, step, 1)


def test_the_remainder_covers_a_polynomial_that_fits_badly():
    # With no poles to go by, one polynomial must follow sin s over a whole period.
    response = expand(ROTATION, np.array([[0.0], [1]]), 6.0, poles=np.zeros(0))
    points = precise(response.generators[0, 0]) * POINTS / 6

    def miss(x):
        polynomial = sum(mpmath.binomial(DEGREE, j) * x**j * (1 - x) ** (DEGREE - j) * points[j] for j in range(POINTS))
        return abs(mpmath.sin(6 * x) - polynomial)

    missed = 6 * np.mean([miss(x) for x in precise((np.arange(400) + 0.5) / 400)])
    assert 1e-4 < missed <= response.remainder[0, 0]


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2]])
def test_a_response_that_is_all_cancellation(monkeypatch, order):
    # The third state integrates a difference that rounds to zero, so the guess that nothing moves seems exact.
    monkeypatch.setattr(bernstein, "_control_points", lambda N, _, lengths: np.tile(N, (len(lengths), POINTS, 1, 1)))
    M, N = np.array([[0, 0, 0], [0, 0, 0], [0.7, -1, 0]])[:, order], np.array([[0.9], [0.7 * 0.9], [0]])[order]
    exact = (rational(M) @ rational(N))[2, 0] / 32
    assert 0 < abs(exact) <= expand(M, N, 0.25).remainder[2, 0]


def test_the_generators_of_a_constant_response_are_rounded():
    M, N = np.zeros((1, 1)), np.random.default_rng(0).random((1, 20))
    response = expand(M, N, 0.1)
    missed = rational(N) * rational(0.1) - rational(response.generators).sum(axis=2)
    assert np.all(np.abs(missed) <= response.remainder)


def test_the_remainder_covers_an_error_in_the_model():
    errors = np.random.default_rng(0).random((1, 20))
    response = expand(np.zeros((1, 1)), np.zeros((1, 20)), 0.1, error=np.hstack([[[0]], errors]))
    assert np.all(rational(errors) * rational(0.1) <= response.remainder)
    response = expand(np.zeros((1, 1)), np.ones((1, 1)), 1.0, error=[[1e-3, 0]])
    assert mpmath.expm1(1e-3) / 1e-3 - 1 <= response.remainder[0, 0]


def test_a_step_with_more_oscillations_than_pieces(monkeypatch):
    monkeypatch.setattr(bernstein, "_MOST_PIECES", 16)
    response = expand(ROTATION, np.array([[0.0], [1]]), 20 * np.pi)
    assert response.edges[-2] < 4
    assert np.all(np.abs(response.generators).sum(axis=2) + response.remainder >= 40)


@pytest.mark.filterwarnings("ignore::observer_design.UnboundedWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("t", [[0, 1], [0, 0.001, 1]], ids=["even", "uneven"])
@pytest.mark.parametrize("is_radius", [False, True])
def test_a_pulse_beyond_the_last_polynomial(monkeypatch, is_radius, t, method):
    # The third state integrates the pulse. The oscillation beside it uses up the pieces.
    monkeypatch.setattr(bernstein, "_MOST_PIECES", 16)

    def pulse(time):
        return 1.0 * ((time > 0.25) & (time < 0.75))

    w = od.Interval.around(0, pulse) if is_radius else od.Interval(pulse, pulse)
    plant = od.Plant(([[0, 30, 0], [-30, 0, 0], [0, 0, 0]], [0, 0, 1], [0, 0, 1]), w=w, x0=od.Interval(0, 0))
    observer = od.IntervalObserver(plant, method=method)
    running = observer.start()
    live = [running.step(time, None, u_prev=0) for time in t][-1]
    assert live.contains([0, 0, 0.5])
    batch = observer.run(t)
    assert batch.lower[2, -1] <= 0.5 <= batch.upper[2, -1]


def test_the_edges_of_many_pieces_are_rounded_once():
    response = expand(1e3 * ROTATION, np.array([[0.0], [1]]), 0.7)
    assert np.array_equal(response.edges, 0.7 * np.linspace(0, 1, 4097))


@pytest.mark.parametrize("rate", [1.0, 1e3, 1e9])
def test_a_stiff_response_is_tight(rate):
    response = expand(np.array([[-rate]]), np.ones((1, 1)), 1.0)
    found = np.abs(response.generators).sum() + response.remainder.item()
    assert 1 <= found * rate / -mpmath.expm1(-rate) <= 1 + 1e-8
