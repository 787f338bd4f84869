"""What a log says beside its signals, in other columns, titles, sheets or metadata, is never passed over."""

import pandas as pd
import pytest

import observer_design as od
from observer_design.files.logs import read_log
from observer_design.model.stamps.scale import PlantTime

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
UNITS = {"temp": "°C", "heater": "%"}
CLOCK = ["10:00:00", "10:00:01", "10:00:02", "10:00:03"]
PLAIN = {"time": [0, 1, 2, 3], "heater": [20, 30, 40, 50], "temp": [20.5, 21, 21.5, 22]}


def table(**columns):
    return pd.DataFrame(PLAIN | columns).to_csv(index=False)


@pytest.fixture
def read(tmp_path):
    def read(text=None, output="temp", inputs=("heater",), **options):
        if text is not None:
            (tmp_path / "log").write_text(text, "utf-8", newline="")
        return read_log(tmp_path / "log", [output], inputs, signals=["temp", "heater"], **{"units": UNITS} | options)

    return read


def assert_is_the_log(log):
    assert [log.t.tolist(), *log.u.tolist(), *log.y.tolist()] == list(PLAIN.values())


def night(*times):
    return [f"2024-03-31 {time}" for time in times]


@pytest.mark.parametrize(
    "text",
    [
        table(time=CLOCK, ms=0, delay_ms=[3, 9, 4, 7], tz="CET"),
        table(millis=[5000, 6000, 7000, 8000]),
        table(time=night("01:59:58 CET", "01:59:59 CET", "03:00:00 CEST", "03:00:01 CEST")),
        table(time=night("01:59:58 CDT", "01:59:59 CDT", "01:00:00 CST", "01:00:01 CST")),
        table(time=night("00:59:58 GMT", "00:59:59Z", "02:00:00 BST", "02:00:01+01:00")),
        table(time=[f"{time}Z" for time in CLOCK], tz=["EST", "EST", "EDT", "EDT"]),
        table(Unit="degC"),
        table(Unit="A"),
        table(run=["r1", "r2", "r3", "r4"], crc="YES", temp_age_s=0, direction="FWD", voltage=[1, 2, 3, 4]),
        table(crc=[17, 203, 96, 4], spare="", seen=night(*CLOCK)),
        ",Input,Measured,Simulated\n" + table(model=20),
        "Operator,Kim,\n" + table(),
        table(outside=[50, 51, 53, 57], Unit="°F"),
        table(Quality="Good", valid=True, error=[0.5, 0, 1, 2], status="HEAT", town="Baden"),
        table(humidity=[30, 32, 31, 35], humidity_quality=["Good", "Good", "Bad", "Bad"]),
        "Min,20,20.5\nAmbient temp,70,°F\nPressure unit,bar\nPhase,A,C\nUnits,%,°C\n\n" + table(),
        "+--+--+\n" + table().replace(",", " | ").replace("\n", "\n+----+----+\n"),
    ],
)
def test_what_changes_nothing(read, text):
    assert_is_the_log(read(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (table(time=time, **{name: [0, 300, 600, 0]}), f"'{name}' seems to hold fractions of a second.*Join")
            for name in ("ms", "Millitm", "stamp.nsecs", "SubSec")
            for time in (CLOCK, range(4))
        ),
        (table(time=CLOCK, zone=["EST", "EST", "EDT", "EDT"]), "'zone' changes from 'EST' to 'EDT' on line 4"),
        (table(time=CLOCK, utc_offset=[60, 60, 60, 120]), "'utc_offset' changes from '60' to '120' on line 5"),
        (table(time=CLOCK, half=["AM", "AM", "PM", "PM"]), "'half' changes"),
        (table(time=night("01:59:58", "01:59:59", "03:00:00", "03:00:01")), "line 4.*an hour late.*offset"),
        (table(time=[140058, 140059, 140100, 140101]), "line 4.*follows 140059.*hh:mm:ss"),
        (table().replace("temp", "temp\nSequence,%,°C"), "seems to be a counter.*--time-scale"),
        ("Temp was logged in deg F.\n" + table(), "read in °C, but the log has deg F"),
        ("CH1,heater,%\nCH2,temp,K\n\n" + table(), "the log has K in 'CH2,temp,K'"),
        ("# Units: °F\n\n" + table(), "the log has °F"),
        (table(Unit="counts"), "seems to be in 'counts'"),
        (table(q=["Good", "BadNoData", "BadNoData", "Good"]), "'q' marks 2 row.*'BadNoData', first on line 3.*Empty"),
        (table(is_valid=[1, 1, 0, 1]), "marks 1 row.*line 4"),
        (table(sensor_fault=[False, False, False, True]), "marks 1 row.*line 5"),
        (table(crc=["YES", "YES", "NO", "YES"]), "'crc' marks 1 row.*'NO', first on line 4"),
        (table(Retrieval=["Raw", "Interpolated", "Raw", "Raw"]), "'Retrieval' marks 1 row.*'Interpolated'"),
        (table(Retrieval="Interpolated"), "'Retrieval' marks 4 row"),
        (table(temp_age_s=[0, 1, 0, 1]), "'temp_age_s' marks 2 row.*line 3"),
        (table(direction=["FWD", "REV", "REV", "FWD"]), "'direction' was not read.*'FWD' and 'REV'.*sign"),
        (table(dir=[1, 0, 0, 1]), "'dir' was not read.*sign"),
        (table(Herkunft=["Messung", "Ersatz", "Messung", "Messung"]), "'Herkunft' was not read, but varies"),
        (table(level=list("LLHH")), "'level' was not read, but varies"),
        (",Input,Simulated,Measured\n" + table(TC1=20), "line 1 was not read.*'temp' as 'Simulated'"),
        (",Input (%),Model (°C)\n" + table(), "line 1 was not read.*'temp' as 'Model'"),
        ("Time,Min,Max\n" + table(), "line 1 was not read.*'temp' as 'Max'"),
        (",Soll,,Ist\n" + table(TC1=20), "line 1 was not read.*'(heater|temp)' as 'Soll'"),
        (table().replace("temp", "temp\ns,%,°C\n,Smp,Avg"), "line 3 was not read.*'temp' as 'Avg'"),
        (table(Quality=[192, 192, 0, 192]), "different codes: '192' and '0'"),
    ],
)
def test_warnings(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


def test_text_that_starts_late(read):
    rows = [f"{time},20,21,{'x' * (time == 1500)}\n" for time in range(2000)]
    with pytest.warns(UserWarning, match="'mark' was not read"):
        read("".join(["time,heater,temp,mark\n", *rows]))


@pytest.mark.parametrize("number_format", ['0.00,"°C"', "#,##0,,", "0,.0", "#,##0.0", '0.0", dry"'])
def test_a_number_format_that_divides(read, tmp_path, number_format):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in ([*PLAIN, "spare"], *zip(*PLAIN.values(), range(4), strict=True)):
        book.active.append(row)
    for row in book.active["C2:D5"]:
        row[0].number_format, row[1].number_format = number_format, "0.0,"
    book.save(tmp_path / "log")
    if number_format in ("#,##0.0", '0.0", dry"'):
        assert_is_the_log(read())
    else:
        with pytest.raises(od.InputError, match="line 2, column 'temp'.*divides it by 1000.*General"):
            read()


def test_a_bad_reading_that_was_emptied(read):
    read(table(temp=[20, None, 21, 22], Quality=["Good", "Bad", "Good", "Good"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Y_Unit_Label,%,°F\nChannels,2\n\n" + table(), "'temp' is in °F"),
        ("Scale,%,°F\nProbe,1,1\n" + table(), "'temp' is in °F"),
        (table(Unit="°F"), "'temp' is in °F"),
        (table(scale="K"), "'temp' is in K"),
        (table(heater_unit="W", temp_unit="°C"), "'heater' is in W"),
        ("time,unit,temp,unit,heater\n0,°F,70,%,5\n", "'temp' is in °F"),
        ("time,unit,temp,heater\n0,ms,20,5\n", "time is in milliseconds"),
        (table(Range=["°C", "degC", "K", "K"]), "unit of 'temp' changes from °C to K in column 'Range', on line 4"),
        (table(time=range(140000, 140004)).replace("time", "time (hhmmss)"), "clock's digits.*hh:mm:ss"),
        (table(time=night("01:00:00 CET", "01:00:01 EST", "02:00:00 CET", "03:00:00 CET")), "line 3.*time zone"),
        (table(time=["59:58.0", "59:59.0", "00:00.0", "00:01.0"]), "line 4.*with their hours(?!.*Sort)"),
        (table(time=[5, 6, 0, 1], No=range(4)), "--where COLUMN=VALUE"),
        (table() + table(), "line 6.*repeats the header"),
        (table() + "Data\n" + table(), "line 6.*holds no sample.*keep only one table"),
        (table() + "Mean,35,21\n", "line 6.*'Mean' is not a number.*remove the line"),
        (table().replace("temp", r"\\PC\T"), r"'\\\\PC\\T'"),
        (table().replace("temp", "x" * 99), r"'x{80}\.\.\.'"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(od.InputError, match=message):
        read(text)


def test_a_count_of_samples(read):
    with pytest.warns(UserWarning, match="count samples.*--time-scale 0.01"):
        read(table(), plant_time=PlantTime(0.01))
    with pytest.raises(od.InputError, match="count samples.*--time-scale 0.002"):
        read(table(), plant_time=PlantTime(0.002))
    assert read(table(), plant_time=PlantTime(0.5), time_scale=0.5).t.tolist() == [0, 0.5, 1, 1.5]


def test_signals_in_rows_of_their_own(read):
    rows = [f"{t},sensor.{name},20,{unit}\n" for name, unit in UNITS.items() for t in range(3)]
    text = "".join(["time,entity,state,unit\n", *rows])
    for output in ("temp", "state"):
        with pytest.raises(od.InputError, match="pivot"):
            read(text, output)
    assert read(text, "state", [], where=[("entity", "sensor.temp")]).units == ("°C",)
    with pytest.warns(UserWarning, match="only one row"):
        read(table(No=range(4)), where=[("No", "2")])


@pytest.mark.parametrize("attrs", [{"units": {"temp": "degF"}}, {"temp": {"unit": "degF"}}, {"temp": "degF"}])
def test_units_in_the_attrs_of_a_frame(read, tmp_path, attrs):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(PLAIN)
    frame.attrs = attrs
    frame.to_parquet(tmp_path / "log")
    with pytest.raises(od.InputError, match="is in degF"):
        read()
    frame.attrs = {"temp_unit": "degF"}
    frame.to_parquet(tmp_path / "log")
    with pytest.warns(UserWarning, match="the log has degF"):
        read()


@pytest.mark.parametrize(
    ("state", "other", "message"),
    [
        ("hidden", [["time", "heater", "T1"], [0, 1, 2]], "'data' was read, though it is hidden.*'more'"),
        ("visible", [["Part 2"], [4, 50, 22]], "'more' has rows like those of 'data' but no header"),
    ],
)
def test_other_sheets(read, tmp_path, state, other, message):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in (("data", [list(PLAIN), *zip(*PLAIN.values(), strict=True)]), ("more", other)):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book["data"].sheet_state = state
    book.save(tmp_path / "log")
    with pytest.warns(UserWarning, match=message):
        read()
    assert_is_the_log(read(sheet="data"))


def placed(text):
    """A log with this text in each place that the reader passes over."""
    head, *rows = table().splitlines(keepends=True)
    return {
        "line 1": f"{text}\n{table()}",
        "line 4": "".join([head, *rows[:2], f"# {text}\n", *rows[2:]]),
        "line 6": f"{table()}% {text}\n",
        "column 'Note'": table(Note=["", "", text, ""]),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((text, "a scale") for text in ("Scale factor,1,0.1", "ScaleFactor;1;0,1", "temp x10", "1.0e+03 *")),
        *((text, "a scale") for text in ("Values are raw ADC counts", "CH2_gain=20", "temp in tenths of a degree")),
        *((text, "an offset") for text in ("gain=1, offset=-40", "Sensor has a 2 s delay", "Relative to ambient")),
        *((text, "a sign") for text in ("Polarity: reversed", "Invert,ON", "sign = -1")),
        *((text, "invalid readings") for text in ("missing_value = -99.9", "0 = no data", "_FillValue: 1e20")),
        *((text, "the log has degF") for text in ("Units: heater %, temp degF", "All values in degF")),
        ("time in ms", "'time' was read in seconds, but the log has ms"),
    ],
)
def test_text_that_changes_the_numbers_is_quoted_wherever_it_stands(read, text, message):
    for place, log in placed(text).items():
        with pytest.warns(UserWarning, match=message) as caught:
            assert_is_the_log(read(log))
        assert [text in str(each.message) and place in str(each.message) for each in caught] == [True]


@pytest.mark.parametrize(
    "text",
    [
        *("Raw data export", "Calibration run 3", "Gain scheduling test, rig 2", "Inverted pendulum", "Night shift 2"),
        *("Last calibration: 2024-03-01 10:00:00", "Small-scale reactor 4", "UTC offset +2", "Full scale 10 V"),
        *("Scale factor,1,1.0", "Gain;1,0;1,0", "gain=1, offset=0", "Invert: off", "Polarity normal", "not scaled"),
        *("Missing values: NaN", "Time constant 5 min", "Time,Min,Max,Mean", "Recorded in K building", "Size 10x10"),
        *("Bench 2 gain test", "Heater 2 calibration", "Calibration March 2024", "Model RX10"),
    ],
)
def test_ordinary_text_gives_no_warning(read, text):
    for log in placed(text).values():
        assert_is_the_log(read(log))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Channel,Gain,Offset\nheater,1,0\ntemp,1,-40\n\n" + table(), "line 3 speaks of an offset.*'temp,1,-40'"),
        (table(temp_scale=0.1), "column 'temp_scale' speaks of a scale"),
        (table().replace("temp", "temp (°C)") + "# temp is now in K\n", "the log has K"),
        (table(heater=[20, -99.9, 40, 50]), "line 3, column 'heater': '-99.9' may be a code for no value"),
        *((table(temp=[20, 21, code, 22]), "line 4.*code for no value") for code in (85, -127, 65535, 9.9e37)),
        (table(**{"temp.1": 5}), r"'temp' \(column 3\) was read, but 'temp.1' \(column 4\)"),
        (table(device_us=[0, 500_000, 1_000_000, 1_500_000]), "'time' and 'device_us'.*different times"),
    ],
)
def test_more_that_was_passed_over(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


def test_what_only_looks_like_a_code_or_a_clock(read):
    read("Channel,Gain,Offset\nheater,1,0\ntemp,1,0\n\n" + table(heater=[0, 0, 85, 85], temp=[83, 84, 85, 84]))
    read(table(heater=[0, 500, 999, 700], device_us=[7, 1_000_007, 2_000_007, 3_000_007], speed_m_s=[0, 2, 4, 6]))


def test_a_common_factor_is_no_truncation(read):
    with pytest.raises(od.InputError, match=r"line 2.*speaks of a scale: '1.0e\+01 \*'"):
        read("time heater temp\n 1.0e+01 *\n\n0 2 2.05\n0.1 3 2.1\n")


def test_columns_by_their_numbers(read):
    text = "Oven\ntime,heater,temp,temp\n0,20,5,6\n"
    with pytest.raises(od.InputError, match="ambiguous.*--outputs the column's number"):
        read(text)
    log = read(text, "4", ["2"], time="1")
    assert (log.u.item(), log.y.item()) == (20, 6)
    assert read(table(**{"temp.1": 5}), "3").output_columns == ("temp",)
    with pytest.raises(od.InputError, match="no header"):
        read("0,20,5\n10,30,6\n", "3", ["2"], time="1")


@pytest.mark.parametrize("time", [[0, 0.1, 0.2, 0.3], [f"2024-05-21T14:00:00.{ms:03}" for ms in (0, 17, 34, 51)]])
def test_a_short_step_that_no_unit_explains(read, time):
    with pytest.warns(UserWarning, match="though the plant is read every 1. .*--time-scale 1 if"):
        read(table(time=time), plant_time=PlantTime(1))


def test_long_form_explains_a_short_step(read):
    with pytest.warns(UserWarning, match="long form") as caught:
        read(table(device=list("abab")), plant_time=PlantTime(2))
    assert len(caught) == 1


@pytest.mark.parametrize("sheet", [None, "Sheet"])
def test_text_all_over_a_workbook(read, tmp_path, sheet):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in (list(PLAIN), *zip(*PLAIN.values(), strict=True)):
        book.active.append(row)
    book.active["E3"] = "gain 10"
    book.active["C1"].comment = openpyxl.comments.Comment("Offset 5", "lab")
    book.properties.description = "Leads reversed"
    book.create_sheet("Channels").append(["temp", "°F"])
    book.save(tmp_path / "log")
    with pytest.warns(UserWarning) as caught:
        assert_is_the_log(read(sheet=sheet))
    told = " ".join(str(each.message) for each in caught)
    assert all(text in told for text in ("line 3 speaks of a scale", "Offset 5", "Leads reversed", "sheet 'Channels'"))


def test_a_number_in_the_attrs_of_a_frame(read, tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(PLAIN)
    frame.attrs = {"temp": {"scale_factor": 0.1}}
    frame.to_parquet(tmp_path / "log")
    with pytest.warns(UserWarning, match="the metadata speaks of a scale.*0.1"):
        read()
