"""Ranges of times, a life table and discounting, against sums over a very fine grid."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from curekit import InputError
from tests.predict.cases import TEN, fit_candidates, pick, trial

RATES = pd.DataFrame(
    [
        (age, sex, year, 4e-5 * np.exp(0.09 * age) * (1.5 if sex == "male" else 1) * 0.9 ** (year - 2018))
        for age in range(30, 111)
        for sex in ("female", "male")
        for year in range(2018, 2026)
    ],
    columns=["age", "sex", "year", "hazard"],
)
WHO = {"life_table": RATES, "age": 70.25, "sex": "male", "year": 2020.5, "unit": "years", "mortality": "add"}
FLOOR = WHO | {"mortality": "floor"}
GRID = np.linspace(0, 40, 160_001)


def population_hazard(t, age=70.25, sex="male", year=2020.5):
    age, year = np.minimum(np.floor(age + t), 110), np.minimum(np.floor(year + t), 2025)
    return (6e-5 if sex == "male" else 4e-5) * np.exp(0.09 * age) * 0.9 ** (year - 2018)


def all_causes(k, lam, cure, floor, **who):
    """On GRID, step by step."""
    own = -np.diff(np.log(cure + (1 - cure) * np.exp(-lam * GRID**k)))
    general = population_hazard(GRID[:-1] + 1e-9, **who) * np.diff(GRID)
    return np.exp(-np.cumsum([0, *(np.maximum if floor else np.add)(own, general)]))


@pytest.fixture(scope="module")
def fit():
    return fit_candidates(trial(), model="weibull")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0:1:1/4", [0, 0.25, 0.5, 0.75, 1]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("0:10:4", [0, 4, 8, 10]),
        ("0:1:0.3333333", [0, 0.3333333, 0.6666666, 1]),
        ("5, 1:2:1, 1/2, 3:3:1, inf", [5, 1, 2, 0.5, 3, np.inf]),
        (["0:1:1", 7], [0, 1, 7]),
    ],
)
def test_a_range_includes_its_end(fit, text, expected):
    assert pick(fit.predict(text, quantiles=[]), "survival", "time").tolist() == expected


@pytest.mark.parametrize("way", ["add", "floor"])
def test_curves_and_means_with_their_errors(fit, way):
    table = fit.predict("0:40:1/12", quantiles=[0.5, 0.9], discount=0.035, **WHO | {"mortality": way})
    months = np.arange(0, 481, 3)

    def quantities(k, lam, cure):
        survival = all_causes(k, lam, cure, way == "floor")
        means = (integrate.cumulative_trapezoid(survival / rate**GRID, GRID, initial=0) for rate in (1, 1.035))
        return np.array([survival, *means])[:, ::1000]

    estimates = np.array(list(fit.estimates.values()))
    record, unit = fit._run.fitted[0].record, 1 / fit._run.fitted[0].record.time_factor

    def at(point):
        k = np.exp(point[0])
        return quantities(k, np.exp(point[1]) / unit**k, 1 / (1 + np.exp(-point[2])))

    moves = [
        (at(record.point + 1e-3 * each) - at(record.point - 1e-3 * each)) / 2e-3 for each in np.array(record.spread)
    ]
    names = ("survival", "restricted_mean", "discounted_mean")
    for name, value, error in zip(names, quantities(*estimates), np.linalg.norm(moves, axis=0), strict=True):
        assert_allclose(pick(table, name)[months], value, rtol=1e-6)
        assert_allclose(pick(table, name, "se")[months], error, rtol=1e-3)
    survival = all_causes(*estimates, way == "floor")
    assert_allclose(np.interp(pick(table, "quantile"), GRID, survival), [0.5, 0.1], rtol=1e-6)
    inside = np.arange(1, 480, 3)
    slope = -np.gradient(np.log(survival), GRID)
    assert_allclose(pick(table, "hazard")[inside], np.interp(inside / 12, GRID, slope), rtol=1e-4)
    assert pick(table, "hazard")[0] == pytest.approx(population_hazard(0))
    assert pick(table, "cure") == pytest.approx(estimates[2])
    assert (pick(table, "survival", "upper") <= all_causes(1, 1, 1, False)[np.arange(481) * 1000 // 3] + 1e-12).all()
    assert ("is added" in pick(table, "survival", "note")[1]) == (way == "add")


def test_a_floor_is_found_for_each_subject_and_across_a_jump():
    result = fit_candidates(
        trial().rename(columns={"age": "x"}), model={"model": "piecewise", "cuts": [0.3, 1.1]}, latency="x"
    )
    new, own = pd.DataFrame({"x": [-20, 30, 90]}), result.estimates
    table = result.predict([0.7, 20], quantiles=[], new=new, **FLOOR)
    spans = np.diff(np.minimum(GRID[:, None], [0, 0.3, 1.1, np.inf]))
    for x, found in zip(new["x"], pick(table, "survival").reshape(3, 2), strict=True):
        cumulative = spans @ [own["h1"], own["h2"], own["h3"]] * np.exp(own["latency:x"] * x)
        steps = -np.diff(np.log(own["cure"] + (1 - own["cure"]) * np.exp(-cumulative)))
        floored = np.maximum(steps, population_hazard(GRID[:-1] + 1e-9) * np.diff(GRID))
        assert_allclose(found, np.exp(-floored.cumsum()[[2799, 79999]]), rtol=1e-6)


@pytest.mark.parametrize("way", ["add", "floor"])
def test_each_new_subject_has_their_own_mortality(fit, way):
    people = pd.DataFrame(
        {"age": [50, 85, 61.5] * 3, "sex": ["female", "male", "male"] * 3, "year": 2019 + np.arange(9) / 4}
    )
    options = {"life_table": RATES, "unit": "years", "mortality": way, "quantiles": 0.75}
    table = fit.predict([10, 40], new=people, **options)
    for row, who in enumerate(people.to_dict("records"), start=1):
        own, survival = table[table["subject"] == row], all_causes(*fit.estimates.values(), way == "floor", **who)
        assert_allclose(pick(own, "survival"), survival[[40_000, -1]], rtol=1e-6)
        assert_allclose(pick(own, "restricted_mean")[1], integrate.trapezoid(survival, GRID), rtol=1e-6)
        assert_allclose(np.interp(pick(own, "quantile"), GRID, survival), 0.25, rtol=1e-6)
    numbers = ["estimate", "se", "lower", "upper"]
    assert_allclose(own[numbers], fit.predict([10, 40], **who, **options)[numbers], rtol=1e-5)
    assert own["covariate.age"].eq(61.5).all()
    named = fit.predict([10, 40], new=people.rename(columns={"age": "years old"}), age="years old", **options)
    assert named[numbers].equals(table[numbers])


def test_a_subjects_year_may_be_a_date(fit):
    dated = fit.predict(5, new={"diagnosed": "2020-07-02"}, **WHO | {"year": "diagnosed"})
    assert_allclose(dated["estimate"], fit.predict(5, **WHO)["estimate"], rtol=1e-6)


def test_groups_and_levels_that_are_sexes_have_their_own_mortality():
    data = trial().assign(sex=["female", "male"] * 150)
    options = WHO | {"times": 20, "sex": None}
    groups = fit_candidates(data, model="weibull", by="sex")
    for sex, found in zip(("female", "male"), pick(groups.predict(**options), "survival"), strict=True):
        estimates = groups.parameters.query("group == @sex")["estimate"]
        assert found == pytest.approx(all_causes(*estimates, False, sex=sex)[80_000])
    with pytest.raises(InputError, match="conflicts with the groups of 'sex'"):
        groups.predict(**WHO)
    levels = fit_candidates(data, model="weibull", cure="sex")
    man, woman = pick(levels.predict(new={"sex": ["male", "female"]}, **options), "survival")
    assert pick(levels.contrasts("sex=female", 20, **WHO), "survival") == pytest.approx(man - woman)


def test_a_mean_far_beyond_the_data_needs_a_word_on_mortality(fit):
    far = 2 * trial()["time"].max()
    with pytest.warns(UserWarning, match="cured never die.*--mortality none"):
        table = fit.predict([far, far + 0.1, np.inf])
    meant = fit.predict([far, far + 0.1, np.inf], mortality="none")
    is_withheld = (table["quantity"] == "restricted_mean") & (table["time"] > far)
    assert table.loc[is_withheld, "estimate":"upper"].isna().all(axis=None)
    assert table.loc[is_withheld, "note"].str.contains("--mortality").all()
    assert table[~is_withheld].equals(meant[~is_withheld]) and meant["estimate"].notna().all()
    assert fit.predict([far, far + 0.1, np.inf], **WHO | {"mortality": "none"}).equals(meant)


def test_a_quantile_past_a_short_life_table_is_withheld(fit):
    table = fit.predict(5, quantiles=[0.5, 0.9], **WHO | {"life_table": RATES.query("age < 80")})
    assert pick(table, "quantile")[0] == pytest.approx(pick(fit.predict(5, quantiles=0.5, **WHO), "quantile")[0])
    assert np.isnan(pick(table, "quantile")[1])


@pytest.mark.parametrize("options", [WHO, FLOOR, {"mortality": "none"}])
def test_a_hazard_that_has_died_away_has_no_vast_upper_limit(options):
    result = fit_candidates(trial(60), model="gompertz")
    table = result.predict([10, 15, 30], quantiles=[], **options).query("quantity == 'hazard'")
    assert result.status == "converged"
    data = trial(60)
    # No event in a time at risk of T bounds a falling hazard by 3/T.
    at_risk = (data["time"] - data.loc[data["event"], "time"].max()).clip(0).sum()
    assert (table["upper"] - table["estimate"]).between(0, 3 / at_risk).all()
    assert not (table["upper"] - table["estimate"] > 20 * table["se"]).any()


def test_a_whole_life_has_a_finite_mean(fit):
    table = fit.predict([200, np.inf], quantiles=[], discount=0.035, **WHO)
    for name in ("restricted_mean", "discounted_mean"):
        for column in ("estimate", "lower", "upper"):
            assert_allclose(*pick(table, name, column), rtol=1e-7)
    assert (pick(table, "survival")[1], pick(table, "survival", "upper")[1]) == (0, 0)
    assert pick(table, "hazard")[1] == pytest.approx(population_hazard(200))


def test_the_discounted_mean_of_an_exponential_mixture():
    result = fit_candidates(TEN, model="exponential")
    (rate, cure), force = result.estimates.values(), np.log(1.05) / 12
    table = result.predict(np.inf, discount=0.05, unit="months", mortality="none")
    assert pick(table, "discounted_mean") == pytest.approx(cure / force + (1 - cure) / (rate + force), rel=1e-8)
    table = result.predict(10, discount=0, unit="months")
    assert pick(table, "discounted_mean") == pytest.approx(pick(table, "restricted_mean"))


def test_days_give_what_years_do(fit):
    in_days = fit_candidates(trial().assign(time=lambda rows: rows["time"] * 365.25), model="weibull")
    options = {"quantiles": [], "discount": 0.035}
    days = in_days.predict(30 * 365.25, **options, **FLOOR | {"unit": "days", "year": datetime.date(2020, 7, 2)})
    years = fit.predict(30, **options, **FLOOR)
    assert pick(days, "discounted_mean") / 365.25 == pytest.approx(pick(years, "discounted_mean"), rel=1e-5)


def test_a_fit_with_a_life_table_is_net_until_an_age_is_given():
    data = trial().assign(age=50.0, sex="male", year=2018.0)
    result = fit_candidates(data, model="weibull", life_table=RATES, age="age", sex="sex", year="year", unit="years")
    who = {key: WHO[key] for key in ("age", "sex", "year")}
    net, overall = result.predict(5), result.predict(5, **who)
    assert pick(overall, "survival") == pytest.approx(all_causes(*result.estimates.values(), False)[20000])
    assert (pick(net, "survival", "note")[0][:3], pick(overall, "survival", "note")[0]) == ("net", "from all causes")
    own = result.predict(5, new=who, mortality="add")
    assert pick(own, "survival") == pick(overall, "survival")
    assert np.isnan(pick(result.predict(np.inf), "restricted_mean"))
    assert pick(result.predict(np.inf, mortality="none"), "restricted_mean") == np.inf
    with pytest.raises(InputError, match="the two add up"):
        result.predict(5, mortality="floor", **who)


def test_an_average_over_subjects_follows_their_sampling_weights():
    data = trial().assign(w=lambda rows: np.where(rows["arm"] == "drug", 2.5, 0.5))
    result = fit_candidates(data, models="weibull,exponential", cure="arm", weights="w")
    each = pick(result.predict(2, new=data, models="weibull", quantiles=[]), "survival")
    assert pick(result.predict(2, models="weibull"), "survival") == pytest.approx(np.average(each, weights=data["w"]))
    with pytest.raises(InputError, match="rough guide with sampling weights"):
        result.predict(average=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"times": 40}, "cured never die"),
        ({"discount": 0.35, "unit": "years"}, "35% a year"),
    ],
)
def test_doubtful_options_are_warned_of(fit, options, words):
    with pytest.warns(UserWarning, match=words):
        fit.predict(**{"times": 1, "quantiles": []} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": "0:40"}, "FIRST:LAST:STEP"),
        ({"times": "5:1:1"}, "FIRST:LAST:STEP"),
        ({"times": "0:inf:1"}, "FIRST:LAST:STEP"),
        ({"times": "0:1:1/0"}, "FIRST:LAST:STEP"),
        ({"times": "0:40:1e-9"}, "longer step"),
        ({"discount": 0.035}, "--discount works in years.*Add --unit"),
        ({"discount": 3.5, "unit": "years"}, "give 0.035"),
        ({"discount": -0.01, "unit": "years"}, "from 0 to below 1"),
        ({"age": 60}, "Add --life-table"),
        (WHO | {"unit": None}, "Add --unit"),
        (WHO | {"age": None}, "as in --age 60"),
        (WHO | {"age": 20}, "has the ages 30 to 110"),
        (WHO | {"age": 111}, "has the ages 30 to 110"),
        (WHO | {"sex": None}, "--sex"),
        (WHO | {"year": None}, "2018 to 2025. Say with --year"),
        (WHO | {"year": 20}, "such as 2020"),
        (WHO | {"year": 1990}, "do not hold in 1990"),
        (WHO | {"age": "old"}, "a column of it in --new"),
        (WHO | {"mortality": "max"}, "add, floor, none"),
        (WHO | {"mortality": None}, "needs --mortality.*floor if the event includes death from any cause"),
        ({"mortality": "floor"}, "Add --life-table"),
        ({"times": 17, "discount": 0.035, "unit": "years"}, "needs --mortality"),
        (WHO | {"times": 12, "life_table": RATES.query("age < 80")}, "ends at age 79.* at the time 9.75"),
        (WHO | {"new": {"age": [70.25, 85]}}, "'85' conflicts with --age. Leave out --age"),
        (WHO | {"new": {"SEX": ["m", "f"]}}, "'f' conflicts with --sex"),
        (WHO | {"new": {"year": 2024}}, "conflicts with --year"),
        (WHO | {"new": {"age": [50, None]}, "age": None}, "needs one for every subject"),
        (WHO | {"new": {"age": [50, -11]}, "age": None}, "not among the life table's ages"),
        (WHO | {"new": {"age_group": ["young", "old"]}}, "differ in 'age_group'"),
        (WHO | {"new": {"stage": [1, 2]}}, "all subjects are alike"),
    ],
)
def test_bad_options_name_the_way_out(fit, options, message):
    with pytest.raises(InputError, match=message):
        fit.predict(**options)


def test_a_unit_cannot_contradict_the_run():
    with pytest.raises(InputError, match="are in days, not years"):
        fit_candidates(example="melanoma", model="exponential").predict(unit="years")


def test_a_ratio_between_levels_keeps_the_doubt_about_an_excess_hazard_that_has_almost_gone():
    fit, t = fit_candidates(trial(), model="weibull", cure="arm", latency="arm"), 5.0
    ratio = fit.contrasts({"arm": "drug"}, t, **WHO).query("quantity == 'hazard_ratio'").iloc[0]
    record = fit._run.fitted[0].record
    draws = record.point + np.random.default_rng(0).standard_normal((100_000, 5)) @ np.array(record.spread)
    log_k, log_lam, logit, on_lam, on_cure = draws.T
    placebo = np.array([[1], [0]]) - record.formulas[0].centres[0]
    cumulative = np.exp(log_lam + on_lam * placebo) * (t * record.time_factor) ** np.exp(log_k)
    uncured = 1 / (1 + np.exp(logit + on_cure * placebo + cumulative))
    one, other = np.log(uncured * cumulative * np.exp(log_k) / t + population_hazard(t))
    drawn = np.quantile(one - other, [0.025, 0.975])
    lower, upper = np.log([ratio["lower"], ratio["upper"]])
    assert [lower, upper] == pytest.approx(drawn, abs=0.15 * np.ptp(drawn))
