"""Observers for a plant whose matrices are intervals, against members of the family that switch at any instant."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from exact import expm
from support import needs_corpus, random_plant, rough_times, stepped, with_dropouts

import observer_design as od
from benchmarks import published
from observer_design import Interval
from observer_design.steps.linear.deviation import Deviation

quiet = pytest.mark.filterwarnings("ignore::observer_design.UnboundedWarning")
UNIT = Interval(-1, 1)


def family(plant, share, names="ABCD"):
    """The plant with a radius of this share of each entry of some matrices."""
    matrices = [
        Interval.around(M, share * np.abs(M)) if name in names else M for name in "ABCD" for M in [getattr(plant, name)]
    ]
    bounds = {name: getattr(plant, name) for name in ("G", "H", "w", "v", "x0", "sample_time", "dt")}
    return od.Plant(tuple(matrices), **bounds)


def vertex_trajectory(plant, t, u, seed, parts=3):
    """States and readings, with every entry and signal at an end of its interval, and switching inside the steps."""
    random, n = np.random.default_rng(seed), len(plant.A)

    def vertex(center, radius):
        return center + (1 - 1e-9) * random.choice([-1, 1], np.shape(center)) * radius

    def matrices(names):
        return np.hstack([vertex(getattr(plant, name), getattr(plant, f"{name}_radius")) for name in names])

    x, states, readings = vertex(plant.x0.center, plant.x0.radius), [], []
    model, w = matrices("ABG"), vertex(plant.w.center, plant.w.radius)
    for k in range(len(t)):
        states.append(x)
        readings.append(matrices("CDH") @ np.concatenate([x, u[:, k], w]) + vertex(plant.v.center, plant.v.radius))
        for _ in range(0 if k + 1 == len(t) else 1 if plant.dt else parts):
            square = np.vstack([model, np.zeros((model.shape[1] - n, model.shape[1]))])
            step = model if plant.dt else scipy.linalg.expm(square * (t[k + 1] - t[k]) / parts)[:n]
            x = step @ np.concatenate([x, u[:, k], w])
            if random.random() < 0.2:
                model, w = matrices("ABG"), vertex(plant.w.center, plant.w.radius)
    return np.transpose(states), np.transpose(readings)


def observers(plant, L):
    yield from (od.IntervalObserver(plant, gain, method=name) for name in ("tightest", "metzler") for gain in (L, None))
    yield od.design_observer(plant)


def assert_holds(observer, t, x, y, u):
    bounds = observer.run(t, y, u)
    assert bounds.contains(x) and not bounds.alarms.any()
    lower, upper, alarms = stepped(observer.start(t[0]), t, y, u)
    assert np.all((lower <= x) & (x <= upper)) and not alarms.any()
    assert np.all(np.abs(upper - bounds.upper) <= 1e-6 * bounds.radius + 1e-9 * np.abs(bounds.center))


@quiet
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_vertices_stay_inside(seed, discrete):
    exact, L = random_plant(seed, discrete=discrete)
    plant = family(exact, 0.05)
    t = 0.05 * np.arange(70) if discrete else rough_times(seed, 70, 0.05)
    u = 100 * np.random.default_rng(seed).normal(size=(len(plant.inputs), len(t)))
    x, y = vertex_trajectory(plant, t, u, seed)
    for observer in observers(plant, L):
        assert_holds(observer, t, x, with_dropouts(y, seed), u)


HARD = {
    "stiff": ([[-1e5, 1e5], [1, -3]], 0.01),
    "stiff and turning": ([[-2e3, 3e3], [-3e3, -2e3]], 0.01),
    "long step": ([[-1, 3], [-3, -1]], 200.0),
}


@pytest.mark.parametrize("name", HARD)
def test_stiff_plants_and_long_steps_stay_inside_and_narrow(name):
    A, step = HARD[name]
    exact = od.Plant((A, np.abs(A)[:, :1], [1, 0]), w=UNIT, v=UNIT, x0=Interval(-5, 5), sample_time=step)
    plant, t, u = family(exact, 0.02, "AB"), step * np.arange(40), np.full((1, 40), 3.0)
    x, y = vertex_trajectory(plant, t, u, 0, parts=7)
    for observer in (od.IntervalObserver(plant), od.design_observer(plant)):
        assert_holds(observer, t, x, y, u)
    nominal = od.IntervalObserver(exact).run(t, u=u)
    assert np.all(od.IntervalObserver(plant).run(t, u=u).radius <= nominal.radius + 0.5 * np.abs(nominal.upper).max())


@pytest.mark.parametrize("step", [0.01, 0.37, 30])
@pytest.mark.parametrize("method", ["tightest", "metzler"])
def test_an_uncertain_rate_has_the_exact_ends(method, step):
    plant = od.Plant((Interval([[-1.5]], [[-0.5]]), [1], [1]), w=Interval(-0.1, 0.1), x0=Interval(1, 1.1))
    t = np.arange(0, 30 + step / 2, step)
    bounds = od.IntervalObserver(plant, method=method).run(t)
    assert np.all(bounds.upper[0] >= 0.2 + 0.9 * np.exp(-t / 2))
    assert 0.19999 <= -bounds.lower[0, -1] <= 0.206 and 0.19999 <= bounds.upper[0, -1] <= 0.206


@pytest.mark.parametrize("length", [1e-3, 0.3, 4.0, 150.0])
def test_the_deviation_covers_the_extreme_members(length):
    A, B, radius = np.array([[-0.3, 2], [-2, -0.1]]), np.array([[0.0], [1]]), np.array([[0.02, 0], [0.01, 0.03]])
    plant = od.Plant((Interval.around(A, radius), Interval.around(B, 0.1), [1, 0]), G=np.zeros((2, 0)))
    (bound,), reached = Deviation(plant).over(np.array([length])), 0

    def held(A, B):
        return expm(np.vstack([np.hstack([A, B]), np.zeros(3)]), mpmath.mpf(length))[:2]

    for signs in np.random.default_rng(0).choice([-1, 1], (12, 2, 3)):
        member = held(A + signs[:, :2] * radius, B + 0.1 * signs[:, 2:])
        reached = np.maximum(reached, np.abs(member - held(A, B)))
    assert np.all(reached <= bound)
    # Over many turns, members that switch in step with them reach far beyond these constant ones.
    assert length > 10 or bound.max() <= 6 * reached.max()


@needs_corpus
def test_the_published_problems():
    cora = published.problem("five_states")["cora_width_entrywise"]
    assert np.all(published.five_states(one_parameter=False) <= 0.95 * np.array(cora))
    assert np.all(2 * published.two_states().radius[:, -1] <= [0.32, 0.72])


def test_radii_of_zero_give_the_exact_plants_results():
    exact, L = random_plant(1)
    t = 0.05 * np.arange(30)
    y = od.simulate(exact, t, seed=0).outputs
    for make in (od.design_observer, lambda plant: od.IntervalObserver(plant, L, method="horizon")):
        assert np.array_equal(make(family(exact, 0)).run(t, y).upper, make(exact).run(t, y).upper)


@pytest.mark.parametrize("make", [od.IntervalObserver, od.design_observer])
def test_a_family_that_is_too_uncertain_warns_and_gives_no_nan(make):
    A = Interval.around([[-1, 0], [0, -1]], [[0, 0], [0, 9]])
    observer = make(od.Plant((A, np.eye(2), [1, 0]), w=UNIT, v=UNIT, x0=UNIT))
    for samples in (30, 1200):
        with pytest.warns(od.UnboundedWarning, match="too uncertain"):
            bounds = observer.run(0.1 * np.arange(samples), np.zeros(samples))
    assert (bounds.lower[1, -1], bounds.upper[1, -1]) == (-np.inf, np.inf)
    assert not np.isnan(bounds.upper).any()


def test_limits_keep_such_a_family_bounded():
    plant = od.Plant((Interval(-10, 8), [1], [1]), x0=UNIT, limits=Interval(-2, 3))
    bounds = od.IntervalObserver(plant).run(0.01 * np.arange(3000))
    assert (bounds.lower[0, -1], bounds.upper[0, -1]) == (-2, 3)


@pytest.mark.parametrize("noise", ["uniform", "corners"])
@pytest.mark.parametrize("u", [None, "samples", "ramp", "function"])
def test_simulated_members_stay_inside(u, noise):
    exact, L = random_plant(2)
    plant, t, hold = family(exact, 0.1), 0.05 * np.arange(25), "linear" if u == "ramp" else "zero"

    def function(time):
        return [20 * np.sin(70 * time)] * len(plant.inputs)

    u = {"samples": np.array(function(t)), "ramp": np.array(function(t)), "function": function}.get(u)
    truth = od.simulate(plant, t, u, seed=0, noise=noise, hold=hold)
    assert not np.allclose(truth.states, od.simulate(exact, t, u, seed=0, noise=noise, hold=hold).states)
    for observer in (od.IntervalObserver(plant, L), pickle.loads(pickle.dumps(od.design_observer(plant)))):
        assert observer.run(t, truth.outputs, u, hold=hold).contains(truth.states)


def test_an_output_with_an_uncertain_gain():
    plant = od.Plant(([[-1e-9]], [0], Interval(1.9, 2.1), Interval(0.9, 1.1)), x0=Interval(3, 3), outputs=["volts"])
    bounds = od.IntervalObserver(plant, targets=["volts"]).run([0, 1], u=10)
    assert bounds.lower[0] == pytest.approx([14.7] * 2, rel=1e-5) and bounds.upper[0] == pytest.approx(
        [17.3] * 2, rel=1e-5
    )


def test_without_g_the_uncertain_b_multiplies_w():
    plant = od.Plant(([[0.0]], Interval(1, 3), [1]), dt=1, w=Interval(5, 5), x0=Interval(0, 0))
    assert od.IntervalObserver(plant).run([0, 1]).radius[0, -1] == pytest.approx(5, rel=1e-5)


def test_frames_are_not_transposed_and_are_matched_by_label():
    A = pd.DataFrame([[-1, 2], [0, -3.0]], index=["a", "b"], columns=["a", "b"])
    plant = od.Plant((Interval(A, (A + np.eye(2, k=1)).iloc[::-1, ::-1]), None, [1, 0]), states=["b", "a"])
    assert plant.A.tolist() == [[-3, 0], [2.5, -1]] and plant.A_radius.tolist() == [[0, 0], [0.5, 0]]


def test_bad_matrices_are_named():
    with pytest.raises(od.InputError, match=r"B must have shape \(2, any\)"):
        od.Plant((-np.eye(2), Interval.around(np.ones((3, 2)), 1), [1, 0]))
    with pytest.raises(od.InputError, match=r"index \[1, 0\]"):
        Interval([[0, 0], [1, 0]], np.zeros((2, 2)))


def test_nothing_falls_back_on_the_centre():
    plant = family(random_plant(0)[0], 0.1)
    observer, designed = od.IntervalObserver(plant), od.design_observer(plant)
    calls = [observer.steady_radius, observer.to_statespace, designed.steady_filter, designed.steady_radius]
    calls += [lambda: od.radius_limit(plant), lambda: od.worst_case(observer, [0, 1], state=0)]
    for call in [*calls, lambda: od.IntervalObserver(plant, method="horizon")]:
        with pytest.raises(od.InputError, match="known exactly"):
            call()
    assert "x[0]" in str(observer) and "x[0]" in str(designed)


def test_one_state_with_two_uncertain_sensors():
    assert od.Plant(([[-1]], [1], Interval([[1], [2]], [[1], [4]]))).C_radius.tolist() == [[0], [1]]
