"""The set that contains the error of a settled run, for the stepwise engine to start from.

It is the sum that gives the radius, with its generators kept as vectors. Old ones are never boxed or moved again, so
a hand-over loses only one reduction, however slowly the error decays.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures import zonotope
from ...enclosures.lags.convolution import Past
from ...enclosures.rounding import TINY, round_up, rounding
from ...model.records.record import Sample
from ...steps.error_system import DEVIATIONS, Generators, Readout
from ...steps.linear.outline import Outline
from .dynamics import Dynamics
from .engine import SettledRun
from .grid import Grid
from .kernel import Block, ExactResponses

# A sum in the making is reduced to the first number of generators when it has reached the second.
_KEPT_ON_THE_WAY, _MOST_ON_THE_WAY = 512, 2048
# A run that is older than so many steps takes the set of the next rung: an age whose radius is larger by this factor.
_EXACT_AGES, _RUNG = 64, 1.015
# As shares of the radius: a weight above its base gets generators of its own from the first on, and the others may
# waste the second together. At most so many get their own.
_WORTH_GENERATORS, _MOST_WASTE, _MOST_OWN = 1e-3, 0.02, 16
# A starting set that has shrunk to this share of the radius becomes a box.
_FORGOTTEN = 2e-3


class _Sum(NamedTuple):
    """The zonotope that w and v add to the error over so many `lags`: the Minkowski sum Σ R Fᵏ G p.

    `curves` labels each generator by its column of G, for order reduction. `block` is a block of the kernel that is no
    later than the next lag.
    """

    generators: Array
    curves: Indices
    lags: int
    block: Block | None


class HandOver:
    """Builds a zonotope around the error of a settled run on this grid, for the stepwise engine to start from.

    `readout` estimates the plant's states, and a zonotope has about `capacity` generators.
    """

    def __init__(self, grid: Grid, readout: Readout, stride: int, capacity: int) -> None:
        self._grid, self._readout, self._capacity, system = grid, readout, capacity, grid.system
        self._to_center, self._readout_defect = np.hstack([readout.R[0], readout.feed[0]]), grid.defect_of(readout)
        dynamics = Dynamics.of(system, grid.step)
        dynamics = grid.completed(replace(dynamics, R=readout.R[0], generators=_outlined(grid, dynamics, stride)))
        self._columns = dynamics.generators.channel
        is_jitter = (self._columns == grid.held_columns - 1) & bool(grid.jitter)
        self._summed_generators = np.flatnonzero(~is_jitter)
        self._kernel = grid.new_kernel(
            dynamics, ExactResponses(dynamics, grid.mix(self._columns), np.zeros(0, dtype=int))
        )
        self._kernel.keeps_generators = True
        self._nothing = _Sum(np.zeros((system.n, 0)), np.zeros(0, dtype=np.intp), 0, None)
        self._ladder = _Ladder(b"", [], [self._nothing], {})
        self._paddings: dict[tuple[int, int, float], Array] = {}

    def prepare(self, radii: Array) -> None:
        """Fill the caches for a hand-over under these radii of w and v, so that no live step waits for them."""
        for age in self._ladder_for(radii).ages:
            self._at_base(radii, age)
        self._kernel.window(slice(self._grid.held_columns - bool(self._grid.jitter)))
        for share in DEVIATIONS if not self._grid.jitter else ():
            self._padding(self._grid.kernel.block_with(2**62), self._kernel.block_with(2**62), share * self._grid.step)

    def error_set(self, run: SettledRun, latest: Sample) -> tuple[Array, Array]:
        """The run's estimate of the plant's states at its latest sample, and generators that contain its error."""
        grid, kernel = self._grid, self._kernel
        if not run.age:
            return run.center[: grid.system.n], np.hstack([run.start, np.diag(run.start_box)])
        center = self._to_center.dot(np.concatenate([run.center, latest.known]))
        parts = [self._readout.noise[0] * latest.radii]
        if grid.method.is_box:
            return center, np.diag(run.radius[: len(center)])

        total, box = self._from_radii(run, parts)
        own = kernel.block_with(run.age - 1, total.block)
        if grid.jitter:
            effects, older = self._excess_effects(run, run.jitter, slice(-1, None))
            at_base = own.totals[min(run.age, own.sums.lags) - 1 - own.first, :, -1] * run.jitter.base[0]
            box = box + at_base + older + effects @ run.jitter.excess + rounding(run.age) * (2 * at_base + older)
        if run.age <= own.sums.lags:
            later = own.later[run.age - 1 - own.first]
            started = np.concatenate([later.dot(run.start), later * run.start_box], axis=1)
            reach = np.abs(started).sum(axis=1)
            if np.all(reach <= _FORGOTTEN * np.abs(total.generators).sum(axis=1)):
                box = box + reach
            else:
                parts.append(started)
        blocks = (grid.kernel.block_with(2**62), kernel.block_with(2**62)) if grid.has_table else (run.block, own)
        padding = np.fmin.reduce(self._padding(*blocks, run.slack) @ run.envelope[..., None])[:, 0]
        box = box + padding + self._readout_defect[:, grid.signals].dot(latest.magnitudes(grid.system.channels)) + TINY
        return center, np.concatenate([total.generators, *parts, np.diag(round_up(box))], axis=1)

    def _from_radii(self, run: SettledRun, parts: list[Array]) -> tuple[_Sum, Array | float]:
        """Enclose the error that w and v have caused since the run's start, as a zonotope plus a box.

        Any further generators are appended to `parts`.
        """
        past, held = run.weights, slice(self._grid.held_columns - bool(self._grid.jitter))
        if past.largest is past.base:
            return self._at_base(past.base, run.age), 0.0
        if self._grid.has_table:
            total = self._at_base(past.base, run.age)
            effects, older = self._excess_effects(run, past, held)
            sizes, radius = effects * past.excess, np.abs(total.generators).sum(axis=1) + TINY
            shares = (sizes / radius[:, None]).max(axis=0, initial=0)
            own = np.argsort(shares)[-_MOST_OWN:]
            own = own[shares[own] > _WORTH_GENERATORS]
            sizes[:, own] = 0.0
            if np.all(np.abs(sizes).sum(axis=1) + older <= _MOST_WASTE * radius):
                for sample, column, excess in zip(past.samples[own], past.columns[own], past.excess[own], strict=True):
                    block = self._kernel.block_with(lag := run.age - 1 - sample)
                    parts.append(block.each[lag - block.first][:, self._columns == column] * round_up(excess, 2))
                return total, np.maximum(sizes, 0).sum(axis=1) + older

        known = self._grid.kernel.window(self._grid.radii_columns).length

        def weights(first: int, stop: int) -> Array:
            by_lag = past.series(run.age - stop, run.age - first)[held, ::-1]
            return np.where(np.arange(first, stop) < known, by_lag, past.largest[held, None])

        return self._reduced(self._summed(self._nothing, run.age, weights)), 0.0

    def _excess_effects(self, run: SettledRun, past: Past, columns: slice) -> tuple[Array, Array | float]:
        """How past weights (radii of w and v, or jitter) that differ from their usual values widen the states' radius.

        Return the radius (states, listed weights) per unit of each weight that `past` lists, and the radius from the
        excess of the largest weights in the lags beyond the run's window.
        """
        self._kernel.block_with(run.age - 1, self._ladder.sums[-1].block)
        known, window = self._grid.kernel.window(self._grid.radii_columns).length, self._kernel.window(columns)
        lags = run.age - 1 - past.samples
        effects = (window.lags[past.columns, :, lags % window.length] * (lags < min(known, window.length))[:, None]).T
        first = min(known, window.length)
        older = sum(block.forced[now, :, columns].sum(axis=0) for block, now in self._kernel.parts(first, run.age))
        return effects, older @ (past.largest - past.base) if np.ndim(older) else 0.0

    def _at_base(self, weights: Array, age: int) -> _Sum:
        """The reduced zonotope of the error that constant radii of w and v cause over at least `age` lags.

        More lags only enlarge it.
        """
        ladder = self._ladder_for(weights)

        def constant(first: int, stop: int) -> Array:
            return np.repeat(weights[:, None], stop - first, axis=1)

        if not ladder.ages:
            # Whole blocks are summed once, however often a run that goes on asks.
            total = ladder.sums[-1] if ladder.sums[-1].lags <= age else self._nothing
            while (
                block := self._kernel.block_with(total.lags, total.block)
            ).sums.lags <= age and total.lags < block.sums.lags:
                total = self._summed(total, block.sums.lags, constant)
            ladder.sums[-1] = total
            return self._reduced(self._summed(total, age, constant))
        rung = min(bisect_left(ladder.ages, age), len(ladder.ages) - 1)
        if rung not in ladder.reduced:
            sums = list(ladder.sums)
            for stop in ladder.ages[len(sums) - 1 : rung + 1]:
                sums.append(self._summed(sums[-1], stop, constant))
            self._ladder = ladder._replace(sums=sums)
            ladder.reduced[rung] = self._reduced(sums[rung + 1])
        return ladder.reduced[rung]

    def _ladder_for(self, weights: Array) -> "_Ladder":
        if (ladder := self._ladder).key != weights.tobytes() + b".":
            ages: list[int] = []
            if self._grid.has_table:
                radius = np.concatenate(
                    [block.totals[..., : len(weights)] @ weights for block, _ in self._kernel.parts(0, 2**62)]
                )
                radius += TINY + 1e-9 * radius[-1]
                ages = list(range(1, min(_EXACT_AGES, len(radius)) + 1))
                while ages[-1] < len(radius):
                    ends = (row.searchsorted(_RUNG * row[ages[-1]], side="right") for row in radius.T)
                    ages.append(max(int(min(ends)), ages[-1] + 1))
            ladder = self._ladder = _Ladder(weights.tobytes() + b".", ages, [self._nothing], {})
        return ladder

    def _summed(self, total: _Sum, stop: int, weights: Callable[[int, int], Array]) -> _Sum:
        """Extend the zonotope `total` by the generators that w and v add, up to the lag `stop`.

        `weights` gives their radii (columns, lags) from one lag up to another.
        """
        used = self._summed_generators
        for block, now in self._kernel.parts(total.lags, stop, total.block):
            by_lag = weights(block.first + now.start, block.first + now.stop).T[:, None, self._columns[used]]
            added = (block.each[now][..., used] * by_lag).swapaxes(0, 1).reshape(len(total.generators), -1)
            generators, curves = (
                np.hstack([total.generators, added]),
                np.append(total.curves, np.tile(used, len(by_lag))),
            )
            if len(curves) > max(_MOST_ON_THE_WAY, 8 * self._capacity):
                generators, curves = zonotope.simplify(generators, curves, max(_KEPT_ON_THE_WAY, 2 * self._capacity))
            total = _Sum(generators, curves, block.first + now.stop, block)
        return total

    def _reduced(self, total: _Sum) -> _Sum:
        if total.generators.shape[1] <= self._capacity:
            return total
        return total._replace(generators=zonotope.simplify(total.generators, total.curves, self._capacity)[0])

    def _padding(self, of_run: Block, own: Block, slack: float) -> Array:
        """The matrices that bound what rounding and other defects add to the handed-over set, one per forgetting rate.

        They multiply a run's `envelope`. The run's own padding feeds into them.
        """
        key, grid = (of_run.sums.lags, own.sums.lags, slack), self._grid
        if (matrix := self._paddings.get(key)) is None:
            states = grid.sensitivity(grid.dynamics, of_run.sums, grid.readout_defect, slack)[:, : grid.system.n]
            rows = grid.sensitivity(self._kernel.dynamics, own.sums, self._readout_defect, slack)
            matrix = grid.envelope.padding(np.concatenate([states, rows], axis=1), grid.system.n)[:, grid.system.n :]
            self._paddings = dict(list(self._paddings.items())[-len(DEVIATIONS) :]) | {key: matrix}
        return matrix


class _Ladder(NamedTuple):
    """A cache of the error's zonotopes at a rising series of ages, so that a hand-over need not sum all lags again.

    It is for the radii of w and v in `key`. `sums` has the zonotopes up to the first few `ages`, and `reduced` has some
    of them after order reduction.
    """

    key: bytes
    ages: list[int]
    sums: list[_Sum]
    reduced: dict[int, _Sum]


def _outlined(grid: Grid, dynamics: Dynamics, stride: int) -> Generators:
    """Enclose the disturbance of one step in a few generators, to keep the handed-over zonotope small.

    Each has the kernel's column as its channel. For a radius that is a function, that is the column of its peak.
    """
    system, fine = grid.system, dynamics.generators
    outline, n = Outline.of(system, grid.response, stride), system.n
    inside = np.concatenate([outline.unit_generators, np.eye(n)[:, None] * outline.box[..., None]], axis=2)
    columns = system.flowing_channels.copy()
    is_function = np.isin(columns, grid.functions)
    columns[is_function] = (
        grid.held_columns - len(grid.functions) + np.searchsorted(grid.functions, columns[is_function])
    )
    matrix = np.hstack([np.pad(inside.reshape(n, -1), ((0, system.size - n), (0, 0))), fine.matrix[:, fine.flowing :]])
    channel = np.append(np.repeat(columns, inside.shape[2]), fine.channel[fine.flowing :])
    is_used = matrix.any(axis=0)
    return replace(fine, matrix=matrix[:, is_used], channel=channel[is_used])
