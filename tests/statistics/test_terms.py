"""`terms` against its definition, what it names, and the censoring of replicates that have covariates."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import curekit
from curekit import plots
from curekit_statistics.omnibus import Omnibus
from curekit_statistics.terms import Terms
from tests.internals.engine import make_scheme, residuals
from tests.samples import fits_of, run_tests, sample_of

pytestmark = pytest.mark.usefixtures("only_the_fit")


def trial(n, cure=lambda x, g: 0, shape=lambda x, g: 1.4, end=lambda x, g, u: 3 + 3 * u):
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=n), rng.integers(2, size=n)
    lifetime = (rng.standard_exponential(n) / np.exp(0.4 * x)) ** (1 / shape(x, g))
    lifetime[rng.random(n) < special.expit(-0.3 + 0.7 * x + 0.6 * g + cure(x, g))] = np.inf
    censoring = end(x, g, rng.random(n))
    return pd.DataFrame({"time": np.minimum(lifetime, censoring), "event": lifetime <= censoring, "x": x, "g": g})


def test_the_evidence_is_that_of_a_score_test():
    sample = sample_of(trial(120), ["x", "g"])
    fits = fits_of(sample, "weibull", cure="x + g", latency="x")
    observed = run_tests(sample, fits, [Terms()], "auto", 1, (1,)).nulls["weibull"].observed
    x, g = sample.covariates["x"].to_numpy(), sample.covariates["g"].to_numpy()
    b = {name.partition("estimate.")[2]: value[0] for name, value in observed.items() if "estimate." in name}

    def loglik(cure=0.0, latency=0.0, k=0.0):
        p = special.expit(special.logit(b["cure"]) + b["cure:x"] * x + b["cure:g"] * g + cure)
        shape, rate = b["k"] * np.exp(k), b["lam"] * np.exp(b["lam:x"] * x + latency) * sample.unit ** b["k"]
        own = stats.weibull_min(shape, scale=sample.unit * rate ** (-1 / shape))
        return np.log(np.where(sample.event, (1 - p) * own.pdf(sample.time), p + (1 - p) * own.sf(sample.time)))

    s = {part: (loglik(**{part: 1e-5}) - loglik(**{part: -1e-5})) / 2e-5 for part in ("cure", "latency", "k")}
    fitted = np.column_stack([s["cure"], s["cure"] * x, s["cure"] * g, s["latency"], s["latency"] * x, s["k"]])
    normal, centred = stats.norm.ppf((stats.rankdata(x) - 0.5) / x.size), g - g.mean()
    # Each of the four kinds has a quarter of the level, which its columns share.
    cases = {
        ("omitted", "latency", "g", None): (centred, 1),
        ("interaction", "cure", "x", "g"): (normal * centred, 2),
        ("time", "k", "x", None): (normal, 2),
    }
    for term, (column, columns) in cases.items():
        score = s[term[1]] * column
        left = score - fitted @ np.linalg.lstsq(fitted, score)[0]
        expected = -np.log(2 * stats.norm.sf(abs(left.sum()) / np.linalg.norm(left)) * 4 * columns)
        assert observed[f"statistic.terms.term.{json.dumps(term)}"][0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("truth", "named"),
    [
        ({"shape": lambda x, g: 1 + 1.5 * g}, ("g", "k", "time")),
        ({"cure": lambda x, g: -3 * x * g}, ("x", "cure", "interaction")),
    ],
)
def test_omnibus_names_the_fault(truth, named):
    sample = sample_of(trial(300, **truth), ["x", "g"])
    fits = fits_of(sample, "weibull", cure="x + g", latency="x + g")
    outcome = run_tests(sample, fits, [Omnibus()], "auto", 19, (1,)).nulls["weibull"].outcomes["omnibus"]
    worst = outcome.lacking_terms[0]
    assert (outcome.p_bootstrap, worst.p_value, worst.covariate, worst.part, worst.kind) == (0.05, 0.05, *named)


def test_a_gross_curve_is_not_taken_for_an_effect_on_the_shape():
    sample = sample_of(trial(300, cure=lambda x, g: 1.5 * (x**2 - 1)), ["x", "g"])
    fits = fits_of(sample, "weibull", cure="x + g", latency="x")
    [worst, *_] = run_tests(sample, fits, [Terms()], "auto", 9, (1,)).nulls["weibull"].outcomes["terms"].lacking_terms
    assert (worst.covariate, worst.kind) == ("x", "curve")


def test_the_advice_mends_a_curve_and_the_plot_shows_it():
    frame = trial(300, cure=lambda x, g: 1 - x**2).rename(columns={"x": "tumour size"})
    options = {
        "models": "weibull",
        "cure": "`tumour size` + g",
        "latency": "`tumour size`",
        "replicates": 19,
        "seed": 1,
    }
    result = curekit.compare(frame, **options)
    [group] = result.to_dict()["groups"]
    [term] = group["verdict"]["misfitted_terms"]
    assert (term["covariate"], term["part"], term["kind"]) == ("tumour size", "cure", "curve")
    assert "the effect of tumour size on cure has another curve" in " ".join(result.to_text().split())
    flag, formula = shlex.split(group["advice"][0].partition(": ")[2])
    assert (flag, formula) == ("--cure", "cr(`tumour size`, df=4) + g")
    assert not curekit.compare(frame, **options | {"cure": formula}).rejected

    own = residuals(result._run, None, 1, None)[None]["weibull"]
    plot = own.against("g", 0)
    by_arm = pd.Series(own.quantile).groupby(own.fit.covariates["g"]).quantile([0.25, 0.5, 0.75]).unstack().T
    assert_allclose(plot.observed, by_arm, atol=0.05)
    lines = {line.get_fillstyle(): line for line in plots.residuals(result, "tumour size", envelope=39).lines}
    assert len(lines["none"].get_xdata()) > 3  # of 18 points, about one is outside under a right model
    with pytest.raises(curekit.InputError, match="Name one of"):
        plots.residuals(result)


def test_without_covariates_there_is_nothing_to_test():
    sample = sample_of(trial(60))
    outcome = (
        run_tests(sample, fits_of(sample, "weibull"), [Terms()], "auto", 3, (1,)).nulls["weibull"].outcomes["terms"]
    )
    assert outcome.p_bootstrap is None
    assert "Give covariates" in outcome.note


def test_the_risk_of_censoring_is_coxs():
    sample = sample_of(trial(200, end=lambda x, g, u: (1 + 3 * u) / (1 + g)), ["g"])
    g, time = sample.covariates["g"].to_numpy(), sample.time

    def loss(b):
        return sum(np.log(np.exp(b * g[time >= time[i]]).sum()) - b * g[i] for i in np.flatnonzero(~sample.event))

    best, found = optimize.minimize_scalar(loss), sample.censoring_risk
    assert np.log(found.relative[g == 1][0] / found.relative[g == 0][0]) == pytest.approx(best.x, rel=0.01)
    assert np.log(found.p_value) == pytest.approx(stats.chi2.logsf(2 * (loss(0) - best.fun), 1), rel=0.01)


def test_replicates_keep_each_arms_end_of_follow_up():
    sample = sample_of(trial(300, end=lambda x, g, u: np.where(g, 1.0, 4.0)), ["x", "g"])
    drawn = make_scheme(sample, "auto").draw(np.random.default_rng(0), (20, sample.n))
    assert np.mean(drawn == np.where(sample.covariates["g"], 1.0, 4.0)) > 0.99
