import argparse

from . import (
    calibration,
    corpus,
    design,
    exported,
    finite_time,
    following,
    inexact,
    live,
    logs,
    published,
    records,
    running,
    smoothing,
)

PARTS = {
    "running": running.main,
    "records": records.main,
    "live": live.main,
    "finite-time": finite_time.main,
    "inexact": inexact.main,
    "following": following.main,
    "published": published.main,
    "smoothing": smoothing.main,
    "calibration": calibration.main,
    "c": exported.main,
    "logs": logs.main,
    "design": design.main,
    "corpus": corpus.main,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
parts = parser.parse_args().parts or list(PARTS)
if unknown := set(parts) - set(PARTS):
    parser.error(f"unknown part {unknown.pop()!r}")
for part in parts:
    print(f"\n== {part} ==")
    PARTS[part]()
