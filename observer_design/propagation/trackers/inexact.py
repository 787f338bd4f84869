"""An observer of a plant with interval matrices. It takes every step on the adaptive route, from a source of steps."""

from collections import deque
from collections.abc import Iterator
from copy import copy

import numpy as np

from ...arrays import Array
from ...enclosures.powers import RowPowers
from ...enclosures.rounding import TINY, rounding
from ...matrices import spectral_radius
from ...model.instants import Instants
from ...model.record import Channels, Record, Sample, Window
from ...model.targets import Targets
from ...sampling.protocol import StepSource
from ..varying.adaptive import AdaptiveEstimates, AdaptiveRun, load_for_record
from .tracker import UNBOUNDED_GROWTH, Estimates, Tracker, finite_or_unbounded

_LONGEST_WINDOW = 2048
# The feedback of the radius is summed over batches of so many lags, and at most so many batches.
_LAGS, _MOST_BATCHES = 256, 64
# Chosen gains change, so their feedback counts only if the radius has also grown by this factor over so many samples.
_GROWTH, _WATCHED_SAMPLES = 1.05, 64


class InexactTracker(Tracker):
    """With `chooses_gains`, each reading corrects the state at once. Else the source's steps include any gain.

    With `is_box`, the error is a box at every sample. `longest_window` limits the steps that the source is asked for.
    """

    def __init__(
        self,
        record: Record,
        source: StepSource,
        targets: Targets,
        *,
        chooses_gains: bool,
        is_box: bool = False,
        longest_window: int = _LONGEST_WINDOW,
    ) -> None:
        super().__init__(record)
        plant = record.plant
        self._source, self._targets, self._chooses_gains, self._is_box = source, targets, chooses_gains, is_box
        self._longest_window = max(1, min(_LONGEST_WINDOW, longest_window, 2**18 // len(plant.states) ** 2))
        self._instants = Instants(plant)
        self._largest = np.full(len(plant.states), np.inf)
        if plant.limits is not None:
            self._largest = np.maximum(-plant.limits.lower, plant.limits.upper)
        # The error's transition and its defect over the latest step with all its readings, and the latest radii.
        self._loop: tuple[Array, Array] | None = None
        self._radii: deque[Array] = deque(maxlen=_WATCHED_SAMPLES)
        self._run: AdaptiveRun
        self._latest: Sample
        load_for_record(record.samples)

    def begin(self, sample: Sample) -> Estimates:
        n, window = len(self.initial_center), Window.of(sample)
        run = AdaptiveRun(
            self._source,
            np.zeros((0, n)) if self._targets.Z is None else self._targets.Z,
            self.initial_center,
            np.diag(self.initial_radius),
            chooses_gains=self._chooses_gains,
            is_box=self._is_box,
            largest=self._largest,
            finds_curves=True,
        )
        with np.errstate(all="ignore"):
            estimates = estimates_of(
                run.begin(window), window, self._targets, self.record.channels, self._chooses_gains
            )
        self._run, self._latest = run, sample
        return estimates.at(0)

    def longest_window(self) -> int:
        return self._longest_window

    def advance(self, window: Window) -> Iterator[Estimates]:
        # A given gain acts at an instant's last row, so it needs the readings of the earlier ones there.
        rows = window if self._chooses_gains else self._instants.filled(window, self._latest)
        # A user's function may raise, so nothing is kept until the whole window is through.
        run, parts, done, at = copy(self._run), [], 1, self.record.channels
        if self.record.plant.dt and not self._latest.has_same_w(rows.sample(0), at):
            run.unlink()
        with np.errstate(all="ignore"):
            for found in run.advance(rows):
                count = found.center.shape[1]
                estimates = estimates_of(found, rows.part(done, done + count), self._targets, at, self._chooses_gains)
                # An alarm belongs to the row that brought the reading.
                parts.append(estimates._replace(alarms=estimates.alarms & window.present[:, done : done + count]))
                self._watch(found, rows.part(done - 1, done + count))
                done += count
        self._run, self._latest = run, rows.sample(-1)
        yield from parts

    def step(self, before: Sample, now: Sample) -> Estimates:
        (estimates,) = self.advance(Window.of(before, now))
        return estimates.at(0)

    def why_unbounded(self) -> str | None:
        has_overflowed = bool(self._radii) and not np.isfinite(self._radii[-1]).all()
        if not has_overflowed:
            is_growing = len(self._radii) > 2 and np.any(self._radii[-1] > _GROWTH * self._radii[0])
            if self._loop is None or (self._chooses_gains and not is_growing) or not self._feeds_itself(*self._loop):
                return None
        return (
            "The radius does not stay bounded: the model is too uncertain for this observer and these readings, so a "
            "wider bound on the state allows more error in the model, and that widens it again. Narrow the matrices' "
            "intervals, add a sensor, give the plant limits, or with a gain check it with verify_gain."
        )

    def _watch(self, found: AdaptiveEstimates, window: Window) -> None:
        steps, n = found.steps, len(self.initial_center)
        self._radii.extend(found.radius[:n, -_WATCHED_SAMPLES:].T.copy())
        # The latest step that has as many readings as any, and in which time passes.
        readings = window.present.sum(axis=0)
        score = np.where(np.diff(window.times) > 0, np.minimum(readings[:-1], readings[1:]), -1)
        if (
            len(score) == len(steps.F)
            and (score.max() == len(window.present) or self._loop is None)
            and score.max() >= 0
        ):
            k = len(score) - 1 - int(np.argmax(score[::-1]))
            kept: Array = np.eye(n) - found.gains[k] @ steps.C[k]
            defect: Array = np.abs(kept) @ steps.defect[k]
            if steps.reading_defect is not None:
                defect += np.abs(found.gains[k]) @ steps.reading_defect[k] @ np.abs(steps.F[k])
            self._loop = kept @ steps.F[k], defect

    def _feeds_itself(self, F: Array, defect: Array) -> bool:
        """Whether the radius would grow without end if that step were repeated."""
        defect = defect * np.isinf(self._largest)
        if self._is_box or spectral_radius(F) >= UNBOUNDED_GROWTH:
            return spectral_radius(np.abs(F) + defect if self._is_box else F) >= UNBOUNDED_GROWTH
        powers = RowPowers(np.eye(len(F)), F)
        total: Array = np.zeros_like(F)
        for _ in range(_MOST_BATCHES):
            added = np.abs(powers.take(_LAGS)[:-1]).sum(axis=0)
            total += added
            if np.all(added <= 1e-6 * total):
                break
        return spectral_radius(total @ defect) >= 1


def estimates_of(
    found: AdaptiveEstimates, samples: Window, targets: Targets, at: Channels, uses_reading: bool
) -> Estimates:
    """From the rows of an adaptive run. A target that is an output is its prediction, or else the reading less v."""
    sensors, n = found.steps.C.shape[1:]
    residuals = slice(n, n + sensors)
    rows = slice(0, n) if targets.Z is None else slice(n + sensors, None)
    estimates = Estimates.of(found.center, found.radius, residuals, rows, samples.present)
    if not targets.outputs:
        return estimates

    magnitudes = samples.magnitudes(at)
    read, noise = samples.known[at.y] - samples.known[at.v], samples.radii[at.v.start - at.w.start :]
    padding = rounding(4) * (magnitudes[at.y] + magnitudes[at.v]) + TINY
    # A residual is the predicted reading less the real one, and its radius includes the noise.
    cancelled = rounding(4) * (np.abs(found.center[residuals]) + found.radius[residuals])
    center, radius = finite_or_unbounded(
        read + found.center[residuals], found.radius[residuals] - noise + padding + cancelled
    )
    is_read = samples.present & uses_reading & (noise + padding < radius)
    for target, sensor in targets.outputs.items():
        estimates.center[target] = np.where(is_read, read, center)[sensor]
        estimates.radius[target] = np.where(is_read, noise + padding, radius)[sensor]
    return estimates
