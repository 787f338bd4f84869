"""Proposition 1: the tightest radius for bounds that are as wide as they have ever been."""

from .tightest import Tightest


class Constant(Tightest):
    """The method "constant", which takes the radii p of w and v to have always been the largest so far.

    radius(t) = |e^{Mt}| p₀ + ∫ |e^{Ms} N| ds · sup p, with the supremum up to t.
    """

    name = "constant"
    follows_radii = False
