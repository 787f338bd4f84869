"""The operations that a function applies to its arguments, each stored once."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from .failures import Place, refusal

MOST_OPERATIONS = 100_000


class Node(NamedTuple):
    """An operation, mostly by the name of NumPy's function. Its `operands` are the indices of earlier nodes.

    A "constant" lies between its two `numbers`. A "select" is its first operand where the third is positive, else its
    second. A condition is a select whose cases are conditions, or the constants 0 and 1.
    """

    name: str
    operands: tuple[int, ...] = ()
    numbers: tuple[float, ...] = ()


class Origin(NamedTuple):
    """The operation that the user wrote, and where."""

    name: str = ""
    place: Place | None = None


class Graph:
    """The operations that a function applies to its arguments, as nodes that are each stored once.

    Nodes are only ever added. The first are the function's arguments. A new node is given the present `origin`.
    """

    def __init__(self, arguments: int, most: int = MOST_OPERATIONS) -> None:
        self.arguments, self._most, self.origin = arguments, most, Origin()
        self.nodes = [Node("argument", (), (index,)) for index in range(arguments)]
        self.origins = [self.origin] * arguments
        self._indices = {node: index for index, node in enumerate(self.nodes)}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def constant(self, lower: float, upper: float | None = None) -> int:
        return self._stored(Node("constant", (), (lower, lower if upper is None else upper)))

    def value(self, index: int) -> float | None:
        """The value of a node that is an exact constant, or else None."""
        name, _, numbers = self.nodes[index]
        return numbers[0] if name == "constant" and numbers[0] == numbers[1] else None

    def add(self, name: str, *operands: int, numbers: tuple[float, ...] = ()) -> int:
        """The node of an operation. One whose result is plain without arithmetic gets none of its own."""
        match name, operands:
            case ("add" | "subtract", (x, self.zero)) | ("add", (self.zero, x)):
                return x
            case ("multiply" | "divide", (x, self.one)) | ("multiply", (self.one, x)):
                return x
            case "multiply", _ if self.zero in operands:
                return self.zero
            case "multiply", (x, y) if x == y:
                return self.add("square", x)
            case "multiply", (x, y) if (factor := self._factor(x, y) or self._factor(y, x)) is not None:
                return self.add("multiply", factor, self.add("square", min(x, y)))
            case "subtract", (x, y) if x == y:
                return self.zero
            case "select", (x, y, switch) if x == y or self.value(switch) is not None:
                return x if (self.value(switch) or 0) > 0 else y
        return self._stored(Node(name, operands, numbers))

    def _factor(self, multiple: int, x: int) -> int | None:
        """The constant c if the node `multiple` is c·x, as in -x or 2 * x, or else None.

        It lets (c·x)·x be written with a square, which has only one sign.
        """
        name, operands, _ = self.nodes[multiple]
        if name == "subtract" and operands == (self.zero, x):
            return self.constant(-1.0)
        others = [each for each in operands if each != x] if name == "multiply" and self.value(x) is None else []
        return others[0] if len(others) == 1 and self.value(others[0]) is not None else None

    def greater(self, x: int, y: int, if_so: int, if_not: int) -> int:
        """The node for `if_so if x > y else if_not`. A test of |v| becomes one of each side, where v is then known."""
        first, second = self.value(x), self.value(y)
        if None not in (first, second) or {first, second} & {float("inf"), -float("inf")}:
            return if_so if (first or 0) > (second or 0) else if_not
        if self.nodes[x].name == "absolute" and second is not None:
            (inner,) = self.nodes[x].operands
            return self.greater(inner, y, if_so, self.greater(self.constant(-second), inner, if_so, if_not))
        if self.nodes[y].name == "absolute" and first is not None:
            (inner,) = self.nodes[y].operands
            return self.greater(x, inner, self.greater(inner, self.constant(-first), if_so, if_not), if_not)
        return self.add("select", if_so, if_not, self.add("subtract", x, y))

    def differs(self, x: int, y: int, if_so: int, if_not: int) -> int:
        return self.greater(x, y, if_so, self.greater(y, x, if_so, if_not))

    def where(self, condition: int, if_so: int, if_not: int) -> int:
        """The node for `if_so if condition != 0 else if_not`."""
        done: dict[int, int] = {}
        for index in self.reached([condition], lambda node: node.operands[:2] if node.name == "select" else ()):
            name, operands, _ = self.nodes[index]
            if name == "select":
                done[index] = self.add(name, done[operands[0]], done[operands[1]], operands[2])
            else:
                done[index] = self.differs(index, self.zero, if_so, if_not)
        return done[condition]

    def reached(
        self, roots: Iterable[int], followed: Callable[[Node], Iterable[int]] = lambda node: node.operands
    ) -> list[int]:
        """The indices of these nodes and of all that they depend on, in order of evaluation."""
        found, pending = set(), list(roots)
        while pending:
            if (index := pending.pop()) not in found:
                found.add(index)
                pending += followed(self.nodes[index])
        return sorted(found)

    def walk(self, indices: Iterable[int]) -> Iterator[tuple[int, Node]]:
        """Yield these nodes with their indices, to rewrite them. What is added in place of one gets its origin."""
        for index in indices:
            self.origin = self.origins[index]
            yield index, self.nodes[index]

    def _stored(self, node: Node) -> int:
        index = self._indices.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
            self.origins.append(self.origin)
            if index > self._most:
                raise refusal(
                    f"takes more than {MOST_OPERATIONS:,} operations",
                    "Shorten its loops. If it integrates over a step, give the continuous model in its place.",
                )
        return index
