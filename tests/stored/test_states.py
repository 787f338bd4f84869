"""A running state that was saved in format_version 1 resumes in every release. Never write its file again."""

from pathlib import Path

import numpy as np
import pytest

import observer_design as od
from observer_design.observers import saving

STATE = Path(__file__).parent / "state_version_1.npz"


def observer():
    bounds = {"w": od.Interval(-1, 1), "v": od.Interval(-0.125, 0.125), "x0": od.Interval(-2, 2)}
    return od.design_observer(od.Plant(([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]), sample_time=0.125, **bounds), memory=4)


def as_saved():
    running = observer().start(max_delay=0.25)
    for time in 0.125 * np.arange(100):
        running.step(time, time**2 / 2, u_prev=1.0)
    return running


@pytest.mark.parametrize("layout", [1, -1], ids=["same engines", "other engines"])
def test_a_saved_state_goes_on(monkeypatch, layout):
    monkeypatch.setattr(saving, "_ENGINE_LAYOUT", layout)
    found, expected = (each.step(12.5, 78.125, u_prev=1.0) for each in (observer().resume(STATE), as_saved()))
    assert found.contains([78.125, 12.5])
    assert found.radius == pytest.approx(expected.radius, rel=0.1)
