"""The sum of the magnitudes of a decaying impulse response, over all lags."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from .. import ellipsoid
from ..rounding import TINY
from .powers import RowPowers

# The lags are summed one by one for about this many multiplications. A bound covers the rest.
_BUDGET = 1e11
# Taking a magnitude and adding it costs about as much as this many multiplications in a matrix product.
_ENTRY_COST = 40
# Work arrays of this many numbers stay in the processor's cache.
_CACHE_ENTRIES = 2**18
# The shares of the sum below which further lags are left to the tail's bound, and below which that bound ends.
_HEAD_TOLERANCE = 1e-9
_TAIL_TOLERANCE = 1e-12
# The tail is bounded in stretches of lags, of which so many in a row have the same length.
_STRETCHES_PER_LENGTH = 4


def absolute_sum(F: Array, R: Array, groups: Sequence[Array]) -> Array:
    """The ℓ₁ norm of each row of an impulse response, Σₖ |R Fᵏ G| · 1: its steady radius under inputs within ±1.

    F is stable, and G has the columns of all groups. Columns in a group are alike. The sum is exact to rounding, unless
    F is both large and slow. Then it is too large.
    """
    G = np.hstack([np.zeros((len(F), 0)), *groups])
    entries_per_lag = len(R) * sum(G.shape)
    most_lags = _BUDGET / (entries_per_lag * (len(F) + _ENTRY_COST))
    head, powers, lags = np.zeros(len(R)), RowPowers(R, F), 0
    while lags < most_lags:
        count = max(1, min(_CACHE_ENTRIES // entries_per_lag, max(64, lags)))
        responses = powers.take(count)[:-1].reshape(-1, len(F)) @ G
        magnitudes = np.abs(responses, out=responses) @ np.ones(G.shape[1])
        added = magnitudes.reshape(count, -1).sum(axis=0)
        head += added
        lags += count
        if lags > len(F) and np.all(added * (lags / count) <= _HEAD_TOLERANCE * head):
            break
    return head + _tail(F, powers.current, groups, lags, head)


def _tail(F: Array, R: Array, groups: Sequence[Array], lags: int, head: Array) -> Array:
    """A bound on the lags of Σₖ |R Fᵏ G| · 1 that are not summed singly, by ellipsoids around ever longer stretches.

    R is already moved on to the first of those lags.
    """
    tail = np.zeros(len(R))
    if not groups:
        return tail
    scale = np.abs(np.hstack(groups)).sum(axis=1, keepdims=True) + TINY
    # For each group, the sum of the shapes of one stretch's lags. `stretch` times that sum encloses them all.
    shapes = np.array([ellipsoid.around_zonotope(G, np.linalg.norm(G / scale, axis=0)) for G in groups])
    transition, stretch = F, 1
    for _ in range(64):
        # A stretch is short beside the lags before it, so that the response changes little within it.
        if 2 * _STRETCHES_PER_LENGTH * stretch >= lags:
            added = np.zeros(len(R))
            for _ in range(_STRETCHES_PER_LENGTH):
                added += np.sqrt(stretch) * ellipsoid.support(shapes, R).sum(axis=0)
                R = R @ transition
            tail += added
            has_died_out = np.abs(transition).max() < _TAIL_TOLERANCE**2
            if has_died_out and np.all(added <= _TAIL_TOLERANCE * (head + tail)):
                return tail
        shapes = shapes + transition @ shapes @ transition.T
        transition = transition @ transition
        stretch *= 2
    return np.full(len(R), np.inf)
