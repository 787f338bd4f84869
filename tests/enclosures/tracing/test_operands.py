"""The ways in which users write a function with NumPy, and what they are told about those that cannot be enclosed."""

import collections
import contextlib
import copy
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
import scipy.special
from enclosures.traced import linearise, remainder, traced
from numpy.linalg import inv

from observer_design.enclosures.tracing.failures import DomainError
from observer_design.errors import InputError

LOWER, UPPER = np.array([0.2, 0.5, 1.0]), np.array([0.3, 0.7, 1.1])
A = np.array([[1.0, -2.0, 0.0], [0.5, 0.1, 3.0]])
KNOTS, VALUES = [0, 0.25, 0.6, 2], [1, 3, 2, 5]


TABLE = scipy.interpolate.interp1d(KNOTS, VALUES)
EXTENDED = scipy.interpolate.interp1d([0.25, 0.5, 1], [1, 3, 2], fill_value="extrapolate")


def filled(z):
    out = np.zeros_like(z)
    out[0] = z[1]
    out[1:] += np.sin(z[:2])
    out *= 2
    return np.minimum(out, 1.2)


def filled_after_arithmetic(z):
    out = 2 * np.cos(np.ones_like(z))
    out[0] = z[1]
    return np.exp(out)


def written_into_zeros(z):
    out = np.zeros(3)
    out[0] = z[1]
    return out


def added_into_zeros(z):
    out = np.zeros(3)
    out += z
    return out


def copied_into_zeros(z):
    out = np.zeros(3)
    out[:] = z
    return out


def clipped_by_a_mask(z):
    out = z.copy()
    out[out > 0.6] = 0.6
    return [out[0], out[1], np.sum(z[z > 0.6])]


def added_at(z):
    out = 1.0 * z
    np.add.at(out, [0, 0], 0.1 * z[1])
    return out


def wrapped_in_a_loop(z):
    angle = 30 * z[0]
    while angle > np.pi:
        angle -= 2 * np.pi
    return np.cos(angle)


class Arm:
    def mass(self, z):
        M = np.eye(2)
        M[0, 1] = M[1, 0] = 0.3 * np.cos(z[0])
        return M

    def __call__(self, z):
        return np.linalg.solve(self.mass(z), np.array([z[1], 1.0], dtype=float))


class Coefficients(collections.UserList):
    """A sequence that is neither a list nor an array."""


STYLES = [
    filled,
    filled_after_arithmetic,
    written_into_zeros,
    added_into_zeros,
    copied_into_zeros,
    clipped_by_a_mask,
    added_at,
    wrapped_in_a_loop,
    Arm(),
    lambda z: inv(np.array([[2, z[0]], [z[0], 1]])) @ z[1:],
    lambda z: [np.linalg.norm(z), np.linalg.norm([z[0], 1]), np.linalg.norm(z, 1), np.linalg.norm(z, np.inf)],
    lambda z: np.linalg.norm(A * z, axis=1),
    lambda z: np.cross([z[0], 1, 0], np.array([z[1], z[2], 2])),
    lambda z: [z.astype(float), np.asarray(z, dtype=float), np.zeros_like(z, dtype=float) + z],
    lambda z: [max(z[0], 0.25), min(z[1], z[2] - 0.4), 1 if z[0] > 0.25 else 0.5, 1 if z[0] else 2, z[0] == 0],
    lambda z: [
        int(4 * z[0]),
        round(z[1]),
        round(z[1], 1),
        math.floor(-z[1]),
        VALUES[int(z[2])],
        z[2] // 0.3,
        z[1] % 0.6,
    ],
    lambda z: [np.where(z > 0.6, z, 0), np.sign(z - 0.25) / 2, (z > 0.6) * z, np.floor(z), np.sort(z), np.round(z, 1)],
    lambda z: [1 if z.any() else 2, np.any(z > 0.6), np.all(z > 0.1), np.sum(z > 0.1), np.isclose(z[0], 1), z.argmax()],
    lambda z: np.select([z < 0.25, z < 0.6], [z, 0.5], 0.7),
    lambda z: [np.minimum(np.array([z[0], z[1]]), 5), np.sin(np.array([z[0], 1.0]))],
    lambda z: np.interp(np.array([z[0]]), KNOTS, VALUES),
    lambda z: [z[0] if np.isscalar(z[0]) else 0, 0 if np.isnan(z[0]) else 1, z[0].item(), z[0].clip(0, 0.25)],
    lambda z: np.einsum("ij,j", A, z),
    lambda z: z[0] if isinstance(z[0], float) else 0,
    lambda z: scipy.linalg.solve(np.eye(3) + np.diag(z), z),
    lambda z: [TABLE(z[0]), EXTENDED(z[2]), EXTENDED(z[0])],
    lambda z: 3.0,
    lambda z: [z[0], 1, np.float32(0.1)],
    lambda z: +z - (-z[0]),
    lambda z: [A @ z, A.dot(z), np.dot(A, z), z @ A.T, z.dot(A.T)],
    lambda z: np.maximum(A.dot(z), 0),
    lambda z: [z @ z, np.dot(z, z), np.sum(z * A[0]), sum(z), z.sum(), np.prod(z), np.mean(z), z.mean()],
    lambda z: np.sum(A * z, axis=1),
    lambda z: [np.max(z), z.min(), np.min(z[0]), np.max(A * z), np.sum(A * z), np.sum(z[:0])],
    lambda z: np.array([[z[0], 1.0], [0, np.cos(z[1])]]) @ z[1:],
    lambda z: np.outer(z, z) + np.diag(z),
    lambda z: [np.cross(z, A[0]), np.cumsum(z), np.roll(z, 1)],
    lambda z: np.diff(z),
    lambda z: [np.float64(2) * z[0], np.float64(2) ** z[0], np.int64(3) / z[0], z[0] * np.array(2.0)],
    lambda z: [A[0] * z[0], z[0] * A[0], z[0] + A[1], z**2, 2**z, z**z, z ** A[0], 1 / z],
    lambda z: [f(z) for f in (np.sqrt, np.exp, np.log, np.sin, np.cos, np.tan, np.arctan, np.tanh, np.abs, abs)],
    lambda z: [f(np.array([z[0], z[1]])) for f in (np.sqrt, np.exp, np.log, np.sin, np.tanh, np.square, np.abs)],
    lambda z: np.sin(np.concatenate([z[:2], [1.0], [z[2]]])),
    lambda z: np.clip(np.hstack([z[0], 0.4, z[1]]), 0.25, 0.6),
    lambda z: np.maximum(np.stack([z[0], z[1]]), 0.6),
    lambda z: np.minimum(np.vstack([z, A]), z[1]),
    lambda z: np.minimum(np.append(z, 2.0), 0.6),
    lambda z: [np.clip(z, 0.25, None), np.clip(z, -np.inf, 0.6), z.clip(0.25, 0.6), np.clip(z, A[0], 1.05)],
    lambda z: [np.clip(z[0], 0.25, 1), np.clip(0.6, z[0], z[1]), np.minimum(z[0], np.inf), np.clip(z[0], 1, 0)],
    lambda z: [np.interp(z, KNOTS, VALUES), np.polyval([1, -2, 3], z), np.polyval(z, z), np.poly1d([1, 2])(z)],
    lambda z: [np.interp(z[0], KNOTS, VALUES, left=np.nan), np.polyval([1, -2, 3], z[0]), np.polyval(z, 2.0)],
    lambda z: [np.polyval([z[0], 1, 2], z[1]), np.polyval([1, -2, 3], np.array([z[0]]))[0]],
    lambda z: np.polyval(Coefficients(z), z[1]),
    lambda z: np.atleast_1d(z[0]) * np.squeeze(z[:1]) + np.reshape(z, (3, 1)),
    lambda z: copy.deepcopy(z) * z.copy() * np.full_like(z, z[0]),
]


@pytest.mark.parametrize("function", STYLES)
def test_a_way_to_write_a_function(function):
    result = linearise(function, LOWER, UPPER, np.size(function(LOWER.copy())))
    radius = remainder(result)
    assert radius.max() < 1
    for z in np.random.default_rng(0).uniform(LOWER, UPPER, (20, 3)):
        miss = np.ravel(function(z.copy())) - result.value - result.slopes @ (z - result.center)
        # The reference is computed in floats here. test_operations.py has no tolerance.
        assert np.all(np.abs(miss) <= radius + 1e-13)
    assert np.__name__ == inv.__module__.partition(".")[0] and type(np) is type(math)


def test_a_shared_remainder_is_one_generator():
    def function(z):
        flow = np.sqrt(z[0])
        return [-flow, flow, z[1]]

    generators = linearise(function, LOWER, UPPER, 3).generators
    assert generators.shape == (3, 1)
    assert generators[0, 0] == -generators[1, 0] != 0
    assert not generators[2].any()


def test_shapes_without_arguments_or_outputs():
    assert linearise(lambda z: [], LOWER, UPPER, 0).slopes.shape == (0, 3)
    assert linearise(lambda z: 2, [], []).value == 2


REFUSED = [
    (lambda z: math.sin(z[0]), "math.sin(z[0])", "np.sin"),
    (lambda z: float(z[0]), "float(z[0])", "leave out float()"),
    (lambda z: VALUES[z[0]], "VALUES[z[0]]", "np.sqrt"),
    (lambda z: 1 if z[0] in {0, 1} else 2, "in {0, 1}", "np.interp"),
    (lambda z: (z[0] > 0) + (z[1] > 0), "(z[0] > 0) +", "1.0"),
    (lambda z: np.linalg.det(np.diag(z)), "np.linalg.det", "np.sqrt"),
    (lambda z: np.linalg.norm(np.diag(z), 2), "np.linalg.norm", "Frobenius"),
    (lambda z: scipy.special.erf(z[0]), "erf", "np.sqrt"),
    (lambda z: scipy.special.erf(np.array([z[0]])), "erf", "np.sqrt"),
    (lambda z: scipy.linalg.expm(np.diag(z)), "expm", "np."),
    (lambda z: scipy.interpolate.CubicSpline(KNOTS, VALUES)(z[0]), "CubicSpline", "np."),
    (lambda z: scipy.interpolate.interp1d(KNOTS, VALUES)(z[0]), "interp1d", "np."),
    (lambda z: np.interp(z[0], KNOTS[::-1], VALUES), "np.interp", "Sort"),
    (lambda z: np.interp(z[0], KNOTS, VALUES, period=1), "np.interp", "Repeat"),
    (lambda z: np.interp(0.5, [0, 1, 2], z), "np.interp", "Scale"),
    (lambda z: z[0] * 1j, "1j", "real number"),
]


@pytest.mark.parametrize(("function", "line", "remedy"), REFUSED)
def test_what_cannot_be_enclosed_shows_the_line_and_a_remedy(function, line, remedy):
    with pytest.raises(InputError) as caught:
        linearise(function, LOWER, UPPER)
    before, _, after = str(caught.value).partition("test_operands.py, line")
    assert line in before
    assert remedy in after


def test_a_result_that_is_no_number_is_refused_without_a_line():
    with pytest.raises(InputError, match="has None in the result. Write"):
        linearise(lambda z: None, LOWER, UPPER)


def test_a_failure_that_the_function_catches_is_still_raised():
    def function(z):
        with contextlib.suppress(Exception):
            return math.sin(z[0]) * 0
        return 0.0

    with pytest.raises(InputError, match="math.sin"):
        linearise(function, LOWER, UPPER)


def test_a_branch_inside_a_bare_except_is_taken_both_ways():
    def function(z):
        try:
            return 1.0 if z[0] > 0.2001 else 5.0
        except:  # noqa: E722
            return 1.0

    assert linearise(function, LOWER, UPPER).upper >= 5


def test_a_value_that_is_kept_from_an_earlier_call_is_refused():
    kept = []

    def function(z):
        kept.append(z[0])
        return kept[0] * 0 + z[1]

    linearise(function, LOWER, UPPER)
    with pytest.raises(InputError, match="earlier call"):
        linearise(function, LOWER + 1, UPPER + 1)


def test_a_function_that_raises_has_no_value_there():
    def function(z):
        if z[0] < 0:
            raise ValueError("mine")
        return z[0]

    assert linearise(function, 0, 1, touching=[0]).lower == 0
    with pytest.raises(DomainError, match=r"may raise ValueError\('mine'\), at `raise"):
        linearise(function, -1, 1)


def into_an_argument(z):
    out = 1.0 * z
    np.dot(np.eye(3) + 1e-9, z, out)
    return out[0]


def with_a_fallback(z):
    try:
        return scipy.interpolate.interp1d(KNOTS, VALUES)(z[0])
    except ValueError:
        return 0.0


def with_memory(z, calls=[]):  # noqa: B006
    calls.append(1)
    return z[0] + len(calls)


@pytest.mark.parametrize(
    "function",
    [
        into_an_argument,
        with_a_fallback,
        with_memory,
        lambda z: (z[:2] * np.matrix([[1, 0.5], [0.2, 1]]))[0, 0],
        lambda z: z[0] if type(z[0]) is np.float64 else 0,
    ],
)
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_trace_that_is_another_function_is_refused_every_time(function):
    function = traced(function, 3)
    for _ in range(2):
        with pytest.raises(InputError, match=r"At z = \[0.2.*is \d.* on floats, but \d.* as traced.*np.matrix"):
            function.linearise(LOWER, UPPER)


def test_a_function_that_remembers_its_branch_is_refused():
    position = [1.0]

    def relay(z):
        position[0] = 0.0 if z[0] > 1 else position[0]
        return position[0]

    function = traced(relay, 1)
    assert function.linearise(np.zeros(1), np.ones(1)).lower == 1
    with pytest.raises(InputError, match="remembers which branch.*Make that memory a state"):
        function.linearise(np.full(1, 2.0), np.full(1, 3.0))


def test_a_branch_is_traced_only_when_a_box_needs_it():
    function = traced(lambda z: z[0] if z[0] < 5 else math.sin(z[0]), 1)
    assert function.linearise(np.zeros(1), np.ones(1)).upper == 1
    with pytest.raises(InputError, match="math.sin"):
        function.linearise(np.zeros(1), np.full(1, 6.0))


def test_ways_that_earlier_boxes_needed_are_forgotten(monkeypatch):
    monkeypatch.setattr("observer_design.enclosures.tracing.function.MOST_WAYS", 16)
    function = traced(lambda z: int(z[0]) ** 2, 1)
    for k in range(40):
        assert function.linearise(np.full(1, k + 0.2), np.full(1, k + 0.3)).upper == k**2


def test_too_many_ways_or_operations_are_refused():
    def endless(z):
        while True:
            z = z * 0.5

    with pytest.raises(InputError, match="more than 256 ways.*max.entry, 0.*np.where"):
        linearise(lambda z: sum(max(entry, 0) for entry in z), -np.ones(12), np.ones(12))
    with pytest.raises(InputError, match="more than 100,000 operations.*Shorten"):
        linearise(endless, LOWER, UPPER)


def test_nested_choices_do_not_double_in_size():
    def stairs(z):
        total = z[0]
        for level in range(40):
            total = np.where(z[0] > level, total + 1, 0.999 * total)
        return total

    assert linearise(stairs, 50, 51).upper == 91


@pytest.mark.parametrize("jump", [np.sign, lambda x: np.floor(x), lambda x: np.interp(x, [0, 1], [0, 1], left=-1)])
def test_a_jump_that_the_box_touches_has_both_sides_if_asked(jump):
    assert linearise(lambda z: jump(2 * z[0]), 0, 0.1).lower == 0
    assert linearise(lambda z: jump(2 * z[0]), 0, 0.1, touching=[0]).lower == -1


@pytest.mark.parametrize(
    ("function", "lower", "upper", "cause"),
    [
        (lambda z: np.sqrt(z), -5e-324, 1, "sqrt, the argument may be negative"),
        (lambda z: np.log(z), 0, 1, "log, the argument may be zero"),
        (lambda z: 1 / z, 0, 1, "divide, the divisor may be zero"),
        (lambda z: z / 0, 1, 2, "divide, the divisor may be zero"),
        (lambda z: z**-2, -1, 1, "power, the base may be zero or negative"),
        (lambda z: z**1.5, -1, 1, "power, the base may be zero or negative"),
        (lambda z: (-2) ** z, 1, 2, "power, the base may be zero or negative"),
        (lambda z: np.tan(z), 1, 2, "tan, the argument may be at a pole"),
        (lambda z: np.tan(z), 1e300, 2e300, "tan, the argument may be at a pole"),
        (lambda z: np.exp(z), 0, 710, "exp, the result is not finite"),
        (lambda z: z * z, 0, 1e200, "multiply, the result is not finite"),
        (lambda z: z + z, 0, 1e308, "add, the result is not finite"),
        (lambda z: z + np.nan, 0, 1, "add, a number is nan"),
        (lambda z: np.maximum(z, np.inf), 0, 1, "maximum, the result is not finite"),
        (lambda z: np.interp(z, KNOTS, VALUES, left=np.nan), -1, 1, "interp, the result is not finite"),
    ],
)
def test_leaving_a_domain_names_the_operation_and_the_line(function, lower, upper, cause):
    with pytest.raises(DomainError, match=f"{cause}.*lambda z.*test_operands.py, line"):
        linearise(function, np.array([lower]), np.array([upper]))


@pytest.mark.parametrize(("lower", "upper"), [(0, np.inf), (np.nan, 1), (1, 0)])
def test_a_box_that_is_empty_or_not_finite(lower, upper):
    with pytest.raises(DomainError, match="empty or not finite"):
        linearise(np.sin, np.array([lower]), np.array([upper]))


def test_threads_do_not_disturb_each_other():
    def run(shift):
        return linearise(lambda z: np.sin(z) * z[::-1], LOWER + shift, UPPER + shift, 3).generators.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(100))) == list(map(run, range(100)))
