"""Looking ahead from a running observer, and live readings with an infinite end of v."""

import pickle
from copy import copy

import numpy as np
import pandas as pd
import pytest
from observer_kinds import KINDS, linear_plant, observer_of, record_of
from support import stepped

import observer_design as od


def assert_agrees_with_steps(running, t, u):
    bounds, twin = running.predict(t, u), copy(running)
    steps = [twin.step(time, None, u_prev=held, u_now=held) for time, held in zip(t, u.T, strict=True)]
    assert np.allclose(bounds.lower.T, [each.lower for each in steps], rtol=0, atol=1e-9)
    assert np.allclose(bounds.upper.T, [each.upper for each in steps], rtol=0, atol=1e-9)
    assert bounds.alarms.shape == (len(bounds.sensors), len(t)) and not bounds.alarms.any()
    return bounds


@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_steps_without_readings_and_changes_nothing(kind):
    observer = observer_of(kind)
    t, y, u = record_of(kind, 16 if kind == "nonlinear" else 300)
    running, undisturbed = observer.start(), observer.start()
    assert_agrees_with_steps(running, t[:3], u[:, :3] + 1)
    assert_agrees_with_steps(running, t[1:3], u[:, :2] + 1)
    assert_agrees_with_steps(running, t[:1], u[:, :1] + 1)
    last = 280 if kind in ("tightest", "horizon", "designed") else 8
    for k in range(last + 4):
        reading = None if k == 5 else y[:, k]
        ours, theirs = (each.step(t[k], reading, u_prev=u[:, k - 1], u_now=u[:, k]) for each in (running, undisturbed))
        assert np.array_equal([ours.lower, ours.upper], [theirs.lower, theirs.upper])
        if k in (0, 3, 5, last):
            bounds = assert_agrees_with_steps(running, t[k + 1 : k + 5], u[:, k : k + 4] + 1)
            assert bounds.names == observer.names and np.array_equal(bounds.time, t[k + 1 : k + 5])


@pytest.mark.parametrize("kind", ["tightest", "horizon", "open loop", "designed"])
def test_it_changes_nothing_while_the_bounds_on_w_and_v_vary(kind):
    t, y, u = record_of(kind, 300)
    running, undisturbed = observer_of(kind).start(), observer_of(kind).start()
    for k in range(20):
        options = {"u_prev": u[:, k - 1], "u_now": u[:, k], "w": od.Interval(-1 - k % 3, 1), "v": od.Interval(-1, k)}
        ours, theirs = (each.step(t[k], y[:, k], **options) for each in (running, undisturbed))
        assert np.array_equal([ours.lower, ours.upper], [theirs.lower, theirs.upper])
        running.predict(t[k + 1 : k + 4], 3.0)


def test_a_skipped_reading_stays_out_of_the_prediction():
    t, y, u = record_of("tightest", 40)
    skipping, plain = observer_of("tightest").start(on_alarm="skip"), observer_of("tightest").start()
    stepped(skipping, t[:10], y + 50 * (np.arange(40) == 9), u)
    stepped(plain, t[:10], np.where(np.arange(40) == 9, np.nan, y), u)
    assert np.allclose(skipping.predict(t[10:15]).upper, plain.predict(t[10:15]).upper, rtol=0, atol=1e-12)
    assert skipping.alarms.all()


def test_it_contains_the_truth():
    observer, t = observer_of("designed"), 0.05 * np.arange(40)
    u = np.sign(np.sin(9 * t))[None]
    truth, running = od.simulate(observer.plant, t, u, seed=1), observer.start()
    stepped(running, t[:20], truth.outputs, u)
    assert running.predict(t[20:], u[:, 19:-1]).contains(truth.states[:, 20:])


def test_the_forms_of_u_and_t():
    running = observer_of("tightest").start()
    expected = running.predict([0.1, 0.2], [[2.0, 2.0]]).upper
    for u in (2, [2, 2], {"f": 2}, {"f": [2, 2]}, pd.DataFrame({"other": [0, 0], "f": [2, 2]})):
        assert np.array_equal(running.predict(pd.Series([0.1, 0.2]), u).upper, expected)
    assert np.array_equal(running.predict([0.1, 0.2]).upper, running.predict((0.1, 0.2), 0).upper)
    for t in (0.1, np.float64(0.1), np.array(0.1), [0.1]):
        assert np.allclose(running.predict(t, 2).upper, expected[:, :1], rtol=1e-3)


def test_date_times():
    stamps = pd.date_range("2024-03-01", periods=4, freq="50ms", tz="Europe/Paris")
    dated, plain = observer_of("tightest").start(), observer_of("tightest").start()
    assert dated.predict(stamps[1:]).time.tolist() == [0, 0.05, 0.1]
    dated.step(stamps[0], [0, 0])
    plain.step(0.0, [0, 0])
    expected = plain.predict([0.05, 0.1, 0.15])
    for t in (
        stamps[1:],
        pd.Series(stamps[1:]),
        list(stamps[1:].to_pydatetime()),
        stamps[1:].tz_convert(None).to_numpy(),
    ):
        assert np.array_equal(dated.predict(t).upper, expected.upper)
    assert dated.predict(stamps[1]).time.tolist() == [0.05]
    with pytest.raises(od.InputError, match="another kind"):
        dated.predict(1.0)


@pytest.mark.parametrize(
    ("t", "u", "message"),
    [
        (-0.05, None, "backwards"),
        ([0.05, 0.1, 0.05], None, "backwards"),
        ([0.05, 0.15], None, "List every step"),
        (0.0, None, "dt = 0.05"),
        ([], None, "at least one"),
        (None, None, "one time"),
        ([[0.05]], None, "flat"),
        ([0.05, np.nan], None, "t must"),
        ([0.05, 0.1], [1, 2, 3], "shaped"),
        ([0.05, 0.1], [1, np.nan], "missing"),
        (0.05, np.sin, "Pass samples"),
    ],
)
def test_a_refusal_changes_nothing(t, u, message):
    running = od.IntervalObserver(linear_plant(dt=0.05)).start()
    running.step(0.0, [0, 0])
    before = pickle.dumps(running)
    with pytest.raises(od.InputError, match=message):
        running.predict(t, u)
    assert pickle.dumps(running) == before


def test_limits_cut_a_prediction_and_its_warning_does_not_use_up_that_of_a_step():
    running = od.IntervalObserver(linear_plant(limits=od.Interval(-1, 1))).start()
    assert assert_agrees_with_steps(running, [0.05], np.array([[5.0]])).upper.max() == 1
    for _ in range(2):
        with pytest.warns(od.InconsistentDataWarning, match="limits"):
            running.predict(2.0, 100)
    with pytest.warns(od.InconsistentDataWarning, match="limits"):
        running.step(2.0, None, u_prev=100, u_now=100)


def test_an_overflow_warns():
    plant = od.Plant(([[2.0]], [[1]], [[1]]), dt=1, w=od.Interval(-1, 1), v=od.Interval(-1, 1), x0=od.Interval(-1, 1))
    running = od.IntervalObserver(plant, [[2.0]]).start()
    with pytest.warns(od.UnboundedWarning):
        assert running.predict(np.arange(1100.0)).upper[0, -1] == np.inf


@pytest.mark.parametrize("kind", ["tightest", "designed outputs", "nonlinear"])
def test_a_reading_with_an_infinite_end_of_v_is_missing(kind):
    observer = observer_of(kind)
    v, (first, second) = observer.plant.v, observer.plant.outputs
    one_sided = od.Interval({second: v.lower[1], first: -np.inf}, {second: v.upper[1], first: 0.1})
    for bounds, reading in ((one_sided, [np.nan, 0.01]), (od.Interval(-0.1, np.inf), None)):
        ours, theirs = observer.start(), observer.start()
        steps = [(ours.step(0.0, [50, 0.01], v=bounds), theirs.step(0.0, reading))]
        assert not ours.alarms.any()
        steps.append((ours.step(0.05, [0, 0]), theirs.step(0.05, [0, 0])))
        assert all(np.array_equal([a.lower, a.upper], [b.lower, b.upper]) for a, b in steps)


def test_other_infinite_ends_are_refused():
    running = observer_of("tightest").start()
    for bounds in ({"w": od.Interval(-np.inf, 0)}, {"v": od.Interval(-np.inf, [0, 0, 0])}):
        with pytest.raises(od.InputError):
            running.step(0.0, [0, 0], **bounds)
