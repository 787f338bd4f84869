"""Intervals from the first half of the corpus's robot and car logs, and a faulty beacon on the robot."""

import warnings
from typing import NamedTuple

import numpy as np

import observer_design as od

from .common import CORPUS, report
from .following import shared_cases


class Drive(NamedTuple):
    plant: od.Plant
    y: np.ndarray
    u: np.ndarray
    truth: np.ndarray


def whole_log(name: str) -> Drive:
    """That of the "robot" or the "car"."""
    file = CORPUS / "logs" / ("robot_ranges.csv" if name == "robot" else "car_laps.csv")
    log, plant = np.genfromtxt(file, delimiter=",", skip_header=1).T, getattr(shared_cases(), name)().plant()
    return (
        Drive(plant, log[3:7] / 1.0697, log[1:3], log[7:])
        if name == "robot"
        else Drive(plant, log[3:5], log[1:3], log[[5, 3]])
    )


def second_half(drive: Drive) -> tuple[od.Calibration, od.Bounds, np.ndarray]:
    """Calibrated on the first half. With the bounds comes their truth."""
    t = np.arange(drive.y.shape[1])
    first, second = np.array_split(t, 2)
    found = od.calibrate(drive.plant, first, drive.y[:, first], drive.u[:, first], states=drive.truth[:, first])
    x0 = od.Interval.around(drive.truth[:, second[0]], drive.plant.x0.radius)
    bounds = od.design_observer(found.plant).run(second, drive.y[:, second], drive.u[:, second], x0=x0)
    return found, bounds, drive.truth[:, second]


def robot_with_bias(beacon: int | None, faulty_sensors: int = 1) -> tuple[od.Bounds, np.ndarray]:
    """From the 700th sample on, that beacon reads 8 m too far."""
    problem = shared_cases().robot()
    t = np.arange(problem.y.shape[1])
    y = problem.y + 8.0 * np.outer(np.arange(4) == beacon, t >= 700)
    return od.design_observer(problem.plant(), faulty_sensors=faulty_sensors).run(t, y, problem.u), problem.truth


def main() -> None:
    if not CORPUS.is_dir():
        print(f"The corpus is not at {CORPUS}, so this part is skipped.")
        return
    warnings.simplefilter("always")
    for name in ("robot", "car"):
        found, bounds, truth = second_half(whole_log(name))
        print(name, found, bounds.score(truth), sep="\n")
    tolerant, plain = (robot_with_bias(None, count)[0].radius[:2].mean() for count in (1, 0))
    report("robot: mean width of the position with faulty_sensors=1, over that without", tolerant / plain, "goal ≤ 1.9")
    for beacon in range(4):
        report(
            f"seconds until beacon {beacon} is named", (robot_with_bias(beacon)[0].faulty[beacon].argmax() - 700) / 10
        )
