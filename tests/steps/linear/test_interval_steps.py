"""What the radii of a plant's matrices add to a step, against the family's extreme members."""

import mpmath
import numpy as np
import pytest
from engines.spoiling import ONE, UNIT, ZERO, spoil
from exact import held_map, rational

import observer_design as od
from observer_design.model.records.record import Record
from observer_design.model.uncertain import center_and_radius
from observer_design.steps.corrections import DiscreteGain
from observer_design.steps.error_system import ErrorSystem
from observer_design.steps.flow import Flow
from observer_design.steps.forcing import Forcing
from observer_design.steps.linear.deviation import Deviation
from observer_design.steps.linear.interval_steps import IntervalSteps

pytestmark = pytest.mark.filterwarnings("ignore::observer_design.UnboundedWarning")
around = od.Interval.around
EITHER_SIGN = around([[0.0]], 1.0)


def assert_inside(bounds, x):
    assert np.all((bounds.lower[..., -1] <= x) & (x <= bounds.upper[..., -1]))


def test_a_radius_reaches_both_ends_of_an_entry():
    lower, upper = np.sort(np.random.default_rng(0).normal(size=(2, 9, 9)) ** 5, axis=0)
    center, radius = map(rational, center_and_radius("A", lower, upper, 9, 9))
    assert np.all((center - radius <= rational(lower)) & (rational(upper) <= center + radius))


def assert_scalar_deviation(halvings):
    """With one state and positive numbers, every inequality is attained by the largest member."""
    deviation = Deviation(od.Plant((around([[-0.5]], 0.25), around([[1.0]], 0.5), [[1]])))
    deviation._outgrowth_rate = 0.03 * 2**halvings
    exact = held_map([[-0.25]], [[1.5, 1.5]], 2) - held_map([[-0.5]], [[1, 1]], 2)
    (bound,) = deviation.over(np.array([2.0]))
    assert np.all((exact <= bound) & (bound <= 1.2 * exact))


@pytest.mark.parametrize("halvings", [0, 3, 9], ids=["one part", "parts", "joins"])
def test_the_deviation_of_one_state(halvings):
    assert_scalar_deviation(halvings)


@pytest.mark.parametrize("states", [1, 2], ids=["centre", "comparison"])
def test_a_deviation_from_exponentials_that_are_off(monkeypatch, states):
    def lowered(result):
        value, error = result
        return (0.99 * value, error + 0.01 * np.abs(value)) if value.shape[1] == states else result

    spoil(monkeypatch, Flow, "held", lowered)
    assert_scalar_deviation(3)


def test_the_deviation_of_an_oscillator():
    # B switches with the sign of the response, whose magnitude has the integral 2 over each half turn.
    plant = od.Plant(([[0, 1], [-1, 0]], around([[0.0], [0.0]], [[0.0], [1.0]]), [[1, 0]]))
    assert np.all(Deviation(plant).over(np.array([6.3]))[0, :, 2] >= 4)


def test_a_deviation_is_rounded_up(monkeypatch):
    spoil(monkeypatch, Flow, "held", lambda result: (np.ones_like(result[0]), np.full_like(result[1], 2.0**-60)))
    assert np.all(Deviation(od.Plant((EITHER_SIGN, [[1]], [[1]]))).over(np.ones(1)) > 1)


def arch(t):
    return np.sin(np.pi * t)


@pytest.mark.parametrize(
    ("signals", "end"),
    [
        ({"u": -2.0}, 2),
        ({"u": [[0, 2]], "hold": "linear"}, 1),
        ({"u": lambda t: -arch(t)}, 2 / mpmath.pi),
        ({"w": od.Interval(-1, 3)}, 3),
        ({"w": od.Interval(arch, arch)}, 2 / mpmath.pi),
        ({"w": od.Interval(lambda t: -(arch(t) ** 2), lambda t: arch(t) ** 2)}, 0.5),
    ],
    ids=["held u", "ramp", "function u", "w", "function centre", "function radius"],
)
def test_signals_that_enter_only_through_a_radius(signals, end):
    plant = od.Plant(([[0]], EITHER_SIGN, [[1]]), G=EITHER_SIGN, x0=ZERO)
    assert_inside(od.IntervalObserver(plant).run([0, 1], **signals), end)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_peak_of_u_between_the_nodes(sign):
    # So many samples leave each step a single cell, with no node at its middle.
    plant = od.Plant(([[-1]], EITHER_SIGN, [[1]]), x0=ZERO)
    times = np.linspace(0, 1024, 1025)
    record = Record.without_readings(plant, lambda t: sign * (1 - (t - 0.5) ** 2), times)
    steps = IntervalSteps(Forcing(ErrorSystem(plant, od.IntervalObserver(plant)._correction), record), 1.0, 1)
    assert steps._largest_inside(record.window(0, times[:2]))[0, 0] >= 1


@pytest.mark.parametrize("limits", [None, od.Interval(-10, 1)])
def test_an_uncertain_factor_of_a_negative_state(limits):
    plant = od.Plant((around([[0.5]], 0.25), [[0]], [[1]]), dt=1, x0=od.Interval(-8, -8), limits=limits)
    assert_inside(od.IntervalObserver(plant).run([0, 1]), -6)


def test_a_box_at_every_sample():
    plant = od.Plant((around([[1.0, -1.0], [0.0, 0.0]], 1e-9), [[0], [0]], [[1, 0]]), dt=1, x0=UNIT)
    assert_inside(od.IntervalObserver(plant, method="metzler").run([0, 1, 2]), np.array([2, 0]))


@pytest.mark.filterwarnings("ignore::observer_design.InconsistentDataWarning")
@pytest.mark.parametrize("has_gain", [True, False], ids=["given gain", "chosen gain"])
@pytest.mark.parametrize("name", ["C", "D", "H"])
def test_a_reading_through_an_uncertain_matrix(name, has_gain):
    # The state stays at 1, and the matrix adds 1/2 to each reading.
    C, D, H = (around([[float(each == "C")]], 0.5 * (each == name)) for each in "CDH")
    plant = od.Plant(([[0.5]], [[0.5]], C, D), G=[[0]], H=H, dt=1, w=ONE, v=around(0, 0.01), x0=od.Interval(0, 2))
    observer = od.IntervalObserver(plant, [[0.5]]) if has_gain else od.design_observer(plant)
    assert_inside(observer.run([0, 1], [[1.5, 1.5]], u=1.0), 1)


def test_what_the_radii_add_is_rounded_up():
    random, n = np.random.default_rng(0), 8
    A, B, C, D, L = random.random((5, n, n))
    u = random.random(n)
    plant = od.Plant(tuple(around(0 * each, each) for each in (A, B, C, D)), G=np.zeros((n, 1)), dt=1)
    record = Record.without_readings(plant, u, np.arange(2.0))
    window = record.window(0, np.arange(2.0))
    window.present[:] = True
    source = IntervalSteps(Forcing(ErrorSystem(plant, DiscreteGain(plant, L)), record), 1.0, lambda: 1)
    steps = source.steps(window)
    A, B, C, D, L, u = map(rational, (A, B, C, D, L, u))
    assert np.all(rational(steps.defect[0]) >= A + L @ C)
    assert np.all(rational(steps.box[0]) >= (B + L @ D) @ u)
    assert np.all(rational(steps.noise[0, :, -n:].diagonal()) >= D @ u)


@pytest.mark.parametrize("H", [[[1]], EITHER_SIGN], ids=["H", "radius of H"])
def test_a_discrete_reading_keeps_its_w_under_a_gain(H):
    # The reading has w = 1, and the step has w = −1/2.
    running = od.IntervalObserver(od.Plant(([[0]], [[0]], [[1]]), G=[[1]], H=H, dt=1, w=UNIT, x0=ZERO), [[1]]).start()
    running.step(0, [1])
    bounds = running.step(1, None, w=od.Interval(-0.5, -0.25))
    assert bounds.lower[0] <= -0.5 <= bounds.upper[0]


def test_an_uncertain_step_with_its_own_w_is_not_linked_to_the_reading():
    # x starts at 1. The reading has w = −1, and the step has w = 1.
    matrices = around([[1.0]], 1e-9), [[0]], [[1]]
    plant = od.Plant(matrices, G=[[1]], H=[[1]], dt=1, w=UNIT, v=around(0, 0.01), x0=around(0, 10))
    running = od.design_observer(plant).start()
    running.step(0, [0])
    assert running.step(1, None, w=od.Interval(-0.9, 1)).upper[0] >= 2
