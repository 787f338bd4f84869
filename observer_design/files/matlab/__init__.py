"""Find the plant in a MATLAB file: loose variables, a struct, an ss object or a packed ABCD matrix."""

import importlib.util
import io
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import MAX_DIMENSION, as_matrix, as_number
from ..display import listing
from ..errors import InputError
from . import matlab_worker
from .matlab_worker import FAILURE, UNREADABLE
from .reading import check_file
from .schema import NAME_KEYS, schema_key, similar_key

_TIMEOUT_SECONDS = 30
_MOST_MEGABYTES = 512
# What MATLAB's and Octave's ss objects call things.
_ALIASES = {
    **dict.fromkeys(("statename", "stname"), "states"),
    **dict.fromkeys(("inputname", "inname"), "inputs"),
    **dict.fromkeys(("outputname", "outname"), "outputs"),
    **dict.fromkeys(("ts", "tsam"), "dt"),
}


def read_matlab(path: Path) -> dict[str, Any]:
    """The entries of the one plant in a MAT file. Its other variables are left alone."""
    leaves = _flattened(path)
    # The plant is where an A is, and best where a B is too. Loose variables win over a struct.
    containers = sorted({name.rpartition("/")[0] for name in leaves if name.rpartition("/")[2] in ("A", "a", "ABCD")})
    complete = [
        container for container in containers if {f"{container}/{key}" for key in ("B", "b", "ABCD")} & set(leaves)
    ] or containers
    container = "" if "" in complete else next(iter(complete), "")
    if container and len(complete) > 1:
        raise InputError(
            f"the file holds several plants: {listing([_shown(h) for h in complete])}. Save one on its own."
        )
    for name, value in leaves.items() if not containers else ():
        if problem := _unreadable(value):
            raise InputError(f"the file lacks A, B and C, and {_shown(name)} {problem}.")

    entries: dict[str, Any] = {}
    owner = "/".join(container.split("/")[:2]) + "/"
    for name, value in leaves.items():
        if name.count("/") == 1 or (container and name.startswith(owner)):
            _take(name, value, container, leaves, entries)
    if f"{container}/ABCD" in leaves and "A" not in entries:
        entries |= _unpacked(leaves[f"{container}/ABCD"], leaves.get(f"{container}/nx"))
    return entries


def _take(name: str, value: np.ndarray, container: str, leaves: dict[str, np.ndarray], entries: dict[str, Any]) -> None:
    """Enter one variable, if it belongs to the plant."""
    parent, _, word = name.rpartition("/")
    alias = _ALIASES.get(word.rstrip("_").casefold())
    key = schema_key(word) or alias
    if "delay" in name.casefold() and parent and value.dtype.kind in "iuf" and value.any():
        raise InputError(f"{_shown(name)} is a time delay, which is not supported. Absorb it into the states first.")
    if key is None:
        if len(word) > 5 and (guess := similar_key(word, 0.8)) and guess not in NAME_KEYS:
            raise InputError(f"unknown variable {word!r}. Did you mean {guess!r}?")
        return
    if len(key) == 1:
        # A workspace often has a scalar g, h or e, and matrices beside a struct that are no part of it.
        is_stray = word != key and (
            f"{parent}/{key}" in leaves or (f"{container}/A" in leaves and key in "GH" and value.size == 1)
        )
        if is_stray or (parent != container and (key in "ABCD" or word != key)):
            return
    if problem := _unreadable(value):
        raise InputError(f"{_shown(name)} {problem}.")
    if not value.size and key not in "ABC":
        return
    found: Any = value
    if key in NAME_KEYS:
        if value.dtype.kind != "U" or not all(found := [text.strip() for text in value.ravel().tolist()]):
            return
    elif alias == "dt" and not parent:
        if as_number(word, value) and not {"/dt", "/sample_time"} & set(leaves) and not container:
            raise InputError(f"{word} is ambiguous. Rename it dt if A is discrete, or sample_time if A is continuous.")
        return
    elif alias == "dt":
        found = 1.0 if as_number(word, value) == -1 else value  # MATLAB's unspecified period.
    if key in entries and not np.array_equal(np.ravel(entries[key]), np.ravel(found)):
        raise InputError(f"the file gives {key} twice, with different values. Keep one.")
    entries[key] = found


def _unpacked(packed: np.ndarray, states: np.ndarray | None) -> dict[str, Any]:
    if states is None:
        raise InputError("the file lacks nx, the number of states, which is needed to split ABCD.")
    matrix, count = as_matrix("ABCD", packed), as_number("nx", states)
    if count != (n := int(count)) or not 0 < n <= min(matrix.shape):
        raise InputError(f"nx is {count:g}, which does not fit ABCD of shape {matrix.shape}.")
    return {"A": matrix[:n, :n], "B": matrix[:n, n:], "C": matrix[n:, :n], "D": matrix[n:, n:]}


def _unreadable(value: np.ndarray) -> str | None:
    is_marker = value.ndim == 0 and str(value).startswith(UNREADABLE)
    return str(value).removeprefix(UNREADABLE) if is_marker else None


def _shown(name: str) -> str:
    return name[1:].replace("/", ".")


def _flattened(path: Path) -> dict[str, np.ndarray]:
    """Every array in the file, by its path such as /model/A. Another process reads it, in case the reader crashes."""
    check_file(path, _MOST_MEGABYTES)
    try:
        has_matio = importlib.util.find_spec("matio") is not None
    except (ImportError, ValueError):
        has_matio = False
    command = [sys.executable, "-P", matlab_worker.__file__, str(path.resolve()), str(MAX_DIMENSION), str(has_matio)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        result = subprocess.run(command, capture_output=True, timeout=_TIMEOUT_SECONDS, env=environment, check=True)
    except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
        raise InputError("this MAT file cannot be read: it is damaged, too large or nested too deeply.") from None
    leaves = dict(np.load(io.BytesIO(result.stdout), allow_pickle=False))
    if FAILURE in leaves:
        raise InputError(str(leaves[FAILURE]))
    return leaves
