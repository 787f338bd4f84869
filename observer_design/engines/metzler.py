"""The two recursions of the paper's observer on z = T x: one for the centre of z, and one for its radius.

The equations for M, K, R and S hold only to rounding, and only for one length of step. What they miss is bounded at
each step, so any matrices are sound.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..enclosures.compiling import Compiled, kernel
from ..enclosures.loops import add_columns, add_product, product, reach, supports, times
from ..enclosures.rounding import TINY, round_up, rounding
from ..steps.lift import Inverse, Lift, residual, sparsest
from ..steps.protocol import LinearSteps

# About how many seconds a step takes before it is compiled.
PLAIN_STEP = 2e-4


class MetzlerRun(NamedTuple):
    """The state of a Metzler observer: z = T x lies within `center` ± `radius`, for steps of about the length `step`.

    Both arrays end with an entry for each sensor. That interval contains C x + `noise` ω, where ω holds the unknowns of
    the latest reading.
    """

    step: float
    center: Array
    radius: Array
    noise: Array


class Recursions(NamedTuple):
    """The constant matrices of a Metzler observer on z = T x, for one length of step.

    `moves` is [M K], and `rebuilt` its product with `rows`, which is [T; C]. `readout` is [R S] for the states, the
    predicted residuals and the targets, and `missed` times |x| bounds what it misses of them.
    """

    rows: Array
    moves: Array
    rebuilt: Array
    readout: Array
    missed: Array
    inverse: Array
    slack: Array
    rounding: float

    @classmethod
    def of(cls, lift: Lift, C: Array, Z: Array) -> "Recursions":
        (sensors, n), inverse = C.shape, Inverse.of(lift.T)
        rows, moves = np.vstack([lift.T, C]), np.hstack([lift.M, lift.K])
        to_residuals = sparsest(lift.T, inverse.matrix, C), -np.eye(sensors)
        readout = np.block([[inverse.matrix, 0 * C.T], [*to_residuals], [lift.R, lift.S]])
        missed = residual(np.vstack([np.eye(n), 0 * C, Z]), readout, rows)
        arrays = rows, moves, moves @ rows, readout, missed, *inverse
        return cls._make([*(np.array(each, order="C") for each in arrays), rounding(2 * len(rows) + n)])

    def box_around(self, center: Array, generators: Array) -> tuple[Array, Array]:
        """The centre and the radius of z, for states in this zonotope."""
        T = self.rows[: len(self.moves)]
        rounded = self.rounding * np.abs(T) @ (np.abs(center) + supports(generators))
        return T @ center, supports(T @ generators) + rounded + TINY

    def zonotope(self, run: MetzlerRun) -> tuple[Array, Array]:
        """The centre and the generators of a zonotope that contains the states. It does not use the latest reading."""
        n, N = self.inverse.shape
        center, radius = run.center[:N], run.radius[:N]
        rounded = self.rounding * np.abs(self.inverse) @ (np.abs(center) + radius)
        box = round_up(self.missed[:n] @ _largest_state(self, run) + rounded)
        return self.inverse @ center, np.hstack([self.inverse * radius, np.diag(box)])


def take(system: Recursions, run: MetzlerRun, steps: LinearSteps, *, moves: bool) -> tuple[MetzlerRun, Array, Array]:
    """Run the Metzler observer over these steps. Return its new state, and the readout's centre and radius at each.

    If `moves` is false, the one step only brings its reading. Every reading must be there.
    """
    centers, radii = np.empty((2, len(steps.F), len(system.readout)))
    return TAKE(system, run, steps, moves, centers, radii), centers, radii


def _take(
    system: Recursions, run: MetzlerRun, steps: LinearSteps, moves: bool, centers: Array, radii: Array
) -> MetzlerRun:
    N, sensors = len(system.moves), len(run.noise)
    for k in range(len(steps.F)):
        before, run = run, MetzlerRun(run.step, np.zeros(N + sensors), np.zeros(N + sensors), steps.noise[k])
        center, radius = _moved(system, before, steps, k) if moves else (before.center, before.radius)
        for i in range(N):
            run.center[i], run.radius[i] = center[i], radius[i]
        largest = _largest_state(system, run)
        uncertain = reach(steps.reading_defect[k], largest)
        for j in range(sensors):
            run.center[N + j], run.radius[N + j] = steps.reading[k, j], steps.reading_box[k, j] + uncertain[j]
        _read_out(system, run, largest, centers[k], radii[k])
    return run


@kernel
def _magnitudes(run: MetzlerRun) -> Array:
    magnitudes, noise = np.zeros(len(run.center)), supports(run.noise)
    for i in range(len(magnitudes)):
        magnitudes[i] = abs(run.center[i]) + run.radius[i]
    for j in range(len(noise)):
        magnitudes[len(magnitudes) - len(noise) + j] += noise[j]
    return magnitudes


@kernel
def _state_radius(system: Recursions, run: MetzlerRun) -> Array:
    radius, slack = reach(system.inverse, run.radius), reach(system.slack, _magnitudes(run))
    for i in range(len(radius)):
        radius[i] = (radius[i] + slack[i]) * (1 + system.rounding)
    return radius


@kernel
def _largest_state(system: Recursions, run: MetzlerRun) -> Array:
    largest, estimate = _state_radius(system, run), times(system.inverse, run.center)
    for i in range(len(largest)):
        largest[i] = (largest[i] + abs(estimate[i])) * (1 + system.rounding)
    return largest


@kernel
def _noise_through(matrix: Array, run: MetzlerRun) -> Array:
    """The generators that the latest reading's noise gives to the product of a matrix with (z, readings)."""
    noise = np.zeros((len(run.center), run.noise.shape[1]))
    add_columns(noise[len(noise) - len(run.noise) :], 0, run.noise, 0, noise.shape[1])
    return product(matrix, noise)


@kernel
def _moved(system: Recursions, run: MetzlerRun, steps: LinearSteps, k: int) -> tuple[Array, Array]:
    """The centre and the radius of z after a step."""
    F, T, largest = steps.F[k], system.rows[: len(system.moves)], _largest_state(system, run)
    first = steps.ends[k - 1] if k else 0
    inside = np.zeros((len(F), steps.ends[k] - first))
    add_columns(inside, 0, steps.generators, first, steps.ends[k])

    # The rest of T F acts on the estimate of x. For a step of the designed length it is only rounding.
    rest, shared = product(T, F), _noise_through(system.moves, run)
    for i in range(len(T)):
        for j in range(len(F)):
            rest[i, j] -= system.rebuilt[i, j]
    add_product(shared, -1.0, T, steps.linked[k])
    center, driven = times(system.moves, run.center), times(T, steps.drive[k])
    from_rest, rest_radius = times(rest, times(system.inverse, run.center)), reach(rest, _state_radius(system, run))

    # Each term's magnitude, for its rounding.
    of_state, defect, of_inside = reach(F, largest), reach(steps.defect[k], largest), supports(inside)
    of_linked, box = supports(steps.linked[k]), np.zeros(len(F))
    for j in range(len(F)):
        rounded = system.rounding * (of_state[j] + abs(steps.drive[k, j]) + of_inside[j] + of_linked[j])
        box[j] = steps.box[k, j] + defect[j] + rounded
    spread, of_rows = _magnitudes(run), reach(system.rows, largest)
    for i in range(len(spread)):
        spread[i] = run.radius[i] + system.rounding * (spread[i] + of_rows[i])

    radius, from_box = reach(system.moves, spread), reach(T, box)
    from_inside, from_shared = supports(product(T, inside)), supports(shared)
    for i in range(len(T)):
        center[i] += driven[i] + from_rest[i]
        radius[i] += from_inside[i] + from_shared[i] + from_box[i] + rest_radius[i]
        radius[i] = radius[i] * (1 + system.rounding) + TINY
    return center, radius


@kernel
def _read_out(system: Recursions, run: MetzlerRun, largest: Array, center: Array, radius: Array) -> None:
    spread = _magnitudes(run)
    for i in range(len(spread)):
        spread[i] = run.radius[i] + system.rounding * spread[i]
    middle, from_rows = times(system.readout, run.center), reach(system.readout, spread)
    from_noise, missed = supports(_noise_through(system.readout, run)), reach(system.missed, largest)
    for i in range(len(middle)):
        center[i], radius[i] = middle[i], (from_rows[i] + from_noise[i] + missed[i]) * (1 + system.rounding) + TINY


def _example() -> tuple:
    one = np.ones((1, 1))
    system, run = Recursions(one, one, one, one, one, one, one, 0.0), MetzlerRun(0.0, one[0], one[0], one)
    return system, run, LinearSteps.standing_still(1, 1, 1), True, one, one


TAKE = Compiled(_take, _example, "the loop of a Metzler observer. That takes about 5 s.")
