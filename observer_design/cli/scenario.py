"""Sample times and inputs that suit a plant, for when the user gives none."""

import numpy as np

from ..arrays import Array
from ..model.plant import Plant

_DEMO_STEPS = 300


def typical_step(plant: Plant, times: Array) -> float:
    """The plant's sample time, unless the record's usual step is clearly another."""
    steps = np.diff(times)
    if plant.dt or not steps.any():
        return plant.sample_time or demo_step(plant, None)
    usual = float(f"{np.median(steps[steps > 0]):.6g}")
    return plant.sample_time if plant.sample_time and abs(usual / plant.sample_time - 1) < 0.1 else usual


def demo_step(plant: Plant, L: Array | None) -> float:
    """The plant's sample time, or one that is short for its dynamics and for the gain."""
    if plant.sample_time:
        return plant.sample_time
    speeds = np.abs(np.linalg.eigvals(plant.A if L is None or not L.any() else plant.A - L @ plant.C))
    speed = np.median(speeds) if L is None or not L.any() else speeds.max()
    return float(f"{0.05 / (speed or 1.0):.1g}")


def demo_times(plant: Plant) -> Array:
    """A few hundred samples, or fewer if the plant is unstable and would outgrow the picture."""
    step, poles = demo_step(plant, None), np.linalg.eigvals(plant.A)
    growth = np.log(max(np.abs(poles).max(), 1.0)) if plant.dt else poles.real.max() * step
    return step * np.arange(1 + int(np.clip(3 / max(growth, 1e-9), 15, _DEMO_STEPS)))


def demo_input(plant: Plant, times: Array) -> Array:
    """A slow sine on each input, a few times as strong in its effect as the disturbance."""
    radius = np.max(plant.w.radius, initial=0.0)
    effect = np.linalg.norm(plant.G) * radius / (np.linalg.norm(plant.B) or 1.0)
    phases = np.arange(plant.B.shape[1])[:, None]
    return (4 * effect or 1.0) * np.sin(4 * np.pi * times / times[-1] + phases)
