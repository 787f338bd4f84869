"""Three published problems, with the widths that other tools reach on them."""

import json
from typing import Any

import control
import numpy as np

import observer_design as od

from .common import CORPUS, geometric_mean


def problem(name: str) -> dict[str, Any]:
    return json.loads((CORPUS / "imperfect.json").read_text("utf-8"))[name]


def _intervals(given: dict[str, Any]) -> dict[str, od.Interval]:
    return {name: od.Interval(*given[name]) for name in ("w", "v", "x0") if name in given}


def five_states(*, one_parameter: bool) -> np.ndarray:
    """The last widths, with no readings. The entries of A vary together or each by itself."""
    five = problem("five_states")

    def rates(t: float, x: Any, u: Any, params: Any) -> Any:
        return np.array(five["Ac"]) @ x + params["p"] * (np.array(five["Ar"]) @ x)

    if one_parameter:
        system = control.nlsys(rates, lambda t, x, u, params: x[:1], states=5, inputs=0, outputs=1)
        plant = od.Plant(system, params={"p": od.Interval(-1, 1)}, G=np.eye(5), **_intervals(five))
    else:
        plant = od.Plant((od.Interval.around(five["Ac"], five["Ar"]), np.eye(5), np.zeros((0, 5))), **_intervals(five))
    return 2 * od.IntervalObserver(plant).run(five["step"] * np.arange(101)).radius[:, -1]


def two_states() -> od.Bounds:
    two = problem("two_states")
    plant = od.Plant((od.Interval.around(two["A"], two["dA"]), two["G"], two["C"]), dt=1, **_intervals(two))
    return od.design_observer(plant).run(np.arange(20), two["y"])


def six_tanks() -> od.Bounds:
    six = problem("six_tanks")

    def tanks(t: float, x: Any, u: Any, params: Any) -> Any:
        k, s, q = six["k"], np.sqrt(2 * six["g"]), np.sqrt(2 * six["g"] * x)
        flows = [u[0] - k * q[0], q[0] - q[1], k * (q[1] - q[2]), k * (q[2] - q[3] + s * u[1])]
        return x + six["h"] * np.array([*flows, k * (q[3] - q[4] + s * u[2]), k * (q[4] - q[5])])

    system = control.nlsys(tanks, lambda t, x, u, params: x[[1, 3, 4]], states=6, inputs=3, outputs=3, dt=1)
    return od.design_observer(od.Plant(system, G=np.eye(6), **_intervals(six))).run(np.arange(20), six["y"], six["u"])


def main() -> None:
    if not CORPUS.is_dir():
        print(f"The corpus is not at {CORPUS}, so this part is skipped.")
        return
    two, six = (2 * bounds.radius[:, -1] for bounds in (two_states(), six_tanks()))
    for name, other, widths in (
        ("five_states", "cora_width_entrywise", five_states(one_parameter=False)),
        ("five_states", "cora_width_one_parameter", five_states(one_parameter=True)),
        ("six_tanks", "cora_width", six),
        ("six_tanks", "constrained_zonotope_width", six),
        ("two_states", "constrained_zonotope_width", two),
    ):
        ratios = widths / problem(name)[other]
        print(f"{name}, over {other}: mean {geometric_mean(ratios):.3f}, worst state {ratios.max():.3f}")
