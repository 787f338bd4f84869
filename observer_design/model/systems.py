"""What a user's system object holds: its matrices or its functions, and its period."""

from collections.abc import Collection, Mapping
from copy import copy
from sys import modules
from typing import Any

import numpy as np

from ..arrays import as_matrix, as_nonnegative
from ..display import listing
from ..errors import InputError
from .interval import Interval
from .labelling.labelled import axis_labels, matrix_in_order
from .matrices import feedthrough
from .nonlinear import check_no_pairs, copied, sizes_of


def unwrapped(system: Any) -> Any:
    """The state-space system in `control.nlsys(ss)`, which python-control 0.10.1 takes for an update function."""
    inner = getattr(system, "updfcn", None)
    if not hasattr(inner, "A") or system.outfcn is not None:
        return system
    linear = copy(inner)
    for kind in ("states", "inputs", "outputs"):
        if getattr(system, f"n{kind}") == getattr(inner, f"n{kind}"):
            getattr(linear, f"set_{kind}")(getattr(system, f"{kind[:-1]}_labels"))
    return linear


def matrices_of(name: str, system: Any, dt: Any) -> tuple[list[Any], float]:
    """The unchecked matrices [A, B, C, D] of a system, and its period, which is 0 in continuous time."""
    if isinstance(system, tuple | list) and len(system) in (3, 4):
        matrices = list(system) if len(system) == 4 else [*system, None]
        return matrices, 0.0 if dt is None else as_nonnegative("dt", dt)
    if not all(hasattr(system, key) for key in ("A", "B", "C", "D", "dt")):
        if hasattr(system, "den") or hasattr(system, "zeros"):
            raise InputError(
                f"{name} is a transfer function, which has no states to bound. Pass a state-space system "
                "whose states you know the meaning of, for example from control.ss."
            )
        raise InputError(f"{name} must be a state-space system, a control.nlsys, or a tuple (A, B, C) or (A, B, C, D).")
    return [system.A, system.B, system.C, system.D], period_of(name, system, dt)


def period_of(name: str, system: Any, dt: Any) -> float:
    # dt=None means continuous to SciPy, but unspecified to python-control. If the system is SciPy's, then
    # scipy.signal is already loaded, so its slow import is avoided.
    period = system.dt if dt is None else dt
    signal = modules.get("scipy.signal")
    if period is None and signal is not None and isinstance(system, signal.lti):
        period = 0
    if period is None:
        raise InputError(f"{name} has dt=None. Is it continuous (dt=0) or discrete (dt = its period)? Set one.")
    # dt=True means discrete with an unspecified period.
    has_own_period = system.dt is not None and system.dt is not True
    if system.dt is True and not as_nonnegative("dt", period):
        raise InputError(f"dt is 0, which means continuous, but {name} is discrete. Give its period as dt, or omit dt.")
    if dt is not None and has_own_period and system.dt != dt:
        raise InputError(f"dt is {dt}, but {name} has dt={system.dt}. Omit dt.")
    return as_nonnegative("dt", period)


def nonlinear_parts(system: Any, params: Any, G: Any, H: Any, names: tuple[Any, Any, Any]) -> dict[str, Any]:
    """The attributes that describe a nonlinear model. If w adds to the inputs, G and H are zero."""
    n, inputs, sensors = sizes_of(system, names)
    if G is None and H is not None:
        raise InputError("H needs G, since w otherwise adds to the inputs of a nonlinear system. Give both.")
    if isinstance(G, Interval) or isinstance(H, Interval):
        raise InputError("G and H of a nonlinear plant must be exact. Make what is uncertain in them a parameter.")
    states, outputs = (
        axis_labels(None, labels if own is None else own)
        for own, labels in zip(names[::2], (system.state_labels, system.output_labels), strict=True)
    )
    to_state = as_matrix("G", np.zeros((n, inputs)) if G is None else matrix_in_order("G", G, states, None), n)
    to_output = feedthrough("H", matrix_in_order("H", H, outputs, None), sensors, to_state.shape[1])
    # Copies, so that a later change of the user's dicts and arrays does not change the plant.
    system = copy(system)
    system.params = copied(dict(system.params))
    params = as_params(system, {} if params is None else params)
    return {"system": system, "params": params, "G": to_state, "H": to_output, "_has_default_G": G is None}


def as_params(system: Any, params: Any) -> dict[str, Any]:
    """Check the argument `params`, and copy it."""
    if not isinstance(params, Mapping):
        raise InputError("params must be a dict from name to number or Interval, such as {'mass': Interval(1, 2)}.")
    check_no_pairs(system.params, params)
    return copied(dict(params))


def as_names(argument: str, given: Any, known: Collection[str]) -> tuple[str, ...]:
    """Check an argument that lists some of these names."""
    names = [] if given is None else list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"{argument} has {name!r}, but must list some of {listing(sorted(known), 20) or 'no names'}."
            )
    return tuple(dict.fromkeys(names))
