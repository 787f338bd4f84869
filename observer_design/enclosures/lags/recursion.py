"""Linear recursions over many samples."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array

# Smaller entries of a guess are dropped, since subnormal numbers are slow.
_NEGLIGIBLE = 1e-100


class Trajectory(NamedTuple):
    """The result of running a linear recursion, with what is needed to bound its error.

    It has the outputs after each step, and the last state. For each block of steps, `largest` is the largest magnitude
    of each state, and `jump` is how far the block's computed end lies from the next block's start.
    """

    outputs: Array
    last: Array
    largest: Array
    jump: Array


class Recursion:
    """Runs s[k+1] = F s[k] + drive · input[k], with output[k+1] = R s[k+1], on many blocks of steps at once.

    The starts of the blocks are only guessed, by a parallel scan. Inside a block each step is a plain
    product, so its rounding has the usual bound, and the guess's miss is measured.
    """

    def __init__(self, F: Array, drive: Array, R: Array, block: int) -> None:
        self._step = np.hstack([F, drive])
        self._R = R
        self._block = block
        responses = [drive]
        for _ in range(block - 1):
            responses.append(F @ responses[-1])
        self._inputs_to_block_end = np.hstack(responses[::-1])
        # The transitions over 1, 2, 4, … blocks.
        self._transitions = [np.linalg.matrix_power(F, block)]

    def run(self, start: Array, inputs: Array) -> Trajectory:
        size, count = len(start), inputs.shape[1]
        block = min(self._block, count)
        whole_blocks, rest = divmod(count, block)
        blocks = whole_blocks + bool(rest)

        # Lay the blocks side by side. The axes are the position in the block, the state or input, and the block.
        work = np.empty((block + 1, size + len(inputs), blocks))
        in_whole_blocks = inputs[:, : whole_blocks * block].reshape(-1, whole_blocks, block)
        work[:-1, size:, :whole_blocks] = in_whole_blocks.transpose(2, 0, 1)
        if rest:
            work[:-1, size:, -1] = 0.0
            work[:rest, size:, -1] = inputs[:, whole_blocks * block :].T

        work[0, :size] = self._guess_block_starts(start, work[:-1, size:, :-1])
        for position in range(block):
            np.matmul(self._step, work[position], out=work[position + 1, :size])
        states = work[:, :size]
        if rest:
            states[rest + 1 :, :, -1] = 0.0

        jump = np.zeros((size, blocks))
        jump[:, :-1] = np.abs(states[-1, :, :-1] - states[0, :, 1:])
        largest = np.maximum(states.max(axis=0), -states.min(axis=0))
        outputs = (self._R @ states[1:]).transpose(1, 2, 0).reshape(len(self._R), -1)[:, :count]
        return Trajectory(outputs, states[rest or block, :, -1].copy(), largest, jump)

    def _guess_block_starts(self, start: Array, inputs: Array) -> Array:
        earlier_blocks = inputs.shape[2]
        starts = np.empty((len(start), earlier_blocks + 1))
        starts[:, 0] = start
        if earlier_blocks:
            starts[:, 1:] = self._inputs_to_block_end @ inputs.reshape(-1, earlier_blocks)
        transitions = self._transitions
        # After each round, a start includes the effect of twice as many earlier blocks.
        for level in range(earlier_blocks.bit_length()):
            if level == len(transitions):
                square = transitions[-1] @ transitions[-1]
                transitions = [*transitions, np.where(np.abs(square) < _NEGLIGIBLE, 0.0, square)]
            starts[:, 2**level :] += transitions[level] @ starts[:, : -(2**level)]
        self._transitions = transitions  # Replaced whole, since threads may share it.
        return starts


def varying_recursion(start: Array, F: Array, drive: Array) -> Array:
    """The states s[k+1] = F[k] s[k] + drive[k], the start included."""
    # With a constant state of 1, each step is a single product.
    affine = np.zeros((len(F), len(start) + 1, len(start) + 1))
    affine[:, :-1, :-1] = F
    affine[:, :-1, -1] = drive
    affine[:, -1, -1] = 1.0
    states = np.empty((len(F) + 1, len(start) + 1))
    state = states[0] = np.append(start, 1.0)
    for matrix, after in zip(affine, states[1:], strict=True):
        state = matrix.dot(state, after)
    return states[:, :-1]
