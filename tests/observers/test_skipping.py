"""on_alarm="skip": an alarmed reading is marked, and then counts as missing."""

import pickle
import warnings

import numpy as np
import pytest
from observer_kinds import KINDS, linear_plant, observer_of, record_of
from support import stepped

import observer_design as od
from observer_design.tracking.tracker import Tracker


def skipping_run(observer, t, y, u=None):
    with pytest.warns(od.InconsistentDataWarning, match="were skipped"):
        return observer.run(t, y, u, on_alarm="skip")


def assert_skips(observer, t, y, u, spikes, size=100.0, live=True):
    faulty, dropped = y.copy(), y.copy()
    for sensor, sample in spikes:
        faulty[sensor, sample] += size
        dropped[sensor, sample] = np.nan
    bounds, expected = skipping_run(observer, t, faulty, u), observer.run(t, dropped, u)
    assert np.array_equal(bounds.alarms, np.isnan(dropped))
    assert np.allclose([bounds.lower, bounds.upper], [expected.lower, expected.upper], rtol=0, atol=1e-9)
    if live:
        *ends, alarms = stepped(observer.start(on_alarm="skip"), t, faulty, u)
        assert np.array_equal(alarms, np.isnan(dropped))
        assert np.array_equal(ends, stepped(observer.start(), t, dropped, u)[:2])


@pytest.mark.parametrize("kind", KINDS)
def test_spikes_give_one_alarm_each_and_the_bounds_of_dropped_readings(kind):
    samples = 16 if kind == "nonlinear" else 40
    spikes = [(0, 0), (0, 7), (-1, 8), (0, 12), (-1, 12), (0, samples - 1)]
    assert_skips(observer_of(kind), *record_of(kind, samples), spikes)


@pytest.mark.parametrize("kind", ["tightest", "horizon", "designed", "designed outputs"])
def test_a_spike_of_a_hundred_times_the_noise_in_a_settled_run(kind):
    assert_skips(observer_of(kind), *record_of(kind, 300), [(0, 280)], size=5.0)


@pytest.mark.parametrize("kind", ["tightest", "designed", "interval gain"])
def test_rows_that_share_a_stamp(kind):
    assert_skips(observer_of(kind), *record_of(kind, 30, repeats=True), [(0, 1), (0, 10), (1, 15), (1, 20), (1, 21)])


@pytest.mark.parametrize("kind", ["tightest", "designed"])
@pytest.mark.parametrize("size", [3.4e38, 1e99])
def test_a_huge_reading_hides_no_alarm(kind, size):
    t, y, u = record_of(kind, 300)
    faulty = y.copy()
    faulty[0, 270] += 5
    faulty[:, 275] = size
    bounds = skipping_run(observer_of(kind), t, faulty, u)
    assert np.array_equal(bounds.alarms, faulty != y)
    assert bounds.radius[:, 270:].max() < 1


@pytest.mark.parametrize("kind", ["tightest", "designed", "interval outputs"])
def test_a_clean_record_has_the_same_bounds(kind):
    observer, record = observer_of(kind), record_of(kind, 300)
    assert np.array_equal(observer.run(*record, on_alarm="skip").upper, observer.run(*record).upper)


def test_the_work_on_a_dead_sensor_is_in_proportion_to_the_record(monkeypatch):
    steps, advance = [], Tracker.advance

    def counted(tracker, state, window):
        steps.append(len(window.times) - 1)
        return advance(tracker, state, window)

    monkeypatch.setattr(Tracker, "advance", counted)
    t, y, u = record_of("metzler", 300)
    dead = y.copy()
    dead[0, 50:150] = dead[0, 150::7] = 99.0
    assert np.array_equal(skipping_run(observer_of("metzler"), t, dead, u).alarms, dead == 99)
    assert sum(steps) < 5 * len(t)


def test_a_drifting_or_stuck_sensor_is_accepted_and_voids_the_bounds():
    bounds = {"w": od.Interval(-1, 1), "v": od.Interval(-0.05, 0.05), "x0": od.Interval(-0.1, 0.1)}
    observer = od.design_observer(od.Plant(([[-0.1]], [[1]], [[1]]), sample_time=0.1, **bounds), memory=0)
    t = 0.1 * np.arange(60)
    # A disturbance could have moved the state as the first sensor drifts, or held it where the second is stuck.
    for state, reading in ((0 * t, 0.1 * t), (5 * (1 - np.exp(-0.1 * t)), 0 * t)):
        result = observer.run(t, reading, on_alarm="skip")
        assert not result.alarms.any()
        assert not result.contains(state)


def test_a_skipping_observer_pickles_and_resumes():
    t, y, u = record_of("tightest", 40)
    faulty = y + 100 * (np.arange(40) == 30)
    running = observer_of("tightest").start(on_alarm="skip")
    stepped(running, t[:25], y, u)
    resumed = pickle.loads(pickle.dumps(running))
    rest = t[25:], faulty[:, 25:], np.column_stack([u[:, 25:], u[:, 24]])
    for ours, theirs in zip(stepped(running, *rest), stepped(resumed, *rest), strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.filterwarnings("ignore::observer_design.InconsistentDataWarning")
def test_a_function_is_skipped_only_where_it_is_sampled():
    t = 0.05 * np.arange(20)

    def y(time):
        return [9.0 * (time == t[10]), 0.0]

    with pytest.raises(od.InputError, match="Pass samples of y"):
        observer_of("tightest").run(t, y, on_alarm="skip")
    assert np.argwhere(skipping_run(observer_of("designed"), t, y).alarms).tolist() == [[0, 10]]


def test_a_bad_value_is_refused():
    observer = od.IntervalObserver(linear_plant())
    for call in (lambda: observer.run([0, 1], on_alarm="drop"), lambda: observer.start(on_alarm=None)):
        with pytest.raises(od.InputError, match="on_alarm"):
            call()


def test_the_warning_of_a_run_that_uses_its_readings_says_nothing_of_skipping():
    t, y, u = record_of("tightest", 40)
    with warnings.catch_warnings(record=True, action="always") as caught:
        observer_of("tightest").run(t, y + 9, u)
    assert "skipped" not in str(caught[0].message)
