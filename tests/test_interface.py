"""The public names and signatures are those of docs/reference.md, and each argument is documented."""

import inspect
import re
import subprocess
import sys

import control as ct
import numpy as np
import pytest
from support import ROOT

import observer_design as od

REFERENCE = (ROOT / "docs" / "reference.md").read_text("utf-8")
NAMES = """
    Bounds Calibration
    DesignedObserver Feasibility GainDesign InconsistentDataWarning InfeasibleError InputError Interval
    IntervalObserver MetzlerObserver ObserverDesignError Plant RunningObserver SolverError UnboundedWarning Validation
    Verification calibrate
    check_feasibility design_gain design_metzler_observer design_observer examples is_hurwitz is_metzler
    load_plant max_alpha metzler_part radius_limit simulate validate verify_gain worst_case
"""


def public_callables():
    found = {name: getattr(od, name) for name in od.__all__ if inspect.isfunction(getattr(od, name))}
    found |= {kind.__name__: kind for kind in (od.Interval, od.Plant, od.IntervalObserver)}
    running = od.IntervalObserver(od.examples.dc_motor()).start()
    owners = {kind.__name__: kind for kind in (od.Interval, od.Plant, od.IntervalObserver, od.Bounds)}
    for owner, kind in (owners | {"running": type(running)}).items():
        methods = inspect.getmembers(kind, inspect.isroutine)
        found |= {f"{owner}.{name}": method for name, method in methods if name[0] != "_" and callable(method)}
    return found


CALLABLES = public_callables()


def parameters(function):
    return [parameter for name, parameter in inspect.signature(function).parameters.items() if name != "self"]


def test_the_public_names():
    assert od.__all__ == NAMES.split()
    for name in od.__all__ + od.examples.__all__:
        assert re.search(rf"`{name}\b", REFERENCE), name


def test_the_signatures():
    def signature(function):
        return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters(function)]))

    promised = dict(re.findall(r"^- `([\w.]+)(\(.*?\))`", REFERENCE, re.MULTILINE))
    assert {name: signature(function) for name, function in CALLABLES.items()} == promised


@pytest.mark.parametrize("name", CALLABLES)
def test_each_argument_is_documented(name):
    section = inspect.getdoc(CALLABLES[name]).partition("Parameters\n---")[2].split("\n\n")[0]
    documented = ", ".join(re.findall(r"^(\w[\w, ]*) : .*\n    \S", section, re.MULTILINE))
    assert re.findall(r"\w+", documented) == [parameter.name for parameter in parameters(CALLABLES[name])]


def test_the_attributes_of_results():
    plant = od.examples.dc_motor()
    verdict = od.check_feasibility(plant)
    for result in (verdict, verdict.design, verdict.design.verification):
        row = re.search(rf"^\| `{type(result).__name__}` .*", REFERENCE, re.MULTILINE)[0]
        assert set(re.findall(r"`\.(\w+)`", row)) == {name for name in vars(result) if name[0] != "_"}


def test_importing_loads_no_solver_and_no_plotting():
    heavy = {"cvxpy", "scs", "clarabel", "highspy", "matplotlib"}
    code = f"import sys, observer_design; print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="ascii").stdout == "set()\n"


@pytest.mark.parametrize("method", ["tightest", "metzler"])
def test_from_a_python_control_system_to_a_picture(method):
    plant = od.Plant(
        ct.ss([[1, 2], [-3, -2]], [[-1], [0.5]], [[1, 0]], 0),
        w=od.Interval(-1, 1),
        v=od.Interval(-0.1, 0.1),
        x0=od.Interval([-2, -2], [2, 2]),
    )
    observer = od.IntervalObserver(plant, od.design_gain(plant, alpha=1.0).L, method=method)
    t = np.linspace(0, 5, 501)
    truth = od.simulate(plant, t, u=np.sin, seed=0)
    bounds = observer.run(t, truth.outputs, u=np.sin)
    assert bounds.contains(truth.states)
    assert len(bounds.plot(truth.states)) == 2
