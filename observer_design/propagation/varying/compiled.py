"""Numba, if it is installed, for functions that also run as plain NumPy.

Loading compiled code from Numba's cache takes about a second, and compiling it about a minute. So each is done only
where it repays. Once loaded, the code serves every run of the process.
"""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any


class Compilable:
    """A function, and the `helpers` that it calls. All must lie in one file, since only its changes void the cache.

    Every array that it is given must be C-contiguous and writeable, or Numba compiles it anew.
    """

    def __init__(self, function: Callable[..., Any], *helpers: Callable[..., Any]) -> None:
        self._function, self._helpers = function, helpers
        self.call, self.is_compiled = function, False

    def load(self, *example: Any, may_compile: bool) -> None:
        """From now on, let `call` be the compiled function, if that is in the cache or it `may_compile`.

        `example` is any valid list of arguments.
        """
        if self.is_compiled or find_spec("numba") is None:
            return
        try:
            import numba
            from numba.extending import register_jitable
        except ImportError:  # It refuses a NumPy that is newer than it knows.
            return

        if numba.config.DISABLE_JIT:
            return

        # No fast-math: it would drop the checks for overflow, and the bounds on rounding assume IEEE arithmetic.
        options = {"error_model": "numpy", "fastmath": False}
        try:
            compiled = numba.njit(cache=True, **options)(self._function)
        except RuntimeError:  # There is no folder in which to keep the cache.
            compiled = numba.njit(**options)(self._function)
        if not (may_compile or self._is_cached(compiled)):
            return
        for helper in self._helpers:
            register_jitable(**options)(helper)
        # The first call compiles. Until it has returned, runs in other threads do without.
        compiled(*example)
        self.call, self.is_compiled = compiled, True

    def _is_cached(self, compiled: Any) -> bool:
        """Whether the cache has an index for this function that is newer than its source."""
        if compiled.stats.cache_path is None:
            return False
        source = Path(self._function.__code__.co_filename)
        indices = Path(compiled.stats.cache_path).glob(f"{source.stem}.{self._function.__name__}-*.nbi")
        return any(index.stat().st_mtime >= source.stat().st_mtime for index in indices)
