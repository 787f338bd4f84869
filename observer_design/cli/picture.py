"""Save a picture of bounds without touching pyplot's backend or its figures."""

import math
from pathlib import Path

from ..arrays import Array
from ..estimation.bounds import Bounds

_MOST_PANELS = 12
_PANELS_PER_COLUMN = 6


def save_picture(bounds: Bounds, truth: Array | None, path: Path) -> None:
    from matplotlib.figure import Figure

    count = min(len(bounds.names), _MOST_PANELS)
    columns = math.ceil(count / _PANELS_PER_COLUMN)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(2.5 + 4.5 * columns, 1 + 1.6 * rows), layout="constrained")
    # The signals run down each column, and the lowest panel of each shows the time.
    axes = figure.subplots(rows, columns, sharex=True, squeeze=False).T.ravel()
    for unused in axes[count:]:
        unused.remove()
    for lowest in (axes[rows - 1], axes[count - 1]):
        lowest.set_xlabel("time")
        lowest.tick_params(labelbottom=True)
    if count < len(bounds.names):
        figure.suptitle(f"The first {count} of {len(bounds.names)} states")
        bounds = bounds[list(range(count))]
    bounds.plot(None if truth is None else truth[:count], ax=axes[:count])
    figure.savefig(path, dpi=120)
