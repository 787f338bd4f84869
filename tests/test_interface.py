"""The public names and signatures are the promised ones, and each is documented."""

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
    for kind in (od.Interval, od.Plant, od.IntervalObserver, od.Bounds, od.RunningObserver):
        methods = inspect.getmembers(kind, inspect.isroutine)
        found |= {f"{kind.__name__}.{name}": method for name, method in methods if name[0] != "_" and callable(method)}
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

    promised = (ROOT / "tests" / "stored" / "signatures.txt").read_text("utf-8").splitlines()
    assert [name + signature(function) for name, function in CALLABLES.items()] == promised


@pytest.mark.parametrize("name", CALLABLES)
def test_each_argument_is_documented(name):
    section = inspect.getdoc(CALLABLES[name]).partition("Parameters\n---")[2].split("\n\n")[0]
    documented = ", ".join(re.findall(r"^(\w[\w, ]*) : .*\n    \S", section, re.MULTILINE))
    assert re.findall(r"\w+", documented) == [parameter.name for parameter in parameters(CALLABLES[name])]


@pytest.mark.parametrize("name", CALLABLES)
def test_each_docstring_has_its_sections(name):
    function = CALLABLES[name]
    sections = re.findall(r"^(.+)\n---+$", inspect.getdoc(function), re.MULTILINE)
    assert "See Also" in sections and ("Raises" in sections or not parameters(function))
    assert "Returns" in sections or inspect.signature(function).return_annotation is None


def test_the_attributes_of_results():
    verdict = od.check_feasibility(od.examples.dc_motor())
    for result in (verdict, verdict.design, verdict.design.verification):
        documented = ", ".join(re.findall(r"^(\w[\w, ]*) : ", inspect.getdoc(result).partition("See Also")[0], re.M))
        assert set(documented.split(", ")) == {name for name in vars(result) if name[0] != "_"}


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


def test_the_site_has_a_page_for_each_name():
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs" / "api.rst").read_text("utf-8"), re.MULTILINE)
    assert set(listed) == {*od.__all__, *(f"examples.{name}" for name in od.examples.__all__)} - {"examples"}


def test_the_version_is_the_same_everywhere():
    assert f'version = "{od.__version__}"' in (ROOT / "pyproject.toml").read_text("utf-8")
    assert f"\nversion: {od.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {od.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
