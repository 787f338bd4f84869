import csv
import io
import json
import sys
import tomllib
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import CORPUS, needs_corpus

import observer_design as od
from observer_design.cli import commands, main
from observer_design.cli.scenario import typical_step

OSCILLATOR = {"A": [[1, 2], [-3, -2]], "B": [[-1], [0.5]], "C": [[1, 0]], "sample_time": 0.05}
OSCILLATOR |= {"w_lower": -1, "w_upper": 1, "v_lower": -0.1, "v_upper": 0.1, "x0_lower": -2, "x0_upper": 2}
OSCILLATOR |= {"states": ["=1+1", "rate"], "inputs": ["force"], "outputs": ["gauge"]}
T = 0.05 * np.arange(100)


@pytest.fixture(autouse=True)
def truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.json").write_text(json.dumps(OSCILLATOR), "utf-8")
    Path("mass.json").write_text(json.dumps(OSCILLATOR | {"A": [[0, 1], [0, 0]]}), "utf-8")
    truth = od.simulate(od.load_plant("plant.json"), T, np.sin(T), seed=0)
    for name, offset in (("log.csv", 0), ("fault.csv", 5 * (T > 3))):
        columns = np.column_stack([T, np.sin(T), truth.outputs[0] + offset])
        np.savetxt(name, columns, delimiter=",", header="Time,Force,Gauge", comments="")
    return truth


def test_design_exit_codes(capsys, monkeypatch):
    assert main(["design", "plant.json", "--alpha", "3.9"]) == 0
    assert "Verification passed" in capsys.readouterr().out
    assert main(["design", "plant.json", "--alpha", "4.1", "--json"]) == 1
    reason = od.check_feasibility(od.load_plant("plant.json"), alpha=4.1).reason
    assert json.loads(capsys.readouterr().out) == {
        "format_version": 1,
        "feasible": False,
        "alpha": 4.1,
        "reason": reason,
    }
    assert main(["design", "plant.json", "--alpha", "-1"]) == 2
    assert main(["design", "absent.json"]) == 2
    for error in (od.SolverError, ZeroDivisionError):

        def fail(*arguments, error=error, **options):
            raise error

        monkeypatch.setattr(commands, "design_gain", fail)
        assert main(["design", "plant.json"]) == 3


@pytest.mark.parametrize(
    "plant", [[], ["mass.json"], pytest.param([str(CORPUS / "plants" / "ctdsx_l1011.npz")], marks=needs_corpus)]
)
def test_demo(plant, capsys):
    assert main(["demo", *plant]) == 0
    printed = capsys.readouterr().out
    assert "stayed inside" in printed
    assert ("goes on with design_observer" in printed) == (plant == ["mass.json"])
    assert Path("observer-design-demo.png").read_bytes().startswith(b"\x89PNG")


def test_run_writes_every_digit_and_no_formula(truth):
    assert main(["run", "plant.json", "log.csv", "--out", "out.csv", "--plot", "out.png"]) == 0
    with Path("out.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["time", "'=1+1_lower", "'=1+1_upper", "rate_lower", "rate_upper", "gauge_alarm"]
    bounds = od.design_observer(od.load_plant("plant.json")).run(T, truth.outputs, np.sin(T))
    assert np.array_equal(np.array(rows, dtype=float).T[[1, 3]], bounds.lower)
    assert Path("out.png").stat().st_size


def test_run_exits_with_one_on_an_alarm(capsys):
    assert main(["run", "plant.json", "fault.csv", "--time", "Time", "--outputs", "Gauge", "--inputs", "Force"]) == 1
    printed = capsys.readouterr()
    assert "t = 3.05 from sensor gauge" in printed.err
    assert "".join(printed).count("outside their predicted intervals") == 1
    assert "No alarms" not in printed.out


def test_run_with_a_saved_gain(truth, capsys):
    main(["design", "plant.json", "--json"])
    printed = capsys.readouterr().out
    Path("gain.json").write_text(printed, encoding="utf-16")
    assert main(["run", "plant.json", "log.csv", "--gain", "gain.json", "--out", "out.csv"]) == 0
    observer = od.IntervalObserver(od.load_plant("plant.json"), json.loads(printed)["L"])
    assert np.array_equal(
        np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, 4], observer.run(T, truth.outputs, np.sin(T)).upper[1]
    )
    for change, message in (
        ({"format_version": 2}, "Upgrade"),
        ({"format_version": "1"}, "without quotes"),
        ({"outputs": ["other"]}, "other outputs"),
    ):
        Path("gain.json").write_text(json.dumps(json.loads(printed) | change), "utf-8")
        assert main(["run", "plant.json", "log.csv", "--gain", "gain.json"]) == 2
        assert message in capsys.readouterr().err


def test_a_gain_file_of_format_version_1_still_opens():
    Path("gain.json").write_text(
        '{"format_version": 1, "feasible": true, "alpha": 0.0, "decay_rate": 1.4384, "method": "lmi", "solver": "SCS",'
        ' "states": ["=1+1", "rate"], "outputs": ["gauge"], "L": [[6.0], [-2.0]], "P": [[1.0, 0.0], [0.0, 2.0]]}',
        "utf-8",
    )
    assert main(["run", "plant.json", "log.csv", "--gain", "gain.json"]) == 0


def test_run_never_overwrites_an_input():
    before = Path("log.csv").read_bytes()
    for name in ("log.csv", "./plant.json", "absent/out.csv", "."):
        assert main(["run", "plant.json", "log.csv", "--out", name]) == 2
    assert main(["run", "plant.json", "log.csv", "--out", "both.png", "--plot", "both.png"]) == 2
    assert Path("log.csv").read_bytes() == before


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_run_never_overwrites_an_input_through_a_link(link):
    before = Path("log.csv").read_bytes()
    try:
        getattr(Path("link.csv"), link)("log.csv")
    except OSError as error:  # On Windows, a symbolic link needs a privilege.
        pytest.skip(f"this user or file system cannot make the link: {error}")
    assert main(["run", "plant.json", "log.csv", "--out", "link.csv"]) == 2
    assert Path("log.csv").read_bytes() == before


def test_a_failed_write_leaves_the_old_output(monkeypatch):
    def fill_the_disk(bounds, truth, path):
        path.write_text("half", "utf-8")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(commands, "save_picture", fill_the_disk)
    Path("out.csv").write_text("old", "utf-8")
    before = sorted(Path().iterdir())
    assert main(["run", "plant.json", "log.csv", "--out", "out.csv", "--plot", "out.png"]) == 2
    assert sorted(Path().iterdir()) == before
    assert Path("out.csv").read_text("utf-8") == "old"


def test_each_command_says_how_it_read_its_files(capsys):
    main(["run", "plant.json", "log.csv"])
    printed = capsys.readouterr().out
    for part in ("continuous, read every 0.05", "100 rows from 0 to 4.95", "gauge from 'Gauge'", "force from 'Force'"):
        assert part in printed
    Path("steps.json").write_text(json.dumps(OSCILLATOR | {"A": [[0.5, 0], [0, 0.5]], "dt": 0.05}), "utf-8")
    for command in ("design", "demo"):
        main([command, "steps.json"])
        assert "discrete, dt = 0.05" in capsys.readouterr().out
    main(["design", "steps.json", "--json"])
    printed = capsys.readouterr()
    assert json.loads(printed.out)["feasible"]
    assert "discrete, dt = 0.05" in printed.err


def test_nanosecond_stamps(capsys):
    rows = [f"{1600000000000000007 + 50_000_000 * k},0,{5 * (k == 3)}" for k in range(5)]
    Path("ns.csv").write_text("\n".join(["time,force,gauge", *rows]), "utf-8")
    assert main(["run", "plant.json", "ns.csv"]) == 2
    assert "--time-scale 1e-09" in capsys.readouterr().err
    assert main(["run", "plant.json", "ns.csv", "--time-scale", "1e-9", "--out", "out.csv"]) == 1
    assert "t = 1600000000" in capsys.readouterr().err
    assert Path("out.csv").read_text("utf-8").splitlines()[2].startswith("1600000000.050000007,")


def test_an_alarm_at_a_unix_time_keeps_its_digits(capsys):
    rows = [f"{1600000000 + 0.05 * k:.2f},0,{5 * (k == 3)}" for k in range(5)]
    Path("unix.csv").write_text("\n".join(["time,force,gauge", *rows]), "utf-8")
    assert main(["run", "plant.json", "unix.csv"]) == 1
    printed = capsys.readouterr()
    assert "from 1600000000 to 1600000000.2, a span of 0.2 " in printed.out
    assert "t = 1600000000.15 " in printed.err


def test_another_node_is_not_the_output(capsys):
    Path("node.json").write_text(json.dumps(OSCILLATOR | {"outputs": ["I(R1)"]}), "utf-8")
    Path("node.txt").write_text("time\tforce\tI(R2)\n0\t0\t0\n", "utf-8")
    assert main(["run", "node.json", "node.txt"]) == 2
    assert "the output I(R1)" in capsys.readouterr().err


def test_a_brief_record_is_not_designed_for_at_its_own_step():
    plant = od.load_plant("plant.json")
    assert typical_step(plant, 1e-10 * np.arange(30)) > 1e-6
    for A in ([[-1, 0], [0, -1e5]], [[0, 1], [0, 0]]):
        assert typical_step(od.Plant((A, plant.B, plant.C)), 1e-10 * np.arange(30)) == pytest.approx(1e-3)
    assert typical_step(plant, 1e-6 * np.arange(10**5)) == 1e-6
    Path("brief.csv").write_text("\n".join(["time,force,gauge", *(f"{k}e-10,0,0" for k in range(30))]), "utf-8")
    assert main(["run", "plant.json", "brief.csv", "--out", "out.csv"]) == 0
    assert 0.1 <= np.loadtxt("out.csv", delimiter=",", skiprows=1)[-1, 2] < 0.1001


def test_too_little_memory_is_named(monkeypatch, capsys):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr(commands, "design_observer", exhaust)
    assert main(["run", "plant.json", "log.csv"]) == 2
    assert "more memory than is free. Split the log" in capsys.readouterr().err


def test_a_folder_that_cannot_be_written_is_refused_first(monkeypatch, capsys):
    def deny(*_, **__):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "touch", deny)
    assert main(["run", "plant.json", "log.csv", "--out", "out.csv"]) == 2
    printed = capsys.readouterr()
    assert "out.csv: its folder cannot be written" in printed.err
    assert not printed.out


def test_a_command_leaves_the_process_as_it_was(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    backend = plt.get_backend()
    plt.switch_backend("svg")
    try:
        figure = plt.figure()
        before = list(warnings.filters), warnings.showwarning, plt.get_fignums()
        assert main(["demo", "plant.json"]) == 0
        assert main(["run", "plant.json", "fault.csv", "--plot", "out.png"]) == 1
        with pytest.raises(SystemExit):
            main(["--help"])
        assert (warnings.filters, warnings.showwarning, plt.get_fignums()) == before
        assert (plt.get_backend(), stream.errors) == ("svg", "strict")
        plt.close(figure)
    finally:
        plt.switch_backend(backend)


def test_smooth_and_skip_alarms(truth):
    rows = np.loadtxt("log.csv", delimiter=",", skiprows=1)[:30]
    rows[20, 2] += 10
    np.savetxt("spike.csv", rows, delimiter=",", header="Time,Force,Gauge", comments="")
    widths = []
    for flags in (["--skip-alarms"], ["--skip-alarms", "--smooth"]):
        assert main(["run", "plant.json", "spike.csv", "--out", "bounds.csv", *flags]) == 1
        columns = np.loadtxt("bounds.csv", delimiter=",", skiprows=1).T
        lower, upper = columns[1:5:2], columns[2:5:2]
        assert np.flatnonzero(columns[5]).tolist() == [20]
        assert np.all((lower <= truth.states[:, :30]) & (truth.states[:, :30] <= upper))
        widths.append((upper - lower).sum())
    assert widths[1] < 0.7 * widths[0]


def test_validate(capsys):
    assert main(["validate", "plant.json", "log.csv"]) == 0
    rows = np.loadtxt("fault.csv", delimiter=",", skiprows=1) + np.array([1.7e9, 0, 0])
    np.savetxt("late.csv", rows, fmt=["%.2f", "%.17g", "%.17g"], delimiter=",", header="Time,Force,Gauge", comments="")
    assert main(["validate", "plant.json", "late.csv", "--scale", "v"]) == 1
    assert "on v, most strained at t = 170000000" in capsys.readouterr().out
    assert main(["validate", "plant.json", "absent.csv"]) == 2


def test_a_log_with_long_stamps_keeps_all_its_warnings(capsys):
    Path("limited.json").write_text(json.dumps(OSCILLATOR | {"limits_lower": -np.inf, "limits_upper": -1.9}), "utf-8")
    rows = [f"{1700000000 + k}.000000001,0,{50 * (k == 2)}" for k in range(4)]
    Path("long.csv").write_text("\n".join(["Time,Force,Gauge", *rows]), "utf-8")
    assert main(["run", "limited.json", "long.csv", "--skip-alarms", "--time-scale", "1"]) == 1
    errors = capsys.readouterr().err
    assert "first at t = 1700000002 " in errors and "were skipped" in errors
    assert "outside its limits" in errors and "t counts from 1700000000.000000001" in errors


def test_hold_and_targets():
    plant, u = od.load_plant("plant.json"), 200.0 * (np.arange(100) % 20 == 5)
    y = od.simulate(plant, T, u, seed=0, hold="linear").outputs
    np.savetxt("ramps.csv", np.column_stack([T, u, y[0]]), delimiter=",", header="Time,Force,Gauge", comments="")
    for command in ("run", "validate"):
        assert main([command, "plant.json", "ramps.csv"]) == 1
        assert main([command, "plant.json", "ramps.csv", "--hold", "linear"]) == 0

    assert main(["run", "plant.json", "log.csv", "--targets", "rate", "gauge", "--out", "bounds.csv"]) == 0
    header = Path("bounds.csv").read_text("utf-8").splitlines()[0]
    assert header == "time,rate_lower,rate_upper,gauge_lower,gauge_upper,gauge_alarm"
    assert main(["run", "plant.json", "log.csv", "--targets", "absent"]) == 2


@pytest.mark.parametrize("command", ["run", "validate"])
def test_where_selects_the_rows_of_a_log_in_long_form(command, capsys):
    header, *rows = Path("log.csv").read_text("utf-8").splitlines()
    rows = [line for row in rows for line in (f"{row},left,1", f"{row.rpartition(',')[0]},9,right,1")]
    Path("long.csv").write_text("\n".join([f"{header},sensor,rig", *rows, ""]), "utf-8")
    assert main([command, "plant.json", "long.csv"]) == 1
    assert "--where sensor=left" in capsys.readouterr().err
    assert main([command, "plant.json", "long.csv", "--where", "sensor=left", "--where", "rig=1"]) == 0
    printed = capsys.readouterr()
    assert "100 rows" in printed.out and "sensor=left and rig=1" in printed.out and not printed.err
    assert main([command, "plant.json", "long.csv", "--where", "left"]) == 2
    assert "COLUMN=VALUE" in capsys.readouterr().err


def test_units_are_shown_and_compared_under_any_name(capsys):
    Path("units.json").write_text(json.dumps(OSCILLATOR | {"units": {"gauge": "m", "force": "N"}}), "utf-8")
    Path("units.csv").write_text("time,load,reach_mm,reach\ns,newton,,metres\n0,0,0,0\n", "utf-8")
    command = ["run", "units.json", "units.csv", "--inputs", "load", "--outputs"]
    assert main([*command, "reach"]) == 0
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("gauge in m", "gauge from 'reach' in metres", "from 'load' in newton"))
    assert main([*command, "reach_mm"]) == 2
    assert "'reach_mm' is in mm, but the plant's 'gauge' is in m." in capsys.readouterr().err


def test_hints_name_options_and_not_keywords(capsys):
    Path("ramp.csv").write_text("time,force,gauge\n0,0,0\n0.05,0,0\n0.1,900,9\n", "utf-8")
    assert main(["run", "plant.json", "ramp.csv"]) == 1
    assert "give --hold linear." in capsys.readouterr().err


@pytest.mark.parametrize("command", ["run", "validate"])
def test_an_alarm_points_to_what_was_passed_over(command, capsys):
    hint = "text (line 1) and columns ('spare') that the reader passed over"
    for reading, code in ((0, 0), (50, 1)):
        Path("aside.csv").write_text(f"Rig\ntime,F,G,spare\n0,0,0,1\n0.05,0,{reading},1\n", "utf-8")
        assert main([command, "plant.json", "aside.csv", "--outputs", "3", "--inputs", "2"]) == code
        assert (hint in capsys.readouterr().err) == bool(code)
    assert main([command, "plant.json", "fault.csv"]) == 1
    assert "passed over" not in capsys.readouterr().err


def test_the_report_names_every_column_that_was_not_read(capsys):
    names = [f"spare{number}" for number in range(15)]
    Path("wide.csv").write_text(f"time,force,gauge,{','.join(names)}\n0,0,0{',1' * 15}\n0.05,0,0{',1' * 15}\n", "utf-8")
    assert main(["run", "plant.json", "wide.csv"]) == 0
    told = "".join(capsys.readouterr())
    assert "not read" in told
    assert all(repr(name) in told for name in names)


def lifted_design(capsys, *options):
    assert main(["design", "mass.json", "--lifted", "--json", *options]) == 0
    text = capsys.readouterr().out
    Path("lifted.json").write_text(text, "utf-8")
    return json.loads(text)


def write_rest_log():
    np.savetxt("rest.csv", np.column_stack([T, 0 * T, 0 * T]), delimiter=",", header="Time,Force,Gauge", comments="")


def test_design_prints_a_lifted_observer_where_no_gain_exists(capsys):
    assert main(["design", "mass.json"]) == 1
    assert "design --lifted" in capsys.readouterr().out
    assert main(["design", "mass.json", "--lifted", "--order", "4"]) == 0
    assert "MetzlerObserver (order" in (text := capsys.readouterr().out) and "Verification passed" in text
    assert main(["design", "mass.json", "--order", "4"]) == 2


def test_run_with_a_stored_lifted_design(capsys):
    assert lifted_design(capsys)["format_version"] == 1
    write_rest_log()
    assert main(["run", "mass.json", "rest.csv", "--gain", "lifted.json", "--out", "out.csv", "--targets", "rate"]) == 0
    expected = od.design_metzler_observer(od.load_plant("mass.json")).run(T, 0 * T).upper[1]
    assert np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, 2] == pytest.approx(expected, rel=1e-9)


def test_a_lifted_design_of_format_version_1_still_opens():
    write_rest_log()
    stored = Path(__file__).parents[1] / "stored" / "lifted_version_1.json"
    assert main(["run", "mass.json", "rest.csv", "--gain", str(stored)]) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Upgrade"),
        ({"format": "other"}, "not that of a design"),
        ({"sample_time": 0.06}, "does not hold for this plant"),
        ({"sample_time": "fast"}, "sample_time"),
        ({"alpha": 1e6}, "does not hold for this plant"),
        ({"M": [[1]]}, "M must have shape"),
        ({"T": None}, "T must"),
    ],
)
def test_a_stored_lifted_design_is_proved_afresh(change, message, capsys):
    Path("lifted.json").write_text(json.dumps(lifted_design(capsys, "--order", "2") | change), "utf-8")
    assert main(["run", "mass.json", "log.csv", "--gain", "lifted.json"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("options", [[], ["--states", "Gauge", "true rate"], ["--states", "none", "5"]])
def test_calibrate_prints_lines_for_the_plant_file(truth, options, capsys):
    header = "Time,Force,Gauge,=1+1," + ("true rate" if options else "Rate")
    columns = np.column_stack([T, np.sin(T), truth.outputs[0], *truth.states])
    np.savetxt("truth.csv", columns, delimiter=",", header=header, comments="")
    status = main(["calibrate", "plant.json", "truth.csv", "--margin", "1.5", *options])
    out = capsys.readouterr().out
    if "Gauge" in options:  # A sensor that is its own truth has no noise.
        assert status == 0 and abs(tomllib.loads(out.partition("For the plant file:")[2])["v_upper"][0]) < 1e-9
        return
    found = tomllib.loads(out.partition("For the plant file:")[2])
    assert status == 0 and "evidence, not proof" in out
    assert found["v_upper"][0] == pytest.approx(0.15, rel=0.2) and 0.5 < found["w_upper"][0] < 1.6


def test_calibrate_without_a_truth_points_to_validate(capsys):
    assert main(["calibrate", "plant.json", "log.csv"]) == 2
    assert "use validate" in capsys.readouterr().err


def test_run_names_a_faulty_sensor(truth, capsys):
    Path("three.json").write_text(json.dumps(OSCILLATOR | {"C": [[1, 0]] * 3, "outputs": ["a", "b", "c"]}), "utf-8")
    columns = np.column_stack([T, np.sin(T), truth.outputs[0], truth.outputs[0] + 5 * (T > 2.99), truth.outputs[0]])
    np.savetxt("three.csv", columns, delimiter=",", header="Time,Force,a,b,c", comments="")
    command = ["run", "three.json", "three.csv", "--faulty-sensors", "1"]
    assert main([*command, "--out", "out.csv", "--plot", "out.png"]) == 0
    assert "Proved faulty: b since t = 3. No alarms." in capsys.readouterr().out
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert np.array_equal(table["b_faulty"], T > 2.99) and not table["a_faulty"].any()
    assert main([*command, "--smooth"]) == 2


def test_export(capsys):
    assert main(["export", "plant.json", "--out", "c", "--name", "rig"]) == 0
    assert "stepwise engine" in Path("c/rig.h").read_text("ascii")
    assert main(["export", "plant.json", "--out", "c", "--name", "rig", "--lifted"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["design", "plant.json", "--lifted", "--order", "3", "--json"]) == 0
    Path("lifted.json").write_text(capsys.readouterr().out, "utf-8")
    stored = ["export", "plant.json", "--out", "c", "--name", "rig", "--gain", "lifted.json", "--overwrite"]
    assert main([*stored, "--dtype", "float64", "--targets", "rate"]) == 0
    header = Path("c/rig.h").read_text("ascii")
    assert "Metzler observer" in header and "typedef double" in header and "rig_TARGETS 1" in header
    assert main([*stored, "--sample-time", "1"]) == 2
