"""The kernel of Theorem 1: how strongly each past box reaches the estimates."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.powers import RowPowers
from ...sampling.error_system import ErrorSystem, Generators
from ...sampling.flow import Flow

# Work arrays of this many numbers stay in the processor's cache.
CACHE_ENTRIES = 2**18


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A time-invariant error system that takes `stride` steps per sample, if its step `is_divisible`."""

    F: Array
    R: Array
    generators: Generators
    defect: Array
    stride: int
    is_divisible: bool

    @classmethod
    def of(cls, system: ErrorSystem, step: float, *, flow: Flow | None = None, stride: int = 1) -> "Dynamics":
        steps = system.steady_step(step / stride, flow)
        generators = system.generators(system.response(step / stride, flow), steps.instant[0])
        defect = steps.defect[0].copy()
        defect[:, system.size :] += generators.defect
        return cls(steps.F[0], steps.readout.R[0], generators, defect, stride, system.is_continuous)


class Lags(NamedTuple):
    """Nonnegative responses at consecutive lags, each shaped (lags, rows, columns).

    `free` is to a box on the state, `slip` to the rounding of `free` itself, `initial` (one lag later) to
    the starting set, and `forced` to the generators of a step.
    """

    free: Array
    slip: Array
    initial: Array
    forced: Array


class Responses(Protocol):
    """A source of consecutive lags."""

    def take(self, count: int) -> Lags: ...


class ExactResponses:
    """The magnitudes of R Fᵏ times the starting set and the generators.

    The generators' responses are summed by the columns of `mix`. Those listed in `apart` follow singly.
    """

    def __init__(self, dynamics: Dynamics, start: Array, mix: Array, apart: Indices) -> None:
        self._F, self._powers = dynamics.F, RowPowers(dynamics.R, dynamics.F)
        self._generators, self._mix, self._apart = dynamics.generators.matrix, mix, apart
        is_axis = np.count_nonzero(start, axis=0) <= 1
        self._box, self._start = np.abs(start[:, is_axis]).sum(axis=1, keepdims=True), start[:, ~is_axis]

    def take(self, count: int) -> Lags:
        stack = self._powers.take(count)
        rows, size = stack.shape[1:]
        every = stack.reshape(-1, size)
        now, later, magnitude = every[:-rows], every[rows:], np.abs(every)
        # One lag is a plain product, whose rounding the defect already covers.
        slip = np.abs(now @ self._F - later) if count > 1 else np.zeros_like(now)
        initial = magnitude[rows:] @ self._box + np.abs(later @ self._start).sum(axis=1, keepdims=True)
        each = now @ self._generators
        np.abs(each, out=each)
        forced = np.hstack([each @ self._mix, each[:, self._apart]])
        parts = magnitude[:-rows], slip, initial, forced
        return Lags(*(part.reshape(count, rows, part.shape[1]) for part in parts))


def lags_at_once(dynamics: Dynamics) -> int:
    """How many samples' worth of lags to compute in one batch."""
    entries = len(dynamics.R) * sum(dynamics.generators.matrix.shape) * dynamics.stride
    fitting = CACHE_ENTRIES // entries
    # A batch needs a second product per lag to measure its rounding, which a small one does not repay.
    return fitting if fitting >= 8 else 1
