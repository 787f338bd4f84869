"""Find which variable of a MAT file is the plant."""

import re
from dataclasses import dataclass

from ...display import listing
from ...errors import InputError
from .workspace import Workspace, is_within, name_of, parent_of, shown, unreadable

# MATLAB's models that are not plain state space. Some hold matrices named A, B and C that are only a part of them.
_OTHER_MODELS = re.compile(
    r"tf|zpk|frd|pid(std)?2?|gen(ss|frd)|u(ss|frd)|l[pt]vss|mechss|id(ss|tf|poly|proc|grey|frd|arx|nl\w+)|tunable\w+"
)
# What an object holds under these names is the user's own, and no part of its model.
_USER_FIELDS = re.compile(r"/(userdata|notes|samplinggrid|(in|out)(put)?group)_?[/(]", re.IGNORECASE)


@dataclass(frozen=True)
class Location:
    """Where the plant stands in a MAT file: in loose variables, a struct or an object.

    `matrices` is the path that holds the matrices, or "" for loose variables. `system` is the outermost object around
    it, and `class_name` is that object's class.
    """

    matrices: str
    system: str | None = None
    class_name: str = ""

    def is_near(self, path: str) -> bool:
        """Whether this is a loose variable, or lies in the same variable as the matrices."""
        variable = "/".join(self.matrices.split("/")[:2])
        return not parent_of(path) or bool(variable and path.startswith(f"{variable}/"))

    def is_own(self, path: str) -> bool:
        """Whether this is a field of the model itself."""
        if self.system is None:
            return parent_of(path) == self.matrices
        return is_within(path, self.system) and not is_users_field(path)

    def __str__(self) -> str:
        if self.system is not None:
            return f"the {self.class_name} object {shown(self.system)}"
        return f"the struct {shown(self.matrices)}" if self.matrices else "loose variables"


def is_users_field(path: str) -> bool:
    return bool(_USER_FIELDS.search(f"{path}/"))


def find_plant(workspace: Workspace) -> Location:
    """Locate the one plant in a MAT file, and refuse several. Loose variables win over a struct or an object."""
    candidates = plant_candidates(workspace)
    if not candidates:
        _refuse_other_contents(workspace)
    if len(candidates) > 1 and "" not in candidates:
        names = listing([shown(path).replace(".Data_", "") for path in candidates])
        raise InputError(f"the file holds several plants: {names}. Save one on its own.")
    matrices = candidates[0] if candidates else ""
    if systems := workspace.objects_around(matrices):
        return Location(matrices, systems[0], workspace.classes[systems[0]])
    return Location(matrices)


def plant_candidates(workspace: Workspace) -> list[str]:
    """The paths that hold an A, and of those the ones that look most like a plant."""
    others = _other_models(workspace)
    holders = {parent_of(path) for path in workspace.arrays if name_of(path) in ("A", "a", "ABCD", "A_lower")}
    holders = {path for path in holders if not any(is_within(path, other) for other in others)}
    likeness = {path: _likeness(workspace, path) for path in holders}
    best = max(likeness.values(), default=())
    # Beside a transfer function, a few numbers named a, b and c are its coefficients.
    if others and best < (True, True, True):
        return []
    return sorted(path for path in holders if likeness[path] == best)


def _likeness(workspace: Workspace, path: str) -> tuple[bool, ...]:
    """Score how much the variables under this path look like a plant, to rank the candidates.

    The score says whether there is a B, whether there is a C, and whether these are more than a script's parameters a,
    b and c.
    """
    if workspace.field(path, "ABCD") is not None:
        return True, True, True
    A, B, C = (workspace.field(path, letter, f"{letter}_lower", letter.lower()) for letter in "ABC")
    is_matrix = A is not None and A.ndim == 2 and A.shape[0] == A.shape[1] > 1
    is_model = is_matrix or workspace.field(path, "A", "A_lower") is not None or bool(workspace.objects_around(path))
    return B is not None, C is not None, is_model and not is_users_field(path)


def _other_models(workspace: Workspace) -> dict[str, str]:
    return {path: name for path, name in workspace.classes.items() if _OTHER_MODELS.fullmatch(name)}


def _refuse_other_contents(workspace: Workspace) -> None:
    """Say what the file holds in place of a plant, if that helps."""
    for path, class_name in _other_models(workspace).items():
        raise InputError(
            f"{shown(path)} is of class {class_name}, and only ss objects are read. In MATLAB, save ss({shown(path)}), "
            "and check what its states mean."
        )
    for path, value in workspace.arrays.items():
        if problem := unreadable(value):
            raise InputError(f"the file lacks A, B and C, and {shown(path)} {problem}.")
