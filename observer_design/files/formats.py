"""Tell a file's format from its content, to choose its reader or to say why there is none."""

import re
import zipfile
from pathlib import Path

from ..errors import InputError

XLSX, PARQUET, MAT, NPZ = "an xlsx workbook", "a Parquet file", "a MAT file", "an NPZ file"
ZIP, JSON = "a zip archive", "JSON"
_PROBED_BYTES = 1024
_UNPACK = "Unpack it first."
_OCTAVE = "In Octave, save a plant with save -v7, and a log as CSV with a header."
_SAVE_AS = "Save a log as xlsx with no password, or as CSV."
# The first bytes of each format, its name, and any remedy of its own.
_BINARY = (
    (rb"PK\x03\x04", ZIP, _UNPACK),
    (rb"PAR[1E][\x00-\x08\x15-\x19]", PARQUET, ""),
    (rb"MATLAB \d\.\d MAT-file", MAT, "In MATLAB, write a log with writetable."),
    (rb"Octave-1-[LB]", "Octave's binary format", _OCTAVE),
    (rb"\x89HDF\r\n", "an HDF5 file, as Octave's save -hdf5 and NetCDF write", _OCTAVE),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", ""),
    (rb"TDS[mh].\x00", "a TDMS file", "npTDMS converts it."),
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or one with a password", _SAVE_AS),
    (rb"(MDF     |UnFinMF )\d\.\d", "an MDF or MF4 file", "asammdf converts it."),
    (rb"\x1f\x8b", "a gzip archive", _UNPACK),
    (rb"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[ \x00]", "an archive", _UNPACK),
    (rb"SQLite format 3\x00", "an SQLite database, or a ROS 2 bag", ""),
    (rb"#ROSBAG V", "a ROS bag", ""),
    (rb"\x89MCAP", "an MCAP file", ""),
    (rb"ULog\x01\x12\x35", "a ULog file", "pyulog's ulog2csv converts it."),
    (rb"\xa3\x95\x80", "an ArduPilot log", ""),
    (rb"LOGG.\x00", "a BLF log of a CAN bus", ""),
    (rb"ARROW1\x00|FEA1\x00|\xff\xff\xff\xff..\x00\x00\x10\x00", "a Feather or Arrow file", ""),
    (rb"\x93NUMPY", "an NPY file, which holds one array with no names", ""),
    (rb"\x80[\x02-\x05][\x95c(}\]]", "a pickle, which could run code", ""),
    (rb"RIFF....WAVE", "a WAV file", ""),
    (rb"%PDF-\d", "a PDF document", ""),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", ""),
)
# A log's title may start like these too.
_TEXT = (
    (rb"# Created by Octave|# name: \S+\s+# type: ", "Octave's text format", _OCTAVE),
    (rb'\s*(\{\s*"|\[\s*[\[{"])', JSON, ""),
    (rb"(?i)\s*<(\?xml|!doctype|html|table)", "XML or HTML", _SAVE_AS),
)
# A name in a zip archive, and the format that it shows.
_ZIPPED = (
    (r"xl/workbook\d*\.xml", XLSX, ""),
    (r"xl/workbook\.bin", "an xlsb workbook", _SAVE_AS),
    (r"META-INF/manifest\.xml", "an OpenDocument file, such as .ods", _SAVE_AS),
    (r"Index/Document\.iwa", "a Numbers document", _SAVE_AS),
    (r"word/document\.xml", "a Word document", ""),
    (r"simulink/.*", "a Simulink model", "Save what linearize returns, with save -v7."),
    (r"[^/]*\.npy", NPZ, ""),
)
_REMEDIES = {name: remedy for _, name, remedy in (*_BINARY, *_TEXT, *_ZIPPED)}


def binary_format(path: Path) -> str | None:
    """The name of the file's format, if it is a known one other than text. A damaged file goes by its ending."""
    start = _start_of(path)
    name = next((name for pattern, name, _ in _BINARY if re.match(pattern, start, re.DOTALL)), None)
    by_ending = {".xlsx": XLSX, ".xlsm": XLSX, ".npz": NPZ, ".parquet": PARQUET}.get(path.suffix.lower())
    if name != ZIP:
        return name or (by_ending if b"\0\0\0\0" in start else None)
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except Exception:  # Damage surfaces as almost any type.
        return by_ending or ZIP
    return next((name for pattern, name, _ in _ZIPPED if any(re.fullmatch(pattern, each) for each in members)), ZIP)


def text_format(path: Path) -> str | None:
    """The name of the format that this text seems to have, if it is no table."""
    start = _start_of(path).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return next((name for pattern, name, _ in _TEXT if re.match(pattern, start)), None)


def wrong_format(name: str, expected: str) -> InputError:
    """The error that refuses a file in the format `name`. `expected` is a sentence that says which are read."""
    return InputError(f"this is {name}. {expected} {_REMEDIES[name]}".strip())


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_PROBED_BYTES)
