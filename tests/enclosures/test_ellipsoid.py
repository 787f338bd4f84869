"""Each ellipsoid here touches the set inside it, so that rounding alone would let the set stick out."""

import numpy as np
from exact import rational, squared_support, zonotope_support

from observer_design.enclosures import ellipsoid

# Segments, each with a direction along it and one nearly across it.
SEGMENTS = [
    (segment, np.array([segment, [segment[1], -segment[0] * (1 + 1e-9)]]))
    for segment in np.random.default_rng(0).normal(size=(30, 2))
]


def test_around_a_box():
    radius = np.array([1.0, 2, 4])
    assert squared_support(np.diag(ellipsoid.around_box(radius)), 1 / radius) == 9


def test_around_a_zonotope():
    for segment, directions in SEGMENTS:
        generators = np.outer(segment, [1, 2, -4])
        shape = ellipsoid.around_zonotope(generators, np.array([1.0, 2, 4]))
        assert all(squared_support(shape, c) >= zonotope_support(generators, c) ** 2 for c in directions)


def test_from_a_factor():
    for segment, directions in SEGMENTS:
        shape = ellipsoid.from_factor(segment[:, None])
        assert all(squared_support(shape, c) >= zonotope_support(segment[:, None], c) ** 2 for c in directions)


def test_around_a_sum():
    for segment, directions in SEGMENTS:
        short = np.float32(segment).astype(float)  # So that its square is exact.
        shape = ellipsoid.around_sum(np.array([np.outer(short, short), 4 * np.outer(short, short)]), np.array([1.0, 2]))
        for c in [*directions, [short[1], -short[0]]]:
            assert squared_support(shape, c) >= 9 * zonotope_support(short[:, None], c) ** 2


def test_the_support_across_a_flat_ellipsoid():
    for segment, directions in SEGMENTS:
        shape = ellipsoid.from_factor(segment[:, None])
        found = rational(ellipsoid.support(shape, directions))
        assert np.all(found**2 >= [squared_support(shape, c) for c in directions])


def test_the_factor():
    for segment, directions in SEGMENTS:
        shape = np.outer(segment, segment) + 1e-6 * np.eye(2)
        S = ellipsoid.factor(shape)
        for c in directions:
            assert 1 <= ((rational(c) @ rational(S)) ** 2).sum() / squared_support(shape, c) < 1 + 1e-6
