"""Pickles of the first release still work, and new ones name only what is public."""

import copy
import copyreg
import io
import json
import pickle
import runpy
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import joblib
import numpy as np
import pytest

import observer_design as od
from observer_design.cli import main

RELEASED = Path(__file__).parent / "released"
EXPECTED = json.loads((RELEASED / "expected.json").read_text("utf-8"))
MAKE = runpy.run_path(str(RELEASED / "make.py"))
outcome = MAKE["outcome"]
CLASSES = [name for name in od.__all__ if isinstance(getattr(od, name), type)]
# What pickle itself needs for plain data. Its first protocols use the names of Python 2.
PLAIN = {"str", "unicode", "object", "bytes", "_reconstructor", "encode"}
PLAIN_MODULES = {"builtins", "__builtin__", "copyreg", "copy_reg", "_codecs"}
# The paper's example bounds w by two functions, which are stored by name as a user's own are.
EXAMPLE_FUNCTIONS = {("observer_design.examples", "_paper_center"), ("observer_design.examples", "_paper_radius")}


@pytest.fixture(autouse=True)
def without_foreign_reducers(monkeypatch):
    """Importing dask.distributed makes tblib take over the pickling of every exception, for the whole process.

    A reducer that the package itself registers stays, so that the tests see what it writes.
    """
    for kind, reducer in list(copyreg.dispatch_table.items()):
        if issubclass(kind, BaseException) and reducer.__module__.partition(".")[0] != "observer_design":
            monkeypatch.delitem(copyreg.dispatch_table, kind)


@pytest.fixture(scope="module")
def fresh():
    return MAKE["objects"]()


def released(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def assert_same(found, expected, tolerance):
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        if isinstance(value, str):
            assert found[key] == value
        else:
            np.testing.assert_allclose(found[key], value, rtol=tolerance, atol=1e-12, err_msg=key)


def assert_gives_what_it_gave(stored, expected):
    """An observer's bounds may have narrowed."""
    found = outcome(stored)
    if isinstance(stored, od.IntervalObserver):
        expected = dict(expected)
        old, new = ((np.array(each.pop("lower")), np.array(each.pop("upper"))) for each in (expected, found))
        assert np.all(new[1] - new[0] <= 1.01 * (old[1] - old[0]))
        assert np.all((new[0] <= old[1]) & (old[0] <= new[1]))
        if not hasattr(stored, "memory"):  # With a gain, nothing differs before the first missing reading.
            np.testing.assert_allclose(np.array(new)[..., :25], np.array(old)[..., :25], rtol=1e-3)
        else:
            assert np.all(found.pop("live") <= np.array(expected.pop("live")) + 1e-6)
    assert_same(found, expected, 1e-3)


def named_globals(data):
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return names


def read_only_arrays(value, path=""):
    """The paths to the read-only arrays among an object's stored attributes."""
    if isinstance(value, np.ndarray):
        return set() if value.flags.writeable else {path}
    if isinstance(value, Exception) or not type(value).__module__.startswith("observer_design"):
        return set()
    return {found for name, part in value.__getstate__().items() for found in read_only_arrays(part, f"{path}.{name}")}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_pickle_gives_what_it_gave(name):
    assert_gives_what_it_gave(released(name), EXPECTED[name])


def test_a_released_joblib_file_gives_what_it_gave():
    assert_gives_what_it_gave(joblib.load(RELEASED / "designed_used.joblib"), EXPECTED["designed_used"])


@pytest.mark.parametrize("name", ["designed_used", "certificate", "gain_design"])
def test_a_released_pickle_loads_in_a_process_that_has_imported_nothing(name):
    code = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    data = (RELEASED / f"{name}.pickle").read_bytes()
    result = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True)
    assert result.stdout.decode().strip() == type(released(name)).__name__, result.stderr


def test_a_released_running_observer_is_refused_and_not_left_inert():
    with pytest.raises(ModuleNotFoundError):
        pickle.loads(b"cobserver_design.observers.online\nRunningObserver\n.")


def test_a_released_gain_file_runs(tmp_path):
    log, out = tmp_path / "log.csv", tmp_path / "bounds.csv"
    log.write_text("time,y[0]\n0,0\n0.05,0.01\n0.1,0.02\n", "utf-8")
    files = [RELEASED / "plant.json", log, "--gain", RELEASED / "gain.json", "--out", out]
    assert main(["run", *map(str, files), "--inputs", "none"]) == 0
    L = json.loads((RELEASED / "gain.json").read_text("utf-8"))["L"]
    bounds = od.IntervalObserver(od.load_plant(RELEASED / "plant.json"), L).run([0, 0.05, 0.1], [0, 0.01, 0.02])
    assert np.array_equal(np.loadtxt(out, delimiter=",", skiprows=1)[:, 2], bounds.upper[0])


@pytest.mark.parametrize("name", EXPECTED)
def test_a_new_pickle_names_no_file_that_may_move(name, fresh):
    for stored in (fresh[name], released(name)):
        for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
            for module, attribute in named_globals(pickle.dumps(stored, protocol)) - EXAMPLE_FUNCTIONS:
                is_public = module == "observer_design.errors" and attribute in CLASSES
                is_public |= (module, attribute) == ("observer_design", "_blank")
                is_plain = module.split(".")[0] == "numpy" or (module in PLAIN_MODULES and attribute in PLAIN)
                assert is_public or is_plain, (module, attribute)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_new_pickle_holds_no_caches(name):
    stored = released(name)
    unused = pickle.dumps(stored)
    outcome(stored)
    assert pickle.dumps(stored) == unused


@pytest.mark.parametrize("name", EXPECTED)
def test_copies_work_and_stay_read_only(name, fresh, tmp_path, monkeypatch):
    original = fresh[name]
    monkeypatch.setattr(sys.modules[od.design_observer.__module__], "best_filter", None)
    joblib.dump(original, tmp_path / "stored")
    loaded = [pickle.loads(pickle.dumps(original)), joblib.load(tmp_path / "stored")]
    for twin in [*loaded, copy.copy(original), copy.deepcopy(original)]:
        assert type(twin) is type(original) and twin is not original
        assert read_only_arrays(twin) == read_only_arrays(original)
        assert_same(outcome(twin), outcome(original), 1e-9)
    assert read_only_arrays(released(name)) == read_only_arrays(original)


class LabelledObserver(od.IntervalObserver):
    __slots__ = ("_serial",)

    def __init__(self, plant, label):
        super().__init__(plant, [[6], [-2]])
        self.label = label
        self._serial = 7

    @cached_property
    def notes(self):
        return []


def test_a_subclass_pickles_as_itself_with_its_own_attributes():
    observer = LabelledObserver(od.examples.oscillator(), "bench")
    observer.notes.append("calibrated")
    for twin in (pickle.loads(pickle.dumps(observer)), copy.copy(observer), copy.deepcopy(observer)):
        assert (type(twin), twin.label, twin._serial, twin.notes) == (LabelledObserver, "bench", 7, ["calibrated"])
        assert np.array_equal(twin.steady_radius(), observer.steady_radius())


class Rig:
    """Its plant refers back to it through a bound method."""

    def __init__(self):
        self.plant = od.examples.oscillator().replace(w=od.Interval.around(self.load, 1))
        self.observer = od.IntervalObserver(self.plant, [[6], [-2]])

    def load(self, time):
        return np.sin(time)


def test_an_observer_loads_before_its_plant_is_complete():
    rig = Rig()
    loaded = pickle.loads(pickle.dumps(rig.plant)).w.center.__self__
    assert np.array_equal(loaded.observer.steady_radius(), rig.observer.steady_radius())
