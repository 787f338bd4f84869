"""Readings for the settled engine where the record has none, or only a poor one.

That engine needs every reading. The stepwise engine's prediction of one serves as well, with its radius as the noise.
On a plant that is sampled fast, that is hardly more than the sensor's own, so a lost reading costs next to nothing.
"""

import numpy as np

from ..arrays import Array, Mask
from ..enclosures.rounding import rounding
from ..model.records.record import Channels, Sample, Window


def substitutes_for(samples: Window, brought: Mask, residual: Array, spread: Array, designed: Array) -> Array | None:
    """The corrections that replace missing or very noisy readings by their predictions, for the settled engine.

    They are what to add to each reading and to the radius of its v, shaped (2, sensors, samples), or None for nothing.

    Each predicted `residual` lies within its `spread`. `designed` has the radii of v that the design was for. A reading
    that is present but was not `brought` by its row is an earlier one of that instant, and needs no substitute.
    """
    noise, designed = samples.radii[len(samples.radii) - len(designed) :], designed[:, None]
    if np.count_nonzero(samples.present & (noise <= designed)) == noise.size:
        return None
    # The residual's radius includes the noise, which a prediction does not have.
    predicted = spread * (1 + rounding(4)) - noise
    # No less than the usual noise, so that the weights of the convolution stay at their least.
    radius = np.maximum(predicted, np.minimum(noise, designed))
    is_needed = ~samples.present | (brought & (noise > np.maximum(radius, designed) * (1 + rounding(4))))
    return np.where(is_needed, (residual, radius - noise), 0.0)


def with_substitutes(samples: Sample | Window, substitutes: Array | None, at: Channels) -> tuple[Array, Array]:
    """The known values and the radii for the settled engine, with predictions in place of lost or poor readings."""
    if substitutes is None:
        return samples.known, samples.radii
    known, radii = samples.known.copy(), samples.radii.copy()
    known[at.y] += substitutes[0]
    radii[at.v.start - at.w.start :] += substitutes[1]
    return known, radii
