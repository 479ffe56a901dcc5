import json
import os
from pathlib import Path

import pytest

import curekit
from tests.internals.outputs import plain, require_writable, runs


def fitted(model):
    return curekit.fit(example="melanoma", model=model)._run


@pytest.fixture(scope="module")
def earlier():
    return fitted("exponential")


@pytest.fixture(scope="module")
def later():
    return fitted("weibull")


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(params=["elsewhere", "inside"])
def folder(request, earlier, tmp_path, monkeypatch):
    """An earlier run. The working directory is not swapped, but has its files replaced."""
    runs.write_run(earlier, tmp_path / "run")
    (tmp_path / "run" / "report.html").write_text("of the earlier run")
    if request.param == "inside":
        monkeypatch.chdir(tmp_path / "run")
    return tmp_path / "run"


def test_an_earlier_run_is_replaced_whole(folder, later):
    folder.chmod(0o700)
    runs.write_run(later, folder)
    assert curekit.load(folder).to_dict() == plain(later.summary)
    assert set(contents(folder)) == {"run.json", *(f"{name}.parquet" for name in later.tables)}
    assert list(folder.parent.iterdir()) == [folder]
    assert folder.stat().st_mode & 0o777 == 0o700
    assert Path.cwd().exists()


@pytest.mark.parametrize("done", [False, True], ids=["before", "after"])
def test_an_interruption_at_any_move_leaves_the_earlier_run(folder, later, monkeypatch, done):
    before, rename, left = contents(folder.parent), Path.rename, 0

    def interrupted(source, destination):
        nonlocal left
        left -= 1
        if left or done:
            rename(source, destination)
        if not left:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "rename", interrupted)
    for moves in range(1, 14 if Path.cwd() == folder else 3):
        left = moves
        with pytest.raises(KeyboardInterrupt):
            runs.write_run(later, folder)
        assert contents(folder.parent) == before


def test_a_full_disk_leaves_the_earlier_run_and_no_new_one(folder, later, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    before = contents(folder.parent)
    monkeypatch.setattr(runs, "write_json", full)
    for place in (folder, folder.with_name("new")):
        with pytest.raises(curekit.InputError, match="No space left"):
            runs.write_run(later, place)
    assert contents(folder.parent) == before


@pytest.mark.parametrize("name", ["notes.txt", ".hidden", "replicates.parquet"])
def test_a_run_beside_other_files_is_not_replaced(folder, later, name):
    (folder / name).write_text("mine")
    before = contents(folder)
    with pytest.raises(curekit.InputError, match=f"holds '{name}'"):
        runs.write_run(later, folder)
    assert contents(folder) == before


def test_a_file_that_arrives_during_the_writing_is_kept(folder, later, monkeypatch):
    monkeypatch.setattr(runs, "write_json", lambda *_: (folder / "notes.txt").write_text("mine"))
    with pytest.raises(curekit.InputError, match="notes"):
        runs.write_run(later, folder)
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("data.parquet", "mine"),
        ("report.html", "mine"),
        ("run.json", '{"of": "another program"}'),
        ("run.json", json.dumps({"format_version": 1, "kind": "study"})),
        ("run.json", json.dumps({"format_version": 99, "kind": "fit", "tables": {}})),
    ],
)
def test_files_with_a_runs_names_are_not_taken_for_one(tmp_path, later, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(curekit.InputError, match="overwritten"):
        runs.write_run(later, tmp_path)
    assert contents(tmp_path) == {name: text.encode()}


def test_a_link_to_a_folder_stays_a_link(folder, later):
    link = folder.with_name("link")
    link.symlink_to(folder)
    runs.write_run(later, link)
    assert link.is_symlink()
    assert curekit.load(folder).to_dict() == plain(later.summary)


def test_the_check_makes_nothing_and_writing_makes_the_parents(tmp_path, later):
    require_writable(tmp_path / "a" / "b")
    assert not contents(tmp_path)
    runs.write_run(later, tmp_path / "a" / "b")
    assert (tmp_path / "a" / "b" / "run.json").is_file()


@pytest.mark.parametrize("place", ["file", "file/run", "x" * 300])
def test_an_impossible_place_is_refused(tmp_path, place):
    (tmp_path / "file").touch()
    with pytest.raises(curekit.InputError, match=r"is a file|cannot be written"):
        require_writable(tmp_path / place)


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() == 0, reason="root may write anywhere")
def test_a_place_without_permission_is_refused(tmp_path):
    (tmp_path / "closed").mkdir(0o500)
    with pytest.raises(curekit.InputError, match="cannot be written"):
        require_writable(tmp_path / "closed" / "run")
