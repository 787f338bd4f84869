"""The gain problem in balanced units, so that no answer depends on the user's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Indices, Mask, as_matrix
from ...enclosures.rounding import rounding
from ...errors import InputError
from ...matrices import psi
from ...model.labelling.labelled import matrix_in_order
from ...model.plant import Plant
from ..balancing import Scaling

# A pole slower than this share of A's largest entry is an integrator, which has no time scale. Rounding splits a
# double one by about √EPS.
_INTEGRATOR = 1e-7
# The rate, per sample, of a discrete plant that has only integrators.
_DEFAULT_DISCRETE_RATE = 0.1


@dataclass(frozen=True, eq=False)
class Problem:
    """The task of finding an observer gain with a given decay rate for one plant, in balanced units.

    Find L, within ±cap and zero outside `pattern`, whose comparison matrix has its eigenvalues below `threshold`.

    The comparison matrix is ψ(A − LC) + A_radius + |L| C_radius, with |·| in place of ψ in discrete time. It lies
    above that of every member of the family A ± A_radius, C ± C_radius. An exact plant has radii of zero.
    """

    A: Array
    C: Array
    A_radius: Array
    C_radius: Array
    dt: float
    alpha: float
    cap: Array | None
    scaling: Scaling
    sample_time: float | None = None
    pattern: Mask | None = None

    @classmethod
    def of(cls, plant: Plant, alpha: float = 0.0, max_gain: float | None = None) -> "Problem":
        return cls.of_each([plant], alpha, max_gain)[0]

    @classmethod
    def of_each(
        cls, plants: Sequence[Plant], alpha: float = 0.0, max_gain: float | None = None, pattern: Any = None
    ) -> list["Problem"]:
        """The gain problem of each plant, all in the same balanced units. It also checks the argument `pattern`."""
        # An entry with a centre of zero still ties the units of two signals together, through its radius.
        A = np.max([np.abs(plant.A) + plant.A_radius for plant in plants], axis=0)
        C = np.max([np.abs(plant.C) + plant.C_radius for plant in plants], axis=0)
        scaling, allowed = Scaling.of(A, C, discrete=bool(plants[0].dt)), _as_pattern(pattern, plants[0])
        return [cls._scaled(plant, scaling, alpha, max_gain, allowed) for plant in plants]

    @classmethod
    def _scaled(
        cls, plant: Plant, scaling: Scaling, alpha: float, max_gain: float | None, pattern: Mask | None
    ) -> "Problem":
        cap = None if max_gain is None else scaling.gain(np.full(plant.C.T.shape, max_gain))
        return cls(
            A=scaling.dynamics(plant.A),
            C=scaling.readings(plant.C),
            A_radius=scaling.dynamics(plant.A_radius),
            C_radius=scaling.readings(plant.C_radius),
            dt=plant.dt,
            alpha=alpha,
            cap=cap,
            scaling=scaling,
            sample_time=plant.sample_time,
            pattern=pattern,
        )

    @cached_property
    def allowed(self) -> Mask:
        """The entries of L that need not be zero."""
        return np.ones(self.C.T.shape, dtype=bool) if self.pattern is None else self.pattern

    @cached_property
    def is_family(self) -> bool:
        """Whether A or C is uncertain. The plant's other matrices have no part in the problem."""
        return bool(self.A_radius.any() or self.C_radius.any())

    @cached_property
    def uncertain_sensors(self) -> Indices:
        """The rows of C that have a radius."""
        return np.flatnonzero(self.C_radius.any(axis=1))

    @cached_property
    def is_unmeasured(self) -> np.ndarray:
        """For each state, whether its column of C may be zero."""
        return np.all(np.abs(self.C) <= self.C_radius, axis=0)

    @cached_property
    def threshold(self) -> float:
        """What the dominant eigenvalue must stay below: −α/2, or in discrete time exp(−α dt/2) rounded down."""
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
        speeds = speeds[speeds > _INTEGRATOR * (np.abs(self.A) + self.A_radius).max()]
        if not len(speeds):
            return _DEFAULT_DISCRETE_RATE if self.dt else self.scaling.rate
        return float(np.exp(np.log(speeds).mean()))

    def comparison(self, L: Array) -> Array:
        """The matrix that drives the radius under the gain L: ψ(A − LC) + A_radius + |L| C_radius.

        In discrete time |·| takes the place of ψ.
        """
        K = self.center_comparison(L)
        return K + self.spread(L) if self.is_family else K

    def center_comparison(self, L: Array) -> Array:
        """The comparison matrix without the radii of A and C: ψ(A − LC), or |A − LC| in discrete time."""
        M = self.A - L @ self.C
        return np.abs(M) if self.dt else psi(M)

    def open_loop_comparison(self) -> Array:
        """The matrix that drives the radius when L = 0: ψ(A) + A_radius, with |A| for ψ(A) in discrete time."""
        return (np.abs(self.A) if self.dt else psi(self.A)) + self.A_radius

    def spread(self, L: Array) -> Array:
        """The radius of each entry of A − LC, as A and C range over their intervals."""
        return self.A_radius + np.abs(L) @ self.C_radius

    def magnitude(self, L: Array) -> Array:
        """The scale of rounding errors in each entry of the comparison matrix: the sum of its terms' magnitudes."""
        of_center = np.abs(self.A) + np.abs(L) @ np.abs(self.C)
        return of_center + self.spread(L) if self.is_family else of_center

    def with_share_of_radii(self, share: float) -> "Problem":
        """The same problem with the radii of A and C multiplied by `share`, about the same centre."""
        return replace(self, A_radius=share * self.A_radius, C_radius=share * self.C_radius)

    def restricted(self, states: Indices) -> "Problem":
        """The gain problem of these states alone, which is no harder than that of all the states."""
        cap = None if self.cap is None else self.cap[states]
        block = np.ix_(states, states)
        return replace(
            self,
            A=self.A[block],
            C=self.C[:, states],
            A_radius=self.A_radius[block],
            C_radius=self.C_radius[:, states],
            cap=cap,
            pattern=None if self.pattern is None else self.pattern[states],
        )


def _as_pattern(pattern: Any, plant: Plant) -> Mask | None:
    if pattern is None:
        return None
    flags = as_matrix("pattern", matrix_in_order("pattern", pattern, plant.states, plant.outputs), *plant.C.T.shape)
    if not np.isin(flags, (0, 1)).all():
        raise InputError("pattern must hold only True and False. It is False where L must be zero.")
    return None if flags.all() else flags == 1


def comparison_name(*, discrete: bool, family: bool, matrix: str = "A−LC") -> str:
    """The comparison matrix, as messages write it."""
    of_center = f"|{matrix}|" if discrete else f"ψ({matrix})"
    spread = "A_radius + |L| C_radius" if matrix == "A−LC" else "the matrices' radii"
    return f"{of_center} + {spread}" if family else of_center
