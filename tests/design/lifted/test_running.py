"""A `MetzlerObserver` on logs, live, and as a python-control system."""

import control as ct
import numpy as np
import pytest
from support import random_plant, reference_trajectory, rough_times, stepped, with_dropouts

import observer_design as od
from observer_design import Interval

UNIT, SMALL = Interval(-1, 1), Interval(-0.01, 0.01)
CART = [[0, 1], [0, 0]], [0, 1], [1, 0]


@pytest.fixture(scope="module")
def cart():
    return od.design_metzler_observer(od.Plant(CART, w=UNIT, v=SMALL, x0=UNIT, sample_time=0.05))


def block_inputs(plant, y, u):
    ends = np.concatenate([plant.w.lower, plant.w.upper, plant.v.lower, plant.v.upper])
    return np.vstack([u, y, np.repeat(ends[:, None], y.shape[1], axis=1)])


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_rough_record_holds_and_live_steps_agree(seed, discrete, tmp_path):
    plant = random_plant(seed, discrete=discrete)[0]
    observer = od.design_metzler_observer(plant)
    t = 0.05 * np.arange(160) if discrete else rough_times(seed, 160, 0.05)
    u = np.random.default_rng(seed).normal(size=(len(plant.inputs), 160))
    x, y = reference_trajectory(plant, t, u, seed)
    y[:, 20:70] = with_dropouts(y[:, 20:70], seed)
    bounds = observer.run(t, y, u)
    assert bounds.contains(x) and not bounds.alarms.any()
    running = observer.start()
    early = stepped(running, t[:40], y, u)[1]
    running.save(tmp_path / "state.npz")
    running = observer.resume(tmp_path / "state.npz")
    late = [running.step(t[k], y[:, k], u_prev=u[:, k - 1], u_now=u[:, k]).upper for k in range(40, 160)]
    assert np.hstack([early, np.array(late).T]) == pytest.approx(bounds.upper, abs=1e-3 * bounds.radius.min())


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_complete_run_is_the_exported_system(seed, discrete):
    plant = random_plant(seed, discrete=discrete)[0]
    observer = od.design_metzler_observer(plant, targets=[*plant.states, *plant.outputs])
    t, u = 0.05 * np.arange(400), np.random.default_rng(seed).normal(size=(len(plant.inputs), 400))
    y = reference_trajectory(plant, t, u, seed)[1]
    bounds = observer.run(t, y, u)
    ends = ct.forced_response(observer.to_statespace(), t, block_inputs(plant, y, u), observer.initial_state()).outputs
    # An output takes its reading wherever that is narrower, and the system only where that is so in the long run.
    assert np.vstack([bounds.lower, bounds.upper])[:, 50:] == pytest.approx(ends[:, 50:], rel=1e-4, abs=1e-5)
    assert bounds.radius[:, -1] == pytest.approx(observer.steady_radius(), rel=1e-4)


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_the_block_closes_a_loop_around_a_double_integrator(cart, side):
    step, count = 0.05, 120
    t = step * np.arange(count)
    worst = od.worst_case(cart, t, state=1, side=side)
    # What w does in each step, and v at each sample, do not depend on the controller.
    sampled = ct.c2d(ct.ss(*CART[:1], [[0], [1]], np.eye(2), 0), step)
    pushes = np.pad(worst.states[:, 1:] - sampled.A @ worst.states[:, :-1], ((0, 0), (0, 1)))
    noise = np.atleast_2d(worst.outputs)[0] - worst.states[0]
    plant = ct.ss(
        sampled.A,
        np.hstack([sampled.B, np.eye(2), np.zeros((2, 1))]),
        [[1, 0], [1, 0], [0, 1]],
        np.outer([1, 0, 0], [0, 0, 0, 1]),
        step,
        inputs=["u[0]", "push0", "push1", "noise"],
        outputs=["y[0]", "position", "speed"],
    )
    block = cart.to_statespace()
    controller = ct.ss([], [], [], [[-2, -1.5, -2, -1.5]], step, inputs=block.output_labels, outputs="u[0]")
    outside = ["push0", "push1", "noise", *block.input_labels[2:]]
    loop = ct.interconnect(
        [plant, block, controller], inplist=outside, outlist=["position", "speed", *block.output_labels]
    )
    inputs = np.vstack([pushes, noise, np.repeat([[-1], [1], [-0.01], [0.01]], count, axis=1)])
    x, lower, upper = np.split(
        ct.forced_response(loop, t, inputs, [*worst.states[:, 0], *cart.initial_state()]).outputs, 3
    )
    assert np.all(lower <= x + 1e-12) and np.all(x <= upper + 1e-12)
    assert np.abs(x[:, -1]).max() < 1 < np.abs(worst.states[:, -1]).max()
    gap = (upper - x if side == "upper" else x - lower)[1, -1]
    assert gap <= 0.05 * (upper - lower)[1, -1]


@pytest.mark.parametrize("lifted", [False, True])
def test_a_continuous_design_gives_a_sampled_block_and_runs_on_samples(lifted):
    plant, L = random_plant(2)
    continuous = od.Plant((plant.A, plant.B, plant.C, plant.D), G=plant.G, H=plant.H, w=plant.w, v=plant.v, x0=plant.x0)
    observer = (
        od.design_metzler_observer(continuous) if lifted else od.IntervalObserver(continuous, L, method="metzler")
    )
    t, u = 0.05 * np.arange(300), np.ones((len(plant.inputs), 300))
    x, y = reference_trajectory(plant, t, u, 0)
    block = observer.to_statespace(0.05)
    lower, upper = np.split(
        ct.forced_response(block, t, block_inputs(plant, y, u), observer.initial_state()).outputs, 2
    )
    assert observer.to_statespace().isctime() and block.dt == 0.05
    assert np.all((lower <= x + 1e-12) & (x <= upper + 1e-12))
    assert (upper - lower)[:, -1] / 2 == pytest.approx(observer.steady_radius(0.05), rel=1e-3)
    bounds = observer.run(t, y, u)
    assert bounds.contains(x) and bounds.radius[:, -1] == pytest.approx(observer.steady_radius(0.05), rel=6e-3)


def test_the_continuous_block_settles_to_the_steady_radius():
    plant = od.Plant(CART, w=UNIT, v=SMALL, x0=UNIT)
    observer, t = od.design_metzler_observer(plant), np.linspace(0, 12, 601)
    # The plant starts at rest and is pushed by w = 1, and the sensor reads high.
    x = np.array([t**2 / 2, t])
    inputs = block_inputs(plant, x[:1] + 0.009, 0 * x[:1])
    lower, upper = np.split(
        ct.forced_response(observer.to_statespace(), t, inputs, observer.initial_state()).outputs, 2
    )
    assert np.all((lower <= x) & (x <= upper))
    assert (upper - lower)[:, -1] / 2 == pytest.approx(observer.steady_radius(), rel=1e-6)


def test_a_step_too_long_for_the_rows_is_refused():
    plant = od.Plant(([[0, 1], [-1, 0]], [0, 1], [1, 0]), w=UNIT, v=SMALL)
    with pytest.raises(od.InputError, match="Design it for that sample time"):
        od.design_metzler_observer(plant).to_statespace(np.pi)


@pytest.mark.parametrize("width", [1.0, 0.0])
def test_a_state_a_million_times_its_radius(width):
    A = [[0, 1, 0], [-0.3, 0, 0.7], [0, 0.1, 0]]
    w, v = Interval(-1e-3 * width, 1e-3 * width), Interval(-1e-4, 1e-4)
    plant = od.Plant(
        (A, [0, 0.3, 1], [1, 0.1, 0]), w=w, v=v, x0=Interval.around([3e3, -1e3, 7e3], 1e-3), sample_time=0.1
    )
    observer, t, u = od.design_metzler_observer(plant), 0.1 * np.arange(150), np.full((1, 150), 100.0)
    x, y = reference_trajectory(plant.replace(v=Interval(-0.99e-4, 0.99e-4)), t, u, 0, digits=40)
    bounds = observer.run(t, y, u)
    assert np.all((bounds.lower <= x) & (x <= bounds.upper))
    assert np.all(np.abs(x[:, -1]).max() > 1e6 * bounds.radius[:, -1])
    assert not width or bounds.radius[:, -1] == pytest.approx(observer.steady_radius(), rel=0.01)


def test_missing_readings_go_to_the_stepwise_engine(cart):
    t, y = 0.05 * np.arange(900), np.zeros((1, 900))
    y[:, 100:400] = y[:, 600] = np.nan
    radius, steady = cart.run(t, y).radius, cart.steady_radius()
    # Without readings, the speed's radius grows by w in each second.
    assert radius[1, 399] == pytest.approx(steady[1] + 15, rel=0.02)
    assert np.all(radius[:, 430:600].max(axis=1) <= 1.05 * steady) and np.all(radius[:, 601] <= 1.1 * steady)
    assert radius[:, -1] == pytest.approx(steady, rel=1e-4)


@pytest.mark.filterwarnings("ignore::observer_design.InconsistentDataWarning")
def test_a_substitute_holds_the_worst_case(cart):
    t = 0.05 * np.arange(80)
    worst = od.worst_case(cart, t, state=1)
    y = np.array(np.atleast_2d(worst.outputs))
    y[:, 70:78] = np.nan
    assert cart.run(t, y).contains(worst.states)


def test_slight_jitter_stays_on_the_recursions(cart):
    t = 1.7e9 + 0.05 * (np.arange(400) + 1e-3 * np.random.default_rng(0).uniform(-1, 1, 400))
    truth = od.simulate(cart.plant, t, seed=0, noise="corners")
    bounds = cart.run(t, truth.outputs)
    assert bounds.contains(truth.states) and bounds.radius[:, -1] == pytest.approx(cart.steady_radius(), rel=0.02)


def test_a_live_step_with_its_own_w_is_not_linked_to_the_lifted_reading():
    # The reading shows w itself, so under the plant's own bounds the next state is known exactly.
    plant = od.Plant(([[0.0]], [[1.0]], [[0.0]], [[1.0]]), dt=1, w=UNIT, x0=Interval(0, 0))
    running = od.design_metzler_observer(plant).start()
    running.step(0, 1.0)
    bounds = running.step(1, 0.0, w=Interval(-2, 0))
    assert bounds.contains(-2.0) and bounds.contains(0.0)


def test_an_alarm_and_skipping(cart):
    t, y = 0.05 * np.arange(60), np.zeros((1, 60))
    y[0, 50] = 0.2
    with pytest.warns(od.InconsistentDataWarning):
        bounds = cart.run(t, y, on_alarm="skip")
    assert np.flatnonzero(bounds.alarms).tolist() == [50] and bounds.contains(np.zeros((2, 60)))


@pytest.mark.parametrize("seed", range(3))
def test_interval_matrices(seed):
    A = Interval.around([[0.0, 1], [-4, -0.4]], [[0, 0], [0.2, 0.05]])
    plant = od.Plant((A, [0, 1], Interval.around([[1.0, 0]], [[0.01, 0]])), w=UNIT, v=SMALL, x0=UNIT, sample_time=0.05)
    observer, t = od.design_metzler_observer(plant), 0.05 * np.arange(200)
    truth = od.simulate(plant, t, u=3.0, seed=seed, noise="corners")
    bounds = observer.run(t, truth.outputs, u=3.0)
    assert bounds.contains(truth.states) and bounds.radius[1, -1] < 0.6
    assert "whole family" in repr(observer)
    with pytest.raises(od.InputError, match="start"):
        observer.to_statespace()
