"""What passes between the two engines of a designed observer.

The narrower estimate would hide a fault in the other, so most tests look at the settled engine's own bounds.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from engines.spoiling import UNIT, ZERO, lag
from exact import precise, rational

import observer_design as od
from observer_design import Interval
from observer_design.engines.settled.jitter import Jitter
from observer_design.engines.stepwise.error_set import ErrorSet
from observer_design.model.records.record import Channels, Record, Window
from observer_design.model.records.signals import input_signal, reading_signal
from observer_design.tracking import schedule
from observer_design.tracking import settling as settling_rules
from observer_design.tracking.estimates import Estimates
from observer_design.tracking.settling import Settling
from observer_design.tracking.substitutes import substitutes_for

pytestmark = pytest.mark.filterwarnings("ignore::observer_design.InconsistentDataWarning")


@pytest.fixture
def settled(monkeypatch):
    """Collects the settled engine's estimates."""
    found, advance = [], Settling.advance

    def noted(*arguments):
        result = advance(*arguments)
        found.append(result[1])
        return result

    monkeypatch.setattr(Settling, "advance", noted)
    return found


def assert_contain(estimates, x):
    center, radius, alarms = (np.hstack(part) for part in zip(*estimates, strict=True))
    assert np.all(np.abs(precise(center) - x) <= radius) and np.isfinite(radius).all()
    assert not alarms.any()


def designed(plant):
    return od.design_observer(plant, memory=0)


def discrete(pole, **options):
    return od.Plant(([[pole]], [[1]], [[1]]), **{"dt": 1, "w": UNIT, "x0": UNIT} | options)


def settled_run(t, y, **bounds):
    """With a large gain, from an exact state of zero: the estimates, and the set that is then handed over."""
    plant, t = lag(1, w=UNIT, v=Interval(-0.05, 0.05), sample_time=1), np.array(t, dtype=float)
    record = Record(plant.replace(**bounds), input_signal(0, plant, t), reading_signal(y, ("y",), t), len(t))
    tracker, window = designed(plant)._tracker(record), record.window(0, t)
    state = tracker.begin(window.sample(0), ErrorSet.of(np.zeros(1), np.zeros((1, 1)), tracker.stepper.unknowns)).state
    with np.errstate(all="ignore"):
        run, estimates, _ = tracker.settling.advance(state, window, window.present[:, 1:])
        return estimates, tracker.settling.handed_over(state._replace(settled=run, latest=window.sample(-1)))


@pytest.mark.parametrize("fault", ["missing", "poor"])
@pytest.mark.parametrize("sample", [0, 1])
def test_a_prediction_stands_for_a_reading(monkeypatch, settled, fault, sample):
    monkeypatch.setattr("observer_design.tracking.scheme._SILENT_SAMPLES", (4, 64))
    # The state rests at an end of x0, and each reading pulls the estimate away from it as far as it can.
    plant = lag(0, w=UNIT, v=Interval(-0.125, 0.125), x0=Interval(90, 110), sample_time=0.125)
    noise, y = np.full(4, 0.125), np.full(4, 110 - 0.125)
    noise[: sample + 1], y[: sample + 1] = (0.125, np.nan) if fault == "missing" else (1e6, 110 - 1e6)
    designed(plant).run(0.125 * np.arange(4), y, v=Interval(-noise, noise))
    assert_contain(settled, 110)


def test_a_substitute_for_a_reading_with_huge_noise():
    at = Channels(lag(1))
    for noise in 2.0**40 + np.arange(4) * 2.0**-12:
        radii, present = np.array([[0, 0], [noise, noise]]), np.ones((1, 2), dtype=bool)
        window = Window(0, np.arange(2.0), np.zeros((at.count, 2)), radii, present)
        # The prediction's radius is 0.2, which the sum with the noise does not hold exactly.
        found = substitutes_for(window, present, np.zeros((1, 2)), radii[1:] + 0.2, np.zeros(1))
        assert np.all(radii[1:] + found[1] >= 0.2)


def test_a_substitute_covers_a_steps_own_w(settled):
    running = designed(discrete(0.9, H=[[1]], v=Interval(-0.1, 0.1))).start()
    running.step(0, None)
    running.step(1, 50.0, w=Interval(50, 50))
    for x0 in (-1, 1):
        assert_contain(settled, 50 + 0.9 * x0)


def test_a_reading_that_no_longer_fills_its_row_gets_a_substitute(settled):
    # The first sensor sees w, so its reading does not carry over to a row with other bounds on w.
    bounds = {"w": UNIT, "v": Interval.around(0, [0.1, 1]), "x0": Interval(99, 101), "sample_time": 0.1}
    running = designed(od.Plant(([[-0.125]], [[1]], [[1], [1]]), H=[[0.1], [0]], **bounds)).start()
    for time in 0.1 * np.arange(4):
        running.step(time, [100, np.nan], u_prev=12.5, w=Interval(-0.5, 0.5))
        running.step(time, [np.nan, 100], u_prev=12.5)
    assert_contain(settled[1:], 100)


def test_a_step_with_its_own_w_is_not_linked_to_the_reading():
    # The reading x + w of 0 leaves x = −w, so the next x + w is 0. Other bounds on w must not undo that.
    running = designed(discrete(1, H=[[1]], v=Interval(-1e-3, 1e-3), x0=Interval(-100, 100))).start()
    running.step(0, 0.0)
    assert running.step(1, None, w=Interval(0, 2)).contains([0.0])


def test_the_set_that_is_handed_over_has_the_latest_reading():
    _, errors = settled_run([0, 1], [0, 1], w=ZERO, v=Interval.around(0, np.array([[0, 1]])))
    assert 0.1 < errors.center[0] <= errors.radius[0]


@pytest.mark.parametrize("noise", [(1, 1), (9, 1), (1e12, 0), (0, 1e12)], ids=str)
@pytest.mark.parametrize("signs", [(1, 1), (1, -1)], ids=str)
def test_rows_of_one_instant_have_their_own_readings(noise, signs):
    # The state is 1 − e⁻ᵗ. Its largest w and a low reading both leave the estimate too low.
    t, x = [0, 1, 1], 1 - precise(np.e) ** -1
    radius = np.array([[0, *noise]], dtype=float)
    y = [0, *(float(x) - np.multiply(signs, noise))]
    v = Interval.around(0, radius * (1 + 1e-15) + 1e-15)
    estimates, _ = settled_run(t, y, v=v)
    assert_contain([estimates], x * (1 - 1e-15))


def test_a_row_whose_reading_lies_far_from_the_instants_last():
    # The first reading is exact, and the last one is far off within its noise.
    v = Interval.around(0, np.array([[0, 0, 100]]))
    estimates, _ = settled_run([0, 1, 1], [0, 0, 100], v=v)
    assert_contain([estimates], 0)


def test_an_earlier_row_whose_reading_is_mostly_offset():
    for offset in 1e12 * np.random.default_rng(0).uniform(1, 2, 8):
        v = Interval(np.array([[0, offset - 1, 0]]), np.array([[0, offset + 1, 0]]))
        estimates, _ = settled_run([0, 1, 1], [0, offset + 1, 0], w=ZERO, v=v)
        assert_contain([estimates], 0)


@pytest.mark.parametrize("has_gain", [False, True])
def test_rows_of_a_discrete_plant_are_steps_though_their_stamps_repeat(has_gain):
    plant = discrete(0.5, dt=1e-7, w=Interval(-0.01, 0.01), v=Interval(-0.1, 0.1), x0=ZERO)
    t, x = 1.7e9 + 1e-7 * np.arange(12), 2 - 2 * 0.5 ** np.arange(12)
    observer = od.IntervalObserver(plant, [[0.4]]) if has_gain else designed(plant)
    assert observer.run(t, np.where(np.arange(12) % 2, np.nan, x), 1.0).contains(x[None])


def test_added_stamps_keep_within_the_jitters_allowance(monkeypatch):
    spacing, shares, change = 2.0**-22, [], Jitter.change
    step = 41943.3 * spacing

    def noted(jitter, lengths):
        shares.append(np.abs(lengths - step).max() / jitter.allowance)
        return change(jitter, lengths)

    monkeypatch.setattr(Jitter, "change", noted)
    # Half of the long step is within one float of the designed step, but is no whole number of floats.
    t = 1.7e9 + spacing * np.cumsum([0, *[41943] * 6, 2 * 41943 - 1, 41943])
    designed(lag(1, w=Interval(-0.1, 0.1), v=UNIT, sample_time=step)).run(t, 0 * t)
    assert 0 < max(shares) <= 1


def test_a_long_step_fits_only_if_each_of_its_rounded_parts_does():
    spacing = 2.0**-22
    t = 1.7e9 + spacing * np.array([0, 2 * 41943 - 1])
    window = Record.without_readings(lag(1), 0.0, t).window(0, t)
    # The parts are 0.8 floats short on average, but the shorter one is 1.3.
    for allowance, fits in ((1.0, False), (1.4, True)):
        scheme = SimpleNamespace(most_spanned=2, longest_silence=2, kalman=None)
        grid = SimpleNamespace(step=41943.3 * spacing, allowance=allowance * spacing)
        assert len(schedule.bridged(scheme, grid, window, np.diff(t), np.zeros((1, 1)))) == fits


def test_the_narrowest_estimate_keeps_its_own_centre():
    estimates = Estimates(np.array([0.0, 0]), np.array([5.0, 1]), np.zeros(1, dtype=bool))
    center, radius, _ = estimates.narrowed(np.array([4.0, 3]), np.array([1.0, 5]))
    assert center.tolist() == [4, 0] and radius.tolist() == [1, 1]


def test_other_bounds_on_w_leave_a_reading_all_its_noise():
    plant = lag(1, H=[[0.1]], w=Interval.around(1e8 / 3, 1), v=UNIT)
    running, at = od.IntervalObserver(plant, [[1]]).start(), Channels(plant)
    old = Record.live(plant).window(0, np.zeros(1)).sample(0)
    for center, radius in np.random.default_rng(0).random((10, 2, 1)):
        new = running._live.samples.with_w(old, center, radius)
        H = rational(np.array([0.1, 1]))
        shift = H @ (rational(new.known[at.uncertain]) - rational(old.known[at.uncertain]))
        assert abs(shift) + H @ rational(old.radii) <= H @ rational(new.radii)


@pytest.mark.parametrize("noise", [0.1, 2])
@pytest.mark.parametrize("rows", [np.delete(np.arange(400), [300, 301]), np.insert(np.arange(400), 299, 299)])
def test_a_ramp_across_a_long_step_or_into_a_repeated_stamp(rows, noise):
    small, t, u = Interval(-0.01, 0.01), 0.1 * rows, 10.0 * (np.arange(len(rows)) >= 300)
    integrator = od.Plant(([[0]], [[1]], [[1]]), w=small, v=Interval(-noise, noise), x0=small, sample_time=0.1)
    x = np.append(0, np.cumsum(np.diff(t) * (u[1:] + u[:-1]) / 2))
    # The lost reading wakes the stepwise engine, so that the two take the odd step amid others.
    bounds = od.design_observer(integrator).run(t, np.where(rows == 297, np.nan, x), u, hold="linear")
    assert bounds.contains(x) and not bounds.alarms.any()


@pytest.mark.parametrize("seed", range(3))
def test_a_hand_over_after_a_substitute(monkeypatch, seed):
    ended, has_handed_over = Settling.ended, []

    def noted(*arguments):
        state, is_replaced = ended(*arguments)
        has_handed_over.append(is_replaced)
        return state, is_replaced

    monkeypatch.setattr(Settling, "ended", noted)
    monkeypatch.setattr(settling_rules, "_FAR_WIDER", np.inf)
    monkeypatch.setattr(settling_rules, "_WORTH_HANDING_OVER", np.inf)
    plant, count = od.Plant(([[0.5]], [[0]], [[1]]), G=[[1]], H=[[1]], dt=1, w=UNIT, x0=UNIT), 150
    # Disturbances at their ends, and readings that stop before the stepwise engine could rest.
    w, v = np.random.default_rng(seed).choice([-1, 1], size=(2, count))
    w[3:] = w[3]
    x = rational(np.ones(count))
    for k in range(count - 1):
        x[k + 1] = x[k] / 2 + int(w[k])
    y = x.astype(float) + w + v / 4
    y[3:] = np.nan
    bounds = od.design_observer(plant.replace(v=Interval(-0.25, 0.25))).run(np.arange(count), y[None])
    assert any(has_handed_over)
    assert np.all((rational(bounds.lower[0]) <= x) & (x <= rational(bounds.upper[0])))
