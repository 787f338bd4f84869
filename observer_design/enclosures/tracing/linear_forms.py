"""The nodes of a graph that are fixed combinations of some arguments."""

from collections.abc import Collection, Sequence
from fractions import Fraction

from .graph import Graph

# The coefficient of each argument, and of 1 under the key −1. Zeros are left out.
Combination = dict[int, Fraction]


def outermost_combinations(graph: Graph, results: Sequence[int], arguments: Collection[int]) -> dict[int, Combination]:
    """Find the largest subexpressions that are affine in these arguments, and return their coefficients by node.

    Each is a result, or an operand of a node that is not affine. Its coefficients are exactly floats.
    """
    found, nodes = dict[int, Combination](), graph.reached(results)
    for index in nodes:
        name, operands, _ = graph.nodes[index]
        value, parts = graph.value(index), [found[each] for each in operands if each in found]
        combination: Combination | None = None
        if index in arguments:
            combination = {index: Fraction(1)}
        elif value is not None and abs(value) < float("inf"):
            combination = {-1: Fraction(value)}
        elif len(parts) == 2 and name in ("add", "subtract"):
            sign = 1 if name == "add" else -1
            combination = {
                key: Fraction(parts[0].get(key, 0) + sign * parts[1].get(key, 0)) for key in parts[0] | parts[1]
            }
        elif len(parts) == 2 and name == "multiply":
            for factor, other in (parts, parts[::-1]):
                if factor.keys() <= {-1}:
                    combination = {key: factor.get(-1, 0) * each for key, each in other.items()}
        if combination is not None and all(abs(each) < 1e100 and float(each) == each for each in combination.values()):
            found[index] = {key: each for key, each in combination.items() if each}
    used = {each for index in nodes if index not in found for each in graph.nodes[index].operands} | set(results)
    return {index: found[index] for index in sorted(used & found.keys())}
