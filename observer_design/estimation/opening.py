"""The start of a run, where a gain that suits the steady state can be worse than using no readings at all."""

import numpy as np

from ..arrays import Array

LONGEST = 4096
_PATIENCE = 8
# Smaller gains are not worth a second observer.
_NARROWER = 0.99


class Opening:
    """Puts open-loop bounds in place of wider ones, until they have not helped for some samples."""

    def __init__(self) -> None:
        self.is_over = False
        self._samples, self._last_help = 0, 0

    def narrow(self, lower: Array, upper: Array, open_lower: Array, open_upper: Array) -> None:
        """Change the bounds of the next samples in place. All are shaped (signals, samples)."""
        is_narrower = open_upper / 2 - open_lower / 2 < _NARROWER * (upper / 2 - lower / 2)
        samples = self._samples + np.arange(lower.shape[1])
        last_help = np.maximum.accumulate(np.where(is_narrower.any(axis=0), samples, self._last_help))
        is_over = np.logical_or.accumulate((samples - last_help >= _PATIENCE) | (samples >= LONGEST))
        np.copyto(lower, open_lower, where=is_narrower & ~is_over)
        np.copyto(upper, open_upper, where=is_narrower & ~is_over)
        self._samples, self._last_help, self.is_over = int(samples[-1]) + 1, int(last_help[-1]), bool(is_over[-1])
