"""Other people's machines. Where the platform is not at hand, a stand-in does what it is known to do."""

import errno
import io
import os
import subprocess
import sys
import tempfile
import types
from collections import Counter
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest
import typer.core
from attrs import evolve

import curekit
from curekit import StudyResult, study
from tests.cli.running import command
from tests.internals.interface import main
from tests.internals.studies import resuming
from tests.study.designs import small

FIT = ["fit", "--example", "melanoma", "--models", "weibull"]


@pytest.fixture(autouse=True)
def _without_reports(monkeypatch):
    """Drawing the pages would take most of these tests' time."""
    monkeypatch.setattr(StudyResult, "report", lambda self, path: path)
    monkeypatch.setattr(curekit.FitResult, "report", lambda self, path: path)


@pytest.fixture(scope="module")
def fitted():
    return curekit.fit(example="melanoma", model="weibull")


def windows(**changes):
    """The module os, as the one module that is given it would see it on Windows."""
    return types.SimpleNamespace(**{**vars(os), "name": "nt", **changes})


def litter(folder):
    """What Finder, Explorer, Dolphin, a foreign disk and Jupyter leave in a folder that someone looks into."""
    names = [".DS_Store", "Thumbs.db", "Desktop.ini", ".directory", "._run.json", ".ipynb_checkpoints/run.json"]
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("theirs")
    return [folder / name for name in names]


def test_a_file_managers_files_neither_block_a_run_nor_are_lost(tmp_path, fitted):
    theirs = litter(tmp_path)
    curekit.fit(example="melanoma", model="exponential").save(tmp_path)
    fitted.save(tmp_path)
    assert curekit.load(tmp_path).to_dict() == fitted.to_dict()
    assert all(path.read_text() == "theirs" for path in theirs)


def test_a_file_managers_files_do_not_block_a_study(tmp_path):
    spec, out = small(keep_replicates=True), tmp_path / "out"
    theirs = litter(out)
    study(spec, out, runs=1, jobs=1)
    litter(out / "parts")
    litter(tmp_path / "copy")
    study(spec, out, jobs=1).save(tmp_path / "copy")
    assert set(curekit.load(tmp_path / "copy").replicates["run"]) == {1, 2}
    assert all(path.exists() for path in theirs)


@pytest.fixture
def closed(tmp_path, monkeypatch):
    """A folder whose access list forbids new entries. On Windows os.access does not see that."""
    folder, refusals = tmp_path / "closed", Counter()
    (folder / "open").mkdir(parents=True)

    def guarded(make):
        def attempt(path, *args, **keywords):
            if Path(path).parent == folder and not os.path.lexists(path):
                refusals.update([make])
                assert refusals.total() < 10, "It goes on trying."
                raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return make(path, *args, **keywords)

        return attempt

    monkeypatch.setattr(os, "mkdir", guarded(os.mkdir))
    monkeypatch.setattr(os, "open", guarded(os.open))
    monkeypatch.setattr(tempfile, "_os", windows(O_TEMPORARY=0))
    monkeypatch.setattr(tempfile, "TemporaryFile", tempfile.NamedTemporaryFile)
    return folder


def test_a_closed_folder_is_refused_at_once(closed):
    assert "Access is denied" in command(*FIT, "--out", closed / "run").refusal


def test_an_open_folder_within_a_closed_one_takes_a_run(closed, fitted):
    fitted.save(closed / "open")
    assert curekit.load(closed / "open").to_dict() == fitted.to_dict()


def test_a_closed_folder_is_not_blamed_on_another_study(closed, monkeypatch):
    def denial_taken_for_a_holder(lock):
        raise filelock.Timeout(lock.lock_file)

    (closed / "open").rmdir()
    monkeypatch.setattr(filelock.FileLock, "acquire", denial_taken_for_a_holder)
    with pytest.raises(curekit.InputError, match="Access is denied"):
        study(small(), closed)


def hold_files(monkeypatch, attempts):
    """A scanner, which has each file open for the first `attempts` to move or delete it."""
    tried = Counter()

    def held(operation):
        def attempt(path, *args, **keywords):
            tried.update([key := (operation, str(path), *map(str, args))])
            if tried[key] <= attempts:
                raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))
            return operation(path, *args, **keywords)

        return attempt

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(Path, name, held(getattr(Path, name)))
    monkeypatch.setattr("time.sleep", lambda seconds: None)


def test_a_scanner_is_waited_for(tmp_path, monkeypatch, fitted):
    expected = study(small(keep_replicates=True), jobs=1)
    hold_files(monkeypatch, 2)
    for runs in (1, 2):
        fitted.save(tmp_path / "run")
        result = study(small(keep_replicates=True), tmp_path / "study", runs=runs, jobs=1)
    assert curekit.load(tmp_path / "run").to_dict() == fitted.to_dict()
    assert result.replicates.equals(expected.replicates)
    assert not [*tmp_path.rglob("*.tmp"), *tmp_path.rglob("parts")]


def test_a_file_that_stays_held_is_named_and_kept(tmp_path, monkeypatch, fitted):
    fitted.save(tmp_path / "run")
    (tmp_path / "open.csv").write_text("old")
    hold_files(monkeypatch, float("inf"))
    refusal = command("predict", tmp_path / "run", "--out", tmp_path / "open.csv", "--force").refusal
    assert "open.csv' cannot be written" in refusal and "Close any program" in refusal
    assert (tmp_path / "open.csv").read_text() == "old"


def test_arguments_arrive_as_they_were_typed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("sex-and-ulcer").touch()
    monkeypatch.setattr(typer.core, "os", windows())
    monkeypatch.setattr(sys, "argv", ["curekit", *FIT, "--cure", "sex*ulcer"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert capsys.readouterr().out == command(*FIT, "--cure", "sex*ulcer").out


def test_a_path_may_start_at_home_where_no_shell_expands_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    for words in (
        ["simulate", "exponential:nocure", "--parameters", "rate=1", "--n", 30, "--out", "~/data.csv"],
        ["fit", "~/data.csv", "--models", "exponential:nocure", "--out", "~/run"],
        ["predict", "~/run", "--out", "~/table.csv"],
        ["plugins", "new", "mine", "--out", "~/mine"],
    ):
        assert command(*words).code == 0
    assert {path.name for path in tmp_path.iterdir()} == {"data.csv", "run", "table.csv", "mine"}


def ending_with_a_failed_stream(monkeypatch, name, code, words):
    class Failed(io.TextIOWrapper):
        def write(self, text):
            super().write(text)
            raise OSError(code, os.strerror(code))

    with Failed(io.FileIO(os.devnull, "w"), "utf-8") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, name, stream)
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, words)))
    return ended.value.code


@pytest.mark.parametrize("name", ["stdout", "stderr"])
def test_a_pipe_that_windows_has_closed_stops_nothing(tmp_path, monkeypatch, name):
    compare = ["compare", "--example", "melanoma", "--replicates", 19, "--jobs", 1, "--out", tmp_path]
    for words in (compare, ["--help"], ["--version"]):
        assert ending_with_a_failed_stream(monkeypatch, name, errno.EINVAL, words) == 0
    assert curekit.load(tmp_path).selected


def test_results_that_are_lost_to_a_full_disk_are_an_error(monkeypatch, capsys):
    assert ending_with_a_failed_stream(monkeypatch, "stdout", errno.ENOSPC, FIT) == 2
    assert "cannot be written to standard output" in capsys.readouterr().err


@pytest.mark.parametrize("level", ["São Paulo", "Sao Paulo"])
def test_excel_reads_our_accents_and_plain_files_get_no_mark(tmp_path, level):
    def as_excel_reads(path):
        marked = path.read_bytes().startswith(b"\xef\xbb\xbf")
        assert marked != level.isascii()
        return pd.read_csv(path, encoding="utf-8-sig" if marked else "cp1252")

    data, run, table = tmp_path / "data.csv", tmp_path / "run", tmp_path / "table.csv"
    truth = ["exponential:nocure", "--parameters", "rate=1", "--n", 60, "--seed", 1]
    command("simulate", *truth, "--covariates", f'city={{levels={{"{level}"=0.5,Rio=0.5}}}}', "--out", data)
    command("fit", data, "--models", "exponential:nocure", "--by", "city", "--out", run)
    command("predict", run, "--out", table)
    assert set(as_excel_reads(data)["city"]) == set(as_excel_reads(table)["group"]) == {level, "Rio"}


def upgrade(monkeypatch, library):
    versions = resuming.versions
    monkeypatch.setattr(resuming, "versions", lambda *used: evolve(versions(*used), **{library.lower(): "99.0"}))


@pytest.mark.parametrize("library", ["NumPy", "SciPy"])
@pytest.mark.slow
def test_a_study_resumes_under_a_library_that_draws_alike_and_remembers_both(tmp_path, monkeypatch, library):
    earlier = f"{library} {study(small(runs=1), tmp_path, jobs=1).to_dict()['versions'][library.lower()]}"
    upgrade(monkeypatch, library)
    study(small(runs=2), tmp_path, jobs=1)
    versions = study(small(runs=3), tmp_path, jobs=1).to_dict()["versions"]
    assert (versions[library.lower()], versions["earlier"]) == ("99.0", [earlier])


def test_a_study_is_refused_under_a_numpy_that_draws_any_setting_otherwise(tmp_path, monkeypatch):
    class Changed(np.random.Generator):
        def uniform(self, low, high, size):
            return low + high - super().uniform(low, high, size)

    spec = small(follow_up=[{"rate": 0.1}, {"uniform": [1, 3]}])
    before = study(spec, tmp_path, runs=1, jobs=1).to_dict()
    upgrade(monkeypatch, "NumPy")
    monkeypatch.setattr(np.random, "default_rng", lambda seed: Changed(np.random.PCG64(seed)))
    with pytest.raises(curekit.InputError, match=f"NumPy {np.__version__}.*NumPy 99.0"):
        study(spec, tmp_path, jobs=1)
    assert curekit.load(tmp_path).to_dict() == before


SLIM = """
import os, sys, time
from contextlib import suppress
from importlib.metadata import requires

if sys.argv[1] == "finishes" or not any(each.startswith("psutil") for each in requires("curekit")):
    sys.modules["psutil"] = None
from curekit import CurekitError
from curekit._parallel.opening import open_pool

with suppress(CurekitError), open_pool(2) as pool:
    if sys.argv[1] == "finishes":
        list(pool.map(abs, range(20)))
    elif sys.argv[1] == "leaves":
        next(pool.map(time.sleep, [0, *[600] * 20]))
    else:
        list(pool.map(lambda seconds: time.sleep(seconds) if seconds else os._exit(1), [0, 600]))
"""


@pytest.mark.parametrize("ending", ["finishes", "leaves", "crashes"])
def test_workers_end_in_a_container_that_has_only_what_curekit_requires(ending):
    """No program is on the PATH, so there is no pgrep. The limit only keeps a broken test from hanging."""
    ended = subprocess.run(
        [sys.executable, "-c", SLIM, ending], env=os.environ | {"PATH": ""}, capture_output=True, text=True, timeout=120
    )
    assert (ended.returncode, ended.stderr) == (0, "")
