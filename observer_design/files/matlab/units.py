"""The units of a MAT file's signals: a struct or cell array `units`, and a model's InputUnit and the like."""

import re
from typing import Any

from ...errors import InputError
from .location import Location
from .workspace import Workspace, name_of, parent_of, shown, unreadable

_UNITS = re.compile(r"(.*)/units(?:/([^/]+))?", re.IGNORECASE)
_MODEL_UNITS = re.compile(r"(state|input|output)units?_?", re.IGNORECASE)
_LETTERS = {"states": "x", "inputs": "u", "outputs": "y"}


def is_unit_path(path: str) -> bool:
    return bool(_UNITS.fullmatch(path))


def read_units(workspace: Workspace, location: Location, entries: dict[str, Any], doubts: list[str]) -> dict[str, str]:
    """The units by signal name, for the plant with these entries. What cannot be read is added to the doubts."""
    units: dict[str, str] = {}
    for path, value in workspace.arrays.items():
        is_text = value.dtype.kind == "U" and not unreadable(value)
        texts = [text.strip() for text in value.ravel().tolist()] if is_text else []
        pairs: list[tuple[str, str]] = []
        if (kind := _MODEL_UNITS.fullmatch(name_of(path))) and location.is_own(path):
            key = f"{kind[1].lower()}s"
            names = entries.get(key) or [f"{_LETTERS[key]}[{index}]" for index in range(len(texts))]
            if any(texts) and len(texts) != len(names):
                raise InputError(f"{shown(path)} must hold {len(names)} unit(s). Give one for each of the {key}.")
            pairs = list(zip(names, texts, strict=False))
        elif (match := _UNITS.fullmatch(path)) and (not match[1] or location.is_near(parent_of(path) + "/")):
            texts = [match[2], *texts] if match[2] else texts
            if texts and len(texts) % 2 == 0:
                pairs = list(zip(texts[::2], texts[1::2], strict=True))
            elif value.size:
                doubts.append(f"{shown(path)} was not read. Give each signal's unit as text, as in units.level = 'cm'.")
        for name, unit in pairs:
            if unit and units.setdefault(name, unit) != unit:
                raise InputError(f"{name} has the units {units[name]} and {unit}. Keep one.")
    return units
