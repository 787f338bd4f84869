import numpy as np
from exact import rational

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
