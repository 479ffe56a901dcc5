"""Rescoring gives what a fresh run with that statistic gives, and leaves what was stored as it is."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from attrs import evolve

import curekit
from curekit import StudyResult, compare, rescore, study
from curekit_statistics.paper import Paper
from tests.cli.running import command
from tests.internals.engine import fitting
from tests.structures.cases import Binomial
from tests.study.designs import power_family, small

pytestmark = pytest.mark.usefixtures("only_the_fit")

STORED = Path(__file__).parent.parent / "stored"
TRUTH = {"model": "weibull", "parameters": {"k": 1.5, "lam": 0.7}, "cure": 0.3, "follow_up": {"uniform": [2, 6]}}
STAGE = {"levels": {"early": 0.5, "late": 0.5}}
ARM = {"covariates": {"arm": {"binary": 0.5}, "year": {"normal": [2000, 1]}, "stage": STAGE}}
CAUSES = {"model": "weibull+exponential", "parameters": {"k[1]": 1.5, "lam[1]": 0.5, "rate[2]": 2, "share[1]": 0.4}}
MORTAL = {"covariates": {"age": {"uniform": [60, 85]}}, "life_table": {"rate": 3e-5, "slope": 0.095}, "unit": "years"}
KINDS = {
    "covariates": (ARM, {"cure": "year", "latency": "C(arm) + stage", "link": "probit", "fixed": {"k": 1.5}}),
    "causes": (CAUSES, {"models": "weibull,exponential"}),
    "groups, rounding and entry": (ARM | {"resolution": 0.25, "entry": {"uniform": [0, 1]}}, {"by": "arm"}),
    "visits and a life table": (MORTAL | {"follow_up": {"fixed": 6, "visits": {"every": 0.5}}}, {}),
    "no cure": ({"cure": 0}, {"models": "weibull,exponential:nonmixture"}),
    "counts": ({"n": 5000}, {}),
    "no replicates": ({}, {"models": ["weibull", {"model": "weibull", "label": "twin"}, "cox"]}),
}
QUICK = ("covariates", "causes")


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    for result in (StudyResult, curekit.FitResult):
        monkeypatch.setattr(result, "report", lambda self, path: path)


@pytest.fixture
def refitted(monkeypatch):
    """The number of replicates in each block that is searched from now on."""
    sizes, conclude = [], fitting.conclude

    def noted(*arguments):
        block = conclude(*arguments)
        sizes.append(len(block.loglik))
        return block

    monkeypatch.setattr(fitting, "conclude", noted)
    return sizes


def compared(truth=None, **options):
    data = curekit.simulate(**TRUTH | {"n": 80, "seed": 1} | (truth or {}))
    usual = {"models": ["weibull", "lognormal"], "replicates": 19, "seed": 2, "wider": "none", "jobs": 1}
    if "stage" in data:
        data["stage"] = pd.Categorical(data["stage"], ["late", "early"])
    return compare(data, **data.attrs["options"] | usual | options)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, check_like=True, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "kind", [kind if kind in QUICK else pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS]
)
def test_a_rescored_comparison_is_the_fresh_one_and_what_was_kept_is_not_refitted(tmp_path, refitted, kind):
    truth, options = KINDS[kind]
    fresh = compared(truth, **options, statistic="paper,sandwich,omnibus")
    compared(truth, **options, statistic="paper", out=tmp_path)
    refitted.clear()
    result = rescore(tmp_path, "sandwich,omnibus", jobs=1)
    assert bool(refitted) == (kind == "no replicates")
    assert result.verdict.equals(fresh.verdict) and result.warnings == fresh.warnings
    assert_same(result.tests, fresh.tests)
    assert_same(*(each.replicates.dropna(axis=1, how="all") for each in (result, fresh)))
    assert curekit.load(tmp_path).to_dict() == result.to_dict()


class Mine(Paper):
    name, takes_weights = "mine", False


@pytest.mark.slow
def test_estimates_that_were_kept_for_counts_are_not_used_for_subjects(tmp_path):
    compared({"n": 5000}, statistic="paper", out=tmp_path)
    assert_same(rescore(tmp_path, Mine(), jobs=1).tests, compared({"n": 5000}, statistic=["paper", Mine()]).tests)


def test_a_group_that_was_not_analysed_stays_so_and_one_model_takes_no_contrast(tmp_path):
    data = curekit.simulate(**TRUTH, n=60, seed=1).assign(arm=["a"] * 59 + ["b"])
    compare(data, by="arm", models="weibull", replicates=19, seed=1, wider="none", jobs=1, out=tmp_path)
    with pytest.raises(curekit.InputError, match="'adjusted' needs two or more candidates"):
        rescore(tmp_path, "adjusted")
    tests = rescore(tmp_path, "smooth", jobs=1).tests.query("statistic == 'smooth'")
    assert set(tests.dropna(subset="p_bootstrap")["group"]) == {"a"}


@pytest.mark.slow
def test_the_command_prints_the_new_tests_and_keeps_the_verdict_of_an_earlier_release(tmp_path):
    folder = shutil.copytree(STORED / "format_2" / "compare", tmp_path / "run")
    before = curekit.load(folder)
    ended, after = command("rescore", folder, "--statistic", "smooth", "--jobs", 1), curekit.load(folder)
    assert "Tests (smooth statistic)" in ended.out and "'smooth' was added by curekit" in ended.err
    assert after.verdict.equals(before.verdict) and after.parameters.equals(before.parameters)
    assert after.tests.query("statistic != 'smooth'").reset_index(drop=True).equals(before.tests)
    assert after.replicates[before.replicates.columns].equals(before.replicates)
    assert after.tests.query("statistic == 'smooth'")["p_bootstrap"].notna().all()


@pytest.mark.parametrize("kept", [True, False])
def test_a_rescored_study_is_the_fresh_one(tmp_path, refitted, kept):
    spec = small(keep_replicates=kept)
    fresh = study(spec, statistic="paper,omnibus", jobs=1)
    study(spec, tmp_path, jobs=1)
    refitted.clear()
    result = rescore(tmp_path, "omnibus", jobs=1)
    assert bool(refitted) != kept and result.to_dict()["settings"] == fresh.to_dict()["settings"]
    for name in ("runs", "rejections", "replicates")[: 2 + kept]:
        assert_same(getattr(result, name), getattr(fresh, name))


@pytest.mark.slow
def test_a_study_is_rebuilt_with_its_structures_settings_and_its_untested_candidates(tmp_path):
    truth = {"model": "exponential", "structure": Binomial(5), "cure": 0.3, "parameters": {"rate": 1}}
    models = ["weibull", {"model": "exponential", "structure": Binomial(5)}]
    spec = small(runs=1, truth=[truth], models=models, nulls="truth")
    stored = study(spec, tmp_path, jobs=1)
    result = rescore(tmp_path, "smooth", families=Binomial(2), jobs=1)
    assert_same(result.runs, study(spec, statistic="paper,smooth", jobs=1).runs)
    assert result.sample(0, 1).equals(stored.sample(0, 1))


@pytest.mark.parametrize("kind", ["comparison", "study"])
def test_a_plugin_that_is_missing_or_has_changed_is_refused_by_name(tmp_path, kind):
    family, drawing_otherwise, statistic = power_family(), power_family(), Mine()
    type(drawing_otherwise).sample = lambda self, rng, size, scale: scale * rng.weibull(2.0, size)[..., ::-1]
    options = {"models": ["weibull", family], "statistic": statistic}
    stored = study(small(runs=1, **options), tmp_path, jobs=1) if kind == "study" else compared(**options, out=tmp_path)
    edited = Mine()
    edited.test = lambda *given: evolve(statistic.test(*given), statistic=-1.0)
    for families, message in (
        ([family], "needs the statistic 'mine'"),
        ([statistic], "needs the family 'power'"),
        ([statistic, power_family(2.1)], "code of .*'power'.* has changed"),
        ([statistic, drawing_otherwise], "code of .*'power'.* has changed"),
        ([edited, family], "code of .*'mine'.* has changed"),
    ):
        with pytest.raises(curekit.CurekitError, match=message):
            rescore(tmp_path, "adjusted", families=families, jobs=1)
    assert curekit.load(tmp_path).to_dict() == stored.to_dict()
    assert "adjusted" in rescore(tmp_path, "adjusted", families=[statistic, family], jobs=1).to_latex()


def test_a_run_without_tests_and_an_unknown_statistic_are_refused():
    assert "holds no tests" in command("rescore", STORED / "format_2" / "fit", "--statistic", "smooth").refusal
    assert "No statistic is called 'smoth'" in command("rescore", STORED / "study-v1", "--statistic", "smoth").refusal


KILLED = """
import os, pathlib, signal, sys
import curekit

def killed_before(move):
    return lambda old, new: os.kill(os.getpid(), signal.SIGKILL) if new.name == sys.argv[2] else move(old, new)

for name in ("rename", "replace"):
    setattr(pathlib.Path, name, killed_before(getattr(pathlib.Path, name)))
curekit.rescore(sys.argv[1], "adjusted", jobs=1)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize(("kind", "unwritten"), [("study", "runs.parquet"), ("comparison", "run")])
@pytest.mark.slow
def test_a_kill_while_rescoring_loses_nothing(tmp_path, kind, unwritten):
    def run(**options):
        return study(small(keep_replicates=True), jobs=1, **options) if kind == "study" else compared(**options)

    folder = tmp_path / "run"
    stored, fresh = run(statistic="paper", out=folder), run(statistic="paper,adjusted")
    assert subprocess.run([sys.executable, "-c", KILLED, folder, unwritten], check=False).returncode == -9
    if kind == "study":
        assert_same(curekit.load(folder).runs.query("statistic == 'paper'").reset_index(drop=True), stored.runs)
    else:
        assert not folder.exists()  # the kill came between moving the old run out and the new one in
    assert_same(rescore(folder, "adjusted", jobs=1).replicates, fresh.replicates)
