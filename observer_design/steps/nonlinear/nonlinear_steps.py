"""A nonlinear plant as linear steps: on an enclosure of the state, it is a linear model plus boxes."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Mask
from ...enclosures.tracing.failures import DomainError
from ...enclosures.rounding import EPS, TINY, outer_radius, round_up, rounding
from ...model.records.record import Record, Window
from ..protocol import LinearSteps
from .linear_part import LinearModel, LinearPart, Move, discrete_move, tube
from .linearisation import Linearised
from .signal_lines import Lines, signal_lines

# A guess of all that the state passes through reaches this many times as far as the last tube, beyond the start.
_GUESS = 1.2
_MOST_GUESSES = 4
# A guess serves as it is if its slack is unlikely to add more than this share to all that is unknown.
_HARMLESS_SLACK = 0.02
# A part is too long if its motion adds more to the model's remainder than the first share of all else that is unknown
# in it, and more to the state than the second share of the tube's width.
_ADDED_REMAINDER, _ADDED_WIDTH = 0.05, 3e-4
# As shares of a step: no part is halved below the first to be narrower, or below the second at all.
_SHORTEST_FOR_WIDTH, _SHORTEST = 2.0**-10, 2.0**-24
# Those who ask for the parts of a step give up after so many.
MOST_PARTS = 2**13
# A state starts afresh from its limits once they cut its bounds down to this share.
_CUT_SHARE = 0.5
# The guarantee assumes that no signal is larger.
_LARGEST_SIGNAL = 1e100


class Lost(ArithmeticError):
    """The state cannot be enclosed any further. The message says why."""


class Part(NamedTuple):
    """A part of a step that ends at the share `end` of it."""

    steps: LinearSteps
    end: float


class NonlinearSteps:
    """Each call is told the present bounds on the state. The functions are evaluated only within the plant's limits."""

    def __init__(self, record: Record, *, ramp: bool) -> None:
        plant = record.plant
        self._record, self._ramp, self._functions = record, ramp, Linearised(plant)
        n, self._sensors = len(plant.states), len(plant.outputs)
        self._least, self._most = np.full(n, -np.inf), np.full(n, np.inf)
        if plant.limits is not None:
            self._least, self._most = plant.limits.lower, plant.limits.upper

    def first(self, sample: Window, center: Array, radius: Array) -> LinearSteps:
        """A step in which nothing moves, with this sample's reading. The function is linearised on these bounds."""
        at, n = self._record.channels, len(center)
        known, radii = sample.known[:, 0], sample.radii[:, 0]
        w_radius, v_radius = np.split(radii, [at.w.stop - at.w.start])
        # Whether the output sees u was only tried at one point, so nothing may rest on a no.
        sees_u = self._record.plant._reading_sees_u
        u, u_band = known[at.u_now if sees_u else at.u], np.zeros(at.u.stop)
        if not sees_u and self._record.samples is None:  # A live step then has no u at its end.
            u, u_band = np.zeros(at.u.stop), np.full(at.u.stop, _LARGEST_SIGNAL)
        start = np.concatenate([sample.times, u, known[at.w]])
        signals = Lines(start, 0 * start, np.concatenate([[0.0], u_band, w_radius]))
        try:
            model = self._functions.output(*self._ends(center, radius), signals)
        except DomainError as error:
            raise Lost(str(error)) from None

        reading = known[at.y] - known[at.v] - model.drive + model.J @ model.about
        terms = np.abs(known[at.y]) + np.abs(known[at.v]) + np.abs(model.drive) + np.abs(model.J) @ np.abs(model.about)
        noise = round_up(v_radius + np.abs(model.generators).sum(axis=1), model.generators.shape[1] + 1)
        return self._as_steps(_standing_still(n))._replace(
            C=model.J[None].copy(),
            reading=reading[None],
            noise=np.diag(noise)[None],
            reading_box=rounding(n + 3) * terms[None],
            present=sample.present.T.copy(),
        )

    def part(self, step: Window, done: float, tried: float, center: Array, radius: Array, widest: Array) -> Part:
        """The next part of a step, from the share `done` on. It is `tried` as long, and else halved.

        No part is halved to narrow a state that is negligible beside the `widest` radius that it has had.
        """
        lower, upper = self._ends(center, radius)
        if self._record.plant.dt:
            at = self._record.channels
            start = np.append(step.times[0], step.known[: at.w.stop, 0])
            band = np.concatenate([np.zeros(1 + at.u.stop), step.radii[: at.w.stop - at.w.start, 0]])
            try:
                model = self._functions.update(lower, upper, Lines(start, 0 * start, band))
            except DomainError as error:
                raise Lost(str(error)) from None
            return Part(self._as_steps(discrete_move(model)), 1.0)

        widest = np.maximum(2 * widest, upper - lower)
        # Shares are powers of two, so they add up exactly.
        share, cause = tried, ""
        while share > 1 - done:
            share /= 2
        while share >= _SHORTEST:
            signals = signal_lines(self._record, step, done, done + share, ramp=self._ramp)
            length = share * (step.times[1] - step.times[0])
            try:
                move = self._flow(lower, upper, signals, length, widest if share > _SHORTEST_FOR_WIDTH else np.inf)
            except DomainError as error:
                move, cause = None, str(error)
            if move is not None:
                return Part(self._as_steps(move), done + share)
            share /= 2
        raise Lost(cause or "the bounds grow too fast to be followed, and the state may escape to infinity")

    def restart(self, center: Array, radius: Array) -> LinearSteps | None:
        """A step that replaces the bounds of each state that its limits cut down far, if there is one."""
        lower, upper = self._cut(center, radius)
        is_cut: Mask = upper / 2 - lower / 2 < _CUT_SHARE * radius
        if not is_cut.any():
            return None
        middle = np.where(is_cut, lower / 2 + upper / 2, 0.0)
        box = np.where(is_cut, outer_radius(lower, upper, middle), 0.0)
        return self._as_steps(_standing_still(len(center))._replace(F=np.diag(1.0 - is_cut), drive=middle, box=box))

    def _flow(self, lower: Array, upper: Array, signals: Lines, length: float, widest: Array | float) -> Move | None:
        """The move over a part of this length, or None if it is too long."""
        if not length:
            return _standing_still(len(lower))
        start = lower, upper
        at_start = self._functions.update(lower, upper, signals._replace(rise=0 * signals.rise))
        passed = tube(at_start, length, start, start)

        # While the state is inside the guess, the linear model holds and keeps it strictly inside. So it never leaves.
        for _ in range(_MOST_GUESSES):
            guess = self._guess(lower, upper, *passed)
            if not np.isfinite(guess).all():
                return None
            model = self._functions.update(*guess, signals)
            passed = tube(model, length, start, guess)
            is_above = (passed[0] > guess[0]) | (guess[0] <= self._least)
            is_below = (passed[1] < guess[1]) | (guess[1] >= self._most)
            if np.all(is_above & is_below):
                break
        else:
            return None

        # Linearise again on what was proved, or the slack of the guess would feed back.
        least, most = np.clip(passed, *guess)
        slack = 1 - ((most - least) / (guess[1] - guess[0] + TINY)).min() ** 2
        if np.any(slack * model.remainder() > _HARMLESS_SLACK * np.abs(at_start.generators).sum(axis=1)):
            model = self._functions.update(least, most, signals)
        # Under a root, bounds shrink towards zero without end, and every part looks too long beside them.
        matters = np.maximum(-least, most) > EPS * widest
        if np.any(matters & _is_too_coarse(model, at_start, (most - least) / length)):
            return None
        return LinearPart(model, length).move(np.maximum(most - model.about, model.about - least))

    def _guess(self, lower: Array, upper: Array, least: Array, most: Array) -> tuple[Array, Array]:
        margin = (_GUESS - 1) / 2 * (np.maximum(lower - least, 0) + np.maximum(most - upper, 0))
        margin += 2**10 * EPS * np.maximum(np.abs(least), np.abs(most)) + 10 * TINY
        ends = np.clip([np.minimum(least, lower) - margin, np.maximum(most, upper) + margin], self._least, self._most)
        return ends[0], ends[1]

    def _cut(self, center: Array, radius: Array) -> tuple[Array, Array]:
        reach = radius + EPS * (np.abs(center) + radius)
        ends = np.clip([center - reach, center + reach], self._least, self._most)
        return ends[0], ends[1]

    def _ends(self, center: Array, radius: Array) -> tuple[Array, Array]:
        lower, upper = self._cut(center, radius)
        if not np.isfinite(upper - lower).all():
            raise Lost("the bounds have overflowed")
        return lower, upper

    def _as_steps(self, move: Move) -> LinearSteps:
        """A step without a reading."""
        F, drive, generators, box, defect = map(np.ascontiguousarray, move)
        return LinearSteps.standing_still(len(F), self._sensors, self._sensors)._replace(
            F=F[None],
            drive=drive[None],
            generators=generators,
            ends=np.array([generators.shape[1]], dtype=np.intp),
            box=box[None],
            defect=defect[None],
        )


def _standing_still(n: int) -> Move:
    return Move(np.eye(n), np.zeros(n), np.zeros((n, 0)), np.zeros(n), np.zeros((n, n)))


def _is_too_coarse(model: LinearModel, at_start: LinearModel, speed: Array) -> Mask:
    added = model.remainder() - at_start.remainder()
    unknown = np.abs(at_start.generators).sum(axis=1)
    return added > _ADDED_REMAINDER * unknown + _ADDED_WIDTH * speed
