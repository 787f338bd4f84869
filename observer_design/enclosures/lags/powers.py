"""Powers of a matrix, by repeated squaring."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array

# 2¹⁶ terms of a geometric series. One that needs more is as good as divergent.
_MOST_SQUARINGS = 16


def geometric_sum(M: Array) -> Array:
    """I + M + M² + … for a nonnegative M; inf if the powers do not die out.

    Unlike an inverse of I − M, it takes no differences, so even its smallest entries are accurate.
    """
    total, power = np.eye(len(M)), M
    for _ in range(_MOST_SQUARINGS):
        if not power.any():
            return total
        total = total + total @ power
        power = power @ power
    return np.full_like(total, np.inf)


class Powers(NamedTuple):
    """Consecutive matrices Pₖ ≈ R Fᵏ, with the residuals from which their errors can be bounded.

    `residual` is |Pₖ F − Pₖ₊₁| as computed, for each matrix but the last.
    """

    matrices: Array
    residual: Array


class RowPowers:
    """The matrices R, R F, R F², …, a batch at a time."""

    def __init__(self, R: Array, F: Array) -> None:
        self.current = R
        self._squares = [F]

    def take(self, count: int) -> Array:
        """The next `count` matrices, and the one that follows them. Nothing bounds their errors."""
        rows, size = self.current.shape
        stack = np.empty(((count + 1) * rows, size))
        stack[:rows] = self.current
        # Each square of F doubles the number of matrices that are known.
        for level in range(count.bit_length()):
            if level == len(self._squares):
                self._squares.append(self._squares[-1] @ self._squares[-1])
            known = rows << level
            missing = min(known, len(stack) - known)
            np.matmul(stack[:missing], self._squares[level], out=stack[known : known + missing])
        self.current = stack[-rows:].copy()
        return stack.reshape(count + 1, rows, size)

    def take_checked(self, count: int) -> Powers:
        """The next `count` matrices and the one that follows, with residuals from which to bound their errors.

        A residual is what a matrix misses of the one before it times F, beyond that product's rounding.
        """
        matrices = self.take(count)
        earlier, later = matrices[:-1], matrices[1:]
        if count == 1:  # Then the later matrix is that very product.
            return Powers(matrices, np.zeros_like(earlier))
        F = self._squares[0]
        product = (earlier.reshape(-1, len(F)) @ F).reshape(later.shape)
        return Powers(matrices, np.abs(product - later))
