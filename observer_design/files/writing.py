"""Write results without ever harming an input or leaving half a file."""

import csv
import os
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from ..disk import about, draft_of
from ..errors import InputError
from ..model.stamps.text import exact_texts
from ..observers.bounds import Bounds

_ROWS_AT_ONCE = 10_000


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse an output that is an input or another output, under any name, or that cannot be written."""
    for index, output in enumerate(outputs):
        with about(output):
            for other in [*inputs, *outputs[:index]]:
                is_linked = output.exists() and other.exists() and output.samefile(other)
                if is_linked or _real_name(output) == _real_name(other):
                    raise InputError(f"writing this would overwrite {other}. Choose another name.")
            if output.exists() and not output.is_file():
                raise InputError("this is not a file. Give the name of one.")
            if not Path(os.path.realpath(output)).parent.is_dir():
                raise InputError("its folder does not exist. Create it first.")
            _check_writable(output)


def _real_name(path: Path) -> str:
    """The same text for all ways to write a path. Windows ignores letter case."""
    return os.path.normcase(os.path.realpath(path))


def _check_writable(output: Path) -> None:
    """Refuse an output whose folder cannot be written, by creating a temporary file there.

    Only trying tells: permissions do not show a read-only disk, or a network share's rules.
    """
    draft = draft_of(output)
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"its folder cannot be written ({error.strerror}). Choose another.") from None
    draft.unlink()


def write_csv(bounds: Bounds, origin: Decimal, path: Path) -> None:
    """Write the bounds as CSV, one row per time.

    Every digit is kept, so that no bound is rounded inward. The times count from `origin`.
    """
    columns = {"time": bounds.time} | bounds.columns()
    # A spreadsheet runs a cell that starts like a formula, and needs a byte-order mark to read UTF-8.
    header = [f"'{name}" if name.lstrip()[:1] in "=+-@" or name[0] in "\t\r" else name for name in columns]
    with path.open("w", newline="", encoding="utf-8" if "".join(header).isascii() else "utf-8-sig") as file:
        is_risky = any(mark in name for name in header for mark in ";\t")
        csv.writer(file, quoting=csv.QUOTE_ALL if is_risky else csv.QUOTE_MINIMAL).writerow(header)
        for first in range(0, len(bounds.time), _ROWS_AT_ONCE):
            # Multiplying by 1 turns the alarms into 0 and 1.
            parts = [(column[first : first + _ROWS_AT_ONCE] * 1).tolist() for column in columns.values()]
            if origin:
                parts[0] = exact_texts(origin, parts[0])
            csv.writer(file).writerows(zip(*parts, strict=True))
