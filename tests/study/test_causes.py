"""Truths with competing causes: their draws against SciPy, and a study's runs against `fit`."""

import html
import re
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import curekit
from curekit import simulate, study
from tests.cli.running import command
from tests.internals.studies import make_plan
from tests.study.designs import power_family, small

pytestmark = pytest.mark.usefixtures("no_plateau_finding")

OWN = {"k[1]": 1.5, "lam[1]": 0.5, "mu[2]": -0.7, "sigma[2]": 0.8}
SHARES = {"share[1]": 0.45, "share[2]": 0.25}
TRUTH = {"model": "weibull+lognormal", "cure": 0.3, "parameters": OWN | SHARES}
ARM = {"covariates": {"arm": {"binary": 0.5}}}
EFFECTS = {"cure:arm": 0.5, "share[2]:arm": -0.8, "lam[1]:arm": 0.3, "mu[2]:arm": -0.4}


def design(truth=(), **changes):
    keys = {"models": "weibull+lognormal", "n": 200, "follow_up": {"uniform": [4, 8]}, "replicates": 0}
    return small(**keys | {"truth": [TRUTH | dict(truth)]} | changes)


def sample(**changes):
    return simulate(**TRUTH | {"n": 200, "follow_up": {"fixed": 5}, "seed": 1} | changes)


@pytest.mark.parametrize("entry", [0, 0.6])
def test_each_cause_has_its_incidence(entry):
    late = {"entry": {"fixed": entry}} if entry else {}
    data = sample(n=60_000, coefficients=EFFECTS, **ARM, **late)
    assert list(data)[:3] == ["time", "event", "cause"] and (data.event == (data.cause > 0)).all()
    for arm, own in data.groupby("arm"):
        cure = special.expit(special.logit(0.3) + 0.5 * arm)
        shares = (1 - cure) * special.softmax([np.log(0.45), np.log(0.25) - 0.8 * arm])
        weibull = stats.weibull_min(1.5, scale=(0.5 * np.exp(0.3 * arm)) ** (-1 / 1.5))
        laws = [weibull, stats.lognorm(0.8, scale=np.exp(-0.7 - 0.4 * arm))]
        entered = cure + shares @ [law.sf(entry) for law in laws]
        for cause, (share, law) in enumerate(zip(shares, laws, strict=True), start=1):
            for t in (0.8, 2, 5):
                true = share * (law.cdf(t) - law.cdf(entry)) / entered
                assert abs(((own.cause == cause) & (own.time <= t)).mean() - true) < 4 * np.sqrt(true / len(own))


def test_one_truth_may_be_written_in_several_ways():
    assert sample(parameters=OWN | {"share[2]": 0.25}).equals(sample())
    assert sample(model=["weibull", "lognormal"], causes=[1, 2]).equals(sample())
    each = sample(coefficients={"lam[1]:arm": 0.3, "latency[2]:arm": 0.3}, **ARM)
    assert sample(coefficients={"latency:arm": 0.3}, **ARM).equals(each)
    named = {key.replace("1", "late").replace("2", "early"): value for key, value in (OWN | SHARES).items()}
    labels = sample().cause.map({0: "censored", 1: "late", 2: "early"})
    assert list(sample(parameters=named, causes="late,early").cause) == list(labels)


def test_a_fit_is_a_truth():
    data = sample(n=500)
    estimates = curekit.fit(data, model="weibull+lognormal", **data.attrs["options"]).estimates
    again = sample(cure=estimates.pop("cure"), parameters=estimates, n=20_000, follow_up={"fixed": 1000})
    assert (again.cause == 2).mean() == pytest.approx(estimates["share[2]"], abs=0.012)


def test_a_setting_may_be_one_causes_or_alls():
    rates = {f"h{piece}[{cause}]": 1 for piece in (1, 2) for cause in (1, 2)}
    keys = {"model": "piecewise", "causes": [1, 2], "parameters": rates | SHARES | {"h2[2]": 5}}
    shared = sample(**keys, settings={"cuts": [1]})
    assert sample(**keys, settings={"cuts[1]": [1], "cuts[2]": [1]}).equals(shared)
    assert not sample(**keys, settings={"cuts": [1], "cuts[2]": [2]}).equals(shared)


@pytest.mark.parametrize("labels", [("1", "2"), ("0", "1"), ("relapse", "death, other")])
def test_a_file_is_compared_with_the_flags_that_the_command_names(labels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, b = labels
    words = ["--parameters", f"k[{a}]=1.5,lam[{a}]=0.5,k[{b}]=1,lam[{b}]=2,share[{a}]=0.5"]
    words += ["--causes", a, "--causes", b, *shlex.split("--cure 0.3 --n 200 --follow-up fixed=6 --seed 1")]
    said = command("simulate", "weibull", *words, "--out", "a.csv").err.partition("with: ")[2].splitlines()[0]
    flags = shlex.split(f"{said} --models weibull --replicates 19 --jobs 1 --out run")
    assert command("compare", "a.csv", *flags).code == 0
    counts = pd.read_csv("a.csv", dtype=str).cause.value_counts()
    found = curekit.load("run").to_dict()["groups"][0]["causes"]
    assert [each["events"] for each in found] == [counts[a], counts[b]]


@pytest.mark.parametrize(
    ("truth", "follow_up"),
    [({"entry": {"uniform": [0, 0.5]}}, {"resolution": 0.125}), ({"sampling": {"censored": 0.5}}, {})],
)
def test_a_run_is_what_fit_gives_for_its_sample(truth, follow_up):
    spec = design(truth | ARM, follow_up={"uniform": [4, 8]} | follow_up, shares="arm", runs=1)
    [setting] = make_plan(spec).settings
    drawn = setting.draw_run(5, 1)
    options = setting.fit_options(drawn)
    fit = curekit.fit(setting.as_frame(drawn, ["arm"]), model=TRUTH["model"], shares="arm", **options)
    bias = study(spec, jobs=1).estimates.set_index("parameter").bias
    true = OWN | SHARES | {"cure": 0.3, "share[2]:arm": 0}
    assert dict(bias) == pytest.approx({name: fit.estimates[name] - true[name] for name in true}, abs=1e-4)


def test_true_values_follow_the_candidates_coding():
    formulas = dict.fromkeys(("cure", "shares", "latency"), "I(1 - arm)")
    result = study(design(ARM | {"coefficients": EFFECTS}, runs=1, **formulas), jobs=1)
    cure = special.expit(special.logit(0.3) + 0.5)
    first = 0.45 / (0.45 + 0.25 * np.exp(-0.8))
    expected = OWN | {"lam[1]": 0.5 * np.exp(0.3), "mu[2]": -1.1, "baseline_cure": cure}
    expected |= {"share[1]": (1 - cure) * first, "share[2]": (1 - cure) * (1 - first)}
    expected |= {name.replace("arm", "I(1 - arm)"): -value for name, value in EFFECTS.items()}
    assert dict(result.estimates.set_index("parameter").true.drop("cure")) == pytest.approx(expected)


def test_covariates_stretch_the_time_of_a_cause_with_no_parameter_for_them():
    keys = {"model": ["weibull", power_family()], "causes": [1, 2], "coefficients": {"time[2]:arm": 1}}
    parameters = {"k[1]": 1.5, "lam[1]": 0.5, "scale[2]": 1} | SHARES
    data = sample(**keys, **ARM, parameters=parameters, n=20_000, follow_up={"fixed": 100}).query("cause == 2")
    assert stats.kstest(data.time / np.exp(data.arm), stats.weibull_min(2).cdf).pvalue > 0.001


def test_a_candidate_is_true_if_it_holds_each_cause_and_every_effect():
    full = {"model": "weibull+lognormal", "shares": "arm", "latency": "arm"}
    models = [
        full,
        full | {"model": "gengamma"},
        full | {"model": "weibull"},
        full | {"model": "lognormal+weibull"},
        full | {"label": "no shares", "shares": "1"},
        full | {"label": "no latency", "latency": "1"},
    ]
    [setting] = make_plan(design(ARM | {"coefficients": {"share[2]:arm": 1, "mu[2]:arm": 1}}, models=models)).settings
    assert setting.true_models == ("weibull+lognormal", "gengamma")
    assert list(map("".join, setting.true_causes.values())) == ["12", "12", "1", "", "12", "1"]
    assert ("no shares", "weibull+lognormal") in setting.nested


@pytest.mark.slow
def test_a_study_names_the_misfitted_cause_and_resumes(tmp_path):
    spec = design(models=["weibull+lognormal", "weibull+exponential"], n=1000, replicates=59, statistics="omnibus")
    study(spec, tmp_path / "a", runs=1, jobs=1)
    result = study(spec, tmp_path / "a", runs=3, jobs=1)
    assert result.runs.equals(study(spec, runs=3, jobs=1).runs)
    table = result.causes.set_index(["model", "cause"])
    assert list(table.cause_is_true) == [True, True, True, False]
    assert table.named["weibull+exponential", "2"] == 1
    for (model, cause), row in table.iterrows():
        runs = result.runs[result.runs.null_model == model]
        own = runs[f"cause_p.{cause}"] <= 0.05
        assert (row.rate, row.named) == (own.mean(), (own & (runs.p_bootstrap <= 0.05)).mean())
    assert list(pd.read_parquet(tmp_path / "a" / "causes.parquet").named) == list(table.named)
    page = (tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    assert "The test of each cause" in page
    recipe = tomllib.loads(html.unescape(re.search(r"seed = 5[^<]*", page)[0]))
    assert make_plan(recipe).settings[0].stream == make_plan(spec).settings[0].stream
    with pytest.raises(curekit.InputError, match=r"parameters.share\[1\]"):
        study(spec | {"truth": [TRUTH | {"parameters": OWN | {"share[1]": 0.4}}]}, tmp_path / "a", jobs=1)


def test_a_study_without_causes_stores_nothing_of_them(tmp_path):
    result = study(small(runs=1, replicates=0), tmp_path, jobs=1)
    assert result.causes.empty and "causes" not in result.to_dict() and not (tmp_path / "causes.parquet").exists()
    assert "cause" not in (tmp_path / "run.json").read_text()


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"parameters": OWN}, "Give all but one"),
        ({"parameters": OWN | {"share[1]": 0.6, "share[2]": 0.4}}, "add up to 1.3"),
        ({"parameters": OWN | {"share[1]": 0.7}}, "leaves nothing for 'share[2]'"),
        ({"parameters": OWN | {"share[1]": 0}}, "above 0"),
        ({"parameters": OWN | SHARES | {"log_odds[2]": 0}}, "no parameter 'log_odds[2]'"),
        ({"parameters": OWN | SHARES | {"sigma[2]": -1}}, "outside its range"),
        ({"model": "weibull"}, "must be listed in 'causes'"),
        ({"causes": ["a", "b"]}, "must be listed in 'causes'"),
        ({"causes": [1, 2, 3]}, "has 2 families"),
        ({"causes": ["a", "A"]}, "the same as 'a'"),
        ({"causes": ["a", "Censored"]}, "the code for censoring"),
        ({"shares": [0.4, 0.3]}, "among its 'parameters'"),
        (ARM | {"coefficients": {"share[1]:arm": 1}}, "odds against the first cause"),
        (ARM | {"coefficients": {"scale:arm": 1}}, "'lam[1]:COVARIATE'"),
        (ARM | {"coefficients": {"latency:arm": 1, "mu[2]:arm": 1}}, "given twice"),
        ({"covariates": {"cause": {"binary": 0.5}}}, "rename the covariate 'cause'"),
        ({"follow_up": {"visits": [1, 2]}}, "between 'visits'"),
        ({"life_table": {"rate": 1e-5, "slope": 0.1}}, "'life_table' stands in"),
        ({"structure": "nonmixture"}, "cannot have competing causes"),
        ({"model": [{"model": "weibull"}], "causes": [1, 2]}, "blend of components cannot"),
        ({"model": [{"model": "weibull+weibull"}]}, "component of a blend cannot"),
    ],
)
def test_a_truth_that_makes_no_sense_is_refused(truth, message):
    with pytest.raises(curekit.InputError, match=re.escape(message)):
        make_plan(design(truth))
