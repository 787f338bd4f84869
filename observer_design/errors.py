"""The errors and warnings of the package."""

from typing import Any

from .display import printable

# Marks the pickle of an InputError that is an UnknownSignalError.
_UNKNOWN_SIGNAL = "__unknown_signal__"


class ObserverDesignError(Exception):
    """Base class of every error that this package raises."""

    def __str__(self) -> str:
        return printable(Exception.__str__(self))


class InputError(ObserverDesignError, ValueError):
    """An argument or a file is wrong. The message names it and the remedy."""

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
    """What was asked for does not exist. The message gives the reason and what would help."""


class SolverError(ObserverDesignError):
    """The question stayed undecided: there is neither a proved answer nor a proof that none exists."""


class UnboundedWarning(UserWarning):
    """The bounds still hold, but their radius does not stay bounded."""


class InconsistentDataWarning(UserWarning):
    """A reading lies outside its predicted interval, so the model or its bounds are wrong."""
