import numpy as np
import pytest
from exact import zonotope_support

from observer_design.enclosures import reduction
from observer_design.enclosures.reduction import FIXED, STRETCHABLE, reduced

ANGLES = np.linspace(0, 3, 120)
GENERATORS = {
    "a helix": np.array([np.cos(ANGLES), np.sin(ANGLES), np.cos(5 * ANGLES)]),
    "scattered": np.random.default_rng(0).normal(size=(3, 120)),
    "mostly negligible": np.hstack([np.eye(3), np.full((3, 100), 1e-10)]),
    "flat": np.outer([1, 0.3, 0.7], np.random.default_rng(1).random(50)),
    "already few": np.random.default_rng(1).normal(size=(3, 10)),
}
DIRECTIONS = np.vstack([np.eye(3), np.random.default_rng(0).normal(size=(12, 3))])


def ratios(generators, count, directions=DIRECTIONS):
    kept, _, box = reduced(generators, np.zeros(generators.shape[1], dtype=np.intp), count)
    assert kept.shape[1] <= count
    enclosure = np.hstack([kept, np.diag(box)])
    return np.array([zonotope_support(enclosure, c) / zonotope_support(generators, c) for c in directions])


@pytest.mark.parametrize("units", [np.ones(3), np.array([1e-30, 1, 1e40])], ids=["plain", "mixed units"])
@pytest.mark.parametrize("name", GENERATORS)
def test_a_zonotope_of_fixed_size_holds_the_original(name, units):
    found = ratios(GENERATORS[name] * units[:, None], 24, DIRECTIONS / units)
    assert np.all((found >= 1) & (found < 1.5))


def test_coordinates_that_miss_the_leftovers(monkeypatch):
    monkeypatch.setattr(reduction, "_least_squares", lambda axes: np.zeros(axes.T.shape))
    for name in ("scattered", "mostly negligible"):
        assert np.all(ratios(GENERATORS[name], 4) >= 1)


def test_generators_that_are_parallel_but_for_rounding():
    # Stretching rounds each entry by itself, which turns a generator. The leftovers do not show that.
    for slope in np.random.default_rng(0).uniform(1, 2, 20):
        generators = np.array([[1, 2.0**-30, 2.0**-40], [slope, 2.0**-30 * slope, 2.0**-40 * slope]])
        assert np.all(ratios(generators, 3, [[1, 0], [0, 1]]) >= 1)
        assert reduced(generators, np.zeros(3, dtype=np.intp), 3)[2][1] >= 2.0**-53 * slope


def test_roles_protect_their_generators():
    generators, roles = GENERATORS["scattered"], np.zeros(120, dtype=np.intp)
    roles[[5, 9]] = FIXED, STRETCHABLE
    kept, columns, _ = reduced(generators, roles, 6)
    assert 9 in columns and np.array_equal(kept[:, columns.tolist().index(5)], generators[:, 5])
