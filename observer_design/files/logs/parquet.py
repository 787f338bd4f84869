"""A Parquet file as a sheet, with each value as text that keeps its digits."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...model.labelling.units import meanings
from ...model.stamps.text import duration_text
from ..formats import PARQUET
from . import sheets
from .sheets import MOST_BYTES, MOST_CELLS, Sheet, grid_lines, library, refusing_damage, text_cell, too_large

_CELLS_AT_ONCE, _FEWEST_ROWS = 2**16, 64
_DEEPEST_NOTE, _MOST_NOTES = 5, 1000
_NANOSECONDS_IN = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
# The types that can stand in a cell.
_PLAIN = re.compile(r"bool|u?int\d|halffloat|float|double|decimal|(large_)?string|date|time|duration|null|dictionary")


def parquet_sheet(path: Path, decimal: str, files: ExitStack) -> Sheet:
    """The file's one table, open until `files` is closed."""
    parquet = library("pyarrow.parquet", PARQUET)
    stream = files.enter_context(path.open("rb"))
    with refusing_damage(PARQUET):
        metadata = parquet.read_metadata(stream)
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
        if rows * metadata.num_columns > MOST_CELLS or sum(group.total_byte_size for group in groups) > MOST_BYTES:
            raise too_large()
        # A long text that many rows share stays one copy.
        chunks = [group.column(index) for group in groups for index in range(metadata.num_columns)]
        shared = {chunk.path_in_schema for chunk in chunks if chunk.has_dictionary_page}
        has_prefixes = any("DELTA_BYTE_ARRAY" in chunk.encodings for chunk in chunks)
        file = parquet.ParquetFile(stream, read_dictionary=shared, page_checksum_verification=True)
        fields = list(file.schema_arrow)
        notes = list(_notes((), file.schema_arrow.metadata or {}))
        notes += [note for field in fields for note in _notes((field.name,), field.metadata or {})]
        units = [next((text for keys, text in notes if _is_unit_of(field.name, keys, text)), "") for field in fields]
    lines = grid_lines(_lines(file, decimal, has_prefixes), PARQUET)
    return Sheet(lines, is_grid=True, units=units, notes=[f"{' '.join(keys)}: {text}" for keys, text in notes])


def _notes(keys: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each text in metadata, with the keys that lead to it. pandas saves a frame's attrs there, as JSON."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    if isinstance(value, dict) and len(keys) < _DEEPEST_NOTE:
        for key, inner in islice(value.items(), _MOST_NOTES):
            name = key.decode(errors="replace") if isinstance(key, bytes) else key
            if name not in ("pandas", "ARROW:schema"):  # These describe the types.
                yield from _notes((*keys, text_cell(name)), inner)
    elif isinstance(value, str | list | int | float):
        yield keys, text_cell(str(value))


def _is_unit_of(name: str, keys: tuple[str, ...], text: str) -> bool:
    return name in keys and (
        any(key.lower() in ("unit", "units") for key in keys) or bool(meanings(text) and keys[-1] == name)
    )


def _lines(file: Any, decimal: str, has_prefixes: bool) -> Iterator[str]:
    """The header and the rows of a Parquet file as lines of tab-separated text.

    With `has_prefixes`, texts are stored as prefixes of one another. They show their size only when read, so few rows
    are read at once.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    fields = list(file.schema_arrow)
    # pandas stores an index that counts evenly as its start and step.
    indexes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    ranges = [index for index in indexes if isinstance(index, dict) and index.get("name")]
    yield "\t".join(map(text_cell, [*map(_name, fields), *(str(index["name"]) for index in ranges)]))
    names = [field.name for field in fields]
    if len(set(names)) < len(names):
        raise InputError("two columns have the same name. Rename one.")
    plain = [field.name for field in fields if _is_plain(field)]
    at_once = _FEWEST_ROWS if has_prefixes else max(_CELLS_AT_ONCE // len(fields), _FEWEST_ROWS)
    done = size = 0
    for batch in file.iter_batches(at_once, columns=plain, use_threads=False):
        size += sum(column.nbytes for column in batch.columns if not pa.types.is_dictionary(column.type))
        if size > MOST_BYTES:
            raise too_large()
        columns = [_texts(batch[name], decimal) if name in plain else "(no number)" for name in names]
        rows = range(done, done := done + len(batch))
        columns += [pa.array([str(index["start"] + index["step"] * row) for row in rows]) for index in ranges]
        yield from pc.binary_join_element_wise(*columns, "\t", null_handling="replace").to_pylist()
    if done != file.metadata.num_rows:
        raise ValueError(f"it holds {done} of its {file.metadata.num_rows} rows")


def _is_plain(field: Any) -> bool:
    """Whether a Parquet column's type can be written as the text of a cell.

    An extension type cannot: a pandas period, for one, stores numbers that mean something else.
    """
    return bool(_PLAIN.match(str(field.type))) and b"ARROW:extension:name" not in (field.metadata or {})


def _name(field: Any) -> str:
    """The column's name, with one for a pandas index that had none."""
    if not re.fullmatch(r"__index_level_\d+__", field.name):
        return str(field.name)
    return "datetime" if re.match("date|time|duration", str(field.type)) else "index"


def _texts(values: Any, decimal: str) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = values.type
    if pa.types.is_dictionary(kind):
        return _texts(values.dictionary, decimal).take(values.indices)
    if pa.types.is_duration(kind):
        ticks = values.cast(pa.int64()).to_pylist()
        return pa.array(["" if each is None else duration_text(each * _NANOSECONDS_IN[kind.unit]) for each in ticks])
    if pa.types.is_timestamp(kind):
        values = values.cast(pa.timestamp(kind.unit))  # In UTC, if it has a zone.
    elif pa.types.is_boolean(kind):
        values = values.cast(pa.int8())
    texts = values.cast(pa.string())
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return pc.replace_substring(pc.replace_substring_regex(texts, sheets.THREE_DECIMALS, r"\10"), ".", decimal)
    return pc.replace_substring_regex(pc.utf8_slice_codeunits(texts, 0, sheets.LONGEST_CELL), sheets.SPECIAL, " ")
