"""The list of safety terms keeps up with the code, the tests and docs/soundness/."""

import pytest
from support import ROOT

from mutants import safety_terms

PAGES = (ROOT / "docs" / "soundness").glob("*.md")
DERIVATIONS = [line for page in PAGES for line in page.read_text("utf-8").splitlines()]


@pytest.mark.parametrize("term", safety_terms(), ids=lambda term: term.name)
def test_a_term_has_its_code_its_test_and_its_derivation(term):
    source = (ROOT / "observer_design" / term.file).read_text("utf-8")
    assert source.count(term.code) == 1
    if term.file.endswith(".py"):
        compile(source.replace(term.code, term.without), term.file, "exec")
    path, test = term.test.split("::")
    assert f"def {test}(" in (ROOT / path).read_text("utf-8")
    assert any(line.startswith(f"| {term.name} |") and f"`{test}`" in line for line in DERIVATIONS)
