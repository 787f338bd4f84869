"""What to tell the user when a function cannot be enclosed."""

import linecache
import math
import sys
import traceback
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any, NoReturn

from ...errors import InputError
from .form import Form, Symbols

BRANCH = (
    "Write np.minimum, np.maximum, np.clip, np.abs or np.interp in place of if, min, max and np.where, and "
    "np.tanh(x / width) in place of a sign. For these, build an array with np.hstack([...]), not np.array([...])."
)
CONVERSION = (
    "Write np.sin and the like in place of math.sin, and leave out float() and dtype=float. Return a list, or fill "
    "np.zeros_like(x) in place of np.zeros(n). For np.interp, build an array with np.hstack([...])."
)
STEPS = "Write a continuous function in its place, such as a look-up table with np.interp."
SUPPORTED = (
    "Write it with +, -, *, /, **, @ and NumPy's roots, exponentials, logarithms and trigonometric functions, such as "
    "np.sqrt, or with np.tanh, abs, minimum, maximum, clip, polyval or interp."
)
PLAIN_ARRAY = f"{SUPPORTED} Build an array that holds numbers too with np.hstack([...]), not np.array([...])."

# NumPy and SciPy reject an array of objects without asking its entries. Only their words tell that error from others.
_OBJECT_ARRAY_ERRORS = (
    "dtype('O')",
    "object arrays",
    "dtype object",
    "dtype=object",
    "numpy.object_",
    "loop of ufunc does not support",
    "not supported for the input types",
    "No loop matching the specified signature",
    "'Quantity' object has no attribute",
    "'float' object has no attribute 'arctan2'",
    "'float' object has no attribute 'hypot'",
)
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "control", "pandas", "observer_design"}


class DomainError(ArithmeticError):
    """The box leaves the domain of an operation, or a result is not finite."""


class Evaluation:
    """One call of the user's function: its symbols, and the first thing that went wrong."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        # It is kept because the user's code, or NumPy, may catch it and carry on with some other value.
        self.failure: Exception | None = None

    def compute(self, name: str, operation: Callable[..., Form], *operands: Any) -> Form:
        try:
            result = operation(*operands)
            if math.isfinite(result.lower) and math.isfinite(result.upper):
                return result
            cause = "the result is not finite"
        except OverflowError:
            cause = "the result is not finite"
        except DomainError as error:
            cause = str(error)
        self.fail(domain_error(name, cause))

    def refuse(self, action: str, remedy: str) -> NoReturn:
        self.fail(refusal(action, remedy))

    def fail(self, error: Exception) -> NoReturn:
        self.failure = self.failure or error
        raise error


def outside_domain(cause: str, x: Form) -> DomainError:
    """For an operation to raise. `Evaluation.compute` adds its name and the user's line."""
    return DomainError(f"{cause}: it lies in [{x.lower:.6g}, {x.upper:.6g}]")


def domain_error(operation: str, cause: str) -> DomainError:
    return DomainError(f"in {operation}, {cause}{_users_line(traceback.walk_stack(sys._getframe()))}")


def refusal(action: str, remedy: str, frames: Iterable[tuple[FrameType, int]] | None = None) -> InputError:
    line = _users_line(traceback.walk_stack(sys._getframe()) if frames is None else frames)
    return InputError(f"The function cannot be bounded, because it {action}{line}. {remedy}")


def refusal_by_library(error: Exception) -> InputError | None:
    """The error to raise in place of one with which a library rejected uncertain values. None for any other."""
    is_rejection = isinstance(error, TypeError | ValueError | AttributeError | NotImplementedError)
    if not is_rejection or not any(words in str(error) for words in _OBJECT_ARRAY_ERRORS):
        return None
    frames = reversed(list(traceback.walk_tb(error.__traceback__)))
    return refusal(f"uses an uncertain value where only floats work ({error})", f"{PLAIN_ARRAY} {CONVERSION}", frames)


def _users_line(frames: Iterable[tuple[FrameType, int]]) -> str:
    """The innermost line that belongs to no library, from frames that run outwards."""
    for frame, number in frames:
        module = str(frame.f_globals.get("__name__"))
        if module == f"{__package__}.linearisation" and frame.f_code.co_name == "linearise":
            break
        if module.partition(".")[0] not in _LIBRARIES or module.startswith("observer_design.examples"):
            file = frame.f_code.co_filename
            source = linecache.getline(file, number, frame.f_globals).strip()
            return f", at `{source}` ({file}, line {number})" if source else f" ({file}, line {number})"
    return ""
