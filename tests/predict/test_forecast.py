"""The forecast, against SciPy's Kaplan–Meier estimate and the laws that the samples come from."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import curekit
from tests.internals import engine
from tests.internals.outputs import forecast_sheet

INSIDE = np.array([0.5, 1.0, 2.0])
TABLE = pd.DataFrame({"age": range(120), "hazard": 2e-5 * np.exp(0.095 * np.arange(120))})


def truth(t, cure=0.4):
    return cure + (1 - cure) * np.exp(-((np.asarray(t) / 1.5) ** 1.4))


def lifetimes(rng, n, cure=0.4):
    return np.where(rng.random(n) < cure, np.inf, 1.5 * rng.weibull(1.4, n))


def followed(rng, lifetime, end=3.0):
    censoring = rng.uniform(end / 2, end, lifetime.size)
    return pd.DataFrame({"time": np.minimum(lifetime, censoring), "event": (lifetime <= censoring) * 1})


def fitted(data, **options):
    return curekit.fit(data, **{"model": "exponential:nocure", **options})


def rows(table, quantity, **wanted):
    table = table[(table["quantity"] == quantity) & (table["model"] == "forecast")]
    for column, value in wanted.items():
        table = table[table[column] == value]
    return table


def width(table):
    return (table["upper"] - table["lower"]).to_numpy()


def assert_near(table, expected):
    assert len(table) == len(expected)
    assert (np.abs(table["estimate"] - expected) < 3.5 * table["se"]).all(), (table, expected)


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(1)
    arms = [followed(rng, lifetimes(rng, 300, cure)).assign(arm=arm) for arm, cure in (("a", 0.4), ("b", 0.55))]
    return pd.concat(arms, ignore_index=True)


@pytest.fixture(scope="module")
def by_arm(trial):
    return fitted(trial, by="arm", unit="years")


@pytest.fixture(scope="module")
def table(by_arm):
    return by_arm.predict([*INSIDE, 20, np.inf], mortality="none")


def test_it_comes_first_and_agrees_with_kaplan_meier_within_follow_up(trial, table):
    assert list(table["model"].unique()) == ["forecast", "exponential:nocure"]
    for arm, data in trial.groupby("arm"):
        curve = stats.ecdf(stats.CensoredData.right_censored(data["time"], data["event"] == 0)).sf
        own = rows(table, "survival", group=arm).head(3)
        share = curve.evaluate(INSIDE)
        exits = np.sort(data["time"])
        at_risk = len(data) - np.searchsorted(exits, data["time"][data["event"] == 1])
        terms = (data["time"][data["event"] == 1].to_numpy()[:, None] <= INSIDE) / (at_risk * (at_risk - 1))[:, None]
        greenwood = share * np.sqrt(terms.sum(axis=0))
        assert (np.abs(own["estimate"] - share) < greenwood).all()
        assert 0.8 < np.mean(width(own) / (2 * 1.96 * greenwood)) < 1


def test_beyond_the_data_it_allows_both_cure_and_none(table):
    for arm, cure in (("a", 0.4), ("b", 0.55)):
        *_, last, far, limit = rows(table, "survival", group=arm).itertuples()
        (cured,) = rows(table, "cure", group=arm).itertuples()
        assert far.lower < 0.1 and cure - 0.05 < far.upper < last.upper
        assert np.isnan(rows(table, "restricted_mean", group=arm, time=np.inf)["estimate"].item())
        assert cured.lower == 0 and cured.upper <= far.upper
        assert (limit.estimate, limit.lower, limit.upper) == (cured.estimate, cured.lower, cured.upper)


@pytest.mark.usefixtures("fresh_fits")
def test_it_depends_on_neither_the_candidates_nor_the_order_nor_the_unit(trial, table):
    other = fitted(trial.iloc[::-1].assign(time=trial["time"] * 365), by="arm", model="weibull:nocure")
    again = rows(other.predict([*INSIDE * 365, 20 * 365, np.inf], models="forecast", mortality="none"), "survival")
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(again[columns], rows(table, "survival")[columns], atol=1e-6)


def test_arms_share_the_tail_but_not_their_data(by_arm, table):
    gains = rows(by_arm.contrasts("a", [1, 20], models="forecast", mortality="none"), "survival")
    errors = [rows(table, "survival", group=arm)["se"].to_numpy()[[1, 3]] for arm in "ab"]
    within, beyond = gains["se"] / np.hypot(*errors)
    assert within == pytest.approx(1, abs=0.1)
    assert beyond < 0.8


def test_a_life_table_and_a_discount_act_on_its_curve(by_arm):
    times = np.linspace(0, 30, 601)
    own = rows(by_arm.predict(times, quantiles=[], models="forecast", mortality="none"), "survival", group="a")[
        "estimate"
    ]
    general = np.exp(-np.interp(times, range(61), np.append(0, TABLE["hazard"][60:].cumsum())))
    found = by_arm.predict(
        30, quantiles=[], models="forecast", life_table=TABLE, age=60, mortality="add", discount=0.035
    )
    expected = integrate.trapezoid(own * general / 1.035**times, times)
    assert rows(found, "discounted_mean", group="a")["estimate"].item() == pytest.approx(expected, rel=1e-3)


def test_external_counts_set_the_tail_and_the_other_arm_follows(by_arm, table):
    starts = np.arange(3, 20)
    counts = {"arm": "a", "start": starts, "stop": starts + 1, "at_risk": 1000, "survivors": 1000 * np.exp(-0.15)}
    found = by_arm.predict([2.9, 10, 20], models="forecast", mortality="none", external=pd.DataFrame(counts))
    own, other = (rows(found, "hazard", group=arm)["estimate"].to_numpy() for arm in "ab")
    assert own[1] == pytest.approx(0.15, rel=0.05)
    assert other[1] / own[1] == pytest.approx(other[0] / own[0], rel=0.25)
    before, after = (width(rows(each, "restricted_mean", group="a", time=20)) for each in (table, found))
    assert after < before / 3
    with pytest.raises(curekit.InputError, match="Add 'forecast' to --models"):
        by_arm.predict(10, models="exponential:nocure", external=pd.DataFrame(counts))


def test_its_draws_in_the_workbook_give_its_intervals(by_arm, table, tmp_path):
    by_arm.export(tmp_path / "out.xlsx", times=[1, 20], models="forecast", mortality="none", seed=1)
    draws = pd.read_excel(tmp_path / "out.xlsx", "forecast", engine="openpyxl")
    for arm, own in draws.groupby("group"):
        expected = rows(table, "survival", group=arm)[["lower", "upper"]].iloc[[1, 3]]
        np.testing.assert_allclose(np.quantile(own[[1, 20]], [0.025, 0.975], 0, method="hazen").T, expected, atol=1e-9)


def test_each_scenario_has_its_draws_as_far_as_there_is_room(by_arm, tmp_path, monkeypatch):
    monkeypatch.setattr(forecast_sheet, "_MOST_CELLS", 4 * 7 * 10)
    options = {"models": "forecast", "mortality": "none", "scenarios": {"base": {}, "cured": {"cured_at": 2}}}
    with pytest.warns(UserWarning, match="room for only 10 draws"):
        by_arm.export(tmp_path / "out.xlsx", times=[2, 5], **options)
    draws = pd.read_excel(tmp_path / "out.xlsx", "forecast", engine="openpyxl").set_index("scenario")
    assert len(draws) == 40 and (draws[5] < draws[2])["base"].any()
    np.testing.assert_allclose(draws[5]["cured"], draws[2]["cured"])


def test_it_follows_a_covariate_and_adjusts_for_another():
    rng = np.random.default_rng(2)
    x = rng.normal(size=1500)
    treated = rng.random(x.size) < 1 / (1 + np.exp(-1.5 * x))

    def cure(x, treated):
        return 1 / (1 + np.exp(0.5 + x - treated))

    data = followed(rng, lifetimes(rng, x.size, cure(x, treated))).assign(x=x, arm=np.where(treated, "b", "a"))
    result = fitted(data, latency="x + arm")
    gain = (truth(2, cure(x, 1)) - truth(2, cure(x, 0))).mean()
    assert_near(rows(result.contrasts("arm=a", 2, models="forecast"), "survival"), [gain])
    subjects = result.predict(2, quantiles=[], new={"x": [-1, 1], "arm": ["b", "a"]}, models="forecast")
    assert_near(rows(subjects, "survival"), truth(2, cure(np.array([-1, 1]), np.array([1, 0]))))


def test_a_strong_effect_on_cure_is_followed_at_both_ends():
    rng = np.random.default_rng(6)
    z = rng.normal(size=1500)
    result = fitted(followed(rng, lifetimes(rng, z.size, 1 / (1 + np.exp(-3 * z)))).assign(z=z), latency="z")
    found = rows(result.predict(2, quantiles=[], new={"z": [-2, -1, 1]}, models="forecast"), "survival")
    assert_near(found, truth(2, 1 / (1 + np.exp(-3 * np.array([-2, -1, 1])))))


def test_one_subject_followed_far_longer_does_not_narrow_it(trial, table):
    data = pd.concat([trial[trial["arm"] == "a"], pd.DataFrame({"time": [25.0], "event": [0]})])
    found = rows(fitted(data).predict(20, quantiles=[], models="forecast", mortality="none"), "survival")
    assert width(found) > 0.8 * width(rows(table, "survival", group="a", time=20))


def test_groups_that_enter_at_different_times_are_contrasted_only_by_their_hazards():
    rng = np.random.default_rng(7)
    data = followed(rng, rng.exponential(5, 600), end=8).assign(entry=[0, 3] * 300, arm=["a", "b"] * 300)
    result = fitted(data.assign(time=data["time"] + data["entry"]), by="arm", entry="entry")
    found = result.contrasts("a", [2, 5], models="forecast")
    assert rows(found, "survival")["estimate"].isna().all()
    early, late = rows(found, "hazard_ratio").itertuples()
    assert "begin at different times" in early.note and late.lower < 1 < late.upper


def test_external_counts_that_the_data_contradict_are_refused(by_arm):
    counts = pd.DataFrame({"arm": ["a"], "start": 0, "stop": 2, "at_risk": 5000, "survivors": 4500})
    with pytest.raises(curekit.InputError, match="90% go on from 0 to 2, but by the data of group 'a' 5"):
        by_arm.predict(2, external=counts)


def visited(rng, lifetime):
    visits = np.cumsum(rng.uniform(0.5, 1.5, (lifetime.size, 3)), axis=1)
    ends = np.column_stack([np.zeros(lifetime.size), visits, np.full(lifetime.size, np.inf)])
    place, subject = (ends < lifetime[:, None]).sum(axis=1), np.arange(lifetime.size)
    return pd.DataFrame({"time": ends[subject, place - 1], "upper": ends[subject, place]}), {
        "lower": "time",
        "upper": "upper",
    }


def rounded(rng, lifetime):
    data = followed(rng, lifetime)
    return data.assign(time=np.floor(2 * data["time"]) / 2), {"resolution": 0.5, "rounding": "down"}


def entered_late(rng, lifetime):
    data = followed(rng, lifetime).assign(entry=rng.uniform(-0.5, 1.5, lifetime.size).clip(0))
    return data[data["time"] > data["entry"]], {"entry": "entry"}


def sampled(rng, lifetime):
    data = followed(rng, lifetime)
    data["w"] = np.where(data["event"], 1, 4.0)
    return data[rng.random(len(data)) < 1 / data["w"]], {"weights": "w", "weight_kind": "sampling"}


def with_other_deaths(rng, lifetime):
    return followed(rng, np.minimum(lifetime, rng.exponential(5, lifetime.size))).assign(h=0.2), {
        "background_hazard": "h"
    }


@pytest.mark.parametrize("observe", [visited, rounded, entered_late, sampled, with_other_deaths])
def test_every_kind_of_data_gives_the_true_curve(observe):
    rng = np.random.default_rng(3)
    data, options = observe(rng, lifetimes(rng, 3000))
    found = rows(fitted(data, **options).predict(INSIDE, quantiles=[], models="forecast"), "survival")
    assert_near(found, truth(INSIDE))
    assert (found["se"] < 0.025).all()


def test_the_causes_share_out_its_events():
    rng = np.random.default_rng(4)
    one, other = rng.exponential(5, 2000), 3 * rng.weibull(3, 2000)
    data = followed(rng, np.minimum(one, other))
    data["event"] *= np.where(one < other, 1, 2)
    found = fitted(data, causes=[1, 2]).predict([*INSIDE, 50], models="forecast", mortality="none")
    first = [integrate.quad(lambda t: np.exp(-t / 5 - (t / 3) ** 3) / 5, 0, end)[0] for end in INSIDE]
    assert_near(rows(found, "incidence", cause="1").head(3), first)
    total = rows(found, "incidence").groupby("time")["estimate"].sum()
    np.testing.assert_allclose(total, 1 - rows(found, "survival")["estimate"], atol=1e-9)


def test_the_likelihood_and_its_derivatives():
    """An exact time beside other causes, an interval, a late entry and a censored subject, with a covariate."""
    cells = engine.Cells(np.array([0.0, 1, 3, 7]), 0.1, 3, 7.0)
    design = np.array([[1, 0.5], [1, -1], [1, 0], [1, 2]])
    columns = [[0, 0, 2, 0], [2, 0.5, 5, 6], [2, 4, 5, np.inf], [0.1, 0.2, 0, 0], [1, 2, 1, 3]]
    likelihood = engine.CellLikelihood.of(engine.Records(*np.array(columns, float), design), cells)

    def direct(effects):
        added = np.exp(design @ effects.reshape(2, 3))

        def survival(subject, t):
            return np.exp(-np.interp(t, cells.edges, np.append(0, added[subject].cumsum())))

        exact = survival(0, 2) * (added[0, 1] + 2 * 0.1)  # a density is per cell, which is 2 long here
        interval = survival(1, 0.5) - survival(1, 4) * (1 - 0.2)
        late = survival(2, 5) / survival(2, 2) * added[2, 2]
        return np.log([exact, interval, late, survival(3, 6)]) @ columns[-1]

    point, moves = np.random.default_rng(5).normal(-1, 0.5, 6), 1e-4 * np.eye(6)
    value, gradient, information = likelihood.at(point.reshape(2, 3), [np.eye(3)] * 2)

    def slopes(at):
        return np.array([direct(at + move) - direct(at - move) for move in moves]) / 2e-4

    assert value == pytest.approx(direct(point))
    np.testing.assert_allclose(gradient.ravel(), slopes(point), atol=1e-6)
    np.testing.assert_allclose(information, [(slopes(point - m) - slopes(point + m)) / 2e-4 for m in moves], atol=1e-5)


def test_a_candidate_called_forecast_keeps_its_name(trial):
    result = curekit.fit(trial, models=[{"model": "exponential", "structure": "nocure", "label": "forecast"}])
    rate = trial["event"].sum() / trial["time"].sum()
    assert rows(result.predict(1), "survival")["estimate"].item() == pytest.approx(np.exp(-rate))
