"""Models that are not exact, and the corpus's real logs."""

import control
import numpy as np

import observer_design as od

from . import real_logs
from .common import CORPUS, STEP, forced_response_seconds, record, report, seconds, six_states

SAMPLES = 50_000


def interval_matrices() -> None:
    exact, L = six_states()
    matrices = tuple(od.Interval.around(M, 0.001 * np.abs(M)) for M in (exact.A, exact.B, exact.C))
    plant = od.Plant(matrices, w=exact.w, v=exact.v, x0=exact.x0, sample_time=STEP)
    t = STEP * np.arange(SAMPLES)
    y, u = record(exact, t)
    baseline = forced_response_seconds(exact, L, SAMPLES)
    observers = {"design_observer": od.design_observer(plant), "Kalman gain": od.IntervalObserver(plant, L)}
    for name, observer in (observers | {"open loop": od.IntervalObserver(plant)}).items():
        cost = seconds(lambda observer=observer: observer.run(t, y, u), 2)
        report(f"interval matrices, {name}: times slower than forced_response", cost / baseline, "goal ≤ 20")


def battery(name: str, plant: od.Plant, goal: float) -> None:
    log = real_logs.battery_log()
    bounds = real_logs.core_bounds(plant, log)
    radius = bounds.radius[0]
    misses = np.count_nonzero(np.abs(bounds.center[0] - log.core) > radius)
    report(f"battery, {name}: alarms, and core temperatures outside", bounds.alarms.sum() + misses, "goal 0")
    report(f"battery, {name}: radius at 120 s, K", radius[np.searchsorted(log.t, 120)])
    report(f"battery, {name}: median radius after 600 s, K", np.median(radius[log.t > 600]), f"goal ≤ {goal}")


def pendulum() -> None:
    plant, (t, angle) = real_logs.pendulum(), real_logs.columns("pendulum_swing")
    observer, tolerances = od.design_observer(plant), {"rtol": 1e-9, "atol": 1e-12}
    observer.start()
    params = {"gravity_per_length": 64.25, "damping": 0.0672}
    baseline = seconds(
        lambda: control.input_output_response(
            plant.system, t, 0, [angle[0], 2], params=params, solve_ivp_kwargs=tolerances
        )
    )
    report(
        "pendulum: times slower than input_output_response",
        seconds(lambda: observer.run(t, angle), 2) / baseline,
        "goal ≤ 2",
    )
    bounds = observer.run(t, angle)
    report("pendulum: alarms", bounds.alarms.sum(), "goal 0")
    report("pendulum: median radius of the rate, rad/s", np.median(bounds.radius[1]), "goal ≤ 0.25")


def main() -> None:
    interval_matrices()
    if not CORPUS.is_dir():
        print(f"The corpus is not at {CORPUS}, so its logs are skipped.")
        return
    pendulum()
    battery("known convection", real_logs.battery(), 1.2)
    battery("convection in [35, 45]", real_logs.battery(od.Interval(35, 45)), 2.7)
