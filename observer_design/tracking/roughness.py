"""Warn when a nonlinear plant's bounds stay wide because the model is far from linear across them."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Mask
from ..display import listing
from ..enclosures.box import Box
from ..enclosures.tracing.failures import DomainError
from ..matrices import psi
from ..model.plant import Plant
from ..model.stamps import time_text
from ..steps.nonlinear.nonlinear_steps import NonlinearSteps
from .sources import NonlinearSample, Outcome
from .state import Cuts

# The bounds are judged after every so many readings. A state is stuck if it has not narrowed to this share since then.
_READINGS, _NARROWED = 16, 0.8
# It has grown if it exceeds this multiple of its first radius, or the cube times its narrowest, and also what so many
# steps' w and remainder add.
_GROWN, _STEPS_OF_W, _STEPS_OF_REMAINDER = 2.5, 30, 4
# Bounds often swell for a while, so a warning waits for so many such judgements in a row.
_DOUBTS = 3
# A function is far from linear if its remainder exceeds this share of its linear part, and this multiple of its noise.
_OF_LINEAR_PART, _OF_NOISE = 0.3, 2.0
_MESSAGES = (
    "stay wide at t = {}, since the model is far from linear across them, and that error outweighs the readings. They "
    "still hold. Give design_observer more pieces= or kept_readings=, narrow x0, w, params or the limits, add a "
    "sensor, or read more often.",
    "stay as wide as the limits at t = {}, since the readings cannot make up for how fast they grow. Narrow the "
    "limits, x0, w or params, read more often, or start again with a new x0.",
)


class _Signs(NamedTuple):
    """Flags for each state that explain why its bounds stay wide, and so decide on a warning.

    `rough` says that its update or some reading is far from linear, `held` that only its limits may have bounded it,
    and `measured` that it is known as closely as a sensor allows.
    """

    rough: Mask
    held: Mask
    measured: Mask


class Watcher:
    def __init__(self, steps: NonlinearSteps, plant: Plant) -> None:
        self._steps, self._plant = steps, plant

    def watched(self, cuts: Cuts, sample: NonlinearSample, sensors: Indices, move: Outcome, time: float) -> Cuts:
        """Count a reading, and now and then judge whether the bounds stay wide. Return the set with any warning."""
        if cuts.readings % _READINGS or cuts.warning:
            return cuts._replace(readings=cuts.readings + 1)
        radius, doubts = cuts.whole.box.radius, 0
        remainder, given = (move.remainder, move.given) if len(move.given) else (radius, 0 * radius)
        has_grown = (radius > _GROWN * cuts.first) | (radius > _GROWN**3 * cuts.narrowest)
        has_grown &= radius > np.minimum(_STEPS_OF_W * given + _STEPS_OF_REMAINDER * remainder, _GROWN**3 * cuts.first)
        has_never_narrowed = (cuts.narrowest > _NARROWED * cuts.first) & (cuts.first > _NARROWED * radius)
        is_wide = (radius > _NARROWED * cuts.judged) & (has_grown | has_never_narrowed)
        if is_wide.any():
            is_rough, is_held, is_measured = self._signs(cuts.whole.box, sample, sensors)
            if cuts.pieces:
                is_rough = np.mean([self._signs(piece.box, sample, sensors).rough for piece in cuts.pieces], 0) > 0.5
            # A state whose remainder is all its width says little about the others, so they grow too.
            is_swamped = np.any(is_rough & (_READINGS * remainder > radius))
            is_rough = is_wide & ~is_measured & (is_rough | (has_grown & is_swamped))
            doubts = (cuts.doubts + 1) * bool(is_rough.any())
            for is_named, message in zip((is_rough & (doubts >= _DOUBTS), is_wide & is_held), _MESSAGES, strict=True):
                if names := list(compress(self._plant.states, is_named)):
                    cuts = cuts.warned(f"The bounds on {listing(names)} {message.format(time_text(time))}")
        first, narrowest = cuts.first if cuts.readings else radius, np.minimum(cuts.narrowest, radius)
        return cuts._replace(readings=cuts.readings + 1, doubts=doubts, first=first, judged=radius, narrowest=narrowest)

    def _signs(self, box: Box, sample: NonlinearSample, sensors: Indices) -> _Signs:
        assert sample.step is not None
        radius, signals, is_discrete = box.radius, sample.step.signals, bool(self._plant.dt)
        try:
            update, outputs = self._steps.update(signals, box), self._steps.outputs(sample.signals, box, sensors)
        except DomainError:
            nothing = np.zeros(len(radius), dtype=bool)
            return _Signs(~nothing, nothing, nothing)
        J, identity = update.step.F[0], np.eye(len(radius))
        # Most of a discrete plant's next state may be the last one.
        linear = np.minimum(np.abs(J) @ radius, np.abs(J - is_discrete * identity) @ radius)
        is_rough = (update.remainder > _OF_LINEAR_PART * linear) & (update.remainder > _OF_NOISE * update.given)

        # How far each state moves each output across the box.
        shown, noise = np.abs(outputs.J) * radius, _OF_NOISE * (sample.allowed.radius[sensors] + outputs.given)
        is_rough |= np.any(outputs.remainder > np.maximum(noise, _OF_LINEAR_PART * shown.sum(axis=1)))
        whole = (shown.sum(axis=1) + outputs.remainder)[:, None]
        is_measured = np.any((shown > _NARROWED * whole) & (whole <= noise[:, None]), axis=0)

        # A state is held if it fills its limits, and would else double before the next judgement.
        growth = (np.abs(J) - identity if is_discrete else psi(J)) @ radius + update.remainder + update.given
        growth *= _READINGS * (1 if is_discrete else signals.rise[0])
        return _Signs(is_rough, (radius >= self._plant._limits_box.radius) & (growth > radius), is_measured)
