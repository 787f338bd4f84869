"""`design_metzler_observer`: its equations, its proof, its width and its refusals."""

import pickle

import control
import numpy as np
import pytest
import scipy.linalg
from support import corpus_names, corpus_plant, geometric_mean, needs_corpus, random_plant

import observer_design as od
from observer_design import Interval
from observer_design.design.lifted.proof import proved
from observer_design.steps.lift import Lift

UNIT, SMALL = Interval(-1, 1), Interval(-0.01, 0.01)
ONE = np.ones((1, 1))


def assert_is_proved(observer):
    """With SciPy and NumPy alone."""
    plant, T, M, P = observer.plant, observer.T, observer.M, observer.P
    step, Z = plant.sample_time, np.eye(len(plant.A)) if observer.targets is None else observer.targets
    A = plant.A if plant.dt or not step else scipy.linalg.expm(plant.A * step)
    units = np.abs(np.linalg.pinv(T / np.abs(T).max(axis=0))).sum(axis=1) / np.abs(T).max(axis=0)
    for wanted, on_z, on_y in ((T @ A, M, observer.K), (Z, observer.R, observer.S)):
        terms = np.abs(wanted) + np.abs(on_z) @ np.abs(T) + np.abs(on_y) @ np.abs(plant.C)
        assert np.all(np.abs(wanted - on_z @ T - on_y @ plant.C) @ units <= 1e-9 * terms @ units)
    K = np.abs(M) if step else od.metzler_part(M)
    Q = K.T @ P @ K - np.exp(-observer.alpha * step) * P if step else K.T @ P + P @ K + observer.alpha * P
    scale = np.sqrt(np.abs(Q.diagonal()))
    assert np.array_equal(P, np.diag(P.diagonal())) and P.diagonal().min() > 0
    assert np.linalg.eigvalsh(Q / scale / scale[:, None]).max() < 0
    assert observer.verification and observer.verification.error_stable


def over_the_limit(observer):
    limit = od.radius_limit(observer.plant, targets=observer.targets)
    ratios = observer.steady_radius()[limit > 0] / limit[limit > 0]
    assert ratios.min() >= 1 - 1e-6
    return geometric_mean(ratios)


def chain(n, **keywords):
    return od.Plant((np.eye(n, k=1), np.eye(n)[-1], np.eye(n)[0]), w=UNIT, v=SMALL, x0=UNIT, **keywords)


@needs_corpus
def test_the_small_corpus_plants():
    plants = [plant for plant in map(corpus_plant, corpus_names()) if len(plant.A) <= 11]
    ratios = []
    for observer in map(od.design_metzler_observer, plants):
        assert_is_proved(observer)
        ratios.append(over_the_limit(observer))
    assert len(ratios) == 21 and geometric_mean(ratios) <= 1.06 and max(ratios) <= 1.5


@pytest.mark.parametrize("name", corpus_names(lambda expected: expected["gain_exists"]))
def test_with_n_rows_it_is_no_wider_than_the_narrowest_gain(name):
    plant = corpus_plant(name)
    if len(plant.A) > 11:
        pytest.skip("the narrowest gain of a large plant takes long")
    cap = None if plant.dt else 1 / (plant.sample_time * np.abs(plant.C).max())
    plain = od.IntervalObserver(plant, od.design_gain(plant, minimize="width", max_gain=cap).L, method="metzler")
    lifted = od.design_metzler_observer(plant, order=len(plant.A))
    assert lifted.T.shape == plant.A.shape
    is_reached = plain.steady_radius() > 0
    assert np.mean(lifted.steady_radius()[is_reached] / plain.steady_radius()[is_reached]) <= 1.001


@pytest.mark.parametrize("sample_time", [None, 0.1])
def test_a_jordan_block(sample_time):
    observer = od.design_metzler_observer(chain(4, sample_time=sample_time))
    assert_is_proved(observer)
    assert not sample_time or over_the_limit(observer) <= 1.2


def test_a_continuous_sensor_of_a_double_integrator_nears_the_closed_form():
    # A position within ±v and an acceleration within ±w hide a speed of 2 √(v w).
    radius = od.design_metzler_observer(chain(2)).steady_radius()
    assert np.all(radius >= [0.01 * (1 - 1e-9), 0.2]) and np.all(radius <= [0.0101, 0.22])


def test_an_unstable_plant():
    observer = od.design_metzler_observer(od.examples.cart_pendulum())
    assert_is_proved(observer)
    assert np.linalg.eigvals(observer.plant.A).real.max() > 0 and over_the_limit(observer) <= 1.06


def test_units_that_span_twelve_decades():
    plant, units = chain(3, sample_time=0.1), np.array([1e-6, 1e6, 1.0])
    matrices = plant.A * units[:, None] / units, plant.B * units[:, None], 1e5 * plant.C / units
    mixed = od.design_metzler_observer(od.Plant(matrices, w=UNIT, v=Interval(-1e3, 1e3), sample_time=0.1))
    assert_is_proved(mixed)
    assert mixed.steady_radius() / units == pytest.approx(od.design_metzler_observer(plant).steady_radius(), rel=0.03)


@pytest.mark.parametrize("bounds", [{}, {"w": UNIT}, {"v": SMALL}])
@pytest.mark.parametrize("sample_time", [None, 0.05])
def test_bounds_of_zero_width(bounds, sample_time):
    A = [[0.5, 1, 0], [-1, 0.5, 1], [0, 0, -2]]
    assert_is_proved(od.design_metzler_observer(od.Plant((A, [0, 0, 1], [1, 0, 0]), **bounds), sample_time))


def test_a_plant_without_sensors():
    plant = od.Plant(([[-0.1, 1], [-1, -0.1]], [0, 1], np.zeros((0, 2))), w=UNIT, sample_time=0.2)
    observer = od.design_metzler_observer(plant)
    assert_is_proved(observer)
    assert np.all(observer.steady_radius() <= 1.3 * od.IntervalObserver(plant).steady_radius())


def test_an_undetectable_plant():
    plant = od.Plant(([[-1, 0], [0, 1]], [1, 1], [1, 0]), w=UNIT, v=SMALL, states=["seen", "hidden"])
    with pytest.raises(od.InfeasibleError, match="undetectable.*hidden"):
        od.design_metzler_observer(plant)
    observer = od.design_metzler_observer(plant, targets=["seen"])
    assert observer.steady_radius() <= 0.0101 and not observer.T[:, 1].any()


@pytest.mark.parametrize("kind", ["continuous", "sampled", "discrete"])
def test_alpha(kind):
    matrices = ([[1, 0.05], [0, 1]], [0, 0.05], [1, 0]) if kind == "discrete" else ([[0, 1], [0, 0]], [0, 1], [1, 0])
    timing = {"continuous": {}, "sampled": {"sample_time": 0.05}, "discrete": {"dt": 0.05}}[kind]
    plant = od.Plant(matrices, w=UNIT, v=UNIT, **timing)
    free = od.design_metzler_observer(plant)
    rate = free.verification.decay_rate
    assert np.array_equal(od.design_metzler_observer(plant, alpha=rate).M, free.M)
    fast = od.design_metzler_observer(plant, alpha=4 * rate)
    assert_is_proved(fast)
    assert fast.verification.decay_rate > 2 * rate
    assert free.steady_radius()[1] < fast.steady_radius()[1] < 10 * free.steady_radius()[1]


def test_an_alpha_that_a_hidden_mode_rules_out():
    plant = od.Plant(([[-1, 0], [0, -2]], [1, 1], [1, 0]), w=UNIT, v=SMALL)
    assert od.design_metzler_observer(plant, alpha=3.9).verification
    with pytest.raises(od.InfeasibleError, match="mode at -2"):
        od.design_metzler_observer(plant, alpha=4.1)


def test_order_caps_the_rows():
    plant = chain(3, sample_time=0.05)
    few, many = (od.design_metzler_observer(plant, order=order) for order in (3, 9))
    assert len(few.T) == 3 < len(many.T) <= 9 and over_the_limit(many) < over_the_limit(few)
    with pytest.raises(od.InputError, match="order must be at least 3"):
        od.design_metzler_observer(plant, order=2)
    ringing = od.Plant(([[-0.01, 1], [-1, -0.01]], [0, 1], np.zeros((0, 2))), w=UNIT)
    with pytest.raises(od.SolverError, match="Raise order"):
        od.design_metzler_observer(ringing, order=4)


@pytest.mark.parametrize(
    ("plant", "keywords", "message"),
    [
        (od.examples.pendulum(), {}, "nonlinear.*design_observer"),
        (chain(2), {"order": 2.5}, "order must be a whole number"),
        (chain(2), {"alpha": -1}, "alpha"),
        (chain(2).replace(w=Interval(np.sin, np.exp)), {}, "function of time"),
    ],
)
def test_bad_arguments(plant, keywords, message):
    with pytest.raises(od.InputError, match=message):
        od.design_metzler_observer(plant, **keywords)


def test_interval_matrices_that_are_too_wide_are_refused():
    plant = od.Plant((Interval.around([[0.0, 1], [0, 0]], 30), [0, 1], [1, 0]), w=UNIT, v=SMALL, sample_time=0.1)
    with pytest.raises(od.SolverError, match="interval matrices"):
        od.design_metzler_observer(plant)


def is_proved(A, C, M, K):
    return proved(od.Plant((A, None, C), dt=1), ONE, Lift(ONE, M * ONE, K * ONE, ONE, 0 * ONE, 1.0), 0.0) is not None


def test_the_proof_covers_what_the_equations_miss():
    assert is_proved(0.9 * ONE, ONE, 0.9, 0.0)
    assert not is_proved((1 + 1e-10) * ONE, ONE, 1 - 1e-10, 0.0)


def test_the_proof_covers_the_radii_of_the_matrices():
    assert is_proved(Interval.around(2 * ONE, 0.4), Interval.around(ONE, 0.2), 0.0, 2.0)
    assert not is_proved(Interval.around(2 * ONE, 1.1), ONE, 0.0, 2.0)
    assert not is_proved(2 * ONE, Interval.around(ONE, 0.6), 0.0, 2.0)


def test_design_gain_points_here():
    with pytest.raises(od.InfeasibleError, match="design_metzler_observer"):
        od.design_gain(od.examples.double_integrator())


def test_the_same_plant_gives_the_same_design_and_a_pickle_keeps_it():
    plant = random_plant(4)[0]
    one, other = od.design_metzler_observer(plant), pickle.loads(pickle.dumps(od.design_metzler_observer(plant)))
    assert all(np.array_equal(getattr(one, name), getattr(other, name)) for name in "TMKRSP")
    assert repr(one) == repr(other) and "order" in repr(one) and "|M| Schur" in repr(other.verification)
    assert not other.T.flags.writeable


def test_an_alpha_that_is_too_large_is_named():
    with pytest.raises(od.SolverError, match="Lower alpha"):
        od.design_metzler_observer(od.examples.double_integrator(), alpha=1e4)


@pytest.mark.parametrize("sample_time", [0.002, None])
def test_a_state_that_w_does_not_drive_causes_no_overshoot(sample_time):
    # An actuator's lag drives two masses on an elastic shaft, and the load is disturbed.
    A = [[-200, 0, 0, 0], [100, -3.5, -4000, 3], [0, 1, 0, -1], [0, 1, 1333, -1.7]]
    known = {"G": [0, 0, 0, -33], "w": Interval(-0.2, 0.5), "v": Interval(-0.1, 0.1), "sample_time": sample_time}
    plant, x0 = od.Plant((A, [200, 0, 0, 0], [0, 1, 0, 0]), **known), Interval.around(0, [0.5, 5, 0.02, 5])
    blind, observer = od.design_metzler_observer(plant), od.design_metzler_observer(plant.replace(x0=x0))
    assert_is_proved(observer)
    block, t = observer.to_statespace(), 0.002 * np.arange(200)
    upper = control.initial_response(block, t, observer.initial_state()).outputs[4:]
    assert np.all(upper.max(axis=1) < 100 * x0.radius) and "start-up" not in str(observer)
    assert np.all(observer.steady_radius()[1:] <= 1.1 * blind.steady_radius()[1:])


def test_an_overshoot_that_remains_is_in_the_printout():
    plant = od.examples.cart_pendulum().replace(x0=Interval.around(0, [1e3, 0, 0, 0]))
    observer = od.design_metzler_observer(plant)
    radius = observer.run(0.02 * np.arange(30), np.zeros((2, 30))).radius
    assert radius[1].max() > 100 * observer.steady_radius()[1] and "At start-up" in str(observer)
