"""Steps whose lengths differ a little from the grid's, by a clock's jitter or drift or by the rounding of its stamps.

The centre takes each step with the plant's own matrices for that length. Their difference from the grid's then
multiplies only the error, not the state, and is one more disturbance. Its weight in the convolution is the step's
deviation times the **gauge**: the size of the error at the step's start, as a multiple of its steady size.
"""

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...enclosures.lags.series import absolute_sum
from ...enclosures.rounding import EPS, TINY, round_up, rounding
from ...steps.error_system import ErrorSystem
from .dynamics import Dynamics

# Weights are rounded up to one of so many values per octave. A run can then find them by iterating until none changes.
_LEVELS = 32
# A weight that widens the radius by less than this share is raised to that, so that tiny deviations are all alike.
_HARMLESS = 5e-4
# At the allowance, the error feeds back at most this share of itself.
_MOST_FEEDBACK = 0.9
# A steady radius below this share of its terms counts as that much.
_LEAST_SHARE = 1e-6


class Jitter:
    """Bounds the effect of uneven step lengths on the error, as one more disturbance for the settled engine.

    It holds for lengths within `allowance` of the `step`, which is at most the deviation `wanted`. `radii` are the
    usual radii of w and v.

    The error's size is measured on the plant's states and on the `axes`, which are further rows for the kernel.
    `generators` contain the disturbance per unit of weight, and that widens a target by the share `widening`.
    """

    def __init__(self, system: ErrorSystem, step: float, wanted: float, radii: Array) -> None:
        self._system, self._step, n = system, step, system.n
        dynamics, flowing = Dynamics.of(system, step), system.flowing_channels
        speed, spread = system.flow.speed(step, wanted + EPS * step)
        groups = dynamics.generators.in_groups(radii)
        steady = absolute_sum(dynamics.F, dynamics.R, groups)
        scale = np.maximum(steady[:n], _LEAST_SHARE**2 * steady[:n].max()) + TINY
        targets = dynamics.R[system.targets]
        noise = np.abs(system.steady_step(step).readout.noise[0, system.targets]) @ radii
        reference = steady[system.targets] + noise + _LEAST_SHARE * np.abs(targets[:, :n]) @ scale + TINY

        to_axes = _balanced_axes(dynamics.F, np.hstack(groups), targets / reference[:, None], speed[:, :n], scale)
        self.axes = np.pad(to_axes, ((0, 0), (0, system.size - n)))
        on_axes = absolute_sum(dynamics.F, self.axes, groups) + _LEAST_SHARE * np.abs(to_axes) @ scale
        self._sizes, self._w_sizes = np.append(scale, on_axes), radii[flowing] + TINY

        # The speed is `along` times the axes, plus what that misses.
        along, from_w = speed[:, :n] @ np.linalg.inv(to_axes), n + system.channels.w.start + flowing
        missed = np.abs(speed[:, :n] - along @ to_axes) + rounding(n) * np.abs(along) @ np.abs(to_axes)
        main = np.hstack([along * on_axes, speed[:, from_w] * self._w_sizes])
        box = (spread[:, :n] + missed) @ scale + spread[:, from_w] @ self._w_sizes
        box += rounding(system.size + 1) * (np.abs(main).sum(axis=1) + box)
        self.generators = np.pad(np.hstack([main, np.diag(round_up(box))]), ((0, system.size - n), (0, 0)))

        rows = np.vstack([dynamics.R[:n], self.axes, targets])
        effect = absolute_sum(dynamics.F, rows, list(self.generators.T[:, :, None])) / np.append(self._sizes, reference)
        self.widening = float(effect[2 * n :].max())
        self.allowance = min(wanted, _MOST_FEEDBACK / (effect[: 2 * n].max() + TINY))
        self.least_weight = min(_HARMLESS / (self.widening + TINY), step)
        (self._held,), (self._defect,) = system.motion(np.array([step]))
        self.defect = self._defect + system.motion(step + wanted * np.array([-1.0, 1.0]))[1].max(axis=0)

    def gauge(self, radius: Array, radii: Array) -> Array:
        """The size of the error in each step, as a multiple of its steady size. It scales the disturbance from jitter.

        `radius` is that of all rows at the start of the steps, and `radii` those of (w, v) in them, one column each.
        """
        n = self._system.n
        error = np.concatenate([radius[:n], radius[-n:], radii[self._system.flowing_channels]])
        return (error / np.append(self._sizes, self._w_sizes)[:, None]).max(axis=0)

    def weights(self, lengths: Array, gauge: Array) -> Array:
        # A computed length is itself rounded.
        needed = round_up((np.abs(lengths - self._step) + EPS * self._step) * gauge)
        levels = np.ceil(_LEVELS * np.log2(np.maximum(needed / self.least_weight, 1)))
        return self.least_weight * np.exp2(levels / _LEVELS)

    def change(self, lengths: Array) -> tuple[Array, float]:
        """How the plant's step matrices at these lengths differ from the grid's, and a bound on the error of that.

        The matrices take (plant's states, inputs) to what the next state gains. The bound is a multiple of `defect`.
        """
        held, defect = self._system.motion(lengths)
        needed = ((self._defect + defect.max(axis=0)) / (self.defect + TINY)).max()
        return held - self._held, float(16.0 ** np.ceil(np.log2(max(needed, 1) * (1 + 4 * EPS)) / 4))


def _balanced_axes(F: Array, G: Array, targets: Array, speed: Array, scale: Array) -> Array:
    """Coordinates in which to bound the error, so that a box overestimates the effect of jitter only a little.

    In them the error is round, and its rate of change (`speed` times it) acts on the targets independently along each
    axis. Any axes are sound.
    """
    n, units = len(scale), np.outer(scale, scale)
    reached, seen = G @ G.T, targets.T @ targets
    for _ in range(40):
        reached, seen, F = reached + F @ reached @ F.T, seen + F.T @ seen @ F, F @ F
    reached = reached[:n, :n] / units
    reached /= reached.diagonal().max() + TINY
    root = scale[:, None] * np.linalg.cholesky(reached + _LEAST_SHARE**2 * np.eye(n))
    turned = np.linalg.eigh((speed @ root).T @ seen[:n, :n] @ (speed @ root))[1]
    return turned.T @ linalg.solve_triangular(root, np.eye(n), lower=True)
