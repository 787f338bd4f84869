"""Gains for interval matrices, against closed forms, one big LP, and members of the family."""

import pickle
import re

import numpy as np
import pytest
import scipy.optimize
from support import assert_solves_lmi

import observer_design as od

A0, C0 = np.array([[1.0, 2], [-3, -2]]), np.array([[1.0, 0]])


def family(A, C, A_radius=0.0, C_radius=0.0, dt=0.0):
    A, C = np.array(A, dtype=float), np.array(C, dtype=float)
    return od.Plant((od.Interval(A - A_radius, A + A_radius), None, od.Interval(C - C_radius, C + C_radius)), dt=dt)


def random_family(seed):
    """Continuous or discrete, dense or with zeros and ties, and with C exact, uncertain, or partly so."""
    random = np.random.default_rng(seed)
    n, dt = random.integers(2, 6), float(seed % 3 == 0)
    A, C = random.normal(size=(n, n)), random.normal(size=(random.integers(1, n + 2), n))
    if random.random() < 0.5:
        A, C = np.round(A), np.round(C)
    A_radius = random.uniform(0, 0.3, A.shape) * (random.random(A.shape) < random.choice([0.3, 1]))
    C_radius = random.uniform(0, 0.3, C.shape) * (random.random(C.shape) < random.choice([0, 0.3, 1]))
    if dt:
        return family(A / 2, C, A_radius / 2, C_radius, dt)
    return family(A - np.eye(n), C, A_radius, C_radius)


def in_other_units(plant, random):
    """The plant with its states, sensors and time rescaled, and the factor on rates."""
    states, outputs, time = (10 ** random.uniform(-4, 4, size) for size in (len(plant.A), len(plant.C), None))
    to_A, to_C = states[:, None] / states * (1 if plant.dt else time), outputs[:, None] / states
    return family(plant.A * to_A, plant.C * to_C, plant.A_radius * to_A, plant.C_radius * to_C, plant.dt / time), time


def highs_finds_a_gain(plant, alpha=0.0, cap=None):
    """The unknowns are λ ≥ 1, Y = diag(λ) L, W ≥ |Y| and X ≥ ψ(diag(λ) A − Y C). The column sums must be negative."""
    (p, n), eye, zeros = plant.C.shape, np.eye, np.zeros
    threshold = np.exp(-alpha * plant.dt / 2) if plant.dt else -alpha / 2
    S = np.hstack([np.kron(eye(n), np.ones((n, 1))) * plant.A.reshape(-1, 1), -np.kron(eye(n), plant.C.T)])
    is_two_sided = ~eye(n, dtype=bool).ravel() | bool(plant.dt)
    Y, W, X = np.split(eye(n + 2 * n * p + n * n)[n:], [n * p, 2 * n * p])
    S = np.hstack([S, zeros((n * n, n * p + n * n))])
    rows = [S - X, (-S - X)[is_two_sided], Y - W, -Y - W]
    if cap is not None:
        rows.append(W - cap * np.repeat(eye(n, W.shape[1]), p, axis=0))
    sums = [plant.A_radius.T - threshold * eye(n), zeros((n, n * p)), np.tile(plant.C_radius.T, n), np.tile(eye(n), n)]
    rows = np.vstack([*rows, np.hstack(sums)])
    right = np.concatenate([zeros(len(rows) - n), -np.ones(n)])
    bounds = [(1, None)] * n + [(None, None)] * (rows.shape[1] - n)
    result = scipy.optimize.linprog(zeros(rows.shape[1]), rows, right, bounds=bounds, method="highs")
    assert result.status in (0, 2)
    return result.success


def assert_serves_the_vertices(plant, design):
    random = np.random.default_rng(0)
    for _ in range(20):
        A = plant.A + plant.A_radius * random.choice([-1, 1], plant.A.shape)
        C = plant.C + plant.C_radius * random.choice([-1, 1], plant.C.shape)
        assert_solves_lmi(A, C, design, plant.dt)
    # The comparison matrix is itself a plant, which needs no gain.
    M = plant.A - design.L @ plant.C
    K = (np.abs(M) if plant.dt else od.metzler_part(M)) + plant.A_radius + np.abs(design.L) @ plant.C_radius
    assert_solves_lmi(K, 0 * plant.C, design, plant.dt)


def assert_proved(verdict, plant, alpha):
    """Check a verdict's proof with NumPy alone."""
    if verdict:
        return assert_serves_the_vertices(plant, verdict.design)
    states, d, Z = verdict.certificate.states, verdict.certificate.d, verdict.certificate.Z
    block = np.ix_(states, states)
    A, C, growth = plant.A[block], plant.C[:, states], plant.A_radius[block] @ d
    threshold = np.exp(-alpha * plant.dt / 2) if plant.dt else -alpha / 2
    assert d.min() > 0 and np.all(np.abs(Z) <= d)
    assert plant.dt or np.array_equal(Z.diagonal(), d)
    assert np.all(np.abs(Z @ C.T) <= plant.C_radius[:, states] @ d + 2e-12 * np.abs(Z) @ np.abs(C.T))
    tolerance = 2e-12 * (np.abs(A * Z).sum(axis=1) + growth + abs(threshold) * d)
    assert np.all((A * Z).sum(axis=1) + growth - threshold * d >= -tolerance)


def test_the_uncertain_oscillator():
    assert od.max_alpha(family(A0, C0, 0.5)) == pytest.approx(3, rel=1e-7)
    assert od.max_alpha(od.Interval(A0 - 0.5, A0 + 0.5), C0) == pytest.approx(3, rel=1e-7)
    assert "for the whole family" in od.check_feasibility(family(A0, C0, 0.5), alpha=2.99).reason
    assert not od.check_feasibility(family(A0, C0, 0.5), alpha=3)
    assert od.max_alpha(family(A0, C0, 2)) == 0
    with pytest.raises(od.InfeasibleError, match="centre plant has a gain, and so has the family with 99% of"):
        od.design_gain(family(A0, C0, 2))


@pytest.mark.parametrize(("method", "solver"), [("lmi", None), ("lmi", "CLARABEL"), ("lp", None), ("lp", "SCIPY")])
@pytest.mark.parametrize("dt", [0, 1])
def test_each_route_serves_the_family(dt, method, solver):
    plant = family(A0 / 4, C0, 0.05, 0.05, dt) if dt else family(A0, C0, 0.5, 0.05)
    design = od.design_gain(plant, alpha=0.5, method=method, solver=solver)
    assert (design.method, design.solver) == (method, solver or {"lmi": "SCS", "lp": "policy iteration"}[method])
    assert_serves_the_vertices(plant, design)
    assert od.verify_gain(design.L, plant, alpha=1.999 * design.decay_rate)
    assert not od.verify_gain(design.L, plant, alpha=2.001 * design.decay_rate)
    assert "Proved for the whole family" in str(pickle.loads(pickle.dumps(design)))


@pytest.mark.parametrize("seed", range(30))
def test_verdicts_agree_with_highs_in_any_units(seed):
    plant, alpha = random_family(seed), 0.3
    other, time = in_other_units(plant, np.random.default_rng(seed))
    expected = highs_finds_a_gain(plant, alpha)
    for each, rate in ((plant, alpha), (other, alpha * time)):
        verdict = od.check_feasibility(each, alpha=rate)
        assert bool(verdict) == expected
        assert_proved(verdict, each, rate)


@pytest.mark.parametrize("seed", range(30, 50))
def test_verdicts_under_a_cap_agree_with_highs(seed):
    plant, options = random_family(seed), {"alpha": 0.3, "max_gain": 0.7, "method": ("lmi", "lp")[seed % 2]}
    if highs_finds_a_gain(plant, 0.3, cap=0.7):
        design = od.design_gain(plant, **options)
        assert np.abs(design.L).max() <= 0.7
        assert_serves_the_vertices(plant, design)
    else:
        with pytest.raises(od.InfeasibleError):
            od.design_gain(plant, **options)


@pytest.mark.parametrize("seed", range(50, 70))
def test_max_alpha_agrees_with_highs(seed):
    plant = random_family(seed)
    alpha = od.max_alpha(plant)
    assert alpha == 0 or highs_finds_a_gain(plant, 0.999 * alpha if alpha < np.inf else 10 if plant.dt else 1000)
    assert alpha == np.inf or not highs_finds_a_gain(plant, 1.001 * alpha)


@pytest.mark.parametrize("seed", [67, 111])
def test_max_alpha_where_the_best_gain_on_uncertain_sensors_is_infinite(seed):
    # A search that takes huge gains too early stalls on these.
    random = np.random.default_rng(seed)
    n = random.integers(4, 15)
    A = random.normal(size=(n, n)) * (random.random((n, n)) < random.choice([0.3, 1]))
    C = random.normal(size=(random.integers(n - 3, n + 1), n))
    C *= random.random(C.shape) < random.choice([0.3, 1])
    shift, share = random.uniform(1, n / 2), 10 ** random.uniform(-3, -0.7)
    plant = family(A - shift * np.eye(n), C, 0.05 * np.abs(A), share * np.abs(C))
    alpha = od.max_alpha(plant)
    assert highs_finds_a_gain(plant, 0.999 * alpha)
    assert not highs_finds_a_gain(plant, 1.001 * alpha)


def test_max_alpha_is_infinite_only_if_the_radii_allow_it():
    assert od.max_alpha(family(A0, np.eye(2), 5)) == np.inf
    assert od.max_alpha(family(A0, np.eye(2), 5, 0.49)) == np.inf
    assert od.max_alpha(family(-np.eye(2), np.eye(2), 0, 0.51)) == pytest.approx(2)
    assert od.max_alpha(family([[-2]], [[1]], 0.5, 1)) == pytest.approx(3)
    assert od.max_alpha(family([[2]], [[1]], 0.25, 0, dt=1)) == pytest.approx(2 * np.log(4))
    assert od.max_alpha(family([[2]], [[1]], 0, 0.25, dt=1)) == pytest.approx(2 * np.log(2))
    # Radii above the diagonal leave the comparison matrix nilpotent.
    above = np.array([[0, 0.5], [0, 0]])
    assert od.max_alpha(family([[1, 1], [0, 1]], np.eye(2), above, above, dt=1)) == np.inf


def test_a_sensor_that_repeats_another_counts_if_it_is_more_exact():
    C = np.vstack([C0, C0])
    for radii in ([[1], [0.1]], [[0.1], [1]]):
        assert od.max_alpha(family(np.diag([2, 0]), C, 0, C * radii, dt=1)) == pytest.approx(2 * np.log(5))
    assert od.max_alpha(family(np.diag([2, 0]), C, 0, C * [[1], [0]], dt=1)) == np.inf


@pytest.mark.parametrize("share", [0.0345, 0.555, 1.55e-5])
def test_the_share_of_the_radii_that_is_tolerated(share):
    reason = od.check_feasibility(family(A0, C0, 2 / share)).reason
    reported = float(re.search(r"the family with (\S+)% of its radii", reason)[1]) / 100
    assert 0.9 * share < reported < share
    assert od.check_feasibility(family(A0, C0, reported * 2 / share))


def test_advice_is_true_of_the_family():
    reason = od.check_feasibility(family(A0, C0, 0.5), alpha=3.5).reason
    assert "a smaller alpha, below 3; or an exact sensor on x[1]" in reason
    assert "is detectable" not in reason and "works for every" not in reason

    reason = od.check_feasibility(family([[1]], [[1]], 0, 1)).reason
    assert "no sensor is sure to read" in reason and "an exact sensor on x[0]" in reason

    reason = od.check_feasibility(family([[0.5]], [[1]], 1.25, dt=1)).reason
    assert "with 79% of its radii" in reason and "No sensor can help" in reason and "would help" not in reason

    reason = od.check_feasibility(family([[0, 1], [0, 0]], C0, 0.1)).reason
    assert "The centre plant has no gain either" in reason

    reason = od.check_feasibility(family([[0.5, 0], [0, -1]], [[0, 1]], 0.1)).reason
    assert "The centre plant is undetectable" in reason and "design_observer" not in reason

    with pytest.raises(od.InfeasibleError, match="raise max_gain. The centre plant has a gain within max_gain.* 49%"):
        od.design_gain(family([[1]], [[1]], 1), max_gain=1.5)


def test_a_gain_for_the_centre_alone_is_not_verified():
    assert od.verify_gain([[2]], [[1]], [[1]])
    for plant in (family([[1]], [[1]], 1.5, 0), family([[1]], [[1]], 0, 0.75)):
        check = od.verify_gain([[2]], plant)
        assert (bool(check), check.error_stable, check.radius_stable) == (False, False, False)
        assert check.decay_rate == pytest.approx(-0.5)
        assert check.radius_poles == pytest.approx([0.5])
        assert "not proved" in str(check) and "tightest" not in str(check)


def test_metzler_speaks_of_every_member():
    A, L = [[-3, 1], [1, -3]], [[0], [0.5]]
    assert od.verify_gain(L, family(A, C0, 0.5)).metzler
    assert not od.verify_gain(L, family(A, C0, 0.6)).metzler
    assert not od.verify_gain(L, family(A, C0, 0.5, 0.1)).metzler
    assert not od.verify_gain([[0]], family([[0.1]], [[1]], 0.2, dt=1)).metzler


def test_the_width_needs_an_exact_plant():
    uncertain_B = (A0, od.Interval([[0], [1]], [[0], [2]]), C0)
    for system in (uncertain_B, (od.Interval(A0 - 0.1, A0 + 0.1), [[0], [1]], C0)):
        with pytest.raises(od.InputError, match=r"minimize='width' needs .* design_gain\(plant, minimize='gain'\)"):
            od.design_gain(od.Plant(system, w=od.Interval(-1, 1)), minimize="width")
    assert np.array_equal(od.design_gain(od.Plant(uncertain_B)).L, od.design_gain(A0, C0).L)


@pytest.mark.parametrize("method", ["lmi", "lp"])
def test_radii_of_zero_give_the_exact_results(method):
    ours, exact = od.design_gain(family(A0, C0), method=method), od.design_gain(A0, C0, method=method)
    assert np.array_equal(ours.L, exact.L) and np.array_equal(ours.P, exact.P)
    assert str(ours.verification) == str(exact.verification)
    assert od.check_feasibility(family(A0, C0), alpha=5).reason == od.check_feasibility(A0, C0, alpha=5).reason


def test_a_large_sparse_family():
    n = 80
    A, C = np.eye(n, k=1) - np.eye(n, k=-1) - np.diag(np.tile([-1.0, 4.0], n // 2)), np.eye(n)[::2]
    plant = family(A, C, 0.1 * np.abs(A), 0.1 * C)
    design = od.design_gain(plant)
    assert design.method == "lp"
    assert_serves_the_vertices(plant, design)
