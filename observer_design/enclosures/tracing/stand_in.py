"""Trace the calls of NumPy that it does not dispatch to their arguments' own types.

`np.zeros(3)` cannot hold a traced value, and `np.linalg.solve` does not look into a plain `np.array` of them. Where a
call fails for such a reason, it is repeated with the names for NumPy in the user's modules bound to a stand-in. That
changes nothing for other threads, and the names are bound as before when the call ends.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.linalg

from .numpy_calls import call_function, call_ufunc, recording_of, wrapped

_BUILDERS = {np.array, np.asarray, np.asanyarray, np.ascontiguousarray}
_BLANKS = {np.zeros, np.ones, np.empty, np.full, np.eye, np.identity}
_BLANKS |= {np.zeros_like, np.ones_like, np.empty_like, np.full_like, np.diag, np.copy}
_FROM_SCIPY: dict[Any, Any] = {
    scipy.linalg.solve: np.linalg.solve,
    scipy.linalg.inv: np.linalg.inv,
    scipy.linalg.norm: np.linalg.norm,
}
_REPLACED = np, np.linalg, scipy, scipy.linalg, *_FROM_SCIPY


class _StandIn:
    """A proxy for NumPy in the user's module, which makes its calls work on traced values.

    It stands for NumPy, SciPy, their modules `linalg`, one of their functions, or a table of SciPy's.
    """

    def __init__(self, target: Any, thread: int) -> None:
        self._target, self._thread = target, thread

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._target, name)
        return _StandIn(value, self._thread) if _is_numpy(value) else value

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        function = self._target
        if threading.get_ident() != self._thread:
            return function(*arguments, **options)
        if not recording_of((arguments, tuple(options.values()))):
            result = function(*arguments, **options)
            is_blank = function in _BUILDERS | _BLANKS and result.dtype == float and result.ndim
            return wrapped(result.astype(object)) if is_blank else result
        if _is_table(function):
            return _looked_up(function, *arguments)
        function = _FROM_SCIPY.get(function, function)
        if isinstance(function, np.ufunc):
            return function(*arguments, **options) if options else call_ufunc(function, "__call__", arguments, {})
        if function in _BUILDERS and options.get("dtype", [*arguments, float][1]) in (float, np.float64, None):
            return wrapped(function(arguments[0], **options | {"dtype": object}))
        if hasattr(function, "__wrapped__"):  # It would ask an array that it knew to be ours.
            return call_function(function, arguments, options)
        return wrapped(function(*arguments, **options))


def _is_numpy(value: Any) -> bool:
    if any(value is each for each in _REPLACED) or isinstance(value, np.ufunc) or _is_table(value):
        return True
    is_function = callable(value) and not isinstance(value, type) and hasattr(value, "__name__")
    return is_function and any(vars(module).get(value.__name__) is value for module in (np, np.linalg))


def _is_table(value: Any) -> bool:
    """Whether it is an `interp1d` of straight lines through single numbers."""
    return type(value).__name__ == "interp1d" and getattr(value, "_kind", "") == "linear" and np.ndim(value.y) == 1


def _looked_up(table: Any, x: Any) -> Any:
    x, (knots, values) = wrapped(np.asarray(x, dtype=object)), (table.x, table.y)
    if not isinstance(table.fill_value, str):
        return np.interp(x, knots, values, *np.broadcast_to(np.nan if table.bounds_error else table.fill_value, 2))
    below, above = (np.diff(values) / np.diff(knots))[[0, -1]]
    return np.interp(x, knots, values) + below * np.minimum(x - knots[0], 0) + above * np.maximum(x - knots[-1], 0)


@contextmanager
def numpy_replaced_in(namespaces: Iterable[dict[str, Any]]) -> Iterator[None]:
    replaced = [(names, key, value) for names in namespaces for key, value in list(names.items()) if _is_numpy(value)]
    try:
        for names, key, value in replaced:
            names[key] = _StandIn(value, threading.get_ident())
        yield
    finally:
        for names, key, value in replaced:
            names[key] = value
