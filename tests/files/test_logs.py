import numpy as np
import pytest
from support import CORPUS, needs_corpus

import observer_design as od
from observer_design.files.logs import read_log

PLAIN = "time,temp,power\n0,20.5,1\n1.5,,2\n3,-1250.25,3\n"


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    return read_log(tmp_path / "log.csv", ["temp"], ["power"], **options)


def assert_is_the_log(log):
    assert log.t.tolist() == [0, 1.5, 3]
    assert np.array_equal(log.y, [[20.5, np.nan, -1250.25]], equal_nan=True)
    assert log.u.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\r\n"),
        PLAIN.replace(",", "\t"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        "Run 7, heater test\n\n" + PLAIN.replace("\n", "\n\n,,\n"),
        "# " + PLAIN.replace("-1250.25", '"−1,250.25"'),
        PLAIN.replace("time,temp,power", " TIME (s) , Temp [°C], Power / % "),
        PLAIN.replace("power\n", "power\ns,°C,%\n"),
        "Time (s)  Temp (°C) Power [%]\n0 20.5 1\n1.5   NaN 2\n 3 -1.25025E+3 3",
        'power,t,note,temp\n1,0,"a, b","20,5"\n2,"1,5",,N/A\n3,3,,"-1250,25"',
        "Date,temp,power\n2024-02-29T23:59:59Z,20.5,1\n2024-03-01T01:00:00.5+01,,2\n2024-03-01 00:00:02Z,-1250.25,3",
        "time,temp,power\n2024/01/01 10:00:00,20.5,1\n2024/01/01 10:00:01.5,,2\n2024/01/01 10:00:03,-1250.25,3",
        't,temp,power,note\n0,20.5,1,"two\nlines"\n1.5,,2,a 5" pipe\n3,-1250.25,3,',
        "time temp power\n2024-01-01 10:00:00 20.5 1\n2024-01-01 10:00:01.5 - 2\n2024-01-01 10:00:03 -1250.25 3",
    ],
)
def test_logs_as_people_save_them(tmp_path, text):
    assert_is_the_log(read(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert_is_the_log(read(tmp_path, PLAIN.replace("temp", "temp (°C)"), encoding))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace(",2\n", "\n"), "line 3 has 2 cells.*truncated"),
        (PLAIN.replace(".", ","), "decimal commas between commas"),
        (PLAIN.replace(",", ";").replace("20.5", "20,5"), "decimal comma, but other numbers"),
        ("time\ttemp\tpower\n0\t1,250\t1\n", "ambiguous.*--decimal"),
        ("time,temp,power\n01/02/2024 10:00,1,1\n", "day and which the month"),
        (PLAIN.replace("time", "time (ms)"), "--time-scale"),
        (PLAIN.replace("power\n", "power\nmin,C,W\n"), "--time-scale"),
        ("time,Temp,TEMP,power\n0,1,2,3\n", "'temp' is ambiguous"),
        (PLAIN.replace("temp", "T1"), "output temp.*--outputs.*'T1'"),
        (PLAIN.replace("time", "clock"), "--time"),
        (PLAIN.replace("power", "Q1"), "input power.*--inputs"),
        (PLAIN.replace(",2\n", ",\n"), "line 3.*missing input, at sample 1"),
        (PLAIN.replace("1.5", "4"), "line 4.*backwards"),
        (PLAIN.replace("20.5", "2_0"), "line 2, column 'temp'.*not a number"),
        (PLAIN.replace("20.5", "1e999"), "too large"),
        (PLAIN.replace("\n0,", "\n#DIV/0!,"), "line 2, column 'time'.*not a number"),
        (PLAIN.replace("\n0,", "\nstart,"), "line 2, column 'time'.*not a number"),
        ('t,temp,power,note\n0,20.5,1,"never closed\n1,2,3,\n', "not a readable table"),
        ("time,temp,power\n45352.4166666667,1,1\n45352.4166782407,1,1\n", "spreadsheet's date.*--time-scale"),
        (PLAIN + "\0\0\0", "line 5 is not readable text.*NUL"),
        ("time,temp,power\n", "no samples"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(od.InputError, match=message):
        read(tmp_path, text)


def test_a_windows_byte_in_a_utf8_file(tmp_path):
    (tmp_path / "log.csv").write_bytes(b"20 \xb0C\n" + PLAIN.replace("temp", "wärme").encode())
    assert_is_the_log(read_log(tmp_path / "log.csv", ["wärme"], ["power"]))


def test_options_settle_what_is_ambiguous(tmp_path):
    text = "time (ms)\ttemp\tpower\n500\t1,250\t1\n"
    assert read(tmp_path, text, decimal=",", time_scale=0.001).y.item() == 1.25
    assert read(tmp_path, text, decimal=".", time_scale=0.001).y.item() == 1250
    assert read(tmp_path, text, decimal=".", time_scale=0.001).t.item() == 0.5


@needs_corpus
def test_a_published_log_with_units_and_padding():
    path = CORPUS / "logs" / "tclab_apmonitor_mimo.txt"
    log = read_log(path, ["temperature 1", "Temperature 2"], ["heater_1", "Heater 2"])
    assert np.array_equal(np.vstack([log.t, log.u, log.y]), np.loadtxt(path, delimiter=",", skiprows=1).T[:5])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "text",
    [
        "tag,time,temp,power\n#1 valve,0,20.5,1\n# a comment, with, three, commas\n% v2,1.5,,2\nv3,3,-1250.25,3\n",
        "row,time,temp,power\n1,0,20.5,1\n#2,1,99,9\n3,1.5,,2\n4,3,-1250.25,3\n",
        "id,time,temp,power\n#1,0,20.5,1\n#2,1.5,,2\n#3,3,-1250.25,3\n",
        PLAIN.replace("\n1.5", "\n#1,99,9\n1.5"),
        PLAIN.replace("power", "power,spare,Comment").replace("time", "X_Value"),
        "time temp power comment\n0 20.5 1\n1.5 NaN 2 open\n3 -1250.25 3\n",
        PLAIN.replace(",,", ",unavailable,"),
        PLAIN.replace(",,", ",Unknown,"),
        PLAIN.rstrip(),
        PLAIN.replace("\n", ",\n").rstrip(",\n"),
    ],
)
def test_which_lines_are_rows(tmp_path, text):
    assert_is_the_log(read(tmp_path, text))


@pytest.mark.parametrize("end", ["4", "4,2", "4,2\n", "4,20.5,", "4,20.5,1e", '"4","2', "End of log\n"])
def test_a_last_row_that_is_cut_short_is_left_out(tmp_path, end):
    with pytest.warns(UserWarning, match="line 5, is cut short"):
        assert_is_the_log(read(tmp_path, PLAIN + end))


def test_a_last_number_that_is_cut_short(tmp_path):
    with pytest.warns(UserWarning, match="left out"):
        assert read(tmp_path, "t,power,temp,spare\n0,1,20.5,7\n1,1,20.5,7\n2,1,2").t.tolist() == [0, 1]
    with pytest.warns(UserWarning, match="may be cut short"):
        read(tmp_path, "t,power,temp\n0,1,20.5\n1,1,20.5\n2,1,2")


def test_rows_are_not_lost_or_shifted(tmp_path):
    with pytest.raises(od.InputError, match="line 3, column 'time'"):
        read(tmp_path, PLAIN.replace("1.5", "#####"))
    with pytest.raises(od.InputError, match="line 2 has 3 cells"):
        read(tmp_path, "time temp power spare\n0 1 7\n1 20.5 1 7\n")


def test_a_sensor_without_readings(tmp_path):
    with pytest.warns(UserWarning, match="'temp' has no readings"):
        read(tmp_path, "time,temp,power\n0,,1\n1,NaN,1\n")


def test_a_log_of_many_blocks(tmp_path):
    rows = [f"{k};{k % 7};1" for k in range(40_000)]
    rows[-1] = "39999;1,5;1"
    log = read(tmp_path, "\r\n".join(["time;temp;power", *rows]), "utf-16")
    assert np.array_equal(log.t, np.arange(40_000))
    assert np.array_equal(log.y[0], [*np.arange(39_999) % 7, 1.5])
    rows[31_000] = "31000;x;1"
    with pytest.raises(od.InputError, match="line 31002, column 'temp': 'x'"):
        read(tmp_path, "\n".join(["time;temp;power", *rows]))
