import numpy as np
import pytest

import observer_design as od
from observer_design.steps.forcing import covering_lengths

LAG = od.Plant(([[-1]], [[1]], [[1]]), x0=od.Interval(0, 0))
INTEGRATOR = od.Plant(([[0]], [[1]], [[1]]), x0=od.Interval(0, 0))


def test_standard_lengths_cover_those_that_lie_just_above_one():
    standard = covering_lengths(np.geomspace(1e-6, 1e6, 2000), 0.01)
    for lengths in (standard, np.nextafter(standard, np.inf), 1.002 * standard):
        excess = covering_lengths(lengths, 0.01) / lengths
        assert np.all((excess > 1) & (excess < 1.006))


@pytest.mark.filterwarnings("ignore::observer_design.UnboundedWarning")
def test_a_response_that_changes_sign_inside_a_step():
    # Over one whole period ∫ sin is zero, but ∫ |sin| is 4.
    plant = od.Plant(([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]]), w=od.Interval(-1, 1), x0=od.Interval(0, 0))
    radius = od.IntervalObserver(plant).run([0, 2 * np.pi]).radius[:, -1]
    assert np.all((radius >= 4) & (radius <= 4.004))


@pytest.mark.filterwarnings("ignore::observer_design.UnboundedWarning")
@pytest.mark.parametrize(
    ("radius", "integral"),
    [
        *[(lambda t, k=k: np.abs(np.sin(np.pi * k * t)), 2 / np.pi) for k in (100, 800, 1600, 6400)],
        (lambda t: 1.0 * (t > 0.123456), 1 - 0.123456),
        (lambda t: 1.0 if 0.5031 < t < 0.5036 else 0.0, 0.0005),
    ],
)
def test_bounds_that_hide_between_the_samples(radius, integral):
    found = od.IntervalObserver(INTEGRATOR).run(np.linspace(0, 1, 101), w=od.Interval.around(0, radius)).radius[0, -1]
    assert integral * (1 - 1e-12) <= found <= integral * 1.001


@pytest.mark.parametrize("t", [np.linspace(0, 3, 7), np.array([0, 0.1, 0.7, 0.7, 2.2, 3])])
def test_inputs_against_closed_forms(t):
    observer = od.IntervalObserver(LAG)
    cases = [
        (np.sin, "zero", (np.sin(t) - np.cos(t) + np.exp(-t)) / 2),
        (lambda time: float(time >= 1.234), "zero", np.maximum(1 - np.exp(1.234 - t), 0)),
        (t, "linear", t - 1 + np.exp(-t)),
        (2, "zero", 2 - 2 * np.exp(-t)),
    ]
    for u, hold, exact in cases:
        bounds = observer.run(t, u=u, hold=hold)
        assert bounds.contains(exact)
        assert bounds.radius.max() < 1e-8
        assert od.simulate(LAG, t, u, hold=hold).states[0] == pytest.approx(exact, abs=1e-9)


def test_the_w_inside_a_reading_is_not_the_w_over_the_step():
    plant = od.Plant(([[-1]], [[1]], [[1]], [[1]]), w=od.Interval(-1, 1), x0=od.Interval(0, 0))
    t = np.linspace(0, 5, 51)
    x = 1 - np.exp(-t)  # w = +1 between the samples, and −1 at them.
    assert od.IntervalObserver(plant, [[1]], method="metzler").run(t, x - 1).contains(x)
