"""A nonlinear plant's functions as linear ones plus boxes, on bounds for all of their arguments."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import Array
from ...enclosures.affine import DomainError, linearise
from ...enclosures.rounding import TINY, round_up, rounding
from ...errors import InputError
from ...model.plant import Plant, trial_state
from .linear_part import LinearModel
from .signal_lines import Lines


class Linearised:
    """The arguments are x, the uncertain parameters, and then the signals t, u and w."""

    def __init__(self, plant: Plant) -> None:
        assert plant._nonlinear is not None
        self._plant, self._model = plant, plant._nonlinear
        sizes = len(plant.states), len(self._model.lower), 1, len(plant.inputs), plant.G.shape[1]
        ends = np.cumsum([0, *sizes]).tolist()
        self._x, self._params, self._t, self._u, self._w = map(slice, ends[:-1], ends[1:])

    def update(self, lower: Array, upper: Array, signals: Lines) -> LinearModel:
        """For x between these ends."""
        return self._linearised(self._model.update, self._plant.G, "update", lower, upper, signals)

    def output(self, lower: Array, upper: Array, signals: Lines) -> LinearModel:
        return self._linearised(self._model.output, self._plant.H, "output", lower, upper, signals)

    def _linearised(
        self, function: Callable[..., Any], from_w: Array, what: str, lower: Array, upper: Array, signals: Lines
    ) -> LinearModel:
        model, adds_to_u = self._model, self._plant._w_adds_to_u

        def of_all_arguments(z: Any) -> Any:
            u = z[self._u] + z[self._w] if adds_to_u else z[self._u]
            return function(z[self._t][0], z[self._x], u, model.params(z[self._params]))

        least, most = signals.ends()
        found = linearise(
            of_all_arguments, np.concatenate([lower, model.lower, least]), np.concatenate([upper, model.upper, most])
        )
        if len(found.value) != len(from_w):
            raise InputError(
                f"The {what} function of sys must return {len(from_w)} value(s), but returns {len(found.value)}."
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
        generators = np.hstack([given, found.generators, np.diag(box)])
        J, about = found.slopes[:, self._x], found.center[self._x]
        return LinearModel(J, about, drive, slopes @ signals.rise, generators, given.shape[1])


def check_enclosable(plant: Plant) -> None:
    """Raise now, and not in the middle of a run, if a function does what cannot be enclosed."""
    x = trial_state(plant)
    start = np.concatenate([[0.0], np.ones(len(plant.inputs)), np.zeros(plant.G.shape[1])])
    functions = Linearised(plant)
    for function in (functions.update, functions.output):
        with suppress(DomainError), np.errstate(all="ignore"):
            function(x, x, Lines(start, 0 * start, 0 * start))
