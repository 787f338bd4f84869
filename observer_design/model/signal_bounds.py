"""The bounds on w, v and x0, checked against a plant's signals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, Mask
from ..errors import InputError, warn
from .interval import Interval, in_order_of, unchecked, with_indexes_of
from .labelling.labelled import Labels
from .records.one_sided import open_ends

if TYPE_CHECKING:
    from .plant import Plant


def signals_of(plant: "Plant", name: str) -> tuple[int, Labels | None]:
    """The number of signals in w, v or x0, and their names. Unless G has labels, w has names only if it adds to u."""
    if name != "w":
        names = plant.outputs if name == "v" else plant.states
        return len(names), names
    return plant.G.shape[1], plant._disturbances or (plant.inputs if plant._w_adds_to_u else None)


def as_bounds(name: str, value: Any, plant: "Plant", longest_vector: float) -> Interval:
    """Check an interval against the plant's signals, and give constant ends one entry per signal, in their order.

    For a single signal, a flat end with more entries than `longest_vector` is taken for its samples.
    """
    if not isinstance(value, Interval):
        raise InputError(
            f"{name} must be an Interval, but is of type {type(value).__name__}. Write "
            "Interval(lower, upper) or Interval.around(center, radius)."
        )
    size, names = signals_of(plant, name)
    if not size and _may_be_nonzero(value).any():
        if name == "w":
            raise InputError(
                "w has nowhere to enter: by default it adds to the inputs, and the plant has none. Say how it enters "
                "the state with G=, such as G=np.eye(n) for a disturbance on each of n states."
            )
        warn("v is not used, since the plant has no outputs. Omit it, or give the plant a sensor.")
    value = in_order_of(name, value, names)
    varies = callable(value.lower) or callable(value.upper)
    if not varies and size == 1 and value.lower.ndim == 1 and len(value.lower) > longest_vector:
        value = with_indexes_of(value, unchecked(value.lower[None], value.upper[None]))
    for end in _finite_parts(name, value):
        if end.size != 1 and len(end) != size:
            transposed = end.ndim == 2 and end.shape[1] == size
            remedy = "Transpose it." if transposed else "Samples are shaped (signals, time)."
            if name == "w" and not transposed and plant._w_adds_to_u:
                remedy = f"By default w adds to the inputs. If it enters elsewhere, say how with G=. {remedy}"
            raise InputError(f"{name} must bound {size} signal(s), but has shape {end.shape}. {remedy}")
    if varies or value.lower.ndim == 2:
        return value
    return unchecked(np.broadcast_to(value.lower, size), np.broadcast_to(value.upper, size), value._labels)


def _may_be_nonzero(bounds: Interval) -> Mask:
    """For each signal, or for all at once, whether its interval holds anything but zero."""
    if callable(bounds.lower) or callable(bounds.upper):
        return np.ones(1, dtype=bool)
    is_nonzero = np.atleast_1d((bounds.lower != 0) | (bounds.upper != 0))
    return np.asarray(is_nonzero.any(axis=1) if is_nonzero.ndim == 2 else is_nonzero)


def warn_if_w_is_idle(plant: "Plant", w: Interval) -> None:
    """Warn of checked bounds on w that are not zero, yet move neither a state nor a reading."""
    is_given = _may_be_nonzero(w)
    if plant.system is not None and plant._has_default_G:
        enters, cause = np.array(plant._update_sees_u or plant._output_sees_u), "the system never uses its inputs"
    else:
        enters = np.asarray(np.vstack([plant.G, plant.H, plant.G_radius, plant.H_radius]).any(axis=0))
        cause = "its columns of G, which defaults to B, are all zero"
    if is_given.any() and not (is_given & enters).any():
        warn(f"w has no effect, since {cause}. The bounds allow for no disturbance. Say how w enters with G=.")


def _finite_parts(name: str, bounds: Interval) -> list[Array]:
    """Check that an interval is finite, and return those of its ends, centre and radius that are arrays.

    Only samples of v may reach to infinity. Then the lower end alone is returned.
    """
    if name == "v" and open_ends(bounds) and not (np.isposinf(bounds.lower) | np.isneginf(bounds.upper)).any():
        return [bounds.lower]
    with np.errstate(invalid="ignore"):
        parts = [part for part in (bounds.lower, bounds.upper, bounds.center, bounds.radius) if not callable(part)]
    if not all(np.isfinite(part).all() for part in parts):
        remedy = " For a clipped reading, give v as samples, with an infinite end there." if name == "v" else ""
        raise InputError(f"{name} must have finite ends. For an unknown value, use large ones.{remedy}")
    return parts
