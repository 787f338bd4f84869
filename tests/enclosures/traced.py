"""A function of one flat array, traced."""

import numpy as np

from observer_design.enclosures.tracing.function import TracedFunction


def traced(function, size, count=1, **options):
    return TracedFunction("function", function, [size], count, describe=lambda z: f"z = {z.tolist()}", **options)


def linearise(function, lower, upper, count=1, **options):
    lower, upper = np.array(lower, dtype=float, ndmin=1), np.array(upper, dtype=float, ndmin=1)
    return traced(function, len(lower), count, **options).linearise(lower, upper)


def remainder(result):
    return np.abs(result.generators).sum(axis=1) + result.error
