"""The plant and the measuring tools that the benchmarks share."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path

import control
import numpy as np

import observer_design as od

STEP = 0.01
CORPUS = Path(__file__).resolve().parents[2] / "shared" / "corpus"


def six_states(seed: int = 0) -> tuple[od.Plant, np.ndarray]:
    """A random stable plant with six states, two inputs and two sensors, and a Kalman gain for it."""
    random = np.random.default_rng(seed)
    A, B, C = random.normal(size=(6, 6)), random.normal(size=(6, 2)), random.normal(size=(2, 6))
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(6)
    plant = od.Plant((A, B, C), w=od.Interval(-1, 1), v=od.Interval(-0.1, 0.1), x0=od.Interval(-1, 1), sample_time=STEP)
    return plant, control.lqe(A, B, C, np.eye(2), 0.01 * np.eye(2))[0]


def record(plant: od.Plant, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Simulated readings, and the input."""
    u = np.vstack([np.sin(t), np.cos(t)])
    return np.ascontiguousarray(od.simulate(plant, t, u, seed=0).outputs), u


def forced_response_seconds(plant: od.Plant, L: np.ndarray, samples: int) -> float:
    """The time that python-control takes to simulate a stable Metzler observer of this size on an even grid."""
    with warnings.catch_warnings(action="ignore", category=od.UnboundedWarning):
        system = od.IntervalObserver(plant, L, method="metzler").to_statespace()
    shift = max(0.0, system.poles().real.max() + 1)
    system = control.ss(system.A - shift * np.eye(system.nstates), system.B, system.C, system.D)
    t, inputs = STEP * np.arange(samples), np.ones((system.ninputs, samples))
    return seconds(lambda: control.forced_response(system, t, inputs), repeats=2)


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few timings."""
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def geometric_mean(values: object) -> float:
    return float(np.exp(np.log(values).mean()))


def report(what: str, value: float, goal: str = "") -> None:
    print(f"{what:<76}{value:>9.3g}  {goal}", flush=True)
