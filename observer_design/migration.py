"""Load the pickles of release 0.1.0, which name each class by the file that then defined it.

Each name that has moved or gone is put back where pickle will look for it. A class that users hold leads to its
successor. Any other leads to an inert placeholder, which is dropped when the object that holds it is restored.
"""

import importlib
import importlib.machinery
import importlib.util
import sys
from types import ModuleType
from typing import Any

from .errors import UnknownSignalError
from .storage import KIND, PACKAGE, Placeholder, Stored, class_of_kind, store_as

# The classes that those pickles can name, by their module of that release.
_RELEASED = {
    "design.certificate": ["Certificate"],
    "design.feasibility": ["Feasibility"],
    "design.gain": ["GainDesign"],
    "design.innovations": ["Disturbances", "KalmanResponse"],
    "design.optimal": ["DesignedObserver"],
    "design.verify": ["Verification"],
    "errors": [
        "InconsistentDataWarning",
        "InfeasibleError",
        "InputError",
        "ObserverDesignError",
        "SolverError",
        "UnboundedWarning",
    ],
    "estimation.bounds": ["Bounds", "UnknownSignalError"],
    "estimation.kalman": ["InnovationFilter", "KalmanCorrection", "_State"],
    "estimation.methods.constant": ["Constant"],
    "estimation.methods.horizon": ["Horizon"],
    "estimation.methods.metzler": ["Metzler"],
    "estimation.methods.tightest": ["Tightest"],
    "estimation.observer": ["IntervalObserver"],
    "model.bernstein": ["StepResponse"],
    "model.corrections": ["Correction", "DiscreteGain", "SampledGain"],
    "model.exponential": ["Exponential"],
    "model.flow": ["Flow", "Recurrence"],
    "model.interval": ["Blend", "Interval"],
    "model.plant": ["Plant"],
    "model.record": ["Channels"],
    "model.sampling": ["ErrorSystem", "Generators", "Readout", "Steps"],
}


class _ReleasedDesignedObserver(Stored):
    """A result of `design_observer`. Its design is read from the arrays in its old Kalman correction."""

    def __setstate__(self, state: Any) -> None:
        correction = vars(state["_correction"])
        innovation_filter = None
        if correction["_innovations"] is not None:
            old = vars(correction["_innovations"])
            innovation_filter = {"A": old["memory"], "B": old["entry"], "C": old["recall"], "D": old["now"]}
        design = {
            "noise_floor": float(correction["_floor"][0, 0]),
            "state_scale": correction["scale"],
            "innovation_filter": innovation_filter,
        }
        derived = ("_method", "_correction", "_response", "_designed_radii", "_limit", "_reading_weights")
        kept = {name: value for name, value in state.items() if name not in derived}
        super().__setstate__({KIND: "designed observer", "_design": design} | kept)


def register_for_pickles(public: dict[str, type]) -> None:
    """Register the public classes for pickling, and restore the names that pickles of release 0.1.0 look for."""
    for name, kind in public.items():
        if issubclass(kind, Stored):
            store_as(kind, name)
    successors = public | {
        "Blend": class_of_kind("linear combination"),
        "Certificate": class_of_kind("certificate"),
        "DesignedObserver": _ReleasedDesignedObserver,
        "UnknownSignalError": UnknownSignalError,
    }
    for path, names in _RELEASED.items():
        module = _real_or_empty_module(f"{PACKAGE}.{path}")
        for name in names:
            vars(module).setdefault(name, successors.get(name, Placeholder))


def _real_or_empty_module(name: str) -> ModuleType:
    """The module of this name. If it is gone, an empty one is registered in its place."""
    if name in sys.modules:
        return sys.modules[name]
    _real_or_empty_module(name.rpartition(".")[0])
    if importlib.util.find_spec(name) is None:
        spec = importlib.machinery.ModuleSpec(name, loader=None, is_package=True)
        sys.modules[name] = importlib.util.module_from_spec(spec)
    return importlib.import_module(name)
