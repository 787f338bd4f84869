"""Batch runs against control.forced_response on a 12-state system."""

import numpy as np

import observer_design as od

from .common import STEP, forced_response_seconds, peak_bytes, record, report, seconds, six_states

SAMPLES = 10**6


def main() -> None:
    plant, L = six_states()
    observer, designed = od.IntervalObserver(plant, L), od.design_observer(plant)
    t = STEP * np.arange(SAMPLES)
    y, u = record(plant, t)
    baseline = forced_response_seconds(plant, L, SAMPLES)
    report("forced_response, microseconds per sample", 1e6 * baseline / SAMPLES)

    long_run = seconds(lambda: observer.run(t, y, u), 5)
    report("tightest, 1e6 samples: times faster", baseline / long_run, "goal ≥ 20")
    radii = np.vstack([1.5 + 0.5 * np.sin(t), 1.5 + 0.5 * np.cos(t)])
    w, v = od.Interval.around(0, radii), od.Interval.around(0, 0.1 * radii)
    varying = seconds(lambda: observer.run(t, y, u, w=w, v=v))
    report("tightest, radii of w and v as samples: times faster", baseline / varying, "goal ≥ 8")
    function = od.Interval.around(0, lambda time: 1.5 + 0.5 * np.sin(time))
    report(
        "tightest, radius of w as a function: times faster",
        baseline / seconds(lambda: observer.run(t, y, u, w=function), 1),
    )
    report("design_observer: times faster", baseline / seconds(lambda: designed.run(t, y, u)), "goal ≥ 5")

    tenth = SAMPLES // 10
    short_run = seconds(lambda: observer.run(t[:tenth], y[:, :tenth], u[:, :tenth]), 5)
    report("time for ten times the samples", long_run / short_run, "goal ≤ 13")
    bounds = observer.run(t, y, u)
    data = sum(array.nbytes for array in (t, y, u, bounds.lower, bounds.upper))
    report("peak memory over inputs plus result", peak_bytes(lambda: observer.run(t, y, u)) / data, "goal ≤ 5")

    jittered = np.cumsum(STEP * np.random.default_rng(0).uniform(0.98, 1.02, tenth))
    readings, inputs = record(plant, jittered)
    cost = seconds(lambda: observer.run(jittered, readings, inputs), 2)
    report("tightest, 1e5 jittered samples: times slower", cost / (baseline / 10), "goal ≤ 5")
    radius = observer.run(jittered[:3000], readings[:, :3000], inputs[:, :3000]).radius[:, -500:].mean(axis=1)
    report(
        "tightest, 2 % jitter: radius over the even grid's", (radius / observer.steady_radius()).max(), "goal ≤ 1.05"
    )
