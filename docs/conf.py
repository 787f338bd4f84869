"""The site that `make site` builds. Its source folder is the repository, so links work there and here alike."""

import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import observer_design as od

project, release = "observer-design", od.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
templates_path = [str(Path(__file__).with_name("templates"))]
exclude_patterns = ["docs/templates"]
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
default_role = "py:obj"
autodoc_typehints, add_module_names = "none", False
numpydoc_show_class_members = False
myst_enable_extensions, myst_heading_anchors = ["dollarmath", "html_image"], 3
nb_execution_mode = "off"  # The tests run the notebooks, and `make notebooks` stores their outputs.

_CONTENTS = {
    "Guides": "docs/methods docs/intervals docs/widths docs/controller docs/c",
    "Notebooks": "notebooks/*",
    "Topics": "docs/inexact docs/measurements docs/logs docs/feasibility docs/files",
    "Reference": "docs/reference docs/api docs/guarantee docs/figures docs/soundness",
    "The project": "CHANGELOG CONTRIBUTING docs/architecture",
}
_DERIVATIONS = "enclosures steps nonlinear settled stepwise designs hindsight c"


def _full_names() -> dict[str, str]:
    """The public object that each short name means."""
    names = {name: f"observer_design.{name}" for name in od.__all__}
    names |= {name: f"observer_design.examples.{name}" for name in od.examples.__all__}
    for kind in (od.DesignedObserver, od.Bounds, od.RunningObserver, od.IntervalObserver, od.Plant):
        methods = [name for name, each in vars(kind).items() if inspect.isfunction(each) and name[0] != "_"]
        names |= {name: f"observer_design.{kind.__name__}.{name}" for name in methods if name != "contains"}
    return names


def _toctree(pages: list[str], caption: str = "") -> str:
    return "\n".join(
        ["\n```{toctree}", ":hidden:", ":glob:", f":caption: {caption}" * bool(caption), "", *pages, "```\n"]
    )


def _prepare_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Add what would clutter the plain Markdown: the tables of contents, and the file names above code."""
    source[0] = re.sub(r'(?m)^```(\w+) title="(.+)"$', r"```{code-block} \1\n:caption: \2", source[0])
    if name == "README":
        source[0] += "".join(_toctree(pages.split(), caption) for caption, pages in _CONTENTS.items())
    if name == "docs/soundness":
        source[0] += _toctree([f"soundness/{page}" for page in _DERIVATIONS.split()])


def _keep_bars(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]) -> None:
    """reStructuredText would take |M| for a substitution."""
    lines[:] = [line if ">>>" in line else line.replace("|", "∣") for line in lines]


def _link_names(app: Sphinx, page: nodes.document) -> None:
    """In the guides, a public name in backticks leads to its page."""
    names = _full_names()
    for code in list(page.findall(nodes.literal)):
        target = names.get(code.astext().removesuffix("()"))
        if target and not isinstance(code.parent, pending_xref | nodes.reference | nodes.title):
            code.replace_self(pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=target))


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _prepare_page)
    app.connect("autodoc-process-docstring", _keep_bars)
    app.connect("doctree-read", _link_names)
    app.connect("build-finished", _add_index)
