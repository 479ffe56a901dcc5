"""`cox`, against its whole likelihood written out plainly, with a parameter for each step of the baseline."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import curekit

NAMES = ["cure:x", "hazard:x"]


@pytest.fixture(scope="module")
def data():
    """The times have ties."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=70)
    time = np.where(rng.random(70) < expit(x / 2 - 0.5), np.inf, rng.exponential(np.exp(-x / 2)))
    time, end = np.ceil(time * 10) / 10, np.ceil(rng.uniform(5, 70, 70)) / 10
    return pd.DataFrame({"time": np.minimum(time, end), "event": time <= end, "x": x})


def fit(data, **options):
    return curekit.fit(data, **{"models": "cox", "cure": "x", "latency": "x", "resolution": 0} | options)


class Plain:
    """A point holds the intercept of cure, the two coefficients, and the logs of the baseline's steps."""

    def __init__(self, data, cure_of=expit):
        self.time, self.event, self.x = (data[name].to_numpy() for name in ("time", "event", "x"))
        self.times, self.cure_of = np.unique(self.time[self.event]), cure_of
        start = np.append(np.zeros(3), np.full(self.times.size, -2.0))
        self.point = optimize.minimize(lambda at: -self.loglik(at), start, jac=lambda at: -self.score(at), tol=1e-7).x

    def survival(self, point, t, x):
        cure, hazard = self.cure_of(point[0] + point[1] * x), (t[:, None] >= self.times) @ np.exp(point[3:])
        return cure + (1 - cure) * np.exp(-hazard * np.exp(point[2] * x)) * (t <= self.times[-1])

    def loglik(self, point):
        survival, cure = self.survival(point, self.time, self.x), self.cure_of(point[0] + point[1] * self.x)
        step = (self.time[:, None] == self.times) @ np.exp(point[3:])
        return np.log(np.where(self.event, (survival - cure) * step * np.exp(point[2] * self.x), survival)).sum()

    def score(self, point):
        return np.array([self.loglik(point + move).imag for move in 1e-20j * np.eye(point.size)]) / 1e-20

    def with_se(self, function):
        covariance = np.linalg.inv(-optimize.approx_fprime(self.point, self.score, 1e-6))
        slopes = np.atleast_2d(optimize.approx_fprime(self.point, function, 1e-6))
        return np.column_stack([function(self.point), np.sqrt(np.diag(slopes @ covariance @ slopes.T))])


def logistic(eta):
    return 1 / (1 + np.exp(-eta))


@pytest.fixture(scope="module")
def plain(data):
    return Plain(data, logistic)


@pytest.fixture(scope="module")
def result(data):
    return fit(data)


def test_the_estimates_and_their_errors_are_the_whole_likelihoods(data, plain, result):
    loglog = Plain(data, lambda eta: np.exp(-np.exp(eta))), fit(data, link="loglog")
    for expected, found in ((plain, result), loglog):
        table = found.parameters.set_index("parameter").loc[NAMES, ["estimate", "se"]]
        np.testing.assert_allclose(table, expected.with_se(lambda point: point[1:3]), rtol=1e-4)
    assert result.models[["loglik", "aic", "bic"]].isna().all(axis=None)
    with pytest.raises(curekit.InputError, match="'cox' has no likelihood that can be compared"):
        _ = result.aic


def test_predictions_allow_for_the_error_of_the_baseline(plain, result):
    times = np.array([0.25, 1.0, plain.times[-1], plain.times[-1] + 0.01])
    table = result.predict(times, new={"x": 1.0}, models="cox").set_index("quantity")[["estimate", "se"]]
    np.testing.assert_allclose(table.loc["survival"], plain.with_se(lambda at: plain.survival(at, times, 1.0)), 1e-4)
    middles = np.arange(0.05, 1, 0.1)
    area = plain.with_se(lambda at: plain.survival(at, middles, 1.0).mean(keepdims=True))
    np.testing.assert_allclose(table.loc["restricted_mean"].iloc[[1]], area, 1e-4)
    whole = result.predict([1], models="cox").set_index("quantity").loc[["survival"], ["estimate", "se"]]
    mean = plain.with_se(lambda at: plain.survival(at, np.ones(70), plain.x).mean(keepdims=True))
    np.testing.assert_allclose(whole, mean, 1e-4)


def test_the_hazard_follows_the_fall_in_survival_where_the_baseline_rises_without_bound(plain, result):
    spans = round(plain.times.size ** (1 / 3))
    start, end = plain.times[round(plain.times.size * (spans - 1) / spans) - 1], plain.times[-1]
    times = np.array([start + 0.01, end - 0.01])

    def hazard(point):
        before, after = plain.survival(point, np.array([start, end + 1e-9]), 1.0)
        return (before - after) / (end - start) / plain.survival(point, times, 1.0)

    table = result.predict(times, new={"x": 1.0}, models="cox", quantities="hazard")
    np.testing.assert_allclose(table[["estimate", "se"]], plain.with_se(hazard), 1e-3)


def test_a_floor_acts_from_the_last_event_on(plain, result):
    table = pd.DataFrame({"age": range(110), "hazard": 0.0005 * 1.07 ** np.arange(110)})
    life = {"life_table": table, "age": 40, "unit": "years", "mortality": "floor"}
    found = result.predict([plain.times[-1] + 1e-3, 10], new={"x": 0.0}, models="cox", quantities="survival", **life)
    lived = np.clip(np.arange(1, 11) - plain.times[-1] - 1e-3, 0, 1)
    assert np.diff(np.log(found["estimate"])) == pytest.approx(-lived @ table["hazard"][40:50], rel=1e-4)


def test_its_terms_are_tested_by_the_profile_likelihood(data, plain, result):
    statistic = 2 * (plain.loglik(plain.point) - (null := Plain(data.assign(x=0.0), logistic)).loglik(null.point))
    assert result.terms["p_value"].iloc[-1] == pytest.approx(stats.chi2.sf(statistic, 2), rel=1e-4)


@pytest.mark.slow
def test_it_stands_beside_a_comparison_without_changing_it(data):
    options = {"cure": "x", "resolution": 0, "replicates": 19, "seed": 1, "jobs": 1}
    alone, beside = (curekit.compare(data, models=models, **options) for models in ("exponential", "cox,exponential"))
    pd.testing.assert_frame_equal(beside.verdict, alone.verdict)
    assert set(beside.replicates["null_model"]) == {"exponential"}
    assert beside.to_text().splitlines()[0] == alone.to_text().splitlines()[0]
    assert "Effects under cox" in beside.to_text() and "Effects under exponential" in beside.to_text()
    with pytest.raises(curekit.InputError, match="'cox' is never tested"):
        curekit.compare(data, models="cox", **options)


@pytest.mark.slow
def test_a_stored_run_predicts_and_reports(result, tmp_path):
    folder = result.save(tmp_path / "run")
    again = curekit.load(folder)
    pd.testing.assert_frame_equal(again.predict([1], models="cox"), result.predict([1], models="cox"))
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Breslow" in page and "The prognosis by x under cox" in page


def test_separation_is_a_boundary(data):
    separated = data.assign(g=1.0 * (~data["event"] & (data.index % 3 == 0)))
    result = fit(separated, cure="x + g")
    table = result.parameters.set_index("parameter")
    assert table.loc["cure:g", "boundary"] and np.isnan(table.loc["cure:g", "estimate"])
    rest = fit(separated.query("g == 0")).parameters.set_index("parameter")
    np.testing.assert_allclose(table.loc[NAMES, ["estimate", "se"]], rest.loc[NAMES, ["estimate", "se"]], rtol=1e-3)
    cure = result.predict([], new={"x": 0, "g": 1}, models="cox").query("quantity == 'cure'")
    assert cure["estimate"].item() == pytest.approx(1) and np.isnan(cure["lower"].item())


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"entry": "start"}, "does not allow for delayed entry"),
        ({"weights": "w"}, "does not allow for sampling weights"),
        ({"lower": "start", "upper": "time", "resolution": None}, "does not allow for interval censoring"),
        ({"background_hazard": "rate", "resolution": None, "time": "spread"}, "does not allow for deaths from other"),
        ({"event": "cause", "causes": [1, 2]}, "does not allow for competing causes"),
        ({"time": "years", "resolution": 1, "rounding": "up"}, "so coarse"),
        ({"models": "cox:nonmixture"}, "no other structure"),
    ],
)
def test_what_it_cannot_take_is_refused(data, options, said):
    more = {"start": data["time"] / 2, "w": 1.5 + data["x"] ** 2, "rate": 0.01, "years": np.ceil(data["time"])}
    more |= {"cause": data["event"] * (1 + data.index % 2), "spread": data["time"] * np.exp(data["x"])}
    with pytest.raises(curekit.InputError, match=said):
        fit(data.assign(**more), **options)


@pytest.mark.slow
def test_a_workbook_has_its_curves_and_no_draws(result, tmp_path):
    with pytest.warns(UserWarning, match="no formula, parameters or draws"):
        path = result.export(tmp_path / "a.xlsx", models="cox", times=[1])
    sheets = pd.read_excel(path, sheet_name=None, engine="openpyxl")
    np.testing.assert_allclose(sheets["curves"]["se"], result.predict([1], models="cox")["se"])
    assert sheets["draws"].empty and sheets["covariance"].empty
