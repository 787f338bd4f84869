"""Each layer of a nonlinear step, against closed forms and exact arithmetic."""

from fractions import Fraction

import control as ct
import mpmath
import numpy as np
import pytest
from engines.spoiling import ONE, UNIT, ZERO, lower_exponential, lower_polynomials
from exact import expm, precise, rational

import observer_design as od
from observer_design.model.records.record import Record
from observer_design.steps.nonlinear import nonlinear_steps
from observer_design.steps.nonlinear.linear_part import LinearModel, LinearPart, discrete_move, tube
from observer_design.steps.nonlinear.linearisation import Linearised
from observer_design.steps.nonlinear.nonlinear_steps import NonlinearSteps
from observer_design.steps.nonlinear.signal_lines import Lines, signal_lines

pytestmark = pytest.mark.filterwarnings("ignore::observer_design.UnboundedWarning")
LARGE = 1e8 / 3


def plant_of(update=lambda t, x, u, p: 0 * x, output=lambda t, x, u, p: x, **bounds):
    return od.Plant(ct.nlsys(update, output, states=1, inputs=1, outputs=["y"]), **{"x0": ZERO} | bounds)


def record_of(plant, u=0.0, times=(0, 1)):
    times = np.array(times, dtype=float)
    record = Record.without_readings(plant, u, times)
    return record, record.window(0, times)


def is_on_line(lines, row, share, value):
    start, rise, band = (Fraction(part[row]) for part in lines)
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
    least, most = map(rational, Lines(start, rise, np.abs(band)).ends())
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
    model = Linearised(plant_of(update, **bounds)).update(-np.ones(1), np.ones(1), signals)
    J, about, drive, _, generators = map(rational, model[:5])
    assert abs(J @ (1 - about) + drive - rate).item() <= np.abs(generators).sum()


def test_a_rate_that_rises_with_time():
    assert od.IntervalObserver(plant_of(lambda t, x, u, p: [2 * t])).run([1, 2]).contains(np.array([[0, 3]]))


def scalar_model(J=0.0, about=0.0, drive=0.0, rise=0.0, generator=0.0):
    J, about, drive, rise, generator = np.array([J, about, drive, rise, generator], dtype=float)[:, None]
    return LinearModel(J[None], about, drive, rise, generator[None], 1)


def scalar_end(model, x, epsilon, length):
    J, about, drive, rise, generator = (precise(part).item() for part in model[:5])
    M = [[J, drive + epsilon * generator, rise / length], [0, 0, 0], [0, 1, 0]]
    return about + expm(M, length)[0] @ [x - about, 1, 0]


CASES = {
    "start": (scalar_model(J=1), -1, 1),
    "centre": (scalar_model(J=1, about=1), 2, 2),
    "drive": (scalar_model(J=1, drive=-1), 0, 0),
    "rise": (scalar_model(J=1, rise=1), 0, 0),
    "fall": (scalar_model(J=1, rise=-1), 0, 0),
    "generator": (scalar_model(J=1, generator=1), 0, 0),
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
    least, most = LinearPart(model, 0.5).tube(*np.array(start, dtype=float)[:, None])
    assert all(least.item() <= x <= most.item() for x in (*start, *extreme_ends(case, 0.5)))


def test_a_tube_holds_a_whole_turn():
    model = LinearModel(np.array([[0.0, 1], [-1, 0]]), *np.zeros((3, 2)), np.zeros((2, 0)), 0)
    least, most = LinearPart(model, 2 * np.pi).tube(np.array([1.0, 0]), np.array([1.0, 0]))
    assert np.all((least <= -1) & (most >= 1))
    assert np.all(LinearPart(model, 2 * np.pi).tube(np.array([-1.0, 0]), np.array([1.0, 0]))[1] >= 1)


@every_case
def test_a_short_tube_holds_the_extreme_trajectories(case):
    model, *start = CASES[case]
    ends = [*start, *extreme_ends(case, 0.0625)]
    within = np.array([min(ends) - 1e-9, max(ends) + 1e-9], dtype=float)[:, None]
    least, most = tube(model, 0.0625, np.array(start, dtype=float)[:, None], within)
    assert all(least.item() <= x <= most.item() for x in ends)


def test_a_short_tube_whose_rate_cancels():
    zero = np.zeros(1), np.zeros(1)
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
@pytest.mark.parametrize("spoil", [None, lower_polynomials, lower_exponential])
def test_a_move_reaches_the_extreme_ends(monkeypatch, case, spoil):
    if spoil:
        spoil(monkeypatch)
    model, *start = CASES[case]
    move = LinearPart(model, 0.5).move(np.array([2.0]))
    assert all(is_reached(move, x, end) for x, end in zip(start, extreme_ends(case, 0.5), strict=True))


def test_a_move_whose_point_is_rounded(monkeypatch):
    part = LinearPart(scalar_model(about=1, drive=1e-20), 0.5)
    # As if the exponential had halved the state, exactly.
    monkeypatch.setattr(part._flow, "held", lambda lengths: (np.full((1, 1, 2), 0.5), np.zeros((1, 1, 2))))
    assert is_reached(part.move(np.zeros(1)), 1, 1 + mpmath.mpf(1e-20) / 2)


def test_a_discrete_move_that_cancels():
    assert is_reached(discrete_move(scalar_model(J=0.1, about=LARGE, drive=0.1 * LARGE)), LARGE, 0.1 * LARGE)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("harmless_slack", [-1, 1e300], ids=["linearised again", "on the guess"])
def test_a_part_is_proved_or_refused(monkeypatch, sign, harmless_slack):
    # dx/dt = ±x² from ±1 escapes at t = 1. A limit closes the face behind it, so the other one decides.
    monkeypatch.setattr(nonlinear_steps, "_HARMLESS_SLACK", harmless_slack)
    limits = od.Interval(*sorted([sign, sign * np.inf]))
    plant = plant_of(lambda t, x, u, p: sign * x**2, x0=od.Interval(sign, sign), limits=limits)
    source = NonlinearSteps(record_of(plant)[0], ramp=False)
    x, signals = np.full(1, float(sign)), Lines(*np.zeros((3, 3)))
    for length in (0.0625, 1 - 2.0**-20):
        with np.errstate(all="ignore"):
            move = source._flow(x, x, signals, length, widest=np.inf)
        assert length > 0.5 if move is None else is_reached(move, sign, sign / (1 - mpmath.mpf(length)))


def test_the_ends_of_the_state_are_rounded_outward():
    lower, upper = NonlinearSteps(record_of(plant_of())[0], ramp=False)._ends(np.ones(1), np.full(1, 1e-20))
    assert lower < 1 < upper


def test_a_restart_keeps_all_that_the_limits_allow():
    source = NonlinearSteps(record_of(plant_of(limits=od.Interval(0, np.inf)))[0], ramp=False)
    steps = source.restart(np.array([-8.0]), np.array([10.0]))
    assert all(abs(steps.F.item() * x + steps.drive.item() - x) <= steps.box.item() for x in (0, 2))


@pytest.mark.parametrize(
    ("output", "v", "y"),
    [
        (lambda t, x, u, p: x**2, ZERO, 1),
        (lambda t, x, u, p: x, UNIT, 2),
        (lambda t, x, u, p: x + 0.1, od.Interval(LARGE, LARGE), LARGE + 1.1),
    ],
    ids=["remainder", "v", "offset"],
)
def test_a_reading_obeys_its_linear_model(output, v, y):
    record, window = record_of(plant_of(output=output, v=v))
    window.known[record.channels.y] = y
    steps = NonlinearSteps(record, ramp=False).first(window.part(0, 1), np.zeros(1), np.full(1, 1 + 1e-6))
    x = Fraction(y) - Fraction(LARGE) - Fraction(0.1) if y > 2 else 1
    C, reading, noise, box = (
        Fraction(part.item()) for part in (steps.C, steps.reading, steps.noise, steps.reading_box)
    )
    assert abs(C * x - reading) <= noise + box


def test_a_reading_that_is_rounded():
    record, window = record_of(plant_of(v=od.Interval(0.1, 0.1)))
    window.known[record.channels.y] = LARGE
    steps = NonlinearSteps(record, ramp=False).first(window.part(0, 1), np.zeros(1), np.full(1, 1e8))
    miss = abs(Fraction(LARGE) - Fraction(0.1) - Fraction(steps.reading.item()))
    assert 0 < miss <= Fraction(steps.reading_box.item())


@pytest.mark.parametrize(
    ("output", "y"), [(lambda t, x, u, p: x + np.fmax(u, 0), 6), (lambda t, x, u, p: x * (1 + t) ** u[0], 32)]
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
