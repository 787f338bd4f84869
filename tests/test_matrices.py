from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg

import observer_design as od
from observer_design.matrices import abscissa, is_stable


def test_metzler_part_keeps_the_diagonal():
    assert od.metzler_part([[-1, -2], [3, -4]]).tolist() == [[-1, 2], [3, -4]]
    assert od.is_metzler([[-1, 2], [0, -4]])
    assert not od.is_metzler([[-1, -2], [0, -4]])


@pytest.mark.parametrize(
    ("A", "expected"),
    [
        ([[1, 2], [-3, -2]], True),
        ([[0, 1], [-1, 0]], False),
        ([[-0.3, 0.3], [0.7, -0.7]], False),
        ([[-1e-10, 1], [0, -1e9]], True),
        ([[0]], False),
    ],
)
def test_is_hurwitz(A, expected):
    assert od.is_hurwitz(A) is expected


@pytest.mark.parametrize("discrete", [False, True])
def test_a_pole_exactly_on_the_boundary_is_not_stable(discrete):
    random = np.random.default_rng(0)
    for n in random.integers(2, 7, 100):
        # Each row sums to exactly 1, or to 0, so that is a pole.
        A = random.multinomial(1024, np.ones(n) / n, n) / 1024 - (0 if discrete else np.eye(n))
        assert all(sum(map(Fraction, row)) == discrete for row in A)
        assert not is_stable(A, discrete=discrete)
        assert is_stable(A - 1e-12 * np.eye(n), discrete=discrete)


@pytest.mark.parametrize("discrete", [False, True])
def test_an_ill_conditioned_pole_on_the_boundary_is_not_stable(discrete):
    for k in range(1000, 1100):
        # The product of a column and a row has the poles 0 and −1, and here nearly parallel eigenvectors.
        A = np.outer([3, 7], [-(7 * k + 1) // 3, k])
        if np.trace(A) == -1:
            assert not is_stable(A.astype(float), discrete=discrete)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e40])
@pytest.mark.parametrize("poles", [[-1, -1], [-1, -1, -1, -1], [-1e-4, -1e6], [-1e-3, -1e-3, -1e3]])
def test_repeated_and_stiff_poles_are_stable_in_any_units(poles, unit):
    A = scipy.linalg.companion(np.poly(poles))
    units = np.append(unit, np.ones(len(A) - 1))
    assert od.is_hurwitz(A * units / units[:, None])


def test_abscissa_of_a_matrix_that_defeats_a_general_eigensolver():
    n = 100
    A = 4 * np.eye(n, k=1) + 0.25 * np.eye(n, k=-1) - 3 * np.eye(n)
    assert abscissa(A) == pytest.approx(-3 + 2 * np.cos(np.pi / (n + 1)), rel=1e-9)


def test_a_matrix_must_be_square():
    with pytest.raises(od.InputError, match="A must be square"):
        od.metzler_part([[1, 2, 3]])
