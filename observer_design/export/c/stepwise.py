"""The tables of the stepwise engine in C."""

from copy import copy

import numpy as np

from ...arrays import Array
from ...enclosures.lags.series import absolute_sum
from ...enclosures.reduction import reduced
from ...enclosures.rounding import rounding
from ...matrices import spectral_radius
from ...model.interval import unchecked
from ...model.plant import Plant
from ...model.records.record import initial_box, noise_entry, required_x0
from ...model.targets import Targets
from ...steps.lift import Motion
from ...steps.linear.deviation import Deviation
from ...steps.linear.outline import Outline
from ...tracking.scheme import Scheme
from .numbers import Code, Real, noise_box, product_error, widening

# A reduction leaves so many generators for each state, or the second number. It is due after so many steps.
_KEPT_PER_STATE, _FEWEST_KEPT, _STEPS_BETWEEN = 7, 20, 4
# What w does within a step has at most so many generators for each state.
_INSIDE_PER_STATE = 3
# The template's DEEP_CUT, and its rounds of reweighted least squares for the gain and for each target.
_DEEP_CUT, _ROUNDS, _TARGET_ROUNDS = 0.25, 3, 2
# The bytes of stack that the calls need beside their arrays.
_FRAMES = 1024
_METHOD = (
    "The stepwise engine: a zonotope of up to {} generators, with a gain that is chosen at each sample. Any "
    "readings may be missing."
)


def stepwise_code(scheme: Scheme, targets: Targets, real: Real, steady_radii: Array | None) -> tuple[Code, Array]:
    """The stepwise engine as C, and the share by which rounding widens each steady radius, if there are any."""
    plant = scheme.plant
    shares = np.zeros(len(targets.names)) if steady_radii is None else _widening(scheme, targets, real, steady_radii)
    inside = _inside(scheme, noise_box(plant)[1])
    if plant.dt and plant.H.any():
        plant, targets = _with_w_as_states(plant, targets)
        inside = np.zeros((len(plant.A), 0)), np.zeros(len(plant.A))
    (sensors, n), inputs = plant.C.shape, len(plant.inputs)
    center, radius = noise_box(plant)
    roundings, is_noise = _roundings(plant), np.array(noise_entry(plant).any(axis=0))
    tables = _step(plant, *inside, center, radius, real, roundings)
    tables |= _readout(plant, targets, center, radius, is_noise, real, roundings)
    tables["START_CENTER"], tables["START_RADIUS"] = real.box(*initial_box(plant))

    width, noises = tables["FROM_W"].shape[1], int(is_noise.sum())
    kept = max(_KEPT_PER_STATE * n, _FEWEST_KEPT)
    most = kept + _STEPS_BETWEEN * (width + n + noises)
    sizes = {"CHANGE": "STATES", "DRIVE": "KNOWN", "FROM_W": "INSIDE"}
    sizes |= {"READOUT": "STATES", "FEED": "KNOWN", "NOISE": "NOISES"}
    declared = []
    for name, values in tables.items():
        stem = name.removesuffix("_SLOP")
        rows = "SENSORS + TARGETS" if stem in ("READOUT", "FEED", "NOISE") else "STATES"
        declared.append(
            real.declared(
                name, values if stem == name else real.above(values), rows, *([sizes[stem]] if stem in sizes else [])
            )
        )
    fields = {"states": n, "inside": width, "noises": noises, "kept": kept, "most": most, "tables": "".join(declared)}
    # A radius that is let grow would feed the error of a model that is not exact.
    fields |= {
        "deep_cut": real.literal(_DEEP_CUT if plant.is_exact else 1.0),
        "rounds": _ROUNDS,
        "target_rounds": _TARGET_ROUNDS,
    }
    fields |= {"rounding": real.literal(real.above(real.error(roundings)).item())}

    members = f"    $real center[{n}], generators[{n}][{most}], box[{n}];\n    int count;"
    state = -(-(real.size * n * (most + 2) + 12) // real.size) * real.size
    rows, side = 3 * n + 2 * sensors + 12, max(n, sensors)
    stack = real.size * (rows * most + 2 * side**2 + n * sensors + 8 * side + 2 * inputs) + 9 * most + _FRAMES
    code = Code("stepwise.c.in", fields, members, _METHOD.format(most), state, stack, 4 * most + 2 * roundings, True)
    return code, shares


def _widening(scheme: Scheme, targets: Targets, real: Real, steady_radii: Array) -> Array:
    """Estimate the share that rounding adds to each steady radius, for the warning of a coarse type.

    Rounding is one more disturbance, which the Kalman filter passes on about as the C code does.
    """
    assert scheme.kalman is not None
    plant, (center, radius) = scheme.plant, initial_box(scheme.plant)
    identity, F, magnitudes = np.eye(len(center)), Motion.of(plant).A, np.abs(center) + radius
    Z, corrected = identity if targets.Z is None else targets.Z, identity - scheme.kalman.state_gain @ plant.C
    each_step = (real.error(_roundings(plant)) * np.abs(F - identity) + real.error(1) * identity) @ magnitudes
    added = real.error(len(F)) * np.abs(Z) @ magnitudes
    if spectral_radius(F @ corrected) < 1:
        added += absolute_sum(F @ corrected, Z @ corrected, list(np.diag(each_step)[:, :, None]))
    return widening(added, steady_radii, plant, Z)


def _roundings(plant: Plant) -> int:
    """The most roundings that a term of a move or a readout passes through."""
    return len(plant.A) + len(plant.inputs) + 4


def _with_w_as_states(plant: Plant, targets: Targets) -> tuple[Plant, Targets]:
    """A discrete plant and its targets with the present w appended to the state. A reading then narrows the w that
    it sees, before that drives the next step."""
    (n, q), x0, twin = plant.G.shape, required_x0(plant), copy(plant)

    def widened(A: Array, B: Array, C: Array, D: Array, G: Array, H: Array) -> dict[str, Array]:
        below = ((0, q), (0, 0))
        return {"A": np.pad(np.hstack([A, G]), below), "B": np.pad(B, below), "C": np.hstack([C, H]), "D": D}

    radii = widened(*(getattr(plant, f"{letter}_radius") for letter in "ABCDGH"))
    vars(twin).update(widened(*(getattr(plant, letter) for letter in "ABCDGH")), G=np.eye(n + q, q, -n), H=0 * plant.H)
    vars(twin).update(_radii={letter: radius for letter, radius in radii.items() if radius.any()})
    vars(twin).update(x0=unchecked(np.append(x0.lower, plant.w.lower), np.append(x0.upper, plant.w.upper)))
    Z = np.pad(np.eye(n) if targets.Z is None else targets.Z, ((0, 0), (0, q)))
    Z[list(targets.outputs), n:] = plant.H[list(targets.outputs.values())]
    return twin, targets._replace(Z=Z)


def _step(
    plant: Plant, inside: Array, box: Array, center: Array, radius: Array, real: Real, roundings: int
) -> dict[str, Array]:
    motion = Motion.of(plant)
    (n, q), inputs = plant.G.shape, len(plant.inputs)
    defect = motion.defect
    if not plant.is_exact:
        defect = defect + Deviation(plant).over(np.array([plant.sample_time]))[0]
    (from_u, from_w), (of_x, of_u, of_w) = np.hsplit(motion.driven, [inputs]), np.hsplit(defect, [n, n + inputs])

    # The change of a slow state is small, and so is its rounding. Only the last sum meets the state itself.
    moved = motion.A - np.eye(n)
    change, change_slop = real.table(moved, of_x + rounding(1) * np.abs(moved), roundings)
    change_slop += real.error(1) * np.eye(n)
    offset_error = of_w @ (np.abs(center) + radius)[:q] + product_error(from_w, center[:q])
    drive, drive_slop = real.table(
        np.column_stack([from_u, from_w @ center[:q]]), np.column_stack([of_u, offset_error]), roundings
    )

    spread = np.hstack([inside, motion.instant * radius])
    spread = spread[:, spread.any(axis=0)] if spread.any() else np.zeros((n, 1))
    columns, slop = real.table(spread, rounding(1) * np.abs(spread), 0)
    drive_slop[:, -1] += box + slop.sum(axis=1)
    return {"CHANGE": change, "CHANGE_SLOP": change_slop, "DRIVE": drive, "DRIVE_SLOP": drive_slop, "FROM_W": columns}


def _inside(scheme: Scheme, radius: Array) -> tuple[Array, Array]:
    """Generators and a box that hold what w does within a step."""
    system, step, n = scheme.stepwise, scheme.typical_step, len(scheme.plant.A)
    outline, radius = Outline.of(system, system.response(step), scheme.stride), radius[system.flowing_channels]
    generators, box = (outline.unit_generators * radius[:, None]).reshape(n, -1), outline.box @ radius
    if generators.shape[1] <= _INSIDE_PER_STATE * n:
        return generators, box
    fewer, _, more = reduced(
        np.array(generators, order="C"), np.zeros(generators.shape[1], np.intp), _INSIDE_PER_STATE * n
    )
    return fewer, box + more


def _readout(
    plant: Plant, targets: Targets, center: Array, radius: Array, is_noise: np.ndarray, real: Real, roundings: int
) -> dict[str, Array]:
    (sensors, n), q = plant.C.shape, plant.G.shape[1]
    Z = np.eye(n) if targets.Z is None else targets.Z
    # A target that is an output has that output's row in all tables, but not its v.
    of_output = np.vstack([np.eye(sensors), np.zeros((len(Z), sensors))])
    of_output[sensors + np.array(list(targets.outputs), dtype=int), list(targets.outputs.values())] = 1.0
    noise = np.hstack([of_output @ plant.H, np.eye(len(of_output), sensors)])

    readout, readout_slop = real.table(np.vstack([plant.C, Z]), of_output @ plant.C_radius, roundings)
    offset_error = of_output @ plant.H_radius @ (np.abs(center) + radius)[:q] + product_error(noise, center)
    errors = np.column_stack([of_output @ plant.D_radius, offset_error])
    feed, feed_slop = real.table(np.column_stack([of_output @ plant.D, noise @ center]), errors, roundings)
    scaled = (noise * radius)[:, is_noise]
    columns, slop = real.table(scaled, rounding(1) * np.abs(scaled), 0)
    feed_slop[:, -1] += slop.sum(axis=1)
    return {"READOUT": readout, "READOUT_SLOP": readout_slop, "FEED": feed, "FEED_SLOP": feed_slop, "NOISE": columns}
