"""The constraints of a row, against trajectories in exact arithmetic."""

from types import SimpleNamespace

import numpy as np
import pytest
from exact import rational

from observer_design.enclosures.box import Box
from observer_design.hindsight.consistency import stages
from observer_design.hindsight.consistency.rows import Row
from observer_design.hindsight.consistency.stages import Stage, Stages, stacked
from observer_design.model.targets import Targets
from observer_design.steps.protocol import LinearSteps

# Two states, two generators, one sensor and one w. The targets are a state, a combination and the output.
Z = np.array([[0, 1], [0.3, -0.7], [0, 0]])
UNREAD = Box(np.array([-np.inf]), np.array([np.inf]))


@pytest.fixture
def builder():
    """It has no slack, which would hide the small terms."""
    rows = SimpleNamespace(
        nonlinear=None, limits=None, plant=SimpleNamespace(outputs=["y"], states=["a", "b"], angles=())
    )
    return Stages(rows, Targets(Z, ("b", "z", "y"), {2: 0}), slack=0.0)


def unread_row(index, step, state):
    return Row(index, step, samples=None, outputs=UNREAD, is_read=None, state=state, alarms=None)


def random_step(random):
    signed = {"F": (2, 2), "drive": (2,), "linked": (2, 2), "C": (1, 2), "reading": (1,), "noise": (1, 2)}
    sizes = {"box": (2,), "defect": (2, 2), "reading_box": (1,), "reading_defect": (1, 2)}
    parts = {name: random.normal(size=(1, *shape)) for name, shape in signed.items()}
    parts |= {name: random.random((1, *shape)) for name, shape in sizes.items()}
    parts["linked"][..., 1] = 0
    return LinearSteps(generators=random.normal(size=(2, 2)), ends=None, present=None, **parts)


def box_around(x):
    return Box(np.nextafter(x.astype(float), -np.inf), np.nextafter(x.astype(float), np.inf))


def output_of(step, x, omega, sign):
    C, noise, reading, box, defect = (
        rational(part[0]) for part in (step.C, step.noise, step.reading, step.reading_box, step.reading_defect)
    )
    return C @ x + noise @ omega - reading + sign * (box + defect @ np.abs(x))


def assert_inside(polytope, z):
    assert np.all((polytope.box.lower <= z) & (z <= polytope.box.upper))
    assert np.all(np.abs(rational(polytope.A.toarray()) @ z - rational(polytope.center)) <= polytope.radius)


@pytest.mark.parametrize("seed", range(10))
def test_extreme_trajectories_obey_their_stages(builder, seed):
    random = np.random.default_rng(seed)
    x, omega = rational(random.normal(size=2)), None
    chain, z, targets = [Stage(Box(*[x.astype(float)] * 2), states=2)], [x], []
    for index in range(5):
        step, (alpha, signs, next_omega) = random_step(random), random.choice([-1, 1], (3, 2)).astype(object)
        if index:
            F, drive, linked, box, defect = (
                rational(part[0]) for part in (step.F, step.drive, step.linked, step.box, step.defect)
            )
            x = F @ x + drive + rational(step.generators) @ alpha + linked @ omega + signs * (box + defect @ np.abs(x))
        omega, state = next_omega, box_around(x) if index else chain[0].box
        output = output_of(step, x, omega, signs[0])
        chain.append(builder.after(chain[-1], unread_row(index, step, state), state))
        z += [alpha[: 2 * bool(index)], output, [rational(Z[1]) @ x], omega[:1], x]
        targets.append([x[1], rational(Z[1]) @ x, *output])

    (polytope, starts), z = stacked(chain), np.concatenate(z)
    assert_inside(polytope, z)
    assert [list(z[start + stage.targets]) for start, stage in zip(starts[1:], chain[1:], strict=False)] == targets


def test_an_output_that_underflows(builder):
    step, x = random_step(np.random.default_rng(0)), np.full(2, 1e-200)
    zeros = {name: 0 * getattr(step, name) for name in ("C", "noise", "reading", "reading_box")}
    step, state = step._replace(reading_defect=1e-200 * step.reading_defect, **zeros), Box(x, x)
    stage = builder.after(Stage.blank(), unread_row(1, step, state), state)
    x = rational(x)
    output = output_of(step, x, np.zeros(2, dtype=object), 1)
    assert_inside(stacked([stage])[0], np.concatenate([output, [rational(Z[1]) @ x, 0], x]))


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_the_image_of_a_box(scale):
    random = np.random.default_rng(1)
    matrix, ends = scale * random.normal(size=(40, 3)), scale * np.sort(random.normal(size=(2, 3)), axis=0)
    center, radius = scale**2 * random.random((2, 40))
    image = stages._image(matrix, Box(*ends), center, radius)
    terms = rational(matrix) * rational(ends[:, None])
    assert np.all(image.lower <= terms.min(axis=0).sum(axis=1) - rational(center) - rational(radius))
    assert np.all(image.upper >= terms.max(axis=0).sum(axis=1) - rational(center) + rational(radius))


@pytest.mark.parametrize("part", ["F", "box", "generators", "C", "reading_box"])
@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_a_row_that_overflows_has_no_constraints(builder, part, value):
    step, state = random_step(np.random.default_rng(2)), Box.unit(2)
    getattr(step, part).flat[0] = value
    with np.errstate(all="ignore"):
        before = Stage(Box.unit(3), linked=1, states=2)
        assert not builder.after(before, unread_row(1, step, state), state).size
