"""Pictures of bounds."""

import math
from collections.abc import Callable
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from ..arrays import Array, Mask
from ..errors import InputError
from ..model.stamps import time_text

# From the palette of Okabe and Ito, which stays distinct with colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#999999")
_ALARM = "#D55E00"
_STYLES = ("-", "--", "-.", ":")
_MOST_POINTS = 4000
# Up to this many panels are drawn at full size, in columns of a fixed height.
_MOST_PANELS = 24
_PANELS_PER_COLUMN = 6
# Alarms are marked at this share of a panel's height.
_ALARM_HEIGHT = 0.04
# Matplotlib overflows when it scales an axis to larger values, so they are left out.
_LARGEST_DRAWN = 1e300
_NOT_FINITE = "not finite"

Band = tuple[str, Array, Array, Array | None]


def plot_bounds(
    time: Array, bands: list[Band], alarms: Mask, faults: dict[str, float], ax: Any, label: str | None
) -> np.ndarray:
    """Draw each band (title, lower, upper, truth) on its own axes, or all on one. `faults` has the time at which
    each faulty sensor was proved so."""
    axes = new_axes(len(bands), plt.figure) if ax is None else np.ravel(np.array(ax, dtype=object))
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
            _mark_alarms(panel, time[alarms])
        for (sensor, since), style in zip(faults.items(), cycle(_STYLES[1:])):
            panel.axvline(since, color=_ALARM, linestyle=style, label=f" {sensor} proved faulty at {time_text(since)}")
        if not is_shared:
            panel.set_ylabel(title, parse_math=False)
    axes[-1].set_xlabel("time")
    _legend(axes)
    return axes


def new_axes(count: int, new_figure: Callable[..., Any]) -> np.ndarray:
    """Make a figure with `count` panels, and return their axes."""
    is_few = count <= _MOST_PANELS
    if is_few:
        columns = math.ceil(count / _PANELS_PER_COLUMN)
        rows = math.ceil(count / columns)
        inches = (2.5 + 4.5 * columns, 1 + 1.6 * rows)
    else:
        # Small panels, in about twice as many rows as columns.
        columns = math.ceil(math.sqrt(count / 2))
        rows = math.ceil(count / columns)
        inches = (3 * columns, 1.2 * rows)
    # Sharing axes and fitting the layout take time that grows with the square of the panels.
    layout = "constrained" if is_few else None
    grid = new_figure(figsize=inches, layout=layout).subplots(rows, columns, sharex=is_few, squeeze=False)

    # The signals run down each column, and the lowest panel of each shows the time.
    axes = grid.T.ravel()
    for unused in axes[count:]:
        unused.remove()
    for panel in [*axes[rows - 1 : count : rows], axes[count - 1]]:
        panel.set_xlabel("time")
        panel.tick_params(labelbottom=True)
    return axes[:count]


def _mark_alarms(panel: Any, times: Array) -> None:
    stride = 1 + len(times) // _MOST_POINTS
    marks = times[::stride]
    heights = np.full(len(marks), _ALARM_HEIGHT)
    panel.plot(marks, heights, "x", color=_ALARM, transform=panel.get_xaxis_transform(), label="alarm")


def _thinned(time: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Thin a long band for drawing, to two points for each stretch of samples.

    They take its extremes, since thinning must not narrow the band.
    """
    stretch = math.ceil(2 * len(time) / _MOST_POINTS)
    firsts = np.arange(0, len(time), stretch)
    lasts = np.append(firsts[1:], len(time)) - 1
    return (
        np.column_stack([time[firsts], time[lasts]]).ravel(),
        np.minimum.reduceat(lower, firsts).repeat(2),
        np.maximum.reduceat(upper, firsts).repeat(2),
    )


def _draw_band(panel: Any, time: Array, lower: Array, upper: Array, name: str) -> None:
    if len(time) > _MOST_POINTS:
        time, lower, upper = _thinned(time, lower, upper)
    lower = np.where(np.abs(lower) < _LARGEST_DRAWN, lower, np.nan)
    upper = np.where(np.abs(upper) < _LARGEST_DRAWN, upper, np.nan)

    # Each band on a panel differs from the earlier ones in both colour and line style.
    drawn = sum(artist.get_gid() == "bounds" for artist in panel.collections)
    colour = _COLOURS[drawn % len(_COLOURS)]
    style = _STYLES[drawn % len(_STYLES)]
    panel.fill_between(time, lower, upper, color=colour, alpha=0.2, linewidth=0, gid="bounds")
    if (is_infinite := np.isnan(lower + upper)).any():
        # A band without an end cannot be drawn, and a hole in it would look like a bound of no width.
        whole_height = {"y1": 0, "y2": 1, "transform": panel.get_xaxis_transform()}
        hatched = {"facecolor": "none", "edgecolor": colour, "hatch": "//", "alpha": 0.4, "linewidth": 0}
        panel.fill_between(time, where=_with_neighbours(is_infinite), label=_NOT_FINITE, **whole_height, **hatched)
    panel.plot(time, lower, style, color=colour, linewidth=1.2)
    # Matplotlib hides a label that starts with an underscore.
    panel.plot(time, upper, style, color=colour, linewidth=1.2, label=f" {name}" if name[0] == "_" else name)
    panel.grid(True, alpha=0.25)


def _with_neighbours(marked: Mask) -> Mask:
    padded = np.pad(marked, 1)
    return padded[:-2] | marked | padded[2:]


def _legend(axes: np.ndarray) -> None:
    """Draw one legend, above the first panel. It includes the hatch for infinite bounds if any panel has one."""
    handles, names = axes[0].get_legend_handles_labels()
    unique = dict(zip(names, handles, strict=True))
    if hatches := [each for panel in axes for each in panel.collections if each.get_label() == _NOT_FINITE]:
        unique[_NOT_FINITE] = hatches[0]
    legend = axes[0].legend(
        unique.values(), unique, loc="lower left", bbox_to_anchor=(0, 1), ncols=min(len(unique), 4), frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
