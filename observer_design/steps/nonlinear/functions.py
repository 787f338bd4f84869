"""A nonlinear plant's two functions, traced. Their arguments are x, the uncertain parameters, t, u and w."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...enclosures.box import Box
from ...enclosures.tracing.angles import TURNS, behaviour, unwrapped
from ...enclosures.tracing.failures import DomainError
from ...enclosures.tracing.function import TracedFunction, generic_points
from ...enclosures.tracing.graph import Graph
from ...errors import InputError
from ...model.plant import Plant, trial_state

# Before a run, a function is compared with its tape at so many points in each of several boxes.
_POINTS = 4


def traced_functions(plant: Plant) -> tuple[TracedFunction, TracedFunction]:
    """The update and the output, without G w and H w. One that cannot be enclosed is refused now, not in a run."""
    model = plant._nonlinear
    assert model is not None
    # A state that rests on a limit can slide along a jump there, though the box has only one side of it.
    touching = () if plant.dt else np.flatnonzero(np.isfinite(plant._limits_box).any(axis=0)).tolist()
    are_angles = [bool(plant.dt) and name in plant.angles for name in plant.states]
    functions = (
        _traced(plant, "update function of sys", model.update, plant.states, are_angles, touching=touching),
        _traced(plant, "output function of sys", model.output, plant.outputs, np.isin(plant.outputs, plant.angles)),
    )
    for function, duration in zip(functions, (0.0 if plant.dt else 1e-3, 0.0), strict=True):
        check_on_trial_points(function, plant, duration)
    return functions


def _traced(
    plant: Plant, name: str, function: Callable[..., Any], results: Sequence[str], are_angles: Any, **options: Any
) -> TracedFunction:
    if plant.angles:
        options["rewrite"] = partial(checked_for_angles, plant, name, results, are_angles)
        options["periods"] = math.tau * np.array(are_angles)
    return on_arrays(plant, name, function, len(results), **options)


def on_arrays(
    plant: Plant, name: str, function: Callable[..., Any], count: int, further: int = 0, **options: Any
) -> TracedFunction:
    """Wrap a function of t, x, u and the parameters, which has `count` results, so that it can be enclosed on boxes.

    The wrapper takes flat arrays, and ignores so many `further` arguments.
    """
    model, adds_to_u = plant._nonlinear, plant._w_adds_to_u

    def of_arrays(x: Any, params: Any, t: Any, u: Any, w: Any, _: Any) -> Any:
        return function(t[0], x, u + w if adds_to_u else u, model.params(params) if model else {})

    sizes = len(plant.states), len(plant._params_box.lower), 1, len(plant.inputs), plant.G.shape[1], further
    return TracedFunction(
        name, of_arrays, sizes, count, describe=partial(_described, plant), known=(2, 3, 4), **options
    )


def checked_for_angles(
    plant: Plant, name: str, results: Sequence[str], are_angles: Any, graph: Graph, nodes: list[int]
) -> list[int]:
    """The nodes of a function's results, without the jumps that come from wrapping angles.

    A result that a whole turn of an angle would change is refused.
    """
    nodes = unwrapped(graph, nodes, are_angles)
    for state, angle in enumerate(plant.states):
        kinds = behaviour(graph, nodes, [state]) if angle in plant.angles else []
        for result, kind, is_angle in zip(results, kinds, are_angles, strict=False):
            if kind > TURNS * is_angle:
                remedy = "Use it through np.sin, np.cos or % (2 * np.pi)"
                raise InputError(
                    f"angles lists {angle}, but a whole turn of it may change the result for {result} of the {name}. "
                    f"{f'List {result} in angles too' if kind == TURNS and result in plant.outputs else remedy}, or "
                    f"take {angle} out of angles."
                )
    return nodes


def _described(plant: Plant, x: Array, params: Array, t: Array, u: Array, w: Array, _: Array) -> str:
    parts = {"t": t[0], "x": x, "u": u + w if plant._w_adds_to_u else u, "uncertain parameters": params}
    return ", ".join(f"{name} = {np.round(value, 12).tolist()}" for name, value in parts.items() if np.size(value))


def check_on_trial_points(function: TracedFunction, plant: Plant, duration: float, further: int = 0) -> Box:
    """Check before a run that a traced function agrees with the user's own, at some trial points.

    Each point becomes a box in which time runs on for `duration`. Return the last box.
    """
    for point in _trial_points(plant):
        box = Box.joined(_with_time_running(plant, point, duration), Box.unit(further))
        with suppress(DomainError):
            function.check(box.lower, box)
    return box


def _trial_points(plant: Plant) -> Array:
    """Points at which to check a traced function: in x0, around it and across the limits, with inputs of both signs."""
    x, params = trial_state(plant), plant._params_box
    radius = np.zeros(len(x)) if plant.x0 is None else plant.x0.radius
    least, most = plant._limits_box
    inputs, disturbances, points = np.ones(len(plant.inputs)), np.zeros(plant.G.shape[1]), []
    for reach in (radius, 3 * radius + np.abs(x) + 1, np.where(np.isfinite(most - least), np.inf, 10 * np.abs(x))):
        lower = np.concatenate([np.maximum(x - reach, least), params.lower, [0.0], -inputs, disturbances])
        upper = np.concatenate([np.minimum(x + reach, most), params.upper, [1.0], inputs, disturbances])
        points.append(generic_points(Box(lower, upper), _POINTS))
    return np.concatenate(points)


def _with_time_running(plant: Plant, point: Array, duration: float) -> Box:
    upper = point.copy()
    upper[-1 - len(plant.inputs) - plant.G.shape[1]] += duration
    return Box(point, upper)
