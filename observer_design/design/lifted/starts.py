"""First choices of T, from a stable A − LC: its modes, with a polygon of rows for each complex pair."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ...arrays import Array
from .model import Model
from .rows import Rows, has_rank, rated

# A polygon keeps this share of its mode's decay, or where rows are short, the next. It has at most so many sides.
_KEPT_DECAY, _MOST_SIDES = (0.7, 0.3, 0.01), 400


def modal_starts(model: Model, gain: Array, most_rows: int, wanted_rows: int) -> Iterator[Rows]:
    """Yield first choices of T from the modes of A − LC for this gain, with a polygon of rows for each complex pair.

    The modes are taken in Schur's axes, which exist near a Jordan block too, and in those of the eigenvectors.
    """
    closed_loop = model.A - gain @ model.C
    triangular, orthogonal = linalg.schur(closed_loop)
    values, vectors = linalg.cdf2rdf(*np.linalg.eig(closed_loop.T))
    for form, axes in ((triangular, orthogonal.T), (values.T, vectors.T)):
        blocks = _diagonal_blocks(form)
        counts = [[_sides(form[b, b], share, model.is_discrete) for b in blocks] for share in _KEPT_DECAY]
        # The finest polygons that leave room for more rows, or else fit, and the finest of all if those are too coarse.
        small = [each for most in (wanted_rows / 2, wanted_rows) for each in counts if sum(each) <= most][:1]
        large = [each for each in counts if sum(each) <= most_rows][:1]
        for sides in small + [each for each in large if sum(each) > wanted_rows]:
            if rows := _with_polygons(model, gain, form, axes, blocks, sides):
                yield rows


def _diagonal_blocks(form: Array) -> list[slice]:
    firsts = [i for i in range(len(form)) if not (i and form[i, i - 1])]
    return list(map(slice, firsts, [*firsts[1:], len(form)]))


def _sides(block: Array, share: float, is_discrete: bool) -> int:
    """How many rows of T a mode needs: the fewest whose polygon keeps this share of the mode's decay."""
    if len(block) == 1:
        return 1
    pole, half = np.linalg.eigvals(block)[0], np.pi / (2 * np.arange(2, _MOST_SIDES + 1))
    if is_discrete:
        decay = 1 - abs(pole) * np.cos(abs(np.angle(pole)) % (2 * half) - half) / np.cos(half)
    else:
        decay = -pole.real - abs(pole.imag) * np.tan(half)
    is_enough = decay >= share * (1 - abs(pole) if is_discrete else -pole.real)
    return 2 + int(is_enough.argmax()) if is_enough.any() else 2**30


def _polygon(block: Array, sides: int, is_discrete: bool) -> tuple[Array, Array]:
    """The rows of T for one mode, and the block of M that moves them.

    For a complex pair, the rows are evenly spaced in axes where `block` is a rotation, and M gives each from two of
    them.
    """
    if sides == 1:
        return np.eye(1), block
    poles, vectors = np.linalg.eig(block.T)
    pole, vector = poles[poles.imag.argmax()], vectors[:, poles.imag.argmax()]
    spacing, row = np.pi / sides, np.arange(sides)
    skipped = int(np.angle(pole) // spacing) if is_discrete else 0
    # In complex numbers, the block multiplies a row by the pole. That is shared between the two nearest rows.
    rest = pole * np.exp(-1j * skipped * spacing)
    further = rest.imag / np.sin(spacing)
    M = np.zeros((sides, sides))
    for ahead, weight in ((skipped, rest.real - further * np.cos(spacing)), (skipped + 1, further)):
        M[row, (row + ahead) % sides] += weight * (-1.0) ** ((row + ahead) // sides)
    return np.outer(np.exp(1j * spacing * row), vector).real, M


def _with_polygons(
    model: Model, gain: Array, form: Array, axes: Array, blocks: list[slice], sides: list[int]
) -> Rows | None:
    polygons, moves = zip(
        *(_polygon(form[b, b], count, model.is_discrete) for b, count in zip(blocks, sides, strict=True)), strict=True
    )
    lift, back = linalg.block_diag(*polygons), linalg.block_diag(*map(np.linalg.pinv, polygons))
    couplings = form - linalg.block_diag(*(form[b, b] for b in blocks))
    T, M = lift @ axes, linalg.block_diag(*moves) + lift @ couplings @ back
    if not has_rank(axes):
        return None
    return rated(model, T, M, T @ gain, model.Z @ np.linalg.solve(axes, back), 0 * model.Z @ model.C.T)
