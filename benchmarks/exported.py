"""Observers in C: their width against Python's, and their time against `forced_response`'s."""

import ctypes
import re
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

import observer_design as od

from .common import CORPUS, STEP, forced_response_seconds, geometric_mean, record, report, seconds, six_states

_CORTEX_M4 = (
    "-std=c99 -pedantic -Wall -Wextra -Wdouble-promotion -Werror -Os -fcallgraph-info=su "
    "-mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard"
)
_REPLAY = """
#include "observer.h"
void replay(int count, observer_real *y, observer_real *u, observer_real *lower, observer_real *upper, int *flags)
{
    observer_state state;
    observer_init(&state);
    for (int k = 0; k < count; k++) {
        const observer_real *now = u + k * observer_INPUTS;
        flags[k] = observer_step(&state, y + k * observer_SENSORS, k ? now - observer_INPUTS : 0, now,
                                 lower + k * observer_TARGETS, upper + k * observer_TARGETS);
    }
}
"""


class Compiled:
    """An observer's C code. `is_coarse` says whether the export warned of its type."""

    def __init__(self, observer: od.IntervalObserver, dtype: str = "float32", options: str = "-O2") -> None:
        self._dtype, self._targets = dtype, len(observer.names)
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True, action="always") as caught:
            source, replay, library = observer.to_c(folder, dtype=dtype)[1], Path(folder, "r.c"), Path(folder, "r.so")
            replay.write_text(_REPLAY, "ascii")
            command = ["gcc", "-std=c99", *options.split(), "-shared", "-fPIC", source, replay, "-lm", "-o", library]
            subprocess.run(command, check=True)
            self._replay = ctypes.CDLL(str(library)).replay
        self.is_coarse = any("too coarse" in str(each.message) for each in caught)

    def run(self, y: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower bounds, the upper bounds and the flags."""
        y, u = (np.ascontiguousarray(each.T, dtype=self._dtype) for each in (y, u))
        (lower, upper), flags = np.zeros((2, len(y), self._targets), self._dtype), np.zeros(len(y), np.intc)
        self._replay(len(y), *(ctypes.c_void_p(each.ctypes.data) for each in (y, u, lower, upper, flags)))
        return lower.T.astype(float), upper.T.astype(float), flags


def widths(plant: od.Plant, design: object, lost: float) -> tuple[float, bool]:
    """The radius in float32 over Python's, in the second half of 600 samples at rest, and whether the export warned."""
    plant = plant.replace(**{name: od.Interval.around(0, getattr(plant, name).radius) for name in ("w", "v", "x0")})
    observer, t = design(plant), plant.sample_time * np.arange(600)
    y, u = (
        np.where(np.random.default_rng(0).random((len(plant.C), 600)) < lost, np.nan, 0.0),
        np.zeros((len(plant.inputs), 600)),
    )
    compiled, is_reached = Compiled(observer), od.radius_limit(plant) > 0
    (lower, upper, _), python = compiled.run(y, u), observer.run(t, y, u).radius
    return geometric_mean(
        ((upper - lower) / 2)[is_reached, 300:].mean(axis=1) / python[is_reached, 300:].mean(axis=1)
    ), compiled.is_coarse


def cortex_m4_bytes(observer: od.IntervalObserver) -> dict[str, int]:
    """The flash of the object file, the state, and the deepest chain of calls by the compiler's own count."""
    with tempfile.TemporaryDirectory() as folder:
        header = observer.to_c(folder)[0].read_text("ascii")
        subprocess.run(["arm-none-eabi-gcc", *_CORTEX_M4.split(), "-c", "observer.c"], cwd=folder, check=True)
        sizes = subprocess.run(["arm-none-eabi-size", "observer.o"], cwd=folder, check=True, capture_output=True)
        stack = stack_bytes(Path(folder, "observer.ci"))
    state = int(header.partition("The state takes ")[2].split()[0])
    return {"flash": int(sizes.stdout.splitlines()[1].split()[3]), "state": state, "stack": stack}


def stack_bytes(call_graph: Path) -> int:
    """Those of a step, from the file that gcc writes with -fcallgraph-info=su."""
    graph = call_graph.read_text("utf-8")
    frames = {name: int(size) for name, size in re.findall(r'title: "([^"]+)" label: "[^"]*?(\d+) bytes', graph)}
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    def deepest(name: str) -> int:
        return frames.get(name, 0) + max((deepest(callee) for caller, callee in calls if caller == name), default=0)

    return deepest("observer_step")


def main() -> None:
    if not shutil.which("gcc"):
        print("There is no gcc, so this part is skipped.")
        return
    (plant, L), samples = six_states(), 20_000
    y, u = record(plant, STEP * np.arange(samples))
    for design, goal in ((od.design_observer, "goal ≤ 3"), (od.design_metzler_observer, "goal ≤ 0.2")):
        compiled = Compiled(design(plant))
        cost = seconds(lambda compiled=compiled: compiled.run(y, u)) / forced_response_seconds(plant, L, samples)
        report(f"{design.__name__}: a step of six states, in samples of forced_response", cost, goal)
        for each in (od.examples.dc_motor(), plant) if shutil.which("arm-none-eabi-gcc") else ():
            print(f"  {len(each.A)} states on a Cortex-M4, bytes: {cortex_m4_bytes(design(each))}")

    plants = [plant for plant in map(od.load_plant, sorted((CORPUS / "plants").glob("*.npz"))) if len(plant.A) <= 11]
    for design, lost in (
        ((od.design_observer, 0), (od.design_observer, 0.2), (od.design_metzler_observer, 0)) if plants else ()
    ):
        ratios = [ratio for ratio, is_coarse in (widths(plant, design, lost) for plant in plants) if not is_coarse]
        what = f"{design.__name__}, {lost:.0%} lost, {len(ratios)} plants: radius over Python's"
        report(f"{what}, mean", geometric_mean(ratios))
        report(f"{what}, worst", max(ratios))
