"""The Metzler part ψ, and stability of matrices."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_diag, coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from .arrays import Array, Indices, as_square
from .enclosures.rounding import EPS, rounding


def metzler_part(A: ArrayLike) -> Array:
    """Return ψ(A): the diagonal of A, and the magnitudes of its other entries.

    Parameters
    ----------
    A : array_like
        A square matrix.
    """
    return psi(as_square("A", A))


def is_metzler(A: ArrayLike) -> bool:
    """Return whether no entry of A off its diagonal is negative.

    Parameters
    ----------
    A : array_like
        A square matrix.
    """
    matrix = as_square("A", A)
    return bool(np.array_equal(psi(matrix), matrix))


def is_hurwitz(A: ArrayLike) -> bool:
    """Return whether every eigenvalue of A has a negative real part.

    An eigenvalue within rounding of the imaginary axis counts as on it.

    Parameters
    ----------
    A : array_like
        A square matrix.
    """
    return is_stable(as_square("A", A), discrete=False)


def psi(matrix: Array) -> Array:
    """ψ of a matrix that is already checked."""
    result = np.abs(matrix)
    np.fill_diagonal(result, matrix.diagonal())
    return result


def is_stable(matrix: Array, *, discrete: bool) -> bool:
    """Hurwitz, or Schur if discrete, by more than rounding."""
    if not np.isfinite(matrix).all():
        return False
    for states in coupled_groups(matrix):
        block = matrix[np.ix_(states, states)]
        poles = np.linalg.eigvals(block)
        margin = 8 * rounding(len(block)) * max(np.abs(poles).max(), np.abs(block.diagonal()).max())
        if (np.abs(poles).max() - 1 if discrete else poles.real.max()) >= -margin:
            return False
    return True


def spectral_radius(matrix: Array) -> float:
    """The largest magnitude of an eigenvalue; inf for a matrix that has overflowed."""
    if not np.isfinite(matrix).all():
        return np.inf
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def coupled_groups(matrix: Array) -> list[Indices]:
    """The sets of states that all influence each other. Each eigenvalue belongs to one set."""
    if np.count_nonzero(matrix) - np.count_nonzero(matrix.diagonal()) == matrix.size - len(matrix):
        return [np.arange(len(matrix))]
    count, labels = connected_components(csr_array(matrix != 0), connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def abscissa(metzler: Array) -> float:
    """The largest real part of an eigenvalue of a Metzler matrix, approached from above."""
    return max(perron(metzler[np.ix_(states, states)])[0] for states in coupled_groups(metzler))


def perron(metzler: Array) -> tuple[float, Array]:
    """The dominant eigenvalue and the positive eigenvector of an irreducible Metzler matrix.

    Noda's inverse iteration. Unlike a general eigensolver it keeps tiny entries of the vector accurate,
    and each iterate's largest row sum is an upper bound.
    """
    vector, identity = np.ones(len(metzler)), np.eye(len(metzler))
    if 1 < len(metzler) <= 16 and np.isfinite(metzler).all():  # At this size a general solver's guess saves time.
        values, vectors = np.linalg.eig(metzler)
        vector = np.maximum(np.abs(vectors[:, np.argmax(values.real)]), 1e-12)
    scaled = metzler * vector / vector[:, None]
    sums = scaled.sum(axis=1)
    for _ in range(200):
        upper = sums.max()
        noise = 32 * EPS * (np.abs(scaled.diagonal()) + abs(upper))
        if np.all(upper - sums <= noise):
            break
        try:
            step = np.linalg.solve((upper + noise)[:, None] * identity - scaled, np.ones(len(scaled)))
        except np.linalg.LinAlgError:
            break
        if not (np.isfinite(step).all() and step.min() > 0):
            break
        step /= step.max()
        rescaled = scaled * step / step[:, None]
        new_sums = rescaled.sum(axis=1)
        if new_sums.max() >= upper and new_sums.min() <= sums.min():
            break
        scaled, sums, vector = rescaled, new_sums, vector * step
        vector /= vector.max()
    return float(sums.max()), vector


def block_diagonal(blocks: list[Array]) -> coo_array:
    """Dense blocks along the diagonal of a sparse array."""
    # With no sparse block, the type that SciPy returns depends on its version, and it warns.
    return coo_array(block_diag([coo_array(blocks[0]), *blocks[1:]]))
