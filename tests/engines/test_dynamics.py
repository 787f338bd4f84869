import numpy as np
from exact import expm, held_map

import observer_design as od
from observer_design.engines.settled.dynamics import Dynamics
from observer_design.steps.corrections import Correction
from observer_design.steps.error_system import ErrorSystem


def open_loop(plant):
    return ErrorSystem(plant, Correction(plant))


def test_the_error_between_samples_counts_in_a_divided_step():
    # After a whole period, an error in the first state alone is so again. In between it is all in the second.
    system = open_loop(od.Plant(([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]])))
    dynamics = Dynamics.of(system, 2 * np.pi, stride=4)
    for part in range(4):
        error = np.abs(expm(system.plant.A, part * np.pi / 2))
        assert np.all(error <= dynamics.error_magnitude[:, :2])
        assert np.all(np.abs(expm(system.plant.A, np.pi / 2) - dynamics.F) @ error <= dynamics.defect[:, :2])


def test_the_centre_keeps_its_defect_beside_the_comparison_system(monkeypatch):
    system = open_loop(od.Plant(([[-1]], [[1]], [[1]])))
    value, error = system.flow.held(np.ones(1))
    monkeypatch.setattr(system.flow, "held", lambda lengths: (value + 1e-3, error + 1e-3))
    dynamics = Dynamics.of(system, 1.0, flow=system.flow.comparison)
    missed = held_map([[-1]], [[1]], 1)[0, 0] - system.steady_step(1.0).F[0, 0, 0]
    assert abs(missed) <= dynamics.defect[0, 0]
