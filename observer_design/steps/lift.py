"""The paper's observer on z = T x, as matrices, and how far those miss their equations."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..enclosures.rounding import TINY, round_up, rounding
from ..matrices import psi
from ..model.plant import Plant
from ..model.records.record import noise_entry
from .corrections import Correction
from .error_system import ErrorSystem

# A step is cut into at least so many pieces, within which w may change too.
PIECES = 8


class Motion(NamedTuple):
    """One step of a plant, x⁺ = A x + driven (u, w), or without a sample time its rate of change.

    Per unit of each radius of (w, v): `inside` has generators of what w does by changing within the step, shaped
    (states, channels, some), and `instant` is the effect of the w that is also in the reading at its start. Times the
    magnitudes of (x, u, w), `defect` bounds what all these miss.
    """

    A: Array
    driven: Array
    inside: Array
    instant: Array
    defect: Array

    @classmethod
    def of(cls, plant: Plant) -> "Motion":
        n, driven = len(plant.A), np.hstack([plant.B, plant.G])
        instant, width = np.hstack([plant.G, np.zeros(plant.C.T.shape)]), n + driven.shape[1]
        if plant.dt or plant.sample_time is None:
            return cls(plant.A, driven, np.zeros((*instant.shape, 0)), instant, np.zeros((n, width)))
        system = ErrorSystem(plant, Correction(plant, PIECES))
        (held,), (defect,) = system.motion(np.array([plant.sample_time]))
        response, at = system.response(plant.sample_time), system.channels
        defect[:, n:][:, at.w] += system.response_defect(response)[:, at.w]
        return cls(held[:, :n], held[:, n:width], response.generators[:, at.uncertain], 0 * instant, defect[:, :width])


class Lift(NamedTuple):
    """The matrices of an interval observer that runs in the coordinates z = T x.

    They obey T A = M T + K C and Z = R T + S C, for the plant's `Motion` at this `sample_time` and for the targets Z x.
    A plain gain is the case T = I, with K = L and S = 0.
    """

    T: Array
    M: Array
    K: Array
    R: Array
    S: Array
    sample_time: float | None

    @property
    def comparison(self) -> Array:
        """The matrix that moves the radius."""
        return np.abs(self.M) if self.sample_time else psi(self.M)

    def noise_gain(self, plant: Plant, motion: Motion) -> Array:
        """What each unit of the radii of (w, v) adds to that of z."""
        inside = np.abs(np.tensordot(self.T, motion.inside, 1)).sum(axis=2)
        return inside + np.abs(self.T @ motion.instant - self.K @ noise_entry(plant))

    def steady_radius(self, plant: Plant, motion: Motion, radii: Array) -> Array:
        """The steady radius of the targets under these radii of (w, v), if it is stable. It leaves out rounding."""
        decay = bool(self.sample_time) * np.eye(len(self.T)) - self.comparison
        settled = np.abs(np.linalg.solve(decay, self.noise_gain(plant, motion) @ radii))
        return np.abs(self.R) @ settled + np.abs(self.S @ noise_entry(plant)) @ radii


class Inverse(NamedTuple):
    """A left inverse of T with a bound on its error, to recover x from z = T x.

    x lies within slack · |z| of matrix · z, also if that product is rounded. The slack is infinite if T has no inverse
    that could be checked.
    """

    matrix: Array
    slack: Array

    @classmethod
    def of(cls, T: Array) -> "Inverse":
        units = np.abs(T).max(axis=0) + TINY
        matrix = np.linalg.pinv(T / units) / units[:, None]
        # x = matrix z + E x. If |E| shrinks some weights to half, then the weighted largest |x| at most doubles.
        E, sizes = residual(np.eye(T.shape[1]), matrix, T), np.abs(matrix)
        weights = sizes.sum(axis=1) + TINY
        if not np.all(E @ weights <= weights / 4):
            return cls(matrix, np.full(matrix.shape, np.inf))
        largest = sizes + 2 * np.outer(E @ weights, (sizes / weights[:, None]).sum(axis=0))
        return cls(matrix, round_up(E @ largest + rounding(len(T)) * sizes))


def residual(wanted: Array, factors: Array, rows: Array) -> Array:
    """How far computed matrices miss an equation: a bound on |wanted − factors · rows|, rounding included."""
    magnitude = np.abs(wanted) + np.abs(factors) @ np.abs(rows)
    return np.abs(wanted - factors @ rows) + rounding(len(rows) + 1) * magnitude


def motion_residual(lift: Lift, plant: Plant, motion: Motion) -> Array:
    """How far the observer on z = T x misses its equation: a bound on |T A − M T − K C|, for the plant's exact A."""
    n, size = len(plant.A), np.abs(lift.T)
    missed = residual(lift.T @ motion.A, np.hstack([lift.M, lift.K]), np.vstack([lift.T, plant.C]))
    return round_up(missed + size @ (rounding(n) * np.abs(motion.A) + motion.defect[:, :n]))


def sparsest(T: Array, inverse: Array, rows: Array) -> Array:
    """A matrix R with R T = rows, which gives rows · x from z = T x with a small radius.

    Its entries are made small in sum, by a few rounds of reweighted least squares.
    """
    R, relations = rows @ inverse, np.linalg.svd(T / (np.abs(T).max(axis=0) + TINY))[0][:, T.shape[1] :]
    for row in R if relations.shape[1] <= 100 else ():
        for _ in range(12):
            weights = 1 / np.sqrt(np.abs(row) + 1e-3 * np.abs(row).mean() + TINY)
            row -= relations @ np.linalg.lstsq(relations * weights[:, None], row * weights)[0]
    return R
