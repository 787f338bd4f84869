"""Each safety term in a gain's proof, against exact arithmetic on inputs where it decides."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

import observer_design as od
from observer_design.design.balancing import Scaling
from observer_design.design.gain.problem import Problem
from observer_design.design.gain.proof import prove, solves_lmi

exact = np.vectorize(Fraction, otypes=[object])


def test_a_gain_that_only_rounding_makes_fast_enough_is_not_proved():
    random, deceptive = np.random.default_rng(0), 0
    for _ in range(40):
        # A − LC is about −1, out of terms of 10⁸.
        L, C = random.uniform(1e7, 1e8, (1, 3)), random.uniform(1, 2, (3, 1))
        plant = od.Plant((L @ C - 1, [1], C))
        problem = Problem.of(plant)
        gain = problem.scaling.gain(L)
        computed = problem.comparison(gain).item()
        true = (exact(plant.A) - exact(L) @ exact(C)).item()
        threshold = (computed + float(true)) / 2
        if computed < threshold < true:
            deceptive += 1
            assert prove(Problem.of(plant, -2 * threshold), gain) is None
        assert prove(Problem.of(plant, 1.9999), gain)
    assert deceptive >= 10


def test_a_family_that_only_rounding_makes_stable_is_not_proved():
    # Whichever way up to 64 partial sums are kept, each starts with a large term and then loses every small one.
    sensors = 20_000
    C_radius = np.full((sensors, 1), 0.99 * 2.0**-60)
    C_radius[:64] = 2.0**-7
    L, scaling = np.ones((1, sensors)), Scaling(np.ones(1), np.ones(sensors), 1.0)

    def problem(A_radius):
        return Problem(np.zeros((1, 1)), 0 * C_radius, np.array([[A_radius]]), C_radius, 1.0, 0.0, None, scaling)

    A_radius = 0.5 - 2.0**-46
    assert Fraction(A_radius) + exact(C_radius).sum() > 1
    assert prove(problem(A_radius), L) is None
    assert prove(problem(0.4999), L)


def assert_the_lmi_check_is_exact(discrete):
    """On the edge of stability, where the sign of Q d is decided by rounding."""
    random = np.random.default_rng(0)
    for _ in range(600):
        K = random.uniform(0.1, 1, (2, 2))
        K = K + K.T - (0 if discrete else 3 * np.eye(2))
        values, vectors = np.linalg.eigh(K)
        threshold, d, P = values[-1], np.abs(vectors[:, -1]), np.full(2, random.uniform(1, 2))
        K_, P_, threshold_ = exact(K), np.diag(exact(P)), Fraction(threshold)
        Q = K_.T @ P_ @ K_ - threshold_**2 * P_ if discrete else K_.T @ P_ + P_ @ K_ - 2 * threshold_ * P_
        if solves_lmi(K, P, d, threshold, discrete=discrete):
            assert np.all(Q @ exact(d) < 0)
        assert solves_lmi(K, P, d, threshold + 1e-13, discrete=discrete)


def test_the_continuous_lmi_check_accepts_only_what_is_exactly_true():
    assert_the_lmi_check_is_exact(discrete=False)


def test_the_discrete_lmi_check_accepts_only_what_is_exactly_true():
    assert_the_lmi_check_is_exact(discrete=True)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("P", "d"), [(-1.0, 1.0), (1.0, -1.0)])
def test_a_negative_sign_does_not_prove_an_unstable_matrix(P, d, discrete):
    # The first state is stable and has the right signs. The second is unstable.
    K, threshold = np.diag([0.5, 2]), 1.0
    assert not solves_lmi(K, np.array([1, P]), np.array([1, d]), threshold, discrete=discrete)


@pytest.mark.parametrize("exponent", [1e-9, 0.1, 3, 40, 300])
def test_the_discrete_threshold_is_rounded_down(exponent):
    random = np.random.default_rng(0)
    for dt in random.uniform(0.01, 1, 40):
        alpha = random.uniform(1, 2) * exponent / dt
        threshold = Problem.of(od.Plant(([[0.5]], [1], [1]), dt=dt), alpha).threshold
        with mpmath.workdps(50):
            true = mpmath.exp(-mpmath.mpf(alpha) * mpmath.mpf(dt) / 2)
            assert true * (1 - 1e-12) <= threshold <= true


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gain_one_float_beyond_the_cap_is_not_proved(sign):
    problem = Problem.of(od.Plant(([[1]], [1], [sign * 1000])), max_gain=0.1)
    at_cap = np.array([[sign * 0.1]])
    assert prove(problem, problem.scaling.gain(at_cap))
    assert prove(problem, problem.scaling.gain(np.nextafter(at_cap, sign))) is None
