"""Targets that are functions of t, x, u and the parameters.

The observer bounds each combination of states that a function uses, such as x[0] − x[1]. The function is then enclosed
on those bounds.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..enclosures.affine.interpreter import LINEARISE
from ..enclosures.box import Box
from ..enclosures.rounding import TINY, rounding
from ..enclosures.tracing.failures import DomainError
from ..enclosures.tracing.function import TracedFunction, generic_points
from ..enclosures.tracing.graph import Graph
from ..enclosures.tracing.linear_forms import Combination, outermost_combinations
from ..errors import InputError, UnboundedWarning, warn
from ..model.plant import Plant
from ..model.records.record import Channels, Window
from ..model.stamps import time_text
from ..model.targets import Targets, are_states, as_targets, check_keys
from ..steps.nonlinear.functions import check_on_trial_points, checked_for_angles, on_arrays

# A function's graph and results so far, and whether they hold for any arguments.
Known = tuple[Graph, list[int], bool]

# A function is compared with its tape once in so many samples.
_BETWEEN_CHECKS = 32
# About how many seconds an evaluation takes before it is compiled.
_PLAIN_EVALUATION = 1e-3


def split_targets(targets: Any, plant: Plant) -> tuple[Targets, dict[str, Callable[..., Any]]]:
    """The argument `targets` as the linear ones that an observer must bound, and the functions by name."""
    functions = (
        {key: value for key, value in targets.items() if callable(value)} if isinstance(targets, Mapping) else {}
    )
    if not functions:
        return as_targets(targets, plant), {}
    rows = sorted({row for name, function in functions.items() for row in _rows_used(plant, name, function)})
    plain = {key: value for key, value in targets.items() if key not in functions}
    check_keys(targets)
    return as_targets(
        plain | {f" {place}": row for place, row in enumerate(rows or np.eye(len(plant.states)))}, plant
    ), functions


class FunctionTargets:
    """Bounds the targets that are functions, from an observer's bounds on the `linear` ones.

    `names` lists all targets of the result, in order.
    """

    def __init__(self, plant: Plant, linear: Targets, functions: Mapping[str, Any], names: tuple[str, ...]) -> None:
        assert linear.Z is not None
        self._plant, self._names, self._at = plant, names, Channels(plant)
        self._plain = {names.index(name): place for place, name in enumerate(linear.names) if name in names}
        self._first, self._rows = len(self._plain), linear.Z[len(self._plain) :]
        self._is_state = are_states(self._rows)
        traces = {names.index(name): _traced(plant, name, each, self._rows) for name, each in functions.items()}
        self._functions = {place: function for place, (function, _) in traces.items()}
        unbounded = set(range(len(plant.states))) - set(self._rows[self._is_state].argmax(axis=1).tolist())
        for place, (_, (graph, results, is_complete)) in traces.items():
            if unbounded and (not is_complete or unbounded.intersection(graph.reached(results))):
                raise InputError(
                    f"targets[{names[place]!r}] uses other states than when the observer was made. Make a new observer."
                )
        first_input = len(plant.states) + len(plant._params_box.lower) + 1
        inputs = set(range(first_input, first_input + len(plant.inputs)))
        self.may_use_input = any(
            inputs and (not is_complete or inputs.intersection(graph.reached(results)))
            for _, (graph, results, is_complete) in traces.values()
        )

    def bounds(self, linear: Box, samples: Window, u: Array) -> Box:
        """The bounds of all targets at these samples and inputs, from those of the linear ones.

        Where a function cannot be enclosed they are ±inf, with a warning.
        """
        lower, upper = np.empty((2, len(self._names), len(samples.times)))
        for place, row in self._plain.items():
            lower[place], upper[place] = linear.lower[row], linear.upper[row]
        LINEARISE.expect(len(samples.times) * _PLAIN_EVALUATION)
        boxes, trouble = list(map(Box, *self._arguments(linear, samples, u))), ""
        for place, function in self._functions.items():
            for k, box in enumerate(boxes):
                try:
                    found = function.linearise(*box)
                    if not (len(boxes) - 1 - k) % _BETWEEN_CHECKS:
                        function.check(generic_points(box, 1)[0], box)
                    lower[place, k], upper[place, k] = found.lower[0], found.upper[0]
                except DomainError as error:
                    lower[place, k], upper[place, k] = -np.inf, np.inf
                    trouble = (
                        trouble
                        or f"{self._names[place]} cannot be enclosed at t = {time_text(samples.times[k])}: {error}"
                    )
        if trouble:
            warn(
                f"The target {trouble}. Its bounds there are ±inf. Narrow x0, or give the plant limits.",
                UnboundedWarning,
            )
        return Box(lower, upper)

    def _arguments(self, linear: Box, samples: Window, u: Array) -> Box:
        """Boxes around the arguments of the target functions, a row for each sample.

        A state that no function uses by itself is zero.
        """
        count = len(samples.times)
        w = Box.around(samples.known[self._at.w], samples.radii[: self._plant.G.shape[1]])
        is_exact = samples.radii[: self._plant.G.shape[1]] == 0
        ends = []
        for side in range(2):
            rows, x = linear[side][self._first :], np.zeros((len(self._plant.states), count))
            x[self._rows[self._is_state].argmax(axis=1)] = rows[self._is_state]
            params = np.tile(self._plant._params_box[side][:, None], count)
            ends.append(
                np.vstack(
                    [x, params, samples.times, u, np.where(is_exact, samples.known[self._at.w], w[side]), rows]
                ).T.copy()
            )
        return Box(*ends)


def _rows_used(plant: Plant, name: str, function: Callable[..., Any]) -> set[tuple[float, ...]]:
    n = len(plant.states)
    _, (graph, results, is_complete) = _traced(plant, name, function)
    rows = {_row(each, n) for each in outermost_combinations(graph, results, _plain_states(plant)).values()}
    # Angles count by themselves, and so does each state if a way through the branches is still unknown.
    alone = [state for state in range(n) if not is_complete or (plant.states[state] in plant.angles)]
    return (rows | {_row({state: 1}, n) for state in alone}) - {_row({}, n)}  # type: ignore[dict-item]


def _traced(
    plant: Plant, name: str, function: Callable[..., Any], bounded: Array | None = None
) -> tuple[TracedFunction, Known]:
    """Record the operations of a target function, so that it can be enclosed over a box.

    With `bounded`, it is rewritten in terms of those combinations of the states, whose values follow the usual
    arguments.
    """
    n, model = len(plant.states), plant._nonlinear
    rows = np.zeros((0, n)) if bounded is None else bounded
    places = {tuple(row): place for place, row in enumerate(rows.tolist())}

    def with_rows(graph: Graph, results: list[int]) -> list[int]:
        if plant.angles:
            results = checked_for_angles(plant, f"target {name}", [name], [False], graph, results)
        if bounded is None:
            return results
        found, replaced = outermost_combinations(graph, results, _plain_states(plant)), dict[int, int]()
        for index, (operation, operands, numbers) in graph.walk(graph.reached(results)):
            replaced[index] = graph.add(operation, *map(replaced.__getitem__, operands), numbers=numbers)
            if index in found and not any(_row(found[index], n)):
                replaced[index] = graph.constant(float(found[index].get(-1, 0)))
            elif index in found and (place := places.get(_row(found[index], n))) is not None:
                offset = graph.constant(float(found[index].get(-1, 0)))
                replaced[index] = graph.add("add", graph.arguments - len(rows) + place, offset)
        return [replaced[result] for result in results]

    def completed(point: Array) -> Box:
        values, error = rows @ point[:n], rounding(n + 1) * np.abs(rows) @ np.abs(point[:n]) + TINY
        usual = point[: len(point) - len(rows)]
        return Box(np.append(usual, values - error), np.append(usual, values + error))

    def called(t: Any, x: Any, u: Any, params: Any) -> Any:
        return model.called(function, t, x, u, params) if model else function(t, x, u, params)

    traced = on_arrays(plant, f"target {name}", called, 1, further=len(rows), rewrite=with_rows, completed=completed)
    return traced, traced.trace(check_on_trial_points(traced, plant, 0.0, len(rows)))


def _plain_states(plant: Plant) -> list[int]:
    return [index for index, name in enumerate(plant.states) if name not in plant.angles]


def _row(combination: Combination, n: int) -> tuple[float, ...]:
    return tuple(float(combination.get(state, 0)) for state in range(n))
