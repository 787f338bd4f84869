"""A live run's state is a value: it survives Ctrl-C, can be saved, and can take a late reading."""

import copy
import itertools
import sys

import numpy as np
import pytest
from support import random_plant, stepped

import observer_design as od
from observer_design import disk

KINDS = ["designed", "given gain", "discrete", "interval", "nonlinear"]


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    """An observer, and a simulated record with a few lost readings."""
    plant, L = random_plant(1, discrete=request.param == "discrete")
    plant = plant.replace(sample_time=0.05)
    if request.param == "interval":
        plant = od.Plant(
            (od.Interval.around(plant.A, 1e-3), plant.B, plant.C), G=plant.G, w=plant.w, v=plant.v, x0=plant.x0
        ).replace(sample_time=0.05)
    if request.param == "nonlinear":
        plant = od.examples.pendulum()
    count = 24 if request.param == "nonlinear" else 200
    t, u = 0.05 * np.arange(count), np.zeros((len(plant.inputs), count))
    y = np.array(od.simulate(plant, t, seed=0).outputs)
    y[0, [5, count - 6]] = np.nan
    observer = od.IntervalObserver(plant, L) if request.param == "given gain" else od.design_observer(plant, memory=0)
    return observer, t, y, u


def test_run_step_and_a_resumed_step_agree(case, tmp_path):
    observer, t, y, u = case
    bounds, running, path = observer.run(t, y, u), observer.start(), tmp_path / "state.npz"
    expected = stepped(observer.start(), t, y, u)[1]
    assert np.all(np.abs(expected - bounds.upper) <= 1e-6 * bounds.radius)
    for first, stop in itertools.pairwise([0, 1, 6, len(t) - 10, len(t) - 5, len(t)]):
        running.save(path)
        running = observer.resume(path)
        found = stepped(running, t[first:stop], y[:, first:stop], u[:, first:stop])[1]
        assert np.all(np.abs(found - expected[:, first:stop]) <= 1e-9 * bounds.radius[:, first:stop])
        assert path.stat().st_size < 100_000


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_run_and_step_agree_when_w_changes_after_the_run_has_settled(jitter):
    plant, k = od.examples.double_integrator(), np.arange(330)
    observer, t = od.design_observer(plant, memory=4), plant.sample_time * (k + jitter * np.sin(k))
    radius = plant.w.radius * np.where(k < 150, 1, 3)
    bounds, running = observer.run(t, 0 * t, w=od.Interval.around(0, radius[None])), observer.start()
    live = [running.step(time, 0.0, w=od.Interval.around(0, radius[k - 1])).radius for k, time in enumerate(t)]
    assert np.transpose(live) == pytest.approx(bounds.radius, rel=1e-6)


def test_a_late_reading_counts_as_if_it_had_come_in_time(case):
    observer, t, y, u = case
    late, in_time, missing = observer.start(max_delay=0.2), observer.start(), y[:, :12].copy()
    missing[:, 8] = np.nan
    stepped(late, t[:12], missing, u)
    expected = stepped(in_time, t[:12], y, u)[1][:, -1]
    assert late.step(t[8], y[:, 8]).upper == pytest.approx(expected, rel=1e-9) and late.time == t[11]
    with pytest.raises(od.InputError, match="max_delay"):
        late.step(t[2], y[:, 2])


def test_ctrl_c_anywhere_in_a_step_applies_it_wholly_or_not_at_all():
    observer = od.design_observer(od.examples.double_integrator(), memory=0)
    running = observer.start()
    for k in range(3):
        running.step(0.05 * k, 0.0, u_prev=1.0)
    expected = copy.copy(running).step(0.15, 0.01, u_prev=1.0).upper

    for stop in range(1, 10_000, 7):
        twin, lines = copy.copy(running), itertools.count()

        def interrupt(frame, *_, lines=lines, stop=stop):
            if "observer_design" in frame.f_code.co_filename and next(lines) == stop:
                raise KeyboardInterrupt
            return interrupt

        sys.settrace(interrupt)
        try:
            twin.step(0.15, 0.01, u_prev=1.0)
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(None)
        if twin.time < 0.15:
            twin.step(0.15, 0.01, u_prev=1.0)
        assert [twin[name].upper.item() for name in observer.names] == expected.tolist()
    assert stop > 100


@pytest.fixture
def saved(tmp_path):
    observer = od.IntervalObserver(od.examples.dc_motor())
    running = observer.start()
    running.step(0.1, None, u_prev=1.0)
    running.save(tmp_path / "state.npz")
    return observer, running, tmp_path / "state.npz"


def test_another_observer_of_the_plant_goes_on_from_the_saved_set(saved):
    observer, running, path = saved
    resumed = od.design_observer(observer.plant, 0.1, memory=0).resume(path)
    assert resumed.time == 0.1 and resumed["speed"].upper == pytest.approx(running["speed"].upper, rel=0.02)


def test_a_file_that_is_damaged_foreign_or_of_another_plant(saved):
    observer, _, path = saved
    with pytest.raises(od.InputError, match="another plant"):
        od.IntervalObserver(observer.plant.replace(w=od.Interval(-9, 9))).resume(path)
    whole = path.read_bytes()
    with np.load(path) as file:
        arrays = dict(file)
    for changed, cause in (
        (arrays | {"center": arrays["center"] + 1}, "damaged"),
        (arrays | {"format_version": 2}, "format_version"),
        ({"A": np.eye(2)}, "not a saved running state"),
    ):
        np.savez(path, **changed)
        with pytest.raises(od.InputError, match=cause):
            observer.resume(path)
    for content in (b"", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(od.InputError, match="state.npz"):
            observer.resume(path)


def test_a_save_that_fails_leaves_the_old_file(saved, monkeypatch):
    _, running, path = saved
    before = path.read_bytes()

    def fail_halfway(file, **_):
        file.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(disk.np, "savez_compressed", fail_halfway)
    with pytest.raises(KeyboardInterrupt):
        running.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_designed_observer_shows_no_gain_and_no_method():
    text = repr(od.design_observer(od.examples.double_integrator(), memory=0))
    assert text.startswith("DesignedObserver") and "tightest" not in text and "None" not in text
