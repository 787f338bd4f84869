"""What to tell the user when a function cannot be enclosed."""

import linecache
import sys
import traceback
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import NamedTuple

from ...errors import InputError

CONVERSION = (
    "Write np.sin and the like in place of math.sin, and leave out float() and complex(). Use NumPy's functions in "
    "place of SciPy's, and import NumPy at the top of the module. Make each array that you fill inside the function."
)
SUPPORTED = (
    "Write it with +, -, *, /, **, @, %, if and NumPy's roots, exponentials, logarithms and trigonometric functions, "
    "such as np.sqrt, or with np.abs, sign, where, minimum, maximum, clip, polyval or interp."
)
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "control", "pandas", "observer_design"}

Frames = Iterable[tuple[FrameType, int]]


class DomainError(ArithmeticError):
    """The box leaves the domain of an operation, or a result is not finite."""


class AnotherFunction(InputError):
    """Raised if the recorded operations differ from what the user's function computes.

    Tracing it again would only hide that.
    """


class Place(NamedTuple):
    """A line of the user's code."""

    file: str
    line: int

    def __str__(self) -> str:
        source = linecache.getline(self.file, self.line).strip()
        return f"{f', at `{source}`' if source else ''} ({self.file}, line {self.line})"


def users_frames(error: BaseException | None = None) -> Iterator[tuple[FrameType, int]]:
    """The stack frames of the user's function that is being traced, from the innermost on.

    They are those of the present moment, or of when it raised this error.
    """
    frames: Frames = traceback.walk_stack(sys._getframe())
    if error is not None:
        frames = reversed(list(traceback.walk_tb(error.__traceback__)))
    for frame, line in frames:
        module = str(frame.f_globals.get("__name__"))
        if module == f"{__package__}.paths":
            return
        if module.partition(".")[0] not in _LIBRARIES or module == "observer_design.examples":
            yield frame, line


def users_place(error: BaseException | None = None) -> Place | None:
    return next((Place(frame.f_code.co_filename, line) for frame, line in users_frames(error)), None)


def refusal(action: str, remedy: str, place: Place | None = None) -> InputError:
    return InputError(f"The function cannot be bounded, because it {action}{place or ''}. {remedy}")
