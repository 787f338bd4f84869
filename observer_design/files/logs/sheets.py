"""The tables in a log file as lines of text, so that one reader serves every format."""

import importlib
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ...disk import MEGABYTE
from ...errors import InputError

MOST_MEGABYTES = 256
MOST_BYTES = MOST_MEGABYTES * MEGABYTE
# Each counts as one number in double precision.
MOST_CELLS = MOST_BYTES // 8
LONGEST_CELL = 200
# What would end a cell or a line, or open a quotation.
SPECIAL = r'[\t\r\n\x00"]'
# A number such as 1.234, whose point could be taken for a thousands mark. One more zero rules that out.
THREE_DECIMALS = r"^(-?\d{1,3}\.\d{3})$"


@dataclass(frozen=True)
class Sheet:
    """A table's lines. In a grid, tabs part the cells and no cell can slip into another column.

    `name` is that of a workbook's sheet. `units` and `notes` are what the file keeps apart from its rows.
    """

    lines: Iterator[str]
    is_grid: bool = False
    name: str = ""
    is_hidden: bool = False
    units: Sequence[str] = ()
    notes: Sequence[str] = ()


def text_cell(text: str) -> str:
    return re.sub(SPECIAL, " ", text[:LONGEST_CELL])


def grid_lines(lines: Iterable[str], kind: str) -> Iterator[str]:
    """Pass on the lines read from a workbook or a Parquet file, and refuse a file that is damaged or too large."""
    size = 0
    with refusing_damage(kind):
        for line in lines:
            size += len(line) + 1
            if size > MOST_BYTES:
                raise too_large()
            yield line
    yield ""


def too_large() -> InputError:
    return InputError(
        f"the file is too large: it expands to over {MOST_MEGABYTES} MB, or far beyond its size. "
        "Save only the rows and columns that are needed."
    )


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Turn a library's failure into a refusal. Damage surfaces as almost any type."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error)[:200].split())
        raise InputError(f"this is {kind} that is damaged or truncated ({cause}). Save or copy it again.") from None


def library(module: str, kind: str) -> Any:
    """Import a module of the extra `tables`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"this is {kind}, which needs the extra [tables]. Install it with: python -m pip install {package}"
        ) from None
