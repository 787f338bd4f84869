import math

import mpmath
import numpy as np
import pytest
from exact import expm, precise, rational

from observer_design.enclosures.exponential import Exponential

MATRICES = {
    "resonator": [[0, 1e3], [-1e3, -1]],
    "stiff": [[-1e6, 1e6], [0.3, -1]],
    "badly scaled": [[-1, 1e6], [0, -1]],
    "unstable": [[0.5, 2], [3, 0.1]],
    "decayed below rounding": [[-21.3]],
}


@pytest.mark.parametrize("name", MATRICES)
def test_the_exponential_lies_within_its_error_bound(name):
    M, times = np.array(MATRICES[name], dtype=float), np.array([0, 1e-20, 1e-7, 0.01, 0.19, 3])
    for time, value, error in zip(times, *Exponential(M, np.abs(M)).at(times), strict=True):
        assert np.all(np.abs(expm(M, time) - value) <= error)
        assert error.max() < 1e-7 * max(1, np.abs(value).max())


def test_an_entry_in_which_the_series_cancels():
    # The corner of M t + (M t)²/2 is zero but for rounding, and there are no further terms.
    M = np.array([[0, 0.3, -0.3 * 0.7 * 0.9 / 2], [0, 0, 0.7], [0, 0, 0]])
    value, error = Exponential(M, np.abs(M)).at(np.array([0.9]))
    assert np.all(np.abs(expm(M, 0.9) - value[0]) <= error[0])


def test_a_chain_that_is_longer_than_the_series():
    M = np.eye(25, k=1)
    value, error = Exponential(M, M).at(np.array([0.5]))
    exact = [rational(0.5**k)[()] / math.factorial(k) for k in range(25)]
    assert np.all(np.abs(exact - rational(value[0, 0])) <= error[0, 0])


def test_a_matrix_that_is_itself_off_by_many_roundings():
    value, error = Exponential(np.array([[0.9]]), np.array([[0.9]]), roundings=1000).at(np.ones(1))
    assert mpmath.exp(precise(0.9)[()] * (1 + 1000 * 2.0**-53)) - value.item() <= error.item()


@pytest.mark.parametrize(("rate", "time"), [(1, 0.9), (1, 7), (-3, 0.2), (-1e6, 1)])
def test_the_absolute_integral(rate, time):
    M = np.array([[float(rate)]])
    exact = mpmath.expm1(rate * time) / rate
    assert exact <= Exponential(M, np.abs(M)).absolute_integral(time).item() <= 4 * exact
