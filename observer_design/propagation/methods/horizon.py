"""Proposition 2: the tightest radius over the last T, around a box of what came before."""

import copy

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.powers import RowPowers
from ...matrices import spectral_radius
from ...sampling.error_system import ErrorSystem
from ..settled.kernel import Dynamics, ExactResponses, Lags, Responses, lags_at_once
from .tightest import Tightest

_MOST_PARTS = 4096
_STORED_ENTRIES = 2**22


class Horizon(Tightest):
    """p(t) = |e^{MT}| p(t−T) + ∫ |e^{M(t−s)} N| p_s(s) ds over the last T.

    Unrolled, that is a convolution with the kernel |e^{MT}|^q |e^{Mr} N| at the lag qT + r.
    """

    name = "horizon"

    def __init__(self, horizon: float | None = None) -> None:
        self.horizon = horizon

    def dynamics(self, system: ErrorSystem, step: float) -> Dynamics:
        stride = _parts(self.horizon / step) if self.horizon and system.is_continuous else 1
        return Dynamics.of(system, step, stride=stride)

    def responses(self, dynamics: Dynamics, step: float, start: Array, mix: Array, apart: Indices) -> Responses:
        return _Windowed(dynamics, self._lags(dynamics, step), ExactResponses(dynamics, start, mix, apart))

    def growth(self, dynamics: Dynamics, step: float) -> float:
        lags = self._lags(dynamics, step)
        leap = np.abs(np.linalg.matrix_power(dynamics.F, lags))
        return max(super().growth(dynamics, step), spectral_radius(leap) ** (dynamics.stride / lags))

    def steady(self, dynamics: Dynamics, step: float, radii: Array, rows: slice) -> Array:
        lags, n = self._lags(dynamics, step), len(dynamics.F)
        leap = np.abs(dynamics.R @ np.linalg.matrix_power(dynamics.F, lags))
        if lags > 2**16:  # Then a whole window is bounded more cheaply by all lags there are.
            window = super().steady(dynamics, step, radii, slice(None))
        else:
            mix = radii[dynamics.generators.channel, None]
            responses = ExactResponses(dynamics, np.zeros((n, 0)), mix, np.zeros(0, dtype=int))
            batch = lags_at_once(dynamics)
            counts = [min(batch, lags - done) for done in range(0, lags, batch)]
            window = np.sum([responses.take(count).forced.sum(axis=(0, 2)) for count in counts], axis=0)
        return (window + leap @ np.abs(np.linalg.solve(np.eye(n) - leap[:n], window[:n])))[rows]

    def natural_step(self, system: ErrorSystem) -> float:
        step = super().natural_step(system)
        return self.horizon / np.ceil(self.horizon / step) if self.horizon else step

    def why_unbounded(self, system: ErrorSystem) -> str:
        if self.horizon is None or not self.error_is_stable(system):
            return super().why_unbounded(system)
        return (
            f"The radius does not stay bounded: for T = {self.horizon:g}, |e^(MT)| is not Schur, where M is the "
            "error's matrix. Lengthen horizon, or omit it to have one chosen."
        )

    def _lags(self, dynamics: Dynamics, step: float) -> int:
        """The horizon in steps of the dynamics."""
        if self.horizon is not None:
            lags = min(self.horizon / step * dynamics.stride, 2.0**60)
            is_whole = dynamics.is_divisible or abs(lags - round(lags)) < 1e-6 * lags
            return max(1, round(lags) if is_whole else int(np.ceil(lags)))
        # Long enough that what came before has all but died out.
        lags, leap = 1, dynamics.F
        while lags < 2**40 and 1e-4 < spectral_radius(np.abs(leap)) < np.inf:
            lags, leap = 2 * lags, leap @ leap
        return lags if np.isfinite(leap).all() else max(1, lags // 4)


def _parts(steps: float) -> int:
    """Into how many parts to cut a step, so that a horizon of so many steps is a whole number of parts."""
    parts = np.arange(1, _MOST_PARTS + 1)
    miss = np.abs(np.maximum(np.round(steps * parts), 1) / (steps * parts) - 1)
    for is_good in (miss[:1000] < 1e-9, miss < 1e-5):
        if is_good.any():
            return int(parts[np.argmax(is_good)])
    return int(parts[np.argmin(miss)])


class _Windowed:
    """The exact responses for one horizon, then those of the states again, through powers of |F^T|."""

    def __init__(self, dynamics: Dynamics, lags: int, exact: ExactResponses) -> None:
        self._lags, self._n, self._fresh = lags, len(dynamics.F), exact
        leap = np.linalg.matrix_power(dynamics.F, lags)
        self._powers = RowPowers(np.abs(dynamics.R @ leap), np.abs(leap))
        self._exact, self._position = copy.deepcopy(exact), 0
        is_short = lags * len(dynamics.R) * 3 * sum(dynamics.generators.matrix.shape) <= _STORED_ENTRIES
        self._stored = copy.deepcopy(exact).take(lags) if is_short else None
        self._weight: Array | None = None

    def take(self, count: int) -> Lags:
        parts = []
        while count:
            offset = self._position % self._lags
            if self._stored is not None and self._position and not offset and count >= self._lags:
                # Short horizons go many at a time.
                weights = self._powers.take(count // self._lags)[:-1, None]
                stacks = [weights @ part[:, : self._n] for part in self._stored]
                parts.append(Lags(*(s.reshape(s.shape[0] * self._lags, *s.shape[2:]) for s in stacks)))
            else:
                parts.append(self._within_horizon(offset, min(count, self._lags - offset)))
            self._position, count = self._position + len(parts[-1].free), count - len(parts[-1].free)
        return Lags(*map(np.concatenate, zip(*parts, strict=True)))

    def _within_horizon(self, offset: int, count: int) -> Lags:
        if self._position and not offset:
            self._weight = self._powers.take(1)[0]
            self._exact = copy.deepcopy(self._fresh) if self._stored is None else self._exact
        if self._stored is None:
            lags = self._exact.take(count)
        else:
            lags = Lags(*(part[offset : offset + count] for part in self._stored))
        return lags if self._weight is None else Lags(*(self._weight @ part[:, : self._n] for part in lags))
