import control
import numpy as np
import pytest

import observer_design as od

A, B, C, D = [[-0.5, 0.4], [-0.6, 0.1]], [[1, 0], [0.5, -1]], [[1, 0], [1, 2]], [[0, 0.3], [0, 0]]
START = od.Interval([1, -2], [1, -2])
UNEVEN = np.cumsum([0, 0.1, 0.03, 0, 0.5, 0.11, 2.0, 0.07])


def lag(**uncertainty):
    """dx/dt = −x + u + w, y = x + v."""
    return od.Plant(([[-1]], [[1]], [[1]]), **{"x0": od.Interval(0, 0)} | uncertainty)


@pytest.mark.parametrize(("dt", "hold"), [(0, "linear"), (0, "zero"), (0.1, "zero")])
def test_without_uncertainty_it_is_python_controls_response(dt, hold):
    system, t = control.ss(A, B, C, D, dt), 0.1 * np.arange(50)
    u = np.vstack([np.sin(t), np.sign(np.cos(3 * t))])
    found = od.simulate(od.Plant(system, x0=START), t, u, hold=hold)
    reference = control.c2d(system, 0.1) if (dt, hold) == (0, "zero") else system
    expected = control.forced_response(reference, t, u, START.lower)
    assert found.states == pytest.approx(expected.states, abs=1e-10)
    assert found.outputs == pytest.approx(expected.outputs, abs=1e-10)
    assert np.array_equal(found.inputs, u)


def test_a_function_and_known_offsets_on_uneven_steps():
    plant = lag(w=od.Interval(2, 2), v=od.Interval(0.5, 0.5))
    found = od.simulate(plant, UNEVEN, np.sin)
    exact = (np.sin(UNEVEN) - np.cos(UNEVEN) + np.exp(-UNEVEN)) / 2 + 2 * (1 - np.exp(-UNEVEN))
    assert found.states[0] == pytest.approx(exact, abs=1e-8)
    assert found.outputs[0] == pytest.approx(exact + 0.5, abs=1e-8)


def test_corners_keep_to_the_ends_and_switch_inside_a_step():
    plant = od.Plant(([[0]], [[1]], [[1]]), w=od.Interval(-1, 3), v=od.Interval(0, 0.5), x0=od.Interval(-1, 1))
    found = od.simulate(plant, np.arange(200.0), seed=0, noise="corners")
    assert abs(found.states[0, 0]) == pytest.approx(1)
    assert set(np.round(found.outputs[0] - found.states[0], 6)) == {0, 0.5}
    # An integrator's step is the mean of w, which is 1 if w switches halfway.
    assert set(np.round(np.diff(found.states[0]), 6)) == {-1, 1, 3}


def test_uniform_noise_fills_its_interval():
    plant = od.Plant(([[0]], [[1]], [[1]]), dt=1, w=od.Interval(-1, 3), x0=od.Interval(0, 0))
    w = od.simulate(plant, np.arange(5000), seed=0).states[0, 1:]
    assert w.min() >= -1 and w.max() <= 3
    assert np.quantile(w, [0.25, 0.5, 0.75]) == pytest.approx([0, 1, 2], abs=0.1)


def test_a_short_simulation_is_the_start_of_a_long_one():
    plant, t = od.examples.oscillator(), 0.01 * np.arange(5000)
    short, long = od.simulate(plant, t[:50], seed=3), od.simulate(plant, t, seed=3)
    assert short.states == pytest.approx(long.states[:, :50], abs=1e-10)


@pytest.mark.parametrize("t", [np.linspace(0, 2, 21), UNEVEN])
@pytest.mark.parametrize(("side", "w", "x0"), [("upper", 3, 2), ("lower", -1, 0)])
def test_the_worst_case_of_a_lag_holds_w_at_one_end(t, side, w, x0):
    observer = od.IntervalObserver(lag(w=od.Interval(-1, 3), x0=od.Interval(0, 2)))
    found = od.worst_case(observer, t, state=0, side=side)
    assert found.states[0] == pytest.approx(w + (x0 - w) * np.exp(-t), abs=1e-8)


def test_a_step_too_long_for_a_function_is_refused():
    plant = od.Plant(([[0, 1e5, 0], [-1e5, 0, 0], [0, 0, 0]], [0, 0, 1], [1, 0, 0]), x0=od.Interval(0, 0))
    assert od.simulate(plant, [0, 1], u=1.0).states[2, -1] == pytest.approx(1)
    with pytest.raises(od.InputError, match="Add times"):
        od.simulate(plant, [0, 1], u=np.ones_like)
