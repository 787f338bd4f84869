"""How NumPy's functions are answered for traced values."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .failures import CONVERSION
from .linear_algebra import solution
from .operands import ELEMENTWISE, Traced, TracedArray, apply, refuse_function
from .recording import Recording

# NumPy's own loops for these only add and multiply the entries.
_SUMS_OF_PRODUCTS = {"matmul", "vecdot", "matvec", "vecmat"}
# NumPy's own code for these only moves entries, or compares them, which is a branch.
_REARRANGEMENTS = {
    *(np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack, np.block, np.append, np.insert, np.delete),
    *(np.split, np.array_split, np.hsplit, np.vsplit, np.take, np.tile, np.repeat, np.roll, np.flip, np.copy),
    *(np.reshape, np.ravel, np.squeeze, np.expand_dims, np.transpose, np.swapaxes, np.moveaxis, np.broadcast_to),
    *(np.atleast_1d, np.atleast_2d, np.diag, np.diagonal, np.triu, np.tril, np.shape, np.ndim, np.size, np.real),
    *(np.copyto, np.fill_diagonal, np.pad, np.flipud, np.fliplr, np.diagflat, np.broadcast_arrays),
    *(np.sort, np.argsort, np.argmin, np.argmax, np.searchsorted, np.nonzero, np.flatnonzero, np.count_nonzero),
}
# For these it only adds and multiplies them.
_COMPUTATIONS = {
    *(np.sum, np.cumsum, np.prod, np.cumprod, np.mean, np.diff, np.trace, np.einsum, np.convolve),
    *(np.dot, np.inner, np.outer, np.cross, np.kron, np.tensordot, np.linalg.multi_dot),
}
_LIKES = {np.zeros_like, np.ones_like, np.empty_like, np.full_like}
# NumPy's own code for these ends in a ufunc, if it is called without the dispatch that led here.
_REDUCTIONS = {np.min, np.max, np.amin, np.amax, np.ptp}


def call_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name, recording, outputs = ufunc.__name__, recording_of(inputs), options.get("out", ())
    options = {key: _plain(value) for key, value in options.items()}
    if method == "at":
        inputs = _plain(inputs)
    if recording is None:
        result = getattr(ufunc, method)(*_as_floats(inputs), **options)
        # An array from np.zeros_like must still be able to take traced values.
        result = result.astype(object) if isinstance(result, np.ndarray) and result.dtype == float else result
    elif any(output.dtype != object for output in options.get("out", ())):
        recording.refuse("writes an uncertain value into an array of floats", f"Make it with np.zeros. {CONVERSION}")
    elif name in _SUMS_OF_PRODUCTS or (name in ("add", "multiply") and method not in ("__call__", "at")):
        result = getattr(ufunc, method)(*_lifted(recording, name, inputs), **options)
    elif name in ELEMENTWISE:
        options.pop("dtype", None)
        elementwise = np.frompyfunc(partial(apply, recording, name), ufunc.nin, 1, identity=None)
        result = getattr(elementwise, method)(*_plain(inputs), **options)
    elif name in ("isfinite", "isnan", "isinf") and method == "__call__":
        # A traced value that is not finite has no bounds.
        result = ufunc(np.vectorize(lambda x: 0.0 if isinstance(x, Traced) else x, [float])(_plain(inputs[0])))
    else:
        refuse_function(recording, name)
    return outputs[0] if outputs and isinstance(outputs[0], np.ndarray) else wrapped(result)


def call_function(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    plain_options = {key: _plain(value) for key, value in options.items()}
    if function in _LIKES and options.get("dtype") in (float, np.float64):
        plain_options["dtype"] = object
    if function in _REARRANGEMENTS | _LIKES:
        return wrapped(function(*_plain(arguments), **plain_options))
    recording = recording_of((arguments, tuple(options.values())))
    if recording is None:
        return function(*_as_floats(arguments), **{key: _as_floats(value) for key, value in options.items()})
    if function in _OWN_CODE:
        return _OWN_CODE[function](recording, *arguments, **options)
    if function in _REDUCTIONS:
        return function.__wrapped__(*wrapped(_plain(arguments)), **plain_options)
    if function in _COMPUTATIONS:
        return wrapped(function(*_lifted(recording, function.__name__, arguments), **plain_options))
    refuse_function(recording, function.__name__)


def _each(recording: Recording, name: str, *operands: Any) -> Any:
    return wrapped(np.frompyfunc(partial(apply, recording, name), len(operands), 1)(*_plain(operands)))


def _clip(recording: Recording, a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **names: Any) -> Any:
    floor = next(limit for limit in (a_min, names.get("min"), -math.inf) if limit is not None)
    ceiling = next(limit for limit in (a_max, names.get("max"), math.inf) if limit is not None)
    # NumPy's ufunc for clip has no public name, but this method calls it.
    return _array(a).clip(floor, ceiling, out=out)


def _where(recording: Recording, condition: Any, *cases: Any) -> Any:
    return _each(recording, "where", condition, *cases) if cases else np.nonzero(_plain(condition))


def _select(recording: Recording, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(recording, condition, choice, default)
    return default


def _isclose(_: Recording, a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(_array(a) - b) <= atol + rtol * np.abs(b)


def _logical(ufunc: np.ufunc, _: Recording, a: Any, axis: int | None = None) -> Any:
    return ufunc.reduce((_array(a).ravel() if axis is None else _array(a)) != 0, axis or 0)


def _with_numbers(recording: Recording, name: str, x: Any, numbers: Any) -> Any:
    def node(entry: Any) -> Traced:
        operand = recording.node_of(entry, name)
        return Traced(recording, recording.begin(name).add(name, operand, numbers=tuple(map(float, numbers))))

    return wrapped(np.frompyfunc(node, 1, 1)(_plain(x)))


def _interp(
    recording: Recording, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if period is not None:
        recording.refuse("calls np.interp with a period", "Repeat the table over the range that the argument takes.")
    if recording_of((xp, fp, left, right)):
        recording.refuse("calls np.interp on an uncertain table", "Scale or shift the argument or the result instead.")
    knots, values = np.asarray(xp, dtype=float), np.asarray(fp, dtype=float)
    # A table of the wrong shape gets NumPy's own error.
    np.interp(0.0, knots, values)
    if not (np.isfinite([knots, values]).all() and (knots[1:] >= knots[:-1]).all()):
        recording.refuse("calls np.interp on a table that is not finite and in order", "Sort the table by xp.")
    ends = values[0] if left is None else left, values[-1] if right is None else right
    return _with_numbers(recording, "interp", x, (*knots, *values, *ends))


def _polyval(recording: Recording, p: Any, x: Any) -> Any:
    p = np.asarray(p)
    if recording_of(p) or len(p) < 3:
        return wrapped(np.polyval(*_lifted(recording, "polyval", (p, x))))
    return _with_numbers(recording, "polyval", x, p)


def _solve(recording: Recording, a: Any, b: Any) -> Any:
    a, b = np.asarray(_plain(a), dtype=object), np.asarray(_plain(b), dtype=object)
    if a.shape != (len(b), len(b)) or b.ndim > 2:
        recording.refuse("solves several systems at once", "Call np.linalg.solve or inv on one square matrix.")
    rows = [[recording.node_of(entry, "solve") for entry in row] for row in np.column_stack([a, b])]
    nodes = np.array(solution(recording.begin("solve"), rows), dtype=object).reshape(b.shape)
    return wrapped(np.frompyfunc(partial(Traced, recording), 1, 1)(nodes))


def _norm(recording: Recording, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, options = _array(x), {"axis": axis, "keepdims": keepdims}
    is_vector = x.ndim == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and (is_vector or 1 in x.shape)):
        return np.sqrt(np.sum(x * x, **options))
    if not (is_vector and ord >= 1):
        recording.refuse(f"takes the norm {ord} of an uncertain array", "Use a vector's norm, or Frobenius's.")
    return np.max(abs(x), **options) if ord == math.inf else np.sum(abs(x) ** ord, **options) ** (1 / ord)


_OWN_CODE: dict[Any, Callable[..., Any]] = {
    np.clip: _clip,
    np.where: _where,
    np.select: _select,
    np.isclose: _isclose,
    np.allclose: lambda recording, *arguments, **options: np.all(_isclose(recording, *arguments, **options)),
    np.any: partial(_logical, np.logical_or),
    np.all: partial(_logical, np.logical_and),
    **dict.fromkeys((np.round, np.around), lambda _, a, decimals=0: np.rint(a * 10.0**decimals) / 10.0**decimals),
    np.interp: _interp,
    np.polyval: _polyval,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda recording, a: _solve(recording, a, np.eye(len(a))),
    np.linalg.norm: _norm,
}


def recording_of(value: Any) -> Recording | None:
    """The recording to which the first traced value in nested sequences and arrays belongs, or None."""
    if isinstance(value, Traced):
        return value.recording
    if isinstance(value, np.ndarray):
        value = list(value.flat) if value.dtype == object else ()
    if isinstance(value, list | tuple):
        return next(filter(None, map(recording_of, value)), None)
    return None


def wrapped(value: Any) -> Any:
    """View each plain array of objects in a value as a `TracedArray`, so that NumPy's calls on it are traced."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(TracedArray)
    return type(value)(map(wrapped, value)) if type(value) in (list, tuple) else value


def _array(value: Any) -> TracedArray:
    return np.asarray(value, dtype=object).view(TracedArray)


def _plain(value: Any) -> Any:
    """Turn traced values and arrays into plain arrays of objects, on which NumPy runs its own code."""
    if isinstance(value, Traced | TracedArray):
        return np.asarray(value)
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return tuple(map(_plain, value)) if isinstance(value, tuple) else value


def _lifted(recording: Recording, name: str, operands: tuple[Any, ...]) -> list[Any]:
    """Plain operands in which the numbers among traced values are nodes too, so that their rounding is counted."""
    lift = np.frompyfunc(lambda entry: Traced(recording, recording.node_of(entry, name)), 1, 1)
    return [np.asarray(lift(_plain(operand))) if recording_of(operand) else _plain(operand) for operand in operands]


def _as_floats(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_as_floats, value))
    return np.asarray(value, dtype=float) if isinstance(value, TracedArray) else value
