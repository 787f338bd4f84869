"""Targets by name, and the linear filter that a designed observer settles to."""

import control as ct
import numpy as np
import pytest
from support import random_plant, reference_trajectory, stepped

import observer_design as od
from observer_design import Interval


def held_state(**more):
    """x stays within 2 ± 0.25, and the output is x + 3 u."""
    return od.Plant(([[0]], [[0]], [[1]], [[3]]), x0=Interval(1.75, 2.25), states=["charge"], outputs=["volts"], **more)


@pytest.mark.filterwarnings("ignore::observer_design.UnboundedWarning")
def test_an_output_includes_its_feedthrough():
    observer = od.IntervalObserver(held_state(w=Interval(0, 0.5)), targets=["Volts", "charge"])
    bounds = observer.run([0, 1], u=[1, 2])
    assert bounds.names == ("volts", "charge")
    assert bounds["volts"].lower[0] == pytest.approx([4.75, 7.75])
    assert bounds["volts"].upper[0] == pytest.approx([6.75, 9.75])
    assert observer.start().step(0, None, u_now=1).upper == pytest.approx([6.75, 2.25])
    D = od.IntervalObserver(observer.plant, observer.L, method="metzler", targets=observer.names).to_statespace().D
    assert (D @ [1, 0, 0, 0.5, 0, 0]).tolist() == [3, 0, 4.5, 0]


def test_a_row_of_c_is_not_the_output_where_d_is_not_zero():
    assert od.IntervalObserver(held_state(), targets=[[1]]).names == ("charge",)


def test_a_name_that_both_share_means_the_state():
    plant = od.Plant(([[-1]], [[1]], [[5]]), states=["level"], outputs=["level"])
    assert od.IntervalObserver(plant, targets="level").targets.tolist() == [[1]]


@pytest.mark.parametrize(
    ("targets", "message"), [(["amps"], "charge and volts"), (["volts"] * 2, "twice"), (["volts", 1], "mixes")]
)
def test_bad_names(targets, message):
    with pytest.raises(od.InputError, match=message):
        od.IntervalObserver(held_state(), targets=targets)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_outputs_stay_inside_and_the_worst_case_touches_them(seed, discrete):
    plant, L = random_plant(seed, discrete=discrete)
    t, u = 0.05 * np.arange(300), np.random.default_rng(seed).normal(size=(len(plant.inputs), 300))
    noiseless = plant.replace(v=Interval(plant.v.center, plant.v.center))
    outputs = reference_trajectory(noiseless, t, u, seed)[1] - plant.v.center[:, None]
    y = outputs + plant.v.center[:, None] + np.outer(plant.v.radius, (-1) ** np.arange(300)) * (1 - 1e-9)
    y[:, 20:25] = np.nan
    designed = od.design_observer(plant, targets=plant.outputs, memory=4)
    for observer in (od.IntervalObserver(plant, L, targets=plant.outputs), designed):
        bounds = observer.run(t, y, u)
        assert bounds.contains(outputs)
        assert bounds.radius[:, -1] == pytest.approx(observer.steady_radius(), rel=0.01)
        assert stepped(observer.start(), t[:40], y, u)[1] == pytest.approx(bounds.upper[:, :40], rel=1e-6)
        worst = od.worst_case(observer, t, u, state=0)
        bounds = observer.run(t, worst.outputs, u)
        reached = [worst.outputs[0, -1] - v for v in (plant.v.lower[0], plant.v.center[0], plant.v.upper[0])]
        assert np.abs(bounds.upper[0, -1] - reached).min() <= 0.005 * bounds.radius[0, -1]
    limit = od.radius_limit(plant, targets=plant.outputs)
    assert np.all((limit > 0) & (limit <= designed.steady_radius()))


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_steady_filter_gives_the_centre_of_a_settled_run(seed, discrete, by_name):
    plant, _ = random_plant(seed, discrete=discrete)
    plant = plant.replace(**{name: Interval.around(0, getattr(plant, name).radius) for name in "wv"})
    observer = od.design_observer(plant, targets=[plant.outputs[0], plant.states[-1]] if by_name else None)
    t, u = 0.05 * np.arange(1200), np.random.default_rng(seed).normal(size=(len(plant.inputs), 1200))
    y = od.simulate(plant, t, u, seed=seed).outputs
    estimate = ct.forced_response(observer.steady_filter(), t, np.vstack([u, y]), squeeze=False).outputs
    center = observer.run(t, y, u).center
    assert np.all(
        np.abs(estimate - center)[:, -100:] <= 1e-6 * (observer.steady_radius()[:, None] + np.abs(center[:, -100:]))
    )


def test_the_steady_filter_closes_a_loop():
    plant = od.examples.cart_pendulum()
    estimator = od.design_observer(plant).steady_filter()
    sampled = ct.c2d(ct.ss(plant.A, plant.B, plant.C, 0, inputs=list(plant.inputs), outputs=list(plant.outputs)), 0.02)
    K = ct.dlqr(sampled.A, sampled.B, np.eye(4), 1)[0]
    feedback = ct.ss([], [], [], -K, 0.02, inputs=estimator.output_labels, outputs=list(plant.inputs))
    loop = ct.interconnect([sampled, estimator, feedback], inplist=list(plant.inputs), outlist=list(plant.outputs))
    assert np.abs(loop.poles()).max() < 1 < np.abs(sampled.poles()).max()


def test_a_designed_observer_is_no_linear_system():
    with pytest.raises(od.InputError, match=r"steady_filter\(\).*start\(\)"):
        od.design_observer(od.examples.dc_motor()).to_statespace()


def test_an_input_and_an_output_of_one_name_get_distinct_labels():
    plant = od.Plant(([[-1]], [[1]], [[1]]), inputs=["flow"], outputs=["flow"], sample_time=1, w=Interval(-1, 1))
    assert len(od.IntervalObserver(plant, method="metzler").to_statespace().input_labels) == 6
    assert od.design_observer(plant).steady_filter().input_labels == ["flow", "flow_2"]
