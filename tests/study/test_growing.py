"""A stored study that is given more, or other labels, equals the same study run afresh."""

import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest

import curekit
from curekit import StudyResult, study
from tests.internals.studies import driver, resuming
from tests.study.designs import GOMPERTZ, WEIBULL, power_family, small

STORED = Path(__file__).parent.parent / "stored"
FIRST = small(runs=1, keep_replicates=True)
GROWN = FIRST | {"runs": 2, "truth": [GOMPERTZ, WEIBULL], "statistics": ["adjusted", "paper"]}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(StudyResult, "report", lambda self, path: path)


@pytest.fixture
def computed(monkeypatch):
    """The truth, size, run and statistic of whatever is computed from now on, to be stored or as a check."""
    found, run_task = [], driver.run_task

    def noted(task):
        setting, statistics = task.setting, task.method.statistics
        found.extend((setting.truth.label, setting.n, run, each.name) for run in task.runs for each in statistics)
        return run_task(task)

    for module in (driver, resuming):
        monkeypatch.setattr(module, "run_task", noted)
    return found


@pytest.fixture(scope="module")
def first():
    return study(FIRST, jobs=1)


@pytest.fixture(scope="module")
def grown():
    return study(GROWN, jobs=1)


def assert_same(result, fresh):
    for name in ("runs", "replicates", "rejections", "estimates"):
        pd.testing.assert_frame_equal(getattr(result, name), getattr(fresh, name), rtol=1e-6)
    assert (result.warnings, result.to_dict()["settings"]) == (fresh.warnings, fresh.to_dict()["settings"])


def test_a_truth_a_statistic_and_runs_are_added_at_once_and_only_they_are_computed(tmp_path, first, grown, computed):
    assert_same(study(GROWN, first.save(tmp_path), jobs=1), grown)
    everything = {(truth, 60, run, name) for truth in "GW" for run in (1, 2) for name in GROWN["statistics"]}
    assert sorted(computed) == sorted(everything - {("W", 60, 1, "paper")})


@pytest.mark.slow
def test_a_size_a_follow_up_and_a_scheme_are_added_before_the_stored_ones(tmp_path, first):
    spec = FIRST | {"n": [40, 60], "follow_up": [{"fixed": 3}, {"rate": 0.1}], "censoring": ["auto", "exponential"]}
    assert_same(study(spec, first.save(tmp_path), jobs=1), study(spec, jobs=1))


def test_without_kept_replicates_an_added_statistic_is_the_fresh_one_to_the_last_digit(tmp_path):
    study(small(runs=1), tmp_path, jobs=1)
    spec = small(runs=1, statistics=["adjusted", "paper"])
    assert study(spec, tmp_path, jobs=1).to_dict() == study(spec, jobs=1).to_dict()


def test_labels_are_swapped_and_alpha_is_changed_with_no_computing(tmp_path, grown, computed):
    truths, follow_up = [GOMPERTZ | {"label": "W"}, WEIBULL | {"label": "G"}], {"rate": 0.1, "label": "long"}
    spec = GROWN | {"truth": truths, "follow_up": follow_up, "alpha": 0.5, "statistics": ["paper", "adjusted"]}
    result = study(spec, grown.save(tmp_path), jobs=1)
    assert not computed
    assert_same(result, study(spec, jobs=1))
    assert pd.read_parquet(tmp_path / "runs.parquet").equals(result.runs)
    assert pd.read_parquet(tmp_path / "replicates.parquet").query("truth == 'W'")["j"].sum() == pytest.approx(
        grown.replicates.query("truth == 'G'")["j.paper"].sum()
    )


def test_what_leaves_the_file_is_set_aside_until_it_returns(tmp_path, first, grown, computed):
    fewer = study(FIRST, grown.save(tmp_path), jobs=1)
    assert fewer.rejections.equals(first.rejections) and len(fewer.replicates) == len(first.replicates)
    assert "the statistic 'adjusted'; the setting 'G' with n = 60" in fewer.warnings[1]
    with pytest.raises(curekit.InputError, match=r"'G' with n = 60 .* cure was 0\.3 and is now 0\.4"):
        study(FIRST | {"truth": [GOMPERTZ | {"cure": 0.4}]}, tmp_path, jobs=1)
    assert_same(study(GROWN, tmp_path, jobs=1), grown)
    assert not computed


def test_a_changed_truth_runs_beside_the_stored_one_under_a_new_label(tmp_path, first, computed):
    changed = WEIBULL | {"label": "V", "cure": 0.4}
    study(FIRST | {"truth": [changed]}, first.save(tmp_path), jobs=1)
    both = study(FIRST | {"truth": [WEIBULL, changed, WEIBULL | {"label": "twin"}]}, tmp_path, jobs=1)
    assert [label for label, *_ in computed] == ["V", "twin"] and list(both.counts["runs"]) == [1, 1, 1]


@pytest.mark.slow
def test_a_study_that_was_stopped_while_growing_takes_the_old_file_or_the_new(tmp_path, monkeypatch, first, grown):
    def stopped(task):
        if 2 in task.runs:
            raise KeyboardInterrupt
        return run_task(task)

    run_task = driver.run_task
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver, "run_task", stopped)
        patch.setattr(driver, "_STACKED_RUNS", 1)
        study(GROWN, first.save(tmp_path), jobs=1)
    assert "2 of 4 runs are done" in curekit.load(tmp_path).warnings[0]
    assert study(FIRST, tmp_path, jobs=1).rejections.equals(first.rejections)
    assert_same(study(GROWN, tmp_path, jobs=1), grown)


def test_a_study_of_release_1_grows_and_says_what_made_its_runs(tmp_path, grown):
    folder = shutil.copytree(STORED / "study-v1", tmp_path / "old")
    relabelled = study(FIRST | {"runs": 3, "truth": [WEIBULL | {"label": "old"}]}, folder, jobs=1)
    assert relabelled.to_dict()["versions"]["curekit"] == "0.1.0" and set(relabelled.replicates["truth"]) == {"old"}
    result = study(GROWN, folder, jobs=1)
    pd.testing.assert_frame_equal(result.rejections, grown.rejections)
    assert any("Some runs were made with curekit 0.1.0" in each for each in result.warnings)


def test_a_study_of_format_2_opens_and_gives_its_samples():
    stored, rows = curekit.load(STORED / "study-v2"), pd.read_parquet(STORED / "study-v2" / "runs.parquet")
    assert stored.complete and len(stored.replicates) == 3 * 2 * 19
    assert [stored.sample(0, run)["event"].sum() for run in (1, 2, 3)] == list(rows["events"][::2])


def test_a_study_whose_numbers_this_engine_does_not_give_is_kept_whole(tmp_path):
    folder = shutil.copytree(STORED / "study-v1", tmp_path / "old")
    rows = pd.read_parquet(folder / "runs.parquet")
    rows.assign(j=rows["j"] + 0.1).to_parquet(folder / "runs.parquet")
    before = curekit.load(folder).to_dict()
    with pytest.raises(curekit.InputError, match=r"was run under curekit 0\.1\.0.* left as it is"):
        study(FIRST | {"n": [60, 70]}, folder, jobs=1)
    assert curekit.load(folder).to_dict() == before


@pytest.mark.parametrize(
    "truth",
    [
        {"model": power_family(), "parameters": {"scale": 1.0}},
        {"covariates": {"age": {"uniform": [60, 85]}}, "life_table": {"rate": 3e-5, "slope": 0.095}, "unit": "years"},
        {"model": "weibull+weibull", "parameters": {"k[1]": 1, "lam[1]": 1, "k[2]": 2, "lam[2]": 2, "share[1]": 0.4}},
        {"model": [{"model": "exponential", "shift": 0.5, "parameters": {"rate": 1}}], "parameters": {}},
        {"follow_up": {"fixed": 4, "visits": {"every": 0.5}}, "entry": {"uniform": [0, 1]}, "link": "probit"},
    ],
)
@pytest.mark.usefixtures("only_the_fit")
def test_a_runs_sample_has_the_stored_fit(truth):
    result = study(small(replicates=0, models="exponential", n=[50, 70], truth=[WEIBULL | truth]), jobs=1)
    data = pickle.loads(pickle.dumps(result)).sample(1, 2)
    loglik = curekit.fit(data, model="exponential", **data.attrs["options"]).loglik
    assert [loglik] == pytest.approx(list(result.runs.query("n == 70 and run == 2")["loglik"]))


def test_a_sample_that_is_not_there_or_cannot_be_drawn_again_is_refused(tmp_path):
    truth = WEIBULL | {"model": power_family(), "parameters": {"scale": 1.0}}
    result = study(small(replicates=0, models="exponential", truth=[truth], follow_up={"fixed": 0.5}), tmp_path, jobs=1)
    loaded = curekit.load(tmp_path)
    assert loaded.sample(0, 1, families=power_family()).equals(result.sample(0, 1))
    for setting, run, families, message in (
        (1, 1, None, "`setting`"),
        (0, 0, None, "`run`"),
        (0, 1, None, "needs the family 'power'"),
        (0, 1, power_family(0.5), "the family 'power', .* has changed"),
    ):
        with pytest.raises(curekit.CurekitError, match=message):
            loaded.sample(setting, run, families=families)
