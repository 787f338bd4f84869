"""A file that cannot be replaced gives a clear error, and leaves nothing behind."""

import os
import stat
from pathlib import Path

import pytest

import observer_design as od
from observer_design.disk import write_all
from observer_design.files.writing import check_outputs


def test_a_read_only_result_under_the_rules_of_windows(tmp_path, monkeypatch):
    """There, a file that is read-only can be neither replaced nor deleted."""
    replace, unlink = Path.replace, Path.unlink

    def check(path):
        if path.exists() and not path.stat().st_mode & stat.S_IWUSR:
            raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", lambda draft, target: check(target) or replace(draft, target))
    monkeypatch.setattr(Path, "unlink", lambda path, **options: check(path) or unlink(path, **options))
    result = tmp_path / "bounds.csv"
    result.write_bytes(b"old")
    result.chmod(stat.S_IRUSR)
    with pytest.raises(od.InputError, match="bounds.csv.*read-only, or open in another program"):
        write_all({result: lambda draft: draft.write_bytes(b"new")})
    assert list(tmp_path.iterdir()) == [result] and result.read_bytes() == b"old"


def test_two_new_outputs_that_differ_only_in_letter_case_on_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "normcase", lambda path: os.fspath(path).lower())
    with pytest.raises(od.InputError, match="would overwrite"):
        check_outputs([tmp_path / "result.png", tmp_path / "RESULT.png"], [])
