"""The three files of an observer in C: its header, its source and a test program."""

import re
import textwrap
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ...arrays import Array
from ...disk import about, as_path, write_all
from ...display import listing
from ...errors import InputError, warn
from ...matrices import spectral_radius
from ...model.plant import Plant
from ...model.records.record import initial_box, noise_entry
from ...model.targets import Targets
from ...steps.lift import Motion
from .numbers import Code, Real, noise_box

# A file of such a name would hide the header that the code includes.
_HEADERS = ("math", "stdio", "features", "float", "limits", "stddef", "stdarg", "stdint", "stdlib", "string")
# These are spelt out in a comment. Without * ? and the backslash, no text can end one or join its lines.
_UNSAFE = re.compile(r"[^A-Za-z0-9 _.,:;()\[\]%+=^/-]")
# The test's record has so many samples, or fewer if the plant grows by more than this factor in them.
_SAMPLES, _FEWEST_SAMPLES, _MOST_GROWTH = 100, 3, 100.0
_SHOWN_STATES = 12
# A type is too coarse if its rounding widens some target by this share.
_TOO_COARSE = 0.25


def check_exportable(plant: Plant, name: Any) -> None:
    if plant.system is not None:
        raise InputError(
            "to_c needs a linear plant, but this one is nonlinear. Use start() in Python, or give a linear model with "
            "interval matrices."
        )
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name)):
        raise InputError(f"name must be a C identifier that starts with a letter, such as 'observer', but is {name!r}.")
    if name.lower() in _HEADERS:
        raise InputError(f"name is {name!r}, and {name}.h would hide a header of C's own. Choose another.")
    if plant.sample_time is None:
        raise InputError("to_c needs a sample time. Give the plant or the design a sample_time.")
    if not plant.outputs:
        raise InputError("to_c needs a plant with a sensor. Give C a row, even if it is never read.")
    noise_box(plant)
    initial_box(plant)


def warn_if_coarse(widening: Array, names: Sequence[str], real: Real) -> None:
    """Warn if the type's rounding adds much to some target's radius. `widening` has the share that it adds to each."""
    if coarse := [name for name, share in zip(names, widening, strict=True) if share > _TOO_COARSE]:
        remedy = "Use dtype='float64', or move" if real.suffix else "Move"
        factor = 1 + np.nanmax(widening)
        warn(
            f"{np.dtype(real.dtype).name} is too coarse for this plant: while the state is as large as in x0, rounding "
            f"may make the bounds on {listing(coarse)} up to {factor:.3g} times as wide. They still hold. {remedy} the "
            "states' origin nearer to where they work."
        )


def write_c(
    folder: Any, name: str, code: Code, plant: Plant, targets: Targets, real: Real, overwrite: bool
) -> list[Path]:
    numbers: dict[str, Any] = {
        "eps": np.finfo(real.dtype).eps,
        "tiny": real.tiny,
        "up": real.above(1 + real.error(2 * code.terms + 8)).item(),
    }
    shared = {"name": name, "version": version("observer-design"), "real": real.name, "suffix": real.suffix}
    prelude = _filled("prelude.c.in", shared | {key: real.literal(float(value)) for key, value in numbers.items()})
    texts = {
        f"{name}.h": _filled("header.h.in", shared | _header(name, code, plant, targets)),
        f"{name}.c": _filled(code.template, shared | code.fields | {"prelude": prelude}),
        f"{name}_test.c": _filled("test.c.in", shared | _record(name, code, plant, targets, real)),
    }
    paths = {as_path(folder) / file: text for file, text in texts.items()}
    with about(as_path(folder)):
        if not overwrite and (taken := [path.name for path in paths if path.exists() or path.is_symlink()]):
            raise InputError(f"it already has {listing(taken)}. Choose another folder or name, or give overwrite=True.")
        if any(path.exists() and not path.is_file() for path in paths):
            raise InputError("it has a folder with the name of one of the files. Choose another folder or name.")
        as_path(folder).mkdir(parents=True, exist_ok=True)
    write_all({path: partial(_write_text, text) for path, text in paths.items()})
    return list(paths)


def _write_text(text: str, path: Path) -> None:
    path.write_text(text, "ascii", newline="\n")


def _filled(template: str, fields: dict[str, Any]) -> str:
    return Template((files(__package__) / "templates" / template).read_text("ascii")).substitute(fields)


def _comment(lines: Sequence[str]) -> str:
    safe = (_UNSAFE.sub(lambda match: f"<U+{ord(match[0]):04X}>", line) for line in lines)
    return "\n".join(f" *   {part}" for line in safe for part in textwrap.wrap(line, 110, subsequent_indent="      "))


def _number(value: Any) -> str:
    """A number for the header, with every digit that it has."""
    return repr(float(value) + 0.0).removesuffix(".0")


def _header(name: str, code: Code, plant: Plant, targets: Targets) -> dict[str, Any]:
    model = []
    for letter in "ABCDGH" if len(plant.A) <= _SHOWN_STATES else "":
        for label, matrix in (
            (letter, getattr(plant, letter)),
            (f"radius of {letter}", getattr(plant, f"{letter}_radius")),
        ):
            if matrix.any() or label == letter:
                rows = "; ".join(" ".join(map(_number, row)) for row in matrix)
                model.append(f"{label} = [{rows}]" if matrix.any() else f"{label} = 0")

    def described(array: str, names: Sequence[str], what: str = "", bounds: Any = None) -> list[str]:
        lines = [
            f"{array}[{index}]  {signal}" + (f", in {plant.units[signal]}" if signal in plant.units else "")
            for index, signal in enumerate(names)
        ]
        return (
            [
                f"{line}{what} within [{_number(bounds.lower[i])}, {_number(bounds.upper[i])}]"
                for i, line in enumerate(lines)
            ]
            if bounds
            else lines
        )

    signals = described("x", plant.states, ", starts", plant.x0) + described("u", plant.inputs)
    signals += described("y", plant.outputs, ", with v", plant.v) + described(
        "w", ["disturbance"] * plant.G.shape[1], "", plant.w
    )
    signals += described("lower, upper", targets.names)
    aliases = [f"#define {name.upper()}_{flag} {value}\n" for flag, value in (("ALARM", 1), ("LOST", 2))]
    return {
        "method": _comment([code.method]),
        "equation": "x[k+1]" if plant.dt else "dx/dt",
        "sample_time": f"{_number(plant.sample_time)} units of time",
        "model": _comment(model or [f"It has {len(plant.A)} states, which is too many to show its matrices."]),
        "signals": _comment(signals),
        "members": Template(code.members).substitute(real=f"{name}_real"),
        "aliases": "".join(aliases) * (name != name.upper()),
        "sensors": len(plant.outputs),
        "inputs": len(plant.inputs),
        "targets": len(targets.names),
        "state_bytes": code.state_bytes,
        "stack_bytes": code.stack_bytes,
    }


def _record(name: str, code: Code, plant: Plant, targets: Targets, real: Real) -> dict[str, Any]:
    """The fields of the test program's template: a simulated record and its truth. The input is as large as w if
    that adds to it, and there are gaps if the code takes them."""
    motion, random, (center, radius) = Motion.of(plant), np.random.default_rng(0), noise_box(plant)
    growth, q = np.log(max(spectral_radius(motion.A), 1.0)), plant.G.shape[1]
    samples = int(np.clip(np.log(_MOST_GROWTH) / max(growth, 1e-9), _FEWEST_SAMPLES, _SAMPLES))
    noise = center + 0.999 * radius * random.choice([-1, 1], (samples, len(radius)))
    u = real.nearest(random.uniform(-1, 1, (samples, len(plant.inputs))) * (radius[:q] if plant._w_adds_to_u else 1e-3))
    x0, spread = initial_box(plant)
    x = [x0 + 0.999 * spread * random.choice([-1, 1], len(x0))]
    for k in range(samples - 1):
        x.append(motion.A @ x[-1] + motion.driven @ np.append(u[k], noise[k, :q]))
    outputs = x @ plant.C.T + u @ plant.D.T + noise[:, :q] @ plant.H.T
    y = x @ plant.C.T + u @ plant.D.T + noise @ noise_entry(plant).T
    y[(random.random(y.shape) < 0.1) & code.takes_gaps] = np.nan
    Z = np.eye(len(x0)) if targets.Z is None else targets.Z
    truth = x @ Z.T
    truth[:, list(targets.outputs)] = outputs[:, list(targets.outputs.values())]

    double, tolerance = Real.of("float64"), 1e-12 * np.abs(Z) @ np.abs(x).max(axis=0)
    tables = [
        real.declared(
            "READINGS", np.where(np.isnan(y), y, real.nearest(np.nan_to_num(y))), "SAMPLES", f"{name}_SENSORS"
        ),
        real.declared("INPUT", u, "SAMPLES", f"{name}_INPUTS" if plant.inputs else "1"),
        double.declared("TRUTH", truth, "SAMPLES", f"{name}_TARGETS", kind="double"),
        double.declared("TOLERANCE", tolerance, f"{name}_TARGETS", kind="double"),
    ]
    return {
        "samples": samples,
        "tables": "".join(tables),
        "wild": real.literal(float(np.finfo(real.dtype).max) / 16),
        "flag_if_missing": 0 if code.takes_gaps else f"{name}_LOST",
    }
