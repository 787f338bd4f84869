"""A step's many generators as a few, for error sets that must carry every one of them."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.bernstein import DEGREE, POINTS, StepResponse
from ...enclosures.powers import RowPowers
from ...enclosures.rounding import TINY, rounding
from ...sampling.error_system import ErrorSystem

# An outline may widen the effect of the disturbances by this share.
_WIDENING = 0.012


@dataclass(frozen=True, eq=False)
class Outline:
    """The response at a few instants of a step, and how the control points share out to them.

    `nodes` is (states, channels, instants). `shares` holds each control point's weight on the instant before
    it and on the one after it, and `starts` the first control point after each instant. For each channel,
    `leftovers` is what that misses, `gramian` an ellipsoid around it, and `defect` a box around the rest.
    """

    edges: Array
    nodes: Array
    shares: Array
    starts: Indices
    leftovers: Array
    gramian: Array
    defect: Array

    @classmethod
    def of(cls, system: ErrorSystem, response: StepResponse, stride: int) -> "Outline":
        """Keep every `stride`-th edge of the response."""
        channels, edges = system.flowing_channels, response.edges
        points = response.generators[:, system.channels.uncertain][:, channels]
        reach = np.abs(points).sum(axis=2)
        defect = response.remainder[:, system.channels.uncertain][:, channels] + rounding(64) * reach
        widths = np.diff(edges)
        nodes, shares, leftovers = points, np.zeros((0, 0)), points
        if len(widths):
            kept = np.append(np.arange(0, len(widths), stride), len(widths))
            weights = np.repeat(widths / POINTS, POINTS)
            nodes = (points / weights)[..., np.minimum(kept * POINTS, len(weights) - 1)]
            instants = (edges[:-1, None] + widths[:, None] * np.arange(POINTS) / DEGREE).ravel()
            span = np.repeat(np.arange(len(widths)) // stride, POINTS)
            later = np.clip((instants - edges[kept[span]]) / np.diff(edges[kept])[span], 0, 1)
            leftovers = points - weights * (nodes[..., span] * (1 - later) + nodes[..., span + 1] * later)
            shares = np.array([weights * (1 - later), weights * later])
        by_channel = leftovers.swapaxes(0, 1)
        sizes = np.linalg.norm(by_channel / (reach.T[..., None] + TINY), axis=1, keepdims=True) + 1e-12
        gramian = (by_channel * (sizes.sum(axis=2, keepdims=True) / sizes)) @ by_channel.swapaxes(1, 2)
        return cls(edges, nodes, shares, POINTS * np.arange(0, len(widths), stride), leftovers, gramian, defect)

    def generators(self, means: Array) -> Array:
        """The generators (steps, states, channels, instants), oldest first, for radii with these Bernstein
        means (steps, channels, control points or 1)."""
        weights = np.zeros((*means.shape[:2], self.nodes.shape[2]))
        if self.shares.size:
            weights[..., :-1] += np.add.reduceat(means * self.shares[0], self.starts, axis=2)
            weights[..., 1:] += np.add.reduceat(means * self.shares[1], self.starts, axis=2)
        return (self.nodes * weights[:, None])[..., ::-1]


def coarsest_stride(system: ErrorSystem, step: float, radii: Array) -> int:
    """How many pieces of a step an outline can span, judged on an even grid of such steps."""
    response, typical = system.response(step), system.steady_step(step)
    pieces = len(response.edges) - 1
    R, fine = typical.readout.R[0], system.generators(response, typical.instant[0])
    lags = int(np.clip(2**21 // (len(R) * sum(fine.matrix.shape)), 1, 200))
    rows = RowPowers(R, typical.F[0]).take(lags)
    radii = radii if radii.any() else np.ones_like(radii)

    def reach(generators: Array) -> Array:
        return np.abs(rows[..., : len(generators)] @ generators.reshape(len(generators), -1)).sum(axis=(0, 2))

    exact = fine.matrix * radii[fine.channel]
    allowed = reach(exact[:, : fine.flowing]) + _WIDENING * (reach(exact) + np.abs(typical.readout.noise[0]) @ radii)
    stride, scale = 1, radii[system.flowing_channels, None]
    while stride < pieces and fine.flowing:
        outline = Outline.of(system, response, 2 * stride)
        widened = reach(outline.generators(scale[None])[0]) + 2 * reach(outline.leftovers * scale)
        if not np.all(widened <= allowed):
            break
        stride *= 2
    return stride
