"""Open a log in the format that its content shows, and choose the sheet that has the wanted columns."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

from ...disk import check_file
from ...errors import InputError
from ..formats import PARQUET, XLSX, binary_format, text_format, wrong_format
from ..reading import read_lines
from .header import TOP_LINES, Header, NoHeaderError, find_header, is_sample, pivot_remedy, shown_names
from .parquet import parquet_sheet
from .rows import Rows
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
    signals: Sequence[str],
) -> Rows:
    """Open a log and return the rows of its table: the sheet called `name`, or else the one with these columns.

    `signals` are the plant's names for the outputs and the inputs.
    """
    sheets = _sheets(path, decimal, files)
    names = [sheet.name for sheet in sheets]
    if name and name not in names:
        remedy = f"The sheets are {shown_names(names)}." if any(names) else "This is no workbook, so omit it."
        raise InputError(f"--sheet names no sheet: {name!r}. {remedy}")
    found, others = [], {}
    nearest = NoHeaderError("the workbook has no sheet of cells.")
    for sheet in sheets:
        top = list(islice(sheet.lines, TOP_LINES))
        try:
            found.append((sheet, top, find_header(top, time, outputs, inputs, is_grid=sheet.is_grid)))
        except NoHeaderError as error:
            others[sheet.name] = top
            if error.score >= nearest.score and (not name or sheet.name == name):
                place = f"sheet {sheet.name!r}: " * bool(sheet.name)
                nearest = NoHeaderError(f"{place}{error}{pivot_remedy(top, signals)}", error.score)
    found = [each for each in found if not name or each[0].name == name]
    if len(found) > 1:
        fitting = shown_names([sheet.name for sheet, _, _ in found])
        raise InputError(f"the sheets {fitting} each have the columns. Choose one with --sheet.")
    if found:
        rows = Rows(*found[0])
        rows.doubts += [] if name else _sheet_doubts(rows.sheet, rows.header, others)
        for other, top in others.items():
            for line in top:
                rows.pass_over(line, f"the sheet {other!r}")
        return rows
    kind = text_format(path)
    raise wrong_format(kind, _EXPECTED) if kind else nearest


def _sheet_doubts(chosen: Sheet, header: Header, others: dict[str, list[str]]) -> Iterator[str]:
    """Warnings that the one sheet with the wanted columns may not be the log, or not all of it."""
    confirm = f"If {chosen.name!r} is the whole log, confirm it with --sheet."
    if chosen.is_hidden:
        yield (
            f"the sheet {chosen.name!r} was read, though it is hidden, since no other has the columns. To read "
            f"{shown_names(list(others))}, name the columns with --outputs, --inputs and --time. {confirm}"
        )
    for name, top in others.items():
        # Shorter lines are titles.
        first = next((line for line in top if line.count("\t") >= max(header.used[:2])), "")
        if is_sample(first, header):
            yield (
                f"the sheet {name!r} has rows like those of {chosen.name!r} but no header, and was not read. If the "
                f"log goes on there, join the sheets. {confirm}"
            )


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
