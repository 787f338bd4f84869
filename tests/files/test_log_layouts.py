"""Logs whose header, units, clocks or rows could be misread: each gives the right values, a warning or an error."""

import warnings

import numpy as np
import pytest

import observer_design as od
from observer_design.files.logs import read_log

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = "0,20,20.5\n1,30,21\n2,40,21.5\n"
PLAIN = "time,heater,temp\n" + ROWS
UNITS = {"temp": "°C", "heater": "%"}


@pytest.fixture
def read(tmp_path):
    def read(text, output="temp", **options):
        (tmp_path / "log.csv").write_text(text, "utf-8")
        return read_log(tmp_path / "log.csv", [output], ["heater"], signals=["temp", "heater"], **options)

    return read


def assert_is_the_log(log):
    assert (log.t.tolist(), log.u.tolist(), log.y.tolist()) == ([0, 1, 2], [[20, 30, 40]], [[20.5, 21, 21.5]])


def table(header, row, *columns):
    """The log's three rows in this form, with {t}, {u}, {y}, and {0} and so on for further columns."""
    values = zip([0, 1, 2], [20, 30, 40], [20.5, 21, 21.5], *columns, strict=True)
    return "\n".join([header, *(row.format(*more, t=t, u=u, y=y) for t, u, y, *more in values), ""])


@pytest.mark.parametrize(
    "text",
    [
        table("time\theater\tWater temp\tHumidity\t", "{t}\t{u}\t{y}\t35\tok"),
        table("time;heater;Water temp;Humidity;", "{t};{u};{y};35;7"),
        table("time,heater,Water temp,Humidity,", "{t},{u},{y},35,ok"),
        table("time|heater|Water temp", "{t}|{u}|{y}|"),
        table("time;heater;Water temp;air,temp,1,2", "{t},0;{u},0;{y};3").replace(".", ","),
        table("time  heater  Water temp  Humidity", "{t} {u} {y} 35"),
        table("time  heater  Water temp  Humidity", "{t:<6}{u:<8}{y:<12}35        ok"),
        table("time heater Water temp Humidity", "{t:>4}{u:>7}{y:>11}       35"),
        table("time heater Water temp Air humidity", "{t:<5}{u:<7}{y:<11}35"),
        table('time heater "Water temp"', "{t} {u} {y}"),
        table("time\theater\tWater temp", "{t} {u} {y}"),
        table("time  heater  state  Water temp", "{t} s  {u} %  pump on  {y} °C"),
    ],
)
def test_a_name_with_spaces_stays_whole(read, text):
    assert_is_the_log(read(text, "Water temp"))
    with pytest.raises(od.InputError, match="output temp.*'Water temp'"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        table("time heater temp", "{t}\t{u}\t{y}"),
        table("time heater temp", "{t}\t\t{u}\t\t{y}"),
        table("time heater\ttemp", "{t} {u}\t{y}"),
        table("# time heater temp", "{t},{u},{y}"),
        table("# time,heater,temp", "{t} {u} {y}"),
        table("time,\theater,\ttemp", "{t},\t{u},\t{y}"),
        table("Time, s;Heater, %;Temp, °C", "{t},0;{u},0;{y}").replace(".", ","),
        table("Date       Time     heater temp", "2024-01-13 10:00:0{t}     {u}  {y}"),
        table("time,heater,temp\nTime (s),Heater,Temp (°C)", "{t},{u},{y}"),
        table("time heater  temp", "{t} {u} {y}"),
        table("time heater temp", "{t},0 {u},0 {y}").replace(".", ","),
        table("time heater temp a,b", "{t},0 {u},0 {y} 1").replace(".", ","),
        table("time,heater,temp,bytes,tags", "{t},{u},{y},01 02 03 04 05 06,a;12345678"),
        table("time\theater\ttemp\tbytes", "{t}\t{u}\t{y}\t01 02 03"),
        table("| time | heater | temp |\n|---|---|---|", "| {t} | {u} | {y} |"),
        "Exported time 10:00, start time 09:00\n" + PLAIN,
        "time,time,time\n" + PLAIN,
        "time against temp\n" + PLAIN,
        "Date,2024-01-01,Temp,25\nOperator,Ada\n" + PLAIN,
        "Temp (min),3,Temp (max),90\n" + PLAIN,
        '{"rig": 7}\n' + PLAIN,
        table("time,heater,temp\n# time, temp, heater: see notes", "{t},{u},{y}"),
        table("time,heater,temp", "0d 00:00:0{t},{u} %,{y} °C"),
        table("time heater temp", "0d 00:00:0{t} {u}% {y}°C"),
        table("time;heater;temp", "0h 0m {t}s;{u}%;{y} degC").replace(".", ","),
        table("time,heater,temp", "1.00:00:0{t},{u},{y} {0}", ["°C", "degC", "C"]),
        table("time,heater,temp\n,%,°C", "{t},{u},{y}"),
        table("time,heater,temp\nTS,percent,Deg C\n,Smp,Smp", "{t},{u},{y}"),
        table("time heater temp\n[s] [%] [deg C]", "{t} {u} {y}"),
    ],
)
def test_forms_that_are_read(read, text):
    assert_is_the_log(read(text, units=UNITS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("time,heater,temp,state", "7,{t},{u},{y},ok"), "line 2 has 5 cells.*Name every column"),
        (table("time,heater,temp,", "{t},{u},{y}").replace(".", ","), "decimal commas"),
        ("time against temp\n" + table("time,heater,T1", "{t},{u},{y}"), "output temp.*'T1'"),
        ("Start time 1, end time 2\n" + table("time,heater,T1", "{t},{u},{y}"), "output temp.*'T1'"),
        (PLAIN + "# time,temp,heater\n3,22,50\n", "line 5 is a header.*another order"),
        (PLAIN.replace("\n1,", "\n\0\0\n1,"), "line 3 .*NUL"),
        (table("time,heater,temp", "{t},{u},{y} {0}", ["°C", "°F", "°C"]), "line 3.*unit °F, but line 2 has °C"),
        (table("time,heater,temp", "{t},{u},{y}{0}", ["", "", " mV"]), "line 4.*unit mV, but line 2 has none"),
        (table("time,heater,temp", "{t},{u},{y}k"), "not a number"),
        (table("time,heater,temp (V)", "{t},{u},{y} mV"), "is in mV, but its heading is in V"),
    ],
)
def test_forms_that_are_refused(read, text, message):
    with pytest.raises(od.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("time  heater  Water temp  Humidity", "{t} {u} {y} 35 1"), "'Water temp' was read as 2 names"),
        (table("time,heater,Air, dry,temp,Humidity", "{t},{u},9,{y},35"), "6 names, but the rows have 5"),
        (table("time heater temp\ns °F", "{t} {u} {y}"), "units on line 2 were not compared"),
        (table("time,heater,temp", "{t},{u},{y} NTU"), "'NTU' was taken for a unit"),
    ],
)
def test_forms_that_are_in_doubt(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "time,heater,temp (°F)\n" + ROWS,
        "time,heater,temp\ns,%,°F\n" + ROWS,
        "time,heater,temp\n,[%],[°F]\n" + ROWS,
        "time,heater,temp\n# s,%,°F\n" + ROWS,
        "time,heater,temp\n#units,%,°F\n" + ROWS,
        "time,heater,temp (°F)\ntime,heater,temp\n" + ROWS,
        "time,heater,temp\ntime,heater,temp (°F)\n" + ROWS,
        "s,%,°F\ntime,heater,temp\n" + ROWS,
        "time,heater,temp\nclock,input,sensor\ns,%,°F\n" + ROWS,
        table("heater,time,temp\n%,s,°F", "{u},{t},{y}"),
        table("time heater temp\ns % deg F", "{t} {u} {y}"),
        table("time,heater,temp", "{t},{u},{y} °F"),
    ],
)
def test_units_are_compared_wherever_they_stand(read, text):
    with pytest.raises(od.InputError, match="is in (°|deg)F, but the plant's 'temp' is in °C"):
        read(text, units=UNITS)
    for units in ({}, {"temp": "fahrenheit"}):
        assert_is_the_log(log := read(text, units=units))
        assert log.units[0].endswith("F")


@pytest.mark.parametrize(
    ("header", "second"),
    [
        ("Time,heater,Time_1,temp", "Time_1"),
        ("Time,heater,Time.1,temp", "Time.1"),
        ("Time,heater,Time,temp", "3"),
        ("t,heater,t2,temp", "t2"),
        ("time,heater,t_temp,temp", "t_temp"),
        ("time,heater,temp time,temp", "temp time"),
        ("time,heater,timestamp,temp", "timestamp"),
        ("Time (heater),heater,Time (temp),temp", "Time (temp)"),
    ],
)
@pytest.mark.parametrize("times", [[0, 10, 20], [0.5, 1.5, 2.5], [0, 1.01, 2]])
def test_a_signal_with_its_own_time_column(read, header, second, times):
    with pytest.raises(od.InputError, match="hold different times, and 'temp'.*--time"):
        read(table(header, "{t},{u},{0},{y}", times))
    assert read(table(header, "{t},{u},{0},{y}", times), time=second, time_scale=1.0).t.tolist() == times
    assert_is_the_log(read(table(header, "{t},{u},{t}.0,{y}")))


@pytest.mark.parametrize(
    "text",
    [
        table("heater,Time,temp,Time_1", "{u},{t},{y},{t}0"),
        table("time,t_heater,temp,heater", "{t},{t}0,{y},{u}"),
        table("time,heater,time,temp", "10:00:0{t},{u},10:00:1{t},{y}"),
        table("time,heater,time,temp", "2024-03-13 10:00:0{t},{u},2024-03-14 10:00:0{t},{y}"),
        table("Date,Time,heater,Date,Time,temp", "2024-03-13,10:00:0{t},{u},2024-03-14,10:00:0{t},{y}"),
        table("time,heater,time_1,temp\ns,%,ms,°C", "{t},{u},{t},{y}"),
        table("time,heater,time_1,temp", "{t},{u},{0},{y}", [0, 2, ""]),
    ],
)
def test_other_layouts_with_a_time_for_each_signal(read, text):
    with pytest.raises(od.InputError, match="hold different times"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        table("time,heater,timestamp,temp", "{t},{u},2024-03-13 10:00:0{t}.{t},{y}"),
        table("time,heater,timestamp,temp", "{t},{u},170000000{t},{y}"),
        table("Time (s),heater,Time (ms),temp", "{t},{u},{t}000,{y}"),
        table("time,DateTime,Step time,heater,temp", "{t},13/03/2024 10:00:0{t},{0},{u},{y}", [5, 0, 1]),
        table("time,heater,temp,time_1,humidity", "{t},{u},{y},{t}0,35"),
        table("time,T1,T_heater,heater,t_room,temp", "{t},{y},{y},{u},{0},{y}", [20, 19, 21]),
        table("time,heater,time1,humidity,time2,temp", "{t},{u},{t}0,35,{t},{y}"),
        table("Date,Time,heater,Date,Time,temp", "2024-03-13,10:00:0{t},{u},2024-03-13,10:00:0{t},{y}"),
        table("time,heater,time step,temp", "{t},{u},1,{y}"),
    ],
)
def test_a_second_time_that_changes_nothing(read, text):
    assert_is_the_log(read(text))


def test_a_second_time_that_may_be_something_else(read):
    with pytest.warns(UserWarning, match="'time' was taken for the time.*'cpu time'"):
        assert_is_the_log(read(table("time,heater,cpu time,temp", "{t},{u},{0},{y}", [0, 7, 8])))


def long_log(column, keys, times, readings):
    rows = (f"{t},{key},20,{y}" for t, key, y in zip(times, keys, readings, strict=False))
    return "\n".join([f"time,{column},heater,temp", *rows, ""])


@pytest.mark.parametrize(
    ("column", "keys", "times", "readings"),
    [
        ("sensor", ["tank", "room"] * 4, range(8), [20, 21] * 4),
        ("place", ["tank", "room"] * 4, range(8), [20] * 8),
        ("place", "aaabaaabaaab", range(12), [20, 20.1, 20, 25] * 3),
        ("where", [1, 2, 2, 1, 1, 2], [0, 0, 1, 1, 2, 2], [20] * 6),
        ("depth", [0.5, 1.5] * 2, [0, 0, 1, 1], [20] * 4),
        ("from", ["28A", "29A"] * 2, range(4), [20] * 4),
        ("box", [7, 8, 9] * 3, range(9), [20, 22, 24] * 3),
        ("Device ID", [7, 7, 7, 8, 8, 8], range(6), [20] * 6),
    ],
)
def test_long_form(read, column, keys, times, readings):
    text = long_log(column, keys, times, readings)
    with pytest.warns(UserWarning, match=f"long form.*'{column}'.*--where \"?{column}={keys[0]}"):
        read(text)
    log = read(text, where=[(column.upper(), str(keys[0]))])
    chosen = np.array(list(keys)) == keys[0]
    assert np.array_equal([log.t, log.y[0]], np.array([times, readings])[:, chosen])


@pytest.mark.parametrize(
    ("column", "keys", "readings"),
    [
        ("status", ["fine", "warm"] * 4, [20, 21] * 4),
        ("valve", ["open", "closed"] * 4, [20] * 8),
        ("part", "aaaabbbbaaaabbbb", [20] * 4 + [25] * 4 + [20] * 4 + [25] * 4),
        ("what", ["", "", "stirred", "", "", "stirred", "", ""], [20, 20, 25] * 3),
        ("count", [0, 1, 2, 3] * 4, range(16)),
        ("raw", [7, 8, 7, 7, 8, 7, 8, 8], [20, 21, 20, 20, 21, 20, 21, 21]),
        ("id", range(8), range(8)),
        ("sensor", ["tank"] * 8, range(8)),
        ("sensor", ["tank", "pump"] * 4, [20, ""] * 4),
    ],
)
def test_an_ordinary_column_is_no_sign_of_long_form(read, column, keys, readings):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*was not read, but varies between rows")
        read(long_log(column, keys, range(99), readings))


def test_blocks_and_the_refusals_of_where(read):
    text = long_log("place", "aaabbb", [0, 1, 2] * 2, range(6))
    with pytest.raises(od.InputError, match="line 5.*backwards.*--where place=a"):
        read(text)
    assert read(text, where=[("place", "b")]).y.tolist() == [[3, 4, 5]]
    for where, message in (
        ([("place", "c")], "never holds 'c'. It holds 'a' and 'b'"),
        ([("room", "a")], "names no column.*'place'"),
        ([("place", "a"), ("temp", "5")], "never with the others"),
    ):
        with pytest.raises(od.InputError, match=message):
            read(text, where=where)
    for slip in ("", "A", "a."):
        with pytest.warns(UserWarning, match=f"'{slip}' in column 'place', as on line 3, were left out"):
            read(text.replace("1,a", f"1,{slip}"), where=[("place", "a")])
