"""Sets that carry the estimation error through steps that all differ."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.rounding import EPS, TINY
from ...enclosures.zonotope import factor_of_sum, gramian_of, thin
from .metric import Outlook

# The number of generators kept adapts within these limits, to hold the ellipsoid near this share of the radius.
_FEWEST, _MOST, _TAIL_SHARE = 96, 1536, 0.03
_NEW_GENERATORS = 576
_LONGEST_BLOCK = 128
# Work arrays of these sizes stay in the processor's cache.
_STEPS_AT_ONCE, _ENTRIES_AT_ONCE = 16, 2**16


@dataclass(frozen=True, eq=False)
class Moves:
    """Steps of the error: ξ ← F ξ + generators · box + small things. One leading entry per step.

    The small things are an ellipsoid `gramian` on the plant's states, and a box of size
    `box` + `defect` · (radius of the plant's states). `curves` says which curve each generator lies on.
    `noise` is the part of each row's radius that does not come from the set.
    """

    lengths: Array
    F: Array
    R: Array
    noise: Array
    generators: list[Array]
    curves: list[Indices]
    gramian: Array
    box: Array
    defect: Array


class ErrorSet(Protocol):
    """A set that contains the error."""

    def advance(self, moves: Moves) -> Array:
        """Move on, and return the radius of each row of R after each step."""

    def generators(self) -> Array:
        """A zonotope that contains the set."""


class Box:
    """A box at every step: the Metzler observer."""

    def __init__(self, start: Array) -> None:
        self._radius = np.abs(start).sum(axis=1)

    def advance(self, moves: Moves) -> Array:
        growth = np.abs(moves.F) + moves.defect
        added = np.array([np.abs(generators).sum(axis=1) for generators in moves.generators]) + moves.box
        added += np.sqrt(np.einsum("kii->ki", moves.gramian))
        added *= 1 + EPS * max(map(len, moves.curves))
        radii = np.empty_like(added)
        for k in range(len(added)):
            self._radius = radii[k] = growth[k] @ self._radius + added[k]
        return np.einsum("krn,kn->kr", np.abs(moves.R), radii)

    def generators(self) -> Array:
        return np.diag(self._radius)


class Zonotope:
    """A zonotope of bounded size, plus an ellipsoid for what was thinned out of it.

    Unlike a box, neither grows by being turned, so the set stays bounded whenever the error does.
    Steps are gathered in blocks, and the set is reduced after each. Every `horizon` it becomes a box.
    """

    def __init__(self, start: Array, n: int, outlook: Outlook, horizon: float = np.inf) -> None:
        self._n, self._size, self._horizon = n, len(start), horizon * (1 - 1e-9)
        self._outlook, self._since_boxed = outlook, 0.0
        self._row_sizes, self._tail_share, self._capacity = np.zeros(0), 0.0, 384.0
        self._radius = np.abs(start[:n]).sum(axis=1)
        self._open_block(start, np.full(start.shape[1], -1), np.zeros((self._size, self._size)))

    def _open_block(self, generators: Array, curves: Indices, factor: Array) -> None:
        self._old, self._factor, self._curves = np.ascontiguousarray(generators), factor, [curves]
        # The transition since the block opened, then the generators that have entered since.
        self._new = np.eye(self._size)
        self._small, self._steps = np.zeros((self._size, self._size)), 0

    def advance(self, moves: Moves) -> Array:
        radii = np.empty(moves.R.shape[:2])
        counts = np.cumsum([len(curves) for curves in moves.curves])
        first = 0
        while first < len(radii):
            ahead = slice(first, first + _LONGEST_BLOCK - self._steps)
            widths = counts[ahead] - (counts[first - 1] if first else 0) + self._new.shape[1]
            elapsed = self._since_boxed + np.cumsum(moves.lengths[ahead])
            is_full = (widths - self._size >= _NEW_GENERATORS) | (elapsed >= self._horizon)
            taken = int(np.argmax(is_full)) + 1 if is_full.any() else len(widths)
            radii[first : first + taken] = self._extend_block(moves, slice(first, first + taken), widths[:taken])
            self._since_boxed, first = elapsed[taken - 1], first + taken
            if self._since_boxed >= self._horizon:
                box = np.diag(radii[first - 1, : self._n])
                self._open_block(box, np.full(self._n, -1), np.zeros_like(box))
                self._since_boxed = 0.0
            elif is_full.any() or self._steps == _LONGEST_BLOCK:
                if not 0.7 * _TAIL_SHARE <= self._tail_share <= _TAIL_SHARE:
                    change = 1.15 if self._tail_share > _TAIL_SHARE else 0.97
                    self._capacity = min(max(change * self._capacity, _FEWEST), _MOST)
                self._open_block(*self._reduced())
        return radii

    def generators(self) -> Array:
        generators, _, factor = self._reduced()
        return np.hstack([generators, factor])

    def _extend_block(self, moves: Moves, now: slice, widths: Indices) -> Array:
        size, R = self._size, moves.R[now]
        F, entering = moves.F[now], moves.generators[now]
        rows, radii = np.empty(R.shape), np.empty(R.shape[:2])
        for first in range(0, len(R), _STEPS_AT_ONCE):
            some = slice(first, first + _STEPS_AT_ONCE)
            seen = R[some] @ self._carry_new(F[some], entering[some], widths[some].tolist())
            rows[some] = seen[..., :size]
            radii[some] = np.abs(seen, out=seen)[..., size:] @ np.ones(seen.shape[2] - size)
        self._curves += moves.curves[now]

        stacked = rows.reshape(-1, size)
        tail = np.sqrt(np.square(stacked @ self._factor) @ np.ones(size))
        radii += (_support(stacked, self._old) + tail).reshape(R.shape[:2])
        radii *= 1 + EPS * (widths[-1] + self._old.shape[1])
        radii += self._small_things(moves, now, np.vstack([self._radius, radii[:-1, : self._n]]))
        self._radius = radii[-1, : self._n].copy()
        self._row_sizes += radii[-1] + moves.noise[now][-1]
        self._tail_share = float((tail[-R.shape[1] :] / self._row_sizes).max())
        return radii

    def _carry_new(self, transitions: Array, entering: list[Array], widths: list[int]) -> Array:
        """The block's transition and new generators after each step, padded with zeros to one width."""
        history = np.empty((len(widths), self._size, widths[-1]))
        new, filled = np.zeros(history.shape[1:]), self._new.shape[1]
        new[:, :filled] = self._new
        for F, generators, width, after in zip(transitions, entering, widths, history, strict=True):
            new = F.dot(new, out=after)
            new[:, filled:width], filled = generators, width
        self._new = new.copy()
        return history

    def _small_things(self, moves: Moves, now: slice, radii_before: Array) -> Array:
        """Carry the boxes and ellipsoids of each step as one Gramian, and return their share of the radius."""
        n, size, R = self._n, self._size, moves.R[now]
        # The transition and the old generators round apart, hence twice the defect and twice again to spare.
        box = moves.box[now] + 4 * np.einsum("kij,kj->ki", moves.defect[now], radii_before) + TINY
        gramians = np.zeros((len(box), size, size))
        # The weights 1/1.1 and 1/11 sum to one, as the sum of two ellipsoids needs.
        gramians[:, :n, :n] = 1.1 * moves.gramian[now]
        gramians.reshape(len(box), -1)[:, :: size + 1] += 11 * size * box**2
        small = self._small
        for F, transposed, gramian in zip(moves.F[now], moves.F[now].mT.copy(), gramians, strict=True):
            gramian += F.dot(small).dot(transposed)
            small = gramian
        counts = self._steps + 1 + np.arange(len(box))
        self._small, self._steps = small.copy(), int(counts[-1])
        # A row that holds little but rounding must not steer the reduction.
        self._row_sizes = 1e6 * np.abs(R[-1]) @ box[-1]
        gramians.reshape(len(box), -1)[:, :: size + 1] *= 1 + 1e-9
        return np.sqrt(counts[:, None] * np.abs(np.einsum("krn,krn->kr", R @ gramians, R)))

    def _reduced(self) -> tuple[Array, Indices, Array]:
        transition = self._new[:, : self._size]
        curves = np.concatenate(self._curves)
        order = np.argsort(curves, kind="stable")
        generators = np.hstack([transition @ self._old, self._new[:, self._size :]]).take(order, axis=1)
        factor = transition @ self._factor
        metric = self._outlook.metric(self._row_sizes)
        index, kept, leftovers = thin(generators, metric, max(int(self._capacity), 2 * self._size))
        rounding = 8 * EPS * (np.abs(transition) @ np.abs(self._old).sum(axis=1) * self._size)
        rounding += 64 * EPS * np.abs(generators).sum(axis=1)
        parts = [factor @ factor.T, self._steps * self._small, gramian_of(leftovers, metric)]
        parts.append(np.diag(self._size * rounding**2))
        return kept, curves[order[index]], factor_of_sum(np.array(parts), metric)


def _support(rows: Array, generators: Array) -> Array:
    """The sum of the magnitudes in each row of rows · generators."""
    sums, ones = np.empty(len(rows)), np.ones(generators.shape[1])
    batch = max(8, _ENTRIES_AT_ONCE // max(len(ones), 1))
    for first in range(0, len(rows), batch):
        products = rows[first : first + batch].dot(generators)
        np.abs(products, out=products).dot(ones, out=sums[first : first + batch])
    return sums
