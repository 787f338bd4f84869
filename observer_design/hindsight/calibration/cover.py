"""The least intervals for w and v that explain some residuals, by one quadratic program."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array, Mask
from ...enclosures.box import Box
from ...enclosures.rounding import TINY
from ...errors import SolverError
from .residuals import Residuals, Trajectory

# To leave this share of a state's residual unexplained costs as much as a radius of its natural size.
_GIVE = 3e-4
# The causes that no extreme fixes are kept small, with this weight.
_TIDINESS = 1e-3
# No residual counts as smaller than this share of its terms.
_PRECISION = 1e-9


class Units(NamedTuple):
    """The scales in which the quadratic program of `calibrate` measures its unknowns.

    They are the natural size of each state's residual, and of each entry of (w, v), which is zero if nothing shows it.
    """

    states: Array
    noise: Array

    @classmethod
    def of(cls, residuals: Residuals, is_known: Mask, present: Mask, states: Array, disturbances: int) -> "Units":
        """Estimate the natural sizes from how much the residuals change between samples.

        An unknown state hardly adds to those changes.
        """
        is_measured, floor = is_known.any(axis=0), _PRECISION * np.abs(states).max(axis=0)
        of_states = np.array([_roughness(each) for each in residuals.of_steps.T]) + floor
        of_v = np.array(
            [_roughness(each[where]) for each, where in zip(residuals.of_readings.T, present.T, strict=True)]
        )
        F, C, direct = (
            np.abs(each).mean(axis=0) for each in (residuals.F, residuals.C, residuals.H[..., :disturbances])
        )

        # An entry of w is as large as can hide in what is measured, within a few steps.
        reach = np.abs(residuals.E[..., :disturbances]).sum(axis=2).mean(axis=0)
        for _ in range(np.count_nonzero(~is_measured)):
            reach = np.maximum(reach, (F * ~is_measured) @ reach / max(1.0, np.abs(np.linalg.eigvals(F)).max()))
        shown = np.vstack([reach[is_measured], C[:, ~is_measured] @ reach[~is_measured] + direct])
        shown[np.append(np.zeros(is_measured.sum(), dtype=bool), ~present.any(axis=0))] = 0.0
        sizes = np.append(of_states[is_measured], of_v)[:, None] + TINY
        # A reading that w enters directly may be all v, so it sets the size only where no state does.
        by_states = (shown / sizes)[: is_measured.sum()].max(axis=0, initial=0)
        strength = np.where(by_states > 0, by_states, (shown / sizes).max(axis=0, initial=0))
        of_w = np.divide(1, strength, out=np.zeros_like(strength), where=strength > 0)
        hidden = reach @ of_w
        of_states = np.where(is_measured, of_states, np.where(hidden > 0, hidden, 1e-3 * np.abs(states).max(axis=0)))
        of_states = np.maximum(of_states, 1e3 * floor * is_measured)
        return cls(
            np.where(of_states > 0, of_states, 1.0),
            np.append(of_w, (of_v + _PRECISION * C @ np.abs(states).max(axis=0) + TINY) * present.any(axis=0)),
        )


def _roughness(residuals: Array) -> float:
    return np.abs(np.diff(residuals)).max(initial=0) / 2 + 1e-3 * np.abs(residuals).max(initial=0)


class Cover(NamedTuple):
    """Intervals for w and v that explain a log's residuals, and the trajectory along which they do.

    The intervals are `center` ± `radius`. `unexplained` has the most that they leave of each state's residual, in its
    natural size.
    """

    center: Array
    radius: Array
    unexplained: Array
    trajectory: Trajectory


class Prior(NamedTuple):
    """Preferences that choose among the intervals for w and v when some states have no measured truth.

    A partial truth leaves open which entry of (w, v) explains what, and offsets of the other states can hide in the
    centres. So each entry's radius has a `weight`, and its centre leaves the plant's own `center` only at a `cost`.
    """

    center: Array
    weight: Array
    cost: Array


class Problem(NamedTuple):
    """The data of the quadratic program that finds the least intervals for w and v.

    It holds the `residuals` near a trajectory, whose states may move within their `limits` where they are not known. In
    a discrete plant, a step and the reading at its start share their w and their uncertain parameters.
    """

    about: Trajectory
    residuals: Residuals
    is_known: Mask
    present: Mask
    limits: Box
    units: Units
    is_discrete: bool
    prior: Prior | None

    def part(self, start: int, stop: int) -> "Problem":
        steps, samples = slice(start, stop - 1), slice(start, stop)
        about = Trajectory(self.about.states[samples], self.about.in_steps[steps], self.about.in_readings[samples])
        residuals = Residuals._make(
            [*(each[steps] for each in self.residuals[:3]), *(each[samples] for each in self.residuals[3:])]
        )
        return self._replace(
            about=about,
            residuals=residuals,
            is_known=self.is_known[samples],
            present=self.present[samples],
            limits=self.limits.part(samples),
        )


def least_cover(problem: Problem, center: Array | None = None, inertia: float = 1e-9) -> Cover:
    """Find the least intervals for w and v that explain the residuals, by one quadratic program.

    It minimises the sum of the squared radii, each in its unit. A `center` that is given stays. The `inertia` weighs
    the changes of the states.
    """
    about, (of_steps, F, E, of_readings, C, H), units = problem.about, problem.residuals, problem.units
    (count, n), sensors, causes = about.states.shape, of_readings.shape[1], E.shape[3]
    noise, q, program = len(units.noise), len(units.noise) - sensors, _Program()
    of_causes = np.append(units.noise[:q], np.ones(causes - q))

    # Each unknown is measured in its unit. Those of w and v count from their centres.
    centers, radii = (
        program.unknowns(noise, 0.0),
        program.unknowns(noise, problem.prior.weight if problem.prior else 1.0),
    )
    cost = problem.prior.cost if problem.prior and center is None else np.zeros(noise)
    offsets = program.unknowns(noise, 0.0, cost[cost > 0], where=cost > 0)
    unexplained = program.unknowns(of_steps.shape, 1.0, where=problem.is_known.any(axis=0))
    changes = program.unknowns(about.states.shape, inertia / count, where=~problem.is_known)
    in_steps = program.unknowns(about.in_steps.shape, _TIDINESS / about.in_steps[..., 0].size if causes else 0.0)
    is_in_reading = np.asarray((H * problem.present[..., None]).any(axis=1))
    is_in_reading[:-1] &= not problem.is_discrete
    in_readings = program.unknowns(is_in_reading.shape, _TIDINESS / count, where=is_in_reading)
    if problem.is_discrete:
        in_readings[:-1] = in_steps[:, 0]

    def centred(effects: Array) -> Array:
        return effects[..., :q] * units.noise[:q]

    # A step holds but for what is unexplained, and a reading but for v.
    scale = units.states[:, None]
    terms = [
        (np.eye(n), changes[1:]),
        (-F * units.states / scale, changes[:-1]),
        (-(E * of_causes).reshape(count - 1, n, -1) / scale, in_steps.reshape(count - 1, -1)),
        (-centred(E.sum(axis=2)) / scale, centers[:q]),
        (_GIVE * np.eye(n), unexplained),
    ]
    program.within(terms, of_steps / units.states, np.full(n, -1), 0.0)
    scale = np.where(units.noise[q:] > 0, units.noise[q:], 1.0)[:, None]
    terms = [
        (C * units.states / scale, changes),
        (H * of_causes / scale, in_readings),
        (centred(H) / scale, centers[:q]),
        (np.eye(sensors), centers[q:]),
    ]
    program.within(terms, of_readings / scale.T, radii[q:], 0.0, problem.present)
    for each in (in_steps.reshape(-1, causes), in_readings[-1:] if problem.is_discrete else in_readings):
        bounds = np.append(radii[:q], np.full(causes - q, -1)), np.arange(causes) >= q
        program.within([(np.eye(causes), each)], np.zeros(each.shape), *bounds, each >= 0)
    for sign, end in zip((-1, 1), problem.limits, strict=True):
        program.at_most(
            [(sign * np.eye(n), changes)], sign * (end - about.states) / units.states, (changes >= 0) & np.isfinite(end)
        )
    program.at_most([(-np.eye(noise), radii)], np.zeros((1, noise)))
    per_unit = np.divide(1, units.noise, out=np.zeros(noise), where=units.noise > 0)
    if center is not None:
        program.within([(np.eye(noise), centers)], center[None] * per_unit, np.full(noise, -1), 0.0)
    elif problem.prior:
        program.within([(np.eye(noise), centers)], problem.prior.center[None] * per_unit, offsets, 0.0, cost[None] > 0)

    z = program.solved()
    middle = z[centers] * units.noise
    offset = np.append(middle[:q], np.zeros(causes - q))
    found = (
        about.states + z[changes] * units.states,
        offset + z[in_steps] * of_causes,
        offset + z[in_readings] * of_causes,
    )
    return Cover(
        middle, np.maximum(z[radii], 0) * units.noise, _GIVE * np.abs(z[unexplained]).max(axis=0), Trajectory(*found)
    )


Terms = Sequence[tuple[Array, np.ndarray]]


class _Program:
    """Collects a sparse quadratic program for Clarabel. An unknown is its index, and −1 stands for zero.

    A term is matrices and the unknowns that they multiply. Both may have a leading entry for each sample.
    """

    def __init__(self) -> None:
        self._squares: Array = np.zeros(0)
        self._costs: Array = np.zeros(0)
        self._equations: list[tuple[Any, Array]] = []
        self._inequalities: list[tuple[Any, Array]] = []

    def unknowns(self, shape: Any, square: Any, cost: Any = 0.0, where: Any = True) -> np.ndarray:
        """Add unknowns where `where` is true, and return their indices in an array of this shape.

        In the objective, `square` weighs their squares and `cost` weighs the unknowns themselves.
        """
        is_used, indices = np.broadcast_to(where, shape), np.full(shape, -1)
        indices[is_used] = len(self._costs) + np.arange(count := int(np.count_nonzero(is_used)))
        self._squares, self._costs = (
            np.append(self._squares, np.broadcast_to(square + 1e-12, count)),
            np.append(self._costs, np.broadcast_to(cost, count)),
        )
        return indices

    def at_most(self, terms: Terms, right: Array, where: Any = True) -> None:
        self._inequalities.append(self._rows(terms, right, where))

    def within(self, terms: Terms, right: Array, radius: np.ndarray, more: Any, where: Any = True) -> None:
        """Constrain the terms to add up to `right`, give or take the unknowns `radius` and the numbers `more`."""
        is_exact = np.broadcast_to((radius < 0) & (np.asarray(more) == 0), right.shape)
        self._equations.append(self._rows(terms, right, where & is_exact))
        for sign in (1, -1):
            signed = [(sign * matrices, unknowns) for matrices, unknowns in terms]
            self.at_most([*signed, (-np.eye(len(radius)), radius)], sign * right + more, where & ~is_exact)

    def solved(self) -> Array:
        """Solve the program, and return the unknowns with a zero at the end, which the index −1 picks."""
        import clarabel

        matrices, right = zip(*self._equations, *self._inequalities, strict=True)
        equations = sum(len(each) for _, each in self._equations)
        cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(sum(map(len, right)) - equations)]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        program = sparse.diags(2 * self._squares, format="csc"), self._costs, sparse.csc_matrix(sparse.vstack(matrices))
        solution = clarabel.DefaultSolver(*program, np.concatenate(right), cones, settings).solve()
        if "Solved" not in str(solution.status):
            raise SolverError(
                f"The solver found no intervals, and stopped with {solution.status}. Split the log, or check states, "
                "the limits and the units."
            )
        return np.append(solution.x, 0.0)

    def _rows(self, terms: Terms, right: Array, where: Any) -> tuple[Any, Array]:
        is_kept, total = np.broadcast_to(where, right.shape), sparse.csr_array((right.size, len(self._costs)))
        for matrices, unknowns in terms:
            rows = np.arange(right.size).reshape(*right.shape, 1)
            values, rows, columns = np.broadcast_arrays(matrices, rows, unknowns[..., None, :])
            is_entry = (values != 0) & (columns >= 0)
            total += sparse.csr_array((values[is_entry], (rows[is_entry], columns[is_entry])), shape=total.shape)
        return total[np.flatnonzero(is_kept)], right[is_kept]
