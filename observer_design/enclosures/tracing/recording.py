"""One call of the user's function, along one way through its branches."""

from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ...errors import InputError
from .failures import refusal, users_place
from .graph import Graph, Origin


class Undecided(BaseException):
    """Ends the call at a branch that it was not told how to take. `except Exception` does not catch it."""


class Recording:
    """Records one call of the user's function in a graph, along one way through its branches.

    `decisions` says, for some nodes, whether to take them as positive. The call stops at the first other node that it
    branches on (`switch`), or at an error (`failure`). Both are kept, since the user's code may catch what is raised,
    and carry on.
    """

    def __init__(self, graph: Graph, decisions: dict[int, bool]) -> None:
        self.graph, self._decisions = graph, decisions
        self.switch: int | None = None
        self.failure: InputError | None = None

    def begin(self, name: str) -> Graph:
        """Note which operation is recorded next, and at which line of the user's code. Return the graph."""
        self.graph.origin = Origin(name, users_place())
        return self.graph

    def decide(self, value: int) -> bool:
        """Decide a branch on a node: whether it is not zero in this call. Raise `Undecided` if that was not given."""
        graph = self.begin("if")
        node = graph.where(value, graph.one, graph.zero)
        while graph.value(node) is None:
            if_so, if_not, switch = graph.nodes[node].operands
            if switch not in self._decisions:
                self.switch = switch if self.switch is None else self.switch
                raise Undecided
            node = if_so if self._decisions[switch] else if_not
        return node == graph.one

    def node_of(self, value: Any, name: str) -> int:
        """The graph's node for a traced value or a number, which is an operand of the operation `name`."""
        if (recording := getattr(type(value), "recording", None) and value.recording) is self:
            return value.node
        if recording:
            # Either of the two may be the one that is running, so both are told.
            remedy = "Make that value a state, and keep nothing between calls."
            recording.failure = recording.failure or refusal("uses a value from an earlier call", remedy, users_place())
            self.refuse("uses a value from an earlier call", remedy)
        if isinstance(value, np.ndarray) and value.size == 1:
            return self.node_of(value.item(), name)
        if not isinstance(value, float | int | Real | Decimal | np.bool_):
            self.refuse(f"has {value!r} in {name}", "Write a real number in its place.")
        return self.graph.constant(float(value))

    def refuse(self, action: str, remedy: str) -> NoReturn:
        error = refusal(action, remedy, users_place())
        if self.switch is None:
            self.failure = self.failure or error
        raise error
