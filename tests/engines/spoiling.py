"""A plant whose largest trajectory is known in 50 digits, and ways to make a part worse within what it promises."""

import mpmath
import numpy as np
from exact import precise

import observer_design as od
from observer_design.enclosures import bernstein
from observer_design.enclosures.exponential import Exponential

STEP = 0.125
ZERO, ONE, UNIT = od.Interval(0, 0), od.Interval(1, 1), od.Interval(-1, 1)


def lag(rate, **bounds):
    """dx/dt = −rate · x + u + w."""
    return od.Plant(([[-rate]], [[1]], [[1]]), **{"x0": ZERO} | bounds)


def largest_state(plant, t, u):
    rate, drive = -precise(plant.A).item(), u + plant.w.upper.item()
    elapsed = precise(t) - precise(t[0])
    decay = np.array([mpmath.exp(-rate * time) for time in elapsed])
    return decay * plant.x0.upper.item() + drive * ((1 - decay) / rate if rate else elapsed)


def spoil(monkeypatch, owner, name, change):
    """Pass each result of a function through `change`."""
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: change(original(*arguments)))


def lower_exponential(monkeypatch, columns=slice(None)):
    def lowered(result):
        value, error = result
        value[:, 0, columns] -= 1e-4
        error[:, 0, columns] += 1e-4
        return value, error

    spoil(monkeypatch, Exponential, "at", lowered)


def lower_polynomials(monkeypatch):
    def lowered(points):
        points.reshape(-1, *points.shape[2:])[1:] *= 0.8
        return points

    spoil(monkeypatch, bernstein, "_control_points", lowered)
