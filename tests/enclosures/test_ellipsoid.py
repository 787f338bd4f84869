"""Each ellipsoid here touches the set inside it, so that rounding alone would let the set stick out."""

import numpy as np
from exact import rational, squared_support, zonotope_support

from observer_design.enclosures import ellipsoid

# Segments, each with a direction along it and one nearly across it.
SEGMENTS = [
    (segment, np.array([segment, [segment[1], -segment[0] * (1 + 1e-9)]]))
    for segment in np.random.default_rng(0).normal(size=(30, 2))
]


def test_around_a_zonotope():
    for segment, directions in SEGMENTS:
        generators = np.outer(segment, [1, 2, -4])
        shape = ellipsoid.around_zonotope(generators, np.array([1.0, 2, 4]))
        assert all(squared_support(shape, c) >= zonotope_support(generators, c) ** 2 for c in directions)


def test_the_support_across_a_flat_ellipsoid():
    for segment, directions in SEGMENTS:
        shape = ellipsoid.around_zonotope(segment[:, None], np.ones(1))
        found = rational(ellipsoid.support(shape, directions))
        assert np.all(found**2 >= [squared_support(shape, c) for c in directions])
