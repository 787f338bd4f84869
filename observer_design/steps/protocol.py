"""How every kind of plant reaches the stepwise engine: as linear steps that are driven by boxes."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..enclosures.compiling import kernel


class LinearSteps(NamedTuple):
    """A plant over some steps, each with the reading at its end, as the linear model that the stepwise engine takes.

    With every unknown α and ω within ±1,

        x[k+1] = F x[k] + drive + generators α + linked ω[k] + d        |d| ≤ box + defect · |x[k]|
        reading = C x[k+1] + noise ω[k+1] + e                           |e| ≤ reading_box + reading_defect · |x[k+1]|

    The last entries of ω are the sensors' own noises, one each. `linked` is the effect on the step of the unknowns in
    the reading at its start. A sensor's own noise is linked only if its reading is not `present`, as under a given
    gain.

    Each array is C-contiguous and has one leading entry per step, but the generators of all steps stand side by side:
    those of step k end at column `ends[k]`.
    """

    F: Array
    drive: Array
    generators: Array
    ends: Indices
    linked: Array
    box: Array
    defect: Array
    C: Array
    reading: Array
    noise: Array
    reading_box: Array
    reading_defect: Array
    present: Mask

    @classmethod
    def standing_still(cls, n: int, sensors: int, unknowns: int) -> "LinearSteps":
        """One step in which nothing moves and nothing is read."""
        return blank_step(n, 0, sensors, unknowns)._replace(F=np.eye(n)[None])

    def at(self, step: int) -> "LinearSteps":
        columns = slice(self.ends[step - 1] if step else 0, self.ends[step])
        one = LinearSteps._make([part[step : step + 1] for part in self])
        return one._replace(generators=self.generators[:, columns].copy(), ends=one.ends - columns.start)


@kernel
def blank_step(n: int, generators: int, sensors: int, unknowns: int) -> LinearSteps:
    """One step of zeros, to be filled in."""
    ends = np.zeros(1, np.intp)
    ends[0] = generators
    return LinearSteps(
        np.zeros((1, n, n)),
        np.zeros((1, n)),
        np.zeros((n, generators)),
        ends,
        np.zeros((1, n, unknowns)),
        np.zeros((1, n)),
        np.zeros((1, n, n)),
        np.zeros((1, sensors, n)),
        np.zeros((1, sensors)),
        np.zeros((1, sensors, unknowns)),
        np.zeros((1, sensors)),
        np.zeros((1, sensors, n)),
        np.zeros((1, sensors), np.bool_),
    )
