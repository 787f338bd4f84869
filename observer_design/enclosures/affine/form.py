"""Affine forms, and the one step by which every operation builds a new one."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ..compiling import compiled_as, kernel, light_kernel
from ..rounding import rounding
from .directed import Range, center_and_radius
from .plane import Operand, Plane

# Thirty-two times the absolute error of a product that underflows. Arithmetic on so small a float is slow, so the
# allowance for it is raised to the second number.
_UNDERFLOW, _LEAST_ALLOWANCE = 2.0**-1070, 2.0**-1000
# No coefficient, centre or error of a new form passes through more than six roundings.
_ROUNDING = rounding(6)
# A slope must leave a remainder below this share of the range. One that gains less nearly doubles the form's own range.
_USEFUL_SHARE = 0.9
# The columns of `Forms.values`.
CENTER, ERROR, RADIUS, LOWER, UPPER = range(5)


class Forms(NamedTuple):
    """The affine forms of all intermediate values, while a function is evaluated on a box.

    Row i stands for a number within its error of its centre + Σ terms[i, j]·dⱼ, and also between its two ends.

    The **symbols** dⱼ are unknowns with |dⱼ| ≤ radii[j]: first the arguments less their centres, then one for each
    linearisation error. `used[0]` counts them. A form's radius is at least Σ|terms[i, j]|·radii[j] plus its error.
    `underflow` is what underflow can cost one operation.
    """

    values: Array
    terms: Array
    radii: Array
    used: Indices
    underflow: float


@kernel
def argument_forms(lower: Array, upper: Array, rows: int, symbols: int) -> Forms:
    """Allocate so many affine forms and noise symbols. The first forms are the arguments, which lie in this box."""
    values, terms, radii, used = np.zeros((rows, 5)), np.zeros((rows, symbols)), np.ones(symbols), np.zeros(1, np.intp)
    used[0], largest = len(lower), 1.0
    for j in range(len(lower)):
        values[j, CENTER], radii[j] = center_and_radius(lower[j], upper[j])
        values[j, RADIUS], values[j, LOWER], values[j, UPPER], terms[j, j] = radii[j], lower[j], upper[j], 1.0
        largest = max(largest, radii[j])
    # An error in a coefficient is multiplied by its symbol.
    allowance = _LEAST_ALLOWANCE * max(1.0, largest * (_UNDERFLOW / _LEAST_ALLOWANCE))
    return Forms(values, terms, radii, used, allowance * (symbols + 1))


@light_kernel
def operand(forms: Forms, row: int) -> Operand:
    values = forms.values
    return Operand(values[row, CENTER], values[row, RADIUS], (values[row, LOWER], values[row, UPPER]))


@light_kernel
def write_form(forms: Forms, row: int, plane: Plane, x: int, y: int) -> None:
    """Store the affine form of an operation's result in `row`.

    `plane` encloses the result in terms of the forms in the rows x and y. Its range must be finite.
    """
    values, (lower, upper) = forms.values, plane.range
    center, remainder = plane.low / 2 + plane.high / 2, plane.high / 2 - plane.low / 2
    if not remainder <= _USEFUL_SHARE * (upper / 2 - lower / 2) + 2 * plane.error:
        _write_range(forms, row, plane.range)
        return

    error = plane.error + _ROUNDING * max(abs(plane.low), abs(plane.high))
    for slope, source in ((plane.x_slope, x), (plane.y_slope, y)):
        if slope:
            error += abs(slope) * values[source, ERROR]
            error += abs(slope) * values[source, RADIUS] * _ROUNDING
    # A remainder of the size of rounding is not worth a generator.
    has_symbol = remainder > error and forms.used[0] < len(forms.radii)
    error += 0.0 if has_symbol else remainder
    error = error * (1 + _ROUNDING) + forms.underflow

    spread = _write_terms(forms, row, plane.x_slope, x, plane.y_slope, y) + (remainder if has_symbol else 0.0)
    radius = (spread + error) * (1 + rounding(forms.used[0] + 3)) + forms.underflow
    if not abs(center) + radius + (upper - lower) < math.inf:
        _write_range(forms, row, plane.range)
        return
    if has_symbol:
        _add_symbol(forms, row, remainder)
    values[row, CENTER], values[row, ERROR], values[row, RADIUS] = center, error, radius
    values[row, LOWER] = max(lower, math.nextafter(center - radius, -math.inf))
    values[row, UPPER] = min(upper, math.nextafter(center + radius, math.inf))


@light_kernel
def _write_range(forms: Forms, row: int, bounds: Range) -> None:
    """The form of a number of which only the range is known."""
    values, (center, radius) = forms.values, center_and_radius(bounds[0], bounds[1])
    for j in range(len(forms.radii)):
        forms.terms[row, j] = 0.0
    has_symbol = radius > 8 * _ROUNDING * abs(center) + forms.underflow and forms.used[0] < len(forms.radii)
    if has_symbol:
        _add_symbol(forms, row, radius)
    values[row, CENTER], values[row, ERROR], values[row, RADIUS] = center, 0.0 if has_symbol else radius, radius
    values[row, LOWER], values[row, UPPER] = bounds


@light_kernel
def _add_symbol(forms: Forms, row: int, coefficient: float) -> None:
    forms.terms[row, forms.used[0]] = coefficient
    forms.used[0] += 1


def _write_terms_by_loop(forms: Forms, row: int, x_slope: float, x: int, y_slope: float, y: int) -> float:
    terms, spread = forms.terms, 0.0
    for j in range(forms.used[0]):
        terms[row, j] = x_slope * terms[x, j] + y_slope * terms[y, j]
        spread += abs(terms[row, j]) * forms.radii[j]
    return spread


@compiled_as(_write_terms_by_loop, is_light=True)
def _write_terms(forms: Forms, row: int, x_slope: float, x: int, y_slope: float, y: int) -> float:
    """Write the coefficients of x_slope·x + y_slope·y into a row, and return the radius that they give its form."""
    terms = forms.terms[row] = x_slope * forms.terms[x] + y_slope * forms.terms[y]
    return np.abs(terms).dot(forms.radii)
