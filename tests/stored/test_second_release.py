"""Pickles of the second release still work."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parent / "second"
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))
ends = runpy.run_path(str(FOLDER / "make.py"))["ends"]


@pytest.mark.parametrize("name", EXPECTED)
def test_a_pickle_gives_what_it_gave_or_narrower_bounds(name):
    stored = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    (lower, upper), (old_lower, old_upper) = ends(stored), np.array(EXPECTED[name])
    assert np.all((lower <= old_upper) & (old_lower <= upper))
    assert np.mean((upper - lower) / (old_upper - old_lower)) <= 1.05
    assert str(stored)
