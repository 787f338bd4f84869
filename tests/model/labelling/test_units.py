"""Labelled data in other units than the plant's is refused, and other spellings of its units are not."""

import itertools

import numpy as np
import pandas as pd
import pytest

import observer_design as od
from observer_design.model.labelling.agreement import unit_doubt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
# Each line spells one unit.
SPELLINGS = """
°C|degC|deg C|C|celsius|℃|ºC|Degrees Celsius|deg_C|Â°C|° C|oC
°F|degF|F|Fahrenheit|deg. F
K|kelvin|°K
%|percent|pct
rad/s|rad s^-1|rad·s⁻¹|radians per second|rad/sec|rad*s**-1
deg/s|°/s|dps
rpm|RPM|rev/min|U/min
Hz|hertz
mV|millivolts
V|volt|Volts|v
MV|megavolt
µA|uA|μA
m/s²|m/s^2|m/s2|m s-2|ms^-2|m/s/s
km/h|kph
N m|Nm|N·m|N-m|N.m
kPa|KPA|kN/m2
mbar|hPa
L/min|l/min|lpm
m3/h|m³/hr
W/(m K)|W/m/K|W/(m·°C)
mAh|mA h
kΩ|kOhm|kohm
"""
UNITS = [line.split("|") for line in SPELLINGS.strip().split("\n")]


def doubt(label, unit, name="level", stated=()):
    return unit_doubt("y", label, stated, name, unit)


def test_spellings_of_one_unit_agree_and_others_do_not():
    for one, other in itertools.product(UNITS, repeat=2):
        for first, second in itertools.product(one, other):
            if one is other:
                assert doubt("level", first, stated=(second,)) is None
                assert doubt(f"level [{second}]", first) is None
            else:
                with pytest.raises(od.InputError, match="convert the values"):
                    doubt("level", first, stated=(second,))


@pytest.mark.parametrize(
    "label",
    ["T (°F)", "T[F]", "T / degF", "T/°F", "T in °F", "temp_F", "temp_f", "TempF", "temp °F", "temp, °F", "T (°F) avg"],
)
def test_where_a_label_states_its_unit(label):
    assert doubt(label, "°F") is None
    for unit, name in (("°C", "level"), ("", "level (°C)"), ("", "level_C")):
        with pytest.raises(od.InputError, match="(?i)is in (°|deg)?F, but the plant's .* is in °?C"):
            doubt(label, unit, name)


@pytest.mark.parametrize(
    "label", ["V(out)", "V(in)", "V(a)", "I(L1)", "Temp (inlet)", "Temp (in)", "probe_A", "T2", "y[0]", "v_min", "V"]
)
@pytest.mark.parametrize("unit", ["mV", "°C"])
def test_what_is_no_unit(label, unit):
    assert doubt(label, unit) is None


@pytest.mark.parametrize(("label", "unit"), [("flow_l_min", "L/min"), ("torque_N_m", "Nm"), ("n (NTU)", "NTU")])
def test_what_agrees(label, unit):
    assert doubt(label, unit) is None


@pytest.mark.parametrize(
    ("label", "unit"),
    [("n (counts)", "V"), ("u (mv)", "mV"), ("T (deg)", "°C"), ("n (1/s)", "rad/s"), ("q [-]", "%"), ("T (A)", "°C")],
)
def test_what_cannot_be_told(label, unit):
    assert "spell them alike" in doubt(label, unit)


def plant_with(outputs=("temp",), **units):
    bounds = {"w": od.Interval(-1, 1), "v": od.Interval(-1, 1), "x0": od.Interval(0, 1)}
    return od.Plant(([[-1]], [[1]], [[1]]), inputs=["heater"], outputs=outputs, units=units, **bounds)


@pytest.mark.parametrize("wrap", [dict, pd.DataFrame, lambda data: pd.Series(*data.values(), name=min(data))])
@pytest.mark.parametrize("call", ["run", "smooth", "validate"])
def test_labelled_data_in_python(call, wrap):
    plant, t, zeros = plant_with(temp="°C", heater="%"), np.arange(3.0), np.zeros(3)
    method = getattr(od.IntervalObserver(plant), call, lambda *data: od.validate(plant, *data))
    method(t, wrap({"temp (degC)": zeros}), wrap({"heater [percent]": zeros}))
    with pytest.raises(od.InputError, match=r"^y\['temp \(°F\)'\] is in °F, but the plant's 'temp' is in °C"):
        method(t, wrap({"temp (°F)": zeros}), zeros)
    with pytest.raises(od.InputError, match=r"^u\['power \(W\)'\] is in W"):
        method(t, zeros, wrap({"power (W)": zeros}))
    with pytest.warns(UserWarning, match="counts") as caught:
        method(t, wrap({"temp (counts)": zeros}), zeros)
    assert caught[0].filename == __file__


def test_a_unit_in_the_name_of_a_signal():
    observer = od.IntervalObserver(plant_with(["temp (°C)"]))
    assert not observer.run([0, 1], {"other": [50, 50], "Temp [degC]": [0, 0]}).alarms.any()
    with pytest.raises(od.InputError, match="is in °F, but 'temp .°C.' is in °C"):
        observer.run([0, 1], {"other": [0, 0], "temp (°F)": [0, 0]})
