import numpy as np
import pytest
from exact import rational

import observer_design as od
from observer_design.enclosures.rounding import outer_radius, round_up, rounding


def test_a_sum_that_rounds_down_at_every_step():
    terms = np.array([1.0] + [2.0**-53] * 1000)
    computed, exact = np.cumsum(terms)[-1], rational(terms).sum()
    assert computed == 1
    assert exact - 1 <= rounding(1000) / 2
    assert exact <= round_up(computed, 1000) < 1 + 1e-12


def test_the_outer_radius_reaches_both_ends():
    random = np.random.default_rng(0)
    lower = random.normal(size=300)
    upper = lower + 10 ** random.uniform(-17, 2, 300)
    center = lower / 2 + upper / 2
    radius = outer_radius(lower, upper, center)
    assert np.all(rational(center) - rational(radius) <= rational(lower))
    assert np.all(rational(center) + rational(radius) >= rational(upper))
    assert not radius[lower == upper].any()


@pytest.mark.filterwarnings("ignore::observer_design.UnboundedWarning")
@pytest.mark.parametrize("method", ["tightest", "horizon", "constant", "metzler"])
@pytest.mark.parametrize("t", [[0, 1, 2], [0, 0.5, 2]], ids=["even", "uneven"])
def test_an_entry_that_underflows_at_the_edge_of_the_assumed_range(t, method):
    # A chain of integrators. The product of its last two links underflows, and its first link amplifies that.
    links, start = [1e49, 1e-162, 1e-162], np.array([0, 0, 0, 1e100])
    plant = od.Plant((np.diag(links, 1), np.zeros(4), np.eye(4)[0]), x0=od.Interval(start, start))
    bounds = od.IntervalObserver(plant, method=method).run(t)
    a, b, c, x = rational(np.array([*links, start[-1]]))
    exact = np.array([a * b * c * x * 8 / 6, b * c * x * 2, c * x * 2, x])
    assert np.all((bounds.lower[:, -1] <= exact) & (exact <= bounds.upper[:, -1]))
