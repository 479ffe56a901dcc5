import io

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import curekit
from curekit import simulate
from tests.cli.running import command
from tests.study.designs import power_family

PARAMETERS = {"k": 1.5, "lam": 0.8}
FAMILY = stats.weibull_min(1.5, scale=0.8 ** (-1 / 1.5))
SURVIVAL = {
    "weibull": lambda t: 0.3 + 0.7 * FAMILY.sf(t),
    "weibull:nonmixture": lambda t: 0.3 ** FAMILY.cdf(t),
}
N = 20_000


def assert_share(hits, chances):
    """Within four standard errors of what independent subjects with these chances give."""
    chances = np.broadcast_to(chances, len(hits))
    assert abs(np.sum(hits) - chances.sum()) < 4 * np.sqrt(np.sum(chances * (1 - chances)))


@pytest.mark.parametrize("model", SURVIVAL)
def test_the_times_follow_the_structures_formula(model):
    data = simulate(model, PARAMETERS, cure=0.3, n=N, follow_up={"fixed": 3}, seed=1)
    for t in (0.3, 1, 2.9):
        assert_share(data.time > t, SURVIVAL[model](t))
    assert ((data.event == 0) == (data.time == 3)).all()


def test_without_cure_or_follow_up_everyone_has_the_event():
    data = simulate("weibull", PARAMETERS, cure=0, n=N, seed=1)
    assert data.event.all()
    assert stats.kstest(data.time, FAMILY.cdf).pvalue > 1e-3


def test_the_first_of_several_ends_of_follow_up_counts():
    data = simulate("weibull", PARAMETERS, cure=0.3, n=N, follow_up={"rate": 0.2, "uniform": [1, 3]}, seed=1)
    assert_share(data.time > 1.5, SURVIVAL["weibull"](1.5) * np.exp(-0.2 * 1.5) * 0.75)


@pytest.mark.parametrize("model", SURVIVAL)
def test_outcomes_are_drawn_given_survival_to_entry(model):
    data = simulate(model, PARAMETERS, cure=0.3, n=N, follow_up={"fixed": 1}, entry={"uniform": [0, 2]}, seed=1)
    assert (data.time > data.entry).all()
    assert data.time[data.event == 0].to_numpy() == pytest.approx(data.entry[data.event == 0].to_numpy() + 1)
    assert_share(data.event == 0, SURVIVAL[model](data.entry + 1) / SURVIVAL[model](data.entry))


def test_coefficients_act_on_the_logit_and_on_the_covariate_parameter():
    data = simulate(
        "weibull",
        PARAMETERS,
        cure=0.3,
        n=N,
        follow_up={"fixed": 1},
        covariates={"x": {"normal": [1, 2]}, "arm": {"binary": 0.3}, "g": {"levels": {"b": 0.6, "a": 0.4}}},
        coefficients={"cure:g[T.b]": 1.0, "lam:x": 0.5, "lam:x:arm": -0.7},
        seed=1,
    )
    assert list(data) == ["time", "event", "x", "arm", "g"]
    assert stats.kstest(data.x, stats.norm(1, 2).cdf).pvalue > 1e-3
    assert_share(data.arm, 0.3)
    assert_share(data.g == "b", 0.6)
    cure = special.expit(special.logit(0.3) + (data.g == "b").astype(float))
    survival = cure + (1 - cure) * np.exp(-0.8 * np.exp(data.x * (0.5 - 0.7 * data.arm)))
    for _, rows in data.groupby([data.x > 1, "arm", "g"]):
        assert_share(rows.event == 0, survival[rows.index])


def test_covariates_stretch_time_for_a_family_that_names_no_parameter():
    effect = {"covariates": {"arm": {"binary": 0.5}}, "coefficients": {"time:arm": np.log(3)}}
    data = simulate(power_family(), {"scale": 1}, structure="nocure", n=N, seed=1, **effect)
    assert stats.kstest(data.time / 3.0**data.arm, stats.weibull_min(2).cdf).pvalue > 1e-3


@pytest.mark.parametrize(("rounding", "rule"), [(None, np.floor), ("up", np.ceil), ("nearest", np.rint)])
def test_rounding_changes_only_the_recorded_times(rounding, rule):
    design = {"cure": 0.3, "n": 500, "follow_up": {"uniform": [2, 4]}, "seed": 1}
    exact = simulate("weibull", PARAMETERS, **design)
    rounded = simulate("weibull", PARAMETERS, **design, resolution="1/12", rounding=rounding)
    assert rounded.time.to_numpy() == pytest.approx(rule(exact.time.to_numpy() * 12) / 12)
    assert rounded.event.equals(exact.event)


def test_a_fit_reports_the_truth_under_the_same_names():
    effects, recorded = {"cure:arm": 0.8, "lam:arm": -0.5}, {"resolution": "1/12"}
    data = simulate(
        "weibull",
        PARAMETERS,
        cure=0.3,
        n=3000,
        follow_up={"uniform": [3, 8]},
        covariates={"arm": {"binary": 0.5}},
        coefficients=effects,
        entry={"uniform": [0, 0.5]},
        seed=1,
        **recorded,
    )
    fit = curekit.fit(data, model="weibull", cure="arm", latency="arm", entry="entry", **recorded)
    [model] = fit.to_dict()["groups"][0]["models"]
    for name, value in (PARAMETERS | effects | {"cure": 0.3}).items():
        assert abs(model["parameters"][name]["estimate"] - value) < 4 * model["parameters"][name]["se"]


def test_a_family_that_draws_nonsense_is_named():
    family = power_family(name="backwards")
    family.sample = lambda rng, size, scale: -rng.random(size)
    with pytest.raises(curekit.PluginError, match="'backwards' drew times that are NaN or negative"):
        simulate(family, {"scale": 1}, cure=0, n=5)


def draw(*more):
    return command("simulate", "weibull", "--parameters", "k=1.5,lam=.8", "--cure", 0.3, "--n", 20, *more)


def test_the_command_gives_pythons_sample_to_the_last_digit():
    ended = command(
        *("simulate", "piecewise:nonmixture", "--settings", "cuts=[1,2]", "--parameters", "h1=1,h2=2"),
        *("--parameters", "h3=3", "--cure", 0.3, "--n", 30, "--follow-up", "uniform=[2,4],rate=0.1"),
        *("--covariates", "x={normal=[0,1]},g={levels={a=0.5,b=0.5}}", "--entry", "rate=2", "--seed", 4),
        *("--coefficients", "cure:g[T.b]=1,latency:x=-0.5"),
    )
    expected = simulate(
        "piecewise:nonmixture",
        {"h1": 1, "h2": 2, "h3": 3},
        settings={"cuts": [1, 2]},
        cure=0.3,
        n=30,
        follow_up={"rate": 0.1, "uniform": [2, 4]},
        covariates={"x": {"normal": [0, 1]}, "g": {"levels": {"a": 0.5, "b": 0.5}}},
        coefficients={"latency:x": -0.5, "cure:g[T.b]": 1},
        entry={"rate": 2},
        seed=4,
    )
    assert (ended.code, ended.err) == (0, "")
    assert pd.read_csv(io.StringIO(ended.out), dtype=str).astype(expected.dtypes).equals(expected)


def test_a_drawn_seed_is_printed_and_repeats_the_sample():
    first = draw("--follow-up", "rate=0.1")
    assert draw("--follow-up", "rate=0.1", "--seed", first.err.split()[-1].rstrip(".")).out == first.out


@pytest.mark.parametrize(("name", "read"), [("a.csv", pd.read_csv), ("a.parquet", pd.read_parquet)])
def test_a_file_is_replaced_only_on_request(tmp_path, name, read):
    (tmp_path / name).write_text("mine")
    assert "--force" in draw("--follow-up", "rate=0.1", "--out", tmp_path / name).refusal
    assert (tmp_path / name).read_text() == "mine"
    assert draw("--follow-up", "rate=0.1", "--out", tmp_path / name, "--force").code == 0
    assert read(tmp_path / name).shape == (20, 2)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ((), "follow-up must end"),
        (("--follow-up", "uniform=2,4"), "A list goes in brackets"),
        (("--follow-up", "rate=fast"), "must be a finite number"),
        (("--follow-up", "rate=1,rate=2"), "'rate' twice"),
        (("--follow-up", "rate=1", "--settings", "cuts=1"), "'cuts' is not a key"),
        (("--follow-up", "rate=1", "--out", "a.xlsx"), "must end in one of"),
    ],
)
def test_the_command_refuses_bad_input(more, message):
    assert message in draw(*more).refusal
