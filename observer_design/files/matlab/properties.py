"""What a MATLAB model holds beyond its matrices, and which would change the plant: delays, offsets, a unit of time."""

import re

import numpy as np

from ...errors import InputError
from ...model.stamps.units import unit_named
from .location import Location, is_users_field
from .workspace import Workspace, name_of, parent_of, shown, unreadable

_LOOSE_DELAY = re.compile(r"/(Input|Output|Internal|IO|io)Delay(Matrix)?")
# With internal delays, even of zero, B, C and D have extra rows and columns.
_INTERNAL_DELAY = re.compile(r".*/Delay_?/Internal")
_OFFSET = re.compile(r"/((In|Out)putOffset_?|Offsets_?/(dx|x|u|y))$", re.IGNORECASE)
# How an ss object stores its Offsets.
_STORED_OFFSETS = ("dx0", "x0", "u0", "y0")


def check_properties(workspace: Workspace, location: Location) -> list[str]:
    """Refuse delays and offsets. Return a doubt for what may be an offset."""
    doubts = []
    # In a struct of the user's own, x0 is more likely the initial state, and u0 a constant input.
    has_stored_offsets = location.system is not None or workspace.field(location.matrices, "dx0") is not None
    for path, value in _properties(workspace, location).items():
        is_nonzero = value.dtype.kind in "biufc" and value.any()
        is_delay = "delay" in path.casefold() if parent_of(path) else _LOOSE_DELAY.fullmatch(path)
        if (is_delay and is_nonzero) or (_INTERNAL_DELAY.fullmatch(path) and value.size):
            raise InputError(
                f"{shown(path)} is a time delay, which is not supported. Absorb it into the states first, with "
                "absorbDelay or pade."
            )
        is_in_model = bool(location.matrices) and location.is_own(path)
        is_stored_offset = is_in_model and name_of(path).rstrip("_") in _STORED_OFFSETS
        if is_nonzero and (_OFFSET.search(path) or (is_stored_offset and has_stored_offsets)):
            raise InputError(
                f"{shown(path)} is an offset, which is not supported. Save the model without offsets, and move "
                "them into the centres of w and v, or into a constant input."
            )
        if is_nonzero and is_stored_offset and name_of(path) != "x0":
            doubts.append(f"{shown(path)} was not applied. If it is an operating point, the log must hold deviations.")
    return doubts


def time_unit(workspace: Workspace, location: Location) -> str:
    """The model's TimeUnit."""
    for path, value in _properties(workspace, location).items():
        if name_of(path).replace("_", "").casefold() == "timeunit" and value.size:
            if value.dtype.kind != "U" or value.size > 1 or unreadable(value):
                raise InputError(f"{shown(path)} must be one word, such as 'seconds'. Correct it.")
            word = str(value.item()).strip()
            return unit_named(word) or word[:20] or "seconds"
    return "seconds"


def _properties(workspace: Workspace, location: Location) -> dict[str, np.ndarray]:
    """The arrays that may describe this plant. Loose ones describe only a plant in loose variables."""
    if location.system is not None:
        return {path: value for path, value in workspace.arrays.items() if location.is_own(path)}
    if location.matrices:
        near = (path for path in workspace.arrays if parent_of(path) and location.is_near(path))
        return {path: workspace.arrays[path] for path in near if not is_users_field(path)}
    return {path: value for path, value in workspace.arrays.items() if parent_of(path) in ("", "/Offsets")}
