"""A python-control nonlinear system with its parameters, checked, as two functions."""

from collections.abc import Iterator, Mapping
from copy import copy, deepcopy
from dataclasses import is_dataclass
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..arrays import Array, is_pandas
from ..display import listing
from ..errors import InputError, warn
from .interval import Interval
from .uncertain import parameter_ends


def is_nonlinear_system(value: Any) -> bool:
    """Every `StateSpace` is also a `NonlinearIOSystem`, but stays a linear plant."""
    return hasattr(value, "updfcn") and not hasattr(value, "A")


class NonlinearModel:
    """The system's functions under the plant's `params`. `lower` and `upper` are the ends of the uncertain ones, in a
    row, and the functions take their values in that order."""

    def __init__(self, system: Any, params: Mapping[str, Any]) -> None:
        self._update, self._output = system.updfcn, system.outfcn
        self._params = dict(system.params) | dict(params)
        self.added = [name for name in params if name not in system.params]
        self.uncertain = {
            name: parameter_ends(f"params[{name!r}]", value)
            for name, value in self._params.items()
            if isinstance(value, Interval)
        }
        self.lower = np.concatenate([np.zeros(0), *(lower.ravel() for lower, _ in self.uncertain.values())])
        self.upper = np.concatenate([np.zeros(0), *(upper.ravel() for _, upper in self.uncertain.values())])

    def params(self, values: Any) -> dict[str, Any]:
        params, first = dict(self._params), 0
        for name, (lower, _) in self.uncertain.items():
            part = values[first : first + lower.size]
            params[name] = part.reshape(lower.shape) if lower.ndim else part[0]
            first += lower.size
        return params

    def update(self, t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
        return self._update(t, x, u, params)

    def output(self, t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
        return x if self._output is None else self._output(t, x, u, params)


def copied(value: Any) -> Any:
    """A copy of a parameter's data. Other objects are shared, since they may not be copyable or count by identity."""
    if isinstance(value, Interval | type):
        return value
    if isinstance(value, dict):
        twin = copy(value)
        twin.update({key: copied(part) for key, part in value.items()})
        return twin
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(copied, value))
    if isinstance(value, SimpleNamespace) or (is_dataclass(value) and hasattr(value, "__dict__")):
        record = copy(value)
        vars(record).update(copied(vars(value)))
        return record
    is_table = is_pandas(value, "Series") or is_pandas(value, "DataFrame") or hasattr(value, "toarray")
    return deepcopy(value) if is_table or isinstance(value, np.ndarray) else value


def check_no_pairs(own: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """A pair in place of a number is meant as a range, but would be spread over two states without an error."""
    for name, value in given.items():
        if _is_pair(value) and isinstance(own.get(name), Real):
            raise InputError(f"params[{name!r}] is a pair, but the system's own is a number. {_pair_remedy(value)}")


def _is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2 and all(isinstance(end, Real) for end in value)


def _pair_remedy(pair: Any) -> str:
    return f"For a range write Interval({min(pair)}, {max(pair)}), and for a vector np.array({list(pair)})."


def sizes_of(system: Any, names: tuple[Any, Any, Any]) -> tuple[int, int, int]:
    """The numbers of states, inputs and outputs. Names that were given stand in where the system does not say."""
    if hasattr(system, "syslist"):
        raise InputError(
            "sys is an interconnection of nonlinear systems, which cannot be enclosed: python-control passes the "
            "signals between its parts as plain numbers. Write the whole loop as the functions of one control.nlsys."
        )
    sizes = []
    own_sizes = system.nstates, system.ninputs, system.noutputs
    for kind, own, given in zip(("states", "inputs", "outputs"), own_sizes, names, strict=True):
        if own is None and given is None and kind != "inputs":
            raise InputError(f"sys does not say how many {kind} it has. Give control.nlsys the argument {kind}=.")
        sizes.append(own if own is not None else 0 if given is None else np.size(given))
    if not sizes[0]:
        raise InputError("sys has no states, so there is nothing to bound. Give control.nlsys an update function.")
    return sizes[0], sizes[1], sizes[2]


def check_functions(
    model: NonlinearModel, given: Mapping[str, Any], x: Array, inputs: int, outputs: int
) -> tuple[bool, bool]:
    """Try the functions at one point, and return whether the update and whether the output may depend on u."""
    params = _WatchedParams(model.params(model.lower / 2 + model.upper / 2))
    pair = next((name for name in given if _is_pair(given[name])), None)
    # 1 to the power of NaN is 1, which would hide u.
    results, x = [], np.where(x == 1, np.nextafter(1, 0), x)
    with np.errstate(all="ignore"):
        for function, u in ((model.update, 1.0), (model.output, 1.0), (model.output, np.nan)):
            try:
                result, again = (_call(function, x, np.full(inputs, u), params) for _ in range(2))
            except TypeError as error:
                if pair is None:
                    raise
                raise InputError(
                    f"params[{pair!r}] is a pair, and sys fails ({error}). {_pair_remedy(given[pair])}"
                ) from error
            except KeyError as error:
                if params.missing is None:
                    raise
                raise InputError(f"sys reads the parameter {error}, which has no value. Add it to params.") from None
            except (ArithmeticError, ValueError):  # The point may be one where the model is not defined.
                return bool(inputs), bool(inputs)
            if not np.array_equal(result, again, equal_nan=True):
                raise InputError(
                    f"The {function.__name__} function of sys gives different results for the same arguments. Keep "
                    "random numbers and memory out of it: bound noise with w, v or an Interval in params."
                )
            results.append(result)
    for result, size, what in zip(results, (len(x), outputs), ("update", "output"), strict=False):
        if len(result) != size:
            hint = "" if pair is None else f" params[{pair!r}] is a pair. {_pair_remedy(given[pair])}"
            raise InputError(
                f"The {what} function of sys must return {size} value(s), but returns {len(result)}.{hint}"
            )
    if unread := [repr(name) for name in given if name not in params.read]:
        raise InputError(
            f"params has {listing(unread)}, which the system's functions never read, so it would change nothing. "
            f"They read {listing(sorted(map(repr, params.read))) or 'no parameter'}."
        )
    # With **params every key counts as read, so a misspelt one shows only by having no effect.
    doubtful = [*model.uncertain, *(name for name in model.added if params.is_swept and isinstance(given[name], Real))]
    if idle := [repr(name) for name in doubtful if not _reaches_result(model, name, x, inputs)]:
        warn(
            f"params has {listing(idle)}, which does not reach the result of the system's functions at the centre of "
            "x0, so it may change nothing. Check its spelling against the names that they use, or remove it."
        )
    return _update_sees_u(model, x, inputs, params), bool(inputs and np.isnan(results[2]).any())


def _update_sees_u(model: NonlinearModel, x: Array, inputs: int, params: dict[str, Any]) -> bool:
    try:
        with np.errstate(all="ignore"):
            return bool(np.isnan(_call(model.update, x, np.full(inputs, np.nan), params)).any())
    except Exception:  # It objects to NaN, so it uses the value.
        return True


def _call(function: Any, x: Array, u: Array, params: dict[str, Any]) -> Array:
    return np.ravel(np.array(function(0.0, x.copy(), u, params), dtype=float))


def _reaches_result(model: NonlinearModel, name: str, x: Array, inputs: int) -> bool:
    """NaN shows where a value goes, since it passes even a factor of zero and the idle side of `maximum` or `clip`."""
    params = model.params(model.lower / 2 + model.upper / 2)
    marked = params | {name: params[name] * np.nan}
    for function in (model.update, model.output):
        try:
            with np.errstate(all="ignore"):
                usual, found = (_call(function, x, np.full(inputs, 0.75), each) for each in (params, marked))
        except Exception:  # It objects to NaN, so it uses the value.
            return True
        if not np.array_equal(usual, found):
            return True
    return False


class _WatchedParams(dict[str, Any]):
    """Notes which keys are read. Whatever takes all of them at once counts as reading each."""

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.read: set[str] = set()
        self.missing: str | None = None
        self.is_swept = False

    def keys(self) -> Any:
        self.is_swept = True
        return super().keys()

    def __getitem__(self, key: str) -> Any:
        self.read.add(key)
        self.missing = None if key in self else key
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self.read.add(key)
        return super().get(key, default)

    def __iter__(self) -> Iterator[str]:
        self.read.update(self.keys())
        return super().__iter__()

    def items(self) -> Any:
        self.read.update(self.keys())
        return super().items()

    def values(self) -> Any:
        self.read.update(self.keys())
        return super().values()
