"""Intervals: what is known about a disturbance, a noise or a state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_real, frozen, read_only
from ..enclosures.turns import turned, turns_between
from ..errors import InputError
from ..storage import Stored, store_as
from .labelling.labelled import Labels, in_order, is_frame, labelled_parts, matrix_in_order, text_labels
from .labelling.labels import order_of
from .labelling.rows import RowIndexes, check_same_order, rows_of

# In place of the labels of its rows, for an interval of a frame and an array.
MIXED_ENDS = ("",)
End = ArrayLike | Callable[[float], ArrayLike]


@dataclass(frozen=True, eq=False)
class LinearCombination(Stored):
    """The function of time a·first + b·second, where either part may be a constant."""

    a: float
    first: Any
    b: float
    second: Any

    _read_only = ("first", "second")

    def __call__(self, time: float) -> Array:
        first = self.first(time) if callable(self.first) else self.first
        second = self.second(time) if callable(self.second) else self.second
        return self.a * np.asarray(first) + self.b * np.asarray(second)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Interval(Stored):
    """All values between a lower and an upper end, entry by entry.

    Parameters
    ----------
    lower, upper : number, vector, matrix, function of time, or samples
        A single number applies to every signal. Samples are shaped (signals, time), and each holds until the next.
        The labels of a dict, a pandas Series or a frame are matched to the plant's names. If one end is a matrix and
        the other a vector, the vector has one entry for each row.

    Attributes
    ----------
    lower, upper, center, radius
        Arrays, or functions of time if an end is one.

    Raises
    ------
    InputError
        An end is NaN, the lower exceeds the upper, or their shapes do not agree.

    See Also
    --------
    Interval.around : From a centre and a radius.
    Plant : Takes intervals for w, v, x0 and uncertain matrices.

    Examples
    --------
    >>> x0 = od.Interval([0, -1], [4, 1])
    >>> x0.center, x0.radius
    (array([2., 0.]), array([2., 1.]))

    An end may be a function of time:

    >>> w = od.Interval(0, lambda t: 1 + t)
    >>> float(w.radius(3))
    2.0
    """

    lower: Any
    upper: Any

    _read_only = ("lower", "upper", "center", "radius")
    # The signal of each entry, if the ends came with labels.
    _labels = None  # type: Labels | None
    # If the ends were frames, the labels of their rows, if any. A matrix needs to know.
    _frame_rows = None  # type: Labels | None
    # Whether one end has labels, and the other differs between the signals but has none.
    _has_plain_end = False
    # Whether an end was a single column, which is kept as a vector. A parameter needs its shape back.
    _was_column = False
    # Which entries of a live step's bounds are defined modulo 2π, if any.
    _is_angle = None  # type: Any
    # The pandas indexes of the ends, for a run to compare with its own.
    _indexes = ()  # type: tuple[Any, ...]

    def __init__(self, lower: End, upper: End) -> None:
        upper, frame_rows = _with_rows_of(lower, "upper", upper)
        low, high, labels = _pair("lower", lower, "upper", upper)
        if not (callable(low) or callable(high)) and np.any(low > high):
            index = tuple(int(i) for i in np.argwhere(low > high)[0])
            where = f" at index {list(index)}" if index else ""
            raise InputError(
                f"lower is above upper{where}: {low[index]:g} > {high[index]:g}. Swap the ends, or use "
                "Interval.around(center, radius)."
            )
        self.__dict__.update(lower=low, upper=high, _labels=labels, _frame_rows=frame_rows)
        self.__dict__.update(_layout(("lower", lower, low), ("upper", upper, high)))

    @classmethod
    def around(cls, center: End, radius: End) -> "Interval":
        """Return the interval from center − radius to center + radius.

        Parameters
        ----------
        center, radius : number, vector, matrix, function of time, or samples
            Given like the ends of an `Interval`. The radius must not be negative.

        Returns
        -------
        Interval
            It holds every value within the radius of the centre.

        Raises
        ------
        InputError
            A radius is negative, or the shapes do not agree.

        See Also
        --------
        Interval : From the two ends.

        Examples
        --------
        >>> od.Interval.around([10, 20], 0.5)
        Interval([ 9.5, 19.5], [10.5, 20.5])
        """
        radius, frame_rows = _with_rows_of(center, "radius", radius)
        middle, half, labels = _pair("center", center, "radius", radius)
        if not callable(half) and np.any(half < 0):
            raise InputError(f"radius must not be negative, but holds {half.min():g}.")
        if not (callable(middle) or callable(half)):
            interval = cls(middle - half, middle + half)
            interval.__dict__.update(_labels=labels, _frame_rows=frame_rows)
            interval.__dict__.update(_layout(("center", center, middle), ("radius", radius, half)))
            return interval
        # The centre and the radius are kept as given, so that a constant radius stays a constant.
        interval = unchecked(LinearCombination(1, middle, -1, half), LinearCombination(1, middle, 1, half), labels)
        interval.__dict__.update(center=middle, radius=half)
        return interval

    @cached_property
    def center(self) -> Any:
        """The middle of the interval."""
        if callable(self.lower) or callable(self.upper):
            return LinearCombination(0.5, self.lower, 0.5, self.upper)
        return read_only(midpoint(self.lower, self.upper))

    @cached_property
    def radius(self) -> Any:
        """Half the width of the interval."""
        if callable(self.lower) or callable(self.upper):
            return LinearCombination(-0.5, self.lower, 0.5, self.upper)
        # Halving first keeps the difference of two huge ends from overflowing.
        return read_only(0.5 * self.upper - 0.5 * self.lower)

    def contains(self, x: ArrayLike) -> bool:
        """Return whether every entry of x lies inside, with no tolerance.

        Parameters
        ----------
        x : array_like
            Values with the shape of the ends.

        Returns
        -------
        bool
            True if all entries do.

        Raises
        ------
        InputError
            The shapes do not agree, or an end is a function of time.

        See Also
        --------
        Bounds.contains : The same for a trajectory.

        Examples
        --------
        >>> box = od.Interval([0, -1], [4, 1])
        >>> box.contains([4, 0])
        True
        >>> box.contains([4, 1.5])
        False
        """
        if callable(self.lower) or callable(self.upper):
            raise InputError("x cannot be compared with an end that is a function. Evaluate the ends first.")
        values = as_real("x", x if self._labels is None else in_order("x", x, self._labels))
        if self.lower.ndim and np.atleast_1d(values).shape != self.lower.shape:
            raise InputError(f"x must have shape {self.lower.shape}, but has shape {values.shape}.")
        if self._is_angle is not None:
            values = turned(values, self._is_angle * turns_between(values, self.center))[0]
        return bool(np.all((self.lower <= values) & (values <= self.upper)))

    def __repr__(self) -> str:
        ends = [
            "<function of time>" if callable(end) else np.array2string(end, separator=", ", threshold=12)
            for end in (self.lower, self.upper)
        ]
        return f"Interval({ends[0]}, {ends[1]})"

    def _without_caches(self, attributes: dict[str, Any]) -> dict[str, Any]:
        kept = super()._without_caches(attributes)
        kept.pop("_indexes", None)  # A pickle must load without pandas.
        # The centre and radius given to `around` with a function are no caches. Computed from the ends, they would
        # differ by rounding, and a constant radius would turn into a function.
        lower = attributes["lower"]
        if isinstance(lower, LinearCombination):
            for name in ("center", "radius"):
                value = attributes.get(name)
                is_from_ends = isinstance(value, LinearCombination) and value.first is lower
                if value is not None and not is_from_ends:
                    kept[name] = value
        return kept


store_as(LinearCombination, "linear combination")


def unchecked(lower: Any, upper: Any, labels: Labels | None = None) -> Interval:
    """An interval from ends that are known to be in order."""
    interval = object.__new__(Interval)
    # Each live step builds one, so this writes to the instance directly.
    ends = interval.__dict__
    ends["lower"] = lower
    ends["upper"] = upper
    ends["_labels"] = labels
    return interval


def in_order_of(argument: str, interval: Interval, names: Labels | None) -> Interval:
    """The interval with its entries put in the order of these signal names, if it has labels."""
    if interval._labels is None or names is None or interval._labels == names:
        return interval
    order = order_of(argument, interval._labels, names)
    if order is None:
        if len(interval._labels) != len(names):
            raise InputError(
                f"{argument} must have a label for each of {list(names)}, but has {list(interval._labels)}."
            )
        return interval
    if callable(interval.lower) or callable(interval.upper):
        if order != tuple(range(len(interval._labels))):
            raise InputError(
                f"{argument} has an end that is a function, so its labels must be in the order {list(names)}."
            )
        return interval
    if interval._has_plain_end and order != tuple(range(len(order))):
        raise InputError(
            f"{argument} has one end with the labels {list(interval._labels)} and one without, whose order is "
            f"unclear. Label both ends, or put both in the order {list(names)}."
        )
    ordered = unchecked(read_only(interval.lower[list(order)]), read_only(interval.upper[list(order)]), names)
    return with_indexes_of(interval, ordered)


def with_indexes_of(source: Interval, interval: Interval) -> Interval:
    """Give a new `interval` the pandas row indexes of the `source` that it was made from, and return it."""
    if source._indexes:
        interval.__dict__["_indexes"] = source._indexes
    return interval


def rows_of_bounds(argument: str, interval: Interval) -> RowIndexes:
    """The pandas row indexes of an interval's sampled ends, so that a run can check their order."""
    return [(argument, index) for index in interval._indexes] if np.ndim(interval.lower) == 2 else []


def midpoint(lower: Array, upper: Array) -> Array:
    """The middle of two ends; zero for the whole real line."""
    with np.errstate(invalid="ignore"):
        middle = 0.5 * lower + 0.5 * upper
    return np.where(np.isnan(middle), 0.0, middle) if np.isnan(middle).any() else middle


def _end(name: str, value: Any) -> Any:
    """One checked end: a function as it is, or else a read-only array."""
    if callable(value):
        return value
    array = as_real(name, value)
    if is_frame(value):
        array = array.T
    if array.ndim > 2 or np.isnan(array).any():
        raise InputError(
            f"{name} must be a number, a vector, a function of time or samples shaped (signals, time), and hold no NaN."
        )
    # A single column is a vector, not one sample of each signal.
    is_column = array.ndim == 2 and array.shape[1] == 1
    return frozen(array[:, 0] if is_column else array)


def _with_rows_of(first: Any, name: str, second: Any) -> tuple[Any, Labels | None]:
    """Put the rows of an interval's second end in the order of the first, if both are frames.

    Return that end and the row labels: None if neither end is a frame, and `MIXED_ENDS` for a frame and an array.
    """
    frames = [end for end in (first, second) if is_frame(end)]
    if not frames:
        return second, None
    if any(np.ndim(end) and not is_frame(end) for end in (first, second) if not callable(end)):
        return second, MIXED_ENDS
    rows = text_labels(getattr(frames[0], "index", ()))
    return matrix_in_order(name, second, rows, None), rows or ()


def _layout(*ends: tuple[str, Any, Any]) -> dict[str, Any]:
    """The attributes in which an `Interval` records how its ends were given: row indexes, labelling and shape.

    Each of `ends` holds a name, the end as given, and the end as checked.
    """
    rows = [each for name, given, _ in ends for each in rows_of(name, given)]
    check_same_order(rows)
    layout: dict[str, Any] = {"_indexes": tuple(index for _, index in rows)} if rows else {}
    plain = [end for _, given, end in ends if labelled_parts(given) is None]
    if len(plain) == 1 and np.ndim(plain[0]) and np.any(plain[0] != plain[0][:1]):
        layout["_has_plain_end"] = True
    if all(np.ndim(end) == 1 for _, _, end in ends) and any(_is_column(given) for _, given, _ in ends):
        layout["_was_column"] = True
    return layout


def _is_column(given: Any) -> bool:
    return not is_frame(given) and labelled_parts(given) is None and np.shape(given)[1:] == (1,)


def _pair(first_name: str, first: Any, second_name: str, second: Any) -> tuple[Any, Any, Labels | None]:
    """Two checked ends, and their labels. If both are arrays, they get the same shape and order."""
    labelled = [found[0] for found in map(labelled_parts, (first, second)) if found is not None]
    if not labelled:
        return *_of_one_shape(first_name, _end(first_name, first), second_name, _end(second_name, second)), None
    labels, ends = labelled[0], []
    for name, end in ((first_name, first), (second_name, second)):
        found = labelled_parts(end)
        if found is not None and found[0] == labels:  # Even if a label stands twice.
            end = np.array([as_real(name, part) for part in found[1]])
        ends.append(_end(name, in_order(name, end, labels)))
    return *_of_one_shape(first_name, ends[0], second_name, ends[1]), labels


def _of_one_shape(first_name: str, first: Any, second_name: str, second: Any) -> tuple[Any, Any]:
    has_samples = any(not callable(end) and end.ndim == 2 for end in (first, second))
    if callable(first) or callable(second):
        if has_samples:
            raise InputError(f"{first_name} and {second_name} mix a function with samples. Use one kind.")
        return first, second

    arrays = [first, second]
    try:
        if has_samples:
            signals = max(len(array) for array in arrays if array.ndim == 2)
            arrays = [_beside_samples(array, signals) for array in arrays]
        shape = np.broadcast_shapes(arrays[0].shape, arrays[1].shape)
    except ValueError:
        raise InputError(
            f"{first_name} has shape {first.shape} and {second_name} has shape {second.shape}. "
            "Give both the same shape."
        ) from None
    return np.broadcast_to(arrays[0], shape), np.broadcast_to(arrays[1], shape)


def _beside_samples(end: Array, signals: int) -> Array:
    """Shape one end of an interval so that it broadcasts against the other, which holds samples.

    A vector has one entry per signal, or is the samples of the only signal.
    """
    if end.ndim != 1:
        return end
    if len(end) == signals:
        return end[:, None]
    if signals > 1 and len(end) != 1:
        # NumPy would spread it over the signals if it happened to be as long as the samples.
        raise ValueError
    return end
