import numpy as np
import pytest
from exact import zonotope_support

from observer_design.enclosures.zonotope import reduce_order

ANGLES = np.linspace(0, 3, 120)
GENERATORS = {
    "a helix": np.array([np.cos(ANGLES), np.sin(ANGLES), np.cos(5 * ANGLES)]),
    "scattered": np.random.default_rng(0).normal(size=(3, 120)),
    "mostly negligible": np.hstack([np.eye(3), np.full((3, 100), 1e-10)]),
    "already few": np.random.default_rng(1).normal(size=(3, 10)),
}


@pytest.mark.parametrize("name", GENERATORS)
def test_the_reduced_zonotope_holds_the_original(name):
    generators = GENERATORS[name]
    reduced = reduce_order(generators, np.diag([1.0, 3, 0.7]), 20)
    assert reduced.kept.shape[1] <= 22
    enclosure = np.hstack([reduced.kept, reduced.leftovers, np.diag(reduced.box)])
    for direction in np.random.default_rng(0).normal(size=(25, 3)):
        assert 1 <= zonotope_support(enclosure, direction) / zonotope_support(generators, direction) < 1.3
