"""Bounds that hold while some sensors read anything at all."""

import pickle

import control as ct
import numpy as np
import pytest
from support import needs_corpus, reference_trajectory, rough_times, stepped, with_dropouts

import observer_design as od
from benchmarks.calibration import robot_with_bias
from observer_design import Interval

UNIT, SMALL = Interval(-1, 1), Interval(-0.05, 0.05)


def faulty_record(seed):
    """A plant, how many sensors may fail, its record, its states, and the sensors that do fail."""
    random = np.random.default_rng(seed)
    n, sensors = random.integers([1, 3], [4, 6])
    A = random.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(n)
    matrices = np.eye(n) + 0.05 * A if seed % 2 else A, random.normal(size=n) / 5, random.normal(size=(sensors, n))
    timing = {"dt": 0.05} if seed % 2 else {"sample_time": 0.05}
    plant = od.Plant((*matrices, random.normal(size=sensors) / 50), w=UNIT, v=SMALL, x0=UNIT, **timing)
    t, count = 0.05 * np.arange(150) if seed % 3 or seed % 2 else rough_times(seed, 150, 0.05), random.integers(1, 3)
    u = np.sin(t)[None]
    x, y = reference_trajectory(plant, t, u, seed)
    failed = random.choice(sensors, random.integers(0, count + 1), replace=False)
    for sensor in failed:
        rest = y[sensor, random.integers(0, 100) :]
        wild = random.normal(size=len(rest)) * 10.0 ** random.integers(-2, 30, len(rest))
        rest[:] = [np.full_like(rest, rest[0]), rest + 0.003 * np.arange(len(rest)), wild][random.integers(3)]
    return plant, int(count), (t, with_dropouts(y, seed), u), x, failed


def test_stuck_drifting_and_wild_sensors_cause_no_miss_and_no_false_blame():
    named = 0
    for seed in range(24):
        plant, count, record, x, failed = faulty_record(seed)
        bounds = od.design_observer(plant, faulty_sensors=count).run(*record)
        assert bounds.contains(x) and not bounds.alarms.any(), seed
        assert not np.delete(bounds.faulty, failed, axis=0).any() and np.all(np.diff(bounds.faulty * 1) >= 0), seed
        named += bounds.faulty[:, -1].sum()
    assert named >= 8


@pytest.mark.parametrize("seed", [2, 3, 6])
def test_run_step_and_a_resumed_step_agree(seed, tmp_path):
    plant, count, (t, y, u), _, _ = faulty_record(seed)
    observer = pickle.loads(pickle.dumps(od.design_observer(plant, faulty_sensors=count)))
    bounds, running = observer.run(t, y, u), observer.start()
    upper = list(stepped(running, t[:60], y, u)[1].T)
    running.save(tmp_path / "state.npz")
    running = observer.resume(tmp_path / "state.npz")
    assert np.array_equal(running.faulty, bounds.faulty[:, 59]) and running[0].upper == upper[-1][0]
    upper += [running.step(t[k], y[:, k], u_prev=u[:, k - 1], u_now=u[:, k]).upper for k in range(60, len(t))]
    assert np.all(np.abs(np.array(upper).T - bounds.upper) <= 0.02 * bounds.radius)
    assert np.array_equal(running.faulty, bounds.faulty[:, -1])
    assert np.array_equal(running.predict(t[-1] + 0.05).faulty[:, 0], running.faulty)
    with pytest.raises(od.InputError, match="another number of faulty_sensors"):
        od.design_observer(plant, memory=0).resume(tmp_path / "state.npz")


def gauges(sensors=3, **keywords):
    plant = od.Plant(
        ([[1.0]], None, np.ones((sensors, 1))), G=[[0.1]], dt=1, w=UNIT, v=UNIT, x0=Interval(-9, 9), **keywords
    )
    return od.design_observer(plant, faulty_sensors=1)


def test_a_sensor_is_named_only_once_it_is_in_every_set_that_remains():
    # At first a and c contradict each other, and b fits both. Then c also contradicts b.
    bounds = gauges(outputs=["a", "b", "c"]).run(range(3), [[0, 0, 0], [1.5, 1.5, 0], [3, 3, 3]])
    assert bounds.faulty.tolist() == [[False] * 3, [False] * 3, [False, False, True]]
    assert (bounds.lower[0, 0], bounds.upper[0, 0]) == pytest.approx((0.5, 2.5))
    assert "Proved faulty: c since t = 2." in repr(bounds) and bounds[0].faulty[2, 2]
    assert "c proved faulty at 2" in [text.get_text().strip() for text in bounds.plot()[0].get_legend().get_texts()]


@pytest.mark.filterwarnings("ignore::observer_design.InconsistentDataWarning")
def test_a_late_fault_is_kept_from_its_own_label():
    bounds = gauges().run(range(3), [[0, 0, 0], [0, 0, 0], [0, 1e20, 9]])
    assert (
        bounds.contains(np.zeros(3))
        and not bounds.alarms.any()
        and bounds.faulty[:, 1].tolist() == [False, False, True]
    )


@pytest.mark.parametrize("on_alarm", ["use", "skip"])
def test_more_faults_than_allowed_raise_an_alarm(on_alarm):
    with pytest.warns(od.InconsistentDataWarning):
        bounds = gauges().run(range(4), [[0, 0, 50, 0], [0, 0, 0, 0], [0, 0, -50, 0]], on_alarm=on_alarm)
    assert bounds.alarms[:, 2].any() and not bounds.alarms[:, :2].any() and not bounds.faulty[:, :3].any()
    assert on_alarm == "use" or bounds.contains(np.zeros(4))


def test_the_hull_of_an_angle_does_not_break_at_half_a_turn():
    system = ct.nlsys(
        lambda t, x, u, p: x, lambda t, x, u, p: [x[0]] * 3, states=["h"], inputs=0, outputs=list("abc"), dt=1
    )
    plant = od.Plant(system, G=[[0.01]], w=UNIT, v=SMALL, x0=Interval(2.5, 3.7), angles=["h", "a", "b", "c"])
    bounds = od.design_observer(plant, faulty_sensors=1).run(range(3), np.pi + np.tile([[-0.06], [0], [0.06]], 3))
    assert bounds.contains(np.full(3, np.pi - 0.04)) and bounds.contains(np.full(3, 0.04 - np.pi))
    assert bounds.radius.max() < 0.1


def test_a_plant_that_is_sampled_fast_stays_near_the_limit_of_the_other_sensors():
    matrices = [[0, 1], [0, 0]], [0, 1]
    plant, two = (
        od.Plant((*matrices, [[1, 0]] * count), w=UNIT, v=SMALL, x0=UNIT, sample_time=0.01) for count in (3, 2)
    )
    radius = od.design_observer(plant, faulty_sensors=1).run(0.01 * np.arange(600), np.zeros((3, 600))).radius[:, -1]
    assert np.all(radius <= 1.15 * od.radius_limit(two))


def test_a_sensor_that_cannot_be_spared_gives_a_warning():
    plant = od.Plant(([[0, 1], [0, 0]], [0, 1], np.eye(2)), w=UNIT, v=SMALL, outputs=["encoder", "tachometer"])
    with pytest.warns(od.UnboundedWarning, match="encoder may be faulty"):
        od.design_observer(plant, faulty_sensors=1)
    assert od.design_observer(plant, faulty_sensors=1, targets=[[0, 1]]).faulty_sensors == 1


@pytest.mark.parametrize(
    ("count", "message"), [(12, "less than the number"), (2, "66 sets.*limit is 64"), (-1, "whole"), (True, "whole")]
)
def test_a_bad_number(count, message):
    with pytest.raises(od.InputError, match=message):
        od.design_observer(gauges(12).plant, faulty_sensors=count)


@pytest.mark.parametrize(
    "call",
    [
        lambda observer: observer.smooth(range(3), np.zeros((3, 3))),
        lambda observer: observer.steady_radius(),
        lambda observer: observer.steady_filter(),
        lambda observer: observer.kalman_radius,
        lambda observer: od.worst_case(observer, range(3), state=0),
    ],
)
def test_what_would_trust_every_sensor_is_refused(call):
    with pytest.raises(od.InputError, match="trusts every sensor"):
        call(gauges())


@needs_corpus
@pytest.mark.parametrize("beacon", [0, 1, 2, 3, None])
def test_a_biased_beacon_of_the_robot(beacon):
    bounds, truth = robot_with_bias(beacon)
    assert bounds.contains(truth) and not bounds.faulty[:, :700].any()
    assert np.array_equal(bounds.faulty[:, 1000], np.arange(4) == beacon) and np.array_equal(
        *bounds.faulty[:, [1000, -1]].T
    )
    assert beacon is not None or np.all(
        bounds.radius.mean(axis=1) <= 1.9 * robot_with_bias(None, 0)[0].radius.mean(axis=1)
    )
