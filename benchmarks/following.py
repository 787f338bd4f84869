"""Bounds that follow the data: their width on the shared cases and against the exact set, and their cost."""

import importlib.util
import sys
import time
import warnings
from dataclasses import replace
from types import ModuleType
from typing import Any

import control
import numpy as np
from scipy.integrate import solve_ivp

import observer_design as od

from .common import CORPUS, geometric_mean, peak_bytes, report, seconds
from .exact_set import ExactSet
from .smoothing import simulated_log, small_plants


def shared_cases() -> ModuleType:
    spec = importlib.util.spec_from_file_location("nonlinear_cases", CORPUS.parent / "cases" / "nonlinear.py")
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def widths(cases: ModuleType) -> None:
    for case, most in cases.MOST.items():
        problem = case()
        with warnings.catch_warnings(record=True, action="always") as warned:
            width, is_sound = cases.measure(problem, problem.run())
        report(f"{case.__name__}: mean width", width if is_sound and not warned else np.nan, f"goal ≤ {most:g}")
        report(f"{case.__name__}: ms a sample", 1e3 * seconds(problem.run, 2) / problem.y.shape[1])


def in_continuous_time(cases: ModuleType) -> None:
    """The rate is the discrete plant's step over its period. w is held over each step, and so is as strong."""
    for case, period in ((cases.van_der_pol, 0.025), (cases.state_of_charge, 5.0)):
        problem = case()
        plant, t = problem.plant(), period * np.arange(problem.y.shape[1])

        def rate(t: float, x: Any, u: Any, params: Any, problem: Any = problem, period: float = period) -> Any:
            return (np.array(problem.update(x, u, params)) - x) / period

        system = control.nlsys(rate, plant.system.outfcn, states=2, inputs=len(problem.u), outputs=1)
        random, states = np.random.default_rng(0), [problem.truth[:, 0]]
        for u in problem.u.T[:-1]:
            w = random.uniform(-1, 1, 2) * problem.w / period
            flow = solve_ivp(
                lambda t, x, u=u, w=w: rate(t, x, u, {}) + w, (0, period), states[-1], rtol=1e-11, atol=1e-13
            )
            states.append(flow.y[:, -1])
        truth = np.transpose(states)
        y = np.array(problem.output(truth, problem.u, {})) + random.uniform(-1, 1, len(t)) * problem.v
        continuous = od.Plant(system, G=plant.G / period, w=plant.w, v=plant.v, x0=plant.x0, limits=plant.limits)
        bounds = od.design_observer(continuous).run(t, y, problem.u if len(problem.u) else None)
        width, is_sound = cases.measure(replace(problem, truth=truth), bounds)
        ratio = width / cases.measure(problem, problem.run())[0] if is_sound else np.nan
        report(f"{case.__name__} in continuous time: width over the discrete one", ratio, "goal ≤ 1.5")


def against_the_exact_set() -> None:
    ratios: dict[str, list[float]] = {"default": [], "kept_readings=8n": []}
    for plant in (plant for plant in small_plants() if len(plant.states) <= 4):
        t, y, u = simulated_log(plant)
        samples = [20, 50, 70, 100, 130, 159]
        exact = np.transpose(
            [np.ptp(ExactSet(plant, t[: k + 1], y[:, : k + 1], u[:, : k + 1]).hull(k), axis=0) for k in samples]
        )
        for name, kept in zip(ratios, (None, 8 * len(plant.states)), strict=True):
            bounds = od.design_observer(plant, kept_readings=kept).run(t, y)
            ratios[name].append(geometric_mean((2 * bounds.radius[:, samples] / exact).ravel()))
    for name, found in ratios.items():
        report(f"{len(found)} linear plants, {name}, over the exact set: geometric mean", geometric_mean(found))
        report(f"{len(found)} linear plants, {name}, over the exact set: worst plant", max(found))


def cost_per_sample(cases: ModuleType) -> None:
    plant, costs = cases.van_der_pol().plant(), []
    for count in (10**3, 10**5):
        t = np.arange(count)
        y, observer = od.simulate(plant, t, seed=0).outputs, od.design_observer(plant)
        start = time.perf_counter()
        observer.run(t, y, progress=False)
        costs.append((time.perf_counter() - start) / count)
    report("van_der_pol: time per sample of 10⁵ samples over that of 10³", costs[1] / costs[0])
    peaks = [peak_bytes(lambda count=count: observer.run(t[:count], y[..., :count])) for count in (1000, 5000)]
    report("van_der_pol: peak bytes for each further sample", (peaks[1] - peaks[0]) / 4000)


def main() -> None:
    if not CORPUS.is_dir():
        print(f"The corpus is not at {CORPUS}, so this part is skipped.")
        return
    od.design_observer(od.examples.pendulum()).start()
    cases = shared_cases()
    widths(cases)
    in_continuous_time(cases)
    against_the_exact_set()
    cost_per_sample(cases)
