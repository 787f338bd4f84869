"""Means of a function of time under each Bernstein polynomial of each step, with an error estimate.

A function can only be sampled, so this enclosure rests on assumptions about its input.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array, Indices, Mask
from .bernstein import DEGREE, POINTS, basis
from .rounding import EPS, rounding

# Gauss's rule on [0, 1]. It is exact for the product of two polynomials of the Bernstein degree.
GAUSS = (legendre.leggauss(POINTS)[0] + 1) / 2
WEIGHTS = legendre.leggauss(POINTS)[1] / 2
# Both ends, where the interpolation error peaks, and two places that no period shares with the Gauss nodes.
_CHECKS = np.array([0.0, np.sqrt(2) - 1.1, np.pi / 6, 1.0])
_NODES = np.concatenate([GAUSS, _CHECKS])
_WHOLE_PIECE = WEIGHTS[:, None] * basis(GAUSS) * POINTS

# The interpolation error is in proportion to the eighth derivative, which is assumed to stay, all over a cell,
# within this multiple of what the checks show.
_DERIVATIVE_RATIO = 4
# An overestimated radius costs little, but an error in a known signal is pure width.
_RADIUS_TOLERANCE = 1e-6
_SIGNAL_TOLERANCE = 1e-11
# A short cell is accepted with a larger miss, since it counts for less. One whose miss is beyond this multiple of the
# tolerance is taken to hold a kink or a jump. The value is a choice: a smaller one only widens the error.
_ROUGH = 1e3
# Halving stops where the rounding of time is this share of a cell, or once so many cells are spent.
_MOST_TIME_ERROR = 0.25
# That rounding can make the miss so many times what it makes of one sample. A kink misses by more than the second
# number, as a share of the cell's range.
_NOISE_GAIN, _MOST_NOISE = 16, 1e-2
_SPARE_CELLS = 2**17
_SPARE_CELLS_PER_CELL = 16
# Beyond so many pieces, splitting each alike would exhaust the memory. They then share a step's splits by length.
_MANY_PIECES = 1024
_GRID_STEPS = 48
# Where to sample beside a short cell, as shares of the rounding of time. That spans at most four floats.
_BESIDE = np.arange(1, 5) / 4


def _interpolation(positions: Array) -> Array:
    """The map from a polynomial's values at the Gauss nodes to those at these positions."""
    at_nodes = legendre.legvander(2 * GAUSS - 1, DEGREE)
    wanted = legendre.legvander(2 * positions - 1, DEGREE)
    return np.linalg.solve(at_nodes.T, wanted.T)


_TO_CHECKS = _interpolation(_CHECKS)
_TO_GRID = _interpolation(np.linspace(0, 1, _GRID_STEPS + 1))
# To the control points of the polynomial's second derivative.
_TO_CURVATURE = DEGREE * (DEGREE - 1) * np.diff(np.linalg.inv(basis(GAUSS)), 2, axis=0)


class Integrand(Protocol):
    """A function of many times at once, with `size` signals."""

    size: int
    is_radius: bool

    def __call__(self, times: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Means:
    """The means of some signals under each Bernstein polynomial of each step, with estimates of their errors.

    `value` and `error` are (signals, pieces·POINTS, steps). `peak` is the largest magnitude in each step.
    """

    value: Array
    error: Array
    peak: Array


class _Cells(NamedTuple):
    """The subintervals on which the adaptive quadrature samples a function. Each is part of a piece of a step.

    `owner` is the piece's index among those of all steps, and `start` and `span` are shares of the piece.
    """

    owner: Indices
    start: Array
    span: Array

    def halved(self, chosen: Mask) -> "_Cells":
        span = np.repeat(self.span[chosen] / 2, 2)
        is_second_half = np.arange(len(span)) % 2
        start = np.repeat(self.start[chosen], 2) + span * is_second_half
        return _Cells(np.repeat(self.owner[chosen], 2), start, span)


def bernstein_means(
    function: Integrand, starts: Array, ends: Array, lengths: Array, edges: Array, splits: int
) -> Means:
    """The means of a function of time under each Bernstein polynomial of each step, by adaptive quadrature.

    The steps run from `starts` to `ends`, and only the last `lengths` of them count. `edges` cuts them into pieces,
    counted back from each step's end. Each piece starts as `splits` cells, unless there are many. A cell is halved
    until the polynomial through its Gauss nodes also predicts the function elsewhere. The miss is the error.
    """
    steps, pieces, widths = len(ends), len(edges) - 1, np.diff(edges)
    tolerance = _RADIUS_TOLERANCE if function.is_radius else _SIGNAL_TOLERANCE
    cells = _first_cells(lengths, edges, splits)
    value, error = np.zeros((2, function.size, steps * pieces, POINTS))
    peak = np.zeros((function.size, steps * pieces))
    piece_size = None
    spare_cells = _SPARE_CELLS + _SPARE_CELLS_PER_CELL * len(cells.owner)
    while len(cells.owner):
        # Sample every cell at once.
        step, piece = np.divmod(cells.owner, pieces)
        positions = cells.start[:, None] + cells.span[:, None] * _NODES
        instants = (ends[step] - edges[piece])[:, None] - widths[piece, None] * positions
        np.maximum(instants, starts[step, None], out=instants)
        samples = function(instants.ravel()).reshape(function.size, len(step), len(_NODES))
        gauss = samples[..., :POINTS]
        highest, lowest = samples.max(axis=2), samples.min(axis=2)

        # A cell of a few floats may show no change at all, so its range takes in the floats on either side.
        time_shift = 2 * EPS * np.maximum(np.abs(starts[step]), np.abs(ends[step]))
        time_error = time_shift / (cells.span * widths[piece])
        is_short = time_error > _MOST_TIME_ERROR
        if is_short.any():
            short = step[is_short]
            beside = _samples_beside(function, instants[is_short], time_shift[is_short], starts[short], ends[short])
            highest[:, is_short] = np.maximum(highest[:, is_short], beside.max(axis=2))
            lowest[:, is_short] = np.minimum(lowest[:, is_short], beside.min(axis=2))
        size = np.maximum(highest, -lowest)
        spread = highest - lowest

        # Decide which cells are fine enough, relative to the size that the function has on their piece.
        miss = _DERIVATIVE_RATIO * np.abs(gauss @ _TO_CHECKS - samples[..., POINTS:]).max(axis=2)
        if piece_size is None:
            piece_size = np.zeros_like(peak)
            np.maximum.at(piece_size.T, cells.owner, size.T)
        allowed = tolerance * np.maximum(piece_size[:, cells.owner], size)
        # Far from t = 0, the rounding of time is noise in the samples, which no halving removes.
        is_noise = miss <= np.minimum(_NOISE_GAIN * time_error, _MOST_NOISE) * spread
        is_done = np.all((miss * cells.span <= allowed) | is_noise, axis=0) | is_short
        spare_cells -= 2 * int(np.count_nonzero(~is_done))
        is_done |= spare_cells < 0

        # How far the function may lie from the polynomial, anywhere in the cell.
        is_smooth = (miss <= _ROUGH * allowed) | is_noise
        cell_error = np.where(is_smooth, miss, np.maximum(miss, spread))
        cell_error += spread * np.minimum(time_error, 1)
        cell_error += rounding(4 * POINTS) * size
        if function.is_radius:
            size = np.where(is_smooth, np.maximum(size, polynomial_peak(gauss) + cell_error), size)

        # Add the finished cells to their pieces.
        done = slice(None) if is_done.all() else np.flatnonzero(is_done)
        owners: Any = (slice(None), cells.owner[done])
        if cells.span.min() == 1 and splits == 1:  # The usual case, which needs no weights of its own.
            value[owners] = gauss[:, done] @ _WHOLE_PIECE
            error[owners] = cell_error[:, done, None]
            peak[owners] = size[:, done]
        else:
            weights = (cells.span[done, None] * WEIGHTS * POINTS)[..., None] * basis(positions[done, :POINTS])
            np.add.at(value, owners, np.einsum("scn,cnb->scb", gauss[:, done], weights))
            np.add.at(error, owners, cell_error[:, done, None] * weights.sum(axis=1))
            np.maximum.at(peak, owners, size[:, done])
        cells = cells.halved(~is_done)

    value = value.reshape(function.size, steps, pieces * POINTS).transpose(0, 2, 1)
    error = error.reshape(function.size, steps, pieces * POINTS).transpose(0, 2, 1)
    step_peak = peak.reshape(function.size, steps, pieces).max(axis=2)
    return Means(value, error, np.maximum(step_peak, (np.abs(value) + error).max(axis=1)))


def _samples_beside(function: Integrand, instants: Array, shift: Array, starts: Array, ends: Array) -> Array:
    """Sample the function just outside some very short cells, whose own samples may show no change.

    The samples lie up to `shift` before and after each cell's instants, but within the cell's step.
    """
    offsets = shift[:, None] * _BESIDE
    before = np.maximum(instants.min(axis=1, keepdims=True) - offsets, starts[:, None])
    after = np.minimum(instants.max(axis=1, keepdims=True) + offsets, ends[:, None])
    return function(np.hstack([before, after]).ravel()).reshape(function.size, len(instants), -1)


def _first_cells(lengths: Array, edges: Array, splits: int) -> _Cells:
    """The subintervals that the quadrature starts with: equal ones on the part of each piece inside its step."""
    covered = np.clip((lengths[:, None] - edges[:-1]) / np.diff(edges), 0, 1).ravel()
    covered[covered > 1 - 4 * EPS * len(edges)] = 1.0  # Short of one by the rounding of the edges alone.
    pieces = len(edges) - 1
    shares = np.diff(edges) / edges[-1] if pieces > _MANY_PIECES else np.ones(pieces)
    per_piece = np.ceil(splits * shares).astype(int)
    counts = np.tile(per_piece, len(lengths)) * (covered > 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    span = covered[owner] / counts[owner]
    first_of_piece = np.cumsum(counts) - counts
    return _Cells(owner, span * (np.arange(len(owner)) - first_of_piece[owner]), span)


def polynomial_peak(gauss: Array) -> Array:
    """An upper bound on the polynomial through these values at the Gauss nodes, which run along the last axis."""
    values = gauss.reshape(-1, POINTS).T
    on_grid = (_TO_GRID.T @ values).max(axis=0)
    # Between two points that are Δ apart, a function rises above its chord by at most max|p''| Δ²/8.
    bulge = np.abs(_TO_CURVATURE @ values).max(axis=0) / (8 * _GRID_STEPS**2)
    return (on_grid + bulge).reshape(gauss.shape[:-1])
