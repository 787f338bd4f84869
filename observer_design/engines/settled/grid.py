"""What all runs of one error system on one even grid share. It needs no data, so it is computed once."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Array, Indices, Mask
from ...enclosures.lags.envelope import Envelope
from ...enclosures.lags.recursion import Recursion
from ...enclosures.rounding import round_up, rounding
from ...matrices import spectral_radius
from ...steps.error_system import EVEN, ErrorSystem, Readout
from ...steps.linear.deviation import Deviation, uncertain_noise
from .dynamics import Dynamics, Responses
from .jitter import Jitter
from .kernel import NEGLIGIBLE_LAG, TABLE_ENTRIES, Kernel, LagSums
from .methods import Method

# A kernel that grows by less than this per step counts as bounded.
_MARGINAL_GROWTH = 1 + 1e-6
# The most work to compute a whole kernel ahead: about two seconds.
_TABLE_MULTIPLICATIONS = 1.5e10
_BLOCK = 32
_CACHED_PADDINGS = 16


class Grid:
    """The matrices and the convolution kernel that the settled engine needs for an error system at one length of step.

    Steps may differ from `step` by the `allowance`. `has_function` marks the channels of (w, v) whose radius is a
    function of time.

    The kernel has a column of weights for each channel, then one for the peak of each function, then one for any
    `jitter`, then one for each generator whose weight differs within a step. It grows by `growth` per step.
    """

    def __init__(
        self, system: ErrorSystem, method: Method, step: float, has_function: Mask, jitter: Jitter | None = None
    ) -> None:
        self.system, self.method, self.step, self.jitter = system, method, step, jitter
        self.allowance = jitter.allowance if jitter else EVEN * step
        self.steps, self.response = system.steady_step(step), system.response(step)
        self.functions = np.flatnonzero(has_function)
        # The columns whose weights are radii.
        self.radii_columns = slice(0, len(has_function) + len(self.functions) if jitter else None)
        self.held_columns = len(has_function) + len(self.functions) + bool(jitter)

        dynamics, self.readout_defect = method.dynamics(system, step), self.defect_of(self.steps.readout)
        if jitter:
            axes = np.pad(np.abs(jitter.axes), ((0, 0), (0, system.channels.count)))
            self.readout_defect = np.vstack([self.readout_defect, rounding(system.n) * axes])
            dynamics = replace(dynamics, R=np.vstack([dynamics.R, jitter.axes]))
        self.dynamics = dynamics = self.completed(dynamics)
        self.growth = method.growth(dynamics, step)

        # Magnitudes are taken per block, so neither the state nor the radius may grow much within one. With interval
        # matrices they matter, and a live run must find the same ones.
        transition = system.flow.held(np.array([step]))[0][0, :, : system.n]
        self.steps_to_double = _steps_to_double(self.growth)
        block = min(_BLOCK, self.steps_to_double, _steps_to_double(spectral_radius(transition)))
        self.envelope = Envelope(_forgetting_rates(self.growth), block if system.plant.is_exact else 1)
        # The magnitudes are those of the observer's states, then of the signals, then measured errors of the centre.
        self.signals = slice(system.size, system.size + system.channels.count)
        self.measured = slice(self.signals.stop, self.signals.stop + system.size)

        generators = dynamics.generators
        is_apart = np.isin(generators.channel, self.functions) & method.follows_radii
        is_apart[generators.flowing :] = False
        self.apart_channels = np.unique(generators.channel[is_apart])
        offsets = np.arange(dynamics.stride)[:, None] * (step / dynamics.stride)
        self.edges = np.append(offsets + generators.edges[:-1], step)
        source = method.responses(
            dynamics, step, self.mix(generators.channel) * ~is_apart[:, None], np.flatnonzero(is_apart)
        )
        self.kernel = self.new_kernel(dynamics, source)
        self.kernel.follows_weights = method.follows_radii
        self._paddings: dict[tuple[int, float], Array] = {}
        self._latest_recursion: tuple[Array, Recursion] | None = None

    def mix(self, columns: Indices) -> Array:
        """The matrix that sums generators into these columns of the kernel."""
        return 1.0 * (columns[:, None] == np.arange(self.held_columns))

    def new_kernel(self, dynamics: Dynamics, source: Responses) -> Kernel:
        rates, n = self.envelope.rates, self.system.n
        return Kernel(dynamics, source, n, self.held_columns, rates, self.growth, self.steps_to_double)

    def completed(self, dynamics: Dynamics) -> Dynamics:
        """The dynamics with generators added for any jitter, or with interval matrices' error added to `defect`."""
        plant, old = self.system.plant, dynamics.generators
        if self.jitter:
            added = self.jitter.generators
            channel = np.append(old.channel, np.full(added.shape[1], self.held_columns - 1))
            return replace(dynamics, generators=replace(old, matrix=np.hstack([old.matrix, added]), channel=channel))
        if plant.is_exact:
            return dynamics
        defect = self._from_readings(self.steps.injected[0])
        deviation = Deviation(plant).near(self.step, self.allowance)
        n, size = self.system.n, self.system.size
        defect[:n, :n] += deviation[:, :n]
        defect[:n, size : size + self.system.channels.w.stop] += deviation[:, n:]
        return replace(dynamics, defect=dynamics.defect + round_up(defect))

    def defect_of(self, readout: Readout) -> Array:
        if self.system.plant.is_exact:
            return readout.defect[0]
        return readout.defect[0] + round_up(self._from_readings(readout.feed[0]))

    def _from_readings(self, matrix: Array) -> Array:
        """Bound the error that interval matrices cause in the readings, after a matrix on the known values.

        The result multiplies the magnitudes of the states and signals.
        """
        plant = self.system.plant
        in_reading = self.system.on_all_states(np.hstack([plant.C_radius, uncertain_noise(plant)]))
        return np.abs(matrix[:, self.system.channels.y]) @ in_reading

    def padding(self, sums: LagSums, slack: float) -> Array:
        """The matrices that bound what rounding and other defects add to each row's radius, one per forgetting rate.

        They multiply a run's `envelope`: the fading maxima of the magnitudes of its states and signals.

        `slack` is the steps' largest deviation in length, or with jitter the multiple of its defect that they need.
        """
        if (matrix := self._paddings.get((sums.lags, slack))) is None:
            sensitivity = self.sensitivity(self.dynamics, sums, self.readout_defect, slack)
            matrix = self.envelope.padding(sensitivity, self.system.n)
            self._paddings = dict(list(self._paddings.items())[-_CACHED_PADDINGS:]) | {(sums.lags, slack): matrix}
        return matrix

    def sensitivity(self, dynamics: Dynamics, sums: LagSums, readout_defect: Array, slack: float) -> Array:
        """How much rounding and other defects widen each row's radius, per unit magnitude of the states and signals.

        `padding` is built from it. It leaves out the feedback of that widening on itself.
        """
        system, defect = self.system, dynamics.defect.copy()
        from_lengths = slack * self.jitter.defect if self.jitter else system.length_defect(self.step, slack)
        defect[: system.n] += system.on_all_states(from_lengths)
        sensitivity = sums.free @ defect
        sensitivity += sums.residual @ dynamics.error_magnitude
        sensitivity += readout_defect
        # A measured error is a disturbance as it stands.
        return np.concatenate([sensitivity, sums.free], axis=2)

    def recursion(self, drive: Array) -> Recursion:
        """The linear recursion that computes the centre, with `drive` as its input matrix.

        The latest is kept, since runs start again and again.
        """
        latest = self._latest_recursion
        if latest is None or not np.array_equal(latest[0], drive):
            recursion = Recursion(self.steps.F[0], drive, self.steps.readout.R[0], self.envelope.block)
            latest = self._latest_recursion = drive, recursion
        return latest[1]

    @cached_property
    def has_table(self) -> bool:
        """Whether the radius's whole convolution kernel is short enough to be computed ahead and kept."""
        expected_lags = -np.log(NEGLIGIBLE_LAG) / (1 - self.growth) if self.growth < 1 else np.inf
        rows = expected_lags * len(self.dynamics.R) * self.dynamics.stride
        size, generators = self.dynamics.generators.matrix.shape
        is_quick = rows * size * (size + generators) <= _TABLE_MULTIPLICATIONS
        return is_quick and not len(self.functions) and rows * (self.system.n + 2 * self.held_columns) <= TABLE_ENTRIES


def _forgetting_rates(growth: float) -> Array:
    """The rates at which past magnitudes of the states and signals fade in the bound on rounding.

    Any are sound, and the best one counts.
    """
    if growth >= _MARGINAL_GROWTH:
        # Growing magnitudes suit 1, and steady ones the kernel's own rate.
        return np.array([1.0, min(growth, 1e100)])
    # Much slower than the kernel's own decay, so that the weighted sums stay near the plain ones.
    return np.array([min(max(growth, 0.9) ** (1 / 8), 1.0)])


def _steps_to_double(growth: float) -> int:
    return max(1, int(np.log(2) / np.log(growth))) if growth > 1 + 1e-9 else 2**30
