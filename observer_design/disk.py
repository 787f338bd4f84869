"""Read and write files with care: within limits, without running code, and never leaving half of one."""

import math
import os
import shutil
import stat
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError

MEGABYTE = 2**20
_MOST_UNPACKED_MEGABYTES = 512


def as_path(path: Any) -> Path:
    """Check an argument named path."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"path must be the path of a file, but is {path!r}.")
    return Path(path)


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name before any error in reading it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from None


def check_file(path: Path, megabytes: int) -> None:
    """Refuse what is not an ordinary, nonempty file of at most this size."""
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("this is not a file. Give the path of one.")
    if not size:
        raise InputError("the file is empty.")
    if size > megabytes * MEGABYTE:
        raise InputError(
            f"the file is too large: {size / MEGABYTE:.0f} MB, and the limit for its kind is {megabytes} MB."
        )


def read_npz(
    path: Path, check_shape: Callable[[str, tuple[int, ...]], None] | None = None, most_arrays: int = 100
) -> dict[str, Any]:
    """The arrays by name. `check_shape` may refuse one before it is read."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            unpacked_size = sum(member.file_size for member in members)
            if len(members) > most_arrays or unpacked_size > _MOST_UNPACKED_MEGABYTES * MEGABYTE:
                raise InputError(
                    f"the file is too large: it unpacks to over {_MOST_UNPACKED_MEGABYTES} MB or {most_arrays} arrays."
                )
            return {
                member.filename.removesuffix(".npy"): _read_array(archive, member, check_shape) for member in members
            }
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as almost any type, from zipfile, zlib or NumPy's header parser.
        raise InputError(f"this is not a readable NPZ file, or is truncated ({error}).") from None


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo, check_shape: Any) -> np.ndarray:
    """One array of an NPZ file. Its header is checked first, since NumPy allocates whatever that asks for."""
    name = member.filename.removesuffix(".npy")
    npy = np.lib.format
    with archive.open(member) as stream:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(f"{name} holds pickled Python objects, which could run code. Save it as numbers or text.")
        if check_shape:
            check_shape(name, shape)
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise InputError(f"{name} is truncated: it holds less than its shape {shape} says.")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def draft_of(path: Path) -> Path:
    return Path(os.path.realpath(path)).with_name(f".{uuid.uuid4().hex}{path.suffix}")


def write_all(writers: Mapping[Path, Callable[[Path], None]]) -> None:
    """Write each file beside its place, and move them into place only once all are whole."""
    drafts: dict[Path, Path] = {}
    try:
        for path, write in writers.items():
            target = Path(os.path.realpath(path))
            drafts[target] = draft_of(path)
            with about(path):
                write(drafts[target])
                if target.exists():
                    shutil.copymode(target, drafts[target])
        for target, draft in drafts.items():
            with about(target):
                _replace(target, draft)
    finally:
        for draft in drafts.values():
            _discard(draft)


def _replace(target: Path, draft: Path) -> None:
    try:
        draft.replace(target)
    except PermissionError as error:
        # Windows refuses while a spreadsheet has the last result open.
        raise InputError(
            f"it cannot be replaced ({error.strerror}). It may be read-only, or open in another program. "
            "Close it, or choose another name."
        ) from None


def _discard(draft: Path) -> None:
    try:
        draft.unlink(missing_ok=True)
    except PermissionError:
        # Windows does not delete a read-only file, and a draft has the permissions of the file that it replaces.
        draft.chmod(stat.S_IWRITE)
        draft.unlink()
