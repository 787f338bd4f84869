"""The radius's convolution kernel (Theorem 1): how strongly each past box of w and v reaches the estimates.

It needs no data, so runs share it.
"""

import threading
from bisect import bisect_right
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures import zonotope
from ...enclosures.lags.convolution import Window
from ...enclosures.lags.powers import RowPowers
from ...enclosures.rounding import TINY
from .dynamics import Dynamics, Lags, Responses

# A kernel ends at the first lag that is this share of the sum before it. Any share is sound.
NEGLIGIBLE_LAG = 1e-14
# The most numbers that a kernel keeps in its blocks, and in its window.
TABLE_ENTRIES, _WINDOW_ENTRIES = 2**24, 2**23
# Work arrays of this many numbers stay in the processor's cache.
_CACHE_ENTRIES = 2**18
# A batch needs a second product per lag to measure its residuals, which a smaller one does not repay.
_SMALLEST_BATCH = 8
_FIRST_BLOCK = 64


class ExactResponses:
    """The error's impulse responses, lag by lag: the matrices R Fᵏ, and their products with a step's generators.

    The magnitudes of the products are summed by the columns of `mix`. Those that are listed in `apart` follow singly.
    """

    def __init__(self, dynamics: Dynamics, mix: Array, apart: Indices, signed_lags: float = np.inf) -> None:
        self._powers, self.signed_lags = RowPowers(dynamics.R, dynamics.F), signed_lags
        self._generators, self._mix, self._apart = dynamics.generators.matrix, mix, apart

    def __copy__(self) -> "ExactResponses":
        twin = object.__new__(ExactResponses)
        vars(twin).update(vars(self), _powers=copy(self._powers))
        return twin

    @property
    def current(self) -> Array:
        """The matrix R Fᵏ of the next lag."""
        return self._powers.current

    def take(self, count: int) -> Lags:
        matrices, residual = self._powers.take_checked(count)
        rows, size = matrices.shape[1:]
        each = matrices[:-1].reshape(-1, size) @ self._generators
        sizes = np.abs(each)
        forced = np.hstack([sizes @ self._mix, sizes[:, self._apart]]).reshape(count, rows, -1)
        return Lags(np.abs(matrices[:-1]), residual, forced, matrices[1:], each.reshape(count, rows, -1))


def lags_at_once(dynamics: Dynamics) -> int:
    """How many samples' worth of lags to compute in one batch."""
    entries = len(dynamics.R) * sum(dynamics.generators.matrix.shape) * dynamics.stride
    fitting = _CACHE_ENTRIES // entries
    return fitting if fitting >= _SMALLEST_BATCH else 1


class LagSums(NamedTuple):
    """Weighted sums of the impulse responses over so many `lags`, from which the effect of rounding is bounded.

    For each forgetting rate θ, they are the sums of θ⁻ᵏ |R Fᵏ| (`free`) and of θ⁻ᵏ times what those matrices miss
    (`residual`). `has_ended` says that all further lags count as zero.
    """

    free: Array
    residual: Array
    lags: int
    has_ended: bool


class Block(NamedTuple):
    """A stretch of the convolution kernel: its responses from the lag `first` on, each shaped (lags, rows, columns).

    `totals` are the sums of `forced` over all lags so far. The `sums` cover them too, and `source` gives the next.
    """

    first: int
    forced: Array
    totals: Array
    later: Array
    each: Array
    sums: LagSums
    source: Responses


class Kernel:
    """The error's impulse response, which is convolved with the radii of w and v to give the radius of the bounds.

    It computes its lags in blocks as they are needed, and keeps the first ones for as long as memory allows.

    The plant has `n` states. Of a response's columns, the first `held` are the same in all parts of a sample, and the
    others differ. The kernel grows by `growth` per step, and no block is longer than `longest`.
    """

    def __init__(
        self, dynamics: Dynamics, source: Responses, n: int, held: int, rates: Array, growth: float, longest: int
    ) -> None:
        self.dynamics, self._n, self._held, self._rates, self._growth = dynamics, n, held, rates, growth
        self._longest = min(longest, lags_at_once(dynamics))
        self.keeps_generators, self.follows_weights = False, True
        zeros, nothing = np.zeros((len(rates), *dynamics.R.shape)), np.zeros((0, len(dynamics.R), 0))
        self._blocks = [Block(0, nothing, nothing, nothing, nothing, LagSums(zeros, zeros, 0, False), source)]
        self._entries = 0
        # The window's lags, block by block, each with the number of lags up to its end and whether it is the last.
        self._forced: list[tuple[Array, int, bool]] = []
        self._windows: dict[tuple[int | None, int | None], Window] = {}
        self._lock = threading.Lock()

    def block_with(self, lag: int, earlier: Block | None = None) -> Block:
        """The block that holds this lag, or else the last. An `earlier` one saves time beyond those that are kept."""
        if earlier is not None and earlier.first <= lag and (lag < earlier.sums.lags or earlier.sums.has_ended):
            return earlier
        block = self._blocks[bisect_right(self._blocks, lag, key=lambda each: each.first) - 1]
        if earlier is not None and block.first < earlier.first <= lag:
            block = earlier
        while block.sums.lags <= lag and not block.sums.has_ended:
            block = self._after(block)
        return block

    def parts(self, first: int, stop: int, earlier: Block | None = None) -> Iterator[tuple[Block, slice]]:
        """The blocks that hold these lags, each with its share of them. They end early if the kernel does."""
        while first < stop:
            earlier = block = self.block_with(first, earlier)
            if first >= block.sums.lags:
                return
            yield block, slice(first - block.first, min(stop, block.sums.lags) - block.first)
            first = block.sums.lags

    def span(self, age: int, count: int, start: Array, start_box: Array, earlier: Block) -> tuple[Array, Array, Block]:
        """What the radius needs of the kernel for the next `count` steps of a run of this age.

        Return the kernel's running sums, the response (rows, steps) to the run's starting zonotope plus box, and the
        last block. Beyond the kernel's end, one step stands for all.
        """
        totals, responses, block = [], [], earlier
        for block, now in self.parts(age, age + count, earlier):
            later = block.later[now]
            rows = later.reshape(-1, self._n)
            response = np.abs(rows).dot(start_box)
            if start.size:
                signed = block.source.signed_lags / self.dynamics.stride - block.first - now.start
                split = int(min(max(signed, 0), len(later))) * later.shape[1]
                response[:split] += zonotope.support(start, rows[:split])
                if split < len(rows):
                    response[split:] += np.abs(rows[split:]) @ np.abs(start).sum(axis=1)
            totals.append(block.totals[now])
            responses.append(response.reshape(len(later), -1))
        if missing := count - sum(map(len, totals)):
            shape = missing if totals else 1, *block.totals.shape[1:]
            totals.append(np.broadcast_to(block.totals[-1], shape))
            responses.append(np.zeros(shape[:2]))
        if len(totals) == 1:
            return totals[0], responses[0].T, block
        return np.concatenate(totals), np.concatenate(responses).T, block

    def window(self, columns: slice) -> Window:
        """Some columns of the kernel's first lags, as far as they have been computed, for the convolution.

        These are the lags in which each past radius of w and v counts with its own value.
        """
        blocks = self._forced or [(self.block_with(0).forced[:0], 0, False)]
        count, key = len(blocks), (columns.start, columns.stop)
        _, length, is_whole = blocks[count - 1]
        if (window := self._windows.get(key)) is None or window.length != length:
            lags = np.concatenate([forced[..., columns] for forced, _, _ in blocks[:count]])
            window = self._windows[key] = Window(lags.T.copy(), is_whole)
        return window

    def _after(self, before: Block) -> Block:
        first, stride, held = before.sums.lags, self.dynamics.stride, self._held
        count, source = min(self._longest, max(_FIRST_BLOCK, first)), copy(before.source)
        lags = source.take(count * stride)
        by_part = lags.forced.reshape(count, stride, *lags.forced.shape[1:]).swapaxes(1, 2)
        forced = np.concatenate(
            [by_part[..., :held].sum(axis=2), by_part[..., held:].reshape(*by_part.shape[:2], -1)], 2
        )
        totals = np.cumsum(forced, axis=0) + (before.totals[-1] if first else 0)
        later = lags.later[stride - 1 :: stride, :, : self._n].copy()
        each = lags.each if self.keeps_generators else forced[..., :0]
        block = Block(first, forced, totals, later, each, self._summed(before.sums, lags), source)

        with self._lock:
            if before is self._blocks[-1] and self._entries < TABLE_ENTRIES:
                self._blocks.append(block)
                self._entries += 2 * forced.size + later.size + each.size + 3 * block.sums.free.size
            is_next = first == (self._forced[-1][1] if self._forced else 0)
            if is_next and self.follows_weights and first * forced[0].size < _WINDOW_ENTRIES:
                self._forced.append((forced, block.sums.lags, block.sums.has_ended))
        return block

    def _summed(self, sums: LagSums, lags: Lags) -> LagSums:
        stride = self.dynamics.stride
        samples = np.arange(sums.lags, sums.lags + len(lags.free) // stride)
        weights = np.repeat(self._rates[:, None] ** -samples, stride, axis=1)
        free = sums.free + np.tensordot(weights, lags.free, 1)
        residual = sums.residual + np.tensordot(weights, lags.residual, 1)
        last_lag, count = weights[:, -1, None, None] * lags.free[-stride], sums.lags + len(samples)
        if self._growth < 1 and np.all(last_lag <= NEGLIGIBLE_LAG * free + TINY):
            # All that is older acts through the error of that time, which this lag sees.
            return LagSums(free, residual + last_lag, count, True)
        if not np.isfinite(lags.free[-1]).any():
            return LagSums(np.full_like(free, np.inf), residual, count, True)
        return LagSums(free, residual, count, False)
