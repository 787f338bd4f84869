"""Remove each safety term in turn, in a scratch copy, and report any whose removal fails no test."""

import argparse
import subprocess
import sys

from . import ROOT, Term, safety_terms
from .trial import failures, fresh_processes

# How pytest's report begins for a check that failed. Any other failure is a crash, which shows nothing about the term.
_FAILED_CHECK = ("assert ", "AssertionError", "Failed: DID NOT")


def verdict(term: Term, messages: list[str]) -> str:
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

    faults = 0
    with fresh_processes() as pool:
        unchanged = pool.submit(failures, sorted({term.test for term in terms}))
        for term, messages in zip(terms, pool.map(failures, [[term.test] for term in terms], terms), strict=True):
            outcome = verdict(term, messages)
            print(f"{outcome:<10} {term.name} ({term.file})", flush=True)
            faults += outcome not in ("caught", "redundant")
    if broken := unchanged.result():
        print(f"The tests fail with every term in place: {broken[0]}")
        return 1
    print(f"{faults} of {len(terms)} terms have no test that fails without them.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
