"""Read the plant in a MATLAB file: loose variables, a struct, an ss object or a packed ABCD matrix."""

from pathlib import Path

import numpy as np

from ..schema import Contents
from .entries import Entries
from .location import Location, find_plant, plant_candidates
from .properties import check_properties, time_unit
from .workspace import Workspace, parent_of, read_workspace, shown


def read_matlab(path: Path) -> Contents:
    """The one plant in a MAT file. What would change it is applied or refused, and other variables are left alone."""
    workspace = read_workspace(path)
    location = find_plant(workspace)
    doubts = check_properties(workspace, location)
    entries = Entries(workspace, location)
    doubts += entries.doubts + _passed_over(workspace, location, entries)
    loose = ", ".join(shown(path) for path in entries.paths.values() if not parent_of(path))
    source = f"{location}, with {loose}" if location.matrices and loose else str(location)
    if not location.matrices:
        source = f"the variables {loose}"
    return Contents(entries.values, source, time_unit(workspace, location), tuple(doubts))


def _passed_over(workspace: Workspace, location: Location, entries: Entries) -> list[str]:
    """Warnings that loose matrices were read as continuous, though a discrete model in the file has the same A.

    Loose matrices win over a model that was made of them, though only the model may say that they are discrete.
    """
    if location.matrices or "dt" in entries.values or "A" not in entries.values:
        return []
    doubts = []
    for other in filter(None, plant_candidates(workspace)):
        A, period = workspace.field(other, "A", "a"), workspace.field(other, "Ts", "dt")
        is_discrete = period is not None and period.dtype.kind in "iuf" and period.any()
        if is_discrete and A is not None and np.array_equal(A, entries.values["A"]):
            name = shown(other).removesuffix(".Data_")
            doubts.append(f"the loose A is read as continuous, but {name} has the same A and is discrete. Add dt.")
    return doubts
