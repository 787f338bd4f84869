"""A function as a list of operations, in arrays that compiled code can read."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices

# What each operation gives, from its operands x, y and z and from its numbers:
ARGUMENT = 0  # One of the function's arguments. These come first.
CONSTANT = 1  # A number between its two numbers.
ADD, SUBTRACT, MULTIPLY, SQUARE = 2, 3, 4, 5
QUOTIENT = 6  # The range of x / y.
POWER = 7  # x to the y.
CURVE = 8  # The curve in `library` that its number names.
POLYNOMIAL, TABLE = 9, 10  # Its numbers define it.
ABSOLUTE = 11
SATURATE = 12  # x, clipped to its two numbers.
MAXIMUM = 13  # The larger of x and y, whose difference is z.
FLOOR, NEAREST = 14, 15
SELECT = 16  # x if z is positive, else y. A case that cannot occur is not evaluated.
NARROWED = 17  # x, which equals y, with the narrower range of the two.
ASSUMED = 18  # x, where it lies between its two numbers. Elsewhere the result must not be selected.
LOWEST = 19  # The lower end of the range of x, for a choice between two ways to the same result.
UNKNOWN = 20  # No value: the function fails there, or has not been traced there yet.

# The columns of `Tape.operations`. The numbers of an operation stand from FIRST to STOP.
CODE, X, Y, Z, FIRST, STOP = range(6)


class Tape(NamedTuple):
    """A function as a list of elementary operations, for compiled code to evaluate.

    Each row of `operations` refers to earlier rows, or to −1 for no operand. `results` has a row for each value that
    the function returns. `symbols` is the number of noise symbols that an evaluation has room for.
    """

    operations: Indices
    numbers: Array
    results: Indices
    symbols: int

    @classmethod
    def identity(cls, arguments: int) -> "Tape":
        operations = np.tile(np.array([ARGUMENT, -1, -1, -1, 0, 0], dtype=np.intp), (arguments, 1))
        return cls(operations, np.zeros(0), np.arange(arguments, dtype=np.intp), arguments)


class Fault(NamedTuple):
    """Where and why the evaluation of a tape failed.

    `row` is the row that could not be evaluated, or −1 if there is none. Unless `has_overflowed` is set, an operand
    left the operation's domain, and lay between `lower` and `upper`.
    """

    row: int
    has_overflowed: bool
    lower: float
    upper: float
