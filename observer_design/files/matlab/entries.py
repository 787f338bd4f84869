"""Choose the variables of a MAT file that belong to its plant, and give each its key."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ...arrays import as_matrix, as_number
from ...errors import InputError
from ..schema import NAME_KEYS, schema_key, similar_key
from .location import Location
from .units import is_unit_path, read_units
from .workspace import Workspace, name_of, parent_of, shown, unreadable

# What MATLAB's and Octave's ss objects call things.
_ALIASES = {
    **dict.fromkeys(("statename", "stname"), "states"),
    **dict.fromkeys(("inputname", "inname"), "inputs"),
    **dict.fromkeys(("outputname", "outname"), "outputs"),
    **dict.fromkeys(("ts", "tsam"), "dt"),
}
# An object's model is complete, so these never come from outside it.
_MODEL_KEYS = (*"ABCDE", "dt")
# Limits on an input, an output or a parameter are no misspelling of a key.
_OTHER_LIMIT = re.compile(r"[uyzrta-dgh]_(lower|upper)", re.IGNORECASE)
_SHORTEST_MISSPELLING, _MISSPELLING_CLOSENESS = 6, 0.8


class Entries:
    """Collects the variables of a MAT file that describe its plant, under the keys of a plant file.

    It holds the values by key, the path of each, and warnings of what may have been misread.
    """

    def __init__(self, workspace: Workspace, location: Location) -> None:
        self._workspace, self._location = workspace, location
        self.values: dict[str, Any] = {}
        self.paths: dict[str, str] = {}
        self.doubts: list[str] = []

        near = [path for path in workspace.arrays if location.is_near(path) and not is_unit_path(path)]
        # The model's own fields come first, since they overrule the rest.
        for path in sorted(near, key=lambda path: not location.is_own(path)):
            if (key := _key_of(path)) and not self._is_stray(path, key):
                self._take(path, key)
        for path in near:
            self._check_spelling(path)
        if "A" not in self.values and workspace.field(location.matrices, "ABCD") is not None:
            self._unpack()
        if units := read_units(workspace, location, self.values, self.doubts):
            self.values["units"] = units
        self._check_period()

    def _is_stray(self, path: str, key: str) -> bool:
        """Whether a variable is no part of the plant, though its name is that of a plant file's key."""
        location, word = self._location, name_of(path)
        is_own = location.is_own(path)
        if not is_own and location.system is not None and key in _MODEL_KEYS:
            return True
        if not is_own and key in ("dt", *NAME_KEYS) and key in self.paths and location.is_own(self.paths[key]):
            return True
        if len(key) > 1:
            # A loose Ts could be either period, which `_check_period` settles.
            return key == "dt" and not schema_key(word) and not parent_of(path)
        if parent_of(path) != location.matrices and (key in "ABCD" or word != key):
            return True
        if word != key and self._workspace.field(parent_of(path), key) is not None:
            return True
        return self._is_script_variable(path, key)

    def _is_script_variable(self, path: str, key: str) -> bool:
        """Whether this is a script's g, h, d or e, or its modulus E, beside matrices named in upper case."""
        A, B, C = (self._workspace.field(self._location.matrices, letter) for letter in "ABC")
        value = self._workspace.arrays[path]
        if A is None or key in "ABC" or not value.size:
            return False
        if name_of(path) == key:
            if is_modulus := key == "E" and value.size == 1 < A.size and value.dtype.kind in "iuf":
                self.doubts.append(f"{shown(path)} is one number, so it was not taken for a descriptor matrix.")
            return is_modulus
        if any(matrix is None or matrix.ndim != 2 for matrix in (A, B, C)):
            return False
        assert B is not None and C is not None
        G = self._workspace.field(self._location.matrices, "G", "g")
        disturbances = (G if G is not None and G.ndim == 2 and len(G) == len(A) else B).shape[1]
        shapes = {"D": (len(C), B.shape[1]), "E": A.shape, "G": (len(A), disturbances), "H": (len(C), disturbances)}
        fits = value.shape == shapes[key] and (key in "DE" or value.size > 1)
        if fits and value.dtype.kind in "iuf" and value.any():
            self.doubts.append(f"{shown(path)} was taken for the matrix {key}. Rename it {key}, or else remove it.")
        return not fits

    def _take(self, path: str, key: str) -> None:
        value = self._workspace.arrays[path]
        if problem := unreadable(value):
            if key in NAME_KEYS and not self._location.system:
                return
            raise InputError(f"{shown(path)} {problem}.")
        if not value.size and key not in "ABC":
            return
        found: Any = value
        if key in NAME_KEYS:
            if value.dtype.kind != "U" or not all(names := [text.strip() for text in value.ravel().tolist()]):
                return
            found = _numbered(names)
        elif key == "dt" and not schema_key(name_of(path)) and as_number(shown(path), value) == -1:
            found = 1.0  # MATLAB's unspecified period.
        if key in self.values and not np.array_equal(np.ravel(self.values[key]), np.ravel(found)):
            raise InputError(
                f"{shown(self.paths[key])} and {shown(path)} give {key} twice, with different values. Keep one."
            )
        self.values[key] = found
        self.paths.setdefault(key, path)

    def _check_spelling(self, path: str) -> None:
        """Refuse a variable whose name looks like a misspelling of a plant file's key that the file otherwise lacks."""
        word = name_of(path)
        if _key_of(path) or len(word) < _SHORTEST_MISSPELLING or _OTHER_LIMIT.fullmatch(word):
            return
        guess = similar_key(word, _MISSPELLING_CLOSENESS)
        if guess and guess not in (*NAME_KEYS, "units", *self.values):
            raise InputError(f"unknown variable {word!r}. Did you mean {guess!r}? Rename it, or remove it.")

    def _unpack(self) -> None:
        packed, states = (self._workspace.field(self._location.matrices, name) for name in ("ABCD", "nx"))
        if states is None:
            raise InputError("the file lacks nx, the number of states, which is needed to split ABCD.")
        matrix, count = as_matrix("ABCD", packed), as_number("nx", states)
        if count != (n := int(count)) or not 0 < n <= min(matrix.shape):
            raise InputError(f"nx is {count:g}, which does not fit ABCD of shape {matrix.shape}.")
        self.values |= {"A": matrix[:n, :n], "B": matrix[:n, n:], "C": matrix[n:, :n], "D": matrix[n:, n:]}
        self.paths |= {name: f"{self._location.matrices}/{name}" for name in ("ABCD", "nx")}

    def _check_period(self) -> None:
        """Warn of, or refuse, a dt or Ts that may not be the period of a discrete plant.

        Scripts use dt and Ts for the step of a simulation, too.
        """
        location, arrays = self._location, self._workspace.arrays
        if location.system is not None:
            return
        if (path := self.paths.get("dt")) is None:
            self._check_loose_period()
        elif schema_key(name_of(path)) and arrays[path].dtype.kind in "iuf" and arrays[path].any():
            siblings = (each for each in arrays if each.startswith(f"{parent_of(path)}/"))
            related = [*self.paths.values(), *filter(is_unit_path, arrays)]
            unrelated = [each for each in siblings if not _key_of(each) and each not in related]
            if unrelated or not location.is_own(path):
                self.doubts.append(
                    f"{shown(path)} makes the plant discrete, but stands among other variables and may be a script's "
                    "step. If A is continuous, remove dt or rename it sample_time."
                )

    def _check_loose_period(self) -> None:
        for path, value in self._workspace.arrays.items():
            is_period = not parent_of(path) and _key_of(path) == "dt" and value.dtype.kind in "iuf" and value.any()
            if not is_period or "sample_time" in self.values:
                continue
            doubt = f"{shown(path)} is ambiguous. Rename it dt if A is discrete, or sample_time if A is continuous."
            if not self._location.matrices:
                raise InputError(doubt)
            self.doubts.append(f"the plant is read as continuous, but {doubt}")


def _key_of(path: str) -> str | None:
    word = name_of(path)
    return schema_key(word) or _ALIASES.get(word.rstrip("_").casefold())


def _numbered(names: list[str]) -> list[str]:
    """Make signal names unique, by adding a number to each that is repeated.

    Simulink names states after their block, so a name may stand twice.
    """
    counts, taken = Counter(names), set(names)
    result = []
    for name in names:
        numbered = (f"{name}_{number}" for number in range(1, 2 * len(names) + 1))
        result.append(name if counts[name] == 1 else next(each for each in numbered if each not in taken))
        taken.add(result[-1])
    return result
