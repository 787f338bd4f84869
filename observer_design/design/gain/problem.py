"""The gain problem in balanced units, so that no answer depends on the user's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.rounding import rounding
from ...matrices import psi
from ...model.plant import Plant
from ..balancing import Scaling

# A pole slower than this share of A's largest entry is an integrator, which has no time scale. Rounding splits a
# double one by about √EPS.
_INTEGRATOR = 1e-7
# The rate, per sample, of a discrete plant that has only integrators.
_DEFAULT_DISCRETE_RATE = 0.1


@dataclass(frozen=True, eq=False)
class Problem:
    """Find L, within ±cap, whose comparison matrix has its dominant eigenvalue below `threshold`.

    The comparison matrix is ψ(A − LC), or |A − LC| in discrete time.
    """

    A: Array
    C: Array
    dt: float
    alpha: float
    cap: Array | None
    scaling: Scaling
    sample_time: float | None = None

    @classmethod
    def of(cls, plant: Plant, alpha: float = 0.0, max_gain: float | None = None) -> "Problem":
        scaling = Scaling.of(plant.A, plant.C, discrete=bool(plant.dt))
        cap = None if max_gain is None else scaling.gain(np.full(plant.C.T.shape, max_gain))
        return cls(
            scaling.dynamics(plant.A), scaling.readings(plant.C), plant.dt, alpha, cap, scaling, plant.sample_time
        )

    @cached_property
    def threshold(self) -> float:
        """−α/2, or in discrete time exp(−α dt/2) rounded down."""
        nearest = self.eigenvalue(self.alpha / 2)
        if not (self.dt and self.alpha):
            return nearest
        # exp turns the one rounding of its argument x into x roundings of its result, and adds two of its own.
        exponent = self.alpha / 2 * self.dt
        return nearest * max(1 - rounding(exponent + 2), 0.0)

    def eigenvalue(self, decay_rate: float) -> float:
        """The dominant eigenvalue that decays at this rate."""
        return float(np.exp(-decay_rate * self.dt)) if self.dt else -decay_rate

    def decay_rate(self, eigenvalue: float) -> float:
        """The rate at which this dominant eigenvalue decays."""
        if not self.dt:
            return -eigenvalue + 0.0  # The sum turns −0 into 0.
        return float(-np.log(eigenvalue) / self.dt) if eigenvalue > 0 else np.inf

    @cached_property
    def rate(self) -> float:
        """The plant's own time scale: the geometric mean of its poles' distances from that of an integrator."""
        integrator = 1.0 if self.dt else 0.0
        speeds = np.abs(np.linalg.eigvals(self.A) - integrator)
        speeds = speeds[speeds > _INTEGRATOR * np.abs(self.A).max()]
        if not len(speeds):
            return _DEFAULT_DISCRETE_RATE if self.dt else self.scaling.rate
        return float(np.exp(np.log(speeds).mean()))

    def comparison(self, L: Array) -> Array:
        """The comparison matrix of a gain."""
        M = self.A - L @ self.C
        return np.abs(M) if self.dt else psi(M)

    def open_loop_comparison(self) -> Array:
        """The comparison matrix of L = 0."""
        return np.abs(self.A) if self.dt else psi(self.A)

    def restricted(self, states: Indices) -> "Problem":
        """The problem of some states alone, which is no harder than the whole."""
        cap = None if self.cap is None else self.cap[states]
        return replace(self, A=self.A[np.ix_(states, states)], C=self.C[:, states], cap=cap)
