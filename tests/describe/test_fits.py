"""Fits against Kaplan–Meier and against each other."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.internals.engine import Nesting, likelihood_ratio
from tests.internals.outputs import plain
from tests.predict.cases import parameters, run_of, trial


def weibull(p, t, lam=None, cure=None):
    """A mixture's survival and density."""
    lam, cure = p["lam"] if lam is None else lam, p["cure"] if cure is None else cure
    law = stats.weibull_min(p["k"], scale=lam ** (-1 / p["k"]))
    return cure + (1 - cure) * law.sf(t), (1 - cure) * law.pdf(t)


def first_model(run):
    return plain(run.summary)["groups"][0]["models"][0]


@pytest.mark.parametrize("n", [100, 3000])
def test_differences_are_taken_at_every_event_time_though_the_table_is_thinned(n):
    frame = trial(n)
    run = run_of(frame, "weibull")
    t = np.unique(frame["time"][frame["event"]])
    observed = stats.ecdf(stats.CensoredData.right_censored(frame["time"], ~frame["event"])).sf.evaluate(t)
    expected = pd.Series(observed - weibull(parameters(run), t)[0], t)
    table = run.tables["differences"]
    assert first_model(run)["km_max_difference"] == pytest.approx(expected.abs().max())
    assert first_model(run)["km_mean_difference"] == pytest.approx(expected.abs().mean())
    assert_allclose(table["difference"], expected[table["time"]], atol=1e-12)
    assert table["difference"].abs().max() == first_model(run)["km_max_difference"]
    assert len(table) <= 1001


@pytest.mark.parametrize("latency", [None, "age"])
def test_with_covariates_the_curve_is_the_mean_over_subjects(latency):
    frame = trial()
    run = run_of(frame, "weibull", cure="age", latency=latency)
    p, curves, age = parameters(run), run.tables["curves"][1:], frame[["age"]].to_numpy()
    cure = special.expit(special.logit(p["cure"]) + p["cure:age"] * age)
    survival, density = weibull(p, curves["time"].to_numpy(), p["lam"] * np.exp(p.get("lam:age", 0) * age), cure)
    assert_allclose(curves["survival"], survival.mean(axis=0))
    assert_allclose(curves["hazard"], density.mean(axis=0) / survival.mean(axis=0))


@pytest.mark.usefixtures("only_the_fit")
def test_under_delayed_entry_the_curve_starts_at_the_first_entry():
    frame = trial().query("time > 0.5").assign(entry=0.5)
    run = run_of(frame, "weibull", entry="entry")
    curves = run.tables["curves"]
    expected = weibull(parameters(run), curves["time"].to_numpy())[0]
    assert curves["time"][0] == plain(run.summary)["groups"][0]["kaplan_meier_origin"] == 0.5
    assert_allclose(curves["survival"], expected / expected[0])


def test_a_right_model_follows_kaplan_meier_when_entry_depends_on_a_covariate():
    rng = np.random.default_rng(0)
    frail = rng.random(20_000) < 0.5
    time = rng.exponential(np.where(frail, 0.5, 3))
    entry = frail * rng.uniform(0.5, 1, frail.size)
    frame = pd.DataFrame({"time": np.minimum(time, 4), "event": time < 4, "entry": entry, "frail": frail})
    run = run_of(frame[time > entry], "exponential:nocure", latency="frail", entry="entry")
    # The plain mean of these subjects' curves is 0.1 from Kaplan–Meier; sampling error is about 0.01.
    assert first_model(run)["km_max_difference"] < 0.02


def test_nested_candidates_get_the_reference_that_their_constraints_call_for():
    group = plain(run_of(trial(), "exponential,weibull,gompertz,weibull:nocure").summary)["groups"][0]
    loglik = {model["name"]: model["loglik"] for model in group["models"]}
    share = {
        ("exponential", "weibull"): 1,
        ("exponential", "gompertz"): 0.5,
        ("weibull:nocure", "weibull"): 0.5,
    }
    assert {(test["inner"], test["outer"]) for test in group["likelihood_ratio"]} == set(share)
    for test in group["likelihood_ratio"]:
        statistic = 2 * (loglik[test["outer"]] - loglik[test["inner"]])
        assert (test["statistic"], test["df"]) == (statistic, 1)
        assert_allclose(test["p_value"], share[test["inner"], test["outer"]] * stats.chi2.sf(statistic, 1))


def ratio(statistic, df, on_boundary, identified=True, status="converged"):
    fits = {
        "a": SimpleNamespace(score_spread=None, loglik=0, status=status),
        "b": SimpleNamespace(score_spread=None, loglik=statistic / 2),
    }
    return plain(likelihood_ratio(Nesting("a", "b", df, on_boundary, identified), fits))


@pytest.mark.parametrize(
    ("critical", "df", "on_boundary"), [(5.991, 2, 0), (2.706, 1, 1), (5.138, 2, 1), (7.045, 3, 1)]
)
def test_known_critical_values_give_five_percent(critical, df, on_boundary):
    assert ratio(critical, df, on_boundary)["p_value"] == pytest.approx(0.05, abs=1e-4)


def test_two_boundaries_give_a_bound_on_every_possible_mixture():
    test, (one, two) = ratio(4.0, 2, 2), stats.chi2.sf(4.0, [1, 2])
    assert test["p_value"] == pytest.approx(max(one / 2 + weight * two for weight in (0, 0.25, 0.5)))
    assert "upper bound" in test["note"]


def test_cases_without_an_ordinary_p_value():
    assert ratio(-1e-5, 1, 1)["p_value"] == ratio(1e-9, 1, 1)["p_value"] == 1
    assert ratio(9.0, 2, 1, identified=False)["p_value"] is None
    assert ratio(-0.5, 1, 0)["p_value"] is None
    assert "approximate" in ratio(3.0, 1, 0, status="boundary")["note"]
