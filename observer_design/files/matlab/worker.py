"""Flatten a MAT file into plain arrays by path, such as "sys/Data_/a", and write them as NPZ to stdout.

This runs as a script in a process of its own, because a damaged or deeply nested file can crash the readers.
Its arguments are the file, the largest dimension to accept, and whether to use mat-io.
"""

import io
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

# Prefixes of the text that stands in for a value.
UNREADABLE, FAILURE = "unreadable: ", "failure"
# The field that holds an object's class. No field of MATLAB's has a space in its name.
CLASS = "class name"
_DEEPEST = 8
_MOST_BYTES = 3 * 2**30
_EXTRA = "needs mat-io. Install it with: pip install mat-io"


def _leaves(path: str, value: Any, largest: int) -> Iterator[tuple[str, Any]]:
    if class_name := getattr(value, "classname", None):
        yield f"{path}/{CLASS}", str(class_name)
    if path.count("/") > _DEEPEST:
        yield path, UNREADABLE + "is nested too deeply"
    elif type(value).__name__ == "MatlabOpaque" and not hasattr(value, "properties"):
        yield path, UNREADABLE + "is a MATLAB object, which " + _EXTRA
    elif isinstance(getattr(value, "properties", value), dict):
        for name, inner in getattr(value, "properties", value).items():
            yield from _leaves(f"{path}/{name}", inner, largest)
    elif (
        len(shape := getattr(value, "shape", ())) == 2
        and (min(shape) > 1 or hasattr(value, "toarray"))
        and max(shape) > largest
    ):
        yield path, UNREADABLE + f"is too large: it has shape {shape}, and the limit is {largest} states"
    elif hasattr(value, "toarray"):
        yield path, value.toarray()
    elif not isinstance(value, np.ndarray):
        yield path, value if isinstance(value, str | float | int) else UNREADABLE + "is not a matrix"
    elif value.dtype.kind in "biufcUT":
        yield path, np.array(value.tolist(), dtype=str) if value.dtype.kind == "T" else np.asarray(value)
    elif value.dtype.kind == "O" and all(
        np.asarray(item).dtype.kind in "UT" or not np.size(item) for item in value.flat
    ):
        yield path, np.array(["".join(np.ravel(item).tolist()) for item in value.flat], dtype=str)
    else:
        for index, item in enumerate(value.flat[:16]):
            fields = {name: item[name] for name in value.dtype.names} if value.dtype.names else item
            yield from _leaves(path if value.size == 1 else f"{path}({index + 1})", fields, largest)


def _variable_leaves(name: str, value: Any, largest: int) -> dict[str, Any]:
    """Flatten one variable into arrays by path, or mark it as unreadable.

    A variable of a kind that cannot be flattened must not keep the plant beside it from being read.
    """
    try:
        return dict(_leaves(f"/{name}", value, largest))
    except (TypeError, ValueError, AttributeError):
        return {f"/{name}": UNREADABLE + "is not a matrix"}


def _variables(path: str, largest: int, has_matio: bool) -> dict[str, Any]:
    from scipy.io import matlab

    is_hdf5, variables = matlab.matfile_version(path)[0] == 2, {}
    if not is_hdf5:
        try:
            listed = matlab.whosmat(path)
        except TypeError:  # SciPy cannot list an object.
            listed = []
        huge = {name: shape for name, shape, _ in listed if min(shape, default=0) > largest}
        wanted = [name for name, _, _ in listed if name not in huge] if huge else None
        variables = matlab.loadmat(path, variable_names=wanted)
        variables |= {name: np.broadcast_to(0.0, shape[:2]) for name, shape in huge.items()}
    if has_matio and (is_hdf5 or "__function_workspace__" in variables):
        import matio

        try:
            return dict(matio.load_from_mat(path))
        except Exception:  # An object that mat-io cannot read is no part of a plant in loose variables.
            if not {"A", "B", "C"} <= set(variables):
                raise
    if is_hdf5:
        raise ImportError("a MATLAB v7.3 file " + _EXTRA)
    return variables


def _main(path: str, largest: str, has_matio: str) -> None:
    if sys.platform == "linux":
        import resource

        ceiling = resource.getrlimit(resource.RLIMIT_DATA)[1]
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES if ceiling < 0 else min(_MOST_BYTES, ceiling), ceiling))
    warnings.simplefilter("ignore")
    leaves: dict[str, Any] = {}
    try:
        for name, value in _variables(path, int(largest), has_matio == "True").items():
            leaves.update({} if name.startswith("__") else _variable_leaves(name, value, int(largest)))
    except ImportError as error:
        leaves = {FAILURE: f"{error}."}
    except MemoryError:
        leaves = {FAILURE: "the file is too large, or is damaged."}
    except Exception as error:  # Damage surfaces as almost any type.
        leaves = {FAILURE: f"this is not a readable MAT file: it is damaged or truncated ({str(error)[:200]})."}
    buffer = io.BytesIO()
    np.savez(buffer, **leaves)
    sys.stdout.buffer.write(buffer.getvalue())


if __name__ == "__main__":
    _main(*sys.argv[1:])
