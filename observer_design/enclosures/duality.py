"""Bounds on a linear program that hold for any multipliers, so that nothing rests on its solver.

After Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer linear programming", Mathematical
Programming 99 (2004).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from .box import Box
from .rounding import TINY, rounding


@dataclass(frozen=True, eq=False)
class Polytope:
    """All z in a finite box with |A z − center| ≤ radius. A is a sparse array."""

    A: Any
    center: Array
    radius: Array
    box: Box

    def upper_bound(self, objective: Array, multipliers: Array) -> float:
        """An upper bound on objective · z over the polytope, which holds for any dual multipliers.

        For multipliers λ, that product is λ · center + λ · (A z − center) + (objective − Aᵀλ) · z.
        """
        reduced = objective - self._transposed @ multipliers
        sizes = np.abs(multipliers)
        bound = multipliers @ self.center + sizes @ self.radius
        bound += np.maximum(reduced * self.box.lower, reduced * self.box.upper).sum()
        terms = sizes @ self._row_magnitudes + np.abs(objective) @ self._magnitudes
        bound += rounding(sum(self.A.shape) + 4) * terms + TINY
        return float(bound) if np.isfinite(bound) else np.inf

    def is_refuted_by(self, multipliers: Array) -> bool:
        """Whether these multipliers prove the polytope empty. For any z inside, 0 · z would be negative."""
        return self.upper_bound(np.zeros(self.A.shape[1]), multipliers) < 0

    def weights(self, multipliers: Array) -> Array:
        """How much the width of each variable adds to the multipliers' bound on 0 · z.

        This shows on which variables a proof of emptiness rests.
        """
        return np.abs(self._transposed @ multipliers) * self.box.radius

    @cached_property
    def _transposed(self) -> Any:
        return self.A.T

    @cached_property
    def _magnitudes(self) -> Array:
        return self.box.magnitude

    @cached_property
    def _row_magnitudes(self) -> Array:
        return np.abs(self.center) + self.radius + abs(self.A) @ self._magnitudes + TINY
