"""Time stamps as Python holds them: numbers, date-times and durations, in a batch and live."""

import datetime
from typing import Any

import numpy as np

from ...arrays import Array, as_number, as_real
from ...errors import InputError
from .periods import is_periodic

_CALENDAR_TYPES = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64


def as_times(value: Any, dt: float) -> Array:
    """Check the time stamps of a run. Date-times and durations become seconds from the first."""
    if value is None:
        raise InputError("t is needed: the time of each sample. For even steps, write t=step * np.arange(samples).")
    stamps = _calendar_stamps("t", value)
    times = np.atleast_1d(as_real("t", value) if stamps is None else _seconds(stamps - stamps.ravel()[:1]))
    if times.ndim != 1 or not len(times):
        raise InputError(f"t must be a flat array with at least one time, but has shape {times.shape}.")
    if not np.isfinite(times).all():
        raise InputError(f"t must be finite, but t[{np.argmin(np.isfinite(times))}] is not. Drop that sample.")
    steps = np.diff(times)
    if steps.min(initial=0) < 0:
        k = int(np.argmax(steps < 0))
        raise InputError(
            f"t runs backwards, from {time_text(times[k])} to t[{k + 1}] = {time_text(times[k + 1])}. Sort the samples."
        )
    if dt and not is_periodic(times, np.arange(len(times)), dt):
        k = int(np.argmax(np.abs(steps - dt)))
        raise InputError(
            f"t must advance by the discrete plant's dt = {dt:.10g}, but t[{k + 1}] − t[{k}] is {steps[k]:.10g}. "
            "Keep every sample, and mark missing readings with NaN."
        )
    # The result of a run keeps these times, so it must not share them with the caller.
    return times.copy()


def time_text(time: float) -> str:
    """A time as text for a message.

    It has enough digits to tell the samples of a Unix-epoch record apart, and none that are only rounding.
    """
    return f"{time:.15g}" if abs(time) >= 1e6 else f"{time:.10g}"


class Clock:
    """Turns the stamps of live steps into numbers. Date-times and durations count seconds from the first one."""

    def __init__(self, t0: Any) -> None:
        self.origin = _calendar_stamps("t0", t0)
        self.start = 0.0 if self.origin is not None else as_number("t0", t0)

    def read(self, stamp: Any, origin: np.ndarray | None, *, is_first: bool) -> tuple[float, np.ndarray | None]:
        """Turn a live step's stamp into a number, and return it with the stamp that later steps count from, if any.

        The default t0 stands for the first step's own stamp.
        """
        given = _calendar_stamps("t", stamp)
        origin = given if is_first and origin is None and not self.start else origin
        if given is None and origin is None:
            return as_number("t", stamp), None
        if given is None or origin is None or given.dtype.kind != origin.dtype.kind:
            raise InputError(f"t is {stamp!r}, which is of another kind than t0. Keep to numbers or to date-times.")
        return as_number("t", _seconds(given - origin)), origin


def _calendar_stamps(name: str, value: Any) -> np.ndarray | None:
    """Date-times, in UTC if they have a zone, or durations, as a NumPy array. None for anything else."""
    if isinstance(value, float | int):
        return None
    # pandas keeps a zone beside its stamps, and gives them in UTC when asked for plain ones.
    if getattr(getattr(value, "dtype", None), "tz", None) is not None:
        return np.asarray(value, dtype=f"datetime64[{value.dtype.unit}]")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    if array.dtype.kind == "O" and array.size and isinstance(array.flat[0], _CALENDAR_TYPES):
        stamps = array.ravel().tolist()
        if len({getattr(stamp, "tzinfo", None) is None for stamp in stamps if stamp == stamp}) > 1:
            raise InputError(f"{name} mixes stamps with and without a time zone. Use one kind.")
        array = np.array([_numpy_stamp(stamp) for stamp in stamps]).reshape(array.shape)
    if array.dtype.kind not in "mM":
        return None
    # Months and years have no fixed length until they are dates.
    return array.astype("datetime64[D]") if array.dtype in ("datetime64[M]", "datetime64[Y]") else array


def _numpy_stamp(stamp: Any) -> Any:
    if hasattr(stamp, "to_numpy"):  # pandas has nanoseconds, which Python's own types would lose.
        return stamp.to_numpy()
    if isinstance(stamp, datetime.datetime) and stamp.tzinfo is not None:
        stamp = stamp.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(stamp, datetime.timedelta):
        return np.timedelta64(stamp)
    return np.datetime64(stamp) if isinstance(stamp, datetime.date) else stamp


def _seconds(durations: np.ndarray) -> Array:
    try:
        return np.asarray(durations / np.timedelta64(1, "s"))
    except TypeError:
        raise InputError("t is in months or years, which have no fixed length. Give dates or seconds.") from None
