"""The response e^{Ms}N over one step, as Bernstein polynomials plus a bounded remainder.

Bernstein polynomials are nonnegative and sum to one. So whatever a bounded signal does inside the step,
its effect lies in the zonotope of the control points, exactly so in any direction where they share a sign.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from ..arrays import Array
from ..enclosures.rounding import rounding
from .exponential import Exponential

DEGREE = 7
POINTS = DEGREE + 1
# A piece spans at most this many radians of a mode. The excess width grows with its square.
_RADIANS = 0.2
_MOST_PIECES = 2**16
_MOST_ENTRIES = 2**24
_BINOMIALS = np.array([comb(DEGREE, j) for j in range(POINTS)])


def basis(positions: Array) -> Array:
    """The Bernstein polynomials at positions in [0, 1], along a new last axis."""
    x, order = positions[..., None], np.arange(POINTS)
    return _BINOMIALS * x**order * (1 - x) ** (DEGREE - order)


_NODES = (1 - np.cos(np.pi * np.arange(POINTS) / DEGREE)) / 2
_TO_POINTS = np.linalg.inv(basis(_NODES))


@dataclass(frozen=True, eq=False)
class StepResponse:
    """How signals that act during a step move the state at its end.

    `edges` cuts the time before the step's end into pieces. `generators` is (states, channels, pieces·POINTS):
    each control point times the integral of its polynomial. `remainder` is (states, channels), and bounds the
    integral of all that they leave out.
    """

    edges: Array
    generators: Array
    remainder: Array


def expand(
    M: Array, N: Array, error: Array, exponential: Exponential, poles: np.ndarray, step: float, pieces: int
) -> StepResponse:
    """Expand e^{Ms}N on [0, step] in at least so many pieces. `error` bounds the error of [M N].

    The polynomial p is only a guess. What makes it sound is its defect r = p' − Mp: the difference from
    the truth is the response to r, so its integral is at most ∫|e^{Ms}| ds · ∫|r| ds.
    """
    n, channels = N.shape
    most = max(pieces, min(_MOST_PIECES, _MOST_ENTRIES // max(N.size * POINTS, 1)))
    lengths, complete = _graded_lengths(poles, step, pieces, most)
    points = np.empty((len(lengths), POINTS, n, channels))
    start, previous = N, None
    for piece, length in enumerate(lengths):
        if length != previous:
            values = exponential.roughly_at(length * _NODES)[:, :n, :n]
            to_points, previous = np.tensordot(_TO_POINTS, values - np.eye(n), 1), length
        points[piece] = start + to_points @ start
        points[piece, 0] = start
        start = points[piece, -1]

    spans = lengths[:, None, None, None]
    rises = np.diff(points, axis=1)
    order = np.arange(1, POINTS)[:, None, None]
    slopes = np.zeros_like(points)
    slopes[:, 1:] += order * rises
    slopes[:, :-1] += (POINTS - order) * rises
    generators = points * spans / POINTS
    reach = np.abs(generators).sum(axis=(0, 1))
    defect = np.abs(slopes - spans * (M @ points)).sum(axis=(0, 1)) / POINTS
    defect += rounding(POINTS) * np.abs(rises).sum(axis=(0, 1))
    defect += (error[:, :n] + rounding(n) * np.abs(M)) @ reach + error[:, n:]
    if not complete:
        defect += np.abs(start)
    remainder = exponential.absolute_integral(step)[:n, :n] @ defect + rounding(POINTS) * reach
    return StepResponse(
        edges=np.concatenate([[0.0], np.cumsum(lengths)]),
        generators=generators.transpose(2, 3, 0, 1).reshape(n, channels, len(lengths) * POINTS),
        remainder=remainder * (1 + 1e-6),
    )


def _graded_lengths(poles: np.ndarray, step: float, pieces: int, most: int) -> tuple[Array, bool]:
    """Piece lengths step/2^k that grow as the fast modes die out, and whether they cover the step."""
    poles = poles[np.abs(poles) * step > _RADIANS]
    speed, fading = np.log(np.abs(poles) * step / _RADIANS), np.minimum(poles.real, 0) * step / 10

    def level_needed(position: float) -> int:
        return int(np.ceil((speed + fading * position).max(initial=np.log(pieces)) / np.log(2) - 1e-9))

    level, covered = level_needed(0.0), 0
    levels: list[int] = []
    while covered < 2**level and len(levels) < most:
        if covered and covered % 2 == 0 and level_needed(covered / 2**level) < level:
            level, covered = level - 1, covered // 2
        levels.append(level)
        covered += 1
    return np.ldexp(step, -np.array(levels)), covered == 2**level
