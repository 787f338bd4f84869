"""Frames, rows and dicts as plain arrays in the plant's order. Data without labels passes through."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import as_real, is_pandas
from ...errors import InputError, warn
from .labels import order_of

Labels = tuple[str, ...]


def is_frame(value: Any) -> bool:
    """Whether this is a table with a column for each signal, from pandas or a library like it."""
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def text_labels(axis: Any) -> Labels | None:
    """The labels along an axis, unless they are positions or times. Of several levels, the last is the signal's."""
    if getattr(getattr(axis, "dtype", None), "kind", "O") in "iufmMb":
        return None
    labels = [label[-1] if isinstance(label, tuple) and label else label for label in axis]
    return tuple(map(str, labels)) if any(isinstance(label, str) for label in labels) else None


def labelled_parts(value: Any) -> tuple[Labels, list[Any]] | None:
    """The labels of data that has one for each signal, and the number or the samples under each."""
    if type(value) is np.ndarray and value.dtype.names is None:
        return None
    if is_pandas(value, "DataFrame"):
        labels, parts = text_labels(value.columns), [column for _, column in value.items()]
    elif is_frame(value):
        labels, parts = text_labels(value.columns), [value[column] for column in value.columns]
    elif is_pandas(value, "Series"):
        labels = text_labels(value.index)
        parts = [None if missing else part for part, missing in zip(value, value.isna(), strict=True)] if labels else []
    elif isinstance(value, Mapping):
        labels, parts = tuple(map(str, value)), list(value.values())
    elif isinstance(value, tuple) and hasattr(value, "_fields"):
        labels, parts = value._fields, list(value)
    elif fields := getattr(getattr(value, "dtype", None), "names", None):
        labels, parts = fields, [value[field] for field in fields]
    elif isinstance(value, list | tuple) and value and all(is_pandas(part, "Series") for part in value):
        labels, parts = text_labels([part.name for part in value]), list(value)
    else:
        return None
    return None if labels is None else (labels, parts)


def in_order(argument: str, value: Any, names: Sequence[str]) -> Any:
    """Labelled data as an array with the signals along its first axis, in the order of these names."""
    if (found := labelled_parts(value)) is None:
        if is_pandas(value, "Series") and isinstance(value.name, str) and len(names) == 1:
            order_of(argument, (value.name,), tuple(names))  # Raises if the samples are another signal's.
        return value
    labels, parts = found
    order = order_of(argument, labels, tuple(names))
    if order is None and len(labels) != len(names):
        raise InputError(
            f"{argument} must have a label for each of {list(names)}, but has {list(labels[:12])}. Rename or drop some."
        )
    chosen = parts if order is None else [parts[position] for position in order]
    return as_real(argument, [as_real(argument, part) for part in chosen])


def warn_of_named_signal(argument: str, value: Any, names: Labels) -> None:
    """Warn if a python-control `NamedSignal` has the plant's names in another order.

    It keeps its old labels when rows are selected, so they cannot be trusted to reorder it.
    """
    labels = tuple(getattr(value, "signal_labels", None) or ()) if isinstance(value, np.ndarray) else ()
    if labels != names and sorted(labels) == sorted(names):
        warn(
            f"{argument} is a NamedSignal with the labels {list(labels)}, but is read by position as {list(names)}, "
            f"since a selection keeps its old labels. Pass np.asarray(signal[{list(names)}]) of the whole signal."
        )


def matrix_in_order(argument: str, value: Any, rows: Sequence[str] | None, columns: Sequence[str] | None) -> Any:
    """A frame with its rows and columns in the order of these names. A Series is the one row or column that fits."""
    if is_pandas(value, "Series"):
        labels = text_labels(value.index) or ()
        fitting = [names for names in (rows, columns) if names is not None and len(names) == len(labels)]
        return in_order(argument, value, fitting[0]) if fitting else value
    if not is_pandas(value, "DataFrame"):
        return value
    for axis, names in enumerate((rows, columns)):
        labels_here = text_labels(value.axes[axis])
        if labels_here and names is not None and len(labels_here) == len(names):
            order = order_of(argument, labels_here, tuple(names))
            value = value if order is None else value.take(list(order), axis=axis)
    return value


def axis_labels(labels: Labels | None, given: Any) -> Labels | None:
    """The labels along one axis of a frame, in the order of the names in `given` if those match."""
    names = tuple(map(str, given)) if isinstance(given, list | tuple | np.ndarray) else None
    if labels is None or names is None or len(names) != len(labels):
        return labels or names
    order = order_of("sys", labels, names)
    return labels if order is None else tuple(labels[position] for position in order)
