"""Stopping, resuming, extending and guarding a study's folder."""

import gc
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
from attrs import evolve

import curekit
from curekit import StudyResult, study
from curekit_statistics.paper import Paper
from tests.cli.running import command
from tests.internals.studies import driver, make_plan, one_run, stored_rows
from tests.study.designs import GOMPERTZ, TOML, WEIBULL, power_family, small, wait_for


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the page would take most of these tests' time."""
    monkeypatch.setattr(StudyResult, "report", lambda self, path: path)


@pytest.fixture
def computed(monkeypatch):
    """The runs that are computed from now on."""
    runs, run_task = [], driver.run_task
    monkeypatch.setattr(driver, "run_task", lambda task: runs.extend(task.runs) or run_task(task))
    return runs


@pytest.fixture(scope="module")
def unbroken():
    return study(small(runs=4, keep_replicates=True), jobs=1)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP and SIGKILL")
@pytest.mark.slow
def test_a_killed_study_leaves_no_worker_or_lock_and_resumes_to_the_same_numbers(tmp_path):
    (tmp_path / "a.toml").write_text(TOML)
    out = tmp_path / "out"
    words = ["study", tmp_path / "a.toml", "--out", out, "--json"]
    program = [sys.executable, "-c", "from curekit._cli.main import main; main()"]
    arguments = [*program, *words, "--runs", "100000", "--jobs", "2"]
    with psutil.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as first:
        try:
            wait_for(lambda: list(out.glob("parts/runs-*")), "a part")
            first.suspend()
            assert "Another process is running" in command(*words).refusal
            workers = first.children()
        finally:
            first.kill()
    assert len(workers) >= 2
    wait_for(lambda: not any(map(alive, workers)), "the workers to end")

    shown = command("show", out, "--json")
    assert not shown.json["complete"] and "unfinished" in shown.err
    runs = int(curekit.load(out).runs.run.max()) + 2
    resumed = command(*words, "--runs", runs, "--jobs", 1)
    expected = study(tmp_path / "a.toml", runs=runs, jobs=1)
    assert resumed.json == expected.to_dict()
    assert f"{runs} of {runs} runs done" in resumed.err
    assert pd.read_parquet(out / "runs.parquet").equals(expected.runs)
    assert pd.read_parquet(out / "rejections.parquet").equals(expected.rejections)
    assert "Rejection rates" in (out / "report.html").read_text() and not (out / "parts").exists()
    assert "Rejection rates at the 5% level" in command("show", out).out


@pytest.mark.usefixtures("no_report")
@pytest.mark.slow
def test_a_kill_between_any_two_file_operations_changes_nothing(tmp_path, monkeypatch, unbroken):
    spec, out, moments = small(runs=2, keep_replicates=True), tmp_path / "out", []

    def copying_first(operation):
        def watched(path, *args, **keywords):
            if path.name.startswith(("runs", "replicates")):
                moments.append(shutil.copytree(out, tmp_path / str(len(moments))))
            return operation(path, *args, **keywords)

        return watched

    with monkeypatch.context() as patch:
        patch.setattr(stored_rows, "_merge_replicates", copying_first(stored_rows._merge_replicates))
        patch.setattr(stored_rows, "write_parquet", copying_first(stored_rows.write_parquet))
        patch.setattr(Path, "unlink", copying_first(Path.unlink))
        patch.setattr(driver, "_STACKED_RUNS", 1)
        study(spec, out, jobs=1)
    assert len(moments) >= 10
    for folder in moments:
        (folder / ".curekit-0.tmp").write_text("half")
        (folder / ".curekit-1.tmp" / "new").mkdir(parents=True)
        resumed = study(spec, folder, jobs=1)
        assert resumed.runs.equals(unbroken.runs.query("run <= 2"))
        assert resumed.replicates.equals(unbroken.replicates.query("run <= 2"))
        assert {path.name for path in folder.iterdir()} == {path.name for path in out.iterdir()}


@pytest.mark.usefixtures("no_report")
@pytest.mark.slow
def test_a_part_that_starts_with_a_failed_run_is_merged_once(tmp_path, monkeypatch):
    def killed_at_the_merge(path, table):
        if path.name == stored_rows.RUNS:
            raise KeyboardInterrupt
        write(path, table)

    def first_run_fails(task, drawn):
        if 1 in drawn:
            raise ValueError("No luck.")
        return analyse(task, drawn)

    spec, write, analyse = small(runs=16, keep_replicates=True), stored_rows.write_parquet, one_run._analyse
    monkeypatch.setattr(one_run, "_analyse", first_run_fails)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stored_rows, "write_parquet", killed_at_the_merge)
        study(spec, tmp_path, jobs=1)
    with pytest.raises(curekit.InputError, match="running or was killed"):
        _ = curekit.load(tmp_path).replicates
    assert len(study(spec, tmp_path, jobs=1).replicates) == 15 * 2 * 19


@pytest.mark.usefixtures("no_report")
def test_a_statistic_whose_verdict_changed_is_refused(tmp_path):
    class Mine(Paper):
        name = "mine"

    study(small(runs=1), tmp_path, statistic=Mine(), jobs=1)
    Mine.combine = lambda self, outcomes: evolve(Paper().combine(outcomes), p_bootstrap=0.0)
    with pytest.raises(curekit.InputError, match="the code of 'mine' has changed"):
        study(small(), tmp_path, statistic=Mine(), jobs=1)


@pytest.mark.usefixtures("no_report")
def test_runs_can_be_raised_and_lowered_and_none_is_computed_twice(tmp_path, unbroken, computed):
    spec = small(keep_replicates=True)
    first = study(spec, tmp_path, runs=2, jobs=1)
    assert study(spec, tmp_path, runs=4, jobs=1).replicates.equals(unbroken.replicates)
    lowered = study(spec, tmp_path, runs=2, jobs=1)
    assert lowered.means.equals(first.means) and "2 further runs are stored" in lowered.warnings[0]
    last = study(spec, tmp_path, runs=4, jobs=1)
    assert last.to_dict() == unbroken.to_dict()
    assert computed == [1, 2, 3, 4]
    assert last.seconds["cpu"] > first.seconds["cpu"] > 0


def test_ctrl_c_keeps_what_is_finished(tmp_path, monkeypatch):
    (tmp_path / "a.toml").write_text(TOML)
    run_task = driver.run_task

    def interrupted(task):
        if 24 in task.runs:
            raise KeyboardInterrupt
        return run_task(task)

    monkeypatch.setattr(driver, "run_task", interrupted)
    ended = command("study", tmp_path / "a.toml", "--out", tmp_path / "out", "--runs", 25, "--jobs", 1)
    assert ended.code == 130 and "the same command resumes" in ended.err
    assert set(pd.read_parquet(tmp_path / "out" / "runs.parquet").run) == set(range(1, 21))


@pytest.mark.parametrize("n", [8, 250])
def test_a_run_does_not_depend_on_the_others_in_its_stack(n, monkeypatch):
    design = small(runs=6, n=n, models=["weibull", "gompertz", "loglogistic"], follow_up={"rate": 1.0})
    stacked = study(design, jobs=1).runs
    monkeypatch.setattr(driver, "_STACKED_RUNS", 1)
    pd.testing.assert_frame_equal(stacked, study(design, jobs=1).runs, rtol=1e-6)
    assert (stacked.status == "failed").any() == (n == 8)


def test_a_run_that_raises_leaves_the_rest_of_its_stack_whole(monkeypatch):
    whole, describe = study(small(runs=4), jobs=1).runs, one_run._describe_run
    doomed = whole.events[whole.run == 3].iloc[0]

    def raising(task, group, *rest):
        return 1 / 0 if group.sample.events == doomed else describe(task, group, *rest)

    monkeypatch.setattr(one_run, "_describe_run", raising)
    rows, spared = study(small(runs=4), jobs=1).runs, whole.events != doomed
    assert spared.any() and rows.reason[~spared].str.startswith("ZeroDivisionError").all()
    pd.testing.assert_frame_equal(rows[spared], whole[spared], rtol=1e-6, check_dtype=False)


def tasks(plan, workers):
    nothing = driver.Holdings(stored_rows.runs_table([]), {"settings": plan.record()})
    return driver._tasks(plan, 1, nothing, lambda: workers)


def test_a_large_cluster_gets_longer_tasks():
    few, many = (next(tasks(make_plan("paper-1"), workers)).runs for workers in (2, 256))
    assert len(few) <= 20 and len(many) >= 80


def test_settings_advance_together():
    plan = make_plan(small(runs=1000, n=[50, 5000], truth=[WEIBULL, GOMPERTZ]))
    done = dict.fromkeys(plan.settings, 0)
    for task in tasks(plan, 2):
        done[task.setting] += len(task.runs)
        assert max(done.values()) - min(done.values()) <= 20
    assert set(done.values()) == {1000}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 6}, "seed was 5 and is now 6"),
        ({"replicates": 39}, "replicates was 19 and is now 39"),
        ({"models": ["weibull", "gamma"]}, "the setting 'W' .* models.gompertz is now missing"),
        ({"models": ["weibull", {"model": "gompertz", "label": "G"}]}, "models.G is new"),
        (
            {"truth": [WEIBULL | {"parameters": {"k": 2, "lam": 1.4}}]},
            "parameters.k was 2.6 and is now 2.* a new label",
        ),
        ({"follow_up": {"rate": 0.2, "label": "rate 0.1"}}, "follow_up.rate was 0.1"),
    ],
)
@pytest.mark.usefixtures("no_report")
def test_changed_settings_are_refused_by_name(tmp_path, unbroken, changes, message):
    unbroken.save(tmp_path / "out").joinpath(".lock").touch()
    before = contents(tmp_path)
    with pytest.raises(curekit.InputError, match=message):
        study(small(keep_replicates=True, **changes), tmp_path / "out")
    assert contents(tmp_path) == before


@pytest.mark.usefixtures("no_report")
def test_order_and_a_drawn_seed_do_not_stand_in_the_way(tmp_path, computed):
    first = study(small(seed=None, runs=1, truth=[WEIBULL, GOMPERTZ]), tmp_path, jobs=1)
    again = study(small(seed=None, runs=1, truth=[GOMPERTZ, WEIBULL], models="gompertz,weibull"), tmp_path)
    assert (again.seed, computed) == (first.seed, [1, 1])


@pytest.mark.usefixtures("no_report")
def test_a_family_whose_code_changed_is_refused_and_none_is_needed_to_open(tmp_path):
    study(small(runs=1, models=["weibull", power_family(2.0)]), tmp_path, jobs=1)
    study(small(runs=2, models=["weibull", power_family(2.0)]), tmp_path, jobs=1)
    with pytest.raises(curekit.InputError, match="the code of 'power' has changed"):
        study(small(runs=3, models=["weibull", power_family(2.1)]), tmp_path, jobs=1)
    assert set(curekit.load(tmp_path).rejections.test) == {"weibull", "power", "MJ"}


@pytest.mark.parametrize(
    ("name", "text"), [("notes.txt", "mine"), ("run.json", "mine"), ("run.json", '{"kind": "compare"}')]
)
def test_a_folder_with_anything_else_is_left_alone(tmp_path, unbroken, name, text):
    (tmp_path / name).write_text(text)
    for place in (tmp_path, tmp_path / name):
        with pytest.raises(curekit.InputError):
            study(small(), place)
        with pytest.raises(curekit.InputError):
            unbroken.save(place)
    assert contents(tmp_path) == {tmp_path / name: text.encode()}


@pytest.mark.usefixtures("no_report")
def test_a_saved_study_can_be_extended(tmp_path, unbroken):
    study(small(keep_replicates=True), jobs=1).save(tmp_path / "out")
    extended = study(small(keep_replicates=True), tmp_path / "out", runs=4, jobs=1)
    assert extended.replicates.equals(unbroken.replicates)


def test_without_a_folder_nothing_outlives_the_result(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = study(small(), runs=1, jobs=1)
    with pytest.raises(curekit.InputError, match="keep_replicates=True"):
        _ = result.replicates
    assert list(tmp_path.iterdir())
    del result
    gc.collect()
    assert not list(tmp_path.iterdir())


def cut_short(folder):
    (folder / "runs.parquet").write_bytes((folder / "runs.parquet").read_bytes()[:-50])


def other_table(folder):
    pd.DataFrame({"setting": [1.5]}).to_parquet(folder / "runs.parquet")


def edited(**changes):
    def edit(folder):
        (folder / "run.json").write_text(json.dumps(json.loads((folder / "run.json").read_text()) | changes))

    return edit


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (cut_short, "damaged: runs.parquet cannot be read"),
        (other_table, "not those of a study"),
        (edited(settings={"runs": 4}), "damaged: in run.json, grid is missing"),
        (edited(format_version=3), "Upgrade curekit"),
    ],
)
@pytest.mark.usefixtures("no_report")
def test_a_damaged_study_is_refused(tmp_path, unbroken, damage, message):
    damage(unbroken.save(tmp_path / "out"))
    assert message in command("show", tmp_path / "out").refusal
    with pytest.raises(curekit.InputError, match=message):
        study(small(keep_replicates=True), tmp_path / "out")
