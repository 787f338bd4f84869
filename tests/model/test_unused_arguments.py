"""An argument that cannot be used is never dropped in silence."""

import inspect

import control as ct
import numpy as np
import pytest

import observer_design as od
from observer_design import Interval

pytestmark = pytest.mark.filterwarnings("error")

UNIT = Interval(-1, 1)
NO_INPUT = ([[-1]], None, [[1]])
DECAY = ct.nlsys(lambda t, x, u, params: -x, None, states=1, inputs=0, outputs=1)


@pytest.mark.parametrize("system", [NO_INPUT, DECAY], ids=["linear", "nonlinear"])
@pytest.mark.parametrize("w", [UNIT, Interval(2, 2), Interval.around(0, np.cos), Interval([[0, 0]], [[0, 1]])])
def test_a_disturbance_with_nowhere_to_enter(system, w):
    plant = od.Plant(system, x0=UNIT)
    observer = od.IntervalObserver(plant)
    calls = [
        lambda: od.Plant(system, w=w),
        lambda: plant.replace(w=w),
        lambda: observer.run([0, 1], w=w),
        lambda: observer.smooth([0, 1], [0, 0], w=w),
        lambda: observer.start().step(1, None, w=w),
    ]
    for call in calls:
        with pytest.raises(od.InputError, match="w has nowhere to enter.*G="):
            call()


def test_the_remedy_gives_the_closed_form():
    plant = od.Plant(NO_INPUT, G=[[1]], w=UNIT, x0=Interval(0, 0))
    assert od.IntervalObserver(plant).run([0, 2]).upper[0, 1] == pytest.approx(1 - np.exp(-2), rel=1e-3)


def test_no_disturbance_needs_nowhere_to_enter():
    plant = od.Plant(NO_INPUT, w=Interval(0, 0), x0=UNIT)
    assert plant.replace(w=plant.w).w.lower.shape == (0,)


@pytest.mark.parametrize(
    ("system", "options", "w"),
    [
        (NO_INPUT, {"G": [[0]]}, UNIT),
        (([[-1]], [[0]], [[1]]), {}, UNIT),
        (NO_INPUT, {"G": [[1, 0]]}, Interval([0, -1], [0, 1])),
        (DECAY, {"G": [[0]]}, UNIT),
        (ct.nlsys(DECAY.updfcn, None, states=1, inputs=1, outputs=1), {}, UNIT),
    ],
)
def test_a_disturbance_that_moves_nothing(system, options, w):
    plant = od.Plant(system, x0=UNIT, **options)
    observer = od.IntervalObserver(plant)
    calls = [
        lambda: od.Plant(system, w=w, **options),
        lambda: plant.replace(w=w),
        lambda: observer.run([0, 1], w=w),
        lambda: observer.start().step(1, None, w=w),
    ]
    for call in calls:
        with pytest.warns(UserWarning, match="w has no effect.*G=") as caught:
            call()
        assert [each.filename for each in caught] == [__file__]


def test_a_disturbance_that_moves_only_a_reading_or_another_state():
    assert od.Plant(NO_INPUT, G=[[0]], H=[[1]], w=UNIT).w.upper == 1
    plant = od.Plant(([[0, 1], [0, -1]], None, [[0, 1]]), G=[[1], [0]], w=UNIT, x0=UNIT)
    running = od.IntervalObserver(plant, targets=[[0, 1]]).start()
    assert running.step(1, None, w=UNIT).upper == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("u", [np.sin, np.ones(2)])
def test_an_input_for_a_plant_without_one(u):
    plant = od.Plant(NO_INPUT, x0=UNIT)
    observer = od.IntervalObserver(plant)
    for call in (observer.run, observer.start().predict, lambda t, u: od.simulate(plant, t, u)):
        with pytest.raises(od.InputError, match=r"^u\b"):
            call([1, 2], u=u)
        with pytest.warns(UserWarning, match="u is not used"):
            call([1, 2], u=1.0)


def test_an_input_that_is_given_only_for_the_present():
    running = od.IntervalObserver(od.examples.dc_motor()).start()
    running.step(0, None, u_now=1.0)
    with pytest.warns(UserWarning, match="u_now is not used.*u_prev"):
        running.step(0.1, None, u_now=1.0)


DISCRETE = od.Plant(([[0.5]], [[1]], [[1]]), dt=1, w=UNIT, v=UNIT, x0=UNIT)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: od.Plant(([[-1]], [[1]], np.zeros((0, 1))), v=UNIT), "v is not used"),
        (lambda: od.Plant(NO_INPUT, states=["level"], units={"levle": "m"}), "units has 'levle'.*Use level"),
        (lambda: od.design_gain(DISCRETE, minimize="width", solver="SCS"), "does not use solver"),
        (lambda: od.design_gain(DISCRETE, minimize="width", method="lmi"), "does not use method"),
        (lambda: od.simulate(DISCRETE, [0, 1], [0, 1], hold="linear"), "hold.* is not used"),
        (lambda: od.IntervalObserver(DISCRETE).run([0, 1], u=[0, 1], hold="linear"), "hold.* is not used"),
        (lambda: od.validate(DISCRETE, [0, 1], [0, 0], [0, 1], hold="linear"), "hold.* is not used"),
        (lambda: od.IntervalObserver(DISCRETE, [[0.5]]).to_statespace(), "radius of method='metzler'.*'tightest'"),
    ],
)
def test_arguments_that_change_nothing(call, message):
    with pytest.warns(UserWarning, match=message):
        call()


@pytest.mark.parametrize(
    ("plant", "L", "cause"),
    [
        (od.examples.double_integrator(), [[9], [18]], r"\(A.LC\) is not Hurwitz"),
        (od.Plant(([[0.6, 0.6], [-0.6, 0.6]], None, [[1, 0]]), dt=1), None, r"\|A\| is not Schur"),
    ],
)
def test_an_exported_radius_that_diverges(plant, L, cause):
    with pytest.warns(od.UnboundedWarning, match=cause):
        poles = od.IntervalObserver(plant, L, method="metzler").to_statespace().poles()
    assert np.abs(poles).max() > 1 if plant.dt else poles.real.max() > 0


@pytest.mark.parametrize(("v", "cause"), [(0.005, "v is tiny beside the effect of w"), (0, "bounds on v for tacho")])
def test_why_no_gain_is_the_narrowest(v, cause):
    plant = od.examples.dc_motor().replace(w=Interval(-1e6, 1e6), v=Interval(-v, v))
    with pytest.raises(od.InputError, match=cause):
        od.design_gain(plant, minimize="width")
    assert od.design_gain(plant, minimize="width", max_gain=1e4).verification


@pytest.mark.parametrize("wrap", [ct.nlsys, ct.NonlinearIOSystem], ids=["as installed", "as in 0.10.1"])
def test_a_state_space_system_inside_nlsys(wrap):
    system = wrap(ct.ss(-1, 1, 2, 0, states=["level"], outputs=["gauge"]))
    plant = od.Plant(system, w=UNIT, x0=Interval(0, 0))
    assert (plant.states, plant.outputs) == (("level",), ("gauge",))
    assert 1 <= od.IntervalObserver(plant).run([0, 0.1]).upper[0, 1] / (1 - np.exp(-0.1)) < 1.1


@pytest.mark.parametrize("name", [name for name in od.__all__ if name != "examples"])
def test_the_source_of_a_public_name_can_be_shown(name):
    assert name in inspect.getsource(getattr(od, name))


def test_units_are_compared_wherever_samples_come_in():
    plant = od.Plant(([[-1]], [[1]], [[1]]), x0=UNIT, inputs=["power"], outputs=["T"], units={"T": "°C", "power": "W"})
    running = od.IntervalObserver(plant).start()
    calls = [
        lambda: running.step(1, {"T (°F)": 0}),
        lambda: running.step(1, None, u_prev={"power (kW)": 1}),
        lambda: running.predict([1], u={"power (kW)": 1}),
        lambda: od.simulate(plant, [0, 1], {"power (kW)": [1, 1]}),
    ]
    for call in calls:
        with pytest.raises(od.InputError, match="is in (°F|kW), but the plant's .* is in (°C|W)"):
            call()
    assert running.step(1, {"T (degC)": 0}, u_prev={"power [W]": 0}).contains([0.0])
