"""A running observer's state as named arrays, and as an NPZ file. docs/files.md describes the format.

The state is stored twice. Its **core** is a zonotope around the plant's states, from which any observer of that plant
can go on, in any release. The arrays named `engine.*` let the same observer go on exactly. They are used only if its
numbers, and the layout of those arrays, are still those that wrote them.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Indices
from ..disk import check_file, read_npz, write_all
from ..enclosures.box import Box
from ..enclosures.lags.convolution import Past
from ..enclosures.loops import supports
from ..engines.metzler import MetzlerRun
from ..engines.settled.engine import SettledRun
from ..engines.stepwise.cutting import Piece
from ..engines.stepwise.error_set import ErrorSet
from ..errors import InputError
from ..model.nonlinear import as_floats
from ..model.plant import Plant, with_constants
from ..model.records.record import Sample
from ..tracking.estimates import Ends
from ..tracking.lifting import LiftedTracker
from ..tracking.live import Step
from ..tracking.state import Cuts, RunState, Schedule, Spacing, Watch
from ..tracking.suspects import SuspectTracker
from ..tracking.tracker import Start, Tracker

FORMAT_VERSION = 1
# Raise it whenever the arrays named engine.* change their meaning.
_ENGINE_LAYOUT = 2
_MOST_MEGABYTES, _MOST_ARRAYS = 512, 5000
_KIND = "observer-design running state"
_RECORDS: dict[str, Any] = {
    "errors": ErrorSet,
    "settled": SettledRun,
    "spacing": Spacing,
    "schedule": Schedule,
    "watch": Watch,
}
_RECORDS |= {"weights": Past, "jitter": Past, "cuts": Cuts, "whole": Piece, "box": Box, "lifted": MetzlerRun}
# A user's functions may round otherwise on another machine.
_SAME_VALUE = 1e-9


def write(path: Path, arrays: Mapping[str, Any]) -> None:
    contents = {name: np.asarray(value) for name, value in arrays.items()}
    contents |= {"format": np.array(_KIND), "format_version": np.array(FORMAT_VERSION)}

    def write_to(draft: Path) -> None:
        with draft.open("wb") as file:
            np.savez_compressed(file, **contents, checksum=_digest(contents))  # type: ignore[arg-type]

    write_all({path: write_to})


def read(path: Path, plant: Plant) -> dict[str, Any]:
    """Load the arrays of a saved running state. Refuse a file that is damaged, changed or for another plant."""
    check_file(path, _MOST_MEGABYTES)
    arrays = read_npz(path, most_arrays=_MOST_ARRAYS)
    if str(arrays.get("format")) != _KIND:
        raise InputError("this is not a saved running state. Give a file that running.save has written.")
    if str(version := arrays.get("format_version")) != str(FORMAT_VERSION):
        raise InputError(
            f"its format_version is {version}, and this release reads {FORMAT_VERSION}. Upgrade observer-design."
        )
    if str(arrays.pop("checksum", "")) != _digest(arrays):
        raise InputError("it is damaged, or was changed after it was saved. Start afresh with a new x0.")
    own, values = plant_arrays(plant), arrays["plant_values"]
    is_same = values.shape == own["plant_values"].shape and str(arrays["plant"]) == own["plant"]
    if not (is_same and np.allclose(values, own["plant_values"], rtol=_SAME_VALUE, atol=0, equal_nan=True)):
        raise InputError(
            "it is the state of another plant: the model, the names, the limits or the bounds on w or v differ. "
            "Resume it with an observer of the plant that saved it, or start afresh."
        )
    return arrays


def plant_arrays(plant: Plant) -> dict[str, Any]:
    """What tells one plant from another: a digest of its data, and some values of its functions."""
    plant = with_constants(plant)
    data: dict[str, Any] = {"dt": plant.dt, "names": "\n".join((*plant.states, "", *plant.inputs, "", *plant.outputs))}
    data |= {"angles": sorted(plant.angles)} if plant.angles else {}
    for name in "ABCDGH" if plant.system is None else "GH":
        data |= {name: getattr(plant, name) + 0.0, f"{name}_radius": getattr(plant, f"{name}_radius")}
    if plant.limits is not None:
        data["limits"] = np.array([plant.limits.lower, plant.limits.upper]) + 0.0
    values = [np.zeros(0)]
    for name, bounds in (("w", plant.w), ("v", plant.v)):
        if not (callable(bounds.lower) or callable(bounds.upper)):
            data[name] = np.array([bounds.lower, bounds.upper]) + 0.0
    if model := plant._nonlinear:
        # A point that no model is likely to treat specially, and that does not depend on x0.
        x, u = (np.sqrt(np.arange(2, 2 + len(each))) / 4 for each in (plant.states, plant.inputs))
        x = x if plant.limits is None else np.clip(x, plant.limits.lower, plant.limits.upper)
        for ends in (model.lower, model.upper):
            values += [
                _value(function, 0.5, x.copy(), u.copy(), model.params(ends))
                for function in (model.update, model.output)
            ]
    return {"plant": _digest(data), "plant_values": np.concatenate(values)}


def _value(function: Any, *arguments: Any) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            return as_floats(function(*arguments))
    except (ArithmeticError, AssertionError, LookupError, ValueError):  # The model is not defined there.
        return np.zeros(0)


def state_arrays(tracker: Tracker, state: RunState | None, ends: Ends | None, steps: list[Step]) -> dict[str, Any]:
    """The named arrays that save a run's state, the steps that have been taken since, and the bounds after those."""
    samples = [step.sample for step in steps]
    arrays: dict[str, Any] = {}
    if ends is not None:
        arrays |= {"alarms": ends.alarms, "engine.ends": ends[:2]}
    if steps:
        nothing = np.full((2, tracker.record.plant.G.shape[1]), np.nan)
        arrays |= {"held": [step.held for step in steps], "own_w": [step.disturbance or nothing for step in steps]}
    if isinstance(tracker, SuspectTracker):
        arrays["labels"] = tracker.labels
    if state is not None:
        samples.insert(0, state.latest)
    if state is not None and state.suspects and isinstance(tracker, SuspectTracker):
        arrays["faulty_since"] = state.suspects.since
        for label, run in tracker.runs(state):
            own = state_arrays(tracker.trackers[label], run, ends, [])
            arrays |= {f"label{label}.{name}": value for name, value in own.items()}
    elif state is not None:
        with np.errstate(all="ignore"):
            errors = tracker.settling.handed_over(state) if tracker.settling and not state.errors else state.errors
        arrays |= dict(zip(("center", "generators"), (errors or state.cuts.whole.errors).zonotope(), strict=True))  # type: ignore[union-attr]
        arrays |= {"box": state.cuts.whole.box} if state.cuts else {}
        arrays |= {
            "engine.key": _engine_key(tracker, state.spacing, state.lifted and state.lifted.step),
            **_flattened("engine", state),
        }
    for field in ("index", "time", "known", "radii", "present"):
        arrays[f"samples.{field}"] = np.array([getattr(sample, field) for sample in samples])
    return arrays


def state_from(
    arrays: Mapping[str, Any], tracker: Tracker, states: Indices
) -> tuple[RunState | None, Ends | None, list[Step]]:
    """The inverse of `state_arrays`, for a tracker that carries these `states` of the plant."""
    columns = (arrays[f"samples.{field}"] for field in ("index", "time", "known", "radii", "present"))
    samples = [Sample(int(k), float(t), *rest, bool(rest[2].all())) for k, t, *rest in zip(*columns, strict=True)]  # type: ignore[call-arg]
    own_w = [None if np.isnan(each).all() else (each[0], each[1]) for each in arrays.get("own_w", ())]
    steps = list(map(Step, samples[len(samples) - len(own_w) :], arrays.get("held", ()), own_w))
    if not np.array_equal(arrays.get("labels", ()), tracker.labels if isinstance(tracker, SuspectTracker) else ()):
        raise InputError("it was saved with another number of faulty_sensors. Resume it with that number.")
    if "faulty_since" in arrays and isinstance(tracker, SuspectTracker):
        return *_suspects_from(arrays, tracker, states, samples[0]), steps
    if "center" not in arrays:
        return None, None, steps

    spacing = (
        _rebuilt("engine.spacing", Spacing, arrays) if tracker.settling and "engine.settled.age" in arrays else None
    )
    with np.errstate(all="ignore"):
        key = _engine_key(tracker, spacing, float(arrays.get("engine.lifted.step", 0)))
        is_same = np.array_equal(arrays["states"], states) and str(arrays["engine.key"]) == key
    if is_same:
        state = _rebuilt("engine", RunState, arrays)._replace(latest=samples[0], spacing=spacing)
        if state.settled and tracker.settling:
            block = tracker.settling.engine(spacing).grid.kernel.block_with(max(state.settled.age - 1, 0))
            state = state._replace(settled=state.settled._replace(block=block))
        return state, Ends(*arrays["engine.ends"], arrays["alarms"]), steps  # type: ignore[call-arg]

    if not np.isin(states, arrays["states"]).all():
        raise InputError("it lacks states that this observer's targets need. Resume it with the targets that saved it.")
    rows = np.searchsorted(arrays["states"], states)
    center, generators = arrays["center"][rows], arrays["generators"][rows]
    box = Box(*arrays["box"][:, rows]) if "box" in arrays else Box.around(center, supports(generators))
    stretch = tracker.begin(samples[0], Start(center, generators, box))
    return stretch.state, stretch.ends.at(0)._replace(alarms=arrays["alarms"]), steps


def _suspects_from(
    arrays: Mapping[str, Any], tracker: SuspectTracker, states: Indices, latest: Sample
) -> tuple[RunState, Ends]:
    runs, bounds = {}, []
    for label, own_tracker in enumerate(tracker.trackers):
        prefix = f"label{label}."
        if own := {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}:
            run, ends, _ = state_from(own | {"states": arrays["states"]}, own_tracker, states)
            assert run is not None and ends is not None
            runs[label] = run
            bounds.append(ends[:2])
    hull = tracker.hull(Box(*np.swapaxes(bounds, 0, 1)[..., None]), np.ones((len(runs), 1), dtype=bool))
    return tracker.joined(latest, runs, arrays["faulty_since"]), Ends(*hull.part(np.s_[:, 0]), arrays["alarms"])


def _engine_key(tracker: Tracker, spacing: Spacing | None, lifted_step: float | None) -> str:
    """A digest of the observer's matrices and settings, which tells whether a saved engine state can be reused."""
    numbers = {"layout": _ENGINE_LAYOUT, "chooses": tracker.chooses_gains, "targets": str(tracker.targets.names)}
    numbers |= {"Z": tracker.targets.Z if tracker.targets.Z is not None else ()}
    numbers |= {"follows": tracker.follower is not None}
    if scheme := tracker.scheme:
        gain = scheme.stepwise.gain
        numbers |= {"method": str((scheme.method.name, vars(scheme.method))), "L": () if gain is None else gain}
        numbers |= {"step": scheme.plant.sample_time or 0.0, "settles": tracker.settling is not None}
    if spacing and tracker.settling:
        grid = tracker.settling.engine(spacing).grid
        numbers |= {"F": grid.dynamics.F, "R": grid.dynamics.R, "G": grid.dynamics.generators.matrix}
    if isinstance(tracker, LiftedTracker):
        found = tracker.lifts.at(lifted_step) if lifted_step else None
        numbers |= {"T": found[0].rows if found else ()}
    return _digest(numbers)


def _flattened(prefix: str, record: Any) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for name, value in record._asdict().items():
        if isinstance(value, Past):
            # Differences compress far better than the samples themselves.
            value = value._replace(
                samples=np.diff(value.samples, prepend=0),
                largest=value.largest[: len(value.largest) * (value.largest is not value.base)],
            )
        if name == "pieces":
            # All pieces share one array for each of their fields.
            pieces = [_flattened(f"{prefix}.{name}", piece) for piece in value]
            for key in pieces[0] if pieces else ():
                arrays[key] = np.concatenate([piece[key].ravel() for piece in pieces])
                arrays[f"{key}.shapes"] = [piece[key].shape for piece in pieces]
        elif value is not None and name in _RECORDS and isinstance(value, tuple):
            arrays |= _flattened(f"{prefix}.{name}", value)
        elif value is not None and name not in ("latest", "block", "preview"):
            arrays[f"{prefix}.{name}"] = value
    return arrays


def _rebuilt(prefix: str, kind: Any, arrays: Mapping[str, Any]) -> Any:
    fields: list[Any] = []
    for name in kind._fields:
        if (path := f"{prefix}.{name}") in arrays:
            value = np.array(arrays[path], order="C")
            fields.append(value if value.ndim else value.item())
        elif name == "pieces":
            fields.append(tuple(_rebuilt(path, Piece, piece) for piece in _apart(path, arrays)))
        else:
            is_there = name in _RECORDS and any(key.startswith(f"{path}.") for key in arrays)
            fields.append(_rebuilt(path, _RECORDS[name], arrays) if is_there else None)
    record = kind(*fields)
    if kind is Past:
        return record._replace(
            samples=np.cumsum(record.samples), largest=record.largest if record.largest.size else record.base
        )
    return record


def _apart(path: str, arrays: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Split the saved arrays that all pieces of a set share into one dict of arrays for each piece."""
    fields = {}
    for key in (key for key in arrays if key.startswith(path) and f"{key}.shapes" in arrays):
        shapes = arrays[f"{key}.shapes"]
        fields[key] = list(map(np.reshape, np.split(arrays[key], np.cumsum(shapes.prod(axis=1))[:-1]), shapes))
    return [dict(zip(fields, piece, strict=True)) for piece in zip(*fields.values(), strict=True)]


def _digest(arrays: Mapping[str, Any]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        digest.update(f"{name}{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
