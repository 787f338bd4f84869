"""The matrices of a linear plant, checked against each other."""

from typing import Any

import numpy as np

from ..arrays import Array, as_matrix, as_real, as_square, frozen, is_pandas
from .interval import Interval
from .labelling.labelled import Labels, axis_labels, matrix_in_order, text_labels
from .uncertain import center_and_radius, matrix_ends


def checked_matrices(
    matrices: list[Any], names: tuple[Any, Any, Any]
) -> tuple[dict[str, Array], dict[str, Array], Labels | None]:
    """Check A, B, C, D, G and H against each other, and fill in the defaults.

    Return the matrices and their nonzero radii by letter, and the labels of G's columns.
    """
    A, B, C, D, G, H = matrices
    # Frames are put in one order: that of the names, or else that of A's rows, B's columns and C's rows.
    x, u, y = (_axis_labels(*each) for each in zip((A, B, C), (0, 1, 0), names, strict=True))
    w = u if G is None else _axis_labels(G, 1, None)
    centers: dict[str, Array] = {}
    radii: dict[str, Array] = {}

    def take(name: str, value: Any, labels: tuple[Any, Any], rows: int | None, columns: int | None) -> None:
        if isinstance(value, Interval):
            centers[name], radii[name] = center_and_radius(name, *matrix_ends(name, value, *labels), rows, columns)
        elif name in "DH" and rows is not None and columns is not None:
            centers[name] = feedthrough(name, matrix_in_order(name, value, *labels), rows, columns)
        else:
            centers[name] = as_matrix(name, matrix_in_order(name, value, *labels), rows, columns)

    take("A", A, (x, x), None, None)
    n = len(as_square("A", centers["A"]))
    take("B", np.zeros((n, 0)) if B is None else B, (x, u), n, None)
    take("C", C, (y, x), None, n)
    take("D", D, (y, u), len(centers["C"]), centers["B"].shape[1])
    # By default w adds to the inputs, so it enters the state and the readings as they do.
    take("G", (centers["B"] if B is None else B) if G is None else G, (x, w), n, None)
    take("H", D if G is None and H is None else H, (y, w), len(centers["C"]), centers["G"].shape[1])
    return centers, {name: radius for name, radius in radii.items() if radius.any()}, None if G is None else w


def _axis_labels(matrix: Any, axis: int, given: Any) -> Labels | None:
    if not isinstance(matrix, Interval):
        return axis_labels(text_labels(matrix.axes[axis]) if is_pandas(matrix, "DataFrame") else None, given)
    labels = None if matrix._frame_rows is None else (matrix._frame_rows, matrix._labels)[axis]
    return axis_labels(labels or None, given)


def feedthrough(name: str, value: Any, rows: int, columns: int) -> Array:
    """The matrix D or H. Nothing, or a plain 0, stands for zeros of the right shape."""
    if value is None or (np.isscalar(value) and not as_real(name, value).any()):
        return frozen(np.zeros((rows, columns)))
    return as_matrix(name, value, rows, columns)
