"""Remove each safety term in turn, in a scratch copy, and report any whose removal fails no test."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

from . import ROOT, Term, safety_terms

# How pytest's report begins for a check that failed. Any other failure is a crash, which shows nothing about the term.
_FAILED_CHECK = ("assert ", "AssertionError", "Failed: DID NOT")


def failures(tests: list[str], removed: Term | None = None) -> list[str]:
    """The messages of the tests that fail in a scratch copy, from which one term may be removed."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for name in ("observer_design", "tests", "benchmarks"):
            shutil.copytree(ROOT / name, scratch / name)
        shutil.copy(ROOT / "pyproject.toml", scratch)
        if removed:
            path = scratch / "observer_design" / removed.file
            path.write_text(path.read_text("utf-8").replace(removed.code, removed.without), "utf-8")
        command = [sys.executable, "-m", "pytest", "--exitfirst", "--junitxml=report.xml", *tests]
        # Without cached bytecode for the libraries, most of the time would go into importing them.
        # Numba would compile each scratch copy anew.
        environment = os.environ | {"PYTHONPATH": folder, "PYTHONDONTWRITEBYTECODE": "", "NUMBA_DISABLE_JIT": "1"}
        result = subprocess.run(command, cwd=scratch, env=environment, capture_output=True)
        if result.returncode not in (0, 1):
            return [f"pytest could not run: {(result.stdout + result.stderr).decode(errors='replace')[-500:]}"]
        report = ElementTree.parse(scratch / "report.xml")
        return [case.get("message", "") for case in [*report.iter("failure"), *report.iter("error")]]


def verdict(term: Term) -> str:
    messages = failures([term.test], term)
    if not messages:
        return "redundant" if term.is_redundant else "SURVIVED"
    return "caught" if messages[0].startswith(_FAILED_CHECK) else f"CRASHED ({messages[0].splitlines()[0]})"


def touched(terms: list[Term], revision: str) -> list[Term]:
    command = ["git", "diff", "--name-only", revision]
    changed = set(subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.splitlines())
    return [term for term in terms if {f"observer_design/{term.file}", term.test.split("::")[0]} & changed]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m mutants", description=__doc__)
    parser.add_argument("words", nargs="*", help="only the terms with one of these in their name or file")
    parser.add_argument("--since", metavar="REVISION", help="only the terms whose code or test has changed since then")
    arguments = parser.parse_args()
    words = arguments.words or [""]
    terms = [term for term in safety_terms() if any(word in term.name or word in term.file for word in words)]
    if not terms:
        parser.error("no term has any of these words")
    if arguments.since and not (terms := touched(terms, arguments.since)):
        print(f"No file with a term has changed since {arguments.since}.")
        return 0
    if broken := failures(sorted({term.test for term in terms})):
        print(f"The tests fail with every term in place: {broken[0]}")
        return 1

    faults = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for term, outcome in zip(terms, pool.map(verdict, terms), strict=True):
            print(f"{outcome:<10} {term.name} ({term.file})", flush=True)
            faults += outcome not in ("caught", "redundant")
    print(f"{faults} of {len(terms)} terms have no test that fails without them.")
    return 1 if faults else 0


sys.exit(main())
