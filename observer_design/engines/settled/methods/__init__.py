"""The paper's ways to compute a radius, one to a file."""

from ....arrays import as_choice, as_positive
from ....errors import InputError
from .constant import Constant
from .horizon import Horizon
from .method import Method
from .metzler import Metzler
from .tightest import Tightest

__all__ = ["Method", "choose_method"]

_METHODS: dict[str, type[Method]] = {method.name: method for method in (Tightest, Horizon, Constant, Metzler)}


def choose_method(name: str, horizon: float | None) -> Method:
    """The radius method that an observer's arguments `method` and `horizon` select."""
    as_choice("method", name, _METHODS)
    if horizon is None:
        return _METHODS[name]()
    if name != Horizon.name:
        raise InputError(f"horizon belongs to method='horizon', but method is {name!r}. Change one of them.")
    return Horizon(as_positive("horizon", horizon))
