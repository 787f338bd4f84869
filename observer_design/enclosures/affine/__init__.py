"""Enclose a NumPy function on a box, by evaluating it on affine forms.

`linearisation` calls the function on the `operands`, which turn NumPy's calls into operations on a `form`. Those are in
`arithmetic`, `elementary`, `trigonometry` and `piecewise`. docs/soundness.md derives them.
"""

from .failures import DomainError
from .linearisation import Linearisation, linearise

__all__ = ["DomainError", "Linearisation", "linearise"]
