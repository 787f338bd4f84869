"""Observers as python-control systems."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask
from ..errors import UnboundedWarning, warn
from ..matrices import is_stable, psi
from ..model.plant import Plant
from ..model.targets import Targets
from ..steps.error_system import ErrorSystem


def warn_of_export(plant: Plant, L: Array | None, method: str) -> None:
    """Warn where the Metzler observer diverges, or is not the one whose bounds the user has seen."""
    M, name = (plant.A, "A") if L is None else (plant.A - L @ plant.C, "A−LC")
    if not is_stable(np.abs(M) if plant.dt else psi(M), discrete=bool(plant.dt)):
        cause = f"|{name}| is not Schur" if plant.dt else f"ψ({name}) is not Hurwitz"
        warn(
            f"The exported radius does not stay bounded: to_statespace gives the Metzler observer, and {cause}. "
            "Take L from design_gain, or use start() for this observer's own bounds in a loop.",
            UnboundedWarning,
        )
    if method != "metzler":
        warn(
            f"to_statespace gives the radius of method='metzler', which can be wider than that of {method!r}. "
            "Build the observer with method='metzler' to confirm that, or use start() for its own bounds in a loop."
        )


def metzler_statespace(plant: Plant, L: Array | None, targets: Targets) -> Any:
    """Equation (19), from (u, y, w_lower, w_upper, v_lower, v_upper) to (lower, upper).

    With M = A − LC, and |M| for ψ(M) in discrete time::

        d center/dt = M center + (B − LD) u + L y + (G − LH) w_center − L v_center
        d radius/dt = ψ(M) radius + |G − LH| w_radius + |L| v_radius
       lower, upper = Z center ∓ |Z| radius
    """
    import control

    gain = np.zeros(plant.C.T.shape) if L is None else L
    Z, names = np.eye(len(plant.A)) if targets.Z is None else targets.Z, targets.names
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

    # A target that is an output also has D u + H w.
    D = np.zeros((len(C), B.shape[1]))
    for target, sensor in targets.outputs.items():
        rising, falling = np.maximum(plant.H[sensor], 0), np.minimum(plant.H[sensor], 0)
        unused = np.zeros(len(plant.C))
        D[target] = np.concatenate([plant.D[sensor], unused, rising, falling, unused, unused])
        D[target + len(Z)] = np.concatenate([plant.D[sensor], unused, falling, rising, unused, unused])

    w_ends = _end_names("w", plant.G.shape[1])
    v_ends = _end_names("v", len(plant.C))
    return control.ss(
        A,
        B,
        C,
        D,
        plant.dt,
        inputs=_labels(plant.inputs, plant.outputs, w_ends, v_ends),
        outputs=_labels(_prefixed("lower", names), _prefixed("upper", names)),
        states=_labels(_prefixed("center", plant.states), _prefixed("radius", plant.states)),
        name="observer",
        remove_useless_states=False,
    )


def settled_statespace(system: ErrorSystem, targets: Targets, rows: Indices, is_read: Mask) -> Any:
    """The centre of a settled run, from (u, y) to the targets. Each is one of the readout's `rows`, or `is_read`."""
    import control

    plant, at = system.plant, system.channels
    assert plant.sample_time is not None
    steps = system.steady_step(plant.sample_time)

    def by_input(matrix: Array) -> Array:
        """One u both acts over the step and enters the reading."""
        from_u = matrix[:, at.u] + matrix[:, at.u_now] if plant.D.any() else matrix[:, at.u]
        return np.hstack([from_u, matrix[:, at.y]])

    C, D = steps.readout.R[0, rows], by_input(steps.readout.feed[0, rows])
    for target, sensor in targets.outputs.items():
        D[target, at.u] += plant.D[sensor]
        if is_read[target]:
            C[target], D[target] = 0.0, np.eye(D.shape[1])[at.u.stop + sensor]

    # `control.interconnect` joins signals of one name, so no estimate may have that of an input.
    inputs = _labels(plant.inputs, plant.outputs)
    outputs = [f"{name}_estimate" if name in inputs else name for name in _labels(targets.names)]
    memory = [f"memory[{index}]" for index in range(system.size - system.n)]
    return control.ss(
        steps.F[0],
        by_input(steps.flowed[0] + steps.injected[0]),
        C,
        D,
        plant.sample_time,
        inputs=inputs,
        outputs=_labels(outputs),
        states=_labels(_prefixed("center", plant.states), memory),
        name="observer",
        remove_useless_states=False,
    )


def _end_names(signal: str, size: int) -> list[str]:
    return [f"{signal}_{end}[{index}]" for end in ("lower", "upper") for index in range(size)]


def _prefixed(prefix: str, names: Sequence[str]) -> list[str]:
    return [f"{prefix}_{name}" for name in names]


def _labels(*groups: Sequence[str]) -> list[str]:
    """The names in one list. They lose their dots, which python-control keeps for "system.signal", and one that
    stands again gets a number."""
    names = [name.replace(".", "_") for group in groups for name in group]
    labels: list[str] = []
    for name in names:
        numbered = (f"{name}_{number}" for number in range(2, len(names) + 2))
        labels.append(next(each for each in numbered if each not in names + labels) if name in labels else name)
    return labels
