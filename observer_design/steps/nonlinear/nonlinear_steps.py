"""A nonlinear plant as linear steps: on a box around the state, it is a linear model plus boxes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.affine.interpreter import LINEARISE, WAIT
from ...enclosures.affine.tape import Fault, Tape
from ...enclosures.box import Box
from ...enclosures.compiling import Compiled
from ...enclosures.rounding import round_up, rounding
from ...enclosures.tracing.failures import DomainError
from ...enclosures.tracing.function import generic_points
from ...enclosures.turns import turned_ends, turns_between
from ...model.records.record import Record, Window
from ..protocol import LinearSteps, blank_step
from .functions import traced_functions
from .linear_model import Function, LinearModel, arguments_box
from .moving import DISCRETE, Move, moved, standing_still
from .reading import Reading, Sensors, possible, read
from .signal_lines import Lines, lines_at_samples, signal_lines

# As shares of a step: no part is halved below the first to be narrower, or below the second at all.
_SHORTEST_FOR_WIDTH, _SHORTEST = 2.0**-10, 2.0**-24
_MOST_PARTS = 2**13


class Lost(ArithmeticError):
    """The state cannot be enclosed any further. The message says why."""


class Step(NamedTuple):
    """The step that starts at the sample `k` of a `window`. `signals` bounds t, u and w over it."""

    window: Window
    k: int
    signals: Lines


class NonlinearSteps:
    """Encloses a nonlinear plant's motion and readings in linear steps, on a box around the state.

    Each call is given that box, which must lie within the plant's limits.
    """

    def __init__(self, record: Record, *, ramp: bool) -> None:
        plant = record.plant
        self._record, self._ramp, self._params = record, ramp, plant._params_box
        self._update, self._output = traced_functions(plant)
        self._G, self._H = np.array(plant.G, order="C"), np.array(plant.H, order="C")
        self._limits, self._is_angle = plant._limits_box, np.isin(plant.outputs, plant.angles)
        self._never = np.full(len(plant.states), np.inf)

    def steps(self, window: Window) -> Iterator[Step]:
        lines = signal_lines(self._record, window, 0.0, 1.0, ramp=self._ramp)
        return (Step(window, index, Lines(*each)) for index, each in enumerate(zip(*lines, strict=True)))

    def signals_at(self, samples: Window) -> Iterator[Lines]:
        return map(Lines._make, zip(*lines_at_samples(self._record, samples), strict=True))

    def parts(self, step: Step, widest: Array, box: Callable[[], Box]) -> Iterator[tuple[Move, bool]]:
        """Cut a step into parts that can be enclosed, and yield the motion over each and whether it is the last.

        Each starts from what `box` then returns. No part is halved to narrow a state that is negligible beside its
        entry in `widest`, the widest that it has been.
        """
        done, share, causes = 0.0, 1.0, list[str]()
        for _ in range(_MOST_PARTS):
            move, share = self._part(step, done, share, box(), widest, causes)
            done += share
            yield move, done == 1
            if done == 1:
                return
            # Shares are powers of two, so they add up exactly.
            share *= 2
            while share > 1 - done:
                share /= 2
        raise Lost(causes[-1] if causes else "the step needs too many parts")

    def _part(
        self, step: Step, done: float, share: float, box: Box, widest: Array, causes: list[str]
    ) -> tuple[Move, float]:
        """Enclose the motion over the next part of a step, which is halved until it is short enough.

        The part starts at the share `done` of the step. Return its move, and the share that it spans: `share`, or less.
        The reason why any longer part could not be enclosed is written to `causes`.
        """
        window, index, signals = step
        whole = DISCRETE if self._record.plant.dt else window.times[index + 1] - window.times[index]
        if not whole:
            return standing_still(box), share
        while share >= (1 if whole == DISCRETE else _SHORTEST):
            if share < 1:
                lines = signal_lines(self._record, window.part(index, index + 2), done, done + share, ramp=self._ramp)
                signals = Lines(*(each[0] for each in lines))
            try:
                move = self._move(box, signals, share * whole, widest if share > _SHORTEST_FOR_WIDTH else self._never)
                if len(move.remainder):
                    return move, share
            except DomainError as error:
                causes[:] = [str(error)]
            share /= 2
        raise Lost(
            causes[-1] if causes else "the bounds grow too fast to be followed, and the state may escape to infinity"
        )

    def reading(self, signals: Lines, box: Box, rows: Indices, allowed: Box) -> Reading:
        """Turn the readings of some outputs into linear constraints on the state in this box.

        `allowed` has the range that each output's reading allows. Raises DomainError if they cannot be enclosed.
        """
        return self._read(signals, box, Sensors(rows, allowed, self._is_angle))

    def outputs(self, signals: Lines, box: Box, rows: Indices) -> LinearModel:
        sensors = len(self._is_angle)
        return self._read(signals, box, Sensors(rows, Box.everything(sensors), np.zeros(sensors, dtype=bool))).model

    def uncut_reading(self, signals: Lines, box: Box, rows: Indices, allowed: Box) -> LinearSteps:
        """The readings of some outputs as a linear step, not cut to the box, and even if they miss it.

        An angle is taken in the nearest turn.
        """
        model, allowed = self.outputs(signals, box, rows), allowed.part(rows)
        turns = self._is_angle[rows] * turns_between(allowed.center, model.range.center)
        allowed, (offset, spread) = Box(*turned_ends(*allowed, turns)), model.at_zero()
        return blank_step(len(box.lower), 0, len(rows), len(rows))._replace(
            C=np.array([model.J]),
            reading=np.array([allowed.center - offset]),
            noise=np.array([np.diag(round_up(spread + allowed.radius, 2))]),
            reading_box=np.array([rounding(3) * (allowed.magnitude + np.abs(offset))]),
            present=np.ones((1, len(rows)), dtype=bool),
        )

    def cut_by_reading(self, predicted: tuple[float, float], allowed: Box, row: int) -> tuple[float, float]:
        """Cut an output's predicted bounds to what its reading allows. If the two miss, take those of the reading."""
        lower, upper, turns = possible(Sensors(np.array([row]), allowed, self._is_angle), 0, predicted)
        return (lower, upper) if lower <= upper and turns == 1 else (allowed.lower[row], allowed.upper[row])

    def _read(self, signals: Lines, box: Box, sensors: Sensors) -> Reading:
        return self._output.evaluated(
            lambda tape: _READ(Function(tape, self._H, self._params), box, signals, sensors),
            lambda: self._arguments(box, signals),
        )

    def update(self, signals: Lines, box: Box) -> Move:
        """Linearise the update function (dx/dt, or the next state) on this box, as if it were a discrete step."""
        return self._move(box, signals, DISCRETE, self._never)

    def _move(self, box: Box, signals: Lines, length: float, widest: Array) -> Move:
        return self._update.evaluated(
            lambda tape: _MOVED(Function(tape, self._G, self._params), box, self._limits, signals, length, widest),
            lambda: self._arguments(box, signals),
        )

    def check(self, step: Lines | None, sample: Lines, box: Box) -> None:
        """Raise InputError if the update or the output differs from its traced form at a point of this box."""
        for function, signals in ((self._update, step), (self._output, sample)):
            if signals is not None and np.isfinite(arguments := self._arguments(box, signals)).all():
                with suppress(DomainError):
                    function.check(generic_points(arguments, 1)[0], arguments)

    def _arguments(self, box: Box, signals: Lines) -> Box:
        return arguments_box(Function(Tape.identity(0), self._G, self._params), box, signals)


def _moved(
    function: Function, start: Box, limits: Box, signals: Lines, length: float, widest: Array
) -> tuple[Move, Fault]:
    return moved(function, start, limits, signals, length, widest)


def _read(function: Function, state: Box, signals: Lines, sensors: Sensors) -> tuple[Reading, Fault]:
    return read(function, state, signals, sensors)


_ONE, _BOX = np.zeros(1), Box(np.zeros(1), np.zeros(1))
_FUNCTION, _LINES = Function(Tape.identity(1), np.zeros((1, 1)), _BOX), Lines(_ONE, _ONE, _ONE)
_MOVED = Compiled(_moved, lambda: (_FUNCTION, _BOX, _BOX, _LINES, 1.0, _ONE), WAIT)
_READ = Compiled(_read, lambda: (_FUNCTION, _BOX, _LINES, Sensors(np.zeros(1, np.intp), _BOX, np.zeros(1, bool))), WAIT)
COMPILED = LINEARISE, _MOVED, _READ
