"""A box by its two ends."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .rounding import EPS


class Box(NamedTuple):
    """An axis-aligned box, given by its lower and upper corners.

    It is empty where `lower` is above `upper`. `center` and `radius` are rounded either way.
    """

    lower: Array
    upper: Array

    @classmethod
    def around(cls, center: Array, radius: Array) -> "Box":
        """The box center ± radius, rounded outward."""
        reach = radius + 2 * EPS * (np.abs(center) + radius)
        return cls(center - reach, center + reach)

    @classmethod
    def unit(cls, size: int) -> "Box":
        return cls(-np.ones(size), np.ones(size))

    @classmethod
    def everything(cls, size: int) -> "Box":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    @classmethod
    def joined(cls, *boxes: "Box") -> "Box":
        """The Cartesian product of these boxes: the entries of all, one after another."""
        return cls(*map(np.concatenate, zip(*boxes, strict=True)))

    @property
    def center(self) -> Array:
        return self.lower / 2 + self.upper / 2

    @property
    def radius(self) -> Array:
        return self.upper / 2 - self.lower / 2

    @property
    def magnitude(self) -> Array:
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower).all())

    @property
    def is_empty(self) -> bool:
        return bool((self.lower > self.upper).any())

    def part(self, entries: Any) -> "Box":
        return Box(self.lower[entries], self.upper[entries])

    def cut(self, other: "Box") -> "Box":
        return Box(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))
