"""Simulated visits, background mortality and sampling: against formulas, and through `fit`."""

import html
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import curekit
from curekit import study
from tests.cli.running import command
from tests.internals.studies import make_plan
from tests.study.designs import TOML, small, with_truth
from tests.study.test_results import one

pytestmark = pytest.mark.usefixtures("no_plateau_finding")

LAW = {"rate": {"female": 2e-5, "male": 5e-5}, "slope": 0.095}
PEOPLE = {"age": {"uniform": [70, 90]}, "sex": {"levels": {"F": 0.5, "M": 0.5}}}
OLD = {"life_table": LAW, "unit": "years", "covariates": PEOPLE}
EXAMPLE = OLD | {"life_table": "example", "covariates": PEOPLE | {"year": {"uniform": [2000, 2010]}}}
ENTRY = {"entry": {"uniform": [0, 1]}}


def simulate(n=20_000, cure=0.3, **keys):
    return curekit.simulate("exponential", {"rate": 0.5}, cure=cure, n=n, seed=1, **{"follow_up": {"fixed": 3}} | keys)


def examined(visits, **keys):
    return simulate(follow_up={"fixed": 3, "visits": visits}, **keys)


def survival(t):
    return 0.3 + 0.7 * np.exp(-0.5 * np.asarray(t))


def assert_share(hits, expected):
    assert stats.binomtest(int(hits.sum()), len(hits), float(expected)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("visits", "times"),
    [
        ([0, 0.5, 2, 4], [0.5, 2]),
        ({"every": 0.1}, np.arange(1, 31) / 10),
        ({"every": "1/2"}, np.arange(1, 7) / 2),
        ({"every": 0.25, "growth": 2}, [0.25, 0.75, 1.75]),
    ],
)
def test_an_event_lies_between_the_visits_around_it(visits, times):
    data, exact, times = examined(visits), simulate(), np.append(0, times)
    found = (exact.event == 1) & (exact.time <= times[-1])
    after = np.searchsorted(times, exact.time[found])
    assert list(data.columns) == ["lower", "upper", "event"] and list(data.event) == list(found)
    assert list(data.lower[found]) == list(times[after - 1]) and list(data.upper[found]) == list(times[after])
    assert data.upper[~found].isna().all() and (data.lower[~found] == times[-1]).all()
    midpoints = simulate(follow_up={"fixed": 3, "visits": visits, "ignore_intervals": True})
    assert list(midpoints.time) == list(((data.lower + data.upper) / 2).fillna(data.lower))


def test_jitter_missed_visits_and_random_gaps_have_their_distributions():
    last = simulate(follow_up={"visits": {"at": [1, 2], "jitter": 0.2}}).query("event == 0").lower
    assert stats.kstest(last, stats.uniform(1.8, 0.4).cdf).pvalue > 1e-3
    data = simulate(follow_up={"fixed": 30, "visits": {"every": 1, "missed": 0.4}})
    assert_share(data.upper == 2, 0.6 * (survival(1) - survival(2) + 0.4 * (1 - survival(1))))
    # Visits are a Poisson process, so the wait from an event to the next is exponential.
    keys = {"n": 3000, "cure": 0}
    found = simulate(follow_up={"fixed": 99, "visits": {"gaps": {"rate": 2}}}, **keys).upper
    assert stats.kstest(found - simulate(follow_up={"fixed": 99}, **keys).time, "expon", (0, 0.5)).pvalue > 1e-3


def test_one_inspection_tells_only_whether_the_event_came_before_it():
    data = simulate(follow_up={"visits": {"once": {"uniform": [0, 4]}}})
    assert (data.lower[data.event == 1] == 0).all()
    assert stats.kstest(data.upper.fillna(data.lower), stats.uniform(0, 4).cdf).pvalue > 1e-3
    assert_share(data.event, 0.7 * (1 - (1 - np.exp(-2)) / 2))


def test_visits_count_from_entry_and_whoever_has_none_is_replaced():
    data = simulate(follow_up={"rate": 1, "visits": [1]}, cure=0, **ENTRY)
    assert len(data) == 20_000
    np.testing.assert_allclose(data.upper.fillna(data.lower), data.entry + 1)
    assert_share(data.event, 1 - np.exp(-0.5))


@pytest.mark.parametrize(("unit", "years"), [("years", 1), ("months", 1 / 12)])
def test_other_deaths_follow_the_life_table(unit, years):
    people = {"age": {"fixed": 89.5}, "sex": PEOPLE["sex"]}
    data = simulate(**OLD | {"covariates": people, "unit": unit}, follow_up={"fixed": 1 / years})
    for sex, rate in (("F", 2e-5), ("M", 5e-5)):
        population = np.exp(-rate * np.exp(0.095 * np.array([89.5, 90.5])).mean())
        assert_share(data.event[data.sex == sex] == 0, survival(1 / years) * population)


def test_other_deaths_change_with_the_calendar_and_come_after_entry():
    table = pd.DataFrame([(age, 2000 + late, 0.1 + 0.4 * late) for age in range(100) for late in (0, 1)])
    keys = {"life_table": table.set_axis(["age", "year", "hazard"], axis=1), "unit": "years", "cure": 0}
    people = {"age": {"normal": [60, 25]}, "year": {"fixed": 2000.25}}
    data = simulate(**keys, covariates=people, entry={"fixed": 0.5}, follow_up={"fixed": 1})
    assert data.time.min() > 0.5 and data.age.between(0, 110).all()
    assert_share(data.event == 0, np.exp(-0.5 - 0.1 * 0.25 - 0.5 * 0.75))


def test_weights_undo_the_sampling():
    covariates = {"arm": {"binary": 0.5}, "x": {"normal": [0, 1]}}
    data = simulate(covariates=covariates, sampling={"censored": 0.25, "arm": {0: 0.5}, "x": {">=1": 0.8}})
    assert len(data) == 20_000
    np.testing.assert_allclose(data.weight, (4 - 3 * data.event) * (2 - data.arm) * np.where(data.x >= 1, 1.25, 1))
    assert_share(data.event == 0, 0.25 * survival(3) / (1 - 0.75 * survival(3)))
    assert_share(data.arm, 2 / 3)


@pytest.mark.parametrize(
    ("truth", "follow_up"),
    [
        ({}, {"visits": {"every": 0.5, "missed": 0.2}, "known_visits": True}),
        ({}, {"visits": {"every": 0.5, "jitter": 0.1}, "ignore_intervals": True}),
        (ENTRY, {"visits": {"gaps": {"rate": 2}}}),
        (OLD, {}),
        (OLD, {"ignore_life_table": True}),
        pytest.param(EXAMPLE | ENTRY, {}, marks=pytest.mark.filterwarnings("ignore:The example life table is made up")),
        ({"sampling": {"censored": 0.5}}, {}),
        ({"sampling": {"censored": 0.5}}, {"ignore_weights": True}),
    ],
)
def test_a_run_is_what_fit_gives_for_its_sample(truth, follow_up):
    spec = with_truth(**truth, follow_up={"uniform": [3, 5]} | follow_up) | {"models": "weibull", "runs": 1}
    [setting] = make_plan(spec).settings
    drawn = setting.draw_run(5, 1)
    options = setting.fit_options(drawn)
    fit = curekit.fit(setting.as_frame(drawn, list(drawn.covariates)), model="weibull", **options)
    [model], result = fit.to_dict()["groups"][0]["models"], study(spec, censoring="auto", jobs=1)
    cure, row = model["parameters"]["cure"], one(result.estimates, parameter="cure")
    assert (result.runs.loglik[0], row["bias"]) == pytest.approx((fit.loglik, cure["estimate"] - 0.3), abs=1e-5)
    assert row["coverage"] == (cure["lower"] <= 0.3 <= cure["upper"])
    if "weights" in options:
        assert result.rejections.empty and result.selection.empty and "sampling weights ('W')" in result.warnings[0]
    else:
        assert set(result.rejections.runs) == {1}


@pytest.mark.parametrize(
    "flags",
    [
        "--follow-up 'uniform=[3,6],visits={every=0.5,jitter=0.1},known_visits=true'",
        "--follow-up fixed=6 --life-table rate=5e-5,slope=0.095 --life-table-out table.csv --unit years "
        "--covariates 'age={uniform=[70,90]}'",
        "--follow-up fixed=6 --sampling censored=0.25",
    ],
)
def test_a_file_is_analysed_with_the_flags_that_the_command_names(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = "weibull --parameters k=1.5,lam=0.7 --cure 0.3 --n 3000 --seed 1 --out a.csv"
    said = command("simulate", *shlex.split(f"{model} {flags}")).err.partition("Analyse it with: ")[2].splitlines()[0]
    assert command("fit", "a.csv", "--models", "weibull", *shlex.split(said), "--out", "run").code == 0
    found = curekit.load("run").to_dict()["groups"][0]["models"][0]["parameters"]
    for name, true in {"k": 1.5, "lam": 0.7, "cure": 0.3}.items():
        assert abs(found[name]["estimate"] - true) < 3.5 * found[name]["se"] < 0.25 * true


def test_a_life_table_is_found_beside_the_study_file_and_may_not_change(tmp_path):
    keys = 'life_table = "table.csv"\nunit = "years"\ncovariates = {age = {uniform = [60, 80]}}\n'
    (tmp_path / "a.toml").write_text(TOML + keys)
    pd.DataFrame({"age": range(100), "hazard": 0.05}).to_csv(tmp_path / "table.csv", index=False)
    study(tmp_path / "a.toml", tmp_path / "out", runs=1, replicates=0, jobs=1)
    pd.DataFrame({"age": range(100), "hazard": 0.06}).to_csv(tmp_path / "table.csv", index=False)
    with pytest.raises(curekit.InputError, match=r"in the setting 'W' .* life_table was"):
        study(tmp_path / "a.toml", tmp_path / "out", runs=1, replicates=0, jobs=1)


def test_the_study_file_in_the_report_repeats_the_study(tmp_path):
    follow_up = [{"fixed": 4, "ignore_weights": True}, {"fixed": 4}]
    first = study(with_truth(**OLD, sampling={"censored": 0.5}, follow_up=follow_up), replicates=0, runs=1, jobs=1)
    page = first.report(tmp_path).read_text(encoding="utf-8")
    spec = tomllib.loads(html.unescape(page.partition('<pre id="file">')[2].partition("</pre>")[0]))
    assert study(spec, jobs=1).estimates.equals(first.estimates) and "Bias and coverage" in page


def visits(given, **more):
    return small(follow_up={"fixed": 3, "visits": given, **more})


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (visits(0.5), "a list of times, or a table"),
        (visits([2, 1]), "must rise"),
        (visits([-1, 1]), "positive number"),
        (visits({"every": 1, "at": [1]}), "exactly one of"),
        (visits({"every": 1, "jitter": 0.6}), "half the shortest gap, 0.5"),
        (visits({"gaps": {"rate": 1}, "jitter": 0.1}), "random already"),
        (visits({"every": 1, "growth": 0.5}), "'growth'"),
        (visits({"every": 1, "missed": 1}), "chance of missing"),
        (visits([5]), "Hardly anyone"),
        (visits([1], resolution=0.5), "Keep one"),
        (visits({"gaps": {"rate": 1}}, known_visits=True), "on a schedule"),
        (visits(None, ignore_intervals=True), "needs the 'visits'"),
        (visits(None, ignore_weights=True), "needs a truth with 'sampling'"),
        (visits(None, ignore_life_table=True), "needs a truth with a 'life_table'"),
        (small(follow_up={"visits": {"every": 1}}), "go on for ever"),
        (with_truth(**ENTRY, follow_up={"visits": [1], "known_visits": True}), "no common schedule"),
        (with_truth(**OLD | {"unit": None}), "needs the 'unit'"),
        (with_truth(unit="years"), "there is none"),
        (with_truth(**OLD | {"covariates": {"age": PEOPLE["age"]}}), "Add to 'covariates', for example, sex"),
        (with_truth(**OLD | {"covariates": PEOPLE | {"age": {"normal": [0, 1]}}}), "'age' in years"),
        (with_truth(**OLD | {"covariates": PEOPLE | {"sex": {"binary": 0.5}}}), "the life table's sexes"),
        (with_truth(**OLD | {"life_table": {"rate": 30, "slope": 0.1}}), "hazard at birth"),
        (with_truth(sampling={"censored": 0}), "above 0 and at most 1"),
        (with_truth(sampling={"censored": 1e-5}), "limit of 0.001"),
        (with_truth(sampling={"arm": {"0": 0.5}}), "'arm' is not a key"),
        (with_truth(sampling={"age": {"70": 0.5}}, covariates=PEOPLE), "takes a range"),
        (with_truth(sampling={"sex": {"f": 0.5}}, covariates=PEOPLE), "no value of 'sex'"),
        (with_truth(sampling={"event": 0.5}, covariates={"weight": {"rate": 1}}), "rename the covariate 'weight'"),
    ],
)
def test_what_cannot_work_is_refused_by_name(spec, message):
    with pytest.raises(curekit.InputError, match=message):
        make_plan(spec)
