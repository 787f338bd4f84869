"""The radius on an even grid, and what one unit of rounding adds to it."""

import numpy as np

from ...arrays import Array
from ...enclosures.convolution import Convolution
from ...enclosures.rounding import EPS, TINY
from ...model.record import Window
from ...sampling.forcing import Forcing
from ..methods import Method
from .kernel import lags_at_once

# How many past radii are kept for a change to uneven steps.
REMEMBERED = 4096
_KERNEL_ENTRIES = 2**23


class EvenRadius:
    """Streams the radius of a time-invariant error system, in exact arithmetic.

    Rounding is bounded apart. For each forgetting rate θ in `rates`, `gain` sums θ⁻ᵏ|R Fᵏ| and `slip` sums
    the rounding of those matrices. Once a lag weighs no more than rounding, it stands for all later ones.
    """

    def __init__(self, forcing: Forcing, method: Method, step: float, start: Array, *, window: int) -> None:
        self._forcing, self._step, self._n = forcing, step, forcing.system.n
        self.dynamics = dynamics = method.dynamics(forcing.system, step)
        self.growth = method.growth(dynamics, step)
        slow = max(self.growth, 0.9) ** (1 / 8)
        self.rates = np.array([min(slow, 1.0)] if self.growth < 1 + 1e-6 else [1.0, min(self.growth, 1e100)])
        rows, channels = len(dynamics.R), len(forcing.is_function_radius)
        self.gain, self.slip = np.zeros((2, len(self.rates), rows, len(dynamics.F)))
        self.lags, self.is_settled = 0, False
        self._recent = np.abs(start[: self._n]).sum(axis=1, keepdims=True)

        generators = dynamics.generators
        is_apart = forcing.is_function_radius[generators.channel] & method.follows_radii
        is_apart[generators.flowing :] = False
        self._apart = np.flatnonzero(is_apart)
        self._apart_channels = np.unique(generators.channel[self._apart])
        mix = np.eye(channels)[generators.channel] * ~is_apart[:, None]
        self._used = np.flatnonzero(mix.any(axis=0))
        mix = mix[:, self._used]
        self._is_constant = forcing.record.has_constant_radii
        if self._is_constant:
            mix = mix @ forcing.record.radii(0, np.zeros(1))[self._used]
        self._held = mix.shape[1]
        self._responses = method.responses(dynamics, step, start, mix, self._apart)
        self._columns = self._held + dynamics.stride * len(self._apart)
        window = min(window, _KERNEL_ENTRIES // (rows * max(self._columns, 1)))
        is_running_sum = self._is_constant or not method.follows_radii
        self._convolution = Convolution(rows, self._columns, 0 if is_running_sum else window)
        offsets = np.arange(dynamics.stride)[:, None] * (step / dynamics.stride)
        self._edges = np.append(offsets + generators.edges[:-1], step)
        self._follows_radii = method.follows_radii

    @property
    def kernel_length(self) -> int:
        """How many past samples each new one is convolved with."""
        return self._convolution.length

    def advance(self, window: Window) -> tuple[Array, Array | None]:
        """The radius after each step, and the peaks of the radii that are functions."""
        count = len(window.times) - 1
        if self._is_constant:
            return self.next_radii(count, np.ones((1, 1))), None
        if not self._forcing.radius_functions:
            return self.next_radii(count, window.radii[self._used, :-1]), None
        weights, peaks = [], []
        stride, batch = self.dynamics.stride, self._forcing.longest_window(len(self._edges) - 1)
        for first in range(0, count, batch):
            part = window.part(first, first + batch + 1)
            steps, held = len(part.times) - 1, part.radii[:, :-1]
            means, peak = self._forcing.function_radii(
                self._edges, part.times[:-1], part.times[1:], np.full(steps, self._step)
            )
            means = means.reshape(len(means), stride, -1, steps)[self._apart_channels].swapaxes(0, 1)
            held = held if self._follows_radii else np.maximum(held, peak)
            weights.append(np.vstack([held[self._used], means.reshape(-1, steps)]))
            peaks.append(peak)
        return self.next_radii(count, np.hstack(weights)), np.hstack(peaks)

    def next_radii(self, count: int, weights: Array) -> Array:
        """The radius after each of `count` steps; one column stands for all if they are equal."""
        initial, kernel = (0.0, None) if self.is_settled else self._next_lags(count)
        terms = self.dynamics.stride * (self.lags + self.dynamics.generators.matrix.shape[1]) + self.kernel_length
        radius = (self._convolution.advance(kernel, weights) + initial) * (1 + terms * EPS)
        states = np.broadcast_to(radius[: self._n], (self._n, count))[:, -2 * REMEMBERED :]
        self._recent = np.hstack([self._recent[:, -(2 * REMEMBERED + 1 - states.shape[1]) :], states])
        return radius

    def state_radius(self, steps_back: int) -> Array:
        """The radius of the states some steps before the latest one."""
        return self._recent[:, -1 - steps_back]

    def _next_lags(self, count: int) -> tuple[Array, Array]:
        rows, stride = len(self.dynamics.R), self.dynamics.stride
        initial, kernel = np.zeros((rows, count)), np.zeros((rows, self._columns, count))
        done = 0
        while done < count and not self.is_settled:
            size = min(count - done, lags_at_once(self.dynamics), max(256, self.lags))
            lags = self._responses.take(size * stride)
            forced = lags.forced.reshape(size, stride, rows, -1).transpose(2, 1, 3, 0)
            now = slice(done, done + size)
            initial[:, now] = lags.initial[stride - 1 :: stride, :, 0].T
            kernel[:, : self._held, now] = forced[:, :, : self._held].sum(axis=1)
            kernel[:, self._held :, now] = forced[:, :, self._held :].reshape(rows, -1, size)
            discount = np.repeat(self.rates[:, None] ** -np.arange(self.lags, self.lags + size), stride, axis=1)
            self.gain += np.tensordot(discount, lags.free, 1)
            self.slip += np.tensordot(discount, lags.slip, 1)
            self.lags, done = self.lags + size, done + size
            if self.growth < 1:
                tail = discount[:, -1, None, None] * lags.free[-stride]
                if np.all(tail <= 1e-14 * self.gain + TINY):
                    self.slip += tail
                    self.is_settled = True
            elif not np.isfinite(lags.free[-1]).any():
                self.gain[:], self.is_settled = np.inf, True
        return initial, kernel
