"""Theorem 1: the narrowest box around the error. The other methods say where they depart from it."""

import numpy as np

from ...arrays import Array, Indices
from ...matrices import is_stable, spectral_radius
from ...sampling.error_system import ErrorSystem
from ...sampling.flow import Flow
from ..settled.kernel import Dynamics, ExactResponses, Responses
from ..settled.steady import total_response
from ..varying.metric import Outlook
from ..varying.sets import ErrorSet, Zonotope


class Tightest:
    """radius(t) = |e^{Mt}| p₀ + ∫ |e^{M(t−s)} N| p(s) ds."""

    name = "tightest"
    # Whether each past radius counts as it was, or the largest so far stands for all.
    follows_radii = True
    # Whether the error set holds more than its box, and so must be rebuilt when the steps turn uneven.
    needs_replay = True
    horizon: float | None = None

    def dynamics(self, system: ErrorSystem, step: float) -> Dynamics:
        """The system whose responses give the radius on an even grid."""
        return Dynamics.of(system, step)

    def responses(self, dynamics: Dynamics, step: float, start: Array, mix: Array, apart: Indices) -> Responses:
        """The kernel, lag by lag."""
        return ExactResponses(dynamics, start, mix, apart)

    def growth(self, dynamics: Dynamics, step: float) -> float:
        """The factor by which the kernel grows per sample, in the long run."""
        return spectral_radius(dynamics.F) ** dynamics.stride

    def steady(self, dynamics: Dynamics, step: float, radii: Array, rows: slice) -> Array:
        """The limit of some rows of a kernel that decays, for constant radii."""
        return total_response(dynamics.F, dynamics.R[rows], dynamics.generators, radii)

    def natural_step(self, system: ErrorSystem) -> float:
        """A step at which to sample a continuous error system for its steady radius."""
        poles = (self.radius_flow(system) or system.flow).poles
        slowest, fastest_turn = np.abs(poles.real).min(), np.abs(poles.imag).max()
        return float(1 / (max(slowest, fastest_turn / 8) or 1.0))

    def radius_flow(self, system: ErrorSystem) -> Flow | None:
        """The flow that carries the radius, if it is not the error's own."""
        return None

    def error_set(self, system: ErrorSystem, start: Array, step: float) -> ErrorSet:
        """The set that carries the error through uneven steps of about this length."""
        typical = system.steady_step(step)
        return Zonotope(start, system.n, Outlook(typical.F[0], typical.readout.R[0]), self.horizon or np.inf)

    def growth_over(self, transitions: list[Array]) -> float:
        """The growth per step if these uneven steps were repeated."""
        product, log_scale = np.eye(len(transitions[0])), 0.0
        for transition in transitions:
            product = transition @ product
            scale = np.abs(product).max() or 1.0
            product, log_scale = product / scale, log_scale + np.log(scale)
        growth = np.exp((np.log(spectral_radius(product)) + log_scale) / len(transitions))
        return np.inf if np.isnan(growth) else float(growth)

    def why_unbounded(self, system: ErrorSystem) -> str:
        """The cause and the remedy."""
        cause = "A is not stable, and an open-loop observer uses no readings. Give it a gain L, or use"
        if system.gain is not None:
            cause = "A−LC is not stable. Check L with verify_gain, or use"
        if self.error_is_stable(system):
            cause = "the gain does not keep the error stable at these sample times. Read more often, or use"
        return f"The radius does not stay bounded: {cause} design_observer."

    @staticmethod
    def error_is_stable(system: ErrorSystem) -> bool:
        """Whether the error is stable before any sampling."""
        plant = system.plant
        if system.gain is None and system.correction.uses_readings:
            return True
        M = plant.A if system.gain is None else plant.A - system.gain @ plant.C
        return is_stable(M, discrete=bool(plant.dt))
