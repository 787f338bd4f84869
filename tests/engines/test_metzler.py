"""The lifted recursions against exact arithmetic. Any matrices must be sound, so these miss their equations."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from exact import rational as exact

from observer_design.engines.metzler import MetzlerRun, Recursions, take
from observer_design.steps.lift import Inverse, Lift
from observer_design.steps.protocol import blank_step

ONE = np.ones((1, 1))


def scalar(T=1.0, M=0.0, K=1.0, R=1.0, S=0.0, C=1.0):
    return Recursions.of(Lift(*(each * ONE for each in (T, M, K, R, S)), 1.0), C * ONE, ONE)


def step(**parts):
    steps = blank_step(1, 1, 1, 1)._replace(F=np.ones((1, 1, 1)), C=np.ones((1, 1, 1)))
    return steps._replace(**{name: np.full_like(getattr(steps, name), value) for name, value in parts.items()})


def run_at(center, radius=0.0, reading=0.0, slack=0.0, noise=0.0):
    return MetzlerRun(1.0, np.array([center, reading]), np.array([radius, slack]), noise * ONE)


def holds(center, radius, *truths):
    return all(abs(Fraction(truth) - Fraction(center)) <= Fraction(radius) for truth in truths)


@pytest.mark.parametrize("unknown", ["generators", "linked", "box", "defect"])
def test_each_unknown_of_a_lifted_step(unknown):
    run, _, _ = take(scalar(M=1.0, K=0.0), run_at(1.0), step(**{unknown: 0.5}), moves=True)
    assert holds(run.center[0], run.radius[0], 0.5, 1.5) and run.radius[0] < 0.5001


@pytest.mark.parametrize("unknown", ["noise", "reading_box", "reading_defect"])
def test_each_unknown_of_a_lifted_reading(unknown):
    # The state is 1, and the reading is off by 0.5.
    system = scalar(R=0.0, S=1.0)
    run, center, radius = take(system, run_at(1.0), step(reading=1.5, **{unknown: 0.5}), moves=False)
    assert holds(center[0, -1], radius[0, -1], 1.0) and abs(center[0, 1]) <= radius[0, 1]
    run, _, _ = take(system, run, step(), moves=True)
    assert holds(run.center[0], run.radius[0], 1.0)


def test_a_noise_that_also_drives_the_step_cancels():
    run, _, _ = take(scalar(), run_at(0.0, 9.0, noise=0.5), step(linked=0.5), moves=True)
    assert run.radius[0] < 1e-12


def test_matrices_that_miss_their_equations():
    run, _, _ = take(scalar(M=0.5, K=0.0), run_at(100.0, 1.0), step(), moves=True)
    assert holds(run.center[0], run.radius[0], 99, 101) and run.radius[0] < 1.001
    _, center, radius = take(scalar(R=0.9), run_at(100.0, 1.0), step(), moves=False)
    assert holds(center[0, -1], radius[0, -1], 99, 101)


def test_a_lifted_drive_that_rounds():
    run, _, _ = take(scalar(T=0.1, K=0.0, R=10.0), run_at(0.0), step(drive=1e9 / 7), moves=True)
    assert holds(run.center[0], run.radius[0], Fraction(0.1) * Fraction(1e9 / 7))


def test_a_lifted_gain_that_cancels():
    for x in np.random.default_rng(0).random(10):
        run, _, _ = take(scalar(M=1 - 2.0**30 - 3, K=2.0**30 + 3), run_at(x, reading=x), step(), moves=True)
        assert holds(run.center[0], run.radius[0], x)


def test_a_lifted_readout_that_rounds():
    system = scalar(T=3.0, R=1 / 3)
    system = system._replace(missed=0 * system.missed)
    _, center, radius = take(system, run_at(1e9 / 7), step(), moves=False)
    assert holds(center[0, -1], radius[0, -1], Fraction(1 / 3) * Fraction(1e9 / 7))


def test_a_lifted_state_that_underflows():
    run, _, _ = take(scalar(M=1e-200, K=0.0), run_at(1e-200), step(F=1e-200), moves=True)
    assert holds(run.center[0], run.radius[0], Fraction(1e-200) ** 2)


def near_rows(seed):
    """Rows that differ by 1e-9, and states."""
    random = np.random.default_rng(seed)
    return 1 + 1e-9 * random.normal(size=(3, 2)), random.normal(size=2)


@pytest.mark.parametrize("seed", range(5))
def test_the_inverse_of_rows_that_are_nearly_alike(seed):
    T, x = near_rows(seed)
    inverse, z = Inverse.of(T), exact(T) @ exact(x)
    assert np.all(np.abs(exact(inverse.matrix) @ z - exact(x)) <= exact(inverse.slack) @ np.abs(z))
    assert np.isinf(Inverse.of(np.ones((3, 2))).slack).all()


@pytest.mark.parametrize("seed", range(5))
def test_from_a_zonotope_to_the_rows_and_back(seed):
    T, x = near_rows(seed)
    lift = Lift(T, np.zeros((3, 3)), np.zeros((3, 0)), np.zeros((2, 3)), np.zeros((2, 0)), 1.0)
    system, generators = Recursions.of(lift, np.zeros((0, 2)), np.eye(2)), 1e-30 * np.eye(2)
    center, radius = system.box_around(x, generators)
    for signs in product((-1, 1), repeat=2):
        z = exact(T) @ (exact(x) + exact(generators) @ np.array(signs))
        assert np.all(np.abs(z - exact(center)) <= exact(radius))
    # Only the inverse's own error is left if z is exact.
    T = np.round(T * 2**32) / 2**32
    system, x = Recursions.of(lift._replace(T=T), np.zeros((0, 2)), np.eye(2)), np.round(x * 8 + 0.5) + 0.5
    center, generators = system.zonotope(MetzlerRun(1.0, T @ x, np.zeros(3), np.zeros((0, 0))))
    assert np.all(np.abs(center - x) <= np.abs(generators).sum(axis=1))
