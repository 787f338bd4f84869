"""u and w over a part of a step, each as a straight line with a band around it."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...enclosures.affine.directed import Range
from ...enclosures.compiling import light_kernel
from ...enclosures.rounding import round_up, rounding
from ...model.records.record import Record, Window

# The guarantee assumes that no signal is larger.
_LARGEST_SIGNAL = 1e100
# A function is sampled at both ends of a part, and at so many places for each of the record's cells in it.
_NODES_PER_CELL = 22
# A function is assumed to stay within this multiple of the distance from its chord that those samples show.
_UNSEEN = 2


class Lines(NamedTuple):
    """Bounds on t, u and w over a part of a step, each as a straight line with a band around it.

    At the share s of the part, each lies within `band` of start + s · rise. Several parts have a row each.
    """

    start: Array
    rise: Array
    band: Array


@light_kernel
def line_ends(lines: Lines, signal: int) -> Range:
    """The least and the largest value of one signal."""
    start, rise, band = lines.start[signal], lines.rise[signal], lines.band[signal]
    reach = band + rounding(2) * (abs(start) + abs(start + rise) + band) if rise or band else 0.0
    return min(start, start + rise) - reach, max(start, start + rise) + reach


def lines_at_samples(record: Record, samples: Window) -> Lines:
    """Bounds on t, u and w at each sample, as the output function sees them."""
    at, lines = record.channels, _held(record, samples)
    if record.plant._reading_sees_u:
        lines.start[:, 1:][:, at.u] = samples.known[at.u_now].T
    elif record.samples is None:
        # A live step then has no u at its end. The output was only probed for u, so nothing may rest on a no.
        lines.start[:, 1:][:, at.u], lines.band[:, 1:][:, at.u] = 0.0, _LARGEST_SIGNAL
    return lines


def signal_lines(record: Record, steps: Window, first: float, last: float, *, ramp: bool) -> Lines:
    """Bounds on t, u and w between two shares of each step, as lines with bands. `ramp` interpolates samples of u."""
    at, (start, change, band) = record.channels, _held(record, steps.part(0, -1))
    if record.plant.dt:
        return Lines(start, change, band)

    # What changes linearly over a whole step.
    change[:, 0] = steps.times[1:] - steps.times[:-1]
    if ramp:
        change[:, 1:][:, at.u] = np.diff(steps.known[at.u]).T
    band += rounding(4) * (np.abs(start) + np.abs(change)) * (change != 0)
    lines = Lines(start + first * change, (last - first) * change, band)
    if record.radius_functions() or record.known_functions():
        for index, line in enumerate(zip(*lines, strict=True)):
            _follow_functions(record, Lines(*line), steps.times[index : index + 2], last - first)
    return lines._replace(band=round_up(band, 4))


def _held(record: Record, samples: Window) -> Lines:
    at = record.channels
    start, rise, band = np.zeros((3, len(samples.times), 1 + at.w.stop))
    start[:, 0], start[:, 1:] = samples.times, samples.known[: at.w.stop].T
    band[:, 1 + at.w.start :] = samples.radii[: at.w.stop - at.w.start].T
    return Lines(start, rise, band)


def _follow_functions(record: Record, line: Lines, step: Array, share: float) -> None:
    """Write the chords and the bands of the signals that are functions of time, over this share of a step."""
    at, (start, rise, band) = record.channels, line
    # Multiples of the golden ratio spread evenly, and share no period.
    count = _NODES_PER_CELL * math.ceil(record.splits * share)
    nodes = np.concatenate([[0.0, 1.0], np.arange(1, count + 1) * (np.sqrt(5) - 1) / 2 % 1])
    instants = np.clip(start[0] + nodes * rise[0], *step)
    for rows, function in record.radius_functions():
        if rows == at.w:
            radii = function(instants)
            band[1:][rows] = radii.max(axis=1) + _UNSEEN * _distance_from_chord(nodes, radii)
    for rows, function in record.known_functions():
        if rows in (at.u, at.w):
            values = function(instants)
            start[1:][rows], rise[1:][rows] = values[:, 0], values[:, 1] - values[:, 0]
            band[1:][rows] += _UNSEEN * _distance_from_chord(nodes, values) + rounding(4) * np.abs(values).max(axis=1)


def _distance_from_chord(nodes: Array, values: Array) -> Array:
    chord = values[:, :1] + nodes * (values[:, 1:2] - values[:, :1])
    return np.abs(values - chord).max(axis=1)
