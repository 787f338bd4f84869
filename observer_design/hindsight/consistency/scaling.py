"""A polytope in units that suit a solver, however the plant's own are scaled."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...enclosures.duality import Polytope
from ...enclosures.rounding import TINY


class Scaled(NamedTuple):
    """A polytope |A z − center| ≤ radius, rescaled for an LP solver.

    Each variable's box has become ±1, and each row's terms add up to at most 1. A variable was divided by its entry of
    `units`, and a row by its entry of `row_units`.
    """

    A: Any
    center: Array
    radius: Array
    units: Array
    row_units: Array

    @classmethod
    def of(cls, polytope: Polytope) -> "Scaled":
        A = polytope.A
        units = np.abs(polytope.box.radius) + TINY
        row_units = abs(A) @ units + polytope.radius + TINY
        values = A.data * units[A.indices] / np.repeat(row_units, np.diff(A.indptr))
        center = (polytope.center - A @ polytope.box.center) / row_units
        scaled = sparse.csr_array((values, A.indices, A.indptr), shape=A.shape)
        return cls(scaled, center, polytope.radius / row_units, units, row_units)
