"""The time in a log: its text, its unit and its rounding."""

from decimal import Decimal

import numpy as np
import pytest

import observer_design as od
from observer_design.files.logs import read_log
from observer_design.model.stamps import as_times
from observer_design.model.stamps.scale import PlantTime

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def read(tmp_path):
    def read(header, stamps, delimiter=";", **options):
        lines = [f"{header}{delimiter}level", *(f"{stamp}{delimiter}1" for stamp in stamps)]
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_log(tmp_path / "log.csv", ["level"], [], **options)

    return read


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("03/13/2023 09:00:00", "03/14/2023 09:00:01", 86401),
        ("12.03.2023 23:59:59,5", "13.03.2023 00:00:00", 0.5),
        ("3/13/23 11:59:59 PM", "3/14/23 12:00:01 AM", 2),
        ("30/04/23 23:59", "01/05/23 00:01", 120),
        ("28-Feb-2024 12:00:00", "01-Mar-2024 12:00:00", 172800),
        ("Mar 3, 2023 11:59:00 am", "Mar 3, 2023 12:00:00 pm", 60),
        ("2023-03-26 01:59:59+01:00", "2023-03-26 03:00:00+02:00", 1),
        ("2023-03-26 01:00:00-0130", "2023-03-26 02:30:01 UTC", 1),
        ("20230326T015959", "20230326T020000.25", 1.25),
        ("2023-03-26T00:00:00.000000001", "2023-03-26T00:00:00.000000004", 3e-9),
        ("2023-03-26", "2023-03-27", 86400),
        ("0 days 23:59:59", "1 days 00:00:00.5", 1.5),
        ("23:59:59", "1 day, 0:00:01", 2),
        ("23:59:59", "24:00:01", 2),
        ("11:59:59 AM", "12:00:01 PM", 2),
        ("09:59.5", "10:00.0", 0.5),
        ("PT0S", "PT1M0.5S", 60.5),
        ("0 sec", "0,25 sec", 0.25),
        ("0ms", "250ms", 0.25),
        ("0 min", "1.5 min", 90),
        ("0 µs", "2 s", 2),
    ],
)
def test_the_text_of_stamps(read, first, second, seconds):
    assert read("time", [first, second]).t.tolist() == [0, seconds]


@pytest.mark.parametrize(
    ("header", "stamps", "options"),
    [
        ("Date;Time", ["2023-03-13;08:00:00", "2023-03-14;08:00:05"], {}),
        ("Date;Time", ["2023-03-13;08:00:00", "2023-03-14;08:00:05"], {"time": "Date"}),
        ("Time;Datum", ["08:00:00;13.03.2023", "08:00:05;14.03.2023"], {}),
        ("Date;Time", ["20230313;8:00 AM", "20230314;8:00:05 AM"], {}),
        ("Date;Time", ["2023-03-13 00:00:00;08:00:00", "2023-03-14 00:00:00;08:00:05"], {}),
        ("Date;Time", ["2023-03-13;08:00:00", "2023-03-14;32:00:05"], {}),
        ("Date;Time", ["03/04/2023;08:00:00", "04/04/2023;08:00:05"], {"date_order": "dmy"}),
        ("time", ["03/04/2023 08:00:00", "03/05/2023 08:00:05"], {"date_order": "mdy"}),
        ("Date Time", ["2023-03-13 08:00:00", "2023-03-14 08:00:05"], {"delimiter": " "}),
        ("Time", ["3/13/2023 8:00:00 AM", "3/14/2023 8:00:05 AM"], {"delimiter": " "}),
    ],
)
def test_dates_count(read, header, stamps, options):
    assert read(header, stamps, **options).t.tolist() == [0, 86405]


def test_a_date_that_stays_the_same_need_not_be_understood(read):
    assert read("Date;Time", ["03/04/2023;08:00:00", "03/04/2023;08:00:05", ";08:00:06"]).t.tolist() == [0, 5, 6]


@pytest.mark.parametrize(
    ("header", "stamps", "message"),
    [
        ("Date;Time", ["03/04/2023;08:00:00", "04/04/2023;08:00:05"], "ambiguous.*--date-order"),
        ("time", ["23/03/13 08:00:00", "23/03/14 08:00:00"], "ambiguous.*--date-order"),
        ("time", ["13/03/2023 08:00:00", "03/14/2023 08:00:00"], "line 3.*no date in the order"),
        ("Day;Time", ["Mon;08:00:00", "Tue;08:00:05"], "line 2.*has no date"),
        ("time", ["23:59:59", "00:00:01"], "backwards.*add the date"),
        ("time", ["10:00", "10:01"], "hours and minutes, or minutes and seconds"),
        ("time", ["2023-03-13T08:00:00Z", "2023-03-13T08:00:01"], "line 3.*time zone"),
        ("time", ["2023-03-13T08:00:00", ""], "line 3.*missing time"),
        ("time", ["0 ms", "5"], "line 3.*no unit"),
        ("time", ["1600000000000000001", "1.6e18"], "line 3.*every digit"),
        ("Time [µs]", [0, 5], "--time-scale: 1e-06"),
    ],
)
def test_refusals(read, header, stamps, message):
    with pytest.raises(od.InputError, match=message):
        read(header, stamps)


def test_long_stamps_keep_every_digit(read):
    log = read("time", [1600000000123456789 + step for step in (0, 1, 30)], time_scale=1e-9)
    assert (log.origin, log.t.tolist()) == (Decimal("1600000000.123456789"), [0, 1e-9, 3e-8])
    log = read("time", ["1600000000.123456789", "1600000000.123456799"])
    assert (log.origin, log.t.tolist()) == (Decimal("1600000000.123456789"), [0, 1e-8])


@pytest.mark.parametrize(
    ("header", "stamps", "sample_time", "factor"),
    [
        ("time", [0, 20, 40], 0.02, "0.001"),
        ("time", [0, 50000, 100000], 0.02, "1e-06"),
        ("time", [16 * 10**17, 16 * 10**17 + 2 * 10**7], 0.02, "1e-09"),
        ("time", [0, 3600, 7200], 1, "0.00027777"),
        ("time", ["00:00:00", "01:00:00"], 1, "0.00027777"),
        ("TimeUS", [0, 20, 40], 2e-5, "1e-06"),
        ("t_min", [0, 0.5, 1], 30, "60"),
        ("time", ["0 min", "2 min"], 2, "60"),
    ],
)
def test_a_step_far_from_the_sample_time_is_refused_with_the_factor(read, header, stamps, sample_time, factor):
    with pytest.raises(od.InputError, match=f"--time-scale:? {factor}"):
        read(header, stamps, plant_time=PlantTime(sample_time))
    read(header, stamps, plant_time=PlantTime(sample_time), time_scale=1.0)


@pytest.mark.parametrize(
    ("header", "stamps", "plant", "message"),
    [
        ("time", [16 * 10**11, 16 * 10**11 + 1], PlantTime(), "look like milliseconds"),
        ("time", [16 * 10**14, 16 * 10**14 + 1], PlantTime(), "look like microseconds"),
        ("time", [16 * 10**17, 16 * 10**17 + 1], PlantTime(), "look like nanoseconds"),
        ("time", [0, 20, 40], PlantTime(), "look like milliseconds"),
        ("time", [0, 500, 1001], PlantTime(slowest_time_constant=900), "look like milliseconds"),
        ("time_ms", [0, 1, 2], PlantTime(), "name suggests milliseconds"),
        ("time", [0, 0.5, 1], PlantTime(30), "--time-scale 60"),
        ("time", ["00:00:00", "00:10:00"], PlantTime(1), "usual step is 600 seconds"),
        ("time", [0, 0, 0, 1, 1, 1], PlantTime(), "repeat the stamp"),
        ("time", np.round(np.arange(9) / 60, 3), PlantTime(1 / 60), "were rounded"),
    ],
)
def test_doubtful_stamps_get_a_warning(read, header, stamps, plant, message):
    with pytest.warns(UserWarning, match=message):
        read(header, stamps, plant_time=plant)


def test_likely_stamps_get_none(read):
    read("time", [0, 60, 120], plant_time=PlantTime(slowest_time_constant=900))
    read("time", [16 * 10**8, 16 * 10**8 + 10])
    read("time", [0, 1, 2, 90000], plant_time=PlantTime(1))
    read("time", [0, 100, 200], plant_time=PlantTime(1))
    read("Time (min)", [0, 1, 2], plant_time=PlantTime(1, unit="minutes"))


@pytest.mark.parametrize(
    ("dt", "text"),
    [
        (1 / 60, "{:.3f}".format),
        (1 / 60, "{:g}".format),
        (0.01, lambda time: str(np.float32(time / 0.01) * np.float32(0.01))),
        (0.01, lambda time: f"{float(np.float32(time)):.9g}"),
    ],
)
def test_a_discrete_plant_takes_rounded_stamps_but_no_missing_row(read, dt, text):
    t = read("time", [text(dt * k) for k in range(3000)], plant_time=PlantTime(dt, is_discrete=True)).t
    as_times(t, dt)
    with pytest.raises(od.InputError, match="must advance"):
        as_times(np.delete(t, 2000), dt)
