"""Observers as python-control systems."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from ..arrays import Array, Indices, Mask
from ..errors import UnboundedWarning, warn
from ..matrices import is_stable, psi
from ..model.plant import Plant
from ..model.targets import Targets
from ..steps.error_system import ErrorSystem
from ..steps.lift import Lift
from .recursions import Affine


def warn_of_export(plant: Plant, lift: Lift, method: str) -> None:
    """Warn where the Metzler observer of a gain diverges, or is not the one whose bounds the user has seen."""
    if not is_stable(lift.comparison, discrete=bool(lift.sample_time)):
        name, remedy = "A−LC" if lift.K.any() else "A", "Take L from design_gain"
        cause = f"|{name}| is not Schur" if plant.dt else f"ψ({name}) is not Hurwitz"
        if lift.sample_time and not plant.dt:
            cause, remedy = f"it is unstable at sample_time = {lift.sample_time:g}", "Use design_metzler_observer"
        warn(
            f"The exported radius does not stay bounded: what is exported is the Metzler observer, and {cause}. "
            f"{remedy}, or use start() for this observer's own bounds in a loop.",
            UnboundedWarning,
        )
    if method != "metzler":
        warn(
            f"What is exported has the radius of method='metzler', which can be wider than that of {method!r}. "
            "Build the observer with method='metzler' to confirm that, or use start() for its own bounds in a loop."
        )


def metzler_statespace(
    plant: Plant, moves: Affine, readout: Affine, states: Sequence[str], names: Sequence[str]
) -> Any:
    """The paper's equation (19), from (u, y, w_lower, w_upper, v_lower, v_upper) to (lower, upper)."""
    import control

    def on_inputs(part: Affine) -> tuple[Array, Array]:
        """The matrices from the system's inputs to the centre and to the radius. The inputs are the ends of w and v,
        so their centres are half sums, and their radii half differences."""
        (w, v), (w_radius, v_radius) = (np.hsplit(each / 2, [plant.G.shape[1]]) for each in (part.centers, part.radii))
        to_radius = 0 * part.known, -w_radius, w_radius, -v_radius, v_radius
        known = part.known + np.pad(part.held, ((0, 0), (0, len(plant.C))))
        return np.hstack([known, w, w, v, v]), np.hstack(to_radius)

    # The centre and the radius do not affect each other.
    A = linalg.block_diag(moves.own, np.abs(moves.own) if plant.sample_time else psi(moves.own))
    B, R, (center, radius) = np.vstack(on_inputs(moves)), readout.own, on_inputs(readout)
    C, D = np.block([[R, -np.abs(R)], [R, np.abs(R)]]), np.vstack([center - radius, center + radius])

    w_ends = _end_names("w", plant.G.shape[1])
    v_ends = _end_names("v", len(plant.C))
    return control.ss(
        A,
        B,
        C,
        D,
        plant.sample_time or 0,
        inputs=_labels(plant.inputs, plant.outputs, w_ends, v_ends),
        outputs=_labels(_prefixed("lower", names), _prefixed("upper", names)),
        states=_labels(_prefixed("center", states), _prefixed("radius", states)),
        name="observer",
        remove_useless_states=False,
    )


def settled_statespace(system: ErrorSystem, targets: Targets, rows: Indices, is_read: Mask) -> Any:
    """The centre of a settled run as a python-control system, from (u, y) to the targets. Each target is one of the
    readout's `rows`, or a sensor's reading where `is_read` is true."""
    import control

    plant, at = system.plant, system.channels
    assert plant.sample_time is not None
    steps = system.steady_step(plant.sample_time)

    def by_input(matrix: Array) -> Array:
        """A matrix on the filter's inputs, in which one u both acts over the step and enters the reading."""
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
