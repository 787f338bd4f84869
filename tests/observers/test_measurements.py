"""Jitter, gaps, alarms and live stepping."""

import pickle

import numpy as np
import pytest
from support import (
    CORPUS,
    METHODS,
    OSCILLATOR_GAIN,
    corpus_plant,
    needs_corpus,
    random_plant,
    rough_times,
    stepped,
    with_dropouts,
)

import observer_design as od


def any_observer(plant, L, kind):
    return od.design_observer(plant) if kind == "designed" else od.IntervalObserver(plant, L, method=kind)


@needs_corpus
@pytest.mark.parametrize("log", ["sine", "step"])
def test_the_heater_logs(log):
    t, T1, _, u, _ = np.loadtxt(CORPUS / "logs" / f"tclab_dowling_{log}.csv", delimiter=",", skiprows=1).T
    plant, y = corpus_plant("tclab2_dowling"), T1 - T1[0]
    observer = od.design_observer(plant, targets=plant.C)
    assert not observer.run(t, y, u).alarms.any()
    for hidden in (np.arange(len(t)) % 2 == 1, (t >= 300) & (t < 360)):
        bounds = observer.run(t, np.where(hidden, np.nan, y), u)
        assert np.all(np.abs(y - bounds.center[0])[hidden] <= bounds.radius[0, hidden] + 0.4)
    with pytest.warns(od.InconsistentDataWarning):
        alarms = observer.run(t, y + 3 * (t >= 400), u).alarms[0]
    assert 0 <= np.argmax(alarms) - np.argmax(t >= 400) < 3


@pytest.mark.parametrize("kind", [*METHODS, "designed"])
@pytest.mark.parametrize("seed", range(3))
def test_jitter_costs_little_and_a_gap_is_forgotten(seed, kind):
    plant, L = random_plant(seed)
    observer, y = any_observer(plant, L, kind), np.zeros((len(plant.C), 900))
    zero_centred = {name: od.Interval.around(0, getattr(plant, name).radius) for name in ("w", "v", "x0")}
    jittered = np.cumsum(0.05 * np.random.default_rng(seed).uniform(0.98, 1.02, 900))
    steady = observer.steady_radius()
    assert observer.run(jittered, y, **zero_centred).radius[:, -100:].mean(axis=1) == pytest.approx(steady, rel=0.05)
    y[:, 300:330] = np.nan
    radius = observer.run(0.05 * np.arange(900), y, **zero_centred).radius
    assert radius[:, -1] == pytest.approx(steady, rel=2e-3)


def test_sensors_at_different_rates_keep_an_unstable_plant_bounded():
    plant = od.examples.cart_pendulum()
    observer, t, y = od.design_observer(plant), 0.02 * np.arange(600), np.zeros((2, 600))
    y[0, np.arange(600) % 10 > 0] = y[1, np.arange(600) % 3 > 0] = np.nan
    radius = observer.run(t, y).radius
    assert radius[:, -30:].max() == pytest.approx(radius[:, 270:300].max(), rel=0.05)
    assert np.all(radius[:, -1] > observer.steady_radius())
    with pytest.warns(od.UnboundedWarning, match="incomplete"):
        observer.run(t, y * np.nan)


def test_an_alarm_names_the_first_time_and_sensor_once():
    plant = od.examples.quadruple_tank()
    t = np.arange(200.0)
    y = od.simulate(plant, t, seed=0).outputs.copy()
    y[1, 120:] += 1
    with pytest.warns(od.InconsistentDataWarning, match="t = 120 from sensor gauge_2") as caught:
        bounds = od.design_observer(plant).run(t, y)
    assert len(caught) == 1
    assert bounds.alarms.shape == y.shape
    assert not bounds.alarms[:, :120].any()


@pytest.mark.filterwarnings("ignore::observer_design.InconsistentDataWarning")
@pytest.mark.parametrize("kind", [*METHODS, "designed"])
@pytest.mark.parametrize("case", ["even", "rough", "one gap", "discrete", "function"])
def test_step_gives_the_same_bounds_as_run(case, kind):
    plant, L = random_plant(1, discrete=case == "discrete")
    observer = any_observer(plant, L, kind)
    if case == "function" and kind != "designed":
        observer = any_observer(plant.replace(w=od.Interval.around(np.sin, lambda s: 2 + np.cos(s))), L, kind)
    t = rough_times(0, 120, 0.05) if case == "rough" else 0.05 * np.arange(60 if case == "function" else 900)
    u = np.random.default_rng(0).normal(size=(len(plant.inputs), len(t)))
    y = od.simulate(observer.plant, t, u, seed=0).outputs.copy()
    y[0, -3] += 50 * (case == "even")
    if case in ("one gap", "discrete"):
        y[0, 530:540] = np.nan
    y = with_dropouts(y, 0) if case == "rough" else y
    bounds = observer.run(t, y, u)
    lower, upper, alarms = stepped(observer.start(), t, y, u)
    tolerance = 1e-6 * bounds.radius + 1e-9 * np.abs(bounds.center)
    assert np.all(np.abs(lower - bounds.lower) <= tolerance)
    assert np.all(np.abs(upper - bounds.upper) <= tolerance)
    assert np.array_equal(alarms, bounds.alarms)
    assert alarms.any() == (case == "even")


def test_the_first_step_may_come_after_t0():
    observer = od.IntervalObserver(od.examples.oscillator(), OSCILLATOR_GAIN)
    t, y, u = 0.1 * np.arange(30), np.zeros((1, 30)), np.zeros((1, 30))
    y[0, 0] = np.nan
    upper = stepped(observer.start(), t[1:], y[:, 1:], u[:, 1:])[1]
    assert upper == pytest.approx(observer.run(t, y).upper[:, 1:], rel=1e-6)


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_a_refused_step_changes_nothing_and_a_pickle_resumes(jitter):
    plant, _ = random_plant(2)
    t = 0.05 * np.arange(40) + jitter * np.sin(np.arange(40))
    u = np.ones((len(plant.inputs), 40))
    y = od.simulate(plant, t, u, seed=0).outputs
    observer = od.design_observer(plant)
    running = observer.start()
    stepped(running, t[:20], y, u)
    before = pickle.dumps(running)
    good = {"t": t[20], "y": y[:, 20], "u_prev": u[:, 0], "u_now": u[:, 0]}
    for bad in (
        {"t": 0.0},
        {"t": np.nan},
        {"y": np.ones(9)},
        {"y": y[:, 0] * np.inf},
        {"u_prev": u[:, 0] * np.nan},
        {"u_now": None},
    ):
        with pytest.raises(od.InputError, match=next(iter(bad))):
            running.step(**good | bad)
    expected = stepped(observer.start(), t, y, u)[1][:, 20:]
    for resumed in (running, pickle.loads(before)):
        assert np.array_equal(stepped(resumed, t[20:], y[:, 20:], u[:, 20:])[1], expected)


def test_a_running_observer_stops_growing():
    running, sizes = od.IntervalObserver(od.examples.oscillator(), OSCILLATOR_GAIN).start(), []
    for k in range(30_000):
        running.step(0.01 * k, 0.0)
        if k % 10_240 == 9_000:
            sizes.append(len(pickle.dumps(running)))
    assert sizes[-1] <= sizes[0] + 64


def test_a_live_observer_warns_once_when_unbounded():
    running = od.IntervalObserver(od.examples.cart_pendulum()).start()
    with pytest.warns(od.UnboundedWarning) as caught:
        for k in range(300):
            running.step(0.02 * k, None)
    assert len(caught) == 1


def test_an_alarm_points_to_a_forgotten_input():
    plant, t = od.examples.dc_motor(), np.linspace(0, 1, 50)
    truth = od.simulate(plant, t, u=1000.0, seed=0)
    with pytest.warns(od.InconsistentDataWarning, match="No u was given"):
        od.IntervalObserver(plant).run(t, truth.outputs)
