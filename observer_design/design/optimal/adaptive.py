"""What `design_observer` returns for a model that is not exact."""

from functools import cached_property
from typing import Any

from ...display import Table
from ...errors import InputError
from ...estimation.observer import IntervalObserver
from ...model.plant import Plant
from ...model.targets import as_targets
from ...sampling.corrections import Correction
from ...storage import store_as
from .detectable import find_quotient

# A gain can turn the error within one step, so steps are cut finely.
_PIECES = 4


class AdaptiveObserver(IntervalObserver):
    """The `IntervalObserver` that `design_observer` returns for interval matrices or a nonlinear system.

    Nothing is designed ahead. At each step it chooses a gain that suits the present bounds on the error.

    Examples
    --------
    >>> A = od.Interval([[-1.2]], [[-0.8]])
    >>> plant = od.Plant((A, [[1]], [[1]]), v=od.Interval(-0.1, 0.1), x0=od.Interval(0, 2))
    >>> od.design_observer(plant).run([0, 0.1], y=[1.0, 0.9]).radius.round(1)
    array([[0.1, 0.1]])
    """

    memory = 0
    fallback = None
    _uses_present_reading = True

    @property
    def kalman_radius(self) -> Any:
        return self.steady_radius()

    def steady_filter(self) -> Any:
        """Raise `InputError`, since the gains depend on the trajectory and do not settle.

        Examples
        --------
        >>> od.design_observer(od.examples.pendulum()).steady_filter()
        Traceback (most recent call last):
            ...
        observer_design.errors.InputError: steady_filter needs a linear plant whose matrices are known exactly. ...
        """
        raise InputError("steady_filter needs a linear plant whose matrices are known exactly. Use start() in a loop.")

    @cached_property
    def _correction(self) -> Correction:
        return Correction(self.plant, _PIECES)

    def _table(self) -> Table:
        note = "The radius depends on the trajectory. To see it, run on data from simulate."
        rows = [(name,) for name in self.names]
        return Table("IntervalObserver (for a model that is not exact)", rows, ("signal",), note)


store_as(AdaptiveObserver, "adaptive observer")


def adaptive_observer(plant: Plant, targets: Any, memory: int | None) -> AdaptiveObserver:
    if memory:
        raise InputError("memory belongs to a linear plant whose matrices are known exactly. Omit it.")
    checked = as_targets(targets, plant)
    # The centre plant is one of the family, so what no sensor sees in it cannot be bounded.
    if plant.limits is None and plant.system is None:
        find_quotient(plant, checked.Z)
    return AdaptiveObserver(plant, targets=checked)
