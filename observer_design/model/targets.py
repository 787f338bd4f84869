"""The signals that an observer bounds: combinations of the states, or states and outputs by name."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, as_matrix, frozen
from ..display import listing
from ..errors import InputError, UnknownSignalError
from .labelling.labelled import matrix_in_order
from .labelling.labels import find_labels, is_default
from .plant import Plant


class Targets(NamedTuple):
    """The signals that an observer bounds, as the rows of Z x, with their names.

    Z is None for the states themselves. `outputs` maps each row that is an output with more to it than C x, such as D u
    + H w, to the index of that output.
    """

    Z: Array | None
    names: tuple[str, ...]
    outputs: dict[int, int]


def as_targets(targets: Any, plant: Plant) -> Targets:
    """Check the argument `targets`."""
    if isinstance(targets, Targets):
        return targets
    if targets is None:
        return Targets(None, plant.states, {})
    if isinstance(targets, Mapping):
        return _from_dict(targets, plant)
    entries = [targets] if isinstance(targets, str) else targets
    if np.iterable(entries) and not hasattr(entries, "axes") and any(isinstance(entry, str) for entry in entries):
        return _by_name(list(entries), plant)
    if callable(targets) or (isinstance(targets, list | tuple) and any(map(callable, targets))):
        raise InputError("targets needs a name for each function. Give a dict, such as {'power': function}.")
    Z = _as_rows("targets", targets, plant)
    if not len(Z):
        raise InputError("targets has no rows. Give one for each signal to bound, or omit it.")
    return Targets(Z, _names_of_rows(Z, plant), {})


def _as_rows(name: str, value: Any, plant: Plant) -> Array:
    """Check targets that are given as a matrix, and return it as Z.

    Rows that leave out the plant's unknown constants get zeros for them.
    """
    n, constants = len(plant.states), len(plant._nonlinear.constant_names) if plant._nonlinear else 0
    own = n - constants if constants and np.shape(value)[-1:] == (n - constants,) else n
    Z = as_matrix(name, matrix_in_order(name, value, None, plant.states[:own]), None, own)
    Z = Z if own == n else frozen(np.pad(Z, [(0, 0), (0, constants)]))
    if np.any(Z[:, np.isin(plant.states, plant.angles)] % 1):
        raise InputError(f"{name} has a fraction of an angle, which is defined only modulo 2π. Use whole multiples.")
    return Z


def check_keys(targets: Mapping[Any, Any]) -> None:
    if not targets or not all(isinstance(name, str) and name for name in targets):
        raise InputError("targets must have at least one entry, and text as its keys, which name the bounds.")


def _from_dict(targets: Mapping[Any, Any], plant: Plant) -> Targets:
    check_keys(targets)
    rows, outputs = [], dict[int, int]()
    for place, (name, value) in enumerate(targets.items()):
        if callable(value):
            raise InputError(
                f"targets[{name!r}] is a function, which only an observer can bound. Give a name or a row."
            )
        one = (
            _by_name([value], plant)
            if isinstance(value, str)
            else Targets(_as_rows(f"targets[{name!r}]", value, plant), (), {})
        )
        assert one.Z is not None
        if len(one.Z) != 1:
            raise InputError(f"targets[{name!r}] has {len(one.Z)} rows. Give each row a name of its own.")
        rows.append(one.Z[0])
        outputs |= dict.fromkeys([place], one.outputs[0]) if one.outputs else {}
    return Targets(frozen(np.array(rows)), tuple(targets), outputs)


def _by_name(wanted: list[Any], plant: Plant) -> Targets:
    if not all(isinstance(name, str) for name in wanted):
        raise InputError("targets mixes names with numbers. Give a list of names, or a matrix.")
    # A name that a state and an output share means the state.
    known = plant.states + tuple("" if name in plant.states else name for name in plant.outputs)
    found = []
    for name in wanted:
        (row,) = find_labels(known, [name])
        if row is None:
            raise UnknownSignalError(
                f"targets has {name!r}, but must name one of {listing(list(filter(None, known)), 20)}."
            )
        if row in found:
            raise InputError(f"targets names {known[row]!r} twice. Keep one.")
        found.append(row)
    n, is_fed = len(plant.states), has_feedthrough(plant)
    outputs = {target: row - n for target, row in enumerate(found) if row >= n and is_fed[row - n]}
    Z = as_matrix("targets", np.vstack([np.eye(n), _readout(plant)])[found])
    return Targets(Z, tuple(known[row] for row in found), outputs)


def _readout(plant: Plant) -> Array:
    """The output matrix C, or zeros for a nonlinear plant, whose outputs have no such linear part."""
    return plant.C if plant.system is None else np.zeros((len(plant.outputs), len(plant.states)))


def has_feedthrough(plant: Plant) -> np.ndarray:
    """For each output, whether it is more than a known row of C times x."""
    if plant.system is not None:
        return np.ones(len(plant.outputs), dtype=bool)
    return np.asarray(np.hstack([plant.D, plant.H, plant.C_radius, plant.D_radius, plant.H_radius]).any(axis=1))


def _names_of_rows(Z: Array, plant: Plant) -> tuple[str, ...]:
    """Name each row of the target matrix Z.

    A row that is a state, or an output that is exactly C x, keeps that name. The others are z[0] and so on.
    """
    is_whole = ~has_feedthrough(plant)
    rows = np.vstack([_readout(plant)[is_whole], np.eye(len(plant.states))])
    known = [name for name, whole in zip(plant.outputs, is_whole, strict=True) if whole] + list(plant.states)
    names: list[str] = []
    for index, target in enumerate(Z):
        equal_rows = np.flatnonzero((rows == target).all(axis=1))
        matches = [known[row] for row in equal_rows if known[row] not in names]
        # A name that the user gave says more than a default one such as y[0].
        chosen_by_user = [name for name in matches if not is_default(name)]
        candidates = chosen_by_user or matches or [f"z[{index}]"]
        names.append(candidates[0])
    return tuple(names)


def angles_among(targets: Targets, plant: Plant) -> np.ndarray:
    """Which targets are defined only modulo 2π."""
    is_angle = np.isin(plant.states, plant.angles)
    if targets.Z is None:
        return is_angle
    found = np.asarray(targets.Z[:, is_angle].any(axis=1))
    found[list(targets.outputs)] = np.isin(plant.outputs, plant.angles)[list(targets.outputs.values())]
    return found


def are_states(Z: Array) -> np.ndarray:
    """For each row, whether it picks one state as it is."""
    return np.asarray((np.count_nonzero(Z, axis=1) == 1) & (Z.sum(axis=1) == 1))
