"""NumPy's elementwise functions as nodes of a graph. Most are composed of a few that a tape has."""

import math
from collections.abc import Callable
from functools import partial

from ..affine.library import CURVES
from .graph import Graph

Operation = Callable[..., int]


def pi_times(graph: Graph, factor: float) -> int:
    """A constant node that encloses factor·π. The factor must be a power of two. π lies just above its float."""
    return graph.constant(*sorted([factor * math.pi, factor * math.nextafter(math.pi, 4)]))


def negative(graph: Graph, x: int) -> int:
    value = graph.value(x)
    return graph.add("subtract", graph.zero, x) if value is None else graph.constant(-value)


def truth(graph: Graph, x: int) -> int:
    return graph.where(x, graph.one, graph.zero)


def _own(name: str) -> Operation:
    return lambda graph, *operands: graph.add(name, *operands)


def _with_constant(name: str, constant: float, graph: Graph, x: int) -> int:
    return graph.add(name, x, graph.constant(constant))


_halved = partial(_with_constant, "multiply", 0.5)


def _saturated(graph: Graph, x: int, floor: float, ceiling: float) -> int:
    return graph.add("saturate", x, numbers=(floor, ceiling))


def _maximum(graph: Graph, x: int, y: int) -> int:
    for varying, floor in ((x, graph.value(y)), (y, graph.value(x))):
        if floor is not None:
            return _saturated(graph, varying, floor, math.inf)
    return graph.add("maximum", x, y, graph.add("subtract", x, y))


def _minimum(graph: Graph, x: int, y: int) -> int:
    for varying, ceiling in ((x, graph.value(y)), (y, graph.value(x))):
        if ceiling is not None:
            return _saturated(graph, varying, -math.inf, ceiling)
    return negative(graph, _maximum(graph, negative(graph, x), negative(graph, y)))


def _clip(graph: Graph, x: int, floor: int, ceiling: int) -> int:
    least, most = graph.value(floor), graph.value(ceiling)
    if least is not None and most is not None and least <= most:
        return _saturated(graph, x, least, most)
    return _minimum(graph, _maximum(graph, x, floor), ceiling)


def _sign(graph: Graph, x: int) -> int:
    return graph.greater(x, graph.zero, graph.one, graph.greater(graph.zero, x, graph.constant(-1.0), graph.zero))


def _copysign(graph: Graph, x: int, y: int) -> int:
    # Zero has either sign, and so both cases.
    size, near_y = graph.add("absolute", x), graph.add("add", y, graph.constant(-math.ulp(0), math.ulp(0)))
    return graph.greater(near_y, graph.zero, size, negative(graph, size))


def _ceil(graph: Graph, x: int) -> int:
    return negative(graph, graph.add("floor", negative(graph, x)))


def _trunc(graph: Graph, x: int) -> int:
    return graph.greater(x, graph.zero, graph.add("floor", x), _ceil(graph, x))


def _fmod(graph: Graph, x: int, y: int) -> int:
    return graph.add("subtract", x, graph.add("multiply", y, _trunc(graph, graph.add("divide", x, y))))


def _logarithm(base: float, graph: Graph, x: int) -> int:
    return graph.add("divide", graph.add("log", x), graph.add("log", graph.constant(base)))


def _degree(graph: Graph) -> int:
    return graph.add("divide", pi_times(graph, 1), graph.constant(180.0))


def _arctanh(graph: Graph, x: int) -> int:
    return _halved(graph, graph.add("subtract", graph.add("log1p", x), graph.add("log1p", negative(graph, x))))


def _expit(graph: Graph, x: int) -> int:
    return _with_constant("add", 0.5, graph, _halved(graph, graph.add("tanh", _halved(graph, x))))


def _hypot(graph: Graph, x: int, y: int) -> int:
    return graph.add("sqrt", graph.add("add", graph.add("square", x), graph.add("square", y)))


# By the name of NumPy's ufunc. These give a condition.
TESTS: dict[str, Operation] = {
    "greater": lambda graph, x, y: graph.greater(x, y, graph.one, graph.zero),
    "less": lambda graph, x, y: graph.greater(y, x, graph.one, graph.zero),
    "greater_equal": lambda graph, x, y: graph.greater(y, x, graph.zero, graph.one),
    "less_equal": lambda graph, x, y: graph.greater(x, y, graph.zero, graph.one),
    "not_equal": lambda graph, x, y: graph.differs(x, y, graph.one, graph.zero),
    "equal": lambda graph, x, y: graph.differs(x, y, graph.zero, graph.one),
    "logical_not": lambda graph, x: graph.where(x, graph.zero, graph.one),
    "logical_and": lambda graph, x, y: graph.where(x, truth(graph, y), graph.zero),
    "logical_or": lambda graph, x, y: graph.where(x, graph.one, truth(graph, y)),
    "logical_xor": lambda graph, x, y: graph.where(x, graph.where(y, graph.zero, graph.one), truth(graph, y)),
}
_AS_THEY_ARE = "add subtract multiply divide square absolute floor rint remainder arctan2"
OPERATIONS: dict[str, Operation] = {
    **TESTS,
    **{name: _own(name) for name in (*CURVES, *_AS_THEY_ARE.split())},
    **dict.fromkeys(("positive", "conjugate"), lambda _, x: x),
    **dict.fromkeys(("maximum", "fmax"), _maximum),
    **dict.fromkeys(("minimum", "fmin"), _minimum),
    **dict.fromkeys(("deg2rad", "radians"), lambda graph, x: graph.add("multiply", x, _degree(graph))),
    **dict.fromkeys(("rad2deg", "degrees"), lambda graph, x: graph.add("divide", x, _degree(graph))),
    "fabs": _own("absolute"),
    "float_power": _own("power"),
    "negative": negative,
    "reciprocal": lambda graph, x: graph.add("divide", graph.one, x),
    "clip": _clip,
    "where": Graph.where,
    "sign": _sign,
    "copysign": _copysign,
    "heaviside": lambda graph, x, y: graph.greater(
        x, graph.zero, graph.one, graph.greater(graph.zero, x, graph.zero, y)
    ),
    "ceil": _ceil,
    "trunc": _trunc,
    "floor_divide": lambda graph, x, y: graph.add("floor", graph.add("divide", x, y)),
    "fmod": _fmod,
    "log2": partial(_logarithm, 2.0),
    "log10": partial(_logarithm, 10.0),
    "exp2": lambda graph, x: graph.add("power", graph.constant(2.0), x),
    "arctanh": _arctanh,
    "expit": _expit,
    "hypot": _hypot,
}
