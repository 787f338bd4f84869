"""A linear function plus a zonotope that contains a nonlinear function on a box."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .directed import center_and_radius
from .failures import DomainError, Evaluation, refusal_by_library
from .form import Form, Symbols
from .operands import Quantity, QuantityArray, as_form


class Linearisation(NamedTuple):
    """For every z in the box, f(z) = value + slopes·(z − center) + generators·ε for some |ε| ≤ 1."""

    center: Array
    value: Array
    slopes: Array
    generators: Array


def linearise(function: Callable[[Any], Any], lower: Array, upper: Array) -> Linearisation:
    """Enclose the exact values of a NumPy function on the box [lower, upper], rounding included.

    The function is called once, on a flat array of affine forms, and what it returns is flattened. Each nonlinear
    operation gives one generator, which all the outputs share. The last generators hold each output's rounding.

    Raises DomainError if the box is not finite, leaves the domain of an operation, or makes a result overflow. Raises
    InputError if the function does something that cannot be enclosed. Neither can be caught inside the function.
    """
    ranges = list(zip(np.asarray(lower, dtype=float).tolist(), np.asarray(upper, dtype=float).tolist(), strict=True))
    if not all(-np.inf < low <= high < np.inf for low, high in ranges):
        raise DomainError("the bounds on the function's arguments are empty or not finite")
    balls = [center_and_radius(low, high) for low, high in ranges]
    evaluation = Evaluation(Symbols([radius for _, radius in balls]))
    z = np.empty(len(ranges), dtype=object)
    for index, (center, radius) in enumerate(balls):
        z[index] = Quantity(evaluation, Form(evaluation.symbols, center, {index: 1.0}, 0.0, radius, *ranges[index]))

    try:
        # NumPy would warn of an overflow in a loop over forms, which the forms deal with themselves.
        with np.errstate(all="ignore"):
            result = function(z.view(QuantityArray))
        outputs = [as_form(evaluation, "the result", entry) for entry in _flattened(result)]
    except Exception as error:
        failure = evaluation.failure or refusal_by_library(error)
        if failure is None or failure is error:
            raise
        raise failure from error
    if evaluation.failure is not None:
        raise evaluation.failure
    return _collect(outputs, np.array([center for center, _ in balls]), len(evaluation.symbols.radii))


def _flattened(result: Any) -> Iterator[Any]:
    if isinstance(result, np.ndarray):
        result = result.tolist()
    if isinstance(result, list | tuple):
        for entry in result:
            yield from _flattened(entry)
    else:
        yield result


def _collect(outputs: list[Form], center: Array, symbol_count: int) -> Linearisation:
    columns = np.zeros((len(outputs), symbol_count + len(outputs)))
    for row, form in enumerate(outputs):
        for symbol, coefficient in form.terms.items():
            columns[row, symbol] = coefficient
        columns[row, symbol_count + row] = form.error
    slopes, generators = columns[:, : center.size], columns[:, center.size :]
    value = np.array([form.center for form in outputs])
    return Linearisation(center, value, slopes.copy(), generators[:, generators.any(axis=0)])
