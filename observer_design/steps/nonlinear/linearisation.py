"""A nonlinear plant's functions as linear ones plus boxes, on bounds for all of their arguments."""

import numpy as np

from ...arrays import Array
from ...enclosures.rounding import TINY, round_up, rounding
from ...enclosures.tracing.function import TracedFunction
from ...model.plant import Plant
from .functions import traced_functions
from .linear_part import LinearModel
from .signal_lines import Lines


class Linearised:
    """The arguments are x, the uncertain parameters, and then the signals t, u and w."""

    def __init__(self, plant: Plant) -> None:
        assert plant._nonlinear is not None
        self._plant, self._model = plant, plant._nonlinear
        self._update, self._output = traced_functions(plant)
        sizes = len(plant.states), len(self._model.lower), 1, len(plant.inputs), plant.G.shape[1]
        ends = np.cumsum([0, *sizes]).tolist()
        self._x, self._params, self._t, self._u, self._w = map(slice, ends[:-1], ends[1:])

    def update(self, lower: Array, upper: Array, signals: Lines) -> LinearModel:
        """For x between these ends."""
        return self._linearised(self._update, self._plant.G, lower, upper, signals)

    def output(self, lower: Array, upper: Array, signals: Lines) -> LinearModel:
        return self._linearised(self._output, self._plant.H, lower, upper, signals)

    def _linearised(
        self, function: TracedFunction, from_w: Array, lower: Array, upper: Array, signals: Lines
    ) -> LinearModel:
        model, (least, most) = self._model, signals.ends()
        found = function.linearise(
            np.concatenate([lower, model.lower, least]), np.concatenate([upper, model.upper, most])
        )

        # The signals follow their lines, but for their bands. G w or H w is linear as it stands.
        slopes, point = found.slopes[:, self._t.start :].copy(), found.center[self._t.start :]
        slopes[:, len(point) - from_w.shape[1] :] += from_w
        w_point = found.center[self._w]
        drive = found.value + slopes @ (signals.start - point) + from_w @ w_point
        terms = np.abs(found.value) + np.abs(slopes) @ (
            np.abs(signals.start - point) + np.abs(signals.rise) + signals.band
        )
        box = rounding(2 * len(point) + 4) * (terms + np.abs(from_w) @ np.abs(w_point)) + TINY

        center = found.center[self._params]
        params_radius = round_up(np.maximum(model.upper - center, center - model.lower), 4)
        given = np.hstack([found.slopes[:, self._params] * params_radius, slopes * signals.band])
        given = given[:, given.any(axis=0)]
        generators = np.hstack([given, found.generators, np.diag(box + found.error)])
        J, about = found.slopes[:, self._x], found.center[self._x]
        return LinearModel(J, about, drive, slopes @ signals.rise, generators, given.shape[1])
