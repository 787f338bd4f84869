"""An observer's pass over a whole record, and what it then has to warn of."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Mask
from ..display import progress_bar
from ..enclosures.box import Box
from ..errors import InconsistentDataWarning, warn
from ..model.records.log import CheckedLog
from ..model.stamps import usual_step
from ..tracking.batch import follow
from ..tracking.state import RunState
from ..tracking.tracker import Tracker
from .bounds import Bounds

# Steps that differ from the sample time by this factor suggest another unit of time.
_OTHER_UNIT = 50


def bounds_along(tracker: Tracker, times: Array, *, skips: bool, progress: bool | None) -> tuple[Box, Mask, RunState]:
    """Run an observer over a whole record. Return its bounds (targets, time), alarms (sensors, time) and last state."""
    # The estimates come in blocks of samples. Writing them in place keeps a long run from needing copies.
    lower, upper = np.empty((2, len(tracker.targets.names), len(times)))
    alarms = np.empty((len(tracker.record.plant.outputs), len(times)), dtype=bool)
    with progress_bar(len(times), "Running the observer", " samples", progress) as count:
        for now, stretch in follow(tracker, times, skips=skips):
            lower[:, now], upper[:, now], alarms[:, now] = stretch.ends
            count(now.stop - now.start)
    return Box(lower, upper), alarms, stretch.state


def warn_of_inconsistency(bounds: Bounds, conflict: str | None, skipped: int, log: CheckedLog, has_u: bool) -> None:
    """Warn if a run's data contradict the model: of a conflict with the limits, and of alarms.

    `skipped` counts the alarmed readings that were left out.
    """
    if conflict:
        warn(conflict, InconsistentDataWarning)
    if bounds.alarms.any():
        message = bounds.alarm_summary() + _skipping_note(skipped, int(bounds.alarms.sum()))
        message += "".join(f" {hint}" for hint in _hints(log, bounds.alarms, has_u))
        warn(message, InconsistentDataWarning)


def _skipping_note(skipped: int, alarms: int) -> str:
    if not skipped:
        return ""
    if skipped < alarms:
        return f" Only {skipped} of them were skipped. The others showed only in smoothing."
    return " Those readings were skipped. The bounds hold only if the fault lay in them, and not in the model."


def _hints(log: CheckedLog, alarms: Mask, has_u: bool) -> Iterator[str]:
    """Likely causes of alarms that lie in how the log was given."""
    plant, first = log.plant, int(np.argmax(alarms.any(axis=0)))
    if not first:
        yield "The first sample already has an alarm, so check x0, the units and the order of the sensors."
    if not has_u and plant.inputs:
        yield "No u was given, so the inputs were taken as zero."
    if not first or plant.dt:
        return
    step = usual_step(log.times)
    if step and plant.sample_time and not 1 / _OTHER_UNIT < step / plant.sample_time < _OTHER_UNIT:
        yield f"t has steps of {step:g}, but the sample time is {plant.sample_time:g}. Is t in the plant's unit?"
    u = log.u.source
    if isinstance(u, np.ndarray) and u.ndim == 2 and not log.ramp and np.diff(u[:, : first + 1]).any():
        yield 'If u ramps between its samples, as control.forced_response assumes, give hold="linear".'
