"""Families whose survival levels off, as the built-in Gompertz with a free shape and as a plugin."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import curekit
from curekit.testing import check_distribution
from tests.plugin_tools.right import PlainGompertz

FAMILIES = pytest.mark.parametrize("family", ["freegompertz", PlainGompertz()], ids=["built-in", "plugin"])


def sample(n=500):
    """At the exact quantiles of a hazard of 0.6·e^(−0.8t), followed to time 5."""
    left = 1 + np.log1p(-(np.arange(n) + 0.5) / n) * 0.8 / 0.6
    lifetime = np.where(left > 0, -np.log(np.abs(left)) / 0.8, np.inf)
    return pd.DataFrame({"time": np.minimum(lifetime, 5), "event": lifetime <= 5})


def profile(frame, cure):
    t, event = frame["time"].to_numpy(), frame["event"].to_numpy()

    def loss(decay):
        return -(event * (np.log(-np.log(cure) * decay) - decay * t) - np.log(cure) * np.expm1(-decay * t)).sum()

    return -optimize.minimize_scalar(loss, bounds=(0.01, 5), method="bounded", options={"xatol": 1e-9}).fun


@FAMILIES
def test_the_cure_fraction_is_the_limit_of_survival_with_its_profile_interval(family):
    result = curekit.fit(sample(), model={"model": family, "structure": "nocure"})
    model = result.to_dict()["groups"][0]["models"][0]
    assert model["cure_fraction"] == pytest.approx(np.exp(-0.6 / 0.8), abs=2e-3)
    assert result.loglik == pytest.approx(profile(sample(), model["cure_fraction"]), abs=1e-6)
    falls = [result.loglik - profile(sample(), model["cure_interval"][end]) for end in ("lower", "upper")]
    assert_allclose(falls, stats.chi2.ppf(0.95, 1) / 2, atol=5e-3)


def test_a_family_that_could_level_off_but_does_not_has_no_cure():
    lifetime = stats.gompertz(0.2).ppf((np.arange(200) + 0.5) / 200)
    model = curekit.fit(time=lifetime, event=lifetime > 0, model="freegompertz:nocure").to_dict()["groups"][0][
        "models"
    ][0]
    assert (model["cure_fraction"], model["cure_interval"]["lower"], model["cure_interval"]["upper"]) == (0, 0, 0)


@FAMILIES
def test_a_second_cure_fraction_beside_the_familys_is_refused(family):
    models = curekit.fit(sample(), models=[family, "weibull"]).to_dict()["groups"][0]["models"]
    assert models[0]["status"] == "failed" and "not identified" in models[0]["reason"]
    assert f"{models[0]['family']}:nocure" in models[0]["reason"]


def test_the_check_of_a_plugin_says_that_it_is_defective_wherever_it_starts():
    assert "is defective" in str(check_distribution(PlainGompertz()))


def test_a_study_draws_from_it_and_scores_its_limit():
    truth = {"model": "freegompertz:nocure", "parameters": {"alpha": 0.6, "xi": -0.8}}
    spec = {"truth": [truth], "models": "freegompertz:nocure", "n": [2000], "follow_up": [{"fixed": 6}]}
    row = curekit.study(spec, runs=4, replicates=0, seed=1, jobs=1).estimates.query("parameter == 'cure'").iloc[0]
    assert row["true"] == pytest.approx(np.exp(-0.75)) and abs(row["bias"]) < 0.02
    with pytest.raises(curekit.InputError, match="follow-up must end"):
        curekit.study(spec | {"follow_up": [{}]}, runs=1, replicates=0)
