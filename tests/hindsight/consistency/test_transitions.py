"""Steps from a known box, against exact arithmetic."""

import itertools
from types import SimpleNamespace

import control as ct
import mpmath
import numpy as np
import pytest
from exact import rational, zonotope_support

import observer_design as od
from observer_design.enclosures.box import Box
from observer_design.hindsight.consistency.transitions import Transition, nonlinear_transition
from observer_design.model.records.record import Record
from observer_design.steps.nonlinear.nonlinear_steps import NonlinearSteps


def random_transition(random, generators=3, unknown=1.0):
    F, drive, spread = random.normal(size=(2, 2)), random.normal(size=2), random.normal(size=(2, generators))
    return Transition(F, drive, unknown * spread, np.zeros((2, 0)), unknown * random.random(2))


def random_box(random, radius=1.0):
    center = random.normal(size=2)
    return Box(center - radius * random.random(2), center + radius * random.random(2))


def corners(box):
    return rational(np.array(list(itertools.product(*zip(*box, strict=True)))))


def support(transition, x, direction):
    """The furthest that it can lead from x."""
    F, drive, generators, _, box = transition
    middle = rational(F) @ x + rational(drive)
    return rational(direction) @ middle + zonotope_support(np.hstack([generators, np.diag(box)]), direction)


AXES = np.vstack([np.eye(2), -np.eye(2)])


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_the_box_of_a_transition_covers_the_defect(scale):
    random, zeros = np.random.default_rng(0), np.zeros((1, 2, 2))
    for _ in range(20):
        start, defect, box = random_box(random), scale * random.random((2, 2)), scale**2 * random.random(2)
        start = Box(scale * start.lower, scale * start.upper)
        unused = dict.fromkeys(["F", "drive", "generators", "linked", "C"], zeros)
        transition = Transition.of(SimpleNamespace(box=[box], defect=[defect], **unused), start)
        for x in corners(start):
            assert np.all(transition.box >= rational(box) + rational(defect) @ np.abs(x))


@pytest.mark.parametrize(("first_unknown", "later_unknown"), [(0, 0), (1, 1), (0, 1e6)])
def test_two_transitions_in_one(first_unknown, later_unknown):
    random = np.random.default_rng(1)
    for _ in range(10):
        first, later = random_transition(random, 3, first_unknown), random_transition(random, 2, later_unknown)
        both = first.then(later, start := random_box(random))
        for x, direction in itertools.product(corners(start), AXES):
            exact = support(first, x, rational(direction) @ rational(later.F)) + support(later, 0 * x, direction)
            assert support(both, x, direction) >= exact


@pytest.mark.parametrize("unknown", [0, 1])
def test_the_end_of_a_transition(unknown):
    random = np.random.default_rng(2)
    for _ in range(20):
        transition, start = random_transition(random, 3, unknown), random_box(random, unknown)
        # The drive cancels the rest, so that rounding the ends outward covers nothing else.
        transition = transition._replace(drive=-transition.F @ start.center)
        end = transition.end(start)
        for x in corners(start):
            assert np.all(np.append(end.upper, -end.lower) >= [support(transition, x, axis) for axis in AXES])


@pytest.mark.parametrize("count", [10, 100])
def test_a_simplified_transition_reaches_as_far(count):
    random, origin = np.random.default_rng(3), rational(np.zeros(2))
    for _ in range(10):
        transition = random_transition(random, count)
        transition.generators[:, :3] *= 1e-6
        transition.generators[0, 3:6] = 0
        simple = transition.simplified()
        assert simple.generators.shape[1] < count
        for direction in (*np.eye(2), random.normal(size=2)):
            assert support(simple, origin, direction) >= support(transition, origin, direction)


def test_a_nonlinear_step_in_several_parts():
    system = ct.nlsys(lambda t, x, u, params: x**2, lambda t, x, u, params: x, states=1, inputs=0, outputs=1)
    times, start = np.array([0, 0.5]), Box(np.array([0.99]), np.array([1.0]))
    record = Record.without_readings(od.Plant(system, x0=od.Interval(*start)), None, times)
    transition = nonlinear_transition(
        NonlinearSteps(record, ramp=False), record.window(0, times), start, Box.everything(1)
    )
    reach = np.abs(transition.generators).sum() + transition.box.item()
    for x in map(mpmath.mpf, np.linspace(0.99, 1, 5)):
        assert abs(x / (1 - x / 2) - transition.F.item() * x - transition.drive.item()) <= reach < 0.01


def test_the_end_of_a_transition_includes_the_w_of_its_reading():
    step = Transition(np.eye(1), np.zeros(1), np.ones((1, 1)), np.full((1, 1), 2.0), np.zeros(1))
    assert 4 <= step.end(Box.unit(1)).upper[0] <= 4 + 1e-12
