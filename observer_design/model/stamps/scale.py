"""Judge whether a log's stamps are in the plant's unit of time, and whether they are fine enough to trust."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .periods import is_periodic, usual_step
from .text import exact_product
from .units import SECONDS_IN

_FRACTIONS = ("milliseconds", "microseconds", "nanoseconds")
# A log whose usual step is this many sample times is refused. The nearest mistake, ms for s, makes it 1000.
_MOST_SAMPLE_TIMES = 250
# One whose step is this share of the sample time or less is in doubt.
_FEWEST_SAMPLE_TIMES = 0.125
# Two steps within this factor of each other count as the same.
_SIMILAR = 1.25
# The years 2000 to 2100: in seconds since 1970, and in a spreadsheet's days since 1900.
_UNIX_CENTURY = (9.4e8, 4.2e9)
_SPREADSHEET_CENTURY = (36526, 73050)
_QUARTER_HOUR_IN_DAYS = 0.01
# With no sample time, a step looks like milliseconds from the first size on if the plant would settle within it, and
# from the second on if it is whole but no whole number of minutes.
_LONG_STEP, _VERY_LONG_STEP = 5, 100
_SETTLING_TIME_CONSTANTS = 3
# Rounding that moves a stamp by more than this share of the sample time is worth a warning.
_NOTABLE_ROUNDING = 0.01


@dataclass(frozen=True)
class PlantTime:
    """A plant's time scales, against which the unit of a log's stamps is judged.

    `unit` is seconds unless the plant's file says otherwise.
    """

    sample_time: float | None = None
    is_discrete: bool = False
    slowest_time_constant: float = 1.0
    unit: str = "seconds"


@dataclass(frozen=True, eq=False)
class Stamps:
    """A log's time stamps, `origin + values`, with their unit and where in the log that was found.

    A unit in the cells or stated in the header is certain. One within a name, as in time_ms, is a hint.
    """

    values: Array
    unit: str | None = None
    unit_source: Literal["cells", "header", "name"] = "name"
    origin: Decimal = Decimal(0)

    def scaled(self, factor: float) -> tuple[Decimal, Array]:
        """The origin and the values in another unit."""
        if not self.origin:
            return self.origin, self.values * factor
        # 1e9 is exact where 1e-9 is not, so dividing gives the decimal digits back.
        divisor = float(f"{1 / factor:.15g}")
        return exact_product(self.origin, factor), self.values / divisor if factor < 1 else self.values * factor


def time_factor(stamps: Stamps, plant: PlantTime) -> tuple[float, str | None]:
    """The factor from the stamps to the plant's time, and any doubt about it. Refuses what is likely to be wrong."""
    step = usual_step(stamps.values, is_lower=True)
    factor, doubt = _factor_of_unit(stamps, step, plant)
    if stamps.unit_source != "cells" and plant.unit != "days" and _look_like_days(stamps.values):
        raise InputError(
            f"{stamps.values[0]:.12g} may be a spreadsheet's date, in days. Give --time-scale: 86400 if so, or else 1."
        )
    if step and plant.sample_time:
        return factor, _doubt_by_sample_time(stamps, step, factor, plant.sample_time) or doubt
    if stamps.unit is None and (unit := _likely_fraction(stamps, step, plant)):
        doubt = (
            f"the stamps look like {unit}, but are read in the plant's unit of time. "
            f"Give --time-scale: {SECONDS_IN[unit]:g} to turn {unit} into seconds, or 1 if they are right."
        )
    return factor, doubt


def rounding_doubt(times: Array, readings: Array, plant: PlantTime) -> str | None:
    """A warning if a continuous plant's stamps seem to have been rounded when saved.

    A discrete plant only counts them, and gets none.
    """
    if plant.is_discrete or len(times) < 3:
        return None
    remedy = "The bounds take stamps as exact: save more digits, or cover the error with v."
    present = ~np.isnan(readings)
    is_read_again = (times[1:] == times[:-1]) & (present[:, 1:] & present[:, :-1]).any(axis=0)
    if 2 * np.count_nonzero(is_read_again) >= len(times) - 1:
        return f"most rows repeat the stamp above them, as if the stamps had been rounded. {remedy}"
    period = plant.sample_time
    if not period or np.abs(np.diff(times) - period).max() <= _NOTABLE_ROUNDING * period:
        return None
    if is_periodic(times, np.arange(len(times)), period):
        return f"the stamps look like multiples of the sample time {period:g} that were rounded. {remedy}"
    return None


def _factor_of_unit(stamps: Stamps, step: float | None, plant: PlantTime) -> tuple[float, str | None]:
    unit = stamps.unit
    if unit == plant.unit or (unit is None and plant.unit == "seconds"):
        return 1.0, None
    if plant.unit != "seconds":
        given = unit or "seconds"
        example = (
            f": {SECONDS_IN[given] / SECONDS_IN[plant.unit]:.15g} from {given}" if plant.unit in SECONDS_IN else ""
        )
        raise InputError(
            f"the plant's TimeUnit is {plant.unit}, and the log's {f'is {unit}' if unit else 'is not stated'}. "
            f"Give --time-scale, the factor from the log's unit to {plant.unit}{example}."
        )
    assert unit is not None
    factor = SECONDS_IN[unit]
    remedy = f"Give --time-scale: {factor:g} if the plant's is seconds, or 1 if it is {unit} too."
    problem = f"the time is in {unit}, and the plant's unit of time is not known. {remedy}"
    ratio = step / plant.sample_time if step and plant.sample_time else None
    if stamps.unit_source == "cells" and not (ratio and _is_near_one(ratio)):
        return factor, None
    if stamps.unit_source == "name" and not (ratio and _distance(ratio * factor) < _distance(ratio)):
        return 1.0, f"its name suggests {unit}, but it is read in the plant's unit of time. {remedy}"
    raise InputError(problem)


def _doubt_by_sample_time(stamps: Stamps, step: float, factor: float, sample_time: float) -> str | None:
    ratio = step * factor / sample_time
    # Either the log counts in a fraction of a second or in a multiple of one, or the plant does. Cells that state
    # their unit leave only the plant's open.
    lengths = [SECONDS_IN[unit] for unit in (*_FRACTIONS, "minutes", "hours", "days")]
    candidates = [*(lengths if stamps.unit_source != "cells" else ()), *(1 / each for each in lengths)]
    # Bare numbers that rise by one may count the samples.
    is_count = step == 1 and stamps.unit is None and np.array_equal(stamps.values, stamps.values.round())
    if is_count and not _is_near_one(ratio):
        candidates.insert(0, sample_time)
    exact = [each for each in candidates if _is_near_one(ratio * each)]
    if not exact and _FEWEST_SAMPLE_TIMES < ratio < _MOST_SAMPLE_TIMES:
        return None
    if not exact and (stamps.unit_source == "cells" or ratio < 1):
        # No other unit of time would explain the step.
        return (
            f"the usual step is {step * factor:g}{' seconds' * bool(stamps.unit)}, though the plant is read every "
            f"{sample_time:g}. Check the stamps, and give --time-scale {factor:g} if they are right."
        )
    by_epoch = SECONDS_IN.get(_epoch_unit(stamps) or "")
    likely = (
        exact[0] if exact else by_epoch or min(lengths[: len(_FRACTIONS)], key=lambda each: _distance(ratio * each))
    )
    message = (
        f"the usual step is {step * factor:g}, but the plant is read every {sample_time:g}, so their units of time "
        f"seem to differ{', or the stamps count samples' * is_count}. "
        f"The likely factor is --time-scale {likely * factor:.15g}. "
        f"Give --time-scale {factor:g} if the step is right."
    )
    if ratio >= _MOST_SAMPLE_TIMES:
        raise InputError(message)
    return message


def _likely_fraction(stamps: Stamps, step: float | None, plant: PlantTime) -> str | None:
    """The fraction of a second that bare numbers seem to count."""
    if unit := _epoch_unit(stamps):
        return None if unit == "seconds" else unit
    if step is None:
        return None
    settling = _SETTLING_TIME_CONSTANTS * plant.slowest_time_constant
    is_odd_count = step >= _VERY_LONG_STEP and step % 60 and np.array_equal(stamps.values, stamps.values.round())
    if not is_odd_count and step < max(_LONG_STEP, settling):
        return None
    return next((unit for unit in _FRACTIONS if step * SECONDS_IN[unit] < max(_LONG_STEP, settling)), _FRACTIONS[-1])


def _epoch_unit(stamps: Stamps) -> str | None:
    """The unit in which the first stamp is a Unix time of this century."""
    first = float(stamps.origin) + stamps.values[0]
    earliest, latest = _UNIX_CENTURY
    return next((unit for unit in ("seconds", *_FRACTIONS) if earliest < first * SECONDS_IN[unit] < latest), None)


def _look_like_days(times: Array) -> bool:
    """Whether these times could be a spreadsheet's dates, which count days since 1900.

    They must start in this century, have a step of minutes at most, and not all be round.
    """
    first_day, last_day = _SPREADSHEET_CENTURY
    if len(times) < 2 or not first_day < times[0] < last_day:
        return False
    return np.diff(times).min() < _QUARTER_HOUR_IN_DAYS and not np.array_equal(times, times.round(6))


def _distance(ratio: float) -> float:
    return abs(math.log(ratio))


def _is_near_one(ratio: float) -> bool:
    return 1 / _SIMILAR <= ratio <= _SIMILAR
