"""The defects, entry by entry, against the same matrices in 50 digits."""

import numpy as np
from exact import expm, held_map, precise, rational

import observer_design as od
from observer_design.steps.corrections import Correction, DiscreteGain
from observer_design.steps.error_system import ErrorSystem

RANDOM = np.random.default_rng(0).uniform(0.5, 1, (6, 2, 2))
# Two sensors that are nearly the same, and a gain that takes their difference.
TWINS = np.array([[0.3, 0.7], [0.3 + 1e-9, 0.7 - 1e-9]])
DIFFERENCE = np.array([[1e8, -1e8], [-3e7, 3e7]]) / 3


def test_the_product_that_moves_the_centre():
    plant = od.Plant(tuple(RANDOM[:3]), dt=1)
    steps = ErrorSystem(plant, Correction(plant)).steady_step(1.0)
    matrix = np.hstack([steps.F[0], steps.flowed[0]])
    values = np.random.default_rng(1).normal(size=(matrix.shape[1], 20))
    assert np.all(
        np.abs(rational(matrix) @ rational(values) - rational(matrix @ values)) <= steps.defect[0] @ abs(values)
    )


def test_a_gain_whose_terms_cancel():
    plant = od.Plant((*RANDOM[:2], TWINS), dt=1)
    steps = ErrorSystem(plant, DiscreteGain(plant, DIFFERENCE)).steady_step(1.0)
    exact = rational(plant.A) - rational(DIFFERENCE) @ rational(TWINS)
    assert np.all(np.abs(exact - rational(steps.F[0])) <= steps.defect[0, :, :2])


def test_a_continuous_gain_whose_terms_cancel():
    plant = od.Plant((*RANDOM[:2], TWINS))
    steps = ErrorSystem(plant, Correction(plant), sensor_gain=DIFFERENCE).steady_step(1e-8)
    exact = expm(precise(plant.A) - precise(DIFFERENCE) @ precise(TWINS), 1e-8)
    assert np.all(np.abs(exact - steps.F[0]) <= steps.defect[0, :, :2])
    # On the diagonal, the rounding of 1 + … hides all else.
    assert abs(exact - steps.F[0])[0, 1] > 1e-22


def test_a_step_of_many_periods():
    # Each entry is then far smaller than the terms that it is made of.
    plant = od.Plant(([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]]))
    step = 200 * np.pi
    steps = ErrorSystem(plant, Correction(plant), ramp=True).steady_step(step)
    with_slope = held_map([[0, 1, 0], [-1, 0, 1], [0, 0, 0]], [[0], [0], [1]], step)[:2]
    assert np.all(np.abs(with_slope[:, :2] - steps.F[0]) <= steps.defect[0, :, :2])
    assert np.all(np.abs(with_slope[:, 2] - steps.flowed[0, :, 1]) <= steps.defect[0, :, 3])


def test_a_ramp_whose_effect_is_off_within_its_error(monkeypatch):
    plant = od.Plant(([[0]], [[1]], [[1]]))
    system = ErrorSystem(plant, Correction(plant), ramp=True)
    value, error = system.flow.held(np.ones(1))
    value[..., -1] += 1e-3
    error[..., -1] += 1e-3
    monkeypatch.setattr(system.flow, "held", lambda lengths: (value, error))
    steps = system.steady_step(1.0)
    # From −1 to 1, the ramp's integral is zero.
    assert abs(-steps.flowed[0, 0, 0] + 2 * steps.flowed[0, 0, -1]) <= steps.defect[0, 0, 1]


def test_the_rounding_of_a_readout():
    plant = od.Plant(tuple(RANDOM[:4]), dt=1)
    readout = ErrorSystem(plant, Correction(plant), RANDOM[4]).steady_step(1.0).readout
    matrix = np.hstack([readout.R[0], readout.feed[0]])
    # With a state of zero, all that is rounded is the reading's part.
    values = np.random.default_rng(1).normal(size=(matrix.shape[1], 20))
    values[:2, :10] = 0
    missed = rational(matrix) @ rational(values) - rational(matrix @ values)
    assert np.all(np.abs(missed) <= readout.defect[0] @ abs(values))


def test_the_sum_over_the_generators_of_a_response():
    plant = od.Plant(([[0]], [[1]], [[1]]))
    system = ErrorSystem(plant, Correction(plant))
    response = system.flow.response(0.7, 512)
    generators = response.generators[0, 0]
    assert (
        abs(rational(generators).sum() - rational(np.cumsum(generators)[-1])) <= system.response_defect(response)[0, 0]
    )
