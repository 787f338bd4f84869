"""The speed of `design_observer` on records that are not ideal, in multiples of `forced_response`'s time per sample."""

import time

import numpy as np

import observer_design as od

from .common import STEP, forced_response_seconds, record, report, seconds, six_states

SAMPLES = 10**5
EPOCH = 1.7e9


def live_steps(observer: od.IntervalObserver, t: np.ndarray, y: np.ndarray, u: np.ndarray) -> np.ndarray:
    """In seconds. Each step counts by the least of three runs, since the machine itself stalls now and then."""
    costs = np.empty((3, len(t)))
    for row in costs:
        running = observer.start()
        for k, now in enumerate(t):
            start = time.perf_counter()
            running.step(now, y[:, k], u_prev=u[:, k - 1])
            row[k] = time.perf_counter() - start
    return costs.min(axis=0)


def main() -> None:
    plant, L = six_states()
    observer, random = od.design_observer(plant), np.random.default_rng(0)

    def baseline() -> float:
        """Timed anew beside each case, since a shared machine's speed drifts within minutes."""
        return forced_response_seconds(plant, L, SAMPLES) / SAMPLES

    report("forced_response, microseconds per sample", 1e6 * baseline())
    t = STEP * np.arange(SAMPLES)
    y, u = record(plant, t)

    rare = np.where(np.arange(20_000) % 3001 == 3000, np.nan, y[:, :20_000])
    steps = live_steps(observer, t[:20_000], rare, u) / baseline()
    report("median live step, rare drops", np.median(steps))
    report("slowest live step, rare drops", steps.max(), "goal ≤ 30")

    def cost(t: np.ndarray, y: np.ndarray, u: np.ndarray) -> float:
        return seconds(lambda: observer.run(t, y, u)) / SAMPLES / baseline()

    report("even steps", cost(t, y, u))
    report("Unix-epoch stamps", cost(EPOCH + t, od.simulate(plant, EPOCH + t, u, seed=0).outputs, u), "goal ≤ 1")
    dropped = np.where(random.random(y.shape) < 0.1, np.nan, y)
    report("10 % of readings dropped", cost(t, dropped, u), "goal ≤ 6")
    jittered = np.cumsum(STEP * random.uniform(0.98, 1.02, SAMPLES))
    readings, inputs = record(plant, jittered)
    report("2 % jitter", cost(jittered, readings, inputs), "goal ≤ 3")
    shaken = t + STEP * random.uniform(-0.01, 0.01, SAMPLES)
    for name, stamps in (("2 % jitter", jittered), ("stamps off by ±1 %", shaken)):
        ratios = observer.run(stamps, *record(plant, stamps)).radius[:, -5000:].mean(axis=1) / observer.steady_radius()
        report(f"{name}: mean radius over the even grid's", ratios.mean(), "goal ≤ 1.05")
        report(f"{name}: the same in the worst state", ratios.max())
