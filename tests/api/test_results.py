import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import curekit
from tests.cli.running import command
from tests.internals.inputs import load_example
from tests.internals.interface import results
from tests.internals.outputs import write_run

DATA = load_example("melanoma")


@pytest.fixture(scope="module")
def comparison():
    return curekit.compare(DATA, models="weibull,lognormal", statistic="paper,adjusted", replicates=19, seed=1)


@pytest.fixture(scope="module")
def fit():
    return curekit.fit(DATA, model="exponential:nocure")


@pytest.fixture
def own_family():
    class Rayleigh(curekit.Distribution):
        name = "my_rayleigh"
        parameters = (curekit.Parameter("sigma", curekit.POSITIVE),)

        def log_survival(self, t, sigma):
            return -0.5 * (t / sigma) ** 2

        def log_density(self, t, sigma):
            return np.log(t / sigma**2) + self.log_survival(t, sigma)

        def sample(self, rng, size, sigma):
            return rng.rayleigh(sigma, size)

        def initial(self, event_times):
            return {"sigma": np.median(event_times)}

    return Rayleigh()


def test_every_public_name_exists():
    assert all(hasattr(curekit, name) for name in curekit.__all__)
    assert {"compare", "Distribution", "UNIT"} <= set(curekit.__all__) <= set(dir(curekit))


def test_the_scalars_of_one_fit(fit):
    events = DATA["event"].sum()
    rate = events / DATA["time"].sum()
    loglik = events * (math.log(rate) - 1)
    assert fit.status == "converged"
    assert fit.estimates == pytest.approx({"rate": rate})
    assert (fit.loglik, fit.aic, fit.bic) == pytest.approx((loglik, 2 - 2 * loglik, math.log(205) - 2 * loglik))
    assert fit.parameters["se"].item() == pytest.approx(rate / math.sqrt(events), rel=1e-4)


def test_the_data_may_be_a_frame_a_path_arrays_or_an_example(fit, tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    arrays = {"time": DATA["time"].to_numpy(), "event": list(DATA["event"])}
    for given in ({"frame": DATA}, {"data": tmp_path / "data.csv"}, arrays, {"example": "melanoma"}):
        assert curekit.fit(**given, models=["exponential:nocure"]).loglik == fit.loglik


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"frame": DATA}, "data or frame"),
        ({"model": "weibull", "models": "gamma"}, "models or model"),
        ({"settings": [1, 2]}, "settings maps"),
        ({"out": ""}, "--out takes a path"),
    ],
)
def test_contradictory_or_malformed_keywords_are_refused(given, message):
    with pytest.raises(curekit.InputError, match=message):
        curekit.fit(DATA, **given)


def test_the_tables_and_scalars_hold_what_the_document_does(comparison):
    (group,) = comparison.to_dict()["groups"]
    tests = comparison.tests.set_index(["statistic", "test"])
    for statistic, verdict in group["statistics"].items():
        row = tests.loc[statistic, "MJ"]
        assert (row["j"], row["selected"]) == (verdict["statistic"], verdict["selected"])
        for model in group["models"]:
            row, test = tests.loc[statistic, model["name"]], model["statistics"][statistic]
            assert (row["j"], row["p_bootstrap"]) == (test["j"], test["p_bootstrap"])
    scalars = (comparison.selected, comparison.rejected, comparison.p_value, comparison.seed)
    assert scalars == (group["mj"]["selected"], group["mj"]["rejected"], group["mj"]["p_bootstrap"], 1)
    assert list(comparison.models["n_parameters"]) == [3, 3]
    assert comparison.vuong["statistic"].item() == group["vuong"][0]["statistic"]
    assert comparison.likelihood_ratio.empty
    assert "p_value" in comparison.likelihood_ratio


def test_a_scalar_of_several_groups_or_models_names_the_table(comparison):
    with pytest.raises(curekit.InputError, match=r"one model, and this has 2.*\.models"):
        _ = comparison.aic
    with pytest.raises(curekit.InputError, match=r"one group, and this has 2.*\.parameters"):
        _ = curekit.fit(DATA, by="sex", model="weibull").estimates


def test_no_verdict_cannot_be_read_as_not_rejected():
    models = ["weibull", {"model": "weibull", "label": "twin"}]
    twins = curekit.compare(DATA, models=models, replicates=19, statistic="paper")
    with pytest.raises(curekit.InputError, match="warnings"):
        _ = twins.rejected
    assert twins.replicates.empty
    assert "no verdict" in repr(twins)


@pytest.mark.usefixtures("only_the_fit")
def test_a_coefficient_on_a_boundary_is_not_given_as_an_estimate():
    spared = DATA.assign(spared=(DATA["event"] == 0) & (DATA["time"] > 3500))
    fit = curekit.fit(spared, model="weibull", cure="spared + age")
    table = fit.parameters.set_index("parameter")
    assert math.isnan(fit.estimates["cure:spared[T.True]"])
    assert table.loc["cure:spared[T.True]", ["estimate", "se", "ratio"]].isna().all()
    assert table.loc["cure:age", "ratio"] == pytest.approx(math.exp(fit.estimates["cure:age"]))
    line = next(line for line in repr(fit).splitlines() if line.startswith(" spared: True against False"))
    assert line.split()[4:6] == ["boundary", "–"]


def test_a_result_cannot_be_changed(comparison):
    document, replicates = comparison.to_dict(), comparison.replicates
    document["groups"].clear()
    replicates.loc[:, "j"] = -1.0
    with pytest.raises(AttributeError):
        comparison.selected = "other"
    assert comparison.to_dict()["groups"]
    assert (comparison.replicates["j"] >= 0).all()


def test_a_result_pickles_even_with_a_local_family(own_family):
    result = curekit.compare(DATA, models=["weibull", own_family], replicates=19)
    copy = pickle.loads(pickle.dumps(result))
    assert (type(copy), copy.to_dict()) == (curekit.CompareResult, result.to_dict())
    pd.testing.assert_frame_equal(copy.predict(1000), result.predict(1000))


def test_a_run_opens_without_its_family_and_predicts_when_given_it(own_family, tmp_path):
    result = curekit.fit(DATA, model=own_family)
    write_run(result._run, tmp_path)
    assert "my_rayleigh" in command("show", tmp_path).out
    assert "not installed" in command("predict", tmp_path).refusal
    pd.testing.assert_frame_equal(curekit.load(tmp_path).predict(families=own_family), result.predict())


def test_it_shows_its_verdict_as_text_and_in_a_notebook(comparison):
    for shown in (repr(comparison), str(comparison), comparison._repr_html_()):
        assert "The candidate set is not rejected at the 5% level" in shown
    assert "<table" in comparison._repr_html_()


def test_a_failed_report_does_not_lose_the_run(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("tests.internals.outputs.pages.run_page", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="its report is not: ZeroDivisionError"):
        fit.save(tmp_path)
    assert curekit.load(tmp_path).loglik == fit.loglik


def test_a_failed_save_does_not_lose_the_result(fit, tmp_path, monkeypatch):
    def fail(*_):
        raise curekit.InputError("The disk is full.")

    monkeypatch.setattr(results, "write_run", fail)
    with pytest.warns(UserWarning, match="not stored: The disk is full"):
        assert curekit.fit(DATA, model="exponential:nocure", out=tmp_path).loglik == fit.loglik


def test_a_report_never_replaces_another_kind_of_file(fit, tmp_path):
    (tmp_path / "data.csv").write_text("mine")
    with pytest.raises(curekit.InputError, match="not a page"):
        fit.report(tmp_path / "data.csv")
    assert (tmp_path / "data.csv").read_text() == "mine"


def test_progress_is_shown_only_when_asked_for(capsys):
    curekit.compare(DATA, replicates=19, progress=True)
    out, err = capsys.readouterr()
    assert (out, "57/57" in err) == ("", True)


def test_compare_prints_nothing_and_imports_nothing_for_printing():
    script = (
        "import sys, curekit; curekit.compare(example='melanoma', replicates=19).tests;"
        "print({'rich', 'typer', 'matplotlib', 'jinja2'} & set(sys.modules))"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (ended.stdout, ended.stderr) == ("set()\n", "")
