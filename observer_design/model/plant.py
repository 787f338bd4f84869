"""The plant: a model and what is known about its uncertainty."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_positive, read_only
from ..display import Table, Tabular, listing
from ..enclosures.box import Box
from ..errors import InputError, warn
from ..storage import Stored
from .interval import Interval, unchecked
from .labelling.labels import is_default
from .matrices import checked_matrices
from .nonlinear import NonlinearModel, check_functions, is_nonlinear_system, sizes_of
from .signal_bounds import as_bounds, warn_if_w_is_idle
from .systems import as_names, as_params, matrices_of, nonlinear_parts, period_of, unwrapped
from .uncertain import as_limits

# A sample time within this share of a discrete plant's dt is that dt, written with other rounding.
_SAME_PERIOD = 1e-9
# A flat array of up to this length is never taken for samples, however small the plant is.
_SHORT_VECTOR = 4
_LINEAR_HAS_NO_PARAMS = "params belongs to a control.nlsys, but sys is linear. Give its matrices as Intervals."


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Plant(Tabular, Stored):
    """A model whose disturbance w, noise v and initial state are known only as intervals.

    ::

        dx/dt (or x[k+1]) = A x + B u + G w
                        y = C x + D u + H w + v

    Parameters
    ----------
    sys : system or tuple
        A `control.nlsys`, a state-space system from python-control or SciPy, or ``(A, B, C)`` or ``(A, B, C, D)``.
        B is None if there is no input. In a tuple, any matrix may be an `Interval` of two. Each entry then lies in
        its interval, and may change at any instant.
    G, H : array_like, optional
        How w enters. By default it disturbs the inputs: G is B and H is D. With G given, H defaults to zero.
        A plant without inputs needs G. For a nonlinear system, G w adds to its update and H w to its outputs.
    w, v : Interval, optional
        Bounds on the disturbance and on the sensor noise. Omitted means exactly zero. A sample of v with an infinite
        end is a one-sided reading.
    x0 : Interval, optional
        Bounds on the initial state. Needed to run, not to design.
    sample_time : float, optional
        How often a continuous plant's sensors are read. A discrete plant's is its dt.
    dt : float, optional
        The period of a discrete plant given as a tuple. Without it a tuple is continuous. A system brings its own,
        where True means 1 and None is an error.
    states, inputs, outputs : list of str, optional
        Signal names, in place of those that sys carries.
    units : dict, optional
        A unit for any signal name. Pictures show it, and data that state another unit are refused.
    limits : Interval, optional
        Where you promise that the state stays. Its ends may be infinite. The bounds are cut to it.
    params : dict, optional
        For a nonlinear system, values in place of its own. An `Interval` is a parameter that may change at any instant.
    constants : list of str, optional
        Keys of `params` whose `Interval` holds one fixed value. The observer narrows them, and lists them after the
        states, as `simulate` does.
    angles : list of str, optional
        States and outputs of a nonlinear system that are defined modulo 2π. Their bounds may reach past ±π.

    Attributes
    ----------
    A, B, C, D, G, H, dt, sample_time, w, v, x0, units, limits
        As above. dt is 0 in continuous time. An interval matrix is given by its centre.
    A_radius, B_radius, C_radius, D_radius, G_radius, H_radius : array
        Zero where a matrix is exact.
    system, params, constants, angles
        Those of a nonlinear plant, which has no A, B, C or D. Else None, or empty.
    is_exact : bool
        Whether the model is linear and all those radii are zero.
    states, inputs, outputs : tuple of str
        The signal names.

    Raises
    ------
    InputError
        A shape or a name does not fit, an interval has nowhere to enter, or a keyword does not suit this kind of model.

    See Also
    --------
    load_plant : Reads one from a file.
    calibrate : Finds w and v from a log.
    design_observer : Bounds its state.

    Examples
    --------
    >>> system = ct.ss([[0, 1], [-4, -1]], [[0], [1]], [[1, 0]], 0, states=["position", "velocity"])
    >>> plant = od.Plant(system, w=od.Interval(-1, 1), v=od.Interval(-0.1, 0.1), x0=od.Interval(-2, 2))
    >>> plant.states, plant.is_exact
    (('position', 'velocity'), True)
    >>> A = od.Interval.around(system.A, [[0, 0], [0.5, 0]])  # The stiffness is known to within 0.5.
    >>> od.Plant((A, system.B, system.C)).is_exact
    False
    """

    A: Array
    B: Array
    C: Array
    D: Array
    G: Array
    H: Array
    dt: float
    sample_time: float | None
    w: Interval
    v: Interval
    x0: Interval | None
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    units: Mapping[str, str]
    limits: Interval | None = None
    system: Any = None
    params: Mapping[str, Any] | None = None
    constants: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()

    _read_only = ("A", "B", "C", "D", "G", "H")
    # The labels of G's columns, if it had any.
    _disturbances = None  # type: tuple[str, ...] | None
    # The radii that are not zero, by the letter of their matrix.
    _radii = {}  # type: dict[str, Array]  # noqa: RUF012
    # Whether a nonlinear system's update may depend on u. Old pickles do not say.
    _update_sees_u = True

    def __init__(
        self,
        sys: Any,
        *,
        G: ArrayLike | None = None,
        H: ArrayLike | None = None,
        w: Interval | None = None,
        v: Interval | None = None,
        x0: Interval | None = None,
        sample_time: float | None = None,
        dt: float | None = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        units: Mapping[str, str] | None = None,
        limits: Interval | None = None,
        params: Mapping[str, Any] | None = None,
        constants: Sequence[str] | None = None,
        angles: Sequence[str] | None = None,
    ) -> None:
        sys, names = unwrapped(sys), (states, inputs, outputs)
        if is_nonlinear_system(sys):
            model, period = nonlinear_parts(sys, params, G, H, names), period_of("sys", sys, dt)
            n, inputs_count, sensors = sizes_of(sys, names)
        elif params is not None:
            raise InputError(_LINEAR_HAS_NO_PARAMS)
        elif constants or angles:
            raise InputError(
                f"{'constants' if constants else 'angles'} belongs to a control.nlsys, but sys is linear. Write its "
                "equations as the functions of one."
            )
        else:
            matrices, period = matrices_of("sys", sys, dt)
            centers, radii, disturbances = checked_matrices([*matrices, G, H], names)
            model = {**centers, "_radii": radii, "_disturbances": disturbances}
            n, inputs_count, sensors = len(centers["A"]), centers["B"].shape[1], len(centers["C"])
        if units is not None and not isinstance(units, Mapping):
            raise InputError("units must be a dict from signal name to unit, such as {'speed': 'rad/s'}.")

        # The model is set first, since the bounds and the sample time are checked against it.
        self.__dict__.update(model, dt=period, units=dict(units or {}))
        self.__dict__.update(
            states=_names("states", states, getattr(sys, "state_labels", None), "x", n),
            inputs=_names("inputs", inputs, getattr(sys, "input_labels", None), "u", inputs_count),
            outputs=_names("outputs", outputs, getattr(sys, "output_labels", None), "y", sensors),
        )
        self.__dict__.update(
            sample_time=self._sample_time(sample_time),
            w=self._signal_bounds("w", w),
            v=self._signal_bounds("v", v),
            x0=None if x0 is None else self._initial_bounds(x0),
            limits=None if limits is None else as_limits(limits, self.states),
        )
        if self.system is not None:
            self.__dict__.update(
                constants=as_names("constants", constants, {*self.system.params, *(params or ())}),
                angles=as_names("angles", angles, (*self.states, *self.outputs)),
            )
            self._check_functions()
        self._check_limits()
        warn_if_w_is_idle(self, self.w)
        self._check_units()

    def __getattr__(self, name: str) -> Any:
        if name[:1] in "ABCD" and name[1:] in ("", "_radius") and self.system is not None:
            raise AttributeError(f"A nonlinear plant has no matrix {name}. Its model is .system, with .params.")
        raise AttributeError(f"'Plant' object has no attribute {name!r}")

    @cached_property
    def _nonlinear(self) -> NonlinearModel | None:
        if self.system is None:
            return None
        return NonlinearModel(self.system, self.params or {}, self.constants, is_discrete=bool(self.dt))

    def replace(
        self,
        *,
        w: Interval | None = None,
        v: Interval | None = None,
        x0: Interval | None = None,
        sample_time: float | None = None,
        limits: Interval | None = None,
        params: Mapping[str, Any] | None = None,
    ) -> "Plant":
        """Return a copy with other bounds, other parameters or another sample time.

        Parameters
        ----------
        w, v, x0, sample_time, limits : optional
            As for `Plant`. What is omitted stays.
        params : dict, optional
            Replaces the keys that it has. A constant that is given a number is no longer unknown.

        Returns
        -------
        Plant
            The original stays as it is.

        Raises
        ------
        InputError
            A new value does not fit the plant.

        See Also
        --------
        Plant : Describes each argument.

        Examples
        --------
        >>> od.examples.oscillator().replace(v=od.Interval(-0.5, 0.5)).v
        Interval([-0.5], [0.5])
        """
        # The matrices are checked and read-only, so the copy shares them.
        plant = object.__new__(Plant)
        plant.__dict__.update(
            self.__dict__,
            w=self.w if w is None else self._signal_bounds("w", w),
            v=self.v if v is None else self._signal_bounds("v", v),
            x0=self.x0 if x0 is None else self._initial_bounds(x0),
            sample_time=self.sample_time if sample_time is None else self._sample_time(sample_time),
            limits=self.limits if limits is None else as_limits(limits, self.states),
        )
        if params is not None:
            if self.system is None:
                raise InputError(_LINEAR_HAS_NO_PARAMS)
            given = {**(self.params or {}), **as_params(self.system, params)}
            constants = tuple(name for name in self.constants if isinstance(given.get(name, Interval(0, 0)), Interval))
            plant.__dict__.update(params=given, constants=constants)
            plant.__dict__.pop("_nonlinear", None)
            plant._check_functions()
        plant._check_limits()
        if w is not None:
            warn_if_w_is_idle(plant, plant.w)
        return plant

    @property
    def is_exact(self) -> bool:
        return not self._radii and self.system is None

    @property
    def _reading_sees_u(self) -> bool:
        return self._output_sees_u if self.system is not None else bool(self.D.any() or "D" in self._radii)

    @property
    def _w_adds_to_u(self) -> bool:
        return self._has_default_G if self.system is not None else np.array_equal(self.G, self.B)

    def _radius(self, name: str) -> Array:
        return read_only(self._radii[name] if name in self._radii else np.zeros_like(getattr(self, name)))

    A_radius = property(lambda self: self._radius("A"))
    B_radius = property(lambda self: self._radius("B"))
    C_radius = property(lambda self: self._radius("C"))
    D_radius = property(lambda self: self._radius("D"))
    G_radius = property(lambda self: self._radius("G"))
    H_radius = property(lambda self: self._radius("H"))

    @property
    def _limits_box(self) -> Box:
        limits = self.limits
        return (
            Box.everything(len(self.states)) if limits is None else Box(np.array(limits.lower), np.array(limits.upper))
        )

    @property
    def _params_box(self) -> Box:
        """The box of a nonlinear plant's uncertain parameters that vary in time, flattened into one vector."""
        model = self._nonlinear
        return Box(model.lower, model.upper) if model else Box.unit(0)

    def _check_functions(self) -> None:
        whole = with_constants(self)
        assert whole._nonlinear is not None
        sees_u = check_functions(
            whole._nonlinear, self.params or {}, trial_state(whole), *map(len, (self.inputs, self.outputs))
        )
        self.__dict__.update(_update_sees_u=sees_u[0], _output_sees_u=sees_u[1])

    def _check_limits(self) -> None:
        for name, *ends in zip(self.states, *self._limits_box, strict=True):
            if name in self.angles and np.isfinite(ends).any():
                raise InputError(f"limits bounds {name}, which angles defines only modulo 2π. Make its ends infinite.")
        if self.x0 is None or self.limits is None:
            return
        is_outside = (self.x0.upper < self.limits.lower) | (self.x0.lower > self.limits.upper)
        if is_outside.any():
            raise InputError(
                f"x0 lies wholly outside limits in {self.states[np.argmax(is_outside)]}. Change one of them."
            )

    def _check_units(self) -> None:
        signals = (*self.states, *self.inputs, *self.outputs, *(self._disturbances or ()))
        if unknown := [
            repr(name) for name in self.units if name not in signals + self.constants and not is_default(str(name))
        ]:
            warn(f"units has {listing(unknown)}, which names no signal and is not used. Use {listing(signals, 12)}.")

    def _sample_time(self, value: float | None) -> float | None:
        if value is None:
            return self.dt or None
        step = as_positive("sample_time", value)
        if self.dt and abs(step - self.dt) > _SAME_PERIOD * self.dt:
            raise InputError(f"sample_time is {step:g}, but a discrete plant's is its dt, {self.dt:g}. Omit it.")
        return self.dt or step

    def _signal_bounds(self, name: str, value: Any) -> Interval:
        # A flat array longer than every dimension of the plant cannot be a mistaken vector.
        longest_vector = max(_SHORT_VECTOR, len(self.states), len(self.inputs), *self.H.shape)
        return as_bounds(name, Interval(0, 0) if value is None else value, self, longest_vector)

    def _initial_bounds(self, value: Any) -> Interval:
        x0 = as_bounds("x0", value, self, np.inf)
        if callable(x0.lower) or callable(x0.upper) or x0.lower.ndim != 1:
            raise InputError("x0 bounds the state at one instant. Give it numbers or vectors as ends.")
        return x0

    def _table(self) -> Table:
        names = [(kind, listing(getattr(self, kind))) for kind in ("states", "inputs", "outputs")]
        bounds = [(name, " ".join(repr(getattr(self, name)).split())) for name in ("w", "v", "x0")]
        if self.limits is not None:
            bounds.append(("limits", " ".join(repr(self.limits).split())))
        if self._radii:
            bounds.append(("uncertain", listing(list(self._radii))))
        if self.params:
            bounds += [(f"params[{name!r}]", " ".join(repr(value).split())) for name, value in self.params.items()]
        bounds += [(kind, listing(getattr(self, kind))) for kind in ("constants", "angles") if getattr(self, kind)]
        kind = "" if self.system is None else "nonlinear, "
        return Table(f"Plant ({kind}{timing_text(self)})", names + bounds)


def timing_text(plant: Plant) -> str:
    """A phrase for reports that says whether the plant is continuous or discrete, and how often it is read."""
    if plant.dt:
        return f"discrete, dt = {plant.dt:.10g}"
    return f"continuous, read every {plant.sample_time:.10g}" if plant.sample_time else "continuous"


def sampled_at(plant: Plant, sample_time: float | None) -> Plant:
    """A copy of the plant with this sample time.

    With None it is read as often as it can be: continuously, or in each step of a discrete plant.
    """
    sampled = copy(plant)
    vars(sampled).update(sample_time=plant._sample_time(sample_time))
    return sampled


def with_constants(plant: Plant) -> Plant:
    """The plant augmented with its unknown constant parameters as further states."""
    model = plant._nonlinear
    if model is None or not plant.constants:
        return plant
    if repeated := [name for name in model.constant_names if name in plant.states + plant.outputs]:
        raise InputError(f"constants has {listing(repeated)}, which also names a signal. Rename one of the two.")
    whole, x0, limits = copy(plant), plant.x0, plant.limits
    count = len(model.constant_names)
    vars(whole).update(
        states=plant.states + model.constant_names,
        constants=(),
        G=read_only(np.vstack([plant.G, np.zeros((count, plant.G.shape[1]))])),
        x0=x0 and unchecked(*Box.joined(Box(x0.lower, x0.upper), model.constants)),
        limits=limits and unchecked(*Box.joined(plant._limits_box, Box.everything(count))),
    )
    return whole


def trial_state(plant: Plant) -> Array:
    """A state at which the functions of a nonlinear plant are likely to be defined."""
    x = np.ones(len(plant.states)) if plant.x0 is None else plant.x0.center
    if plant.x0 is None and plant._nonlinear:
        x[len(x) - len(plant._nonlinear.constant_names) :] = plant._nonlinear.constants.center
    return x if plant.limits is None else np.clip(x, plant.limits.lower, plant.limits.upper)


def as_plant(value: Any) -> Plant:
    """Check an argument named plant."""
    if not isinstance(value, Plant):
        raise InputError(
            f"plant must be a Plant, but is of type {type(value).__name__}. Write "
            "Plant(sys, w=Interval(...), v=Interval(...), x0=Interval(...))."
        )
    return value


def exact_plant(plant: Plant, what: str, remedy: str) -> Plant:
    """Refuse a model that is not exact, for something that would otherwise use its centre alone."""
    if not plant.is_exact:
        raise InputError(f"{what} needs a linear plant whose matrices are known exactly. {remedy}")
    return plant


def as_system(system: Any, C: Any) -> Plant:
    """The plant behind the argument pair ``system, C=None``."""
    system = unwrapped(system)
    if is_nonlinear_system(system) or (isinstance(system, Plant) and system.system is not None):
        raise InputError("system is nonlinear, and a gain L belongs to a linear plant. Use design_observer.")
    is_model = isinstance(system, Plant) or hasattr(system, "dt")
    if C is None:
        if isinstance(system, Plant):
            return system
        if not is_model and not (isinstance(system, tuple) and len(system) in (3, 4)):
            raise InputError("C is missing. Pass a Plant or a state-space system as system, or both A and C.")
        # Called only for its checks, so that an error names this argument and not Plant's.
        matrices_of("system", system, None)
        return Plant(system)
    if is_model:
        raise InputError("C must be omitted when system is a Plant or a state-space system.")
    return Plant((system, None, C))


def _names(kind: str, given: Any, inherited: Any, letter: str, size: int) -> tuple[str, ...]:
    """The names that were given, else those of the system, else numbered ones such as x[0]."""
    if given is None:
        usable = inherited is not None and len(inherited) == size
        return tuple(inherited) if usable else tuple(f"{letter}[{index}]" for index in range(size))
    names = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if len(names) != size or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{kind} must be a list of {size} name(s), but is {given!r}.")
    if len(set(names)) != size:
        raise InputError(f"{kind} holds a name twice. Give each signal its own.")
    return tuple(map(str, names))
