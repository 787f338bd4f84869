"""The JSON that ``observer-design design --json`` prints and ``--gain`` reads: a gain, or a lifted design."""

import json
import math
import unicodedata
from pathlib import Path
from typing import Any

from ..arrays import as_matrix, as_nonnegative
from ..design.gain.synthesis import GainDesign
from ..design.lifted.observer import MetzlerObserver
from ..disk import about
from ..display import listing
from ..errors import InputError
from ..model.plant import Plant, sampled_at
from ..model.relevance import needed_states
from ..model.targets import as_targets
from ..observers.observer import IntervalObserver
from ..steps.lift import Lift
from .reading import read_json

FORMAT_VERSION = 1
# A lifted design says so under "format", and has a version of its own.
_LIFTED, _LIFTED_VERSION = "observer-design lifted observer", 1


def design_json(plant: Plant, design: GainDesign) -> str:
    """The JSON text of a designed gain, with the names of its rows and columns."""
    return _document(
        feasible=True,
        alpha=design.alpha,
        decay_rate=design.decay_rate if math.isfinite(design.decay_rate) else None,
        method=design.method,
        solver=design.solver,
        states=plant.states,
        outputs=plant.outputs,
        L=design.L.tolist(),
        P=design.P.tolist(),
    )


def lifted_json(observer: MetzlerObserver) -> str:
    """The JSON text of a lifted design, for an observer of all states.

    Each float has all its digits, so that the proof holds again when the file is read.
    """
    plant, matrices = observer.plant, {name: getattr(observer, name).tolist() for name in "TMKRSP"}
    rate = observer.verification.decay_rate
    return _document(
        format=_LIFTED,
        format_version=_LIFTED_VERSION,
        feasible=True,
        alpha=observer.alpha,
        decay_rate=rate if math.isfinite(rate) else None,
        sample_time=plant.sample_time,
        states=plant.states,
        outputs=plant.outputs,
        **matrices,
    )


def refusal_json(alpha: float, reason: str, *, is_decided: bool) -> str:
    """The JSON text that says why no gain was designed, and whether it is decided that none exists."""
    return _document(feasible=False if is_decided else None, alpha=alpha, reason=reason)


def _document(**fields: Any) -> str:
    entries = {"format_version": FORMAT_VERSION} | fields
    return "{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in entries.items()) + "\n}"


def read_observer(path: Path, plant: Plant, targets: Any = None, method: str = "tightest") -> IntervalObserver:
    """The observer of the design in a file, which is checked against the plant. A plain gain gets this `method`."""
    IntervalObserver(plant, targets=targets)  # A fault in the targets is not the file's.
    with about(path):
        document = read_json(path)
        if not isinstance(document, dict) or "format_version" not in document:
            raise InputError("the file lacks format_version. Make it with: observer-design design PLANT_FILE --json")
        if isinstance(document["format_version"], str):
            raise InputError("format_version is text. Write the file's numbers without quotes.")
        is_lifted = "format" in document and "L" not in document
        if is_lifted and document["format"] != _LIFTED:
            raise InputError(
                "its format is not that of a design. Make it with: observer-design design PLANT_FILE --json"
            )
        if document["format_version"] != (version := _LIFTED_VERSION if is_lifted else FORMAT_VERSION):
            raise InputError(
                f"format_version is {repr(document['format_version'])[:20]}, and this release reads version "
                f"{version}. Upgrade observer-design, or design the gain again."
            )
        if not is_lifted and "L" not in document:
            raise InputError("the file holds no gain L. Omit --gain to use design_observer.")
        L = None if is_lifted else as_matrix("L", document["L"], *plant.C.T.shape)
        for kind in ("states", "outputs"):
            if kind in document and _spelling(document[kind]) != _spelling(getattr(plant, kind)):
                raise InputError(f"the gain is for a plant with other {kind}. Design it again for this one.")
        if is_lifted:
            return _lifted_observer(document, plant, targets)
    return IntervalObserver(plant, L, method=method, targets=targets)


def _lifted_observer(document: dict[str, Any], plant: Plant, targets: Any) -> MetzlerObserver:
    """Build the observer of a lifted design from its parsed JSON. It is proved afresh, so nothing rests on the file."""
    if missing := [key for key in (*"TMKRS", "alpha", "sample_time") if key not in document]:
        raise InputError(f"the file lacks {listing(missing)}. Design it again.")
    (sensors, n), T = plant.C.shape, as_matrix("T", document["T"], None, len(plant.A))
    shapes = {"M": (len(T), len(T)), "K": (len(T), sensors), "R": (n, len(T)), "S": (n, sensors)}
    M, K, R, S = (as_matrix(name, document[name], *shape) for name, shape in shapes.items())
    plant, Z = sampled_at(plant, document["sample_time"]), as_targets(targets, plant).Z
    if len(needed_states(plant, Z)) < n:
        raise InputError("the design is for all states, but these targets leave some out. Omit --targets.")
    R, S = (R, S) if Z is None else (Z @ R, Z @ S)
    lift = Lift(T, M, K, R, S, plant.sample_time)
    return MetzlerObserver(plant, targets, lift, as_nonnegative("alpha", document["alpha"]))


def _spelling(names: Any) -> str:
    """The same text for names that differ only in how their accents are encoded."""
    return unicodedata.normalize("NFC", json.dumps(names, ensure_ascii=False))
