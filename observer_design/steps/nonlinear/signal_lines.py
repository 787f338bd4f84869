"""u and w over a part of a step, each as a straight line with a band around it."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import round_up, rounding
from ...model.records.record import Record, Window

# A function is sampled at both ends of a part, and at so many places for each of the record's cells in it.
_NODES_PER_CELL = 22
# A function is assumed to stay within this multiple of the distance from its chord that those samples show.
_UNSEEN = 2


class Lines(NamedTuple):
    """At the share s of the part, each signal lies within `band` of start + s · rise."""

    start: Array
    rise: Array
    band: Array

    def ends(self) -> tuple[Array, Array]:
        """The least and the largest value of each."""
        end = self.start + self.rise
        varies = (self.rise != 0) | (self.band != 0)
        reach = self.band + rounding(2) * (np.abs(self.start) + np.abs(end) + self.band) * varies
        return np.minimum(self.start, end) - reach, np.maximum(self.start, end) + reach


def signal_lines(record: Record, step: Window, first: float, last: float, *, ramp: bool) -> Lines:
    """Those of t, u and w, between two shares of a step. With `ramp`, samples of u are interpolated."""
    at, (time, end) = record.channels, step.times
    start = np.append(time, step.known[: at.w.stop, 0])
    rise, band = np.zeros((2, len(start)))
    band[1:][at.w] = step.radii[: at.w.stop - at.w.start, 0]

    # What changes linearly over the whole step.
    change = np.zeros(len(start))
    change[0] = end - time
    if ramp:
        change[1:][at.u] = step.known[at.u, 1] - step.known[at.u, 0]
    band += rounding(4) * (np.abs(start) + np.abs(change)) * (change != 0)
    start, rise = start + first * change, (last - first) * change

    # Multiples of the golden ratio spread evenly, and share no period.
    count = _NODES_PER_CELL * math.ceil(record.splits * (last - first))
    nodes = np.concatenate([[0.0, 1.0], np.arange(1, count + 1) * (np.sqrt(5) - 1) / 2 % 1])
    instants = np.clip(start[0] + nodes * rise[0], time, end)
    for rows, function in record.radius_functions():
        if rows == at.w:
            radii = function(instants)
            band[1:][rows] = radii.max(axis=1) + _UNSEEN * _distance_from_chord(nodes, radii)
    for rows, function in record.known_functions():
        if rows in (at.u, at.w):
            values = function(instants)
            start[1:][rows], rise[1:][rows] = values[:, 0], values[:, 1] - values[:, 0]
            band[1:][rows] += _UNSEEN * _distance_from_chord(nodes, values) + rounding(4) * np.abs(values).max(axis=1)
    return Lines(start, rise, round_up(band, 4))


def _distance_from_chord(nodes: Array, values: Array) -> Array:
    chord = values[:, :1] + nodes * (values[:, 1:2] - values[:, :1])
    return np.abs(values - chord).max(axis=1)
