"""What `to_c` writes and refuses, and what compilers make of it."""

import re
import subprocess
from functools import partial

import numpy as np
import pytest
from support import needs_gcc, random_plant

import observer_design as od
from benchmarks.exported import stack_bytes

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
UNIT = od.Interval(-1, 1)
DESIGNS = [partial(od.design_observer, memory=0), od.design_metzler_observer]


def small(**changes):
    return od.Plant((-1, 1, 1), **{"w": UNIT, "v": UNIT, "x0": UNIT, "sample_time": 0.1} | changes)


def succeeds(folder, *command):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@needs_gcc
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("kind", "dtype"), [("continuous", "float32"), ("discrete", "float64"), ("no input", "float32")]
)
def test_the_test_program_passes_under_the_sanitizers_and_as_cpp(design, dtype, kind, tmp_path):
    plant = random_plant(4, discrete=kind == "discrete")[0]
    if kind == "no input":
        plant = od.Plant((-1, None, [[1], [2]]), v=UNIT, x0=UNIT, sample_time=0.1)
    design(plant).to_c(tmp_path, name="Pump2", dtype=dtype)
    sanitized = ["gcc", *STRICT, "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    for compiler in (sanitized, ["g++", "-std=c++11", *STRICT[1:]]):
        succeeds(tmp_path, *compiler, "Pump2.c", "Pump2_test.c", "-lm", "-o", "check")
        assert "passed" in succeeds(tmp_path, tmp_path / "check")


@needs_gcc
def test_the_test_program_finds_a_broken_observer(tmp_path):
    source = od.design_observer(small()).to_c(tmp_path)[1]
    source.write_text(source.read_text("ascii").replace("center + reach", "center"), "ascii")
    succeeds(tmp_path, "gcc", "observer.c", "observer_test.c", "-lm", "-o", "check")
    assert b"FAILED" in subprocess.run(tmp_path / "check", capture_output=True).stdout


@needs_gcc
def test_two_observers_link_into_one_cpp_program(tmp_path):
    for name, design in zip(("first", "second"), DESIGNS, strict=True):
        design(small()).to_c(tmp_path, name=name)
        succeeds(tmp_path, "gcc", *STRICT, "-O2", "-fno-pic", "-c", f"{name}.c")
        symbols = [line.split()[-2:] for line in succeeds(tmp_path, "nm", f"{name}.o").splitlines()]
        assert [symbol for kind, symbol in symbols if kind not in "rtU"] == [f"{name}_init", f"{name}_step"]
        assert {symbol for kind, symbol in symbols if kind == "U"} <= {"sqrtf", "memset", "memcpy", "__stack_chk_fail"}
    (tmp_path / "main.cpp").write_text(
        '#include "first.h"\n#include "second.h"\n'
        "int main() { first_state a; second_state b; float y = 0, l, u; first_init(&a); second_init(&b);\n"
        "return first_step(&a, &y, 0, 0, &l, &u) | second_step(&b, &y, 0, 0, &l, &u); }\n"
    )
    succeeds(tmp_path, "g++", *STRICT[1:], "-no-pie", "main.cpp", "first.o", "second.o", "-o", "both")
    succeeds(tmp_path, tmp_path / "both")


@needs_gcc
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("dtype", "options"), [("float32", "-O0"), ("float64", "-O2")])
def test_the_header_gives_the_memory(design, dtype, options, tmp_path):
    header = design(od.examples.quadruple_tank()).to_c(tmp_path, dtype=dtype)[0].read_text("ascii")
    state, stack = map(int, re.search(r"takes (\d+) bytes, and a step at most about (\d+)", header).groups())
    (tmp_path / "size.c").write_text(f'#include "observer.c"\nchar check[sizeof(observer_state) == {state} ? 1 : -1];')
    succeeds(tmp_path, "gcc", options, "-fcallgraph-info=su", "-c", "size.c")
    assert 0 < stack_bytes(tmp_path / "size.ci") <= stack < 3 * stack_bytes(tmp_path / "size.ci") + 1000


@needs_gcc
@pytest.mark.parametrize("option", ["-ffast-math", "-ffinite-math-only", "-funsafe-math-optimizations"])
def test_unsafe_arithmetic_does_not_compile(option, tmp_path):
    source = od.design_observer(small()).to_c(tmp_path)[1]
    assert (
        b"without -ffast-math" in subprocess.run(["gcc", option, "-fsyntax-only", source], capture_output=True).stderr
    )


@needs_gcc
def test_names_stay_text(tmp_path):
    names = {"states": ["*/ boom /*"], "inputs": ["a??/\n#error $name"], "outputs": ["θ\\"]}
    header, source, _ = od.design_observer(small(**names, units={"θ\\": "*\\\n/"})).to_c(tmp_path)
    assert "boom" in header.read_text("ascii")
    assert "boom" not in succeeds(tmp_path, "gcc", *STRICT, "-E", source)


def test_the_header_has_the_model_and_the_signals(tmp_path):
    plant = small(states=["level"], units={"level": "m"}, x0=od.Interval(-1, 1.0000000001))
    header = od.design_observer(plant).to_c(tmp_path)[0].read_text("ascii")
    assert "A = [-1]" in header and "every 0.1 " in header
    assert "x[0]  level, in m, starts within [-1, 1.0000000001]" in header


@pytest.mark.parametrize("design", DESIGNS)
def test_the_same_design_gives_the_same_files(design, tmp_path):
    one, other = (design(od.examples.dc_motor()).to_c(tmp_path / folder) for folder in "ab")
    assert [path.read_bytes() for path in one] == [path.read_bytes() for path in other]


def test_files_are_replaced_only_when_asked(tmp_path):
    observer = od.design_observer(small())
    (tmp_path / "observer.c").write_text("mine")
    with pytest.raises(od.InputError, match="observer.c.*overwrite=True"):
        observer.to_c(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert "observer_step" in observer.to_c(tmp_path, overwrite=True)[1].read_text()
    with pytest.raises(od.InputError, match="observer.c"):
        observer.to_c(tmp_path / "observer.c")


@pytest.mark.parametrize("name", ["", "2fast", "a b", "../up", "_x", "é", "a\n", "math", None])
def test_the_name_must_suit_c(name, tmp_path):
    with pytest.raises(od.InputError, match="name"):
        od.IntervalObserver(small()).to_c(tmp_path, name=name)


@pytest.mark.parametrize(
    ("observer", "dtype", "message"),
    [
        (lambda: od.design_observer(od.examples.pendulum()), "float32", "nonlinear"),
        (lambda: od.design_observer(small()), "float16", "dtype"),
        (lambda: od.design_observer(small(x0=None)), "float32", "x0"),
        (lambda: od.design_observer(small(x0=od.Interval(-1e50, 1e50))), "float32", "too large for float"),
        (lambda: od.design_observer(small(), targets={"s": lambda t, x, u, p: x[0]}), float, "func"),
        (lambda: od.design_metzler_observer(small(sample_time=None)), "float32", "sample time"),
        (lambda: od.IntervalObserver(small(w=od.Interval(-1, np.exp))), "float32", "constant bounds"),
    ],
)
def test_what_cannot_be_exported(observer, dtype, message, tmp_path):
    with pytest.raises(od.InputError, match=message):
        observer().to_c(tmp_path / "c", dtype=dtype)
    assert not list(tmp_path.iterdir())


def test_faulty_sensors_are_not_dropped_silently(tmp_path):
    plant = od.Plant((-1, 1, [[1], [1], [1]]), w=UNIT, v=UNIT, x0=UNIT, sample_time=0.1)
    with pytest.raises(od.InputError, match="faulty_sensors"):
        od.design_observer(plant, faulty_sensors=1).to_c(tmp_path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("design", DESIGNS)
def test_a_coarse_type_gives_a_warning(design, tmp_path):
    observer = design(small(x0=od.Interval.around(1e7, 1)))
    observer.to_c(tmp_path, dtype=np.float64)
    with pytest.warns(UserWarning, match="float32 is too coarse.*float64"):
        observer.to_c(tmp_path, overwrite=True)
