"""Warn when a nonlinear plant's bounds stay wide because the model is far from linear across them."""

from itertools import compress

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


class Watcher:
    def __init__(self, steps: NonlinearSteps, plant: Plant) -> None:
        self._steps, self._plant = steps, plant

    def watched(self, cuts: Cuts, sample: NonlinearSample, sensors: Indices, move: Outcome, time: float) -> Cuts:
        """After a reading."""
        if cuts.readings % _READINGS or cuts.warning:
            return cuts._replace(readings=cuts.readings + 1)
        radius = cuts.whole.box.radius
        added = _STEPS_OF_W * move.given + _STEPS_OF_REMAINDER * move.remainder if len(move.given) else 0
        has_grown = (radius > _GROWN * cuts.first) | (radius > _GROWN**3 * cuts.narrowest)
        has_grown &= radius > np.minimum(added, _GROWN**3 * cuts.first)
        has_never_narrowed = (cuts.narrowest > _NARROWED * cuts.first) & (cuts.first > _NARROWED * radius)
        is_wide = (radius > _NARROWED * cuts.judged) & (has_grown | has_never_narrowed)
        doubts = 0
        if is_wide.any():
            is_rough, is_held = self._causes(cuts, sample, sensors)
            # A state whose remainder is all its width says little about the others, so they grow too.
            is_swamped = is_rough & (_READINGS * move.remainder > radius) if len(move.given) else is_rough
            is_rough = is_wide & (is_rough | (has_grown & is_swamped.any()))
            doubts = (cuts.doubts + 1) * bool(is_rough.any())
            for is_named, message in zip((is_rough & (doubts >= _DOUBTS), is_wide & is_held), _MESSAGES, strict=True):
                if names := list(compress(self._plant.states, is_named)):
                    cuts = cuts.warned(f"The bounds on {listing(names)} {message.format(time_text(time))}")
        first, narrowest = cuts.first if cuts.readings else radius, np.minimum(cuts.narrowest, radius)
        return cuts._replace(readings=cuts.readings + 1, doubts=doubts, first=first, judged=radius, narrowest=narrowest)

    def _causes(self, cuts: Cuts, sample: NonlinearSample, sensors: Indices) -> Mask:
        """For each message and each state, whether it applies. With pieces, most must be far from linear."""
        rough, held = self._causes_on(cuts.whole.box, sample, sensors)
        if cuts.pieces:
            rough = np.mean([self._causes_on(piece.box, sample, sensors)[0] for piece in cuts.pieces], axis=0) > 0.5
        return np.array([rough, held])

    def _causes_on(self, box: Box, sample: NonlinearSample, sensors: Indices) -> Mask:
        assert sample.step is not None
        try:
            update, outputs = (
                self._steps.update(sample.step.signals, box),
                self._steps.outputs(sample.signals, box, sensors),
            )
        except DomainError:
            return np.outer([True, False], np.ones(len(box.lower), dtype=bool))
        J, limits = update.step.F[0], self._plant._limits_box
        # Most of a discrete plant's next state may be the last one.
        linear = np.minimum(np.abs(J) @ box.radius, np.abs(J - bool(self._plant.dt) * np.eye(len(J))) @ box.radius)
        of_update = (update.remainder > _OF_LINEAR_PART * linear) & (update.remainder > _OF_NOISE * update.given)
        of_outputs = outputs.remainder > _OF_NOISE * (sample.allowed.radius[sensors] + outputs.given)
        of_outputs &= outputs.remainder > _OF_LINEAR_PART * np.abs(outputs.J) @ box.radius
        # Only its limits may be holding a state that would double before the next judgement.
        growth = (
            (np.abs(J) - np.eye(len(J)) if self._plant.dt else psi(J)) @ box.radius + update.remainder + update.given
        )
        growth *= _READINGS * (1 if self._plant.dt else sample.step.signals.rise[0])
        is_held = (box.radius >= limits.radius) & (growth > box.radius)
        return np.array([of_update | of_outputs.any(), is_held])
