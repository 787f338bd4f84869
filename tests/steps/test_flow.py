import mpmath
import numpy as np
import pytest
from exact import expm, held_map, precise, rational

from observer_design.matrices import psi
from observer_design.steps.flow import Flow

ROTATION, SECOND = np.array([[0.0, 1], [-1, 0]]), np.array([[0.0], [1]])


@pytest.mark.parametrize("sign", [-1, 0, 1])
@pytest.mark.parametrize("step", [0.1, np.pi / 2, np.pi])
def test_a_step_of_another_length(step, sign):
    # At the turning points the first derivative is zero. With no deviation, the length is still rounded.
    length = precise(step) * (1 + mpmath.mpf(2) ** -53) + sign * precise(1e-3)
    change = held_map(ROTATION, SECOND, length) - held_map(ROTATION, SECOND, step)
    defect = Flow(ROTATION, SECOND).length_defect(step, abs(sign) * 1e-3)
    assert np.all(np.abs(change) <= defect)
    assert defect.max() < 2.1e-3


def test_a_step_of_another_length_after_the_state_has_decayed():
    M, N = np.array([[-64.0]]), np.ones((1, 1))
    change = held_map(M, N, 1.001) - held_map(M, N, 1)
    assert np.all(np.abs(change) <= Flow(M, N).length_defect(1.0, 1e-3))


def test_a_ramp_over_a_step_of_another_length():
    # A ramp from −1 to 1 through dx/dt = −50 x + u, which has forgotten the start of the step.
    def end(length):
        return mpmath.quad(lambda s: mpmath.exp(-50 * s) * (1 - 2 * s / length), [0, 0.1, length])

    defect = Flow(np.array([[-50.0]]), np.ones((1, 1)), ramps=1).length_defect(1.0, 1e-3)
    assert abs(end(mpmath.mpf(1.001)) - end(mpmath.mpf(1))) <= defect[0, 1]


def test_the_largest_state_within_a_step():
    largest = Flow(ROTATION, SECOND).largest_within(2 * np.pi)
    for time in np.linspace(0, 2 * np.pi, 9):
        assert np.all(np.abs(held_map(ROTATION, SECOND, time)) <= largest)


def test_a_matrix_that_is_left_of_a_cancellation():
    large = 1e9 * np.random.default_rng(0).uniform(1, 2, (2, 3))
    given = np.hstack([ROTATION, SECOND]) + 0.3
    computed = given + large - large
    flow = Flow(computed[:, :2], computed[:, 2:], magnitude=2 * large, roundings=2)
    assert np.all(rational(flow.comparison.M) >= rational(psi(given[:, :2])))
    assert np.all(rational(flow.comparison.N) >= rational(np.abs(given[:, 2:])))
    value, error = flow.held(np.array([1e-9]))
    assert np.all(np.abs(expm(given[:, :2], 1e-9) - value[0, :, :2]) <= error[0, :, :2])
