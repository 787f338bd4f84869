"""Narrow a run's bounds to the states that are consistent with the readings around each sample."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...arrays import Indices, Mask
from ...display import progress_bar
from ...enclosures.box import Box
from ...errors import InputError
from ...model.records.log import CheckedLog
from ...model.targets import Targets
from .chain import Chain
from .program import Program
from .reach import MOST_BLOCK, MOST_ROWS, Reach, gain_worth_its_cost
from .rows import Rows

# A block is solved again if its narrower boxes take this share of a variable's radius off the unknowns of its equation.
_WORTH_REPEATING = 0.004
_MOST_ROUNDS = 8
# Twice the reach is tried once in so many samples. It stays if it narrows some target enough. Else the reach shrinks
# by a factor, so that it follows a log whose needs change.
_BETWEEN_TRIALS, _SHRINKING = 96, 0.75
_ROWS_AT_ONCE = 128


def as_lag(lag: Any) -> float:
    """Check the argument `lag`. None is infinite."""
    if lag is not None and (not isinstance(lag, int | np.integer) or isinstance(lag, bool) or lag < 0):
        raise InputError(f"lag counts samples, so it must be a whole number, zero or more, or None, but is {lag!r}.")
    return np.inf if lag is None else int(lag)


def narrow_by_smoothing(
    log: CheckedLog, targets: Targets, bounds: Box, alarms: Mask, lag: float, progress: bool | None
) -> None:
    """Narrow a run's bounds with the readings before and after each sample, and add alarms where those conflict.

    It changes `bounds` (targets, time) and `alarms` (sensors, time) in place.
    """
    with progress_bar(len(log.times), "Smoothing", " samples", progress) as count:
        for samples in Smoother(Rows(log, _ROWS_AT_ONCE), targets, bounds, alarms, lag).blocks():
            count(samples)


class Smoother:
    """Narrows a run's bounds by linear programs over a sliding window of the log, and marks inconsistent readings.

    It works through the log in blocks of samples, and keeps only the rows near the present block.
    """

    def __init__(self, rows: Rows, targets: Targets, bounds: Box, alarms: Mask, lag: float) -> None:
        self._bounds, self._alarms, self._lag, self._count = bounds, alarms, lag, alarms.shape[1]
        self._chain, self._reach, self._next_trial = Chain(rows, targets, bounds), Reach(), 0
        # The model of a plant that is not exact improves with the bounds on all states.
        self._needs_states = not rows.plant.is_exact
        self._program: Program | None = None

    def blocks(self) -> Iterator[int]:
        """Work through the log, and yield how many samples each part had."""
        done = 0
        while done < self._count:
            with np.errstate(all="ignore"):
                stop = self._smooth(self._block(done))
            self._chain.forget_before(stop - MOST_ROWS - MOST_BLOCK)
            yield stop - done
            done = stop

    def _block(self, first: int) -> range:
        """The samples from `first` on that are bounded together, with one window of the log.

        Samples share a window only if the lag of the first of them does not cut that short.
        """
        block = range(first, min(first + self._reach.block, self._count))
        if self._lag < self._reach.block + self._reach.readings:
            return block[:1]
        # In a gap the boxes of an unstable plant grow huge. They narrow from its end, so a block takes all of it.
        later = range(block[-1], int(min(first + MOST_ROWS, first + self._lag + 1, self._count)))
        block = range(first, 1 + next((row for row in later if self._chain.row(row).is_read.any()), block[-1]))
        return block if self._window(block, self._reach).stop <= first + self._lag else block[:1]

    def _window(self, block: range, reach: Reach) -> range:
        """The rows of the log whose readings are used to bound this block of samples.

        No bound may depend on a row beyond the lag, not even by the choice of its window.
        """
        chain, allowed = self._chain, int(min(block.start + self._lag + 1, self._count))
        entries = len(chain.stage(block.start).equations.values)
        before = reach.among(map(chain.row, range(block.start - 1, chain.first - 1, -1)), entries)
        after = reach.among(map(chain.row, range(block.stop, allowed)), entries)
        return range(block.start - before, block.stop + after)

    def _smooth(self, block: range) -> int:
        """Bound these samples, and return the next one that is still to do."""
        chain = self._chain
        for _ in range(_MOST_ROUNDS):
            window = self._window(block, self._reach)
            program = self._program_for(window)
            if program.has_failed:
                self._program = None
                return self._mark_inconsistency(program, block.start) if program.is_refuted else block.stop
            rows = [row for row in block if chain.stage(row).size]
            if not rows:
                break
            variables = self._wanted(rows)
            for row, its_variables, *ends in zip(rows, variables, *program.bounds(rows, variables), strict=True):
                chain.narrow(row, its_variables, Box(*ends))
            # Bounds that cross prove the window inconsistent too, and the next round finds them.
            if any(chain.stage(row).box.is_empty for row in rows) or chain.rebuild(block) > _WORTH_REPEATING:
                self._program = None
            elif not self._reaches_further(block, window, rows):
                break

        for row in block:
            if (stage := chain.stage(row)).size and not stage.box.is_empty:
                self._bounds.lower[:, row], self._bounds.upper[:, row] = stage.box.part(stage.targets)
        return block.stop

    def _program_for(self, window: range) -> Program:
        """A linear program that covers this window of rows.

        The latest program is extended for as long as it has few rows that are no longer needed.
        """
        program, earliest = self._program, max(window.start - self._reach.block + 1, self._chain.first)
        if program is None or not earliest <= program.first <= window.start:
            program = self._program = self._chain.program(window)
        program.extend([self._chain.stage(row) for row in range(program.stop, window.stop)])
        return program

    def _wanted(self, rows: Sequence[int]) -> Indices:
        stages = map(self._chain.stage, rows)
        return np.array([np.union1d(s.targets, s.size - 1 - np.arange(s.states * self._needs_states)) for s in stages])

    def _reaches_further(self, block: range, window: range, rows: list[int]) -> bool:
        """If a trial is due, test whether a window that reaches twice as far narrows the bounds enough to keep it.

        The trial bounds only the first and the last of these rows.
        """
        longer = self._reach.times(2)
        if block.start < self._next_trial or (wider := self._window(block, longer)) == window:
            return False
        program, rows = self._chain.program(wider), sorted({rows[0], rows[-1]})
        if not program.has_failed:
            variables = self._wanted(rows)
            radii = [self._chain.stage(row).box.radius[each] for row, each in zip(rows, variables, strict=True)]
            wanted = (1 - gain_worth_its_cost(program.entries)) * np.array(radii)
            if np.any(program.bounds(rows, variables).radius < wanted):
                self._reach, self._program = longer, program
                return True
        self._reach, self._next_trial = self._reach.times(_SHRINKING), block.start + _BETWEEN_TRIALS
        return False

    def _mark_inconsistency(self, refuted: Program, present: int) -> int:
        """Set an alarm on the reading that makes a window inconsistent, and return the row at which to start afresh.

        That is the last reading in the shortest start of the window that is proved to have no trajectory.
        """
        chain, programs = self._chain, {refuted.stop: refuted}

        def is_refuted(stop: int) -> bool:
            programs[stop] = chain.program(range(refuted.first, stop))
            return programs[stop].is_refuted

        stop = bisect_left(range(refuted.stop), True, refuted.first + 1, key=is_refuted)
        row = next((row for row in range(stop - 1, refuted.first - 1, -1) if chain.row(row).is_read.any()), None)
        if row is not None and not self._alarms[chain.row(row).is_read, row].any():
            # A reading also narrows the box of its own row's state, so it may count without being named.
            is_read, named = chain.row(row).is_read, programs[stop].outputs_in_refutation(row)
            self._alarms[named[is_read[named]] if is_read[named].any() else is_read, row] = True
        return chain.restart_after(max(stop - 1, present))
