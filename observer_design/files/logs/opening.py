"""Open a log in the format that its content shows, and choose the sheet that has the wanted columns."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

from ...errors import InputError
from ..formats import PARQUET, XLSX, binary_format, text_format, wrong_format
from ..reading import check_file, read_lines
from .header import TOP_LINES, Header, NoHeaderError, find_header, shown_names
from .parquet import parquet_sheet
from .sheets import MOST_MEGABYTES, Sheet
from .xlsx import xlsx_sheets

_EXPECTED = "A log must be a table with a header: export it as CSV, xlsx or Parquet."


def open_table(
    path: Path,
    files: ExitStack,
    name: str | None,
    decimal: str,
    time: str | None,
    outputs: Sequence[str],
    inputs: Sequence[str],
) -> tuple[Sheet, list[str], Header]:
    """The sheet with this name or these columns, the lines that were taken from it, and its header."""
    sheets = _sheets(path, decimal, files)
    names = [sheet.name for sheet in sheets]
    if name and name not in names:
        remedy = f"The sheets are {shown_names(names)}." if any(names) else "This is no workbook, so omit it."
        raise InputError(f"--sheet names no sheet: {name!r}. {remedy}")
    found = []
    nearest = NoHeaderError("the workbook has no sheet of cells.")
    for sheet in (sheet for sheet in sheets if not name or sheet.name == name):
        top = list(islice(sheet.lines, TOP_LINES))
        try:
            found.append((sheet, top, find_header(top, time, outputs, inputs, is_grid=sheet.is_grid)))
        except NoHeaderError as error:
            if error.score >= nearest.score:
                nearest = NoHeaderError(f"sheet {sheet.name!r}: " * bool(sheet.name) + str(error), error.score)
    if len(found) > 1:
        fitting = shown_names([sheet.name for sheet, _, _ in found])
        raise InputError(f"the sheets {fitting} each have the columns. Choose one with --sheet.")
    if found:
        return found[0]
    kind = text_format(path)
    raise wrong_format(kind, _EXPECTED) if kind else nearest


def _sheets(path: Path, decimal: str, files: ExitStack) -> list[Sheet]:
    check_file(path, MOST_MEGABYTES)
    kind = binary_format(path)
    if kind == XLSX:
        return xlsx_sheets(path, decimal, files)
    if kind == PARQUET:
        return [parquet_sheet(path, decimal, files)]
    if kind:
        raise wrong_format(kind, _EXPECTED)
    return [Sheet(files.enter_context(closing(read_lines(path, MOST_MEGABYTES))))]
