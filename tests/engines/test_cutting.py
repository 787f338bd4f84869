"""Steps that follow the data, against linear programs over the whole record and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from exact import rational
from scipy.optimize import linprog

from observer_design.enclosures.box import Box
from observer_design.engines.stepwise import cutting
from observer_design.engines.stepwise.cutting import Effort, Piece, corrected, ends_of, predicted, relaxed
from observer_design.steps.protocol import blank_step

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ANYWHERE = Box.everything(2)
ROOMY = Effort(1000, 1000, ANYWHERE)


def moving(F=((1, 0), (0, 1)), generators=((), ()), sensors=0, **parts):
    generators = np.array(generators, dtype=float)
    step = blank_step(2, generators.shape[1], sensors, sensors)._replace(generators=generators)
    return step._replace(**{name: np.array([value], dtype=float) for name, value in (parts | {"F": F}).items()})


def reading(C, y, noise, **parts):
    step = moving(sensors=1, C=[C], reading=[y], noise=[[noise]], **parts)
    return step._replace(present=np.ones((1, 1), dtype=bool))


def record(seed, count):
    random = np.random.default_rng(seed)
    F, G, C = np.array([[0.99, 0.2], [-0.2, 0.99]]), 0.02 * random.normal(size=(2, 2)), random.normal(size=(count, 2))
    x = [random.uniform(-1, 1, 2)]
    for _ in range(count):
        x.append(F @ x[-1] + G @ random.choice([-0.999, 0.999], 2))
    return F, G, C, np.array(x[1:]), np.sum(C * x[1:], axis=1) + random.uniform(-0.3, 0.3, count)


def boxes_along(F, G, C, y, effort):
    piece = Piece.of(Box.unit(2))
    for row, value in zip(C, y, strict=True):
        piece, was_empty = predicted(piece, moving(F, G), 0, ANYWHERE, effort)
        piece, is_empty = corrected(piece, reading(row, value, 0.3), 0, ANYWHERE, effort)
        assert not was_empty and not is_empty
        yield piece


def exact_box(F, G, C, y):
    Z, rows = np.hstack([np.eye(2), np.zeros((2, 2 * len(y)))]), []
    for k, row in enumerate(C):
        Z = F @ Z
        Z[:, 2 * k + 2 : 2 * k + 4] = G
        rows.append(row @ Z)
    A, b = np.vstack([rows, -np.array(rows)]), np.append(y + 0.3, 0.3 - y)
    return Box(*(np.array([sign * linprog(sign * row, A, b, bounds=(-1, 1)).fun for row in Z]) for sign in (1, -1)))


@pytest.mark.parametrize("seed", range(4))
def test_with_all_readings_kept_the_box_is_the_exact_one(seed):
    F, G, C, _, y = record(seed, 15)
    *_, piece = boxes_along(F, G, C, y, ROOMY)
    assert np.array(piece.box) == pytest.approx(np.array(exact_box(F, G, C, y)), abs=1e-6)


@pytest.mark.parametrize("kept", [0, 3, 12])
def test_a_long_run_holds_the_exact_box_in_a_state_of_fixed_size(kept):
    F, G, C, x, y = record(kept, 80)
    pieces = list(boxes_along(F, G, C, y, Effort(12, kept, ANYWHERE)))
    assert all(
        np.all((box.lower <= truth) & (truth <= box.upper)) for (_, box, _), truth in zip(pieces, x, strict=True)
    )
    (errors, box, _), exact = pieces[-1], exact_box(F, G, C, y)
    assert np.all((box.lower <= exact.lower + 1e-7) & (exact.upper <= box.upper + 1e-7))
    assert len(errors.use) <= kept and errors.generators.shape[1] < 40 + 6 * kept
    assert np.all(box.radius < (1.1 if kept == 12 else 4) * exact.radius)


@pytest.mark.parametrize(
    "part",
    [
        {"generators": [[1, 1], [0, 0]]},
        {"box": [2, 0]},
        {"defect": [[1, 1], [0, 0]]},
        {"drive": [2, 0]},
        {"linked": [[2], [0]]},
    ],
    ids=lambda part: next(iter(part)),
)
def test_each_part_of_a_step_moves_the_box(part):
    piece = Piece.of(Box.unit(2))
    piece = piece._replace(errors=piece.errors.unlinked(1))
    assert predicted(piece, moving(sensors=1, **part), 0, ANYWHERE, ROOMY)[0].box.upper[0] >= 3


def test_a_box_whose_spread_rounds_down():
    step = moving(np.zeros((2, 2)), box=[1, 0], defect=[[2.0**-54, 0], [0, 0]])
    assert predicted(Piece.of(Box.unit(2)), step, 0, ANYWHERE, ROOMY)[0].box.upper[0] > 1


@pytest.mark.parametrize("part", [{"reading_box": [0.25]}, {"reading_defect": [[0, 0.25]]}], ids=["box", "defect"])
def test_each_unknown_of_a_reading(part):
    piece, _ = corrected(Piece.of(Box.unit(2)), reading([1, 0], 0, 0.25, **part), 0, ANYWHERE, ROOMY)
    assert 0.5 <= piece.box.upper[0] < 0.501


def test_a_reading_of_a_set_with_a_box_of_its_own():
    piece = Piece.of(Box(np.array([-9.0, -9]), np.array([9.0, 9])))
    errors = piece.errors._replace(generators=np.array([[1.0], [1.0]]), box=np.array([2.0, 0]))
    piece, _ = corrected(piece._replace(errors=errors), reading([1, 0], 0, 0), 0, ANYWHERE, ROOMY)
    assert ends_of(piece, np.array([[0.0, 1]]), ROOMY).upper[0] >= 1


def test_a_gain_keeps_the_box_that_a_row_had():
    piece = Piece.of(Box(np.array([-9.0, -9]), np.array([9.0, 9])))
    errors = piece.errors._replace(generators=np.array([[1.0], [0.0]]), box=np.array([0.0, 2]))
    assert relaxed(piece._replace(errors=errors), reading([1, 0], 0, 0.1), 0, ROOMY).box.upper[1] >= 2


def test_a_narrower_box_becomes_a_reading():
    piece, _ = predicted(Piece.of(Box.unit(2)), moving([[1, 0], [1, 0.01]]), 0, ANYWHERE, ROOMY)
    piece, _ = corrected(piece, moving(), 0, Box(np.array([0.1, -9]), np.array([0.3, 9])), ROOMY)
    lower, upper = ends_of(piece, np.array([[0.0, 1]]), ROOMY)
    assert 0.089 < lower[0] <= Fraction(0.1) - Fraction(0.01) and Fraction(0.3) + Fraction(0.01) <= upper[0] < 0.311


def test_readings_that_only_together_are_impossible():
    piece, is_empty = corrected(Piece.of(Box.unit(2)), reading([1, -1], 0.2, 0.1), 0, ANYWHERE, ROOMY)
    for value, expected in ((0.0, False), (-0.001, True)):
        assert not is_empty and corrected(piece, reading([1, -1], value, 0.1), 0, ANYWHERE, ROOMY)[1] == expected
    assert relaxed(piece, reading([1, 0], 5, 0.1), 0, ROOMY).box.upper[0] > 2


def test_a_solver_that_claims_the_set_is_empty_is_not_believed(monkeypatch):
    monkeypatch.setattr(cutting, "best_multipliers", lambda row, program, out, vertex: out.fill(1.0) or True)
    piece, is_empty = cutting.FOLLOW.plain(1, Piece.of(Box.unit(2)), reading([1, 0], 0.5, 0.1), 0, ANYWHERE, ROOMY)
    assert not is_empty and piece.box.upper[0] >= 0.6


def test_a_set_that_has_overflowed_starts_again_from_its_box():
    piece, _ = predicted(Piece.of(Box.unit(2)), moving(generators=np.full((2, 2), 1e308)), 0, Box.unit(2), ROOMY)
    piece, _ = corrected(piece, reading([1, 0], 0.5, 0.25), 0, ANYWHERE, ROOMY)
    assert np.array(piece.box) == pytest.approx(np.array([[0.25, -1], [0.75, 1]]))


def test_a_box_that_is_one_float_wide():
    lower = np.array([0.1, 1 / 3])
    piece = Piece.of(Box(lower, np.nextafter(lower, 1)))
    center, radius = rational(piece.errors.center), rational(piece.errors.generators).sum(axis=1)
    assert np.all((center - radius <= piece.box.lower) & (piece.box.upper <= center + radius))
