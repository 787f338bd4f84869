"""Plant files: one flat schema in TOML, JSON, NPZ or MAT."""

import os
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..arrays import check_size
from ..disk import about, as_path, check_file, read_npz
from ..errors import InputError
from ..model.plant import Plant
from .formats import JSON, MAT, NPZ, binary_format, text_format, wrong_format
from .matlab import read_matlab
from .reading import read_json, read_text, warn_about
from .schema import MATRIX_ENDS, Contents, build_plant

_MOST_MEGABYTES = 512
_MOST_TOML_MEGABYTES = 8
# A line of TOML with more dots than this, and too few commas to be a row of numbers, is a deeply nested key.
_MOST_DOTS = 5000
_COMMAS_IN_A_ROW = 100


@dataclass(frozen=True)
class PlantFile:
    """A plant, where it stood in its file, and its unit of time."""

    plant: Plant
    source: str = ""
    time_unit: str = "seconds"


def load_plant(path: str | os.PathLike[str]) -> Plant:
    """Return the plant in a TOML, JSON, NPZ or MATLAB file.

    The keys are ``A B C``, and optionally ``D G H E dt sample_time``, ``w_lower w_upper``,
    ``v_lower v_upper``, ``x0_lower x0_upper``, ``limits_lower limits_upper``, the name lists
    ``states inputs outputs``, and ``units`` by signal name. An interval matrix is ``A_lower A_upper`` in place
    of ``A``, and so on.

    Parameters
    ----------
    path : str or path
        The file. Its content tells the format, or else its extension.

    Returns
    -------
    Plant
        Loading it has run no code.

    Raises
    ------
    InputError
        The file cannot be read, has an unknown key, or holds no valid plant.

    See Also
    --------
    Plant : Describes each key.

    Examples
    --------
    >>> np.savez("tank.npz", A=[[-0.5]], B=[[1]], C=[[1]], w_lower=-0.1, w_upper=0.1, states=["level"])
    >>> plant = od.load_plant("tank.npz")
    >>> plant.states, plant.w
    (('level',), Interval([-0.1], [0.1]))
    """
    file = read_plant(as_path(path))
    # A Plant has no unit of time, so nothing could later keep times in seconds from being read in this one.
    if file.time_unit != "seconds":
        raise InputError(
            f"{path}: the plant's TimeUnit is {file.time_unit}. In MATLAB, save chgTimeUnit(sys, 'seconds'), or set "
            f"sys.TimeUnit = 'seconds' to keep the matrices and give all times in {file.time_unit}."
        )
    return file.plant


def read_plant(path: Path) -> PlantFile:
    """The plant in a file, in its own unit of time."""
    with about(path):
        contents = _read_contents(path)
        plant = build_plant(contents.entries)
    warn_about(path, contents.doubts)
    return PlantFile(plant, contents.source, contents.time_unit)


def _read_contents(path: Path) -> Contents:
    flat_readers: dict[str, Callable[[Path], Any]] = {
        ".toml": _read_toml,
        ".json": read_json,
        ".npz": partial(read_npz, check_shape=_check_shape),
    }
    check_file(path, _MOST_MEGABYTES)
    found = binary_format(path) or text_format(path)
    suffix = {MAT: ".mat", NPZ: ".npz", JSON: ".json"}.get(found or "", path.suffix.lower())
    if found and found not in (MAT, NPZ, JSON):
        raise wrong_format(found, "A plant file must be TOML, JSON, NPZ or MAT.")
    if suffix == ".mat":
        return read_matlab(path)
    if suffix not in flat_readers:
        raise InputError(f"a plant file must end in one of {', '.join(flat_readers)}, .mat.")
    entries = flat_readers[suffix](path)
    if not isinstance(entries, dict):
        raise InputError("a plant file must hold keys such as A, B and C at its top level.")
    return Contents(entries)


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, _MOST_TOML_MEGABYTES)
    # The parser's cost grows with the square of a dotted key's length.
    for line in text.split("\n"):
        key = line.partition("=")[0]
        if key.count(".") > _MOST_DOTS and line.count(",") < _COMMAS_IN_A_ROW:
            raise InputError("the file is nested too deeply.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("the file is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"this is not valid TOML, or is truncated: {error}.") from None


def _check_shape(name: str, shape: tuple[int, ...]) -> None:
    # The ends of w and v may be samples.
    if name in MATRIX_ENDS or not name.lower().endswith(("_lower", "_upper")):
        check_size(name, shape)
