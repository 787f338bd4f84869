"""The Metzler observer as a python-control system."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..matrices import psi
from ..model.plant import Plant


def metzler_statespace(plant: Plant, L: Array | None, targets: Array | None, names: tuple[str, ...]) -> Any:
    """Equation (19), from (u, y, w_lower, w_upper, v_lower, v_upper) to (lower, upper).

    With M = A − LC, and |M| for ψ(M) in discrete time::

        d center/dt = M center + (B − LD) u + L y + (G − LH) w_center − L v_center
        d radius/dt = ψ(M) radius + |G − LH| w_radius + |L| v_radius
       lower, upper = Z center ∓ |Z| radius
    """
    import control

    gain = np.zeros(plant.C.T.shape) if L is None else L
    Z = np.eye(len(plant.A)) if targets is None else targets
    M = plant.A - gain @ plant.C
    from_w = plant.G - gain @ plant.H
    from_known = np.hstack([plant.B - gain @ plant.D, gain])

    # The centre and the radius do not affect each other.
    radius_dynamics = np.abs(M) if plant.dt else psi(M)
    zeros = np.zeros_like(M)
    A = np.block([[M, zeros], [zeros, radius_dynamics]])

    # The inputs are the ends of w and v. A centre is half their sum, and a radius half their difference.
    to_center = np.hstack([from_known, from_w / 2, from_w / 2, -gain / 2, -gain / 2])
    w_to_radius = np.abs(from_w) / 2
    v_to_radius = np.abs(gain) / 2
    to_radius = np.hstack([np.zeros_like(from_known), -w_to_radius, w_to_radius, -v_to_radius, v_to_radius])
    B = np.vstack([to_center, to_radius])

    C = np.block([[Z, -np.abs(Z)], [Z, np.abs(Z)]])

    w_ends = _end_names("w", plant.G.shape[1])
    v_ends = _end_names("v", len(plant.C))
    return control.ss(
        A,
        B,
        C,
        0,
        plant.dt,
        inputs=_labels(plant.inputs, plant.outputs, w_ends, v_ends),
        outputs=_labels(_prefixed("lower", names), _prefixed("upper", names)),
        states=_labels(_prefixed("center", plant.states), _prefixed("radius", plant.states)),
        name="observer",
        remove_useless_states=False,
    )


def _end_names(signal: str, size: int) -> list[str]:
    return [f"{signal}_{end}[{index}]" for end in ("lower", "upper") for index in range(size)]


def _prefixed(prefix: str, names: Sequence[str]) -> list[str]:
    return [f"{prefix}_{name}" for name in names]


def _labels(*groups: Sequence[str]) -> list[str]:
    """The names in one list. They lose their dots, which python-control keeps for "system.signal"."""
    return [name.replace(".", "_") for group in groups for name in group]
