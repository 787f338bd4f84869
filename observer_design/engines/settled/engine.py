"""The settled engine's steps: the centre by recursion, and the radius by convolution.

A **padding** is added to the radius. It bounds the effect of the **defect**: what the steps leave out, such as
rounding.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.lags.convolution import Past, convolve
from ...enclosures.lags.recursion import varying_recursion
from ...enclosures.rounding import TINY, round_up
from ...model.records.record import Sample, Window
from ...steps.error_system import DEVIATIONS, covering_deviation
from ...steps.forcing import Forcing, Integral
from .grid import Grid
from .jitter import Jitter
from .kernel import Block

_FIRST_WINDOW, _WINDOW = 256, 2**14
# Live steps compute their radius so many steps ahead, since it needs no data.
_AHEAD = 24
_CACHED_LENGTHS = 64


class Preview(NamedTuple):
    """The terms of the radius that need no data, computed ahead to make the next live steps fast.

    It serves from the age `first` to `stop`, while the radii of w and v, the jitter's weight and the slack are those of
    `key`. `radius` lacks the padding for rounding, and `magnitudes` has the inputs of that padding that need no data.
    They have one row per step, or one for all. `noise` is what the present reading adds under the same radii, and
    `padding` is for the same slack.
    """

    key: tuple[bytes, float, float]
    first: int
    stop: float
    radius: Array
    magnitudes: Array
    noise: Array
    padding: Array


class SettledRun(NamedTuple):
    """The state of the settled engine, `age` steps after its start. No array is ever changed in place.

    The error then lay in the zonotope of `start` plus the box `start_box`. `weights` has the radii of w and v since,
    and `jitter` the weights of any jitter. `envelope` has the magnitudes that the padding needs, and `slack` says what
    the steps' lengths add to it. `radius` is that of each row now, without the present reading's noise.

    The last two only save time: a `block` of the kernel that is no later than the age, and a live run's `preview`.
    """

    age: int
    center: Array
    radius: Array
    envelope: Array
    slack: float
    start: Array
    start_box: Array
    weights: Past
    jitter: Past
    block: Block
    preview: Preview | None


class SettledEngine:
    """Computes the centre and the radius of the bounds along one record, on one grid of equal steps.

    With `is_prepared`, it computes the radius's whole convolution kernel now, so that no later step waits for it.
    """

    def __init__(self, grid: Grid, forcing: Forcing, *, is_prepared: bool = False) -> None:
        self.grid, self._forcing, system = grid, forcing, grid.system
        self._drive = forcing.drive_matrix(grid.steps)[0]
        self._readout = readout = grid.steps.readout
        self._rows = len(readout.R[0])
        self._all_sums = grid.kernel.block_with(2**62).sums if is_prepared else None
        # The inputs that move the centre. Functions, or else the jitter, add an effect of their own.
        is_zero = np.zeros(self._drive.shape[1], dtype=bool)
        is_zero[: system.channels.count] = forcing.record.is_zero
        self._driving = np.flatnonzero(self._drive.any(axis=0) & ~is_zero)
        own_effects = system.n if forcing.known_functions or grid.jitter else 0
        self._to_center = np.hstack([self._drive[:, self._driving], np.eye(system.size, own_effects)])

        self._steps_singly = not forcing.has_functions and len(grid.envelope.rates) == 1
        self._rate = float(grid.envelope.rates[0])
        self._step_matrix = np.hstack([grid.steps.F[0], self._drive])
        self._to_rows, self._noise = np.hstack([readout.R[0], readout.feed[0]]), np.abs(readout.noise[0])
        self._own_matrices: dict[float, tuple[Array, float]] = {}
        # Which magnitudes count at a step's end. A held input there is the next step's, which a live run cannot know.
        self._at_end = np.ones(grid.signals.stop)
        self._at_end[grid.signals][system.channels.u] = bool(system.flow.ramps)

    def start(self, center: Array, generators: Array, radii: Array) -> SettledRun:
        """Start a run from an estimate of the plant's states whose error lies in this zonotope.

        Any filter starts at rest.
        """
        grid, n = self.grid, len(center)
        # Generators along the axes add up to one box, which is cheaper.
        is_along_axis = np.count_nonzero(generators, axis=0) <= 1
        start, box = generators[:, ~is_along_axis], np.abs(generators[:, is_along_axis]).sum(axis=1)
        start_box, R = round_up(box, generators.shape[1]), grid.dynamics.R[:, :n]
        radius = round_up(np.abs(R @ start).sum(axis=1) + np.abs(R) @ start_box, start.shape[1] + n)
        envelope = np.zeros((len(grid.envelope.rates), grid.measured.stop))
        envelope[:, :n] = np.abs(center) + radius[:n]
        radius += grid.readout_defect[:, :n] @ envelope[0, :n] + TINY
        block = grid.kernel.block_with(0)
        weights = np.zeros(block.forced.shape[2])[grid.radii_columns]
        weights[: len(radii)] = radii
        pasts = Past.before(weights), Past.before(np.array([grid.jitter.least_weight] if grid.jitter else []))
        whole_center = np.append(center, np.zeros(grid.system.size - n))
        return SettledRun(0, whole_center, radius, envelope, 0.0, start, start_box, *pasts, block, None)

    def prepare(self) -> None:
        """Compute now all that live steps can need. The engine must have been made with `is_prepared`."""
        assert self._all_sums is not None
        for share in DEVIATIONS if not self.grid.jitter else ():
            self.grid.padding(self._all_sums, share * self.grid.step)
        self.grid.kernel.window(self.grid.radii_columns)

    def from_start(self, run: SettledRun) -> Array:
        """The part of each row's radius that is due to the starting set, one step from now."""
        return self.grid.kernel.span(run.age, 1, run.start, run.start_box, run.block)[1][:, 0]

    def longest_window(self, run: SettledRun) -> int:
        """How many steps the next call to `advance` may take."""
        grid = self.grid
        sums = grid.kernel.block_with(run.age, run.block).sums
        if run.age < sums.lags and not grid.system.plant.is_exact:
            return sums.lags - run.age  # The padding depends on the block, and must be that of a live run.
        longest = max(_WINDOW, 3 * min(sums.lags, 2**16) * bool(grid.jitter or len(run.weights.samples)))
        return longest if sums.has_ended else min(max(_FIRST_WINDOW, 3 * run.age), longest, grid.steps_to_double)

    def advance(self, run: SettledRun, window: Window) -> tuple[SettledRun, Array, Array]:
        """The run after the window, and the centre and the radius of every row at each sample but the first.

        Rows that share a stamp are one instant. They differ only in their reading, and the last one starts a step.
        """
        system, readout = self.grid.system, self._readout
        is_new = window.times[1:] != window.times[:-1]
        if system.plant.dt or is_new.all():
            run, center, radius = self._moved(run, window)
        else:
            center, radius = (readout.R[0] @ run.center)[:, None], run.radius[: self._rows, None]
            if is_new.any():
                run, *later = self._moved(run, window.select(np.flatnonzero(np.append(is_new, True))))
                center, radius = np.hstack([center, later[0]]), np.hstack([radius, later[1]])
            center, radius = center[:, np.cumsum(is_new)], radius[:, np.cumsum(is_new)]
            radius += (
                self.grid.readout_defect[: self._rows, self.grid.signals] @ window.magnitudes(system.channels)[:, 1:]
            )
        # The rows after the states also take in the present reading.
        radii = window.radii[:, 1:]
        center[system.n :] += readout.feed[0, system.n :] @ window.known[:, 1:]
        radius[system.n :] += self._noise[system.n :] @ (radii[:, :1] if _is_constant(radii) else radii)
        return run, center, radius

    def step(self, run: SettledRun, before: Sample, now: Sample) -> tuple[SettledRun, Array, Array]:
        """Take one live step as `advance` would, but in a few small operations, and with vectors as the result."""
        grid, length = self.grid, now.time - before.time
        if not self._steps_singly or not (length or grid.system.plant.dt):
            with np.errstate(all="ignore"):
                run, center, radius = self.advance(run, Window.of(before, now))
            return run, center[:, 0], radius[:, 0]

        matrix, slack, weight = self._step_matrix, run.slack, 0.0
        if grid.jitter:
            matrix, slack, weight = self._jittered(grid.jitter, run, length, before.radii)
        elif abs(length - grid.step) > slack and not grid.system.plant.dt:
            slack = covering_deviation(abs(length - grid.step), grid.step)
        key, preview = (before.radii.tobytes(), weight, slack), run.preview
        if preview is None or run.age >= preview.stop or key != preview.key:
            with np.errstate(all="ignore"):
                run, preview = self._previewed(run, key, before.radii)

        values = np.concatenate((run.center, before.known))
        center = matrix.dot(values)
        after = np.concatenate((center, now.known))
        ahead = run.age - preview.first if len(preview.radius) > 1 else 0
        magnitudes, noise = preview.magnitudes[ahead].copy(), preview.noise
        magnitudes[: len(after)] += np.maximum(np.abs(values), np.abs(after) * self._at_end)
        if now.radii.tobytes() != key[0]:
            magnitudes[grid.signals][grid.system.channels.uncertain] += np.maximum(now.radii - before.radii, 0)
            noise = self._noise.dot(now.radii)
        envelope = np.maximum(self._rate * run.envelope, magnitudes)
        radius = preview.radius[ahead] + preview.padding.dot(envelope[0])
        moved = SettledRun(run.age + 1, center, radius, envelope, slack, *run[5:10], preview)
        return moved, self._to_rows.dot(after), radius[: self._rows] + noise

    def _jittered(self, jitter: Jitter, run: SettledRun, length: float, radii: Array) -> tuple[Array, float, float]:
        """The transition matrix of a live step whose length differs from the grid's, and what that adds to the bounds.

        The two numbers are the run's `slack` after the step, and the step's weight in the convolution for jitter.
        """
        system = self.grid.system
        if (found := self._own_matrices.get(length)) is None:
            (change,), slack = jitter.change(np.array([length]))
            matrix = self._step_matrix.copy()
            matrix[: system.n] += system.on_all_states(change)
            found = matrix, slack
            self._own_matrices = {length: found} | (
                self._own_matrices if len(self._own_matrices) < _CACHED_LENGTHS else {}
            )
        with np.errstate(all="ignore"):
            weight = jitter.weights(np.array([length]), jitter.gauge(run.radius[:, None], radii[:, None])).item()
        return found[0], max(run.slack, found[1]), weight

    def _previewed(self, run: SettledRun, key: tuple[bytes, float, float], radii: Array) -> tuple[SettledRun, Preview]:
        """Compute ahead the terms of the radius that need no data, so that the next live steps can reuse them.

        The run is returned with this step's weights in its history. The preview lasts for as long as the same weights
        leave that history unchanged.
        """
        grid, (_, weight, slack) = self.grid, key
        block = grid.kernel.block_with(run.age, run.block)
        is_usual = key[0] == run.weights.base.tobytes() and (not grid.jitter or weight == run.jitter.base[0])
        count = 1 if not is_usual else _AHEAD if run.age >= block.sums.lags else min(_AHEAD, block.sums.lags - run.age)
        run, radius, totals = self._radius(run._replace(block=block), radii[:, None], count)
        if grid.jitter:
            past, added = self._from_jitter(run, np.array([weight]), count, totals)
            run, radius = run._replace(jitter=past), radius + added
        is_endless = (
            is_usual and run.age >= block.sums.lags and not (len(run.weights.samples) or len(run.jitter.samples))
        )
        magnitudes = np.full((radius.shape[1], grid.measured.stop), TINY)
        magnitudes[:, : grid.system.n] += radius[: grid.system.n].T
        magnitudes[:, grid.signals][:, grid.system.channels.uncertain] += radii
        padding = grid.padding(self._all_sums or block.sums, slack)[0]
        stop = math.inf if is_endless else run.age + count
        return run, Preview(key, run.age, stop, radius.T + TINY, magnitudes, self._noise.dot(radii), padding)

    def _moved(self, run: SettledRun, window: Window) -> tuple[SettledRun, Array, Array]:
        """Advance a run over steps that all fit the grid. Return it, and the rows' centre and radius at each step.

        The centre and the radius leave out the present reading.
        """
        grid, forcing, system = self.grid, self._forcing, self.grid.system
        n, lengths, slack = system.n, np.diff(window.times), run.slack
        starts = np.arange(0, len(lengths), grid.envelope.block)
        # One column per block.
        magnitudes = np.zeros((grid.measured.stop, len(starts)))
        signals, measured = magnitudes[grid.signals], magnitudes[grid.measured]

        # The centre.
        inputs = forcing.inputs(window)
        driving = inputs[self._driving]
        if forcing.known_functions:
            integral = self._integrate(window)
            driving = np.vstack([driving, integral.effect])
            measured[:n] += _block_maxima(integral.error, starts)
            signals += _block_maxima(integral.peak, starts)
        if grid.jitter:
            effect, guess, to_error, needed = self._effect_of_jitter(grid.jitter, run, lengths, inputs)
            driving, slack = np.vstack([driving, effect]), max(slack, needed)
        elif not system.plant.dt:
            slack = max(slack, covering_deviation(float(np.abs(lengths - grid.step).max()), grid.step))
        trajectory = grid.recursion(self._to_center).run(run.center, driving)
        if grid.jitter:
            states = np.column_stack([run.center[:n], trajectory.outputs[:n, :-1]])
            miss = _block_maxima(np.abs(states - guess), starts)
            miss[:, 1:] += trajectory.jump[:n, :-1]  # A block starts this far from the output before it.
            measured[:n] += to_error @ miss
        measured += trajectory.jump
        magnitudes[: system.size] += trajectory.largest
        signals += _block_magnitudes(window.known, starts, self._at_end[grid.signals, None])

        # The radius, as if the steps had no defect.
        is_constant = _is_constant(window.radii)
        weights = window.radii[:, :1] if is_constant else window.radii[:, :-1]
        signals[system.channels.uncertain] += weights if is_constant else _block_magnitudes(window.radii, starts)
        if forcing.radius_functions:
            weights, peaks = self._weights_of_functions(window)
            signals[system.channels.uncertain] += _block_maxima(peaks, starts)
        moved, radius, totals = self._radius(run, weights, len(lengths))
        padded = partial(self._padded, run, magnitudes, starts, grid.padding(self._all_sums or moved.block.sums, slack))
        total, envelope = padded(radius, len(lengths))

        # Each step's jitter is weighed by the error before it, which includes that of earlier jitter.
        jitter, jitter_weights = run.jitter, np.zeros(len(lengths))
        while grid.jitter:
            gauge = grid.jitter.gauge(np.column_stack([run.radius, total[:, :-1]]), window.radii[:, :-1])
            needed_weights = np.fmax(grid.jitter.weights(lengths, gauge), jitter_weights)
            if np.array_equal(needed_weights, jitter_weights):
                break
            jitter_weights = needed_weights
            jitter, added = self._from_jitter(moved, jitter_weights, len(lengths), totals)
            total, envelope = padded(radius + added, len(lengths))

        latest = run.age + len(lengths), trajectory.last, total[:, -1].copy(), envelope, slack
        return SettledRun(*latest, *moved[5:8], jitter, moved.block, None), trajectory.outputs, total[: self._rows]

    def _padded(
        self, run: SettledRun, known: Array, starts: Indices, padding: Array, radius: Array, count: int
    ) -> tuple[Array, Array]:
        """Widen the radius by a bound on rounding and other defects. Return it, and the run's new `envelope`.

        The bound is in proportion to the magnitudes of the states and signals. `known` has all of them but the error's.
        """
        envelope, magnitudes, n = self.grid.envelope, known.copy(), self.grid.system.n
        magnitudes[:n] += _block_maxima(radius[:n], starts)
        values = envelope.extended(run.envelope, magnitudes, np.minimum(starts + envelope.block, count))
        # Each rate gives a bound, or NaN if it overflowed.
        total = np.repeat(np.fmin.reduce(padding @ values) + TINY, envelope.block, axis=1)[:, :count]
        total += radius
        return total, values[..., -1].copy()

    def _radius(self, run: SettledRun, weights: Array, count: int) -> tuple[SettledRun, Array, Array]:
        """Compute the radius that is due to the starting set and to w and v, over the next `count` steps.

        Return the run with its history of weights and its kernel block updated, that radius, and the kernel's running
        sums.
        """
        grid, columns = self.grid, self.grid.radii_columns
        totals, from_start, block = grid.kernel.span(run.age, count, run.start, run.start_box, run.block)
        window = partial(grid.kernel.window, columns)
        past, sums = convolve(run.weights, run.age, weights, count, totals[..., columns], window)
        run = run._replace(weights=past, block=block)
        return run, self._rounded(run, sums + from_start), totals

    def _from_jitter(self, run: SettledRun, weights: Array, count: int, totals: Array) -> tuple[Past, Array]:
        column = slice(-1, None)
        window = partial(self.grid.kernel.window, column)
        past, sums = convolve(run.jitter, run.age, weights[None], count, totals[..., column], window)
        return past, self._rounded(run, sums)

    def _rounded(self, run: SettledRun, radius: Array) -> Array:
        # The longest chain of sums: over a lag's generators, through a product of nonnegative matrices at each lag,
        # and over the lags.
        dynamics, sums = self.grid.dynamics, run.block.sums
        size, generators = dynamics.generators.matrix.shape
        return round_up(radius, run.start.shape[1] + size + dynamics.stride * (generators + (size + 2) * sums.lags))

    def _weights_of_functions(self, window: Window) -> tuple[Array, Array]:
        """The weights for the radius's convolution, where some radii of w or v are functions of time.

        Return the weight of each of the kernel's columns in each step, and the peaks of those functions.
        """
        grid, batch = self.grid, self._forcing.longest_window(len(self.grid.edges) - 1)
        parts = [self._forcing.function_radii(grid.edges, *span) for span in self._spans(window, batch)]
        means, peaks = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        steps, held = peaks.shape[1], window.radii[:, :-1]
        means = means.reshape(len(means), grid.dynamics.stride, -1, steps)[grid.apart_channels].swapaxes(0, 1)
        held = held if grid.method.follows_radii else np.maximum(held, peaks)
        return np.vstack([held, peaks[grid.functions], means.reshape(-1, steps)]), peaks

    def _integrate(self, window: Window) -> Integral:
        response = self.grid.response
        spans = self._spans(window, self._forcing.longest_window(len(response.edges) - 1))
        return Integral(
            *map(np.hstack, zip(*(self._forcing.integrate(response, *span) for span in spans), strict=True))
        )

    def _spans(self, window: Window, batch: int) -> list[tuple[Array, Array, Array]]:
        """The starts, the ends and the lengths of the window's steps, so many at a time."""
        batches = (window.times[first : first + batch + 1] for first in range(0, len(window.times) - 1, batch))
        return [(times[:-1], times[1:], np.full(len(times) - 1, self.grid.step)) for times in batches]

    def _effect_of_jitter(
        self, jitter: Jitter, run: SettledRun, lengths: Array, inputs: Array
    ) -> tuple[Array, Array, Array, float]:
        """The correction to the centre for steps whose lengths differ from the grid's.

        Return what those lengths add to the plant's states, the guess of the states on which that rests, the map from
        the guess's error to the correction's, and the multiple of the jitter's `defect` that is needed.
        """
        n = self.grid.system.n
        distinct, index = np.unique(lengths, return_inverse=True)
        matrices, slack = jitter.change(distinct)
        to_states = matrices[index, :, :n]
        from_inputs = np.einsum("kij,jk->ki", matrices[index, :, n:], inputs)
        # No filter state acts on the plant's states, so they can be found alone.
        transitions = self.grid.steps.F[0, :n, :n] + to_states
        guess = varying_recursion(run.center[:n], transitions, from_inputs + inputs.T @ self._drive[:n].T)[:-1]
        effect = from_inputs + np.einsum("kij,kj->ki", to_states, guess)
        return effect.T, guess.T, np.abs(matrices[..., :n]).max(axis=0), slack


def _is_constant(samples: Array) -> bool:
    return bool((samples == samples[:, :1]).all())


def _block_maxima(per_step: Array, starts: Indices) -> Array:
    """The largest value in each block of steps. A single column stands for all steps."""
    return per_step if per_step.shape[1] == 1 else np.maximum.reduceat(per_step, starts, axis=1)


def _block_magnitudes(samples: Array, starts: Indices, at_end: Array | float = 1.0) -> Array:
    """The largest magnitude in each block of steps. That of its last sample counts with the factor `at_end`."""
    largest = np.maximum.reduceat(np.abs(samples[:, :-1]), starts, axis=1)
    return np.maximum(largest, at_end * np.abs(samples[:, np.append(starts[1:], -1)]))
