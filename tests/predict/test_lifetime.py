"""Ranges of times, a life table and discounting, against sums over a very fine grid."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import curekit
from curekit import InputError
from tests.predict.cases import TEN, pick, trial

RATES = pd.DataFrame(
    [
        (age, sex, year, 4e-5 * np.exp(0.09 * age) * (1.5 if sex == "male" else 1) * 0.9 ** (year - 2018))
        for age in range(30, 111)
        for sex in ("female", "male")
        for year in range(2018, 2026)
    ],
    columns=["age", "sex", "year", "hazard"],
)
WHO = {"life_table": RATES, "age": 70.25, "sex": "male", "year": 2020.5, "unit": "years"}
GRID = np.linspace(0, 40, 160_001)


def population_hazard(t):
    age, year = np.minimum(np.floor(70.25 + t), 110), np.minimum(np.floor(2020.5 + t), 2025)
    return 6e-5 * np.exp(0.09 * age) * 0.9 ** (year - 2018)


def all_causes(k, lam, cure, floor):
    """On GRID, step by step."""
    own = -np.diff(np.log(cure + (1 - cure) * np.exp(-lam * GRID**k)))
    general = population_hazard(GRID[:-1] + 1e-9) * np.diff(GRID)
    return np.exp(-np.cumsum([0, *(np.maximum if floor else np.add)(own, general)]))


@pytest.fixture(scope="module")
def fit():
    return curekit.fit(trial(), model="weibull")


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
    table = fit.predict("0:40:1/12", quantiles=[0.5, 0.9], discount=0.035, mortality=way, **WHO)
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
    assert ("count twice" in pick(table, "survival", "note")[1]) == (way == "add")


def test_a_floor_is_found_for_each_subject_and_across_a_jump():
    result = curekit.fit(trial(), model={"model": "piecewise", "cuts": [0.3, 1.1]}, latency="age")
    new, own = pd.DataFrame({"age": [-20, 30, 90]}), result.estimates
    table = result.predict([0.7, 20], quantiles=[], new=new, mortality="floor", **WHO)
    spans = np.diff(np.minimum(GRID[:, None], [0, 0.3, 1.1, np.inf]))
    for age, found in zip(new["age"], pick(table, "survival").reshape(3, 2), strict=True):
        cumulative = spans @ [own["h1"], own["h2"], own["h3"]] * np.exp(own["latency:age"] * age)
        steps = -np.diff(np.log(own["cure"] + (1 - own["cure"]) * np.exp(-cumulative)))
        floored = np.maximum(steps, population_hazard(GRID[:-1] + 1e-9) * np.diff(GRID))
        assert_allclose(found, np.exp(-floored.cumsum()[[2799, 79999]]), rtol=1e-6)


def test_a_whole_life_has_a_finite_mean(fit):
    with pytest.warns(UserWarning, match="ends at age 110"):
        table = fit.predict([200, np.inf], quantiles=[], discount=0.035, **WHO)
    for name in ("restricted_mean", "discounted_mean"):
        for column in ("estimate", "lower", "upper"):
            assert_allclose(*pick(table, name, column), rtol=1e-7)
    assert (pick(table, "survival")[1], pick(table, "survival", "upper")[1]) == (0, 0)
    assert pick(table, "hazard")[1] == pytest.approx(population_hazard(200))


def test_the_discounted_mean_of_an_exponential_mixture():
    result = curekit.fit(TEN, model="exponential")
    (rate, cure), force = result.estimates.values(), np.log(1.05) / 12
    with pytest.warns(UserWarning, match="cured never die"):
        table = result.predict(np.inf, discount=0.05, unit="months")
    assert pick(table, "discounted_mean") == pytest.approx(cure / force + (1 - cure) / (rate + force), rel=1e-8)
    table = result.predict(10, discount=0, unit="months")
    assert pick(table, "discounted_mean") == pytest.approx(pick(table, "restricted_mean"))


def test_days_give_what_years_do(fit):
    in_days = curekit.fit(trial().assign(time=lambda rows: rows["time"] * 365.25), model="weibull")
    options = {"quantiles": [], "discount": 0.035, "mortality": "floor"}
    days = in_days.predict(30 * 365.25, **options, **WHO | {"unit": "days", "year": datetime.date(2020, 7, 2)})
    years = fit.predict(30, **options, **WHO)
    assert pick(days, "discounted_mean") / 365.25 == pytest.approx(pick(years, "discounted_mean"), rel=1e-5)


def test_a_fit_with_a_life_table_is_net_until_an_age_is_given():
    data = trial().assign(age=50.0, sex="male", year=2018.0)
    result = curekit.fit(data, model="weibull", life_table=RATES, age="age", sex="sex", year="year", unit="years")
    who = {key: WHO[key] for key in ("age", "sex", "year")}
    net, overall = result.predict(5), result.predict(5, **who)
    assert pick(overall, "survival") == pytest.approx(all_causes(*result.estimates.values(), False)[20000])
    assert (pick(net, "survival", "note")[0][:3], pick(overall, "survival", "note")[0]) == ("net", "from all causes")
    with pytest.raises(InputError, match="the two add up"):
        result.predict(5, mortality="floor", **who)


def test_an_average_over_subjects_follows_their_sampling_weights():
    data = trial().assign(w=lambda rows: np.where(rows["arm"] == "drug", 2.5, 0.5))
    result = curekit.fit(data, models="weibull,exponential", cure="arm", weights="w")
    each = pick(result.predict(2, new=data, models="weibull", quantiles=[]), "survival")
    assert pick(result.predict(2, models="weibull"), "survival") == pytest.approx(np.average(each, weights=data["w"]))
    with pytest.raises(InputError, match="no meaning with sampling weights"):
        result.predict(average=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"times": 40}, "cured never die"),
        (WHO | {"year": 1990}, "nearest year"),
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
        (WHO | {"mortality": "max"}, "add, floor"),
    ],
)
def test_bad_options_name_the_way_out(fit, options, message):
    with pytest.raises(InputError, match=message):
        fit.predict(**options)


def test_a_unit_cannot_contradict_the_run():
    with pytest.raises(InputError, match="are in days, not years"):
        curekit.fit(example="melanoma", model="exponential").predict(unit="years")
