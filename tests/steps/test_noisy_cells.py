"""Far from t = 0, the quadrature takes a small miss for the rounding of time, though it may be a jump or a kink."""

import numpy as np
import pytest
from scipy.special import betainc

from observer_design.enclosures.bernstein import POINTS
from observer_design.enclosures.quadrature import bernstein_means
from observer_design.model.records.signals import TimeFunction


@pytest.mark.parametrize("is_kink", [False, True], ids=["jump", "kink"])
def test_a_break_that_passes_for_noise(is_kink):
    # Time runs back from the step's end, and each Bernstein polynomial is the density of a beta distribution.
    start, a = 2.0**36, np.arange(1, POINTS + 1)
    b, mean = POINTS + 1 - a, a / (POINTS + 1)
    for place in np.arange(1, 64) / 64:
        for height in 2.0 ** np.arange(-14, -5):

            def function(t, place=place, height=height):
                back = start + 1 - t
                return back + height * (np.maximum(place - back, 0) if is_kink else back < place)

            step = np.array([[start], [start + 1], [1.0]])
            found = bernstein_means(TimeFunction("u", function, 1), *step, np.array([0.0, 1.0]), 1)
            share = betainc(a, b, place)
            exact = mean + height * (place * share - mean * betainc(a + 1, b, place) if is_kink else share)
            assert np.all(np.abs(found.value.ravel() - exact) <= found.error.ravel())
