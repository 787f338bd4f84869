"""Whether a run's radius stays bounded if its record goes on as of late, and if not, why and what would help."""

from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..display import listing
from ..enclosures.lags.powers import RowPowers
from ..errors import UnboundedWarning, warn
from ..matrices import spectral_radius
from ..steps.kalman import KalmanCorrection
from ..steps.linear.deviation import Deviation
from .scheme import Scheme
from .state import WATCHED_STEPS, RunState
from .suspects import SuspectTracker
from .tracker import Tracker

# A growth per step that is this close to 1 cannot be told from it under rounding, and counts as unbounded.
UNBOUNDED_GROWTH = 1 - 1e-13
# The rounding of a state reaches a target once this share of the state is the target's steady radius.
_SWAMPING = 2e-13
# The feedback of the radius is summed over batches of so many lags, and at most so many batches.
_LAGS, _MOST_BATCHES = 256, 64
# Chosen gains change, so their feedback counts only if the watched radius has also grown by this factor.
_GROWTH = 1.05


def warn_if_unbounded(tracker: Tracker, state: RunState, has_overflowed: bool) -> bool:
    """Warn, and return True, if the radius cannot stay bounded or has overflowed."""
    with np.errstate(all="ignore"):
        message = _why_unbounded(tracker, state)
    if not message and has_overflowed:
        message = "The bounds overflowed and are now ±inf. Restart after a long gap with a new x0."
    if message:
        warn(message, UnboundedWarning)
    return bool(message)


def _why_unbounded(tracker: Tracker, state: RunState) -> str | None:
    if isinstance(tracker, SuspectTracker):
        return next(
            filter(None, (_why_unbounded(tracker.trackers[label], run) for label, run in tracker.runs(state))), None
        )
    scheme, watch = tracker.scheme, state.watch
    if scheme is None:
        return state.cuts and state.cuts.warning
    if scheme.kalman and _is_swamped(tracker, scheme, scheme.kalman, state):
        return (
            "The radius does not stay bounded: a mode that no sensor or target sees has grown so large that its "
            "rounding reaches the targets. Choose the plant's states so that this mode is one of them."
        )
    if state.errors is None:
        assert tracker.settling is not None
        is_bounded = scheme.kalman or tracker.settling.engine(state.spacing).grid.growth < UNBOUNDED_GROWTH
        return None if is_bounded else scheme.method.why_unbounded(scheme.stepwise)
    if not len(watch.steps):
        return None
    if not scheme.plant.is_exact:
        return _too_uncertain(scheme, state)
    if scheme.kalman:
        return _unseen_mode(tracker, scheme, scheme.kalman, state)
    if scheme.chooses_gains:  # There is no filter, since the sensors that it may use miss a mode.
        return None
    if _growth_of_product(_latest_steps(scheme, state)[0]) < UNBOUNDED_GROWTH:
        return None
    message = scheme.method.why_unbounded(scheme.stepwise)
    if scheme.stepwise.correction.uses_readings:
        message += " The latest samples are uneven or incomplete, which may be the cause."
    return message


def _latest_steps(scheme: Scheme, state: RunState) -> tuple[Array, Array]:
    """The error's transition matrices in the latest recorded steps, and any given gain in them."""
    system = scheme.stepwise
    watched = state.watch.steps[-max(2, 2**22 // system.n**2) :]
    steps = system.steps(watched[:, 0], np.vstack([watched[:, 2:], watched[-1, 2:]]).T > 0)
    return np.abs(steps.F) if scheme.method.is_box else steps.F, steps.injected[..., system.channels.y]


def _growth_of_product(transitions: Array) -> float:
    """The factor by which the error would grow per step if this sequence of transition matrices were repeated."""
    product, log_scale = np.eye(len(transitions[0])), 0.0
    for transition in transitions:
        product = transition @ product
        # Kept near one, so that it neither overflows nor vanishes.
        scale = np.abs(product).max() or 1.0
        product /= scale
        log_scale += np.log(scale)
    growth = np.exp((np.log(spectral_radius(product)) + log_scale) / len(transitions))
    return np.inf if np.isnan(growth) else float(growth)


def _is_swamped(tracker: Tracker, scheme: Scheme, kalman: KalmanCorrection, state: RunState) -> bool:
    Z = tracker.targets.Z
    if Z is None or len(kalman.scale) == Z.shape[1]:
        return False
    radius = state.errors.radius if state.errors else state.settled.radius[: Z.shape[1]]  # type: ignore[union-attr]
    return bool(np.any(_SWAMPING * np.abs(Z) @ radius > scheme.promise))


def _unseen_mode(tracker: Tracker, scheme: Scheme, kalman: KalmanCorrection, state: RunState) -> str | None:
    """The warning for a designed observer whose remaining sensors miss a mode that does not decay, or else None."""
    samples = tracker.record.samples
    # A sensor counts as lost once it has been silent for all watched samples, or for the whole record.
    is_lost = state.watch.silent_for >= (WATCHED_STEPS if samples is None else max(2, min(WATCHED_STEPS, samples - 1)))
    step = state.spacing.step if state.settled and state.spacing else scheme.typical_step
    if _is_detectable(kalman, step, tuple(is_lost.tolist())):
        return None
    if not is_lost.any():
        return f"The radius does not stay bounded: readings {step:g} apart miss a mode. Read more often."
    lost = listing([name for name, silent in zip(scheme.plant.outputs, is_lost, strict=True) if silent])
    return (
        f"The radius does not stay bounded: the latest samples are incomplete, and without {lost} no sensor sees "
        "a mode that does not decay. It narrows again when those readings return."
    )


@lru_cache(maxsize=4)
def _is_detectable(kalman: KalmanCorrection, step: float, is_lost: tuple[bool, ...]) -> bool:
    if step == kalman.step and not any(is_lost):
        return kalman.slowest_pole < UNBOUNDED_GROWTH
    return kalman.slowest_pole_with(step, ~np.array(is_lost, dtype=bool)) < UNBOUNDED_GROWTH


def _too_uncertain(scheme: Scheme, state: RunState) -> str | None:
    """The warning for interval matrices so wide that the radius feeds its own growth, or else None.

    It is judged in the latest step that had as many readings as any.
    """
    plant, watch = scheme.plant, state.watch
    if np.isfinite(watch.radii[-1]).all():
        is_growing = len(watch.radii) > 2 and np.any(watch.radii[-1] > _GROWTH * watch.radii[0])
        if (scheme.chooses_gains and not is_growing) or not watch.steps[:, 0].any():
            return None
        transitions, gains = _latest_steps(scheme, state)
        steps = watch.steps[-len(gains) :]
        k = len(steps) - 1 - int(np.argmax(np.where(steps[:, 0] > 0, steps[:, 2:].sum(axis=1), -1)[::-1]))
        defect = Deviation(plant).over(steps[k : k + 1, 0])[0, :, : len(plant.A)] + np.abs(gains[k]) @ plant.C_radius
        kept = np.eye(len(plant.A)) - watch.gain @ plant.C
        defect = np.abs(kept) @ defect + np.abs(watch.gain) @ plant.C_radius @ np.abs(transitions[k])
        # Only a state without limits can widen the error of the model without end.
        is_unlimited = True if plant.limits is None else np.isinf(plant.limits.upper - plant.limits.lower)
        if not _feeds_itself(kept @ transitions[k], defect * is_unlimited, is_box=scheme.method.is_box):
            return None
    return (
        "The radius does not stay bounded: the model is too uncertain for this observer and these readings, so a "
        "wider bound on the state allows more error in the model, and that widens it again. Narrow the matrices' "
        "intervals, add a sensor, give the plant limits, or with a gain check it with verify_gain."
    )


def _feeds_itself(F: Array, defect: Array, *, is_box: bool) -> bool:
    """Whether the radius grows without end under repeated steps F that each add `defect` times that radius."""
    if is_box or spectral_radius(F) >= UNBOUNDED_GROWTH:
        return spectral_radius(F + defect if is_box else F) >= UNBOUNDED_GROWTH
    powers = RowPowers(np.eye(len(F)), F)
    total: Array = np.zeros_like(F)
    for _ in range(_MOST_BATCHES):
        added = np.abs(powers.take(_LAGS)[:-1]).sum(axis=0)
        total += added
        if np.all(added <= 1e-6 * total):
            break
    return spectral_radius(total @ defect) >= 1
