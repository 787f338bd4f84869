"""The whole `run` command on long logs, each time in a process of its own."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import observer_design as od

from .common import STEP, report

ROWS = 10**6
PLANT = {"A": [[-1, 2], [-3, -2]], "B": [[-1], [0.5]], "C": [[1, 0]], "inputs": ["u"], "outputs": ["y"]}
PLANT |= {"w_lower": -1, "w_upper": 1, "v_lower": -0.1, "v_upper": 0.1, "x0_lower": -2, "x0_upper": 2}
# The command, and then its peak memory in kB, which Linux tells. The peak in `resource` starts at the parent's.
COMMAND = """
import pathlib, re, sys
from observer_design.cli import main
code = main()
status = pathlib.Path("/proc/self/status")
print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else "nan")
sys.exit(code)
"""


def measure(folder: Path, log: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of one run that writes its bounds."""
    files = [str(folder / name) for name in ("plant.json", log, "bounds.csv")]
    command = [sys.executable, "-c", COMMAND, "run", *files[:2], "--out", files[2]]
    start = time.perf_counter()
    result = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", check=True)
    return time.perf_counter() - start, float(result.stdout.split()[-1]) / 1024


def write_files(folder: Path) -> None:
    (folder / "plant.json").write_text(json.dumps(PLANT | {"sample_time": STEP}))
    t = STEP * np.arange(ROWS)
    y = od.simulate(od.load_plant(folder / "plant.json"), t, np.sin(t), seed=0).outputs[0]
    table = np.column_stack([t, np.sin(t), y])
    for name, rows in (("short.csv", ROWS // 10), ("long.csv", ROWS)):
        np.savetxt(folder / name, table[:rows], fmt="%.12g", delimiter=",", header="time,u,y", comments="")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(folder)
        measure(folder, "short.csv")  # This fills Numba's cache.
        short_seconds, _ = measure(folder, "short.csv")
        long_seconds, megabytes = measure(folder, "long.csv")
        report("run, 1e6 rows: seconds", long_seconds)
        report("run: time for ten times the rows", long_seconds / short_seconds, "goal ≤ 12")
        report("run, 1e6 rows and two states: peak MB", megabytes, "goal ≤ 300")


if __name__ == "__main__":
    main()
