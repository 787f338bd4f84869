"""Turn what users pass into checked float arrays."""

import sys
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

# A larger matrix is refused before it can fill the memory.
MAX_DIMENSION = 4000


def is_pandas(value: Any, kind: str) -> bool:
    """Whether value is a pandas object of that class, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind))


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a matrix that is too large, before any memory is spent on it."""
    if max(shape, default=0) > MAX_DIMENSION:
        raise InputError(
            f"{name} has shape {shape}, which is too large: the limit is {MAX_DIMENSION} states, inputs "
            "or outputs. Reduce the model's order first."
        )


def as_real(name: str, value: Any) -> Array:
    """Convert to floats, copying only if needed. None and masked entries become NaN."""
    # A sparse matrix may be far too large to make dense, and pandas has a missing value that NumPy cannot convert.
    if hasattr(value, "toarray"):
        check_size(name, value.shape)
        value = value.toarray()
    elif is_pandas(value, "DataFrame") or is_pandas(value, "Series"):
        has_missing = value.isna().to_numpy().any()
        value = value.to_numpy(dtype=object, na_value=np.nan) if has_missing else value
    try:
        # NumPy drops the masks of rows that come in a list.
        if isinstance(value, list | tuple) and any(np.ma.isMaskedArray(row) for row in value):
            value = [np.ma.filled(np.ma.asarray(row, dtype=float), np.nan) for row in value]
        array = np.asarray(value)
        if array.dtype.kind == "c":
            if np.any(array.imag):
                raise TypeError("it is complex")
            array = array.real
        # Booleans, integers, floats and Python objects may be numbers. NumPy would convert text and dates as well.
        if array.dtype.kind not in "biufO":
            raise TypeError("it holds dates or durations" if array.dtype.kind in "mM" else "it holds text")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as cause:
        raise InputError(f"{name} must be real numbers, in rows of equal length ({cause}).") from None
    return np.where(np.ma.getmaskarray(value), np.nan, array) if np.ma.isMaskedArray(value) else array


def frozen(array: Array) -> Array:
    """A read-only copy."""
    return read_only(np.array(array, dtype=float, order="C"))


def read_only(array: Array) -> Array:
    """Make an array read-only without copying it. No one else may hold it."""
    array = np.asarray(array)
    array.flags.writeable = False
    return array


def as_matrix(name: str, value: Any, rows: int | None = None, columns: int | None = None) -> Array:
    """A finite read-only matrix. A flat array is the one row or column that fits."""
    if len(getattr(value, "shape", ())) == 2:
        check_size(name, value.shape)
    matrix = as_real(name, value)
    given = matrix.shape
    if matrix.ndim < 2:
        is_column = rows is not None and matrix.size == rows and columns in (None, 1)
        matrix = matrix.reshape((-1, 1) if is_column else (1, -1))
    wanted = (rows, columns)

    def fits(shape: tuple[int, ...]) -> bool:
        return len(shape) == 2 and all(size in (None, got) for size, got in zip(wanted, shape, strict=True))

    if not fits(matrix.shape):
        expected = ", ".join("any" if size is None else str(size) for size in wanted)
        remedy = " It fits when transposed." if len(given) == 2 and fits(given[::-1]) else ""
        raise InputError(f"{name} must have shape ({expected}), but has shape {given}.{remedy}")
    check_size(name, matrix.shape)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{name} must be finite, but {name}[{row}, {column}] is {matrix[row, column]}.")
    return frozen(matrix)


def as_square(name: str, value: Any) -> Array:
    """A finite, square, nonempty matrix."""
    matrix = as_matrix(name, value)
    if matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be square, with one row per state, but has shape {matrix.shape}.")
    return matrix


def as_number(name: str, value: Any) -> float:
    """One finite number."""
    array = as_real(name, value)
    if array.size != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be one finite number, but is {value!r}.")
    return float(array.item())


def as_nonnegative(name: str, value: Any) -> float:
    """One finite number that is zero or more."""
    number = as_number(name, value)
    if number < 0:
        raise InputError(f"{name} must be zero or positive, but is {number:g}.")
    return number


def as_positive(name: str, value: Any) -> float:
    """One finite number above zero."""
    number = as_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, but is {number:g}.")
    return number


def as_count(name: str, value: Any, least: int) -> int:
    if not (isinstance(value, int | np.integer) and not isinstance(value, bool) and value >= least):
        raise InputError(f"{name} must be a whole number, {'one' if least else 'zero'} or more, but is {value!r}.")
    return int(value)


def as_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Check that an argument is one of these words, and return it."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {value!r}.")
    return value
