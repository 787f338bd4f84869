import numpy as np
import pytest

import observer_design as od
from observer_design.matrices import abscissa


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


def test_abscissa_of_a_matrix_that_defeats_a_general_eigensolver():
    n = 100
    A = 4 * np.eye(n, k=1) + 0.25 * np.eye(n, k=-1) - 3 * np.eye(n)
    assert abscissa(A) == pytest.approx(-3 + 2 * np.cos(np.pi / (n + 1)), rel=1e-9)


def test_a_matrix_must_be_square():
    with pytest.raises(od.InputError, match="A must be square"):
        od.metzler_part([[1, 2, 3]])
