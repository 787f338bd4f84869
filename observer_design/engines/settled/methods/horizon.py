"""Proposition 2: the tightest radius over the last T, around a box of what came before."""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from ....arrays import Array, Indices
from ....enclosures.lags.powers import RowPowers
from ....matrices import spectral_radius
from ....steps.error_system import ErrorSystem
from ..dynamics import Dynamics, Lags, Responses
from ..kernel import ExactResponses, lags_at_once
from .method import error_is_stable
from .tightest import Tightest

# A horizon that is chosen here makes the spectral radius of |e^{MT}| smaller than this.
_DIED_OUT = 1e-4
_MOST_PARTS = 4096
_STORED_ENTRIES = 2**22
_MOST_SUMMED_LAGS = 2**16


class Horizon(Tightest):
    """The method "horizon", whose radius p is the tightest over the last T, and boxes the error before that.

    p(t) = |e^{MT}| p(t−T) + ∫ |e^{M(t−s)} N| p_s(s) ds over the last T.

    Unrolled, that is a convolution with the kernel |e^{MT}|^q |e^{Mr} N| at the lag qT + r.
    """

    name = "horizon"

    def __init__(self, horizon: float | None = None) -> None:
        self.horizon = horizon

    def dynamics(self, system: ErrorSystem, step: float) -> Dynamics:
        stride = _parts(self.horizon / step) if self.horizon and system.is_continuous else 1
        return Dynamics.of(system, step, stride=stride)

    def responses(self, dynamics: Dynamics, step: float, mix: Array, apart: Indices) -> Responses:
        exact = partial(ExactResponses, dynamics, mix, apart)
        return _Unrolled(dynamics, self._lags(dynamics, step), exact)

    def growth(self, dynamics: Dynamics, step: float) -> float:
        lags = self._lags(dynamics, step)
        over_horizon = np.abs(np.linalg.matrix_power(dynamics.F, lags))
        return max(super().growth(dynamics, step), spectral_radius(over_horizon) ** (dynamics.stride / lags))

    def steady(self, dynamics: Dynamics, step: float, radii: Array, rows: slice) -> Array:
        lags, n = self._lags(dynamics, step), len(dynamics.F)
        if lags > _MOST_SUMMED_LAGS:  # Then a whole horizon is bounded more cheaply by all lags there are.
            added = super().steady(dynamics, step, radii, slice(None))
        else:
            mix = radii[dynamics.generators.channel, None]
            responses = ExactResponses(dynamics, mix, np.zeros(0, dtype=int))
            batch = lags_at_once(dynamics)
            counts = [min(batch, lags - done) for done in range(0, lags, batch)]
            added = np.sum([responses.take(count).forced.sum(axis=(0, 2)) for count in counts], axis=0)
        # The states' radius is the fixed point of one horizon. The other rows follow from it.
        over_horizon = np.abs(dynamics.R @ np.linalg.matrix_power(dynamics.F, lags))
        states = np.abs(np.linalg.solve(np.eye(n) - over_horizon[:n], added[:n]))
        return (added + over_horizon @ states)[rows]

    def natural_step(self, system: ErrorSystem) -> float:
        step = super().natural_step(system)
        return self.horizon / np.ceil(self.horizon / step) if self.horizon else step

    def why_unbounded(self, system: ErrorSystem) -> str:
        if self.horizon is None or not error_is_stable(system):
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
        # Double it until what came before has all but died out, or has overflowed.
        lags, transition = 1, dynamics.F
        while lags < 2**40 and _DIED_OUT < spectral_radius(np.abs(transition)) < np.inf:
            lags *= 2
            transition = transition @ transition
        return lags if np.isfinite(transition).all() else max(1, lags // 4)


def _parts(steps: float) -> int:
    """Into how many parts to cut a step, so that a horizon of so many steps is a whole number of parts."""
    parts = np.arange(1, _MOST_PARTS + 1)
    miss = np.abs(np.maximum(np.round(steps * parts), 1) / (steps * parts) - 1)
    # The fewest parts that fit exactly, else the fewest that fit closely, else the best fit.
    for is_good in (miss[:1000] < 1e-9, miss < 1e-5):
        if is_good.any():
            return int(parts[np.argmax(is_good)])
    return int(parts[np.argmin(miss)])


class _Unrolled:
    """The impulse responses that make up the convolution kernel of the method "horizon".

    They are the exact responses over one horizon, then those of the states again and again, each time through |R F^T|.
    That factor is the very matrix in which the horizon's own lags end, so their residuals cover its rounding.
    """

    def __init__(self, dynamics: Dynamics, lags: int, exact: Callable[[], ExactResponses]) -> None:
        self._lags, self._n = lags, len(dynamics.F)
        self._restart, self._exact = exact, exact()
        self._offset, self.signed_lags = 0, float(lags)
        # The product of the factors of all horizons that are complete.
        self._weight: Array | None = None
        # The lags of a short horizon are computed once.
        entries = 3 * lags * len(dynamics.R) * sum(dynamics.generators.matrix.shape)
        self._stored = self._exact.take(lags) if entries <= _STORED_ENTRIES else None

    def __copy__(self) -> "_Unrolled":
        twin = object.__new__(_Unrolled)
        vars(twin).update(vars(self), _exact=copy(self._exact))
        return twin

    def take(self, count: int) -> Lags:
        parts = []
        while count:
            if self._stored is not None and self._weight is not None and not self._offset and count >= self._lags:
                parts.append(self._whole_horizons(self._stored, self._weight, count // self._lags))
            else:
                parts.append(self._within_horizon(min(count, self._lags - self._offset)))
            count -= len(parts[-1].free)
        return Lags(*map(np.concatenate, zip(*parts, strict=True)))

    def _whole_horizons(self, stored: Lags, weight: Array, horizons: int) -> Lags:
        weights = RowPowers(weight, np.abs(self._exact.current[: self._n])).take(horizons)
        self._weight = weights[-1]
        stacks = [weights[:-1, None] @ np.abs(part[:, : self._n]) for part in stored]
        return Lags(*(stack.reshape(horizons * self._lags, *stack.shape[2:]) for stack in stacks))

    def _within_horizon(self, count: int) -> Lags:
        if self._stored is None:
            lags = self._exact.take(count)
        else:
            lags = Lags(*(part[self._offset : self._offset + count] for part in self._stored))
        if self._weight is not None:
            lags = Lags(*(self._weight @ np.abs(part[:, : self._n]) for part in lags))
        self._offset = (self._offset + count) % self._lags
        if not self._offset:
            factor = np.abs(self._exact.current)
            self._weight = factor if self._weight is None else self._weight @ factor[: self._n]
            if self._stored is None:
                self._exact = self._restart()
        return lags
