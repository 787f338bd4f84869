"""What the user's function is given in place of numbers and arrays."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from .failures import CONVERSION, SUPPORTED
from .operations import OPERATIONS, TESTS
from .recording import Recording

# On conditions, these are the logical operations.
_LOGICAL = {
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
ELEMENTWISE = OPERATIONS.keys() | _LOGICAL.keys()


def _operator(name: str, is_reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Traced", other: Any) -> Any:
        operands = (other, self) if is_reflected else (self, other)
        if isinstance(other, SCALARS):
            return apply(self.recording, name, *operands)
        return getattr(np, name)(*operands) if isinstance(other, np.ndarray | list | tuple) else NotImplemented

    return method


def _operators(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(name), _operator(name, is_reflected=True)


def _unary(name: str) -> Callable[..., Any]:
    return lambda self: apply(self.recording, name, self)


def _refused(action: str, remedy: str) -> Callable[..., Any]:
    def method(self: "Traced", *_: Any) -> NoReturn:
        self.recording.refuse(action, remedy)

    return method


class Traced:
    """A number that stands for a node of the graph. A branch on it is taken both ways, in different calls."""

    __slots__ = ("node", "recording")
    shape, ndim, size = (), 0, 1
    # So `isinstance(x, float)` and `np.isscalar(x)` take the same branch as on floats.
    __class__ = property(lambda _: float)

    def __init__(self, recording: Recording, node: int) -> None:
        self.recording = recording
        self.node = node

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")
    __truediv__, __rtruediv__ = _operators("divide")
    __floordiv__, __rfloordiv__ = _operators("floor_divide")
    __mod__, __rmod__ = _operators("remainder")
    __pow__, __rpow__ = _operators("power")
    __and__, __rand__ = _operators("bitwise_and")
    __or__, __ror__ = _operators("bitwise_or")
    __xor__, __rxor__ = _operators("bitwise_xor")
    __lt__, __gt__ = _operators("less")
    __le__, __ge__ = _operators("less_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__, __abs__, __invert__ = map(_unary, ("negative", "positive", "absolute", "invert"))

    __float__ = __complex__ = _refused("turns an uncertain value into a float", CONVERSION)
    __hash__ = _refused("looks up an uncertain value", "Write if and elif in its place, or a table with np.interp.")

    def __bool__(self) -> bool:
        return self.recording.decide(self.node)

    def __floor__(self) -> int:
        """The floor as a Python int, found by branches that double a range of whole numbers, and then halve it."""
        low, high = (0, 1) if self >= 0 else (-1, 0)
        while not low <= self < high:
            low, high = (high, 2 * high) if low >= 0 else (2 * low, low)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self >= middle else (low, middle)
        return low

    def __ceil__(self) -> int:
        return -math.floor(-self)

    def __int__(self) -> int:
        return math.floor(self) if self >= 0 else math.ceil(self)

    __trunc__ = __int__

    def __round__(self, digits: int | None = None) -> Any:
        return math.floor(np.rint(self)) if digits is None else np.rint(self * 10.0**digits) / 10.0**digits

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, np.sin calls the method `sin` of each entry.
        if name in OPERATIONS:
            return partial(apply, self.recording, name, self)
        if isinstance(vars(np).get(name), np.ufunc):
            return lambda *_: refuse_function(self.recording, name)
        if name.startswith("_") or not hasattr(np.float64, name) or name == "dtype":
            raise AttributeError(f"a number has no attribute {name!r}")
        return getattr(np.asarray(self).view(TracedArray), name)

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self).view(TracedArray)[key]

    # With __getitem__ alone, Python would take it for a sequence.
    __iter__ = None

    def copy(self, *_: Any) -> "Traced":
        return self

    __copy__ = __deepcopy__ = copy

    def __repr__(self) -> str:
        return "<an uncertain value>"

    def __format__(self, _: str) -> str:
        return repr(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        is_scalar = method == "__call__" and not options and all(isinstance(value, SCALARS) for value in inputs)
        if is_scalar and ufunc.__name__ in ELEMENTWISE:
            return apply(self.recording, ufunc.__name__, *inputs)
        return _calls().call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _calls().call_function(function, arguments, options)


class Condition(Traced):
    """The result of a comparison: 1 or 0."""

    __slots__ = ()
    __index__ = __int__ = lambda self: int(bool(self))
    __float__ = lambda self: float(bool(self))  # noqa: E731


class TracedArray(np.ndarray):
    """An array of traced values and numbers. On a plain array of objects, NumPy would not ask how to compute."""

    # This makes A.dot(z) one too.
    __array_priority__ = 1.0

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _calls().call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _calls().call_function(function, arguments, options)

    def astype(self, dtype: Any, *arguments: Any, **options: Any) -> Any:
        return self + 0.0 if np.dtype(dtype) == float else np.asarray(self).astype(dtype, *arguments, **options)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key.astype(bool) if _is_mask(key) else key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if _is_mask(key) and key.shape == self.shape and not np.ndim(value):
            key, value = ..., np.where(key, value, self)
        super().__setitem__(key.astype(bool) if _is_mask(key) else key, value)


SCALARS = (Traced, float, int, complex, np.generic, Real, Decimal)
_TRUTHS = Condition | bool | np.bool_


def apply(recording: Recording, name: str, *operands: Any) -> Traced:
    """Record an elementwise operation on single values in the graph, and return its traced result."""
    are_truths = all(isinstance(operand, _TRUTHS) for operand in operands)
    if name in _LOGICAL and not are_truths:
        refuse_function(recording, name)
    if are_truths and name == "add":
        recording.refuse("adds two conditions, which NumPy takes for their `or`", "Write |, or multiply one by 1.0.")
    graph, name = recording.begin(name), _LOGICAL.get(name, name)
    node = OPERATIONS[name](graph, *(recording.node_of(operand, name) for operand in operands))
    return (Condition if name in TESTS or (are_truths and name == "multiply") else Traced)(recording, node)


def refuse_function(recording: Recording, name: str) -> NoReturn:
    recording.refuse(f"applies {name} to an uncertain value", SUPPORTED)


def _is_mask(key: Any) -> bool:
    return isinstance(key, TracedArray) and all(isinstance(entry, _TRUTHS) for entry in key.flat)


def _calls() -> Any:
    # That module builds on this one's types.
    from . import numpy_calls

    return numpy_calls
