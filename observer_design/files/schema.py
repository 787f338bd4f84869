"""The keys of a plant file, and the plant that they describe."""

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, as_matrix, as_real, as_square
from ..display import listing
from ..errors import InputError
from ..model.interval import Interval
from ..model.labelling.labels import is_default
from ..model.plant import Plant

NAME_KEYS = ("states", "inputs", "outputs")
KEYS = (
    *"ABCDGHE",
    "dt",
    "sample_time",
    *(f"{name}_{end}" for name in ("w", "v", "x0", "limits") for end in ("lower", "upper")),
    *NAME_KEYS,
    "units",
)
_BY_FOLDED = {key.casefold(): key for key in KEYS}
# The ends of an interval matrix keep their case, since a script's a_lower is the end of a parameter.
MATRIX_ENDS = tuple(f"{letter}_{end}" for letter in "ABCDGH" for end in ("lower", "upper"))
# Inverting a descriptor matrix with a larger condition number costs more than half the digits.
_LARGEST_CONDITION = 1e8


@dataclass(frozen=True)
class Contents:
    """What a reader found in a plant file.

    Attributes
    ----------
    entries : dict
        The values, by key.
    source : str
        Where in the file they stand, if it may hold other things too.
    time_unit : str
        The plant's unit of time.
    doubts : tuple of str
        What may have been misread.
    """

    entries: dict[str, Any]
    source: str = ""
    time_unit: str = "seconds"
    doubts: tuple[str, ...] = ()


def schema_key(name: str) -> str | None:
    """The key that a name stands for, in any letter case."""
    return name.strip() if name.strip() in MATRIX_ENDS else _BY_FOLDED.get(name.strip().casefold())


def similar_key(name: str, closeness: float) -> str | None:
    """The key that a name may be a misspelling of."""
    matches = difflib.get_close_matches(name.strip().casefold()[:40], _BY_FOLDED, 1, closeness)
    return _BY_FOLDED[matches[0]] if matches else None


def build_plant(entries: dict[str, Any]) -> Plant:
    """The plant from the entries of a file."""
    values: dict[str, Any] = {}
    for name, value in entries.items():
        key = schema_key(name)
        if key is None:
            guess = name.capitalize() if name.capitalize() in MATRIX_ENDS else similar_key(name, closeness=0.6)
            remedy = f"Did you mean {guess!r}?" if guess else f"The keys are {', '.join(KEYS)}, A_lower and the like."
            raise InputError(f"unknown key {name[:40]!r}. {remedy}")
        if key in values:
            raise InputError(f"the key {key} stands twice, in different letter case. Keep one.")
        if value is None and key == "dt":
            raise InputError("dt is null. Is the plant continuous (dt = 0) or discrete (dt = its period)?")
        values[key] = value
    values = {key: value for key, value in values.items() if value is not None}
    uncertain = {key: matrix for key in "ABCDGH" if (matrix := _interval_matrix(key, values)) is not None}
    values |= uncertain
    if missing := [key for key in "ABC" if key not in values]:
        raise InputError(f"the file lacks {listing(missing)}. A plant needs the matrices A, B and C.")

    driven = {key: values[key] for key in "ABG" if key in values}
    if "E" in values:
        if uncertain.keys() & driven.keys():
            raise InputError("E cannot be applied to interval matrices. Save the plant as dx/dt = A x + B u.")
        n = len(as_square("A", values["A"]))
        matrices = {key: as_matrix(key, value, n) for key, value in driven.items()}
        driven = _apply_descriptor(as_matrix("E", values["E"], n, n), matrices)
    D, H = (None if key not in values or _is_lone_zero(key, values[key]) else values[key] for key in "DH")
    return Plant(
        (driven["A"], driven["B"], values["C"], D),
        G=driven.get("G"),
        H=0 if H is None and "H" in values else H,
        w=_interval("w", values),
        v=_interval("v", values),
        x0=_interval("x0", values),
        limits=_interval("limits", values),
        sample_time=values.get("sample_time"),
        dt=values.get("dt"),
        states=_names(values.get("states")),
        inputs=_names(values.get("inputs")),
        outputs=_names(values.get("outputs")),
        units=_units(values),
    )


def _units(values: dict[str, Any]) -> dict[str, str]:
    """Units by signal name, from a table or from pairs of a name and a unit."""
    value = values.get("units", {})
    if isinstance(value, np.ndarray | list):
        pairs = np.array(value, dtype=object)
        if pairs.shape[-1:] == (2,) and all(isinstance(text, str) for text in pairs.flat):
            value = {name.strip(): unit for name, unit in pairs.reshape(-1, 2).tolist()}
            if 2 * len(value) < pairs.size:
                raise InputError("units has a name twice. Keep one.")
    if not isinstance(value, dict) or not all(isinstance(unit, str) for unit in value.values()):
        raise InputError(
            'units must give each unit as text under its signal\'s name, as in units = { level = "cm" }. '
            'In an NPZ file, save pairs: units=[["level", "cm"]].'
        )
    names = [str(name) for key in NAME_KEYS for name in np.array(values.get(key, []), dtype=object).flat]
    unnamed = [letter for letter, key in zip("xuy", NAME_KEYS, strict=True) if key not in values]
    for name in value:
        if name not in names and not (is_default(name) and name[0] in unnamed):
            remedy = f"Use {listing(names, 20)}." if names else "Name the signals with states, inputs and outputs."
            raise InputError(f"units has {name[:40]!r}, which is no signal's name. {remedy}")
    return {name: unit.strip() for name, unit in value.items() if unit.strip()}


def _is_lone_zero(key: str, value: Any) -> bool:
    if isinstance(value, Interval):
        return False
    array = as_real(key, value)
    return array.size == 1 and not array.any()


def _names(value: Any) -> Any:
    return np.ravel(value).tolist() if isinstance(value, np.ndarray) else value


def _interval(name: str, values: dict[str, Any]) -> Interval | None:
    keys = f"{name}_lower", f"{name}_upper"
    if missing := [key for key in keys if key not in values]:
        if len(missing) == 1:
            raise InputError(f"the file lacks {missing[0]}. Give both ends of {name}, or neither.")
        return None
    ends = [as_real(key, values[key]) for key in keys]
    try:
        # MATLAB has no flat arrays, so a row is a vector, as a column is.
        return Interval(*(end[0] if end.ndim == 2 and len(end) == 1 else end for end in ends))
    except InputError as error:
        raise InputError(f"{keys[0]} and {keys[1]}: {error}") from None


def _interval_matrix(name: str, values: dict[str, Any]) -> Interval | None:
    given = [key for key in (f"{name}_lower", f"{name}_upper") if key in values]
    if given and name in values:
        raise InputError(f"the file has both {name} and {given[0]}. Give the matrix, or its two ends.")
    if len(given) < 2:
        return _interval(name, values)
    lower, upper = (as_real(key, values[key]) for key in given)
    if lower.shape != upper.shape:
        raise InputError(f"{given[0]} has shape {lower.shape}, but {given[1]} has {upper.shape}. Give both one shape.")
    if np.any(lower > upper):
        entry = np.argwhere(np.atleast_1d(lower > upper))[0].tolist()
        raise InputError(f"{given[0]}{entry} is above {given[1]}{entry}. Swap the two.")
    return _interval(name, values)


def _apply_descriptor(E: Array, matrices: dict[str, Array]) -> dict[str, Array]:
    """Solve E dx/dt = ... for dx/dt, unless that would cost more than half the digits."""
    try:
        # The condition number under the best scaling of rows and columns, so that units do not count.
        condition = np.abs(np.linalg.eigvals(np.abs(np.linalg.inv(E)) @ np.abs(E))).max()
    except np.linalg.LinAlgError:
        condition = np.inf
    if condition > _LARGEST_CONDITION:
        raise InputError(
            "the descriptor matrix E is singular, or nearly so. Eliminate the algebraic states, and save the "
            "plant as dx/dt = A x + B u."
        )
    # Rows of equal size let the solver choose good pivots.
    row_sizes = np.abs(E).max(axis=1, keepdims=True)
    return {key: np.linalg.solve(E / row_sizes, matrix / row_sizes) for key, matrix in matrices.items()}
