"""How far a plant with interval matrices can end from its centre plant, over one step from the same state."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import round_up
from ...matrices import abscissa, psi
from ...model.plant import Plant
from ...model.records.record import Channels
from ..flow import Flow

# Within one part of a step, ψ(A) may outgrow A by this share.
_OUTGROWTH = 0.1
# A step has at most 2 to this power of parts that are summed one by one. Longer steps are joined from such spans.
_MOST_HALVINGS = 7
_MOST_JOINS = 60
_CACHED_LENGTHS = 64


class _Span(NamedTuple):
    """Bounds over a span of time, from which the deviation from the centre plant over a longer step is built.

    Times the magnitudes of x at its start and of (u, w), `deviation` bounds the deviation at its end. `forced` likewise
    bounds what (u, w) alone do to the centre plant, and is zero in the columns of x. Each has one leading entry per
    length.
    """

    deviation: Array
    forced: Array


def uncertain_noise(plant: Plant) -> Array:
    """The map from the magnitudes of the known values to what the radii of D and H add to each reading."""
    at = Channels(plant)
    to_noise = np.zeros((len(plant.C), at.count))
    to_noise[:, at.w] = plant.H_radius
    to_noise[:, at.u_now] = plant.D_radius[:, : at.u_now.stop - at.u_now.start]
    return to_noise


class Deviation:
    """Bounds how far a plant with interval matrices can end from its centre plant, over one step from the same state.

    The deviation e obeys de/dt = A e + δ, with |δ| ≤ A_r |x| + B_r |u| + G_r |w|.

    Over a short time, comparison systems bound both e and the centre plant's own state, whatever the time constants.
    They know nothing of oscillation, so a longer step is cut into parts, whose deviations the true A carries on.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._n = n = len(plant.A)
        self._radii = np.hstack([plant.A_radius, plant.B_radius, plant.G_radius])
        self._is_discrete = bool(plant.dt)
        self._single_steps: dict[float, Array] = {}
        if plant.dt:
            return
        # The states are bounds on |e| and on the centre plant's |x|. The sum ψ(A) + A_r is rounded once.
        growth = psi(plant.A)
        M = np.block([[growth + plant.A_radius, plant.A_radius], [np.zeros((n, n)), growth]])
        N = np.vstack([self._radii[:, n:], np.abs(np.hstack([plant.B, plant.G]))])
        self._comparison = Flow(M, N, roundings=1)
        # A multiple of a part's length is rounded once more than the length itself.
        self._centre = Flow(plant.A, np.zeros((n, 0)), roundings=1)
        self._outgrowth_rate = max(abscissa(growth) - self._centre.poles.real.max(), 0.0)

    def over(self, lengths: Array) -> Array:
        """For each length of step, a bound on the deviation from the centre plant at the step's end.

        It is a matrix, which multiplies the magnitudes of x at the start and of (u, w).
        """
        if self._is_discrete:
            return np.repeat(self._radii[None], len(lengths), axis=0)
        if len(lengths) > 1:
            distinct, index = np.unique(lengths, return_inverse=True)
            return self._over_distinct(distinct)[index]
        if lengths.item() not in self._single_steps:
            if len(self._single_steps) >= _CACHED_LENGTHS:
                self._single_steps = {}
            self._single_steps[lengths.item()] = self._over_distinct(lengths)
        return self._single_steps[lengths.item()]

    def near(self, length: float, slack: float) -> Array:
        """One bound on the deviation from the centre plant, for all lengths within a small `slack` of this one.

        It is a matrix, which multiplies the magnitudes of x at the step's start and of (u, w).
        """
        if self._is_discrete:
            return self._radii
        n, plant, shortest = self._n, self._plant, np.array([length - 2 * slack])
        centre = np.hstack([plant.A, plant.B, plant.G])
        (deviation,) = self.over(shortest)
        state = Flow(plant.A, centre[:, n:]).largest_within(shortest.item()) + deviation
        # Over the short rest of the step, nothing moves faster than the magnitudes of all terms allow.
        speed = np.abs(centre) + self._radii
        integral = Flow(speed[:, :n], np.eye(n)).absolute_integral(4 * slack)
        inputs = np.eye(centre.shape[1])[n:]
        state += integral @ speed @ np.vstack([state, inputs])
        return round_up(deviation + integral @ (np.abs(plant.A) @ deviation + self._radii @ np.vstack([state, inputs])))

    def _over_distinct(self, lengths: Array) -> Array:
        halvings = np.clip(np.frexp(lengths * self._outgrowth_rate / _OUTGROWTH)[1], 0, _MOST_HALVINGS + _MOST_JOINS)
        bounds = np.empty((len(lengths), *self._radii.shape))
        for count in np.unique(halvings).tolist():
            joins = max(count - _MOST_HALVINGS, 0)
            spans = np.ldexp(lengths[halvings == count], -joins)
            span = self._in_parts(spans, 2 ** (count - joins))
            for join in range(joins):
                span = self._joined(span, self._transitions(np.ldexp(spans, join)))
            bounds[halvings == count] = span.deviation
        return round_up(bounds)

    def _in_parts(self, lengths: Array, parts: int) -> _Span:
        n, part = self._n, lengths / parts
        value, error = self._comparison.held(part)
        # A part starts with no deviation, so the columns of that are dropped.
        bound = (np.abs(value) + error)[..., n:]
        one = _Span(bound[:, :n], np.concatenate([np.zeros_like(bound[:, n:, :n]), bound[:, n:, n:]], axis=2))
        if parts == 1:
            return one

        transitions = self._transitions(np.outer(np.arange(parts + 1), part).ravel()).reshape(parts + 1, -1, n, n)
        added = np.empty((parts, *one.deviation.shape))
        so_far = _Span(np.zeros_like(one.deviation), np.zeros_like(one.forced))
        for done in range(parts):
            added[done] = self._from_later_state(one.deviation, so_far, transitions[done])
            deviation = np.einsum("pkij,pkjl->kil", transitions[done::-1], added[: done + 1])
            so_far = _Span(deviation, so_far.forced + transitions[done] @ one.forced)
        return so_far

    def _joined(self, span: _Span, transition: Array) -> _Span:
        """The bounds over a span of twice the length, from those over one span and a bound on its |e^{At}|."""
        deviation = transition @ span.deviation + self._from_later_state(span.deviation, span, transition)
        return _Span(deviation, span.forced + transition @ span.forced)

    def _from_later_state(self, deviation: Array, before: _Span, transition: Array) -> Array:
        """A deviation that starts at the end of the span `before`, in terms of the state at that span's start."""
        n = self._n
        state = before.deviation + before.forced
        state[..., :n] += transition
        result = deviation[..., :n] @ state
        result[..., n:] += deviation[..., n:]
        return result

    def _transitions(self, lengths: Array) -> Array:
        """Bounds on |e^{At}|."""
        value, error = self._centre.held(lengths)
        return np.abs(value) + error
