"""Exact and 50-digit arithmetic on arrays, as the references for the enclosures."""

from fractions import Fraction

import mpmath
import numpy as np

mpmath.mp.dps = 50

rational = np.vectorize(Fraction, otypes=[object])
precise = np.vectorize(mpmath.mpf, otypes=[object])


def expm(M, time=1):
    return np.array(mpmath.expm(mpmath.matrix(np.asarray(M).tolist()) * time).tolist())


def held_map(M, N, time):
    """The map from x and a held q to the next x, for dx/dt = M x + N q."""
    top = np.hstack([M, N])
    return expm(np.vstack([top, np.zeros((top.shape[1] - len(top), top.shape[1]))]), time)[: len(top)]


def zonotope_support(generators, direction):
    return np.abs(rational(direction) @ rational(generators)).sum()


def squared_support(shape, direction):
    return rational(direction) @ rational(shape) @ rational(direction)
