"""What a radius method must provide to the two routes, and the data that pass between them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array, Indices
from ..matrices import is_stable
from ..sampling.error_system import ErrorSystem, Generators
from ..sampling.flow import Flow

# A step that is chosen for a continuous error system spans at most this many radians of its fastest oscillation.
_RADIANS_PER_STEP = 8


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A time-invariant error system that takes `stride` steps per sample. Only one that `is_divisible` takes several.

    Times the magnitudes of (states, signals) at a sample, `error_magnitude` bounds the error before each of those
    steps, and `defect` what each step leaves out.
    """

    F: Array
    R: Array
    generators: Generators
    error_magnitude: Array
    defect: Array
    stride: int
    is_divisible: bool

    @classmethod
    def of(cls, system: ErrorSystem, step: float, *, flow: Flow | None = None, stride: int = 1) -> "Dynamics":
        """The system's own error on this grid, or that which another `flow` carries."""

        def sampled(length: float, flow: Flow | None) -> tuple[Array, Array, Generators, Array]:
            steps = system.steady_step(length, flow)
            generators = system.generators(system.response(length, flow), steps.instant[0])
            defect = steps.defect[0].copy()
            defect[:, system.size :] += generators.defect
            return steps.F[0], steps.readout.R[0], generators, defect

        F, R, generators, defect = sampled(step / stride, flow)
        error_magnitude: Array = np.eye(*defect.shape)
        if stride > 1:
            error_magnitude = system.flow.largest_within(step)
            defect[:, system.size :] += defect[:, : system.size] @ error_magnitude[:, system.size :]
            defect[:, : system.size] = defect[:, : system.size] @ error_magnitude[:, : system.size]
        if stride > 1 or flow is not None:
            # The centre still takes whole steps along the system's own flow.
            defect += sampled(step, None)[3]
        return cls(F, R, generators, error_magnitude, defect, stride, system.is_continuous)


class Lags(NamedTuple):
    """Nonnegative responses of the rows at consecutive lags, each shaped (lags, rows, columns).

    `free` is to a box on the state, `residual` to the error itself through the rounding of `free`, `initial` (one lag
    later) to the starting set, and `forced` to the generators of a step.
    """

    free: Array
    residual: Array
    initial: Array
    forced: Array


class Responses(Protocol):
    """A source of consecutive lags."""

    def take(self, count: int) -> Lags: ...


@dataclass(frozen=True, eq=False)
class Moves:
    """Steps of the error: ξ ← F ξ + generators · box + small terms. One leading entry per step.

    The small terms are an `ellipsoid` on the plant's states, and a box of size `box` + `defect` · |error of the
    plant's states|. `curves` labels the generators: those with one label trace a curve over time. `noise` is the
    part of each row's radius that does not come from the set.
    """

    lengths: Array
    F: Array
    R: Array
    noise: Array
    generators: list[Array]
    curves: list[Indices]
    ellipsoid: Array
    box: Array
    defect: Array


class ErrorSet(Protocol):
    """A set that contains the error."""

    def advance(self, moves: Moves) -> Array:
        """Move on, and return the radius of each row of R after each step."""

    def generators(self) -> Array:
        """A zonotope that contains the set."""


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
    def responses(self, dynamics: Dynamics, step: float, start: Array, mix: Array, apart: Indices) -> Responses:
        """The kernel of that radius, lag by lag. The generators' responses are summed by the columns of `mix`,
        and those that are listed in `apart` follow singly."""

    @abstractmethod
    def growth(self, dynamics: Dynamics, step: float) -> float:
        """The factor by which the kernel grows per sample, in the long run."""

    @abstractmethod
    def steady(self, dynamics: Dynamics, step: float, radii: Array, rows: slice) -> Array:
        """The limit of some rows of a kernel that decays, for constant radii."""

    @abstractmethod
    def error_set(self, system: ErrorSystem, start: Array, step: float) -> ErrorSet:
        """The set that carries the error through uneven steps of about this length."""

    @abstractmethod
    def growth_over(self, transitions: list[Array]) -> float:
        """The growth per step if these uneven steps were repeated."""

    def radius_flow(self, system: ErrorSystem) -> Flow | None:
        """The flow that carries the radius, if it is not the error's own."""
        return None

    def natural_step(self, system: ErrorSystem) -> float:
        """A step at which to sample a continuous error system for its steady radius."""
        poles = (self.radius_flow(system) or system.flow).poles
        slowest_decay = np.abs(poles.real).min()
        fastest_oscillation = np.abs(poles.imag).max()
        return float(1 / (max(slowest_decay, fastest_oscillation / _RADIANS_PER_STEP) or 1.0))

    def why_unbounded(self, system: ErrorSystem) -> str:
        """The cause and the remedy."""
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
