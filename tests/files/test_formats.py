"""Workbooks and Parquet files as logs, units in plant files, and the names of formats that are not read."""

import datetime
import gzip
import io
import json
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io

import observer_design as od
from observer_design.files.logs import read_log

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HEADER = ["time", "heater", "temp"]
ROWS = [[0, 20, 20.125], [1.5, 30, None], [3, 40, 21.1]]
START = datetime.datetime(2024, 3, 30, 23, 59, 59)
STEPS = [datetime.timedelta(seconds=row[0]) for row in ROWS]
PLANT = {"A": [[-1.0]], "B": [[1.0]], "C": [[1.0]], "inputs": ["heater"], "outputs": ["temp"]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.dat"


def read(path, **options):
    return read_log(path, ["temp"], ["heater"], **options)


def assert_is_the_log(log):
    assert (log.t.tolist(), log.u.tolist()) == ([0, 1.5, 3], [[20, 30, 40]])
    assert np.array_equal(log.y, [[20.125, np.nan, 21.1]], equal_nan=True)


def workbook(path, formats=(), **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for column, number_format in dict(formats).items():
            for cell in sheet[column]:
                cell.number_format = number_format
    book.save(path)
    return path


def zipped(parts):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def rewritten(path, *changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in changes:
        assert any(old in content for content in parts.values())
        parts = {name: content.replace(old, new) for name, content in parts.items()}
    path.write_bytes(zipped(parts))
    return path


def with_column(column, values):
    return [HEADER, *([*row[:column], value, *row[column + 1 :]] for row, value in zip(ROWS, values, strict=True))]


@pytest.mark.parametrize(
    ("rows", "formats"),
    [
        ([HEADER, *ROWS], {}),
        ([["Test of time; 1,2"], [], [None, *HEADER], [None, "s", "%", "°C"], *([None, *row] for row in ROWS)], {}),
        ([["time", "heater", "temp\n(°C)"], [*ROWS[0], None, 'a "note"\n', 5], *ROWS[1:], [None] * 4 + ["end"]], {}),
        (with_column(0, [START + step for step in STEPS]), {}),
        (with_column(0, STEPS), {}),
        (with_column(0, [(86399 + row[0]) / 86400 for row in ROWS]), {"A": "h:mm:ss"}),
        (
            [
                ["Date", *HEADER],
                *([(START + s).date(), (START + s).time(), *r[1:]] for s, r in zip(STEPS, ROWS, strict=True)),
            ],
            {},
        ),
        (with_column(1, [0.2, 0.3, 0.4]), {"B": "0.0%"}),
        (with_column(2, ["20.125", "#N/A", "21.1"]), {}),
        ([HEADER, *ROWS], {"B": '0"%"', "C": '0.0 "°C"'}),
    ],
)
def test_workbooks(path, rows, formats):
    assert_is_the_log(read(workbook(path, formats, notes=[["x"]], data=rows), units={"heater": "%", "temp": "°C"}))


def test_what_a_workbook_leaves_in_doubt(path):
    with pytest.warns(UserWarning, match="20% is 20 and not 0.2"):
        read(workbook(path, {"B": "0%"}, data=[HEADER, *ROWS]))
    with pytest.raises(od.InputError, match="is in °F"):
        read(workbook(path, {"C": "0.0\\ \\°\\F"}, data=[HEADER, *ROWS]), units={"temp": "°C"})
    with pytest.raises(od.InputError, match="line 3, column 'temp': '#DIV/0!'"):
        read(workbook(path, data=with_column(2, [1, "#DIV/0!", 1])))
    assert_is_the_log(read(workbook(path, data=with_column(2, [20.125, None, "21,1"])), decimal=","))


def test_formulas(path):
    rows = with_column(2, [20.125, None, "=1+20.1"])
    for saved in (b"<v />", b"<v>0</v>"):
        with pytest.raises(od.InputError, match="line 4, column 'temp'.*no saved result"):
            read(rewritten(workbook(path, data=rows), (b"</f><v />", b"</f>" + saved)))
    assert_is_the_log(read(rewritten(workbook(path, data=rows), (b"</f><v />", b"</f><v>21.1</v>"))))


def test_several_sheets(path):
    workbook(path, first=[HEADER, [0, 0, 0]], second=[HEADER, *ROWS])
    with pytest.raises(od.InputError, match="'first' and 'second' each.*--sheet"):
        read(path)
    with pytest.raises(od.InputError, match="no sheet: 'third'.*'second'"):
        read(path, sheet="third")
    assert_is_the_log(read(path, sheet="second"))
    with pytest.raises(od.InputError, match="sheet 'data'.*output temp.*'T1'"):
        read(workbook(path, notes=[["x"]], data=[["time", "T1"], [0, 1]]))


@pytest.mark.parametrize("size", [b"A1:A1", b"A1:XFD1048576"])
def test_the_size_that_a_sheet_declares_is_ignored(path, size):
    assert_is_the_log(read(rewritten(workbook(path, data=[HEADER, *ROWS]), (b"A1:C4", size))))


@pytest.mark.parametrize(
    "rows",
    [
        b" " * 2**24,
        b'<row r="2000000000"><c><v>1</v></c></row>',
        b"".join(b'<row><c r="XFD%d"><v>1</v></c></row>' % row for row in range(5, 3000)),
    ],
    ids=["packed", "long", "wide"],
)
def test_a_workbook_that_expands_too_far(path, rows):
    with pytest.raises(od.InputError, match="too large"):
        read(
            rewritten(workbook(path, data=[HEADER, *ROWS]), (b"</row></sheetData>", b"</row>" + rows + b"</sheetData>"))
        )


def parquet(path, **columns):
    pa, pq = (pytest.importorskip(name) for name in ("pyarrow", "pyarrow.parquet"))
    pq.write_table(pa.table(dict(zip(HEADER, zip(*ROWS, strict=True), strict=True)) | columns), path)
    return path


def test_the_types_of_parquet(path):
    pa = pytest.importorskip("pyarrow")
    stamps = [START + step for step in STEPS]
    for columns in (
        {"temp": pa.array([20.125, np.nan, 21.1], pa.float32()), "list": [[1], [], None], "note": ["a\tb", '"', None]},
        {"temp": pa.array(["20.125", None, "21.1"]).dictionary_encode(), "heater": pa.array([20, 30, 40], pa.uint8())},
        *({"time": pa.array(stamps, pa.timestamp(unit, "Europe/Paris"))} for unit in ("ms", "us", "ns")),
        *({"time": pa.array(STEPS, pa.duration(unit))} for unit in ("ms", "ns")),
        {"time": [(datetime.datetime.min + step).time() for step in STEPS]},
    ):
        assert_is_the_log(read(parquet(path, **columns)))
    assert read(parquet(path, heater=[True, False, True])).u.tolist() == [[1, 0, 1]]
    with pytest.raises(od.InputError, match="column 'temp'.*not a number"):
        read(parquet(path, temp=[[1], [2], [3]]))


def test_the_index_of_a_frame_in_parquet(path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(ROWS, columns=HEADER).set_index("time")
    for index in (frame.index, pd.DatetimeIndex([START + step for step in STEPS])):
        frame.set_axis(index).to_parquet(path)
        assert_is_the_log(read(path))
    frame.set_axis(pd.RangeIndex(4, 10, 2, name="time")).to_parquet(path)
    assert read(path).t.tolist() == [4, 6, 8]
    frame.set_axis(pd.period_range("2024", periods=3, freq="min", name="time")).to_parquet(path)
    with pytest.raises(od.InputError, match="column 'time'"):
        read(path)


def test_units_in_the_fields_of_parquet(path):
    pa, pq = (pytest.importorskip(name) for name in ("pyarrow", "pyarrow.parquet"))
    table = pq.read_table(parquet(path))
    pq.write_table(table.cast(table.schema.set(2, pa.field("temp", pa.float64(), metadata={"Unit": "°F"}))), path)
    with pytest.raises(od.InputError, match="is in °F"):
        read(path, units={"temp": "°C"})


def test_parquet_that_expands_too_far(path):
    pa = pytest.importorskip("pyarrow")
    with pytest.raises(od.InputError, match="too large"):
        read(parquet(path, **dict.fromkeys(HEADER, pa.nulls(12_000_000, pa.int8()))))
    texts = pa.table({"time": np.arange(3000), "temp": pa.chunked_array([pa.array(["x" * 10**5] * 100)] * 30)})
    pytest.importorskip("pyarrow.parquet").write_table(
        texts, path, use_dictionary=False, column_encoding={"temp": "DELTA_BYTE_ARRAY"}
    )
    with pytest.raises(od.InputError, match="too large"):
        read_log(path, ["temp"], [])
    # Written out, this note would take 10 GB.
    count = 10_000
    note = pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), ["x" * 10**6])
    assert len(read(parquet(path, note=note, **dict.fromkeys(HEADER, np.arange(count)))).t) == count


@pytest.mark.parametrize("name", ["log.xlsx", "log.parquet"])
def test_damage_and_a_missing_extra(tmp_path, name, monkeypatch):
    path = tmp_path / name
    whole = (workbook(path, data=[HEADER, *ROWS]) if "xlsx" in name else parquet(path)).read_bytes()
    for content in (
        whole[: len(whole) // 2],
        whole[:-9],
        whole[:4] + bytes(len(whole) // 2) + whole[len(whole) // 2 + 4 :],
    ):
        path.write_bytes(content)
        with pytest.raises(od.InputError, match="damaged or truncated"):
            read(path)
    path.write_bytes(whole)
    for module in ("openpyxl", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(od.InputError, match=r"extra \[tables\].*pip install"):
        read(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"# Created by Octave 9.2.0\n# name: A\n# type: scalar\n-1\n", "Octave's text.*save -v7"),
        (b"Octave-1-L\0\1\0\0\0A", "Octave's binary.*save -v7"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5.*save -v7"),
        (b"TDSm\x0e\0\0\0", "TDMS"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls.*as xlsx"),
        (b"MDF     4.10    \0", "MF4"),
        (b"SQLite format 3\0", "SQLite"),
        (b"#ROSBAG V2.0\n", "ROS bag"),
        (b"\x89MCAP0\r\n", "MCAP"),
        (b"ULog\x01\x12\x35\x01", "ULog"),
        (b"ARROW1\0\0", "Feather"),
        (b"%PDF-1.7\n", "PDF"),
        (b"<html><table>", "HTML"),
        (gzip.compress(b"time,temp", mtime=0), "gzip.*Unpack"),
        (zipped({"log.csv": "time,temp"}), "zip archive.*Unpack"),
        (zipped({"META-INF/manifest.xml": ""}), r"\.ods"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(tmp_path, content, message):
    for name, load in (("log.csv", read), ("plant.mat", od.load_plant), ("plant.toml", od.load_plant)):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(od.InputError, match=message):
            load(tmp_path / name)


def save_plant(path, **entries):
    entries = PLANT | entries
    if path.suffix == ".json":
        path.write_text(json.dumps(entries, indent=1), "utf-8")
    else:
        np.savez(path, **entries) if path.suffix == ".npz" else scipy.io.savemat(path, entries)
    return path


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("p.json", {"temp": "°C", "heater": "%"}),
        ("p.npz", [["temp", "°C"], ["heater", "%"]]),
        ("p.mat", {"temp": "°C", "heater": "%"}),
        ("p.mat", np.array([["temp", "°C"], ["heater", "%"]], dtype=object)),
    ],
)
def test_units_in_plant_files(tmp_path, name, units):
    path = save_plant(tmp_path / name, units=units)
    with pytest.raises(od.InputError, match=f"(?i)this is (an? )?{path.suffix[1:]}.*export it as CSV"):
        read(path)
    assert od.load_plant(path.rename(tmp_path / "plant")).units == {"temp": "°C", "heater": "%"}
    with pytest.raises(od.InputError, match="units.*'temp'"):
        od.load_plant(save_plant(path, units=units, outputs=["level"]))


def test_units_in_toml(tmp_path):
    text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in PLANT.items())
    (tmp_path / "p.toml").write_text(f'{text}[units]\ntemp = "°C"\n', "utf-8")
    assert od.load_plant(tmp_path / "p.toml").units == {"temp": "°C"}
    for wrong in ('units = "°C"', 'units = ["°C", "%"]', "[units]\ntemp = 1", '[units]\ntemp = "K"\nsample_time = 1'):
        (tmp_path / "p.toml").write_text(text + wrong, "utf-8")
        with pytest.raises(od.InputError, match="units"):
            od.load_plant(tmp_path / "p.toml")
