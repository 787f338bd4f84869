"""The settled engine with jitter, and the set that it hands over, for dx/dt = −a x + u + w in open loop.

The jitter is far larger than any that an observer leaves to this engine, so that each of its terms matters.
"""

from dataclasses import replace

import numpy as np
import pytest
from engines.spoiling import ONE, STEP, UNIT, lag, largest_state, lower_exponential, spoil
from exact import precise, rational

import observer_design as od
from observer_design.enclosures.lags.powers import RowPowers
from observer_design.engines.settled import engine as settled
from observer_design.engines.settled.grid import Grid
from observer_design.engines.settled.hand_over import HandOver
from observer_design.engines.settled.jitter import Jitter
from observer_design.engines.settled.methods import choose_method
from observer_design.model.records.record import Record, initial_box
from observer_design.steps.corrections import Correction
from observer_design.steps.error_system import ErrorSystem
from observer_design.steps.flow import Flow
from observer_design.steps.forcing import Forcing

CASES = {
    "centre": (1, {"x0": ONE}, 0),
    "input": (1, {}, 1),
    "x0": (1, {"x0": UNIT}, 0),
    "large x0": (1, {"x0": od.Interval(-1e3, 1e3), "w": UNIT}, 0),
    "small x0": (1, {"x0": od.Interval(-1e-3, 1e-3), "w": UNIT}, 0),
    "fast x0": (60, {"x0": UNIT}, 0),
    "w": (1, {"w": UNIT}, 0),
    "fast w": (20, {"w": UNIT}, 0),
}
every_case = pytest.mark.parametrize("case", CASES)
batch_and_live = pytest.mark.parametrize("live", [False, True], ids=["batch", "live"])


@pytest.fixture(autouse=True)
def no_float_warnings():
    with np.errstate(all="ignore"):
        yield


def settled_run(plant, t, u=0.0, *, live=False, deviation=0.0, method="tightest", change_readout=lambda same: same):
    """The centre and the radius after each step, and the centre and the reach of the set after the last."""
    system, record = ErrorSystem(plant, Correction(plant)), Record.without_readings(plant, u, t)
    step = plant.dt or STEP
    jitter = Jitter(system, step, deviation, np.array([1.0, 0])) if deviation else None
    grid = Grid(system, choose_method(method, None), step, np.zeros(2, dtype=bool), jitter)
    engine, window = settled.SettledEngine(grid, Forcing(system, record)), record.window(0, t)
    center, radius = initial_box(plant)
    run, found = engine.start(center, np.diag(radius), window.radii[:, 0]), []
    while run.age < len(t) - 1:
        if live:
            run, center, radius = engine.step(run, window.sample(run.age), window.sample(run.age + 1))
        else:
            run, center, radius = engine.advance(run, window.part(run.age, run.age + engine.longest_window(run) + 1))
        found.append(np.reshape([center[0], radius[0]], (2, -1)))
    readout = grid.steps.readout
    readout = replace(readout, **{name: getattr(readout, name)[:, :1] for name in ("R", "feed", "noise", "defect")})
    center, generators = HandOver(grid, change_readout(readout), 1, 8).error_set(run, window.sample(-1))
    return *np.hstack([np.zeros((2, 0)), *found]), center[0], np.abs(precise(generators)).sum()


def assert_holds(case, live, deviation=0.0, count=40, **options):
    rate, bounds, u = CASES[case]
    plant, t = lag(rate, **bounds), (STEP + deviation) * np.arange(count + 1)
    center, radius, last, reach = settled_run(plant, t, u, live=live, deviation=abs(deviation), **options)
    x = largest_state(plant, t, u)
    assert np.all(np.abs(x[1:] - center) <= radius) and np.isfinite(radius).all()
    assert abs(x[-1] - last) <= reach < np.inf


@every_case
@batch_and_live
@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("deviation", [-(2.0**-7), 2.0**-7, 2.0**-16])
def test_steps_at_the_edge_of_the_allowance(case, live, deviation, count):
    assert_holds(case, live, deviation, count)


@pytest.mark.parametrize("deviation", [-(2.0**-5), 2.0**-5])
def test_the_generators_of_jitter_hold_its_worst_case(deviation):
    # An error of 1 and a w of −1 both change the state in the same direction.
    plant = lag(1, w=UNIT)
    jitter = Jitter(ErrorSystem(plant, Correction(plant)), STEP, abs(deviation), np.array([1.0, 0]))
    radius = np.array([[1], [1], [abs(jitter.axes.item())]])
    weight = jitter.weights(np.array([STEP + deviation]), jitter.gauge(radius, np.array([[1.0], [0]])))
    assert 1 <= weight * np.abs(jitter.generators).sum() / (2 * np.exp(-STEP) * abs(np.expm1(-deviation))) < 1.2


def test_jitter_that_feeds_on_itself():
    # A live run finds each weight from the whole radius before it.
    plant, t = lag(1, w=UNIT), (STEP + 2.0**-6) * np.arange(41)
    batch, live = (settled_run(plant, t, live=live, deviation=2.0**-6)[1] for live in (False, True))
    assert batch == pytest.approx(live, rel=1e-6)


@batch_and_live
def test_own_matrices_that_are_off(monkeypatch, live):
    held = Flow.held

    def lowered(flow, lengths):
        value, error = held(flow, lengths)
        is_own = (lengths == STEP + 2.0**-20)[:, None, None] & (len(lengths) == 1) & (np.arange(value.shape[2]) == 0)
        return value - 1e-3 * is_own, error + 1e-3 * is_own

    monkeypatch.setattr(Flow, "held", lowered)
    assert_holds("centre", live, 2.0**-20)


def test_states_that_are_guessed_badly(monkeypatch):
    spoil(monkeypatch, settled, "varying_recursion", np.zeros_like)
    assert_holds("centre", False, 2.0**-9)


@every_case
@batch_and_live
@pytest.mark.parametrize("method", ["tightest", "metzler"])
def test_the_set_after_an_exponential_that_is_off(monkeypatch, case, live, method):
    lower_exponential(monkeypatch)
    assert_holds(case, live, method=method)


@pytest.mark.parametrize("count", [0, 1, 5, 60, 100, 150, 400])
@pytest.mark.parametrize("case", ["w", "small x0", "large x0"])
def test_the_set_at_any_age(case, count):
    assert_holds(case, False, count=count)


@pytest.mark.parametrize("count", [70, 300, 1000])
@pytest.mark.parametrize("rate", [0, 0.05])
def test_the_set_of_an_error_that_decays_slowly_or_never(rate, count):
    plant, t = lag(rate, w=UNIT), STEP * np.arange(count + 1)
    assert 1 <= settled_run(plant, t)[3] / largest_state(plant, t, 0)[-1] < 1.02


def test_the_set_from_powers_that_are_guessed_badly(monkeypatch):
    take = RowPowers.take

    def lowered(powers, count):
        matrices = take(powers, count)
        if matrices.shape[1] == 1:  # Those of the set, which has no row for the sensor.
            matrices[1:] *= 1 - 1e-4
        return matrices

    monkeypatch.setattr(RowPowers, "take", lowered)
    assert_holds("x0", False)


def test_the_set_covers_the_defect_of_its_readout():
    def lowered(readout):
        return replace(readout, R=readout.R - 1e-3, defect=readout.defect + 1e-3 * np.eye(1, 5))

    assert_holds("centre", False, count=2, change_readout=lowered)


@batch_and_live
@pytest.mark.parametrize("method", ["tightest", "constant"])
@pytest.mark.parametrize("changes", ["large", "small", "rough", "lower"])
def test_radii_that_change(changes, method, live):
    radii = np.ones(201)
    radii[[-13, -2]] = {"large": (5, 3), "small": 1, "rough": 1, "lower": (0, 0.5)}[changes]
    radii[-30:] += 0.008 * (changes == "small")
    radii[1:] += np.random.default_rng(0).random(200) * (changes == "rough")
    plant, t = lag(1, w=od.Interval.around(0, radii[None])), STEP * np.arange(201)
    exact = radii[-2::-1] @ -np.diff(np.exp(-t))
    _, radius, _, reach = settled_run(plant, t, live=live, method=method)
    assert exact <= min(radius[-1], reach)
    assert method == "constant" or (radius[-1] < exact * (1 + 1e-5) and reach < 1.1 * exact)


def test_the_running_sum_of_a_kernel_is_rounded_up():
    plant = od.Plant(([[1]], [[1]], [[1]]), dt=1, w=od.Interval(-0.1, 0.1), x0=od.Interval(0, 0))
    assert np.all(settled_run(plant, np.arange(501.0))[1] >= rational(0.1) * np.arange(1, 501))


@batch_and_live
def test_a_run_is_a_value(live):
    plant, t = lag(1, w=UNIT, x0=UNIT), STEP * np.arange(9)
    system, record = ErrorSystem(plant, Correction(plant)), Record.without_readings(plant, 1.0, t)
    grid, window = Grid(system, choose_method("tightest", None), STEP, np.zeros(2, dtype=bool)), record.window(0, t)
    engine = settled.SettledEngine(grid, Forcing(system, record))
    run = engine.advance(engine.start(np.ones(1), np.eye(1), window.radii[:, 0]), window.part(0, 4))[0]
    arguments = (window.sample(3), window.sample(4)) if live else (window.part(3, None),)
    first, second = ((engine.step if live else engine.advance)(run, *arguments)[1:] for _ in range(2))
    assert np.array_equal(first, second)
