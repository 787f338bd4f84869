"""The batched interior-point solver against HiGHS, one problem at a time."""

import numpy as np
import pytest
from scipy.optimize import linprog

from observer_design.design import l1

PROBLEMS, TERMS, UNKNOWNS = 5, 30, 6
KINDS = ["random", "degenerate", "exact fit", "rank-deficient", "underdetermined", "badly scaled", "one-sided"]


def problems(kind, seed, *, shared=False):
    random = np.random.default_rng(seed)
    terms = 4 if kind == "underdetermined" else TERMS
    X = random.normal(size=(1 if shared else PROBLEMS, terms, UNKNOWNS))
    b = random.normal(size=(PROBLEMS, terms))
    below, above = random.uniform(0.2, 3, size=(2, PROBLEMS, terms))
    if kind == "degenerate":
        # Repeated terms, small whole numbers and equal weights give ties in both the primal and the dual.
        X, b = np.round(X[:, :15]).repeat(2, axis=1), np.round(b[:, :15]).repeat(2, axis=1)
        below = above = np.ones(b.shape)
    if kind == "exact fit":
        b = (X @ random.normal(size=(PROBLEMS, UNKNOWNS, 1)))[..., 0]
        b[0] = 0
    if kind == "rank-deficient":
        X[..., 0] = 0
        X[..., 1] = X[..., 2]
        X[..., 3] = X[..., 4] - 2 * X[..., 5]
    if kind == "badly scaled":
        rows = 10 ** random.uniform(-3, 3, terms)
        X = X * rows[:, None] * 10 ** random.uniform(-8, 8, UNKNOWNS)
        b = b * rows * 10 ** random.uniform(-12, 12, (PROBLEMS, 1))
    if kind == "one-sided":
        below[:, :10] = 0
        above[:, 10:20] = 0
    return X, b, below, above


def cost(residual, below, above):
    return np.maximum(above * residual, -below * residual).sum()


def highs(X, b, below, above):
    """The optimum and the dual solution, in units that suit HiGHS's absolute tolerances."""
    size = np.abs(b).max() or 1.0
    columns = X / np.maximum(np.abs(X).max(axis=0), 1e-300)
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    bounds = np.column_stack([-below, above])
    result = linprog(-b / size, A_eq=columns.T, b_eq=np.zeros(X.shape[1]), bounds=bounds, options=options)
    assert result.success
    return -result.fun * size, result.x


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_and_the_dual_agree_with_highs(kind, seed, shared):
    X, b, below, above = problems(kind, seed, shared=shared)
    solutions, duals = l1.minimize_weighted_l1(X, b, below, above, 1e-12)
    for index, (solution, z) in enumerate(zip(solutions, duals, strict=True)):
        matrix, weights = X[0 if shared else index], (below[index], above[index])
        optimum, reference = highs(matrix, b[index], *weights)
        error = 1e-8 * cost(b[index], *weights) + 1e-100
        assert abs(cost(b[index] - matrix @ solution, *weights) - optimum) <= error
        assert abs(b[index] @ z - optimum) <= error
        assert np.all((-below[index] - 1e-12 <= z) & (z <= above[index] + 1e-12))
        assert np.all(np.abs(z @ matrix) <= 1e-8 * np.abs(matrix).sum(axis=0))
        # Only with ties can two optimal duals differ.
        if kind in ("random", "rank-deficient", "one-sided"):
            assert z == pytest.approx(reference, abs=1e-6)


def test_the_answers_do_not_depend_on_the_batches(monkeypatch):
    arguments = problems("random", 0)
    together = l1.minimize_weighted_l1(*arguments, 1e-12)
    monkeypatch.setattr(l1, "_BATCH_ENTRIES", 2 * TERMS * UNKNOWNS)
    for whole, split in zip(together, l1.minimize_weighted_l1(*arguments, 1e-12), strict=True):
        assert split == pytest.approx(whole, abs=1e-9)


def test_a_problem_that_is_not_finite_spoils_no_other():
    X, b, below, above = problems("random", 0)
    expected, _ = l1.minimize_weighted_l1(X, b, below, above, 1e-12)
    b[0, 0] = np.inf
    solutions, _ = l1.minimize_weighted_l1(X, b, below, above, 1e-12)
    assert solutions[1:] == pytest.approx(expected[1:], abs=1e-9)


def test_with_no_unknowns_the_dual_is_a_corner_of_its_box():
    b = np.array([[2.0, -1.0, 0.0]])
    solution, z = l1.minimize_weighted_l1(np.zeros((1, 3, 0)), b, np.full(1, 3.0), np.full(1, 5.0), 1e-12)
    assert solution.shape == (1, 0)
    assert z.tolist() == [[5, -3, 0]]
