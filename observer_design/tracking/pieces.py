"""When and where to split a nonlinear plant's set."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..enclosures.box import Box
from ..enclosures.rounding import TINY
from ..enclosures.tracing.failures import DomainError
from ..engines.stepwise.cutting import Piece
from .sources import NonlinearSample, NonlinearSource, Outcome
from .state import Cuts

# A step is rough if its remainder exceeds this multiple of what w and the parameters add, plus a share of the radius.
_BESIDE_GIVEN, _NEGLIGIBLE = 3.0, 0.005
# A reading is rough if its remainder exceeds this share of its noise.
_ROUGH_READING = 1.0
# The pieces are merged once the whole is below this share of being rough, or once most fill this share of its box.
_SMOOTH, _ALIKE = 0.5, 0.8
# A split must take this share off the remainder.
_WORTH_SPLITTING = 0.2
# At one reading, so many splits are tried for each piece that is allowed.
_SPLITS_PER_PIECE = 4


def hull_of(pieces: Sequence[Piece]) -> Box:
    return Box(
        np.min([piece.box.lower for piece in pieces], axis=0), np.max([piece.box.upper for piece in pieces], axis=0)
    )


class _Candidate(NamedTuple):
    """A piece of the state's set that may be split, with a score of how badly it linearises.

    `roughness` is the largest ratio of linearisation error to its tolerance, in the piece's latest step and reading.
    Above 1, a split is tried.
    """

    roughness: float
    piece: Piece
    move: Outcome
    read: Outcome

    @classmethod
    def of(cls, piece: Piece, move: Outcome, read: Outcome) -> "_Candidate":
        shares = [0.0, *_shares(piece, move).tolist(), *(read.remainder / _ROUGH_READING).tolist()]
        return cls(max(shares) if move.piece else np.inf, piece, move, read)


class Splitter:
    """Splits a nonlinear plant's set into smaller pieces that linearise better, and merges them when it can.

    It keeps no more than `most` pieces.
    """

    def __init__(self, source: NonlinearSource, most: int) -> None:
        self._source, self._most = source, most

    def adapted(
        self, cuts: Cuts, sample: NonlinearSample, sensors: Indices, moves: list[Outcome], reads: list[Outcome]
    ) -> Cuts | None:
        """Merge the set's pieces or split them further, as the linearisation error calls for.

        Return None if the readings contradict them all. `moves` and `reads` are the outcomes for the unsplit set, and
        then for each piece.
        """
        if self._most == 1:
            return cuts
        whole = _Candidate.of(cuts.whole, moves[0], reads[0])
        if whole.roughness < (_SMOOTH if cuts.pieces else 1):
            return cuts._replace(pieces=()) if cuts.pieces else cuts
        queue = [whole]
        if len(cuts.pieces) > 1 and not _are_alike(cuts):
            queue = list(map(_Candidate.of, cuts.pieces, moves[1:], reads[1:]))
        for _ in range(_SPLITS_PER_PIECE * self._most):
            queue.sort(key=lambda candidate: candidate.roughness)
            if not 0 < len(queue) < self._most or queue[-1].roughness < 1:
                break
            queue += self._split(queue.pop(), sample, sensors)

        pieces = [candidate.piece for candidate in queue]
        if not pieces or (box := cuts.whole.box.cut(hull_of(pieces))).is_empty:
            return None
        return cuts._replace(whole=cuts.whole._replace(box=box), pieces=tuple(pieces) * (len(pieces) > 1))

    def _split(self, candidate: _Candidate, sample: NonlinearSample, sensors: Indices) -> list[_Candidate]:
        """Halve a piece along the best state, and return the halves that the readings do not rule out.

        A piece that would gain little stays, with a roughness of zero.
        """
        _, piece, move, read = candidate
        state, share = self._best_state(piece, sample, sensors, move, read)
        if not share < 1 - _WORTH_SPLITTING:
            return [candidate._replace(roughness=0.0)]
        move = move._replace(remainder=share * move.remainder)
        reads = [self._source.read(half, sample, sensors) for half in _halves(piece, state)]
        return [_Candidate.of(read.piece, move, read) for read in reads if read.piece]

    def _best_state(
        self, piece: Piece, sample: NonlinearSample, sensors: Indices, move: Outcome, read: Outcome
    ) -> tuple[int, float]:
        """The state along which to halve a piece for the least linearisation error, and the share of error left."""
        steps, box = self._source.steps, piece.box
        weights = _shares(piece, move), np.minimum(read.remainder / _ROUGH_READING, 1e6)

        def remainders(box: Box) -> Array:
            try:
                of_move = (
                    steps.update(sample.step.signals, box).remainder if len(weights[0]) and sample.step else weights[0]
                )
                model = steps.outputs(sample.signals, box, sensors)
            except DomainError:
                return np.full(sum(map(len, weights)), 1e100)
            # An angle whose turn is in doubt needs a narrower range.
            return np.append(of_move, np.where(np.isinf(read.remainder), model.range.radius, model.remainder))

        whole, total = remainders(box) + TINY, np.concatenate(weights)
        shares = [
            np.mean([total @ (remainders(half.box) / whole) for half in _halves(piece, state)]) / total.sum()
            for state in range(len(box.lower))
        ]
        return int(np.argmin(shares)), min(shares)


def _shares(piece: Piece, move: Outcome) -> Array:
    """Each state's linearisation error in a step, over its tolerance. A ratio above 1 calls for splitting the piece."""
    return (
        move.remainder / (_BESIDE_GIVEN * move.given + _NEGLIGIBLE * piece.box.radius + TINY)
        if len(move.remainder)
        else move.remainder
    )


def _are_alike(cuts: Cuts) -> bool:
    radii = np.array([piece.box.radius for piece in cuts.pieces])
    return bool(np.all(np.median(radii, axis=0) >= _ALIKE * cuts.whole.box.radius))


def _halves(piece: Piece, state: int) -> tuple[Piece, Piece]:
    (lower, upper), below, above = piece.box, piece.box.upper.copy(), piece.box.lower.copy()
    below[state] = above[state] = min(max(lower[state] / 2 + upper[state] / 2, lower[state]), upper[state])
    return piece._replace(box=Box(lower, below)), piece._replace(box=Box(above, upper))
