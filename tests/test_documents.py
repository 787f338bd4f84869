"""Every notebook and every example in the README and docs/ runs."""

import re
import shlex
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```$', re.MULTILINE)
# What sh, cmd and PowerShell do not all read alike.
SHELL_SYNTAX = re.compile(r"[&|;'`$#%*~<\\]")
CALL_TESTS = "\nfor name in [name for name in dir() if name.startswith('test_')]:\n    globals()[name]()\n"


def run_python(arguments, folder):
    """Run Python in the folder, expect no failure and no warning of ours, and return what it printed."""
    result = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True)
    errors = result.stderr.decode(errors="replace")
    assert result.returncode == 0, result.stdout.decode(errors="replace") + errors
    assert "observer_design" not in errors and "warning:" not in errors
    return result.stdout


def run_command(line, folder):
    """Do what any shell does with a command: gcc, a program in the folder, or observer-design with any "> FILE"."""
    command, _, target = line.partition(" > ")
    program, *arguments = shlex.split(command)
    if program != "observer-design":
        if not shutil.which("gcc"):
            pytest.skip("there is no gcc")
        subprocess.run([program if program == "gcc" else folder / program, *arguments], cwd=folder, check=True)
        return
    printed = run_python(["-m", "observer_design", *arguments], folder)
    if target:
        (folder / target).write_bytes(printed)


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=lambda p: p.name)
def test_the_examples_run(page, tmp_path):
    text = page.read_text("utf-8")
    blocks = BLOCK.findall(text)
    assert 2 * len(blocks) == text.count("```")
    scripts = {"python": "", "sh": "", "console": ""}  # The last is for set-up commands, which are not run here.
    for language, title, code in blocks:
        if title:
            (tmp_path / title).write_text(code, "utf-8")
        else:
            scripts[language] += code
    assert not SHELL_SYNTAX.search(scripts["sh"] + scripts["console"])
    strict = ["-W", "error::UserWarning", "-W", "ignore::DeprecationWarning"]
    # The code goes in as ASCII, which a command line takes in every locale.
    run_python([*strict, "-c", f"exec({scripts['python'] + CALL_TESTS!a})"], tmp_path)
    for line in scripts["sh"].splitlines():
        run_command(line, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r'(?:\]\(|src=")([\w./-]+)(?:#([\w-]+))?[)"]', page.read_text("utf-8")):
        assert (page.parent / target).is_file()
        if anchor:
            headings = re.findall(r"^#+ (.+)$", (page.parent / target).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


# On Windows, pyzmq warns that it adds a thread to the default event loop.
@pytest.mark.filterwarnings("ignore:Proactor event loop:RuntimeWarning")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebooks_run_and_are_stored_with_pictures(path, tmp_path, monkeypatch):
    def outputs():
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]

    def pictures():
        return sum("image/png" in output.get("data", {}) for output in outputs())

    notebook = nbformat.read(path, as_version=4)
    stored = pictures()
    assert all(output.get("name") != "stderr" for output in outputs())
    monkeypatch.delenv("MPLBACKEND")
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures() == stored > 0
