"""The compiled C code against independent trajectories, and against Python's width."""

from functools import partial

import control as ct
import numpy as np
import pytest
from support import corpus_names, corpus_plant, needs_gcc, random_plant, reference_trajectory

import observer_design as od
from benchmarks.exported import Compiled, widths

pytestmark = needs_gcc
ALARM, LOST = 1, 2
BUILDS = ["-O0", "-O2 -march=native -ffp-contract=fast"]
# The C code takes nothing from the filter on the innovations, so these tests do not wait for one.
STEPWISE = partial(od.design_observer, memory=0)
DESIGNS = [pytest.param(STEPWISE, id="stepwise"), pytest.param(od.design_metzler_observer, id="metzler")]


def assert_inside(compiled, y, u, truth):
    lower, upper, flags = compiled.run(y, u)
    assert not flags.any() and np.all((lower <= truth) & (truth <= upper))
    return lower, upper


def lost(y, share=0.2):
    return np.where(np.random.default_rng(0).random(y.shape) < share, np.nan, y)


@pytest.mark.parametrize("name", corpus_names(lambda expected: expected["states"] <= 11))
def test_worst_cases_on_the_corpus(name):
    plant = corpus_plant(name)
    observer, growth = od.design_observer(plant, memory=0), np.linalg.eigvals(plant.A)
    growth = np.log(np.abs(growth).max()) if plant.dt else growth.real.max() * plant.sample_time
    t = plant.sample_time * np.arange(int(np.clip(10 / max(growth, 1e-9), 5, 60)))
    u = np.zeros((len(plant.inputs), len(t)))
    worst = [od.worst_case(observer, t, state=i, side=("lower", "upper")[i % 2]) for i in range(len(plant.A))]
    cases = [(each.states, each.outputs) for each in worst] + [reference_trajectory(plant, t, u, 0)]
    for options in BUILDS:
        compiled = Compiled(observer, options=options)
        for x, y in cases:
            assert_inside(compiled, lost(np.atleast_2d(y)), u, x)
            assert_inside(compiled, np.atleast_2d(y), u, x)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("seed", range(4))
def test_random_plants_with_feedthrough(design, seed):
    plant, _ = random_plant(seed, discrete=seed % 2)
    t = 0.05 * np.arange(150)
    u = np.random.default_rng(seed).normal(size=(len(plant.inputs), len(t)))
    observer = design(plant)
    compiled = Compiled(observer, ("float32", "float64")[seed // 2], BUILDS[1])
    for x, y in (reference_trajectory(plant, t, u, each) for each in range(3)):
        y = lost(y, 0.2 * (design is STEPWISE))
        lower, upper = assert_inside(compiled, y, u, x)
    assert np.mean((upper - lower) / 2 / observer.run(t, y, u).radius) < 1.5


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("options", BUILDS)
def test_intervals_of_zero_width_against_high_precision(design, options):
    none, start = od.Interval(0, 0), od.Interval([100.1, -0.3], [100.1, -0.3])
    plant = od.Plant(([[-0.1, 1], [-2.3, -0.3]], [0.1, 0.7], [1.1, 0.3]), w=none, v=none, x0=start, sample_time=0.01)
    t = 0.01 * np.arange(1000)
    u = np.sin(t)[None]
    x, y = reference_trajectory(plant, t, u, 0, parts=1, digits=40)
    lower, upper = assert_inside(Compiled(design(plant), options=options), y, u, x)
    assert (upper - lower).max() < 0.05


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("letter", "ABCDGH")
def test_each_interval_matrix(letter, dt):
    centers = {"A": 0.9 if dt else -2.0, "B": 1.0, "C": 1.0, "D": 1.0, "G": 1.0, "H": 1.0}
    known = {"w": od.Interval(1, 1.001), "v": od.Interval(-1e-3, 1e-3), "x0": od.Interval(1, 1.001)}

    def plant_with(value):
        A, B, C, D, G, H = ({name: [[each]] for name, each in centers.items()} | {letter: value}).values()
        return od.Plant((A, B, C, D), G=G, H=H, dt=dt, sample_time=0.05, **known)

    ends = [[centers[letter] - 0.05]], [[centers[letter] + 0.05]]
    compiled, t = Compiled(od.design_observer(plant_with(od.Interval(*ends)), memory=0)), 0.05 * np.arange(40)
    for end in ends:
        x, y = reference_trajectory(plant_with(end), t, np.ones((1, 40)), 0)
        assert_inside(compiled, lost(y), np.ones((1, 40)), x)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_target_that_is_an_output(design, dt):
    system = ct.ss(0.5 if dt else -1, 1, [[1], [2]], [[0.5], [1]], dt)
    bounds = {"w": od.Interval(0.5, 0.5), "v": od.Interval([-0.1, 0], [0.1, 5]), "x0": od.Interval(-1, 1)}
    plant, t, u = od.Plant(system, sample_time=0.1, **bounds), 0.1 * np.arange(50), np.cos(np.arange(50))[None]
    x, y = reference_trajectory(plant, t, u, 0)
    compiled = Compiled(design(plant, targets=[plant.outputs[1], plant.states[0]]))
    lower, upper = assert_inside(compiled, y, u, np.vstack([2 * x + u + 0.5, x]))
    assert (upper - lower)[:, -1].max() < 0.5


def test_a_plain_gain_has_the_radius_of_its_own_block():
    plant = od.examples.oscillator().replace(sample_time=0.01)
    observer, t = od.IntervalObserver(plant, od.design_gain(plant, alpha=1).L, method="metzler"), 0.01 * np.arange(3000)
    x, y = reference_trajectory(plant, t, np.sin(t)[None], 0)
    lower, upper = assert_inside(Compiled(observer), y, np.sin(t)[None], x)
    assert (upper - lower)[:, -1] / 2 == pytest.approx(observer.steady_radius(), rel=0.05)


@pytest.mark.parametrize(("design", "most"), [(od.design_observer, 1.25), (od.design_metzler_observer, 1.01)])
@pytest.mark.parametrize("example", [od.examples.dc_motor, od.examples.double_integrator])
def test_the_width_is_near_that_in_python(example, design, most):
    ratio, is_coarse = widths(example(), design, 0)
    assert 0.9 < ratio < most and not is_coarse


@pytest.mark.parametrize("design", DESIGNS)
def test_a_wrong_reading_raises_an_alarm(design):
    y = np.zeros((1, 50))
    y[0, 40] = 3
    flags = Compiled(design(od.examples.double_integrator())).run(y, np.zeros((1, 50)))[2]
    assert flags[:41].tolist() == [0] * 40 + [ALARM]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("wild", [np.nan, np.inf, 3e38])
def test_overflow_is_lost_for_good(design, wild):
    unit = od.Interval(-1, 1)
    plant, u = od.Plant((0.5, 1e3, 1), G=1, w=unit, v=unit, x0=unit, dt=1), np.zeros((1, 9))
    u[0, 3] = wild
    lower, upper, flags = Compiled(design(plant)).run(np.zeros((1, 9)), u)
    assert flags.tolist() == [0] * 4 + [LOST] * 5
    assert np.all(lower[:, 4:] == -np.inf) and np.all(upper[:, 4:] == np.inf)


def test_a_metzler_observer_is_lost_without_a_reading():
    y = np.array([[0, 0, np.nan, 0]])
    lower, upper, flags = Compiled(od.design_metzler_observer(od.examples.double_integrator())).run(y, np.zeros((1, 4)))
    assert flags.tolist() == [0, 0, LOST, LOST] and np.all(upper[:, 2:] - lower[:, 2:] == np.inf)


def test_an_unstable_plant_without_readings_holds_until_it_is_lost():
    unit = od.Interval(-1, 1)
    plant = od.Plant((2, 1, 1), w=unit, v=unit, x0=unit, dt=1)
    _, upper, flags = Compiled(od.design_observer(plant)).run(np.full((1, 140), np.nan), np.zeros((1, 140)))
    assert np.all(upper[0] >= 2 * 2.0 ** np.arange(140) - 1) and flags[120] == 0 and flags[-1] == LOST
