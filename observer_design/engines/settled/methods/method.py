"""What one of the paper's radius methods must provide to the settled engine."""

from abc import ABC, abstractmethod

import numpy as np

from ....arrays import Array, Indices
from ....matrices import is_stable
from ....steps.error_system import ErrorSystem
from ....steps.flow import Flow
from ..dynamics import Dynamics, Responses

# A step that is chosen for a continuous error system spans at most this many radians of its fastest oscillation.
_RADIANS_PER_STEP = 8


class Method(ABC):
    """One of the paper's ways to compute a radius."""

    name: str
    # Whether each past radius of w and v counts as it was, or the largest so far stands for all.
    follows_radii = True
    # Whether the error set is a box at every sample, so that the radius alone describes it.
    is_box = False

    @abstractmethod
    def dynamics(self, system: ErrorSystem, step: float) -> Dynamics:
        """The system whose responses give the radius on an even grid."""

    @abstractmethod
    def responses(self, dynamics: Dynamics, step: float, mix: Array, apart: Indices) -> Responses:
        """The impulse responses that make up this method's convolution kernel, lag by lag.

        The generators' responses are summed by the columns of `mix`, and those that are listed in `apart` follow
        singly.
        """

    @abstractmethod
    def growth(self, dynamics: Dynamics, step: float) -> float:
        """The factor by which the radius's convolution kernel grows per sample, in the long run."""

    @abstractmethod
    def steady(self, dynamics: Dynamics, step: float, radii: Array, rows: slice) -> Array:
        """The steady radius of some rows, for constant radii of w and v. The kernel must decay."""

    def radius_flow(self, system: ErrorSystem) -> Flow | None:
        """The continuous dynamics that propagate the radius, or None if they are the error's own."""
        return None

    def natural_step(self, system: ErrorSystem) -> float:
        """A step at which to sample a continuous error system for its steady radius."""
        poles = (self.radius_flow(system) or system.flow).poles
        slowest_decay = np.abs(poles.real).min()
        fastest_oscillation = np.abs(poles.imag).max()
        return float(1 / (max(slowest_decay, fastest_oscillation / _RADIANS_PER_STEP) or 1.0))

    def why_unbounded(self, system: ErrorSystem) -> str:
        """The warning for a radius that does not stay bounded, with the cause and the remedy."""
        if error_is_stable(system):
            cause = "the gain does not keep the error stable at these sample times. Read more often, or use"
        elif system.gain is not None:
            cause = "A−LC is not stable. Check L with verify_gain, or use"
        else:
            cause = "A is not stable, and an open-loop observer uses no readings. Give it a gain L, or use"
        return f"The radius does not stay bounded: {cause} design_observer."


def error_is_stable(system: ErrorSystem) -> bool:
    """Whether the error is stable before any sampling."""
    plant = system.plant
    if system.gain is None and system.correction.uses_readings:
        return True
    M = plant.A if system.gain is None else plant.A - system.gain @ plant.C
    return is_stable(M, discrete=bool(plant.dt))
