"""Intervals: what is known about a disturbance, a noise or a state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_real, frozen, is_pandas, read_only
from ..errors import InputError

End = ArrayLike | Callable[[float], ArrayLike]


@dataclass(frozen=True, eq=False)
class Blend:
    """The function of time a·first + b·second, where either part may be a constant."""

    a: float
    first: Any
    b: float
    second: Any

    def __call__(self, time: float) -> Array:
        first, second = (part(time) if callable(part) else part for part in (self.first, self.second))
        return self.a * np.asarray(first) + self.b * np.asarray(second)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Interval:
    """All values between a lower and an upper end, entry by entry.

    Parameters
    ----------
    lower, upper : number, vector, function of time, or samples
        A number stands for every signal. Samples are shaped (signals, time) and hold over each step.

    Attributes
    ----------
    lower, upper, center, radius
        Arrays, or functions of time if an end is one.
    """

    lower: Any
    upper: Any

    def __init__(self, lower: End, upper: End) -> None:
        low, high = _pair("lower", lower, "upper", upper)
        if not (callable(low) or callable(high)) and np.any(low > high):
            index = tuple(int(i) for i in np.argwhere(low > high)[0])
            where = f" at index {list(index)}" if index else ""
            raise InputError(
                f"lower is above upper{where}: {low[index]:g} > {high[index]:g}. Swap the ends, or use "
                "Interval.around(center, radius)."
            )
        self.__dict__.update(lower=low, upper=high)

    @classmethod
    def around(cls, center: End, radius: End) -> "Interval":
        """Return the interval from center − radius to center + radius.

        Parameters
        ----------
        center, radius : number, vector, function of time, or samples
            The radius must not be negative.
        """
        middle, half = _pair("center", center, "radius", radius)
        if not callable(half) and np.any(half < 0):
            raise InputError(f"radius must not be negative, but holds {half.min():g}.")
        if not (callable(middle) or callable(half)):
            return cls(middle - half, middle + half)
        interval = unchecked(Blend(1, middle, -1, half), Blend(1, middle, 1, half))
        interval.__dict__.update(center=middle, radius=half)
        return interval

    @cached_property
    def center(self) -> Any:
        """The middle of the interval."""
        if callable(self.lower) or callable(self.upper):
            return Blend(0.5, self.lower, 0.5, self.upper)
        return read_only(midpoint(self.lower, self.upper))

    @cached_property
    def radius(self) -> Any:
        """Half the width of the interval."""
        if callable(self.lower) or callable(self.upper):
            return Blend(-0.5, self.lower, 0.5, self.upper)
        return read_only(0.5 * self.upper - 0.5 * self.lower)

    def contains(self, x: ArrayLike) -> bool:
        """Return whether every entry of x lies inside, with no tolerance.

        Parameters
        ----------
        x : array_like
            Values with the shape of the ends.
        """
        if callable(self.lower) or callable(self.upper):
            raise InputError("x cannot be compared with an end that is a function. Evaluate the ends first.")
        values = as_real("x", x)
        if self.lower.ndim and np.atleast_1d(values).shape != self.lower.shape:
            raise InputError(f"x must have shape {self.lower.shape}, but has shape {values.shape}.")
        return bool(np.all((self.lower <= values) & (values <= self.upper)))

    def __repr__(self) -> str:
        ends = [
            "<function of time>" if callable(end) else np.array2string(end, separator=", ", threshold=12)
            for end in (self.lower, self.upper)
        ]
        return f"Interval({ends[0]}, {ends[1]})"


def unchecked(lower: Any, upper: Any) -> Interval:
    """An interval from ends that are known to be in order."""
    interval = object.__new__(Interval)
    ends = interval.__dict__
    ends["lower"], ends["upper"] = lower, upper
    return interval


def midpoint(lower: Array, upper: Array) -> Array:
    """The middle of two ends; zero for the whole real line."""
    with np.errstate(invalid="ignore"):
        middle = 0.5 * lower + 0.5 * upper
    return np.where(np.isnan(middle), 0.0, middle) if np.isnan(middle).any() else middle


def _end(name: str, value: Any) -> Any:
    if callable(value):
        return value
    array = as_real(name, value)
    if is_pandas(value, "DataFrame"):
        array = array.T
    if array.ndim > 2 or np.isnan(array).any():
        raise InputError(
            f"{name} must be a number, a vector, a function of time or samples shaped (signals, time), and hold no NaN."
        )
    return frozen(array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array)


def _pair(first_name: str, first: Any, second_name: str, second: Any) -> tuple[Any, Any]:
    ends = _end(first_name, first), _end(second_name, second)
    arrays = [end for end in ends if not callable(end)]
    sampled = any(array.ndim == 2 for array in arrays)
    if len(arrays) < 2:
        if sampled:
            raise InputError(f"{first_name} and {second_name} mix a function with samples. Use one kind.")
        return ends
    if sampled:
        signals = max(len(array) for array in arrays if array.ndim == 2)
        # Beside samples, a vector has one entry per signal, or is the samples of the only signal.
        arrays = [a[:, None] if a.ndim == 1 and len(a) == signals else a for a in arrays]
    shapes = [array.shape for array in arrays]
    try:
        if sampled and signals > 1 and any(len(shape) == 1 and shape != (1,) for shape in shapes):
            raise ValueError
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"{first_name} has shape {ends[0].shape} and {second_name} has shape {ends[1].shape}. "
            "Give both the same shape."
        ) from None
    return np.broadcast_to(arrays[0], shape), np.broadcast_to(arrays[1], shape)
