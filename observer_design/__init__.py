"""Guaranteed lower and upper bounds on the state of a linear system."""

from . import examples
from .design.feasibility import Feasibility, check_feasibility, max_alpha
from .design.gain import GainDesign, design_gain
from .design.limit import radius_limit
from .design.optimal import design_observer
from .design.verify import Verification, verify_gain
from .errors import (
    InconsistentDataWarning,
    InfeasibleError,
    InputError,
    ObserverDesignError,
    SolverError,
    UnboundedWarning,
)
from .estimation.bounds import Bounds
from .estimation.observer import IntervalObserver
from .estimation.simulation import simulate
from .estimation.worst_case import worst_case
from .files.plants import load_plant
from .matrices import is_hurwitz, is_metzler, metzler_part
from .model.interval import Interval
from .model.plant import Plant

__version__ = "0.1.0"

__all__ = [
    "Bounds",
    "Feasibility",
    "GainDesign",
    "InconsistentDataWarning",
    "InfeasibleError",
    "InputError",
    "Interval",
    "IntervalObserver",
    "ObserverDesignError",
    "Plant",
    "SolverError",
    "UnboundedWarning",
    "Verification",
    "check_feasibility",
    "design_gain",
    "design_observer",
    "examples",
    "is_hurwitz",
    "is_metzler",
    "load_plant",
    "max_alpha",
    "metzler_part",
    "radius_limit",
    "simulate",
    "verify_gain",
    "worst_case",
]
