"""The gain problem in units of its own, so that no answer depends on the user's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices
from ..enclosures.rounding import EPS
from ..matrices import psi
from ..model.plant import Plant


@dataclass(frozen=True, eq=False)
class Scaling:
    """x = states · x̃ and y = sensors · ỹ. All factors are powers of two, so scaling is exact."""

    states: Array
    sensors: Array
    rate: float

    @classmethod
    def of(cls, A: Array, C: Array, *, discrete: bool) -> "Scaling":
        """Bring the logarithms of the nonzero entries as near to each other as least squares can.

        Unlike balancing by norms, this also settles triangular matrices, and undoes any change of units.
        """
        n, total = len(A), len(A) + len(C)
        is_entry, logs = np.zeros((2, total, total))
        is_entry[:, :n] = np.vstack([A, C]) != 0
        logs[:, :n] = np.log2(np.abs(np.vstack([A, C])) + (1 - is_entry[:, :n]))
        links = is_entry + is_entry.T
        normal, right = np.zeros((total + 1, total + 1)), np.zeros(total + 1)
        normal[:-1, :-1] = np.diag(links.sum(axis=1)) - links
        right[:-1] = logs.sum(axis=1) - logs.sum(axis=0)
        if not discrete:
            normal[-1, :n] = normal[:n, -1] = is_entry[:n].sum(axis=1) - is_entry[:n, :n].sum(axis=0)
            normal[-1, -1], right[-1] = is_entry[:n].sum(), logs[:n].sum()
        exponents = np.linalg.solve(normal + 1e-9 * np.eye(total + 1), right)
        factors = np.exp2(np.clip(np.round(exponents), -200, 200))
        return cls(factors[:n], factors[n:-1], float(factors[-1]))

    def gain(self, L: Array) -> Array:
        return L * self.sensors / self.states[:, None]

    def original_gain(self, L: Array) -> Array:
        return L / self.sensors * self.states[:, None]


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
        A = plant.A * scaling.states / scaling.states[:, None]
        C = plant.C * scaling.states / scaling.sensors[:, None]
        cap = None if max_gain is None else scaling.gain(np.full(C.T.shape, max_gain))
        return cls(A, C, plant.dt, alpha, cap, scaling, plant.sample_time)

    @property
    def threshold(self) -> float:
        return self.eigenvalue(self.alpha / 2) * (1 - 4 * EPS if self.dt and self.alpha else 1)

    def eigenvalue(self, decay_rate: float) -> float:
        """The dominant eigenvalue that decays at this rate."""
        return float(np.exp(-decay_rate * self.dt)) if self.dt else -decay_rate

    def decay_rate(self, eigenvalue: float) -> float:
        """The rate at which this dominant eigenvalue decays."""
        if not self.dt:
            return -eigenvalue + 0.0
        return float(-np.log(eigenvalue) / self.dt) if eigenvalue > 0 else np.inf

    @cached_property
    def rate(self) -> float:
        """The plant's own time scale: the geometric mean of its poles' speeds, as an eigenvalue step."""
        speeds = np.abs(np.linalg.eigvals(self.A) - bool(self.dt))
        speeds = speeds[speeds > 1e-7 * np.abs(self.A).max()]
        fallback = 0.1 if self.dt else self.scaling.rate
        return float(np.exp(np.log(speeds).mean())) if len(speeds) else fallback

    def comparison(self, L: Array) -> Array:
        M = self.A - L @ self.C
        return np.abs(M) if self.dt else psi(M)

    def restricted(self, states: Indices) -> "Problem":
        """The problem of some states alone, which is no harder than the whole."""
        cap = None if self.cap is None else self.cap[states]
        return replace(self, A=self.A[np.ix_(states, states)], C=self.C[:, states], cap=cap)


def resolvent(K: Array, shift: float, load: Array) -> Array | None:
    """The positive d with (shift − K) d = load, for a Metzler K whose eigenvalues lie left of shift."""
    matrix = shift * np.eye(len(K)) - K
    with np.errstate(all="ignore"):
        least = load / matrix.diagonal()
        d = np.ones(len(K))
        # Pivoting spoils small entries. Solving again in the units of the answer restores them.
        for _ in range(4):
            try:
                correction = np.linalg.solve(matrix * d / (d * matrix.diagonal())[:, None], least / d)
            except np.linalg.LinAlgError:
                return None
            d = np.maximum(np.abs(correction * d), least)
            if not (d.min() > 0 and d.max() < 1e120):
                return None
            if correction.min() > 1e-3 * correction.max() > 0:
                break
    return d
