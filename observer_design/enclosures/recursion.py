"""A linear recursion over many samples, computed for all blocks of samples at once."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Trajectory(NamedTuple):
    """The outputs after each step and the last state, and per block what rounding needs to know.

    `largest` is the largest magnitude of each state. `jump` is how far the block's computed end lies from
    the next block's start.
    """

    outputs: Array
    last: Array
    largest: Array
    jump: Array


class Recursion:
    """s[k+1] = F s[k] + drive · input[k], with output[k+1] = R s[k+1].

    The starts of the blocks are only guessed, by a parallel scan. Inside a block each step is a plain
    product, so its rounding has the usual bound, and the guess's miss is measured.
    """

    def __init__(self, F: Array, drive: Array, R: Array, block: int) -> None:
        self._step, self._R, self._block = np.hstack([F, drive]), R, block
        responses = [drive]
        for _ in range(block - 1):
            responses.append(F @ responses[-1])
        self._to_block_end = np.hstack(responses[::-1])
        self._leaps = [np.linalg.matrix_power(F, block)]

    def run(self, start: Array, inputs: Array) -> Trajectory:
        size, count = len(start), inputs.shape[1]
        block = min(self._block, count)
        whole, rest = divmod(count, block)
        blocks = whole + bool(rest)
        # Axes: position in the block, state or input, block.
        work = np.empty((block + 1, size + len(inputs), blocks))
        work[:-1, size:, :whole] = inputs[:, : whole * block].reshape(-1, whole, block).transpose(2, 0, 1)
        if rest:
            work[:-1, size:, -1] = 0.0
            work[:rest, size:, -1] = inputs[:, whole * block :].T
        work[0, :size] = self._block_starts(start, work[:-1, size:, :-1])
        for position in range(block):
            np.matmul(self._step, work[position], out=work[position + 1, :size])
        states = work[:, :size]
        if rest:
            states[rest + 1 :, :, -1] = 0.0
        jump = np.zeros((size, blocks))
        jump[:, :-1] = np.abs(states[-1, :, :-1] - states[0, :, 1:])
        outputs = (self._R @ states[1:]).transpose(1, 2, 0).reshape(len(self._R), -1)[:, :count]
        largest = np.maximum(states.max(axis=0), -states.min(axis=0))
        return Trajectory(outputs, states[rest or block, :, -1].copy(), largest, jump)

    def _block_starts(self, start: Array, inputs: Array) -> Array:
        starts = np.empty((len(start), inputs.shape[2] + 1))
        starts[:, 0] = start
        if inputs.shape[2]:
            starts[:, 1:] = self._to_block_end @ inputs.reshape(-1, inputs.shape[2])
        for level in range(inputs.shape[2].bit_length()):
            if level == len(self._leaps):
                leap = self._leaps[-1] @ self._leaps[-1]
                # Subnormal numbers are slow, and this is only a guess.
                self._leaps.append(np.where(np.abs(leap) < 1e-100, 0.0, leap))
            starts[:, 2**level :] += self._leaps[level] @ starts[:, : -(2**level)]
        return starts
