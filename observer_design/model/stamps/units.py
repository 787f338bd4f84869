"""Units of time: their spellings and their lengths."""

import re
from functools import lru_cache

# Each unit's name, its length in seconds, and its spellings.
_UNITS = (
    ("picoseconds", 1e-12, r"ps(ecs?)?|picosec\w*"),
    ("nanoseconds", 1e-9, r"ns(ecs?)?|nanos(ec\w*)?"),
    ("microseconds", 1e-6, r"[μu]s(ecs?)?|micros(ec\w*)?"),
    ("milliseconds", 1e-3, r"ms(ecs?)?|millis(ec\w*)?"),
    ("seconds", 1.0, r"s|se[ck]s?|seconds?"),
    ("minutes", 60.0, r"m|mins?|minut\w*"),
    ("hours", 3600.0, r"h|hrs?|hours?"),
    ("days", 86400.0, r"d|days?"),
)
SECONDS_IN = {name: seconds for name, seconds, _ in _UNITS}
_AMOUNT = re.compile(r"([-+\u2212]?[\d.,]*\d\.?(?:[eE][-+]?\d+)?)\s*([^\W\d_]+)")
_WORD = re.compile(r"[A-Z]?[a-zµμ]+|[A-Z]+")


@lru_cache(maxsize=256)
def unit_named(word: str) -> str | None:
    """The unit of time that a word stands for, such as "milliseconds" for ms."""
    folded = word.strip(" .").casefold()
    return next((name for name, _, spellings in _UNITS if re.fullmatch(spellings, folded)), None)


def unit_within(label: str) -> str | None:
    """The unit that a word of a label suggests, as in time_ms, TimeUS or "Time (ms since start)"."""
    # "Time of day" and "h:mm:ss" name no unit.
    words = _WORD.findall(re.sub(r"(?i)of[ _]?day|\w+(:\w+)+", "", label))
    return next(filter(None, map(unit_named, words)), None)


def amount_and_unit(text: str) -> tuple[str, str] | None:
    """The number's text and the unit, in a duration such as "0.5 sec"."""
    match = _AMOUNT.fullmatch(text)
    unit = unit_named(match[2]) if match else None
    return (match[1], unit) if match and unit else None
