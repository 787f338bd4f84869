"""Containment, with no tolerance, of trajectories that were computed independently."""

import control
import numpy as np
import pytest
from support import (
    METHODS,
    corpus_plant,
    needs_corpus,
    random_plant,
    reference_trajectory,
    rough_times,
    stepped,
    with_dropouts,
)

import observer_design as od

pytestmark = pytest.mark.filterwarnings("ignore::observer_design.UnboundedWarning")


def observers(plant, L):
    yield from (od.IntervalObserver(plant, gain, method=method) for method in METHODS for gain in (L, None))
    yield od.IntervalObserver(plant, L, method="horizon", horizon=0.137)
    yield od.design_observer(plant, memory=4)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_random_plants(seed, rough, discrete):
    plant, L = random_plant(seed, discrete=discrete)
    t = rough_times(seed, 80, 0.05) if rough and not discrete else 0.05 * np.arange(80)
    u = np.random.default_rng(seed).normal(size=(len(plant.inputs), len(t)))
    x, y = reference_trajectory(plant, t, u, seed)
    for observer in observers(plant, L):
        bounds = observer.run(t, with_dropouts(y, seed) if rough else y, u)
        assert bounds.contains(x)
        assert np.isfinite(bounds.radius).all()
        assert not bounds.alarms.any()


HARD_PLANTS = {
    "resonator": lambda: ([[0, 1], [-1e6, -1]], [[0], [1e6]], [[1, 0]]),
    "defective": lambda: ([[-1, 1, 0], [0, -1, 1], [0, 0, -1]], [[0], [0], [1]], [[1, 0, 0]]),
    "units": lambda: ([[-1, 2e6], [-3e-6, -2]], [[1e3], [1e-3]], [[1e-3, 0]]),
    "unstable": lambda: ([[0, 1], [40, 0]], [[0], [1]], [[1, 0]]),
    "magnetic tape": lambda: (lambda plant: (plant.A, plant.B, plant.C))(corpus_plant("ctdsx_magnetic_tape")),
}


@pytest.mark.parametrize("width", [0.0, 1.0])
@pytest.mark.parametrize("name", [pytest.param(n, marks=needs_corpus) if "tape" in n else n for n in HARD_PLANTS])
def test_fifty_digit_trajectories(name, width):
    w, v, x0 = od.Interval.around(0.3, width), od.Interval.around(0.1, width / 100), od.Interval.around(100.7, width)
    plant = od.Plant(HARD_PLANTS[name](), w=w, v=v, x0=x0, sample_time=0.01)
    t = np.linspace(0, 1.5, 151)
    u = np.sin(7 * t)[None]
    x, y = reference_trajectory(plant, t, u, 0, digits=50)
    L = control.lqe(plant.A, plant.G, plant.C, 1, np.eye(len(plant.C)))[0] * (name != "magnetic tape")
    for observer in observers(plant, L):
        for readings in (y, with_dropouts(y, 0)):
            bounds = observer.run(t, readings, u)
            assert np.all((bounds.lower <= x) & (x <= bounds.upper))
            assert not bounds.alarms.any()
            lower, upper, alarms = stepped(observer.start(), t[:60], readings, u)
            assert np.all((lower <= x[:, :60]) & (x[:, :60] <= upper))
            assert not alarms.any()
    if not width:
        sizes = np.abs(x.astype(float)).max(axis=1)
        assert np.all(od.IntervalObserver(plant).run(t, u=u).radius.max(axis=1) < 1e-5 * sizes)


def test_fifty_digits_on_uneven_stamps_far_from_zero():
    plant = od.Plant(HARD_PLANTS["defective"](), x0=od.Interval(5, 5), sample_time=0.01)
    for t in (1.7e9 + 0.01 * np.arange(60), 1e4 + 0.01 * np.arange(60), rough_times(0, 24, 0.01)):
        u = np.ones((1, len(t)))
        x, y = reference_trajectory(plant, t, u, 0, parts=1, digits=50)
        observer = od.IntervalObserver(plant, [3, 2, 1])
        bounds = observer.run(t, y, u)
        for lower, upper in ((bounds.lower, bounds.upper), stepped(observer.start(t[0]), t, y, u)[:2]):
            assert np.all((lower <= x) & (x <= upper))


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("kind", ["constant", "samples", "function"])
@pytest.mark.parametrize("seed", range(3))
def test_the_worst_case_touches_the_tightest_bound(seed, kind, discrete):
    plant, L = random_plant(seed, discrete=discrete)
    t = 0.05 * np.arange(50)
    radius = {
        "constant": 1,
        "samples": 1 + np.tile(np.sin(9 * t), (plant.G.shape[1], 1)),
        "function": lambda s: abs(np.cos(40 * s)),
    }
    plant = plant.replace(w=od.Interval.around(0.2, radius[kind]))
    u = np.ones((len(plant.inputs), len(t)))
    for gain, side in ((None, "upper"), (L, "lower")):
        observer = od.IntervalObserver(plant, gain)
        worst = od.worst_case(observer, t, u, state=-1, side=side)
        bounds = observer.run(t, worst.outputs, u)
        assert bounds.contains(worst.states)
        assert abs(getattr(bounds, side)[-1, -1] - worst.states[-1, -1]) <= 0.005 * bounds.radius[-1, -1]
        for method in METHODS:
            assert od.IntervalObserver(plant, gain, method=method).run(t, worst.outputs, u).contains(worst.states)


@pytest.mark.parametrize("seed", range(4))
def test_the_worst_case_nearly_touches_on_uneven_steps(seed):
    plant, L = random_plant(seed)
    t = rough_times(seed, 400, 0.05)
    for observer in (od.IntervalObserver(plant, L), od.design_observer(plant, memory=4)):
        worst = od.worst_case(observer, t[:190], state=0)
        bounds = observer.run(t[:190], worst.outputs)
        assert bounds.contains(worst.states)
        assert bounds.upper[0, -1] - worst.states[0, -1] <= 0.05 * bounds.radius[0, -1]


@pytest.mark.parametrize("noise", ["uniform", "corners"])
@pytest.mark.parametrize("name", od.examples.__all__)
def test_simulated_examples_stay_inside(name, noise):
    plant = getattr(od.examples, name)()
    t = (plant.sample_time or 0.01) * np.arange(60)
    truth = od.simulate(plant, t, seed=1, noise=noise)
    assert isinstance(truth, control.TimeResponseData)
    assert np.array_equal(truth.states, od.simulate(plant, t, seed=1, noise=noise).states)
    assert od.IntervalObserver(plant).run(t, truth.outputs).contains(truth.states)


def test_a_simulation_that_overflows_says_so():
    plant = od.Plant(([[1.0]], [[1]], [[1]]), x0=od.Interval(1, 1))
    with pytest.warns(RuntimeWarning, match="overflows at t = 710"):
        od.simulate(plant, np.arange(800.0))
