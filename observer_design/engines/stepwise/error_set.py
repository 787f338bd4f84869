"""The state of the stepwise engine, its settings, and what it finds."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...enclosures.loops import supports


class ErrorSet(NamedTuple):
    """The state of the stepwise engine: a zonotope plus a box around the estimate, with some past readings.

    The true state is center + generators ε + b, for some |ε| ≤ 1 and |b| ≤ box.

    The first rows are the plant's states. Each further row is a **kept reading**: the residual that it had when it
    came, which is zero for the true ε. So any multiple of such a row may be taken from a target.

    For each kept reading, `own_noise` is the column of its sensor's noise, `use` says how much it has served of late,
    and `source` is its sensor plus the number of sensors times its age in steps. The last columns of the generators are
    the unknowns ω of the latest reading, so that the next step can add to them. No array is ever changed in place.
    """

    center: Array
    generators: Array
    box: Array
    own_noise: Indices
    use: Array
    source: Indices

    @classmethod
    def of(cls, center: Array, generators: Array, unknowns: int) -> "ErrorSet":
        """A zonotope around an estimate, before a step whose readings have so many unknowns."""
        none = np.zeros(0, dtype=np.intp)
        padded = np.concatenate([generators, np.zeros((len(center), unknowns))], axis=1)
        return cls(np.array(center), np.ascontiguousarray(padded), np.zeros(len(center)), none, np.zeros(0), none)

    @property
    def states(self) -> slice:
        return slice(len(self.center) - len(self.use))

    @property
    def radius(self) -> Array:
        """The radius of the bounds on each state, without the help of the kept readings."""
        return supports(self.generators[self.states]) + self.box[self.states]

    def zonotope(self) -> tuple[Array, Array]:
        """The estimate of the states, and generators whose zonotope contains its error."""
        states = self.states
        return self.center[states], np.concatenate([self.generators[states], np.diag(self.box[states])], axis=1)

    def unlinked(self, unknowns: int) -> "ErrorSet":
        """The set with zero columns appended, so that the next step shares no unknowns with the latest reading.

        That is needed if the step's w has other bounds than the w inside that reading.
        """
        return self._replace(generators=np.hstack([self.generators, np.zeros((len(self.center), unknowns))]))


class Settings(NamedTuple):
    """What the engine bounds, and with how much effort.

    `targets` has a row for each combination of the states to bound, and `largest` bounds each state's magnitude
    whatever the error. A reduction leaves so many `generators`, and up to `kept_readings` past readings are kept, or
    with `fading`, a sum of them for each of its factors. A gain that suits the present set is applied only if it cuts
    some radius `below` this share, and else any `steady_gain`. If the engine `refines`, each bound gets the multiples
    of the readings that suit it best. With `is_box`, the error is boxed before each step.
    """

    targets: Array
    largest: Array
    generators: int
    kept_readings: int = 0
    below: float = np.inf
    steady_gain: Array = np.zeros((0, 0))
    refines: bool = True
    is_box: bool = False
    fading: Array = np.zeros(0)


class Findings(NamedTuple):
    """The results of the stepwise engine over some steps: its bounds, and the gains and multipliers behind them.

    Each step has the centre and the radius of the states, then of the predicted residuals, then of the targets, and the
    gain that was chosen. `multipliers` has what each target took of each kept reading in the last step, and `sources`
    says which those were. The first ones are sums if there are factors of `fading`.
    """

    center: Array
    radius: Array
    gains: Array
    multipliers: Array
    sources: Indices
    fading: Array
