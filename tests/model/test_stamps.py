"""Time in all the forms that Python users hold it in."""

import datetime

import numpy as np
import pandas as pd
import pytest

import observer_design as od

OBSERVER = od.IntervalObserver(od.examples.oscillator())
SECONDS = np.array([0, 0.25, 1, 3600.5])
NAIVE = pd.Timestamp("2025-03-30 00:30") + pd.to_timedelta(SECONDS, "s")
# The clocks go forward by an hour in between.
ZONED = NAIVE.tz_localize("UTC").tz_convert("Europe/Berlin")
FORMS = {
    "DatetimeIndex": NAIVE,
    "with a zone": ZONED,
    "Series with a zone": pd.Series(ZONED),
    "TimedeltaIndex": NAIVE - pd.Timestamp("2025-01-01"),
    "datetime64": NAIVE.to_numpy().astype("datetime64[ms]"),
    "timedelta64": (1000 * SECONDS).astype("timedelta64[ms]"),
    "Timestamps": list(ZONED),
    "datetimes": list(ZONED.to_pydatetime()),
    "timedeltas": [datetime.timedelta(seconds=each) for each in SECONDS],
}


@pytest.mark.parametrize("form", FORMS)
def test_date_times_and_durations_are_seconds_from_the_first(form):
    expected, stamps = OBSERVER.run(SECONDS), FORMS[form]
    bounds = OBSERVER.run(stamps)
    assert np.array_equal(bounds.time, SECONDS) and np.array_equal(bounds.upper, expected.upper)
    for running in (OBSERVER.start(), OBSERVER.start(next(iter(stamps)))):
        upper = [running.step(stamp, None).upper for stamp in stamps]
        assert np.transpose(upper) == pytest.approx(expected.upper, rel=1e-6)
        assert running.time == SECONDS[-1]
        with pytest.raises(od.InputError, match="another kind"):
            running.step(4000.0, None)


def test_nanoseconds_survive():
    assert OBSERVER.run(np.datetime64("2025-01-01", "ns") + np.arange(3)).time.tolist() == [0, 1e-9, 2e-9]


@pytest.mark.parametrize(("t", "message"), [(None, "np.arange"), (NAIVE.insert(1, pd.NaT), r"t\[1\]")])
def test_a_missing_time_is_named(t, message):
    with pytest.raises(od.InputError, match=message):
        OBSERVER.run(t)


def discrete(dt):
    return od.IntervalObserver(od.Plant(([[0.9]], [[1]], [[1]]), dt=dt, w=od.Interval(-1, 1), x0=od.Interval(0, 0)))


ROUNDED = {
    "float32": (0.02, lambda t: t.astype(np.float32)),
    "microseconds": (1 / 30, lambda t: t.round(6)),
    "milliseconds": (1 / 30, lambda t: t.round(3)),
    "cut to milliseconds": (1 / 75, lambda t: np.floor(1000 * t + 1e-7) / 1000),
    "epoch milliseconds": (1 / 30, lambda t: (1.7e9 + t).round(3)),
    "six digits": (1 / 30, lambda t: np.array([float(f"{each:g}") for each in t])),
}


@pytest.mark.parametrize("form", ROUNDED)
def test_a_discrete_plant_takes_rounded_stamps_but_no_missing_row(form):
    dt, rounded = ROUNDED[form]
    observer, exact = discrete(dt), dt * np.arange(900)
    assert np.array_equal(observer.run(rounded(exact)).upper, observer.run(exact).upper)
    running = observer.start(rounded(exact)[0])
    for stamp in rounded(exact):
        running.step(stamp, None)
    for wrong in (np.delete(exact, 500), 1.01 * exact):
        with pytest.raises(od.InputError, match="must advance"):
            observer.run(rounded(wrong))
