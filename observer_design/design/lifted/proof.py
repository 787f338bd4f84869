"""The proof that an observer on z = T x has a stable radius.

It is the proof of a plain gain, applied to M and to the residual of T A = M T + K C.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import round_up
from ...model.plant import Plant
from ...steps.lift import Inverse, Lift, Motion, motion_residual, residual
from ...steps.linear.deviation import Deviation
from ..balancing import Scaling
from ..gain.problem import Problem
from ..gain.proof import prove
from ..gain.verify import Verification, verification

# The equations must hold to this share of their terms. It is no part of the proof, but tells another plant's design.
_TOLERANCE = 1e-8


def proved(plant: Plant, Z: Array, lift: Lift, alpha: float) -> tuple[Array, Verification] | None:
    """Prove that the radius of an observer on z = T x decays faster than α/2, or return None.

    The result is the diagonal of a P that solves the LMI, and the report on it.
    """
    if not all(np.isfinite(matrix).all() for matrix in lift[:5]):
        return None
    (N, n), motion, inverse = lift.T.shape, Motion.of(plant), Inverse.of(lift.T)
    missed, to_states = motion_residual(lift, plant, motion), np.abs(inverse.matrix) + inverse.slack
    rows, units = np.vstack([lift.T, plant.C]), to_states.sum(axis=1)
    for wanted, factors in ((lift.T @ motion.A, np.hstack([lift.M, lift.K])), (Z, np.hstack([lift.R, lift.S]))):
        terms = (np.abs(wanted) + np.abs(factors) @ np.abs(rows)) @ units
        if not (np.isfinite(units).all() and np.all(residual(wanted, factors, rows) @ units <= _TOLERANCE * terms)):
            return None

    # What is missed multiplies x, and so feeds the radius of z back into itself.
    if not plant.is_exact:
        step = plant.sample_time
        deviation = Deviation(plant).over(np.array([step]))[0, :, :n] if step else plant.A_radius
        missed = missed + np.abs(lift.T) @ deviation + np.abs(lift.K) @ plant.C_radius
    no_sensors, no_gain = np.zeros((0, N)), np.zeros((N, 0))
    spread, units_of_z = round_up(missed @ to_states), Scaling(np.ones(N), np.ones(0), 1.0)
    problem = Problem(lift.M, no_sensors, spread, no_sensors, lift.sample_time or 0.0, alpha, None, units_of_z)
    if (proof := prove(problem, no_gain)) is None:
        return None
    shown = problem.with_share_of_radii(0.0) if plant.is_exact else problem
    return proof.P / proof.P.min(), replace(verification([shown], no_gain, proof), _matrix="M")
