"""Enclose a function on a box, by evaluating its list of operations (its tape) in affine arithmetic."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ..compiling import Compiled, kernel, light_kernel
from ..loops import add_columns
from . import arithmetic, curves, piecewise
from . import tape as ops
from .form import CENTER, ERROR, LOWER, UPPER, Forms, argument_forms, operand, write_form
from .plane import Plane, only_range, same_as, undefined
from .tape import CODE, FIRST, STOP, Fault, Tape, X, Y, Z


class Linearisation(NamedTuple):
    """An affine enclosure of a function f on a box.

    For every z in the box, f(z) = value + slopes·(z − center) + generators·ε + e, for some |ε| ≤ 1 and |e| ≤ error. It
    also lies between `lower` and `upper`. The results share a generator for each nonlinear operation.
    """

    center: Array
    value: Array
    slopes: Array
    generators: Array
    error: Array
    lower: Array
    upper: Array


@kernel
def linearise(tape: Tape, lower: Array, upper: Array, results: Indices) -> tuple[Linearisation, Fault]:
    """Enclose the exact values of some rows of a tape on a box, by an affine function with bounds on its error.

    Rounding is included. If a fault is returned, the enclosure means nothing.
    """
    forms, fault = _evaluate(tape, lower, upper, results)
    count, arguments = len(results), len(lower)
    center, slopes = np.zeros(arguments), np.zeros((count, arguments))
    generators = np.zeros((count, forms.used[0] - arguments))
    found = Linearisation(
        center, np.zeros(count), slopes, generators, np.zeros(count), np.zeros(count), np.zeros(count)
    )
    for j in range(arguments):
        center[j] = forms.values[j, CENTER]
    for i in range(count):
        row, values = results[i], forms.values
        add_columns(slopes[i:], 0, forms.terms[row : row + 1], 0, arguments)
        add_columns(generators[i:], 0, forms.terms[row : row + 1], arguments, forms.used[0])
        found.value[i], found.error[i] = values[row, CENTER], values[row, ERROR]
        found.lower[i], found.upper[i] = values[row, LOWER], values[row, UPPER]
    return found, fault


@kernel
def _evaluate(tape: Tape, lower: Array, upper: Array, results: Indices) -> tuple[Forms, Fault]:
    """Evaluate a tape on a box in affine arithmetic, up to any fault. Rows that no result needs there are skipped."""
    rows = len(tape.operations)
    forms = argument_forms(lower, upper, rows, tape.symbols)
    is_done, pending = np.zeros(rows, np.intp), np.zeros(rows, np.intp)
    for row in range(len(lower)):
        if not -math.inf < lower[row] <= upper[row] < math.inf:
            return forms, Fault(row, True, lower[row], upper[row])
        is_done[row] = 1

    for result in results:
        pending[0], depth = result, 1 - is_done[result]
        while depth:
            row = pending[depth - 1]
            code, x, y, z = _needs(tape.operations, row, forms, is_done)
            waiting = z if z >= 0 and not is_done[z] else x if x >= 0 and not is_done[x] else y
            if waiting >= 0 and not is_done[waiting]:
                pending[depth] = waiting
                depth += 1
                continue
            x, y, z = max(x, 0), max(y, 0), max(z, 0)
            plane = _plane(code, forms, x, y, z, tape.numbers[tape.operations[row, FIRST] : tape.operations[row, STOP]])
            least, most = plane.range
            if not -math.inf < least <= most < math.inf:
                least, most = operand(forms, y if code == ops.QUOTIENT else x).range
                return forms, Fault(row, not plane.range[0] > plane.range[1], least, most)
            write_form(forms, row, plane, x, y)
            is_done[row] = 1
            depth -= 1
    return forms, Fault(-1, False, 0.0, 0.0)


@light_kernel
def _needs(operations: Indices, row: int, forms: Forms, is_done: Indices) -> tuple[int, int, int, int]:
    """A row's operation code, and the operands to evaluate first. A choice that the box decides needs only one case."""
    code, x, y, z = operations[row, CODE], operations[row, X], operations[row, Y], operations[row, Z]
    if code == ops.SELECT and is_done[z]:
        if forms.values[z, LOWER] > 0:
            return ops.ARGUMENT, x, -1, -1
        if forms.values[z, UPPER] <= 0:
            return ops.ARGUMENT, y, -1, -1
    return code, x, y, z


@kernel
def _plane(code: int, forms: Forms, first: int, second: int, third: int, numbers: Array) -> Plane:
    x, y = operand(forms, first), operand(forms, second)
    if code == ops.ARGUMENT:
        return same_as(x, x.range)
    if code == ops.CONSTANT:
        return only_range((numbers[0], numbers[1]))
    if code <= ops.SUBTRACT:
        return arithmetic.add(x, y, 1.0 if code == ops.ADD else -1.0)
    if code == ops.MULTIPLY:
        return arithmetic.multiply(forms, first, second)
    if code == ops.SQUARE:
        return arithmetic.square(x)
    if code == ops.QUOTIENT:
        return arithmetic.quotient(x, y)
    if code == ops.POWER:
        return curves.power(x, y)
    if code == ops.CURVE:
        return curves.enclose(int(numbers[0]), x, 0.0)
    if code == ops.POLYNOMIAL:
        return arithmetic.polynomial(x, numbers)
    if code == ops.TABLE:
        return piecewise.table(x, numbers)
    if code == ops.ABSOLUTE:
        return piecewise.absolute(x)
    if code == ops.SATURATE:
        return piecewise.saturate(x, numbers[0], numbers[1])
    if code == ops.MAXIMUM:
        return piecewise.maximum(x, y, operand(forms, third))
    if code <= ops.NEAREST:
        return piecewise.whole_number(x, code == ops.NEAREST)
    if code == ops.SELECT:
        return piecewise.either(forms, first, second, third)
    if code <= ops.ASSUMED:
        return arithmetic.within(x, y.range if code == ops.NARROWED else (numbers[0], numbers[1]))
    return only_range((x.range[0], x.range[0])) if code == ops.LOWEST else undefined()


def _linearise(tape: Tape, lower: Array, upper: Array, results: Indices) -> tuple[Linearisation, Fault]:
    return linearise(tape, lower, upper, results)


def _example() -> tuple:
    return Tape.identity(1), np.zeros(1), np.zeros(1), np.zeros(1, np.intp)


WAIT = "its loops for nonlinear functions and kept readings. That takes up to a minute."
LINEARISE = Compiled(_linearise, _example, WAIT)
