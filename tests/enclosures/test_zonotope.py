import numpy as np
import pytest
from exact import zonotope_support

from observer_design.enclosures import zonotope
from observer_design.enclosures.zonotope import Reduced, reduce_order, simplify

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


def simplified(generators, capacity=20):
    return simplify(generators, np.arange(generators.shape[1]) % 2, capacity)[0]


def assert_contains(outer, inner, directions):
    for direction in directions:
        assert zonotope_support(outer, direction) >= zonotope_support(inner, direction)


@pytest.fixture
def nothing_kept(monkeypatch):
    def leave_all_over(generators, metric, capacity):
        return Reduced(generators[:, :0], np.zeros(0, dtype=int), generators, np.zeros(len(generators)))

    monkeypatch.setattr(zonotope, "reduce_order", leave_all_over)


@pytest.mark.parametrize("name", GENERATORS)
def test_the_simplified_zonotope_holds_the_original(name):
    units = np.array([1e-30, 1, 1e40])
    generators = GENERATORS[name] * units[:, None]
    enclosure = simplified(generators)
    assert enclosure.shape[1] <= 28
    for direction in np.random.default_rng(0).normal(size=(25, 3)) / units:
        assert 1 <= zonotope_support(enclosure, direction) / zonotope_support(generators, direction) < 2


def test_a_reduction_that_leaves_all_in_its_box(monkeypatch):
    def box_all(generators, metric, capacity):
        return Reduced(generators[:, :0], np.zeros(0, dtype=int), generators[:, :0], 2 * np.abs(generators).sum(axis=1))

    monkeypatch.setattr(zonotope, "reduce_order", box_all)
    assert_contains(simplified(GENERATORS["scattered"]), GENERATORS["scattered"], np.eye(3))


def test_axes_whose_inverse_is_off(monkeypatch, nothing_kept):
    monkeypatch.setattr(zonotope, "_round_axes", lambda *_: (np.eye(3), 0.9 * np.eye(3)))
    assert_contains(simplified(GENERATORS["scattered"]), GENERATORS["scattered"], np.eye(3))


def test_a_leftover_that_lies_on_an_axis_but_for_rounding(monkeypatch, nothing_kept):
    axes, to_axes = np.array([[1.0, 0], [1.1, 1]]), np.array([[1.0, 0], [0, 0]])
    monkeypatch.setattr(zonotope, "_round_axes", lambda *_: (axes, to_axes))
    for length in np.random.default_rng(0).uniform(1, 1.8, 30):
        generators = axes[:, :1] * length
        assert_contains(simplified(generators), generators, [[1.1, -1]])


def test_leftovers_whose_sum_rounds_down(monkeypatch, nothing_kept):
    monkeypatch.setattr(zonotope, "_round_axes", lambda *_: (np.eye(1), np.eye(1)))
    generators = np.append(np.ones(64), np.full(8000, 2.0**-54))[None]
    assert_contains(simplify(generators, np.zeros(8064, dtype=int), 20)[0], generators, np.eye(1))


@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_a_zonotope_that_has_overflowed_stays_unbounded(value):
    assert np.isinf(simplified(np.array([[1.0, value], [2, 3]])).diagonal()).all()
