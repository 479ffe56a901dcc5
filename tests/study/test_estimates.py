"""Bias and coverage: against a plain loop over `fit`, and against formulas."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import curekit
from curekit import plots, study
from tests.internals.studies import make_plan
from tests.study.designs import WEIBULL, power_family, small, with_truth
from tests.study.test_results import STORED, one

pytestmark = pytest.mark.usefixtures("no_plateau_finding")


def samples(spec):
    for run in range(1, spec["runs"] + 1):
        drawn = make_plan(spec).settings[0].draw_run(spec["seed"], run)
        yield pd.DataFrame(drawn.columns | drawn.covariates)


def fitted(frame, model, **options):
    return curekit.fit(frame, model=model, **options).to_dict()["groups"][0]["models"][0]


def assert_scores(row, estimates, intervals, true):
    error = np.array(estimates) - true
    covered = [
        each["lower"] is not None and each["lower"] <= value <= each["upper"]
        for each, value in zip(intervals, np.broadcast_to(true, error.shape), strict=True)
    ]
    rmse, share = np.sqrt(np.mean(error**2)), np.mean(covered)
    expected = {"true": np.mean(true), "bias": error.mean(), "bias_se": stats.sem(error), "rmse": rmse}
    expected |= {"rmse_se": stats.sem(error**2) / (2 * rmse), "runs": error.size}
    expected |= {"coverage": share, "coverage_se": np.sqrt(share * (1 - share) / error.size)}
    lengths = [each["upper"] - each["lower"] for each in intervals if each["lower"] is not None]
    expected |= {"empirical_sd": error.std(ddof=1), "interval_length": np.mean(lengths), "runs_apart": 0}
    expected |= {
        "interval_length_se": stats.sem(lengths),
        "mean_se": np.mean([each["se"] for each in intervals if each["se"]]),
    }
    assert {key: row[key] for key in expected} == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.slow
def test_they_are_what_a_loop_over_fit_gives():
    """Follow-up is short, so that profiles are far from parabolas, and the wrong family often misses."""
    models = ["weibull", "exponential"]
    spec = small(runs=14, replicates=0, n=40, follow_up={"uniform": [0.5, 1.6]}, models=models)
    table = study(spec, jobs=1).estimates
    assert list(table.model + " " + table.parameter) == ["weibull cure", "weibull k", "weibull lam", "exponential cure"]
    fits = {model: [fitted(frame, model) for frame in samples(spec)] for model in models}
    for row in table.to_dict("records"):
        found = [each["parameters"][row["parameter"]] for each in fits[row["model"]]]
        true = (WEIBULL["parameters"] | {"cure": 0.3})[row["parameter"]]
        assert_scores(row, [each["estimate"] for each in found], found, true)
    assert 0 < one(table, model="exponential")["coverage"] < 0.8


COVARIATES = {
    "covariates": {"arm": {"binary": 0.5}, "age": {"normal": [2, 1]}},
    "coefficients": {"cure:arm": 0.9, "latency:age": 0.4},
}


def se_of_mean_cure(frame, fit):
    """The delta method, with the information of a likelihood that is written out here."""

    def cure(x):
        return special.expit(x[0] + x[1] * frame.arm.to_numpy())

    def loglik(x):
        k, rate = np.exp(x[2]), np.exp(x[3] + x[4] * age + x[5] * arm)
        uncured = (1 - cure(x)) * np.exp(-rate * time**k)
        return np.log(np.where(event, uncured * rate * k * time ** (k - 1), cure(x) + uncured)).sum()

    time, event, age, arm = frame[["time", "event", "age", "arm"]].to_numpy(float).T
    x = np.array(
        [fit["parameters"][name]["estimate"] for name in ("cure", "cure:arm", "k", "lam", "lam:age", "lam:arm")]
    )
    x[0], x[2:4], steps = special.logit(x[0]), np.log(x[2:4]), 1e-4 * np.eye(6)
    bends = [
        [loglik(x + a + b) - loglik(x + a - b) - loglik(x - a + b) + loglik(x - a - b) for a in steps] for b in steps
    ]
    slope = np.array([cure(x + a).mean() - cure(x - a).mean() for a in steps])
    return np.sqrt(slope @ np.linalg.solve(-np.array(bends), slope))


def test_with_covariates_cure_is_the_mean_over_the_subjects():
    formulas = {"cure": "arm", "latency": "age + arm"}
    spec = with_truth(**COVARIATES) | {"runs": 4, "replicates": 0, "n": 150, "models": "weibull", **formulas}
    table, frames = study(spec, jobs=1).estimates, list(samples(spec))
    fits = [fitted(frame, "weibull", **formulas) for frame in frames]
    means = np.array([special.expit(special.logit(0.3) + 0.9 * frame.arm).mean() for frame in frames])
    intervals = [
        each["cure_interval"] | {"se": se_of_mean_cure(frame, each)} for frame, each in zip(frames, fits, strict=True)
    ]
    assert_scores(one(table, parameter="cure"), [each["cure_fraction"] for each in fits], intervals, means)
    true = {"baseline_cure": 0.3, "k": 2.6, "lam": 1.4, "cure:arm": 0.9, "lam:age": 0.4, "lam:arm": 0.0}
    assert dict(zip(table.parameter[1:], table.true[1:], strict=True)) == true
    for name, value in true.items():
        found = [each["parameters"][name.removeprefix("baseline_")] for each in fits]
        assert_scores(one(table, parameter=name), [each["estimate"] for each in found], found, value)


def test_true_values_follow_the_coding_of_a_formula():
    spec = with_truth(**COVARIATES) | {"models": "weibull", "cure": "I(1 - arm)", "latency": "I(2*age - 4)"}
    table = study(spec, replicates=0, jobs=1).estimates
    baseline = special.expit(special.logit(0.3) + 0.9)
    assert sorted(table.true[1:]) == pytest.approx(sorted([baseline, 2.6, 1.4 * np.exp(0.8), -0.9, 0.2]))


def test_a_family_whose_time_is_stretched_is_scored_at_the_mean_covariates():
    family = power_family()
    spec = with_truth(model=family, parameters={"scale": 1.0}, **COVARIATES)
    spec |= {"models": [family], "cure": "arm", "latency": "age", "replicates": 0, "n": 2000}
    assert "scale" not in set(study(spec, jobs=1).estimates.parameter)  # it does not say how it rescales
    type(family).rescale = lambda self, factor, scale: {"scale": scale * factor}
    row = one(study(spec, jobs=1).estimates, parameter="scale")
    assert row["true"] == pytest.approx(np.mean([np.exp(0.4 * frame.age.mean()) for frame in samples(spec)]))
    assert row["rmse"] < 0.05 * row["true"]


def test_cure_is_scored_under_every_candidate_and_where_there_is_none():
    models = ["weibull", "weibull:nocure"]
    row = one(study(small(models=models), replicates=0, jobs=1).estimates, model="weibull:nocure")
    assert (row["bias"], row["rmse"], row["no_interval"]) == (-0.3, 0.3, 2) and np.isnan(row["coverage"])
    table = study(with_truth(cure=0, models=models), replicates=0, runs=4, jobs=1).estimates
    assert one(table, model="weibull", parameter="cure")["coverage"] == 1
    assert one(table, model="weibull:nocure", parameter="k")["true"] == 2.6


def test_one_model_is_tested_without_a_competitor_and_shown_everywhere(tmp_path):
    result = study(small(models="weibull"), tmp_path, jobs=1)
    assert set(result.rejections.statistic) == {"omnibus"} and result.pointwise.empty
    stored = pd.read_parquet(tmp_path / "estimates.parquet")
    pd.testing.assert_frame_equal(stored, result.estimates, check_dtype=False)
    row = json.loads(json.dumps(result.to_dict(), allow_nan=False))["estimates"][0]
    assert (row["parameter"], row["true"], row["follow_up"]) == ("cure", 0.3, {"rate": 0.1})
    for text in (repr(result), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert f"{row['coverage']:.3f} ({row['coverage_se']:.3f})" in text and f"{row['rmse']:.3g}" in text
    assert study(small(models="weibull", statistics="paper"), replicates=0, jobs=1).estimates.equals(result.estimates)


@pytest.mark.parametrize("n", [60, [60, 120]])
def test_the_plot_shows_the_table(n):
    result = study(small(n=n, runs=3), replicates=0, jobs=1)
    rows, ax = result.estimates.query("parameter == 'cure'"), Figure().add_subplot()
    key = {line.get_label(): line for line in plots.estimates(result, ax=ax).lines}
    assert list(key["gompertz"].get_data()[n != 60]) == list(rows.bias[rows.model == "gompertz"])


def test_a_study_of_release_1_resumes_and_says_what_it_did_not_score(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "old")
    record = json.loads((folder / "run.json").read_text())
    for each in (record["versions"], *record["versions"]["plugins"]):
        each["version" if "kind" in each else "curekit"] = "0.0.9"
    (folder / "run.json").write_text(json.dumps(record))
    assert curekit.load(folder).estimates.empty
    result = study(small(runs=5, keep_replicates=True), folder, jobs=1)
    assert "curekit 0.0.9" in result.to_dict()["versions"]["earlier"]
    assert set(result.estimates.runs) == {2} and set(result.rejections.runs) == {5}
    assert result.warnings[1].startswith("3 runs were stored by an earlier release")
