"""Bounds that are scaled by a factor, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from exact import rational

import observer_design as od
from observer_design.hindsight.validation.whole_log import _scaled


@pytest.mark.parametrize("factor", [1e-6, 0.3, np.nextafter(1, 2), 1e3])
def test_scaled_bounds_are_rounded_outward(factor):
    random = np.random.default_rng(0)
    ends = np.sort(random.normal(size=(2, 500)) + random.choice([0, 1, 1e9], 500), axis=0)
    scaled, (lower, upper) = _scaled(od.Interval(*ends), factor), rational(ends)
    center, radius = (lower + upper) / 2, Fraction(factor) * (upper - lower) / 2
    assert np.all((scaled.lower <= center - radius) & (center + radius <= scaled.upper))


def test_a_one_sided_sample_is_not_scaled():
    with np.errstate(all="ignore"):
        scaled = _scaled(od.Interval([[-1, -np.inf, 2]], [[1, 3, np.inf]]), 0.5)
    assert scaled.lower[0] == pytest.approx([-0.5, -np.inf, 2])
    assert scaled.upper[0] == pytest.approx([0.5, 3, np.inf])
