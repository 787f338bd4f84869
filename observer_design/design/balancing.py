"""Units for the states, the sensors and time in which no answer depends on the user's."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# A common factor on all units changes nothing, so the normal equations are singular without this.
_REGULARISATION = 1e-9
# Products of a few factors stay far from overflow and underflow.
_LARGEST_EXPONENT = 200


@dataclass(frozen=True, eq=False)
class Scaling:
    """Balanced units for a plant, so that a design does not depend on the units that the user chose.

    x = states · x̃ and y = sensors · ỹ. All factors are powers of two, so scaling is exact. `rate` is the typical size
    of an entry of the balanced A in continuous time, and 1 in discrete time.
    """

    states: Array
    sensors: Array
    rate: float

    @classmethod
    def of(cls, A: Array, C: Array, *, discrete: bool) -> "Scaling":
        """Find the units that balance A and C.

        They bring the logarithms of the nonzero entries as near to each other as least squares can. Unlike balancing by
        norms, this also settles triangular matrices, and undoes any change of units.
        """
        n = len(A)
        signals = n + len(C)

        # Each nonzero entry of [A; C] is an edge from a state to a state or a sensor.
        magnitudes = np.zeros((signals, signals))
        magnitudes[:, :n] = np.abs(np.vstack([A, C]))
        edges = (magnitudes != 0).astype(float)
        logs = np.log2(np.where(magnitudes != 0, magnitudes, 1.0))

        # The unknowns are an exponent for each signal, then one for time. Their normal matrix is the graph's Laplacian.
        adjacency = edges + edges.T
        normal = np.zeros((signals + 1, signals + 1))
        normal[:-1, :-1] = np.diag(adjacency.sum(axis=1)) - adjacency
        right = np.zeros(signals + 1)
        right[:-1] = logs.sum(axis=1) - logs.sum(axis=0)

        # The unit of time multiplies all of a continuous A, and none of C.
        if not discrete:
            coupling = edges[:n].sum(axis=1) - edges[:n, :n].sum(axis=0)
            normal[-1, :n] = coupling
            normal[:n, -1] = coupling
            normal[-1, -1] = edges[:n].sum()
            right[-1] = logs[:n].sum()

        exponents = np.linalg.solve(normal + _REGULARISATION * np.eye(signals + 1), right)
        factors = np.exp2(np.clip(np.round(exponents), -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        return cls(states=factors[:n], sensors=factors[n:-1], rate=float(factors[-1]))

    def dynamics(self, A: Array) -> Array:
        """A map from states to states, in balanced units."""
        return A * self.states / self.states[:, None]

    def readings(self, C: Array) -> Array:
        """A map from states to sensors, in balanced units."""
        return C * self.states / self.sensors[:, None]

    def gain(self, L: Array) -> Array:
        """A map from sensors to states, in balanced units."""
        return L * self.sensors / self.states[:, None]

    def original_gain(self, L: Array) -> Array:
        """Convert a gain from balanced units back to the user's. It is the inverse of `gain`."""
        return L / self.sensors * self.states[:, None]
