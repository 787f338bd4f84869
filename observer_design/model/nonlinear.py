"""A python-control nonlinear system with its parameters, checked, as two functions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy, deepcopy
from dataclasses import is_dataclass
from itertools import product
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..arrays import Array, is_pandas
from ..display import listing
from ..enclosures.box import Box
from ..enclosures.tracing.paths import flattened
from ..errors import InputError, warn
from .interval import Interval
from .uncertain import parameter_ends

_PROBES = np.nan, 0, 1, -1, 1e9, -1e9


def is_nonlinear_system(value: Any) -> bool:
    """Whether this is a nonlinear system of python-control.

    Every `StateSpace` is also a `NonlinearIOSystem`, but stays a linear plant.
    """
    return hasattr(value, "updfcn") and not hasattr(value, "A")


class NonlinearModel:
    """A nonlinear plant's update and output functions, with its exact and uncertain parameters.

    The uncertain parameters that vary in time form one vector, between `lower` and `upper`. Those named in `constants`
    follow the states in x, and have a name for each entry.
    """

    def __init__(
        self, system: Any, params: Mapping[str, Any], constants: tuple[str, ...], *, is_discrete: bool
    ) -> None:
        self._update, self._output, self._is_discrete = system.updfcn, system.outfcn, is_discrete
        self._params = dict(system.params) | dict(params)
        self.added = [name for name in params if name not in system.params]
        self.uncertain = {
            name: parameter_ends(f"params[{name!r}]", value)
            for name, value in self._params.items()
            if isinstance(value, Interval)
        }
        if exact := [repr(name) for name in constants if name not in self.uncertain]:
            raise InputError(f"constants has {listing(exact)}, whose value is exact. Give params an Interval for it.")
        self.constant_keys, self._varying = constants, [name for name in self.uncertain if name not in constants]
        self.lower, self.upper = self._in_a_row(self._varying)
        self.constants = self._in_a_row(constants)
        self.constant_names = tuple(
            f"{name}[{', '.join(map(str, index))}]" if index else name
            for name in constants
            for index in np.ndindex(self.uncertain[name][0].shape)
        )

    def params(self, values: Any) -> dict[str, Any]:
        """The dict of all parameters, with the uncertain ones that vary in time taken from the vector `values`."""
        return self._params | self._by_name(self._varying, values)

    def update(self, t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
        following = self.called(self._update, t, x, u, params)
        constants = x[len(x) - len(self.constant_names) :]
        return [following, constants if self._is_discrete else np.zeros(len(constants))]

    def output(self, t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
        return self.called(self._output or (lambda t, x, u, params: x), t, x, u, params)

    def called(self, function: Callable[..., Any], t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
        """Call the user's update or output function, with the unknown constants moved from the end of x to `params`."""
        states = len(x) - len(self.constant_names)
        params.update(self._by_name(self.constant_keys, x[states:].copy()))
        return function(t, x[:states], u, params)

    def mentions(self, key: str) -> bool:
        """Whether the code of the functions has this text."""
        codes = [getattr(function, "__code__", None) for function in (self._update, self._output)]
        return any(key in code.co_consts for code in codes if code)

    def _in_a_row(self, names: Iterable[str]) -> Box:
        return Box.joined(Box(np.zeros(0), np.zeros(0)), *(Box(*map(np.ravel, self.uncertain[name])) for name in names))

    def _by_name(self, names: Iterable[str], values: Any) -> dict[str, Any]:
        params, first = {}, 0
        for name in names:
            lower = self.uncertain[name][0]
            part = values[first : first + lower.size]
            params[name] = part.reshape(lower.shape) if lower.ndim else part[0]
            first += lower.size
        return params


def as_floats(result: Any) -> Array:
    """All that a function has returned, in one flat array."""
    return np.array(list(flattened(result)), dtype=float)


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
    """Refuse a pair of numbers for a parameter that the system has as one number.

    Such a pair is meant as a range, but would be spread over two states without an error.
    """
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
    results, x = list[Array](), np.where(x == 1, np.nextafter(1, 0), x)
    with np.errstate(all="ignore"):
        for function in (model.update, model.output):
            try:
                result, again = (_call(function, x, np.ones(inputs), params) for _ in range(2))
            except TypeError as error:
                if pair is None:
                    raise
                raise InputError(
                    f"params[{pair!r}] is a pair, and sys fails ({error}). {_pair_remedy(given[pair])}"
                ) from error
            except KeyError as error:
                if params.missing is None:  # It may look up the value of u.
                    return bool(inputs), bool(inputs)
                raise InputError(f"sys reads the parameter {error}, which has no value. Add it to params.") from None
            except (
                ArithmeticError,
                AssertionError,
                ValueError,
            ):  # The point may be one where the model is not defined.
                return bool(inputs), bool(inputs)
            if not np.array_equal(result, again, equal_nan=True):
                raise InputError(
                    f"The {function.__name__} function of sys gives different results for the same arguments. Keep "
                    "random numbers and memory out of it: bound noise with w, v or an Interval in params."
                )
            results.append(result)
    results[0] = results[0][len(model.constant_names) :]
    for result, size, what in zip(
        results, (len(x) - len(model.constant_names), outputs), ("update", "output"), strict=True
    ):
        if len(result) != size:
            hint = "" if pair is None else f" params[{pair!r}] is a pair. {_pair_remedy(given[pair])}"
            raise InputError(
                f"The {what} function of sys must return {size} value(s), but returns {len(result)}.{hint}"
            )
    sees_u = _sees_u(model.update, x, inputs, params), _sees_u(model.output, x, inputs, params)
    # A branch that this point does not take may read others. Its code then holds their names.
    if unread := [repr(name) for name in given if name not in params.read and not model.mentions(name)]:
        raise InputError(
            f"params has {listing(unread)}, which the system's functions never read, so it would change nothing. "
            f"They read {listing(sorted(map(repr, params.read))) or 'no parameter'}."
        )
    # With **params every key counts as read, so a misspelt one shows only by having no effect.
    doubtful = [*model.uncertain, *(name for name in model.added if params.is_swept and isinstance(given[name], Real))]
    if idle := [repr(name) for name in doubtful if name in params.read and not _reaches_result(model, name, x, inputs)]:
        warn(
            f"params has {listing(idle)}, which does not reach the result of the system's functions at the centre of "
            "x0, so it may change nothing. Check its spelling against the names that they use, or remove it."
        )
    return sees_u


def _sees_u(function: Any, x: Array, inputs: int, params: dict[str, Any]) -> bool:
    """Whether the result of an update or output function may depend on u, found by trying several inputs.

    NaN shows where u goes, and other values show a branch on it. A state of zero could hide both, so two are tried.
    """
    try:
        with np.errstate(all="ignore"):
            values = [
                [_call(function, state, np.full(inputs, u), params) for state in (x, 0.9 * x + 0.037)] for u in _PROBES
            ]
    except Exception:  # It objects to one of them, so it may use the value.
        return bool(inputs)
    return bool(inputs) and not all(np.array_equal(values[0], other, equal_nan=True) for other in values)


def _call(function: Any, x: Array, u: Array, params: dict[str, Any]) -> Array:
    return as_floats(function(0.0, x.copy(), u.astype(float), params))


def _reaches_result(model: NonlinearModel, name: str, x: Array, inputs: int) -> bool:
    """Whether a parameter seems to affect the result of the model's functions, found by setting it to NaN.

    NaN passes even a factor of zero and the idle side of `maximum` or `clip`.
    """
    params = model.params(model.lower / 2 + model.upper / 2)
    if name in model.constant_keys:
        return True
    marked = params | {name: params[name] * np.nan}
    # Both signs, since a branch may hide it.
    for function, state, u in product((model.update, model.output), (x, -x), (0.75, -0.75)):
        try:
            with np.errstate(all="ignore"):
                usual, found = (_call(function, state, np.full(inputs, u), each) for each in (params, marked))
        except Exception:  # It objects to NaN, so it uses the value.
            return True
        if not np.array_equal(usual, found, equal_nan=state is not x):
            return True
    return False


class _WatchedParams(dict[str, Any]):
    """A dict of parameters that notes which keys the model reads, to find unused or misspelt ones.

    Whatever takes all of them at once counts as reading each.
    """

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
