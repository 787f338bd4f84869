"""Compile kernels with Numba, once that repays the wait.

A kernel is plain Python: loops over numbers, and calls of the array operations in `loops.py`. It runs as it is until
its compiled form is loaded, which is some 30 times faster on small matrices.
"""

import _signal  # type: ignore[import-not-found]  # The public module converts to enums, which takes longer than a step.
import hashlib
import inspect
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# About how many seconds it takes to load the compiled code from Numba's cache, and to compile it.
_LOADING, _COMPILING = 0.5, 15.0
# The bounds on rounding hold for sums in any order, with or without fused multiply-adds. Other fast-math would drop
# the checks for overflow.
_ANY_ORDER = {"reassoc", "contract"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}

# Each function that compiled code may call, with the source to compile for it and Numba's options.
_SOURCES: list[tuple[Callable[..., Any], Callable[..., Any], dict[str, Any]]] = []
_LOCK = threading.Lock()
# Ctrl-C, and the signals by which time limits and supervisors stop a program.
_SIGNALS = [getattr(_signal, name) for name in ("SIGINT", "SIGALRM", "SIGTERM") if hasattr(_signal, name)]
_LATEST_KNOWN_NUMBA = 0, 68


def kernel(function: Function) -> Function:
    """Mark a function that compiled code may call."""
    _SOURCES.append((function, function, {}))
    return function


def light_kernel(function: Function) -> Function:
    """Mark a kernel that makes no array. It need not count references, which takes longer than a small loop does."""
    _SOURCES.append((function, function, {"_nrt": False}))
    return function


def compiled_as(loop: Callable[..., Any], *, is_light: bool = False) -> Callable[[Function], Function]:
    """Mark a NumPy operation that compiled code does by this loop, which is quicker to compile and to call."""

    def register(operation: Function) -> Function:
        _SOURCES.append((operation, loop, {"fastmath": _ANY_ORDER, "_nrt": not is_light}))
        operation.loop = loop  # type: ignore[attr-defined]
        return operation

    return register


class Compiled:
    """A function that runs as plain Python until compiling it with Numba repays the wait.

    `example` returns any valid arguments, whose arrays must be C-contiguous. `wait` tells the user what is being
    compiled, and for how long.
    """

    def __init__(
        self, function: Callable[..., Any], example: Callable[[], tuple[Any, ...]], wait: str = "a loop."
    ) -> None:
        self.plain, self._example, self._wait = function, example, wait
        self._compiled: Any = None
        self._seconds_spent, self._has_looked_in_cache = 0.0, False

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is self.plain:
            return self.plain(*arguments)
        if self._compiled is not None:
            return _without_interruption(self._compiled, arguments)
        start = time.perf_counter()
        result = self.plain(*arguments)
        self._seconds_spent += time.perf_counter() - start
        self.expect(self._seconds_spent)
        return result

    @property
    def is_loaded(self) -> bool:
        return self._compiled is not None

    def expect(self, seconds: float) -> None:
        """Load or compile the code, if that takes less than so many seconds of running without it."""
        may_compile = seconds > _COMPILING
        if self._compiled is None and (may_compile or (seconds > _LOADING and not self._has_looked_in_cache)):
            with _LOCK:
                self._compiled = self._compiled or _loaded(self.plain, self._example(), self._wait, may_compile)
                self._has_looked_in_cache = True


def _without_interruption(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call compiled code, and hold back signals such as Ctrl-C until it returns.

    Numba runs Python code to build a result, and crashes if Ctrl-C raises there.
    """
    if threading.current_thread() is not threading.main_thread():
        return function(*arguments)
    handlers = {number: handler for number in _SIGNALS if callable(handler := _signal.getsignal(number))}
    waiting: list[int] = []
    try:
        for number in handlers:
            _signal.signal(number, lambda number, _: waiting.append(number))
        return function(*arguments)
    finally:
        for number, handler in handlers.items():
            _signal.signal(number, handler)
        for number in waiting:
            handlers[number](number, sys._getframe())


def _loaded(function: Callable[..., Any], example: tuple[Any, ...], wait: str, may_compile: bool) -> Any:
    """The compiled function, or None if it is not in the cache and may not be compiled."""
    import numba
    from numba.extending import overload

    if numba.config.DISABLE_JIT:
        return function
    signature = tuple(map(numba.typeof, example))
    for original, source, own in _SOURCES:
        if not hasattr(original, "is_registered"):
            # Without a setting of its own, a function would take over its first caller's.
            options = {**_OPTIONS, "_nrt": True, "no_cpython_wrapper": True, "pipeline_class": _compilers()[0], **own}
            overload(original, jit_options=options, strict=False)(_giving(source))
            original.is_registered = True  # type: ignore[attr-defined]

    # Numba notices changes only in the function's own file, so the name in its cache stands for all sources.
    twin = FunctionType(function.__code__, function.__globals__, function.__name__)
    twin.__qualname__ = f"{function.__name__}_{_fingerprint(example)}"
    try:
        compiled = numba.njit(cache=True, pipeline_class=_compilers()[1], **_OPTIONS)(twin)
        if not _is_whole(stamp := _cache_files(compiled, twin)):
            if not may_compile:
                return None
            for path in Path(compiled.stats.cache_path).glob(f"*.{function.__name__}_*"):
                path.unlink(missing_ok=True)
            _announce(wait, "It is kept for later runs.")
        compiled.compile(signature)
        if not _is_whole(stamp):
            stamp.write_text(_checksum(stamp), "ascii")
    except (RuntimeError, OSError):  # No folder for the cache can be written.
        if not may_compile:
            return None
        _announce(wait, "To keep it for later runs, set NUMBA_CACHE_DIR to a folder that you can write.")
        compiled = numba.njit(pipeline_class=_compilers()[1], **_OPTIONS)(twin)
        compiled.compile(signature)
    compiled.disable_compile()
    return compiled


@cache
def _compilers() -> tuple[type, type]:
    """Numba's compilers for a kernel that only compiled code calls, and for one that Python calls.

    Numba would link into each kernel all that it calls, and optimise that again, which takes most of the wait. Here
    that is left to the outermost one. It takes methods that are not public, so later releases go the usual way.
    """
    from numba import version_info
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    if version_info[:2] > _LATEST_KNOWN_NUMBA:
        return Compiler, Compiler

    class Library(JITCodeLibrary):
        callees: tuple = ()

        def add_linking_library(self, library: Any) -> None:
            if isinstance(library, Library):
                self.callees = tuple(dict.fromkeys((*self.callees, library, *library.callees)))
            else:
                super().add_linking_library(library)

        def _verify_declare_only_symbols(self) -> None:
            pass

    class Outermost(JITCodeLibrary):
        def add_linking_library(self, library: Any) -> None:
            for each in (library, *getattr(library, "callees", ())):
                super().add_linking_library(each)

    def compiler(kind: type) -> type:
        class WithLibrary(Compiler):
            def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
                super().__init__(typing, target, library := kind(target.codegen(), "kernel"), *others)
                library.enable_object_caching()

        return WithLibrary

    return compiler(Library), compiler(Outermost)


def _giving(source: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *_: source


@cache
def _announce(wait: str, ending: str) -> None:
    """Tell the user that code is being compiled, once for all the kernels that share the message."""
    print(f"observer-design is compiling {wait} {ending}", file=sys.stderr)


def _fingerprint(example: tuple[Any, ...]) -> str:
    import numba

    files = {Path(inspect.getfile(source)) for _, source, _ in _SOURCES}
    files |= {Path(inspect.getfile(type(each))) for each in example if isinstance(each, tuple)}
    # Constants are compiled in too, and those come from the files beside the kernels.
    files = {path for folder in {each.parent for each in files} for path in folder.glob("*.py")}
    text = b"".join(path.read_bytes() for path in sorted(files)) + f"{numba.__version__}{sys.version}".encode()
    return hashlib.sha256(text).hexdigest()[:12]


def _cache_files(compiled: Any, function: Any) -> Path:
    """The file that holds the checksum of this function's files in the cache."""
    return Path(compiled.stats.cache_path) / f"checksum.{function.__qualname__}"


def _checksum(stamp: Path) -> str:
    files = sorted(stamp.parent.glob(f"*{stamp.suffix}-*.nb[ic]"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest() if files else ""


def _is_whole(stamp: Path) -> bool:
    """Whether the compiled code in the cache matches its checksum.

    Numba does not check what it loads, and damaged machine code could give wrong bounds.
    """
    return stamp.is_file() and bool(checksum := _checksum(stamp)) and stamp.read_bytes() == checksum.encode()
