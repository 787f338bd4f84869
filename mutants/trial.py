"""Run tests in a scratch copy of the project, from which one term may be removed."""

import multiprocessing
import os
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import pytest

from . import ROOT, Term

_LIBRARIES = ["control", "cvxpy", "matplotlib.pyplot", "mpmath", "pytest", "scipy.fft"]


def fresh_processes() -> ProcessPoolExecutor:
    """One for each task. Where processes can fork, the libraries are imported only once."""
    # Numba would compile each scratch copy anew.
    os.environ.update(NUMBA_DISABLE_JIT="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="agg", PYTHONDONTWRITEBYTECODE="")
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    multiprocessing.set_forkserver_preload(_LIBRARIES)
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    return ProcessPoolExecutor(mp_context=context, max_tasks_per_child=1)


def failures(tests: list[str], removed: Term | None = None) -> list[str]:
    """The messages of the tests that fail. This uses up the process."""
    with tempfile.TemporaryDirectory() as folder, open(os.devnull, "w") as nowhere:
        scratch = Path(folder)
        for name in ("observer_design", "tests", "benchmarks"):
            shutil.copytree(ROOT / name, scratch / name)
        shutil.copy(ROOT / "pyproject.toml", scratch)
        if removed:
            path = scratch / "observer_design" / removed.file
            path.write_text(path.read_text("utf-8").replace(removed.code, removed.without), "utf-8")
        os.chdir(scratch)
        sys.path.insert(0, folder)
        os.environ["PYTHONPATH"], sys.stdout = folder, nowhere
        status = pytest.main(["--exitfirst", "--junitxml=report.xml", *tests])
        sys.stdout = sys.__stdout__
        os.chdir(ROOT)
        if status not in (0, 1):
            return [f"pytest could not run, and returned {status!r}"]
        report = ElementTree.parse(scratch / "report.xml")
        return [case.get("message", "") for case in [*report.iter("failure"), *report.iter("error")]]
