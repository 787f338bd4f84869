"""design_gain against the normalised LMI typed straight into cvxpy and SCS."""

from functools import partial

import cvxpy as cp
import numpy as np

import observer_design as od

from .common import peak_bytes, report, seconds


def plain_lmi(A: np.ndarray, C: np.ndarray) -> None:
    n = len(A)
    p, Y, X = cp.Variable(n), cp.Variable(C.T.shape), cp.Variable((n, n))
    S = cp.diag(p) @ A - Y @ C
    off_diagonal = cp.multiply(1 - np.eye(n), S)
    lmi = X + X.T + 2 * cp.diag(cp.diag(S)) << -np.eye(n)
    cp.Problem(cp.Minimize(0), [p >= 1, off_diagonal <= X, -off_diagonal <= X, lmi]).solve(solver="SCS")


def feasible_plant(n: int, sensors: int, decades: float) -> tuple[np.ndarray, np.ndarray]:
    """A dense plant that needs a gain and has one, with units spread over so many decades either way."""
    random = np.random.default_rng(n)
    M, C = random.normal(size=(n, n)), random.normal(size=(sensors, n))
    np.fill_diagonal(M, -1.2 * np.abs(M).sum(axis=1))
    A = M + 3 * random.normal(size=(n, sensors)) @ C
    units = 10 ** random.uniform(-decades, decades, n)
    return A * units[:, None] / units, C / units


def banded_plant(n: int) -> tuple[np.ndarray, np.ndarray]:
    """A chain of cells. Every tenth is unstable, and is measured."""
    random = np.random.default_rng(0)
    A = sum(np.diag(random.uniform(-1, 1, n - abs(k)), k) for k in (-2, -1, 1, 2)) - 3.5 * np.eye(n)
    A[::10, ::10] += 4 * np.eye(n // 10)
    return A, np.eye(n)[::10]


def main() -> None:
    for n, sensors in ((2, 1), (4, 2), (6, 2), (10, 3)):
        A, C = feasible_plant(n, sensors, 0)
        ratio = seconds(partial(od.design_gain, A, C), 9) / seconds(partial(plain_lmi, A, C), 9)
        report(f"n = {n}: times slower than the plain LMI", ratio, "goal ≤ 3")
    A, C = feasible_plant(200, 20, 1)
    own = seconds(lambda: od.design_gain(A, C))
    report("n = 200, dense, mixed units: seconds", own)
    report("n = 200: times faster than the plain LMI", seconds(lambda: plain_lmi(A, C), 1) / own, "goal ≥ 10")
    A, C = banded_plant(1000)
    report("n = 1000, banded: seconds", seconds(lambda: od.design_gain(A, C), 1), "goal < 60")
    report("n = 1000, banded: peak gigabytes of arrays", peak_bytes(lambda: od.design_gain(A, C)) / 1e9, "goal < 2")
