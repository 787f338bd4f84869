"""Against the scalar error e ← a e + gain · (magnitude + e), whose envelope may fade at any rate."""

import numpy as np
import pytest
from exact import rational

from observer_design.enclosures.lags.envelope import Envelope


def padded_and_exact(a, gain, rate, block, magnitudes):
    steps = len(magnitudes)
    envelope = Envelope(np.array([rate]), block)
    history = envelope.extended(
        np.zeros((1, 1)), magnitudes.reshape(1, -1, block).max(axis=2), np.arange(block, steps + 1, block)
    )
    sensitivity = gain * np.sum((a / rate) ** np.arange(steps))
    padding = (envelope.padding(np.full((1, 1, 1), sensitivity), 1) @ history).ravel()
    errors = [0]
    for magnitude in rational(magnitudes):
        errors.append(rational(a) * errors[-1] + rational(gain) * (magnitude + errors[-1]))
    return np.repeat(padding, block), np.array(errors[1:])


@pytest.mark.parametrize("rate", [0.7, 1.3])
def test_a_pulse_at_the_edge_of_a_block(rate):
    for pulse in (0, 7):
        padding, exact = padded_and_exact(0.9 * rate, 1e-6, rate, 8, np.eye(32)[pulse])
        assert np.all(padding >= exact)
    padding, exact = padded_and_exact(0.999 * rate, 1e-9, rate, 8, rate ** np.arange(32.0))
    assert np.all(padding >= exact)


def test_an_error_that_feeds_itself():
    padding, exact = padded_and_exact(0.5, 0.2, 1.0, 4, np.ones(40))
    assert np.all(padding >= exact)
    assert padding[-1] < 1.001 * exact[-1]
    with np.errstate(all="ignore"):
        assert not np.isfinite(padded_and_exact(0.5, 0.6, 1.0, 4, np.ones(40))[0]).any()


def test_magnitudes_that_pass_through_logarithms():
    padding, exact = padded_and_exact(0.0, 1e-30, 1.0, 1, np.geomspace(1e3, 1e9, 30))
    assert np.all(padding >= exact)


def test_underflow_long_after_the_last_magnitude():
    # e ← e/2 + d, where each step's underflow d is half of the smallest float and all magnitudes are zero.
    rate, steps = 0.7, 4000
    envelope = Envelope(np.array([rate]), 8)
    with np.errstate(divide="ignore"):
        history = envelope.extended(np.zeros((1, 1)), np.zeros((1, steps // 8)), np.arange(8, steps + 1, 8))
    padding = envelope.padding(np.full((1, 1, 1), 1 / (1 - 0.5 / rate)), 0) @ history
    assert np.all(padding >= 2.0**-1074)
