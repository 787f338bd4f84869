"""Write a graph in the operations that a tape has."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..affine import tape as ops
from ..affine.library import CURVES
from ..affine.tape import Tape
from .graph import MOST_OPERATIONS, Graph
from .operations import negative, pi_times

_CODES = {
    **dict.fromkeys(CURVES, ops.CURVE),
    **{"argument": ops.ARGUMENT, "constant": ops.CONSTANT, "add": ops.ADD, "subtract": ops.SUBTRACT},
    **{"multiply": ops.MULTIPLY, "square": ops.SQUARE, "quotient": ops.QUOTIENT, "power": ops.POWER},
    **{"polyval": ops.POLYNOMIAL, "interp": ops.TABLE, "absolute": ops.ABSOLUTE, "saturate": ops.SATURATE},
    **{"maximum": ops.MAXIMUM, "floor": ops.FLOOR, "rint": ops.NEAREST, "select": ops.SELECT},
    **{"narrowed": ops.NARROWED, "assumed": ops.ASSUMED, "lowest": ops.LOWEST, "unknown": ops.UNKNOWN},
}
# The operand at which each can jump.
_JUMPS = {"select": 2, "floor": 0, "rint": 0, "interp": 0, "remainder": 0}
# An evaluation keeps at most about so many coefficients. Further remainders are not shared between the results.
_MOST_COEFFICIENTS = 2**24


class Lowering:
    """Rewrites a traced graph in the few operations that the affine interpreter has, and lists them as a tape.

    Where a jump depends on an argument listed in `touching`, both its sides count even if the box only touches it.
    """

    def __init__(self, source: Graph, touching: Iterable[int] = ()) -> None:
        self._source, self.graph = source, Graph(source.arguments, 8 * MOST_OPERATIONS)
        self._touching = set(touching)
        self._lowered = {index: index for index in range(source.arguments)}

    def tape(self, results: Sequence[int]) -> tuple[Tape, list[int]]:
        """The tape that computes these nodes of the source graph, and for each of its rows the node of `self.graph`."""
        graph, lowered = self.graph, self._lowered
        for index, node in self._source.walk(self._source.reached(results)):
            if index not in lowered:
                graph.origin = self._source.origin
                operands = [lowered[operand] for operand in node.operands]
                if node.name != "lowest" and not self._touching.isdisjoint(node.operands):
                    self._touching.add(index)
                is_touching = node.name in _JUMPS and node.operands[_JUMPS[node.name]] in self._touching
                lowered[index] = self._lower(node.name, operands, node.numbers, is_touching)

        nodes = graph.reached([*range(graph.arguments), *(lowered[result] for result in results)])
        rows, numbers, operations = {node: row for row, node in enumerate(nodes)}, list[float](), []
        symbols = graph.arguments
        for name, used, own in (graph.nodes[node] for node in nodes):
            first = len(numbers)
            numbers += (CURVES.index(name),) if _CODES[name] == ops.CURVE else own
            operations.append([_CODES[name], *[*map(rows.get, used), -1, -1, -1][:3], first, len(numbers)])
            is_scaling = name == "multiply" and any(graph.value(operand) is not None for operand in used)
            symbols += _CODES[name] >= ops.MULTIPLY and not is_scaling
        symbols = max(graph.arguments, min(symbols, _MOST_COEFFICIENTS // max(len(nodes), 1)))
        found = np.array([rows[lowered[result]] for result in results], dtype=np.intp)
        return Tape(np.array(operations, np.intp).reshape(-1, 6), np.array(numbers, float), found, symbols), nodes

    def _lower(self, name: str, operands: list[int], numbers: tuple[float, ...], is_touching: bool) -> int:
        graph = self.graph
        if name == "select":
            return self._select(*operands, is_touching=is_touching)
        if is_touching:
            operands[0] = self._widened(operands[0])
        composed: dict[str, Callable[..., int]] = {
            "divide": self._divide,
            "power": self._power,
            "remainder": self._remainder,
        }
        composed |= {"arctan2": self._arctan2, "direction": self._direction}
        if name in composed:
            return composed[name](*operands)
        return graph.constant(*numbers) if name == "constant" else graph.add(name, *operands, numbers=numbers)

    def _widened(self, x: int) -> int:
        """A node for x whose range reaches at least one float further, so that a jump at its end counts."""
        return self.graph.add("add", x, self.graph.constant(-(2.0**-500), 2.0**-500))

    def _divide(self, x: int, y: int) -> int:
        graph = self.graph
        product = graph.add("multiply", x, graph.add("power", y, graph.constant(-1.0)))
        if graph.nodes[y].name == "constant":
            product = graph.add("multiply", x, graph.add("quotient", graph.one, y))
        return graph.add("narrowed", product, graph.add("quotient", x, y))

    def _power(self, x: int, y: int) -> int:
        graph = self.graph
        if graph.value(y) in (1, 2):
            return x if y == graph.one else graph.add("square", x)
        plain = graph.add("power", x, y)
        if graph.value(y) is not None:
            return plain
        smooth = graph.add("narrowed", graph.add("exp", graph.add("multiply", y, graph.add("log", x))), plain)
        return graph.add("select", smooth, plain, graph.add("lowest", x))

    def _remainder(self, x: int, y: int) -> int:
        graph, divisor = self.graph, self.graph.value(y)
        rest = graph.add("subtract", x, graph.add("multiply", y, graph.add("floor", self._divide(x, y))))
        return rest if divisor is None else graph.add("assumed", rest, numbers=(min(divisor, 0), max(divisor, 0)))

    def _arctan2(self, y: int, x: int) -> int:
        """The node for arctan2(y, x), by the arctan of a quotient whose divisor is the one further from zero.

        A box that touches the jump from π to −π gets both.
        """
        graph = self.graph
        lowest_x, lowest_y = graph.add("lowest", x), graph.add("lowest", y)
        clearance = graph.add("lowest", graph.add("absolute", y))
        turned = graph.add("arctan", self._divide(x, y))
        above, below = (graph.add("subtract", pi_times(graph, side), turned) for side in (0.5, -0.5))
        whole = graph.constant(-math.nextafter(math.pi, 4), math.nextafter(math.pi, 4))
        other = graph.add("select", graph.add("select", above, below, lowest_y), whole, clearance)
        return graph.greater(lowest_x, clearance, graph.add("arctan", self._divide(y, x)), other)

    def _direction(self, y: int, x: int) -> int:
        """arctan2 give or take whole turns, which is continuous across the negative axis."""
        graph = self.graph
        behind = graph.add("add", pi_times(graph, 1), graph.add("arctan", self._divide(y, x)))
        clearance, leftward = graph.add("lowest", graph.add("absolute", y)), graph.add("lowest", negative(graph, x))
        return graph.greater(leftward, clearance, behind, self._arctan2(y, x))

    def _select(self, if_so: int, if_not: int, switch: int, *, is_touching: bool) -> int:
        """The node for `if_so if switch > 0 else if_not`.

        Each case is evaluated only where it counts, so that `np.sqrt(x) if x > 0 else 0` has a value.
        """
        graph = self.graph
        # Where the function fails on one side, nothing can slide along the jump.
        ends = [graph.nodes[case] for case in (if_so, if_not)]
        can_slide = not any(name == "unknown" and numbers[1] for name, _, numbers in ends)
        above, below = self._known_on_each_side(switch)
        earliest = min(above)
        own, other = (
            set(graph.reached([case], lambda node: [each for each in node.operands if each >= earliest]))
            for case in (if_so, if_not)
        )
        cases = self._assuming(if_so, above, own - other), self._assuming(if_not, below, other - own)
        return graph.add("select", *cases, self._widened(switch) if is_touching and can_slide else switch)

    def _known_on_each_side(self, switch: int) -> tuple[dict[int, tuple[float, float]], ...]:
        """What a branch's test implies: the ranges of some nodes where `switch` is at least zero, and at most zero."""
        graph, (name, operands, _) = self.graph, self.graph.nodes[switch]
        # Each is a node, a level, and whether it lies above that level where the switch is positive.
        facts = [(switch, 0.0, True)]
        if name == "subtract":
            x, y = operands
            facts.append((graph.add("subtract", y, x), 0.0, False))
            facts += [(x, level, True) for level in [graph.value(y)] if level is not None]
            facts += [(y, level, False) for level in [graph.value(x)] if level is not None]
        return tuple(
            {node: (level, math.inf) if is_above == side else (-math.inf, level) for node, level, is_above in facts}
            for side in (True, False)
        )

    def _assuming(self, case: int, known: dict[int, tuple[float, float]], own: set[int]) -> int:
        """Rewrite one case of a choice, with some nodes cut to the ranges that `known` gives for that case.

        Nodes that the other case shares stay, or nested choices would double in size.
        """
        graph, replaced = self.graph, dict[int, int]()
        for index, (name, operands, numbers) in graph.walk(sorted(own | known.keys())):
            new = index
            if not replaced.keys().isdisjoint(operands):
                new = graph.add(name, *(replaced.get(operand, operand) for operand in operands), numbers=numbers)
            if index in known:
                new = graph.add("assumed", new, numbers=known[index])
            if new != index:
                replaced[index] = new
        return replaced.get(case, case)
