"""The user's `constraints`, scaled so that a solver's tolerance means the same in any units."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ....arrays import Array
from ....errors import InputError

Constraints = Callable[[Any, Any], Any]
# Each entry of a constraint must hold to this share of its size, which is found at so many random points.
_TOLERANCE, _PROBES = 1e-7, 4


class UsersRules:
    """The user's further constraints on the LMI, which it rescales for the solver and checks against the answer.

    They are what `constraints` returned, on the solver's variables p and Y. A typical gain has Y[i, j] / p[i] near 1.
    """

    def __init__(self, given: Any, p: Any, Y: Any) -> None:
        import cvxpy as cp

        self._rules, self._p, self._Y = list(given) if isinstance(given, Iterable) else [given], p, Y
        if not all(isinstance(rule, cp.Constraint) for rule in self._rules):
            raise InputError("constraints(P, Y) must return a list of cvxpy constraints, such as [Y[0, 0] >= 0].")
        if not all(rule.is_dcp() for rule in self._rules):
            raise InputError(
                "constraints(P, Y) has one that is not convex. Write L[i, j] ≤ c as Y[i, j] <= c * P[i, i]."
            )
        for variable in (each for rule in self._rules for each in rule.variables() if each.value is None):
            variable.value = variable.project(np.zeros(variable.shape))

    def normalised(self, typical_p: Array) -> list[Any]:
        """The user's constraints, scaled so that each entry is about 1 at `typical_p` and a typical gain."""
        return [_divided(rule, self._size(rule, typical_p)) for rule in self._rules]

    def hold(self) -> bool:
        """Whether the solver's answer meets the user's constraints, to within a tolerance."""
        return all(np.max(rule.violation()) <= _TOLERANCE for rule in self.normalised(self._p.value))

    def _size(self, rule: Any, typical_p: Array) -> Array:
        answer, random = (self._p.value, self._Y.value), np.random.default_rng(0)
        size = np.zeros(rule.shape)
        for _ in range(_PROBES):
            self._p.value = typical_p * random.uniform(0.5, 1.5, len(typical_p))
            self._Y.value = typical_p[:, None] * random.uniform(-1, 1, self._Y.shape)
            with np.errstate(all="ignore"):
                for side in (np.nan_to_num(np.abs(each.value), posinf=0.0) for each in rule.args):
                    size = np.maximum(size, side if np.shape(side) == size.shape else np.max(side))
        self._p.value, self._Y.value = answer
        return np.where(size > 0, size, 1.0)


def _divided(rule: Any, size: Array) -> Any:
    """A cvxpy constraint divided by its typical `size`. A cone that cannot be scaled entry by entry stays as it is."""
    import cvxpy as cp

    if isinstance(rule, cp.constraints.Inequality):
        return cp.multiply(1 / size, rule.expr) <= 0
    if isinstance(rule, cp.constraints.Equality):
        return cp.multiply(1 / size, rule.expr) == 0
    if isinstance(rule, cp.constraints.PSD):
        return cp.multiply(1 / np.sqrt(np.outer(size.diagonal(), size.diagonal())), rule.expr) >> 0
    return rule
