"""A structure with only the required methods, in everything that a built-in one can do."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import curekit
from tests.internals.inputs import load_example
from tests.internals.interface import registry
from tests.predict.cases import Candidates, fit_candidates
from tests.structures.cases import (
    SURVIVAL,
    Frailty,
    Geometric,
    NaiveNegativeBinomial,
    PlainMixture,
    PlainNonMixture,
    negative_binomial,
)


def weibull(structure):
    return {"model": "weibull", "structure": structure}


def drawn(n=500, eta=1.2, seed=0):
    """By the model's own story: a negative binomial number of Weibull causes, of which the first strikes."""
    rng = np.random.default_rng(seed)
    causes = rng.negative_binomial(1 / eta, 0.3**eta, n)
    lifetime = np.array([rng.weibull(1.8, count).min(initial=np.inf) for count in causes])
    censoring = rng.uniform(1, 4, n)
    return pd.DataFrame({"time": np.minimum(lifetime, censoring), "event": lifetime <= censoring})


@pytest.mark.parametrize("structure", ["negbin", Geometric(), NaiveNegativeBinomial(), Frailty()], ids=str)
@pytest.mark.usefixtures("only_the_fit")
def test_the_fit_and_its_predictions_are_scipys(structure):
    data, name = drawn(), getattr(structure, "name", structure)

    def survival(x, t):
        return SURVIVAL[name](np.exp(-np.exp(x[1]) * t ** np.exp(x[0])), expit(x[2]), *np.exp(x[3:]))

    def minus_loglik(x):
        value = survival(x, data["time"].to_numpy() + 1e-30j)
        return -np.log(np.where(data["event"], -value.imag / 1e-30, value.real)).sum()

    with np.errstate(all="ignore"):
        start = [0.5, 0, -0.8, 0][: 3 if name == "geometric" else 4]
        best = optimize.minimize(minus_loglik, start, method="Nelder-Mead", options={"xatol": 1e-7, "maxiter": 4000})
    result = curekit.fit(data, models=[weibull(structure)])
    assert result.loglik == pytest.approx(-best.fun, abs=1e-5)
    table = Candidates(result).predict([0.5, 2], quantiles=[0.25]).set_index("quantity")["estimate"]
    np.testing.assert_allclose(table["survival"], survival(best.x, np.array([0.5, 2])), rtol=1e-4)
    assert survival(best.x, table["quantile"]) == pytest.approx(0.75, abs=1e-4)


@pytest.mark.parametrize(
    ("plain", "built_in"), [(PlainMixture(), "mixture"), (PlainNonMixture(), "nonmixture")], ids=str
)
@pytest.mark.parametrize("options", [{}, {"cure": "ulcer", "latency": "sex"}, {"resolution": 1}], ids=str)
def test_a_plain_copy_of_a_built_in_gives_its_numbers(plain, built_in, options):
    one, other = (curekit.fit(example="melanoma", models=[weibull(each)], **options) for each in (plain, built_in))
    assert one.loglik == pytest.approx(other.loglik, abs=1e-6)
    numbers = ["estimate", "se", "lower", "upper"]
    pd.testing.assert_frame_equal(one.parameters[numbers], other.parameters[numbers], rtol=2e-3)


def test_negbin_contains_the_mixture_and_the_non_mixture():
    result = curekit.fit(drawn(), models="weibull,weibull:nonmixture,weibull:negbin")
    tests = result.likelihood_ratio.set_index("inner")
    assert tests["reference"].str.contains("50:50").to_dict() == {"weibull": True, "weibull:nonmixture": False}
    assert (tests["statistic"] > 0).all()


@pytest.mark.parametrize(("eta", "other"), [(-1.0, "mixture"), (0.0, "nonmixture")])
@np.errstate(all="ignore")
def test_negbin_at_its_special_values(eta, other):
    log_s, cure = -np.geomspace(1e-6, 50, 20), np.array(0.3)
    for method in ("log_survival", "log_slope"):
        found = getattr(registry().structure("negbin"), method)(log_s, cure, np.array(eta))
        np.testing.assert_allclose(found, getattr(registry().structure(other), method)(log_s, cure), rtol=1e-12)


@pytest.mark.usefixtures("only_the_fit")
def test_a_formula_that_runs_out_of_digits_gains_nothing_by_it():
    # These data are a mixture's, so the dispersion heads for 0, where the naive formula rounds to S = 1.
    data = curekit.simulate("weibull", {"k": 1.5, "lam": 1}, cure=0.3, n=600, seed=1, follow_up={"uniform": [1, 4]})
    naive, limit = curekit.fit(data, models=[weibull(NaiveNegativeBinomial()), "weibull:nonmixture"]).models["loglik"]
    assert naive == pytest.approx(limit, abs=1e-3)


@pytest.mark.parametrize("structure", ["negbin", NaiveNegativeBinomial()], ids=str)
def test_draws_follow_the_formula(structure):
    own, n = {"dispersion" if structure == "negbin" else "k[naive]": 1.5}, 20_000
    data = curekit.simulate(
        "weibull", {"k": 2, "lam": 1, **own}, structure=structure, cure=0.3, n=n, seed=0, follow_up={"uniform": [8, 9]}
    )
    for t in (0.1, 0.5, 1, 7):
        expected = negative_binomial(np.exp(-(t**2)), 0.3, 1.5)
        assert (data["time"] > t).mean() == pytest.approx(expected, abs=4.5 * np.sqrt(expected * (1 - expected) / n))


def test_a_comparison_is_the_same_on_two_cores_and_is_stored_whole(tmp_path):
    options = {"models": ["weibull", weibull(NaiveNegativeBinomial())], "replicates": 39, "seed": 1}
    one, two = (curekit.compare(drawn(200), jobs=jobs, **options) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.tests, two.tests)
    assert set(one.replicates["status"]) <= {"converged", "boundary"}
    loaded = curekit.load(one.save(tmp_path / "run"))
    assert "with the cure structure “naive”" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    with pytest.raises(curekit.PluginError, match="needs the structure 'naive'"):
        loaded.predict([1])
    pd.testing.assert_frame_equal(loaded.predict([1], families=[NaiveNegativeBinomial()]), one.predict([1]))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_workbook_tells_a_structures_parameter_from_the_familys(tmp_path):
    fit_candidates(drawn(), models=[weibull(NaiveNegativeBinomial())]).export(
        tmp_path / "book.xlsx", draws=5, times=[1]
    )
    notes = {row[2]: row[3] for row in openpyxl.load_workbook(tmp_path / "book.xlsx")["notes"].values}
    assert notes["S(t)"] == "(1 + (cure^(-{k[naive]}) - 1)*(1 - (EXP(-lam*t^k))))^(-1/{k[naive]})"


@pytest.mark.slow
def test_a_study_scores_a_structures_parameter(tmp_path):
    truth = {"model": "weibull", "structure": "negbin", "cure": 0.3, "parameters": {"k": 2, "lam": 1, "dispersion": 1}}
    models = ["weibull", "weibull:negbin", weibull(Geometric())]
    spec = {"truth": [truth], "models": models, "n": [1500], "follow_up": [{"uniform": [2, 4]}]}
    table = curekit.study(spec, out=tmp_path, runs=12, replicates=0, seed=1, jobs=1).estimates
    row = table.set_index(["model", "parameter"]).loc["weibull:negbin", "dispersion"]
    assert row["true"] == 1
    assert abs(row["bias"]) < 4 * row["bias_se"]
    assert set(table["model"][table["model_is_true"]]) == {"weibull:negbin"}


class Raising(Geometric):
    def log_slope(self, log_s, cure):
        raise ZeroDivisionError("no")


class WrongSlope(Geometric):
    def log_slope(self, log_s, cure):
        return super().log_slope(log_s, cure) + 0.1


class WrongEnd(PlainMixture):
    def log_survival(self, log_s, cure):
        return super().log_survival(log_s, cure / 2)

    def log_slope(self, log_s, cure):
        return super().log_slope(log_s, cure / 2)


class ReturnsNothing(Geometric):
    def log_survival(self, log_s, cure):
        return None


@pytest.mark.parametrize(
    ("structure", "reason"),
    [
        (Raising(), "raised ZeroDivisionError in log_slope"),
        (WrongSlope(), "not the derivative"),
        (WrongEnd(), "does not end at the cure fraction"),
        (ReturnsNothing(), "from log_survival"),
    ],
    ids=str,
)
def test_a_broken_structure_stops_nothing_else(structure, reason):
    options = {"example": "melanoma", "replicates": 19, "seed": 1, "jobs": 1}
    result = curekit.compare(models=["weibull", "lognormal", weibull(structure)], **options)
    broken = result.to_dict()["groups"][0]["models"][2]
    assert broken["status"] == "failed"
    assert f"Structure '{structure.name}'" in broken["reason"]
    assert reason in broken["reason"]
    assert result.p_value == curekit.compare(models="weibull,lognormal", **options).p_value


@pytest.mark.slow
def test_a_best_fit_in_a_limit_is_not_left_below_the_nested_structures():
    """On gbsg the likelihood rises for ever towards the Burr law that a gamma frailty makes of a Weibull."""
    data = load_example("gbsg")
    time, event = data["time"].to_numpy() / 365, data["event"].to_numpy()

    def minus_loglik(x):
        c, d, scale = np.exp(x)
        return -np.where(
            event, stats.burr12.logpdf(time, c, d, 0, scale), stats.burr12.logsf(time, c, d, 0, scale)
        ).sum()

    limit = -optimize.minimize(minus_loglik, [1, -1, 0], method="Nelder-Mead").fun
    models = ["lognormal", "lognormal:nonmixture", "lognormal:negbin"]
    table = curekit.fit(pd.DataFrame({"time": time, "event": event}), models=models).models
    assert table["loglik"].iloc[2] == pytest.approx(limit, abs=0.05)
    assert table["loglik"].iloc[2] > table["loglik"].iloc[:2].max()
    assert table["status"].tolist() == ["converged", "converged", "boundary"]


class Dispersed(curekit.Structure):
    """A negative binomial number of causes, whose dispersion is given and not estimated."""

    name = "dispersed"

    def __init__(self, k):
        self.k = k

    def log_survival(self, log_s, cure):
        return -np.log1p((cure**-self.k - 1) * -np.expm1(log_s)) / self.k

    def log_slope(self, log_s, cure):
        return np.log((cure**-self.k - 1) / self.k) + (1 + self.k) * self.log_survival(log_s, cure)


@pytest.mark.usefixtures("only_the_fit")
def test_instances_that_share_a_name_are_each_fitted_with_their_own_setting():
    models = [{"model": "weibull", "structure": Dispersed(k), "label": f"k={k}"} for k in (0.5, 4.0)]
    alone = [curekit.fit(example="gbsg", model=model).loglik for model in models]
    assert abs(alone[0] - alone[1]) > 1
    assert curekit.fit(example="gbsg", models=models).models["loglik"].tolist() == pytest.approx(alone)
