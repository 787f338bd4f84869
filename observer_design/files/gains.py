"""The JSON that ``observer-design design --json`` prints and ``run --gain`` reads."""

import json
import math
import unicodedata
from pathlib import Path
from typing import Any

from ..arrays import Array, as_matrix
from ..design.gain.synthesis import GainDesign
from ..disk import about
from ..errors import InputError
from ..model.plant import Plant
from .reading import read_json

FORMAT_VERSION = 1


def design_json(plant: Plant, design: GainDesign) -> str:
    """A gain, with the names of its rows and columns."""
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


def refusal_json(alpha: float, reason: str, *, is_decided: bool) -> str:
    """Why there is no gain."""
    return _document(feasible=False if is_decided else None, alpha=alpha, reason=reason)


def _document(**fields: Any) -> str:
    entries = {"format_version": FORMAT_VERSION} | fields
    return "{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in entries.items()) + "\n}"


def read_gain(path: Path, plant: Plant) -> Array:
    """The gain in a file, checked against the plant."""
    with about(path):
        document = read_json(path)
        if not isinstance(document, dict) or "format_version" not in document:
            raise InputError("the file lacks format_version. Make it with: observer-design design PLANT_FILE --json")
        if isinstance(document["format_version"], str):
            raise InputError("format_version is text. Write the file's numbers without quotes.")
        if document["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"format_version is {repr(document['format_version'])[:20]}, and this release reads version "
                f"{FORMAT_VERSION}. Upgrade observer-design, or design the gain again."
            )
        if "L" not in document:
            raise InputError("the file holds no gain L. Omit --gain to use design_observer.")
        L = as_matrix("L", document["L"], *plant.C.T.shape)
        for kind in ("states", "outputs"):
            if kind in document and _spelling(document[kind]) != _spelling(getattr(plant, kind)):
                raise InputError(f"the gain is for a plant with other {kind}. Design it again for this one.")
        return L


def _spelling(names: Any) -> str:
    """The same text for names that differ only in how their accents are encoded."""
    return unicodedata.normalize("NFC", json.dumps(names, ensure_ascii=False))
