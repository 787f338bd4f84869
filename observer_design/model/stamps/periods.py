"""Whether stamps lie whole periods apart, if they may have been rounded when saved."""

import math
from typing import Any

import numpy as np

from ...arrays import Array

# A step counts as a discrete plant's period within this share of it, plus a few roundings of the time stamp.
_PERIOD_TOLERANCE = 1e-6
_STAMP_ROUNDING = 1e-15
# Stamps may have been rounded to at most this share of the period. A row that is missing then still shows.
_COARSEST_ROUNDING = 0.5
# How many decimal places beyond that are tried.
_PLACES = 9
_NINTH_DIGIT = 1e-8
_HOUR = 3600


def is_period(step: Any, dt: float | Array, time: Any) -> Any:
    """Whether a step is one period of a discrete plant, up to the rounding of double precision."""
    return abs(step - dt) <= _PERIOD_TOLERANCE * dt + _STAMP_ROUNDING * abs(time)


def is_periodic(times: Array, periods: np.ndarray, dt: float) -> bool:
    """Whether these times lie so many periods apart, if they may have been saved with fewer digits."""
    steps, counts = np.diff(times), np.diff(periods)
    if np.all(is_period(steps, dt * counts, times[1:])):
        return True

    # Single precision rounds each stamp, and perhaps the sum that led to it.
    largest = np.abs(times).max()
    with np.errstate(over="ignore"):
        spacing = float(np.spacing(np.float32(largest)))
        is_single = np.array_equal(times, times.astype(np.float32))
    if (
        is_single
        and 2 * spacing <= _COARSEST_ROUNDING * dt
        and np.all(np.abs(steps - dt * counts) <= 2 * spacing * counts)
    ):
        return True

    # Printing a single-precision stamp moves it once more, by half a spacing at most.
    spread = np.ptp(times - times[0] - dt * periods)
    if spread <= 3 * spacing <= _COARSEST_ROUNDING * dt and _are_printed_singles(times):
        return True

    # Rounding to a decimal place moves each stamp by less than that place, and adds no drift. With a fixed number of
    # digits, the largest stamps show the place.
    noise = 8 * math.ulp(largest)
    longest = times[np.abs(times) >= 10 ** math.floor(math.log10(largest or 1))]
    for place in 10.0 ** (math.floor(math.log10(_COARSEST_ROUNDING * dt)) - np.arange(_PLACES)):
        if _are_multiples(longest, place, noise) and not _are_multiples(np.array(dt), place, 1e-9 * dt):
            return bool(spread <= place + noise)
    return False


def _are_multiples(values: Array, place: float, noise: float) -> bool:
    return bool(np.all(np.abs(values - place * np.round(values / place)) <= noise))


def _are_printed_singles(values: Array) -> bool:
    """Whether each is a single-precision number, printed with the fewest digits or with at least nine."""
    singles = values.astype(np.float32)
    if np.all(np.abs(values - singles) <= _NINTH_DIGIT * np.abs(values)):
        return True
    return all(float(str(single)) == value for single, value in zip(singles, values, strict=True))


def hour_jumps(seconds: Array) -> list[int]:
    """The rows at which the clock may have been put forward: they come an hour later than the usual step would have it.

    There are none unless that step is short beside an hour.
    """
    step = usual_step(seconds, is_lower=True)
    if not step or step > _HOUR / 4:
        return []
    return [int(row) + 1 for row in np.flatnonzero(np.abs(np.diff(seconds) - step - _HOUR) <= step / 2)]


def packed_carry(values: Array) -> int | None:
    """Detect times that are a clock's digits, hhmmss, and return the first row that shows it, or None.

    Such numbers all carry at 60 and not at 100, as 140059 and 140100 do.
    """
    step = usual_step(values, is_lower=True)
    for place in (1, 100):
        carries = np.flatnonzero(np.diff(values // (100 * place)) == 1)
        may_be_packed = len(carries) and (values % (100 * place) < 60 * place).all()
        if (
            step
            and may_be_packed
            and abs(np.median(np.diff(values)[carries]) - 40 * place - step) <= step / 2 < 20 * place
        ):
            return int(carries[0]) + 1
    return None


def usual_step(times: Array, *, is_lower: bool = False) -> float | None:
    """The typical step between these times: the median of the positive steps, if any.

    `is_lower` takes the lower median, which is a step that occurs and not a mean with a pause.
    """
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        return None
    median = np.quantile(steps, 0.5, method="lower") if is_lower else np.median(steps)
    # Six digits drop the rounding that differences of time stamps carry.
    return float(f"{median:.6g}")
