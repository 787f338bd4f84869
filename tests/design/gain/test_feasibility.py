import pickle

import control
import joblib
import numpy as np
import pytest
import scipy.optimize
from support import EXPECTED, assert_solves_lmi, corpus_names, corpus_plant

import observer_design as od


def assert_proved(verdict, A, C, dt=0.0, alpha=0.0):
    """Check a verdict's proof with NumPy alone."""
    if verdict:
        return assert_solves_lmi(A, C, verdict.design, dt)
    states, d, Z = verdict.certificate.states, verdict.certificate.d, verdict.certificate.Z
    A, C = A[np.ix_(states, states)], C[:, states]
    threshold = np.exp(-alpha * dt / 2) if dt else -alpha / 2
    assert verdict.states == tuple(states)
    assert d.min() > 0
    assert np.all(np.abs(Z) <= d)
    assert dt or np.array_equal(Z.diagonal(), d)
    assert np.all(np.abs(Z @ C.T) <= 2e-12 * np.abs(Z) @ np.abs(C.T))
    assert np.all((A * Z).sum(axis=1) - threshold * d >= -2e-12 * (np.abs(A * Z).sum(axis=1) + abs(threshold) * d))


@pytest.mark.parametrize("name", corpus_names())
def test_the_corpus(name):
    plant = corpus_plant(name)
    verdict = od.check_feasibility(plant)
    assert EXPECTED[name]["gain_exists"] in (bool(verdict), None)
    assert_proved(verdict, plant.A, plant.C, plant.dt)


def random_pair(seed):
    random = np.random.default_rng(seed)
    n, dt = random.integers(2, 7), float(seed % 3 == 0)
    A, C = random.normal(size=(n, n)), random.normal(size=(random.integers(1, n), n))
    if seed % 2:
        A, C = np.round(A), np.round(C)
    return A / 2 if dt else A - np.eye(n), C, dt


@pytest.mark.parametrize("seed", range(40))
def test_verdicts_do_not_depend_on_units_order_or_method(seed):
    A, C, dt = random_pair(seed)
    random, alpha = np.random.default_rng(seed), 0.3
    states, outputs, time = (10 ** random.uniform(-4, 4, size) for size in (len(A), len(C) + 1, None))
    order = random.permutation(len(A))
    other_A = (A * states[:, None] / states * (1 if dt else time))[np.ix_(order, order)]
    other_C = (np.vstack([C, C[:1]]) * outputs[:, None] / states)[:, order]
    plant = od.Plant((A, np.ones(len(A)), C), dt=dt)
    verdict = od.check_feasibility(plant, alpha=alpha)
    other = od.check_feasibility(od.Plant((other_A, np.ones(len(A)), other_C), dt=dt / time), alpha=alpha * time)
    assert bool(verdict) == bool(other) == (alpha < od.max_alpha(plant))
    assert_proved(verdict, A, C, dt, alpha)
    assert_proved(other, other_A, other_C, dt / time, alpha * time)
    for method in ("lmi", "lp"):
        try:
            assert od.design_gain(plant, alpha=alpha, method=method).method == method
            assert verdict
        except od.InfeasibleError as error:
            assert str(error) == verdict.reason


@pytest.mark.parametrize("seed", [1, 2, 4, 8, 10, 14, 16, 20])
def test_max_alpha_against_one_big_lp(seed):
    A, C, _ = random_pair(seed)
    A, n = A - 6 * np.eye(len(A)), len(A)

    def is_feasible(alpha):
        # The unknowns are λ ≥ 1, Y = diag(λ) L, and X ≥ ψ(diag(λ) A − Y C), whose column sums must be negative.
        S = np.hstack([np.kron(np.eye(n), np.ones((n, 1))) * A.reshape(-1, 1), -np.kron(np.eye(n), C.T)])
        X, off = np.eye(n * n), ~np.eye(n, dtype=bool).ravel()
        sums = np.hstack([alpha / 2 * np.eye(n), np.zeros((n, C.size)), np.tile(np.eye(n), n)])
        rows = np.vstack([np.hstack([S, -X]), np.hstack([-S, -X])[off], sums])
        right = np.concatenate([np.zeros(len(rows) - n), -np.ones(n)])
        bounds = [(1, None)] * n + [(None, None)] * (C.size + n * n)
        return scipy.optimize.linprog(np.zeros(rows.shape[1]), rows, right, bounds=bounds).success

    alpha = od.max_alpha(A, C)
    assert is_feasible(0.999 * alpha)
    assert not is_feasible(1.001 * alpha)


def test_max_alpha_in_closed_form():
    plant = od.examples.oscillator()
    assert od.max_alpha(plant) == pytest.approx(4, rel=1e-9)
    assert od.max_alpha(plant.A, np.eye(2)) == np.inf
    assert od.max_alpha(od.examples.double_integrator()) == 0
    assert od.max_alpha(control.ss([[1, 1], [0, 0.5]], [0, 1], [1, 0], 0, 0.1)) == pytest.approx(20 * np.log(2))
    assert od.max_alpha(control.ss([[1, 1], [3, 0]], [0, 1], [1, 0], 0, 0.1)) == np.inf


def test_reasons():
    verdict = od.check_feasibility(od.examples.double_integrator())
    assert verdict.states == (1,)
    for words in ("At fault: velocity", "is detectable", "a sensor on velocity", "design_observer"):
        assert words in verdict.reason
    assert "a smaller alpha, below 4" in od.check_feasibility(od.examples.oscillator(), alpha=5).reason
    hidden = od.check_feasibility([[0.5, 0], [0, -1]], [0, 1]).reason
    assert "undetectable: no sensor sees the mode at 0.5 (in x[0])" in hidden
    assert "design_observer" not in hidden


def test_a_failing_assert_shows_the_reason():
    with pytest.raises(AssertionError, match="At fault: velocity"):
        assert od.check_feasibility(od.examples.double_integrator(), alpha=1)


def test_an_envelope_with_joblib_and_on_a_local_dask_cluster():
    from distributed import Client, LocalCluster

    plants = [od.Plant(([[0, 1], [-1, -damping]], [0, 1], [1, 0])) for damping in (-1, 0, 1, 2)]
    verdicts = joblib.Parallel(n_jobs=2)(joblib.delayed(od.check_feasibility)(plant) for plant in plants)
    assert list(map(bool, verdicts)) == [False, False, True, True]
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        assert [v.reason for v in client.gather(client.map(od.check_feasibility, plants))] == [
            v.reason for v in verdicts
        ]
        with pytest.raises(od.InfeasibleError, match="At fault"):
            client.submit(od.design_gain, plants[0]).result()
    assert np.array_equal(pickle.loads(pickle.dumps(verdicts[2])).design.L, verdicts[2].design.L)
