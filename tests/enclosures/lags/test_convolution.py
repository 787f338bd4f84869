import numpy as np
import pytest
from exact import rational

from observer_design.enclosures.lags.convolution import Past, Window, convolve


def convolved(kernel, weights, count, length):
    """In batches of `count`, with a window of this length."""
    totals = np.cumsum(np.pad(kernel, (0, len(weights))))[:, None, None]
    window, past, sums = Window(kernel[None, None, :length], length >= len(kernel)), Past.before(weights[:1]), []
    for done in range(0, len(weights), count):
        now = slice(done, min(done + count, len(weights)))
        past, found = convolve(past, done, weights[None, now], now.stop - done, totals[now], lambda: window)
        sums.append(found[0])
    return rational(np.concatenate(sums)), np.convolve(rational(kernel), rational(weights))[: len(weights)], past


def test_small_sums_beside_a_huge_weight():
    weights = 1e-6 * (1 + np.random.default_rng(0).random(60))
    weights[30] = 1e12
    found, exact, _ = convolved(0.01 ** np.arange(60), weights, 60, 60)
    assert np.all((found >= exact) & (found < exact + 0.1))


@pytest.mark.parametrize("count", [1, 5, 150])
@pytest.mark.parametrize("length", [0, 4, 20, 30])
def test_pulses_and_a_rough_stretch(length, count):
    weights = np.full(150, 0.5)
    weights[[3, 70, 75]] = 9, 2, 4
    weights[110:125] = np.random.default_rng(0).random(15)
    found, exact, _ = convolved(np.random.default_rng(1).random(30), weights, count, length)
    assert np.all(found >= exact)
    assert length < 30 or np.all(found <= exact * (1 + 1e-9))


def test_weights_that_fall_far_below_their_base():
    for seed in range(5):
        weights = np.append(1e9 / 3, np.full(20, 1e-3))
        found, exact, _ = convolved(np.random.default_rng(seed).random(8), weights, 1, 8)
        assert np.all(found >= exact)


def test_a_weight_that_holds_becomes_the_base():
    weights = np.repeat([1.0, 3], [10, 400])
    found, exact, past = convolved(0.97 ** np.arange(100), weights, 7, 100)
    assert past.base == 3 and not len(past.samples)
    assert np.all((found >= exact) & (found <= exact * (1 + 1e-9)))
