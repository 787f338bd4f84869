"""Linear equations whose entries are nodes of a graph."""

from .graph import Graph


def solution(graph: Graph, rows: list[list[int]]) -> list[list[int]]:
    """X in A X = B, from the rows of [A B], by Gauss's elimination.

    Any order of the rows gives the same solution. Each evaluation takes the pivots that stay furthest from zero.
    """
    n = len(rows)
    for k in range(n):
        for i in range(k + 1, n):
            if rows[i][k] != graph.zero:
                clearances = _clearance(graph, rows[i][k]), _clearance(graph, rows[k][k])
                pairs = list(zip(rows[i], rows[k], strict=True))
                rows[k] = [graph.greater(*clearances, other, own) for other, own in pairs]
                rows[i] = [graph.greater(*clearances, own, other) for other, own in pairs]
        for i in range(k + 1, n):
            if rows[i][k] != graph.zero:
                rows[i] = _less(graph, rows[i], graph.add("divide", rows[i][k], rows[k][k]), rows[k])

    solved: list[list[int]] = [[]] * n
    for k in reversed(range(n)):
        rest = rows[k][n:]
        for j in range(k + 1, n):
            rest = _less(graph, rest, rows[k][j], solved[j])
        solved[k] = [graph.add("divide", entry, rows[k][k]) for entry in rest]
    return solved


def _clearance(graph: Graph, entry: int) -> int:
    value = graph.value(entry)
    return graph.add("lowest", graph.add("absolute", entry)) if value is None else graph.constant(abs(value))


def _less(graph: Graph, row: list[int], factor: int, other: list[int]) -> list[int]:
    return [graph.add("subtract", x, graph.add("multiply", factor, y)) for x, y in zip(row, other, strict=True)]
