"""Cohorts, scenarios and the registry's measures, against plain quadrature over the people."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import curekit
from curekit import plots
from tests.cli.running import command
from tests.internals.engine import group_curve, log_survival
from tests.internals.interface import predicting
from tests.kinds.cases import RELATIVE, TABLE, cohort
from tests.predict.cases import pick
from tests.predict.quadrature import by_quadrature, estimates, model_hazard

TRIAL, TIMES = cohort(400), [0.5, 2, 4.5, 10, 30]
OLD = TABLE.query("age > 54")
ONE = {"life_table": OLD, "age": 70, "sex": "male", "year": 2005, "mortality": "floor"}
NUMBERS = ["estimate", "lower", "upper"]


@cache
def fitted(kind):
    options = {"by": "arm"} if kind == "groups" else {"cure": "arm + age", "latency": "age"}
    return curekit.fit(TRIAL, models="weibull,loglogistic" if kind == "groups" else "weibull", unit="years", **options)


def weibull(result, group=None):
    rows = result.parameters.query("model == 'weibull'")
    return dict((rows[rows["group"] == group] if group else rows)[["parameter", "estimate"]].to_numpy())


@pytest.mark.parametrize(
    ("kind", "size", "scenario"),
    [
        ("groups", 4, {"mortality": "floor", "smr": 1.5, "waning": (0, 3), "weights": "weight"}),
        ("groups", 4, {"mortality": "add", "waning": (2, 2), "cured_at": 4}),
        pytest.param("levels", 100, {"mortality": "floor", "waning": (1, 4)}, marks=pytest.mark.slow),
        ("levels", 100, {"mortality": "none", "cured_at": 3, "weights": "weight"}),
        pytest.param("levels", 900, {"mortality": "add", "smr": 2}, marks=pytest.mark.slow),
    ],
)
def test_every_quantity_is_that_of_plain_quadrature_over_the_people(kind, size, scenario):
    result, people, times = fitted(kind), cohort(size, 3), TIMES if size < 900 else TIMES[:4]
    own = partial(model_hazard, weibull(result, "1" if kind == "groups" else None), people)
    reference = partial(model_hazard, weibull(result, "0" if kind == "groups" else None), people.assign(arm=0))
    wanted = by_quadrature(own, reference, people, times, **scenario)
    if size == 900:  # the quadrature ends before the plateau
        wanted = wanted.drop(["cure", "cured_given_survival", "time_to_cure"], level=0)
    options = {"models": "weibull", "life_table": OLD, "discount": 0.035, "versus": "arm=0", **scenario}
    table = result.predict(times, quantiles=0.25, quantities=wanted.index.unique(0), cohort=people, **options)
    table = table[table["group"].fillna("1") == "1"]
    assert_allclose(estimates(table)[wanted.index], wanted, rtol=1e-3)
    assert (table["lower"] <= table["estimate"]).all() and (table["estimate"] <= table["upper"]).all()


@pytest.mark.parametrize("kind", ["groups", "levels"])
def test_an_smr_of_one_late_waning_and_a_cohort_of_one_change_nothing(kind):
    ask = partial(fitted(kind).contrasts, "arm=0", [2, 20], models="weibull", quantities="survival,restricted_mean")
    person = {"arm": 1, "age": 70, "sex": "male", "year": 2005}
    plain = ask(new=person, life_table=OLD, mortality="floor")[NUMBERS]
    changed = ask(cohort=person, life_table=OLD, mortality="floor", smr=1, waning="20:25")[NUMBERS]
    assert_frame_equal(changed, plain, rtol=1e-5)


def test_the_error_of_a_waned_gain_allows_for_the_reference_on_both_sides():
    """Each arm's estimates are moved along its own standard errors, and the gain is found by quadrature."""
    result, person, scenario = fitted("groups"), pd.DataFrame([ONE]), {"mortality": "none", "waning": (1, 3)}

    def gain(treated, control):
        own, reference = (partial(model_hazard, each, person) for each in (treated, control))
        means = (by_quadrature(each, reference, person, [8], **scenario) for each in (own, reference))
        return np.subtract(*(each["restricted_mean", 0] for each in means))

    def moved(fit, direction):
        k, lam, odds = np.exp(np.add(fit.point, 1e-4 * np.array(direction)))
        return {"k": k, "lam": lam * fit.time_factor**k, "cure": odds / (1 + odds)}

    control, treated = (each.record for each in result._run.fitted if each.model == "weibull")
    gains = [gain(moved(treated, each), moved(control, 0)) for each in treated.spread]
    gains += [gain(moved(treated, 0), moved(control, each)) for each in control.spread]
    row = result.contrasts(0, 8, models="weibull", quantities="restricted_mean", **scenario).iloc[0]
    centre = gain(moved(treated, 0), moved(control, 0))
    assert [row["estimate"], row["se"]] == pytest.approx(
        [centre, 1e4 * np.linalg.norm(np.subtract(gains, centre))], rel=2e-3
    )


@pytest.mark.slow
def test_the_forecast_and_the_average_wane_to_the_references_and_stop_at_cure():
    options = {"average": True, "quantities": "hazard,restricted_mean", **ONE}
    scenarios = {"base": {}, "waning": {"waning": "1:2"}, "cured": {"cured_at": 1}}
    table = fitted("groups").contrasts(0, [1, 3, 20], scenarios=scenarios, **options)
    for model in ("forecast", "average"):
        base, waned, cured = (table[(table["model"] == model) & (table["scenario"] == name)] for name in scenarios)
        for each in (waned, cured):
            assert_allclose(
                pick(each, "restricted_mean", NUMBERS)[0], pick(base, "restricted_mean", NUMBERS)[0], atol=1e-4
            )
            assert_allclose(pick(each, "hazard_ratio")[1:], 1, rtol=1e-6)
        assert pick(waned, "restricted_mean")[2] < pick(base, "restricted_mean")[2]


def test_the_draws_of_a_cohort_are_those_of_all_its_people():
    """With the life table added and no covariates, the limits are the net ones times the population's survival."""
    people, ask = (
        cohort(100, 3),
        partial(fitted("groups").predict, [2, 10, 25], models="forecast", quantities="survival"),
    )
    general = by_quadrature(lambda t: np.zeros((100, t.size)), None, people, [2, 10, 25], mortality="add")["survival"]
    found, net = (ask(**each)[NUMBERS][:3] for each in ({"cohort": people, "life_table": OLD, "mortality": "add"}, {}))
    assert_allclose(found, net * general.to_numpy()[:, None], rtol=3e-3)


@np.errstate(all="ignore")
def test_the_limits_of_a_cohort_with_covariates_are_those_of_the_mean_of_everybodys_draws():
    result, people, times = fitted("levels"), cohort(40, 3), np.array([2.0, 10, 20])
    options = {"times": times, "models": "forecast", "quantities": "survival", "life_table": OLD, "mortality": "floor"}
    each = group_curve.GroupCurve.of(predicting.ask(result._run, options | {"new": people}), None, "forecast").curve
    draws = np.mean([np.exp(person.drawn().value(log_survival, times[None])) for person in each.batches(1)], axis=0)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, method="hazen")
    found = result.predict(cohort=people, **options)[["lower", "upper"]].to_numpy().T
    assert (np.abs(found - [lower, upper]) < 0.03 * (upper - lower)).all()


@pytest.mark.slow
def test_the_forecast_of_a_cohort_is_the_mean_of_its_peoples():
    people, options = cohort(220, 3), {"models": "forecast", "life_table": OLD, "mortality": "floor", "cured_at": 5}
    ask = partial(fitted("levels").predict, 20, quantities="survival", **options)
    assert ask(cohort=people)["estimate"][0] == pytest.approx(ask(new=people)["estimate"].mean(), rel=1e-3)


def test_a_run_with_a_life_table_lends_its_subjects_and_its_smr():
    frame = cohort(60, mortal=True)
    result = curekit.fit(frame, model="weibull", smr=1.2, **RELATIVE | {"life_table": OLD})
    own = partial(model_hazard, result.estimates, frame)
    wanted = by_quadrature(own, None, frame, [5, 60], mortality="add", smr=1.2)[
        ["life_years_lost", "crude_probability"]
    ]
    table = result.predict([5, np.inf], models="weibull", quantities="life_years_lost,crude_probability")
    assert_allclose(estimates(table), wanted, rtol=1e-3)


def test_a_config_names_scenarios_for_one_table_one_plot_and_the_workbook(tmp_path):
    run, config = fitted("groups").save(tmp_path / "run"), tmp_path / "scenarios.toml"
    TRIAL.head(3).to_csv(tmp_path / "people.csv")
    config.write_text(
        'times = 30\nversus = 0\nmodels = "weibull"\nlife-table = "example"\ncohort = "people.csv"\nmortality = "add"\n'
        '[scenarios.base]\n[scenarios."$frail$"]\nsmr = 2\n',
        encoding="utf-8",
    )
    with pytest.warns(UserWarning, match="made up"):
        options = {"cohort": TRIAL.head(3), "life_table": "example", "mortality": "add", "models": "weibull"}
        gain = pick(
            fitted("groups").contrasts(0, 30, smr=2, quantities="restricted_mean", **options),
            "restricted_mean",
            NUMBERS,
        )
        ax = plots.scenarios(fitted("groups"), model="weibull", config=config)
        sheets = pd.read_excel(
            fitted("groups").export(tmp_path / "a.xlsx", config=config, draws=0), None, engine="openpyxl"
        )
    (line,) = (
        line for line in command("predict", run, "--config", config).out.splitlines() if "weibull  $frail$" in line
    )
    assert "{:.2f} ({:.2f} to {:.2f})".format(*gain[0]) in line
    assert [label.get_text() for label in ax.get_yticklabels()] == ["base", "$frail$"]
    assert ax.lines[2].get_xdata()[1] == pytest.approx(gain[0, 0])
    assert_allclose(pick(sheets["contrasts"].query("scenario != 'base'"), "restricted_mean", NUMBERS), gain)
    assert list(sheets["population"]["scenario"].unique()) == ["base", "$frail$"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (ONE | {"smr": -1}, "must be above 0, not -1. Give 1"),
        ({"smr": 2}, "Add --life-table"),
        ({"waning": "5:3", "versus": "arm=0"}, "ends before it starts. Give the earlier time first: 3:5"),
        ({"waning": "3", "versus": "arm=0"}, "as in 3:5"),
        ({"waning": "3:5"}, "Name that arm with --versus"),
        ({"cured_at": 0}, "positive time"),
        ({"cohort": TRIAL[["arm"]]}, "'age'"),
        ({"cohort": TRIAL[["arm", "age"]], "life_table": OLD, "mortality": "add", "year": 2000}, "--sex"),
        ({"cohort": TRIAL.assign(weight=0), "weights": "weight"}, "nobody in it"),
        ({"cohort": TRIAL.head(0)}, "has no rows"),
        ({"cohort": TRIAL, "new": TRIAL}, "Give one of the two"),
        ({"weights": "weight"}, "column of --cohort"),
        (ONE | {"sex": "sex"}, "the data file as --cohort"),
        ({"quantities": "life_years_lost"}, "needs --life-table"),
        ({"quantities": "survivl"}, "survival"),
        ({"scenarios": {"late": {"wanning": "3:5"}}}, "In the scenario 'late'.*waning"),
    ],
)
def test_what_cannot_be_assumed_is_refused_with_the_way_out(options, message):
    with pytest.raises(curekit.InputError, match=message):
        fitted("levels").predict(5, models="weibull", **options)
