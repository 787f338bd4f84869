"""The radius on an even grid, and how sensitive it is to small disturbances."""

import numpy as np

from ...arrays import Array
from ...enclosures.convolution import Convolution
from ...enclosures.rounding import TINY, round_up
from ...model.record import Window
from ...sampling.forcing import Forcing
from ..method import Method
from .kernel import lags_at_once

# How many past radii are kept for a change to uneven steps.
REMEMBERED = 4096
# A kernel that grows by less than this per step counts as bounded.
MARGINAL_GROWTH = 1 + 1e-6
_KERNEL_ENTRIES = 2**23
# The kernel ends at the first lag that is this share of the sum before it. Any share is sound.
_NEGLIGIBLE_LAG = 1e-14


class EvenRadius:
    """Streams the radius of a time-invariant error system, without what its defect adds.

    For that, and for each forgetting rate θ in `rates`, `free_sum` is Σ θ⁻ᵏ |R Fᵏ|, and `residual_sum` is the same
    sum of what those matrices miss. `has_ended` says that all further lags of the kernel are zero.
    """

    def __init__(self, forcing: Forcing, method: Method, step: float, start: Array, *, most_lags: int) -> None:
        self._forcing, self._step, self._n = forcing, step, forcing.system.n
        self._follows_radii = method.follows_radii
        self.dynamics = dynamics = method.dynamics(forcing.system, step)
        self.growth = method.growth(dynamics, step)
        self.rates = _forgetting_rates(self.growth)
        rows = len(dynamics.R)
        self.free_sum, self.residual_sum = np.zeros((2, len(self.rates), rows, len(dynamics.F)))
        self.lags, self.has_ended = 0, False
        self._recent = np.abs(start[: self._n]).sum(axis=1, keepdims=True)
        self._start_columns = start.shape[1]

        # A radius that varies inside a step weighs each generator by itself. The others share one weight per channel.
        generators = dynamics.generators
        is_apart = forcing.is_function_radius[generators.channel] & method.follows_radii
        is_apart[generators.flowing :] = False
        apart = np.flatnonzero(is_apart)
        self._apart_channels = np.unique(generators.channel[apart])
        mix = np.eye(len(forcing.is_function_radius))[generators.channel] * ~is_apart[:, None]
        self._held_channels = np.flatnonzero(mix.any(axis=0))
        mix = mix[:, self._held_channels]
        self._is_constant = forcing.record.has_constant_radii
        if self._is_constant:  # Then all channels share one weight, which is 1.
            mix = mix @ forcing.record.radii(0, np.zeros(1))[self._held_channels]
        self._responses = method.responses(dynamics, step, start, mix, apart)
        self._held_columns = mix.shape[1]
        self._columns = self._held_columns + dynamics.stride * len(apart)

        is_running_sum = self._is_constant or not method.follows_radii
        window = min(most_lags, _KERNEL_ENTRIES // (rows * max(self._columns, 1)))
        self._convolution = Convolution(rows, self._columns, 0 if is_running_sum else window)
        offsets = np.arange(dynamics.stride)[:, None] * (step / dynamics.stride)
        self._edges = np.append(offsets + generators.edges[:-1], step)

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
            return self.next_radii(count, window.radii[self._held_channels, :-1]), None
        batch = self._forcing.longest_window(len(self._edges) - 1)
        parts = [self._weights(window.part(first, first + batch + 1)) for first in range(0, count, batch)]
        weights, peaks = (np.hstack(each) for each in zip(*parts, strict=True))
        return self.next_radii(count, weights), peaks

    def _weights(self, window: Window) -> tuple[Array, Array]:
        """The weight of each of the kernel's columns in each step, and the peaks of the radii that are functions."""
        steps = len(window.times) - 1
        lengths = np.full(steps, self._step)
        means, peak = self._forcing.function_radii(self._edges, window.times[:-1], window.times[1:], lengths)
        means = means.reshape(len(means), self.dynamics.stride, -1, steps)[self._apart_channels].swapaxes(0, 1)
        held = window.radii[:, :-1]
        if not self._follows_radii:
            held = np.maximum(held, peak)
        return np.vstack([held[self._held_channels], means.reshape(-1, steps)]), peak

    def next_radii(self, count: int, weights: Array) -> Array:
        """The radius after each of `count` steps; one column stands for all if they are equal."""
        initial, kernel = (0.0, None) if self.has_ended else self._next_lags(count)
        # The longest chain of sums: over a lag's generators, through a product of nonnegative matrices at each lag,
        # and over the lags.
        size, generators = self.dynamics.generators.matrix.shape
        operations = self._start_columns + self.dynamics.stride * (generators + (size + 1) * self.lags)
        operations += self._columns * (self.kernel_length + 1)
        radius = round_up(self._convolution.advance(kernel, weights) + initial, operations)

        states = np.broadcast_to(radius[: self._n], (self._n, count))[:, -2 * REMEMBERED :]
        self._recent = np.hstack([self._recent[:, -(2 * REMEMBERED + 1 - states.shape[1]) :], states])
        return radius

    def state_radius(self, steps_back: int) -> Array:
        """The radius of the states some steps before the latest one."""
        return self._recent[:, -1 - steps_back]

    def _next_lags(self, count: int) -> tuple[Array, Array]:
        """The response to the starting set, and the kernel, at the next lags."""
        rows, stride, held = len(self.dynamics.R), self.dynamics.stride, self._held_columns
        initial = np.zeros((rows, count))
        kernel = np.zeros((rows, self._columns, count))
        done = 0
        while done < count and not self.has_ended:
            samples = min(count - done, lags_at_once(self.dynamics), max(256, self.lags))
            lags = self._responses.take(samples * stride)

            # Gather the parts of each sample. Held radii are the same in all of them.
            now = slice(done, done + samples)
            forced = lags.forced.reshape(samples, stride, rows, -1).transpose(2, 1, 3, 0)
            initial[:, now] = lags.initial[stride - 1 :: stride, :, 0].T
            kernel[:, :held, now] = forced[:, :, :held].sum(axis=1)
            kernel[:, held:, now] = forced[:, :, held:].reshape(rows, -1, samples)

            weights = np.repeat(self.rates[:, None] ** -np.arange(self.lags, self.lags + samples), stride, axis=1)
            self.free_sum += np.tensordot(weights, lags.free, 1)
            self.residual_sum += np.tensordot(weights, lags.residual, 1)
            self.lags += samples
            done += samples
            self._end_if_possible(weights[:, -1, None, None] * lags.free[-stride])
        return initial, kernel

    def _end_if_possible(self, last_lag: Array) -> None:
        if self.growth < 1 and np.all(last_lag <= _NEGLIGIBLE_LAG * self.free_sum + TINY):
            # All that is older acts through the error of that time, which this lag sees.
            self.residual_sum += last_lag
            self.has_ended = True
        elif not np.isfinite(last_lag[-1]).any():
            self.free_sum[:] = np.inf
            self.has_ended = True


def _forgetting_rates(growth: float) -> Array:
    """The rates at which old magnitudes fade in the envelope. Any are sound, and the best one counts."""
    if growth >= MARGINAL_GROWTH:
        # Growing magnitudes suit 1, and steady ones the kernel's own rate.
        return np.array([1.0, min(growth, 1e100)])
    # Much slower than the kernel's own decay, so that the weighted sums stay near the plain ones.
    return np.array([min(max(growth, 0.9) ** (1 / 8), 1.0)])
