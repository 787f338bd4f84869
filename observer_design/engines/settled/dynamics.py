"""An error system that does not vary, and its responses lag by lag."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Array
from ...steps.error_system import ErrorSystem, Generators
from ...steps.flow import Flow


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
        """Sample an error system on a grid of this step. With `flow`, the error follows that flow and not its own."""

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
    """The impulse responses of the bounded rows at consecutive lags, each shaped (lags, rows, columns).

    Three are magnitudes: `free` is the response to a box on the state, `residual` that to the error itself through the
    rounding of `free`, and `forced` that to the generators of a step. Two keep their signs: `later` is the response to
    the plant's states one lag later, and `each` that to each generator.
    """

    free: Array
    residual: Array
    forced: Array
    later: Array
    each: Array


class Responses(Protocol):
    """A source of impulse responses, lag after lag, from which the radius's convolution kernel is built.

    Only the first `signed_lags` keep their signs. The others apply to a box.
    """

    signed_lags: float

    def take(self, count: int) -> Lags: ...

    def __copy__(self) -> "Responses":
        """A copy that can move on to later lags and leave this source as it is."""
