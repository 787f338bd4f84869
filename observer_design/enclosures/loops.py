"""The array operations that kernels are made of, each as a plain loop and as one line of NumPy.

Compiled code uses the loop, and Python the line. The two differ only in the order of their sums, which no bound on
rounding depends on. Every array is C-contiguous, and a zonotope has one generator in each column.
"""

import numpy as np

from ..arrays import Array, Indices
from .compiling import compiled_as, kernel
from .rounding import EPS, TINY

_PLACE_BITS = 2**18 - 1


def _add_product(out: Array, factor: float, A: Array, B: Array) -> None:
    for i in range(A.shape[0]):
        for k in range(A.shape[1]):
            entry = factor * A[i, k]
            for j in range(B.shape[1]):
                out[i, j] += entry * B[k, j]


@compiled_as(_add_product, is_light=True)
def add_product(out: Array, factor: float, A: Array, B: Array) -> None:
    """Add factor · A B to the top left corner of `out`."""
    out[: len(A), : B.shape[1]] += (factor * A) @ B


def _product(A: Array, B: Array) -> Array:
    out = np.zeros((A.shape[0], B.shape[1]))
    add_product(out, 1.0, A, B)
    return out


@compiled_as(_product)
def product(A: Array, B: Array) -> Array:
    return A @ B


def _times(A: Array, x: Array) -> Array:
    out = np.zeros(A.shape[0])
    for i in range(A.shape[0]):
        total = 0.0
        for j in range(A.shape[1]):
            total += A[i, j] * x[j]
        out[i] = total
    return out


@compiled_as(_times)
def times(A: Array, x: Array) -> Array:
    """A times the leading entries of x."""
    return A @ x[: A.shape[1]]


def _reach(A: Array, x: Array) -> Array:
    out = np.zeros(A.shape[0])
    for i in range(A.shape[0]):
        total = 0.0
        for j in range(A.shape[1]):
            total += abs(A[i, j]) * x[j]
        out[i] = total
    return out


@compiled_as(_reach)
def reach(A: Array, x: Array) -> Array:
    """|A| times the leading entries of x."""
    return np.abs(A) @ x[: A.shape[1]]


def _supports(Z: Array) -> Array:
    out = np.zeros(Z.shape[0])
    for i in range(Z.shape[0]):
        total = 0.0
        for j in range(Z.shape[1]):
            total += abs(Z[i, j])
        out[i] = total * (1 + (Z.shape[1] + 2) * EPS)
    return out


@compiled_as(_supports)
def supports(Z: Array) -> Array:
    """The sum of the magnitudes in each row, rounded up."""
    return np.abs(Z).sum(axis=1) * (1 + EPS * (Z.shape[1] + 2))


def _lengths(Z: Array, units: Array) -> Array:
    out = np.zeros(Z.shape[1])
    for i in range(Z.shape[0]):
        weight = 1 / units[i]
        for j in range(Z.shape[1]):
            out[j] += (weight * Z[i, j]) * (weight * Z[i, j])
    for j in range(Z.shape[1]):
        out[j] = np.sqrt(out[j])
    return out


@compiled_as(_lengths)
def lengths(Z: Array, units: Array) -> Array:
    """The Euclidean length of each column, with each row in its own unit."""
    return np.sqrt(np.square(Z / units[: len(Z), None]).sum(axis=0))


def _moments(A: Array, B: Array, weights: Array) -> Array:
    out = np.zeros((A.shape[0], B.shape[0]))
    for i in range(A.shape[0]):
        for k in range(B.shape[0]):
            total = 0.0
            for j in range(len(weights)):
                total += A[i, j] * weights[j] * B[k, j]
            out[i, k] = total
    return out


@compiled_as(_moments)
def moments(A: Array, B: Array, weights: Array) -> Array:
    """A · diag(weights) · Bᵀ."""
    return (A * weights) @ B.T


def _reciprocals(sizes: Array, least_share: float) -> Array:
    total = 0.0
    for j in range(len(sizes)):
        total += sizes[j]
    out, floor = np.zeros(len(sizes)), least_share * total / len(sizes) + TINY
    for j in range(len(sizes)):
        out[j] = 1 / (sizes[j] + floor)
    return out


@compiled_as(_reciprocals)
def reciprocals(sizes: Array, least_share: float) -> Array:
    """Weights in inverse proportion to the sizes. Each size first gains `least_share` of their mean."""
    return 1 / (sizes + (least_share * sizes.sum() / len(sizes) + TINY))


def _in_units(Z: Array, units: Array) -> Array:
    out = np.zeros((len(units), Z.shape[1]))
    for i in range(len(units)):
        weight = 1 / units[i]
        for j in range(Z.shape[1]):
            out[i, j] = weight * Z[i, j]
    return out


@compiled_as(_in_units)
def in_units(Z: Array, units: Array) -> Array:
    """The leading rows, each divided by its unit."""
    return Z[: len(units)] / units[:, None]


def _stretched(Z: Array, columns: Indices, factors: Array) -> Array:
    out = np.zeros((Z.shape[0], len(columns)))
    for i in range(Z.shape[0]):
        for j in range(len(columns)):
            out[i, j] = Z[i, columns[j]] * factors[j]
    return out


@compiled_as(_stretched)
def stretched(Z: Array, columns: Indices, factors: Array) -> Array:
    """These columns, each times its factor."""
    return Z.take(columns, axis=1) * factors[: len(columns)]


def _add_columns(out: Array, at: int, Z: Array, first: int, stop: int) -> None:
    for i in range(Z.shape[0]):
        source, target = Z[i, first:stop], out[i, at:]
        for j in range(len(source)):
            target[j] += source[j]


@compiled_as(_add_columns, is_light=True)
def add_columns(out: Array, at: int, Z: Array, first: int, stop: int) -> None:
    """Add the columns of Z from `first` to `stop` to the leading rows of `out`, from its column `at` on."""
    out[: len(Z), at : at + stop - first] += Z[:, first:stop]


def _add_magnitudes(out: Array, factor: float, A: Array) -> None:
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            out[i, j] += factor * abs(A[i, j])


@compiled_as(_add_magnitudes, is_light=True)
def add_magnitudes(out: Array, factor: float, A: Array) -> None:
    out += factor * np.abs(A)


@kernel
def identity(n: int) -> Array:
    matrix = np.zeros((n, n))
    for i in range(n):
        matrix[i, i] = 1.0
    return matrix


def _transposed(A: Array) -> Array:
    out = np.zeros((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            out[j, i] = A[i, j]
    return out


@compiled_as(_transposed)
def transposed(A: Array) -> Array:
    return A.T.copy()


def _inverse_root(gramian: Array, floor: float) -> Array:
    n = len(gramian)
    root, out = np.zeros((n, n)), np.zeros((n, n))
    for i in range(n):
        for j in range(i + 1):
            total = gramian[i, j] + (floor * gramian[i, i] + TINY) * (i == j)
            for k in range(j):
                total -= root[i, k] * root[j, k]
            root[i, j] = np.sqrt(total) if i == j else total / root[j, j]
        for j in range(i + 1):
            total = 1.0 * (i == j)
            for k in range(j, i):
                total -= root[i, k] * out[k, j]
            out[i, j] = total / root[i, i]
    return out


@compiled_as(_inverse_root)
def inverse_root(gramian: Array, floor: float) -> Array:
    """The inverse of a Gramian's Cholesky factor, or NaN if it has none.

    The diagonal first grows by the share `floor`.
    """
    scale = np.sqrt(gramian.diagonal() * (1 + floor) + TINY)
    unit = gramian / scale / scale[:, None]
    np.fill_diagonal(unit, 1.0)
    try:
        return np.linalg.inv(np.linalg.cholesky(unit)) / scale
    except np.linalg.LinAlgError:
        return np.full_like(gramian, np.nan)


def _place_of_least(values: Array, handicap: float) -> int:
    # Nonnegative floats are in the order of their bits. With its place in the last of those, one minimum finds both.
    least = np.int64(2**63 - 1)
    for j in range(len(values)):
        least = min(least, np.float64(values[j] + handicap * j).view(np.int64) & ~_PLACE_BITS | j)
    return int(least & _PLACE_BITS)


@compiled_as(_place_of_least, is_light=True)
def place_of_least(values: Array, handicap: float) -> int:
    """The index of the least of some nonnegative values.

    Each first gains `handicap` times its index, so that rounding breaks no tie.
    """
    return int((values + handicap * np.arange(len(values))).argmin())


def _order_of(values: Array) -> Indices:
    order = np.zeros(len(values), np.intp)
    for j in range(len(values)):
        place = j
        while place and values[order[place - 1]] > values[j]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = j
    return order


@compiled_as(_order_of)
def order_of(values: Array) -> Indices:
    """The indices that sort a few values, from the least on. Equal ones keep their order."""
    return np.argsort(values, kind="stable")
