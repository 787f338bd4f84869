"""The Metzler observer as a python-control system."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..matrices import psi
from ..model.plant import Plant


def metzler_statespace(plant: Plant, L: Array | None, targets: Array | None, names: tuple[str, ...]) -> Any:
    """Equation (19), from (u, y, w_lower, w_upper, v_lower, v_upper) to (lower, upper)."""
    import control

    gain = np.zeros(plant.C.T.shape) if L is None else L
    M, from_w = plant.A - gain @ plant.C, plant.G - gain @ plant.H
    Z, nothing = np.eye(len(M)) if targets is None else targets, np.zeros_like(M)
    known = np.hstack([plant.B - gain @ plant.D, gain])
    to_center = np.hstack([known, from_w / 2, from_w / 2, -gain / 2, -gain / 2])
    w_half, v_half = np.abs(from_w) / 2, np.abs(gain) / 2
    to_radius = np.hstack([np.zeros_like(known), -w_half, w_half, -v_half, v_half])

    def labels(*groups: Any) -> list[str]:
        # python-control keeps the dot for "system.signal".
        return [name.replace(".", "_") for group in groups for name in group]

    def tagged(tag: str, signals: tuple[str, ...]) -> list[str]:
        return [f"{tag}_{name}" for name in signals]

    sizes = {"w": from_w.shape[1], "v": gain.shape[1]}
    ends = [f"{name}_{end}[{i}]" for name in sizes for end in ("lower", "upper") for i in range(sizes[name])]
    return control.ss(
        np.block([[M, nothing], [nothing, np.abs(M) if plant.dt else psi(M)]]),
        np.vstack([to_center, to_radius]),
        np.block([[Z, -np.abs(Z)], [Z, np.abs(Z)]]),
        0,
        plant.dt,
        inputs=labels(plant.inputs, plant.outputs, ends),
        outputs=labels(tagged("lower", names), tagged("upper", names)),
        states=labels(tagged("center", plant.states), tagged("radius", plant.states)),
        name="observer",
        remove_useless_states=False,
    )
