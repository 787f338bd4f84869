"""Powers of a matrix."""

import numpy as np

from ..arrays import Array


class RowPowers:
    """The matrices R, R F, R F², ..., computed by doubling."""

    def __init__(self, R: Array, F: Array) -> None:
        self.current = R
        self._squares = [F]

    def take(self, count: int) -> Array:
        """The next `count` matrices, and the one that follows them."""
        rows, size = self.current.shape
        stack = np.empty(((count + 1) * rows, size))
        stack[:rows] = self.current
        for level in range(count.bit_length()):
            if level == len(self._squares):
                self._squares.append(self._squares[-1] @ self._squares[-1])
            done = rows << level
            np.matmul(stack[: min(done, len(stack) - done)], self._squares[level], out=stack[done : 2 * done])
        self.current = stack[-rows:].copy()
        return stack.reshape(count + 1, rows, size)
