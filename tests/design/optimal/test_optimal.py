import pickle
import warnings

import mpmath
import numpy as np
import pytest
from support import EXPECTED, corpus_names, corpus_plant, geometric_mean, needs_corpus, reference_trajectory, stepped

import observer_design as od
from observer_design.design.optimal import observer as optimal

# Its references let w change too seldom to reach the fastest state: see the test of that below.
TAPE = "ctdsx_magnetic_tape"
UNIT, SMALL = od.Interval(-1, 1), od.Interval(-0.05, 0.05)


def assert_sound_and_touched(observer, samples=60, share=0.005):
    t = observer.plant.sample_time * np.arange(samples)
    worst = od.worst_case(observer, t, state=-1)
    bounds = observer.run(t, worst.outputs)
    assert bounds.contains(worst.states)
    assert bounds.upper[-1, -1] - worst.states[-1, -1] <= share * bounds.radius[-1, -1] + 1e-7


@pytest.mark.parametrize("name", corpus_names(lambda expected: expected["states"] <= 60))
def test_the_corpus(name):
    observer, expected = od.design_observer(corpus_plant(name)), EXPECTED[name]
    radius, trusted = observer.steady_radius(), slice(3 if name == TAPE else None)
    assert np.isfinite(radius).all()
    # The radius is the lesser of the optimised filter's and the Kalman filter's, so ask for a real improvement.
    assert observer.fallback is None
    assert geometric_mean(radius / observer.kalman_radius) <= 0.99
    if "kalman_radius" in expected:
        assert geometric_mean((radius / expected["kalman_radius"])[trusted]) <= 1.02
    if "radius_limit" in expected:
        assert np.all(radius >= np.array(expected["radius_limit"]) * (1 - 1e-4))
        assert geometric_mean((radius / expected["radius_limit"])[trusted]) <= 1.02
    if "radius_limit" in expected or name == "ctdsx_drum_boiler":
        ratio = radius / od.radius_limit(observer.plant)
        assert np.all((ratio >= 1) & (ratio <= 1.05))
    # After 30 samples the bound is still the adaptive one, whose reductions cost a little.
    assert_sound_and_touched(observer, 30, share=0.02)


@needs_corpus
def test_the_magnetic_tape_hides_more_than_its_reference_limit():
    plant = corpus_plant(TAPE)
    model = np.vstack([np.hstack([plant.A, plant.G]), np.zeros(5)])

    def after(pulses):
        x = mpmath.zeros(5, 1)
        for w, microseconds in pulses:
            x[4] = w
            x = mpmath.expm(mpmath.matrix(model.tolist()) * microseconds / 10**6) * x
        return np.array(x.tolist(), dtype=float)[:4, 0]

    # From rest, inside one step: w = −1 for 20 µs, then +1 until the measured x₂ crosses zero.
    with mpmath.workdps(50):
        x = after([(-1, 20), (1, mpmath.mpf("2.6"))])
    assert np.all(np.abs(plant.C @ x) <= plant.v.upper)
    assert x[3] > 8 * EXPECTED[TAPE]["radius_limit"][3]
    assert x[3] <= od.radius_limit(plant)[3]


def test_the_double_integrator():
    observer = od.design_observer(od.examples.double_integrator())
    assert observer.steady_radius() == pytest.approx([0.01, 0.2], rel=0.01)
    assert od.radius_limit(observer.plant) == pytest.approx([0.01, 0.2], rel=0.001)
    assert str(observer).splitlines()[3].split() == ["velocity", "0.2", "0.2", "1.000"]
    assert np.array_equal(pickle.loads(pickle.dumps(observer)).steady_radius(), observer.steady_radius())
    assert np.all(observer.steady_radius(0.5) >= od.radius_limit(observer.plant, 0.5))


def test_the_published_discrete_plant():
    A = [[0.3, -0.7], [0.6, -0.5]]
    plant = od.Plant((A, np.eye(2), [1, 0]), dt=1, w=od.Interval(-0.5, 0.5), v=od.Interval(-0.1, 0.1))
    assert 2 * od.design_observer(plant).steady_radius() == pytest.approx([0.2, 1.934], rel=0.01)


AWKWARD = {
    "noise-free sensor": {"sys": ([[0, 1], [-1, -1]], [0, 1], [1, 0]), "v": None},
    "noise-free twins": {"sys": ([[0, 1], [0, 0]], [0, 1], [[1, 0], [2, 0]]), "v": None},
    "redundant sensors": {"sys": ([[0, 1], [0, 0]], [0, 1], [[1, 0], [1, 0], [0, 0]])},
    "unreached state": {"sys": ([[-1, 0], [1, -2]], [0, 1], [0, 1])},
    "unreached unstable state": {"sys": ([[1, 0], [1, -2]], [0, 1], [0, 1])},
    "constant bias": {"sys": ([[0, 0], [1, -2]], [0, 1], [0, 1])},
    "no disturbance": {"sys": ([[0, 1], [0, 0]], [0, 1], [1, 0]), "w": None},
    "nonzero H": {"sys": ([[0, 1], [-1, -1]], [0, 1], [1, 0], [[0.3]])},
    "discrete H": {"sys": ([[1, 0.1], [0, 0.9]], [0, 1], [1, 0], [[0.3]]), "dt": 0.1},
    "singular A": {"sys": ([[0, 1], [0, 0]], [0, 1], [1, 0]), "dt": 0.1},
    "mixed units": {"sys": ([[0, 1e6], [-1e-6, -1]], [0, 1e-6], [1, 0])},
    "no sensors": {"sys": ([[-1, 1], [0, -2]], [0, 1], np.zeros((0, 2)))},
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_plants(case):
    plant = od.Plant(**{"w": UNIT, "v": SMALL, "x0": UNIT, "sample_time": 0.1} | AWKWARD[case])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        observer = od.design_observer(plant)
    radius, limit = observer.steady_radius(), od.radius_limit(plant)
    assert np.all(limit <= radius)
    # A mode that w does not reach and that does not decay can hide x0, which the limit leaves out.
    has_undisturbed_mode = case in ("unreached unstable state", "constant bias", "no disturbance")
    if not has_undisturbed_mode:
        assert np.all(radius <= 1.02 * limit + 1e-6)
    t, u = 0.1 * np.arange(100), np.ones((1, 100))
    x, y = reference_trajectory(plant, t, u, 0)
    assert observer.run(t, y, u).contains(x)
    settled = observer.run(0.1 * np.arange(4000), np.zeros((len(plant.C), 4000))).radius[:, -1]
    if has_undisturbed_mode:  # The gains that follow the error set may learn such a mode better than fixed ones.
        assert np.all(settled <= 1.001 * radius + 2e-4)
    else:
        assert settled == pytest.approx(radius, rel=1e-3, abs=1e-6)
    assert_sound_and_touched(observer)


@pytest.mark.parametrize("samples", [1, 2, 5, 40])
def test_a_huge_x0(samples):
    plant = od.examples.cart_pendulum()
    x0 = od.Interval.around(0, 1e4 * od.design_observer(plant).steady_radius())
    assert_sound_and_touched(od.design_observer(plant.replace(x0=x0)), samples)


@pytest.mark.parametrize("name", ["quadruple_tank", "cart_pendulum", "heater_board"])
def test_the_first_bounds_are_no_wider_than_without_sensors(name):
    plant = getattr(od.examples, name)()
    observer, t = od.design_observer(plant), plant.sample_time * np.arange(300)
    y, u = np.zeros((len(plant.C), 300)), np.zeros((len(plant.inputs), 300))
    bounds = observer.run(t, y)
    with warnings.catch_warnings(action="ignore", category=od.UnboundedWarning):
        assert np.all(0.99 * bounds.radius <= od.IntervalObserver(plant).run(t).radius)
    assert stepped(observer.start(), t, y, u)[1] == pytest.approx(bounds.upper, rel=1e-6)
    for samples in (1, 3, 30):
        assert_sound_and_touched(observer, samples)


@pytest.mark.parametrize(
    ("C", "noise", "expected"),
    [
        ([[2, 0]], [0.002], 0.001),
        ([[1, 0], [1, 0]], [0.001, 0.5], 0.001),
        ([[1, 0]], [0.0], 0.0),
    ],
)
def test_a_measured_state_is_as_narrow_as_its_sensor_from_the_first_sample(C, noise, expected):
    v, x0 = od.Interval.around(0, noise), od.Interval(-100, 100)
    plant = od.Plant(([[0, 1], [-4, -1]], [[0], [1]], C), w=od.Interval(-10, 10), v=v, x0=x0, sample_time=0.05)
    observer, t = od.design_observer(plant), 0.05 * np.arange(60)
    truth = od.simulate(plant, t, u=np.ones(60), seed=0, noise="corners")
    bounds = observer.run(t, truth.outputs, u=np.ones(60))
    assert bounds.contains(truth.states)
    assert np.all(bounds.radius[0] <= 1.02 * expected + 1e-6)
    live = stepped(observer.start(), t, np.atleast_2d(truth.outputs), np.ones((1, 60)))
    assert live[1] == pytest.approx(bounds.upper, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("steps", [[], [1, 1], [1, 0.7, 0, 3]])
def test_the_worst_case_touches_the_first_bounds_of_a_measured_state(dt, side, steps):
    A, v = [[0.9, 0.3], [-0.4, 0.7]], od.Interval(0.299, 0.301)
    uncertainty = {"w": od.Interval(-5, 10), "v": v, "x0": od.Interval(-50, 100), "sample_time": 0.05}
    plant = od.Plant((A, [[0], [1]], [[3, 0]], [[2]]), G=[[1], [1]], H=[[1e-4]], dt=dt, **uncertainty)
    observer = od.design_observer(plant, memory=4)
    t = 0.05 * (np.arange(len(steps) + 1) if dt else np.cumsum([0, *steps]))
    worst = od.worst_case(observer, t, np.cos(t), state=0, side=side)
    bounds = observer.run(t, worst.outputs, np.cos(t))
    assert bounds.contains(worst.states)
    assert bounds.radius[0, -1] <= 1.02 * (0.001 + 7.5e-4) / 3
    assert abs(getattr(bounds, side)[0, -1] - worst.states[0, -1]) <= 0.005 * bounds.radius[0, -1]


@pytest.mark.parametrize("dropped", [[0], [1], [0, 1]])
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_the_first_bounds_hold_when_a_measured_state_loses_a_reading(dropped, side):
    uncertainty = {"w": od.Interval(-10, 10), "v": od.Interval(0.299, 0.301), "x0": od.Interval(-50, 100)}
    plant = od.Plant(([[0, 1], [-4, -1]], [[0], [1]], [[1, 0], [1, 0]]), sample_time=0.05, **uncertainty)
    observer, t = od.design_observer(plant, memory=4), 0.05 * np.arange(4)
    worst = od.worst_case(observer, t, state=0, side=side)
    y = np.array(worst.outputs)
    y[dropped, ::2] = np.nan
    bounds = observer.run(t, y)
    lower, upper = stepped(observer.start(), t, y, np.zeros((1, 4)))[:2]
    assert bounds.contains(worst.states)
    assert np.all((lower <= worst.states) & (worst.states <= upper))
    assert np.all(bounds.radius[0, 1::2] <= 1.02 * 0.001)


def test_an_undetectable_plant_names_its_mode():
    plant = od.Plant(([[0.25, 0], [0, -1]], [1, 1], [0, 1]), w=UNIT, v=SMALL, states=["drift", "seen"])
    with pytest.raises(od.InfeasibleError, match=r"mode at 0.25 \(in drift\)"):
        od.design_observer(plant, 0.1)
    with pytest.raises(od.InputError, match="sample_time is needed"):
        od.design_observer(plant)
    with pytest.raises(od.InfeasibleError, match="another sample_time"):
        od.design_observer(od.Plant(([[0, 1], [-1, 0]], [0, 1], [1, 0]), w=UNIT, v=SMALL), np.pi)


def test_more_memory_is_tighter():
    radii = [od.design_observer(od.examples.double_integrator(), memory=m).steady_radius()[1] for m in (0, 2, 8)]
    assert radii[0] > radii[1] > radii[2]


def test_a_failed_optimisation_falls_back_and_says_so(monkeypatch):
    def fail(*arguments):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(optimal, "best_filter", fail)
    with pytest.warns(UserWarning, match="falls back to the Kalman filter"):
        observer = od.design_observer(od.examples.cart_pendulum())
    assert "falls back" in str(observer)
    assert np.array_equal(observer.steady_radius(), observer.kalman_radius)
    assert_sound_and_touched(observer)
