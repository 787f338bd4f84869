from dataclasses import replace

import numpy as np
import pytest
from exact import precise

import observer_design as od
from observer_design.steps.corrections import Correction
from observer_design.steps.error_system import ErrorSystem
from observer_design.steps.flow import Flow
from observer_design.steps.linear import outline
from observer_design.steps.linear.outline import Outline, doubled_effects


def system_of(A, B):
    plant = od.Plant((A, B, np.eye(1, len(A))))
    return ErrorSystem(plant, Correction(plant))


@pytest.mark.parametrize("stride", [1, 64])
@pytest.mark.parametrize("A", [[[0, 1], [-1, 0]], [[0, 0], [0, 0]]], ids=["curved", "straight"])
def test_an_outline_holds_its_response(A, stride):
    system = system_of(A, [[0.3, 0.3], [0.7, 0.7]])
    response = system.flow.response(3.1, 64)
    found = Outline.of(system, replace(response, remainder=0 * response.remainder), stride)
    for c in precise(np.vstack([np.eye(2), np.random.default_rng(0).normal(size=(5, 2))])):
        exact = np.abs(c @ precise(response.generators[:, system.channels.w].reshape(2, -1))).sum()
        assert np.abs(c @ found.unit_generators.reshape(2, -1)).sum() + np.abs(c) @ found.box.sum(axis=1) >= exact


def test_an_outline_whose_only_error_is_rounding():
    for gain, step in np.random.default_rng(0).uniform(0.5, 1, (60, 2)):
        system = system_of([[0]], [[gain]])
        response = system.flow.response(step, 1)
        found = Outline.of(system, replace(response, remainder=0 * response.remainder), 1)
        assert precise(found.unit_generators).sum() + found.box.item() >= precise(response.generators[0, 1]).sum()


def reach_over_periods(periods):
    """That of the first state of an undamped oscillator, over the integral of |sin|."""
    effects = doubled_effects(system_of([[0, 1], [-1, 0]], [[0], [1]]), 2 * np.pi * periods, 5)
    return (np.abs(effects.generators[0]).sum() + effects.box[0].sum()) / (4 * periods)


def test_a_step_of_many_periods_by_doubling():
    assert 1 <= reach_over_periods(100) < 1.03


def test_doubling_under_a_transition_that_is_off(monkeypatch):
    held = Flow.held

    def lowered(flow, lengths):
        value, error = held(flow, lengths)
        return (0.5 * value, error + 0.5 * np.abs(value)) if len(lengths) == 5 else (value, error)

    monkeypatch.setattr(Flow, "held", lowered)
    assert reach_over_periods(100) >= 1


def test_doubling_under_a_reduction_that_leaves_all_in_its_box(monkeypatch):
    monkeypatch.setattr(outline, "reduced", lambda Z, *_: (Z[:, :0], None, np.abs(Z).sum(axis=1)))
    assert reach_over_periods(100) >= 1
