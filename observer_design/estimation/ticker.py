"""The few operations per sample that a live observer needs while the error system does not vary."""

import numpy as np

from ..arrays import TINY, Array, Mask
from .even import EvenRun
from .tracker import EVEN, Tracker, prefers_second

_AHEAD = 256


class Ticker:
    """Takes over an even run with constant bounds. The radius needs no data, so it is computed ahead."""

    def __init__(self, tracker: Tracker, run: EvenRun, known: Array, radii: Array) -> None:
        self._tracker, self._run = tracker, run
        system, readout = run.forcing.system, run.steps.readout
        self._size, self._residuals = system.size, system.residuals
        self._values = np.concatenate([run.center, known])
        self._state, self.known = self._values[: self._size], self._values[self._size :]
        self._step = np.hstack([run.steps.F[0], run.drive])
        self._readout = np.hstack([readout.R[0], readout.feed[0]])
        self._noise = np.abs(readout.noise[0]) @ radii
        self._rate = float(run.radius.rates[0])
        self._envelope = np.zeros(len(self._values))
        self._radii_sizes = np.zeros(run.envelope.shape[1])
        self._radii_sizes[self._size :][system.channels.uncertain] = radii
        self._last_sizes = self._radii_sizes
        self._times: list[float] = []
        self._look_ahead()

    def __setstate__(self, state: dict) -> None:
        # Pickling turns views into copies.
        self.__dict__.update(state)
        self._state, self.known = self._values[: self._size], self._values[self._size :]

    @staticmethod
    def suits(run: EvenRun) -> bool:
        return run.forcing.record.has_constant_bounds and run.radius.growth < 1 + 1e-6

    def fits(self, length: float) -> bool:
        """Whether a step of this length belongs to the even run."""
        drift = abs(length - self._run.step)
        if drift > self._run.drift:
            if drift > EVEN * self._run.step:
                return False
            self._run.note_drift(drift)
            self._pad()
        return True

    def move(self, time: float) -> None:
        """Move the state to the next sample, with the values now in `known`."""
        if len(self._times) == _AHEAD:
            self._report()
            self._look_ahead()
        self._times.append(time)
        self._state[:] = self._step.dot(self._values)

    def read(self) -> tuple[Array, Array]:
        """The lower and upper bounds of the targets, with the new reading in `known`."""
        index = len(self._times) - 1
        self._envelope *= self._rate
        np.maximum(self._envelope, np.abs(self._values), out=self._envelope)
        self._center = self._readout.dot(self._values)
        self._radius = self._padding.dot(self._envelope) + self._table[index]
        rows = self._rows[index]
        center, radius = self._center[rows], self._radius[rows]
        return center - radius, center + radius

    def alarms(self) -> Mask:
        return np.abs(self._center[self._residuals]) > self._radius[self._residuals]

    def hand_back(self) -> None:
        """Bring the run and the tracker up to date, before a step that does not fit."""
        self._run.ahead = _AHEAD - len(self._times)
        self._report()
        self._run.center = self._state.copy()
        self._run.envelope[0, : len(self._envelope)] += self._envelope
        self._envelope[:] = 0.0

    def _report(self) -> None:
        self._run.done += len(self._times)
        self._tracker.note_steps(np.array(self._times))
        self._times = []

    def _look_ahead(self) -> None:
        run, system = self._run, self._run.forcing.system
        with np.errstate(all="ignore"):
            radius = run.radius.next_radii(_AHEAD, np.ones((1, 1)))
        self._exact = np.broadcast_to(radius, (len(radius), _AHEAD)).T + self._noise
        # The part of the envelope that needs no data: that of the radii, for this whole stretch.
        sizes = self._radii_sizes.copy()
        sizes[: system.n] = radius[: system.n].max(axis=1)
        fading = self._rate**_AHEAD if run.ahead else 1.0
        run.envelope[0] = np.maximum(run.envelope[0] * fading, np.maximum(sizes, self._last_sizes))
        self._last_sizes, run.ahead = sizes, _AHEAD
        self._pad()
        self._rows: list = [system.targets] * _AHEAD
        if system.correction.estimates == 2:
            second = prefers_second(self._table.T[system.targets]).T
            self._rows = list(system.targets.start + np.arange(second.shape[1]) + second * second.shape[1])

    def _pad(self) -> None:
        matrix = self._run.pad_matrix()[0]
        self._padding = matrix[:, : len(self._values)].copy()
        self._table = self._exact + (matrix @ self._run.envelope[0] + TINY)
