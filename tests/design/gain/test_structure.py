"""Gains for several plants at once, with a pattern of zeros, and under the user's constraints."""

import control as ct
import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from support import assert_solves_lmi

import observer_design as od
from observer_design.design.gain.certificate import Certificate
from observer_design.design.gain.problem import Problem
from observer_design.design.gain.proof import prove

BOTH = [[1.0, 0, 0], [0, 0, 1]]
CHAIN = np.array([[1.0, 2, 0], [-1, -3, 1], [0.5, 1, 0.5]])


def vertices(seed, discrete):
    random = np.random.default_rng(seed)
    matrices = [CHAIN + 0.4 * random.normal(size=(3, 3)) for _ in range(3)]
    matrices = [np.eye(3) + 0.1 * A for A in matrices] if discrete else matrices
    return [ct.ss(A, np.zeros((3, 1)), BOTH * random.uniform(0.8, 1.2, (2, 1)), 0, 0.1 * discrete) for A in matrices]


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_gain_holds_under_a_mixture_that_switches_at_random(seed, discrete):
    systems, random = vertices(seed, discrete), np.random.default_rng(seed)
    design = od.design_gain(systems, alpha=1.0)
    for system in systems:
        assert_solves_lmi(system.A, system.C, design, system.dt)
    assert od.verify_gain(design.L, systems, alpha=1.0) and od.check_feasibility(systems, alpha=1.0)
    assert "every mixture" in repr(design) and design.decay_rate > 0.5
    error, radius = random.choice([-1.0, 1.0], 3), np.ones(3)
    for k in range(1, 200):
        M = sum(
            share * (each.A - design.L @ each.C)
            for share, each in zip(random.dirichlet([0.2] * 3), systems, strict=True)
        )
        F, K = (M, np.abs(M)) if discrete else map(scipy.linalg.expm, (0.1 * M, 0.1 * od.metzler_part(M)))
        error, radius = F @ error, K @ radius
        assert np.all(np.abs(error) <= radius * (1 + 1e-9))
        assert radius @ design.P @ radius <= np.trace(design.P) * np.exp(-0.2 * k * design.decay_rate) * (1 + 1e-6)


def blind(A):
    return od.Plant((A, None, np.zeros((1, len(A)))))


def test_plants_that_are_stable_alone_but_not_when_they_switch():
    plants = [blind([[-1, 3], [0, -1]]), blind([[-1, 0], [3, -1]])]
    assert all(od.verify_gain([0, 0], plant) for plant in plants)
    check = od.verify_gain([0, 0], plants)
    assert not check and "not proved" in repr(check) and check.radius_poles.shape == (2, 2)
    verdict = od.check_feasibility(plants)
    assert not verdict and "mean of system[0] and system[1]" in verdict.reason and od.max_alpha(plants) == 0


def test_a_P_for_one_plant_is_not_one_for_all():
    plants = [blind([[-1, 3], [0, -1]]), blind([[-1, 0], [1.5, -1]])]
    assert not od.verify_gain([0, 0], plants)
    assert od.verify_gain([0, 0], [plants[0], blind([[-1, 0], [0.3, -1]])])


def test_a_verdict_that_cannot_be_proved_stays_undecided():
    # Every mixture is stable, but no diagonal P serves both.
    plants = [blind([[-1, 0.9], [0.9, -1]]), blind([[-100, 90], [0.009, -0.01]])]
    with pytest.raises(od.SolverError, match="Undecided"):
        od.check_feasibility(plants)


def test_one_plant_that_has_no_gain_is_named():
    with pytest.raises(od.InfeasibleError, match=r"For system\[1\] alone"):
        od.design_gain([od.examples.oscillator(), od.Plant(([[0, 1], [0, 0]], None, [1, 0]))])


def test_the_largest_alpha_of_several_plants():
    plants = [od.Plant(([[0, 1], [-1, -damping]], None, [1, 0])) for damping in (2, 3)]
    assert od.max_alpha(plants) == pytest.approx(4, rel=0.02) and od.max_alpha(plants) <= 4
    assert od.max_alpha([od.Plant(([[a]], None, [[1]])) for a in (1, 2)]) == np.inf


@pytest.mark.parametrize("keywords", [{}, {"method": "lp"}, {"minimize": "width", "max_gain": 50}, {"max_gain": 9}])
@pytest.mark.parametrize("dt", [None, 0.1])
def test_entries_outside_the_pattern_are_exactly_zero(keywords, dt):
    A, pattern = np.eye(3) + dt * CHAIN if dt else CHAIN, np.array([[1, 0], [0, 0], [0, 1]], dtype=bool)
    plant = od.Plant((A, [0, 1, 0], BOTH), dt=dt, w=od.Interval(-1, 1), v=od.Interval(-0.1, 0.1))
    design = od.design_gain(plant, alpha=0.5, pattern=pattern, **keywords)
    assert not design.L[~pattern].any() and design.L[pattern].all()
    assert_solves_lmi(A, BOTH, design, dt or 0)
    assert od.verify_gain(design.L, plant, pattern=pattern)
    check = od.verify_gain(design.L + 1e-300, plant, pattern=pattern)
    assert not check and check.radius_stable and "outside the pattern" in repr(check)
    assert not od.design_gain([plant, plant], pattern=pattern).L[~pattern].any()


@pytest.mark.parametrize("seed", range(30))
def test_a_verdict_with_a_pattern_agrees_with_a_linear_program(seed):
    random = np.random.default_rng(seed)
    A, C, pattern = random.normal(size=(3, 3)) - np.eye(3), random.normal(size=(2, 3)), random.random((3, 2)) < 0.6
    p, Y, X = cp.Variable(3), cp.Variable((3, 2)), cp.Variable((3, 3))
    S = cp.diag(p) @ A - cp.multiply(pattern, Y) @ C
    rules = [p >= 1, X >= S, X >= cp.multiply(2 * np.eye(3) - 1, S), cp.sum(X, axis=0) <= -1]  # noqa: SIM300
    exists = cp.Problem(cp.Minimize(0), rules).solve(solver="CLARABEL") == 0
    assert bool(od.check_feasibility(A, C, pattern=pattern)) == exists == (od.max_alpha(A, C, pattern=pattern) > 0)


def test_a_pattern_that_rules_out_every_gain_is_blamed():
    A, pattern = [[1, 0], [0, 1]], [[True, True], [True, False]]
    assert "within the pattern" in od.check_feasibility(A, np.eye(2), pattern=pattern).reason
    assert od.max_alpha(A, np.eye(2), pattern=np.eye(2)) == np.inf


def test_a_gain_outside_the_pattern_is_not_proved():
    (problem,) = Problem.of_each([od.Plant(([[1.0]], None, [[1.0]]))], pattern=[[False]])
    assert prove(problem, np.array([[2.0]])) is None


def test_an_error_must_be_hidden_from_the_sensors_that_its_row_may_use():
    plant, proof = od.Plant(([[1.0]], None, [[1.0], [1.0]])), Certificate(np.array([0]), np.ones(1), np.ones((1, 1)))
    assert proof.holds(Problem.of_each([plant], pattern=[[False, False]])[0])
    assert not proof.holds(Problem.of_each([plant], pattern=[[False, True]])[0])


@pytest.mark.parametrize("unit", [1.0, 1e3])
def test_constraints_are_in_the_plants_own_units(unit):
    A, C = np.array([[1, 2 / unit], [-3 * unit, -2]]), [[1, 0]]
    design = od.design_gain(
        A, C, constraints=lambda P, Y: [Y[0, 0] >= 20 * P[0, 0], Y[1, 0] == -unit * P[1, 1], P[0, 0] == 5]
    )
    assert_solves_lmi(A, C, design)
    assert design.L[0, 0] >= 20 * (1 - 1e-5) and design.L[1, 0] == pytest.approx(-unit, rel=1e-4)
    assert design.P[0, 0] == pytest.approx(5, rel=1e-5)


@pytest.mark.parametrize(("state", "sensor"), [(1, 1), (1e-4, 1e4), (1, 1e9), (1e6, 1e-6)])
def test_constraints_hold_in_mixed_units(state, sensor):
    A, C, unit = np.array([[1, 2 / state], [-3 * state, -2]]), [[sensor, 0]], np.array([[1], [state]]) / sensor

    def capped(*cap):
        return od.design_gain(A, C, alpha=2, constraints=lambda P, Y: [cp.abs(Y) <= P @ (unit * np.c_[list(cap)])])

    assert np.all(np.abs(capped(50, 0.1).L / unit) <= [[50.001], [0.10001]])
    # The first entry must exceed 2.
    with pytest.raises(od.SolverError):
        capped(0.5, 0.1)


def test_constraints_with_cones_and_a_variable_of_their_own():
    largest = cp.Variable(nonneg=True)

    def rules(P, Y):
        return [P >> 2 * np.eye(2), cp.SOC(largest, Y[:, 0]), largest <= 30]

    design = od.design_gain(od.examples.oscillator(), constraints=rules)
    assert design.P.diagonal().min() >= 2 - 1e-5 and np.linalg.norm(design.P @ design.L) <= 30.001


@pytest.mark.parametrize("rule", [lambda P, Y: [Y == 0], lambda P, Y: [P[0, 0] <= -1], lambda P, Y: [P == 0]])
def test_constraints_never_bypass_the_proof(rule):
    with pytest.raises(od.SolverError, match="under the constraints"):
        od.design_gain(od.examples.oscillator(), constraints=rule)


@pytest.mark.parametrize(
    ("system", "keywords", "message"),
    [
        (["oscillator", "dc_motor"], {}, "other states"),
        (["oscillator", "cart_pendulum"], {}, r"system\[1\] must have the numbers"),
        (["oscillator", "pendulum"], {}, r"system\[1\].*nonlinear"),
        (["oscillator", "oscillator"], {"method": "lp"}, "only the LMI"),
        (["oscillator"], {"pattern": [[1, 1]]}, "pattern must have shape"),
        (["oscillator"], {"pattern": [0.5, 1]}, "only True and False"),
        (["oscillator"], {"constraints": [1]}, "constraints must be a function"),
        (["oscillator"], {"constraints": lambda P, Y: None}, "must return a list"),
        (["oscillator"], {"constraints": lambda P, Y: [Y[0, 0] * P[0, 0] <= 1]}, "not convex"),
        (["oscillator"], {"constraints": lambda P, Y: [], "minimize": "width"}, "only the LMI"),
    ],
)
def test_bad_arguments(system, keywords, message):
    with pytest.raises(od.InputError, match=message):
        od.design_gain([getattr(od.examples, name)() for name in system], **keywords)
