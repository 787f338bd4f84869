"""Each field of a MAT file that changes the model is applied or refused, and other variables are left alone."""

import numpy as np
import pytest
import scipy.io

import observer_design as od
from observer_design.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
A, B, C = np.array([[-2.0, 1], [0, -4]]), np.array([[0.0], [3]]), np.array([[1.0, 0]])
LOOSE = {"A": A, "B": B, "C": C}


def number(value):
    return np.array([[float(value)]])


def names(*texts):
    cell = np.empty((len(texts), 1), dtype=object)
    for row, text in enumerate(texts):
        cell[row, 0] = np.array([text])
    return cell


def matlab_object(class_name, **properties):
    matio = pytest.importorskip("matio", reason="the extra [mat] is not installed")
    return matio.utils.matclass.MatlabOpaque(properties, class_name)


def ss(data=None, **properties):
    fields = {"a": A, "b": B, "c": C, "d": number(0), "e": np.zeros((0, 0)), "Ts": number(0)} | (data or {})
    return matlab_object("ss", Data_=matlab_object("ltipack.ssdata", **fields), **properties)


@pytest.fixture
def load(tmp_path):
    def load(**variables):
        if any(hasattr(value, "classname") for value in variables.values()):
            pytest.importorskip("matio").save_to_mat(str(tmp_path / "p.mat"), variables, version="v7")
        else:
            scipy.io.savemat(tmp_path / "p.mat", variables)
        return od.load_plant(tmp_path / "p.mat")

    return load


def assert_is_the_plant(plant, dt=0):
    assert all(np.array_equal(getattr(plant, key), value) for key, value in LOOSE.items())
    assert plant.dt == dt
    assert not plant.D.any()


def test_an_object_is_complete(load):
    script = {"dt": number(0.1), "Ts": number(2), "E": 2 * np.eye(2), "a": number(1), "b": number(2), "c": number(3)}
    own = {"UserData": {"Ts": number(5), "delay": number(1), "x0": number(1)}, "TimeUnit_": np.array(["seconds"])}
    system = ss({"StateName": names("Lag", "Lag"), "x0": np.zeros((2, 1))}, **own)
    plant = load(sys=system, G=matlab_object("tf", Variable=np.array(["s"])), u0=number(1), **script)
    assert_is_the_plant(plant)
    assert plant.states == ("Lag_1", "Lag_2")


def test_a_workspace_s_other_variables_are_left_alone(load):
    others = {"e": np.ones((1, 9)), "d": np.ones((1, 9)), "h": np.ones((1, 9)), "u_lower": 0, "delay": 3, "x0": [1, 1]}
    assert_is_the_plant(load(**LOOSE, **others, params={"a": 1, "b": 2, "delay": 1}))
    assert_is_the_plant(load(sys=LOOSE | {"Ts": 0.5, "x0": [1, 1]}, dt=0.01, params={"a": 1, "b": 2}), dt=0.5)
    assert_is_the_plant(load(**LOOSE, dt=0.5, w_lower=-1, w_upper=1), dt=0.5)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (LOOSE | {"dt": 0.5, "steps": 100}, "dt makes the plant discrete"),
        ({"sys": LOOSE, "dt": 0.5}, "dt makes the plant discrete"),
        ({"sys": LOOSE, "Ts": 0.5}, "read as continuous, but Ts is ambiguous"),
        (LOOSE | {"sys": LOOSE | {"Ts": 0.5}}, "sys has the same A and is discrete"),
        (LOOSE | {"d": 0.3}, "d was taken for the matrix D"),
        (LOOSE | {"E": 2e11}, "not taken for a descriptor"),
        ({"sys": LOOSE | {"y0": 20}}, "sys.y0 was not applied"),
    ],
)
def test_doubts(load, variables, message):
    with pytest.warns(UserWarning, match=message):
        load(**variables)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"sys": ss({"y0": number(2)})}, "y0 is an offset"),
        (lambda: {"sys": ss({"x0": np.ones((2, 1))})}, "x0 is an offset"),
        (lambda: {"sys": LOOSE | {"Offsets": {"dx": [0, 1]}}}, "Offsets.dx is an offset"),
        (lambda: {"sys": ss({"Delay": {"Output": number(1)}})}, "time delay"),
        (lambda: {"sys": ss({"Delay": {"Internal": number(0)}})}, "time delay"),
        (lambda: LOOSE | {"InputDelay": 2}, "time delay"),
        (lambda: {"sys": LOOSE | {"TimeUnit": "weeks"}}, "TimeUnit is weeks"),
        (lambda: {"sys": matlab_object("zpk", Variable=np.array(["s"]))}, r"class zpk.*ss\(sys\)"),
        (lambda: {"fit": matlab_object("idss", Ts=number(1))}, r"class idss.*ss\(fit\)"),
        (lambda: {"sys": matlab_object("uss", IC=ss())}, "class uss"),
    ],
)
def test_refusals(load, make, message):
    with pytest.raises(od.InputError, match=message):
        load(**make())


def test_a_plant_in_hours_runs_only_on_hours(load, tmp_path, capsys):
    with pytest.raises(od.InputError, match="TimeUnit is hours.*chgTimeUnit"):
        load(sys=LOOSE | {"TimeUnit": "hours"}, x0_lower=-1, x0_upper=1, v_lower=-1, v_upper=1)
    (tmp_path / "log.csv").write_text("time,y[0]\n0,0\n360,0\n720,0\n", "utf-8")
    command = ["run", str(tmp_path / "p.mat"), str(tmp_path / "log.csv")]
    assert main(command) == 2
    assert "--time-scale" in capsys.readouterr().err
    assert main([*command, "--time-scale", str(1 / 3600)]) == 0
    assert "a span of 0.2 " in capsys.readouterr().out


def test_the_units_of_a_model(load):
    plant = load(sys=ss(OutputName=names("level"), OutputUnit=names("cm"), InputUnit=names("V")))
    assert plant.units == {"level": "cm", "u[0]": "V"}
    assert load(model=LOOSE | {"outputs": names("h"), "units": {"h": "cm"}}).units == {"h": "cm"}
    with pytest.warns(UserWarning, match="units was not read"):
        assert_is_the_plant(load(**LOOSE, units="SI"))
