"""Each layer of a nonlinear step, against closed forms and exact arithmetic."""

from fractions import Fraction

import control as ct
import mpmath
import numpy as np
import pytest
from engines.spoiling import ONE, UNIT, ZERO, spoil
from exact import expm, precise, rational

import observer_design as od
from observer_design.enclosures import transition as transitions
from observer_design.enclosures.box import Box
from observer_design.enclosures.transition import transition
from observer_design.model.records.record import Record
from observer_design.steps.nonlinear import moving, reading
from observer_design.steps.nonlinear.functions import traced_functions
from observer_design.steps.nonlinear.linear_model import Function, LinearModel, linear_model
from observer_design.steps.nonlinear.linear_part import discrete_move, long_tube, move, tube
from observer_design.steps.nonlinear.nonlinear_steps import NonlinearSteps
from observer_design.steps.nonlinear.signal_lines import Lines, line_ends, signal_lines

pytestmark = pytest.mark.filterwarnings(
    "ignore::observer_design.UnboundedWarning", "ignore::RuntimeWarning", "ignore:w has no effect"
)
LARGE = 1e8 / 3


def plant_of(update=lambda t, x, u, p: 0 * x, output=lambda t, x, u, p: x, **bounds):
    return od.Plant(ct.nlsys(update, output, states=1, inputs=1, outputs=["y"]), **{"x0": ZERO} | bounds)


def record_of(plant, u=0.0, times=(0, 1)):
    times = np.array(times, dtype=float)
    record = Record.without_readings(plant, u, times)
    return record, record.window(0, times)


def is_on_line(lines, row, share, value):
    start, rise, band = (Fraction(part[0, row]) for part in lines)
    return abs(start + Fraction(share) * rise - Fraction(value)) <= band


def test_the_lines_of_samples():
    times, u = (0.1, 0.7), (0.3, LARGE)
    lines = signal_lines(*record_of(plant_of(w=UNIT), [u], times), 0.375, 0.5, ramp=True)
    for share in (0, 1):
        for row, (start, end) in enumerate(rational([times, u])):
            assert is_on_line(lines, row, share, start + Fraction(3 + share, 8) * (end - start))
        assert is_on_line(lines, 2, share, 1)


def test_the_lines_of_functions():
    # No node lies at the top of these arches.
    def arch(t):
        return 4 * t * (1 - t)

    plant = plant_of(w=od.Interval(lambda t: -arch(t), arch))
    lines = signal_lines(*record_of(plant, arch), 0, 1, ramp=False)
    assert is_on_line(lines, 1, 0.5, 1)
    assert is_on_line(lines, 2, 0.5, 1)


def test_a_short_pulse_on_a_coarse_grid():
    bounds = od.IntervalObserver(plant_of(lambda t, x, u, p: u)).run([0, 100], u=lambda t: 1.0 * (np.abs(t - 30) < 0.5))
    assert bounds.lower[0, 1] <= 1 <= bounds.upper[0, 1]


def test_a_chord_that_is_rounded():
    lines = signal_lines(*record_of(plant_of(), lambda t: 0.1 + t * 1e8), 0, 1, ramp=False)
    assert is_on_line(lines, 1, 1, 0.1 + 1e8)


def test_the_ends_of_lines():
    start, rise, band = np.random.default_rng(0).normal(size=(3, 50))
    least, most = rational([line_ends(Lines(start, rise, np.abs(band)), row) for row in range(50)]).T
    for value in (rational(start), rational(start) + rational(rise)):
        assert np.all((least <= value - rational(np.abs(band))) & (value + rational(np.abs(band)) <= most))


@pytest.mark.parametrize(
    ("update", "bounds", "w", "rate"),
    [
        (lambda t, x, u, p: x**2, {}, (0, 0), 1),
        (lambda t, x, u, p: x + p["a"], {"params": {"a": od.Interval(1, 3)}}, (0, 0), 4),
        (lambda t, x, u, p: u, {}, (1, 2), 3),
        (lambda t, x, u, p: [0], {"G": [[2]]}, (1, 2), 6),
        (lambda t, x, u, p: [0], {"G": [[0.1]]}, (LARGE, 0), Fraction(0.1) * Fraction(LARGE)),
    ],
    ids=["remainder", "parameter", "w in u", "G", "rounding"],
)
def test_a_linear_model_covers_the_rate(update, bounds, w, rate):
    signals = Lines(np.array([0.0, 0, w[0]]), np.zeros(3), np.array([0.0, 0, w[1]]))
    model, _ = on_tape(linear_model, plant_of(update, **bounds), Box.unit(1), signals, np.zeros(1, dtype=np.intp))
    J, about, drive, _, generators, box, rounded = map(rational, model[:7])
    assert abs(J @ (1 - about) + drive - rate).item() <= np.abs(generators).sum() + box + rounded
    assert model.range.lower.item() <= rate <= model.range.upper.item()


def on_tape(kernel, plant, *arguments):
    """A kernel as plain Python, on the plant's update."""
    params, results = Box(plant._nonlinear.lower, plant._nonlinear.upper), []

    def work(tape):
        results.append(kernel(Function(tape, np.array(plant.G), params), *arguments))
        return results[-1]

    traced_functions(plant)[0].evaluated(work, lambda: Box.everything(9))
    return results[-1]


def test_a_generator_that_two_rates_share():
    system = ct.nlsys(lambda t, x, u, p: [x[0] ** 2, -(x[0] ** 2)], None, states=2, inputs=0, outputs=2)
    model, _ = on_tape(linear_model, od.Plant(system), Box.unit(2), Lines(*np.zeros((3, 1))), np.arange(2))
    assert model.generators.T.tolist() == [[0.5, -0.5]] and not model.box.any()


def test_a_rate_whose_own_rounding_matters():
    plant = plant_of(lambda t, x, u, p: (x + LARGE) - LARGE)
    box = Box(np.full(1, 0.1), np.full(1, 0.1))
    model, _ = on_tape(linear_model, plant, box, Lines(*np.zeros((3, 3))), np.zeros(1, dtype=np.intp))
    assert 0 < abs(model.drive.item() - 0.1) <= model.rounded.item()


def test_a_rate_that_rises_with_time():
    assert od.IntervalObserver(plant_of(lambda t, x, u, p: [2 * t])).run([1, 2]).contains(np.array([[0, 3]]))


def scalar_model(J=0.0, about=0.0, drive=0.0, rise=0.0, generator=0.0, box=0.0, rounded=0.0):
    J, about, drive, rise, generator, box, rounded = np.array([J, about, drive, rise, generator, box, rounded], float)[
        :, None
    ]
    return LinearModel(J[None], about, drive, rise, generator[None], box, rounded, generator, box, Box.everything(1))


def scalar_end(model, x, epsilon, length):
    J, about, drive, rise, *unknown = (precise(part).item() for part in model[:7])
    M = [[J, drive + epsilon * sum(unknown), rise / length], [0, 0, 0], [0, 1, 0]]
    return about + expm(M, length)[0] @ [x - about, 1, 0]


def box_of(*ends):
    return Box(*np.array(ends, dtype=float).reshape(2, -1))


def lower_polynomials(monkeypatch):
    def lowered(points):
        points[len(points) // 8 :] *= 0.98
        return points

    spoil(monkeypatch, transitions, "_control_points", lowered)
    monkeypatch.setattr(transitions, "_RESIDUAL", 1.0)


MATRICES = {
    "oscillator": [[0, 1], [-64, -0.1]],
    "stiff": [[-1e5, 1e5], [2e5, -2e5 - 1]],
    "unstable": [[3, 1], [0, 2]],
    "badly scaled": [[-1, 1e12], [-1e-12, -1]],
    "chain": np.eye(10, k=1),
}


@pytest.mark.parametrize("is_off", [False, True])
@pytest.mark.parametrize("name", MATRICES)
def test_a_transition_against_fifty_digits(monkeypatch, name, is_off):
    if is_off:
        lower_polynomials(monkeypatch)
    J = np.array(MATRICES[name], dtype=float)
    flow, n = transition(J, 0.5), len(J)
    if is_off and not len(flow.shares):
        return
    exact = expm(precise(np.block([[J, np.eye(n)], [np.zeros((n, 2 * n))]])), 0.5)
    assert np.all(np.abs(exact[:n, :n] - precise(flow.F)) <= flow.error)
    assert np.all(np.abs(exact[:n, n:] - precise(flow.generators.reshape(-1, n, n)).sum(axis=0)) <= flow.missed)
    assert all(np.all(np.abs(expm(precise(J), time)) <= flow.largest) for time in (1e-5, 0.1, 0.2, 0.5))
    assert is_off or np.all(flow.error.diagonal() < 1e-7)


def test_a_transition_whose_residual_rounds_to_nothing(monkeypatch):
    # As if the products of the slopes had all rounded the same way.
    monkeypatch.setattr(transitions, "_TO_SLOPES", 0 * transitions._TO_SLOPES)
    flow = transition(np.full((1, 1), 1e-17), 1.0)
    assert flow.error.item() >= 15 * 2.0**-53 and flow.F.item() == 1


def test_a_transition_that_cannot_be_proved_has_no_generators(monkeypatch):
    spoil(monkeypatch, transitions, "_control_points", lambda points: 0.1 * points)
    monkeypatch.setattr(transitions, "_RESIDUAL", 1e9)
    monkeypatch.setattr(transitions, "_SHORTEST", 1e9)
    assert not len(transition(np.full((1, 1), 3.0), 5.0).shares)


def test_a_transition_of_too_many_turns_has_no_generators():
    assert not len(transition(np.array([[0.0, 1], [-1, 0]]), 1000.0).shares)


CASES = {
    "start": (scalar_model(J=1), -1, 1),
    "centre": (scalar_model(J=1, about=1), 2, 2),
    "drive": (scalar_model(J=1, drive=-1), 0, 0),
    "rise": (scalar_model(J=1, rise=1), 0, 0),
    "fall": (scalar_model(J=1, rise=-1), 0, 0),
    "generator": (scalar_model(J=1, generator=1), 0, 0),
    "box": (scalar_model(J=1, box=1), 0, 0),
    "rounded": (scalar_model(J=1, rounded=1), 0, 0),
    "point": (scalar_model(J=1, about=-1), 0, 0),
    "rounding": (scalar_model(about=1, drive=1e-20), 1, 1),
    "rounding down": (scalar_model(about=1, drive=-1e-20), 1, 1),
}
every_case = pytest.mark.parametrize("case", CASES)


def extreme_ends(case, length):
    model, lower, upper = CASES[case]
    return scalar_end(model, lower, -1, length), scalar_end(model, upper, 1, length)


@every_case
@pytest.mark.parametrize("is_off", [False, True])
def test_a_tube_holds_the_extreme_trajectories(monkeypatch, case, is_off):
    if is_off:
        lower_polynomials(monkeypatch)
    model, *start = CASES[case]
    least, most = long_tube(model, transition(model.J, 0.5), box_of(*start))
    assert all(least.item() <= x <= most.item() for x in (*start, *extreme_ends(case, 0.5)))


def test_a_tube_holds_a_whole_turn():
    zero = np.zeros(2)
    model = LinearModel(np.array([[0.0, 1], [-1, 0]]), zero, zero, zero, np.zeros((2, 0)), zero, zero, zero, zero, None)
    least, most = tube(model, 2 * np.pi, box_of([1, 0], [1, 0]), None)
    assert np.all((least <= -1) & (most >= 1))
    assert np.all(tube(model, 2 * np.pi, box_of([-1, 0], [1, 0]), None).upper >= 1)
    assert np.isnan(tube(model, 1000.0, box_of([1, 0], [1, 0]), None)).all()


@every_case
def test_a_short_tube_holds_the_extreme_trajectories(case):
    model, *start = CASES[case]
    ends = [*start, *extreme_ends(case, 0.0625)]
    within = box_of(min(ends) - 1e-9, max(ends) + 1e-9)
    least, most = tube(model, 0.0625, box_of(*start), within)
    assert all(least.item() <= x <= most.item() for x in ends)


def test_a_short_tube_whose_rate_cancels():
    zero = box_of(0, 0)
    for sign in (1, -1):
        model = scalar_model(J=0.1, about=sign * LARGE, drive=sign * 0.1 * LARGE)
        least, most = tube(model, 0.5, zero, zero)
        rate = Fraction(model.drive.item()) - Fraction(0.1) * Fraction(sign * LARGE)
        assert least.item() <= rate / 2 <= most.item()


def is_reached(move, x, end):
    F, drive, generators, box, defect = (
        precise(part).sum() if part.size else 0
        for part in (move.F, move.drive, np.abs(move.generators), move.box, move.defect)
    )
    return abs(F * x + drive - end) <= generators + box + defect * abs(x)


@every_case
@pytest.mark.parametrize("is_off", [False, True])
def test_a_move_reaches_the_extreme_ends(monkeypatch, case, is_off):
    if is_off:
        lower_polynomials(monkeypatch)
    model, *start = CASES[case]
    step = move(model, transition(model.J, 0.5), box_of(*start))
    assert all(is_reached(step, x, end) for x, end in zip(start, extreme_ends(case, 0.5), strict=True))


def test_a_move_whose_point_is_rounded():
    # As if the flow had wiped out the state, exactly.
    model, nothing = scalar_model(about=1, drive=1e-20), np.zeros((1, 1))
    flow = transition(model.J, 0.5)._replace(F=nothing, error=nothing)
    assert is_reached(move(model, flow, box_of(1, 1)), 1, 1 + mpmath.mpf(1e-20) / 2)


@every_case
def test_a_discrete_move_reaches_the_extreme_ends(case):
    model, _, x = CASES[case]
    J, about, drive, _, *unknown = (precise(part).item() for part in model[:7])
    assert is_reached(discrete_move(model), x, J * (x - about) + drive + sum(unknown))


def test_a_discrete_move_that_cancels():
    assert is_reached(discrete_move(scalar_model(J=0.1, about=LARGE)), LARGE, 0)
    assert is_reached(discrete_move(scalar_model(J=1, about=0.1, drive=LARGE)), 0.1, LARGE)
    assert is_reached(discrete_move(scalar_model(J=0.1, about=LARGE, drive=0.1 * LARGE)), LARGE, 0.1 * LARGE)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("harmless_slack", [-1, 1e300], ids=["linearised again", "on the guess"])
def test_a_part_is_proved_or_refused(monkeypatch, sign, harmless_slack):
    # dx/dt = ±x² from ±1 escapes at t = 1. A limit closes the face behind it, so the other one decides.
    monkeypatch.setattr(moving, "_HARMLESS_SLACK", harmless_slack)
    limits = od.Interval(*sorted([sign, sign * np.inf]))
    plant = plant_of(lambda t, x, u, p: sign * x**2, x0=od.Interval(sign, sign), limits=limits)
    for length in (0.0625, 1 - 2.0**-20):
        found, end = moved(plant, box_of(sign, sign), length), sign / (1 - mpmath.mpf(length))
        assert length > 0.5 if found is None else is_reached(found.step, sign, end) and holds(found.ends, end)


def moved(plant, start, length):
    arguments = start, plant._limits_box, Lines(*np.zeros((3, 3))), length, np.full(1, np.inf)
    found, _ = on_tape(moving.moved, plant, *arguments)
    return found if len(found.remainder) else None


def holds(box, *values):
    return all(box.lower.item() <= value <= box.upper.item() for value in values)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_ends_of_a_part_at_a_jump(sign):
    # Each end moves towards zero at the rate 1 or 3, and sticks there.
    plant = plant_of(lambda t, x, u, p: sign - 2 * np.sign(x))
    for length in (0.01, 0.1, 0.3, 2):
        ends = moved(plant, box_of(-1, 1), length).ends
        assert holds(ends, sign * max(1 - mpmath.mpf(length), 0), -sign * max(1 - 3 * mpmath.mpf(length), 0))
        assert ends.magnitude < 1


def test_an_end_does_not_pass_the_level_that_its_rate_holds_for():
    # Away from the ends the state stands still.
    plant = plant_of(lambda t, x, u, p: np.where(abs(x) > 0.4, -np.sign(x), 0))
    assert holds(moved(plant, box_of(-1, 1), 2).ends, -0.4, 0.4)


def test_the_ends_of_a_part_whose_length_was_rounded():
    ends = moved(plant_of(lambda t, x, u, p: [1.0]), box_of(0, 0), 0.25).ends
    assert holds(ends, *(Fraction(1, 4) * (1 + Fraction(side, 2**53)) for side in (-1, 1)))


def test_a_slope_too_steep_to_follow(monkeypatch):
    monkeypatch.setattr(moving, "_STEEPEST_OWN", 0.0)
    found = moved(plant_of(lambda t, x, u, p: x), box_of(-1, 1), 0.1)
    assert not found.step.F.item() > 1 and is_reached(found.step, 1, mpmath.exp(mpmath.mpf(0.1)))


def reading_of(output, box, lower, upper, **bounds):
    source = NonlinearSteps(record_of(plant_of(output=output, **bounds))[0], ramp=False)
    arguments = Lines(*np.zeros((3, 3))), box, np.zeros(1, dtype=np.intp), box_of(lower, upper)
    return source.reading(*arguments), source.uncut_reading(*arguments)


def obeys(step, x):
    C, reading, noise, box = (rational(part[0]) for part in (step.C, step.reading, step.noise, step.reading_box))
    return np.all(np.abs(C @ [Fraction(x)] - reading) <= noise.sum(axis=1) + box)


@pytest.mark.parametrize(
    ("output", "allowed", "states"),
    [
        (lambda t, x, u, p: x + x**2 / 4, (-0.234375, 0.5625), (-0.25, 0.5)),
        (lambda t, x, u, p: x**2, (0.25, 0.25), (-0.5, 0.5)),
        (lambda t, x, u, p: 3 * x + 0.1, (0.7, 0.7), [(Fraction(0.7) - Fraction(0.1)) / 3]),
        (lambda t, x, u, p: x + LARGE, (LARGE + 0.25, LARGE + 0.25), [0.25]),
        (lambda t, x, u, p: x, (1, 5), [1]),
    ],
)
def test_a_reading_keeps_every_state_that_gives_it(output, allowed, states):
    found, uncut = reading_of(output, box_of(-0.75, 1), *allowed)
    assert not found.is_refuted and holds(found.box, *states)
    assert all(obeys(found.step, x) and obeys(uncut, x) for x in states)


def test_shaving_keeps_a_slice_in_which_the_output_has_no_bounds():
    sensors = reading.Sensors(np.zeros(1, dtype=np.intp), box_of(-9, -8), np.zeros(1, dtype=bool))
    box = Box(np.zeros(4), np.array([1.0, 0, 0, 0]))

    def shave(function):
        return reading._shave(function, box, 1, sensors), reading.Fault(-1, False, 0.0, 0.0)

    on_tape(shave, plant_of(lambda t, x, u, p: np.log(x)))
    assert box.lower[0] == 0 and box.upper[0] == 1 / 16


@pytest.mark.parametrize("turns", [0, 7, -(10**6)])
def test_a_reading_of_an_angle_in_any_turn(turns):
    y = 0.5 + turns * 2 * np.pi
    x = y - turns * 2 * mpmath.pi
    near, far = (reading_of(lambda t, x, u, p: x, box_of(0, end), y, y, angles=["x[0]", "y"])[0] for end in (1, 7))
    center, radius = near.step.reading.item(), near.step.noise.item()
    assert abs(x - center) <= radius < 1e-8
    assert holds(far.box, x, x + 2 * mpmath.pi) and all(obeys(far.step, each) for each in (0.5, 0.5 + 2 * np.pi))


@pytest.mark.parametrize(
    ("output", "y"), [(lambda t, x, u, p: x + t * np.fmax(u, 0), 6), (lambda t, x, u, p: x * (1 + t) ** u[0], 32)]
)
def test_an_output_that_hides_its_use_of_u(output, y):
    observer = od.IntervalObserver(plant_of(output=output, x0=ONE), targets=["y"])
    batch, live = observer.run([0, 1], u=5.0), observer.start().step(1, None, u_prev=[5], u_now=[5])
    assert y - 1e-6 <= batch.lower[0, 1] <= y <= batch.upper[0, 1]
    assert live.lower[0] <= y <= live.upper[0]


@pytest.mark.parametrize("limits", [None, od.Interval(-1, 9)])
def test_a_lost_state_keeps_none_of_its_bounds(limits):
    plant = plant_of(lambda t, x, u, p: np.sqrt(x), x0=UNIT, limits=limits)
    assert od.IntervalObserver(plant).run([0, 1]).upper[0, 1] >= 2.25


@pytest.mark.parametrize("unknown", [None, "given", "remainder", "rounded"])
def test_the_offset_of_a_linear_model(unknown):
    parts = dict.fromkeys(LinearModel._fields, np.zeros(1)) | {"J": np.array([[0.1]]), "about": np.array([LARGE])}
    (center,), (radius,) = LinearModel(**parts | ({unknown: np.ones(1)} if unknown else {})).at_zero()
    assert abs(Fraction(center) + Fraction(0.1) * Fraction(LARGE)) + bool(unknown) <= radius
