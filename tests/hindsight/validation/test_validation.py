"""`validate` finds the least factor, and calls a model wrong only with a proof."""

import pickle
from types import SimpleNamespace

import clarabel
import control as ct
import numpy as np
import pytest
from support import corpus_plant, needs_corpus, random_plant, reference_trajectory, rough_times, with_dropouts

import observer_design as od
from benchmarks import real_logs
from benchmarks.exact_set import ExactSet
from observer_design import Interval

UNIT = Interval(-1, 1)
WALK = od.Plant(([[0.0]], None, [[1.0]]), G=[[1.0]], w=UNIT, v=Interval(-0.5, 0.5), x0=UNIT, outputs=["level"])
T = np.arange(8.0)
JUMP = 4.0 * (T > 4)


# The jump of 4 in one step needs w + 2 v ≥ 4.
@pytest.mark.parametrize(("scale", "factor"), [("w", 3), ("v", 3), ("both", 2)])
def test_the_factor_in_closed_form(scale, factor):
    verdict = od.validate(WALK, T, JUMP, scale=scale)
    assert not verdict and 0.99 * factor < verdict.factor <= factor
    assert (verdict.span, verdict.sensor) == ((4, 5), "level")
    assert repr(pickle.loads(pickle.dumps(verdict))) == repr(verdict)


def test_a_failing_assert_shows_the_factor_and_the_place():
    with pytest.raises(AssertionError, match=r"factor 2\.99 on w, most strained at t = [45] in level"):
        assert od.validate(WALK, T, JUMP)
    assert "never a reason to shrink" in repr(od.validate(WALK, T, JUMP / 4))


def test_a_log_that_needs_no_disturbance():
    verdict = od.validate(WALK, T, 0 * T)
    assert verdict and verdict.factor == 0 and verdict.time is None


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_noise_at_the_ends_of_its_intervals_is_explained(seed, discrete):
    plant, _ = random_plant(seed, discrete=discrete)
    t = 0.05 * np.arange(60) if discrete else rough_times(seed, 60, 0.05)
    u = np.random.default_rng(seed).normal(size=(len(plant.inputs), len(t)))
    y = with_dropouts(reference_trajectory(plant, t, u, seed)[1], seed)
    verdict = od.validate(plant, t, y, u, scale="both")
    assert verdict and 0.8 < verdict.factor <= 1
    halved = {name: Interval.around(each.center, each.radius / 2) for name, each in (("w", plant.w), ("v", plant.v))}
    verdict_of_half = od.validate(plant.replace(**halved), t, y, u, scale="both")
    assert not verdict_of_half and verdict_of_half.factor == pytest.approx(2 * verdict.factor, rel=0.01)


@needs_corpus
@pytest.mark.parametrize(("name", "factor"), [("sine", 0.34), ("step", 0.2)])
def test_the_heater_logs(name, factor):
    plant, log = corpus_plant("tclab2_dowling"), real_logs.heater_log(name)
    verdict = od.validate(plant, *log)
    assert verdict and verdict.factor == pytest.approx(factor, abs=0.006)
    for share, is_empty in ((0.9, True), (1.05, False)):
        scaled = plant.replace(w=Interval.around(0, share * verdict.factor * plant.w.radius))
        assert ExactSet(scaled, *log).is_empty() == is_empty


@pytest.mark.parametrize(
    ("plant", "scale", "remedy"),
    [
        (WALK, "w", 'scale="v"'),
        (WALK.replace(v=Interval(0, 0)), "w", "Widen x0"),
        (WALK.replace(v=Interval(0, 0)), "both", "Widen x0"),
    ],
)
def test_if_no_factor_is_enough(plant, scale, remedy):
    verdict = od.validate(plant, T, 5 + 0 * T, scale=scale)
    assert not verdict and verdict.factor == np.inf and verdict.time == 0 and remedy in repr(verdict)


def test_limits_count():
    assert od.validate(WALK, T, T / 2) and not od.validate(WALK.replace(limits=Interval(-np.inf, 2)), T, T / 2)


def test_bounds_that_are_functions():
    plant = WALK.replace(w=Interval.around(0, lambda t: 2 + 0 * t))
    assert od.validate(plant, T, JUMP).factor == pytest.approx(1.5, rel=0.01)


@pytest.mark.parametrize("status", ["Solved", "PrimalInfeasible", "NumericalError"])
def test_a_solver_is_not_believed(status, monkeypatch):
    def solver(squares, cost, matrix, *rest):
        duals = np.random.default_rng(0).normal(size=matrix.shape[0])
        return SimpleNamespace(solve=lambda: SimpleNamespace(status=status, x=[5.0], z=duals))

    monkeypatch.setattr(clarabel, "DefaultSolver", solver)
    # The jump of 1.5 needs w ≥ 0.5, which short proofs find without that solver.
    with pytest.warns(UserWarning, match="no proof that there is none"):
        verdict = od.validate(WALK, T, 1.5 * (T > 4))
    assert verdict and 0.48 < verdict.factor <= 0.5 and "Split the log" in repr(verdict)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((WALK, T, None), {}, "y is needed"),
        ((WALK, T, T), {"scale": "x0"}, "scale must be"),
        ((od.Plant(([[0.0]], None, [[1.0]])), T, T), {}, "x0 is needed"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(od.InputError, match=message):
        od.validate(*arguments, **options)


@pytest.mark.parametrize(
    "change",
    [
        {"x0": Interval(-1e12, 1e12)},
        {"limits": Interval(-1e9, 1e9)},
        {"limits": Interval(-9, np.inf), "x0": Interval(0, 0)},
    ],
)
def test_bounds_that_do_not_bind_change_nothing(change):
    assert od.validate(WALK.replace(**change), T, JUMP).factor == pytest.approx(3, rel=0.01)


def test_a_fault_in_the_first_samples_after_a_huge_x0():
    # The second difference of the readings is 1.6, which needs 4 v ≥ 1.6.
    mass = od.Plant(([[0, 1], [0, 0]], None, [[1, 0]]), v=Interval(-0.1, 0.1), x0=Interval(-1e9, 1e9))
    assert od.validate(mass, T[:3], [1.6, 0, 0], scale="v").factor == pytest.approx(4, rel=0.01)
    assert not od.validate(mass, T, 1.6 * (T == 0), scale="v")


@pytest.mark.parametrize(
    ("plant", "size", "factor"), [(WALK, 1e10, 1e10), (WALK.replace(w=Interval(-1e-10, 1e-10)), 2, 1e10)]
)
def test_a_huge_factor_is_not_taken_for_none(plant, size, factor):
    verdict = od.validate(plant, T, size * (T > 4))
    assert verdict.factor == pytest.approx(factor, rel=0.01) and verdict.time in (4, 5)


@pytest.mark.parametrize("faulty", range(3))
def test_the_sensor_that_contradicts_two_others(faulty):
    plant = od.Plant(([[-1, 0], [0, -1]], np.eye(2), [[1, 0], [0, 1], [1, 1]]), w=UNIT, v=Interval(-0.1, 0.1), x0=UNIT)
    y = np.zeros((3, 8))
    y[faulty, 4] = 5
    verdict = od.validate(plant, 0.01 * T, y)
    assert verdict.factor == np.inf and verdict.sensor == f"y[{faulty}]"


@pytest.mark.parametrize("scale", ["w", "v", "both"])
def test_data_that_fit_at_a_single_point(scale):
    # Only x0 = 1 and w = 1, 1 give these readings.
    plant = od.Plant(([[1.0]], None, [[1.0]]), G=[[1.0]], H=[[1.0]], w=UNIT, x0=UNIT, dt=1)
    assert od.validate(plant, [0, 1], [2.0, 3.0], scale=scale)


@pytest.mark.parametrize("scale", ["w", "v", "both"])
def test_an_overload_value(scale):
    plant, t = od.examples.heater_board(), np.arange(10.0)
    verdict = od.validate(plant, t, np.where(t == 5, 9.9e37, 0), scale=scale)
    assert not verdict and verdict.factor >= 1000 and verdict.time == 5


def test_short_proofs_stand_in_for_a_solver_that_fails(monkeypatch):
    failure = SimpleNamespace(status="NumericalError")
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *_: SimpleNamespace(solve=lambda: failure))
    verdict = od.validate(WALK, T, JUMP)
    assert not verdict and 2.9 < verdict.factor <= 3 and (verdict.time, verdict.sensor) == (5, "level")

    # A run treats one-sided readings as missing, so only a window shows that the level cannot reach 9 by then.
    v = Interval(np.where(T == 5, -np.inf, -0.5)[None], 0.5)
    verdict = od.validate(WALK.replace(v=v), T, 9.0 * (T == 5))
    assert not verdict and 7.7 < verdict.factor <= 8


def across_a_gap(gap):
    return 0.02 * np.arange(120) + gap * (np.arange(120) >= 60)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gap", [20, 200])
@pytest.mark.parametrize("row", [30, 60, 62, 100])
def test_each_stretch_is_checked_after_a_gap_on_an_unstable_plant(gap, row):
    plant, t, y = od.examples.cart_pendulum().replace(x0=UNIT), across_a_gap(gap), np.zeros((2, 120))
    y[0, row] = 0.1
    verdict = od.validate(plant, t, y, scale="v")
    # The stretch alone, from a state that may be anything that matters, is the reference.
    alone = slice(0, 60) if row < 60 else slice(60, None)
    expected = od.validate(plant.replace(x0=Interval(-1e3, 1e3)), t[alone], y[:, alone], scale="v").factor
    assert not verdict and verdict.span[0] <= t[row] <= verdict.span[1]
    assert verdict.factor == pytest.approx(expected, rel=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_a_state_that_is_found_again_may_be_anywhere(seed):
    plant, t = od.examples.cart_pendulum(), across_a_gap(200)
    far = plant.replace(x0=Interval.around(100 * np.random.default_rng(seed).normal(size=4), 1))
    halves = [od.simulate(each, t[:60], seed=seed, noise="corners").outputs for each in (plant, far)]
    verdict = od.validate(plant, t, np.hstack(halves), scale="both")
    assert verdict and 0.8 < verdict.factor <= 1 and not verdict.unchecked


def test_readings_that_cannot_be_checked_are_named():
    plant, t, y = od.examples.cart_pendulum().replace(x0=UNIT), across_a_gap(200)[:61], np.zeros((2, 61))
    with pytest.warns(UserWarning, match="could not check the readings at t = 201.2"):
        verdict = od.validate(plant, t, y)
    assert verdict and verdict.unchecked == ((t[60], t[60]),) and "not checked" in repr(verdict)


@pytest.mark.parametrize("kind", ["interval", "nonlinear"])
def test_a_model_that_is_not_exact_can_be_refuted(kind):
    # From 10, the factor explains a step of 1, and w the same again.
    if kind == "interval":
        model, extra = (od.Interval.around([[1.0]], 0.1), None, [[1.0]]), {"dt": 1}
    else:
        model = ct.nlsys(lambda t, x, u, params: params["a"] * x, states=1, inputs=0, outputs=1, dt=1)
        extra = {"params": {"a": od.Interval(0.9, 1.1)}}
    plant = od.Plant(model, G=[[1.0]], w=od.Interval(-1, 1), x0=od.Interval(9.99, 10.01), **extra)
    for jump, least in ((4, 3), (1.5, 0.5), (0.5, 0)):
        verdict = od.validate(plant, range(4), [10, 10, 10, 10 + jump])
        assert bool(verdict) == (least < 1) and 0.8 * least <= verdict.factor <= least
        assert verdict.time == (3 if least else None)
    assert "No factor up to 1000" in od.validate(plant, range(2), [20, 20]).remedy


@needs_corpus
def test_the_pendulum_with_a_wrong_parameter():
    (t, angle), plant = real_logs.columns("pendulum_swing"), real_logs.pendulum()
    assert od.validate(plant, t, angle)
    assert not od.validate(plant.replace(params={"gravity_per_length": od.Interval(50, 52)}), t, angle)


@pytest.mark.parametrize("row", [5, 59, 60, 61, 79, 80, 130, 299])
def test_a_log_in_parts_gives_the_verdict_of_the_whole(row, monkeypatch):
    plant, t = od.examples.dc_motor(), 0.01 * np.arange(300)
    y = np.array(od.simulate(plant, t, seed=0).outputs)
    y[0, row] += 3 * plant.v.radius[0] + 0.05
    whole = od.validate(plant, t, y, scale="v")
    monkeypatch.setattr("observer_design.hindsight.validation.whole_log._MOST_UNKNOWNS", 1)
    parts = od.validate(plant, t, y, scale="v")
    assert not parts and parts.time == whole.time and 0.85 <= parts.factor / whole.factor <= 1.001
