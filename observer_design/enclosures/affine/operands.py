"""What the user's function is given in place of numbers and arrays, and how NumPy's calls on them are answered."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from . import arithmetic, elementary, piecewise, trigonometry
from .failures import BRANCH, CONVERSION, STEPS, SUPPORTED, Evaluation, domain_error
from .form import Form, constant

# By the name of NumPy's ufunc.
_OPERATIONS: dict[str, Callable[..., Form]] = {
    "add": arithmetic.add,
    "subtract": arithmetic.subtract,
    "multiply": arithmetic.multiply,
    "negative": arithmetic.negative,
    "positive": arithmetic.positive,
    "conjugate": arithmetic.positive,
    "square": arithmetic.square,
    "divide": elementary.divide,
    "reciprocal": elementary.reciprocal,
    "power": elementary.power,
    "float_power": elementary.power,
    "sqrt": elementary.sqrt,
    "exp": elementary.exp,
    "log": elementary.log,
    "sin": trigonometry.sin,
    "cos": trigonometry.cos,
    "tan": trigonometry.tan,
    "arctan": trigonometry.arctan,
    "tanh": elementary.tanh,
    "sinh": elementary.sinh,
    "cosh": elementary.cosh,
    "expm1": elementary.expm1,
    "log1p": elementary.log1p,
    "log2": elementary.log2,
    "log10": elementary.log10,
    "cbrt": elementary.cbrt,
    "hypot": elementary.hypot,
    "arcsin": trigonometry.arcsin,
    "arccos": trigonometry.arccos,
    "arctan2": trigonometry.arctan2,
    "deg2rad": trigonometry.deg2rad,
    "rad2deg": trigonometry.rad2deg,
    "radians": trigonometry.deg2rad,
    "degrees": trigonometry.rad2deg,
    "absolute": piecewise.absolute,
    "fabs": piecewise.absolute,
    "minimum": piecewise.minimum,
    "maximum": piecewise.maximum,
    "fmin": piecewise.minimum,
    "fmax": piecewise.maximum,
    "clip": piecewise.clip,
}
# Only these take an infinite constant, for a limit that is absent.
_SELECTIONS = {"minimum", "maximum", "fmin", "fmax", "clip"}
# NumPy's own loops for these only add and multiply the entries.
_SUMS_OF_PRODUCTS = {"add", "multiply", "matmul", "vecdot", "matvec", "vecmat"}
_BRANCHES = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
_BRANCHES |= {"where", "select", "piecewise", "sign", "copysign", "heaviside"}
# NumPy's own code for these only moves entries, or applies the operations above to them.
_REARRANGEMENTS = {
    *(np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack, np.block, np.append, np.insert, np.delete),
    *(np.split, np.array_split, np.hsplit, np.vsplit, np.take, np.tile, np.repeat, np.roll, np.flip, np.copy),
    *(np.reshape, np.ravel, np.squeeze, np.expand_dims, np.transpose, np.swapaxes, np.moveaxis, np.broadcast_to),
    *(np.atleast_1d, np.atleast_2d, np.diag, np.diagonal, np.triu, np.tril, np.shape, np.ndim, np.size, np.real),
    *(np.zeros_like, np.ones_like, np.empty_like, np.full_like, np.copyto),
}
_COMPUTATIONS = {
    *(np.sum, np.cumsum, np.prod, np.cumprod, np.mean, np.diff, np.trace),
    *(np.dot, np.inner, np.outer, np.cross, np.kron, np.tensordot),
}


def _operator(name: str, is_reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Quantity", other: Any) -> Any:
        operands = (other, self) if is_reflected else (self, other)
        if isinstance(other, _SCALARS):
            return _apply(self.evaluation, name, *operands)
        return getattr(np, name)(*operands) if isinstance(other, np.ndarray | list | tuple) else NotImplemented

    return method


def _unary(name: str) -> Callable[..., Any]:
    return lambda self: _apply(self.evaluation, name, self)


def _refused(action: str, remedy: str) -> Callable[..., Any]:
    def method(self: "Quantity", *_: Any) -> NoReturn:
        self.evaluation.refuse(action, remedy)

    return method


class Quantity:
    """An uncertain number. Whatever would need one value of it is refused, even if the box has no width."""

    __slots__ = ("evaluation", "form")
    shape, ndim, size = (), 0, 1

    def __init__(self, evaluation: Evaluation, form: Form) -> None:
        self.evaluation = evaluation
        self.form = form

    __add__, __radd__ = _operator("add"), _operator("add", is_reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", is_reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", is_reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", is_reflected=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", is_reflected=True)
    __neg__, __pos__, __abs__ = _unary("negative"), _unary("positive"), _unary("absolute")

    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refused("compares an uncertain value", BRANCH)
    __bool__ = _refused("branches on an uncertain value", BRANCH)
    __float__ = __complex__ = _refused("turns an uncertain value into a float", CONVERSION)
    __int__ = __index__ = __round__ = __trunc__ = __floor__ = __ceil__ = _refused("rounds an uncertain value", STEPS)
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __divmod__ = __rdivmod__ = __int__
    __hash__ = _refused("looks up an uncertain value", STEPS)

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, np.sin calls the method `sin` of each entry.
        if name in _OPERATIONS:
            return partial(_apply, self.evaluation, name, self)
        if isinstance(vars(np).get(name), np.ufunc):
            return lambda *_: _refuse_function(self.evaluation, name)
        raise AttributeError(f"'Quantity' object has no attribute {name!r}")

    def item(self) -> "Quantity":
        return self

    copy = __copy__ = item

    def __deepcopy__(self, _: Any) -> "Quantity":
        return self

    def __repr__(self) -> str:
        return f"<a value in [{self.form.lower!r}, {self.form.upper!r}]>"

    def __format__(self, _: str) -> str:
        return repr(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        is_scalar = method == "__call__" and not options and all(isinstance(value, _SCALARS) for value in inputs)
        if is_scalar and name in _OPERATIONS:
            return _apply(self.evaluation, name, *inputs)
        return _call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _call_function(function, arguments, options)


class QuantityArray(np.ndarray):
    """An array of quantities and numbers. On a plain array of objects, np.minimum and np.clip would compare them."""

    # This makes A.dot(z) one too.
    __array_priority__ = 1.0

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _call_function(function, arguments, options)


_SCALARS = (Quantity, float, int, complex, np.generic, Real, Decimal)


def as_form(evaluation: Evaluation, name: str, value: Any) -> Form:
    """The form of an operand of the operation `name`."""
    if isinstance(value, Quantity):
        if value.evaluation is not evaluation:
            _refuse_kept_value(evaluation, value.evaluation)
        return value.form
    if isinstance(value, np.ndarray) and value.size == 1:
        return as_form(evaluation, name, value.item())
    if not isinstance(value, (float, int, Real, Decimal, np.bool_)):
        evaluation.refuse(f"has {value!r} in {name}", "Write a real number in its place.")
    number = float(value)
    if math.isnan(number) or (math.isinf(number) and name not in _SELECTIONS):
        evaluation.fail(domain_error(name, f"a number is {number}, which is not finite"))
    return constant(evaluation.symbols, number)


def _refuse_kept_value(evaluation: Evaluation, other: Evaluation) -> NoReturn:
    """Either of the two may be the one that is running, so both are told."""
    try:
        evaluation.refuse(
            "uses a value from an earlier call", "Make that value a state, and keep nothing between calls."
        )
    finally:
        other.failure = other.failure or evaluation.failure


def _apply(evaluation: Evaluation, name: str, *operands: Any) -> Quantity:
    forms = [as_form(evaluation, name, operand) for operand in operands]
    return Quantity(evaluation, evaluation.compute(name, _OPERATIONS[name], *forms))


def _call_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    evaluation = _evaluation_of(inputs)
    outputs = options.get("out", ())
    options = {key: _plain(value) for key, value in options.items()}
    if evaluation is None:
        result = getattr(ufunc, method)(*_as_floats(inputs), **options)
        # An array from np.zeros_like must still be able to take quantities.
        result = result.astype(object) if isinstance(result, np.ndarray) and result.dtype == float else result
    elif any(output.dtype != object for output in options.get("out", ())):
        evaluation.refuse("writes an uncertain value into an array of floats", CONVERSION)
    elif name in _SUMS_OF_PRODUCTS:
        result = getattr(ufunc, method)(*_lifted(evaluation, name, inputs), **options)
    elif name in _OPERATIONS:
        elementwise = np.frompyfunc(partial(_apply, evaluation, name), ufunc.nin, 1, identity=None)
        result = getattr(elementwise, method)(*_plain(inputs), **options)
    else:
        _refuse_function(evaluation, name)
    return outputs[0] if outputs and isinstance(outputs[0], np.ndarray) else _wrapped(result)


def _call_function(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    plain_options = {key: _plain(value) for key, value in options.items()}
    if function in _REARRANGEMENTS:
        return _wrapped(function(*_plain(arguments), **plain_options))
    if function is np.clip:
        return _clip(*arguments, **options)
    evaluation = _evaluation_of((arguments, tuple(options.values())))
    if evaluation is None:
        return function(*_as_floats(arguments), **{key: _as_floats(value) for key, value in options.items()})
    if function is np.interp:
        return _interp(evaluation, *arguments, **options)
    if function is np.polyval:
        return _polyval(evaluation, *arguments, **options)
    if function in (np.min, np.max, np.amin, np.amax):
        # NumPy's own code, without the dispatch that led here, ends in a reduction by np.minimum or np.maximum.
        return function.__wrapped__(*_wrapped(_plain(arguments)), **plain_options)
    if function in _COMPUTATIONS:
        return _wrapped(function(*_lifted(evaluation, function.__name__, arguments), **plain_options))
    _refuse_function(evaluation, function.__name__)


def _refuse_function(evaluation: Evaluation, name: str) -> NoReturn:
    evaluation.refuse(f"applies {name} to an uncertain value", BRANCH if name in _BRANCHES else SUPPORTED)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None) -> Any:
    floor = next(limit for limit in (a_min, min, -math.inf) if limit is not None)
    ceiling = next(limit for limit in (a_max, max, math.inf) if limit is not None)
    # NumPy's ufunc for clip has no public name, but this method calls it.
    return np.asarray(a, dtype=object).view(QuantityArray).clip(floor, ceiling, out=out)


def _interp(
    evaluation: Evaluation, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if period is not None:
        evaluation.refuse("calls np.interp with a period", "Repeat the table over the range that the argument takes.")
    if _evaluation_of((xp, fp, left, right)):
        evaluation.refuse("calls np.interp on an uncertain table", "Scale or shift the argument or the result instead.")
    knots, values = np.asarray(xp, dtype=float), np.asarray(fp, dtype=float)
    # A table of the wrong shape gets NumPy's own error.
    np.interp(0.0, knots, values)
    ends = float(values[0] if left is None else left), float(values[-1] if right is None else right)
    if not (np.isfinite(knots).all() and (knots[1:] >= knots[:-1]).all()):
        evaluation.refuse("calls np.interp with xp that is not finite and increasing", "Sort the table by xp.")
    if not np.isfinite(values).all():
        evaluation.fail(domain_error("interp", "a value in the table is not finite"))
    table = piecewise.Table(knots.tolist(), values.tolist(), *ends)
    return _for_each(evaluation, "interp", partial(piecewise.interp, table=table), x)


def _polyval(evaluation: Evaluation, p: Any, x: Any) -> Any:
    p = np.asarray(p)
    if _evaluation_of(p):
        return _wrapped(np.polyval(*_lifted(evaluation, "polyval", (p, x))))
    coefficients = [as_form(evaluation, "polyval", term).center for term in p]
    return _for_each(evaluation, "polyval", partial(arithmetic.polyval, coefficients=coefficients), x)


def _for_each(evaluation: Evaluation, name: str, operation: Callable[[Form], Form], x: Any) -> Any:
    def apply(entry: Any) -> Quantity:
        return Quantity(evaluation, evaluation.compute(name, operation, as_form(evaluation, name, entry)))

    return _wrapped(np.frompyfunc(apply, 1, 1)(_plain(x)))


def _evaluation_of(value: Any) -> Evaluation | None:
    """That of the first quantity in nested sequences and arrays."""
    if isinstance(value, Quantity):
        return value.evaluation
    if isinstance(value, np.ndarray):
        value = list(value.flat) if value.dtype == object else ()
    if isinstance(value, list | tuple):
        return next(filter(None, map(_evaluation_of, value)), None)
    return None


def _plain(value: Any) -> Any:
    """The same in plain arrays of objects, on which NumPy runs its own code."""
    if isinstance(value, Quantity | QuantityArray):
        return np.asarray(value)
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return tuple(map(_plain, value)) if isinstance(value, tuple) else value


def _lifted(evaluation: Evaluation, name: str, operands: tuple[Any, ...]) -> list[Any]:
    """Plain operands in which the numbers among quantities are forms too, so that their rounding is counted."""
    lift = np.frompyfunc(lambda entry: Quantity(evaluation, as_form(evaluation, name, entry)), 1, 1)
    return [np.asarray(lift(_plain(operand))) if _evaluation_of(operand) else _plain(operand) for operand in operands]


def _as_floats(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_as_floats, value))
    return np.asarray(value, dtype=float) if isinstance(value, QuantityArray) else value


def _wrapped(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(QuantityArray)
    return type(value)(map(_wrapped, value)) if type(value) in (list, tuple) else value
