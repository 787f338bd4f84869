"""Read a user's file as bytes or as text, whatever it was saved with."""

import codecs
import json
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import Any

from ..disk import check_file
from ..errors import InputError, warn

_MOST_JSON_MEGABYTES = 64
_BLOCK_CHARACTERS = 2**18
# How many bytes are searched for signs of UTF-16.
_PROBED_BYTES = 400
# The longer marks come first, since UTF-32's begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What each byte that is not UTF-8 means in Windows-1252.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def warn_about(path: Path, doubts: Iterable[str]) -> None:
    """Warn of what may have been misread in a file."""
    for doubt in doubts:
        warn(f"{path}: {doubt}")


def read_text(path: Path, megabytes: int) -> str:
    """The whole text, with plain line ends."""
    return "".join(_text_blocks(path, megabytes))


def read_lines(path: Path, megabytes: int) -> Generator[str, None, None]:
    """The lines, a few at a time in memory. The last is empty if the file ends with a line end."""
    last = ""
    for block in _text_blocks(path, megabytes):
        *lines, last = block.split("\n")
        yield from lines
    yield last


def _text_blocks(path: Path, megabytes: int) -> Iterator[str]:
    """Read a text file in blocks of whole lines.

    It is decoded by its byte-order mark, else as UTF-16, UTF-8 or Windows-1252.
    """
    check_file(path, megabytes)
    encoding = _marked_encoding(path)
    with path.open(encoding=encoding or "utf-8", errors="strict" if encoding else "surrogateescape") as file:
        line = 1
        try:
            while block := file.read(_BLOCK_CHARACTERS) + file.readline():
                if "\0" in block:
                    line += block.count("\n", 0, block.index("\0"))
                    raise InputError(
                        f"line {line} is not readable text: it holds NUL bytes, as a binary file does, or a log whose "
                        "logger lost power. Remove that line, or save the file as UTF-8 text."
                    )
                line += block.count("\n")
                block = block if encoding or block.isascii() else block.translate(_WINDOWS)
                yield block.lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError:
            raise InputError(
                "this is not readable text: it is binary, damaged or truncated. Save it as UTF-8."
            ) from None


def _marked_encoding(path: Path) -> str | None:
    with path.open("rb") as file:
        probe = file.read(_PROBED_BYTES)
    encoding = next((encoding for mark, encoding in _MARKS if probe.startswith(mark)), None)
    # Without a mark, UTF-16 shows in its zeros: every other byte of ASCII text is one.
    even_zeros = probe[::2].count(0)
    odd_zeros = probe[1::2].count(0)
    if encoding is None and abs(even_zeros - odd_zeros) > len(probe) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return encoding


def read_json(path: Path) -> Any:
    """Parse JSON, refusing a key that stands twice."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise InputError(f"the key {key!r} stands twice. Keep one.")
            found[key] = value
        return found

    text = read_text(path, _MOST_JSON_MEGABYTES)
    try:
        return json.loads(text, object_pairs_hook=unique)
    except InputError:
        raise
    except RecursionError:
        raise InputError("the file is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"this is not valid JSON, or is truncated: {error}.") from None
