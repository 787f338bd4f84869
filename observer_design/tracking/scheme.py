"""All that the runs of one observer of a linear plant share."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import TINY
from ..engines.settled.grid import Grid
from ..engines.settled.hand_over import HandOver
from ..engines.settled.jitter import Jitter
from ..engines.settled.methods import Method
from ..errors import InputError
from ..model.plant import Plant
from ..model.records.record import steady_radii
from ..steps.error_system import ErrorSystem, Readout
from ..steps.kalman import KalmanCorrection
from ..steps.linear.outline import coarsest_stride
from .state import Spacing

_CACHED_GRIDS = 4
# The settled engine bridges a silence of this share of the Kalman filter's time constant, within these limits.
_SILENT_SHARE, _SILENT_SAMPLES = 0.25, (1, 64)
# One step of a record may span so many of the grid's. This limits the cost of a live step.
_MOST_SPANNED = 8


class Scheme:
    """The error systems that the engines run, and the settled one's grids.

    `stepwise` has any given gain in its steps. If the observer `chooses_gains`, it is the open loop. `settled` is None
    if that engine cannot serve. For a designed observer, `promise` is the steady radius of each target. Its `kalman`
    filter is that of `settled`, if there is one. The `ignored` sensors are not expected to give readings.
    """

    def __init__(
        self,
        stepwise: ErrorSystem,
        settled: ErrorSystem | None,
        method: Method,
        *,
        chooses_gains: bool = False,
        promise: Array | float = 0.0,
        kalman: KalmanCorrection | None = None,
        ignored: Mask | None = None,
    ) -> None:
        self.stepwise, self.settled, self.method = stepwise, settled, method
        self.chooses_gains, self.promise, self.plant = chooses_gains, promise, stepwise.plant
        self.ignored = np.zeros(len(self.plant.C), dtype=bool) if ignored is None else ignored
        self._grids: dict[tuple, Grid] = {}
        self._hand_overs: dict[Grid, HandOver] = {}
        self.kalman = settled.correction if settled and isinstance(settled.correction, KalmanCorrection) else kalman

        # A plant that is sampled fast forgets slowly, and there the settled engine is worth keeping through much.
        self.longest_silence, self.most_spanned = 0, 1
        if self.kalman:
            time_constant = 1 / max(1 - self.kalman.slowest_pole, TINY)
            self.longest_silence = int(np.clip(_SILENT_SHARE * time_constant, *_SILENT_SAMPLES))
            # A ramp runs from row to row, so rows can be neither joined nor added.
            self.most_spanned = 1 if stepwise.flow.ramps else min(self.longest_silence, _MOST_SPANNED)

    @cached_property
    def typical_step(self) -> float:
        return self.plant.sample_time or self.method.natural_step(self.stepwise)

    @cached_property
    def stride(self) -> int:
        """How coarsely the disturbance within a typical step may be enclosed, to save generators.

        It is the number of the step's pieces that one side of an `Outline` can span.
        """
        system = self.settled or self.stepwise
        if system.gain is None and not self.kalman and not self.plant.is_exact:
            return 1
        with np.errstate(all="ignore"):
            return coarsest_stride(system, self.typical_step, usual_radii(self.plant))

    def grid(self, spacing: Spacing, has_function: Mask, radii: Array) -> Grid:
        """The settled engine's matrices and kernel for this spacing of samples, built once and cached.

        `radii` are the record's usual radii of (w, v), and `has_function` marks those that are functions of time.
        """
        assert self.settled is not None
        key = spacing, has_function.tobytes(), spacing.jitter and radii.tobytes()
        if (grid := self._grids.get(key)) is None:
            jitter = Jitter(self.settled, *spacing, radii) if spacing.jitter else None
            grid = Grid(self.settled, self.method, spacing.step, has_function, jitter)
            # Threads may share these caches, so they are replaced and never changed.
            self._grids = dict(list(self._grids.items())[1 - _CACHED_GRIDS :]) | {key: grid}
        return grid

    def hand_over(self, grid: Grid, capacity: int) -> HandOver:
        if (found := self._hand_overs.get(grid)) is None:
            stride = self.stride if grid.step <= self.typical_step * 1.25 else 1
            found = HandOver(grid, self.state_readout(grid.step), stride, capacity)
            kept = {each: old for each, old in self._hand_overs.items() if each in self._grids.values()}
            self._hand_overs = kept | {grid: found}
        return found

    def state_readout(self, step: float) -> Readout:
        """The matrices that read the settled engine's best estimate of the plant's states off its own state."""
        system = self._of_states
        rows = slice(system.targets.start, system.targets.start + system.n) if self.kalman else slice(system.n)
        readout = system.steady_step(step).readout
        return Readout(readout.R[:, rows], readout.feed[:, rows], readout.noise[:, rows], readout.defect[:, rows])

    @cached_property
    def _of_states(self) -> ErrorSystem:
        if not self.kalman:
            return self.stepwise
        ramp = bool(self.stepwise.flow.ramps)
        return ErrorSystem(self.plant, self.kalman.for_states(), np.eye(self.stepwise.n), ramp=ramp)


def usual_radii(plant: Plant) -> Array:
    """The plant's steady radii of (w, v), or ones if they are functions. They only steer choices."""
    try:
        return steady_radii(plant)
    except InputError:
        return np.ones(plant.G.shape[1] + len(plant.outputs))
