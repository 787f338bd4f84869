"""`calibrate` and `Bounds.score`."""

import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
from support import needs_corpus, random_plant, rough_times

import observer_design as od
from benchmarks.calibration import second_half, whole_log
from observer_design import Interval

pytestmark = pytest.mark.filterwarnings("ignore:The held-out check fails")
UNIT, STEPS = Interval(-1, 1), np.arange(8)


def walk(**keywords):
    return od.Plant(([[1.0]], None, [[1.0]]), G=[[1.0]], dt=1, **keywords)


def test_a_walk_gives_the_extremes_of_its_residuals():
    w, v = np.array([1, 3, 2, 2, 0, 6, 3]), np.array([10, 11, 10.5, 10, 10.4, 10.6, 10.5, 10.5])
    x = np.cumsum([0, *w])
    with pytest.warns(UserWarning, match=r"held-out check fails for w\[0\] and v\[0\]"):
        found = od.calibrate(walk(), STEPS, x + v, states=x, margin=1.5)
    assert [*found.plant.w.center, *found.plant.w.radius] == pytest.approx([3, 4.5], rel=1e-3)
    assert [*found.plant.v.center, *found.plant.v.radius] == pytest.approx([10.5, 0.75], rel=1e-3)
    assert found.needed["w"][0] == pytest.approx([4, 2 / 3], rel=2e-3)
    assert found.needed["v"][0] == pytest.approx([0.2, 5], rel=2e-3)
    assert "evidence, not proof" in repr(found) and repr(pickle.loads(pickle.dumps(found))) == repr(found)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_it_finds_the_intervals_of_a_simulated_log(seed, discrete):
    plant = random_plant(seed, discrete=discrete)[0]
    t = 0.05 * np.arange(200) if discrete else rough_times(seed, 200, 0.05)
    u, hold = np.sin(np.outer(1 + np.arange(len(plant.inputs)), t)), "zero" if discrete else "linear"
    truth = od.simulate(plant, t, u, seed=seed, noise="corners", hold=hold)
    blank = plant.replace(w=Interval(0, 0), v=Interval(0, 0))
    found = od.calibrate(blank, t, truth.outputs, u, states=truth.states, margin=1, hold=hold).plant
    assert od.design_observer(found, memory=0).run(t, truth.outputs, u, hold=hold).contains(truth.states)
    if np.linalg.matrix_rank(plant.G) == plant.G.shape[1]:
        assert np.all(
            np.abs(found.w.center - plant.w.center) + np.abs(found.w.radius - plant.w.radius) <= 0.3 * plant.w.radius
        )


@pytest.mark.parametrize("name", ["dc_motor", "double_integrator", "quadruple_tank", "heater_board", "vehicle"])
def test_a_partial_truth_gives_intervals_that_cover_the_log(name):
    plant, u = getattr(od.examples, name)(), np.array([0.02, 15.0]) if name == "vehicle" else 1.0
    t = (plant.sample_time or 0.01) * np.arange(80)
    truth = od.simulate(plant, t, u, seed=0, noise="corners")
    known = pd.DataFrame({plant.states[0].upper(): np.where(np.arange(80) % 7 == 3, np.nan, truth.states[0])})
    found = od.calibrate(plant, t, truth.outputs, u, states=known, margin=1.01)
    assert od.validate(found.plant, t, truth.outputs, u) and "far too small" in repr(found)
    assert od.design_observer(found.plant).run(t, truth.outputs, u).score(known).inside[0] == 1
    assert np.all(found.plant.w.radius <= 2 * plant.w.radius) and np.all(found.plant.v.radius <= 2 * plant.v.radius)


@pytest.mark.parametrize("kind", ["interval", "parameter", "constant"])
def test_uncertain_parameters_explain_what_they_can(kind):
    # x is 10, and then falls or rises by 3. A factor within ±0.1 explains 1 of that.
    x = np.tile([10.0, 13, 10, 7], 3)
    if kind == "interval":
        plant = od.Plant((Interval.around([[1.0]], 0.1), None, [[1.0]]), G=[[1.0]], dt=1)
    else:
        system = ct.nlsys(lambda t, x, u, params: params["a"] * x, states=1, inputs=0, outputs=1, dt=1)
        plant = od.Plant(system, G=[[1.0]], params={"a": Interval(0.9, 1.1)}, constants=["a"] * (kind == "constant"))
    w = od.calibrate(plant, np.arange(12), x, states=x, margin=1).plant.w
    # A constant can only shift the two residuals that start from 10.
    assert w.radius[0] == pytest.approx(3 if kind == "constant" else (2 + 2.3) / 2, abs=0.01)


def test_a_continuous_nonlinear_plant_with_an_angle():
    system = ct.nlsys(
        lambda t, x, u, p: [x[1], -np.sin(x[0])], lambda t, x, u, p: x[:1], states=["a", "b"], inputs=0, outputs=["c"]
    )
    bounds = {"w": Interval(0.1, 0.3), "v": Interval(-0.01, 0.03), "x0": Interval([0, 3], [0, 3])}
    plant, t = od.Plant(system, G=[[0], [1]], angles=["a", "c"], **bounds), 0.1 * np.arange(60)
    truth = od.simulate(plant, t, seed=0, noise="corners")
    states, y = np.array(truth.states), np.angle(np.exp(1j * np.array(truth.outputs)))
    states[0] %= 2 * np.pi
    found = od.calibrate(plant, t, y, states=states, margin=1).plant
    assert [*found.w.lower, *found.w.upper, *found.v.lower, *found.v.upper] == pytest.approx(
        [0.1, 0.3, -0.01, 0.03], abs=1e-3
    )


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_state_that_needs_a_disturbance_is_named(dt):
    plant = od.Plant((-0.5 * np.eye(2), None, [1, 1]), G=[[1], [0]], dt=dt, states=["driven", "quiet"])
    x = np.random.default_rng(0).normal(size=(2, 30))
    with pytest.raises(od.InputError, match=": quiet needs a disturbance"):
        od.calibrate(plant, 0.1 * np.arange(30), x.sum(axis=0), states=x)


def test_a_sensor_without_readings_keeps_its_interval():
    plant = od.Plant(([[1.0]], None, [[1.0], [1.0]]), G=[[1.0]], dt=1, v=Interval(-7, 7))
    found = od.calibrate(plant, STEPS, [STEPS % 2, np.nan * STEPS], states=STEPS % 3)
    assert found.plant.v.upper[1] == 7 and np.isnan(found.needed["v"][1]).all() and "no data" in repr(found)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "use validate"),
        ({"states": np.nan * STEPS}, "use validate"),
        ({"states": STEPS, "margin": 0.5}, "margin must be at least 1"),
        ({"states": STEPS[:5]}, "states must be shaped"),
        ({"states": np.inf + STEPS}, "states is infinite"),
        ({"states": {"level (cm)": STEPS}}, "cm"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(od.InputError, match=message):
        od.calibrate(walk(states=["level"], units={"level": "m"}), STEPS, STEPS, **keywords)


@needs_corpus
@pytest.mark.parametrize("name", ["robot", "car"])
def test_the_first_half_of_a_measured_log_covers_the_second(name):
    _, bounds, truth = second_half(whole_log(name))
    assert bounds.contains(truth)


def test_a_score():
    lower, names = np.zeros((3, 4)), ("a", "b", "c")
    bounds = od.Bounds(
        np.arange(4.0), lower, lower + np.c_[[1, 2, np.inf]], np.zeros((0, 4), dtype=bool), names, (), {}, ("b",)
    )
    score = bounds.score(
        pd.DataFrame({"B": [1, 1 + 2 * np.pi, 1, 1], "A": [-0.5, 1, np.nan, 3], "other": 0, "more": 0})
    )
    assert np.array_equal(score.inside, [1 / 3, 1, np.nan], equal_nan=True)
    assert score.worst_miss.tolist() == [2, 0, 0] and np.array_equal(
        score.worst_time, [3, np.nan, np.nan], equal_nan=True
    )
    assert score.mean_width.tolist() == [1, 2, np.inf]
    assert "33.33 %" in repr(score) and "no truth" in repr(pickle.loads(pickle.dumps(score)))
    with pytest.warns(UserWarning, match="no label for c"):
        bounds.score({"a": lower[0], "b": lower[0], "see": lower[0]})
