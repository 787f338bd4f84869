"""The Metzler part ψ, and stability of matrices."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse import block_diag, coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from .arrays import Array, Indices, as_square
from .enclosures.rounding import EPS, rounding

# The QR algorithm gives the exact poles of a matrix within p(n) · EPS · ‖A‖ of A, where p grows modestly. Its
# reduction and its sweeps pass over an entry a few times per state, so p(n) · EPS is taken as this times rounding(n).
_QR_PASSES = 8

# Up to this size a general eigensolver's guess at the Perron vector saves time. Its small entries are only noise.
_LARGEST_FOR_GUESS = 16
_LEAST_GUESS = 1e-12
_MOST_ITERATIONS = 200
# Row sums that agree to this share of their terms have converged.
_CONVERGED = 32 * EPS


def metzler_part(A: ArrayLike) -> Array:
    """Return ψ(A), which is A with each entry off the diagonal replaced by its absolute value.

    Parameters
    ----------
    A : array_like
        A square matrix.

    Returns
    -------
    array
        A Metzler matrix, shaped like A.

    Raises
    ------
    InputError
        A is not a finite square matrix.

    See Also
    --------
    is_hurwitz : Tests the result for stability.

    References
    ----------
    .. [1] L. Bako and V. Andrieu, "On the tightest interval-valued state estimator for linear systems", Lemma 2.

    Examples
    --------
    >>> od.metzler_part([[-3, 1.5], [-2, -2]])
    array([[-3. ,  1.5],
           [ 2. , -2. ]])
    """
    return psi(as_square("A", A))


def is_metzler(A: ArrayLike) -> bool:
    """Return whether every entry of A off the diagonal is zero or positive.

    Parameters
    ----------
    A : array_like
        A square matrix.

    Returns
    -------
    bool
        There is no tolerance.

    Raises
    ------
    InputError
        A is not a finite square matrix.

    See Also
    --------
    metzler_part : Makes a matrix Metzler.

    Examples
    --------
    >>> od.is_metzler([[-3, 1.5], [2, -2]])
    True
    >>> od.is_metzler([[-3, 1.5], [-2, -2]])
    False
    """
    matrix = as_square("A", A)
    return bool(np.array_equal(psi(matrix), matrix))


def is_hurwitz(A: ArrayLike) -> bool:
    """Return whether every eigenvalue of A has a negative real part.

    An eigenvalue that is within rounding error of the imaginary axis counts as unstable.

    Parameters
    ----------
    A : array_like
        A square matrix.

    Returns
    -------
    bool
        True only if A is stable by more than rounding.

    Raises
    ------
    InputError
        A is not a finite square matrix.

    See Also
    --------
    is_metzler : The other property that the paper's lemma needs.

    Examples
    --------
    A stable matrix can have an unstable Metzler part:

    >>> A = [[1, 2], [-3, -2]]
    >>> od.is_hurwitz(A)
    True
    >>> od.is_hurwitz(od.metzler_part(A))
    False
    """
    return is_stable(as_square("A", A), discrete=False)


def psi(matrix: Array) -> Array:
    """The Metzler part ψ of a matrix that is already checked: absolute values off the diagonal."""
    result = np.abs(matrix)
    np.fill_diagonal(result, matrix.diagonal())
    return result


def is_stable(matrix: Array, *, discrete: bool) -> bool:
    """Whether a matrix is Hurwitz, or Schur if `discrete`, by more than the estimated error of each pole."""
    if not np.isfinite(matrix).all():
        return False
    # Taken group by group, a slow pole is not blurred by the rounding of a fast one that it only drives or follows.
    groups = coupled_groups(matrix)
    if len(groups) == 1:
        return _is_group_stable(matrix, discrete)
    return all(_is_group_stable(matrix[np.ix_(states, states)], discrete) for states in groups)


def _is_group_stable(matrix: Array, discrete: bool) -> bool:
    def distances(poles: np.ndarray) -> Array:
        return 1 - np.abs(poles) if discrete else -poles.real

    # A perturbation moves even a double pole only by about its square root, which settles most matrices at once.
    backward_error = _QR_PASSES * rounding(len(matrix))
    double_pole_error = np.sqrt(backward_error)
    nearest = distances(np.linalg.eigvals(matrix)).min()
    if nearest <= 0:
        return False
    if nearest > double_pole_error * np.linalg.norm(matrix, 1):
        return True

    # A simple pole moves by the perturbation over the cosine between its left and right eigenvectors. Balancing
    # keeps the units of the states out of both.
    balanced = linalg.lapack.dgebal(matrix, scale=True)[0]
    poles, left, right = linalg.eig(balanced, left=True)
    cosines = np.abs((left.conj() * right).sum(axis=0))
    conditions = 1 / np.maximum(cosines, double_pole_error)
    margins = backward_error * conditions * np.linalg.norm(balanced, 1)
    return bool(np.all(distances(poles) > margins))


def spectral_radius(matrix: Array) -> float:
    """The largest magnitude of an eigenvalue; inf for a matrix that has overflowed."""
    if not np.isfinite(matrix).all():
        return np.inf
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def coupled_groups(matrix: Array) -> list[Indices]:
    """The sets of states that all influence each other. Each eigenvalue belongs to one set."""
    # A full matrix is one set, and needs no search of its graph.
    couplings = np.count_nonzero(matrix) - np.count_nonzero(matrix.diagonal())
    if couplings == matrix.size - len(matrix):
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
    n = len(metzler)
    identity = np.eye(n)
    vector = np.ones(n)
    if 1 < n <= _LARGEST_FOR_GUESS and np.isfinite(metzler).all():
        values, vectors = np.linalg.eig(metzler)
        vector = np.maximum(np.abs(vectors[:, np.argmax(values.real)]), _LEAST_GUESS)

    # In the units of a positive vector, the row sums enclose the eigenvalue (Collatz and Wielandt).
    scaled = metzler * vector / vector[:, None]
    sums = scaled.sum(axis=1)
    for _ in range(_MOST_ITERATIONS):
        upper = sums.max()
        noise = _CONVERGED * (np.abs(scaled.diagonal()) + abs(upper))
        if np.all(upper - sums <= noise):
            break

        # Right of the eigenvalue the inverse is positive, so a step that is not shows that rounding has taken over.
        shifted = (upper + noise)[:, None] * identity - scaled
        try:
            step = np.linalg.solve(shifted, np.ones(n))
        except np.linalg.LinAlgError:
            break
        if not (np.isfinite(step).all() and step.min() > 0):
            break
        step /= step.max()

        # So does an enclosure that narrows at neither end.
        rescaled = scaled * step / step[:, None]
        new_sums = rescaled.sum(axis=1)
        if new_sums.max() >= upper and new_sums.min() <= sums.min():
            break
        scaled = rescaled
        sums = new_sums
        vector = vector * step
        vector /= vector.max()
    return float(sums.max()), vector


def block_diagonal(blocks: list[Array]) -> coo_array:
    """Dense blocks along the diagonal of a sparse array."""
    # With no sparse block, the type that SciPy returns depends on its version, and it warns.
    return coo_array(block_diag([coo_array(blocks[0]), *blocks[1:]]))
