"""A nonlinear plant's two functions, traced. Their arguments are x, the uncertain parameters, t, u and w."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...enclosures.tracing.failures import DomainError
from ...enclosures.tracing.function import Box, TracedFunction, generic_points
from ...model.plant import Plant, trial_state

# Before a run, a function is compared with its tape at so many points in each of several boxes.
_POINTS = 4


def traced_functions(plant: Plant) -> tuple[TracedFunction, TracedFunction]:
    """The update and the output, without G w and H w."""
    model = plant._nonlinear
    assert model is not None
    # A state that rests on a limit can slide along a jump there, though the box has only one side of it.
    has_limit = np.zeros(0) if plant.limits is None else np.isfinite([plant.limits.lower, plant.limits.upper]).any(0)
    touching = () if plant.dt else np.flatnonzero(has_limit).tolist()
    return (
        _traced(plant, "update function of sys", model.update, len(plant.states), touching=touching),
        _traced(plant, "output function of sys", model.output, len(plant.outputs)),
    )


def _traced(plant: Plant, name: str, function: Callable[..., Any], count: int, **options: Any) -> TracedFunction:
    model, adds_to_u = plant._nonlinear, plant._w_adds_to_u
    assert model is not None

    def of_arrays(x: Any, params: Any, t: Any, u: Any, w: Any) -> Any:
        return function(t[0], x, u + w if adds_to_u else u, model.params(params))

    sizes = len(plant.states), len(model.lower), 1, len(plant.inputs), plant.G.shape[1]
    return TracedFunction(
        name, of_arrays, sizes, count, describe=partial(_described, plant), known=(2, 3, 4), **options
    )


def _described(plant: Plant, x: Array, params: Array, t: Array, u: Array, w: Array) -> str:
    parts = {"t": t[0], "x": x, "u": u + w if plant._w_adds_to_u else u, "uncertain parameters": params}
    return ", ".join(f"{name} = {np.round(value, 12).tolist()}" for name, value in parts.items() if np.size(value))


def check_enclosable(plant: Plant) -> None:
    """Raise now, and not in the middle of a run, if a function cannot be enclosed or is not its tape."""
    for function, duration in zip(traced_functions(plant), (0.0 if plant.dt else 1e-3, 0.0), strict=True):
        for point in _trial_points(plant):
            with suppress(DomainError):
                function.check(point, _with_time_running(plant, point, duration))


def _trial_points(plant: Plant) -> Array:
    """Points in x0, around it and across the limits, with inputs of both signs."""
    model, x = plant._nonlinear, trial_state(plant)
    assert model is not None
    radius = np.zeros(len(x)) if plant.x0 is None else plant.x0.radius
    least, most = (-np.inf, np.inf) if plant.limits is None else (plant.limits.lower, plant.limits.upper)
    inputs, disturbances, points = np.ones(len(plant.inputs)), np.zeros(plant.G.shape[1]), []
    for reach in (radius, 3 * radius + np.abs(x) + 1, np.where(np.isfinite(most - least), np.inf, 10 * np.abs(x))):
        lower = np.concatenate([np.maximum(x - reach, least), model.lower, [0.0], -inputs, disturbances])
        upper = np.concatenate([np.minimum(x + reach, most), model.upper, [1.0], inputs, disturbances])
        points.append(generic_points((lower, upper), _POINTS))
    return np.concatenate(points)


def _with_time_running(plant: Plant, point: Array, duration: float) -> Box:
    upper = point.copy()
    upper[-1 - len(plant.inputs) - plant.G.shape[1]] += duration
    return point, upper
