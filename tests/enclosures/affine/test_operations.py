"""Each operation against mpmath, with no tolerance."""

import itertools
import math
import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from mpmath import mpf

from observer_design.enclosures.affine import DomainError, arithmetic, curves, linearise, piecewise, trigonometry
from observer_design.enclosures.affine.form import Form, Symbols, combine

KNOTS, VALUES = [-1.0, 0.1, 0.3, 1.0, 7.0], [2.0, -0.7, 0.1, 0.0, 3.3]
POLYNOMIAL = [0.3, -1.1, 0.0, 2.0, -0.7]


@pytest.fixture(autouse=True)
def precision():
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
    kept = []

    def traced(z):
        kept.append(function(*z))
        return kept[0]

    lower, upper = np.array(box, dtype=float).T
    result = linearise(traced, lower, upper)
    assert all(np.isfinite(part).all() for part in result)
    assert np.all((lower <= result.center) & (result.center <= upper))
    radius = mpmath.fsum(np.abs(result.generators[0]).tolist())
    for z in itertools.product(*(points_in(*side, count) for side in box)):
        exact = reference(*z)
        offsets = [entry - center for entry, center in zip(z, result.center.tolist(), strict=True)]
        assert abs(exact - result.value.item() - mpmath.fdot(result.slopes[0].tolist(), offsets)) <= radius, (
            box,
            float(exact),
        )
        assert kept[0].form.lower <= exact <= kept[0].form.upper, (box, float(exact))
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


@pytest.mark.parametrize("name", UNARY)
def test_a_function_of_one_form(name):
    function, reference = UNARY[name]
    for side in ranges():
        # mpmath takes long to find that such a power is huge or tiny.
        if "to the" in name and max(map(abs, side)) > 1e22:
            continue
        try:
            check(function, reference, [side])
        except DomainError:
            assert has_pole_of_tan(*side) if name == "tan" else is_out_of_reach(reference, [side]), side


@pytest.mark.parametrize("name", BINARY)
def test_a_function_of_two_forms(name):
    function, reference = BINARY[name]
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
        assert np.abs(result.generators).sum() <= 1.05 * best / 2 + 1e-12 * np.abs(values).max(), (lower, upper)
        if is_flat and not (name in ("sin", "cos") and upper - lower > math.pi):
            assert np.ptp(heights) >= 0.85 * np.ptp(values), (lower, upper)


@pytest.mark.parametrize("name", UNARY)
def test_without_width_the_slope_is_the_derivative(name):
    function, reference = UNARY[name]
    for point in (0.05, 0.7, 2.1):
        result = linearise(lambda z: function(z[0] * 0.3 + 0.01), np.array([point]), np.array([point]))
        derivative = mpmath.diff(lambda x: reference(x * 0.3 + 0.01), point, h=mpf(2) ** -100)
        assert result.slopes[0, 0] == pytest.approx(float(derivative), rel=1e-12, abs=1e-20)
        assert np.abs(result.generators).sum() < 1e-12 * max(1, abs(result.value[0]))


def test_an_exponent_without_width():
    assert check(operator.pow, operator.pow, [(3, 3), (2, 2)]).slopes[0] == pytest.approx([6, 9 * math.log(3)])
    check(operator.pow, operator.pow, [(-3, 1), (2, 2)])


@pytest.mark.parametrize("function", [np.sin, np.cos])
@pytest.mark.parametrize("side", [(0, 3.2), (-2, 2), (0, 6.3), (-100, 1e3), (1e300, 2e300), (-1e308, 1e308)])
def test_a_wide_wave_is_no_worse_than_its_amplitude(function, side):
    result = linearise(function, np.array(side[:1]), np.array(side[1:]))
    assert not result.slopes.any()
    assert abs(result.value[0]) + np.abs(result.generators).sum() <= 1 + 1e-15


@pytest.mark.parametrize(
    ("inner", "side"),
    [
        (lambda x: x, (0, 0.3)),
        (lambda x: 2 * 9.81 * x / 3, (0, 0.3)),
        (lambda x: x - 0.1, (0.1, 0.3)),
        (lambda x: x * x + x**2 + x**4, (-0.7, 0.3)),
        (lambda x: 1 - (x / 3) ** 2, (-3, 3)),
        (lambda x: 1 - np.cos(x), (-1, 2)),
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
    assert np.abs(result.generators).sum() == pytest.approx(1 / 8)


def test_the_numbers_in_an_array_of_forms_are_summed_exactly():
    result = linearise(lambda z: np.sum(np.hstack([1e16, 1.0, -1e16, z])), np.zeros(1), np.zeros(1))
    assert abs(1 - Fraction(result.value[0])) <= np.abs(result.generators).sum()


def test_random_compositions():
    rng = np.random.default_rng(2)
    unary, binary = list(UNARY.values()), list(BINARY.values())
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
        except DomainError:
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
    assert np.abs(result.generators).sum() < looseness * np.ptp(heights) / 2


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
    center = lower / 2 + upper / 2
    radius = 1.001 * max(upper - center, center - lower)
    return Form(Symbols([radius]), center, {0: 1.0}, 0.0, radius, lower, upper)


def check_band(band, reference, center, points):
    for point in points:
        height = reference(point) - band.slope * (point - center)
        assert mpf(band.low) - band.error <= height <= mpf(band.high) + band.error


def band_of(monkeypatch, module, operation, x):
    monkeypatch.setattr(module, "from_band", lambda x, band, bounds: band)
    return operation(x)


@pytest.mark.parametrize(
    ("module", "operation", "reference"),
    [(arithmetic, arithmetic.square, lambda x: x * x), (piecewise, piecewise.absolute, abs)],
)
def test_the_rounding_of_a_band(monkeypatch, module, operation, reference):
    for lower, upper in np.random.default_rng(6).uniform([-1, 0], [0, 1], (20, 2)).tolist():
        x = exact_form(lower, upper)
        check_band(band_of(monkeypatch, module, operation, x), reference, x.center, points_in(lower, upper, 3))


@pytest.mark.parametrize("units", [-7, 7])
def test_a_library_that_errs_as_much_as_it_may(units):
    def inexact_exp(x):
        return math.exp(x) + units * math.ulp(math.exp(x))

    curve = curves.Curve(inexact_exp, inexact_exp, lambda slope, _: math.log(slope), {})
    for lower, upper in [(0.01, 0.01), (0.01, 0.02), (-744.0, -744.0)]:
        if inexact_exp(lower) > 0:
            bounds = curves.range_over(curve, lower, upper)
            assert bounds[0] <= mpmath.exp(lower) <= mpmath.exp(upper) <= bounds[1]
        check_band(curves.chord_band(curve, [lower, upper], lower, 0.0), mpmath.exp, lower, points_in(lower, upper, 3))


def test_a_poor_tangent_point_only_widens_the_band():
    curve = curves.Curve(math.exp, math.exp, lambda slope, _: 0.1, {})
    check_band(curves.chord_band(curve, [0.0, 2.0], 1.0, 0.0), mpmath.exp, 1.0, points_in(0.0, 2.0, 9))


def test_a_derivative_that_underflows():
    # Every slope is below the smallest float, so the tangent seems flat, and the curve sinks below it.
    curve = curves.Curve(lambda x: 1e-200 * (x / 1e200) ** 2, lambda x: 0.0, lambda slope, side: 1e200, {})
    band = curves.chord_band(curve, [-1e200, 2e200], 0.0, 0.0)
    check_band(band, lambda x: 1e-200 * (x / 1e200) ** 2, 0.0, [mpf(0)])


def test_an_inflection_between_two_floats(monkeypatch):
    rng = np.random.default_rng(7)
    for turns in rng.integers(2 * 10**13, 4 * 10**13, size=60).tolist():
        lower, upper = floats_around(turns * mpmath.pi)
        x = exact_form(lower, upper)
        check_band(band_of(monkeypatch, curves, trigonometry.sin, x), mpmath.sin, x.center, points_in(lower, upper, 9))


def test_the_rounding_of_a_product():
    rng = np.random.default_rng(8)
    for a, b in rng.uniform(1, 2, (40, 2)).tolist():
        symbols = Symbols([1.0, 1.0])
        # Each form is far wider than its range, so its deviation is as large as its centre.
        x = Form(symbols, a, {0: 2.0}, 0.0, 2.0, 0.0, 1e-3)
        y = Form(symbols, b, {1: 2.0}, 0.0, 2.0, 0.0, 1e-3)
        parts = []
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(arithmetic, "combine", lambda *arguments, parts=parts: parts.extend(arguments))
            arithmetic.multiply(x, y)
        _, low, high, error, _ = parts
        for u, v in itertools.product([mpf(0), mpf(1e-3)], repeat=2):
            assert mpf(low) - error <= u * v - b * (u - a) - a * (v - b) <= mpf(high) + error


def test_the_radius_of_a_form_covers_its_terms():
    def function(z):
        form = (np.random.default_rng(9).uniform(0, 1, z.size) @ z).form
        terms = [abs(mpf(coefficient)) * form.symbols.radii[j] for j, coefficient in form.terms.items()]
        assert mpmath.fsum(terms) + form.error <= form.radius
        return 0

    for size in range(2, 30):
        linearise(function, np.full(size, -0.3), np.full(size, 0.3))


def test_a_remainder_of_the_size_of_rounding():
    x = Form(Symbols([1.0]), 0.0, {}, 1.0, 1.0, -1.0, 1.0)
    assert combine([(1.0, x)], -0.5, 0.5, 0.0, (-9.0, 9.0)).error >= 1.5


def test_the_error_of_a_form_is_rounded_up():
    x = exact_form(0.0, 0.0)
    for error, half_width in np.random.default_rng(10).uniform([1, 0], [2, 1e-3], (20, 2)).tolist():
        form = combine([(0.0, x)], -half_width, half_width, error, (-9.0, 9.0))
        assert form.error >= mpf(error) + half_width


def test_the_ends_of_a_form_are_rounded_outward():
    for center in np.random.default_rng(11).uniform(1, 2, 20).tolist():
        form = combine([(1.0, exact_form(-1e-9, 1e-9))], center, center, 0.0, (-9.0, 9.0))
        assert form.lower <= mpf(center) - form.radius
        assert form.upper >= mpf(center) + form.radius
