"""The ways through a function's branches, each traced when some box first needs it, and joined in one graph."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .failures import CONVERSION, SUPPORTED, AnotherFunction, Place, refusal, users_frames, users_place
from .graph import Graph, Origin
from .operands import Traced, TracedArray
from .recording import Recording, Undecided
from .stand_in import numpy_replaced_in

# For each branch so far, the node that it tests and whether that is positive.
Way = tuple[tuple[int, bool], ...]

# With these a function says that it has no value, where other errors say that it cannot take traced values.
_NO_VALUE = ArithmeticError, AssertionError, LookupError, RuntimeError, ValueError
# A new way is compared with so many earlier ones, until there are their square.
_COMPARED_WAYS = 6
# Only one call at a time may replace NumPy in a module.
TRACING = threading.RLock()


class Failure(NamedTuple):
    """An error that the user's function raises on some way through its branches, and the line that raised it."""

    error: Exception
    place: Place | None


class Paths:
    """Traces a function along the ways through its branches, and joins them in one graph.

    The function takes one flat array for each of the `sizes`. Those in `pinned` are passed as floats, and the others
    are traced. A way ends in a list of results, in the node of its next branch, or in a failure.
    """

    def __init__(
        self, function: Callable[..., Any], sizes: Sequence[int], pinned: dict[int, Array], check_count: Callable
    ) -> None:
        self._function, self._pinned, self._check_count = function, pinned, check_count
        self._edges = np.cumsum([0, *sizes]).tolist()
        self.graph = Graph(self._edges[-1])
        self.ends: dict[Way, list[int] | int | Failure] = {}
        # The ways that an "unknown" node stands for, by its number.
        self.unknown: list[Way] = []
        self._joined: dict[Way, list[int] | int] = {}
        self._namespaces: list[dict[str, Any]] = []

    def explore(self, way: Way) -> None:
        """Trace the function along these decisions at its branches, up to its end or its next branch."""
        while True:
            recording, results, error = self._called(way)
            known = {id(names) for names in self._namespaces}
            frames = users_frames(error) if error and recording.switch is None else ()
            if not (new := {id(f.f_globals): f.f_globals for f, _ in frames if id(f.f_globals) not in known}):
                break
            self._namespaces += new.values()

        if recording.failure:
            raise recording.failure from (None if error is recording.failure else error)
        if recording.switch is not None or error is None:
            self.ends[way] = results if recording.switch is None else recording.switch
        elif isinstance(error, InputError):
            raise error
        elif _is_raised_by_the_user(error):
            self.ends[way] = Failure(error, users_place(error))
        else:
            raise refusal_of(Failure(error, users_place(error))) from error
        for length in range(len(way) + 1):
            self._joined.pop(way[:length], None)
        self._check_memory(way)

    def _check_memory(self, new: Way) -> None:
        """Refuse a function that keeps state between calls, by tracing some ways through its branches again.

        A relay that keeps its position gives other results on one way after it has taken another.
        """
        ended = [way for way, end in self.ends.items() if isinstance(end, list)]
        for old in ended[-_COMPARED_WAYS:-1] if ended[-1:] == [new] and len(ended) <= _COMPARED_WAYS**2 else ():
            for way in (old, new):
                if self._called(way)[1] != self.ends[way]:
                    remedy = (
                        "Make that memory a state, such as the position of a relay, and keep nothing between calls."
                    )
                    place = self.graph.origins[way[-1][0]].place
                    raise AnotherFunction(*refusal("remembers which branch it took before", remedy, place).args)

    def results(self, count: int) -> list[int]:
        """The nodes of the function's `count` results, each joined over all ways through its branches."""
        for way in sorted(self.ends.keys() - self._joined.keys(), key=len, reverse=True):
            end = self.ends[way]
            if isinstance(end, int):
                sides = [self._results_on((*way, (end, side)), count) for side in (True, False)]
                self.graph.origin = self.graph.origins[end]
                self._joined[way] = [self.graph.add("select", x, y, end) for x, y in zip(*sides, strict=True)]
            else:
                self._joined[way] = end if isinstance(end, list) else self._unknown(way, has_failed=True)
        return self._results_on((), count)

    def _results_on(self, way: Way, count: int) -> list[int]:
        if way not in self._joined:
            self._joined[way] = self._unknown(way, has_failed=False)
        joined = self._joined[way]
        return joined if isinstance(joined, list) else [joined] * count

    def _unknown(self, way: Way, *, has_failed: bool) -> int:
        self.unknown.append(way)
        self.graph.origin = Origin()
        return self.graph.add("unknown", numbers=(len(self.unknown) - 1, has_failed))

    def _called(self, way: Way) -> tuple[Recording, list[int], Exception | None]:
        recording = Recording(self.graph, dict(way))
        z = np.array([Traced(recording, index) for index in range(self.graph.arguments)], dtype=object)
        arguments = [
            self._pinned[group].copy() if group in self._pinned else z[first:stop].view(TracedArray)
            for group, (first, stop) in enumerate(zip(self._edges, self._edges[1:], strict=False))
        ]
        try:
            with numpy_replaced_in(self._namespaces), np.errstate(all="ignore"):
                returned = list(flattened(self._function(*arguments)))
            self.graph.origin = Origin("the result")
            results = [recording.node_of(entry, "the result") for entry in returned]
            self._check_count(len(results))
        except Undecided:
            return recording, [], None
        except Exception as error:
            return recording, [], error
        return recording, results, None


def flattened(result: Any) -> Iterator[Any]:
    if isinstance(result, np.ndarray):
        result = result.tolist()
    if isinstance(result, list | tuple):
        for entry in result:
            yield from flattened(entry)
    else:
        yield result


def refusal_of(failure: Failure) -> InputError:
    """The error to show the user when the function fails on traced values, though not on floats."""
    action = f"uses an uncertain value where only floats work ({failure.error})"
    return refusal(action, f"{SUPPORTED} {CONVERSION}", failure.place)


def _is_raised_by_the_user(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    innermost = next(users_frames(error), (None,))[0]
    return isinstance(error, _NO_VALUE) and trace is not None and trace.tb_frame is innermost
