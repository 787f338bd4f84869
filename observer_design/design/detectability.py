"""Modes that no sensor sees and that do not decay fast enough."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Array, Indices
from ..display import listing
from ..enclosures.rounding import TINY
from .problem import Problem


@dataclass(frozen=True, eq=False)
class HiddenMode:
    """An eigenvalue of A, and the states that take part in its mode."""

    pole: complex
    states: Indices

    def describe(self, names: tuple[str, ...]) -> str:
        pole = f"{self.pole.real:.4g}" + (f" ± {abs(self.pole.imag):.4g}j" if self.pole.imag else "")
        return f"the mode at {pole} (in {listing([names[state] for state in self.states])})"


def hidden_mode(problem: Problem) -> HiddenMode | None:
    """The slowest unobservable mode, if it is at or beyond the problem's threshold."""
    A, size = problem.A, np.abs(problem.A).sum(axis=1).max() + TINY

    def excess(poles: np.ndarray) -> Array:
        return (np.abs(poles) if problem.dt else poles.real) - problem.threshold

    # The generous margin keeps together the poles that rounding splits off a repeated one.
    try:
        T, U, count = linalg.schur(A, sort=lambda re, im: excess(np.array(re + 1j * im)) > -1e-3 * size)
    except linalg.LinAlgError:
        T, U, count = A, np.eye(len(A)), len(A)
    T, U = T[:count, :count], U[:, :count]
    readings = problem.C / (np.linalg.norm(problem.C, axis=1, keepdims=True) + TINY)
    hidden = _null_space(readings @ U, 1e-11)
    while hidden.shape[1]:
        inner = hidden.T @ T @ hidden
        staying = _null_space(T @ hidden - hidden @ inner, 1e-11 * np.abs(T).max() + 1e-14 * size)
        if staying.shape[1] == hidden.shape[1]:
            poles, vectors = np.linalg.eig(inner)
            slowest = int(np.argmax(excess(poles)))
            if excess(poles)[slowest] < -1e-15 * size:
                return None
            shape = np.abs(U @ hidden @ vectors[:, slowest])
            pole = complex(
                *(part if abs(part) > 1e-12 * size else 0.0 for part in (poles[slowest].real, poles[slowest].imag))
            )
            return HiddenMode(pole, np.flatnonzero(shape > 1e-6 * shape.max()))
        hidden = hidden @ staying
    return None


def _null_space(matrix: Array, tolerance: float) -> Array:
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, values, rows = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return rows[np.count_nonzero(values > tolerance) :].T
