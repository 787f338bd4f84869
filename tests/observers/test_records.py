"""The width of the bounds on records that are not ideal, and their soundness where the faults mix."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, needs_corpus, random_plant, reference_trajectory, stepped

import observer_design as od
from benchmarks import real_logs
from benchmarks.finite_time import cases, ratios
from observer_design import Interval

CART = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]


def centred(plant):
    return plant.replace(**{name: Interval.around(0, getattr(plant, name).radius) for name in ("w", "v", "x0")})


def radius_at_rest(observer, t, missing=(), **bounds):
    y = np.zeros((len(observer.plant.C), len(t)))
    y[:, missing] = np.nan
    return observer.run(t, y, **bounds).radius


@pytest.fixture(scope="module")
def tanks():
    """A plant that is sampled fast, where gains that look one step ahead are far from the limit."""
    return od.design_observer(centred(od.examples.quadruple_tank()))


@needs_corpus
def test_the_shared_cases():
    result = subprocess.run([sys.executable, ROOT.parent / "shared" / "cases" / "wide.py"], capture_output=True)
    assert result.returncode == 0, result.stdout.decode(errors="replace")


@pytest.mark.parametrize("name", ["double_integrator", "dc_motor", "cart_pendulum"])
def test_the_radius_is_near_the_finite_time_limit(name):
    observer = od.design_observer(getattr(od.examples, name)())
    for case, (size, present) in list(cases().items())[:8]:
        ratio = ratios(observer, size, present)
        assert np.all((ratio >= 1 - 1e-6) & (ratio <= 1.5)), case


def test_two_readings_give_a_constant_speed():
    plant = od.Plant(CART, v=Interval(-0.2, 0.2), x0=Interval(-1e4, 1e4), sample_time=0.5)
    t = 0.5 * np.arange(400)
    ratio = radius_at_rest(od.design_observer(plant), t)[1, 1:] / (2 * 0.2 / t[1:])
    assert np.all((ratio >= 1) & (ratio <= 1.5))


@pytest.mark.parametrize("fault", ["missing readings", "skipped rows", "poor readings", "Unix epoch", "jitter"])
def test_a_fault_in_every_tenth_sample_costs_little(tanks, fault):
    random, t = np.random.default_rng(0), np.arange(1500.0)
    is_faulty = random.random(len(t)) < 0.1
    noise = np.where(is_faulty, 1e3, tanks.plant.v.radius[:, None])
    radius = {
        "missing readings": lambda: radius_at_rest(tanks, t, is_faulty),
        "skipped rows": lambda: radius_at_rest(tanks, t[~is_faulty]),
        "poor readings": lambda: radius_at_rest(tanks, t, v=Interval(-noise, noise)),
        "Unix epoch": lambda: radius_at_rest(tanks, 1.7e9 + t + 1e-5 * is_faulty, is_faulty),
        "jitter": lambda: radius_at_rest(tanks, t + 0.3 * is_faulty),
    }[fault]()
    assert np.all(radius[:, -300:].mean(axis=1) <= 1.1 * tanks.steady_radius())


def test_the_worst_case_reaches_the_bounds_on_stamps_too_rough_for_the_settled_engine(tanks):
    t = np.arange(700.0) + 0.3 * (np.random.default_rng(0).random(700) < 0.1)
    worst = od.worst_case(tanks, t, state=3)
    bounds = tanks.run(t, worst.outputs)
    assert bounds.contains(worst.states)
    assert worst.states[3, -1] - bounds.center[3, -1] >= 0.9 * bounds.radius[3, -1]


def test_a_run_returns_to_its_steady_radius_however_often_it_leaves_it():
    observer = od.design_observer(centred(od.examples.cart_pendulum()))
    radius = radius_at_rest(observer, 0.02 * np.arange(20_000), slice(1999, -1, 2000))
    assert pytest.approx(np.tile(observer.steady_radius(), (10, 1)), rel=1e-3) == radius[:, 1998::2000].T


@pytest.mark.parametrize("method", ["tightest", "constant", "horizon"])
def test_rare_drops_with_a_gain_give_theorem_1(method):
    # An error that turns, and takes thousands of steps to decay.
    A = 0.9997 * np.array([[np.cos(0.01), np.sin(0.01)], [-np.sin(0.01), np.cos(0.01)]])
    plant, L = od.Plant((A, [0, 1], [1, 0]), dt=1, w=Interval(-1, 1), x0=Interval(0, 0)), np.array([[1e-4], [0]])
    is_missing = np.arange(12_000) % 700 == 699
    row, exact = np.eye(2), np.zeros(2)
    for missing in is_missing[-2::-1]:
        exact += np.abs(row[:, 1])
        row = row @ (A if missing else A - L @ plant.C)
    radius = radius_at_rest(od.IntervalObserver(plant, L, method=method), np.arange(12_000), is_missing)[:, -1]
    assert np.all((exact <= radius) & (radius <= 1.02 * exact))


@pytest.mark.parametrize("designed", [False, True])
def test_rows_that_share_a_stamp_are_one_instant(designed):
    plant, L = next(found for seed in range(20) if len((found := random_plant(seed))[0].C) == 2)
    plant = od.Plant((plant.A, plant.B, plant.C), G=plant.G, w=plant.w, v=plant.v, x0=plant.x0, sample_time=0.05)
    observer = od.design_observer(plant) if designed else od.IntervalObserver(plant, L)
    t, u = 0.05 * np.arange(200), np.ones((len(plant.inputs), 400))
    x, y = reference_trajectory(plant, t, u, 0)
    split = np.full((2, 400), np.nan)
    split[0, ::2], split[1, 1::2] = y
    bounds = observer.run(np.repeat(t, 2), split, u)
    assert bounds.contains(np.repeat(x, 2, axis=1))
    assert np.all(bounds.radius[:, 41::2] <= 1.04 * observer.run(t, y, u[:, :200]).radius[:, 20:])
    assert stepped(observer.start(), np.repeat(t, 2), split, u)[1] == pytest.approx(bounds.upper, rel=1e-6, abs=1e-7)


def mixed_record(plant, seed):
    """Stamps with jitter, a skipped row, a gap and a repeat, the plant with bounds that vary, and missing readings."""
    random, count = np.random.default_rng(seed), 330
    lengths = np.full(count - 1, 0.05)
    if not plant.dt:
        lengths[[120, 130, 200]] = 0.1, 0, 1.3
        lengths[230:260] *= random.uniform(0.9, 1.1, 30)
    factor = np.where((np.arange(count) // 20) % 7 == 6, random.uniform(0.2, 1, count), 1)
    varying = {name: getattr(plant, name) for name in "wv"}
    varying = {name: Interval.around(each.center, each.radius[:, None] * factor) for name, each in varying.items()}
    is_missing = np.zeros((len(plant.C), count), dtype=bool)
    is_missing[:, [100, *range(150, 175)]] = True
    is_missing[0, 270:] = np.arange(count - 270) % 6 > 0
    return np.append(0, np.cumsum(lengths)), plant.replace(**varying), is_missing


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_worst_cases_stay_inside_on_a_mixed_record(seed, discrete):
    plant, _ = random_plant(seed, discrete=discrete)
    t, varying, is_missing = mixed_record(plant, seed)
    observer, u = od.design_observer(varying, memory=4), np.ones((len(plant.inputs), len(t)))
    for state, side in ((0, "upper"), (-1, "lower")):
        worst = od.worst_case(observer, t, u, state=state, side=side)
        complete = observer.run(t, worst.outputs, u)
        assert abs(getattr(complete, side)[state, -1] - worst.states[state, -1]) <= 0.05 * complete.radius[state, -1]
        y = np.where(is_missing, np.nan, worst.outputs)
        bounds = observer.run(t, y, u)
        assert bounds.contains(worst.states) and complete.contains(worst.states)
        assert not bounds.alarms.any()
    lower, upper, alarms = stepped(observer.start(), t, y, u)
    assert np.all((lower <= worst.states) & (worst.states <= upper)) and not alarms.any()
    assert np.all(np.abs(upper - bounds.upper) <= 1e-6 * bounds.radius + 1e-9 * np.abs(bounds.center))


@pytest.mark.parametrize("samples", [3, 30, 900])
@pytest.mark.parametrize("skipped", [[], [2], [400]])
def test_the_worst_case_follows_each_change_of_estimator(samples, skipped):
    observer = od.design_observer(od.examples.oscillator(), 0.02)
    t = np.delete(0.02 * np.arange(samples + 3), [each for each in skipped if each < samples])
    t[-3:] += 0.007 * (samples > 100)
    for state in range(2):
        worst = od.worst_case(observer, t, state=state)
        bounds = observer.run(t, worst.outputs)
        assert bounds.contains(worst.states)
        assert bounds.upper[state, -1] - worst.states[state, -1] <= 0.05 * bounds.radius[state, -1]


@pytest.mark.parametrize("designed", [False, True])
@pytest.mark.parametrize("discrete", [False, True])
def test_a_step_takes_its_own_bounds(discrete, designed):
    plant, L = random_plant(3, discrete=discrete)
    plant = od.Plant((plant.A, plant.B, plant.C), G=plant.G, w=plant.w, v=plant.v, x0=plant.x0, dt=plant.dt)
    plant = plant.replace(sample_time=0.05)
    observer = od.design_observer(plant) if designed else od.IntervalObserver(plant, L)
    t, random = 0.05 * np.arange(150), np.random.default_rng(0)
    w, v = (
        Interval.around(random.normal(size=(size, 150)), random.uniform(0, 2, (size, 150)))
        for size in (plant.G.shape[1], len(plant.C))
    )
    y = od.simulate(plant.replace(w=w, v=v), t, seed=0).outputs
    bounds, running = observer.run(t, y, w=w, v=v), observer.start()
    for k, time in enumerate(t):
        own = {"w": Interval(w.lower[:, k - 1], w.upper[:, k - 1]), "v": Interval(v.lower[:, k], v.upper[:, k])}
        assert running.step(time, y[:, k], **own).upper == pytest.approx(bounds.upper[:, k], rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("designed", [False, True])
def test_the_w_inside_a_reading_keeps_the_plants_bounds(designed):
    # Over each step w is 3, but inside each reading it is at an end of the plant's interval.
    plant = od.Plant(([[-1]], [[1]], [[1]]), G=[[1]], H=[[1]], w=Interval(-1, 1), x0=Interval(0, 0), sample_time=0.1)
    observer = od.design_observer(plant) if designed else od.IntervalObserver(plant, [[5]])
    for in_reading in (-1, 1):
        running = observer.start()
        for time in 0.1 * np.arange(60):
            x = 3 * (1 - np.exp(-time))
            bounds = running.step(time, x + in_reading * (1 - 1e-12), w=Interval(3 - 1e-9, 3 + 1e-9))
            assert bounds.contains([x]) and not running.alarms.any()


@pytest.mark.parametrize("bad", [{"w": (-1, 1)}, {"v": Interval(0, [1, 2, 3])}, {"v": Interval(0, np.cos)}])
def test_a_step_refuses_bad_bounds(bad):
    running = od.IntervalObserver(od.examples.oscillator()).start()
    with pytest.raises(od.InputError, match=f"^{next(iter(bad))} "):
        running.step(0.1, 0.0, **bad)
    assert running.time == 0


def test_a_step_that_a_users_function_refuses_changes_nothing():
    def center(time):
        return np.where((time > 1.02) & (time < 1.08) & is_broken, np.nan, np.sin(time))

    plant = od.Plant(CART, w=Interval.around(center, 1), v=Interval(-1, 1), x0=Interval(-1, 1), sample_time=0.1)
    is_broken, observer = False, od.design_observer(plant)
    t, y, u = 0.1 * np.arange(20), np.zeros((1, 20)), np.zeros((1, 20))
    expected, running = stepped(observer.start(), t, y, u)[1], observer.start()
    stepped(running, t[:11], y, u)
    is_broken = True
    with pytest.raises(od.InputError, match="w is not finite"):
        running.step(t[11], 0.0)
    is_broken = False
    assert np.array_equal(stepped(running, t[11:], y, u)[1], expected[:, 11:])


def test_a_designed_running_observer_stops_growing_under_drops():
    running, sizes = od.design_observer(od.examples.double_integrator()).start(), []
    for k in range(3000):
        running.step(running.time + 0.1 * bool(k), None if k % 7 == 3 else 0.0)
        if k % 100 == 99:
            sizes.append(len(pickle.dumps(running)))
    assert max(sizes[15:]) <= 1.1 * max(sizes[:15])


@needs_corpus
def test_the_battery_log():
    log = real_logs.battery_log()
    bounds = real_logs.core_bounds(real_logs.battery(), log)
    radius = bounds.radius[0]
    assert not bounds.alarms.any()
    assert not np.any(np.abs(bounds.center[0] - log.core) > radius)
    assert radius[np.searchsorted(log.t, 120)] <= 2.6
    assert np.median(radius[log.t > 600]) <= 1.2


@pytest.mark.parametrize("designed", [False, True])
def test_a_gust_in_one_step_of_a_discrete_plant_whose_reading_sees_w(designed):
    # With this gain, a w that is in both the step and the reading cancels.
    bounds = {"w": Interval(-0.01, 0.01), "v": Interval(-0.01, 0.01), "x0": Interval(0, 0)}
    plant = od.Plant(([[0.5]], [[1]], [[1]], [[2]]), dt=1, **bounds)
    running = (od.design_observer(plant) if designed else od.IntervalObserver(plant, [[0.5]])).start()
    for k in range(200):
        running.step(k, 0.0)
    assert running.step(200, None, w=Interval(-1, 1)).contains([1.0])


def test_a_slow_sensor_gives_no_warning_and_a_dead_one_does():
    running = od.design_observer(od.examples.double_integrator()).start()
    for k in range(300):
        running.step(0.1 * k, None if k % 5 else 0.0)
    with pytest.warns(od.UnboundedWarning, match="incomplete"):
        for k in range(300, 900):
            running.step(0.1 * k, None)


def test_a_gap_early_in_a_run_keeps_what_the_settled_estimator_had_learnt():
    observer = od.design_observer(centred(od.examples.dc_motor()))
    t = observer.plant.sample_time * np.arange(1100)
    early, late = (radius_at_rest(observer, t + t[1] * 50 * (np.arange(1100) >= k))[:, k + 30] for k in (250, 1000))
    assert np.all(early <= 1.3 * late)


def test_drops_long_apart_give_the_same_bounds_live(tanks):
    t, u = np.arange(2600.0), np.zeros((2, 2600))
    worst = od.worst_case(tanks, t, state=2)
    y = np.where(np.isin(t, [1500, 1900, 1901, 2500]), np.nan, worst.outputs)
    bounds = tanks.run(t, y)
    assert bounds.contains(worst.states) and np.all(bounds.radius[:, -1] <= 1.01 * tanks.steady_radius())
    assert np.all(np.abs(stepped(tanks.start(), t, y, u)[1] - bounds.upper) <= 1e-6 * bounds.radius)


@pytest.mark.parametrize("has_gain", [False, True])
@pytest.mark.parametrize("row", [50, 700])
def test_an_overload_value_leaves_the_bounds_before_it_alone(row, has_gain):
    plant = od.examples.dc_motor()
    observer = od.IntervalObserver(plant, od.design_gain(plant, alpha=3).L) if has_gain else od.design_observer(plant)
    t = plant.sample_time * np.arange(800)
    y = od.simulate(plant, t, seed=0).outputs
    with pytest.warns(od.InconsistentDataWarning):
        spiked = observer.run(t, np.where(np.arange(800) == row, 9.9e37, y))
    assert np.allclose(spiked.radius[:, :row], observer.run(t, y).radius[:, :row], rtol=1e-6)


def test_a_long_gap_on_an_oscillator_costs_little_more_than_having_no_sensor():
    bounds = {"w": Interval(-1, 1), "v": Interval(-0.01, 0.01), "x0": Interval(0, 0), "sample_time": 1e-3}
    plant = od.Plant(([[0, 314], [-314, -0.0628]], [[0], [1]], [[1, 0]]), **bounds)
    t = np.append(1e-3 * np.arange(50), 60.05)
    # With no sensor, the radius tends to (2 / π) / 0.0314.
    assert radius_at_rest(od.design_observer(plant, memory=0), t, -1)[:, -1].max() <= 1.2 * 20.3


def test_a_tiny_interval_on_a_matrix_causes_no_jump():
    exact = centred(od.examples.dc_motor())
    bounds = {name: getattr(exact, name) for name in ("G", "w", "v", "x0", "sample_time")}
    uncertain = od.Plant((Interval.around(exact.A, 1e-12), exact.B, exact.C), **bounds)
    t = exact.sample_time * np.arange(300)
    radii = [radius_at_rest(od.design_observer(plant), t)[:, -1] for plant in (exact, uncertain)]
    assert radii[1] == pytest.approx(radii[0], rel=0.02)
