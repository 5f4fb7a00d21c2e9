import os
import stat
from pathlib import Path

import pytest

from surgeline import SurgelineError
from surgeline.atomic import check_targets, write_file

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs the modes and links of POSIX")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old.csv").write_text("old")


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_a_replaced_file_keeps_its_permissions_and_a_link_stays_a_link(mode):
    Path("old.csv").chmod(mode)
    Path("link.csv").symlink_to("old.csv")
    write_file("link.csv", "new")
    assert Path("link.csv").is_symlink()
    assert Path("old.csv").read_text() == "new"
    assert stat.S_IMODE(Path("old.csv").stat().st_mode) == mode


def test_a_missing_folder_is_made_by_the_writing_and_not_by_the_check():
    check_targets(["a/b/new.csv"])
    assert os.listdir() == ["old.csv"]
    write_file("a/b/new.csv", "new")
    assert Path("a/b/new.csv").read_text() == "new"


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        (["old.csv/a/b.csv"], r"old\.csv is a file, not a folder"),
        (["x" * 300], "too long"),
        (["loop"], "symbolic links"),
        (["a", "a/b.csv"], "also the folder of another output"),
        (["a.csv", "./a.csv"], "Two outputs"),
    ],
)
def test_names_that_cannot_be_written_are_refused(targets, message):
    Path("loop").symlink_to("loop")
    with pytest.raises(SurgelineError, match=message):
        check_targets(targets)


def test_a_folder_that_takes_no_file_is_refused(monkeypatch):
    # An administrator may write anywhere, so the refusal is played.
    def refuse(self):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(SurgelineError, match=r"a/new\.csv: no file can be made in .*Permission denied"):
        check_targets(["a/new.csv"])


def test_a_read_only_file_is_not_replaced(monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    with pytest.raises(SurgelineError, match="it is read-only"):
        write_file("old.csv", "new")
    assert Path("old.csv").read_text() == "old"
