"""The errors and warnings of the package."""

import sys
import warnings
from types import FrameType
from typing import Any

from .display import printable

# Marks the pickle of an InputError that is an UnknownSignalError.
_UNKNOWN_SIGNAL = "__unknown_signal__"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (__package__, "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class ObserverDesignError(Exception):
    """Base class of every error that this package raises.

    Examples
    --------
    >>> try:
    ...     od.design_gain(od.examples.double_integrator())
    ... except od.ObserverDesignError as error:
    ...     print(type(error).__name__)
    InfeasibleError
    """

    def __str__(self) -> str:
        return printable(Exception.__str__(self))


class InputError(ObserverDesignError, ValueError):
    """An argument or a file is wrong. The message names it and the remedy.

    Examples
    --------
    >>> od.design_gain(od.examples.oscillator(), alpha=-1)
    Traceback (most recent call last):
        ...
    observer_design.errors.InputError: alpha must be zero or positive, but is -1.
    """

    def __setstate__(self, state: dict[str, Any] | None) -> None:
        attributes = dict(state or {})
        if attributes.pop(_UNKNOWN_SIGNAL, False):
            self.__class__ = UnknownSignalError
        super().__setstate__(attributes)


class UnknownSignalError(InputError, KeyError):
    """A look-up by a name that no signal has."""

    __str__ = InputError.__str__

    def __reduce__(self) -> tuple[Any, ...]:
        # This class is private, and a pickle names only public ones.
        return InputError, self.args, vars(self) | {_UNKNOWN_SIGNAL: True}


class InfeasibleError(ObserverDesignError):
    """What was asked for does not exist. The message gives the reason and what would help.

    Examples
    --------
    No sensor sees the second state, and it grows:

    >>> plant = od.Plant(([[-1, 0], [0, 1]], None, [[1, 0]]), sample_time=0.1)
    >>> od.design_observer(plant)
    Traceback (most recent call last):
        ...
    observer_design.errors.InfeasibleError: The plant is undetectable: no sensor sees the mode at 1 (in x[1]), ...
    """


class SolverError(ObserverDesignError):
    """The search failed. It neither found a proved answer nor proved that there is none.

    Examples
    --------
    If the search for a gain L stays undecided, try `design_observer`, which needs no such gain:

    >>> plant = od.examples.dc_motor()
    >>> try:
    ...     observer = od.IntervalObserver(plant, od.design_gain(plant).L)
    ... except od.SolverError:
    ...     observer = od.design_observer(plant)
    """


class UnboundedWarning(UserWarning):
    """The bounds still hold, but they grow without limit.

    Examples
    --------
    An unstable plant without a gain:

    >>> import warnings
    >>> observer = od.IntervalObserver(od.Plant(([[1]], [[1]], [[1]]), w=od.Interval(-1, 1)))
    >>> with warnings.catch_warnings(action="ignore", category=od.UnboundedWarning):
    ...     observer.steady_radius()
    array([inf])
    """


class InconsistentDataWarning(UserWarning):
    """A reading lies outside its predicted interval. A sensor has failed, or the model or its bounds are wrong.

    Examples
    --------
    Turn it into an error, to stop at a reading that the model cannot explain:

    >>> import warnings
    >>> observer = od.IntervalObserver(od.examples.heater_board())
    >>> with warnings.catch_warnings(action="error", category=od.InconsistentDataWarning):
    ...     observer.run([0, 1, 2], y=[0.1, 0.2, 50])
    Traceback (most recent call last):
        ...
    observer_design.errors.InconsistentDataWarning: 1 reading(s) lie outside their predicted intervals, ...
    """
