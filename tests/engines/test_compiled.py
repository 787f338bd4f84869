"""Numba changes only the speed, and compiles only where that repays. Each test needs a process of its own."""

import os
import signal
import subprocess
import sys

import pytest
from support import ROOT

from observer_design.enclosures import compiling

SET_UP = """
import numpy as np
import observer_design as od
from observer_design.engines.stepwise.step import _TAKE, expect_steps

observer = od.design_observer(od.examples.double_integrator(), memory=0)
"""
# Steps too uneven for the settled engine, and enough of them for several reductions.
UNEVEN = """
random = np.random.default_rng(0)
t = np.cumsum(random.uniform(0.02, 0.5, 60))
truth = od.simulate(observer.plant, t, seed=0)
y = np.where(random.random(len(t)) < 0.1, np.nan, truth.outputs)
"""
# A kernel that is quick to compile, in a file beside which Numba can keep it.
SMALL = """
from observer_design.enclosures.compiling import Compiled

def double(x):
    return 2 * x

doubled = Compiled(double, lambda: (1.0,))
doubled.expect(1e9)
assert doubled.is_loaded and doubled(4.0) == 8.0
"""


def run(*arguments, **variables):
    """What the process has written to its standard error."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_DISABLE_JIT"} | variables
    environment["PYTHONPATH"] = os.pathsep.join([str(ROOT), environment.get("PYTHONPATH", "")])
    result = subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stderr


def test_compiled_and_plain_code_give_the_same_bounds():
    script = """
from observer_design.engines.stepwise import step
step._LARGEST_COMPILED = 0
plain = observer.run(t, y)
step._LARGEST_COMPILED = 48
expect_steps(np.inf, 2)
compiled = observer.run(t, y)
assert len(_TAKE._compiled.signatures) == 1
assert compiled.contains(truth.states) and not compiled.alarms.any()
assert np.all(np.abs(compiled.lower - plain.lower) + np.abs(compiled.upper - plain.upper) <= 1e-6 * plain.radius)
"""
    run("-c", SET_UP + UNEVEN + script)


def test_a_new_model_needs_no_new_compiling():
    script = """
import numpy as np
import observer_design as od
od.design_observer(od.examples.pendulum()).start()
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    for plant, u in ((od.examples.vehicle(), [0.03, 20]), (od.examples.battery(), 1.0)):
        t = plant.sample_time * np.arange(30)
        truth = od.simulate(plant, t, u, seed=0)
        assert od.design_observer(plant).run(t, truth.outputs, u).contains(truth.states)
assert not compiled.buffer
"""
    run("-c", script)


def test_a_complete_even_log_and_a_short_uneven_one_compile_nothing(tmp_path):
    script = """
observer.run(t, y)
od.design_observer(observer.plant).run(observer.plant.sample_time * np.arange(100_000), np.zeros(100_000))
assert not _TAKE.is_loaded
"""
    assert "compiling" not in run("-c", SET_UP + UNEVEN + script, NUMBA_CACHE_DIR=str(tmp_path))
    assert not list(tmp_path.rglob("*.nb[ic]"))


def test_the_same_source_runs_without_the_compiler():
    script = "assert observer.start().step(0.0, 0.0).contains([0, 0]) and observer.run(t, y).contains(truth.states)"
    assert "compiling" not in run("-c", SET_UP + UNEVEN + script, NUMBA_DISABLE_JIT="1")


def test_the_wait_is_announced_once_and_again_if_the_cache_is_damaged(tmp_path):
    (script := tmp_path / "small.py").write_text(SMALL)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert "compiling" in run(script, **cache)
    assert "compiling" not in run(script, **cache)
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert "compiling" in run(script, **cache)


def test_code_that_cannot_be_kept_still_runs():
    # Numba has nowhere to keep a function without a file, as with a package in a folder that cannot be written.
    assert "NUMBA_CACHE_DIR" in run("-c", SMALL)


def test_plain_code_is_compiled_once_it_has_cost_as_much(monkeypatch):
    seconds, requests = iter(range(0, 100, 6)), []
    monkeypatch.setattr(compiling, "time", type("Clock", (), {"perf_counter": lambda: next(seconds)}))
    monkeypatch.setattr(compiling, "_loaded", lambda *arguments: requests.append(arguments[-1]))
    function = compiling.Compiled(abs, tuple)
    for _ in range(3):
        function(1)
    assert requests == [False, True]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that sends signals")
def test_an_interruption_does_not_crash_compiled_code():
    script = """
import signal, observer_design as od
running, interrupted = od.design_observer(od.examples.pendulum()).start(), 0
signal.signal(signal.SIGALRM, signal.default_int_handler)
for trial in range(300):
    try:
        signal.setitimer(signal.ITIMER_REAL, 2e-4 + 3e-6 * trial)
        while True:
            running.step(running.time + 1e-5, None)
    except KeyboardInterrupt:
        interrupted += 1
assert interrupted == 300 and signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""
    run("-c", script)
