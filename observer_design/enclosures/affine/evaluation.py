"""One call of the user's function: its symbols, and the first thing that went wrong."""

import math
from collections.abc import Callable
from typing import Any, NoReturn

from .failures import DomainError, domain_error, refusal
from .form import Form, Symbols


class Evaluation:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        # It is kept because the user's code, or NumPy, may catch it and carry on with some other value.
        self.failure: Exception | None = None

    def compute(self, name: str, operation: Callable[..., Form], *operands: Any) -> Form:
        try:
            result = operation(*operands)
            if math.isfinite(result.lower) and math.isfinite(result.upper):
                return result
            cause = "the result is not finite"
        except OverflowError:
            cause = "the result is not finite"
        except DomainError as error:
            cause = str(error)
        self.fail(domain_error(name, cause))

    def refuse(self, action: str, remedy: str) -> NoReturn:
        self.fail(refusal(action, remedy))

    def fail(self, error: Exception) -> NoReturn:
        self.failure = self.failure or error
        raise error
