"""One seed gives one result, and the stored replicates give its p-values."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import curekit
from tests.internals.outputs import write_run

pytestmark = pytest.mark.usefixtures("fresh_fits")

MODELS = ["weibull", "loglogistic", "gompertz"]
OPTIONS = {"models": MODELS, "replicates": 39, "seed": 7, "statistic": "paper,sandwich,adjusted", "jobs": 1}
REGRESSION = OPTIONS | {"cure": "age + arm", "latency": "age"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    age, arm = rng.normal(60, 10, 150).round(), rng.choice(["a", "b"], 150)
    latent = np.where(rng.random(150) < 0.35, np.inf, rng.weibull(1.6, 150) * np.exp((60 - age) / 50))
    follow_up = rng.uniform(1, 6, 150)
    # Rounding makes ties, whose order must not matter either.
    time = np.minimum(latent, follow_up).round(2) + 0.01
    return pd.DataFrame({"time": time, "event": latent < follow_up, "age": age, "arm": arm})


@pytest.fixture(scope="module", params=["exponential", "conditional"])
def options(request):
    return OPTIONS | {"censoring": request.param}


@pytest.fixture(scope="module")
def result(data, options):
    return curekit.compare(data, **options)


def assert_same_tests(first, second, tolerance):
    first, second = (each.tests.set_index(["statistic", "test"]).sort_index() for each in (first, second))
    assert first["p_bootstrap"].notna().sum() >= 8
    pd.testing.assert_series_equal(first["p_bootstrap"], second["p_bootstrap"], check_exact=True)
    pd.testing.assert_frame_equal(first, second, rtol=tolerance, atol=tolerance / 100)


def test_the_number_of_jobs_does_not_matter(data):
    alone, shared = (curekit.compare(data, **OPTIONS | {"jobs": jobs}) for jobs in (1, 2))
    assert shared.to_dict() == alone.to_dict()
    pd.testing.assert_frame_equal(shared.replicates, alone.replicates, check_exact=True)


def test_another_seed_gives_other_replicates(data, options, result):
    other = curekit.compare(data, **options | {"seed": 8})
    assert not np.isin(other.replicates["q_mean"], result.replicates["q_mean"]).any()


def test_the_order_of_rows_does_not_matter(data, options, result):
    assert curekit.compare(data.sample(frac=1, random_state=1), **options).to_dict() == result.to_dict()


def test_the_order_of_rows_does_not_matter_with_covariates_and_entry(data):
    late = data.assign(entry=data["time"] * np.resize([0, 0.2, 0.5], len(data)))
    options = OPTIONS | {"cure": "arm", "latency": "age", "entry": "entry"}
    assert curekit.compare(late[::-1], **options).to_dict() == curekit.compare(late, **options).to_dict()


def test_the_order_of_candidates_does_not_matter(data, options, result):
    assert_same_tests(curekit.compare(data, **options | {"models": MODELS[::-1]}), result, 1e-10)


@pytest.mark.parametrize("factor", [365.25, 1e-6])
def test_the_unit_of_time_does_not_matter(data, options, result, factor):
    assert_same_tests(curekit.compare(data.assign(time=data["time"] * factor), **options), result, 1e-5)


@pytest.fixture(scope="module")
def together(data):
    return curekit.compare(data, **OPTIONS, by="arm")


def test_a_group_gets_the_result_that_it_gets_alone(data, together):
    alone = curekit.compare(data, **OPTIONS, where="arm=b")
    assert together.to_dict()["groups"][1]["models"] == alone.to_dict()["groups"][0]["models"]


@pytest.fixture(scope="module")
def plain(data):
    return curekit.compare(data, **REGRESSION)


@pytest.mark.parametrize(("shift", "factor"), [(1960, 1), (0, 1e5), (-3, -0.01)])
def test_shifting_or_rescaling_a_covariate_does_not_matter(data, plain, shift, factor):
    moved = curekit.compare(data.assign(age=shift + factor * data["age"]), **REGRESSION)
    np.testing.assert_allclose(moved.models["loglik"], plain.models["loglik"], atol=1e-6, rtol=0)
    assert_same_tests(moved, plain, 1e-4)


@pytest.fixture(scope="module")
def stored(together, tmp_path_factory):
    """Each group's record, with its replicates that did not fail, as any reader of the folder finds them."""
    folder = tmp_path_factory.mktemp("run")
    write_run(together._run, folder)
    replicates = pd.read_parquet(folder / "replicates.parquet").query("status != 'failed'")
    groups = json.loads((folder / "run.json").read_text())["groups"]
    return [(group, replicates[replicates["group"] == group["group"]]) for group in groups]


def bootstrap_p(drawn, observed):
    return (1 + (drawn >= observed).sum()) / (1 + drawn.count())


def test_j_and_mj_follow_from_the_stored_means_and_deviations(stored):
    for group, replicates in stored:
        observed, drawn = {}, {}
        for model in group["models"]:
            name, rows = model["name"], replicates[replicates["null_model"] == model["name"]]
            test, bias = model["statistics"]["paper"], rows["q_mean"].mean()
            observed[name] = group["n"] * ((model["q_mean"] - bias) / model["q_sd"]) ** 2
            drawn[name] = group["n"] * ((rows["q_mean"] - bias) / rows["q_sd"]) ** 2
            np.testing.assert_allclose(rows["j"], drawn[name])
            assert (model["bias"], test["j"]) == pytest.approx((bias, observed[name]))
            assert test["p_bootstrap"] == bootstrap_p(drawn[name], observed[name])
            assert test["p_asymptotic"] == pytest.approx(stats.chi2.sf(observed[name], 1))
        best, second = sorted(observed, key=observed.get)[:2]
        assert group["mj"]["selected"] == best
        assert group["mj"]["p_bootstrap"] == bootstrap_p(drawn[best].clip(upper=observed[second]), observed[best])
        assert group["mj"]["p_asymptotic"] == pytest.approx(stats.chi2.sf(observed[best], 1))


@pytest.mark.parametrize("statistic", ["paper", "sandwich", "adjusted"])
def test_every_p_value_follows_from_the_replicates_table_alone(stored, statistic):
    for group, replicates in stored:
        tests = pd.DataFrame(
            {"model": name, "j": j, "p": bootstrap_p(rows[f"j.{statistic}"], j)}
            for (name, j), rows in replicates.groupby(["null_model", f"j_observed.{statistic}"])
        ).set_index("model")
        reported = {model["name"]: model["statistics"][statistic]["p_bootstrap"] for model in group["models"]}
        assert tests["p"].to_dict() == pytest.approx(reported)
        selected = tests["p"].idxmax() if statistic == "adjusted" else tests["j"].idxmin()
        assert group["statistics"][statistic]["p_bootstrap"] == pytest.approx(tests["p"][selected])
