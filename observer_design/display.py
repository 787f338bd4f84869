"""Small tables for a terminal and a notebook, and the progress bar."""

import html
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

_MOST_ROWS = 60
# How to spell the symbols of the equations where standard output cannot show them.
_PLAIN = {"ψ": "psi", "α": "alpha", "−": "-", "±": "+/-", "≺": "<", "≻": ">", "≤": "<=", "≥": ">=", "ᵀ": "'", "·": "*"}
_PLAIN |= {"²": "^2", "×": "x", "≈": "~", "µ": "u", "μ": "u"}


def printable(text: str) -> str:
    """The text as standard output can take it. A Windows console or a pipe may have few characters."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for letter in set(text) if not text.isascii() else ():
        try:
            letter.encode(encoding)
        except UnicodeEncodeError:
            text = text.replace(letter, _PLAIN.get(letter) or ascii(letter)[1:-1])
    return text


@dataclass(frozen=True)
class Table:
    """A title, rows of text under an optional header, and a closing note."""

    title: str
    rows: Sequence[Sequence[str]] = ()
    header: Sequence[str] = ()
    note: str = ""

    def _shown(self) -> list[Sequence[str]]:
        hidden = len(self.rows) - _MOST_ROWS
        if hidden <= 0:
            return list(self.rows)
        empty_cells = [""] * (len(self.rows[0]) - 1)
        return [*self.rows[:_MOST_ROWS], [f"and {hidden} more", *empty_cells]]

    def text(self) -> str:
        rows = self._shown()
        if self.header:
            rows.insert(0, self.header)
        rows = [list(map(printable, row)) for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if self.note:
            lines.append(self.note)
        return printable("\n".join([self.title, *lines]))

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)

        rows = [row("td", cells) for cells in self._shown()]
        if self.header:
            rows.insert(0, row("th", self.header))
        body = "".join(f"<tr>{cells}</tr>" for cells in rows)
        note = f'<p style="white-space:pre-line">{html.escape(self.note)}</p>' if self.note else ""
        # The classes keep a notebook from typesetting names with dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(self.title)}</b>'
            f"<table>{body}</table>{note}</div>"
        )


class Tabular:
    """Gives a result its terminal and notebook form from one table."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def yes_no(value: bool) -> str:
    return "yes" if value else "no"


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names as a phrase: "a, b and c"."""
    shown = list(names[:most])
    if len(names) > most:
        shown.append(f"{len(names) - most} more")
    all_but_last = ", ".join(shown[:-1])
    return " and ".join(filter(None, [all_but_last, *shown[-1:]]))


@contextmanager
def progress_bar(total: int, description: str, unit: str, wanted: bool | None) -> Iterator[Any]:
    """Yield a function that counts finished work. Unasked, only a person who waits sees a bar."""
    in_notebook = "ipykernel" in sys.modules
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    is_shown = (in_notebook or in_terminal) if wanted is None else wanted
    if not is_shown:
        yield lambda done: None
        return
    from tqdm import tqdm

    # A bar that was not asked for appears only after a second, and leaves no trace. A notebook shows stderr in red.
    with tqdm(
        total=total,
        desc=description,
        unit=unit,
        unit_scale=total > 9999,
        delay=0 if wanted else 1,
        leave=bool(wanted),
        file=sys.stdout if in_notebook else sys.stderr,
    ) as bar:
        yield bar.update
