"""Each function of the C code, and each table, against exact arithmetic. One margin would hide the lack of another."""

import ctypes
import subprocess
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from exact import held_map
from support import needs_gcc

import observer_design as od
from observer_design.export.c.files import write_c
from observer_design.export.c.metzler import metzler_code
from observer_design.export.c.numbers import Real
from observer_design.model.targets import as_targets
from observer_design.steps.lift import Lift

pytestmark = needs_gcc
FLOAT, NONE, UNIT = Real.of("float32"), od.Interval(0, 0), od.Interval(-1, 1)
SMALL = 2.0**-25


def exact(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, float))


def floats(*values):
    return np.array(values, np.float32)


class Opened:
    """An observer's C code with its static functions and tables laid open, and one state."""

    def __init__(self, folder):
        source = (folder / "observer.c").read_text("ascii").replace("\nstatic ", "\n")
        (folder / "open.c").write_text(source, "ascii")
        command = ["gcc", "-shared", "-fPIC", "-Wl,-Bsymbolic", "open.c", "-lm", "-o", "open.so"]
        subprocess.run(command, cwd=folder, check=True)
        self._library = ctypes.CDLL(str(folder / "open.so"))
        members = (folder / "observer.h").read_text("ascii").split("struct {")[1].split("}")[0]
        fields = []
        for declaration in members.split(";")[:-1]:
            kind, names = declaration.split(maxsplit=1)
            for name, *shape in (each.replace("]", "").split("[") for each in names.split(", ")):
                fields.append((name, np.intc if kind == "int" else np.float32, tuple(map(int, shape))))
        self.state = np.zeros((), fields)
        self("observer_init", self.state)

    def __call__(self, name, *arguments, returns=ctypes.c_int):
        def passed(each):
            if isinstance(each, np.ndarray):
                return ctypes.c_void_p(each.ctypes.data)
            return ctypes.c_float(each) if isinstance(each, float) else each

        function = getattr(self._library, name)
        function.restype = returns
        return function(*map(passed, arguments))

    def table(self, name, *shape):
        return exact(np.ctypeslib.as_array((ctypes.c_float * np.prod(shape)).in_dll(self._library, name))).reshape(
            shape
        )

    def hold(self, center, generators, box=0.0):
        generators = np.atleast_2d(generators)
        self.state["center"], self.state["box"], self.state["count"] = center, box, generators.shape[1]
        self.state["generators"][:, : generators.shape[1]] = generators
        return self.held()

    def held(self):
        state = self.state
        return exact(state["center"]), exact(state["generators"][:, : state["count"]]), exact(state["box"])

    def read_out(self, row, u):
        """The value, the slack and the terms."""
        magnitudes, out = np.zeros(4, np.float32), np.zeros(500, np.float32)
        self("find_magnitudes", self.state, magnitudes)
        self("read_out", self.state, row, floats(u, 1), magnitudes, out)
        return *exact(out[:2]), exact(out[2 : 2 + self.state["count"]])

    def step(self, y, u=0.0):
        lower, upper = floats(0, 0), floats(0, 0)
        flags = self("observer_step", self.state, floats(y), floats(u), floats(u), lower, upper)
        return *exact([lower[0], upper[0]]), flags


@pytest.fixture
def stepwise(tmp_path):
    def opened(A=0.5, B=1.0, C=1.0, D=0.0, **changes):
        plant = od.Plant((A, B, C, D), **{"w": NONE, "v": NONE, "x0": UNIT, "dt": 1} | changes)
        od.design_observer(plant, memory=0).to_c(tmp_path)
        return Opened(tmp_path)

    return opened


@pytest.fixture
def metzler(tmp_path):
    def opened(matrices, lift, **changes):
        plant = od.Plant(matrices, **{"w": NONE, "v": NONE, "x0": UNIT, "dt": 1} | changes)
        targets, lift = as_targets(None, plant), Lift(*map(np.atleast_2d, lift), plant.sample_time)
        write_c(tmp_path, "observer", metzler_code(plant, lift, targets, [], FLOAT)[0], plant, targets, FLOAT, False)
        return Opened(tmp_path)

    return opened


def support(code, direction):
    center, generators, box = code.held()
    direction = exact(direction)
    return direction @ center + np.abs(direction @ generators).sum() + np.abs(direction) @ box


def point(value):
    return od.Interval(value, value)


def test_a_table_and_its_slop():
    rounded, slop = FLOAT.table(np.array([0.1]), 0.0, 0)
    assert exact(slop) >= abs(exact(rounded) - Fraction(0.1)) > 0
    assert FLOAT.table(np.array([1.0]), 0.25, 0)[1] >= 0.25
    # Five sums that each round down.
    assert FLOAT.table(np.array([1.0]), 0.0, 5)[1] >= 5 * 2.0**-24 and np.float32(1) + np.float32(2.0**-24) == 1


def test_constants_that_are_rounded_outward():
    bounds = np.append(np.random.default_rng(0).random(50), 1e-42)
    assert np.all(FLOAT.above(bounds) >= bounds)
    center, radius = FLOAT.box(bounds, 0 * bounds)
    assert np.all(np.abs(center - bounds) <= radius)


@pytest.mark.parametrize(("center", "radius"), [(1.0, SMALL), (SMALL, 1.0)])
def test_the_ends_are_rounded_outward(stepwise, center, radius):
    lower, upper = floats(0), floats(0)
    assert stepwise()("write_ends", center, radius, lower, upper)
    assert float(lower[0]) <= center - radius and center + radius <= float(upper[0])


def test_ends_that_overflow_or_underflow(stepwise):
    code, lower, upper = stepwise(), floats(0), floats(0)
    assert not code("write_ends", 3e38, 3e38, lower, upper)
    assert code("write_ends", 0.0, 0.0, lower, upper) and upper[0] > 1e-37


@pytest.mark.parametrize(
    ("A", "B", "x", "u"),
    [(1 - 2.0**-26, 0.0, 1.0, 0.0), (0.1, 0.0, 1.0, 0.0), (0.5, 0.1, 0.0, 1.0), (0.5, 1e20, 0.0, 1e-46)],
    ids=["last sum", "state", "input", "input that underflows"],
)
def test_a_move_that_rounds(stepwise, A, B, x, u):
    code = stepwise(A, B)
    code.hold(x, [0.0])
    code("move", code.state, floats(u))
    truth = Fraction(A) * Fraction(x) + Fraction(B) * Fraction(u)
    assert -support(code, [-1]) <= truth <= support(code, [1])


def test_an_input_that_underflows_meets_an_interval_matrix(stepwise):
    wide, most = od.Interval([[-1e20]], [[1e20]]), Fraction(1e20) * Fraction(1e-46)
    code = stepwise(B=wide, D=wide, G=0.0, H=0.0)
    code.hold(0.0, [0.0])
    assert code.read_out(0, 1e-46)[1] >= most
    code("move", code.state, floats(1e-46))
    assert support(code, [1]) >= most


def test_a_metzler_residual_that_overflows(metzler):
    code = metzler((0.5, 0, 1e10), (1.0, 0.5, 0.0, 1.0, 0.0), x0=point(1e27))
    code.state["center"][0] = 1e29
    assert code("observer_step", code.state, floats(3e38), None, None, floats(0), floats(0)) == 2


def test_the_box_in_a_move(stepwise):
    code = stepwise(3.0)
    for box in floats(*np.random.default_rng(0).random(20)):
        code.hold(0.0, [0.0], box)
        code("move", code.state, None)
        assert support(code, [1]) >= 3 * exact(box)


def test_a_slop_that_is_lost_in_the_sum_of_the_box(stepwise):
    code = stepwise(0.5, 0.1)
    code.hold(0.0, [0.0], 1.0)
    code("move", code.state, floats(2.0**-10))
    slops = code.table("CHANGE_SLOP", 1)[0] + code.table("DRIVE_SLOP", 2) @ exact([2.0**-10, 1])
    assert code.held()[1].max() >= Fraction(3, 2) + slops


def test_a_move_that_underflows(stepwise):
    code = stepwise(0.5, 0.0)
    code.hold(2.0**-149, [0.0])
    code("move", code.state, None)
    assert -support(code, [-1]) <= Fraction(2) ** -150 <= support(code, [1])


def test_the_tables_hold_the_whole_of_w_and_v(stepwise):
    code = stepwise(w=od.Interval(-0.7, 0.7), v=od.Interval(-0.7, 0.7))
    assert code.table("FROM_W", 1)[0] + code.table("DRIVE_SLOP", 2)[1] >= Fraction(0.7)
    assert code.table("NOISE", 2)[0] + code.table("FEED_SLOP", 4)[1] >= Fraction(0.7)


@pytest.mark.parametrize("step", [0.3, 8.0])
def test_all_that_w_can_do_within_a_step(stepwise, step):
    A, B, parts = np.array([[-0.1, 3], [-3, -0.1]]), np.array([[0.0], [1.0]]), 400
    code = stepwise(A, B, [1, 0], dt=0, sample_time=step, w=UNIT)
    code.hold(0.0, [[0.0], [0.0]])
    code("move", code.state, None)
    held = held_map(A, B, step / parts).astype(float)
    effects = np.hstack([np.linalg.matrix_power(held[:, :2], k) @ held[:, 2:] for k in range(parts)])
    for angle in np.linspace(0, np.pi, 60):
        direction = np.array([np.cos(angle), np.sin(angle)])
        assert support(code, direction) >= np.abs(direction @ effects).sum()


@pytest.mark.parametrize(
    ("C", "D", "x", "box", "u"),
    [(0.1, 0.0, 1.0, 0.0, 0.0), (1.0, 0.0, 0.0, 1.0, 0.0), (1.0, 0.1, 0.0, 0.0, 1.0), (1.0, 1e20, 0.0, 0.0, 1e-46)],
    ids=["state", "box", "input", "input that underflows"],
)
def test_a_readout_that_rounds(stepwise, C, D, x, box, u):
    code = stepwise(C=C, D=D)
    code.hold(x, [0.0], box)
    value, slack, _ = code.read_out(0, u)
    assert abs(Fraction(C) * Fraction(x + box) + Fraction(D) * Fraction(u) - value) <= slack


def test_a_reading_that_was_rounded(stepwise):
    code = stepwise()
    for x in np.random.default_rng(0).random(20):
        code("observer_init", code.state)
        code.step(x)
        # The readout's own slop happens to be as large, so look for both.
        _, generators, _ = code.held()
        assert generators[0, -1] ** 2 >= (code.table("READOUT_SLOP", 2)[0] + Fraction(x) * Fraction(2) ** -23) ** 2
        assert -support(code, [-1]) <= Fraction(x) <= support(code, [1])


def test_a_subtraction_that_rounds(stepwise):
    code, residual = stepwise(), np.zeros(500, np.float32)
    for start, multiple, size in [(1.0, SMALL, 1.0), (0.0, 0.7, 0.3)]:
        value, terms, residual[:2] = floats(start), floats(0), size
        added = code("subtract", value, terms, floats(multiple), residual, 1, returns=ctypes.c_float)
        assert abs(exact(value)[0] - exact(start) + exact(floats(multiple, size)).prod()) <= added


def test_a_correction_keeps_its_rounding(stepwise):
    code = stepwise(v=od.Interval(-1e-3, 1e-3))
    _, upper, _ = code.step(0.0)
    _, generators, box = code.held()
    # Terms of size 1 have cancelled, in the state and in its target.
    assert box[0] >= 2.0**-23
    assert upper >= np.abs(generators).sum() + code.table("READOUT_SLOP", 2)[1] + Fraction(2) ** -23


def test_a_merge_keeps_the_set(stepwise):
    code, random = stepwise(), np.random.default_rng(0)
    for _ in range(30):
        code.hold(0.0, random.uniform(1, 2, 3))
        before = support(code, [1])
        code("absorb", code.state, 0, np.array([1, 2], np.intc), floats(*random.uniform(0.1, 0.2, 2)))
        assert support(code, [1]) >= before


def test_leftovers_keep_the_set(stepwise):
    code, random = stepwise(), np.random.default_rng(0)
    for _ in range(30):
        code.hold(0.0, [1.0, *random.uniform(0, 0.01, 2)])
        before, lengths = support(code, [1]), code.state["generators"][0].copy()
        code("absorb_leftovers", code.state, np.ones(500, np.float32), lengths, np.array([0, 1, 1], np.int8))
        assert support(code, [1]) >= before


def test_the_rest_joins_the_box(stepwise):
    code = stepwise()
    code.hold(0.0, [1.0, SMALL, 0.5])
    code("box_the_rest", code.state, np.array([1, 1, 0], np.int8))
    assert support(code, [1]) >= 1.5 + SMALL and code.state["count"] == 1


@pytest.mark.parametrize("states", [1, 3])
def test_a_reduction_keeps_the_set(stepwise, states):
    code, random = stepwise(np.eye(states) / 2, np.ones(states), np.ones(states)), np.random.default_rng(0)
    most = code.state["generators"].shape[1]
    directions = [*np.eye(states), *random.normal(size=(10, states))]
    # The smallest are too short to be told apart, so they go to the box.
    for size, box in product([1.0, 1e-33], [0.0, 2.0**30]):
        code.hold(0.0, size * random.normal(size=(states, most)), box * size)
        before = [support(code, direction) for direction in directions]
        code("reduce", code.state)
        assert code.state["count"] < most - states
        assert all(support(code, direction) >= each for direction, each in zip(directions, before, strict=True))


def holds(code, truth):
    center, radius = exact(code.state["center"])[0], exact(code.state["radius"])[0]
    return all(abs(each - center) <= radius for each in np.atleast_1d(truth))


@pytest.mark.parametrize(
    ("A", "B", "x", "u"),
    [(1 - 2.0**-26, 0.0, 1.0, 0.0), (0.1, 0.0, 1.0, 0.0), (0.5, 0.1, 0.0, 1.0), (0.5, 1e20, 0.0, 1e-46)],
    ids=["last sum", "state", "input", "input that underflows"],
)
def test_a_metzler_row_that_rounds(metzler, A, B, x, u):
    code = metzler((A, B, 1), (1.0, A, 0.0, 1.0, 0.0), x0=point(x))
    code.step(x, u), code.step(np.nan, u)
    assert holds(code, Fraction(A) * Fraction(x) + Fraction(B) * Fraction(u))


def test_a_metzler_radius_that_rounds(metzler):
    code = metzler((0.25, 1, 1), (1.0, 0.25, 0.0, 1.0, 0.0))
    center, radius, radii = floats(0), floats(0), np.zeros(9, np.float32)
    gain = code.table("TERMS", 3)[2]
    for radii[0] in [*np.random.default_rng(0).random(20), 2.0**-149]:
        code("apply", 0, np.zeros(9, np.float32), radii, center, radius)
        assert exact(radius) >= gain * exact(radii[0])


def test_a_metzler_reading_that_underflows(metzler):
    code = metzler((0.5, 0, 1e-25), (1.0, 0.0, 0.5e25, 1.0, 0.0), x0=point(1e-21))
    code.step(1e-46), code.step(0.0)
    assert holds(code, Fraction(1e-21) / 2)


def test_metzler_matrices_that_miss_their_equations(metzler):
    code = metzler((1.0, 0, 1), (1.0, 0.5, 0.0, 0.9, 0.0), x0=od.Interval(99, 101))
    lower, upper, _ = code.step(100.0)
    assert lower <= 99 and upper >= 101
    code.step(100.0)
    assert holds(code, [99, 101])


def test_metzler_products_that_cancel_in_double(metzler):
    # The first row of T is all but blind to this vector, which is x0, B or G in turn.
    T, blind = np.array([[0.1, 0.3], [0.0, 1.0]]), np.array([2.1, -0.7])
    lift, truth = (
        (T, np.zeros((2, 2)), np.zeros((2, 1)), np.linalg.inv(T), np.zeros((2, 1))),
        exact(T)[0] @ exact(blind),
    )
    code = metzler((np.zeros((2, 2)), blind, [0, 1]), lift, x0=point(blind))
    assert holds(code, truth)
    code.state["center"], code.state["radius"], code.state["has_started"] = 0, 0, 1
    code.step(np.nan, 1.0)
    assert holds(code, truth)
