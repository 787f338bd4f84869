"""A python-control nonlinear system with its parameters, checked, as two functions."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..display import listing
from ..errors import InputError
from .interval import Interval


def is_nonlinear_system(value: Any) -> bool:
    """Every `StateSpace` is also a `NonlinearIOSystem`, but stays a linear plant."""
    return hasattr(value, "updfcn") and not hasattr(value, "A")


class NonlinearModel:
    """The system's functions under the plant's `params`. `lower` and `upper` are the ends of the uncertain ones, in a
    row, and the functions take their values in that order."""

    def __init__(self, system: Any, params: Mapping[str, Any]) -> None:
        self._update, self._output = system.updfcn, system.outfcn
        self._params = dict(system.params) | dict(params)
        self._uncertain = {name: value for name, value in self._params.items() if isinstance(value, Interval)}
        for name, bounds in self._uncertain.items():
            ends = bounds.lower, bounds.upper
            if any(callable(end) or not np.isfinite(end).all() for end in ends):
                raise InputError(f"params[{name!r}] must have finite numbers as its ends. A measured one is an input.")
        self.lower, self.upper = (
            np.concatenate([np.zeros(0), *(np.ravel(getattr(bounds, end)) for bounds in self._uncertain.values())])
            for end in ("lower", "upper")
        )

    def params(self, values: Any) -> dict[str, Any]:
        params, first = dict(self._params), 0
        for name, bounds in self._uncertain.items():
            part = values[first : first + bounds.lower.size]
            params[name] = part.reshape(bounds.lower.shape) if bounds.lower.ndim else part[0]
            first += bounds.lower.size
        return params

    def update(self, t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
        return self._update(t, x, u, params)

    def output(self, t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
        return x if self._output is None else self._output(t, x, u, params)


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


def check_functions(model: NonlinearModel, given: Mapping[str, Any], x: Array, inputs: int, outputs: int) -> bool:
    """Try the functions at one point, and return whether the output may depend on u."""
    params = _WatchedParams(model.params(model.lower / 2 + model.upper / 2))
    # 1 to the power of NaN is 1, which would hide u.
    results, x = [], np.where(x == 1, np.nextafter(1, 0), x)
    with np.errstate(all="ignore"):
        for function, u in ((model.update, 1.0), (model.output, 1.0), (model.output, np.nan)):
            try:
                results.append(np.ravel(np.array(function(0.0, x.copy(), np.full(inputs, u), params), dtype=float)))
            except KeyError as error:
                if params.missing is None:
                    raise
                raise InputError(f"sys reads the parameter {error}, which has no value. Add it to params.") from None
            except (ArithmeticError, ValueError):  # The point may be one where the model is not defined.
                return bool(inputs)
    for result, size, what in zip(results, (len(x), outputs), ("update", "output"), strict=False):
        if len(result) != size:
            raise InputError(f"The {what} function of sys must return {size} value(s), but returns {len(result)}.")
    if unread := [repr(name) for name in given if name not in params.read]:
        raise InputError(
            f"params has {listing(unread)}, which the system's functions never read, so it would change nothing. "
            f"They read {listing(sorted(map(repr, params.read))) or 'no parameter'}."
        )
    return bool(inputs and np.isnan(results[2]).any())


class _WatchedParams(dict[str, Any]):
    """Notes which keys are read. Whatever takes all of them at once counts as reading each."""

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__(params)
        self.read: set[str] = set()
        self.missing: str | None = None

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
