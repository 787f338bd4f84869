"""The steps of an exact plant keep the promise of `LinearSteps`."""

import numpy as np
import pytest
from engines.spoiling import ONE, STEP, UNIT, ZERO, lag, largest_state, lower_exponential, lower_polynomials
from exact import precise, rational

import observer_design as od
from observer_design.model.records.record import Record
from observer_design.model.records.signals import input_signal, reading_signal
from observer_design.steps.corrections import Correction
from observer_design.steps.error_system import ErrorSystem
from observer_design.steps.forcing import Forcing
from observer_design.steps.linear.exact_steps import ExactSteps


def steps_of(plant, t, u=0.0, y=None, *, singly=False, stride=1):
    """One `LinearSteps` for each step, from one call or from one call each."""
    t = np.asarray(t, dtype=float)
    record = Record(plant, input_signal(u, plant, t), reading_signal(y, plant.outputs, t), len(t))
    source = ExactSteps(Forcing(ErrorSystem(plant, Correction(plant, 8)), record), t[1], lambda: stride)
    window = record.window(0, t)
    if singly:
        return [source.steps(window.part(k, k + 2)) for k in range(len(t) - 1)]
    return [source.steps(window).at(k) for k in range(len(t) - 1)]


def largest_next(step, x):
    """Of the first state."""
    unknown = np.abs(precise(np.concatenate([step.generators[0], step.linked[0, 0], step.box[0, :1]]))).sum()
    return precise(step.F[0, 0]) @ x + precise(step.defect[0, 0]) @ np.abs(x) + step.drive[0, 0] + unknown


@pytest.mark.parametrize("singly", [False, True])
@pytest.mark.parametrize("lower", [lower_exponential, lower_polynomials])
@pytest.mark.parametrize(("bounds", "u"), [({"x0": ONE}, 0), ({}, 1), ({"w": UNIT}, 0)], ids=["x0", "u", "w"])
def test_exact_steps_from_parts_that_are_off(monkeypatch, bounds, u, lower, singly):
    lower(monkeypatch)
    plant, t = lag(1, **bounds), STEP * np.cumsum([0, 1, 1, 0, 3, 0.5])
    x = largest_state(plant, t, u)
    for k, step in enumerate(steps_of(plant, t, u, singly=singly)):
        assert largest_next(step, x[k : k + 1]) >= x[k + 1]


@pytest.mark.parametrize("singly", [False, True])
def test_a_step_that_counts_as_typical(singly):
    t = np.array([0, 1, 2 + 2.0**-34])
    assert largest_next(steps_of(lag(0), t, 1, singly=singly)[1], np.zeros(1)) >= t[2] - t[1]


def test_an_exact_step_with_a_coarse_outline():
    # The response sin s over half a period is zero at both ends, which are the only nodes.
    plant = od.Plant(([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]]), w=UNIT, x0=ZERO)
    (step,) = steps_of(plant, [0, np.pi], stride=1024)
    assert largest_next(step, np.zeros(2)) >= 2


@pytest.mark.parametrize(
    ("t", "radius", "effects"),
    [
        ([0, 1, 3], 1, [1, 2]),
        ([0, 1, 2], np.array([[1, 5, 1]]), [1, 5]),
        ([0, 1, 2], lambda t: (t**2 * (t - 1) * (t - 2)) ** 2, [0.01, 0.15]),
    ],
    ids=["length", "radius", "function"],
)
def test_a_single_step_that_is_unlike_the_one_before(t, radius, effects):
    steps = steps_of(lag(0, w=od.Interval.around(0, radius)), t, singly=True)
    assert np.all([largest_next(step, np.zeros(1)) for step in steps] >= np.array(effects))


def test_the_w_of_a_discrete_step_is_that_of_the_reading_before_it():
    radius = np.array([[1.0, 2, 4]])
    plant = od.Plant(([[0.5]], [[1]], [[1]]), dt=1, G=[[3]], H=[[5]], w=od.Interval(-radius, radius), v=UNIT)
    first, second = steps_of(plant, [0, 1, 2])
    assert np.all(np.abs(first.noise[0]) >= [10, 1])
    assert first.noise[0, 0] == pytest.approx([10, 1]) and second.linked[0, 0] == pytest.approx([6, 0])


def test_a_reading_whose_known_parts_cancel():
    plant = od.Plant(([[-1]], [[1]], [[1]], [[0.1]]))
    (step,) = steps_of(plant, [0, 1], 1e9 / 3, [[1e8 / 3] * 2])
    exact = rational(1e8 / 3) - rational(0.1) * rational(1e9 / 3)
    assert 0 < abs(rational(step.reading).item() - exact) <= step.reading_box.item()
