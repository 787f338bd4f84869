"""Theorem 1: the narrowest box around the error."""

from ....arrays import Array, Indices
from ....enclosures.lags.series import absolute_sum
from ....matrices import spectral_radius
from ....steps.error_system import ErrorSystem
from ..dynamics import Dynamics, Responses
from ..kernel import ExactResponses
from .method import Method


class Tightest(Method):
    """The method "tightest", which gives the narrowest box around the error.

    radius(t) = |e^{Mt}| p₀ + ∫ |e^{M(t−s)} N| p(s) ds.
    """

    name = "tightest"

    def dynamics(self, system: ErrorSystem, step: float) -> Dynamics:
        return Dynamics.of(system, step)

    def responses(self, dynamics: Dynamics, step: float, mix: Array, apart: Indices) -> Responses:
        return ExactResponses(dynamics, mix, apart)

    def growth(self, dynamics: Dynamics, step: float) -> float:
        return spectral_radius(dynamics.F) ** dynamics.stride

    def steady(self, dynamics: Dynamics, step: float, radii: Array, rows: slice) -> Array:
        return absolute_sum(dynamics.F, dynamics.R[rows], dynamics.generators.in_groups(radii))
