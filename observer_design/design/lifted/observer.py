"""The observer that `design_metzler_observer` returns."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...arrays import Array, frozen
from ...display import Table
from ...engines.settled.methods import Method, choose_method
from ...errors import InputError, UnboundedWarning, warn
from ...model.plant import Plant, exact_plant, sampled_at
from ...model.records.record import steady_radii
from ...observers.observer import IntervalObserver
from ...steps.corrections import Correction
from ...steps.error_system import ErrorSystem
from ...steps.lift import PIECES, Inverse, Lift, Motion
from ...tracking.lifting import LiftedTracker, Lifts
from ...tracking.scheme import Scheme
from ...tracking.tracker import Tracker
from ..gain.verify import Verification
from .finishing import finished
from .model import Model, kalman_of
from .proof import proved
from .rows import stable_rows
from .search import Search
from .start_up import LARGE_OVERSHOOT, overshoot


class MetzlerObserver(IntervalObserver):
    """The paper's observer on z = T x, from `design_metzler_observer`. It has the methods of an `IntervalObserver`.

    With A and B for one step of the plant, D = 0, and p for the radii of w and v, which are centred on zero::

        T A = M T + K C                 Z = R T + S C
        z[k+1] = M z + K y + T B u      r[k+1] = |M| r + |T G| p_w + |K| p_v
        Z x lies within R z + S y ± (|R| r + |S| p_v)

    For continuous sensors, read dz/dt, dr/dt and ψ(M). A run gives exactly these bounds, widened for rounding, while
    its samples are complete and evenly spaced. Around any others it also runs the stepwise engine. A y that is a
    function is read at the times t.

    Attributes
    ----------
    T, M, K, R, S : array
        As above. Z is `targets`, or else the identity.
    P : array
        A diagonal matrix that solves the paper's LMI for M.
    alpha : float
        The α that was asked for.
    verification : Verification
        The check of M, with its poles and its decay rate.

    See Also
    --------
    design_metzler_observer : Makes one.

    Examples
    --------
    >>> observer = od.design_metzler_observer(od.examples.double_integrator(), order=4)
    >>> observer.T.shape[1], observer.to_statespace().dt
    (2, 0.05)
    """

    T: Array
    M: Array
    K: Array
    R: Array
    S: Array
    P: Array
    alpha: float
    verification: Verification

    _read_only = ("targets", "T", "M", "K", "R", "S", "P")
    _uses_present_reading = True

    def __init__(self, plant: Plant, targets: Any, lift: Lift, alpha: float) -> None:
        """Prove a design for this plant and store it. It serves `design_metzler_observer` and stored designs.

        T has a column for each state that a run carries.
        """
        super().__init__(plant, targets=targets)
        with np.errstate(all="ignore"):
            proof = proved(self._needed(plant), self._Z, lift, alpha)
        if proof is None:
            raise InputError("the design does not hold for this plant. Design it again.")
        T = np.zeros((len(lift.T), len(plant.A)))
        T[:, self._states] = lift.T
        matrices = zip("TMKRSP", (T, *lift[1:5], np.diag(proof[0])), strict=True)
        vars(self).update({name: frozen(matrix + 0.0) for name, matrix in matrices})
        vars(self).update(method="metzler", alpha=alpha, verification=proof[1])

    @cached_property
    def _method(self) -> Method:
        """The method by which the stepwise engine computes its radius, which is always "tightest"."""
        return choose_method("tightest", None)

    @property
    def _Z(self) -> Array:
        return np.eye(len(self._states)) if self.targets is None else self.targets[:, self._states]

    @property
    def _rows(self) -> Array:
        return self.T

    @property
    def _designed_lift(self) -> Lift:
        return Lift(self.T[:, self._states], self.M, self.K, self.R, self.S, self.plant.sample_time)

    def _lift_at(self, sample_time: float | None) -> Lift | None:
        """The observer's matrices for this sample time, or None if no stable ones are found and proved.

        They act on the states that a run carries. For another step than the design's, T stays and the others are new.
        """
        lift = self._designed_lift
        if sample_time is None or sample_time == lift.sample_time:
            return lift
        plant, inverse = self._needed(self.plant).replace(sample_time=sample_time), Inverse.of(lift.T).matrix
        with np.errstate(all="ignore"):
            decay = -np.expm1(-self.verification.decay_rate * sample_time)
            model = Model.of(plant, self._Z, np.linalg.qr(inverse.T).R.T, decay)
            search, T = Search(model), lift.T @ model.from_axes
            if (rows := search.settled(T)) is None and search.can_sweep(T) and (rows := stable_rows(model, T)):
                rows = search.settled(rows.T) or rows
            if rows is None:
                return None
            # The rows keep their scale, so that `initial_state` serves every sample time.
            found = finished(plant, self._Z, model, rows)
            scale = (np.abs(found.T) @ np.abs(inverse).sum(axis=1) / (np.abs(lift.T) @ np.abs(inverse).sum(axis=1)))[
                :, None
            ]
            lift = Lift(lift.T, found.M * scale.T / scale, found.K / scale, found.R * scale.T, found.S, sample_time)
            return lift if proved(plant, self._Z, lift, 0.0) else None

    def _steady(self, sample_time: float | None) -> tuple[Array, np.ndarray]:
        plant = self._needed(self.plant).replace(sample_time=sample_time)
        lift, radii = self._lift_at(plant.sample_time), np.full(len(self.names), np.inf)
        if lift is None:
            warn(_too_long(plant), UnboundedWarning)
        else:
            radii = lift.steady_radius(plant, Motion.of(plant), steady_radii(plant))
        return self._feedthrough(self.plant).steady(radii)

    def _exported(self, what: str, sample_time: float | None) -> tuple[Plant, Lift, list[int]]:
        self._refuse_functions(what)
        exact_plant(self.plant, what, "Use start() for bounds in a loop.")
        plant = sampled_at(self.plant, self.plant.sample_time if sample_time is None else sample_time)
        if (lift := self._lift_at(plant.sample_time)) is None:
            raise InputError(_too_long(plant))
        read = np.flatnonzero(self._steady(sample_time)[1]).tolist() if self._outputs else []
        return plant, lift._replace(T=self.T), read

    @cached_property
    def _lifts(self) -> Lifts:
        return Lifts(self._needed(self.plant), self._Z, self.plant.sample_time, self._lift_at)

    @property
    def _tracker_kind(self) -> Callable[..., Tracker]:
        return partial(LiftedTracker, self._lifts)

    def _scheme(self, continuous_sensor: bool, ramp: bool) -> Scheme:
        kalman, _ = kalman_of(self._needed(self.plant))
        plant = self._needed(self.plant).replace(sample_time=kalman.step)
        system = ErrorSystem(plant, Correction(plant, PIECES), ramp=ramp)
        return Scheme(system, None, self._method, chooses_gains=True, kalman=kalman)

    def _table(self) -> Table:
        step = self.plant.sample_time
        sensors = f"a sample time of {step:g}" if step else "continuous sensors"
        title, check = f"MetzlerObserver (order {len(self.T)}, for {sensors})", self.verification
        note = f"Proved{check._scope}: decay rate {check.decay_rate:.4g} > α/2 = {self.alpha / 2:.4g}."
        if (factor := overshoot(self._needed(self.plant), self._Z, self._designed_lift)) > LARGE_OVERSHOOT:
            note += f" At start-up, some bounds grow to about {factor:.2g} times the width of x0."
        if self._functions or not self.plant.is_exact:
            return Table(title, [(name,) for name in self.names], ("signal",), note)
        rows = [(name, f"{radius:.4g}") for name, radius in zip(self.names, self.steady_radius(), strict=True)]
        return Table(title, rows, ("signal", "steady radius"), note)


def _too_long(plant: Plant) -> str:
    return (
        f"This observer's rows give no stable radius at sample_time = {plant.sample_time:g}. Design it for that sample "
        "time, with design_metzler_observer."
    )
