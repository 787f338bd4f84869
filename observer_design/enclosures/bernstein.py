"""The response e^{Ms}N over one step, as Bernstein polynomials plus a bounded remainder.

Bernstein polynomials are nonnegative and sum to one. So whatever a bounded signal does inside the step,
its effect lies in the zonotope of the control points, exactly so in any direction where they share a sign.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from ..arrays import Array
from .exponential import Exponential
from .rounding import EPS, round_up, rounding

DEGREE = 7
POINTS = DEGREE + 1
# A piece spans at most this many radians of a mode. The excess width grows with its square.
_RADIANS = 0.2
# A mode that has decayed by e¹⁰ may have pieces that are e times as long.
_DECAY_PER_GROWTH = 10
_MOST_PIECES = 2**16
_MOST_ENTRIES = 2**24
_BINOMIALS = np.array([comb(DEGREE, j) for j in range(POINTS)])


def basis(positions: Array) -> Array:
    """The Bernstein polynomials at positions in [0, 1], along a new last axis."""
    x, order = positions[..., None], np.arange(POINTS)
    return _BINOMIALS * x**order * (1 - x) ** (DEGREE - order)


# Chebyshev nodes, and the map from a polynomial's values there to its control points.
NODES = (1 - np.cos(np.pi * np.arange(POINTS) / DEGREE)) / 2
TO_POINTS = np.linalg.inv(basis(NODES))


@dataclass(frozen=True, eq=False)
class StepResponse:
    """How signals that act during a step move the state at its end.

    `edges` cuts the whole step into pieces, counted back from its end. `generators` is (states, channels,
    pieces·POINTS): each control point times the integral of its polynomial. `remainder` is (states, channels), and
    bounds the integral of all that they leave out.
    """

    edges: Array
    generators: Array
    remainder: Array
    covers_step: bool = True


def expand(
    M: Array, N: Array, error: Array, exponential: Exponential, poles: np.ndarray, step: float, pieces: int
) -> StepResponse:
    """Expand e^{Ms}N on [0, step] in at least so many pieces. `error` bounds the error of [M N].

    The piecewise polynomial p is only a guess. What makes it sound is its residual r = p' − Mp: the difference
    from the truth is the response to r, so its integral is at most ∫|e^{Ms}| ds · ∫|r| ds.
    """
    n, channels = N.shape
    most_pieces = max(pieces, min(_MOST_PIECES, _MOST_ENTRIES // max(N.size * POINTS, 1)))
    shares = _graded_shares(poles, step, pieces, most_pieces)
    lengths = step * shares
    # The shares add up exactly, so each edge is rounded only once.
    edges = step * np.concatenate([[0.0], np.cumsum(shares)])
    covers_step = edges[-1] == step
    points = _control_points(N, exponential, lengths)
    spans = lengths[:, None, None, None]
    generators = points * spans / POINTS
    reach = np.abs(generators).sum(axis=(0, 1))

    # The control points of p', in the time of its own piece.
    rises = np.diff(points, axis=1)
    order = np.arange(1, POINTS)[:, None, None]
    slopes = np.zeros_like(points)
    slopes[:, 1:] += order * rises
    slopes[:, :-1] += (POINTS - order) * rises

    # ∫|r| ds, in which a jump of p counts with its height.
    residual = np.abs(slopes - spans * (M @ points)).sum(axis=(0, 1)) / POINTS
    residual += rounding(n + 2) * (np.abs(rises).sum(axis=(0, 1)) + np.abs(M) @ reach)
    residual += error[:, :n] @ reach + error[:, n:]
    if not covers_step:
        # Then p drops to zero for the rest of the step. That is a piece too, since the remainder counts with a
        # signal's peak, and signals are sampled only on pieces.
        residual += np.abs(points[-1, -1])
        edges, generators = np.append(edges, step), np.concatenate([generators, np.zeros_like(generators[:1])])

    remainder = exponential.absolute_integral(step)[:n, :n] @ residual
    remainder += EPS * reach  # Each generator is rounded once.
    return StepResponse(
        covers_step=bool(covers_step),
        edges=edges,
        generators=generators.transpose(2, 3, 0, 1).reshape(n, channels, len(generators) * POINTS),
        remainder=round_up(remainder),
    )


def _control_points(N: Array, exponential: Exponential, lengths: Array) -> Array:
    """The Bernstein control points of a continuous piecewise polynomial that starts at N and approximates e^{Ms}N.

    They are shaped (pieces, POINTS, states, channels).
    """
    n = len(N)
    points = np.empty((len(lengths), POINTS, *N.shape))
    start, previous_length = N, None
    for piece, length in enumerate(lengths):
        if length != previous_length:
            # Interpolating the change from the piece's start keeps slow modes accurate.
            change = exponential.roughly_at(length * NODES)[:, :n, :n] - np.eye(n)
            to_points = np.tensordot(TO_POINTS, change, 1)
            previous_length = length
        points[piece] = start + to_points @ start
        points[piece, 0] = start
        start = points[piece, -1]
    return points


def _graded_shares(poles: np.ndarray, step: float, pieces: int, most: int) -> Array:
    """Cut a step into pieces that grow as the fast modes die out, and return their shares 1/2^level of it.

    `most` limits the number of pieces, so they may not cover the step.
    """
    fast = poles[np.abs(poles) * step > _RADIANS]
    log_pieces = np.log(np.abs(fast) * step / _RADIANS)
    log_relief = np.minimum(fast.real, 0) * step / _DECAY_PER_GROWTH

    def level_needed(position: float) -> int:
        most_demanding = (log_pieces + log_relief * position).max(initial=np.log(pieces))
        return int(np.ceil(most_demanding / np.log(2) - 1e-9))

    # The part of the step that is covered is `count` pieces of the present level.
    level, count = level_needed(0.0), 0
    levels: list[int] = []
    while count < 2**level and len(levels) < most:
        if count and count % 2 == 0 and level_needed(count / 2**level) < level:
            level, count = level - 1, count // 2
        levels.append(level)
        count += 1
    return np.ldexp(1.0, -np.array(levels))
