"""Guaranteed lower and upper bounds on the state of a system."""

# Importing it adds a warnings filter, which must not happen in the middle of a call.
import scipy.special as _special  # noqa: F401

from . import examples
from . import migration as _migration
from .design.gain.feasibility import Feasibility, check_feasibility, max_alpha
from .design.gain.synthesis import GainDesign, design_gain
from .design.gain.verify import Verification, verify_gain
from .design.lifted.observer import MetzlerObserver
from .design.lifted.synthesis import design_metzler_observer
from .design.optimal.designed import DesignedObserver
from .design.optimal.limit import radius_limit
from .design.optimal.observer import design_observer
from .errors import (
    InconsistentDataWarning,
    InfeasibleError,
    InputError,
    ObserverDesignError,
    SolverError,
    UnboundedWarning,
)
from .files.plants import load_plant
from .hindsight.calibration.calibrate import Calibration, calibrate
from .hindsight.validation.verdict import Validation, validate
from .matrices import is_hurwitz, is_metzler, metzler_part
from .model.interval import Interval
from .model.plant import Plant
from .observers.bounds import Bounds
from .observers.observer import IntervalObserver
from .observers.running import RunningObserver
from .simulation.trajectories import simulate
from .simulation.worst_case import worst_case
from .storage import _blank  # noqa: F401

__version__ = "0.3.0"

__all__ = [
    "Bounds",
    "Calibration",
    "DesignedObserver",
    "Feasibility",
    "GainDesign",
    "InconsistentDataWarning",
    "InfeasibleError",
    "InputError",
    "Interval",
    "IntervalObserver",
    "MetzlerObserver",
    "ObserverDesignError",
    "Plant",
    "RunningObserver",
    "SolverError",
    "UnboundedWarning",
    "Validation",
    "Verification",
    "calibrate",
    "check_feasibility",
    "design_gain",
    "design_metzler_observer",
    "design_observer",
    "examples",
    "is_hurwitz",
    "is_metzler",
    "load_plant",
    "max_alpha",
    "metzler_part",
    "radius_limit",
    "simulate",
    "validate",
    "verify_gain",
    "worst_case",
]

_migration.register_for_pickles({name: globals()[name] for name in __all__ if isinstance(globals()[name], type)})
