"""Readings that move to a later row of their instant, and states that a run leaves out."""

import numpy as np
import pytest

import observer_design as od
from observer_design import Interval
from observer_design.model.records.instants import Instants
from observer_design.model.records.record import Record
from observer_design.model.records.signals import input_signal, reading_signal
from observer_design.model.relevance import needed_states

UNIT = Interval(-1, 1)


def later_row(D=(0, 0), H=(0, 0), u=0.0, w=UNIT, v=UNIT):
    """Of two rows at one instant, in which first one sensor reports and then the other."""
    plant, t = od.Plant(([[-1]], [[1]], [[1], [1]], np.c_[list(D)]), H=np.c_[list(H)], w=w, v=v), np.zeros(2)
    y = reading_signal([[7, np.nan], [np.nan, 8]], plant.outputs, t)
    record = Record(plant, input_signal(u, plant, t), y, 2)
    window = record.window(0, t)
    return Instants(plant).filled(window).sample(1), record.channels


def test_a_reading_moves_with_the_bounds_on_its_noise():
    row, at = later_row(H=(1, 0), v=Interval.around([[3, 0], [0, 0]], [[2, 1], [1, 1]]))
    assert row.is_complete and row.known[at.y].tolist() == [7, 8]
    assert row.known[at.v].tolist() == [3, 0] and row.radii[1:] == pytest.approx([2, 1])


@pytest.mark.parametrize(
    "options",
    [
        {"D": (1, 0), "u": [[0, 1]]},
        {"H": (1, 0), "w": Interval.around([[0, 1]], 1)},
        {"H": (1, 0), "w": Interval.around(0, [[2, 1]])},
        {"H": (1, 1)},
    ],
    ids=["other u", "other centre of w", "other radius of w", "two sensors see w"],
)
def test_a_reading_that_would_mean_something_else_stays(options):
    assert later_row(**options)[0].present.tolist() == [False, True]


def test_only_states_that_reach_no_target_and_no_sensor_are_left_out():
    # A chain 3 → 2 → 1 → 0 with the target at 1, and a state 4 that only the sensor sees.
    A = np.diag([1.0, 1, 1, 0], 1)
    plant = od.Plant((A, np.ones((5, 1)), np.eye(5)[4:]))
    assert needed_states(plant, np.eye(5)[1:2]).tolist() == [1, 2, 3, 4]
