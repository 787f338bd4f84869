"""The safety terms: each piece of code that a guarantee needs, and what the code would be without it."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Term:
    """`code` stands once in the package's `file`. With `without` in its place, `test` must fail.

    docs/soundness/ derives the term under its `name`. If it shows that no input can make the term matter alone,
    `is_redundant` is set, and the test may pass.
    """

    name: str
    file: str
    code: str
    without: str
    test: str
    is_redundant: bool = False


def safety_terms() -> list[Term]:
    """Every term in the folder `terms`, which has a file for each layer."""
    terms = []
    for path in sorted((ROOT / "mutants" / "terms").glob("*.toml")):
        table = tomllib.loads(path.read_text("utf-8"))
        terms += [Term(name, **fields) for name, fields in table.items()]
    return terms
