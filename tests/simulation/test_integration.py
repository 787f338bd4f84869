"""Trajectories that are integrated numerically."""

import control as ct
import numpy as np
import pytest

import observer_design as od
from observer_design import Interval


def plant_of(update, x0, limits=None):
    return od.Plant(ct.nlsys(update, None, states=1, inputs=0), x0=x0, limits=limits)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("step", [0.13, 4.0])
def test_a_state_may_come_to_rest_on_a_limit(seed, step):
    t = np.arange(0, 9, step)
    empties = plant_of(lambda t, x, u, p: -0.8 * np.sqrt(x), Interval(1, 3), Interval(0, np.inf))
    fills = plant_of(lambda t, x, u, p: np.sqrt(5 - x), Interval(1, 3), Interval(0, 5))
    for plant, end in ((empties, 0), (fills, 5)):
        assert od.simulate(plant, t, seed=seed).states[0, -1] == pytest.approx(end, abs=1e-11)


def test_a_slow_drift_through_a_limit_is_still_refused():
    with pytest.raises(od.InputError, match="leaves the limits"):
        od.simulate(plant_of(lambda t, x, u, p: 0 * x + 1e-8, Interval(1, 1), Interval(0, 1)), [0, 1])


def test_the_error_of_a_smooth_trajectory_is_small():
    t = np.linspace(0, 2, 21)
    states = od.simulate(plant_of(lambda t, x, u, p: -(x**2), Interval(1, 1)), t).states
    assert np.abs(states - 1 / (1 + t)).max() < 2e-11
