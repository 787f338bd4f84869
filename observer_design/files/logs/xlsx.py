"""The sheets of an xlsx workbook, with each cell as the text that a spreadsheet would show with every digit."""

import datetime
import html
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from decimal import Decimal
from functools import lru_cache
from itertools import repeat
from pathlib import Path
from typing import Any

from ...disk import MEGABYTE
from ...model.labelling.units import meanings
from ...model.stamps.text import duration_text
from ..formats import XLSX
from . import sheets
from .cells import NOT_CALCULATED, SHOWN_SCALED
from .sheets import THREE_DECIMALS, Sheet, grid_lines, library, refusing_damage, text_cell, too_large

_MOST_ROWS = 2**20
# Sheets shrink about tenfold when packed. A part that is larger than a block and shrank this much holds no log.
_MOST_PACKING = 100
_BLOCK = 2 * MEGABYTE
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
# The parts with the notes on cells and the workbook's properties, and each text in them.
_NOTES_PART = re.compile(r"comments?\d*\.xml$|docProps/core")
_NOTE = re.compile(r"<(text|dc:title|dc:subject|dc:description)\b[^<>]*>((?:(?!<\1).)*?)</\1>", re.DOTALL)
# A date before this year is a count of hours that passed 24.
_FIRST_YEAR = 1905


def xlsx_sheets(path: Path, decimal: str, files: ExitStack) -> list[Sheet]:
    """Every sheet, open until `files` is closed."""
    openpyxl = library("openpyxl", XLSX)
    # These tell of styles and extensions that would be lost in saving.
    files.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")

    def load(data_only: bool) -> Any:
        stream = files.enter_context(path.open("rb"))  # Given a path, openpyxl would go by its ending.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)
        return files.enter_context(closing(book))

    with refusing_damage(XLSX):
        has_formulas, is_stale, notes = _survey(path)
        values = load(data_only=True).worksheets
        formulas = load(data_only=False).worksheets if has_formulas else [None] * len(values)
    lines = [grid_lines(_lines(*pair, is_stale, decimal), XLSX) for pair in zip(values, formulas, strict=True)]
    return [
        Sheet(rows, True, sheet.title, sheet.sheet_state != "visible", notes=notes)
        for rows, sheet in zip(lines, values, strict=True)
    ]


def _survey(path: Path) -> tuple[bool, bool, list[str]]:
    """Scan a workbook's archive before it is loaded, and refuse one that is too large.

    Return whether it has formulas, whether they ask to be calculated, and its notes.
    """
    notes: list[str] = []
    has_formulas = is_stale = False
    with zipfile.ZipFile(path) as archive:
        parts = [part for part in archive.infolist() if "/media/" not in part.filename]
        is_packed = any(part.file_size > max(_BLOCK, _MOST_PACKING * part.compress_size) for part in parts)
        if is_packed or sum(part.file_size for part in parts) > sheets.MOST_BYTES:
            raise too_large()
        for part in parts:
            is_sheet, end = "worksheets/" in part.filename, b""
            with archive.open(part) as stream:
                while block := stream.read(_BLOCK):
                    # A row is held in memory as a whole.
                    if is_sheet and len(block) == _BLOCK and block.count(b"<c") > 2**16 and b"row>" not in block:
                        raise too_large()
                    has_formulas |= is_sheet and bool(_FORMULA.search(end + block))
                    is_stale |= b'fullCalcOnLoad="1"' in block
                    end = block[-20:]
                    if _NOTES_PART.search(part.filename):
                        notes += [note for _, note in _NOTE.findall(block.decode(errors="replace"))]
    return has_formulas, is_stale, [text_cell(html.unescape(re.sub("<[^<>]*>", "", note))) for note in notes]


def _lines(sheet: Any, formulas: Any, is_stale: bool, decimal: str) -> Iterator[str]:
    # The size that a sheet declares is often wrong.
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()
    count = 0
    sources = formulas.iter_rows() if formulas else repeat(())
    for number, (row, source) in enumerate(zip(sheet.iter_rows(), sources, strict=False), 1):
        count += len(row)
        if number > _MOST_ROWS or count > sheets.MOST_CELLS:
            raise too_large()
        cells = ["" if cell.value is None else _text(cell, sheet.parent.epoch, decimal) for cell in row]
        for column in (column for column, cell in enumerate(source) if cell.data_type == "f"):
            # A program that cannot calculate leaves the result out, or writes 0.
            value = row[column].value
            if (value is None and row[column].data_type != "str") or (is_stale and value == 0):
                cells[column] = NOT_CALCULATED
        yield "\t".join(cells).rstrip("\t")


def _text(cell: Any, epoch: datetime.datetime, decimal: str) -> str:
    value = cell.value
    if isinstance(value, int | float):
        unit = _unit_of_format(cell.number_format)
        digits = f"{Decimal(repr(+value)).scaleb(2):f}" if unit == "%" else repr(+value)
        return re.sub(THREE_DECIMALS, r"\g<1>0", digits).replace(".", decimal) + unit
    if isinstance(value, datetime.datetime) and value.year < _FIRST_YEAR:
        # The calendar of 1900 has a 29 February.
        value = value - epoch - datetime.timedelta(days=value < datetime.datetime(1900, 3, 1))
    if isinstance(value, datetime.timedelta):
        return duration_text(1000 * (value // datetime.timedelta.resolution))
    if isinstance(value, datetime.datetime) and "h" not in cell.number_format.lower():
        return str(value).removesuffix(" 00:00:00")
    return text_cell(str(value))


@lru_cache(maxsize=256)
def _unit_of_format(number_format: str) -> str:
    """The suffix that a cell's number format gives its number.

    It is "%" if the format multiplies by 100, `SHOWN_SCALED` if it divides, or else a space and a unit, or "".
    """
    if re.search(r"[0#?],+(?![,0#?])", re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', " ", number_format)):
        return SHOWN_SCALED
    match = re.search(r"[0#]([^0#]*)$", number_format.partition(";")[0])
    ending = re.sub(r"[_*].", "", match[1]) if match else ""
    if "%" in re.sub(r'"[^"]*"|\\.', "", ending):
        return "%"
    unit = re.sub(r'["\\]', "", ending).strip()
    return f" {unit}" if meanings(unit) else ""
