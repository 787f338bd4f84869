"""Doubles as the constants of a C type, with a bound on what that loses."""

import textwrap
from typing import NamedTuple

import numpy as np

from ...arrays import Array, as_choice
from ...enclosures.rounding import round_up, rounding
from ...errors import InputError
from ...model.plant import Plant
from ...model.records.record import Record
from ...model.relevance import with_causes


class Real(NamedTuple):
    """A floating-point type of C. `tiny` covers thousands of results that are flushed to zero."""

    name: str
    dtype: type
    suffix: str
    tiny: float

    @classmethod
    def of(cls, dtype: object) -> "Real":
        is_type = isinstance(dtype, type | np.dtype)
        name = as_choice("dtype", np.dtype(dtype).name if is_type else dtype, ("float32", "float64"))  # type: ignore[call-overload]
        return (
            cls("float", np.float32, "f", 2.0**-100) if name == "float32" else cls("double", np.float64, "", 2.0**-960)
        )

    @property
    def size(self) -> int:
        return np.dtype(self.dtype).itemsize

    def error(self, roundings: float | Array) -> Array:
        """The relative error of so many roundings in a row."""
        first_order = np.multiply(roundings, float(np.finfo(self.dtype).eps) / 2)
        return first_order / (1 - first_order)

    def nearest(self, values: Array) -> Array:
        """Round doubles to this type. No result is subnormal, since a processor may take that for zero."""
        with np.errstate(over="ignore"):
            rounded = np.asarray(values).astype(self.dtype).astype(float)
        if not np.isfinite(rounded).all():
            raise InputError(
                f"The observer has a number that is too large for {self.name}. Use units in which the signals are "
                "nearer to 1, or dtype='float64'."
            )
        return np.where(np.abs(rounded) < np.finfo(self.dtype).tiny, 0.0, rounded)

    def above(self, bounds: Array) -> Array:
        """Round nonnegative bounds up to this type, also past the rounding of thousands of operations on doubles."""
        lifted = round_up(np.asarray(bounds), 2**14) * (1 + self.error(2))
        return np.where(lifted > 0, np.maximum(self.nearest(lifted), np.finfo(self.dtype).tiny), 0.0)

    def table(self, exact: Array, error: Array | float, roundings: float | Array) -> tuple[Array, Array]:
        """Round a matrix that is known to within an `error`, and return it with its **slop**.

        Times the magnitudes of a vector, the slop bounds the error of their product, if each term passes through so
        many roundings.
        """
        rounded = self.nearest(exact)
        return rounded, np.abs(exact - rounded) + error + self.error(roundings) * np.abs(rounded)

    def box(self, center: Array, radius: Array) -> tuple[Array, Array]:
        rounded = self.nearest(center)
        return rounded, self.above(radius + np.abs(center - rounded))

    def literal(self, value: float) -> str:
        """The shortest decimal that a compiler reads as this number."""
        if np.isnan(value):
            return "(real)NAN"
        return str(self.dtype(value + 0.0)) + self.suffix

    def declared(self, name: str, values: np.ndarray, *sizes: str, kind: str = "real") -> str:
        """A constant array with these sizes. C has no empty arrays, so a row without entries gets a zero."""

        def listed(row: Array, indent: str) -> str:
            entries = ", ".join(str(int(each)) if kind == "int" else self.literal(each) for each in row) or "0"
            return ("\n" + indent).join(textwrap.wrap(entries, 110, break_on_hyphens=False))

        rows = [listed(values, "    ")] if values.ndim == 1 else [f"{{{listed(row, '     ')}}}" for row in values]
        head = f"static const {kind} {name}{''.join(f'[{size}]' for size in sizes)}"
        return head + " = {\n    " + ",\n    ".join(rows) + "\n};\n"


class Code(NamedTuple):
    """All that is needed to write one kind of observer as C.

    That is its template with the `fields` for it, the `members` of its state, and its `method` in words. Its longest
    sum has so many `terms`.
    """

    template: str
    fields: dict[str, object]
    members: str
    method: str
    state_bytes: int
    stack_bytes: int
    terms: int
    takes_gaps: bool


def noise_box(plant: Plant) -> tuple[Array, Array]:
    """The centres and the radii of (w, v), which must be constant."""
    record = Record.live(plant)
    if not record.has_constant_bounds:
        raise InputError("C code needs constant bounds on w and v. Give the plant such bounds with replace(w=, v=).")
    sample = record.window(0, np.zeros(1))
    return sample.known[record.channels.uncertain, 0], sample.radii[:, 0]


def product_error(one: Array, other: Array) -> Array:
    """A bound on the rounding of a matrix product in doubles, and of one more sum."""
    return rounding(len(other) + 1) * np.abs(one) @ np.abs(other)


def widening(added: Array, steady_radii: Array, plant: Plant, Z: Array) -> Array:
    """What rounding adds to each target Z x, as a share of its steady radius.

    It is 0 for a target that w does not reach. That radius dies away, so any rounding would be many times as large.
    """
    is_reached = with_causes(plant.A.T, np.abs(plant.G) @ noise_box(plant)[1][: plant.G.shape[1]] > 0)
    counts = ((Z != 0) @ is_reached) & (steady_radii > 0)
    return np.divide(added, steady_radii, out=np.zeros(len(Z)), where=counts)
