from .errors import *
from .estimation.bounds import Bounds
from .estimation.observer import IntervalObserver
from .estimation.simulation import simulate, worst_case
from .matrices import is_hurwitz, is_metzler, metzler_part
from .model.interval import Interval
from .model.plant import Plant
from .design.gain import *
from .design.feasibility import *
from .design.verify import *
