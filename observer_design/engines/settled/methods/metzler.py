"""Equation (19): the radius obeys a linear system of its own."""

from dataclasses import replace

import numpy as np

from ....arrays import Array, Indices
from ....matrices import spectral_radius
from ....steps.error_system import ErrorSystem
from ....steps.flow import Flow
from ..dynamics import Dynamics, Responses
from ..kernel import ExactResponses
from .method import Method, error_is_stable


class Metzler(Method):
    """The method "metzler", in which the radius p obeys a positive linear system of its own.

    dp/dt = ψ(M) p + |N| p_s, and from samples p[k+1] = |F| p[k] + |generators| p_s.
    """

    name = "metzler"
    is_box = True

    def dynamics(self, system: ErrorSystem, step: float) -> Dynamics:
        signed = Dynamics.of(system, step, flow=self.radius_flow(system))
        generators = replace(signed.generators, matrix=np.abs(signed.generators.matrix))
        return replace(signed, F=np.abs(signed.F), R=np.abs(signed.R), generators=generators)

    def responses(self, dynamics: Dynamics, step: float, mix: Array, apart: Indices) -> Responses:
        return ExactResponses(dynamics, mix, apart, signed_lags=0)

    def growth(self, dynamics: Dynamics, step: float) -> float:
        return spectral_radius(dynamics.F)

    def steady(self, dynamics: Dynamics, step: float, radii: Array, rows: slice) -> Array:
        added = dynamics.generators.matrix @ radii[dynamics.generators.channel]
        fixed_point = np.linalg.solve(np.eye(len(added)) - dynamics.F, added)
        return dynamics.R[rows] @ np.abs(fixed_point)

    def radius_flow(self, system: ErrorSystem) -> Flow | None:
        return system.flow.comparison if system.is_continuous else None

    def why_unbounded(self, system: ErrorSystem) -> str:
        if not error_is_stable(system):
            return super().why_unbounded(system)
        matrix = "A" if system.gain is None else "A−LC"
        if system.plant.dt:
            cause = f"|{matrix}| is not Schur"
        elif system.is_continuous:
            cause = f"ψ({matrix}) is not Hurwitz"
        else:
            cause = "either ψ(A−LC) is not Hurwitz, or the samples are too far apart for this gain"
        return f"The Metzler radius does not stay bounded: {cause}. Use method='tightest', or design_gain."
