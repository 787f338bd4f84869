import json

import control
import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
from support import CORPUS, METHODS, OSCILLATOR_GAIN, corpus_plant, needs_corpus, random_plant

import observer_design as od

OSCILLATOR = od.examples.oscillator()


@needs_corpus
@pytest.mark.parametrize("samples", [501, 5001, 71])
@pytest.mark.parametrize("key", ["tightest", "horizon_1", "horizon_0.1", "horizon_0.01", "constant", "metzler"])
def test_the_papers_example(key, samples):
    reference = json.loads((CORPUS / "paper_example.json").read_text("utf-8"))
    method, _, horizon = key.partition("_")
    t = np.linspace(0, 5, samples)
    bounds = od.IntervalObserver(od.examples.paper(), method=method, horizon=float(horizon) if horizon else None).run(t)
    at = np.searchsorted(t, np.array(reference["time"]) - 1e-9)
    ratio = bounds.radius[:, at].T / reference[key]
    assert ratio.min() > 1 - 5e-7
    assert ratio.max() < 1.001
    assert pytest.approx(np.array(reference["center"]), abs=5e-7) == bounds.center[:, at].T


@needs_corpus
def test_the_arch_benchmarks():
    def output_bounds(name, row, samples):
        plant = corpus_plant(name)
        return od.IntervalObserver(plant, targets=plant.C[row]).run(np.linspace(0, 20, samples))

    building, station = output_bounds("arch_building", 0, 10001), output_bounds("arch_iss", 2, 2001)
    found = [building.upper.max(), building.lower[0, -1], station.lower.min(), station.upper.max()]
    ratio = np.array(found) / [4.453677e-3, -7.994687e-4, -5.960014e-4, 5.987641e-4]
    assert np.all((ratio > 1 - 2e-7) & (ratio < 1.001))


def test_steady_metzler_radius():
    assert od.IntervalObserver(OSCILLATOR, OSCILLATOR_GAIN, method="metzler").steady_radius() == pytest.approx(
        [0.575, 0.6375]
    )


@pytest.mark.parametrize("sample_time", [None, 0.05])
@pytest.mark.parametrize(("method", "horizon"), [*((method, None) for method in METHODS), ("horizon", 0.237)])
def test_runs_settle_to_the_steady_radius(method, horizon, sample_time):
    observer = od.IntervalObserver(OSCILLATOR, OSCILLATOR_GAIN, method=method, horizon=horizon)
    t = np.linspace(0, 20, 401)
    radius = observer.run(t, np.zeros(401) if sample_time else lambda time: 0 * time).radius[:, -1]
    assert radius == pytest.approx(observer.steady_radius(sample_time), rel=1e-3)


@pytest.mark.parametrize("horizon", [0.003, 0.137, np.sqrt(2)])
def test_a_horizon_that_is_no_multiple_of_the_step(horizon):
    plant = od.examples.paper().replace(w=od.Interval(-1, 1))

    def window(length):
        times = np.linspace(0, length, 2001)
        return np.trapezoid(np.abs(scipy.linalg.expm(times[:, None, None] * plant.A) @ plant.G)[..., 0], times, axis=0)

    turns, rest = divmod(3.0, horizon)
    exact = np.abs(scipy.linalg.expm(plant.A * rest)) @ plant.x0.radius + window(rest)
    added, leap = window(horizon), np.abs(scipy.linalg.expm(plant.A * horizon))
    for _ in range(int(turns)):
        exact = leap @ exact + added
    found = od.IntervalObserver(plant, method="horizon", horizon=horizon).run(np.linspace(0, 3, 61)).radius[:, -1]
    assert found == pytest.approx(exact, rel=1e-3)


def test_a_sampled_horizon_rounds_up_to_whole_steps():
    t, y = np.linspace(0, 2, 41), np.zeros(41)
    radii = [
        od.IntervalObserver(OSCILLATOR, [3, 0], method="horizon", horizon=T).run(t, y).radius for T in (0.51, 0.55)
    ]
    assert np.array_equal(*radii)


@pytest.mark.filterwarnings(
    "ignore::observer_design.InconsistentDataWarning", "ignore::observer_design.UnboundedWarning"
)
@pytest.mark.parametrize("case", ["open", "sensor", "sampled", "discrete"])
@pytest.mark.parametrize("seed", range(4))
def test_tightest_is_tightest_and_a_short_run_starts_a_long_one(seed, case):
    plant, L = random_plant(seed, discrete=case == "discrete")
    t = 0.05 * np.arange(700)
    w = od.Interval.around(0, [1, lambda time: 1 + np.sin(3 * time)][seed % 2])

    def radius(method, count):
        y = (lambda time: np.zeros(len(plant.C))) if case == "sensor" else np.zeros((len(plant.C), count))
        return od.IntervalObserver(plant, None if case == "open" else L, method=method).run(t[:count], y, w=w).radius

    tightest = radius("tightest", 700)
    for method in METHODS:
        long = radius(method, 700)
        assert np.all(tightest <= long * (1 + 1e-3))
        assert radius(method, 37) == pytest.approx(long[:, :37], rel=1e-4)


def test_sampled_radii_against_a_direct_convolution():
    A, G, radii = np.array([[0.3, -0.7], [0.6, -0.5]]), np.eye(2), np.random.default_rng(0).random((2, 40_000))
    plant = od.Plant((A, G, [1, 0]), dt=1, x0=od.Interval(0, 0), w=od.Interval.around(0, radii))
    kernel = np.abs([np.linalg.matrix_power(A, k) for k in range(100)])
    for method, weights in (
        ("tightest", radii[:, -2:-102:-1].T),
        ("constant", np.tile(radii[:, :-1].max(1), (100, 1))),
    ):
        found = od.IntervalObserver(plant, method=method).run(np.arange(40_000)).radius[:, -1]
        excess = found / np.einsum("kij,kj->i", kernel, weights) - 1
        assert np.all((excess >= 0) & (excess < 1e-8))


@pytest.mark.parametrize("discrete", [False, True])
def test_the_statespace_observer_in_a_python_control_loop(discrete):
    plant, L = random_plant(3, discrete=discrete)
    observer = od.IntervalObserver(plant, L, method="metzler")
    t, w, v = 0.05 * np.arange(61), plant.w, plant.v
    fine = t if discrete else np.linspace(0, 3, 6001)
    # The true w sits at its upper end, and enters as further inputs.
    true = control.ss(
        plant.A, np.hstack([plant.B, plant.G]), plant.C, np.hstack([plant.D, plant.H]), plant.dt,
        inputs=[*plant.inputs, *(f"d{i}" for i in range(len(w.upper)))], outputs=plant.outputs,
    )  # fmt: skip
    system = observer.to_statespace()
    ends = np.concatenate([w.lower, w.upper, v.lower - v.center, v.upper - v.center, w.upper])
    names = [name for name in system.input_labels + true.input_labels[len(plant.inputs) :] if name not in plant.outputs]
    loop = control.interconnect([true, system], inplist=names, outlist=[*plant.outputs, *system.output_labels])
    u = np.tile(np.sin(fine), (len(plant.inputs), 1))
    start = np.concatenate([plant.x0.lower, plant.x0.center, plant.x0.radius])
    response = control.forced_response(loop, fine, np.vstack([u, np.tile(ends[:, None], len(fine))]), start).outputs
    y, expected = response[: len(plant.C)], response[len(plant.C) :, :: len(fine) // 60]
    sensor = y if discrete else scipy.interpolate.CubicSpline(fine, y, axis=1)
    bounds = observer.run(t, sensor, lambda time: [np.sin(time)] * len(u), v=od.Interval.around(0, v.radius))
    assert np.vstack([bounds.lower, bounds.upper]) == pytest.approx(expected, abs=1e-5)


def test_a_kalman_gain_that_metzler_cannot_use():
    plant = od.examples.double_integrator()
    L = control.lqe(plant.A, plant.G, plant.C, 1, 0.01)[0]
    t, y = 0.05 * np.arange(600), np.zeros(600)
    assert od.IntervalObserver(plant, L).run(t, y).radius[:, -1].max() < 1
    assert od.IntervalObserver(plant, L, method="horizon").run(t, y).radius[:, -1].max() < 1
    with pytest.warns(od.UnboundedWarning, match="tightest"):
        od.IntervalObserver(plant, L, method="metzler").run(t, y)
    with pytest.warns(od.UnboundedWarning, match="not Schur"):
        od.IntervalObserver(plant, L, method="horizon", horizon=0.05).run(t, y)
    with pytest.warns(od.UnboundedWarning, match="sample times"):
        assert np.isinf(od.IntervalObserver(plant, L).steady_radius(5.0)).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jitter", [0, 0.1])
def test_an_unstable_radius_is_tight_until_it_overflows(method, jitter):
    plant = od.Plant(([[1]], [[1]], [[1]]), w=od.Interval(-1, 1), x0=od.Interval(0, 2))
    t = np.arange(900) + jitter * np.sin(np.arange(900))
    with pytest.warns(od.UnboundedWarning, match="open-loop"):
        bounds = od.IntervalObserver(plant, method=method).run(t)
    assert bounds.radius[0, :100] == pytest.approx(2 * np.exp(t[:100]) - 1, rel=0.02 if jitter else 1e-6)
    assert (bounds.lower[0, -1], bounds.upper[0, -1]) == (-np.inf, np.inf)
    assert not np.isnan([bounds.lower, bounds.upper, bounds.center, bounds.radius]).any()


def test_a_huge_x0_is_forgotten():
    observer = od.IntervalObserver(OSCILLATOR, OSCILLATOR_GAIN)
    t = np.linspace(0, 200, 4001)
    radius = observer.run(t, np.zeros(4001), x0=od.Interval(-1e15, 1e15)).radius[:, -1]
    assert radius == pytest.approx(observer.steady_radius(0.05), rel=1e-6)


def test_one_sample_gives_x0():
    bounds = od.IntervalObserver(OSCILLATOR, OSCILLATOR_GAIN).run([3.0], [0.5])
    assert bounds.upper == pytest.approx(np.full((2, 1), 2))


def test_a_target_is_tighter_than_the_box_around_the_states():
    t, Z = np.linspace(0, 5, 101), np.array([[1.0, 1.0]])
    truth = od.simulate(OSCILLATOR, t, seed=0)
    bounds = od.IntervalObserver(OSCILLATOR, targets=Z).run(t)
    assert bounds.contains(Z @ truth.states)
    assert bounds.radius[0, -1] < 0.8 * od.IntervalObserver(OSCILLATOR).run(t).radius[:, -1].sum()
