"""Sample times and inputs that suit a plant, for when the user gives none."""

import numpy as np

from ..arrays import Array
from ..enclosures.rounding import TINY
from ..model.plant import Plant
from ..model.stamps import usual_step

# A log whose usual step is within this share of the plant's sample time counts as sampled at that time.
_SIMILAR_STEP = 0.1
# As shares of the slowest time constant: a step that is costly to design for, the step that replaces it, and a record
# too brief to settle.
_COSTLY_STEP, _CHEAP_STEP, _BRIEF_RECORD = 1e-5, 1e-3, 1e-2
# The step that replaces it spans at most so many of the fastest time constants.
_MOST_FAST_TIMES = 1e3
# A pole this much slower than the plant's largest entry is an integrator, moved by rounding.
_NEGLIGIBLE_RATE = 1e-7
# A demo's step is this share of the time constant.
_STEP_SHARE = 0.05
_FEWEST_DEMO_STEPS = 15
_MOST_DEMO_STEPS = 300
# An unstable plant's demo ends after this many time constants of its growth.
_GROWTH_TIMES = 3
# The demo's input has this many times the effect of the disturbance, and this many periods.
_INPUT_STRENGTH = 4
_INPUT_PERIODS = 2


def typical_step(plant: Plant, times: Array) -> float:
    """The plant's sample time, unless the record's usual step is clearly another."""
    usual = usual_step(times)
    if plant.dt or usual is None:
        return plant.sample_time or demo_step(plant, None)
    if plant.sample_time and abs(usual / plant.sample_time - 1) < _SIMILAR_STEP:
        return plant.sample_time
    # Designing costs as many steps as the observer takes to settle. A record that ends long before then never uses
    # the settled design, so one for a longer step serves it as well.
    slowest = slowest_time_constant(plant)
    if usual >= _COSTLY_STEP * slowest or times[-1] - times[0] >= _BRIEF_RECORD * slowest:
        return usual
    poles = np.linalg.eigvals(plant.A)
    # An unstable mode must not grow much within the step.
    rate = max(1 / (_CHEAP_STEP * slowest), np.abs(poles).max() / _MOST_FAST_TIMES, poles.real.max())
    return max(usual, 1 / rate)


def slowest_time_constant(plant: Plant) -> float:
    """The longest time constant of a continuous plant, or 1 if it has only integrators."""
    rates = np.abs(np.linalg.eigvals(plant.A))
    rates = rates[rates > _NEGLIGIBLE_RATE * np.abs(plant.A).max()]
    return float(1 / rates.min()) if len(rates) else 1.0


def demo_step(plant: Plant, L: Array | None) -> float:
    """The demo's step: the plant's sample time, or one that is short for its dynamics and for the gain."""
    if plant.sample_time:
        return plant.sample_time
    if L is None or not L.any():
        speed = np.median(np.abs(np.linalg.eigvals(plant.A)))
    else:
        # A sampled gain stays stable only if the step is short for its fastest pole.
        speed = np.abs(np.linalg.eigvals(plant.A - L @ plant.C)).max()
    step = _STEP_SHARE / (speed or 1.0)
    return float(f"{step:.1g}")


def demo_times(plant: Plant) -> Array:
    """The demo's times: a few hundred, or fewer if the plant is unstable and would outgrow the picture."""
    step = demo_step(plant, None)
    poles = np.linalg.eigvals(plant.A)
    growth_per_step = np.log(max(np.abs(poles).max(), 1.0)) if plant.dt else poles.real.max() * step
    steps = _GROWTH_TIMES / growth_per_step if growth_per_step > TINY else _MOST_DEMO_STEPS
    steps = int(np.clip(steps, _FEWEST_DEMO_STEPS, _MOST_DEMO_STEPS))
    return step * np.arange(1 + steps)


def demo_input(plant: Plant, times: Array) -> Array:
    """The demo's input: a slow sine on each, a few times as strong in its effect as the disturbance."""
    radius = np.max(plant.w.radius, initial=0.0)
    equivalent_input = np.linalg.norm(plant.G) * radius / (np.linalg.norm(plant.B) or 1.0)
    amplitude = _INPUT_STRENGTH * equivalent_input or 1.0
    phases = np.arange(plant.B.shape[1])[:, None]
    return amplitude * np.sin(2 * np.pi * _INPUT_PERIODS * times / times[-1] + phases)
