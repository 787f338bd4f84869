"""Multipliers from the simplex method of HiGHS. They are only proposals: `Polytope` proves what they show."""

from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import Array
from .scaling import Scaled

# A solve gives up after so many pivots for each constraint and variable. What it has by then still proves something.
_PIVOTS = 5
# Only the dual method explains why there is no solution. The primal one is the faster after a change of objective.
_DUAL, _PRIMAL = 1, 4


class Simplex:
    """A HiGHS simplex solver that proposes multipliers for many objectives over one polytope.

    Each solve starts from the basis of the one before.
    """

    def __init__(self) -> None:
        import highspy

        self._highs: Any = highspy.Highs()
        self._infeasible = highspy.HighsModelStatus.kInfeasible
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        # A mode that no sensor sees can be a million times wider than what is left beside it.
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        # The constraints' slack already keeps the vertices apart, and undoing a perturbation costs pivots.
        self._highs.setOptionValue("primal_simplex_bound_perturbation_multiplier", 0.0)
        self._rows = self._columns = self._objective = 0
        self._scaled: Scaled

    def extend_to(self, scaled: Scaled) -> None:
        """Take in a polytope that has all earlier variables and constraints, and perhaps more."""
        highs, (rows, columns) = self._highs, scaled.A.shape
        if columns == self._columns:
            return
        ones = np.ones(columns - self._columns)
        highs.addVars(len(ones), -ones, ones)
        first, ends = scaled.A.indptr[self._rows], scaled.A.indptr[self._rows :]
        center, radius = scaled.center[self._rows :], scaled.radius[self._rows :]
        entries = ends - first, scaled.A.indices[first:], scaled.A.data[first:]
        highs.addRows(len(center), center - radius, center + radius, ends[-1] - first, *entries)
        highs.setOptionValue("simplex_iteration_limit", _PIVOTS * (rows + columns))
        self._scaled, self._rows, self._columns = scaled, rows, columns
        self._run(_DUAL)

    def ray(self) -> Array | None:
        """If the polytope seems empty, the multipliers that should refute it."""
        is_empty = self._highs.getModelStatus() == self._infeasible
        return self._unscaled(self._highs.getDualRay()[2]) if is_empty else None

    def maximize(self, variable: int, sign: float) -> Array:
        """Maximise sign · z[variable], and return the constraints' multipliers, from which a bound can be proved."""
        self._highs.changeColCost(self._objective, 0.0)
        self._highs.changeColCost(variable, -sign)
        self._objective = variable
        self._run(_PRIMAL)
        return self._unscaled(self._highs.getSolution().row_dual) * self._scaled.units[variable]

    def _run(self, method: int) -> None:
        self._highs.setOptionValue("simplex_strategy", method)
        with suppress(RuntimeError):
            self._highs.run()

    def _unscaled(self, duals: Array) -> Array:
        """Convert the duals of HiGHS to multipliers of the unscaled constraints.

        HiGHS minimises, hence the sign. A failed solve may have no duals, and then they are zero.
        """
        return -np.asarray(duals) / self._scaled.row_units if len(duals) == self._rows else np.zeros(self._rows)
