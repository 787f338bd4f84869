"""The tables of a Metzler observer in C: a sparse row of terms for each new value."""

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import rounding
from ...matrices import spectral_radius
from ...model.plant import Plant
from ...model.records.record import initial_box, noise_entry
from ...model.targets import Targets
from ...steps.lift import Inverse, Lift, Motion, motion_residual, residual, sparsest
from ..recursions import recursions_of
from .numbers import Code, Real, noise_box, product_error, widening

# The bytes of stack that the calls need beside their arrays.
_FRAMES = 512
_NEEDS_READINGS = "A missing reading that it uses makes it LOST. Its alarms may miss an outlier, or come a step late."
_METHOD = "The Metzler observer on {} rows z = T x: one linear recursion for their centre, and one for their radius. {}"


def metzler_code(plant: Plant, lift: Lift, targets: Targets, read: list[int], real: Real) -> tuple[Code, Array]:
    """The C code of a Metzler observer, and the share by which rounding widens each target while the state is as
    large as in x0."""
    (N, n), sensors, inputs, inverse = lift.T.shape, len(plant.C), len(plant.inputs), Inverse.of(lift.T)
    Z = np.vstack([np.eye(n) if targets.Z is None else targets.Z, np.zeros((sensors, n))])
    lift = lift._replace(
        R=np.vstack([lift.R, sparsest(lift.T, inverse.matrix, plant.C)]), S=np.vstack([lift.S, -np.eye(sensors)])
    )
    exact, errors, gains, missed = _rows(plant, lift, targets._replace(Z=Z), read)

    # What the equations miss multiplies x. In these units, each entry of z is at most the value LARGEST.
    center, radius = initial_box(plant)
    start = lift.T @ center, np.abs(lift.T) @ radius + product_error(lift.T, center)
    is_stable = spectral_radius(lift.comparison) < 1
    settled = np.linalg.solve(np.eye(N) - lift.comparison, gains[:N, -1]) if is_stable else np.zeros(N)
    magnitudes = np.abs(start[0]) + start[1] + settled
    per_unit = real.nearest(1 / np.where(magnitudes > 0, np.clip(magnitudes, 1e-30, 1e30), 1.0))
    from_largest = missed @ (np.abs(inverse.matrix) + inverse.slack) @ (1 / per_unit)

    rows = [
        _terms(row, *parts, row < N, real)
        for row, parts in enumerate(zip(exact, errors, gains, from_largest, strict=True))
    ]
    lines = [f"    {{{int(value)}, {', '.join(map(real.literal, rest))}}}" for value, *rest in np.vstack(rows)]
    is_needed = np.array(exact[:-sensors, N : N + sensors].any(axis=0))
    tables = ["static const term TERMS[] = {\n" + ",\n".join(lines) + "\n};\n"]
    tables.append(
        real.declared("FIRST_TERM", np.cumsum([0, *map(len, rows)]), "ROWS + TARGETS + SENSORS + 1", kind="int")
    )
    tables.append(real.declared("IS_NEEDED", is_needed, "SENSORS", kind="int"))
    for name, values in zip(("START_CENTER", "START_RADIUS", "PER_UNIT"), (*real.box(*start), per_unit), strict=True):
        tables.append(real.declared(name, values, "ROWS"))

    remembered = N + sensors + inputs
    members = f"    $real center[{remembered}], radius[{N}];"
    method = _METHOD.format(N, _NEEDS_READINGS if is_needed.any() else "It uses no readings.")
    sizes = real.size * (remembered + N) + 8, 2 * real.size * (remembered + inputs + 2) + _FRAMES
    code = Code(
        "metzler.c.in",
        {"rows": N, "tables": "".join(tables)},
        members,
        method,
        *sizes,
        2 * max(map(len, rows)),
        not is_needed.any(),
    )
    if not is_stable:
        return code, np.zeros(len(targets.names))

    values = np.concatenate([magnitudes, np.abs(plant.C) @ (np.abs(center) + radius), np.zeros(2 * inputs), [1, 0]])
    rounded = np.array([row[:, 3] @ values[row[:, 0].astype(int)] for row in rows])
    added = gains[N:, :N] @ np.linalg.solve(np.eye(N) - lift.comparison, rounded[:N]) + rounded[N:]
    shares = widening(added, gains[N:, :N] @ settled + gains[N:, -1], plant, Z)
    return code, shares[:-sensors]


def _rows(plant: Plant, lift: Lift, targets: Targets, read: list[int]) -> tuple[Array, Array, Array, Array]:
    """The observer as rows of doubles, for the next z and then the targets.

    It returns their factors on the template's values up to ONE, the errors of those, their gains on the radii, and
    what each row misses per unit of x.
    """
    assert targets.Z is not None
    motion, (center, radius), n, inputs = Motion.of(plant), noise_box(plant), len(plant.A), len(plant.inputs)
    moves, readout = recursions_of(plant, lift, targets, read)
    own, held, known, centers, radii = map(np.vstack, zip(moves, readout, strict=True))
    exact = np.column_stack([own, known[:, inputs:], known[:, :inputs], held, centers @ center])

    # The products of doubles that made these, and what the step's own matrices miss.
    T, on_y = np.vstack([lift.T, np.zeros((len(lift.R), n))]), np.vstack([lift.K, lift.S])
    of_step = np.abs(T) @ motion.defect[:, n:] + product_error(T, motion.driven)
    of_noise = product_error(on_y, noise_entry(plant)) + product_error(
        T, np.abs(motion.inside).sum(axis=2) + np.abs(motion.instant)
    )
    of_noise[:, : plant.G.shape[1]] += of_step[:, inputs:]
    of_noise += rounding(len(center)) * np.abs(centers)
    of_input = product_error(on_y, plant.D) + rounding(1) * np.abs(known[:, :inputs])
    errors = np.column_stack([0 * own, 0 * on_y, of_input, of_step[:, :inputs], of_noise @ (np.abs(center) + radius)])
    gains = np.column_stack([np.abs(exact[:, :-1]), radii @ radius])
    missed = residual(targets.Z, np.hstack([lift.R, lift.S]), np.vstack([lift.T, plant.C]))
    return exact, errors, gains, np.vstack([motion_residual(lift, plant, motion), missed])


def _terms(
    row: int, exact: Array, errors: Array, gains: Array, from_largest: float, is_move: bool, real: Real
) -> Array:
    """One row as lines of the template's table TERMS: a value's index, its factor, its gain and its slop."""
    # The change of a slow row is small, and so is its rounding. The row itself is added last, and is rounded once.
    is_slow, exact, errors = is_move and exact[row] > 0.5, exact.copy(), errors.copy()
    if is_slow:
        exact[row] -= 1.0
        errors[row] += rounding(1) * abs(exact[row])
    values = np.flatnonzero((exact != 0) | (errors != 0) | (gains != 0))
    # An input or a reading has been rounded once before it arrives.
    factors, slop = real.table(exact[values], errors[values], len(values) + 2)
    terms = [*zip(values, factors, gains[values], slop, strict=True), (len(exact), 0.0, from_largest, 0.0)]
    lines = np.array(terms + [(row, 1.0, 0.0, real.error(1))] * int(is_slow))
    lines[:, 2:] = real.above(lines[:, 2:])
    return lines
