"""Observers of nonlinear plants, against trajectories that SciPy integrates while parameters and w switch."""

import math
import pickle
import warnings

import control as ct
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import needs_corpus, random_plant, reference_trajectory, stepped

import observer_design as od
from benchmarks import published, real_logs
from observer_design import Interval

UNIT = Interval(-1, 1)


def first_state(t, x, u, params):
    return x[:1]


def plant_of(update, states=1, inputs=0, output=first_state, outputs=1, dt=0, **more):
    return od.Plant(ct.nlsys(update, output, states=states, inputs=inputs, outputs=outputs, dt=dt), **more)


def switching_trajectory(plant, t, u, seed, parts=3):
    """States and readings with x0, the parameters, w and v at the ends of their intervals."""
    random, system = np.random.default_rng(seed), plant.system

    def end(bounds):
        return bounds.center + (1 - 1e-7) * random.choice([-1, 1], bounds.center.shape) * bounds.radius

    def member():
        return system.params | {name: end(value) for name, value in plant.params.items()}, end(plant.w)

    def evaluate(function, matrix, time, x, u, params, w):
        return np.array(function(time, x, u if plant.G.any() else u + w, params), dtype=float) + matrix @ w

    x, states, readings, now = end(plant.x0), [], [], member()
    for k, time in enumerate(t):
        states.append(x)
        readings.append(evaluate(system.outfcn, plant.H, time, x, u[:, k], *member()) + end(plant.v))
        for part in range(parts if k + 1 < len(t) and t[k + 1] > time else 0):
            span = time + (t[k + 1] - time) * np.array([part, part + 1]) / parts
            arguments = u[:, k], *now

            def rate(s, x, *arguments):
                return evaluate(system.updfcn, plant.G, s, x, *arguments)

            x = solve_ivp(rate, span, x, "DOP853", args=arguments, rtol=1e-13, atol=1e-15).y[:, -1]
            now = member() if random.random() < 0.2 else now
    return np.transpose(states), np.transpose(readings)


INPUTS = {
    "pendulum": lambda t: np.zeros((0, len(t))),
    "vehicle": lambda t: np.array([0.05 * np.sin(9 * t), 15 + 10 * t]),
    "battery": lambda t: 3 * np.sign(np.sin(t / 4))[None],
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", INPUTS)
def test_the_examples_hold_in_a_batch_and_live(name, seed):
    plant = getattr(od.examples, name)()
    lengths = np.random.default_rng(seed).uniform(0.8, 1.2, 39)
    lengths[[10, 20]] = 0, 6
    t = plant.sample_time * np.append(0, np.cumsum(lengths))
    u = INPUTS[name](t)
    x, y = switching_trajectory(plant, t, u, seed)
    y[:, 25:28] = np.nan
    observer = pickle.loads(pickle.dumps(od.design_observer(plant)))
    bounds, open_loop = observer.run(t, y, u), od.IntervalObserver(plant).run(t, y, u)
    for each in (bounds, open_loop):
        assert each.contains(x) and not each.alarms.any()
    assert bounds.radius[0, -1] < 0.3 * open_loop.radius[0, -1]
    assert stepped(observer.start(), t, y, u)[1] == pytest.approx(bounds.upper, rel=1e-6)


def test_a_step_that_spans_several_turns():
    plant = od.examples.pendulum().replace(w=Interval(-0.01, 0.01), x0=Interval.around([0, 25], 1e-3))
    plant = od.Plant(
        plant.system, params={"gravity_per_length": Interval(64, 64.01)}, G=plant.G, w=plant.w, v=plant.v, x0=plant.x0
    )
    t = np.array([0, 0.8, 1.6])
    x, y = switching_trajectory(plant, t, np.zeros((0, 3)), 0, parts=20)
    bounds = od.design_observer(plant).run(t, y)
    assert x[0, 1] > 3 * 2 * np.pi
    assert bounds.contains(x) and np.all(bounds.radius < 0.5)


def test_a_state_that_escapes_in_finite_time():
    plant = plant_of(lambda t, x, u, params: x**2, x0=Interval(0.9, 1))
    t = np.array([0, 0.25, 0.5, 0.8, 1.05, 2])
    with pytest.warns(od.UnboundedWarning, match="at t = 1.05"):
        bounds = od.IntervalObserver(plant).run(t)
    assert np.all(bounds.lower[0, :5] <= 0.9 / (1 - 0.9 * t[:5]))
    assert np.all((bounds.upper[0, :4] >= 1 / (1 - t[:4])) & (bounds.upper[0, :4] <= 1.02 / (1 - t[:4])))
    assert np.all(bounds.upper[0, 4:] == np.inf) and not np.isnan(bounds.lower).any()


def test_a_tank_drains_to_its_limit_and_is_lost_without_one():
    plant, t = plant_of(lambda t, x, u, params: -np.sqrt(x), x0=Interval(0.8, 1)), 0.25 * np.arange(12)
    bounds = od.IntervalObserver(plant.replace(limits=Interval(0, np.inf))).run(t)
    for start in (0.8, 1):
        assert bounds.contains(np.maximum(np.sqrt(start) - t / 2, 0) ** 2)
    assert bounds.upper[0, -1] < 0.05
    with pytest.warns(od.UnboundedWarning, match="t = [12].*sqrt"):
        assert od.IntervalObserver(plant).run(t).upper[0, -1] == np.inf


def test_a_dry_tank_is_not_followed_in_ever_shorter_parts():
    calls = []

    def outflow(t, x, u, params):
        calls.append(t)
        return -0.5 * np.sqrt(x)

    observer = od.IntervalObserver(plant_of(outflow, x0=Interval(0, 0.01), limits=Interval(0, np.inf)))
    t = 0.2 * np.arange(6)
    bounds = observer.run(t)
    assert bounds.contains(np.maximum(0.1 - t / 4, 0) ** 2)
    assert bounds.upper[0, -1] < 1e-15
    # The shortest parts would take over 2000 calls for each step.
    assert len(calls) < 500


def test_a_lost_state_starts_again_from_finite_limits():
    plant = plant_of(lambda t, x, u, params: x / u[0], inputs=1, v=Interval(-0.1, 0.1), x0=UNIT, limits=Interval(-5, 5))
    with pytest.warns(od.UnboundedWarning, match="t = 2"):
        bounds = od.design_observer(plant).run([0, 1, 2, 3], [0, 0, np.nan, 0], [-1, 0, -1, -1])
    assert bounds.upper[0, 2] == 5 and bounds.upper[0, 3] < 0.11


@pytest.mark.parametrize("drive", ["time", "function", "ramp"])
def test_what_varies_inside_a_step_is_followed_closely(drive):
    t = 1.0 + 0.25 * np.arange(9)
    update = (lambda t, x, u, params: [np.cos(t)]) if drive == "time" else (lambda t, x, u, params: u)
    options = {"time": {}, "function": {"u": np.cos}, "ramp": {"u": t, "hold": "linear"}}[drive]
    bounds = od.IntervalObserver(plant_of(update, inputs=1, x0=Interval(0, 0))).run(t, **options)
    assert bounds.contains((t**2 - 1) / 2 if drive == "ramp" else np.sin(t) - np.sin(1))
    assert bounds.radius.max() < {"time": 2e-3, "function": 2e-2, "ramp": 1e-9}[drive]


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_model_as_a_nonlinear_system_has_theorem_1(seed, discrete):
    linear, _ = random_plant(seed, discrete=discrete)
    sizes = {"states": len(linear.A), "inputs": len(linear.inputs), "outputs": len(linear.C), "dt": linear.dt}
    plant = plant_of(
        lambda t, x, u, params: linear.A @ x + linear.B @ u,
        output=lambda t, x, u, params: linear.C @ x + linear.D @ u,
        **sizes,
        **{name: getattr(linear, name) for name in ("G", "H", "w", "v", "x0")},
    )
    t, u = 0.05 * np.arange(25), np.random.default_rng(seed).normal(size=(len(linear.inputs), 25))
    x, y = reference_trajectory(linear, t, u, seed, digits=50)
    with warnings.catch_warnings(action="ignore", category=od.UnboundedWarning):
        expected = od.IntervalObserver(linear).run(t, u=u)
    assert od.IntervalObserver(plant).run(t, u=u).radius == pytest.approx(expected.radius, rel=0.01)
    bounds = od.design_observer(plant).run(t, y, u)
    assert np.all((bounds.lower <= x) & (x <= bounds.upper)) and not bounds.alarms.any()


def test_a_stiff_plant_takes_long_steps():
    plant = plant_of(
        lambda t, x, u, params: [-x[0], 1e5 * (np.tanh(x[0]) - x[1])], states=2, x0=Interval([0.9, 0], [1, 1])
    )
    bounds = od.IntervalObserver(plant).run([0, 0.5, 1])
    # The fast state lags the slow one by its time constant.
    ends = np.tanh(np.array([0.9, 1]) * np.exp(-1 + 1e-5))
    assert ends[0] - 2e-3 < bounds.lower[1, -1] <= ends[0] and ends[1] <= bounds.upper[1, -1] < ends[1] + 2e-3


def test_an_output_by_name_a_combination_and_an_alarm():
    plant, t = od.examples.battery(), np.arange(20.0)
    truth = od.simulate(plant, t, u=2.0, seed=0)
    y = np.array(truth.outputs)
    y[0, 10] = np.nan
    voltage = od.design_observer(plant, targets=["voltage", "charge"]).run(t, y, 2.0)["voltage"]
    assert np.all(np.abs(voltage.center - truth.outputs) <= voltage.radius + 0.005) and voltage.radius.max() < 0.05
    assert od.design_observer(plant, targets=[[1, 10]]).run(t, y, 2.0).contains([1, 10] @ truth.states)
    y[0, 15] += 0.2
    with pytest.warns(od.InconsistentDataWarning, match="t = 15"):
        od.design_observer(plant).run(t, y, 2.0)
    with pytest.raises(od.InputError, match="u_now is needed"):
        od.design_observer(plant).start().step(1.0, 3.7, u_prev=1)


def with_math(t, x, u, params):
    return [math.sin(x[0])]


def test_a_model_that_cannot_be_enclosed_shows_its_line():
    with pytest.raises(od.InputError, match="math.sin.x.0.*Write np.sin"):
        od.design_observer(plant_of(with_math, x0=UNIT))


def test_an_interconnection_is_refused_unless_it_is_linear():
    lag = ct.ss(-1, 1, 1, 0, inputs="u", outputs="y")
    square = ct.nlsys(None, lambda t, x, u, params: u**2, inputs="y", outputs="z")
    with pytest.raises(od.InputError, match="one control.nlsys"):
        od.Plant(ct.interconnect([lag, square], inplist="u", outlist="z"))
    assert od.Plant(
        ct.interconnect([lag, ct.ss(-2, 1, 1, 0, inputs="y", outputs="z")], inplist="u", outlist="z")
    ).is_exact


def test_parameters_are_checked():
    def decay(t, x, u, params):
        return -params["rate"] * x

    with pytest.raises(od.InputError, match="'rat', which the system's functions never read"):
        plant_of(decay, params={"rate": 1, "rat": UNIT})
    with pytest.raises(od.InputError, match="'rate', which has no value"):
        plant_of(decay)
    with pytest.raises(od.InputError, match="sys is linear"):
        od.Plant(ct.ss(-1, 1, 1, 0), params={"rate": 1})


def test_nothing_falls_back_on_a_linear_model():
    plant = od.examples.pendulum()
    calls = [od.design_gain, od.check_feasibility, od.radius_limit, lambda plant: od.IntervalObserver(plant, [1, 1])]
    for call in [*calls, lambda plant: od.design_observer(plant).steady_radius()]:
        with pytest.raises(od.InputError, match="linear plant"):
            call(plant)
    assert "nonlinear" in str(plant) and not hasattr(plant, "A")


@needs_corpus
def test_the_pendulum_log():
    found = od.design_observer(real_logs.pendulum()).run(*real_logs.columns("pendulum_swing"))
    assert not found.alarms.any() and np.median(found.radius[1]) <= 0.25


@needs_corpus
def test_the_published_problems():
    cora = published.problem("five_states")["cora_width_one_parameter"]
    assert np.all(published.five_states(one_parameter=True) <= 0.95 * np.array(cora))
    found = published.six_tanks()
    assert not found.alarms.any()
    assert np.all(2 * found.radius[:, -1] <= 1.1 * np.array([0.417, 0.404, 9.23, 0.416, 0.401, 7.53]))


@needs_corpus
def test_the_battery_log_with_an_uncertain_convection():
    # The first 900 s are enough here. The benchmark takes the whole log.
    log = real_logs.battery_log(until=900)
    bounds = real_logs.core_bounds(real_logs.battery(Interval(35, 45)), log)
    assert not bounds.alarms.any()
    assert not np.any(np.abs(bounds.center[0] - log.core) > bounds.radius[0])
    assert np.median(bounds.radius[0, log.t > 600]) <= 2.7


def test_bounds_that_stay_at_their_limits_warn():
    def run(growth):
        # Whatever the growth, the true state can rest at zero.
        bounds = {"v": UNIT, "x0": UNIT, "limits": UNIT, "G": np.zeros((2, 1))}
        plant = plant_of(lambda t, x, u, params: [0.5 * x[0], growth * np.sin(x[1])], ["read", "free"], dt=1, **bounds)
        return od.design_observer(plant).run(np.arange(20), np.zeros(20))

    with pytest.warns(od.UnboundedWarning, match="bounds on free stay as wide as the limits"):
        assert run(9.0)["free"].radius[0, -1] == 1
    with warnings.catch_warnings(action="error"):
        assert run(0.5)["free"].radius[0, -1] < 0.01
