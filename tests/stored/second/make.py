"""Write the pickles in this folder. They record release 0.2.0, so run this only with that release:

    git worktree add ../released 9b9a195
    PYTHONPATH=../released python tests/stored/second/make.py

The tests also import `ends`, to do the same with today's code.
"""

import json
import pickle
from pathlib import Path

import numpy as np

import observer_design as od

FOLDER = Path(__file__).parent
TIMES = 0.05 * np.arange(30)


def objects():
    """One of each kind that this release added."""
    exact = od.examples.oscillator().replace(sample_time=0.05)
    bounds = {"w": exact.w, "v": exact.v, "x0": exact.x0, "limits": od.Interval(-50, 50), "sample_time": 0.05}
    uncertain = od.Plant((od.Interval.around(exact.A, 0.01), exact.B, exact.C), **bounds)
    designed = od.design_observer(exact, targets=[*exact.states, *exact.outputs], memory=4)
    return {
        "plant_uncertain": uncertain,
        "plant_nonlinear": od.examples.pendulum(),
        "observer_uncertain": od.IntervalObserver(uncertain, [[6], [-2]]),
        "designed_uncertain": od.design_observer(uncertain),
        "designed_nonlinear": od.design_observer(od.examples.pendulum()),
        "designed_outputs": designed,
        "smoothed": designed.smooth(TIMES[:5], np.zeros(5)),
        "validation": od.validate(exact, TIMES[:5], [0, 0.2, 0, 0.2, 0]),
    }


def ends(stored):
    """The lower and the upper ends of what an object gives when it is used."""
    if isinstance(stored, od.Validation):
        return np.array([[0], [stored.factor]])
    stored = od.design_observer(stored) if isinstance(stored, od.Plant) else stored
    if isinstance(stored, od.IntervalObserver):
        y = np.array(od.simulate(stored.plant, TIMES, seed=0).outputs)
        y[:, 20] = np.nan
        stored = stored.run(TIMES, y)
    return np.array([stored.lower, stored.upper])


if __name__ == "__main__":
    found = objects()
    for name, stored in found.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(stored, 4))
    lines = [f'"{name}": {json.dumps(ends(stored).round(9).tolist())}' for name, stored in found.items()]
    (FOLDER / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
