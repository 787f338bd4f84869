"""Write the files in this folder. They record release 0.1.0, so run this only with that release:

    git worktree add ../released afbc87b
    PYTHONPATH=../released python tests/stored/released/make.py

The tests also import `objects` and `outcome`, to do the same with today's code.
"""

import contextlib
import io
import json
import pickle
import sys
import warnings
from pathlib import Path
from unittest import mock

import joblib
import numpy as np

import observer_design as od
from observer_design.cli import main

FOLDER = Path(__file__).parent
# Later protocols store some arrays in a form that NumPy 2.0 cannot read.
PROTOCOL = 4
OSCILLATOR = {"A": [[1, 2], [-3, -2]], "B": [[-1], [0.5]], "C": [[1, 0]], "w_lower": -1, "w_upper": 1}
OSCILLATOR |= {"v_lower": -0.1, "v_upper": 0.1, "x0_lower": -2, "x0_upper": 2, "sample_time": 0.05}


def used(observer):
    """The observer with its caches filled."""
    outcome(observer)
    return observer


def fallen_back(plant):
    with (
        mock.patch.object(sys.modules[od.design_observer.__module__], "best_filter", side_effect=MemoryError),
        warnings.catch_warnings(action="ignore"),
    ):
        return od.design_observer(plant)


def raised(call):
    try:
        call()
    except od.ObserverDesignError as error:
        return error


def objects():
    """One object of each kind that users can store."""
    plant = od.examples.oscillator().replace(sample_time=0.05)
    uncertainty = {"w": od.Interval(-1, 1), "v": od.Interval(-0.1, 0.1), "x0": od.Interval(-2, 2)}
    discrete = od.Plant(([[0.3, -0.7], [0.6, -0.5]], [0, 1], [1, 0]), dt=0.05, units={"x[0]": "m"}, **uncertainty)
    # Its first state is not driven by w, so the Kalman gain rests on the noise floor.
    biased = od.Plant(([[0, 0], [1, -2]], [0, 1], [0, 1]), sample_time=0.05, **uncertainty)
    design = od.design_gain(plant, alpha=1.0)
    refusal = od.check_feasibility(od.examples.double_integrator())
    bounds = od.IntervalObserver(discrete).run([0, 0.05, 0.1])
    moving = plant.replace(w=od.Interval.around(np.sin, 1.0))
    inspected = od.Interval(-1, np.exp)
    outcome(inspected)
    found = {
        "interval": od.Interval([-1, 0], [1, 3]),
        "interval_function": od.Interval(np.sin, np.exp),
        "interval_function_used": inspected,
        "interval_around": od.Interval.around(np.sin, 0.5),
        "interval_nested": od.Interval(moving.w.lower, np.exp),
        "interval_end": moving.w.lower,
        "plant": discrete,
        "plant_paper": od.examples.paper(),
        "bounds": bounds,
        "gain_design": design,
        "verification": od.verify_gain([[0], [0]], plant),
        "feasible": od.check_feasibility(plant),
        "infeasible": refusal,
        "certificate": refusal.certificate,
        "error_base": od.ObserverDesignError("base"),
        "error_input": raised(lambda: od.Interval(1, 0)),
        "error_signal": raised(lambda: bounds["speed"]),
        "error_infeasible": od.InfeasibleError("no gain"),
        "error_solver": od.SolverError("undecided"),
        "warning_unbounded": od.UnboundedWarning("grows"),
        "warning_inconsistent": od.InconsistentDataWarning("alarm"),
        "observer_open": od.IntervalObserver(discrete),
        "observer_discrete": used(od.IntervalObserver(discrete, [[0.3], [0.6]])),
        "observer_targets": od.IntervalObserver(moving, design.L, targets=[[1, 1]]),
        "observer_given_horizon": od.IntervalObserver(plant, design.L, method="horizon", horizon=0.5),
        "designed": od.design_observer(plant, memory=4),
        "designed_used": used(od.design_observer(moving, memory=4)),
        "designed_discrete": used(od.design_observer(discrete)),
        "designed_targets": od.design_observer(plant, targets=[[1, 1]], memory=4),
        "designed_floor": od.design_observer(biased, memory=4),
        "designed_reduced": od.design_observer(od.examples.double_integrator().replace(sample_time=0.005)),
        "designed_fallback": fallen_back(plant),
    }
    for method in ("tightest", "horizon", "constant", "metzler"):
        found[f"observer_{method}"] = used(od.IntervalObserver(plant, design.L, method=method))
    return found


def outcome(stored):
    """What an object gives when it is used, as a dict of text and arrays."""
    if isinstance(stored, od.IntervalObserver):
        t = stored.plant.sample_time * np.arange(40)
        y = 0.01 * np.sin(t)
        y[25] = np.nan
        bounds = stored.run(t, y)
        live = stored.start().step(0.0, y[:1])
        str(stored)
        found = {"lower": bounds.lower, "upper": bounds.upper, "live": live.upper, "steady": stored.steady_radius()}
        found["text"] = repr([getattr(stored, name, None) for name in ("names", "method", "memory", "fallback")])
        return found | {"kalman": getattr(stored, "kalman_radius", 0.0)}
    if isinstance(stored, od.Plant):
        return {"text": str(stored), "upper": od.IntervalObserver(stored).run(0.05 * np.arange(5)).upper}
    if isinstance(stored, od.Interval):
        parts = {name: getattr(stored, name) for name in ("lower", "upper", "center", "radius")}
        values = {name: part(0.5) if callable(part) else part for name, part in parts.items()}
        return values | {"text": repr([callable(part) for part in parts.values()])}
    if isinstance(stored, od.Bounds):
        return stored.columns() | {"text": repr((stored.names, stored.units))}
    if isinstance(stored, od.GainDesign):
        return {"L": stored.L, "P": stored.P, "passed": bool(stored.verification), "text": str(stored).split()[0]}
    if isinstance(stored, od.Verification):
        return {"passed": bool(stored), "poles": np.abs(stored.error_poles), "text": str(stored).split()[0]}
    if isinstance(stored, od.Feasibility):
        return outcome(stored.design or stored.certificate) | {"reason": stored.reason, "exists": bool(stored)}
    if isinstance(stored, Exception):
        return {"text": f"{type(stored).__name__}: {stored}", "is_key_error": isinstance(stored, KeyError)}
    if callable(stored):
        return {"value": stored(0.5)}
    return {"states": stored.states, "d": stored.d, "Z": stored.Z, "text": type(stored).__name__}


def write():
    found = objects()
    for name, stored in found.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(stored, PROTOCOL))
    joblib.dump(found["designed_used"], FOLDER / "designed_used.joblib", protocol=PROTOCOL)

    lines = []
    for name, stored in found.items():
        values = {key: np.asarray(value).tolist() for key, value in outcome(stored).items()}
        lines.append(f'"{name}": {json.dumps(values)}')
    (FOLDER / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    (FOLDER / "plant.json").write_text(json.dumps(OSCILLATOR) + "\n")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main(["design", str(FOLDER / "plant.json"), "--alpha", "1", "--json"])
    (FOLDER / "gain.json").write_text(printed.getvalue())


if __name__ == "__main__":
    write()
