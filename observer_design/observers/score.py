"""How a run's bounds compare with a measured truth."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..display import Table, Tabular
from ..model.stamps import time_text
from ..storage import Stored, store_as


@dataclass(frozen=True, eq=False, repr=False)
class Score(Tabular, Stored):
    """The result of `Bounds.score`. Each array has one entry for each of the `names`.

    Attributes
    ----------
    names : tuple of str
        The signals.
    inside : array
        The share of the truth's samples that lie within the bounds. NaN for a signal without any.
    worst_miss, worst_time : array
        How far the truth lay outside at most, and when. They are 0 and NaN if it never did.
    mean_width : array
        Upper less lower, averaged over all samples of the run.
    """

    names: tuple[str, ...]
    inside: Array
    worst_miss: Array
    worst_time: Array
    mean_width: Array

    @classmethod
    def _of(cls, names: tuple[str, ...], time: Array, lower: Array, upper: Array, truth: Array) -> "Score":
        with np.errstate(all="ignore"):
            miss, known = (
                np.fmax(np.fmax(lower - truth, truth - upper), 0.0),
                np.count_nonzero(~np.isnan(truth), axis=1),
            )
            inside = (known - np.count_nonzero(miss, axis=1)) / known
            width = (upper - lower).mean(axis=1)
        worst = miss.max(axis=1)
        return cls(names, inside, worst, np.where(worst > 0, time[miss.argmax(axis=1)], np.nan), width)

    def _table(self) -> Table:
        rows = []
        for name, share, miss, time, width in zip(*vars(self).values(), strict=True):
            # Rounded down, so that one miss in a long log does not show as 100 %.
            inside = "no truth" if np.isnan(share) else f"{np.floor(1e4 * share + 1e-9) / 100:g} %"
            rows.append((name, inside, *((f"{miss:.4g}", time_text(time)) if miss else ("", "")), f"{width:.4g}"))
        return Table("Score", rows, ("signal", "inside", "worst miss", "at t", "mean width"))


store_as(Score, "score")
