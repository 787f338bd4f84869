"""Affine forms, and the one step by which every operation builds a new one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..rounding import rounding
from .directed import Range, center_and_radius

# Thirty-two times the absolute error of a product that underflows.
UNDERFLOW = 2.0**-1070
# No coefficient, centre or error of a new form passes through more than six roundings.
_ROUNDING = rounding(6)
# A slope must leave a remainder below this share of the range. One that gains less nearly doubles the form's own range.
_USEFUL_SHARE = 0.9


class Symbols:
    """The unknowns dⱼ of one evaluation, with |dⱼ| ≤ radii[j]: first z − center, then one for each remainder."""

    def __init__(self, radii: list[float]) -> None:
        self.radii = radii
        # What underflow can cost one operation. An error in a coefficient is multiplied by its symbol.
        self.underflow = UNDERFLOW + sum(UNDERFLOW * max(radius, 1.0) for radius in radii)

    def add_remainder(self) -> int:
        self.radii.append(1.0)
        self.underflow += UNDERFLOW
        return len(self.radii) - 1


@dataclass(slots=True, eq=False)
class Form:
    """A number that lies within `error` of center + Σ terms[j]·dⱼ, and also in [lower, upper]. It is never changed."""

    symbols: Symbols
    center: float
    terms: dict[int, float]
    error: float
    # At least Σ|terms[j]|·radii[j] + error. It may be infinite.
    radius: float
    lower: float
    upper: float

    @property
    def range(self) -> Range:
        return self.lower, self.upper

    @property
    def is_constant(self) -> bool:
        return not self.terms and self.lower == self.upper


class Band(NamedTuple):
    """For every value of a form x, f(x) − slope·(x − x.center) lies within `error` of [low, high]."""

    slope: float
    low: float
    high: float
    error: float


def constant(symbols: Symbols, value: float) -> Form:
    """It may be infinite, as a limit of clip is."""
    return Form(symbols, value, {}, 0.0, 0.0, value, value)


def from_range(symbols: Symbols, bounds: Range) -> Form:
    """A number of which only the range is known."""
    lower, upper = bounds
    if not (math.isfinite(lower) and math.isfinite(upper)):
        raise OverflowError
    if lower == upper:
        return constant(symbols, lower)
    center, radius = center_and_radius(lower, upper)
    if radius <= 8 * _ROUNDING * abs(center):
        return Form(symbols, center, {}, radius, radius, lower, upper)
    return Form(symbols, center, {symbols.add_remainder(): radius}, 0.0, radius, lower, upper)


def combine(parts: Sequence[tuple[float, Form]], low: float, high: float, error: float, bounds: Range) -> Form:
    """The form of a number in Σ factor·(x − x.center) + [low, high] ± error, which also lies within `bounds`.

    There are one or two parts (factor, x). Each factor, `low` and `high` may be off by a rounding.
    """
    symbols = parts[0][1].symbols
    lower, upper = bounds
    center = low / 2 + high / 2
    remainder = high / 2 - low / 2
    if remainder > _USEFUL_SHARE * (upper / 2 - lower / 2) + 2 * error:
        return from_range(symbols, bounds)

    terms: dict[int, float] = {}
    error += _ROUNDING * max(abs(low), abs(high))
    for factor, x in parts:
        if factor:
            for symbol, coefficient in x.terms.items():
                terms[symbol] = terms.get(symbol, 0.0) + factor * coefficient
            error += abs(factor) * x.error
            error += abs(factor) * x.radius * _ROUNDING
    # A remainder of the size of rounding is not worth a generator.
    if remainder > error:
        terms[symbols.add_remainder()] = remainder
    else:
        error += remainder
    error = error * (1 + _ROUNDING) + symbols.underflow

    radii = symbols.radii
    radius = error
    for symbol, coefficient in terms.items():
        radius += abs(coefficient) * radii[symbol]
    radius = radius * (1 + rounding(len(terms) + 2)) + symbols.underflow
    if not math.isfinite(center + radius + (upper - lower)):
        return from_range(symbols, bounds)

    lower = max(lower, math.nextafter(center - radius, -math.inf))
    upper = min(upper, math.nextafter(center + radius, math.inf))
    return Form(symbols, center, terms, error, radius, lower, upper)


def from_band(x: Form, band: Band, bounds: Range) -> Form:
    """The form of f(x), from a band around f and the range of f."""
    return combine([(band.slope, x)], band.low, band.high, band.error, bounds)


def narrowed(x: Form, bounds: Range) -> Form:
    """The same number, which is known to lie within `bounds` too."""
    return Form(x.symbols, x.center, x.terms, x.error, x.radius, max(x.lower, bounds[0]), min(x.upper, bounds[1]))
