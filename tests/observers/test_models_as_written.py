"""Branches, jumps, constants, angles and targets that are functions, through the public calls."""

import math
import pickle
import warnings

import control as ct
import numpy as np
import pytest
from scipy.interpolate import interp1d
from support import stepped

import observer_design as od
from observer_design import Interval

SMALL, ZERO = Interval(-0.01, 0.01), Interval(0, 0)


def plant_of(update, output=lambda t, x, u, p: x[:1], states=1, inputs=0, outputs=1, dt=1, **more):
    system = ct.nlsys(update, output, states=states, inputs=inputs, outputs=outputs, dt=dt)
    return od.Plant(system, **{"G": np.eye(system.nstates), "x0": SMALL} | more)


@pytest.mark.parametrize(
    "gain",
    [
        lambda t, u: 0.9 if u > 0 else 1.1,
        lambda t, u: np.sign(u) + (t % 3 < 1),
        lambda t, u: [1, 2, 3][int(t) % 3],
        lambda t, u: {-2: 1, 0: 5, 1: 2}[u],
        lambda t, u: math.sin(t) * float(u),
        lambda t, u: interp1d([-5, 5], [0, 1])(u),
        lambda t, u: u if isinstance(u, float) else 3,
    ],
)
def test_any_python_on_known_values_is_exact(gain):
    t, u = np.arange(9.0), np.array([1.0, -2, 0, 0, 1, 1, -2, 0, 1])
    plant = plant_of(lambda t, x, u, p: x + gain(t, u[0]), lambda t, x, u, p: x * gain(t, u[0]), inputs=1, x0=ZERO)
    x = np.append(0, np.cumsum([gain(*each) for each in zip(t, u, strict=True)][:-1]))
    expected = np.array([x, x * [gain(*each) for each in zip(t, u, strict=True)]])
    observer = od.IntervalObserver(plant, targets=["x[0]", "y[0]"])
    for ends in (observer.run(t, u=u).upper, stepped(observer.start(), t, np.full((1, 9), np.nan), u[None])[0]):
        assert ends == pytest.approx(expected, abs=1e-9)


def test_a_branch_on_time_inside_a_step():
    plant = plant_of(lambda t, x, u, p: [1.0 if t < 0.37 else -2.0], dt=0, x0=ZERO)
    bounds = od.IntervalObserver(plant).run([0, 1])
    assert bounds.contains([0, 0.37 - 2 * 0.63]) and bounds.radius.max() < 0.01


def test_a_branch_on_an_input_that_is_disturbed_or_interpolated():
    system = ct.nlsys(lambda t, x, u, p: [1.0 if u[0] > 0 else -1.0], None, states=1, inputs=1, outputs=1)
    disturbed = od.IntervalObserver(od.Plant(system, w=Interval(-1, 1), x0=ZERO)).run([0, 1], u=0.5)
    assert disturbed.contains([0, 1]) and disturbed.contains([0, -1])
    ramp = od.IntervalObserver(od.Plant(system, x0=ZERO)).run([0, 1], u=[-0.3, 0.7], hold="linear")
    assert ramp.contains([0, 0.4]) and ramp.radius.max() < 0.01


def test_time_that_runs_cannot_become_a_float():
    with pytest.raises(od.InputError, match="math.sin.t.*np.sin"):
        od.design_observer(plant_of(lambda t, x, u, p: [math.sin(t)], dt=0))


@pytest.mark.parametrize("limits", [None, Interval([-np.inf, 0], np.inf)])
@pytest.mark.parametrize("friction", [np.sign, lambda v: 1 if v > 0 else -1 if v < 0 else 0])
def test_dry_friction_that_sticks(friction, limits):
    # It slides to a halt at t = 2/3, and then holds against the slope.
    plant = plant_of(lambda t, x, u, p: [x[1], -friction(x[1]) - 0.5], states=2, dt=0, limits=limits)
    t = np.linspace(0, 2, 41)
    sliding = np.minimum(t, 2 / 3)
    with warnings.catch_warnings(record=True, action="always") as warned:
        bounds = od.IntervalObserver(plant).run(t, x0=Interval.around([0, 1], 1e-3))
    assert not warned
    assert bounds.contains([sliding - 0.75 * sliding**2, np.maximum(1 - 1.5 * t, 0)])
    assert bounds.radius[1, -1] < 0.1


def test_a_simulation_of_friction_that_sticks_and_breaks_away():
    plant = plant_of(
        lambda t, x, u, p: [x[1], u[0] - np.sign(x[1])], states=2, inputs=1, dt=0, G=[[0], [1]], w=SMALL, v=SMALL
    )
    t = 0.1 * np.arange(8)
    u = np.where(t > 0.45, 2, 0.3)
    truth = od.simulate(plant, t, u, seed=0)
    assert np.abs(truth.states[1, 1:6]).max() < 1e-3 and truth.states[1, -1] == pytest.approx(0.2, abs=0.01)
    assert od.design_observer(plant).run(t, truth.outputs, u).contains(truth.states)


def test_a_function_that_changes_during_a_run_is_caught():
    settings = {"gain": 0.5}
    running = od.design_observer(plant_of(lambda t, x, u, p: settings["gain"] * x + 1, v=SMALL)).start()
    running.step(1, 1.0)
    settings["gain"] = 0.6
    with pytest.raises(od.InputError, match="t = 1.0, x = .*on floats"):
        running.step(2, 1.5)


def test_a_difference_far_from_x0_is_caught_when_the_run_gets_there():
    def update(t, x, u, p):
        return x + 1 + (type(x[0]) is np.float64 and x[0] > 20)

    with pytest.raises(od.InputError, match="computes something else"):
        od.IntervalObserver(plant_of(update)).run(np.arange(25))


def test_a_relay_that_remembers_is_refused():
    class Thermostat:
        is_on = True

        def update(self, t, x, u, p):
            self.is_on = False if x[0] > 21 else True if x[0] < 19 else self.is_on
            return x + (0.1 if self.is_on else -0.1)

    with pytest.raises(od.InputError, match="remembers which branch.*Make that memory a state|changes between calls"):
        od.IntervalObserver(plant_of(Thermostat().update, x0=Interval.around(20, 0.01))).run(np.arange(30))


def test_a_run_does_not_call_the_function_at_each_step():
    calls = []
    observer = od.IntervalObserver(plant_of(lambda t, x, u, p: calls.append(t) or 0.5 * np.sin(x)))
    calls.clear()
    observer.run(np.arange(400))
    assert len(calls) < 40


def swing(t, x, u, p):
    return [x[1], -p["stiffness"][0] * np.sin(x[0]) - p["stiffness"][1] * x[1] + p["push"]]


def first(t, x, u, p):
    return x[:1]


def pendulum(**more):
    params = {"stiffness": Interval([5, 0.1], [15, 0.1]), "push": SMALL}
    return plant_of(swing, first, 2, dt=0, params=params, v=SMALL, x0=Interval([1, -0.1], [1.1, 0.1]), **more)


def test_a_constant_is_narrowed_and_never_widens(tmp_path):
    plant, t = pendulum(constants=["stiffness"]), 0.05 * np.arange(40)
    truth = od.simulate(plant, t, seed=1)
    observer = pickle.loads(pickle.dumps(od.design_observer(plant)))
    bounds = observer.run(t, truth.outputs)
    assert bounds.names == ("x[0]", "x[1]", "stiffness[0]", "stiffness[1]") == tuple(truth.state_labels)
    assert not np.ptp(truth.states[2]) and bounds.contains(truth.states) and bounds.radius[2, -1] < 0.2
    assert np.all(np.diff(bounds.upper[2]) <= 0) and np.all(np.diff(bounds.lower[2]) >= 0)

    running = observer.start()
    stepped(running, t[:30], truth.outputs[:, :30], np.zeros((0, 30)))
    running.save(tmp_path / "state.npz")
    assert observer.resume(tmp_path / "state.npz").step(t[30], truth.outputs[:, 30]).upper == pytest.approx(
        bounds.upper[:, 30]
    )
    assert running.predict(t[30:]).contains(truth.states[:, 30:])
    smoothed = observer.smooth(t[:12], truth.outputs[:, :12])
    assert smoothed.contains(truth.states[:, :12]) and smoothed.radius[2, 0] < 1
    assert (
        od.design_observer(plant, targets=[[1, 2]])
        .run(t[:3], truth.outputs[:, :3])
        .contains([1, 2] @ truth.states[:2, :3])
    )


def test_replacing_parameters():
    plant = pendulum(constants=["push"])
    other = plant.replace(params={"push": 0.5})
    assert other.params["stiffness"] is plant.params["stiffness"] and plant.params["push"] is not other.params["push"]
    assert (plant.constants, other.constants) == (("push",), ())
    assert (
        od.IntervalObserver(other).run([0, 0.1]).center[1, 1]
        > od.IntervalObserver(plant).run([0, 0.1]).center[1, 1] + 0.04
    )
    with pytest.raises(od.InputError, match="'psuh', which the system's functions never read"):
        plant.replace(params={"psuh": 1})
    with pytest.raises(od.InputError, match="sys is linear"):
        od.examples.dc_motor().replace(params={"a": 1})


def test_a_parameter_that_only_one_branch_reads():
    def update(t, x, u, p):
        return x * (p["low"] if x[0] < 100 else p["high"])

    assert plant_of(update, params={"low": 0.5, "high": SMALL}).params["high"] is SMALL


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pendulum(constants=["mass"]), "constants has 'mass', but must list some of push and stiffness"),
        (lambda: pendulum(angles="heading"), "angles has 'heading'"),
        (
            lambda: plant_of(lambda t, x, u, p: p["a"] * x, params={"a": 1}, constants="a"),
            "exact. Give params an Interval",
        ),
        (lambda: pendulum(angles=["x[0]"], limits=Interval(-4, 4)), "limits bounds x.0., which angles"),
        (lambda: od.design_observer(pendulum(angles=["x[0]"])), "List y.0. in angles too"),
        (lambda: od.design_observer(pendulum(angles=["x[1]"])), "a whole turn of it may change the result for x.0."),
        (lambda: od.design_observer(pendulum(angles=["x[0]", "y[0]"]), targets=[[0.5, 0]]), "fraction of an angle"),
        (lambda: od.Plant(([[0]], [[1]], [[1]]), angles=["x[0]"]), "angles belongs to a control.nlsys"),
        (lambda: od.design_observer(pendulum(), targets=[first]), "Give a dict"),
        (lambda: od.design_observer(pendulum(), targets={"both": lambda t, x, u, p: x}), "must return 1 value"),
        (
            lambda: od.design_observer(od.examples.dc_motor(), targets={"f": first}).steady_radius(),
            "some are functions",
        ),
        (lambda: od.radius_limit(od.examples.dc_motor(), targets={"f": first}), "only an observer can bound"),
    ],
)
def test_what_cannot_apply_is_refused(build, message):
    with pytest.raises(od.InputError, match=message):
        build()


def in_a_loop(angle):
    while angle > np.pi:
        angle -= 2 * np.pi
    while angle < -np.pi:
        angle += 2 * np.pi
    return angle


WRAPS = {
    "none": lambda a: a,
    "modulo": lambda a: (a + np.pi) % (2 * np.pi) - np.pi,
    "arctan2": lambda a: np.arctan2(np.sin(a), np.cos(a)),
    "round": lambda a: a - 2 * np.pi * np.round(a / (2 * np.pi)),
    "loop": in_a_loop,
}


def robot(wrap, **more):
    def drive(t, x, u, p):
        return [x[0] + np.cos(x[2]), x[1] + np.sin(x[2]), wrap(x[2] + 0.3)]

    def sense(t, x, u, p):
        return [np.hypot(x[0], x[1] - 3), np.arctan2(x[1] - 3, x[0]), wrap(np.arctan2(9 - x[1], 9 - x[0]) - x[2])]

    names = {"states": ["east", "north", "heading"], "outputs": ["range", "direction", "bearing"]}
    return plant_of(drive, sense, **names, angles=["heading", "direction", "bearing"], w=SMALL, v=SMALL, **more)


@pytest.mark.parametrize("wrap", WRAPS)
def test_angles_are_as_narrow_across_the_jump_as_elsewhere(wrap):
    plant, t = robot(WRAPS[wrap]), np.arange(45)
    truth = od.simulate(plant, t, seed=2)
    y = truth.outputs + 2 * np.pi * np.outer([0, 1, -3], t % 2)
    bounds = od.design_observer(plant).run(t, y)
    assert bounds.contains(truth.states) and not bounds.contains(truth.states + np.c_[[0, 0, np.pi]])
    assert (
        bounds.radius[:2].max() < 0.045 and bounds.radius[2].max() < 0.015 and np.abs(bounds.center[2]).max() <= np.pi
    )
    assert bounds["heading"].angles == ("heading",) and bounds["heading"].contains(truth.states[2] + 4 * np.pi)


def test_angles_in_every_call():
    plant, t = robot(WRAPS["modulo"]), np.arange(25)
    truth = od.simulate(plant, t, seed=3)
    observer = od.design_observer(plant, targets=["east", "heading", "direction"])
    signals = np.array([*truth.states[::2], np.arctan2(truth.states[1] - 3, truth.states[0])])
    bounds, smoothed, running = observer.run(t, truth.outputs), observer.smooth(t, truth.outputs), observer.start()
    assert bounds.contains(signals) and smoothed.contains(signals) and not smoothed.alarms.any()
    assert (
        np.all(smoothed.radius <= bounds.radius + 1e-12) and smoothed.radius[0].mean() < 0.95 * bounds.radius[0].mean()
    )
    assert stepped(running, t[:8], truth.outputs[:, :8], np.zeros((0, 8)))[1] == pytest.approx(bounds.upper[:, :8])
    assert running.step(t[8], truth.outputs[:, 8]).contains(signals[:, 8] + [0, 2 * np.pi, -2 * np.pi])
    assert running["heading"].contains(signals[1, 8] + 2 * np.pi) and not running["east"].contains(
        signals[0, 8] + 2 * np.pi
    )
    ahead = running.predict(t[9:])
    assert ahead.contains(signals[:, 9:]) and ahead.radius[1].max() < 0.2


@pytest.mark.parametrize("start", [0.5, 3.14, -3.14])
def test_an_unknown_angle_is_found_again_after_a_gap(start):
    plant = plant_of(
        lambda t, x, u, p: x, angles=["x[0]", "y[0]"], w=Interval(-1, 1), v=SMALL, x0=Interval(-np.pi, np.pi)
    )
    y = np.where(np.isin(np.arange(21), [0, 4, 20]), start, np.nan)
    bounds = od.design_observer(plant).run(np.arange(21), y)
    assert (
        bounds.contains(np.full(21, start))
        and bounds.radius.max() < 3.15
        and bounds.radius[0, [0, 4, 20]].max() < 0.011
    )


def energy(t, x, u, p):
    return x[1] ** 2 / 2 - p["stiffness"][0] * np.cos(x[0]) + t


def test_a_target_that_is_a_function_in_every_call():
    plant, t = pendulum(constants=["stiffness"]), 0.05 * np.arange(20)
    truth = od.simulate(plant, t, seed=4)
    x = truth.states
    signals = np.array([x[0] - x[1], energy(t, x, None, {"stiffness": x[2:]}), x[1]])
    observer = od.design_observer(plant, targets={"mix": [1, -1], "energy": energy, "rate": "x[1]"})
    observer, running = pickle.loads(pickle.dumps(observer)), observer.start()
    bounds = observer.run(t, truth.outputs)
    assert bounds.names == ("mix", "energy", "rate") and bounds.contains(signals) and bounds.radius[1, -1] < 1
    assert observer.smooth(t[:8], truth.outputs[:, :8]).contains(signals[:, :8])
    assert stepped(running, t[:9], truth.outputs[:, :9], np.zeros((0, 9)))[0] == pytest.approx(bounds.lower[:, :9])
    assert running["energy"].lower == pytest.approx(bounds.lower[1, 8]) and running.predict(t[9:]).contains(
        signals[:, 9:]
    )


def test_a_function_of_a_linear_plant_needs_only_what_it_uses():
    # Only the gap between the two positions can be bounded.
    plant = od.Plant((np.eye(2), [[1], [0]], [[1, -1]]), dt=1, G=np.eye(2), w=SMALL, v=SMALL, x0=Interval(-9, 9))
    t, u = np.arange(10), np.linspace(0, 0.1, 10)
    truth = od.simulate(plant, t, u, seed=0)
    observer = od.design_observer(plant, targets={"force": lambda t, x, u, p: np.tanh(x[0] - 1 - x[1]) + u[0]})
    bounds = observer.run(t, truth.outputs, u)
    assert bounds.contains(np.tanh(truth.states[0] - 1 - truth.states[1]) + u) and bounds.radius.max() < 0.0101
    assert "force" in str(observer)
    with pytest.raises(od.InputError, match="u_now is needed too: a target"):
        observer.start().step(1, 0.0, u_prev=1)


def test_a_target_that_has_turned_to_another_state_is_refused():
    chosen = [0]
    observer = od.IntervalObserver(pendulum(), targets={"one": lambda t, x, u, p: x[chosen[0]] ** 2})
    chosen[0] = 1
    with pytest.raises(od.InputError, match="uses other states.*Make a new observer"):
        observer.run([0, 0.1])


@pytest.mark.parametrize(
    "doubled",
    [
        lambda t, x, u, p: x[0] * ((x[1] + 2) - x[1]),
        lambda t, x, u, p: x[0] + x[0] * np.where((x[1] + 2) - x[1] > 0, 1.0, x[1]),
    ],
)
def test_a_target_in_which_a_state_cancels(doubled):
    observer = od.IntervalObserver(pendulum(), targets={"one": doubled})
    assert observer.run([0]).upper.item() == pytest.approx(2.2)


def test_a_target_outside_its_domain_is_unbounded():
    observer = od.IntervalObserver(
        plant_of(lambda t, x, u, p: x + 1), targets={"root": lambda t, x, u, p: np.sqrt(x[0])}
    )
    with pytest.warns(od.UnboundedWarning, match="root cannot be enclosed at t = 0"):
        assert observer.run([0, 1]).upper[0] == pytest.approx([np.inf, 1.005], abs=1e-3)
