"""The last arithmetic before the bounds are returned, against exact arithmetic."""

import numpy as np
import pytest
from exact import rational

import observer_design as od
from observer_design.model.records.record import Channels, Window
from observer_design.model.targets import Targets
from observer_design.observers.limits import TargetLimits
from observer_design.tracking.estimates import Ends, Estimates, allowed_outputs
from observer_design.tracking.feedthrough import Feedthrough
from observer_design.tracking.present_reading import PresentReading

COUNT = 200
PLANT = od.Plant(([[0]], [[1]], [[1]], [[0.3]]), G=[[1]], H=[[-0.7]])
AT = Channels(PLANT)


def numbers(seed, rows):
    """Of very different sizes, so that each of them is at times the one whose rounding counts."""
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, COUNT)) * 10.0 ** random.integers(-6, 6, size=(rows, COUNT))


def samples(*, present):
    return Window(0, np.zeros(COUNT), numbers(0, AT.count), np.abs(numbers(1, 2)), np.full((1, COUNT), present))


def assert_covers(estimates, center, radius):
    assert np.all(rational(estimates.center - estimates.radius) <= center - radius)
    assert np.all(rational(estimates.center + estimates.radius) >= center + radius)


@pytest.mark.parametrize("present", [False, True])
def test_an_output_of_an_exact_plant(present):
    window, center = samples(present=present), numbers(2, 1)
    known, radii = rational(window.known), rational(window.radii)
    radius = np.full((1, COUNT), 1e9) if present else np.abs(numbers(3, 1))
    found = Feedthrough(PLANT, {0: 0}, uses_reading=True).added_to(Estimates(center, radius, window.present), window)
    if present:
        assert_covers(found, known[AT.y] - known[AT.v], radii[1])
    else:
        D, H = rational(PLANT.D), rational(PLANT.H)
        assert_covers(found, rational(center) + D @ known[AT.u_now] + H @ known[AT.w], rational(radius) - H * radii[0])


@pytest.mark.parametrize("is_live", [False, True])
def test_the_cut_by_the_present_reading(is_live):
    plant, window = od.Plant(([[0.5]], None, [[-0.3]]), dt=1), samples(present=True)
    reading, at = PresentReading(plant, Targets(None, ("x",), {})), Channels(plant)
    known, radii = np.zeros((at.count, COUNT)), window.radii[1:]
    known[at.y], known[at.v] = window.known[AT.y], window.known[AT.v]
    present = np.arange(COUNT)[None] > 0
    ends = Ends(np.full((1, COUNT), -np.inf), np.full((1, COUNT), np.inf), present)
    for k in range(COUNT) if is_live else [slice(None)]:
        reading.cut(ends.at(k), known[:, k], radii[:, k], present[:, k])
    center, radius = (rational(known[at.y]) - rational(known[at.v])) / rational(-0.3), rational(radii) / rational(0.3)
    assert np.all((ends.lower <= center - radius) & (center + radius <= ends.upper))
    assert np.array_equal(np.isfinite(ends.upper), present)


def test_the_cut_to_the_prediction():
    window, residuals = samples(present=True), numbers(2, 1)
    spreads = np.abs(numbers(3, 1)) + window.radii[1]
    ends = Ends(np.full((1, COUNT), -np.inf), np.full((1, COUNT), np.inf), window.present)
    PresentReading(PLANT, Targets(np.ones((1, 1)), ("y",), {0: 0})).cut_to_prediction(ends, window, residuals, spreads)
    center = rational(window.known[AT.y]) - rational(window.known[AT.v]) + rational(residuals)
    radius = rational(spreads) - rational(window.radii[1])
    assert np.all((ends.lower <= center - radius) & (center + radius <= ends.upper)) and np.isfinite(ends.upper).all()


def test_what_a_reading_allows():
    window = samples(present=True)
    lower, upper = allowed_outputs(window, AT)
    center, radius = rational(window.known[AT.y]) - rational(window.known[AT.v]), rational(window.radii[1])
    assert np.all((lower <= center - radius) & (center + radius <= upper))


@pytest.mark.parametrize("uncertain", ["C", "D"])
def test_an_output_through_uncertain_matrices(uncertain):
    C, D = (od.Interval.around(np.ones((1, 1)), 0.5 * (name == uncertain)) for name in "CD")
    plant = od.Plant(([[0.5]], [[0.5]], C, D), dt=1, x0=od.Interval(1, 1), outputs=["out"])
    assert np.all(od.IntervalObserver(plant, targets=["out"]).run([0, 1, 2], u=1.0).upper >= 2.5)


def cut_to(limits, Z, outputs):
    lower, upper = np.full((len(Z), 1), -np.inf), np.full((len(Z), 1), np.inf)
    TargetLimits(limits, Targets(Z, ("z",) * len(Z), outputs)).cut(np.zeros(1), lower, upper)
    return lower[:, 0], upper[:, 0]


@pytest.mark.parametrize("Z", [numbers(0, 2).T, np.array([[0.25, 0.75], [0.5, -0.5]]), np.array([[0.1, 0], [0, 0.3]])])
def test_the_limits_of_a_target(Z):
    limits = od.Interval([0.1, -0.7], [1 / 3, 0.9])
    terms = np.array([rational(Z) * rational(end) for end in (limits.lower, limits.upper)])
    lower, upper = map(rational, cut_to(limits, Z, {}))
    assert np.all((lower <= terms.min(axis=0).sum(axis=1)) & (terms.max(axis=0).sum(axis=1) <= upper))


def test_the_limits_of_a_target_that_underflows():
    assert cut_to(od.Interval([0], [1e-200]), np.array([[1e-200]]), {})[1] > 0


@pytest.mark.filterwarnings("ignore::observer_design.InconsistentDataWarning")
def test_an_output_is_not_cut_to_the_limits_of_the_state():
    plant = PLANT.replace(x0=od.Interval(0, 0), limits=od.Interval(-100, 1))
    assert od.IntervalObserver(plant, targets=[plant.outputs[0]]).run([0], u=10.0).upper.item() > 2.9
