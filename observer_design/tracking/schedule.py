"""When the settled engine can run, and when the stepwise one may rest.

Each choice rests on past samples alone, so a live run makes the same ones as a batch.
"""

import math

import numpy as np

from ..arrays import Array, Indices
from ..engines.settled.grid import Grid
from ..model.records.record import Window
from ..steps.error_system import EVEN
from .scheme import Scheme
from .state import WATCHED_STEPS, RunState, Schedule, Spacing, Watch

# After a break, the first check comes after so many steps, or later if the streak before was short.
_FIRST_CHECK, _FIRST_CHECK_AFTER_SHORT, _SHORT = 4, 32, 64
# The gap between checks doubles up to the first number, and then is a quarter of the streak, up to the second.
_DOUBLES_UP_TO, _LONGEST_GAP = 64, 2**14
# Jitter is judged from at least so many steps, or the second number if the plant has no sample time near them.
_FEWEST_JITTERED, _FEWEST_WITHOUT_SAMPLE_TIME = 8, 32
# The allowance for jitter is this multiple of the most that was seen, and at most this share of the step.
_ROOM_FOR_JITTER, _MOST_JITTER = 1.5, 0.5
# A mean step within this factor of the sample time is near it.
_NEAR = 1.5


def after_break(scheme: Scheme, schedule: Schedule, index: int) -> Schedule:
    """Schedule the first check of whether the settled engine can run, at the start or after an irregular sample.

    With a given gain, the stepwise engine is nearly exact, and only slower. So it hands back later.
    """
    if not scheme.chooses_gains:
        return Schedule(index, index, index + min(WATCHED_STEPS, max(index, 1)))
    is_long = index - schedule.since >= _SHORT or not schedule.since
    return Schedule(index, index, index + (_FIRST_CHECK if is_long else _FIRST_CHECK_AFTER_SHORT))


def after_rest(schedule: Schedule, index: int) -> Schedule:
    return Schedule(index - _DOUBLES_UP_TO, index, index + _DOUBLES_UP_TO, schedule.leader)


def after_check(schedule: Schedule, index: int, leader: str) -> Schedule:
    if leader in ("stepwise", "steady"):
        return Schedule(index, index, index + min(2 * (index - schedule.last_check), WATCHED_STEPS), leader)
    streak = index - schedule.since
    return Schedule(
        schedule.since, index, index + min(max(min(streak, _DOUBLES_UP_TO), streak // 4), _LONGEST_GAP), leader
    )


def spans(scheme: Scheme, step: float, allowance: float, lengths: Array) -> Indices:
    """How many steps of a grid each of these lengths covers, or −1 if it does not fit. A repeated stamp covers none."""
    parts = np.minimum(np.rint(lengths / step), scheme.most_spanned)
    fits = np.abs(lengths - parts * step) <= parts * allowance
    if not scheme.kalman or scheme.stepwise.flow.ramps:
        fits &= parts > 0
    return np.where(fits, parts, -1).astype(np.intp)


def bridged(scheme: Scheme, grid: Grid, window: Window, lengths: Array, silences: Indices) -> Indices:
    """How many steps of the grid each of the window's steps covers, for as long as the settled engine can go on.

    It goes on through missing readings and skipped rows, with predicted readings in their place.
    """
    parts = spans(scheme, grid.step, grid.allowance, lengths)
    # The stamps of added rows are rounded, so the parts of a long step are not quite equal.
    for step in np.flatnonzero(parts > 1).tolist():
        added = window.part(step, step + 2).subdivided(parts[step : step + 1])[0].times
        parts[step] *= 1 if np.abs(np.diff(added) - grid.step).max() <= grid.allowance else -1
    is_break = (parts < 0) | (silences > scheme.longest_silence).any(axis=0)
    return parts[: is_break.argmax()] if np.count_nonzero(is_break) else parts


def spacing_of(scheme: Scheme, lengths: Array, time: float) -> Spacing | None:
    """The grid that steps of these lengths suggest near this time, if any."""
    plant, moving = scheme.plant, lengths[lengths > 0]
    if plant.dt or not len(moving):
        return Spacing(plant.dt) if plant.dt else None
    # Large stamps are rounded, whatever the clock does.
    rounded = math.ulp(time)
    middle = float(np.median(moving))
    step = plant.sample_time if plant.sample_time and abs(middle / plant.sample_time - 1) < 0.1 else middle
    parts = np.clip(np.rint(moving / step), 1, scheme.most_spanned)
    single = moving / parts
    if step != plant.sample_time or abs(single.mean() - step) > max(np.ptp(single), rounded, EVEN / 2 * step):
        step = _round_number(float(single.mean()), max(float(single.std()) * 2 / len(single) ** 0.5, rounded))
    deviation = max(float(np.abs(single - step).max()), rounded)
    if deviation <= EVEN / 2 * step:
        return Spacing(step)
    fewest = _FEWEST_JITTERED if step == plant.sample_time else _FEWEST_WITHOUT_SAMPLE_TIME
    if (len(moving) < fewest and deviation > 2 * rounded) or deviation >= _MOST_JITTER * step:
        return None
    # One of a few values, which runs can then share.
    return Spacing(step, step * min(2.0 ** math.ceil(math.log2(_ROOM_FOR_JITTER * deviation / step)), _MOST_JITTER))


def while_stepwise(scheme: Scheme, state: RunState) -> Schedule:
    """The schedule after a check at which only the stepwise engine runs.

    Its `leader` says whether the designed gain suits the latest steps.
    """
    steps = state.watch.steps[state.schedule.last_check - state.latest.index :]
    is_steady = has_enough_readings(scheme, state.watch, steps) and is_near_design(scheme, steps[:, 0])
    return after_check(state.schedule, state.latest.index, "steady" if is_steady else "stepwise")


def has_enough_readings(scheme: Scheme, watch: Watch, steps: Array) -> bool:
    """Whether no sensor that the design counts on has been silent for long in these watched steps."""
    if not scheme.kalman:
        return bool(steps[:, 2:].all() or not scheme.stepwise.correction.uses_readings)
    silences = watch._replace(silent_for=0 * watch.silent_for).silences(steps[:, 2:].T > 0)
    return bool(
        np.maximum(silences.max(axis=1), watch.silent_for)[~scheme.ignored].max(initial=0) <= scheme.longest_silence
    )


def is_near_design(scheme: Scheme, lengths: Array) -> bool:
    """Whether the designed gain suits steps of these lengths. It is slow in a transient, so they must be many."""
    ratios = lengths / scheme.typical_step
    is_near = 1 / _NEAR <= ratios.mean() <= _NEAR and ratios.max() <= max(scheme.longest_silence, _NEAR)
    return bool(is_near and len(lengths) >= _SHORT)


def _round_number(value: float, tolerance: float) -> float:
    """The number with the fewest digits within the tolerance. Rounding then does not call for a new grid each time."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(each for each in candidates if abs(each - value) <= max(tolerance, 2.0**-45 * value))
