"""The numbers of a study: against the paper, against plain pandas, and against themselves."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import curekit
from curekit import study
from tests.internals.studies import make_plan, shipped_studies
from tests.study.designs import GOMPERTZ, WEIBULL, power_family, small, with_truth

pytestmark = pytest.mark.usefixtures("no_plateau_finding")

STORED = Path(__file__).parent.parent / "stored" / "study-v1"


def one(table, **keys):
    for key, value in keys.items():
        table = table[table[key] == value]
    [row] = table.to_dict("records")
    return row


def shipped(name, label, **changes):
    spec = tomllib.loads(shipped_studies()[name].read_text())
    truths = [truth for truth in spec["truth"] if truth["label"] == label]
    return spec | {"truth": truths, "n": 250, "follow_up": {"rate": 0.1}} | changes


@pytest.mark.parametrize(
    ("truth", "runs", "published"),
    [("W-LT", 100, {"weibull": 0.047, "gompertz": 0.994, "MJ": 0.045}), ("PW-LT", 30, {"MJ": 0.778})],
)
@pytest.mark.slow
def test_size_and_power_are_the_papers(truth, runs, published):
    rates = study(shipped("paper-1", truth), runs=runs, replicates=59, jobs=1).rejections
    for test, rate in published.items():
        row = one(rates, test=test, calibration="FB")
        assert (row["runs"], row["null_is_true"]) == (runs, rate < 0.05)
        assert stats.binomtest(round(row["rate"] * runs), runs, rate).pvalue > 1e-3


@pytest.mark.slow
def test_diagnostics_without_a_bootstrap_are_the_papers():
    result = study(shipped("paper-2", "G-LT"), runs=40, replicates=0, jobs=1)
    for keys, published in [
        ({"model": "weibull", "quantity": "correlation", "other": "gompertz"}, 0.892),
        ({"model": "weibull", "quantity": "correlation", "other": "loglogistic"}, 0.980),
        ({"model": "weibull", "quantity": "best_correlation"}, 0.937),
        ({"model": "loglogistic", "quantity": "best_share"}, 0.331),
        ({"model": "loglogistic", "quantity": "dominance", "other": "gompertz"}, 0.400),
    ]:
        row = one(result.pointwise, **keys)
        assert abs(row["mean"] - published) < 4 * row["se"] + 0.0005 < 0.05
    assert one(result.selection, criterion="AIC", model="gompertz")["share"] >= 0.9
    assert result.rejections.empty
    assert set(result.means.quantity) == {"q_mean", "q_sd", "boundary"}


RICH = small(
    runs=5,
    alpha=0.3,
    truth=[WEIBULL, GOMPERTZ | {"follow_up": {"uniform": [2, 4]}}],
    censoring=["auto", "exponential", "conditional"],
    statistics=["paper", "adjusted"],
    keep_replicates=True,
)


@pytest.fixture(scope="module")
def rich():
    return study(RICH, jobs=1)


def test_rates_and_means_follow_from_the_rows(rich):
    runs = rich.runs
    assert len(runs) == 2 * 5 * 2 * 3 * 2
    assert set(rich.rejections.query("statistic == 'adjusted'").calibration) == {"FB"}
    for row in rich.rejections.itertuples():
        own = runs[(runs.truth == row.truth) & (runs.statistic == row.statistic)]
        own = own[(own.censoring == row.censoring) & (own.null_model == row.test.replace("MJ", "weibull"))]
        column = "mj_" * (row.test == "MJ") + {"FB": "p_bootstrap", "PB": "p_asymptotic"}[row.calibration]
        rate = (own[column] <= 0.3).mean()
        assert (row.rate, row.se, row.runs) == pytest.approx((rate, math.sqrt(rate * (1 - rate) / 5), 5))
    keys = {"truth": "G", "statistic": "paper", "censoring": "conditional"}
    own = runs.query("truth == 'G' and statistic == 'paper' and censoring == 'conditional'")
    z = own.z[own.null_model == "weibull"]
    row = one(rich.means, **keys, model="weibull", quantity="z")
    assert (row["mean"], row["se"]) == pytest.approx((z.mean(), stats.sem(z)))
    assert own.j.to_numpy() == pytest.approx(own.z.to_numpy() ** 2)
    smallest = own.loc[own.groupby("run").j.idxmin()].null_model
    assert one(rich.selection, **keys, model="gompertz")["share"] == (smallest == "gompertz").mean()


def test_p_values_follow_from_the_replicates(rich):
    drawn = rich.replicates.groupby(["truth", "run", "null_model", "scheme"])
    for row in rich.runs.query("statistic == 'paper'").itertuples():
        own = drawn.get_group((row.truth, row.run, row.null_model, row.scheme))
        assert list(own.replicate) == list(range(1, 20))
        assert (row.bias, row.p_bootstrap) == pytest.approx((own.q_mean.mean(), (1 + sum(own.j >= row.j)) / 20))


def test_auto_shares_the_bootstrap_of_the_scheme_that_it_picks(rich):
    runs = rich.runs.set_index(["truth", "run", "null_model", "statistic", "scheme"])
    auto, named = runs[runs.censoring == "auto"], runs[runs.censoring != "auto"]
    assert list(auto.j) == list(named.j[auto.index])
    assert list(auto.exponentiality_p <= 0.05) == list(auto.index.get_level_values("scheme") == "conditional")
    assert one(rich.schemes, truth="G", scheme="conditional")["share"] == 1


def test_a_run_depends_on_nothing_else_in_its_study(rich):
    relabelled = WEIBULL | {"label": "other", "parameters": {"lam": 1.4, "k": 2.6}}
    other = study(small(truth=[GOMPERTZ, relabelled], models=["gompertz", "weibull"], nulls="truth"), jobs=1)
    tested = other.runs.query("truth == 'other' and null_model == 'weibull'")
    same = rich.runs.query("truth == 'W' and null_model == 'weibull' and run <= 2 and statistic == 'paper'")
    assert list(tested.j) == list(same.j[same.censoring == "exponential"])
    assert set(other.rejections.query("truth == 'other'").test) == {"weibull"}
    assert set(other.selection.criterion) == {"AIC", "BIC"}
    assert set(study(small(), seed=6, jobs=1).runs.loglik).isdisjoint(rich.runs.loglik)


def test_the_json_gives_the_follow_up_as_it_was_written(rich):
    document = json.loads(json.dumps(rich.to_dict(), allow_nan=False))
    last = document["rejections"][-1]
    assert (last["follow_up"], last["follow_up_label"]) == ({"uniform": [2, 4]}, "uniform (2, 4)")
    assert {"truth", "n", "statistic", "test", "calibration", "rate", "se"} < set(last)


@pytest.mark.parametrize("ignored", [False, True])
def test_a_run_is_what_fit_gives_for_its_sample(ignored):
    spec = with_truth(
        covariates={"x": {"uniform": [0, 2]}},
        coefficients={"lam:x": 0.5},
        entry={"uniform": [0, 0.3]},
        follow_up={"rate": 0.1, "resolution": 0.25, "rounding": "up", "ignore_resolution": ignored},
    ) | {"latency": "x", "runs": 1}
    drawn = make_plan(spec).settings[0].draw_run(5, 1)
    frame = pd.DataFrame(drawn.columns | drawn.covariates)
    stated = {"resolution": 0} if ignored else {"resolution": 0.25, "rounding": "up"}
    fit = curekit.fit(frame, model="weibull", latency="x", entry="entry", **stated)
    row = one(study(spec, jobs=1).runs, null_model="weibull")
    assert (row["loglik"], row["estimate.lam:x"]) == pytest.approx((fit.loglik, fit.estimates["lam:x"]))
    assert 0 < row["p_bootstrap"] <= 1


def test_subjects_whom_two_fits_give_one_likelihood_are_tied():
    """Far out on the plateau, each fit's cure fraction is the censored share, so neither is higher for those."""
    rows = study(small(runs=8, replicates=0, follow_up={"uniform": [50, 60]}), jobs=1).runs
    weibull, gompertz = (rows[rows.null_model == name].set_index("run") for name in ("weibull", "gompertz"))
    np.testing.assert_allclose(weibull["dominance.gompertz"] + gompertz["dominance.weibull"], weibull.events / 60)
    np.testing.assert_allclose(weibull.best_share, 1 - gompertz["dominance.weibull"])


def test_failed_runs_are_counted_and_never_redrawn():
    spec = small(n=5, runs=12, truth=[WEIBULL | {"cure": 0.7}], models=["exponential", power_family()])
    events = [make_plan(spec).settings[0].draw_run(5, run).columns["event"].sum() for run in range(1, 13)]
    result = study(spec, jobs=1)
    runs = result.runs.drop_duplicates("run")
    assert list(runs.events) == events
    assert list(runs.status == "failed") == [count < 2 for count in events]
    failed = sum(count < 2 for count in events)
    assert 0 < failed < 12
    assert (result.rejections.failed == failed).all()
    assert (result.rejections[["runs", "undefined", "failed"]].sum(axis=1) == 12).all()
    assert result.warnings[0].startswith(f"{failed} of 12 runs failed")


def test_a_candidate_that_raises_is_named_and_stays_text():
    family = power_family(name="<b>odd")
    family.log_density = lambda t, scale: int("\x1b[2J")
    result = study(small(models=["weibull", "gompertz", family]), jobs=1)
    failure = one(result.failures, outcome="failed", model="<b>odd", runs=2)
    assert "Family '<b>odd' raised ValueError" in failure["reason"]
    assert result.rejections.rate.isna().all()
    assert result.to_dict()["rejections"][0]["rate"] is None
    assert "<b>odd" in repr(result) and "\x1b" not in repr(result)
    assert "&lt;b&gt;odd" in result._repr_html_() and "<b>odd" not in result._repr_html_()


def test_a_candidate_that_spoils_some_replicates_is_named():
    family = power_family(name="odd")
    sample = family.sample
    family.sample = lambda rng, size, scale: sample(rng, size, scale) - 99.0 * (rng.random(size) < 0.005)
    result = study(small(models=["weibull", family], replicates=39), jobs=1)  # enough are left to reject
    assert "Family 'odd' drew times" in one(result.failures, outcome="replicates", model="odd")["reason"]
    assert "Family 'odd' drew times" in result.warnings[0]
    assert 0 < result.counts.failed_replicates[0] < 2 * 39 and result.rejections.rate.notna().all()


def test_a_truth_that_raises_stops_the_study():
    family = power_family(name="odd")
    family.sample = lambda rng, size, scale: 1 / 0
    with pytest.raises(curekit.PluginError, match="Family 'odd' raised ZeroDivisionError in sample"):
        study(with_truth(model=family, parameters={"scale": 1}), jobs=1)


def test_fits_that_coincide_have_no_rate():
    twins = ["weibull", {"model": "weibull", "label": "twin"}]
    result = study(small(models=twins, keep_replicates=True), jobs=1)
    assert (result.rejections.undefined == 2).all() and result.rejections.rate.isna().all()
    assert "coincides" in result.warnings[0]
    assert result.replicates.empty


def test_too_few_replicates_to_reject_are_refused():
    with pytest.raises(curekit.InputError, match=r"could never reject\. Give --replicates 19 or more"):
        study(small(runs=1), replicates=18, jobs=1)


def test_a_study_in_format_1_opens_and_its_seeds_still_hold():
    stored, rows = curekit.load(STORED), pd.read_parquet(STORED / "runs.parquet")
    rate = one(stored.rejections, test="gompertz", calibration="FB")["rate"]
    assert rate == (rows.p_bootstrap[rows.null_model == "gompertz"] <= 0.05).mean()
    assert (stored.seed, stored.complete, len(stored.replicates)) == (5, True, 3 * 2 * 19)
    again = study(small(runs=3), jobs=1).runs
    assert set(rows.columns) <= set(again.columns)
    np.testing.assert_allclose(again[["events", "loglik"]], rows[["events", "loglik"]], rtol=1e-6)
