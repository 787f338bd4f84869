"""The programs of a window, whatever their solver says."""

import numpy as np
import pytest
from support import random_plant, reference_trajectory

import observer_design as od
from observer_design.enclosures.box import Box
from observer_design.hindsight.consistency.chain import Chain
from observer_design.hindsight.consistency.rows import Rows
from observer_design.hindsight.consistency.simplex import Simplex
from observer_design.model.records.log import checked_log
from observer_design.model.targets import as_targets


def chain_of(plant, t, y, u):
    unbounded = np.full((len(plant.states), len(t)), np.inf)
    rows = Rows(checked_log(plant, t, y, u, "zero"), 8)
    return Chain(rows, as_targets(None, plant), Box(-unbounded, unbounded))


def assert_bounds_hold(program, chain, rows, states):
    bounds = program.bounds(rows, np.array([chain.stage(row).targets for row in rows]))
    assert np.all((bounds.lower <= states.T[rows]) & (states.T[rows] <= bounds.upper))
    return bounds


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("error", [0, 1e-6, 1, 1e300, np.nan])
def test_a_solver_that_is_wrong_costs_only_width(monkeypatch, error, discrete):
    (plant, _), random, t = random_plant(0, discrete=discrete), np.random.default_rng(0), 0.05 * np.arange(6)
    u = random.normal(size=(len(plant.inputs), len(t)))
    states, y = reference_trajectory(plant, t, u, 0, digits=50)
    chain, maximize = chain_of(plant, t, y, u), Simplex.maximize

    def wrong(solver, variable=0, sign=1.0):
        multipliers = maximize(solver, variable, sign)
        return multipliers + error * random.normal(size=len(multipliers))

    monkeypatch.setattr(Simplex, "maximize", wrong)
    monkeypatch.setattr(Simplex, "ray", wrong)
    with np.errstate(all="ignore"):
        program = chain.program(range(6))
        assert not program.is_refuted
        assert_bounds_hold(program, chain, list(range(6)), states)


def test_a_program_still_serves_the_rows_after_those_that_were_rebuilt():
    plant, t = od.examples.pendulum(), 0.05 * np.arange(12)
    truth = od.simulate(plant, t, seed=2)
    chain = chain_of(plant, t, truth.outputs, None)
    with np.errstate(all="ignore"):
        program = chain.program(range(12))
        sizes = [chain.stage(row).size for row in range(12)]
        for row in range(12):
            assert chain.stage(row).size == sizes[row]
            lower, upper = assert_bounds_hold(program, chain, [row], truth.states)
            chain.narrow(row, chain.stage(row).targets, Box(lower[0], upper[0]))
            chain.rebuild(range(row, row + 1))
    assert [chain.stage(row).size for row in range(12)] != sizes
