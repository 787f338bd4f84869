"""Bounds that follow the data, through the public calls. All records are simulated."""

import copy
import warnings
from fractions import Fraction

import control as ct
import mpmath
import numpy as np
import pytest
from exact import rational
from support import needs_corpus, random_plant, reference_trajectory, stepped

import observer_design as od
from benchmarks.following import shared_cases
from observer_design import Interval
from observer_design.enclosures.box import Box
from observer_design.enclosures.turns import in_the_turn_of, near_zero, turned_ends
from observer_design.engines.stepwise.cutting import Piece
from observer_design.model.targets import as_targets
from observer_design.tracking.state import Cuts
from observer_design.tracking.turning import Turning

SMALL = Interval(-0.01, 0.01)


def plant_of(update, output, x0, w, v, inputs=0, dt=1, **more):
    n = len(x0[0])
    system = ct.nlsys(update, output, states=n, inputs=inputs, outputs=len(v), dt=dt)
    return od.Plant(system, G=np.eye(n), w=Interval.around(0, w), v=Interval.around(0, v), x0=Interval(*x0), **more)


def unicycle(**more):
    """It starts anywhere, and reads its range to one beacon."""

    def drive(t, x, u, p):
        return [x[0] + np.cos(x[2]), x[1] + np.sin(x[2]), x[2] + 0.2]

    def ranges(t, x, u, p):
        return [np.hypot(x[0] - east, x[1] - north) for east, north in ((6, 12), (-2, -5), (-10, 3))]

    return plant_of(drive, ranges, ([-5, -5, -np.pi], [5, 5, np.pi]), [1e-3] * 3, [0.03] * 3, **more)


def record_of(plant, count, seed, noise="uniform"):
    t = np.arange(count) * (plant.dt or 0.05)
    truth = od.simulate(plant, t, seed=seed, noise=noise)
    y = np.array(truth.outputs, ndmin=2)
    y[np.arange(len(y))[:, None] != np.arange(count) % len(y)] = np.nan
    return t, truth.states, y


def oscillator():
    def rate(t, x, u, p):
        return [x[1], p["mu"] * (1 - x[0] ** 2) * x[1] - x[0]]

    options = {"dt": 0, "params": {"mu": Interval(0.5, 1.5)}, "constants": ["mu"]}
    return plant_of(rate, lambda t, x, u, p: x[:1], ([-1, -1], [1, 1]), [0.04] * 2, [0.2], **options)


def test_a_constant_gain_has_the_exact_interval():
    random = np.random.default_rng(0)
    u = random.uniform(-2, 2, 60)
    y = 2 * u + random.uniform(-0.1, 0.1, 60)
    plant = plant_of(lambda t, x, u, p: x, lambda t, x, u, p: x * u, ([0], [5]), [0], [0.1], inputs=1)
    bounds = od.design_observer(plant).run(np.arange(60), y, u)
    assert bounds.upper[0] == pytest.approx(np.minimum.accumulate(np.minimum(y / u + 0.1 / abs(u), 5)), abs=1e-11)
    assert bounds.lower[0] == pytest.approx(np.maximum.accumulate(np.maximum(y / u - 0.1 / abs(u), 0)), abs=1e-11)


@pytest.mark.parametrize("noise", ["uniform", "corners"])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("ignore::observer_design.InconsistentDataWarning")
def test_pieces_find_a_robot_from_anywhere(seed, noise):
    t, x, y = record_of(unicycle(), 25, seed, noise)
    bounds = od.design_observer(unicycle()).run(t, y)
    assert bounds.contains(x) and not bounds.alarms.any() and bounds.radius[:2, -1].max() < 0.1


def test_pieces_are_merged_once_one_set_will_do(tmp_path):
    t, x, y = record_of(unicycle(angles=["x[2]"]), 30, 3)
    observer = od.design_observer(unicycle(angles=["x[2]"]))
    running, sizes, bounds = observer.start(), [], observer.run(t, y)
    for k in range(30):
        assert running.step(t[k], y[:, k]).upper == pytest.approx(bounds.upper[:, k])
        running.save(tmp_path / "state.npz")
        sizes.append((tmp_path / "state.npz").stat().st_size)
        running = observer.resume(tmp_path / "state.npz") if k < 4 else running
    assert bounds.contains(x) and sizes[-1] < max(sizes) / 2


def test_another_observer_resumes_from_the_box(tmp_path):
    plant = oscillator()
    t, x, y = record_of(plant, 12, 0)
    running = od.design_observer(plant).start()
    stepped(running, t[:11], y[:, :11], np.zeros((0, 11)))
    running.save(tmp_path / "state.npz")
    other = od.design_observer(plant, targets=["x[1]"]).resume(tmp_path / "state.npz")
    assert other["x[1]"].radius <= running["x[1]"].radius * (1 + 1e-9) and other.step(t[11], y[:, 11]).contains(
        x[1, 11]
    )


@pytest.mark.parametrize(
    ("build", "targets"), [(unicycle, None), (oscillator, None), (oscillator, {"sum": [1, 1], "y": "y[0]"})]
)
def test_a_reading_never_widens_a_bound(build, targets):
    t, _, y = record_of(build(), 20, 5)
    running = od.design_observer(build(), targets=targets).start()
    for time, value in zip(t, y.T, strict=True):
        without, found = copy.copy(running).step(time, None), running.step(time, value)
        assert np.all((without.lower <= found.lower) & (found.upper <= without.upper))


def test_a_piece_that_is_lost_takes_the_others_with_it():
    # The half that holds the truth cannot be enclosed, so the other must not stand for the whole.
    def update(t, x, u, p):
        return np.where(x > 0, x, -1 / (x + 0.5)) if t else x

    plant = plant_of(update, lambda t, x, u, p: x**2, ([-1], [1]), [0], [0.1])
    with pytest.warns(od.UnboundedWarning, match="t = 2"):
        assert od.design_observer(plant).run([0, 1, 2], [0.25, 0.25, np.nan]).contains([-0.4, -0.4, -10])


def test_a_faulty_reading_is_blamed_and_the_run_recovers():
    plant = unicycle().replace(x0=Interval.around([0, 0, 1], 0.1))
    t = np.arange(40)
    truth = od.simulate(plant, t, seed=0)
    y = np.array(truth.outputs)
    y[1, 10] += 0.5
    with pytest.warns(od.InconsistentDataWarning):
        used, skipped = (od.design_observer(plant).run(t, y, on_alarm=policy) for policy in ("use", "skip"))
    assert np.argwhere(skipped.alarms).tolist() == [[1, 10]] == np.argwhere(used.alarms[:, :11]).tolist()
    assert skipped.contains(truth.states) and not used.alarms[:, 25:].any()
    assert np.all(np.abs(used.center - truth.states)[:, -1] <= used.radius[:, -1])


def test_a_reading_that_cannot_be_enclosed_is_left_out():
    plant = plant_of(
        lambda t, x, u, p: x, lambda t, x, u, p: [np.sqrt(x[0]), x[1]], ([-1, -1], [1, 1]), [0, 0], [0.1, 0.1]
    )
    with pytest.warns(od.UnboundedWarning, match="reading could not be used at t = 0.*sqrt"):
        bounds = od.design_observer(plant, pieces=1).run([0], [[0.5], [0.0]])
    assert bounds.radius[:, 0] == pytest.approx([1, 0.1])


def test_a_state_that_leaves_its_limits_warns():
    plant = plant_of(lambda t, x, u, p: x + 1, lambda t, x, u, p: x, ([0], [0.1]), [0], [1], limits=Interval(0, 2.5))
    with pytest.warns(od.InconsistentDataWarning, match="wholly outside its limits, first at t = 3"):
        assert od.IntervalObserver(plant).run(np.arange(6)).lower[0, -1] == 2.5


def spring_chain():
    def rate(t, x, u, p):
        springs = np.sin(np.diff(np.append(0, x[:5])))
        return np.concatenate([x[5:], np.append(springs[1:], 0) - springs - 0.5 * x[5:]])

    return plant_of(rate, lambda t, x, u, p: x[4:5], ([-0.25] * 10, [0.25] * 10), [0] * 5 + [0.01] * 5, [0.01], dt=0)


def test_a_chain_of_springs_is_narrow():
    t = 0.25 * np.arange(60)
    truth = od.simulate(spring_chain(), t, seed=0)
    bounds = od.design_observer(spring_chain()).run(t, truth.outputs)
    assert bounds.contains(truth.states) and bounds.radius[:, -1].max() < 0.1


def test_bounds_that_linearising_keeps_wide_warn_once():
    plant, t = spring_chain().replace(x0=Interval(-1, 1)), 0.25 * np.arange(70)
    with pytest.warns(od.UnboundedWarning, match=r"bounds on x\[\d\].* stay wide at t = \d.*pieces=") as warned:
        od.design_observer(plant, pieces=1, kept_readings=2).run(t, np.zeros(70))
    assert len(warned) == 1


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_kept_readings_on_a_linear_plant(seed, discrete):
    plant, _ = random_plant(seed, discrete=discrete)
    plant, t = plant.replace(sample_time=plant.dt or 0.05), 0.05 * np.arange(25)
    u = np.random.default_rng(seed).normal(size=(len(plant.inputs), 25))
    x, y = reference_trajectory(plant, t, u, seed, digits=50)
    y[:, 7] = np.nan
    observer = od.design_observer(plant, memory=0, kept_readings=8 * len(plant.A))
    bounds, usual = observer.run(t, y, u), od.design_observer(plant, memory=0).run(t, y, u)
    assert np.all((bounds.lower <= x) & (x <= bounds.upper)) and not bounds.alarms.any()
    assert np.all(bounds.radius <= 1.001 * usual.radius) and bounds.radius.mean() < 0.98 * usual.radius.mean()
    lower, upper, *_ = stepped(observer.start(), t, y, u)
    assert np.all((lower <= x) & (x <= upper)) and upper == pytest.approx(bounds.upper, abs=1e-6)


def test_a_live_step_with_its_own_w_is_not_linked_to_the_last_reading():
    # The reading shows that its own w was 1. The step's w is said to be anything.
    plant = od.Plant(([[0]], [[1]], [[1]], [[1]]), dt=1, w=Interval(-1, 1), v=SMALL, x0=SMALL)
    running = od.design_observer(plant, memory=0, kept_readings=4).start()
    running.step(0, 1.0)
    assert running.step(1, None, w=Interval(-2, 2)).contains([-2])


def test_the_present_reading_cuts_a_linear_plant_by_default():
    plant = od.examples.dc_motor()
    t = plant.sample_time * np.arange(300)
    truth = od.simulate(plant, t, seed=0)
    observer = od.design_observer(plant, memory=0)
    bounds = observer.run(t, truth.outputs)
    assert bounds.contains(truth.states) and np.all(
        np.abs(bounds.center[0] - truth.outputs) + bounds.radius[0] <= 1.001 * plant.v.radius
    )


def test_a_measured_state_of_a_linear_plant_stays_inside_its_prediction():
    plant = od.Plant(([[0.9]], [[1]], [[2]]), dt=1, w=SMALL, v=Interval(-0.2, 0.2), x0=Interval(-1, 1))
    bounds = od.design_observer(plant, memory=0).run([0], [2.1])
    assert (bounds.lower.item(), bounds.upper.item()) == pytest.approx((0.95, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kept_readings": -1}, "zero or more"),
        ({"pieces": 0}, "one or more"),
        ({"kept_readings": 10**6}, "at most 1024"),
        ({"pieces": 2}, "nonlinear"),
    ],
)
def test_bad_efforts_are_refused(options, message):
    with pytest.raises(od.InputError, match=message):
        od.design_observer(od.examples.dc_motor(), **options)


def test_an_output_that_is_a_target_holds_its_exact_value():
    plant = plant_of(lambda t, x, u, p: x, lambda t, x, u, p: [x[0] ** 2 - x[0] + 0.1], ([0], [1]), [0], [9])
    bounds = od.IntervalObserver(plant, targets=["y[0]"]).run([0])
    assert bounds.lower.item() <= Fraction(0.1) - Fraction(1, 4) and bounds.upper.item() >= 0.1


def test_whole_turns_are_added_with_their_rounding():
    angles, turns = np.random.default_rng(0).uniform(-3, 3, 20), np.arange(-10.0, 10) * 1e5
    for lower, angle, count, upper in zip(
        *(
            each.tolist()
            for each in (turned_ends(angles, angles, turns)[0], angles, turns, turned_ends(angles, angles, turns)[1])
        ),
        strict=True,
    ):
        with mpmath.workdps(40):
            assert lower <= angle + 2 * mpmath.pi * count <= upper


def test_a_set_that_is_turned_keeps_its_angle():
    plant = plant_of(lambda t, x, u, p: x, lambda t, x, u, p: x, ([0], [1]), [0], [1], angles=["x[0]"])
    for angle in 1e6 * np.random.default_rng(0).uniform(1, 2, 5):
        piece = Piece.of(Box(np.array([angle]), np.array([angle])))
        cuts = Cuts._make([piece, (), *[None] * (len(Cuts._fields) - 2)])
        errors = Turning(plant, as_targets(None, plant)).recentered(cuts).whole.errors
        with mpmath.workdps(40):
            off = abs(angle - 2 * mpmath.pi * round(angle / (2 * np.pi)) - errors.center[0])
        assert off <= np.abs(errors.generators).sum() + errors.box[0]


def test_bounds_whose_turn_is_in_doubt_say_nothing():
    is_angle, bounds = np.ones(1, dtype=bool), Box(np.array([0.0]), np.array([0.1]))
    assert np.array(in_the_turn_of(bounds, Box(np.array([6.0]), np.array([7.0])), is_angle)).ravel() == pytest.approx(
        [2 * np.pi, 2 * np.pi + 0.1]
    )
    assert not in_the_turn_of(bounds, Box(np.array([0.05]), np.array([6.3])), is_angle).is_finite
    assert rational(near_zero(Box(np.zeros((1, 1)), np.full((1, 1), 7.0)), is_angle).upper) > Fraction(np.pi)


def test_smoothing_does_not_guess_the_turn_of_a_step():
    # The angle may move by up to 4, so from 0 to 3 or to 3 − 2π. The second state records that move.
    system = ct.nlsys(lambda t, x, u, p: [x[0], 0], lambda t, x, u, p: x[:1], states=2, inputs=0, outputs=1, dt=1)
    plant = od.Plant(system, G=[[1], [1]], w=Interval(-4, 4), v=SMALL, x0=SMALL, angles=["x[0]", "y[0]"])
    for method in ("run", "smooth"):
        bounds = getattr(od.design_observer(plant), method)([0, 1], [0, 3])
        assert bounds.contains([[0, 3], [0, 3]]) and bounds.contains([[0, 3], [0, 3 - 2 * np.pi]])


@needs_corpus
@pytest.mark.parametrize(
    "name",
    [
        "constant_gain",
        "van_der_pol",
        "lost_unicycle",
        "state_of_charge",
        "cell_capacity",
        "robot_after_a_gap",
        "unknown_damping",
        "car",
    ],
)
def test_the_shared_cases(name):
    cases = shared_cases()
    problem = getattr(cases, name)()
    with warnings.catch_warnings(action="error"):
        width, is_sound = cases.measure(problem, problem.run())
    assert is_sound and width <= cases.MOST[getattr(cases, name)]
