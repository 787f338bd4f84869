"""Plants and independent references that the tests share."""

import json
import shutil
from pathlib import Path

import control
import mpmath
import numpy as np
import pytest
import scipy.linalg

import observer_design as od

ROOT = Path(__file__).resolve().parents[1]
CORPUS = ROOT.parent / "shared" / "corpus"
needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="the corpus is not at ../shared/corpus")
needs_gcc = pytest.mark.skipif(not (shutil.which("gcc") and shutil.which("g++")), reason="there is no gcc and g++")
EXPECTED = json.loads((CORPUS / "expected.json").read_text("utf-8")) if CORPUS.is_dir() else {}
METHODS = ("tightest", "horizon", "constant", "metzler")
OSCILLATOR_GAIN = np.array([[6.0], [-2.0]])


def corpus_names(keep=lambda expected: True):
    """Parameters for the corpus's plants; one skipped case if it is absent."""
    return [name for name, expected in EXPECTED.items() if keep(expected)] or [pytest.param("", marks=needs_corpus)]


def corpus_plant(name):
    return od.load_plant(CORPUS / "plants" / f"{name}.npz")


def geometric_mean(values):
    return np.exp(np.log(values).mean())


def random_plant(seed, *, discrete=False):
    """A plant with nonzero D and H and off-centre bounds, and a gain under which every method is bounded."""
    random = np.random.default_rng(seed)
    n, inputs, disturbances, sensors = random.integers(1, [5, 3, 3, 3])
    M, L, C = random.normal(size=(n, n)), random.normal(size=(n, sensors)) / 2, random.normal(size=(sensors, n))
    if discrete:
        M, L = 0.7 * M / np.abs(M).sum(axis=1).max(), L / 10
    else:
        np.fill_diagonal(M, -np.abs(M).sum(axis=1) - 1)
    B, D = random.normal(size=(n, inputs)), random.normal(size=(sensors, inputs))

    def bounds(size, width):
        return od.Interval.around(random.normal(size=size), width * random.uniform(0.2, 1, size))

    plant = od.Plant(
        control.ss(M + L @ C, B, C, D, 0.05 if discrete else 0),
        G=random.normal(size=(n, disturbances)),
        H=random.normal(size=(sensors, disturbances)),
        w=bounds(disturbances, 1),
        v=bounds(sensors, 0.1),
        x0=bounds(n, 2),
        sample_time=0.05,
    )
    return plant, L


def reference_trajectory(plant, t, u, seed, *, parts=3, digits=None):
    """States and readings with w on its corners, switching inside the steps, by SciPy or by mpmath.

    The w inside a continuous plant's reading is a corner of its own. Bounds must be constant.
    """
    random = np.random.default_rng(seed)
    n, parts = len(plant.A), 1 if plant.dt else parts
    model = np.hstack([plant.A, plant.B, plant.G])
    square = np.vstack([model, np.zeros((model.shape[1] - n, model.shape[1]))])
    exact = np.vectorize(mpmath.mpf, otypes=[object]) if digits else np.asarray
    cache = {}

    def advance(length):
        if plant.dt:
            return exact(model)
        if length not in cache and digits:
            cache[length] = np.array(mpmath.expm(mpmath.matrix(square.tolist()) * length / parts).tolist())[:n]
        elif length not in cache:
            cache[length] = scipy.linalg.expm(square * length / parts)[:n]
        return cache[length]

    def corner(bounds):
        return exact(np.where(random.random(len(bounds.lower)) < 0.5, bounds.lower, bounds.upper))

    with mpmath.workdps(digits or 15):
        x, w, times, states, readings = corner(plant.x0), corner(plant.w), exact(t), [], []
        for k in range(len(t)):
            in_reading = w if plant.dt else corner(plant.w)
            states.append(x)
            readings.append(exact(plant.C) @ x + plant.D @ exact(u[:, k]) + plant.H @ in_reading + corner(plant.v))
            for _ in range(parts if k + 1 < len(t) else 0):
                x = advance(times[k + 1] - times[k]) @ np.concatenate([x, exact(u[:, k]), w])
                w = corner(plant.w) if random.random() < 0.3 else w
    return np.array(states).T, np.array(readings, dtype=float).T


def rough_times(seed, count, step):
    """Even stretches, jitter, a repeated stamp and a long gap."""
    random = np.random.default_rng(seed)
    lengths = np.full(count - 1, step)
    lengths[count // 4 : count // 2] *= random.uniform(0.7, 1.3, count // 2 - count // 4)
    lengths[random.choice(count - 1, 2, replace=False)] = 0.0, 25 * step
    return np.concatenate([[0], np.cumsum(lengths)])


def with_dropouts(y, seed):
    random = np.random.default_rng(seed)
    dropped = np.where(random.random(y.shape) < 0.1, np.nan, y)
    dropped[:, y.shape[1] // 3 : y.shape[1] // 3 + 8] = np.nan
    return dropped


def stepped(running, t, y, u):
    """The lower bounds, upper bounds and alarms from a live observer."""
    results = []
    for k, time in enumerate(t):
        bounds = running.step(time, y[:, k], u_prev=u[:, k - 1], u_now=u[:, k])
        results.append((bounds.lower, bounds.upper, running.alarms))
    return [np.array(part).T for part in zip(*results, strict=True)]


def assert_solves_lmi(A, C, design, dt=0.0):
    """Check a design with NumPy alone."""
    M, P = np.asarray(A) - design.L @ np.atleast_2d(C), design.P
    assert np.array_equal(P, np.diag(P.diagonal()))
    assert P.diagonal().min() > 0
    K = np.abs(M)
    if dt:
        Q = K.T @ P @ K - np.exp(-design.alpha * dt) * P
    else:
        np.fill_diagonal(K, M.diagonal())
        Q = K.T @ P + P @ K + design.alpha * P
    scale = np.sqrt(np.abs(Q.diagonal()))
    assert np.linalg.eigvalsh(Q / np.outer(scale, scale)).max() < 0
