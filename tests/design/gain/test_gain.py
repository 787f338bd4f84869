import control
import cvxpy
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from support import assert_solves_lmi, random_plant

import observer_design as od
from observer_design.design.gain import decision

PLANT = od.examples.oscillator()


@pytest.mark.parametrize(("method", "solver"), [("auto", None), ("lmi", "clarabel"), ("lp", None), ("lp", "SCIPY")])
@pytest.mark.parametrize("alpha", [0, 1, 3.9])
def test_the_oscillator(alpha, method, solver):
    design = od.design_gain(PLANT, alpha=alpha, method=method, solver=solver)
    assert_solves_lmi(PLANT.A, PLANT.C, design)
    # The report must describe the gain as it is returned, in the plant's units.
    error = PLANT.A - design.L @ PLANT.C
    assert np.poly(design.verification.error_poles) == pytest.approx(np.poly(error))
    assert np.poly(design.verification.radius_poles) == pytest.approx(np.poly(od.metzler_part(error)))
    assert od.verify_gain(design.L, PLANT, alpha=alpha)
    assert not od.verify_gain(design.L, PLANT, alpha=2.001 * design.decay_rate)
    assert design.decay_rate == pytest.approx(
        -np.linalg.eigvals(od.metzler_part(PLANT.A - design.L @ PLANT.C)).real.max()
    )
    assert design.decay_rate >= max(0.1, alpha / 2)
    assert np.abs(design.L).max() < 20
    assert design.method == method.replace("auto", "lmi")
    assert design.solver == (solver or {"auto": "SCS", "lp": "policy iteration"}[method]).upper().replace(
        "POLICY ITERATION", "policy iteration"
    )


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ((PLANT,), {"alpha": 4.1}),
        ((PLANT,), {"alpha": 4}),
        ((PLANT,), {"max_gain": 1}),
        (([[0, 1], [0, 0]], [1, 0]), {}),
        (([[1, 0], [0, -1]], [0, 1]), {}),
        (([[0]], [[0]]), {}),
        (([[0, 0], [0, 0]], [1, 1]), {}),
    ],
)
def test_no_gain_exists(arguments, options):
    with pytest.raises(od.InfeasibleError, match="raise max_gain" if "max_gain" in options else "At fault"):
        od.design_gain(*arguments, **options)


@pytest.mark.parametrize("method", ["lmi", "lp"])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_cap_that_a_known_gain_meets(seed, discrete, method):
    plant, L = random_plant(seed, discrete=discrete)
    design = od.design_gain(plant, alpha=1, max_gain=np.abs(L).max(), method=method)
    assert np.abs(design.L).max() <= np.abs(L).max()
    assert_solves_lmi(plant.A, plant.C, design, plant.dt)


@pytest.mark.parametrize("fault", ["gives up", "finds nothing", "is wrong"])
def test_a_failure_of_scs_passes_to_the_next_solver(monkeypatch, fault):
    solve = cvxpy.Problem.solve

    def faulty(problem, solver, **options):
        if solver != "SCS":
            return solve(problem, solver=solver, **options)
        if fault == "gives up":
            raise cvxpy.SolverError
        for variable in problem.variables() if fault == "is wrong" else []:
            variable.value = np.ones(variable.shape)

    monkeypatch.setattr(cvxpy.Problem, "solve", faulty)
    design = od.design_gain(PLANT)
    assert design.solver == "CLARABEL"
    assert_solves_lmi(PLANT.A, PLANT.C, design)


def test_without_any_proof_the_question_is_undecided(monkeypatch):
    monkeypatch.setattr(decision, "prove", lambda problem, L: None)
    with pytest.raises(od.SolverError, match="Undecided"):
        od.design_gain(PLANT)


def test_verify_gains_from_python_control():
    placed = control.place(PLANT.A.T, PLANT.C.T, [-3, -4]).T
    check = od.verify_gain(placed, PLANT.A, PLANT.C)
    assert sorted(check.error_poles.real) == pytest.approx([-4, -3])
    assert (bool(check), check.error_stable, check.radius_stable, check.metzler) == (True, True, True, False)
    assert not od.verify_gain(placed, PLANT, alpha=2.01 * check.decay_rate)
    assert od.verify_gain(placed, PLANT, alpha=2.01 * check.decay_rate).radius_stable

    plant = od.examples.double_integrator()
    check = od.verify_gain(control.lqe(plant.A, plant.G, plant.C, 1, 1)[0], plant)
    assert (bool(check), check.error_stable, check.radius_stable) == (False, True, False)
    assert "ψ(A−LC) Hurwitz  no" in str(check)


def test_a_gain_on_the_stability_boundary_fails():
    assert not od.verify_gain([[0], [0]], [[-0.3, 0.3], [0.7, -0.7]], [1, 0])


def steady_metzler_radius(plant, L):
    M = plant.A - L @ plant.C
    K = np.abs(M) - np.eye(len(M)) if plant.dt else od.metzler_part(M)
    if np.linalg.eigvals(K).real.max() > -1e-9:
        return np.full(len(M), 1e9)
    return np.linalg.solve(-K, np.abs(plant.G - L @ plant.H) @ plant.w.radius + np.abs(L) @ plant.v.radius)


@pytest.mark.parametrize("cap", [3.0, None])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_no_search_beats_the_narrowest_gain(seed, discrete, cap):
    plant, start = random_plant(seed, discrete=discrete)
    L = od.design_gain(plant, minimize="width", max_gain=cap).L
    best, random, limit = steady_metzler_radius(plant, L), np.random.default_rng(seed), cap or 1e7
    assert np.abs(L).max() <= limit

    def radius(entries):
        return steady_metzler_radius(plant, np.clip(entries.reshape(L.shape), -limit, limit))

    rivals = [
        L * random.uniform(0.5, 50) ** random.integers(2) + random.normal(size=L.shape) * 10 ** random.uniform(-4, 0)
        for _ in range(200)
    ]
    rivals += [
        scipy.optimize.minimize(lambda x: np.log(radius(x)).sum(), guess.ravel(), method="Nelder-Mead").x
        for guess in (start, L)
    ]
    assert np.all(best <= np.min([radius(rival) for rival in rivals], axis=0) * (1 + 1e-7 if cap or discrete else 1.01))


def test_the_narrowest_gain_at_infinity():
    # The measured state's radius tends to p_v, and the other's to |G₂| / 2 + 3 p_v / 2.
    L = od.design_gain(PLANT, minimize="width").L
    assert steady_metzler_radius(PLANT, L) == pytest.approx([0.1, 0.4], rel=0.01)
    assert np.abs(L).max() < 4000
    with pytest.raises(od.InputError, match="max_gain is needed.*x1"):
        od.design_gain(PLANT.replace(v=od.Interval(0, 0)), minimize="width")


@pytest.mark.parametrize("seed", range(4))
def test_the_narrowest_gain_under_a_decay_rate(seed):
    plant, _ = random_plant(seed)
    plant = plant.replace(v=od.Interval(-5, 5))
    alpha = min(0.95 * od.max_alpha(plant), 20)
    narrow, small = (od.design_gain(plant, alpha=alpha, minimize=goal) for goal in ("width", "gain"))
    assert_solves_lmi(plant.A, plant.C, narrow)
    assert np.prod(steady_metzler_radius(plant, narrow.L) / steady_metzler_radius(plant, small.L)) <= 1.001


@pytest.mark.parametrize("shape", ["dense", "banded", "chain"])
def test_large_plants_take_the_lp(shape):
    random, n = np.random.default_rng(0), 150
    M, C = random.normal(size=(n, n)), random.normal(size=(10, n))
    if shape != "dense":
        M, C = np.triu(np.tril(M, 2 * (shape == "banded")), -2), (np.eye(n) + 0.3 * np.eye(n, k=1))[::2]
    np.fill_diagonal(M, -1.2 * np.abs(M).sum(axis=1) - 0.1)
    A = M + 5 * C.T @ C
    design = od.design_gain(scipy.sparse.csr_array(A), C)
    assert design.method == "lp"
    assert_solves_lmi(A, C, design)


def test_a_plant_past_the_size_limit_is_refused():
    with pytest.raises(od.InputError, match="too large"):
        od.check_feasibility(scipy.sparse.eye_array(10**6), scipy.sparse.eye_array(1, 10**6))
    with pytest.raises(od.InputError, match="too large for method='lmi'"):
        od.design_gain(-np.eye(400), np.ones(400), method="lmi")
