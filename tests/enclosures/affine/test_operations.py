"""Each operation against mpmath, with no tolerance."""

import itertools
import math
import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from enclosures.traced import linearise, remainder, traced
from mpmath import mpf
from scipy.special import expit

from observer_design.enclosures.affine import arithmetic, curves, library, piecewise
from observer_design.enclosures.affine.form import ERROR, LOWER, RADIUS, UPPER, argument_forms, operand, write_form
from observer_design.enclosures.affine.interpreter import LINEARISE
from observer_design.enclosures.affine.plane import Operand, Plane
from observer_design.enclosures.tracing.angles import unwrapped
from observer_design.enclosures.tracing.failures import DomainError

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
KNOTS, VALUES = [-1.0, 0.1, 0.3, 1.0, 7.0], [2.0, -0.7, 0.1, 0.0, 3.3]
POLYNOMIAL = [0.3, -1.1, 0.0, 2.0, -0.7]


@pytest.fixture(autouse=True)
def precision():
    # Users get the compiled code. `make mutants` runs these tests on the plain one.
    LINEARISE.expect(math.inf)
    # Enough for a sum of any two floats to be exact.
    with mpmath.workprec(2200):
        yield


def table(x, left=VALUES[0], right=VALUES[-1]):
    for (start, before), (end, after) in itertools.pairwise(zip(KNOTS, VALUES, strict=True)):
        if start <= x <= end:
            share = (x - start) / (mpf(end) - start)
            return before * (1 - share) + after * share
    return mpf(left if x < KNOTS[0] else right)


def same(function):
    return function, function


UNARY = {
    "shift": same(lambda x: 0.1 - x),
    "scale": same(lambda x: -0.3 * x),
    "quotient": same(lambda x: x / 3),
    "reciprocal": same(lambda x: 1 / x),
    "self product": same(lambda x: x * x),
    "square": (np.square, lambda x: x * x),
    **{f"power {p}": same(lambda x, p=p: x**p) for p in (0, 1, 2, 3, 4, 7, -1, -2, -3, 0.5, 0.1, 1.7, -0.3)},
    "2 to the": same(lambda x: 2**x),
    "0.3 to the": same(lambda x: 0.3**x),
    "sqrt": (np.sqrt, mpmath.sqrt),
    "exp": (np.exp, mpmath.exp),
    "log": (np.log, mpmath.log),
    "sin": (np.sin, mpmath.sin),
    "cos": (np.cos, mpmath.cos),
    "tan": (np.tan, mpmath.tan),
    "arctan": (np.arctan, mpmath.atan),
    "tanh": (np.tanh, mpmath.tanh),
    "sinh": (np.sinh, mpmath.sinh),
    "cosh": (np.cosh, mpmath.cosh),
    "expm1": (np.expm1, mpmath.expm1),
    "log1p": (np.log1p, mpmath.log1p),
    "log2": (np.log2, lambda x: mpmath.log(x, 2)),
    "log10": (np.log10, mpmath.log10),
    "cbrt": (np.cbrt, lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x))),
    "arcsinh": (np.arcsinh, mpmath.asinh),
    "arcsin": (np.arcsin, mpmath.asin),
    "arccos": (np.arccos, mpmath.acos),
    "deg2rad": (np.deg2rad, mpmath.radians),
    "rad2deg": (np.rad2deg, mpmath.degrees),
    "abs": same(abs),
    "minimum": (lambda x: np.minimum(x, 0.3), lambda x: min(x, 0.3)),
    "maximum": (lambda x: np.maximum(0.3, x), lambda x: max(x, 0.3)),
    "clip": (lambda x: np.clip(x, -1, 0.3), lambda x: min(max(x, -1), 0.3)),
    "interp": (lambda x: np.interp(x, KNOTS, VALUES), table),
    "interp with jumps": (lambda x: np.interp(x, KNOTS, VALUES, left=-4, right=9), lambda x: table(x, -4, 9)),
    "polyval": (lambda x: np.polyval(POLYNOMIAL, x), lambda x: sum(c * x**k for k, c in enumerate(POLYNOMIAL[::-1]))),
}
# These are built from several operations, or jump, so their remainder is not that of a chord.
COMPOSED = {
    "arctanh": (np.arctanh, mpmath.atanh),
    "expit": (expit, lambda x: (1 + mpmath.tanh(x / 2)) / 2),
    "exp2": (np.exp2, lambda x: 2**x),
    "sign": (np.sign, mpmath.sign),
    "heaviside": (lambda x: np.heaviside(x, 3), lambda x: 3 if x == 0 else int(x > 0)),
    "floor": (np.floor, mpmath.floor),
    "ceil": (np.ceil, mpmath.ceil),
    "trunc": (np.trunc, lambda x: mpmath.sign(x) * mpmath.floor(abs(x))),
    "rint": (lambda x: np.rint(x), mpmath.nint),
    **{f"modulo {m}": (lambda x, m=m: x % m, lambda x, m=m: x - m * mpmath.floor(x / m)) for m in (0.3, -1, 2 * np.pi)},
    "fmod": (lambda x: np.fmod(x, 0.3), lambda x: x - 0.3 * mpmath.sign(x) * mpmath.floor(abs(x) / 0.3)),
    "floor of a quotient": (lambda x: x // 2, lambda x: mpmath.floor(x / 2)),
    "dead zone": (lambda x: np.where(abs(x) < 0.3, 0, x), lambda x: 0 if abs(x) < 0.3 else x),
    "root of one side": (lambda x: np.where(x > 0, np.sqrt(x), -x), lambda x: mpmath.sqrt(x) if x > 0 else -x),
    "branch": same(lambda x: 0.1 * x + 1 if x <= 0.1 else 3 - x),
    "guarded quotient": same(lambda x: 1 / x if abs(x) > 0.1 else 0),
    "equality": same(lambda x: 5 if x == 0.1 else x),
}
BINARY = {
    "add": same(operator.add),
    "subtract": same(operator.sub),
    "multiply": same(operator.mul),
    "divide": same(operator.truediv),
    "power": same(operator.pow),
    "minimum": (np.minimum, min),
    "maximum": (np.maximum, max),
    "hypot": (np.hypot, mpmath.hypot),
    "arctan2": (np.arctan2, mpmath.atan2),
    "copysign": (np.copysign, lambda x, y: abs(x) if y >= 0 else -abs(x)),
    "where": (lambda x, y: np.where(x > y, 0.3 * x, y + 1), lambda x, y: 0.3 * x if x > y else y + 1),
    "where, and": (lambda x, y: np.where((x > 0) & ~(y > 1), y, -x), lambda x, y: y if x > 0 and y <= 1 else -x),
    "where, or": (lambda x, y: np.where((x >= 1) | (y < 0), x, 2), lambda x, y: x if x >= 1 or y < 0 else 2),
    "max": same(max),
    "cross": (lambda x, y: np.cross([x, y, 0.1], [y, 0.3, x])[2], lambda x, y: x * 0.3 - y * y),
    "norm": (lambda x, y: np.linalg.norm(np.hstack([x, y, 1])), lambda x, y: mpmath.sqrt(x * x + y * y + 1)),
    "shared symbols": same(lambda x, y: (x + 0.3 * y) * (0.7 * x - y)),
}
MODERATE = [(-3, 2), (-1, 1), (-0.4, 1.2), (0, 1), (0.2, 0.9), (0.5, 3), (2, 4.5), (-4, -2), (-0.9, -0.1), (1.4, 1.8)]
PLACES = [0, 5e-324, 1e-300, 1e-160, 1e-9, 0.1, 0.3, 1, math.pi / 2, math.pi, 7, 40, 700, 1e9, 1e14, 1e22, 1e150, 1e308]


def ranges():
    """Wide, tiny, huge and zero-width ones, at and across the turning points and kinks."""
    yield from MODERATE
    for place in PLACES:
        yield from [(0, place), (-place, place / 3)]
        for point in (place, -place):
            yield point, point
            yield math.nextafter(point, -math.inf), math.nextafter(point, math.inf)
            yield point - 1e-7 * place, point + 3e-7 * place
            yield point, point + 0.7


def points_in(lower, upper, count):
    """Real numbers, not only floats."""
    if lower == upper:
        return [mpf(lower)]
    points = [lower + (mpf(upper) - lower) * k / (count - 1) for k in range(count)]
    return points + [mpf(kink) for kink in (0, *KNOTS) if lower < kink < upper]


def check(function, reference, box, count=7):
    """Check the form and the range of a function of one number for each side of the box."""
    lower, upper = np.array(box, dtype=float).T
    result = (function if hasattr(function, "linearise") else of_numbers(function, len(box))).linearise(lower, upper)
    assert all(np.isfinite(part).all() for part in result)
    assert np.all((lower <= result.center) & (result.center <= upper))
    radius = mpmath.fsum(np.abs(result.generators[0]).tolist()) + result.error.item()
    for z in itertools.product(*(points_in(*side, count) for side in box)):
        exact = reference(*z)
        offsets = [entry - center for entry, center in zip(z, result.center.tolist(), strict=True)]
        miss = exact - result.value.item() - mpmath.fdot(result.slopes[0].tolist(), offsets)
        assert abs(miss) <= radius, (box, float(exact))
        assert result.lower.item() <= exact <= result.upper.item(), (box, float(exact))
    return result


def of_numbers(function, count):
    result = traced(lambda z: function(*z), count)
    # The reference here is exact, and the comparison with floats would hide what it finds.
    result._compare = lambda *_: None
    return result


def is_out_of_reach(reference, box):
    """Whether the function is undefined or near overflow somewhere in the box, or has a pole at zero."""
    try:
        values = [reference(*z) for z in itertools.product(*(points_in(*side, 2) for side in box))]
    except ZeroDivisionError:
        return True
    return any(isinstance(value, mpmath.mpc) or not abs(value) < 1e300 for value in values)


def has_pole_of_tan(lower, upper):
    margin = 1e-15 * max(-lower, upper)
    return lower < upper and mpmath.ceil((mpf(lower) - margin) / mpmath.pi - 0.5) <= (
        (mpf(upper) + margin) / mpmath.pi - 0.5
    )


@pytest.mark.parametrize("name", UNARY | COMPOSED)
def test_a_function_of_one_form(name):
    function, reference = (UNARY | COMPOSED)[name]
    function = of_numbers(function, 1)
    for side in ranges():
        # mpmath takes long to find that such a power is huge or tiny.
        if ("to the" in name or name == "exp2") and max(map(abs, side)) > 1e22:
            continue
        try:
            check(function, reference, [side])
        except DomainError:
            if "mod" in name and max(map(abs, side)) > 1e300:
                continue
            assert has_pole_of_tan(*side) if name == "tan" else is_out_of_reach(reference, [side]), side


@pytest.mark.parametrize("name", BINARY)
def test_a_function_of_two_forms(name):
    function, reference = of_numbers(BINARY[name][0], 2), BINARY[name][1]
    sides = [side for side in ranges() if name != "power" or max(map(abs, side)) < 1e22]
    pairs = np.random.default_rng(1).integers(len(sides), size=(150, 2))
    for box in [*itertools.product(MODERATE[:6], repeat=2), *((sides[i], sides[j]) for i, j in pairs)]:
        try:
            check(function, reference, box, count=3)
        except DomainError:
            is_extreme = any(abs(end) > 1e150 or 0 < abs(end) < 1e-300 for side in box for end in side)
            assert is_extreme or is_out_of_reach(reference, box) or (name == "power" and box[0][0] < 0), box


@pytest.mark.parametrize("name", [name for name in UNARY if name != "polyval"])
def test_the_remainder_is_that_of_the_chord_and_no_wider_than_the_range(name):
    function, reference = UNARY[name]
    for lower, upper in [*MODERATE, (0.5, 0.501), (-30, 50)]:
        try:
            result = check(function, reference, [(lower, upper)], count=2)
        except DomainError:
            continue
        with mpmath.workprec(80):
            points = sorted(points_in(lower, upper, 801))
            values = np.array([float(reference(point)) for point in points])
        heights = values - (values[-1] - values[0]) / (upper - lower) * np.array(points, dtype=float)
        is_flat = not result.slopes.any()
        best = np.ptp(values) if is_flat else min(np.ptp(heights), np.ptp(values))
        assert remainder(result).item() <= 1.05 * best / 2 + 1e-12 * np.abs(values).max(), (lower, upper)
        if is_flat and not (name in ("sin", "cos") and upper - lower > math.pi):
            assert np.ptp(heights) >= 0.85 * np.ptp(values), (lower, upper)


@pytest.mark.parametrize("name", UNARY)
def test_without_width_the_slope_is_the_derivative(name):
    function, reference = UNARY[name]
    for point in (0.05, 0.7, 2.1):
        result = linearise(lambda z: function(z[0] * 0.3 + 0.01), np.array([point]), np.array([point]))
        derivative = mpmath.diff(lambda x: reference(x * 0.3 + 0.01), point, h=mpf(2) ** -100)
        assert result.slopes[0, 0] == pytest.approx(float(derivative), rel=1e-12, abs=1e-20)
        assert remainder(result).item() < 1e-12 * max(1, abs(result.value[0]))


def test_an_exponent_without_width():
    assert check(operator.pow, operator.pow, [(3, 3), (2, 2)]).slopes[0] == pytest.approx([6, 9 * math.log(3)])
    check(operator.pow, operator.pow, [(-3, 1), (2, 2)])


@pytest.mark.parametrize("function", [np.sin, np.cos])
@pytest.mark.parametrize("side", [(0, 3.2), (-2, 2), (0, 6.3), (-100, 1e3), (1e300, 2e300), (-1e308, 1e308)])
def test_a_wide_wave_is_no_worse_than_its_amplitude(function, side):
    result = linearise(function, np.array(side[:1]), np.array(side[1:]))
    assert not result.slopes.any()
    assert abs(result.value[0]) + remainder(result).item() <= 1 + 1e-15


@pytest.mark.parametrize(
    ("inner", "side"),
    [
        (lambda x: x, (0, 0.3)),
        (lambda x: 2 * 9.81 * x / 3, (0, 0.3)),
        (lambda x: x - 0.1, (0.1, 0.3)),
        (lambda x: x * x + x**2 + x**4, (-0.7, 0.3)),
        (lambda x: 1 - (x / 3) ** 2, (-3, 3)),
        (lambda x: 1 - np.cos(x), (-1, 2)),
        (lambda x: 3 * x * x - (-x * x) + x * (x * 2), (-1, 2)),
        (lambda x: np.sin(x) + x**1.5 + np.log(1 + x), (0, 3)),
        (lambda x: abs(x) * np.exp(x), (-800, 3)),
        (lambda x: np.clip(x, 0, 1) + np.maximum(x, 0) + np.maximum(x, -x * 0), (-1, 3)),
        (lambda x: np.interp(x, [0, 0.3, 1], [0, 0.1, 0]), (-1, 0.9)),
    ],
)
def test_what_is_never_negative_has_a_square_root(inner, side):
    linearise(lambda z: np.sqrt(inner(z[0])), np.array(side[:1]), np.array(side[1:]))


def test_a_product_of_forms_that_share_a_symbol():
    result = check(*same(lambda x: x * (1 - x)), [(0, 1)])
    assert remainder(result).item() == pytest.approx(1 / 8)


def test_the_numbers_in_an_array_of_forms_are_summed_exactly():
    result = linearise(lambda z: np.sum(np.hstack([1e16, 1.0, -1e16, z])), np.zeros(1), np.zeros(1))
    assert abs(1 - Fraction(result.value[0])) <= remainder(result).item()


def test_random_compositions():
    rng = np.random.default_rng(2)
    unary, binary = list((UNARY | COMPOSED).values()), list(BINARY.values())
    enclosed = 0
    for _ in range(300):
        steps = [
            (unary[rng.integers(len(unary))], rng.integers(size, size=1))
            if rng.random() < 0.5
            else (binary[rng.integers(len(binary))], rng.integers(size, size=2))
            for size in range(2, 8)
        ]

        def run(kind, *values, steps=steps):
            values = list(values)
            for pair, operands in steps:
                value = pair[kind](*(values[index] for index in operands))
                values.append(mpf(value) if kind else value)
            return sum(values[-3:])

        lower = rng.uniform(-1, 2, 2)
        box = list(zip(lower.tolist(), (lower + rng.choice([0, 1e-12, 0.01, 1, 3], 2)).tolist(), strict=True))
        try:
            check(lambda *z: run(0, *z), lambda *z: run(1, *z), box, count=3)
        except (DomainError, TypeError, ZeroDivisionError):  # The last two: a value that nothing needs is undefined.
            continue
        enclosed += 1
    assert enclosed > 100


@pytest.mark.parametrize(("width", "looseness"), [(0.02, 1.3), (0.2, 5)])
def test_a_fitted_polynomial_whose_terms_cancel(width, looseness):
    grid = np.linspace(0, 1, 50)
    fit = np.polyfit(grid, 3 + np.tanh(8 * grid), 8).tolist()
    box = [(0.6, 0.6 + width)]
    result = check(lambda x: np.polyval(fit, x), lambda x: sum(c * x**k for k, c in enumerate(fit[::-1])), box)
    points = np.linspace(*box[0], 200)
    values = np.polyval(fit, points)
    heights = values - (values[-1] - values[0]) / width * points
    assert remainder(result).item() < looseness * np.ptp(heights) / 2


def test_a_function_that_magnifies_the_rounding_before_it():
    for point in np.random.default_rng(3).uniform(0, 1, 20).tolist():
        check(*same(lambda x: ((x + 1e8) - 1e8) * 3 - 3 * x), [(point, point)])


def test_slopes_that_are_rounded_on_a_box_about_zero():
    for factor in np.random.default_rng(4).uniform(0, 1, 20).tolist():
        check(*same(lambda x, factor=factor: x * factor * 0.7), [(-1, 1)])


def test_a_slope_that_underflows_on_a_huge_box():
    check(*same(lambda x: x * 1e-200 * 1e-200), [(-1e300, 1e300)])


def floats_around(point):
    nearest = float(point)
    return sorted([nearest, math.nextafter(nearest, math.inf if nearest < point else -math.inf)])


def test_a_pole_between_two_neighbouring_floats():
    for turns in np.random.default_rng(5).integers(10**9, size=200).tolist():
        lower, upper = floats_around((turns + 0.5) * mpmath.pi)
        with pytest.raises(DomainError):
            linearise(np.tan, np.array([lower]), np.array([upper]))


# The terms below overlap with the spare in others, so these tests take one step alone.


def exact_form(lower, upper):
    center = np.float64(lower / 2 + upper / 2)
    return Operand(center, 1.001 * max(upper - center, center - lower), (np.float64(lower), np.float64(upper)))


def check_plane(plane, reference, x, points):
    for point in points:
        height = reference(point) - float(plane.x_slope) * (point - float(x.center))
        assert mpf(float(plane.low)) - float(plane.error) <= height <= mpf(float(plane.high)) + float(plane.error)


@pytest.mark.parametrize(("operation", "reference"), [(arithmetic.square, lambda x: x * x), (piecewise.absolute, abs)])
def test_the_rounding_of_a_band(operation, reference):
    for lower, upper in np.random.default_rng(6).uniform([-1, 0], [0, 1], (20, 2)).tolist():
        x = exact_form(lower, upper)
        check_plane(operation(x), reference, x, points_in(lower, upper, 3))


def with_curve(monkeypatch, **functions):
    for name, function in functions.items():
        monkeypatch.setattr(library, name, lambda curve, x, *_, function=function: function(x))


@pytest.mark.parametrize("units", [-7, 7])
def test_a_library_that_errs_as_much_as_it_may(monkeypatch, units):
    def inexact_exp(x):
        return math.exp(x) + units * math.ulp(math.exp(x))

    with_curve(monkeypatch, value=inexact_exp, derivative=inexact_exp)
    for lower, upper in [(0.01, 0.01), (0.01, 0.02), (-744.0, -744.0)]:
        plane = curves.enclose(library.EXP, x := exact_form(lower, upper), 0.0)
        if inexact_exp(lower) > 0:
            assert plane.range[0] <= mpmath.exp(lower) <= mpmath.exp(upper) <= plane.range[1]
        check_plane(plane, mpmath.exp, x, points_in(lower, upper, 3))


def test_a_poor_tangent_point_only_widens_the_band(monkeypatch):
    with_curve(monkeypatch, tangent_point=lambda _: 0.1)
    x = exact_form(0.0, 2.0)
    check_plane(curves.enclose(library.EXP, x, 0.0), mpmath.exp, x, points_in(0.0, 2.0, 9))


def test_a_derivative_that_underflows(monkeypatch):
    # Every slope is below the smallest float, so the tangent seems flat, and the curve sinks below it.
    def parabola(x):
        return 1e-200 * (x / 1e200) ** 2

    with_curve(monkeypatch, value=parabola, derivative=lambda _: 0.0, tangent_point=lambda _: 1e200)
    slope, heights, error = curves.chord_band(library.EXP, x := exact_form(-1e200, 2e200), 2e200, 0.0)
    check_plane(Plane(slope, 0, *heights, error, x.range), parabola, x, [mpf(0)])


def test_an_inflection_between_two_floats():
    rng = np.random.default_rng(7)
    for turns in rng.integers(2 * 10**13, 4 * 10**13, size=60).tolist():
        lower, upper = floats_around(turns * mpmath.pi)
        x = exact_form(lower, upper)
        check_plane(curves.enclose(library.SIN, x, 0.0), mpmath.sin, x, points_in(lower, upper, 9))


def forms_of(*ranges):
    return argument_forms(*np.array(ranges, dtype=float).T, len(ranges) + 1, len(ranges) + 1)


def heights_of(plane, forms, exact, x, y):
    """How far a value lies inside each side of a plane."""
    centers = forms.values[:2, 0].tolist()
    x_slope, y_slope, low, high, error = map(float, plane[:5])
    height = exact - x_slope * (x - centers[0]) - y_slope * (y - centers[1])
    return height - (mpf(low) - error), mpf(high) + error - height


def test_the_rounding_of_a_product():
    for a, b in np.random.default_rng(8).uniform(1, 2, (40, 2)).tolist():
        # Each form is far wider than its range, so its deviation is as large as its centre.
        forms = forms_of((a - 2, a + 2), (b - 2, b + 2))
        forms.values[:2, [LOWER, UPPER]] = 0, 1e-3
        for x, y in itertools.product([mpf(0), mpf(1e-3)], repeat=2):
            assert min(heights_of(arithmetic.multiply(forms, 0, 1), forms, x * y, x, y)) >= 0
        forms = forms_of((a, a), (b, b))
        assert min(heights_of(arithmetic.multiply(forms, 0, 1), forms, mpf(a) * b, a, b)) >= 0


def test_the_rounding_of_a_mixture():
    for a, b in np.random.default_rng(12).uniform(1, 2, (40, 2)).tolist():
        forms = forms_of((1e8 + a, 1e8 + a + 1), (1e8 + b, 1e8 + b + 1))
        difference = Operand(0.0, 2.0, (np.float64(a - b - 1.001), np.float64(a - b + 1.001)))
        plane = piecewise.maximum(operand(forms, 0), operand(forms, 1), difference)
        x = mpf(1e8 + max(a, b))
        assert min(heights_of(plane, forms, x, x, x)) >= 0


def test_the_rounding_of_a_choice():
    # Both cases follow the switch so closely that only the rounding of their difference is left.
    for a in np.random.default_rng(13).uniform(1, 2, 40).tolist():
        forms = forms_of((0, 0), (0, 0), (-1e8, 1e8))
        forms.terms[:3, :3], forms.values[:2, RADIUS] = [[0, 0, a], [0, 0, 0], [0, 1, 3]], 1e8 * a
        forms.values[2, [LOWER, UPPER]], forms.radii[1] = (-1e-30, 1e-30), 1e-30
        forms.terms[1, 0], forms.terms[0, 0], forms.terms[2, 0], forms.radii[0] = 0, a * 7, 21, 1e7
        x = mpf(a * 7) * 1e7 + mpf(a) * -7e7
        assert min(heights_of(piecewise.either(forms, 0, 1, 2), forms, x, x, 0)) >= 0


def written(forms, *plane):
    row = len(forms.values) - 1
    write_form(forms, row, Plane(*plane), 0, row - 1)
    return forms.values[row].tolist()


def test_the_radius_of_a_form_covers_its_terms():
    for size in range(2, 30):
        forms = forms_of(*[(-0.3, 0.3)] * size)
        forms.terms[0, :size], forms.values[0, RADIUS] = np.random.default_rng(9).uniform(0, 1, size), 0.0
        values = written(forms, 1.0, 0.0, 0.0, 0.0, 0.0, (-99.0, 99.0))
        assert mpmath.fdot(forms.terms[-1].tolist(), forms.radii.tolist()) + values[ERROR] <= values[RADIUS]


def test_a_remainder_of_the_size_of_rounding():
    assert written(forms_of((0, 0)), 0.0, 0.0, -0.5, 0.5, 1.0, (-9.0, 9.0))[ERROR] >= 1.5


def test_a_remainder_for_which_no_symbol_is_left():
    forms = argument_forms(np.zeros(1), np.zeros(1), 2, 1)
    assert written(forms, 0.0, 0.0, -0.5, 0.5, 0.0, (-9.0, 9.0))[ERROR] >= 0.5
    assert written(forms, 0.0, 0.0, math.nan, math.nan, 0.0, (-9.0, 9.0))[ERROR] >= 9


def test_the_error_of_a_form_is_rounded_up():
    for error, half_width in np.random.default_rng(10).uniform([1, 0], [2, 1e-3], (20, 2)).tolist():
        values = written(forms_of((0, 0)), 0.0, 0.0, -half_width, half_width, error, (-9.0, 9.0))
        assert values[ERROR] >= mpf(error) + half_width


def test_the_ends_of_a_form_are_rounded_outward():
    for center in np.random.default_rng(11).uniform(1, 2, 20).tolist():
        values = written(forms_of((-1e-9, 1e-9)), 1.0, 0.0, center, center, 0.0, (-9.0, 9.0))
        assert values[LOWER] <= mpf(center) - values[RADIUS]
        assert values[UPPER] >= mpf(center) + values[RADIUS]


def test_a_choice_between_cases_that_meet_has_the_remainder_of_a_kink():
    for function in (lambda x: max(x, 0), lambda x: np.where(x > 0, x, 0)):
        assert remainder(check(function, lambda x: max(x, 0), [(-0.01, 1)])).item() < 0.005


def test_a_choice_between_cases_that_were_rounded():
    def rounded(x):
        return (x + 1e8) - 1e8

    for shift in np.random.default_rng(14).uniform(-1e-9, 1e-9, 20).tolist():
        check(*same(lambda x, shift=shift: x if rounded(x + shift) > 0 else 0), [(-1e-6, 1e-6)], count=41)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_linear_equations(size):
    rng = np.random.default_rng(size)
    for _ in range(10):
        # A zero on the diagonal needs a change of rows.
        fixed = rng.permutation(3 * np.eye(size) + rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.5))
        varying, b, row = rng.normal(size=(size, size)) / 3, rng.normal(size=size), rng.integers(size)

        def solved(x, y, fixed=fixed, varying=varying, b=b, row=row):
            A = mpmath.matrix(fixed.tolist()) + mpmath.matrix(varying.tolist()) * mpmath.sin(x)
            return mpmath.lu_solve(A, mpmath.matrix(b.tolist()) * y)[int(row)]

        box = [(-0.05, 0.03), (1, 1.1)]
        for solve in (np.linalg.solve, lambda A, b: np.linalg.inv(A) @ b):
            result = check(lambda x, y: solve(fixed + varying * np.sin(x), b * y)[row], solved, box, count=3)  # noqa: B023
            assert remainder(result).item() < 0.1 * np.abs(np.linalg.solve(fixed, b)).max()


def test_a_polynomial_at_a_root():
    for root in np.random.default_rng(15).uniform(1, 2, 20).tolist():
        terms = np.poly([root, 0.3, -5]).tolist()
        plane = arithmetic.polynomial(x := exact_form(root, root), np.array(terms))
        check_plane(plane, lambda x, terms=terms: sum(c * x**k for k, c in enumerate(terms[::-1])), x, [mpf(root)])


def test_a_direction_across_the_negative_axis():
    def unwrap(graph, results):
        return unwrapped(graph, results, [True])

    function = traced(lambda z: np.arctan2(*z), 2, rewrite=unwrap)
    function._compare = lambda *_: None
    result = check(function, lambda y, x: mpmath.atan2(y, x) % (2 * mpmath.pi), [(-0.1, 0.2), (-3, -2)])
    assert result.upper - result.lower < 0.16
