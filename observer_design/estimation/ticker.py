"""The few operations per sample that a live observer needs while the error system does not vary."""

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import TINY
from ..propagation.settled.radius import MARGINAL_GROWTH
from ..propagation.settled.run import EvenRun
from ..propagation.tracker import EVEN, Tracker, prefers_second

_AHEAD = 256


class Ticker:
    """Takes over an even run with constant bounds. The radius needs no data, so it is computed ahead."""

    def __init__(self, tracker: Tracker, run: EvenRun, known: Array, radii: Array) -> None:
        self._tracker, self._run = tracker, run
        system, readout = run.forcing.system, run.steps.readout
        self._system = system
        # The state, the known values, and the largest magnitudes that both have lately had.
        self._vector = np.concatenate([run.center, known, np.zeros(system.size + len(known))])
        self._name_parts()
        self._step = np.hstack([run.steps.F[0], run.drive])
        self._readout = np.hstack([readout.R[0], readout.feed[0]])
        self._noise = np.abs(readout.noise[0]) @ radii
        self._radii_sizes = np.zeros(run.envelope.values.shape[1])
        self._radii_sizes[system.size :][system.channels.uncertain] = radii
        self._last_sizes = self._radii_sizes
        self._times: list[float] = []
        self._look_ahead()

    def _name_parts(self) -> None:
        self._values, self._envelope = np.split(self._vector, 2)
        self._state, self.known = np.split(self._values, [self._system.size])
        at = self._system.channels
        self._u, self._y, self._u_now = self.known[at.u], self.known[at.y], self.known[at.u_now]

    def __setstate__(self, state: dict) -> None:
        # Pickling turns views into copies.
        self.__dict__.update(state)
        self._name_parts()

    @staticmethod
    def suits(run: EvenRun) -> bool:
        return run.forcing.record.has_constant_bounds and run.radius.growth < MARGINAL_GROWTH

    def fits(self, length: float) -> bool:
        """Whether a step of this length belongs to the even run."""
        drift = abs(length - self._run.step)
        if drift > self._run.deviation:
            if drift > EVEN * self._run.step:
                return False
            self._run.allow_deviation(drift)
            self._pad()
        return True

    def tick(self, time: float, reading: Array, held: Array, now: Array) -> tuple[Array, Array]:
        """Move to the next sample, and return the lower and upper bounds of the targets there."""
        index = len(self._times)
        if index == _AHEAD:
            self._report()
            self._look_ahead()
            index = 0
        self._times.append(time)
        self._u[...] = held
        self._state[...] = self._step.dot(self._values)
        self._y[...] = reading
        if self._u_now.size:
            self._u_now[...] = now
        np.maximum(self._envelope, abs(self._values), out=self._envelope)
        self._ends = ends = self._to_ends.dot(self._vector) + self._table[index]
        lower_rows, upper_rows = self._rows[index]
        return ends[lower_rows], ends[upper_rows]

    def alarms(self) -> Mask:
        lower, upper = self._ends.reshape(2, -1)[:, self._system.residuals]
        return (lower > 0) | (upper < 0)

    def hand_back(self) -> None:
        """Bring the run and the tracker up to date, before a step that does not fit."""
        self._run.ahead = _AHEAD - len(self._times)
        self._report()
        self._run.center = self._state.copy()
        self._run.envelope.values[0] = np.maximum(self._run.envelope.values[0], self._last_sizes)

    def _report(self) -> None:
        self._run.done += len(self._times)
        self._tracker.note_steps(np.array(self._times))
        self._times = []
        self._last_sizes = self._last_sizes.copy()
        self._last_sizes[: len(self._envelope)] += self._envelope
        self._envelope[...] = abs(self._values)

    def _look_ahead(self) -> None:
        run, system = self._run, self._run.forcing.system
        with np.errstate(all="ignore"):
            radius = run.radius.next_radii(_AHEAD, np.ones((1, 1)))
        self._exact = np.broadcast_to(radius, (len(radius), _AHEAD)).T + self._noise
        # The part of the envelope that needs no data: that of the radii, for this whole stretch.
        sizes = self._radii_sizes.copy()
        sizes[: system.n] = radius[: system.n].max(axis=1)
        fading = run.radius.rates[0] ** _AHEAD if run.ahead else 1.0
        # The last stretch does not fade yet, since its largest values may be its newest.
        run.envelope.values[0] = np.maximum(run.envelope.values[0] * fading, np.maximum(sizes, self._last_sizes))
        self._last_sizes, run.ahead = sizes, _AHEAD
        self._pad()
        rows, targets = len(radius), np.arange(len(radius))[system.targets]
        self._rows: list = [
            (slice(targets[0], targets[-1] + 1), slice(rows + targets[0], rows + targets[-1] + 1))
        ] * _AHEAD
        if system.correction.estimates == 2:
            second = prefers_second(self._table.T[rows + targets]).T
            chosen = targets[: second.shape[1]] + second * second.shape[1]
            self._rows = list(zip(chosen, rows + chosen, strict=True))

    def _pad(self) -> None:
        matrix = self._run.padding_matrix()[0]
        padding, radius = matrix[:, : len(self._values)], self._exact + (matrix @ self._run.envelope.values[0] + TINY)
        self._to_ends = np.block([[self._readout, -padding], [self._readout, padding]])
        self._table = np.hstack([-radius, radius])
