"""`smooth` holds the truth, and is as narrow as a linear program over the whole record that shares no code with it."""

import json

import control
import highspy
import numpy as np
import pytest
from support import (
    CORPUS,
    corpus_plant,
    geometric_mean,
    needs_corpus,
    random_plant,
    reference_trajectory,
    rough_times,
    stepped,
    with_dropouts,
)

import observer_design as od
from benchmarks import real_logs, smoothing
from benchmarks.exact_set import ExactSet
from observer_design import Interval

UNIT, NOISE = Interval(-1, 1), Interval(-0.1, 0.1)
MASS = od.Plant(([[1, 0.1], [0, 1]], [[0.005], [0.1]], [[1, 0]]), dt=0.1, w=UNIT, v=NOISE, x0=UNIT)
T = 0.1 * np.arange(40)
TRUTH = od.simulate(MASS, T, seed=0)
Y, U = np.array(TRUTH.outputs), np.zeros((1, len(T)))
OBSERVER = od.design_observer(MASS, memory=0)


def excess(bounds, exact, sample):
    """The width over the exact set's, as a geometric mean. The exact set must lie inside, up to its solver's error."""
    lower, upper = exact.hull(sample)
    tolerance = 1e-5 * (upper - lower)
    assert np.all(bounds.lower[:, sample] <= lower + tolerance) and np.all(upper - tolerance <= bounds.upper[:, sample])
    return geometric_mean(2 * bounds.radius[:, sample] / (upper - lower))


def exact_until(plant, t, y, u, last):
    return ExactSet(plant, *(part[..., : last + 1] for part in (t, y, u)))


def is_within(inner, outer):
    return np.all(inner.lower >= outer.lower) and np.all(inner.upper <= outer.upper)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_noise_at_the_ends_of_its_intervals(seed, discrete):
    plant, L = random_plant(seed, discrete=discrete)
    t = 0.05 * np.arange(30) if discrete else rough_times(seed, 30, 0.05)
    u = np.random.default_rng(seed).normal(size=(len(plant.inputs), len(t)))
    states, y = reference_trajectory(plant, t, u, seed)
    observer, y = od.IntervalObserver(plant, L if seed % 2 else None), with_dropouts(y, seed)
    run = observer.run(t, y, u)
    for lag in (None, seed):
        bounds = observer.smooth(t, y, u, lag=lag)
        assert bounds.contains(states) and not bounds.alarms.any() and is_within(bounds, run)
        assert bounds.radius.sum() < 0.9 * run.radius.sum()


def test_a_set_that_is_nearly_a_point():
    truth = od.simulate(MASS, T, seed=1, noise="corners")
    bounds = OBSERVER.smooth(T, truth.outputs)
    assert bounds.contains(truth.states) and np.median(bounds.radius[0]) < 1e-3


@needs_corpus
@pytest.mark.parametrize("name", ["tclab2_dowling", "ctdsx_ship", "ctdsx_pendula2", "dtdsx_slow_fast"])
def test_corpus_plants_against_the_exact_set(name):
    plant = corpus_plant(name)
    observer, (t, y, u) = od.design_observer(plant, memory=0), smoothing.simulated_log(plant, 90)
    whole, causal, exact = observer.smooth(t, y), observer.smooth(t, y, lag=0), ExactSet(plant, t, y, u)
    assert all(excess(whole, exact, k) < 1.05 for k in (0, 50, 75))
    assert all(excess(causal, exact_until(plant, t, y, u, k), k) < 1.05 for k in (3, 50, 75))


@pytest.mark.parametrize("lag", [0, 3])
def test_readings_beyond_the_lag_change_nothing(lag):
    bounds = OBSERVER.smooth(T, Y, lag=lag)
    other = OBSERVER.smooth(T, np.where(np.arange(40) > 20 + lag, np.nan, Y), lag=lag)
    # A run pads its rounding by blocks of samples.
    assert np.abs(bounds.upper - other.upper)[:, :21].max() < 1e-12
    assert excess(bounds, exact_until(MASS, T, Y, U, 20 + lag), 20) < 1.001


@pytest.mark.parametrize("size", [1e3, 1e9])
def test_the_first_sample_from_a_huge_x0(size):
    bounds = OBSERVER.smooth(T, Y, x0=Interval(-size, size))
    assert excess(bounds, ExactSet(MASS.replace(x0=Interval(-1e3, 1e3)), T, Y, U), 0) < 1.01


def test_a_window_spans_a_long_gap_and_a_slow_sensor():
    plant = od.Plant((np.eye(2), None, np.eye(2)), G=0.01 * np.eye(2), dt=1, w=UNIT, v=NOISE, x0=Interval(-9, 9))
    y = np.zeros((2, 130))
    y[1, :-1] = np.nan
    assert od.design_observer(plant, memory=0).smooth(np.arange(130), y).radius[1, 0] == pytest.approx(1.39, rel=0.01)


def test_limits_narrow_the_other_states_too():
    plant = MASS.replace(limits=Interval([-np.inf, TRUTH.states[1].min()], [np.inf, TRUTH.states[1].max()]))
    bounds = od.design_observer(plant, memory=0).smooth(T, Y)
    assert bounds.contains(TRUTH.states) and excess(bounds, ExactSet(plant, T, Y, U), 20) < 1.001
    assert bounds.radius[0].sum() < 0.95 * OBSERVER.smooth(T, Y).radius[0].sum()


@pytest.mark.parametrize("sign", [1, -1])
def test_one_sided_readings(sign):
    top = np.median(sign * Y)
    is_clipped, y = sign * Y >= top, sign * np.minimum(sign * Y, top)
    v = Interval(*np.sort(sign * np.array([np.where(is_clipped, -np.inf, -0.1), 0.1 + 0 * Y]), axis=0))
    plant, dropped = MASS.replace(v=v), np.where(is_clipped, np.nan, Y)
    bounds = OBSERVER.smooth(T, y, v=v)
    assert bounds.contains(TRUTH.states) and bounds.radius.sum() < 0.95 * OBSERVER.smooth(T, dropped).radius.sum()
    assert excess(bounds, ExactSet(plant, T, y, U), np.flatnonzero(is_clipped)[10]) < 1.001
    assert od.validate(plant, T, y) and not od.validate(MASS.replace(w=NOISE), T, y)

    # All else takes them as missing.
    observer, expected = od.design_observer(plant, memory=0), OBSERVER.run(T, dropped).upper
    assert np.allclose(observer.run(T, y).upper, expected, atol=1e-3)
    assert np.allclose(stepped(observer.start(), T, y, U)[1], expected, atol=1e-3)


def test_targets_that_are_outputs_and_combinations():
    plant, L = random_plant(1, discrete=True)
    t = 0.05 * np.arange(20)
    truth = od.simulate(plant.replace(v=Interval(plant.v.lower, plant.v.lower)), t, 1.0, seed=0)
    Z, y = np.ones((1, len(plant.A))) * [[1], [-2]], np.where(t == t[9], np.nan, truth.outputs)
    for targets, values in ((Z, Z @ truth.states), (plant.outputs, truth.outputs - plant.v.lower[:, None])):
        observer = od.IntervalObserver(plant, L, targets=targets)
        bounds = observer.smooth(t, y, 1.0)
        assert bounds.contains(values) and np.all(bounds.radius[:, :9] < observer.run(t, y, 1.0).radius[:, :9])


@pytest.mark.parametrize("kind", ["interval matrices", "pendulum"])
def test_models_that_are_not_exact(kind):
    plant, t = od.examples.pendulum(), 0.01 * np.arange(25)
    if kind == "interval matrices":
        A, C = Interval.around([[0, 1], [-4, -1]], [[0, 0], [0.5, 0.1]]), Interval.around([[1, 0]], [[0.02, 0]])
        plant, t = od.Plant((A, [[0], [1]], C), w=UNIT, v=NOISE, x0=Interval(-3, 3)), 10 * t
    observer = od.design_observer(plant)
    for noise in ("uniform", "corners"):
        truth = od.simulate(plant, t, seed=0, noise=noise)
        bounds, run = observer.smooth(t, truth.outputs), observer.run(t, truth.outputs)
        assert bounds.contains(truth.states) and not bounds.alarms.any() and is_within(bounds, run)
        assert bounds.radius[1, 0] < 0.5 * run.radius[1, 0]


def test_a_nonlinear_plant_with_a_short_lag():
    plant, t = od.examples.pendulum(), 0.01 * np.arange(60)
    truth = od.simulate(plant, t, 0.02, seed=1)
    assert od.design_observer(plant).smooth(t, truth.outputs, 0.02, lag=3).contains(truth.states)


@needs_corpus
def test_the_published_problems():
    problems = json.loads((CORPUS / "imperfect.json").read_text("utf-8"))
    two, six = problems["two_states"], problems["six_tanks"]
    bounds = {name: Interval(*two[name]) for name in ("w", "v", "x0")}
    plant = od.Plant((two["A"], None, two["C"]), G=two["G"], dt=1, **bounds)
    found = od.design_observer(plant).smooth(np.arange(20), two["y"], lag=0)
    assert 2 * found.radius[:, -1] == pytest.approx(two["exact_width_without_dA"], rel=0.005)

    def tanks(t, x, u, params):
        k, s, q = six["k"], np.sqrt(2 * six["g"]), np.sqrt(2 * six["g"] * x)
        flows = [u[0] - k * q[0], q[0] - q[1], k * (q[1] - q[2]), k * (q[2] - q[3] + s * u[1])]
        return x + six["h"] * np.array([*flows, k * (q[3] - q[4] + s * u[2]), k * (q[4] - q[5])])

    system = control.nlsys(tanks, lambda t, x, u, params: x[[1, 3, 4]], states=6, inputs=3, outputs=3, dt=1)
    plant = od.Plant(system, G=np.eye(6), **{name: Interval(*six[name]) for name in ("w", "v", "x0")})
    found = od.design_observer(plant).smooth(np.arange(20), six["y"], six["u"], lag=0)
    assert not found.alarms.any()
    assert np.all(2 * found.radius[:, -1] <= 1.05 * np.array(six["constrained_zonotope_width"]))


def test_a_contradiction_that_a_run_misses():
    # The state is constant. Each reading fits a loose observer's prediction, but no one state fits the two outer ones.
    plant = od.Plant(([[1]], None, [[1]]), dt=1, v=UNIT, x0=Interval(-9, 9))
    observer, t, y = od.IntervalObserver(plant, [[0.01]]), np.arange(30), np.zeros(30)
    y[[10, 14]] = -0.9, 1.2
    y[11:14] = np.nan
    run = observer.run(t, y)
    with pytest.warns(od.InconsistentDataWarning, match="t = 14 "):
        bounds = observer.smooth(t, y)
    assert not run.alarms.any() and np.flatnonzero(bounds.alarms).tolist() == [14]
    assert np.array_equal(bounds.upper[:, :15], run.upper[:, :15]) and np.all(bounds.radius[0, 15:] < 1.001)


@needs_corpus
@pytest.mark.parametrize(("name", "factor", "rows"), [("sine", 0.34, slice(600, 760)), ("step", 0.2, slice(0, 160))])
def test_half_of_the_least_factor_raises_an_alarm(name, factor, rows):
    plant = corpus_plant("tclab2_dowling")
    plant = plant.replace(w=Interval.around(0, factor / 2 * plant.w.radius), x0=Interval(-99, 99))
    with pytest.warns(od.InconsistentDataWarning):
        od.design_observer(plant, memory=0).smooth(*(part[..., rows] for part in real_logs.heater_log(name)))


def test_a_skipped_spike_is_a_dropped_reading():
    is_spike = np.arange(40) == 20
    with pytest.warns(od.InconsistentDataWarning, match="were skipped"):
        bounds = OBSERVER.smooth(T, Y + 10 * is_spike, on_alarm="skip")
    assert np.array_equal(bounds.alarms[0], is_spike)
    assert np.allclose(bounds.upper, OBSERVER.smooth(T, np.where(is_spike, np.nan, Y)).upper)


@pytest.mark.parametrize("failure", ["raises", "does nothing", "claims no solution"])
def test_a_solver_that_fails_leaves_sound_bounds(failure, monkeypatch):
    def fail(self):
        if failure == "raises":
            raise RuntimeError

    monkeypatch.setattr(highspy.Highs, "run", fail)
    if failure == "claims no solution":
        monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda self: highspy.HighsModelStatus.kInfeasible)
    bounds, run = OBSERVER.smooth(T, Y), OBSERVER.run(T, Y)
    assert bounds.contains(TRUTH.states) and not bounds.alarms.any() and is_within(bounds, run)
    assert np.median(bounds.radius / run.radius) > 0.9


def test_an_unstable_observer_does_not_warn_if_smoothing_holds_the_state():
    with pytest.warns(od.UnboundedWarning):
        od.IntervalObserver(MASS).run(T, Y)
    assert np.allclose(od.IntervalObserver(MASS).smooth(T, Y).upper, OBSERVER.smooth(T, Y).upper, atol=1e-3)


def test_the_progress_bar(capsys):
    OBSERVER.smooth(T, Y, progress=True)
    assert "Smoothing: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("lag", [-1, 0.5, True, "all"])
def test_a_bad_lag(lag):
    with pytest.raises(od.InputError, match="lag counts samples"):
        OBSERVER.smooth(T, Y, lag=lag)


@pytest.mark.parametrize("v", [Interval(-np.inf, 1), Interval(np.inf + 0 * Y, np.inf)])
def test_only_samples_of_v_may_have_an_open_end(v):
    with pytest.raises(od.InputError, match="clipped reading"):
        OBSERVER.smooth(T, Y, v=v)


def test_a_long_gap_on_an_unstable_plant():
    plant, t = od.Plant(([[2]], [[1]], [[1]]), dt=1, w=UNIT, v=NOISE, x0=UNIT), np.arange(80)
    bounds = od.design_observer(plant, memory=0).smooth(t, np.where((t > 9) & (t < 70), np.nan, 0))
    # Beyond ±1, no w can bring the state back to the later readings.
    assert bounds.radius.max() == pytest.approx(1, abs=0.01)


def test_a_sensor_that_is_always_one_sided_has_no_steady_radius():
    with pytest.raises(od.InputError, match="every sample"):
        od.design_observer(MASS.replace(v=Interval(-np.inf + 0 * Y, 0.1)))
