"""Whatever a lower layer declares as its error, or only guesses, must reach the bounds on every route.

Rounding is too small for its bounds to be tested one by one. So each test makes one part far worse than it is, within
what that part promises, and follows the largest trajectory of dx/dt = −a x + u + w in 50 digits.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from engines.spoiling import ONE, STEP, UNIT, ZERO, lag, largest_state, lower_exponential, lower_polynomials, spoil
from exact import precise
from support import stepped

import observer_design as od
from observer_design.enclosures import quadrature
from observer_design.enclosures.lags.powers import RowPowers
from observer_design.enclosures.lags.recursion import Recursion
from observer_design.engines.settled import kernel
from observer_design.model.records.record import Record, initial_box
from observer_design.steps import forcing
from observer_design.steps.error_system import ErrorSystem
from observer_design.steps.flow import Flow
from observer_design.steps.linear import outline

pytestmark = pytest.mark.filterwarnings("ignore::observer_design.UnboundedWarning")
GRIDS = {
    "even": STEP * np.arange(70),
    # A first step of length zero, and no two alike after it.
    "uneven": np.append(0, STEP * np.cumsum(np.resize([0, 1, 2], 40))),
    "switching": STEP * np.append(np.arange(40), 39 + np.cumsum(np.resize([2, 1], 10))),
}
every_grid = pytest.mark.parametrize("grid", GRIDS)


def assert_holds(plant, t, u=0.0, **options):
    """In a batch and live."""
    observer, x = od.IntervalObserver(plant, **options), largest_state(plant, t, u)
    batch = observer.run(t, u=u)
    live = stepped(observer.start(t[0]), t, np.full((1, len(t)), np.nan), np.full((1, len(t)), u))
    for lower, upper in ((batch.lower, batch.upper), live[:2]):
        assert np.all((lower[0] <= x) & (x <= upper[0]))
        assert np.isfinite(upper).all()


@pytest.fixture(params=[slice(0, 1), slice(1, None)], ids=["transition", "inputs"])
def low_exponential(monkeypatch, request):
    lower_exponential(monkeypatch, request.param)


@pytest.fixture
def low_polynomials(monkeypatch):
    lower_polynomials(monkeypatch)


@every_grid
@pytest.mark.parametrize("method", ["tightest", "metzler"])
@pytest.mark.parametrize(
    ("rate", "bounds", "u"),
    [(1, {"x0": ONE}, 0), (1, {"x0": UNIT}, 0), (60, {"x0": UNIT}, 0), (50, {}, 1), (0.01, {}, 1), (1, {"w": UNIT}, 0)],
    ids=["centre", "x0", "fast x0", "input", "growing centre", "growing error"],
)
def test_an_exponential_that_is_off(low_exponential, rate, bounds, u, method, grid):
    assert_holds(lag(rate, **bounds), GRIDS[grid], u, method=method)


@pytest.mark.parametrize("bounds", [{"x0": UNIT}, {"w": UNIT}])
def test_an_exponential_that_is_off_within_a_horizon(low_exponential, bounds):
    assert_holds(lag(1, **bounds), GRIDS["even"], method="horizon", horizon=0.3)


@every_grid
def test_polynomials_that_are_off(low_polynomials, grid):
    assert_holds(lag(1, w=UNIT), GRIDS[grid])


def pulses(t):
    """Zero at every sample, with a mean of ½."""
    return np.sin(np.pi * t / STEP) ** 2


@every_grid
@pytest.mark.parametrize("signal", ["input", "radius"])
def test_polynomials_that_are_off_under_a_function(low_polynomials, signal, grid):
    t = GRIDS[grid]
    options = {"u": pulses} if signal == "input" else {"w": od.Interval.around(0, pulses)}
    assert np.all(od.IntervalObserver(lag(0)).run(t, **options).upper[0] >= t / 2)


@every_grid
@pytest.mark.parametrize("signal", ["input", "radius"])
def test_a_quadrature_that_is_off(monkeypatch, signal, grid):
    def lowered(means):
        return quadrature.Means(means.value - 0.05, means.error + 0.05, means.peak)

    spoil(monkeypatch, forcing, "bernstein_means", lowered)
    t = GRIDS[grid]
    options = {"u": pulses} if signal == "input" else {"w": od.Interval.around(0, pulses)}
    assert np.all(od.IntervalObserver(lag(0)).run(t, **options).upper[0] >= t / 2)


def test_the_constant_method_takes_the_peak_between_samples():
    t = GRIDS["even"]
    bounds = od.IntervalObserver(lag(0), method="constant").run(t, w=od.Interval.around(0, pulses))
    assert np.all(bounds.upper[0] >= t)


def test_block_starts_that_are_guessed_badly(monkeypatch):
    def lowered(starts):
        starts[:, 1:] -= 1e-3
        return starts

    spoil(monkeypatch, Recursion, "_guess_block_starts", lowered)
    assert_holds(lag(1, x0=ONE), GRIDS["even"])


@pytest.mark.parametrize("options", [{}, {"method": "horizon", "horizon": 10 * STEP}])
def test_powers_that_are_guessed_badly(monkeypatch, options):
    take = RowPowers.take

    def lowered(powers, count):
        matrices = take(powers, count)
        if count > 1 and matrices.shape[1] == 2 and matrices[0, 0, 0] == 1:
            matrices[1:] *= 1 - 1e-4
            powers.current = matrices[-1]
        return matrices

    monkeypatch.setattr(RowPowers, "take", lowered)
    assert_holds(lag(1, x0=UNIT), GRIDS["even"], **options)


@pytest.mark.parametrize("t", [[0, 1, 2], [0, 0, 1]], ids=["even", "uneven"])
def test_a_readout_that_is_off(monkeypatch, t):
    def lowered(readout):
        # Only in the target's row, since the sets rely on the states' rows being exact.
        R, defect = readout.R.copy(), readout.defect.copy()
        R[:, -1] -= 1e-4
        defect[:, -1] += 1e-4
        return replace(readout, R=R, defect=defect)

    spoil(monkeypatch, ErrorSystem, "_readout", lowered)
    for x0 in (ONE, UNIT):
        assert_holds(lag(1, x0=x0), np.array(t, dtype=float), targets=[[1]])


def test_a_comparison_system_that_is_off(monkeypatch):
    held = Flow.held

    def lowered(flow, lengths):
        value, error = held(flow, lengths)
        is_comparison = flow.M.item() != -1
        return value - 1e-4 * is_comparison, error + 1e-4 * is_comparison

    monkeypatch.setattr(Flow, "held", lowered)
    for t in GRIDS.values():
        assert_holds(lag(1, x0=UNIT), t, method="metzler")


def test_a_coarse_outline(monkeypatch):
    # The response sin s over half a period is zero at both ends, which are the only nodes.
    monkeypatch.setattr(outline, "_WIDENING", 100)
    plant = od.Plant(([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]]), w=UNIT, x0=ZERO, sample_time=np.pi)
    assert od.IntervalObserver(plant).run([0, 0, np.pi]).upper[0, -1] >= 2


def test_a_kernel_that_ends_early(monkeypatch):
    monkeypatch.setattr(kernel, "NEGLIGIBLE_LAG", 1e-3)
    assert_holds(lag(0.1, w=UNIT), STEP * np.arange(900))


def test_steps_that_only_count_as_even():
    t = np.cumsum([0, STEP, STEP, *np.full(50, STEP * (1 + 5e-8))])
    assert_holds(lag(1, x0=ONE), t)
    assert_holds(lag(0), t, 1.0)


@pytest.mark.parametrize("t", [[0], [0, 1, 2], [0, 0]], ids=["first sample", "even", "uneven"])
@pytest.mark.parametrize("size", [0.1, 1e-200], ids=["rounding", "underflow"])
def test_a_target_that_no_float_equals(size, t):
    observer = od.IntervalObserver(lag(0, x0=od.Interval(size, size)), targets=[[size]])
    bounds, live = observer.run(t), stepped(observer.start(), t, np.zeros((1, 3)), np.zeros((1, 3)))
    for lower, upper in ((bounds.lower, bounds.upper), live[:2]):
        assert np.all((lower <= precise(size) ** 2) & (precise(size) ** 2 <= upper))


def test_bounds_one_float_apart():
    for lower, upper in pairwise(1 + np.arange(3) * 2.0**-52):
        plant = lag(1, w=od.Interval(lower, upper), x0=od.Interval(lower, upper))
        window = Record.without_readings(plant, None, np.zeros(1)).window(0, np.zeros(1))
        for center, half in ((window.known[1], window.radii[0]), initial_box(plant)):
            assert precise(center) - precise(half) <= lower
            assert precise(center) + precise(half) >= upper


@every_grid
@pytest.mark.filterwarnings("ignore::observer_design.InconsistentDataWarning")
def test_readings_at_the_ends_of_their_noise_raise_no_alarm(grid):
    t, observer = GRIDS[grid], od.IntervalObserver(lag(1, v=UNIT))
    y = np.resize([1.0, -1.0], (1, len(t)))
    assert not stepped(observer.start(), t, y, 0 * y)[2].any()
    assert not observer.run(t, y).alarms.any()


def test_a_live_run_remembers_its_magnitudes(low_exponential):
    # One input, whose effect is off and does not decay. Then other bounds on v end the preview.
    running = od.IntervalObserver(lag(0)).start()
    for k, u in enumerate([0, 0, 1, 0, 0, 0, 0, 0], start=1):
        bounds = running.step(STEP * k, None, u_prev=u, v=UNIT if k == 5 else None)
    assert bounds.lower[0] <= STEP <= bounds.upper[0]


def test_polynomials_that_are_off_over_many_previews(low_polynomials):
    assert_holds(lag(1, w=UNIT), STEP * np.arange(600))


def test_a_live_step_with_other_radii_ends_the_preview():
    for own in ({"w": od.Interval(-8, 8)}, {"v": UNIT}):
        running = od.IntervalObserver(lag(0)).start()
        running.step(STEP, 0.0)
        running.step(2 * STEP, 0.0)
        bounds = running.step(3 * STEP, 1.0, **own)
        assert not running.alarms.any() and bounds.contains([1.0 * ("w" in own)])
