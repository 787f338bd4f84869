"""Pictures of bounds."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from ..arrays import Array, Mask
from ..errors import InputError

# From the palette of Okabe and Ito, which stays distinct with colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#999999")
_ALARM = "#D55E00"
_STYLES = ("-", "--", "-.", ":")
_MOST_POINTS = 4000
_MOST_PANELS = 24

Band = tuple[str, Array, Array, Array | None]


def plot_bounds(time: Array, bands: list[Band], alarms: Mask, ax: Any, label: str | None) -> np.ndarray:
    """Draw each band (title, lower, upper, truth) on its own axes, or all on one."""
    axes = _new_axes(len(bands)) if ax is None else np.ravel(np.array(ax, dtype=object))
    if len(axes) not in (1, len(bands)):
        raise InputError(f"ax must hold one Axes or {len(bands)}, one per signal, but holds {len(axes)}.")
    is_shared = len(axes) < len(bands)
    for index, (title, lower, upper, truth) in enumerate(bands):
        panel = axes[index % len(axes)]
        name = " ".join(filter(None, [title, label])) if is_shared else label or "bounds"
        _draw_band(panel, time, lower, upper, name)
        if truth is not None:
            panel.plot(time, truth, color="black", linewidth=1, label="truth")
        if alarms.any():
            marks = time[alarms][:: 1 + np.count_nonzero(alarms) // _MOST_POINTS]
            across = panel.get_xaxis_transform()
            panel.plot(marks, np.full(len(marks), 0.04), "x", color=_ALARM, transform=across, label="alarm")
        if not is_shared:
            panel.set_ylabel(title, parse_math=False)
    axes[-1].set_xlabel("time")
    _legend(axes[0])
    return axes


def _new_axes(count: int) -> np.ndarray:
    columns = -(-count // 6) if count <= _MOST_PANELS else int(np.ceil(np.sqrt(count / 2)))
    rows = -(-count // columns)
    size = (2.5 + 4.5 * columns, 1 + 1.6 * rows) if count <= _MOST_PANELS else (3 * columns, 1.2 * rows)
    # Sharing axes and fitting the layout take time that grows with the square of the panels.
    few = count <= _MOST_PANELS
    _, grid = plt.subplots(
        rows, columns, sharex=few, squeeze=False, figsize=size, layout="constrained" if few else None
    )
    axes = grid.T.ravel()
    for unused in axes[count:]:
        unused.remove()
    for panel in [*axes[rows - 1 : count : rows], axes[count - 1]]:
        panel.set_xlabel("time")
        panel.tick_params(labelbottom=True)
    return axes[:count]


def _draw_band(panel: Any, time: Array, lower: Array, upper: Array, name: str) -> None:
    if len(time) > _MOST_POINTS:
        # Thinning must not narrow the band, so each stretch shows its extremes.
        starts = np.arange(0, len(time), -(-2 * len(time) // _MOST_POINTS))
        time = np.column_stack([time[starts], time[np.append(starts[1:], len(time)) - 1]]).ravel()
        lower, upper = (np.minimum.reduceat(lower, starts).repeat(2), np.maximum.reduceat(upper, starts).repeat(2))
    lower, upper = (np.where(np.abs(end) < 1e300, end, np.nan) for end in (lower, upper))
    drawn = sum(artist.get_gid() == "bounds" for artist in panel.collections)
    colour, style = _COLOURS[drawn % len(_COLOURS)], _STYLES[drawn % len(_STYLES)]
    panel.fill_between(time, lower, upper, color=colour, alpha=0.2, linewidth=0, gid="bounds")
    panel.plot(time, lower, style, color=colour, linewidth=1.2)
    # Matplotlib hides a label that starts with an underscore.
    panel.plot(time, upper, style, color=colour, linewidth=1.2, label=f" {name}" if name[0] == "_" else name)
    panel.grid(True, alpha=0.25)


def _legend(panel: Any) -> None:
    handles, names = panel.get_legend_handles_labels()
    unique = dict(zip(names, handles, strict=True))
    legend = panel.legend(
        unique.values(), unique, loc="lower left", bbox_to_anchor=(0, 1), ncols=min(len(unique), 4), frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
