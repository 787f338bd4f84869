"""Save a picture of bounds without touching pyplot's backend or its figures."""

from pathlib import Path

from ..arrays import Array
from ..observers.bounds import Bounds

_MOST_PANELS = 12


def save_picture(bounds: Bounds, truth: Array | None, path: Path) -> None:
    from matplotlib.figure import Figure

    from ..observers.plotting import new_axes

    count = min(len(bounds.names), _MOST_PANELS)
    axes = new_axes(count, Figure)
    figure = axes[0].figure
    if count < len(bounds.names):
        figure.suptitle(f"The first {count} of {len(bounds.names)} states")
        bounds = bounds[list(range(count))]
    bounds.plot(None if truth is None else truth[:count], ax=axes)
    figure.savefig(path, dpi=120)
