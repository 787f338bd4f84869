"""The arrays of a MAT file, by paths such as /model/A."""

import importlib.util
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from ...arrays import MAX_DIMENSION
from ...errors import InputError
from . import worker
from .worker import CLASS, FAILURE, UNREADABLE

_TIMEOUT_SECONDS = 30


class Workspace:
    """The contents of a MAT file: its arrays, and the class of each object, by paths such as /model/A.

    The path of the file itself is empty.
    """

    def __init__(self, leaves: dict[str, np.ndarray]) -> None:
        self.arrays = {path: value for path, value in leaves.items() if name_of(path) != CLASS}
        self.classes = {parent_of(path): str(value) for path, value in leaves.items() if name_of(path) == CLASS}

    def field(self, parent: str, *names: str) -> np.ndarray | None:
        """The first of these fields that is there."""
        return next((self.arrays[path] for name in names if (path := f"{parent}/{name}") in self.arrays), None)

    def objects_around(self, path: str) -> list[str]:
        """The objects that hold this path or stand at it, from the outermost in."""
        return sorted((each for each in self.classes if is_within(path, each)), key=len)


def parent_of(path: str) -> str:
    return path.rpartition("/")[0]


def name_of(path: str) -> str:
    return path.rpartition("/")[2]


def is_within(path: str, holder: str) -> bool:
    return path == holder or path.startswith((f"{holder}/", f"{holder}("))


def shown(path: str) -> str:
    """The path as MATLAB writes it."""
    return path[1:].replace("/", ".")


def unreadable(value: np.ndarray) -> str | None:
    """Why a MAT variable could not be read, if this array is the marker left in its place. Otherwise None."""
    is_marker = value.ndim == 0 and str(value).startswith(UNREADABLE)
    return str(value).removeprefix(UNREADABLE) if is_marker else None


def read_workspace(path: Path) -> Workspace:
    """Every array in the file. Another process reads it, in case the reader crashes."""
    try:
        has_matio = importlib.util.find_spec("matio") is not None
    except (ImportError, ValueError):
        has_matio = False
    command = [sys.executable, "-P", worker.__file__, str(path.resolve()), str(MAX_DIMENSION), str(has_matio)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        result = subprocess.run(command, capture_output=True, timeout=_TIMEOUT_SECONDS, env=environment, check=True)
    except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
        raise InputError("this MAT file cannot be read: it is damaged, too large or nested too deeply.") from None
    leaves = dict(np.load(io.BytesIO(result.stdout), allow_pickle=False))
    if FAILURE in leaves:
        raise InputError(str(leaves[FAILURE]))
    return Workspace(leaves)
