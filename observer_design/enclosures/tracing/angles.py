"""Functions of angles, and results that are angles. Both are defined only up to whole turns.

A constant that equals `2 * np.pi` counts as one turn.
"""

import math
from collections.abc import Collection, Sequence

from .graph import Graph

# What a node does when an angle among the arguments gains a turn: nothing, gain whole turns, or anything.
STILL, TURNS, BROKEN = range(3)
_PERIODIC = "sin", "cos", "tan"


def unwrapped(graph: Graph, results: Sequence[int], are_angles: Sequence[bool]) -> list[int]:
    """Rewrite a graph's results without the jumps that come from wrapping angles.

    Each new result is equal to the old one, or for an angle equal up to whole turns.
    """
    # For each node, one that is equal, and one that is equal up to whole turns.
    equal, loose, whole = dict[int, int](), dict[int, int](), set[int]()
    for index, (name, operands, numbers) in graph.walk(graph.reached(results)):
        same, near = [equal[each] for each in operands], [loose[each] for each in operands]
        equal[index] = loose[index] = graph.add(name, *(near if name in _PERIODIC else same), numbers=numbers)
        values = [graph.value(each) for each in operands]
        sums = operands[:2] if name in ("add", "subtract", "multiply", "select") else None
        if name in ("floor", "rint") or _is_whole(graph.value(index)) or (sums and whole.issuperset(sums)):
            whole.add(index)

        if _is_turns(graph.value(index)):
            loose[index] = graph.zero
        elif name in ("add", "subtract"):
            loose[index] = graph.add(name, *near)
        elif name == "select":
            loose[index] = graph.add(name, *near[:2], same[2])
        elif name == "remainder" and _is_turns(values[1]):
            loose[index] = near[0]
        elif name == "multiply":
            for side in (0, 1):
                if operands[side] in whole:
                    loose[index] = graph.add(name, same[side], near[1 - side])
        elif name == "arctan2":
            y, x = (graph.nodes[each] for each in same)
            is_wrap = (y.name, x.name) == ("sin", "cos") and y.operands == x.operands
            loose[index] = y.operands[0] if is_wrap else graph.add("direction", *same)
    return [(loose if is_angle else equal)[result] for result, is_angle in zip(results, are_angles, strict=True)]


def behaviour(graph: Graph, results: Sequence[int], angles: Collection[int]) -> list[int]:
    """What each result does when an angle gains a turn: nothing (STILL), gain whole turns (TURNS), or else BROKEN.

    `angles` has the indices of the arguments that are angles.
    """
    kinds = dict[int, int]()
    # The one node that a choice gives on all ways that have been traced, or None if there is no such way.
    only = dict[int, int | None]()
    for index in graph.reached(results):
        name, operands, _ = graph.nodes[index]
        own, values = [kinds[each] for each in operands], [graph.value(each) for each in operands]
        worst, only[index] = max(own, default=TURNS * (index in angles)), None if name == "unknown" else index
        if name == "select":
            cases = {only[each] for each in operands[:2]} - {None}
            only[index] = index if len(cases) > 1 else next(iter(cases), None)
            kinds[index] = BROKEN if len(cases) > 1 and own[2] else max(own[:2])
        elif worst == TURNS and (name in _PERIODIC or (name == "remainder" and values[1] == math.tau)):
            kinds[index] = STILL
        elif not operands or name in ("add", "subtract") or (name == "multiply" and any(map(_is_whole, values))):
            kinds[index] = worst
        else:
            kinds[index] = BROKEN if worst else STILL
    return [kinds[result] for result in results]


def _is_whole(value: float | None) -> bool:
    return value is not None and value.is_integer()


def _is_turns(value: float | None) -> bool:
    return value is not None and _is_whole(value / math.tau) and abs(value) < 100
