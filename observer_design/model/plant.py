"""The plant: a linear model and what is known about its uncertainty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from sys import modules
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_matrix, as_nonnegative, as_positive, as_real, as_square, frozen
from ..display import Table, Tabular, listing
from ..errors import InputError
from ..storage import Stored
from .interval import Interval, in_order_of, unchecked
from .labelled import Labels, axis_labels, matrix_in_order

# A sample time within this share of a discrete plant's dt is that dt, written with other rounding.
_SAME_PERIOD = 1e-9
# A flat array of up to this length is never taken for samples, however small the plant is.
_SHORT_VECTOR = 4


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Plant(Tabular, Stored):
    """A linear model whose disturbance w, noise v and initial state are known only as intervals.

    ::

        dx/dt (or x[k+1]) = A x + B u + G w
                        y = C x + D u + H w + v

    Parameters
    ----------
    sys : state-space system or tuple
        From python-control or SciPy, or ``(A, B, C)`` or ``(A, B, C, D)``. B is None if there is no input.
    G, H : array_like, optional
        How w enters. By default it disturbs the inputs: G is B and H is D. With G given, H defaults to zero.
    w, v : Interval, optional
        Bounds on the disturbance and on the sensor noise. Omitted means exactly zero.
    x0 : Interval, optional
        Bounds on the initial state. Needed to run, not to design.
    sample_time : float, optional
        How often a continuous plant's sensors are read. A discrete plant's is its dt.
    dt : float, optional
        The period of a discrete plant given as a tuple. Without it a tuple is continuous.
    states, inputs, outputs : list of str, optional
        Signal names, in place of those that sys carries.
    units : dict, optional
        A unit for any signal name, shown in pictures.

    Attributes
    ----------
    A, B, C, D, G, H, dt, sample_time, w, v, x0, units
        As above. dt is 0 in continuous time.
    states, inputs, outputs : tuple of str
        The signal names.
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

    _read_only = ("A", "B", "C", "D", "G", "H")
    # The labels of G's columns, if it had any.
    _disturbances = None  # type: Labels | None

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
    ) -> None:
        matrices, period = _unpack("sys", sys, dt)
        # Frames are put in one order: that of the names, or else that of A's rows, B's columns and C's rows.
        x, u, y = (
            axis_labels(matrices[0], 0, states),
            axis_labels(matrices[1], 1, inputs),
            axis_labels(matrices[2], 0, outputs),
        )
        A = as_square("A", matrix_in_order("A", matrices[0], x, x))
        n = len(A)
        B = as_matrix("B", np.zeros((n, 0)) if matrices[1] is None else matrix_in_order("B", matrices[1], x, u), n)
        C = as_matrix("C", matrix_in_order("C", matrices[2], y, x), None, n)
        D = _feedthrough("D", matrix_in_order("D", matrices[3], y, u), len(C), B.shape[1])
        channels = u if G is None else axis_labels(G, 1, None)
        G, H = matrix_in_order("G", G, x, None), matrix_in_order("H", H, y, channels)

        # By default w adds to the inputs, so it enters the state and the readings as they do.
        w_to_state = B if G is None else as_matrix("G", G, n)
        w_to_output = D if G is None and H is None else _feedthrough("H", H, len(C), w_to_state.shape[1])
        if units is not None and not isinstance(units, Mapping):
            raise InputError("units must be a dict from signal name to unit, such as {'speed': 'rad/s'}.")

        # The model is set first, since the bounds and the sample time are checked against it.
        self.__dict__.update(A=A, B=B, C=C, D=D, G=w_to_state, H=w_to_output, dt=period, units=dict(units or {}))
        self.__dict__.update(
            _disturbances=channels if G is not None else None,
            states=_names("states", states, getattr(sys, "state_labels", None), "x", n),
            inputs=_names("inputs", inputs, getattr(sys, "input_labels", None), "u", B.shape[1]),
            outputs=_names("outputs", outputs, getattr(sys, "output_labels", None), "y", len(C)),
        )
        self.__dict__.update(
            sample_time=self._sample_time(sample_time),
            w=self._signal_bounds("w", w),
            v=self._signal_bounds("v", v),
            x0=None if x0 is None else self._initial_bounds(x0),
        )

    def replace(
        self,
        *,
        w: Interval | None = None,
        v: Interval | None = None,
        x0: Interval | None = None,
        sample_time: float | None = None,
    ) -> "Plant":
        """Return a copy with other bounds or another sample time.

        Parameters
        ----------
        w, v, x0, sample_time : optional
            As for `Plant`. What is omitted stays.
        """
        # The matrices are checked and read-only, so the copy shares them.
        plant = object.__new__(Plant)
        plant.__dict__.update(
            self.__dict__,
            w=self.w if w is None else self._signal_bounds("w", w),
            v=self.v if v is None else self._signal_bounds("v", v),
            x0=self.x0 if x0 is None else self._initial_bounds(x0),
            sample_time=self.sample_time if sample_time is None else self._sample_time(sample_time),
        )
        return plant

    def _sample_time(self, value: float | None) -> float | None:
        if value is None:
            return self.dt or None
        step = as_positive("sample_time", value)
        if self.dt and abs(step - self.dt) > _SAME_PERIOD * self.dt:
            raise InputError(f"sample_time is {step:g}, but a discrete plant's is its dt, {self.dt:g}. Omit it.")
        return self.dt or step

    def _signal_bounds(self, name: str, value: Any) -> Interval:
        # A flat array longer than every dimension of the plant cannot be a mistaken vector.
        longest_vector = max(_SHORT_VECTOR, *self.B.shape, *self.H.shape)
        return as_bounds(name, Interval(0, 0) if value is None else value, self, longest_vector)

    def _initial_bounds(self, value: Any) -> Interval:
        x0 = as_bounds("x0", value, self, np.inf)
        if callable(x0.lower) or callable(x0.upper) or x0.lower.ndim != 1:
            raise InputError("x0 bounds the state at one instant. Give it numbers or vectors as ends.")
        return x0

    def _table(self) -> Table:
        timing = f"discrete, dt = {self.dt:g}" if self.dt else "continuous"
        if not self.dt and self.sample_time:
            timing += f", read every {self.sample_time:g}"
        names = [(kind, listing(getattr(self, kind))) for kind in ("states", "inputs", "outputs")]
        bounds = [(name, " ".join(repr(getattr(self, name)).split())) for name in ("w", "v", "x0")]
        return Table(f"Plant ({timing})", names + bounds)


def signals_of(plant: Plant, name: str) -> tuple[int, Labels | None]:
    """The number of signals in w, v or x0, and their names. Unless G has labels, w has names only if it adds to u."""
    if name != "w":
        names = plant.outputs if name == "v" else plant.states
        return len(names), names
    return plant.G.shape[1], plant._disturbances or (plant.inputs if np.array_equal(plant.G, plant.B) else None)


def as_bounds(name: str, value: Any, plant: Plant, longest_vector: float) -> Interval:
    """Check an interval against the plant's signals, and give constant ends one entry per signal, in their order.

    For a single signal, a flat end with more entries than `longest_vector` is taken for its samples.
    """
    if not isinstance(value, Interval):
        raise InputError(
            f"{name} must be an Interval, but is of type {type(value).__name__}. Write "
            "Interval(lower, upper) or Interval.around(center, radius)."
        )
    size, names = signals_of(plant, name)
    value = in_order_of(name, value, names)
    ends = [end for end in (value.lower, value.upper, value.center, value.radius) if not callable(end)]
    if not all(np.isfinite(end).all() for end in ends):
        raise InputError(f"{name} must have finite ends. For an unknown value, use large ones.")
    varies = callable(value.lower) or callable(value.upper)
    for end in ends:
        is_flat_samples = size == 1 and end.ndim == 1 and len(end) > longest_vector
        if is_flat_samples and not varies:
            return unchecked(value.lower[None], value.upper[None])
        if end.size != 1 and len(end) != size:
            transposed = end.ndim == 2 and end.shape[1] == size
            remedy = "Transpose it." if transposed else "Samples are shaped (signals, time)."
            if name == "w" and not transposed and np.array_equal(plant.G, plant.B):
                remedy = f"By default w adds to the inputs. If it enters elsewhere, say how with G=. {remedy}"
            raise InputError(f"{name} must bound {size} signal(s), but has shape {end.shape}. {remedy}")
    if varies or value.lower.ndim == 2:
        return value
    return unchecked(np.broadcast_to(value.lower, size), np.broadcast_to(value.upper, size), value._labels)


def as_plant(value: Any) -> Plant:
    """Check an argument named plant."""
    if not isinstance(value, Plant):
        raise InputError(
            f"plant must be a Plant, but is of type {type(value).__name__}. Write "
            "Plant(sys, w=Interval(...), v=Interval(...), x0=Interval(...))."
        )
    return value


def as_system(system: Any, C: Any) -> Plant:
    """The plant behind the argument pair ``system, C=None``."""
    is_model = isinstance(system, Plant) or hasattr(system, "dt")
    if C is None:
        if isinstance(system, Plant):
            return system
        if not is_model and not (isinstance(system, tuple) and len(system) in (3, 4)):
            raise InputError("C is missing. Pass a Plant or a state-space system as system, or both A and C.")
        # Called only for its checks, so that an error names this argument and not Plant's.
        _unpack("system", system, None)
        return Plant(system)
    if is_model:
        raise InputError("C must be omitted when system is a Plant or a state-space system.")
    A = as_square("A", system)
    return Plant((A, np.zeros((len(A), 0)), C))


def _unpack(name: str, system: Any, dt: Any) -> tuple[list[Any], float]:
    """The unchecked matrices [A, B, C, D] of a system, and its period, which is 0 in continuous time."""
    if isinstance(system, tuple | list) and len(system) in (3, 4):
        matrices = list(system) if len(system) == 4 else [*system, None]
        return matrices, 0.0 if dt is None else as_nonnegative("dt", dt)
    if not all(hasattr(system, key) for key in ("A", "B", "C", "D", "dt")):
        if hasattr(system, "den") or hasattr(system, "zeros"):
            raise InputError(
                f"{name} is a transfer function, which has no states to bound. Pass a state-space system "
                "whose states you know the meaning of, for example from control.ss."
            )
        raise InputError(f"{name} must be a state-space system, or a tuple (A, B, C) or (A, B, C, D).")

    # dt=None means continuous to SciPy, but unspecified to python-control. If the system is SciPy's, then
    # scipy.signal is already loaded, so its slow import is avoided.
    period = system.dt if dt is None else dt
    signal = modules.get("scipy.signal")
    if period is None and signal is not None and isinstance(system, signal.lti):
        period = 0
    if period is None:
        raise InputError(f"{name} has dt=None. Is it continuous (dt=0) or discrete (dt = its period)? Set one.")
    # dt=True means discrete with an unspecified period.
    has_own_period = system.dt is not None and system.dt is not True
    if system.dt is True and not as_nonnegative("dt", period):
        raise InputError(f"dt is 0, which means continuous, but {name} is discrete. Give its period as dt, or omit dt.")
    if dt is not None and has_own_period and system.dt != dt:
        raise InputError(f"dt is {dt}, but {name} has dt={system.dt}. Omit dt.")
    return [system.A, system.B, system.C, system.D], as_nonnegative("dt", period)


def _feedthrough(name: str, value: Any, rows: int, columns: int) -> Array:
    """The matrix D or H. Nothing, or a plain 0, stands for zeros of the right shape."""
    if value is None or (np.isscalar(value) and not as_real(name, value).any()):
        return frozen(np.zeros((rows, columns)))
    return as_matrix(name, value, rows, columns)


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
