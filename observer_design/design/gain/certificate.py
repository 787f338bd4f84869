"""Proofs that no gain exists.

Take weights d ≥ 0 and, for each state i with dᵢ > 0, an error z that the sensors cannot see (C z = 0), with
|z| ≤ d, zᵢ = dᵢ and (A z)ᵢ ≥ τ dᵢ. Then ψ(A − LC) d ≥ τ d for every L, so no L brings its eigenvalues below τ.
In discrete time zᵢ is free within ±dᵢ. Under a cap z may be visible, since L takes at most cap · |C z| off (A z)ᵢ.

In a family, A_radius d adds to the growth. A reading within ±C_radius d counts as unseen, since a gain that acts on it
adds as much through |L| C_radius as it takes off. Under a pattern, the error of state i need be hidden only from the
sensors that row i of L may use.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...storage import Stored
from .problem import Problem

# Each equation and inequality must hold to this share of its own terms, which no change of units affects. It cannot
# be zero, since C z = 0 seldom has a solution in floating point. See docs/soundness/ for what a no then means.
TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Certificate(Stored):
    """Proof that no gain exists: weights `d` on the `states` at fault, and a hidden error for each in `Z`.

    Row i of Z belongs to states[i], and has one entry per state at fault.
    """

    states: Indices
    d: Array
    Z: Array

    def holds(self, problem: Problem) -> bool:
        """Whether this certificate proves that the problem has no gain.

        Each condition that takes arithmetic need hold only to within TOLERANCE.
        """
        d = self.d
        Z = self.Z
        # Shapes that merely broadcast would leave a state without its own weight or error.
        count = len(self.states)
        if d.shape != (count,) or Z.shape != (count, count):
            return False
        # A state that is listed twice would count its own growth twice. A negative index is a second name for one.
        if len(np.intersect1d(self.states, np.arange(len(problem.A)))) != count:
            return False
        # Without a positive weight, every other condition would hold for any plant.
        if not len(d):
            return False
        if not np.all(d > 0):
            return False
        # An infinite weight would fail the conditions below only by way of NaN, and with NumPy's warnings.
        if not np.isfinite(d).all():
            return False
        if not np.all(np.abs(Z) <= d):
            return False
        # ψ keeps the sign of the diagonal, so a smaller zᵢ would understate how fast the state decays.
        if not problem.dt and not np.all(Z.diagonal() == d):
            return False

        # An unlimited gain can make anything of an error that the sensors see.
        part = problem.restricted(self.states)
        reading_tolerance = TOLERANCE * (np.abs(Z) @ np.abs(part.C.T))
        seen = np.maximum(np.abs(Z @ part.C.T) - part.C_radius @ d - reading_tolerance, 0) * part.allowed
        if part.cap is None and seen.any():
            return False
        correction = 0.0 if part.cap is None else (part.cap * seen).sum(axis=1)

        # Each error must decay too slowly even after the largest correction.
        terms = part.A * Z
        uncertain_growth = part.A_radius @ d
        excess = terms.sum(axis=1) + uncertain_growth - problem.threshold * d
        growth_tolerance = TOLERANCE * (np.abs(terms).sum(axis=1) + uncertain_growth + abs(problem.threshold) * d)
        return bool(np.all(excess - correction >= -growth_tolerance))
