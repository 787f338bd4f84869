"""The sum of a decaying kernel over all lags."""

import numpy as np

from ...arrays import Array
from ...enclosures.powers import RowPowers
from ...enclosures.rounding import TINY
from ...sampling.error_system import Generators
from .kernel import CACHE_ENTRIES

# The lags are summed one by one for about this many multiplications. A bound covers the rest.
_BUDGET = 1e11
_ENTRY_COST = 40


def total_response(F: Array, R: Array, generators: Generators, radii: Array) -> Array:
    """An upper bound on Σₖ |R Fᵏ G| p for a stable F. It is exact unless F is both large and slow."""
    is_active = radii[generators.channel] > 0
    G = (generators.matrix * radii[generators.channel])[:, is_active]
    curves = (2 * generators.channel + (np.arange(len(is_active)) >= generators.flowing))[is_active]
    total, powers = np.zeros(len(R)), RowPowers(R, F)
    most_lags = _BUDGET / (len(R) * sum(G.shape) * (len(F) + _ENTRY_COST))
    batch, lags = max(1, CACHE_ENTRIES // (len(R) * sum(G.shape))), 0
    while lags < most_lags:
        count = min(batch, max(64, lags))
        responses = powers.take(count)[:-1].reshape(-1, len(F)) @ G
        added = (np.abs(responses, out=responses) @ np.ones(G.shape[1])).reshape(count, -1).sum(axis=0)
        total, lags = total + added, lags + count
        if lags > len(F) and np.all(added * (lags / count) <= 1e-9 * total):
            break
    tail = _tail(F, powers.current, [G[:, curves == curve] for curve in np.unique(curves)], lags, total)
    return (total + tail) * (1 + 1e-10)


def _tail(F: Array, R: Array, curves: list[Array], lags: int, head: Array) -> Array:
    """Cauchy–Schwarz over stretches of lags that double in length, one curve of generators at a time."""
    tail = np.zeros(len(R))
    if not curves:
        return tail
    scale = np.abs(np.hstack(curves)).sum(axis=1, keepdims=True) + TINY
    gramians = []
    for G in curves:
        sizes = np.linalg.norm(G / scale, axis=0)
        sizes += 1e-9 * sizes.sum() + TINY
        gramians.append((G * (sizes.sum() / sizes)) @ G.T)
    Q, leap, stretch = np.array(gramians), F, 1
    for _ in range(64):
        if 8 * stretch >= lags:
            before = tail
            for _ in range(4):
                squares = np.abs(np.einsum("crn,rn->cr", R @ Q, R))
                squares += 1e-14 * (np.sqrt(np.abs(np.einsum("cnn->cn", Q))) @ np.abs(R).T) ** 2
                tail, R = tail + np.sqrt(stretch * squares).sum(axis=0), R @ leap
            if np.abs(leap).max() < 1e-30 and np.all(tail - before <= 1e-12 * (head + tail)):
                return tail
        Q, leap, stretch = Q + leap @ Q @ leap.T, leap @ leap, 2 * stretch
    return np.full(len(R), np.inf)
