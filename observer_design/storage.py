"""Pickles that outlive a release. They hold plain data, and name a class by its kind and not by its file.

The stored state of an object is its attributes without its caches. So a class keeps what defines it as plain data,
and builds everything else from that in a `cached_property`. The stored attributes' names are a file format.
"""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .arrays import read_only

PACKAGE = "observer_design"
# In the pickles of release 0.2.0, the entry of a stored state that says which private class it belongs to.
KIND = "__kind__"

_CLASS_OF_KIND: dict[str, type] = {}
_KIND_OF_CLASS: dict[type, str] = {}


class Placeholder:
    """Takes the place of a private class that an old pickle names. It holds the old attributes and does nothing."""


class Stored:
    """Base of the classes whose pickles must load in later releases."""

    # Most pickle protocols drop an array's read-only flag, so it is set again on these attributes.
    _read_only: ClassVar[tuple[str, ...]] = ()

    def __reduce_ex__(self, protocol: Any) -> Any:
        if type(self) not in _KIND_OF_CLASS:  # A user's subclass.
            return super().__reduce_ex__(protocol)
        return _blank, (_KIND_OF_CLASS[type(self)],), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return self._without_caches(_attributes(object.__getstate__(self)))

    def __setstate__(self, state: Any) -> None:
        attributes = _attributes(state)
        if KIND in attributes:
            object.__setattr__(self, "__class__", class_of_kind(attributes.pop(KIND)))
        # Old pickles hold caches, and the private objects of their release. Both are rebuilt on first use.
        for name, value in self._without_caches(attributes).items():
            if isinstance(value, Placeholder):
                continue
            if name in self._read_only and isinstance(value, np.ndarray):
                value = read_only(value)
            object.__setattr__(self, name, value)

    def __copy__(self) -> Self:
        # A shallow copy shares the caches too, which a trip through the stored state would lose.
        twin = object.__new__(type(self))
        for name, value in _attributes(object.__getstate__(self)).items():
            object.__setattr__(twin, name, value)
        return twin

    def _without_caches(self, attributes: dict[str, Any]) -> dict[str, Any]:
        """The attributes that this package cannot compute again. Those of a user's subclass all stay."""
        own_classes = [base for base in type(self).__mro__ if base.__module__.partition(".")[0] == PACKAGE]
        caches = {name for base in own_classes for name, each in vars(base).items() if type(each) is cached_property}
        return {name: value for name, value in attributes.items() if name not in caches}


def _attributes(state: Any) -> dict[str, Any]:
    """Python's default state as one new dict. It comes as a pair if a subclass has slots."""
    ordinary, slots = state if isinstance(state, tuple) else (state, {})
    return {**(ordinary or {}), **slots}


def store_as(stored: type[Stored], kind: str) -> None:
    """Give a class the name that stands for it in pickles. That is written to files, so it never changes."""
    _CLASS_OF_KIND[kind] = stored
    _KIND_OF_CLASS[stored] = kind


def class_of_kind(kind: str) -> type:
    return _CLASS_OF_KIND[kind]


def _blank(kind: str) -> Any:
    """An object for pickle to fill. Pickles name this function as `observer_design._blank`."""
    return object.__new__(class_of_kind(kind))


_blank.__module__ = PACKAGE
