"""A user's function as a list of operations (a tape), which is checked against the function itself."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..affine.interpreter import LINEARISE, Linearisation
from ..affine.tape import Fault, Tape
from ..box import Box
from ..rounding import EPS
from .failures import AnotherFunction, DomainError, refusal
from .graph import Graph
from .lowering import Lowering
from .paths import TRACING, Failure, Paths, flattened, refusal_of

Result = TypeVar("Result")

# One box may need so many ways through a function's branches.
MOST_WAYS = 256
# The function on floats may differ from its tape by this multiple of the tape's own allowance for rounding.
_TOLERANCE = 1e3
_KEPT_TRACES = 64
_CAUSES = {
    "quotient": "the divisor may be zero",
    "power": "the base may be zero or negative",
    "sqrt": "the argument may be negative",
    "log": "the argument may be zero or negative",
    "log1p": "the argument may be -1 or less",
    "tan": "the argument may be at a pole",
    **dict.fromkeys(("arcsin", "arccos"), "the argument may be outside [-1, 1]"),
}


class Trace(NamedTuple):
    """What has been recorded of a function: the ways through its branches that are known so far, and their tape.

    `nodes` has, for each row of the tape, its node in the graph of `lowering`.
    """

    paths: Paths
    lowering: Lowering
    tape: Tape
    nodes: list[int]


class TracedFunction:
    """A user's function, recorded as a list of operations (a tape) so that it can be enclosed on boxes.

    `function` takes one flat array for each of the `sizes`, and returns `count` values. `name` is for messages.

    If it cannot take traced values, the arrays listed in `known` are passed as floats whenever the box fixes them, and
    it is traced again when they change. `rewrite` turns the nodes of its results into others that serve as well, up to
    any `periods`. If those rest on arguments that follow from the rest, `completed` adds them to a point.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        sizes: Sequence[int],
        count: int,
        *,
        describe: Callable[..., str],
        known: Iterable[int] = (),
        touching: Iterable[int] = (),
        rewrite: Callable[[Graph, list[int]], list[int]] = lambda _, results: results,
        periods: Array | None = None,
        completed: Callable[[Array], Box] = lambda point: Box(point, point),
    ) -> None:
        self._name, self._function, self._sizes, self._count = name, function, sizes, count
        self._describe, self._touching, self._rewrite, self._periods = describe, list(touching), rewrite, periods
        edges = np.cumsum([0, *sizes]).tolist()
        self._groups = list(map(slice, edges, edges[1:]))
        self._known, self._pins = [group for group in known if sizes[group]], False
        self._completed, self._traces = completed, dict[bytes, Trace]()

    def evaluated(self, work: Callable[[Tape], tuple[Result, Fault]], box: Callable[[], Box]) -> Result:
        """Run `work` on the function's tape, on about this box, and return its result.

        Branches that it meets are traced on the way.

        Raises DomainError if the box is not finite, leaves the domain of an operation, or makes a result overflow.
        Raises InputError if the function cannot be enclosed.
        """
        trace = None if self._pins else self._traces.get(b"")
        if trace is not None:
            result, fault = work(trace.tape)
            if fault.row < 0:
                return result
        return self._pinning_if_needed(lambda: self._evaluated(work, box(), checks=True))

    def linearise(self, lower: Array, upper: Array) -> Linearisation:
        return self.evaluated(lambda tape: _linearised(tape, lower, upper), lambda: Box(lower, upper))

    def check(self, point: Array, box: Box) -> None:
        """Raise InputError if the tape is not the function at this point of a box."""
        self._pinning_if_needed(lambda: self._compare(point, box))

    def trace(self, box: Box) -> tuple[Graph, list[int], bool]:
        """The function's graph as traced so far, its result nodes, and whether they hold for any arguments."""
        paths = self._trace(self._pinned(box)).paths
        graph, results = paths.graph, self._rewrite(paths.graph, paths.results(self._count))
        return (
            graph,
            results,
            not self._pins and all(graph.nodes[each].name != "unknown" for each in graph.reached(results)),
        )

    def _pinning_if_needed(self, attempt: Callable[[], Result]) -> Result:
        with TRACING, np.errstate(all="ignore"):
            while True:
                try:
                    return attempt()
                except InputError as error:
                    # A tape that has failed its check must not serve again.
                    self._traces = {}
                    if self._pins or not self._known or isinstance(error, AnotherFunction):
                        raise InputError(*error.args) from error.__cause__
                self._pins = True

    def _pinned(self, box: Box) -> dict[int, Array]:
        ends = {group: box.part(self._groups[group]) for group in self._known if self._pins}
        return {group: own.lower for group, own in ends.items() if np.array_equal(*own)}

    def _evaluated(self, work: Callable[[Tape], tuple[Result, Fault]], box: Box, *, checks: bool) -> Result:
        pinned = self._pinned(box)
        is_fresh = has_grown = _key(pinned) not in self._traces
        while True:
            trace = self._trace(pinned)
            result, fault = work(trace.tape)
            node = trace.lowering.graph.nodes[trace.nodes[fault.row]] if fault.row >= 0 else None
            if node is None or node.name != "unknown" or node.numbers[1]:
                break
            if len(trace.paths.ends) < 2 * MOST_WAYS:
                trace.paths.explore(trace.paths.unknown[int(node.numbers[0])])
                self._traces[_key(pinned)], has_grown = self._taped(trace.paths, trace.lowering), True
            elif is_fresh:
                remedy = "Write np.where, minimum, maximum or clip in place of if, min and max, and % for a loop."
                place = trace.paths.graph.origins[trace.paths.unknown[-1][-1][0]].place
                raise refusal(f"can take more than {MOST_WAYS} ways through its branches at once", remedy, place)
            else:  # Most of them served earlier boxes.
                is_fresh = bool(self._traces.pop(_key(pinned)))

        if checks and has_grown and np.isfinite(box).all():
            for point in generic_points(box, 1 if pinned else 3):
                self._compare(point, box)
        if node is not None:
            raise _Undefined(*_explained(trace, fault))
        return result

    def _trace(self, pinned: dict[int, Array]) -> Trace:
        if (key := _key(pinned)) not in self._traces:
            paths = Paths(self._function, self._sizes, pinned, self._check_count)
            paths.explore(())
            if len(self._traces) >= _KEPT_TRACES:
                self._traces = {}
            self._traces[key] = self._taped(paths, Lowering(paths.graph, self._touching))
        return self._traces[key]

    def _taped(self, paths: Paths, lowering: Lowering) -> Trace:
        return Trace(paths, lowering, *lowering.tape(self._rewrite(paths.graph, paths.results(self._count))))

    def _check_count(self, count: int) -> None:
        if count != self._count:
            raise InputError(f"The {self._name} must return {self._count} value(s), but returns {count}.")

    def _compare(self, point: Array, box: Box) -> None:
        arguments = [point[group] for group in self._groups]
        try:
            own = np.array(list(flattened(self._function(*map(np.copy, arguments)))), dtype=float)
        except Exception:  # The model need not have a value everywhere.
            return
        self._check_count(len(own))
        try:
            found = self._evaluated(lambda tape: _linearised(tape, *self._completed(point)), box, checks=False)
        except _Undefined as undefined:
            if undefined.failure:
                raise refusal_of(undefined.failure) from undefined.failure.error
            return
        miss, rounded = own - found.value, found.error + EPS * np.abs(own)
        if self._periods is not None:
            miss -= self._periods * np.nan_to_num(np.rint(miss / self._periods))
            rounded += EPS * self._periods
        is_off = np.isfinite(own) & (np.abs(miss) > np.abs(found.generators).sum(axis=1) + _TOLERANCE * rounded)
        if is_off.any():
            raise AnotherFunction(
                f"The {self._name} cannot be bounded, because it computes something else on uncertain values than on "
                f"floats. At {self._describe(*arguments)}, its result number {np.argmax(is_off)} is "
                f"{own[is_off][0]:.15g} on floats, but {found.value[is_off][0]:.15g} as traced. The usual causes are a "
                "NumPy call that writes into an argument, np.matrix, a test with type(), a try that hides an error, "
                "and a value that changes between calls. Write it without them."
            )


class _Undefined(DomainError):
    def __init__(self, message: str, failure: Failure | None) -> None:
        super().__init__(message)
        self.failure = failure


def generic_points(box: Box, count: int) -> Array:
    """Points that spread over a box, and that no model is likely to treat specially."""
    lower, upper = box
    shares = np.arange(1, count + 1)[:, None] * np.sqrt(np.arange(len(lower)) + np.pi) % 1
    return np.clip(lower * (1 - shares) + upper * shares, lower, upper)


def _linearised(tape: Tape, lower: Array, upper: Array) -> tuple[Linearisation, Fault]:
    with np.errstate(all="ignore"):
        return LINEARISE(tape, np.ascontiguousarray(lower), np.ascontiguousarray(upper), tape.results)


def _key(pinned: dict[int, Array]) -> bytes:
    return b"".join(bytes([group]) + values.tobytes() for group, values in pinned.items())


def _explained(trace: Trace, fault: Fault) -> tuple[str, Failure | None]:
    graph, index = trace.lowering.graph, trace.nodes[fault.row]
    (name, _, numbers), (operation, place) = graph.nodes[index], graph.origins[index]
    if name == "argument":
        return "the bounds on the function's arguments are empty or not finite", None
    if name == "unknown":
        failure = trace.paths.ends[trace.paths.unknown[int(numbers[0])]]
        assert isinstance(failure, Failure)
        return f"the function may raise {failure.error!r}{failure.place or ''}", failure
    cause = "the result is not finite" if name != "constant" else f"a number is {numbers[0]}, which is not finite"
    if not fault.has_overflowed:
        cause = _CAUSES["quotient" if name == "power" and operation != "power" else name]
        cause += f": it lies in [{fault.lower:.6g}, {fault.upper:.6g}]"
    return f"in {operation}, {cause}{place or ''}", None
