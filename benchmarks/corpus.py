"""Tightness on real plants: the geometric mean over the states of steady radius over radius_limit."""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import observer_design as od

from .common import CORPUS

PLANTS = CORPUS / "plants"


def timed(work: Callable[[], object]) -> tuple[object, float]:
    start = time.perf_counter()
    try:
        result = work()
    except (od.InfeasibleError, od.InputError, od.SolverError):
        result = None
    return result, time.perf_counter() - start


def ratio(radius: np.ndarray, limit: np.ndarray) -> str:
    return f"{np.exp(np.mean(np.log(radius[limit > 0] / limit[limit > 0]))):.4g}"


def gain_cell(plant: od.Plant, limit: np.ndarray, minimize: str) -> str:
    # Under sampling, a gain far beyond the sample rate gains nothing.
    cap = None if plant.dt or minimize == "gain" else 1 / (plant.sample_time * np.abs(plant.C).max())
    design, cost = timed(lambda: od.design_gain(plant, minimize=minimize, max_gain=cap))
    if design is None:
        return f"none ({cost:.1f} s)"
    return f"{ratio(od.IntervalObserver(plant, design.L, method='metzler').steady_radius(), limit)} ({cost:.1f} s)"


def main() -> None:
    if not PLANTS.is_dir():
        print(f"The corpus is not at {PLANTS}, so this part is skipped.")
        return
    warnings.simplefilter("ignore", od.UnboundedWarning)
    print("| plant | n | LMI gain | narrowest Metzler | lifted | Kalman | design_observer |\n" + "|---" * 7 + "|")
    plants = {path.stem: od.load_plant(path) for path in sorted(PLANTS.glob("*.npz"))}
    for name, plant in sorted(plants.items(), key=lambda item: len(item[1].A)):
        limit = od.radius_limit(plant)
        observer, cost = timed(partial(od.design_observer, plant))
        cells = [gain_cell(plant, limit, "gain"), gain_cell(plant, limit, "width")]
        cells += [ratio(observer.kalman_radius, limit), f"{ratio(observer.steady_radius(), limit)} ({cost:.1f} s)"]
        lifted, cost = timed(partial(od.design_metzler_observer, plant))
        found = f"{ratio(lifted.steady_radius(), limit)}, {len(lifted.T)} rows" if lifted else "refused"
        cells.insert(2, f"{found} ({cost:.1f} s)")
        print(f"| {name} | {len(plant.A)} | {' | '.join(cells)} |", flush=True)
