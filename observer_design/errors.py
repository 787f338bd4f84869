"""The errors and warnings of the package."""


class ObserverDesignError(Exception):
    """Base class of every error that this package raises."""


class InputError(ObserverDesignError, ValueError):
    """An argument or a file is wrong. The message names it and the remedy."""


class InfeasibleError(ObserverDesignError):
    """What was asked for does not exist. The message gives the reason and what would help."""


class SolverError(ObserverDesignError):
    """The question stayed undecided: there is neither a proved answer nor a proof that none exists."""


class UnboundedWarning(UserWarning):
    """The bounds still hold, but their radius does not stay bounded."""


class InconsistentDataWarning(UserWarning):
    """A reading lies outside its predicted interval, so the model or its bounds are wrong."""
