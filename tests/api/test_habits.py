"""What a user of pandas, scikit-learn or a notebook expects."""

import builtins

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import curekit
from curekit.sklearn import CureRegressor
from tests.internals.inputs import load_example
from tests.internals.outputs import write_run

DATA = load_example("melanoma").sample(frac=1, random_state=0).rename(index="patient {}".format)
Y = np.rec.fromarrays([DATA["event"] > 0, DATA["time"]], names="died,days")


@pytest.fixture(scope="module")
def result():
    return curekit.fit(DATA[["thickness"]], Y, model="lognormal", cure="thickness")


def terms(mu, sigma, cure, slope):
    cured, lifetime = 1 / (1 + (1 / cure - 1) * np.exp(-slope * DATA["thickness"])), stats.lognorm(sigma, 0, np.exp(mu))
    event, censored = (1 - cured) * lifetime.pdf(DATA["time"]), cured + (1 - cured) * lifetime.sf(DATA["time"])
    return np.log(event.where(DATA["event"] > 0, censored))


def test_the_pointwise_loglik_and_the_covariance_are_the_formulas(result):
    estimates = np.array(list(result.estimates.values()))
    pd.testing.assert_series_equal(result.pointwise_loglik()["loglik"], terms(*estimates), check_names=False)

    def score(at):
        return optimize.approx_fprime(at, lambda point: terms(*point).sum(), 1e-5)

    expected = np.linalg.inv(-optimize.approx_fprime(estimates, score, 1e-5))
    np.testing.assert_allclose(result.covariance(), expected, rtol=0.01, atol=1e-5)
    assert list(result.covariance()) == list(result.estimates)


def test_residuals_join_back_to_the_rows_that_were_used(tmp_path):
    data = DATA.assign(thickness=DATA["thickness"].mask(DATA.index == "patient 7"), count=1 + (DATA["time"] % 2))
    options = {"model": "exponential:nocure", "latency": "thickness", "by": "sex", "weights": "count"}
    result = curekit.fit(data, where="time>200", **options)
    found, used = result.residuals(), data.dropna().query("time > 200")
    assert found.index.value_counts().to_dict() == used["count"].to_dict()
    assert found.join(data.add_prefix("own_")).eval("time == own_time and group == own_sex").all()
    write_run(result._run, tmp_path)
    stored = curekit.load(tmp_path).residuals()
    assert list(data.index[stored.index]) == list(found.index) == list(data.index[stored["row"] - 1])


def test_predictions_keep_the_index_of_the_new_subjects(result):
    table = result.predict([1000], new=DATA[:3], models="lognormal").query("quantity == 'cure'")
    pd.testing.assert_series_equal(table["covariate.thickness"], DATA["thickness"][:3], check_names=False)


def test_an_outcome_that_is_not_structured_is_refused():
    with pytest.raises(curekit.InputError, match="structured array"):
        curekit.fit(DATA, DATA["time"].to_numpy())


def test_a_notebook_gets_progress_without_widgets(monkeypatch, capsys):
    shell = type("ZMQInteractiveShell", (), {})
    monkeypatch.setattr(builtins, "get_ipython", shell, raising=False)
    curekit.compare(DATA[:80], models="exponential", replicates=19, seed=1, jobs=1, progress=True)
    assert capsys.readouterr().err.splitlines() == ["0 of 19 replicates done.", "19 of 19 replicates done."]


def test_the_estimator_works_in_a_pipeline(result):
    pipeline = make_pipeline(StandardScaler(), CureRegressor("lognormal", latency="1", horizon=2000))
    pipeline.fit(DATA[["thickness"]], Y)
    table = result.predict([2000], quantiles=[], new=DATA[:5], models="lognormal").set_index("quantity")["estimate"]
    np.testing.assert_allclose(pipeline.predict(DATA[["thickness"]][:5]), 1 - table["survival"], rtol=1e-5)
    np.testing.assert_allclose(
        pipeline[-1].predict_cure(pipeline[0].transform(DATA[["thickness"]][:5])), table["cure"], rtol=1e-5
    )
    scored = result.validate(DATA, [2000]).set_index("measure")["estimate"]
    assert pipeline.score(DATA[["thickness"]], Y) == pytest.approx(scored["concordance"])
    assert (cross_val_score(pipeline, DATA[["thickness"]], Y, cv=2) > 0.6).all()
