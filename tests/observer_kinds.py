"""One observer of every kind, with a record for it."""

from functools import cache

import control
import numpy as np
from support import METHODS, random_plant

import observer_design as od


def _swing(t, x, u, params):
    return [x[1], -4 * np.sin(x[0]) - 0.5 * x[1] + u[0]]


def _pendulum():
    system = control.nlsys(_swing, lambda t, x, u, params: [np.sin(x[0]), x[1]], states=2, inputs=1, outputs=2)
    bounds = {"w": od.Interval(-0.05, 0.05), "v": od.Interval(-0.01, 0.01), "x0": od.Interval(-0.4, 0.4)}
    return od.Plant(system, sample_time=0.05, **bounds)


def linear_plant(*, dt=0, spread=0.0, **options):
    A = np.array([[0.7, 0.1], [-0.1, 0.6]] if dt else [[-3.0, 1], [-1, -4]])
    matrices = od.Interval(A - spread, A + spread) if spread else A, [[0.2], [1]], [[1, 0], [1, 1]], [[0.5], [0]]
    bounds = {"w": od.Interval(-0.1, 0.2), "v": od.Interval(-0.05, 0.05), "x0": od.Interval(-1, 1)}
    timing = {"dt": dt} if dt else {"sample_time": 0.05}
    return od.Plant(matrices, states=["p", "q"], inputs=["f"], outputs=["a", "b"], **timing, **bounds, **options)


_GAIN = np.array([[2.0, 0], [0, 1]])
_BUILDERS = {
    **{method: lambda method=method: od.IntervalObserver(linear_plant(), _GAIN, method=method) for method in METHODS},
    "open loop": lambda: od.IntervalObserver(linear_plant()),
    "discrete": lambda: od.IntervalObserver(*random_plant(1, discrete=True)),
    "designed": lambda: od.design_observer(linear_plant(), memory=4),
    "designed outputs": lambda: od.design_observer(linear_plant(dt=0.05), targets=["a", "q", "b"], memory=0),
    "lifted": lambda: od.design_metzler_observer(linear_plant(), targets=["a", "q"]),
    "interval gain": lambda: od.IntervalObserver(linear_plant(spread=0.02), _GAIN),
    "interval outputs": lambda: od.design_observer(linear_plant(spread=0.02), targets=["a", "q"]),
    "nonlinear": lambda: od.design_observer(_pendulum()),
}
KINDS = tuple(_BUILDERS)


@cache
def observer_of(kind):
    return _BUILDERS[kind]()


@cache
def record_of(kind, samples, *, repeats=False):
    """Times, readings and inputs. With `repeats`, every other row has the stamp of the one before it."""
    plant = observer_of(kind).plant
    t = 0.05 * (np.arange(samples) // 2 if repeats else np.arange(samples))
    u = np.tile(np.sin(3 * t), (len(plant.inputs), 1))
    return t, np.array(od.simulate(plant, t, u, seed=0).outputs), u
