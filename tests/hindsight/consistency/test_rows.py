"""The rows of a log, and the boxes that their readings give."""

import numpy as np
import pytest
from exact import rational
from support import random_plant, reference_trajectory

from observer_design.enclosures.box import Box
from observer_design.hindsight.consistency.rows import Rows, _with_readings
from observer_design.model.records.log import checked_log
from observer_design.steps.protocol import LinearSteps


def test_a_reading_from_the_bounds_on_its_output():
    random = np.random.default_rng(0)
    lower, upper = ends = np.sort(random.normal(size=(2, 200, 1)), axis=0)
    parts = {"reading": random.normal(size=(200, 1)), "noise": 100 * random.random((200, 1, 2))}
    unread = LinearSteps.standing_still(1, 1, 2)._replace(**parts)
    read, center = _with_readings(unread, Box(lower, upper)), rational(Box(lower, upper).center)
    assert np.all(np.abs(rational(read.reading) - rational(unread.reading) - center) <= read.reading_box)
    assert np.all(read.noise[..., 1] >= rational(unread.noise[..., 1]) + np.abs(rational(ends) - center))


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_rows_hold_the_state_however_many_are_made_at_once(seed, discrete):
    plant, _ = random_plant(seed, discrete=discrete)
    t = 0.05 * np.arange(12)
    u = np.random.default_rng(seed).normal(size=(len(plant.inputs), len(t)))
    states, y = reference_trajectory(plant, t, u, seed, digits=50)
    y[:, 4:6] = np.nan
    for at_once in (1, 5):
        rows = list(Rows(checked_log(plant, t, y, u, "zero"), at_once))
        assert [row.samples.times[-1] for row in rows] == list(t)
        for row, x in zip(rows, states.T, strict=True):
            assert np.all((row.state.lower <= x) & (x <= row.state.upper))
            assert row.is_read.any() == (row.index not in (4, 5))
