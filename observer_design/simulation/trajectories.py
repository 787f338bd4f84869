"""Trajectories that a plant allows."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, as_choice
from ..enclosures.bernstein import POINTS, StepResponse, basis
from ..enclosures.quadrature import GAUSS, WEIGHTS, bernstein_means
from ..enclosures.rounding import EPS
from ..errors import InputError, warn
from ..model.labelling.rows import check_rows
from ..model.plant import Plant, as_plant, with_constants
from ..model.records.record import Record, Window, rows_of_run
from ..model.records.signals import is_ramp
from ..model.stamps import as_times, time_text
from ..steps.corrections import Correction
from ..steps.error_system import EVEN, ErrorSystem
from ..steps.forcing import Forcing, covering_lengths
from .inexact import INSIDE, inexact_trajectory, initial_state

# Steps are taken in batches, with these limits on the size of the temporary arrays.
_MOST_STEPS_AT_ONCE = 2**12
_MOST_TRANSITION_ENTRIES = 2**18
_MOST_EFFECT_ENTRIES = 2**22
# A step's response may have more pieces than were asked for. Batches allow for this many times as many.
_EXTRA_PIECES = 4

# A value is "normalised" if −1 stands for the lower end of its interval and +1 for the upper end.
# This function gives the normalised w on each piece of some steps. It is told the steps' indices, and the effect
# (steps, states, channels, pieces) of w at its upper end on each piece.
ChooseDisturbance = Callable[[Indices, Array], Array]


class _Span(NamedTuple):
    """When some steps start and end, and how long they are."""

    starts: Array
    ends: Array
    lengths: Array


def simulate(
    plant: Plant, t: ArrayLike, u: Any = None, *, seed: Any = None, hold: str = "zero", noise: str = "uniform"
) -> Any:
    """Return one random trajectory that the plant allows, as `control.TimeResponseData`.

    In continuous time, w changes between the samples too. So do matrices and parameters that are intervals. The
    values of the plant's `constants` follow its states. A continuous nonlinear plant is integrated numerically, so
    its trajectory may miss the bounds if every interval has zero width.

    Parameters
    ----------
    plant : Plant
        The model, with bounds on x0.
    t : array_like
        The times, in order.
    u : array_like or function of time, optional
        The known input, as for `IntervalObserver.run`.
    seed : int or numpy.random.Generator, optional
        Makes the trajectory repeatable.
    hold : {"zero", "linear"}
        Whether samples of u hold over each step or are interpolated.
    noise : {"uniform", "corners"}
        Whether x0, w and v are drawn from anywhere in their intervals, or only from the two ends.

    Returns
    -------
    control.TimeResponseData
        With `.states` and the readings as `.outputs`, both shaped (signals, time).

    Raises
    ------
    InputError
        There is no x0, u does not fit, or the trajectory leaves the limits.

    See Also
    --------
    worst_case : A trajectory that reaches a bound.

    Examples
    --------
    >>> plant = od.examples.dc_motor()
    >>> t = np.linspace(0, 1, 101)
    >>> truth = od.simulate(plant, t, u=np.sin, seed=0)
    >>> truth.states.shape, truth.outputs.shape
    ((2, 101), (1, 101))
    >>> plant.x0.contains(truth.states[:, 0])
    True
    """
    as_choice("noise", noise, ("uniform", "corners"))
    plant = with_constants(as_plant(plant))
    times = as_times(t, plant.dt)
    check_rows(t, times, rows_of_run(plant, u))
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a nonnegative integer or a Generator, but is {seed!r}.") from None

    def draw(*shape: int) -> Array:
        values = random.uniform(-1, 1, shape)
        return values if noise == "uniform" else np.copysign(1.0, values)

    initial = draw(len(plant.states))
    # Time comes first, so that a short simulation is the start of a long one. The third draw of each time is not
    # used, but dropping it would change the trajectory of every seed.
    draws = draw(len(times), 3, plant.G.shape[1] + len(plant.outputs))
    at_samples = draws[:, 0]
    after_samples = draws[:, 1]

    def switch_halfway(steps: Indices, effects: Array) -> Array:
        pieces = effects.shape[3]
        is_first_half = np.arange(pieces) < pieces // 2
        return np.where(is_first_half, after_samples[steps, :, None], at_samples[steps, :, None])

    ramp = is_ramp(hold, u, plant.dt)
    if plant.is_exact:
        response = trajectory(plant, times, u, ramp, initial, at_samples.T, switch_halfway, pieces=2)
    else:
        response = _time_response(plant, times, *inexact_trajectory(plant, times, u, ramp, initial, draw))
    check_limits(plant, times, response.states)
    return response


def check_limits(plant: Plant, times: Array, states: Array) -> None:
    if plant.limits is None:
        return
    is_outside = (states < plant.limits.lower[:, None]) | (states > plant.limits.upper[:, None])
    if is_outside.any():
        sample = int(np.argmax(is_outside.any(axis=0)))
        raise InputError(
            f"The trajectory leaves the limits of {plant.states[np.argmax(is_outside[:, sample])]} at "
            f"t = {time_text(times[sample])}. Widen limits, or narrow x0, w or u."
        )


def trajectory(
    plant: Plant,
    times: Array,
    u: Any,
    ramp: bool,
    initial: Array,
    at_samples: Array,
    choose: ChooseDisturbance,
    pieces: int,
) -> Any:
    """Simulate an exact linear plant for a given x0 (`initial`), (w, v) at the samples, and w between them (`choose`).

    All three are normalised: −1 is an interval's lower end, and +1 its upper. In continuous time, w may change between
    at least so many `pieces` of each step.
    """
    record = Record.without_readings(plant, u, times)
    # Without a correction, the error system moves just as the plant does.
    system = ErrorSystem(plant, Correction(plant), ramp=ramp)
    window = record.window(0, times)

    # How far x0, w and v lie from the centres of their intervals.
    start = initial_state(plant, initial)
    offsets = INSIDE * at_samples * window.radii

    with np.errstate(all="ignore"):
        states = _states(Forcing(system, record), window, start, offsets, choose, pieces)
        inputs = window.known[system.channels.u]
        w, v = np.split(window.known[system.channels.uncertain] + offsets, [plant.G.shape[1]])
        outputs = plant.C @ states.T + plant.D @ inputs + plant.H @ w + v
    if not np.isfinite(states[-1]).all():
        when = times[np.argmin(np.isfinite(states).all(axis=1))]
        warn(f"The trajectory overflows at t = {when:g}. Shorten t.", RuntimeWarning)
    return _time_response(plant, times, outputs, states.T, inputs)


def _states(
    forcing: Forcing, window: Window, start: Array, offsets: Array, choose: ChooseDisturbance, pieces: int
) -> Array:
    """The states, shaped (time, states), from x[k+1] = F x[k] + drive[k]."""
    system = forcing.system
    lengths = np.diff(window.times)
    response_lengths = _response_lengths(lengths)
    inputs = forcing.inputs(window)
    batch_size = min(
        _MOST_STEPS_AT_ONCE,
        _MOST_TRANSITION_ENTRIES // system.n**2,
        forcing.longest_window(_EXTRA_PIECES * pieces),
    )
    batch_size = max(1, batch_size)

    states = np.empty((len(window.times), system.n))
    states[0] = start
    for first in range(0, len(lengths), batch_size):
        batch = np.arange(first, min(first + batch_size, len(lengths)))

        # Steps of the same length share their matrices.
        distinct_lengths, length_index = np.unique(lengths[batch], return_inverse=True)
        steps = system.steps(distinct_lengths)

        # What holds over a whole step: samples of u, the centre of w, and in discrete time all of w.
        drive = np.einsum("kij,jk->ki", forcing.drive_matrix(steps)[length_index], inputs[:, batch])
        drive += np.einsum("kij,jk->ki", steps.instant[length_index], offsets[:, batch])

        # What varies inside a step: functions of time, and w about its centre.
        if system.flow.is_continuous:
            for response, group in _grouped_by_response(system, batch, response_lengths, pieces):
                if forcing.known_functions and not response.covers_step:
                    raise InputError(
                        f"t has a step of {lengths[group[0]]:g}, over which the plant oscillates too often for a "
                        "function of time to be integrated. Add times in between."
                    )
                span = _Span(window.times[group], window.times[group + 1], lengths[group])
                effects = _piece_effects(forcing, response, span, window.radii[:, group])
                drive[group - first] += forcing.integrate(response, *span).effect.T
                drive[group - first] += INSIDE * np.einsum("kncp,kcp->kn", effects, choose(group, effects))

        for k, index in zip(batch.tolist(), length_index.tolist(), strict=True):
            states[k + 1] = steps.F[index].dot(states[k]) + drive[k - first]
    return states


def _response_lengths(lengths: Array) -> Array:
    """For each step, the length over which to compute the plant's response to w and u. It is at least the step's own.

    Responses are costly, so steps share them.
    """
    is_even = len(lengths) > 0 and lengths[0] > 0 and np.ptp(lengths) <= EVEN * lengths[0]
    if is_even:
        return np.full(len(lengths), lengths.max() * (1 + EPS))
    return covering_lengths(lengths, None)


def _grouped_by_response(
    system: ErrorSystem, batch: Indices, response_lengths: Array, pieces: int
) -> Iterator[tuple[StepResponse, Indices]]:
    """Group a batch's steps by the plant response that they share. Yield each response with a modest group of steps."""
    for length in np.unique(response_lengths[batch]):
        response = system.flow.response(float(length), pieces)
        steps = batch[response_lengths[batch] == length]
        groups = 1 + len(steps) * response.generators.size // _MOST_EFFECT_ENTRIES
        for group in np.array_split(steps, min(len(steps), groups)):
            yield response, group


def _piece_effects(forcing: Forcing, response: StepResponse, span: _Span, radii: Array) -> Array:
    """How far each channel of (w, v) moves the state at a step's end, if at its upper end on one piece of the step.

    The result is shaped (steps, states, channels, pieces).
    """
    channels = forcing.system.channels
    edges = response.edges

    # A step that is shorter than the response covers only some of its pieces, and the last of those only in part.
    covered = np.clip((span.lengths[:, None] - edges[:-1]) / np.diff(edges), 0, 1)
    is_whole = covered == 1
    is_partial = (covered > 0) & (covered < 1)

    # Each generator counts by the share of its Bernstein polynomial's integral that the step covers.
    shares = np.repeat(is_whole[..., None].astype(float), POINTS, axis=2)
    partial = covered[is_partial][:, None]
    shares[is_partial] = POINTS * partial * (WEIGHTS @ basis(partial * GAUSS))
    weights = radii.T[:, :, None, None] * shares[:, None]

    # A radius that is a function is integrated, less the error of that, so that w stays inside its interval.
    for rows, function in forcing.radius_functions:
        means = bernstein_means(function, *span, edges, forcing.record.splits)
        least_means = np.maximum(means.value - means.error, 0).transpose(2, 0, 1)
        uncertain_rows = slice(rows.start - channels.w.start, rows.stop - channels.w.start)
        weights[:, uncertain_rows] = least_means.reshape(*least_means.shape[:2], -1, POINTS)

    generators = response.generators[:, channels.uncertain]
    generators = generators.reshape(len(generators), *weights.shape[1:])
    return np.einsum("ncpj,kcpj->kncp", generators, weights, optimize=True)


def _time_response(plant: Plant, times: Array, outputs: Array, states: Array, inputs: Array) -> Any:
    import control

    has_inputs = bool(plant.inputs)
    return control.TimeResponseData(
        times,
        outputs,
        states,
        inputs if has_inputs else None,
        issiso=False,
        output_labels=list(plant.outputs),
        state_labels=list(plant.states),
        input_labels=list(plant.inputs) if has_inputs else None,
        squeeze=False,
    )
