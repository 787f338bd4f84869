"""A Metzler observer, plain or lifted, as two linear recursions on the known values."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.plant import Plant
from ..model.records.record import noise_entry
from ..model.targets import Targets
from ..steps.lift import Lift, Motion


class Affine(NamedTuple):
    """One half of a Metzler observer, its update or its readout, as maps to a centre and a radius.

    The centre is `own` c + `held` u + `known` (u, y) + `centers` s, and the radius |own| r + `radii` p, where (w, v)
    lies in s ± p. The first u is that of the step, and the second that inside the reading.
    """

    own: Array
    held: Array
    known: Array
    centers: Array
    radii: Array


def recursions_of(plant: Plant, lift: Lift, targets: Targets, read: list[int]) -> tuple[Affine, Affine]:
    """The observer's maps to the next z, or its rate of change, and to the targets. The output targets that are
    listed in `read` are bounded by y less v."""
    motion, N, inputs = Motion.of(plant), noise_entry(plant), len(plant.inputs)
    from_u, from_w = np.hsplit(lift.T @ motion.driven, [inputs])
    centers = np.pad(from_w, ((0, 0), (0, len(plant.C)))) - lift.K @ N
    moves = Affine(lift.M, from_u, np.hstack([-lift.K @ plant.D, lift.K]), centers, lift.noise_gain(plant, motion))

    no_step = np.zeros((len(lift.R), inputs))
    readout = Affine(lift.R.copy(), no_step, np.hstack([-lift.S @ plant.D, lift.S]), -lift.S @ N, np.abs(lift.S @ N))
    for target, sensor in targets.outputs.items():
        readout.known[target, :inputs] += plant.D[sensor]
        readout.centers[target, : plant.H.shape[1]] += plant.H[sensor]
        readout.radii[target, : plant.H.shape[1]] += np.abs(plant.H[sensor])
        if target in read:
            for part in readout:
                part[target] = 0.0
            own_noise = plant.H.shape[1] + sensor
            readout.known[target, inputs + sensor] = readout.radii[target, own_noise] = 1.0
            readout.centers[target, own_noise] = -1.0
    return moves, readout
