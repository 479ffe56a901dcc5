"""Residuals against their formulas, and against the distribution that they have under a true model."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import curekit
from curekit import plots
from tests.cli.running import command
from tests.internals.engine import residuals
from tests.kinds.cases import INTERVALS, RELATIVE, cohort, other_cumulative

matplotlib.use("agg")


def fit(frame, **options):
    return curekit.fit(frame, **{"models": "weibull", "cure": "arm"} | options)


def survival(result, table, t):
    e = result.estimates
    cure = expit(np.log(e["cure"] / (1 - e["cure"])) + e["cure:arm"] * table["covariate.arm"])
    return cure + (1 - cure) * stats.weibull_min.sf(t, e["k"], scale=e["lam"] ** (-1 / e["k"]))


@pytest.mark.usefixtures("only_the_fit")
def test_an_exact_event_has_the_normal_score_of_its_chance_since_entry():
    result = fit(cohort(300), entry="entry")
    table = result.residuals()
    left = survival(result, table, table["time"]) / survival(result, table, table["entry"])
    events, censored = table["event"], ~table["event"]
    np.testing.assert_allclose(table["cox_snell"], -np.log(left), rtol=1e-8)
    np.testing.assert_allclose(table["quantile"][events], stats.norm.isf(left[events]), rtol=1e-7)
    assert (table["cox_snell_upper"] == table["cox_snell"].where(events, np.inf)).all()
    assert (table["quantile"][censored] > stats.norm.isf(left[censored])).all()


@pytest.mark.usefixtures("only_the_fit")
def test_an_event_between_visits_lies_between_their_scores():
    result = fit(cohort(300), **INTERVALS)
    table = result.residuals().query("event")
    before, after = (survival(result, table, table[end]) for end in ("lower", "time"))
    np.testing.assert_allclose(table[["cox_snell", "cox_snell_upper"]].T, -np.log([before, after]), atol=1e-9)
    assert stats.kstest((before - stats.norm.sf(table["quantile"])) / (before - after), "uniform").pvalue > 1e-3


@pytest.mark.usefixtures("only_the_fit")
def test_a_life_table_adds_the_other_causes():
    result = fit(cohort(200, mortal=True), **RELATIVE)
    table = result.residuals()
    expected = other_cumulative(table, table["time"]) - np.log(survival(result, table, table["time"]))
    np.testing.assert_allclose(table["cox_snell"], expected, rtol=1e-6)


def rounded(frame):
    return frame.assign(time=np.floor(2 * frame["time"]) / 2)


def entering(frame):
    entry = np.random.default_rng(5).uniform(0, 2, len(frame))
    return frame.assign(entry=entry)[frame["time"] > entry]


def with_causes(frame):
    return frame.assign(event=frame["event"] * np.random.default_rng(5).integers(1, 3, len(frame)))


KINDS = {
    "exact": (lambda: cohort(4000), {}),
    "late entry": (lambda: entering(cohort(4000)), {"entry": "entry"}),
    "rounded": (lambda: rounded(cohort(4000)), {"resolution": 0.5}),
    "visits": (lambda: cohort(4000), INTERVALS),
    "life table": (lambda: cohort(1500, mortal=True), RELATIVE),
    "causes": (lambda: with_causes(cohort(4000)), {"causes": [1, 2]}),
}


@pytest.mark.parametrize(("draw", "options"), KINDS.values(), ids=KINDS)
@pytest.mark.usefixtures("only_the_fit")
def test_they_are_standard_normal_under_the_true_model(draw, options):
    assert stats.kstest(fit(draw(), **options).residuals()["quantile"], "norm").pvalue > 0.01


def outside(result):
    plot = residuals(result._run, None, 1, None)[None][result.models["model"][0]].qq(39)
    return np.mean((plot.observed < plot.envelope[0]) | (plot.observed > plot.envelope[1]))


@pytest.mark.usefixtures("only_the_fit")
@pytest.mark.slow
def test_the_envelope_leaves_out_a_twentieth_of_a_true_models_points_and_most_of_a_wrong_ones():
    shares = [outside(fit(cohort(150, seed), cure=None)) for seed in range(40)]
    assert np.mean(shares) == pytest.approx(0.05, abs=3 * stats.sem(shares))
    assert np.mean(shares) > 0.02
    assert outside(fit(cohort(2000), models="exponential")) > 0.5


@pytest.fixture(scope="module")
def grouped():
    return fit(cohort(240), by="sex", models="weibull,lognormal")


def test_a_seed_fixes_a_models_residuals_whatever_else_is_asked_for(grouped):
    table = grouped.residuals()
    alone = grouped.residuals(models="lognormal")
    pd.testing.assert_frame_equal(alone, table.query("model == 'lognormal'"))
    assert ((grouped.residuals(seed=2)["quantile"] == table["quantile"]) == table["event"]).all()


def test_the_qq_plot_shows_the_tables_values(grouped):
    ax = plots.qq(grouped, group="male", model="weibull", envelope=19)
    values = np.sort(grouped.residuals(models="weibull").query("group == 'male'")["quantile"])
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), values)
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), stats.norm.ppf((np.arange(values.size) + 0.5) / values.size))
    assert len(ax.collections) == 1


def test_the_cox_snell_plot_is_kaplan_meiers_estimate_of_the_residuals(grouped):
    table = grouped.residuals(models="weibull").query("group == 'male'")
    estimate = stats.ecdf(stats.CensoredData.right_censored(table["cox_snell"], ~table["event"])).sf
    residual, hazard = plots.cox_snell(grouped, group="male", models="weibull").lines[0].get_data()
    np.testing.assert_allclose(hazard, -np.log(estimate.evaluate(residual)), atol=1e-12)


def test_a_weibull_without_cure_is_straight_on_the_log_scales():
    result = fit(cohort(200), models="weibull:nocure", cure=None)
    ax = plots.log_cumulative_hazard(result)
    [(t, hazard)] = [line.get_data() for line in ax.lines if line.get_drawstyle() == "default"]
    np.testing.assert_allclose(hazard, result.estimates["lam"] * t ** result.estimates["k"], rtol=1e-6)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_sampling_weights_have_no_envelope_and_the_user_is_told():
    result = fit(cohort(200), weights="weight", weight_kind="sampling")
    with pytest.warns(UserWarning, match="no envelope"):
        assert not plots.qq(result).collections


def test_a_hazard_at_exit_alone_is_refused():
    with pytest.raises(curekit.InputError, match="--life-table"):
        fit(cohort(200).assign(other=0.01), background_hazard="other").residuals()


def test_the_commands_give_the_table_and_the_plots(grouped, tmp_path):
    folder = grouped.save(tmp_path / "run")
    printed = pd.read_csv(io.StringIO(command("residuals", folder, "--seed", 3).out))
    assert command("residuals", folder, "--seed", 3, "--out", tmp_path / "table.parquet").code == 0
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "table.parquet"), grouped.residuals(seed=3).reset_index(drop=True)
    )
    np.testing.assert_allclose(printed["quantile"], grouped.residuals(seed=3)["quantile"])

    assert command("report", folder, "--diagnostics", "--models", "weibull").code == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("Randomised quantile residuals of") == 2
    assert 'id="projection"' not in page
