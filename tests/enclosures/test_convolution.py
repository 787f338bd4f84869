import numpy as np
from exact import rational

from observer_design.enclosures.convolution import Convolution


def exact_convolution(kernel, weights):
    return np.convolve(rational(kernel), rational(weights))[: len(weights)]


def test_small_sums_beside_a_huge_weight():
    kernel, weights = 0.01 ** np.arange(60), np.full(60, 1e-6)
    weights[30] = 1e12
    found = Convolution(1, 1, 60).advance(kernel[None, None], weights[None], 60)[0]
    excess = rational(found) - exact_convolution(kernel, weights)
    assert np.all((excess >= 0) & (excess < 0.1))


def test_lags_beyond_the_window_meet_the_largest_weight():
    random = np.random.default_rng(0)
    kernel, weights = random.random(30), random.random(50)
    convolution = Convolution(1, 1, 8)
    parts = [
        convolution.advance(kernel[None, None, now], weights[None, now], len(now))
        for now in np.split(np.arange(30), [5])
    ]
    parts += [convolution.advance(None, weights[None, now], len(now)) for now in np.split(np.arange(30, 50), [1])]
    assert np.all(np.hstack(parts)[0] >= exact_convolution(kernel, weights))
