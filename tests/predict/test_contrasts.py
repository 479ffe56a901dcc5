"""Contrasts and the average of models, against closed forms and the single predictions."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from numpy.testing import assert_allclose
from scipy import optimize, stats

import curekit
from curekit import InputError
from tests.cli.running import command
from tests.predict.cases import Candidates, fit_candidates, pick, trial

DIFFERENCES = ("cure", "survival", "restricted_mean", "discounted_mean")
DISCOUNT = {"discount": 0.035, "unit": "years"}


@cache
def arms():
    return fit_candidates(trial(), by="arm", models="weibull,lognormal,gamma:nonmixture")


@cache
def regression():
    data = trial().assign(dose=[0, 1, 2] * 100)
    return fit_candidates(data, models=["weibull", {"model": "gamma", "cure": "1"}], cure="arm + dose", latency="age")


def test_groups_are_independent():
    table, each = arms().contrasts("placebo", [0.5, 3], **DISCOUNT), arms().predict([0.5, 3], **DISCOUNT)
    assert set(zip(table["group"], table["versus"], strict=True)) == {("drug", "placebo")}
    drug, placebo = (each[each["group"] == arm] for arm in ("drug", "placebo"))
    for name in DIFFERENCES:
        assert_allclose(pick(table, name), pick(drug, name) - pick(placebo, name))
        assert_allclose(pick(table, name, "se"), np.hypot(pick(drug, name, "se"), pick(placebo, name, "se")))
    assert_allclose(
        pick(table, "survival", "upper") - pick(table, "survival"), 1.959964 * pick(table, "survival", "se")
    )
    assert_allclose(pick(table, "cure") - pick(table, "cure", "lower"), 1.959964 * pick(table, "cure", "se"))
    assert_allclose(pick(table, "hazard_ratio"), pick(drug, "hazard") / pick(placebo, "hazard"))
    error = np.hypot(*(pick(arm, "hazard", "se") / pick(arm, "hazard") for arm in (drug, placebo)))
    assert_allclose(pick(table, "hazard_ratio", "lower"), pick(table, "hazard_ratio") / np.exp(1.959964 * error), 1e-5)


def test_proportional_hazards_have_their_coefficients_ratio_at_every_time():
    result = fit_candidates(trial(), model="weibull:nocure", latency="arm")
    table = result.contrasts("arm=drug", [0, 0.5, 5, 1e4], mortality="none")
    expected = result.parameters.iloc[-1][["ratio", "ratio_lower", "ratio_upper"]]
    for column, value in zip(("estimate", "lower", "upper"), expected, strict=True):
        assert_allclose(pick(table, "hazard_ratio", column), value, rtol=1e-5)


def test_levels_are_standardised_and_share_their_estimates():
    data, record = trial().assign(dose=[0, 1, 2] * 100), regression()._run.fitted[0].record
    row = regression().contrasts({"dose": 0}, 2, models="weibull").query("group == '2' and quantity == 'survival'")

    def difference(point):
        log_k, log_lam, logit, on_age, on_arm, on_dose = point
        hazard = np.exp(log_lam + on_age * (data["age"] - data["age"].mean())) * (2 * record.time_factor) ** np.exp(
            log_k
        )
        logit = logit + on_arm * ((data["arm"] == "placebo") - (data["arm"] == "placebo").mean())
        cure = [1 / (1 + np.exp(-logit - on_dose * (dose - 1))) for dose in (2, 0)]
        return np.mean((cure[0] - cure[1]) * (1 - np.exp(-hazard)))

    moves = [difference(record.point + 1e-4 * v) - difference(record.point - 1e-4 * v) for v in np.array(record.spread)]
    assert_allclose(row[["estimate", "se"]].iloc[0], [difference(record.point), np.linalg.norm(moves) / 2e-4], 1e-5)


def test_a_model_without_the_covariate_says_so():
    table = regression().contrasts("DRUG", 2).query("model == 'gamma'")
    assert table["estimate"].tolist() == [0, 0, 0, 1]
    assert table["lower"].isna().all() and table["note"].str.contains("no term").all()


def test_new_subjects_are_contrasted_with_themselves():
    new = pd.DataFrame({"age": [50, 70], "dose": 1, "arm": "drug"})
    table = regression().contrasts("arm=drug", 2, new=new, models="weibull")
    one, other = (regression().predict(2, new=new.assign(arm=arm), models="weibull") for arm in ("placebo", "drug"))
    assert_allclose(pick(table, "restricted_mean"), pick(one, "restricted_mean") - pick(other, "restricted_mean"))


def test_levels_are_contrasted_within_each_group_that_has_them():
    data = trial().assign(site=["north", "south", "west"] * 100)
    data.loc[data["site"] == "west", "arm"] = ["drug", "surgery"] * 50
    table = fit_candidates(data, model="exponential", by="site", cure="arm").contrasts("arm=drug", [])
    assert list(zip(table["within"], table["group"], strict=True)) == [
        ("north", "placebo"),
        ("south", "placebo"),
        ("west", "surgery"),
    ]


def test_infinite_means_have_no_difference():
    assert "--mortality" in pick(arms().contrasts("drug", "inf", models="weibull"), "restricted_mean", "note")[0]
    table = arms().contrasts("drug", "inf", models="weibull", mortality="none")
    assert np.isnan(pick(table, "restricted_mean")) and "no limit" in pick(table, "restricted_mean", "note")[0]
    assert pick(table, "survival", "lower") == pick(table, "cure", "lower")


def test_without_a_plateau_cure_is_conditional_and_a_boundary_has_intervals_beyond_the_data():
    times = np.minimum(stats.expon.ppf((np.arange(80) + 0.5) / 80) ** 0.5, 1.2)
    data = pd.DataFrame({"time": np.tile(times, 2), "event": np.tile(times < 1.2, 2), "arm": np.repeat([0, 1], 80)})
    result = fit_candidates(data, by="arm", model="lognormal")
    assert set(result.models["status"]) == {"boundary"}
    for table in (result.predict([1.2, 2], quantiles=[]), result.contrasts(0, [1.2, 2])):
        assert (pick(table, "survival", "lower") < pick(table, "survival", "upper")).all()
        assert table["estimate"].notna().all() and pick(table, "cure", "upper")[0] > 0
        assert "conditional on this model" in pick(table, "cure", "note")[0]


@pytest.mark.parametrize(
    ("make", "versus", "message"),
    [
        (arms, "plcebo", "Did you mean 'placebo'"),
        (arms, "arm=x", "no level 'x'.*drug, placebo"),
        (arms, "age=3", "no covariate"),
        (arms, None, "needs a reference"),
        (regression, "dose=7", "0, 1, 2"),
        (regression, "age=60", "--new"),
        (regression, "x", "arm=drug, arm=placebo, dose=0"),
        (lambda: fit_candidates(trial(), model="exponential"), "drug", "Fit again with --by"),
    ],
)
def test_an_unknown_reference_names_the_choices(make, versus, message):
    with pytest.raises(InputError, match=message):
        make().contrasts(versus)


@pytest.mark.parametrize("way", ["add", "floor"])
def test_the_average_has_akaike_weights_and_the_spread_between_models(way):
    options = DISCOUNT | {"life_table": {"age": range(110), "hazard": np.geomspace(1e-3, 0.5, 110)}, "age": 60}
    table = arms().predict([1, 30], quantiles=0.3, average=True, mortality=way, **options).query("group == 'drug'")
    support = np.exp(-(aic := arms().models.query("group == 'drug'")["aic"].to_numpy()) / 2 + aic.min() / 2)
    weights = support / support.sum()
    for name in DIFFERENCES:
        estimates, errors = (pick(table, name, column).reshape(4, -1) for column in ("estimate", "se"))
        assert_allclose(estimates[3], weights @ estimates[:3])
        assert_allclose(errors[3] ** 2, weights @ (errors[:3] ** 2 + (estimates[:3] - estimates[3]) ** 2), rtol=1e-6)
    survival, hazard = (pick(table, name).reshape(4, -1) for name in ("survival", "hazard"))
    assert_allclose(hazard[3] * survival[3], weights @ (hazard[:3] * survival[:3]))
    again = arms().predict(pick(table, "quantile")[3], quantiles=[], average=True, mortality=way, **options)
    assert pick(again, "survival")[3] == pytest.approx(0.7)


def test_the_limits_of_an_average_are_those_of_its_models_pooled():
    result = fit_candidates(trial(), models="loglogistic,weibull,gamma")
    table, aic = result.predict(3, quantiles=[], average=True), result.models["aic"].to_numpy()
    weights = np.exp(-(aic - aic.min()) / 2) / np.exp(-(aic - aic.min()) / 2).sum()
    estimates, errors = pick(table, "survival")[:3], pick(table, "survival", "se")[:3]
    scaled = stats.norm(np.log(-np.log(estimates)), -errors / estimates / np.log(estimates))
    for end, tail in (("lower", 0.025), ("upper", 0.975)):
        exact = optimize.brentq(lambda s, tail=tail: weights @ scaled.sf(np.log(-np.log(s))) - tail, 0.01, 0.99)
        assert pick(table, "survival", end)[3] == pytest.approx(
            exact, abs=0.25 * errors.mean()
        )  # 3 errors of 1,000 draws


@pytest.mark.parametrize("versus", [None, "arm=drug"])
def test_no_limit_of_an_average_passes_every_models(versus):
    models = "weibull,lognormal,loglogistic,lognormal:nocure,loglogistic:nocure"
    result = fit_candidates(
        trial(150).assign(event=lambda f: f["event"] & (f["time"] < 1.2), time=lambda f: f["time"].clip(0, 1.2)),
        models=models,
        latency="arm",
    )
    options = {"times": [0, 1, 5, 30], "average": True, "mortality": "none"}
    table = result.contrasts(versus, **options) if versus else result.predict(**options)
    estimate, lower, upper = (table[end].to_numpy().reshape(6, -1) for end in ("estimate", "lower", "upper"))
    assert np.isfinite(lower[5]).mean() > 0.8
    assert not (lower[5] < np.fmin.reduce([*lower[:5], estimate[5]])).any()
    assert not (upper[5] > np.fmax.reduce([*upper[:5], estimate[5]])).any()
    assert not ((lower > estimate) | (estimate > upper)).any()


def test_the_average_leaves_out_what_the_verdict_rejects():
    compared = curekit.compare(trial(), by="arm", models="weibull,gamma", replicates=19, seed=1, jobs=1)

    def with_p_values(*each):
        groups = [
            evolve(group, verdict=evolve(group.verdict, p_values=dict(zip(("weibull", "gamma"), own, strict=True))))
            for group, own in zip(compared._run.summary.groups, each, strict=True)
        ]
        run = evolve(compared._run, summary=evolve(compared._run.summary, groups=groups))
        return Candidates(evolve(compared, run=run))

    with pytest.warns(UserWarning, match="no average in group 'placebo'"):
        table = with_p_values((0.01, 0.5), (0.01, 0.01)).predict(2, average=True)
    average, gamma = (table.query(f"group == 'drug' and model == '{name}'") for name in ("average", "gamma"))
    assert_allclose(average[["estimate", "lower"]], gamma[["estimate", "lower"]])
    assert table.query("group == 'placebo' and model == 'average'").empty
    with pytest.raises(InputError, match="nothing to average"):
        with_p_values((0.01, 0.01), (0.01, 0.01)).predict(average=True)


def test_every_command_takes_a_run_of_release_1(tmp_path):
    folder = Path(__file__).parents[1] / "stored" / "format_1" / "compare"
    words = ["--versus", curekit.load(folder).verdict["group"][0], "--discount", 0.035, "--average", "--unit", "days"]
    words += ["--life-table", "example", "--age", 50, "--sex", "f", "--mortality", "add"]
    predict = ["predict", folder, "--times", "0:10000:5000", "--models", "weibull,lognormal:nonmixture", *words]
    document = command(*predict, "--json").json
    rows = pd.DataFrame(document["contrasts"])
    assert {"group", "versus", "model", "quantity", "time", "estimate", "se", "lower", "upper"} <= set(rows)
    assert set(rows["quantity"]) == {*DIFFERENCES, "hazard_ratio"} and "average" in set(rows["model"])
    assert any("leave out other deaths" in note for note in document["notes"])
    assert command(*predict, "--out", tmp_path / "a.csv").code == 0
    assert_allclose(pd.read_csv(tmp_path / "a-contrasts.csv")["se"], rows["se"].astype(float))
    words += ["--models", "forecast,weibull", "--draws", 3]
    assert command("export", folder, *words, "--out", tmp_path / "a.xlsx").code == 0
    assert {"contrasts", "forecast"} <= set(pd.read_excel(tmp_path / "a.xlsx", sheet_name=None, engine="openpyxl"))
