"""Say how a command read its files, so that a misreading shows."""

from fractions import Fraction
from pathlib import Path

from ..display import Table, listing
from ..files.logs import Log
from ..files.logs.cells import quoted
from ..files.plants import PlantFile
from ..model.plant import timing_text
from ..model.stamps import time_text, usual_step


def plant_report(path: Path | None, file: PlantFile) -> str:
    plant = file.plant
    timing = timing_text(plant)
    if file.time_unit != "seconds":
        timing += f", with time in {file.time_unit}"
    rows = [
        (kind, listing([name + _in(plant.units.get(name, "")) for name in getattr(plant, kind)]) or "none")
        for kind in ("states", "inputs", "outputs")
    ]
    if not plant.is_exact:
        rows.append(("uncertain", listing([name for name in "ABCDGH" if getattr(plant, f"{name}_radius").any()])))
    if file.source:
        rows.append(("read from", file.source))
    return Table(f"Plant {path or '(built in)'}: {timing}", rows).text()


def log_report(path: Path, log: Log, file: PlantFile, where: list[str]) -> str:
    first, last = (time_text(float(log.origin) + time) for time in log.t[[0, -1]])
    # The difference of the texts has none of the rounding that large stamps carry.
    length = float(Fraction(last) - Fraction(first)) if log.t[0] else log.t[-1]
    span = f"{len(log.t)} rows from {first} to {last}, a span of {length:.10g}"
    if step := usual_step(log.t, is_lower=True):
        span += f" in usual steps of {step:.4g}"
    time = listing([quoted(name) for name in log.time_columns]) + _in(log.time_unit)
    if log.time_factor != 1:
        time += f", times {log.time_factor:.10g}"
    rows = [("time", time), ("outputs", _pairs(file.plant.outputs, log.output_columns, log.units))]
    if file.plant.inputs:
        pairs = _pairs(file.plant.inputs, log.input_columns, log.units[len(log.output_columns) :])
        rows.append(("inputs", pairs or "taken as zero"))
    rest = {"not read": ", ".join(map(quoted, log.unread_columns)), "sheet": log.sheet, "rows with": listing(where)}
    rows += [(kind, text) for kind, text in rest.items() if text]
    note = f"{log.marked_rows} row(s) start with # or % but hold samples, and were read." if log.marked_rows else ""
    return Table(f"Log {path}: {span}", rows, note=note).text()


def passed_over_hint(log: Log) -> str:
    """Where else to look for the cause of an alarm, if anywhere."""
    parts = {"text": log.asides, "columns": [quoted(name) for name in log.unread_columns]}
    found = " and ".join(f"{kind} ({listing(places)})" for kind, places in parts.items() if places)
    return found and f"The log has {found} that the reader passed over. Look there for a unit, a scale or a clock."


def _pairs(signals: tuple[str, ...], columns: tuple[str, ...], units: tuple[str, ...]) -> str:
    read = zip(signals, columns, units, strict=False)
    return ", ".join(f"{signal} from {quoted(column)}{_in(unit)}" for signal, column, unit in read)


def _in(unit: str | None) -> str:
    return f" in {unit}" if unit else ""
