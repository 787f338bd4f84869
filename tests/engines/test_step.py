"""The stepwise engine, against the same recursion in exact arithmetic."""

import numpy as np
import pytest
from exact import rational

from observer_design.engines.stepwise import step
from observer_design.engines.stepwise.error_set import ErrorSet, Settings
from observer_design.steps.protocol import LinearSteps


@pytest.fixture(autouse=True)
def plain(monkeypatch):
    """Compiled code would not see what a test replaces."""
    monkeypatch.setattr(step, "_LARGEST_COMPILED", 0)
    with np.errstate(all="ignore"):
        yield


def alike_steps(count, n, generators=None, **parts):
    """Steps with one sensor, whose reading has two unknowns. By default nothing moves and the reading is missing."""
    still = LinearSteps.standing_still(n, 1, 2)._replace(C=np.eye(1, n)[None])
    arrays = {
        name: np.array([parts.get(name, getattr(still, name)[0])] * count, dtype=bool if name == "present" else float)
        for name in set(LinearSteps._fields) - {"generators", "ends"}
    }
    generators = np.zeros((n, 0)) if generators is None else np.array(generators, dtype=float)
    ends = generators.shape[1] * np.arange(1, count + 1)
    return LinearSteps(generators=np.tile(generators, count), ends=ends, **arrays)


def exact_run(steps, gains, center, Z, multiplier):
    """After each step, the states, the predicted residual and a kept row's share, each as [centre, generators]."""
    n = len(center)
    X, kept = rational(np.column_stack([center, Z])), rational(np.zeros((1, 1 + Z.shape[1])))
    for k, K in enumerate(rational(gains)):
        one = LinearSteps._make(rational(np.asarray(part, dtype=float)) for part in steps.at(k))
        box = one.box[0] + one.defect[0] @ np.abs(X).sum(axis=1)
        X = one.F[0] @ X
        X[:, 0] += one.drive[0]
        X[:, -2:] += one.linked[0]
        X = np.hstack([X, one.generators, np.diag(box), rational(np.zeros((n, 3)))])
        kept = np.hstack([kept, rational(np.zeros((1, X.shape[1] - kept.shape[1])))])
        Y = one.C[0] @ X
        Y[:, 0] -= one.reading[0]
        Y[:, -3], Y[:, -2:] = one.reading_box[0] + one.reading_defect[0] @ np.abs(X).sum(axis=1), one.noise[0]
        residual = Y - kept
        X, kept = X - K @ Y, kept + rational(multiplier) * Y * int(steps.present[k, 0])
        yield X, residual, kept


def assert_covers(center, radius, exact):
    """With the ends as floats."""
    reach = np.abs(exact[:, 1:]).sum(axis=1)
    assert np.all((center - radius <= exact[:, 0] - reach) & (exact[:, 0] + reach <= center + radius))


def assert_run_covers(steps, center, start, targets=None, multiplier=0.0, **options):
    center, n = np.array(center, dtype=float), len(center)
    targets = np.ones((1, n)) if targets is None else np.array(targets, dtype=float)
    options = {"generators": 1000, "kept_readings": 100, "refines": bool(multiplier)} | options
    first = ErrorSet.of(center, np.array(start, dtype=float), 2)
    errors, found = step.take(first, steps, Settings(targets, np.full(n, np.inf), **options))
    for k, (X, residual, kept) in enumerate(exact_run(steps, found.gains, center, first.generators, multiplier)):
        assert_covers(found.center[k], found.radius[k], np.vstack([X, residual, rational(targets) @ X - kept]))
    middle, generators = errors.zonotope()
    for radius in (np.abs(rational(generators)).sum(axis=1), rational(errors.radius)):
        assert_covers(rational(middle), radius * (1 + rational(1e-15)), X)


def fix_gain(monkeypatch, *gain):
    monkeypatch.setattr(step, "best_gain", lambda *_: np.array(gain, dtype=float)[:, None])


def fix_multipliers(monkeypatch, value):
    monkeypatch.setattr(step, "best_multipliers", lambda row, program, out, vertex: out.fill(value))


SHAPES = {"generators": (2, 3), "linked": (2, 2), "box": 2, "defect": (2, 2), "noise": (1, 2), "reading_box": 1}
SHAPES["reading_defect"] = (1, 2)


def steps_with(part):
    unknown = np.random.default_rng(0).random(SHAPES[part])
    if part == "linked":
        unknown[:, 1] = 0  # The own noise of a reading that is present is never linked.
    return alike_steps(4, 2, F=[[0.9, 0.3], [-0.2, 1]], drive=[1, 2], reading=[3], present=[1], **{part: unknown})


@pytest.mark.parametrize("is_box", [False, True])
@pytest.mark.parametrize("part", SHAPES)
def test_each_unknown_of_a_step(monkeypatch, part, is_box):
    fix_gain(monkeypatch, 0.5, -0.3)
    assert_run_covers(steps_with(part), [1, -1], 0.01 * np.eye(2), is_box=is_box)


@pytest.mark.parametrize("part", SHAPES)
def test_any_multiples_of_the_kept_readings(monkeypatch, part):
    fix_gain(monkeypatch, 0, 0)
    fix_multipliers(monkeypatch, 0.4)
    assert_run_covers(steps_with(part), [1, -1], 0.01 * np.eye(2), multiplier=0.4)


def test_huge_multiples_of_a_reading(monkeypatch):
    fix_gain(monkeypatch, 0)
    for multiplier in 1e9 * np.random.default_rng(0).random(10):
        fix_multipliers(monkeypatch, multiplier)
        steps = alike_steps(1, 1, reading=[0.7], present=[1])
        assert_run_covers(steps, [0.1], np.zeros((1, 1)), multiplier=multiplier)


@pytest.mark.parametrize("options", [{}, {"below": 0.25}, {"below": 1e-9, "steady_gain": np.full((3, 1), 0.1)}])
@pytest.mark.parametrize("seed", range(3))
def test_the_gains_that_the_run_chooses(seed, options):
    normal = np.random.default_rng(seed).normal
    parts = {"F": (3, 3), "drive": 3, "generators": (3, 2), "C": (1, 3), "reading": 1, "noise": (1, 2)}
    steps = alike_steps(4, 3, present=[1], **{name: normal(size=shape) for name, shape in parts.items()})
    assert_run_covers(steps, normal(size=3), normal(size=(3, 3)), normal(size=(2, 3)), **options)


@pytest.mark.parametrize("where", ["F", "C", "targets"])
def test_a_product_that_cancels(where):
    row, large = [0.1, -0.1], np.array([1e8 + 1 / 3, 1e8])
    parts = {"F": {"F": [row, [0, 0]]}, "C": {"C": [row]}, "targets": {}}[where]
    assert_run_covers(alike_steps(1, 2, **parts), large, np.zeros((2, 1)), [row])
    assert_run_covers(alike_steps(1, 2, **parts), [0, 0], large[:, None], [row])


def test_a_residual_that_rounds():
    assert_run_covers(alike_steps(1, 1, reading=[1e8 / 3], present=[1]), [0.1], np.zeros((1, 1)))


def test_a_correction_that_rounds(monkeypatch):
    for gain in 1e-10 * np.random.default_rng(0).random(10):
        fix_gain(monkeypatch, gain)
        assert_run_covers(alike_steps(1, 1, [[1]], noise=[[0, 1]], present=[1]), [0], np.zeros((1, 1)))


def test_a_state_that_underflows_and_grows_again():
    steps = alike_steps(3, 1)
    steps.F[:, 0, 0] = 1e-200, 1e150, 1e150
    assert_run_covers(steps, [1e-200], np.zeros((1, 1)))


def test_a_target_that_underflows():
    assert_run_covers(alike_steps(1, 1), [1e-200], np.zeros((1, 1)), [[1e-200]])


def test_a_missing_reading_has_no_gain():
    two_sensors = {"C": np.ones((1, 2, 1)), "reading": np.array([[100.0, 0]]), "noise": np.eye(2)[None]}
    steps = LinearSteps.standing_still(1, 2, 2)._replace(present=np.array([[True, False]]), **two_sensors)
    start = ErrorSet.of(np.array([90.0]), np.array([[20.0]]), 2)
    _, found = step.take(start, steps, Settings(np.eye(1), np.full(1, np.inf), 50))
    assert np.all(np.abs(found.center[0, [0, -1]] - 101) <= found.radius[0, [0, -1]] + 1e-9)
    assert found.radius[0, 0] < 2


def test_a_reduction_leaves_the_linked_generators_as_they_are():
    # The step takes back what the latest reading's unknown has done. Nothing may have been merged into that.
    steps = alike_steps(1, 1, linked=[[-400, 0]])
    generators = np.append(np.full(100, 1e-4), [1, 1, 1, 200, 0])[None]
    start = ErrorSet.of(np.zeros(1), generators, 0)
    _, found = step.take(start, steps, Settings(np.eye(1), np.full(1, np.inf), 2))
    assert 203.01 <= found.radius[0, 0] <= 203.02


def test_a_reduction_keeps_the_box_before_it(monkeypatch):
    fix_gain(monkeypatch, 1)
    steps = alike_steps(2, 1, np.full((1, 20), 1e-3), present=[1], reading_box=[1])
    steps.present[1] = False
    assert_run_covers(steps, [0], np.zeros((1, 1)), generators=4)


@pytest.mark.parametrize("kept", [0, 3])
def test_a_long_run_holds_its_truth_in_a_state_of_fixed_size(kept):
    random, count = np.random.default_rng(kept), 150
    F, G = np.array([[0.99, 0.1], [-0.1, 0.99]]), 0.1 * random.normal(size=(2, 3))
    x = [np.array([1.0, -1])]
    for w in random.choice([-1.0, 1], (count, 3)):
        x.append(F @ x[-1] + G @ w)
    steps = alike_steps(count, 2, G * (1 + 1e-12), F=F, noise=[[0, 0.2]])
    steps.reading[:, 0] = np.array(x)[1:, 0] + 0.2 * (1 - 1e-12) * random.choice([-1, 1], count)
    steps.present[:, 0] = random.random(count) < 0.7
    settings = Settings(np.eye(2), np.full(2, np.inf), 50, kept)
    errors, found = step.take(ErrorSet.of(np.zeros(2), np.eye(2), 2), steps, settings)
    assert np.all(np.abs(found.center[:, -2:] - x[1:]) <= found.radius[:, -2:])
    assert np.all(found.radius[steps.present[:, 0], -2] < 0.201)
    assert errors.generators.shape[1] < 90 and len(errors.center) <= 3 + kept
