"""Modes that no sensor sees and that do not decay."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Array, Indices
from ..display import listing
from ..enclosures.rounding import TINY

# These are shares of the norm of A. The first is generous, to keep together the poles that rounding splits off a
# repeated one.
_NEARLY_UNSTABLE = 1e-3
_ON_THE_BOUNDARY = 1e-15
_SCHUR_ERROR = 1e-14
_SHOWN_AS_ZERO = 1e-12
# A singular value below this share of its matrix counts as zero.
_RANK_TOLERANCE = 1e-11
# A state takes part in a mode if it has this share of the eigenvector's largest entry.
_PARTICIPATION = 1e-6


@dataclass(frozen=True, eq=False)
class UndetectableMode:
    """A mode that no sensor sees and that does not decay: its eigenvalue of A, and the states that take part in it."""

    pole: complex
    states: Indices

    def describe(self, names: tuple[str, ...]) -> str:
        pole = f"{self.pole.real:.4g}"
        if self.pole.imag:
            pole += f" ± {abs(self.pole.imag):.4g}j"
        return f"the mode at {pole} (in {listing([names[state] for state in self.states])})"


def undetectable_mode(A: Array, C: Array, *, discrete: bool) -> UndetectableMode | None:
    """The slowest unobservable mode, if it does not decay. A and C must be balanced."""
    basis, norm = slow_hidden_subspace(A, C, discrete=discrete), _norm(A)
    if not basis.shape[1]:
        return None
    poles, vectors = np.linalg.eig(basis.T @ A @ basis)
    instability = _instability(poles, discrete)
    slowest = int(np.argmax(instability))
    if instability[slowest] < -_ON_THE_BOUNDARY * norm:
        return None

    # The result goes into a message, where rounding noise would mislead.
    parts = np.array([poles[slowest].real, poles[slowest].imag])
    parts[np.abs(parts) <= _SHOWN_AS_ZERO * norm] = 0.0
    shape = np.abs(basis @ vectors[:, slowest])
    return UndetectableMode(complex(*parts), np.flatnonzero(shape > _PARTICIPATION * shape.max()))


def slow_hidden_subspace(A: Array, C: Array, *, discrete: bool) -> Array:
    """An orthonormal basis of the unobservable modes that do not clearly decay. A and C must be balanced."""
    norm = _norm(A)

    def is_suspect(real: float, imaginary: float) -> bool:
        return bool(_instability(np.array(real + 1j * imaginary), discrete) > -_NEARLY_UNSTABLE * norm)

    # Modes that clearly decay do not matter, and leaving them out makes the decisions on rank more reliable.
    try:
        T, U, suspects = linalg.schur(A, sort=is_suspect)
        T = T[:suspects, :suspects]
        U = U[:, :suspects]
    except linalg.LinAlgError:
        T = A
        U = np.eye(len(A))
    readings = C / (np.linalg.norm(C, axis=1, keepdims=True) + TINY)
    return U @ _unobservable_subspace(T, readings @ U, _SCHUR_ERROR * norm)


def _norm(A: Array) -> float:
    return np.abs(A).sum(axis=1).max() + TINY


def _instability(poles: np.ndarray, discrete: bool) -> Array:
    return np.abs(poles) - 1 if discrete else poles.real


def _unobservable_subspace(A: Array, C: Array, error: float) -> Array:
    """An orthonormal basis of the largest invariant subspace inside C's null space. A is known to within `error`."""
    basis = _null_space(C, _RANK_TOLERANCE)
    while basis.shape[1]:
        # A direction that A moves out of the subspace is seen later.
        leaving = A @ basis - basis @ (basis.T @ A @ basis)
        staying = _null_space(leaving, _RANK_TOLERANCE * np.abs(A).max() + error)
        if staying.shape[1] == basis.shape[1]:
            break
        basis = basis @ staying
    return basis


def _null_space(matrix: Array, tolerance: float) -> Array:
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, values, rows = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    rank = np.count_nonzero(values > tolerance)
    return rows[rank:].T
