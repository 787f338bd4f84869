"""Means of a function of time under each Bernstein polynomial of each step, with an error estimate."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from ..enclosures.rounding import EPS
from .bernstein import POINTS, basis

GAUSS, WEIGHTS = (legendre.leggauss(POINTS)[0] + 1) / 2, legendre.leggauss(POINTS)[1] / 2
# Both ends, and two places that no period shares with the Gauss nodes.
_CHECKS = np.array([0.0, np.sqrt(2) - 1.1, np.pi / 6, 1.0])
_NODES = np.concatenate([GAUSS, _CHECKS])
_WHOLE_PIECE = WEIGHTS[:, None] * basis(GAUSS) * POINTS
_SPARE_CELLS = 2**17


def _interpolation(positions: Array) -> Array:
    at_nodes, wanted = (legendre.legvander(2 * x - 1, POINTS - 1) for x in (GAUSS, positions))
    return np.linalg.solve(at_nodes.T, wanted.T)


_TO_CHECKS, _TO_DENSE = _interpolation(_CHECKS), _interpolation(np.linspace(0, 1, 49))


class Integrand(Protocol):
    """A function of many times at once, with `size` signals."""

    size: int
    is_radius: bool

    def __call__(self, times: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Means:
    """`value` and `error` are (signals, pieces·POINTS, steps). `peak` is the largest magnitude in each step."""

    value: Array
    error: Array
    peak: Array


def bernstein_means(
    function: Integrand, starts: Array, ends: Array, lengths: Array, edges: Array, splits: int
) -> Means:
    """Integrate over the steps from starts to ends, with `edges` counted back from each step's end.

    Only the last `lengths` of a step count. Each piece starts as `splits` cells. A cell is halved until the
    polynomial through its Gauss nodes also predicts the function elsewhere, and the miss is the error.
    """
    steps, pieces, widths = len(ends), len(edges) - 1, np.diff(edges)
    # An overestimated radius costs little, but an error in a known signal is pure width.
    tolerance = 1e-6 if function.is_radius else 1e-11
    covered = np.clip((lengths[:, None] - edges[:-1]) / widths, 0, 1).ravel()
    covered[covered > 1 - 1e-12] = 1.0
    owner = np.repeat(np.flatnonzero(covered), splits)
    span = covered[owner] / splits
    start = span * np.tile(np.arange(splits), len(owner) // splits)
    value, error = np.zeros((2, function.size, steps * pieces, POINTS))
    peak = np.zeros((function.size, steps * pieces))
    scale = None
    spare = _SPARE_CELLS + 16 * len(owner)
    while len(owner):
        step, piece = np.divmod(owner, pieces)
        positions = start[:, None] + span[:, None] * _NODES
        instants = (ends[step] - edges[piece])[:, None] - widths[piece, None] * positions
        np.maximum(instants, starts[step, None], out=instants)
        samples = function(instants.ravel()).reshape(function.size, len(owner), len(_NODES))
        gauss = samples[..., :POINTS]
        highest, lowest = samples.max(axis=2), samples.min(axis=2)
        size, spread = np.maximum(highest, -lowest), highest - lowest
        miss = 4 * np.abs(gauss @ _TO_CHECKS - samples[..., POINTS:]).max(axis=2)
        if scale is None:
            scale = np.zeros_like(peak)
            np.maximum.at(scale.T, owner, size.T)
        allowed = tolerance * np.maximum(scale[:, owner], size)
        # The share of the cell that the rounding of time itself leaves uncertain.
        blur = 2 * EPS * np.maximum(np.abs(starts[step]), np.abs(ends[step])) / (span * widths[piece])
        done = np.all(miss * span <= allowed, axis=0) | (blur > 0.25)
        spare -= 2 * int(np.count_nonzero(~done))
        smooth = miss <= 1e3 * allowed
        miss = np.where(smooth, miss, np.maximum(miss, spread)) + spread * np.minimum(blur, 1) + 32 * EPS * size
        done |= spare < 0
        if function.is_radius:
            size = np.where(smooth, np.maximum(size, _polynomial_peak(gauss) + miss), size)

        cells = slice(None) if done.all() else np.flatnonzero(done)
        if span.min() == 1 and splits == 1:
            value[:, owner[cells]] = gauss[:, cells] @ _WHOLE_PIECE
            error[:, owner[cells]] = miss[:, cells, None]
            peak[:, owner[cells]] = size[:, cells]
        else:
            weights = (span[cells, None] * WEIGHTS * POINTS)[..., None] * basis(positions[cells, :POINTS])
            where: Any = (slice(None), owner[cells])
            np.add.at(value, where, np.einsum("scn,cnb->scb", gauss[:, cells], weights))
            np.add.at(error, where, miss[:, cells, None] * weights.sum(axis=1))
            np.maximum.at(peak, where, size[:, cells])
        owner, span = np.repeat(owner[~done], 2), np.repeat(span[~done] / 2, 2)
        start = np.repeat(start[~done], 2) + span * (np.arange(len(span)) % 2)

    value, error = (part.reshape(function.size, steps, pieces * POINTS).transpose(0, 2, 1) for part in (value, error))
    step_peak = peak.reshape(function.size, steps, pieces).max(axis=2)
    return Means(value, error, np.maximum(step_peak, (np.abs(value) + error).max(axis=1)))


def _polynomial_peak(gauss: Array) -> Array:
    """The largest value of the polynomial through the nodes: a fine grid, plus the bulge between its points."""
    dense = _TO_DENSE.T @ gauss.reshape(-1, POINTS).T
    bulge = np.abs(np.diff(_TO_DENSE, 2).T[::5] @ gauss.reshape(-1, POINTS).T).max(axis=0) / 6
    return (dense.max(axis=0) + bulge).reshape(gauss.shape[:2])
