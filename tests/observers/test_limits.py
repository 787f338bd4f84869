"""Limits that the user promises for the state."""

import numpy as np
import pytest
from support import stepped

import observer_design as od
from observer_design import Interval

T = 0.1 * np.arange(30)
TANKS = od.Plant(
    (-np.eye(2), np.eye(2), [1, 1]), w=Interval(-1, 1), v=Interval(-1, 1), x0=Interval(-2, 2), sample_time=0.1
)
LIMITED = TANKS.replace(limits=Interval([0, -np.inf], [0.5, 1.5]))


@pytest.mark.parametrize("make", [od.IntervalObserver, od.design_observer])
def test_the_bounds_are_cut_in_a_batch_and_live(make):
    y, u = np.zeros((1, 30)), np.zeros((2, 30))
    free, cut = make(TANKS).run(T, y), make(LIMITED).run(T, y)
    assert np.array_equal(cut.lower, np.maximum(free.lower, [[0], [-np.inf]]))
    assert np.array_equal(cut.upper, np.minimum(free.upper, [[0.5], [1.5]]))
    assert stepped(make(LIMITED).start(), T, y, u)[1] == pytest.approx(cut.upper, rel=1e-6)


def test_a_target_is_cut_to_what_the_limits_allow():
    bounds = od.IntervalObserver(LIMITED, targets=[[0.1, 0.7], [-1, 0]]).run([0])
    assert 0.1 * 0.5 + 0.7 * 1.5 < bounds.upper[0, 0] < 1.1 + 1e-12
    assert (bounds.lower[1, 0], bounds.upper[1, 0]) == (-0.5, 0)


def test_bounds_wholly_outside_the_limits_warn():
    observer = od.IntervalObserver(LIMITED)
    with pytest.warns(od.InconsistentDataWarning, match=r"x\[0\] lie wholly outside its limits, first at t = 0.3"):
        bounds = observer.run(T, u=[9, 0])
    assert np.all(bounds.lower <= bounds.upper)
    with pytest.warns(od.InconsistentDataWarning) as caught:
        stepped(observer.start(), T, np.full((1, 30), np.nan), np.tile([[9], [0]], 30))
    assert len(caught) == 1


def test_a_simulation_starts_inside_the_limits_and_may_not_leave_them():
    assert LIMITED.limits.contains(od.simulate(LIMITED, [0], seed=0, noise="corners").states[:, 0])
    with pytest.raises(od.InputError, match=r"leaves the limits of x\[0\]"):
        od.simulate(LIMITED, T, u=[9, 0], seed=0)


@pytest.mark.parametrize("limits", [(0, 1), Interval(0, [1, 2, 3]), Interval(5, 6), Interval(np.inf, np.inf)])
def test_bad_limits(limits):
    with pytest.raises(od.InputError, match="limits"):
        TANKS.replace(limits=limits)
