"""A step's many generators as a few, for error sets that must carry every one of them.

The response over a step is a curve. Its outline is a polygon through some of its points, the nodes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.bernstein import DEGREE, POINTS, StepResponse
from ...enclosures.lags.powers import RowPowers
from ...enclosures.reduction import reduced
from ...enclosures.rounding import TINY, round_up, rounding
from ..error_system import ErrorSystem

# An outline may widen the effect of the disturbances by this share, judged over at most so many lags.
_WIDENING = 0.012
_MOST_LAGS = 200
# An outline follows so many radians of a mode, until that has decayed by e to this power.
_MOST_RADIANS, _DECAYED = 40, 20
# A longer step keeps so many generators for each channel.
_KEPT_PER_STATE, _FEWEST_KEPT, _MOST_KEPT = 32, 96, 256


@dataclass(frozen=True, eq=False)
class Outline:
    """A polygon through a few instants of a step's response, which replaces its many generators by a few.

    `nodes` is (states, channels, instants). `shares` holds each control point's weight on the node before it and on
    the one after it, and `starts` the first control point after each node. For each channel, `box` contains
    what that misses.
    """

    edges: Array
    nodes: Array
    shares: Array
    starts: Indices
    box: Array

    @classmethod
    def of(cls, system: ErrorSystem, response: StepResponse, stride: int) -> "Outline":
        """The polygon through the response at every `stride`-th boundary between the step's pieces."""
        channels, edges = system.channels.uncertain.start + system.flowing_channels, response.edges
        generators = response.generators[:, channels]
        widths = np.diff(edges)
        starts = POINTS * np.arange(0, len(widths), stride)
        if not len(widths):  # Nothing happens inside a discrete step.
            return cls(edges, generators, np.zeros((0, 0)), starts, generators.sum(axis=2))

        # A piece's first and last control points lie on the curve.
        weights = np.repeat(widths / POINTS, POINTS)
        nodes = (generators / weights)[..., np.append(starts, len(weights) - 1)]
        node_times = np.append(edges[:-1:stride], edges[-1])

        # Each control point is interpolated between the nodes on either side of it.
        times = (edges[:-1, None] + widths[:, None] * np.arange(POINTS) / DEGREE).ravel()
        before = np.repeat(np.arange(len(widths)) // stride, POINTS)
        position = np.clip((times - node_times[before]) / np.diff(node_times)[before], 0, 1)
        shares = np.array([weights * (1 - position), weights * position])
        from_before, from_after = nodes[..., before] * shares[0], nodes[..., before + 1] * shares[1]
        leftovers = generators - from_before - from_after

        reach = np.abs(generators).sum(axis=2)
        # Three roundings in a leftover, then a node's sum over the control points on its two sides, and its scaling.
        magnitude = reach + (np.abs(from_before) + np.abs(from_after)).sum(axis=2)
        defect = response.remainder[:, channels] + rounding(stride * POINTS + 7) * magnitude
        return cls(edges, nodes, shares, starts, round_up(np.abs(leftovers).sum(axis=2) + defect, len(weights) + 1))

    def generators(self, means: Array) -> Array:
        """The few generators of each step, for disturbance radii with these means under the Bernstein polynomials.

        `means` is (steps, channels, control points or 1). The result is (steps, states, channels, instants), oldest
        first.
        """
        weights = np.zeros((*means.shape[:2], self.nodes.shape[2]))
        if self.shares.size:
            weights[..., :-1] += np.add.reduceat(means * self.shares[0], self.starts, axis=2)
            weights[..., 1:] += np.add.reduceat(means * self.shares[1], self.starts, axis=2)
        return (self.nodes * weights[:, None])[..., ::-1]

    @cached_property
    def unit_generators(self) -> Array:
        """The generators of one step for disturbance radii of 1, shaped (states, channels, instants)."""
        return self.generators(np.ones((1, self.nodes.shape[1], 1)))[0]


class Effects(NamedTuple):
    """A zonotope around all that the disturbances inside a step can do, per unit of each channel's radius.

    It has the `generators`, shaped (states, channels, some), and a `box` for each channel.
    """

    generators: Array
    box: Array


def halvings_needed(system: ErrorSystem, length: float) -> int:
    """How often to halve a step before an outline can follow its oscillations."""
    poles = system.flow.poles
    lifetimes = np.minimum(length, _DECAYED / np.maximum(-poles.real, TINY))
    radians = (np.abs(poles.imag) * lifetimes).max() * system.flow.is_continuous
    return 0 if radians <= _MOST_RADIANS else math.ceil(math.log2(length * np.abs(poles.imag).max() / _MOST_RADIANS))


def doubled_effects(system: ErrorSystem, length: float, halvings: int) -> Effects:
    """Enclose what the disturbances can do over a long step, by doubling a short one so many times.

    Two halves add up, once the earlier has been moved on by the later.
    """
    n, part = system.n, math.ldexp(length, -halvings)
    outline = Outline.of(system, system.response(part), 1)
    count = min(max(_FEWEST_KEPT, _KEPT_PER_STATE * n), _MOST_KEPT + 4 * n)
    generators = np.zeros((n, len(system.flowing_channels), count + 2 * n))
    transitions, errors = system.flow.held(np.ldexp(part, np.arange(halvings)))
    for channel in range(generators.shape[1]):
        Z = np.hstack([outline.unit_generators[:, channel], np.diag(outline.box[:, channel])])
        for F, error in zip(transitions[..., :n], errors[..., :n], strict=True):
            missed = round_up((error + rounding(n) * np.abs(F)) @ np.abs(Z).sum(axis=1))
            both = np.hstack([Z, F @ Z, np.diag(missed)])
            kept, _, box = reduced(both, np.zeros(both.shape[1], dtype=np.intp), count)
            Z = np.hstack([kept, np.diag(box)])
        generators[:, channel, : Z.shape[1]] = Z
    return Effects(generators, np.zeros(generators.shape[:2]))


def coarsest_stride(system: ErrorSystem, step: float, radii: Array) -> int:
    """How many pieces of a step can be merged into one side of an `Outline`, with little widening of the bounds.

    That is judged on an even grid of such steps.
    """
    response, typical = system.response(step), system.steady_step(step)
    R, fine = typical.readout.R[0], system.generators(response, typical.instant[0])
    lags = int(np.clip(2**21 // (len(R) * sum(fine.matrix.shape)), 1, _MOST_LAGS))
    rows = RowPowers(R, typical.F[0]).take(lags)
    radii = radii if radii.any() else np.ones_like(radii)

    def effect(generators: Array) -> Array:
        """What these generators add to the radius of each estimate, summed over the lags."""
        return np.abs(rows[..., : len(generators)] @ generators.reshape(len(generators), -1)).sum(axis=(0, 2))

    exact = fine.matrix * radii[fine.channel]
    whole_radius = effect(exact) + np.abs(typical.readout.noise[0]) @ radii
    allowed = effect(exact[:, : fine.flowing]) + _WIDENING * whole_radius
    stride, scale = 1, radii[system.flowing_channels, None]
    while stride < len(response.edges) - 1 and fine.flowing:
        outline = Outline.of(system, response, 2 * stride)
        widened = effect(outline.generators(scale[None])[0]) + effect(np.diag(outline.box @ scale[:, 0]))
        if not np.all(widened <= allowed):
            break
        stride *= 2
    return stride
