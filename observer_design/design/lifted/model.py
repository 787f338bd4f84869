"""A plant as the search for T sees it: one step or one instant, in axes where a Kalman filter's error is round."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...enclosures.rounding import TINY
from ...errors import SolverError
from ...matrices import spectral_radius
from ...model.plant import Plant
from ...model.records.record import noise_entry, steady_radii
from ...steps.kalman import KalmanCorrection
from ...steps.lift import Motion
from ..balancing import Scaling
from ..optimal.innovations import starting_filter

# In these axes, no direction is thinner than the root of this share of the states' own variances.
_THINNEST = 1e-11
# Every direction gets noise that would settle to about this share of the Kalman filter's error. Rows that no
# disturbance reaches would else shrink without end.
_ADDED_NOISE = 1e-4
# So does each state, by this share, or the rows of T could be too near each other for floats to tell apart.
_STATE_NOISE = 1e-7
# A target's radius counts as at least this share of the Kalman filter's standard deviation.
_LEAST_RADIUS = 0.03
# A continuous sensor is approached by ever shorter steps, each shorter by this factor, until a reading corrects at
# most this share of the error. A noise-free sensor never gets there, and has the fewer attempts.
_SHORTER, _SMALL_CORRECTION, _ATTEMPTS, _ATTEMPTS_IF_NOISE_FREE = 4.0, 0.2, 16, 4
# In continuous time, no row is faster than this multiple of the Kalman filter's fastest pole.
_FASTEST = 30.0


@dataclass(frozen=True, eq=False)
class Model:
    """A plant in the axes and units in which the search for T works, with its noise scaled to ±1.

    x⁺ = A x + flowing α + instant σ, or dx/dt likewise, and y = C x + noise σ, with |α|, |σ| ≤ 1.

    The targets are Z x, and `least` is added to their radii. The error shrinks by about the share `decay` in a step, or
    in a unit of time. In continuous time, no entry of M's diagonal lies below −`fastest`. `to_axes` takes the plant's
    states to x, `from_axes` takes them back, and a reading is measured in `sensor_units`.
    """

    A: Array
    C: Array
    flowing: Array
    instant: Array
    noise: Array
    Z: Array
    least: Array
    is_discrete: bool
    decay: float
    fastest: float
    to_axes: Array
    from_axes: Array
    sensor_units: Array

    @classmethod
    def of(cls, plant: Plant, Z: Array, from_axes: Array, decay: float) -> "Model":
        """The model of a plant in the axes that are the columns of `from_axes`, a lower triangular matrix."""
        n, radii = len(plant.A), steady_radii(plant)
        to_axes = linalg.solve_triangular(from_axes, np.eye(n), lower=True)
        motion = Motion.of(plant)
        flowing = (motion.inside * radii[:, None]).reshape(n, -1)
        added = np.hstack([_ADDED_NOISE * np.eye(n), _STATE_NOISE * to_axes * np.linalg.norm(from_axes, axis=1)])
        C, noise = plant.C @ from_axes, noise_entry(plant) * radii
        units = np.abs(np.hstack([C, noise])).sum(axis=1) + TINY
        return cls(
            A=to_axes @ motion.A @ from_axes,
            C=C / units[:, None],
            flowing=np.hstack([to_axes @ flowing[:, flowing.any(axis=0)], decay * added]),
            instant=to_axes @ motion.instant * radii,
            noise=noise / units[:, None],
            Z=Z @ from_axes,
            least=_ADDED_NOISE * np.linalg.norm(Z @ from_axes, axis=1) + ~Z.any(axis=1) + TINY,
            is_discrete=plant.sample_time is not None,
            decay=decay,
            fastest=np.inf,
            to_axes=to_axes,
            from_axes=from_axes,
            sensor_units=units,
        )

    def gain(self, L: Array) -> Array:
        """Convert a gain from the plant's own states and readings to the model's axes and units."""
        return self.to_axes @ L * self.sensor_units

    @property
    def boundary(self) -> float:
        """The eigenvalue at which stability ends."""
        return float(self.is_discrete)


def round_model(plant: Plant, Z: Array) -> Model:
    """The model of a plant in axes where its Kalman filter's error covariance is about the identity."""
    kalman, gain = kalman_of(plant)
    deviations = np.sqrt(np.abs(kalman.covariance.diagonal())) + TINY
    values, vectors = np.linalg.eigh(kalman.covariance / deviations / deviations[:, None])
    from_axes = deviations[:, None] * np.linalg.cholesky(vectors * np.maximum(values, _THINNEST) @ vectors.T)
    model = Model.of(plant, Z, from_axes, (1 - kalman.slowest_pole) / (1.0 if plant.sample_time else kalman.step))

    corrected = model.Z @ model.gain(kalman.state_gain)
    after_reading = np.hstack([model.Z - corrected @ model.C, corrected @ model.noise])
    least = _LEAST_RADIUS * (np.linalg.norm(after_reading, axis=1) + model.least)
    return replace(model, least=least, fastest=_FASTEST * spectral_radius(model.A - model.gain(gain) @ model.C))


def kalman_of(plant: Plant) -> tuple[KalmanCorrection, Array]:
    """The plant's Kalman filter, and the L that makes the A − LC of its `Motion` stable."""
    if plant.sample_time is None:
        return _sampled_fast(plant)
    kalman, _ = starting_filter(plant, np.eye(len(plant.A)))
    return kalman, Motion.of(plant).A @ kalman.state_gain


def sped_up(plant: Plant, rate: float) -> Plant:
    """The plant whose modes grow faster by this rate. An observer for it makes this one's error decay at that rate."""
    faster = copy(plant)
    vars(faster).update(A=plant.A * np.exp(rate * plant.dt) if plant.dt else plant.A + rate * np.eye(len(plant.A)))
    return faster


def _sampled_fast(plant: Plant) -> tuple[KalmanCorrection, Array]:
    """The filter of readings that are so frequent that its gain per unit of time suits a continuous sensor too."""
    is_noisy = (np.abs(noise_entry(plant)) @ steady_radii(plant)).all()
    step, found = 1 / max(spectral_radius(plant.A), Scaling.of(plant.A, plant.C, discrete=False).rate), None
    for _ in range(_ATTEMPTS if is_noisy else _ATTEMPTS_IF_NOISE_FREE):
        step /= _SHORTER
        kalman, gain = kalman_of(plant.replace(sample_time=step))
        if np.linalg.eigvals(plant.A - gain @ plant.C / step).real.max() < 0:
            found = kalman, gain / step
            if spectral_radius(plant.C @ gain) <= _SMALL_CORRECTION:
                break
    if found is None:
        raise SolverError("No stable Kalman filter was found for continuous sensors. Give a sample_time.")
    return found
