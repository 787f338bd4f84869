"""Compiled code takes each array operation by a loop. The two must be the same operation."""

import numpy as np
import pytest
from exact import rational

from observer_design.enclosures import loops, reduction

RANDOM = np.random.default_rng(0)
A, B, X = RANDOM.normal(size=(3, 5)), RANDOM.normal(size=(5, 4)), RANDOM.random(5)
ARGUMENTS = {
    loops.add_product: (np.ones((4, 6)), -0.5, A, B),
    loops.product: (A, B),
    loops.times: (A, X),
    loops.reach: (A, X),
    loops.supports: (A,),
    loops.lengths: (A, X[:3]),
    loops.moments: (A, B.T, X),
    loops.reciprocals: (X, 0.5),
    loops.in_units: (A, X[:3]),
    loops.stretched: (A, np.array([4, 0, 0]), X),
    loops.add_columns: (np.ones((4, 6)), 2, A, 1, 4),
    loops.add_magnitudes: (np.ones((3, 5)), 0.5, A),
    loops.transposed: (A,),
    loops.inverse_root: (A @ A.T, 1e-3),
    loops.place_of_least: (X, 1e-9),
    loops.order_of: (np.array([2.0, 1, 2, 0]),),
    reduction._write_distances: (np.zeros(5), X - 0.5, np.array([0, np.inf, 0, 0, 0])),
    reduction._write_wastes: (np.zeros(5), 0.3, X / 2, X[::-1] / 3, np.zeros(5)),
}


@pytest.mark.parametrize("operation", ARGUMENTS, ids=lambda operation: operation.__name__)
def test_a_loop_and_its_array_operation_agree(operation):
    def result(function):
        arguments = [each.copy() if isinstance(each, np.ndarray) else each for each in ARGUMENTS[operation]]
        returned = function(*arguments)
        return arguments[0] if returned is None else returned

    assert result(operation.loop) == pytest.approx(result(operation), rel=1e-12)


def test_every_operation_is_compared():
    assert {each for each in vars(loops).values() if hasattr(each, "loop")} <= set(ARGUMENTS)


@pytest.mark.parametrize("supports", [loops.supports, loops.supports.loop])
def test_a_support_that_rounds_down(supports):
    generators = np.append(np.ones(64), np.full(8000, 2.0**-54))[None]
    assert supports(generators) >= rational(generators).sum()
