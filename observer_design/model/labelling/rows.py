"""Check the pandas row indexes of a run's data against each other and against t.

Samples are read by position, so row indexes that put the same rows in another order are refused.
"""

import sys
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ...arrays import Array, is_pandas
from ...errors import InputError, warn
from .labelled import labelled_parts, text_labels
from .labels import order_of

# Row indexes, each with the words by which an error names its owner.
RowIndexes = list[tuple[str, Any]]

# Stamps that differ from t by less than this share of its mean step are those of t, rounded.
_SAME_STAMP = 0.1


def rows_of(argument: str, value: Any, names: Sequence[str] | None = None) -> RowIndexes:
    """The pandas indexes that run over the samples. With names, only those of the parts that are read."""
    if is_pandas(value, "DataFrame"):
        return [(argument, value.index)]
    if is_pandas(value, "Series"):
        return [] if text_labels(value.index) else [(argument, value.index)]
    if found := labelled_parts(value):
        order = None if names is None else order_of(argument, found[0], tuple(names))
        parts = [(repr(found[0][each]), found[1][each]) for each in order or range(len(found[0]))]
    elif isinstance(value, list | tuple) and "pandas" in sys.modules:
        parts = [(str(position), part) for position, part in enumerate(value) if isinstance(part, _pandas().Series)]
    else:
        return []
    return [(f"{argument}[{key}]", part.index) for key, part in parts if is_pandas(part, "Series")]


def check_same_order(rows: RowIndexes) -> None:
    """Refuse pandas indexes that hold the same labels in different orders.

    Only warn if they belong to different arguments and one is the default 0, 1, 2, ..., as the rows may still agree.
    """
    for (first, index), (second, other) in combinations(rows, 2):
        if not _is_reordering(index, other):
            continue
        # A sorted log keeps its old row numbers, and a frame that was built from it has new ones.
        are_one_argument = first.partition("[")[0] == second.partition("[")[0]
        if are_one_argument or not (_is_default(index) or _is_default(other)):
            raise InputError(_differing(first, second))
        warn(_differing(first, second))


def check_rows(t: Any, times: Array, rows: RowIndexes) -> None:
    """Refuse indexes that disagree in order with each other, or with t, which was read as `times`."""
    rows = [(name, index) for name, index in rows if len(index) == len(times)]
    for name, index in rows:
        if _runs_against(index, t, times):
            raise InputError(
                f"{name} has an index of times that is not in the order of t. Sort it with .sort_index(). If its rows "
                "already follow t, drop the index with .reset_index(drop=True)."
            )
    check_same_order([("t", t.index), *rows] if is_pandas(t, "Series") else rows)


def _is_default(index: Any) -> bool:
    return bool(index.equals(_pandas().RangeIndex(len(index))))


def _pandas() -> Any:
    """The pandas module, without importing it. Whoever has made an index has loaded it."""
    return sys.modules["pandas"]


def _differing(first: str, second: str) -> str:
    return (
        f"{second} has the index of {first} in another order. Put both in the order of time, as with .sort_index() or "
        ".reindex(...). If their rows already belong together, drop both indexes with .reset_index(drop=True)."
    )


def _is_reordering(index: Any, other: Any) -> bool:
    if index.nlevels != other.nlevels or index.equals(other):
        return False
    if index.is_monotonic_increasing and other.is_monotonic_increasing:
        return False
    index, other = index.unique(), other.unique()
    if len(index) != len(other):
        return False
    places = index.get_indexer_for(other)
    return bool((places >= 0).all() and (np.diff(places) < 0).any())


def _is_temporal(index: Any) -> bool:
    # An Arrow-backed index tells its kind only by its dtype.
    return index.dtype.kind in "mM" or index.inferred_type.startswith(("date", "timedelta", "period"))


def _ticks(index: Any) -> np.ndarray:
    """The times of an index as whole numbers, however it stores them."""
    if hasattr(index, "asi8"):
        return np.asarray(index.asi8)
    is_duration = index.dtype.kind == "m" or index.inferred_type == "timedelta"
    stamps = index.astype(object)
    return np.asarray((_pandas().to_timedelta(stamps) if is_duration else _pandas().to_datetime(stamps, utc=True)).asi8)


def _runs_against(index: Any, t: Any, times: Array) -> bool:
    """Whether the index holds the times of the samples, out of order."""
    if index.nlevels > 1 or index.is_monotonic_increasing:
        return False
    index, times = index[index.notna()], times[index.notna()]
    if index.is_monotonic_increasing or times[0] == times[-1]:
        return False
    span = times[-1] - times[0]
    if _is_temporal(index):
        if index.is_monotonic_decreasing or (np.ndim(t) == 1 and _is_temporal(_pandas().Index(t))):
            return True
        # Beside numbers, a clock that was set back is no fault. So the stamps must be t's, in some unit.
        ticks = np.sort(_ticks(index))
        stamps = times[0] + span * ((ticks - ticks[0]) / (ticks[-1] - ticks[0]))
    elif index.dtype.kind in "iuf":
        stamps = np.sort(index.to_numpy(dtype=float))
        # Row numbers that a sort has left behind are no times, even if t counts from zero too.
        if index.dtype.kind != "f" and np.array_equal(stamps, np.arange(len(stamps))):
            return False
    else:
        return False
    return bool(np.abs(stamps - times).max() <= _SAME_STAMP * span / (len(times) - 1))
