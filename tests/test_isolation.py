"""A faulty plugin is named, and costs only the results that depend on it."""

import numpy as np
import pandas as pd
import pytest

import curekit
from curekit_statistics.paper import Paper
from tests.cli.running import command
from tests.internals.engine import if_decided as _if_decided
from tests.plugin_tools.broken import DensityTwoPercentHigh
from tests.plugin_tools.installing import place, visible
from tests.plugin_tools.right import Rayleigh

OPTIONS = {"example": "melanoma", "replicates": 39, "seed": 1, "jobs": 1, "censoring": "exponential"}
FLAGS = [f"--{key}={value}" for key, value in OPTIONS.items()]


class Flaky(Rayleigh):
    """Once a bootstrap has begun, it fails on any sample with an event before the time `below`."""

    name = "flaky"

    def __init__(self, fault="raise", below=np.inf):
        self.fault, self.below, self.begun = fault, below, False

    def sample(self, rng, size, sigma):
        self.begun |= len(size) == 2
        return super().sample(rng, size, sigma)

    def log_density(self, t, sigma):
        hit = self.begun & (t < self.below)
        if hit.any() and self.fault == "raise":
            raise RuntimeError("out of order")
        return np.where(hit, np.nan, super().log_density(t, sigma))


class BadDraws(Rayleigh):
    """Its sampler fails when it is asked for a block of replicates."""

    name = "flaky"

    def __init__(self, fault):
        self.fault = fault

    def sample(self, rng, size, sigma):
        if len(size) == 2 and self.fault == "raise":
            raise RuntimeError("out of order")
        return super().sample(rng, size, sigma) * (np.nan if len(size) == 2 else 1)


def compare(*models, **options):
    return curekit.compare(models=models, **OPTIONS | options)


def by_name(result):
    """Each model, with the keys of the paper's test."""
    return {each["name"]: each | each["statistics"]["paper"] for each in result.to_dict()["groups"][0]["models"]}


def plugin(item, hook="curekit_distributions"):
    return (
        f"import curekit\nfrom tests.test_isolation import *\n@curekit.hookimpl\ndef {hook}():\n    return [{item}]\n"
    )


@pytest.mark.parametrize("source", ["import no_such_module", plugin("42")], ids=["import", "type"])
def test_a_plugin_that_does_not_load_changes_no_other_result(source, tmp_path):
    alone = command("compare", *FLAGS, "--json").json
    place(tmp_path, "bad", source)
    with visible(tmp_path):
        beside = command("compare", *FLAGS, "--json").json
        refusal = command("compare", *FLAGS, "--models", "bad,weibull").refusal
        with pytest.raises(curekit.InputError, match=r"curekit-bad 1\.2 could not be loaded"):
            curekit.fit(example="melanoma", model="bad")
    assert beside["groups"][0]["models"] == alone["groups"][0]["models"]
    assert "curekit-bad 1.2 could not be loaded" in refusal


def test_a_taken_name_is_refused_naming_both_and_other_names_work(tmp_path):
    place(tmp_path, "rival", plugin("type('Rival', (Rayleigh,), {'name': 'weibull'})()"))
    with visible(tmp_path):
        refusal = command("compare", *FLAGS).refusal
        # The generalised gamma starts from a Weibull fit, which must not go through the disputed name.
        assert curekit.fit(example="melanoma", model="gengamma").status != "failed"
    assert "of curekit-rival 1.2" in refusal
    assert f"of curekit {curekit.__version__}" in refusal


@pytest.mark.parametrize("method", ["initial", "log_density", "log_survival", "sample", "nested"])
def test_a_family_that_raises_on_the_observed_sample_is_left_out(method):
    faulty = type("Faulty", (Rayleigh,), {method: lambda *_, **__: 1 / 0})()
    result = compare(faulty, "weibull", "loglogistic")
    assert by_name(result)["rayleigh"]["status"] == "failed"
    assert f"'rayleigh' raised ZeroDivisionError in {method}" in " ".join(result.warnings)
    assert result.p_value == compare("weibull", "loglogistic").p_value


def test_a_wrong_density_gives_no_p_value_even_if_never_checked():
    result = compare(DensityTwoPercentHigh(), "weibull", "loglogistic")
    assert "not the negative derivative" in by_name(result)["scale-weibull"]["reason"]
    assert by_name(result)["scale-weibull"]["p_bootstrap"] is None


@pytest.mark.parametrize("fault", ["raise", "nan"])
def test_a_fault_in_some_replicates_costs_only_those(fault):
    healthy = compare(Flaky(fault, below=0), "loglogistic").replicates
    result = compare(Flaky(fault, below=120), "loglogistic")
    rows = result.replicates
    failed = rows.status == "failed"
    assert 0 < failed.sum() < len(rows)
    assert rows.reason[failed].str.contains("Family 'flaky'").all()
    np.testing.assert_allclose(rows.q_mean[~failed], healthy.q_mean[~failed], atol=1e-5)
    assert sum(model["failed_replicates"] for model in by_name(result).values()) == failed.sum()
    assert "Family 'flaky'" in " ".join(result.warnings)
    own, model = rows[~failed & (rows.null_model == "flaky")], by_name(result)["flaky"]
    assert model["p_bootstrap"] == pytest.approx((1 + (own.j >= model["j"]).sum()) / (1 + len(own)))


@pytest.mark.parametrize(
    ("failed", "total", "beyond", "kept"),
    [
        (5, 99, 1, True),
        (20, 99, 1, False),
        (20, 99, 30, True),
        (20, 999, 10, True),
        (1, 19, 0, False),
        (1, 19, 5, True),
    ],
)
def test_a_p_value_is_withheld_if_many_failed_replicates_could_turn_it(failed, total, beyond, kept):
    outcome = curekit.Outcome(statistic=1.0, p_bootstrap=(beyond + 1) / (total - failed + 1))
    statuses = np.where(np.arange(total) < failed, "failed", "converged")
    assert (_if_decided(outcome, {"status": statuses}, 0.05).p_bootstrap is not None) == kept


@pytest.mark.parametrize("fault", ["raise", "nan"])
def test_a_sampler_that_fails_costs_only_its_own_test(fault):
    result = compare(BadDraws(fault), "loglogistic")
    assert by_name(result)["flaky"]["p_bootstrap"] is None
    healthy = by_name(compare(Flaky(below=0), "loglogistic"))
    assert by_name(result)["loglogistic"]["p_bootstrap"] == healthy["loglogistic"]["p_bootstrap"]
    assert "Family 'flaky'" in " ".join(result.warnings)


@pytest.mark.parametrize("fault", ["raise", "nan"])
def test_a_fault_in_every_replicate_keeps_the_fits(fault, tmp_path):
    place(tmp_path / "site", "flaky", plugin(f"Flaky({fault!r})"))
    with visible(tmp_path / "site"):
        ended = command("compare", *FLAGS, "--models", "flaky,loglogistic", "--out", tmp_path / "run", "--json")
    assert "Family 'flaky'" in ended.err
    assert "Traceback" not in ended.err
    assert [model["status"] for model in ended.json["groups"][0]["models"]] == ["converged", "converged"]
    stored = pd.read_parquet(tmp_path / "run/replicates.parquet")
    assert len(stored) == 78
    assert (stored.status == "failed").all()
    assert ended.json["groups"][0]["mj"]["p_bootstrap"] is None


def faulty_statistic(method):
    return type("Faulty", (Paper,), {"name": "faulty", method: lambda *_: 1 / 0})()


@pytest.mark.parametrize("method", ["reduce", "test", "combine"])
def test_a_statistic_that_raises_leaves_the_others_their_results(method, tmp_path):
    place(tmp_path, "faulty", plugin(f"faulty_statistic({method!r})", "curekit_statistics"))
    with visible(tmp_path):
        ended = command("compare", *FLAGS, "--statistic", "paper,faulty", "--json")
    assert f"Statistic 'faulty' raised ZeroDivisionError in {method}" in ended.err
    alone = command("compare", *FLAGS, "--json").json
    assert ended.json["groups"][0]["mj"]["p_bootstrap"] == alone["groups"][0]["mj"]["p_bootstrap"]


def test_a_study_counts_a_faulty_candidate_and_statistic_and_goes_on():
    truth = {"label": "W", "model": "weibull", "cure": 0.3, "parameters": {"k": 2, "lam": 1}}
    spec = {"n": [80], "follow_up": [{"rate": 0.1}], "truth": [truth], "runs": 3, "replicates": 19, "seed": 1}
    statistics = ["paper", faulty_statistic("reduce")]
    result = curekit.study(spec | {"models": [BadDraws("raise"), "gompertz"]}, statistic=statistics, jobs=1)
    assert result.complete
    told = " ".join([*result.warnings, *result.failures.reason])
    assert "Family 'flaky'" in told
    assert "Statistic 'faulty'" in told
    assert result.rejections.query("statistic == 'paper' and test == 'gompertz'").rate.notna().all()
